/* The creation of a forest, and the displacement of the points in it. */
#include <stdlib.h>

#include "trees.h"
#include "variants.h"

static void *allocate_zeros(size_t count, size_t size) {
    void *memory = allocate_aligned(count, size);
    return memory ? memset(memory, 0, count * size) : NULL;
}

Forest *forest_new(int32_t trees, int32_t slots, int32_t dimensions, uint64_t seed) {
    if (trees < 1 || trees > FOREST_MAX_TREES || slots < 1 || slots > FOREST_MAX_SLOTS ||
        dimensions < 1 || dimensions > FOREST_MAX_DIMENSIONS)
        return NULL;
    Forest *forest = calloc(1, sizeof *forest);
    if (!forest) return NULL;
    forest->slot_count = slots;
    forest->dimensions = dimensions;
    forest->width = (dimensions + SUM_LANES - 1) / SUM_LANES * SUM_LANES;
    forest->random = seed;
    size_t box_bytes = 2 * point_bytes(forest);
    bool is_small = (uint64_t)trees * slots * box_bytes <= SMALL_FOREST_BYTES;
    forest->max_unboxed_mass = is_small ? SMALL_UNBOXED_MASS : MAX_UNBOXED_MASS;
    bool complete = (forest->trees = calloc(trees, sizeof(Tree))) &&
                    (forest->slots = calloc(slots, sizeof(int32_t))) &&
                    (forest->copies = calloc(slots, sizeof(int32_t))) &&
                    (forest->spare_points.returned = calloc(slots, sizeof(int32_t))) &&
                    (forest->points = allocate_zeros(slots, point_bytes(forest))) &&
                    (forest->query = allocate_zeros(1, point_bytes(forest))) &&
                    (forest->scratch = allocate_aligned(SCRATCH_BOXES, box_bytes));
    while (complete && forest->tree_count < trees) {
        Tree *tree = &forest->trees[forest->tree_count++];
        tree->root = NONE;
        complete = (tree->branches = allocate_zeros(slots, sizeof(Branch))) &&
                   (tree->leaf_parents = calloc(slots, sizeof(int32_t))) &&
                   (tree->spare_branches.returned = malloc(slots * sizeof(int32_t))) &&
                   (tree->spare_boxes.returned = malloc(slots * sizeof(int32_t))) &&
                   (tree->boxes = allocate_aligned(slots, box_bytes));
    }
    if (!complete) {
        forest_free(forest);
        return NULL;
    }
    for (int32_t slot = 0; slot < slots; slot++) forest->slots[slot] = NONE;
    return forest;
}

void forest_free(Forest *forest) {
    if (!forest) return;
    for (Tree *tree = forest->trees; tree && tree < forest->trees + forest->tree_count; tree++) {
        free(tree->branches);
        free(tree->leaf_parents);
        free(tree->spare_branches.returned);
        free(tree->spare_boxes.returned);
        free(tree->boxes);
    }
    free(forest->trees);
    free(forest->slots);
    free(forest->copies);
    free(forest->spare_points.returned);
    free(forest->points);
    free(forest->query);
    free(forest->scratch);
    free(forest);
}

void forest_insert(Forest *forest, int32_t slot, const double *coordinates) {
    FASTEST(insert)(forest, slot, coordinates);
}

void forest_remove(Forest *forest, int32_t slot) { FASTEST(remove)(forest, slot); }

/* In each tree, finds the largest ratio of sibling's mass to own mass among the subtrees that hold
 * the point. The trees are climbed together, so that no step waits for the one before. */
double forest_displacement(const Forest *forest, int32_t slot) {
    int32_t point = forest->slots[slot];
    if (point == NONE || forest->trees->root < 0) return 0;
    struct Climb {
        int32_t tree, parent, mass;
    } climbs[FOREST_MAX_TREES];
    double most[FOREST_MAX_TREES], total = mass_of(forest, forest->trees, forest->trees->root);
    for (int32_t t = 0; t < forest->tree_count; t++) {
        climbs[t] = (struct Climb){t, forest->trees[t].leaf_parents[point], forest->copies[point]};
        most[t] = 0;
    }
    for (int32_t count = forest->tree_count, remaining; count; count = remaining) {
        remaining = 0;
        for (int32_t i = 0; i < count; i++) {
            int32_t t = climbs[i].tree;
            const Branch *parent = &forest->trees[t].branches[climbs[i].parent];
            double own = climbs[i].mass, mass = parent->mass, ratio = (mass - own) / own;
            most[t] = ratio > most[t] ? ratio : most[t];
            climbs[remaining] = (struct Climb){t, parent->parent, parent->mass};
            /* No sibling further up has more than the rest of the points. */
            remaining += total - mass > most[t] * mass;
        }
    }
    double sum = 0;
    for (int32_t t = 0; t < forest->tree_count; t++) sum += most[t];
    return sum / forest->tree_count;
}
