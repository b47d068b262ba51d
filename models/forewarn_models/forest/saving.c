/* The saved form of a forest, and the checks that it must pass when it is loaded.
 *
 * It is a sequence of 32-bit words: the random state (2 words); each slot's point; each point's
 * coordinates; then for each tree its root, and for each branch two children, a dimension and a
 * cut. Parents, masses and boxes are recomputed on loading, so they cannot be inconsistent.
 */
#include <math.h>
#include <stdlib.h>

#include "trees.h"

#define BRANCH_WORDS 4
_Static_assert(offsetof(Branch, parent) == BRANCH_WORDS * 4, "a Branch starts with what is saved");

size_t forest_saved_words(const Forest *forest) {
    size_t slots = forest->slot_count;
    return 2 + slots * (1 + forest->dimensions) + forest->tree_count * (1 + BRANCH_WORDS * slots);
}

static void put(uint32_t **words, const void *source, size_t count) {
    memcpy(*words, source, 4 * count);
    *words += count;
}

static void get(const uint32_t **words, void *destination, size_t count) {
    memcpy(destination, *words, 4 * count);
    *words += count;
}

void forest_save(const Forest *forest, uint32_t *words) {
    put(&words, &forest->random, 2);
    put(&words, forest->slots, forest->slot_count);
    for (int32_t point = 0; point < forest->slot_count; point++)
        put(&words, nth_point(forest, point), forest->dimensions);
    for (const Tree *tree = forest->trees; tree < forest->trees + forest->tree_count; tree++) {
        put(&words, &tree->root, 1);
        for (int32_t branch = 0; branch < forest->slot_count; branch++)
            put(&words, &tree->branches[branch], BRANCH_WORDS);
    }
}

/* Returns the number of distinct points, or -1 if the saved points are invalid. */
static int32_t load_points(Forest *forest, const uint32_t **words) {
    get(words, forest->slots, forest->slot_count);
    for (int32_t slot = 0; slot < forest->slot_count; slot++) {
        int32_t point = forest->slots[slot];
        if (point == NONE) continue;
        if (point < 0 || point >= forest->slot_count) return -1;
        forest->copies[point]++;
    }
    forest->spare_points.fresh = forest->slot_count;
    for (int32_t point = forest->slot_count - 1; point >= 0; point--)
        if (!forest->copies[point]) pool_return(&forest->spare_points, point);
    for (int32_t point = 0; point < forest->slot_count; point++) {
        get(words, nth_point(forest, point), forest->dimensions);
        for (int32_t i = 0; i < forest->dimensions; i++)
            if (!(fabsf(coordinate(nth_point(forest, point), i)) <= MAX_MAGNITUDE)) return -1;
    }
    return forest->slot_count - forest->spare_points.returned_count;
}

/* Returns false if the node does not exist or already has a parent, which rules out cycles. */
static bool set_parent_once(const Forest *forest, Tree *tree, Node node, Node parent) {
    if ((node < 0 ? ~node : node) >= forest->slot_count) return false;
    if (*parent_of(tree, node) != -1 || (node < 0 && !forest->copies[~node])) return false;
    *parent_of(tree, node) = parent;
    return true;
}

static bool cut_separates_children(const Forest *forest, const Tree *tree, const Branch *branch) {
    int32_t dimension = branch->dimension;
    if (dimension < 0 || dimension >= forest->dimensions) return false;
    Vector *bounds = scratch_box(forest, 0);
    float highest = coordinate(box_of(forest, tree, branch->child[0], bounds).high, dimension);
    float lowest = coordinate(box_of(forest, tree, branch->child[1], bounds).low, dimension);
    return highest <= branch->cut && branch->cut < lowest;
}

static bool load_tree(Forest *forest, Tree *tree, const uint32_t **words, int32_t leaves,
                      Node *order) {
    get(words, &tree->root, 1);
    for (int32_t index = 0; index < forest->slot_count; index++) {
        get(words, &tree->branches[index], BRANCH_WORDS);
        tree->branches[index].parent = tree->leaf_parents[index] = -1;
    }
    if (!leaves) return tree->root == NONE;
    if (!set_parent_once(forest, tree, tree->root, NONE)) return false;

    int32_t count = 0;
    if (tree->root >= 0) order[count++] = tree->root;
    for (int32_t next = 0; next < count; next++)
        for (int side = 0; side < 2; side++) {
            Node child = tree->branches[order[next]].child[side];
            if (!set_parent_once(forest, tree, child, order[next])) return false;
            if (child >= 0) order[count++] = child;
        }
    if (count + 1 != leaves) return false;

    while (count--) { /* children before their parents */
        Branch *branch = &tree->branches[order[count]];
        if (!cut_separates_children(forest, tree, branch)) return false;
        branch->mass =
            mass_of(forest, tree, branch->child[0]) + mass_of(forest, tree, branch->child[1]);
        branch->box = NONE;
        if (branch->mass > forest->max_unboxed_mass) store_box(forest, tree, branch);
    }
    tree->spare_branches.fresh = forest->slot_count;
    for (int32_t index = forest->slot_count - 1; index >= 0; index--)
        if (tree->branches[index].parent == -1) pool_return(&tree->spare_branches, index);
    return true;
}

bool forest_load(Forest *forest, const uint32_t *words) {
    get(&words, &forest->random, 2);
    int32_t leaves = load_points(forest, &words);
    Node *order = calloc(forest->slot_count, sizeof(Node));
    bool valid = order && leaves >= 0;
    for (int32_t t = 0; valid && t < forest->tree_count; t++)
        valid = load_tree(forest, &forest->trees[t], &words, leaves, order);
    free(order);
    return valid;
}
