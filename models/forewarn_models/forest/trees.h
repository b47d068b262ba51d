/* The memory layout of a forest. It is private to this folder and its test. */
#ifndef FOREWARN_TREES_H
#define FOREWARN_TREES_H

#include <string.h>

#include "boxes.h"
#include "forest.h"

/* Subtrees of up to this many points store no box: it is computed from their points when needed. */
#define MAX_UNBOXED_MASS 8
/* A forest whose every box would fit in this many bytes stores more of them, to save time. */
#define SMALL_FOREST_BYTES (4 << 20)
#define SMALL_UNBOXED_MASS 2
/* The working space has boxes for drawing a cut, and then one for each unboxed branch on a path. */
#define CUT_SCRATCH_BOXES 2
#define SCRATCH_BOXES (CUT_SCRATCH_BOXES + MAX_UNBOXED_MASS)
#define NONE INT32_MIN
#define MAX_MAGNITUDE 1e30f

/* A reference to a node: a branch's index, or for a leaf the complement (~) of its point's index.
 * Equal points share one leaf. */
typedef int32_t Node;

/* An inner node of a tree. Its mass is the number of points below it, counting copies. */
typedef struct {
    Node child[2]; /* coordinates up to the cut go to child 0 */
    int32_t dimension;
    float cut;
    int32_t parent, mass, box;
} __attribute__((aligned(32))) Branch;

/* An allocator of indices. It reuses freed ones first, so that unneeded memory is never touched. */
typedef struct {
    int32_t *returned, returned_count, fresh;
} Pool;

typedef struct {
    Node root;
    Branch *branches;
    int32_t *leaf_parents;
    float *boxes;
    Pool spare_branches, spare_boxes;
} Tree;

struct Forest {
    int32_t tree_count, slot_count, dimensions, max_unboxed_mass;
    int32_t width; /* the dimensions with their padding */
    uint64_t random;
    Tree *trees;
    int32_t *slots;  /* each slot's point, or NONE */
    int32_t *copies; /* for each point, the slots that hold it */
    float *points;
    Pool spare_points;
    float *query, *scratch; /* working space: one point, and SCRATCH_BOXES */
};

static inline int32_t pool_take(Pool *pool) {
    return pool->returned_count ? pool->returned[--pool->returned_count] : pool->fresh++;
}

static inline void pool_return(Pool *pool, int32_t index) {
    pool->returned[pool->returned_count++] = index;
}

static inline float as_coordinate(double given) {
    if (given != given) return 0;
    return given > MAX_MAGNITUDE ? MAX_MAGNITUDE : given < -MAX_MAGNITUDE ? -MAX_MAGNITUDE : given;
}

static inline size_t point_bytes(const Forest *forest) { return sizeof(float) * forest->width; }

/* Returns the number of vectors in a point. */
static inline int length_of(const Forest *forest) { return (unsigned)forest->width / LANES; }

static inline Vector *nth_point(const Forest *forest, int32_t index) {
    return (Vector *)(forest->points + (size_t)index * forest->width);
}

static inline Vector *stored_box(const Forest *forest, const Tree *tree, const Branch *branch) {
    return (Vector *)(tree->boxes + (size_t)branch->box * 2 * forest->width);
}

static inline Vector *scratch_box(const Forest *forest, int index) {
    return (Vector *)(forest->scratch + index * 2 * forest->width);
}

static inline int32_t mass_of(const Forest *forest, const Tree *tree, Node node) {
    return node < 0 ? forest->copies[~node] : tree->branches[node].mass;
}

static inline int32_t *parent_of(const Tree *tree, Node node) {
    return node < 0 ? &tree->leaf_parents[~node] : &tree->branches[node].parent;
}

/* Lists the points of a subtree that stores no box, and returns how many there are. */
static inline int list_points(const Tree *tree, Node top, int32_t *points) {
    Node branches[MAX_UNBOXED_MASS] = {top};
    int point_count = 0;
    /* A child is written to both lists and counted in one: an `if` could not be predicted. */
#pragma GCC unroll 1
    for (int next = 0, branch_count = 1; next < branch_count; next++)
        for (int side = 0; side < 2; side++) {
            Node child = tree->branches[branches[next]].child[side];
            branches[branch_count] = child;
            points[point_count] = ~child;
            branch_count += child >= 0;
            point_count += child < 0;
        }
    return point_count;
}

static inline Box include_points(const Forest *forest, const int32_t *points, int count, Box box,
                                 Vector *bounds) {
#pragma GCC unroll 1
    for (int i = 0; i < count; i++)
        box = box_union(bounds, box, point_at(nth_point(forest, points[i])), length_of(forest));
    return box;
}

/* Returns a node's box. If it is not stored, it is computed in `bounds`. */
static inline Box box_of(const Forest *forest, const Tree *tree, Node node, Vector *bounds) {
    if (node < 0) return point_at(nth_point(forest, ~node));
    const Branch *branch = &tree->branches[node];
    if (branch->box != NONE) return box_at(stored_box(forest, tree, branch), length_of(forest));
    int32_t points[MAX_UNBOXED_MASS + 1];
    int count = list_points(tree, node, points);
    return include_points(forest, points + 1, count - 1, point_at(nth_point(forest, points[0])),
                          bounds);
}

/* Writes to `bounds` the smallest box that holds both `box` and a subtree. */
static inline Box include_subtree(const Forest *forest, const Tree *tree, Node node, Box box,
                                  Vector *bounds) {
    if (node < 0 || tree->branches[node].box != NONE)
        return box_union(bounds, box, box_of(forest, tree, node, NULL), length_of(forest));
    int32_t points[MAX_UNBOXED_MASS + 1];
    return include_points(forest, points, list_points(tree, node, points), box, bounds);
}

/* Computes the stored box of a branch from its children. */
static inline void compute_box(const Forest *forest, const Tree *tree, const Branch *branch) {
    Vector *bounds = stored_box(forest, tree, branch);
    Box first = box_of(forest, tree, branch->child[0], bounds);
    include_subtree(forest, tree, branch->child[1], first, bounds);
}

static inline void store_box(const Forest *forest, Tree *tree, Branch *branch) {
    branch->box = pool_take(&tree->spare_boxes);
    compute_box(forest, tree, branch);
}

#endif
