/* Follows each sensor's pauses, for `FrozenSensors`, which describes the rules and the arrays. */
#include "kernel.h"

typedef struct {
    double frames; /* so far */
    double learn_frames, still_frames, min_wait, min_coarse_wait, pause_decay;
    double wait_in_pauses, coarse_pause_frames, wait_growth, min_changes, max_mean_pause_frames;
    double min_rest_frames, stopped_share;
} Settings;

typedef struct {
    Settings settings;
    Size count, rest_count;
    const bool *watched;
    bool *judged, *frozen, *explained;
    double *values, *unchanged, *repeats, *lowest, *highest, *longest, *changes, *paused, *rests;
} Sensors;

static bool is_at_rest(const Sensors *all, Size s) {
    double value = all->values[s];
    bool at_rest = value == 0 || value == all->lowest[s] || value == all->highest[s];
    for (Size i = 0; i < all->rest_count; i++) at_rest |= value == all->rests[i * all->count + s];
    return at_rest;
}

/* Returns whether the sensor paused at about the time that others fell to 0. */
static bool has_stopped_with_machine(const Sensors *all, Size s) {
    double still_frames = all->settings.still_frames;
    Size together = 0, at_zero = 0;
    for (Size other = 0; other < all->count; other++) {
        bool counts = all->unchanged[other] >= floor(still_frames / 2) && all->changes[other] > 0 &&
                      fabs(all->unchanged[other] - all->unchanged[s]) <= still_frames;
        together += counts;
        at_zero += counts && all->values[other] == 0;
    }
    return at_zero > all->settings.stopped_share * together;
}

static bool is_overdue(const Sensors *all, Size s) {
    const Settings *settings = &all->settings;
    bool is_coarse = all->longest[s] >= settings->coarse_pause_frames;
    bool is_noisy = all->watched[s] && all->changes[s] >= settings->min_changes &&
                    all->paused[s] <= settings->max_mean_pause_frames * all->changes[s];
    return is_noisy && all->repeats[s] >= settings->wait_in_pauses * all->longest[s] &&
           all->repeats[s] >= (is_coarse ? settings->min_coarse_wait : settings->min_wait);
}

/* Learns from the pause of a sensor that is about to change, and ends any freeze. */
static void end_pause(Sensors *all, Size s) {
    const Settings *settings = &all->settings;
    bool at_rest = is_at_rest(all, s);
    if (all->frozen[s]) {
        double least = settings->min_wait / settings->wait_in_pauses;
        all->longest[s] = settings->wait_growth * fmax(all->longest[s], least);
    } else if (!at_rest && !all->explained[s]) {
        all->paused[s] += all->repeats[s];
        all->longest[s] = fmax(all->longest[s], all->repeats[s]);
    }
    bool is_long = all->unchanged[s] >= settings->min_rest_frames;
    if (is_long && !at_rest && (all->repeats[s] > 0 || all->explained[s])) {
        for (Size i = all->rest_count - 1; i > 0; i--)
            all->rests[i * all->count + s] = all->rests[(i - 1) * all->count + s];
        all->rests[s] = all->values[s];
    }
    all->repeats[s] = all->frozen[s] = all->explained[s] = 0;
}

static void add_value(Sensors *all, Size s, double value, bool is_off, double pause_decay) {
    bool changed = value < all->values[s] || value > all->values[s];
    if (changed && all->unchanged[s] > 0) end_pause(all, s);
    if (value == all->values[s]) {
        all->explained[s] |= is_off;
        all->repeats[s] += !is_off;
    }
    all->unchanged[s] = changed ? 0 : all->unchanged[s] + 1;
    all->changes[s] += changed;
    if (changed) all->longest[s] *= pause_decay;
    if (isnan(value)) return;
    all->values[s] = value;
    if (!(all->lowest[s] <= value)) all->lowest[s] = value;
    if (!(all->highest[s] >= value)) all->highest[s] = value;
}

/* Returns whether a freeze began or ended. */
static bool add_frame(Sensors *all, const double *values, bool is_off) {
    Settings *settings = &all->settings;
    bool decays = fmod(++settings->frames, settings->still_frames) == 0, has_news = false;
    for (Size s = 0; s < all->count; s++) {
        bool was_frozen = all->frozen[s];
        add_value(all, s, values[s], is_off, decays ? settings->pause_decay : 1);
        has_news |= all->frozen[s] != was_frozen;
    }
    for (Size s = 0; s < all->count; s++) {
        all->judged[s] = !all->frozen[s] && all->repeats[s] >= settings->still_frames;
        if (!all->judged[s]) continue;
        if (is_at_rest(all, s) || has_stopped_with_machine(all, s)) {
            all->explained[s] = true;
            all->repeats[s] = 0;
        } else if (settings->frames >= settings->learn_frames && is_overdue(all, s)) {
            all->frozen[s] = has_news = true;
        }
    }
    return has_news;
}

KERNEL(add_frames, "d[n,s] ?[n] d[13] ?[s] ?![s] ?![s] ?![s] "
                   "d![s] d![s] d![s] d![s] d![s] d![s] d![s] d![s] d![r,s]") {
    void *const *arrays = given->arrays;
    const double *frames = arrays[0];
    const bool *is_off = arrays[1];
    Sensors all = {*(const Settings *)arrays[2], given->sizes['s'], given->sizes['r'],
                   arrays[3], arrays[4], arrays[5], arrays[6], arrays[7], arrays[8], arrays[9],
                   arrays[10], arrays[11], arrays[12], arrays[13], arrays[14], arrays[15]};
    if (!all.rest_count) return BAD_INDEX;

    for (Size row = 0; row < given->sizes['n']; row++)
        if (add_frame(&all, frames + row * all.count, is_off[row])) return row + 1;
    return given->sizes['n'];
}

MODULE(pauses, EXPORT(add_frames))
