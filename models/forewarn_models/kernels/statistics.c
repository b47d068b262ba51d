/* Running sums, extremes and means, which are added up one row at a time. */
#include "kernel.h"

enum { SUM, COUNT, LOW, HIGH, STATISTICS };

static void start_group(double *open, Size columns) {
    for (Size c = 0; c < columns; c++) {
        open[SUM * columns + c] = open[COUNT * columns + c] = 0;
        open[LOW * columns + c] = open[HIGH * columns + c] = NAN;
    }
}

static void add_row(double *restrict open, const double *value, const double *low,
                    const double *high, Size columns) {
    double *lowest = open + LOW * columns, *highest = open + HIGH * columns;
    for (Size c = 0; c < columns; c++) {
        if (isnan(value[c])) continue;
        open[SUM * columns + c] += value[c];
        open[COUNT * columns + c]++;
        if (low[c] < lowest[c] || isnan(lowest[c])) lowest[c] = low[c];
        if (high[c] > highest[c] || isnan(highest[c])) highest[c] = high[c];
    }
}

KERNEL(accumulate, "d[n,c] d[n,c] d[n,c] q[g] d![4,c] d![4,g,c]") {
    const double *values = given->arrays[0], *lows = given->arrays[1], *highs = given->arrays[2];
    const int64_t *ends = given->arrays[3];
    double *open = given->arrays[4], *closed = given->arrays[5];
    Size rows = given->sizes['n'], columns = given->sizes['c'], groups = given->sizes['g'];

    for (Size row = 0, group = 0;; group++) {
        int64_t end = group < groups ? ends[group] : rows;
        if (end < row || end > rows) return BAD_INDEX;
        for (; row < end; row++) {
            Size first = row * columns;
            add_row(open, values + first, lows + first, highs + first, columns);
        }
        if (group == groups) return 0;
        for (int each = 0; each < STATISTICS; each++)
            memcpy(closed + (each * groups + group) * columns, open + each * columns,
                   columns * sizeof(double));
        start_group(open, columns);
    }
}

KERNEL(running_means, "d![n,c] d![c] d d") {
    double *values = given->arrays[0], *means = given->arrays[1];
    double count = given->numbers[2], max_count = given->numbers[3];
    Size columns = given->sizes['c'];

    for (Size row = 0; row < given->sizes['n']; row++, values += columns) {
        count = fmin(count + 1, max_count);
        for (Size c = 0; c < columns; c++) values[c] = means[c] += (values[c] - means[c]) / count;
    }
    return 0;
}

MODULE(statistics, EXPORT(accumulate), EXPORT(running_means))
