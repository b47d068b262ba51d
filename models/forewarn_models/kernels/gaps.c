/* The filling of missing values in a `Series`. */
#include "kernel.h"

#define MAX_RUN_LENGTH 60000 /* so that it fits in a uint16 */

static bool seen_recently(const bool *seen, Size row, Size sensors, Size max_filled) {
    for (Size age = 1; age <= max_filled && age <= row; age++)
        if (seen[-age * sensors]) return true;
    return false;
}

KERNEL(fill, "d![t,s] ?![t,s] H![t,s] ?[n] d d") {
    double *values = given->arrays[0];
    bool *seen = given->arrays[1];
    uint16_t *run_length = given->arrays[2];
    const bool *continues = given->arrays[3];
    Size max_filled = given->numbers[4];
    double max_magnitude = given->numbers[5];
    Size rows = given->sizes['t'], sensors = given->sizes['s'], first = rows - given->sizes['n'];
    if (first < 0) return BAD_INDEX;

    for (Size row = first; row < rows; row++)
        for (Size at = row * sensors; at < (row + 1) * sensors; at++) {
            int run = row && continues[row - first] ? run_length[at - sensors] : 0;
            run_length[at] = (run < MAX_RUN_LENGTH ? run : MAX_RUN_LENGTH) + 1;
            seen[at] = fabs(values[at]) < max_magnitude;
            if (seen[at]) continue;
            values[at] = row ? values[at - sensors] : 0;
            if (!run || !seen_recently(seen + at, row, sensors, max_filled)) run_length[at] = 0;
        }
    return 0;
}

MODULE(gaps, EXPORT(fill))
