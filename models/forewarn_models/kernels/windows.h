/* Reads one sensor's past from a `Series`, as `Series.past` does. */
#ifndef FOREWARN_WINDOWS_H
#define FOREWARN_WINDOWS_H

#include "kernel.h"

typedef struct {
    const double *newest;
    Size sensors; /* the distance from one row to the next */
    Size max_age; /* the age, in rows, of the first value since the sensor's last break */
} Past;

static inline bool all_below(const int64_t *indices, Size count, Size end) {
    for (Size i = 0; i < count; i++)
        if (indices[i] < 0 || indices[i] >= end) return false;
    return true;
}

static inline Past past_of(const double *values, Size sensors, Size row, Size sensor, Size run) {
    Size max_age = run ? run - 1 : 0;
    return (Past){values + row * sensors + sensor, sensors, max_age < row ? max_age : row};
}

/* Returns an earlier value less the newest. The first value after a break stands for older ones. */
static inline double deviation(Past past, Size age) {
    return past.newest[-(age < past.max_age ? age : past.max_age) * past.sensors] - *past.newest;
}

/* Writes `length` deviations times `gain`, oldest first. They are `stride` rows apart. */
static inline void read_window(Past past, Size length, Size stride, double gain, float *window) {
    Size known = past.max_age / stride + 1, first = known < length ? length - known : 0;
    float oldest = deviation(past, past.max_age) * gain;
    for (Size i = 0; i < first; i++) window[i] = oldest;
    for (Size i = first; i < length; i++)
        window[i] = (past.newest[(i + 1 - length) * stride * past.sensors] - *past.newest) * gain;
}

#endif
