/* The inputs and outputs of the pretrained forecasting network. */
#include "elementary.h"
#include "windows.h"

#define CONTEXT_FRAMES 512
#define MAX_OUTLIERS 3
#define PARTIAL_SUMS 8

/* The numbers of `EncodingTuning`, in the order of the arguments. */
typedef struct {
    double recent_frames, max_deviation, ignored_outliers, scale_frames, whole_window_share,
        min_step, max_input;
} Tuning;

typedef struct {
    const int64_t (*blocks)[2]; /* how many blocks there are of each length, and that length */
    const int64_t *step_ages;
    Size block_lengths, step_means, inputs;
} Layout;

/* The partial sums fix an order of addition in which the loop can be vectorised. */
static float sum(const float *values, Size count) {
    float partial[PARTIAL_SUMS] = {0}, total = 0;
    Size i = 0;
    for (; i + PARTIAL_SUMS <= count; i += PARTIAL_SUMS)
        for (int lane = 0; lane < PARTIAL_SUMS; lane++) partial[lane] += values[i + lane];
    for (; i < count; i++) total += values[i];
    for (int lane = 0; lane < PARTIAL_SUMS; lane++) total += partial[lane];
    return total;
}

/* Returns the size to which deviations are clipped. It is negative if the window ends in a rise. */
static double signed_bound(Past past, const Tuning *tuning) {
    double largest[MAX_OUTLIERS + 1] = {0}, total = 0;
    for (Size age = 0; age < (Size)tuning->recent_frames; age++) {
        double size = fabs(deviation(past, age));
        for (int rank = 0; rank <= MAX_OUTLIERS; rank++) {
            double kept = largest[rank];
            largest[rank] = size > kept ? size : kept;
            size = kept < size ? kept : size;
        }
    }
    double bound = tuning->max_deviation * largest[(int)tuning->ignored_outliers];
    for (Size age = 0; age < (Size)tuning->recent_frames; age++) {
        double each = deviation(past, age);
        each = each < bound ? each : bound;
        total += each > -bound ? each : -bound;
    }
    return copysign(bound, total);
}

/* Writes the clipped deviations in units of their scale, and returns that scale. */
static double scale_window(Past past, const Tuning *tuning, float *window) {
    double bound = signed_bound(past, tuning);
    if (!isnormal(bound)) {
        memset(window, 0, CONTEXT_FRAMES * sizeof(float));
        return 0;
    }
    /* In units of the bound, the squares fit in a float whatever the sensor's unit. */
    read_window(past, CONTEXT_FRAMES, 1, 1 / bound, window);
    float squares[CONTEXT_FRAMES];
    for (int i = 0; i < CONTEXT_FRAMES; i++) {
        window[i] = clip(window[i], 1);
        squares[i] = window[i] * window[i];
    }
    Size newer = tuning->scale_frames, older = CONTEXT_FRAMES - newer;
    float newer_sum = sum(squares + older, newer), whole_sum = sum(squares, older) + newer_sum;
    float scale = sqrt(newer_sum / newer + tuning->whole_window_share * whole_sum / CONTEXT_FRAMES);
    for (int i = 0; i < CONTEXT_FRAMES; i++) window[i] *= 1 / scale;
    return scale * bound;
}

/* Writes the mean of each block, by averaging pairs again and again. Returns the end of `out`. */
static float *write_block_means(const float *window, const Layout *layout, float *out) {
    float halves[2][CONTEXT_FRAMES / 2];
    for (Size each = 0; each < layout->block_lengths; each++) {
        Size blocks = layout->blocks[each][0], frames = blocks * layout->blocks[each][1];
        const float *means = window;
        for (Size count = frames / 2, turn = 0; count >= blocks; count /= 2, turn ^= 1) {
            float *halved = halves[turn];
            for (Size i = 0; i < count; i++) halved[i] = (means[2 * i] + means[2 * i + 1]) / 2;
            means = halved;
        }
        memcpy(out, means, blocks * sizeof(float));
        window += frames, out += blocks;
    }
    return out;
}

static void write_inputs(const float *window, Size run_length, const Tuning *tuning,
                         const Layout *layout, float *restrict inputs) {
    const int64_t *ages = layout->step_ages;
    Size recent = tuning->recent_frames, first_recent = CONTEXT_FRAMES - recent;
    float step_sizes[CONTEXT_FRAMES];
    for (Size i = CONTEXT_FRAMES - ages[layout->step_means]; i < CONTEXT_FRAMES; i++)
        step_sizes[i] = fabsf(window[i] - window[i - 1]);

    float *details = write_block_means(window, layout, inputs);
    float gain = 1 / (sum(step_sizes + first_recent, recent) / recent + tuning->min_step);
    for (Size i = 0, frame = first_recent; i < recent; i++, frame++) {
        details[i] = arcsinh(gain * window[frame]) / 2;
        details[recent + i] = arcsinh(gain * (window[frame] - window[frame - 1])) / 2;
    }

    float *sizes = details + 2 * recent;
    for (Size i = 0, oldest = layout->step_means; oldest > 0; i++, oldest--) {
        Size frames = ages[oldest] - ages[oldest - 1];
        sizes[i] = sum(step_sizes + CONTEXT_FRAMES - ages[oldest], frames) / frames;
        sizes[i] += tuning->min_step;
    }
    sizes[layout->step_means] = smaller(run_length + 1, CONTEXT_FRAMES) / CONTEXT_FRAMES;
    for (Size i = 0; i <= layout->step_means; i++) sizes[i] = 1 + logarithm(sizes[i]) / 2;

    for (Size i = 0; i < layout->inputs; i++) inputs[i] = clip(inputs[i], tuning->max_input);
}

/* Returns whether the blocks, steps and inputs all lie within their arrays. */
static bool fits(const Tuning *tuning, const Layout *layout) {
    Size frames = 0, inputs = 2 * (Size)tuning->recent_frames + layout->step_means + 1;
    for (Size each = 0; each < layout->block_lengths; each++) {
        int64_t blocks = layout->blocks[each][0], length = layout->blocks[each][1];
        if (blocks < 1 || length < 1 || (length & (length - 1))) return false;
        frames += blocks * length, inputs += blocks;
    }
    return frames == CONTEXT_FRAMES && inputs == layout->inputs && layout->step_means > 0 &&
           all_below(layout->step_ages, layout->step_means + 1, CONTEXT_FRAMES) &&
           tuning->recent_frames <= layout->step_ages[layout->step_means] &&
           tuning->scale_frames <= CONTEXT_FRAMES && tuning->ignored_outliers <= MAX_OUTLIERS;
}

KERNEL(encode, "d[t,s] q[n] H[n,s] f![n,s,i] d![n,s] q[b,2] q[a] d d d d d d d") {
    const double *values = given->arrays[0];
    const int64_t *rows = given->arrays[1];
    const uint16_t *runs = given->arrays[2];
    float *inputs = given->arrays[3];
    double *scales = given->arrays[4];
    Size count = given->sizes['n'], sensors = given->sizes['s'];
    Layout layout = {given->arrays[5], given->arrays[6], given->sizes['b'], given->sizes['a'] - 1,
                     given->sizes['i']};
    Tuning tuning;
    memcpy(&tuning, given->numbers + 7, sizeof tuning);
    if (!fits(&tuning, &layout) || !all_below(rows, count, given->sizes['t'])) return BAD_INDEX;
    if (!count) return 0;

    /* The windows overlap, so a sensor's values are first copied to where they are adjacent. */
    Size first = rows[0], end = 0;
    for (Size n = 0; n < count; n++) {
        if (rows[n] < first) first = rows[n];
        if (rows[n] >= end) end = rows[n] + 1;
    }
    first = first > CONTEXT_FRAMES ? first - CONTEXT_FRAMES : 0;
    double *column = malloc((end - first) * sizeof(double));
    if (!column) return NO_MEMORY;

    for (Size sensor = 0; sensor < sensors; sensor++) {
        for (Size row = first; row < end; row++)
            column[row - first] = values[row * sensors + sensor];
        for (Size n = 0, at = sensor; n < count; n++, at += sensors) {
            float window[CONTEXT_FRAMES];
            Past past = past_of(column, 1, rows[n] - first, 0, runs[at]);
            scales[at] = scale_window(past, &tuning, window);
            write_inputs(window, runs[at], &tuning, &layout, inputs + at * layout.inputs);
        }
    }
    free(column);
    return 0;
}

KERNEL(decode, "f[n,s,3,l] d[n,s] d![2,l,n,s]") {
    const float *outputs = given->arrays[0];
    const double *scales = given->arrays[1];
    Size windows = given->sizes['n'] * given->sizes['s'], leads = given->sizes['l'];
    double *changes = given->arrays[2], *margins = changes + leads * windows;

    for (Size lead = 0; lead < leads; lead++)
        for (Size window = 0; window < windows; window++) {
            const float *output = outputs + window * 3 * leads + lead;
            double width = (double)output[2 * leads] - output[leads];
            changes[lead * windows + window] = output[0] * scales[window];
            margins[lead * windows + window] = fabs(width * scales[window]) / 2;
        }
    return 0;
}

MODULE(pretrained, EXPORT(encode), EXPORT(decode))
