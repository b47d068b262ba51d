/* The expected displacement of points in a frozen forest.
 *
 * A point starts with the root's displacement, which is the forest's mass. At each node on its path
 * it loses the node's fall, times the probability that no cut has separated it yet.
 *
 * Each lane of a vector holds a different point. Neighbouring frames mostly take the same path, so
 * one visit to a node serves several of them. The trees are descended together, a level at a time,
 * so that no visit waits for the one before. The points that are elsewhere add exact zeros, and so
 * a score does not depend on the points in the other lanes, or on how many lanes there are.
 */
#include "frozen.h"
#include "trees.h"
#include "variants.h"

/* More trees than this are descended in turns, which bounds the size of a Level. */
#define TREES_AT_ONCE 64
/* In each tree a point is at one node. The last place is written to but not counted. */
#define MAX_VISITS (TREES_AT_ONCE * LANES + 1)

/* The nodes to visit at one depth. */
typedef struct {
    /* The probability that each point arrives unseparated, or 0 if its path is another. */
    Vector arriving[MAX_VISITS];
    int32_t nodes[MAX_VISITS];
} Level;

/* Returns the probability that a cut of the box, grown to hold a point, does not separate it. */
static inline Vector passing(const FrozenForest *frozen, int32_t node, const Vector *points) {
    const Faces *faces = faces_of(frozen, node);
    Vector span = filled_with(frozen->nodes[node].span), grown = {0};
#pragma GCC unroll 4
    for (int32_t i = 0; i < frozen->dimensions; i++) {
        const float *column = frozen->columns[i];
        grown += larger(filled_with(column[faces[i].high]), points[i]) -
                 smaller(filled_with(column[faces[i].low]), points[i]);
    }
    return choose(grown > span, span / grown, filled_with(1));
}

/* Visits `count` nodes, lists their children that any point goes on to, and returns how many. */
static inline int visit(const FrozenForest *frozen, const Level *level, int count, Level *next,
                        double losses[restrict LANES]) {
    const Vector *points = (const Vector *)frozen->queries;
    int next_count = 0;
    for (int i = 0; i < count; i++) {
        int32_t index = level->nodes[i];
        const FrozenNode *node = &frozen->nodes[index];
        Vector unseparated = level->arriving[i] * passing(frozen, index, points);
        Mask beyond = points[node->dimension] > node->cut, here = level->arriving[i] > 0;
        Vector loss =
            unseparated * choose(beyond, filled_with(node->fall[1]), filled_with(node->fall[0]));
        for (int lane = 0; lane < LANES; lane++) losses[lane] += loss[lane];
        /* A child is always written, and only then counted: an `if` could not be predicted. */
        for (int side = 0; side < 2; side++) {
            Mask going = side ? beyond : ~beyond;
            next->nodes[next_count] = index + node->to_child[side];
            next->arriving[next_count] = or_zero(going, unseparated);
            next_count += any(going & here) & (node->to_child[side] != 0);
        }
    }
    return next_count;
}

static void add_losses(const FrozenForest *frozen, const int32_t *roots, int count,
                       double losses[LANES]) {
    Level levels[2];
    for (int i = 0; i < count; i++) {
        levels[0].nodes[i] = roots[i];
        levels[0].arriving[i] = filled_with(1);
    }
    for (int depth = 0; count; depth++)
        count = visit(frozen, &levels[depth % 2], count, &levels[(depth + 1) % 2], losses);
}

void VARIANT(probe)(const FrozenForest *frozen, const double *points, size_t count,
                    double *scores) {
    int32_t dimensions = frozen->dimensions, trees = frozen->tree_count;
    for (size_t first = 0; first < count; first += LANES) {
        int used = count - first < LANES ? count - first : LANES;
        for (int lane = 0; lane < LANES; lane++) {
            /* Spare lanes repeat a point, so that they add no visits. */
            const double *point = points + (first + (lane < used ? lane : 0)) * dimensions;
            for (int32_t i = 0; i < dimensions; i++)
                frozen->queries[i * LANES + lane] = as_coordinate(point[i]);
        }
        double losses[LANES] = {0};
        for (int32_t t = 0; t < trees; t += TREES_AT_ONCE)
            add_losses(frozen, frozen->roots + t,
                       trees - t < TREES_AT_ONCE ? trees - t : TREES_AT_ONCE, losses);
        for (int lane = 0; lane < used; lane++) {
            double score = frozen->mass - losses[lane] / trees;
            scores[first + lane] = score > 0 ? score : 0; /* rounding may take it just below */
        }
    }
}
