/* Matrix products in tiles that fit the vector registers.
 *
 * Each sum is added up in order, so a row's result does not depend on the rows beside it.
 */
#ifndef FOREWARN_TILES_H
#define FOREWARN_TILES_H

#include "kernel.h"

#define TILE_ROWS 4
#define TILE_COLUMNS 16

/* Eight floats: one register with AVX2, and two with NEON or SSE. They need not be aligned. */
typedef float Lanes __attribute__((vector_size(32), aligned(4), may_alias));

static inline Size whole_tiles(Size columns) {
    return (columns + TILE_COLUMNS - 1) / TILE_COLUMNS * TILE_COLUMNS;
}

/* Multiplies up to `TILE_ROWS` rows of `left` by the first `TILE_COLUMNS` columns of `right`.
 * The rows of `left` are `inner` long, and those of `right` are `width` long. */
static inline void multiply_tile(const float *left, int rows, Size inner, const float *right,
                                 Size width, float *tile) {
    Lanes sums[TILE_ROWS][2] = {0};
    for (Size k = 0; k < inner; k++) {
        const Lanes *columns = (const Lanes *)(right + k * width);
        for (int row = 0; row < rows; row++) {
            sums[row][0] += left[row * inner + k] * columns[0];
            sums[row][1] += left[row * inner + k] * columns[1];
        }
    }
    for (int row = 0; row < rows; row++) {
        ((Lanes *)tile)[2 * row] = sums[row][0];
        ((Lanes *)tile)[2 * row + 1] = sums[row][1];
    }
}

#endif
