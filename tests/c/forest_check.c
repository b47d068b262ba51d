/* Runs random operations on forests, and checks every invariant after each.
 *
 * It prints how many damaged forests were refused, and a hash of all the scores, which must be the
 * same on every processor.
 */
#include <assert.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "trees.h"

#define MAX_DIMENSIONS 20
#define PROBES 11 /* more than a vector's lanes, and not a multiple of them */

typedef struct {
    float high[MAX_DIMENSIONS], low[MAX_DIMENSIONS];
} Bounds;

static uint64_t hash;

static void add_to_hash(double score) {
    uint64_t bits;
    memcpy(&bits, &score, sizeof bits);
    hash = (hash << 7 | hash >> 57) * 0x100000001B3u + bits;
}

/* Checks a subtree, writes its true box, and returns its true mass. */
static int32_t check_node(const Forest *forest, const Tree *tree, Node node, Node parent,
                          Bounds *box) {
    assert(*parent_of(tree, node) == parent);
    if (node < 0) {
        for (int32_t i = 0; i < forest->dimensions; i++)
            box->high[i] = box->low[i] = coordinate(nth_point(forest, ~node), i);
        assert(forest->copies[~node] > 0);
        return forest->copies[~node];
    }
    const Branch *branch = &tree->branches[node];
    Bounds right;
    int32_t mass = check_node(forest, tree, branch->child[0], node, box) +
                   check_node(forest, tree, branch->child[1], node, &right);
    assert(box->high[branch->dimension] <= branch->cut);
    assert(right.low[branch->dimension] > branch->cut);
    assert(branch->mass == mass && (branch->box != NONE) == (mass > forest->max_unboxed_mass));
    Box claimed = box_of(forest, tree, node, scratch_box(forest, 0));
    for (int32_t i = 0; i < forest->dimensions; i++) {
        box->high[i] = fmaxf(box->high[i], right.high[i]);
        box->low[i] = fminf(box->low[i], right.low[i]);
        assert(coordinate(claimed.high, i) == box->high[i] &&
               coordinate(claimed.low, i) == box->low[i]);
    }
    return mass;
}

static void check(const Forest *forest) {
    int32_t filled = 0;
    for (int32_t slot = 0; slot < forest->slot_count; slot++) filled += forest->slots[slot] != NONE;
    Bounds box;
    for (const Tree *tree = forest->trees; tree < forest->trees + forest->tree_count; tree++)
        assert(filled ==
               (tree->root == NONE ? 0 : check_node(forest, tree, tree->root, NONE, &box)));
}

/* The definition of a slot's displacement in one tree. */
static double displacement(const Forest *forest, const Tree *tree, int32_t slot) {
    double most = 0;
    if (forest->slots[slot] == NONE) return 0;
    for (Node node = ~forest->slots[slot], up; (up = *parent_of(tree, node)) != NONE; node = up) {
        double own = mass_of(forest, tree, node);
        most = fmax(most, (tree->branches[up].mass - own) / own);
    }
    return most;
}

/* The definition of a probe, below a node to which the path's largest ratio of masses is `ratio`.
 */
static double expected_displacement(const Forest *forest, const Tree *tree, Node node,
                                    const double *point, double ratio) {
    if (node == NONE) return 0;
    Box box = box_of(forest, tree, node, scratch_box(forest, 0));
    double outside = 0, inside = 0, mass = mass_of(forest, tree, node), below = ratio;
    for (int32_t i = 0; i < forest->dimensions; i++) {
        double high = coordinate(box.high, i), low = coordinate(box.low, i),
               at = as_coordinate(point[i]);
        outside += fmax(fmax(at - high, low - at), 0);
        inside += high - low;
    }
    if (node >= 0) {
        const Branch *branch = &tree->branches[node];
        Node child = branch->child[as_coordinate(point[branch->dimension]) > branch->cut];
        double own = mass_of(forest, tree, child);
        below = expected_displacement(forest, tree, child, point,
                                      fmax(ratio, (mass - own) / (own + 1)));
    }
    double separation = outside > 0 ? outside / (outside + inside) : 0;
    return separation * fmax(mass, ratio) + (1 - separation) * below;
}

static double random_coordinate(int style) {
    static const double edge_cases[] = {0, -0.0, NAN, INFINITY, -INFINITY, 1e300, 1e-300, 1e-45, 1};
    switch (style) {
    case 0: return rand() / (double)RAND_MAX;
    case 1: return rand() % 2;
    case 2: return 1 + rand() % 3 * 0x1p-23;
    case 3: return ldexp(1, rand() % 90);
    default: return edge_cases[rand() % 9];
    }
}

static void check_probes(const Forest *forest, int style) {
    int32_t dimensions = forest->dimensions;
    double points[PROBES * MAX_DIMENSIONS], scores[PROBES], alone;
    for (int32_t i = 0; i < PROBES * dimensions; i++) points[i] = random_coordinate(style);
    FrozenForest *frozen = forest_freeze(forest);
    frozen_probe(frozen, points, PROBES, scores);
    for (int n = 0; n < PROBES; n++) {
        double *point = points + n * dimensions, sum = 0;
        for (const Tree *tree = forest->trees; tree < forest->trees + forest->tree_count; tree++)
            sum += expected_displacement(forest, tree, tree->root, point, 0);
        assert(fabs(scores[n] - sum / forest->tree_count) <= 1e-6 * forest->slot_count);
        frozen_probe(frozen, point, 1, &alone);
        assert(alone == scores[n] && alone >= 0 && alone <= forest->slot_count);
        add_to_hash(alone);
    }
    frozen_free(frozen);
}

static void exercise(Forest *forest, int style, int steps) {
    double point[MAX_DIMENSIONS];
    while (steps--) {
        int32_t slot = rand() % forest->slot_count;
        for (int32_t i = 0; i < forest->dimensions; i++) point[i] = random_coordinate(style);
        if (rand() % 5)
            forest_insert(forest, slot, point);
        else
            forest_remove(forest, slot);
        check(forest);
        double score = forest_displacement(forest, slot), sum = 0;
        for (int32_t t = 0; t < forest->tree_count; t++)
            sum += displacement(forest, &forest->trees[t], slot);
        assert(score == sum / forest->tree_count);
        add_to_hash(score);
        if (steps % 20 == 0) check_probes(forest, style);
    }
}

/* Half of the forests store as few boxes as a large one does. */
static Forest *new_forest(int slots, int dimensions, int seed) {
    Forest *forest = forest_new(3, slots, dimensions, seed);
    if (seed % 4 < 2) forest->max_unboxed_mass = MAX_UNBOXED_MASS;
    return forest;
}

int main(void) {
    int refused = 0;
    for (int seed = 0; seed < 100; seed++) {
        srand(seed);
        int slots = 1 + rand() % 60, dimensions = 1 + rand() % (seed % 2 ? 3 : MAX_DIMENSIONS);
        Forest *forest = new_forest(slots, dimensions, seed);
        exercise(forest, seed % 5, 300);

        size_t count = forest_saved_words(forest);
        uint32_t *words = malloc(4 * count);
        for (int damage = 0; damage < 60; damage++) {
            forest_save(forest, words);
            uint32_t *damaged_word = &words[rand() % count];
            if (damage)
                *damaged_word =
                    damage % 2 ? *damaged_word ^ 1u << rand() % 32 : (uint32_t)(rand() % 99 - 50);
            Forest *loaded = new_forest(slots, dimensions, seed);
            bool valid = forest_load(loaded, words);
            assert(valid || damage);
            refused += !valid;
            if (valid) { /* any forest that loads must be safe to use */
                check(loaded);
                exercise(loaded, seed % 5, 10);
            }
            forest_free(loaded);
        }
        free(words);
        forest_free(forest);
    }
    printf("%d %" PRIx64 "\n", refused, hash);
}
