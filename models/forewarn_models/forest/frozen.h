/* The memory layout of a frozen forest. It is private to freezing.c and probing.c.
 *
 * A point that a cut separates at some node gets that node's displacement: the node's mass, or the
 * largest ratio of sibling's mass to own mass on the way down, whichever is larger. That falls from
 * each node to the next until the ratio is the larger, and then stays the same. Only the nodes
 * before that are kept, which are about a quarter of a tree.
 */
#ifndef FOREWARN_FROZEN_H
#define FOREWARN_FROZEN_H

#include "forest.h"

/* Each face of a box touches a point. That point's index is a quarter the size of a coordinate. */
typedef uint8_t PointIndex;
_Static_assert((PointIndex)(FROZEN_MAX_SLOTS - 1) == FROZEN_MAX_SLOTS - 1, "an index fits");

typedef struct {
    PointIndex high, low;
} Faces;

/* The arrays of two are for the points up to the cut, and for those beyond it. */
typedef struct {
    float span; /* the sum of the box's sides */
    int32_t dimension;
    float cut;
    float fall[2];        /* how much lower the displacement is in the child */
    uint16_t to_child[2]; /* how many nodes further on the child is, or 0 if it is not kept */
} FrozenNode;

typedef float Column[FROZEN_MAX_SLOTS];

struct FrozenForest {
    int32_t tree_count, dimensions, mass, node_count;
    int32_t *roots;
    Column *columns; /* for each dimension, the coordinate of each point */
    FrozenNode *nodes;
    Faces *faces;   /* for each node, in each dimension */
    float *queries; /* working space for the points that are probed together */
};

static inline Faces *faces_of(const FrozenForest *frozen, int32_t node) {
    return frozen->faces + (size_t)node * frozen->dimensions;
}

#endif
