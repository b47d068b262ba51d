/* Operations on bounding boxes.
 *
 * Coordinates are padded with zeros to a multiple of SUM_LANES, and `length` counts their vectors.
 * In memory, a box is its upper bounds and then its lower bounds.
 */
#ifndef FOREWARN_BOXES_H
#define FOREWARN_BOXES_H

#include <string.h>

#include "vectors.h"

/* Sums are kept in this many lanes however wide a vector is, so they round alike everywhere. */
#define SUM_LANES 8
#define SUM_VECTORS (SUM_LANES / LANES)

/* A view of a box. A point is a box whose `high` and `low` are the same. */
typedef struct {
    const Vector *high, *low;
} Box;

static inline Box box_at(const Vector *bounds, int length) {
    return (Box){bounds, bounds + length};
}
static inline Box point_at(const Vector *point) { return (Box){point, point}; }
static inline float coordinate(const Vector *point, int i) { return ((const float *)point)[i]; }

/* Writes the smallest box that holds `a` and `b` to `bounds`, which may be where either is. */
static inline Box box_union(Vector *bounds, Box a, Box b, int length) {
#pragma GCC unroll 1
    for (int i = 0; i < length; i++) {
        Vector high = larger(a.high[i], b.high[i]), low = smaller(a.low[i], b.low[i]);
        bounds[i] = high;
        bounds[length + i] = low;
    }
    return box_at(bounds, length);
}

/* Returns whether removing a point may shrink its box: it lies on a face that has another opposite.
 */
static inline bool box_touches(Box box, const Vector *point, int length) {
    Mask touches = {0};
#pragma GCC unroll 1
    for (int i = 0; i < length; i++)
        touches |= (point[i] == box.high[i]) ^ (point[i] == box.low[i]);
    return any(touches);
}

/* Adds the lanes in pairs, since each addition would otherwise wait for the one before. */
static inline float lane_sum(const Vector sums[SUM_VECTORS]) {
    float __attribute__((vector_size(16))) halves[2], pairs;
    memcpy(halves, sums, sizeof halves);
    pairs = halves[0] + halves[1];
    return (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]);
}

/* Returns how far a point is beyond the nearer face of a box, or 0, in each lane of vector `i`. */
static inline Vector gaps_at(Box box, const Vector *point, int i) {
    return larger(larger(point[i] - box.high[i], box.low[i] - point[i]), (Vector){0});
}

/* A random cut of the box, grown to hold a point, separates the point with these odds. */
typedef struct {
    float outside, inside;
} Odds;

static inline Odds box_separation(Box box, const Vector *point, int length) {
    Vector gaps[SUM_VECTORS] = {0}, sides[SUM_VECTORS] = {0};
#pragma GCC unroll 1
    for (int i = 0; i < length; i += SUM_VECTORS)
        for (int part = 0; part < SUM_VECTORS; part++) {
            gaps[part] += gaps_at(box, point, i + part);
            sides[part] += box.high[i + part] - box.low[i + part];
        }
    return (Odds){lane_sum(gaps), lane_sum(sides)};
}

#endif
