#include "trend.h"

#include "base/elementary.h"
#include "base/status.h"
#include "fit/newton.h"

/* One group's totals in the replicates from `first` on, with 0 in the lanes past the last. */
FS_INLINE fs_real total_of(const fs_poisson_data *data, size_t group, size_t first) {
    const int64_t *from = data->totals + (ptrdiff_t)group * data->stride + first;
    if (data->count - first >= FS_LANES)
        return fs_to_real(*(const fs_int *)from);
    fs_int part = {0};
    for (size_t lane = 0; lane < data->count - first; lane++)
        part[lane] = from[lane];
    return fs_to_real(part);
}

FS_INLINE fs_real events_of(const fs_poisson_data *data, size_t first) {
    fs_real events = {0};
    for (size_t g = 0; g < data->groups; g++)
        events += total_of(data, g, first);
    return events;
}

/* Each sum is of differences from the null's expectation, so large counts cost no digits. */
FS_INLINE fs_real statistic_of(const fs_poisson_data *data, fs_poisson_test test, size_t first,
                               fs_real events) {
    const double *share = data->share, *score = data->score;
    /* Without events every sum is 0. */
    const fs_real divisor = fs_max(events, fs_splat(1));
    fs_real sum = {0};
    if (test == FS_POISSON_SQUARE_ROOTS) {
        const fs_real root = fs_sqrt(events);
        for (size_t g = 0; g < data->groups; g++)
            sum += score[g] * (fs_sqrt(share[g] * total_of(data, g, first)) - share[g] * root);
        return sum * (2 / __builtin_sqrt(data->spread));
    }
    if (test != FS_POISSON_HOMOGENEITY)
        for (size_t g = 0; g < data->groups; g++)
            sum += score[g] * (total_of(data, g, first) - share[g] * events);
    if (test == FS_POISSON_MEANS)
        return sum / fs_sqrt(divisor * data->spread);
    /* The residuals about the fitted line give X^2 - Z^2 without the subtraction. */
    const fs_real slope = sum * (1 / data->spread);
    fs_real squares = {0};
    for (size_t g = 0; g < data->groups; g++) {
        fs_real residual = total_of(data, g, first) - share[g] * (events + slope * score[g]);
        squares += residual * residual * (1 / share[g]);
    }
    return squares / divisor;
}

void FS_NAME(fs_poisson_statistic)(const fs_poisson_data *data, fs_poisson_test test,
                                   double *statistic, uint8_t *empty) {
    const fs_poisson_data d = *data;
    for (size_t i = 0; i < d.count; i += FS_LANES) {
        const fs_real events = events_of(&d, i);
        fs_store(statistic + i, statistic_of(&d, test, i, events));
        fs_store_bytes(empty + i, FS_LANES, (events == 0.0) & 1);
    }
}

/* As small as rounding allows: where two scores nearly agree, the likelihood has a long flat
 * shoulder that a looser fit would take for the peak. */
#define TOLERANCE 1e-19

typedef struct {
    size_t groups;
    const double *share;
    /* Each score less the mean score of the events. */
    const fs_real *gap;
    fs_real root_events;
} profile;

/* With the intercept profiled out, the log-likelihood over the null's is -m ln sum share e^(slope
 * gap). The sum is at most 1 wherever that is positive, so no term overflows on the way up. Near 1
 * it is taken through e^x - 1, as m would magnify its rounding. What rounding is left grows as
 * sqrt m, so the solver sees everything divided by that. */
static fs_real profile_likelihood(void *model, fs_mask wanted, const fs_real *slope, fs_real *score,
                                  fs_real *information) {
    (void)wanted;
    const profile *p = model;
    fs_real sum = {0}, less_one = {0}, first = {0}, second = {0};
    for (size_t g = 0; g < p->groups; g++) {
        fs_real k, x = fs_max(fs_splat(-600), fs_min(fs_splat(600), *slope * p->gap[g]));
        fs_real rest = fs_exp_reduced(x, &k), scale = fs_power_of_two(k);
        fs_real term = p->share[g] * ((1.0 + rest) * scale);
        less_one += p->share[g] * (rest * scale + (scale - 1.0));
        sum += term;
        first += term * p->gap[g];
        second += term * p->gap[g] * p->gap[g];
    }
    const fs_real inverse = 1.0 / sum, mean = first * inverse;
    *score = -p->root_events * mean;
    /* Far from the peak the curve is all but straight. The floor keeps a step in bounds there. */
    *information = fs_max(p->root_events * (second * inverse - mean * mean),
                          fs_abs(*score) / (8.0 + fs_abs(*slope)));
    const fs_mask near = sum > 0.5;
    const fs_real argument = fs_select(near, 1.0 + less_one, sum);
    const fs_real rounded_away = fs_select(near, less_one - (argument - 1.0), fs_splat(0));
    return -p->root_events * (fs_log_positive(argument) + rounded_away * inverse);
}

/* The second pass restores the digits that the first loses when one group has nearly all events. */
static void centre_scores(const fs_poisson_data *data, size_t first, fs_real events, fs_real *gap) {
    for (size_t g = 0; g < data->groups; g++)
        gap[g] = fs_splat(data->score[g]);
    for (int pass = 0; pass < 2; pass++) {
        fs_real mean = {0};
        for (size_t g = 0; g < data->groups; g++)
            mean += gap[g] * total_of(data, g, first);
        mean /= events;
        for (size_t g = 0; g < data->groups; g++)
            gap[g] -= mean;
    }
}

/* From the other groups' shares, which keep their digits where this one is nearly 1. */
static double log_share(const fs_poisson_data *data, size_t group) {
    double others = 0;
    for (size_t g = 0; g < data->groups; g++)
        others += g == group ? 0 : data->share[g];
    return -fs_scalar_log1p(others / data->share[group]);
}

bool FS_NAME(fs_poisson_log_linear)(const fs_poisson_data *data, const fs_poisson_fit *out,
                                    fs_arena *work) {
    fs_real *gap = FS_TAKE(work, fs_real, data->groups);
    const fs_newton_work newton = fs_newton_lay_out(1, work);
    if (!fs_arena_fits(work))
        return false;
    const size_t last = data->groups - 1;
    const fs_real none = fs_splat(FS_NAN);
    const double log_first = log_share(data, 0), log_last = log_share(data, last);
    for (size_t i = 0; i < data->count; i += FS_LANES) {
        const fs_real events = events_of(data, i);
        const fs_mask empty = events == 0.0, falls = total_of(data, 0, i) == events;
        const fs_mask outer = falls | (total_of(data, last, i) == events);
        fs_real shift = {0};
        centre_scores(data, i, events, gap);
        /* The start is one Newton step from 0. It is limited to 8, as a longer one overshoots. */
        for (size_t g = 0; g <= last; g++)
            shift -= data->share[g] * gap[g];
        fs_real slope = fs_max(fs_splat(-8), fs_min(fs_splat(8), shift / data->spread));

        profile model = {data->groups, data->share, gap, fs_sqrt(events)};
        fs_real score, information, step;
        fs_newton_problem problem = {1, profile_likelihood, &model, TOLERANCE, 300};
        fs_newton_state state = {
            .theta = &slope, .score = &score, .information = &information, .step = &step};
        FS_NAME(fs_newton)(&problem, ~outer, &state, &newton);

        const fs_mask fitted = ~outer & (state.status == FS_OK);
        const fs_real limit = -events * fs_select(falls, fs_splat(log_first), fs_splat(log_last));
        const fs_real gain =
            fs_select(outer, limit, model.root_events * fs_max(state.value, fs_splat(0)));
        const fs_real root = fs_select(fitted | outer, fs_sqrt(2.0 * gain), none);
        const fs_real infinite = fs_select(falls, fs_splat(-FS_INFINITY), fs_splat(FS_INFINITY));
        slope = fs_select(outer & ~empty, infinite, fs_select(fitted, slope, none));
        fs_store(out->slope + i, slope);
        fs_store(out->se + i,
                 fs_select(fitted, 1.0 / fs_sqrt(model.root_events * information), none));
        fs_store(out->root + i, fs_select(empty, fs_splat(0), fs_select(slope < 0.0, -root, root)));
        fs_int status =
            fs_select_int(outer, fs_code(FS_INFINITE_ESTIMATE), ~fitted & FS_NOT_CONVERGED);
        fs_store_bytes(out->status + i, FS_LANES,
                       fs_select_int(empty, fs_code(FS_NO_EVENTS), status));
    }
    return true;
}
