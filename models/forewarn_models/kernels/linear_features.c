/* The features of `LinearModel`, whose docstring says what they are for. */
#include "elementary.h"
#include "tiles.h"
#include "windows.h"

enum { LAGS = 8, TREND_STEPS = 3, HORIZONS = 3, CLOCK_INPUTS = 3 };

/* A sensor's neighbours use these two of its lags: ages of 3 to 4, and 13 to 20 frames. */
enum { SHORT_LAG = 2, LONG_LAG = 5 };

/* Where each group of features starts. Two for each neighbour, and the hidden units, come last. */
enum {
    PRETRAINED = 0,
    TANH_LAGS = PRETRAINED + HORIZONS,
    PLAIN_LAGS = TANH_LAGS + LAGS / 2,
    NETWORK = PLAIN_LAGS + LAGS,
    INTERCEPT = NETWORK + HORIZONS,
    NEIGHBOURS,
};

/* Where each group of the random layer's inputs starts. The sensor's own lags come first. */
enum { LEVEL_INPUT = LAGS, CLOCK_INPUT, NEIGHBOUR_INPUTS = CLOCK_INPUT + CLOCK_INPUTS };

/* The numbers of `FeatureTuning`, in the order of the arguments. */
typedef struct {
    double max_lag, max_network_change, lag_gain, neighbour_divisor, level_gain, min_evenness;
} Tuning;

/* What one sensor's window gives to its own features and to its neighbours'. */
typedef struct {
    float lags[TILE_COLUMNS];     /* followed by the steps between blocks, short and long in turn */
    float tanh[LAGS];             /* of every second lag, then of the two for neighbours */
    float arcsinh[TILE_COLUMNS];  /* of the lags, the level, and the short lag for neighbours */
} Summary;

static void summarise(const float *window, Size frames, const float *filters, double level,
                      const Tuning *tuning, Summary *summary) {
    Summary s = {0};
    float lag_gain = tuning->lag_gain;
    multiply_tile(window, 1, frames, filters, TILE_COLUMNS, s.lags);
    for (int i = 0; i < LAGS; i++) s.lags[i] = clip(s.lags[i], tuning->max_lag);

    for (int i = 0; i < LAGS / 2; i++) s.tanh[i] = lag_gain * s.lags[2 * i];
    s.tanh[LAGS / 2] = s.lags[SHORT_LAG] / (float)tuning->neighbour_divisor;
    s.tanh[LAGS / 2 + 1] = s.lags[LONG_LAG] / (float)tuning->neighbour_divisor;
    for (int i = 0; i < LAGS; i++) s.tanh[i] = hyperbolic_tangent(s.tanh[i]);

    for (int i = 0; i < LAGS; i++) s.arcsinh[i] = lag_gain * s.lags[i];
    s.arcsinh[LEVEL_INPUT] = level;
    s.arcsinh[LEVEL_INPUT + 1] = s.lags[SHORT_LAG];
    for (int i = 0; i < TILE_COLUMNS; i++) s.arcsinh[i] = arcsinh(s.arcsinh[i]);
    s.arcsinh[LEVEL_INPUT] *= (float)tuning->level_gain;
    *summary = s;
}

/* Returns 1 if there is no trend, and less down to 0 as a trend is steady and steep. */
static float absence_of_trend(const float *steps, const Tuning *tuning) {
    float lowest = steps[0], highest = steps[0];
    for (int i = 1; i < TREND_STEPS; i++) {
        lowest = smaller(lowest, steps[2 * i]);
        highest = larger(highest, steps[2 * i]);
    }
    float smallest = larger(lowest, -highest);
    if (smallest <= 1) return 1;
    float evenness = smallest / larger(highest, -lowest);
    float strength = smaller(smallest - 1, evenness / tuning->min_evenness - 1);
    return 1 - smaller(larger(strength, 0), 1);
}

/* Writes one sensor's forecast changes, which are `distance` apart, as features. */
static void write_changes(const float *changes, Size distance, double change_scale,
                          const Tuning *tuning, float *features) {
    for (int i = 0; i < HORIZONS; i++)
        features[i] = clip(changes[i * distance] / change_scale, tuning->max_network_change);
}

static void write_lags(const Summary *all, Size sensor, const int64_t *neighbours, Size count,
                       float *features) {
    memcpy(features + TANH_LAGS, all[sensor].tanh, LAGS / 2 * sizeof(float));
    memcpy(features + PLAIN_LAGS, all[sensor].lags, LAGS * sizeof(float));
    features += NEIGHBOURS;
    for (Size i = 0; i < count; i++)
        memcpy(features + 2 * i, all[neighbours[i]].tanh + LAGS / 2, 2 * sizeof(float));
}

static void write_random_layer(const Summary *all, Size sensor, const int64_t *neighbours,
                               Size count, const float *clock, const float *weights, Size units,
                               float *features) {
    Size width = whole_tiles(units);
    float inputs[NEIGHBOUR_INPUTS + count], sums[width];
    memcpy(inputs, all[sensor].arcsinh, CLOCK_INPUT * sizeof(float));
    memcpy(inputs + CLOCK_INPUT, clock, CLOCK_INPUTS * sizeof(float));
    for (Size i = 0; i < count; i++)
        inputs[NEIGHBOUR_INPUTS + i] = all[neighbours[i]].arcsinh[LEVEL_INPUT + 1];
    for (Size unit = 0; unit < width; unit += TILE_COLUMNS)
        multiply_tile(inputs, 1, NEIGHBOUR_INPUTS + count, weights + unit, width, sums + unit);
    for (Size unit = 0; unit < units; unit++) features[unit] = hyperbolic_tangent(sums[unit]);
}

KERNEL(compute, "d[t,s] q[n] H[n,s] f[n,3] f[n,3,s] f[n,k] d[s] d[s] d[s] q[s,b] f[w,16] f[i,u] "
                "f![s,n,f] d d d d d d d") {
    const double *values = given->arrays[0];
    const int64_t *rows = given->arrays[1], *neighbours = given->arrays[9];
    const uint16_t *runs = given->arrays[2];
    const float *clock = given->arrays[3], *pretrained = given->arrays[4];
    const float *network = given->arrays[5], *filters = given->arrays[10];
    const double *centre = given->arrays[6], *spread = given->arrays[7], *scale = given->arrays[8];
    const float *weights = given->arrays[11];
    float *all_features = given->arrays[12];
    Size stride = given->numbers[13];
    Tuning tuning;
    memcpy(&tuning, given->numbers + 14, sizeof tuning);

    const Size *sizes = given->sizes;
    Size count = sizes['n'], sensors = sizes['s'], frames = sizes['w'], nearby = sizes['b'];
    Size size = sizes['f'], first_unit = NEIGHBOURS + 2 * nearby, units = size - first_unit;
    bool network_fits = sizes['k'] == HORIZONS * sensors + units;
    bool layer_fits = sizes['i'] == NEIGHBOUR_INPUTS + nearby && sizes['u'] == whole_tiles(units);
    if (units < 1 || !(sizes['k'] ? network_fits : layer_fits)) return BAD_INDEX;
    if (stride < 1 || !all_below(rows, count, sizes['t']) ||
        !all_below(neighbours, sensors * nearby, sensors))
        return BAD_INDEX;
    Summary *summaries = malloc(sensors * sizeof(Summary));
    if (!summaries) return NO_MEMORY;

    for (Size n = 0; n < count; n++, network += sizes['k']) {
        for (Size s = 0; s < sensors; s++) {
            float window[frames];
            Past past = past_of(values, sensors, rows[n], s, runs[n * sensors + s]);
            read_window(past, frames, stride, 1 / scale[s], window);
            for (Size i = 0; i < frames; i++) window[i] = clip(window[i], 1e30f); /* not infinite */
            double level = (*past.newest - centre[s]) / spread[s];
            summarise(window, frames, filters, level, &tuning, summaries + s);
        }
        for (Size s = 0; s < sensors; s++) {
            float *features = all_features + (s * count + n) * size;
            const float *changes = pretrained + n * HORIZONS * sensors + s;
            write_changes(changes, sensors, scale[s], &tuning, features + PRETRAINED);
            write_lags(summaries, s, neighbours + s * nearby, nearby, features);
            features[INTERCEPT] = 1;
            if (sizes['k']) {
                write_changes(network + s, sensors, scale[s], &tuning, features + NETWORK);
                memcpy(features + first_unit, network + HORIZONS * sensors, units * sizeof(float));
            } else {
                memset(features + NETWORK, 0, HORIZONS * sizeof(float));
                write_random_layer(summaries, s, neighbours + s * nearby, nearby,
                                   clock + n * CLOCK_INPUTS, weights, units, features + first_unit);
            }
            const float *steps = summaries[s].lags + LAGS;
            float absence = absence_of_trend(steps, &tuning) * absence_of_trend(steps + 1, &tuning);
            for (Size i = 0; absence < 1 && i < size; i++) features[i] *= absence;
        }
    }
    free(summaries);
    return 0;
}

MODULE(linear_features, EXPORT(compute))
