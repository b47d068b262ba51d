/* The default detector's window of each sensor's latest values, and the features taken from it. */
#include "kernel.h"

#define MAX_WINDOW 64
#define BEND_STEPS 4
enum { LEVEL, PAST, SPREAD, NEWEST, PRESENT_LEVEL, BEND, SMALLEST_STEP, ORIGIN, OUTPUTS };

typedef struct {
    double max_origin, max_filled_frames, glitch_steps, level_frames, past_frames, present_frames;
} Settings;

/* One sensor's part of the window. Both arrays have the newest entry last. */
typedef struct {
    double values[MAX_WINDOW], raw_steps[MAX_WINDOW];
    double origin, smallest_step, past;
    int64_t absent_frames;
    int length; /* of `values`. `raw_steps` has two fewer */
} Window;

static void push(double *entries, int length, double newest) {
    memmove(entries, entries + 1, (length - 1) * sizeof(double));
    entries[length - 1] = newest;
}

/* Returns NaN if more than half of the values are missing. */
static double mean(const double *values, int length) {
    double sum = 0;
    int count = 0;
    for (int i = 0; i < length; i++) {
        sum += isnan(values[i]) ? 0 : values[i];
        count += !isnan(values[i]);
    }
    return 2 * count < length ? NAN : sum / count;
}

static void add_value(Window *window, double value, const Settings *settings) {
    if (isnan(window->origin)) window->origin = fabs(value) > settings->max_origin ? 0 : value;
    bool is_held = isnan(value) && window->absent_frames < settings->max_filled_frames;
    double last = window->values[window->length - 1];
    push(window->values, window->length, is_held ? last : value - window->origin);
    window->absent_frames = isnan(value) ? window->absent_frames + 1 : 0;
}

/* Replaces the second newest value if it is far from both of its neighbours. */
static void remove_glitch(Window *window, const Settings *settings) {
    int steps = window->length - 2;
    double *value = &window->values[steps], before = value[-1], after = value[1], total = 0;
    for (int i = 0; i < steps; i++) total += window->raw_steps[i];
    double step = fabs(*value - before);
    push(window->raw_steps, steps, isnan(step) ? 0 : step);
    if (isnan(step) || isnan(after)) return;
    double low = before < after ? before : after, high = before < after ? after : before;
    double median = *value < low ? low : *value > high ? high : *value;
    if (fabs(*value - median) > settings->glitch_steps / steps * total) *value = median;
}

/* Returns the mean movement to and fro. A step or a ramp has none. */
static double spread(const double *values, int steps) {
    double path = 0;
    for (int i = 0; i < steps; i++) path += fabs(values[i + 1] - values[i]);
    return (path - fabs(values[steps] - values[0])) / steps;
}

/* Returns how far the values are from a straight line, or NaN if one is missing. */
static double bend(const double *values) {
    double least = INFINITY, most = -INFINITY;
    for (int i = 0; i < BEND_STEPS; i++) {
        double step = values[i + 1] - values[i];
        if (isnan(step)) return NAN;
        least = step < least ? step : least;
        most = step > most ? step : most;
    }
    return most - least;
}

static void take_features(Window *window, const Settings *settings, double out[OUTPUTS]) {
    const double *newest = &window->values[window->length - 1];
    int level_frames = settings->level_frames, present_frames = settings->present_frames;
    double step = fabs(newest[-1] - newest[-2]);
    if (step > 0 && step < window->smallest_step) window->smallest_step = step;

    out[LEVEL] = mean(newest - level_frames, level_frames);
    out[PAST] = isnan(window->past) ? out[LEVEL] : window->past;
    window->past = out[PAST] + (out[LEVEL] - out[PAST]) / settings->past_frames;
    out[SPREAD] = spread(window->values, window->length - 2);
    out[NEWEST] = *newest;
    out[PRESENT_LEVEL] = mean(newest - present_frames, present_frames);
    out[BEND] = bend(newest - BEND_STEPS);
    out[SMALLEST_STEP] = window->smallest_step;
    out[ORIGIN] = window->origin;
}

KERNEL(add_frames, "d[n,s] d[6] d![w,s] d![r,s] d![s] d![s] d![s] q![s] d![8,n,s]") {
    const double *frames = given->arrays[0];
    const Settings *settings = given->arrays[1];
    double *values = given->arrays[2], *raw_steps = given->arrays[3], *origins = given->arrays[4];
    double *smallest_steps = given->arrays[5], *pasts = given->arrays[6], *out = given->arrays[8];
    int64_t *absent_frames = given->arrays[7];
    Size rows = given->sizes['n'], sensors = given->sizes['s'], length = given->sizes['w'];
    if (length > MAX_WINDOW || length <= BEND_STEPS || given->sizes['r'] != length - 2 ||
        !(settings->level_frames >= 1 && settings->level_frames < length) ||
        !(settings->present_frames >= 1 && settings->present_frames < length))
        return BAD_INDEX;

    for (Size s = 0; s < sensors; s++) {
        Window window = {.origin = origins[s], .smallest_step = smallest_steps[s], .past = pasts[s],
                         .absent_frames = absent_frames[s], .length = length};
        for (Size i = 0; i < length; i++) window.values[i] = values[i * sensors + s];
        for (Size i = 0; i < length - 2; i++) window.raw_steps[i] = raw_steps[i * sensors + s];
        for (Size row = 0; row < rows; row++) {
            double features[OUTPUTS];
            add_value(&window, frames[row * sensors + s], settings);
            remove_glitch(&window, settings);
            take_features(&window, settings, features);
            for (int i = 0; i < OUTPUTS; i++) out[(i * rows + row) * sensors + s] = features[i];
        }
        for (Size i = 0; i < length; i++) values[i * sensors + s] = window.values[i];
        for (Size i = 0; i < length - 2; i++) raw_steps[i * sensors + s] = window.raw_steps[i];
        origins[s] = window.origin;
        smallest_steps[s] = window.smallest_step;
        pasts[s] = window.past;
        absent_frames[s] = window.absent_frames;
    }
    return 0;
}

MODULE(feature_window, EXPORT(add_frames))
