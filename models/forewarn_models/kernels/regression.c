/* The regression of each sensor on the others, within the nearest operating state.
 *
 * Column j of `weights` gives sensor j's residual, from every sensor's distance to the state.
 */
#include "kernel.h"

typedef struct {
    const double *states, *weights;
    Size state_count, sensors;
} Model;

/* The equations that leave the missing sensors with no residual, as LU factors. */
typedef struct {
    Size *missing, count;
    double *factors;
} Equations;

static Model model_of(const Arguments *given) {
    return (Model){given->arrays[0], given->arrays[1], given->sizes['k'], given->sizes['s']};
}

/* Returns the number of the state that is nearest in the sensors that are not missing. */
static Size nearest_state(const Model *model, const double *levels) {
    Size nearest = 0;
    double best = -INFINITY;
    for (Size k = 0; k < model->state_count; k++) {
        const double *state = model->states + k * model->sensors;
        double closeness = 0;
        for (Size s = 0; s < model->sensors; s++)
            closeness += isnan(levels[s]) ? 0 : state[s] * (levels[s] - state[s] / 2);
        if (closeness > best) best = closeness, nearest = k;
    }
    return nearest;
}

/* Writes the residuals that these levels have if each missing sensor is at the state's level. */
static void regress(const Model *model, const double *levels, const double *state,
                    double *restrict residuals) {
    memset(residuals, 0, model->sensors * sizeof(double));
    for (Size s = 0; s < model->sensors; s++) {
        const double distance = levels[s] - state[s], *row = model->weights + s * model->sensors;
        if (isnan(distance)) continue;
        for (Size j = 0; j < model->sensors; j++) residuals[j] += distance * row[j];
    }
}

/* Lists the missing sensors. Returns whether they differ from those that were listed. */
static bool list_missing(Equations *equations, const double *levels, Size sensors) {
    Size count = 0;
    bool differs = false;
    for (Size s = 0; s < sensors; s++) {
        if (!isnan(levels[s])) continue;
        differs |= count >= equations->count || equations->missing[count] != s;
        equations->missing[count++] = s;
    }
    differs |= count != equations->count;
    equations->count = count;
    return differs;
}

/* The matrix is a scaled part of an inverse covariance, so it needs no pivoting. */
static void factorise(Equations *equations, const Model *model) {
    Size count = equations->count, *missing = equations->missing;
    double *a = equations->factors;
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < count; j++)
            a[i * count + j] = model->weights[missing[j] * model->sensors + missing[i]];
    for (Size k = 0; k < count; k++)
        for (Size i = k + 1; i < count; i++) {
            double factor = a[i * count + k] /= a[k * count + k];
            for (Size j = k + 1; j < count; j++) a[i * count + j] -= factor * a[k * count + j];
        }
}

/* Turns the missing sensors' residuals into the offsets that would cause them. */
static void solve(const Equations *equations, double *residuals) {
    const Size count = equations->count, *missing = equations->missing;
    const double *a = equations->factors;
    for (Size i = 0; i < count; i++)
        for (Size j = 0; j < i; j++)
            residuals[missing[i]] -= a[i * count + j] * residuals[missing[j]];
    for (Size i = count - 1; i >= 0; i--) {
        for (Size j = i + 1; j < count; j++)
            residuals[missing[i]] -= a[i * count + j] * residuals[missing[j]];
        residuals[missing[i]] /= a[i * count + i];
    }
}

KERNEL(fill_missing, "d[k,s] d[s,s] d![n,s]") {
    Model model = model_of(given);
    double *levels = given->arrays[2];
    if (!model.state_count || !model.sensors) return BAD_INDEX;
    Equations equations = {.missing = calloc(model.sensors, sizeof(Size)),
                           .factors = malloc(model.sensors * model.sensors * sizeof(double))};
    double *residuals = malloc(model.sensors * sizeof(double));
    bool has_memory = equations.missing && equations.factors && residuals;

    for (Size row = 0; has_memory && row < given->sizes['n']; row++, levels += model.sensors) {
        if (list_missing(&equations, levels, model.sensors)) factorise(&equations, &model);
        if (!equations.count) continue;
        const double *state = model.states + nearest_state(&model, levels) * model.sensors;
        regress(&model, levels, state, residuals);
        solve(&equations, residuals);
        for (Size *s = equations.missing; s < equations.missing + equations.count; s++)
            levels[*s] = state[*s] - residuals[*s];
    }
    free(equations.missing);
    free(equations.factors);
    free(residuals);
    return has_memory ? 0 : NO_MEMORY;
}

KERNEL(find_residuals, "d[k,s] d[s,s] d[n,s] q![n] d![n,s]") {
    Model model = model_of(given);
    const double *levels = given->arrays[2];
    int64_t *nearest = given->arrays[3];
    double *residuals = given->arrays[4];
    if (!model.state_count) return BAD_INDEX;

    for (Size row = 0; row < given->sizes['n']; row++) {
        Size first = row * model.sensors;
        nearest[row] = nearest_state(&model, levels + first);
        regress(&model, levels + first, model.states + nearest[row] * model.sensors,
                residuals + first);
    }
    return 0;
}

MODULE(regression, EXPORT(fill_missing), EXPORT(find_residuals))
