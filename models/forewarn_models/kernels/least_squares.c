/* A linear regression for each sensor: its predictions, its normal equations and their solution.
 *
 * A Gram matrix is symmetric, so only its lower triangle is kept, row after row.
 */
#include "tiles.h"

static Size triangle(Size rows) { return rows * (rows + 1) / 2; }

KERNEL(predict, "f[s,n,f] f[s,f,h] d![h,n,s]") {
    const float *features = given->arrays[0], *weights = given->arrays[1];
    double *predictions = given->arrays[2];
    Size sensors = given->sizes['s'], count = given->sizes['n'];
    Size size = given->sizes['f'], outputs = given->sizes['h'];
    if (outputs > TILE_COLUMNS) return BAD_INDEX;
    float *padded = calloc(size * outputs + TILE_COLUMNS, sizeof(float));
    if (!padded) return NO_MEMORY;

    for (Size s = 0; s < sensors; s++) {
        /* A tile's spare columns read into the next row of weights, and are not used. */
        memcpy(padded, weights + s * size * outputs, size * outputs * sizeof(float));
        for (Size n = 0, rows; n < count; n += rows) {
            float tile[TILE_ROWS][TILE_COLUMNS];
            const float *left = features + (s * count + n) * size;
            rows = n + TILE_ROWS <= count ? TILE_ROWS : 1;
            if (rows == TILE_ROWS) multiply_tile(left, TILE_ROWS, size, padded, outputs, *tile);
            else multiply_tile(left, 1, size, padded, outputs, *tile);
            for (Size h = 0; h < outputs; h++)
                for (Size row = 0; row < rows; row++)
                    predictions[(h * count + n + row) * sensors + s] = tile[row][h];
        }
    }
    free(padded);
    return 0;
}

static void decay_and_add(float *restrict sums, float decay, const float *added, Size count) {
    for (Size i = 0; i < count; i++) sums[i] = sums[i] * decay + added[i];
}

/* Adds `weighted`, which is by feature and window, times `samples` to one sensor's equations.
 * A row of `samples` holds a tile of targets, and then the features. */
static void add_products(const float *weighted, const float *samples, Size count, Size size,
                         Size outputs, float decay, float *gram, float *moments) {
    Size width = TILE_COLUMNS + whole_tiles(size);
    float tile[TILE_ROWS][TILE_COLUMNS];
    for (Size top = 0; top < size; top += TILE_ROWS) {
        Size bottom = top + TILE_ROWS < size ? top + TILE_ROWS : size;
        multiply_tile(weighted + top * count, TILE_ROWS, count, samples, width, *tile);
        for (Size i = top; i < bottom; i++)
            decay_and_add(moments + i * outputs, decay, tile[i - top], outputs);
        for (Size j = 0; j <= top; j += TILE_COLUMNS) {
            const float *right = samples + TILE_COLUMNS + j;
            multiply_tile(weighted + top * count, TILE_ROWS, count, right, width, *tile);
            for (Size i = top; i < bottom; i++) {
                Size columns = i - j < TILE_COLUMNS ? i - j + 1 : TILE_COLUMNS;
                decay_and_add(gram + triangle(i) + j, decay, tile[i - top], columns);
            }
        }
    }
}

KERNEL(accumulate, "f[s,n,f] d[h,n,s] d[n,s] d[s] f![s,p] f![s,f,h]") {
    const float *features = given->arrays[0];
    const double *targets = given->arrays[1], *weights = given->arrays[2];
    const double *decay = given->arrays[3];
    float *gram = given->arrays[4], *moments = given->arrays[5];
    Size sensors = given->sizes['s'], count = given->sizes['n'];
    Size size = given->sizes['f'], outputs = given->sizes['h'];
    if (outputs > TILE_COLUMNS || given->sizes['p'] != triangle(size)) return BAD_INDEX;
    Size width = TILE_COLUMNS + whole_tiles(size);
    float *samples = calloc(2 * count * width + 1, sizeof(float));
    if (!samples) return NO_MEMORY;
    float *weighted = samples + count * width;

    for (Size s = 0; s < sensors; s++) {
        for (Size n = 0; n < count; n++, features += size) {
            float *sample = samples + n * width, weight = weights[n * sensors + s];
            for (Size h = 0; h < outputs; h++) sample[h] = targets[(h * count + n) * sensors + s];
            memcpy(sample + TILE_COLUMNS, features, size * sizeof(float));
            for (Size i = 0; i < size; i++) weighted[i * count + n] = weight * features[i];
        }
        add_products(weighted, samples, count, size, outputs, decay[s], gram + s * triangle(size),
                     moments + s * size * outputs);
    }
    free(samples);
    return 0;
}

/* Subtracts from a tile's width of `row` a multiple of each of `count` other rows. */
static void subtract_rows(double *row, const double *others, const double *multiples, Size count,
                          Size width) {
    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
    Four sums[TILE_COLUMNS / 4] = {0};
    for (Size k = 0; k < count; k++)
        for (int j = 0; j < TILE_COLUMNS / 4; j++)
            sums[j] += multiples[k] * ((const Four *)(others + k * width))[j];
    for (int j = 0; j < TILE_COLUMNS / 4; j++) ((Four *)row)[j] -= sums[j];
}

/* Gaussian elimination of a positive definite system, which needs no pivoting and only the upper
 * triangle. The last tile of each row holds the right-hand sides, and ends as the solution. */
static void eliminate(double *system, Size size, Size width, double min_pivot) {
    double multiples[size], inverses[size];
    for (Size i = 0; i < size; i++) {
        double *row = system + i * width;
        for (Size k = 0; k < i; k++) multiples[k] = system[k * width + i] * inverses[k];
        for (Size j = i - i % TILE_COLUMNS; j < width; j += TILE_COLUMNS)
            subtract_rows(row + j, system + j, multiples, i, width);
        inverses[i] = 1 / (row[i] > min_pivot ? row[i] : min_pivot); /* only rounding is lower */
    }
    for (Size i = size - 1; i >= 0; i--) {
        double *row = system + i * width, *solution = row + width - TILE_COLUMNS;
        subtract_rows(solution, solution + width, row + i + 1, size - i - 1, width);
        for (int h = 0; h < TILE_COLUMNS; h++) solution[h] *= inverses[i];
    }
}

KERNEL(solve, "f[s,p] f[s,f,h] d[s,k] d f![s,k,h]") {
    const float *gram = given->arrays[0], *moments = given->arrays[1];
    const double *penalties = given->arrays[2];
    double min_diagonal = given->numbers[3];
    float *weights = given->arrays[4];
    Size all = given->sizes['f'], size = given->sizes['k'], outputs = given->sizes['h'];
    if (outputs > TILE_COLUMNS || given->sizes['p'] != triangle(all) || size < 1 || size > all)
        return BAD_INDEX;
    Size width = whole_tiles(size) + TILE_COLUMNS;
    double *system = malloc((size + 1) * width * sizeof(double));
    if (!system) return NO_MEMORY;
    double *sides = system + whole_tiles(size);

    for (Size s = 0; s < given->sizes['s']; s++, gram += triangle(all), moments += all * outputs) {
        memset(system, 0, size * width * sizeof(double));
        for (Size i = 0; i < size; i++) {
            for (Size j = 0; j <= i; j++) system[j * width + i] = gram[triangle(i) + j];
            system[i * width + i] = system[i * width + i] * (1 + *penalties++) + min_diagonal;
            for (Size h = 0; h < outputs; h++) sides[i * width + h] = moments[i * outputs + h];
        }
        eliminate(system, size, width, min_diagonal);
        for (Size i = 0; i < size; i++)
            for (Size h = 0; h < outputs; h++) *weights++ = sides[i * width + h];
    }
    free(system);
    return 0;
}

MODULE(least_squares, EXPORT(predict), EXPORT(accumulate), EXPORT(solve))
