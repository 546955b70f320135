/* Cox fits with one data set in each lane, for those that are regular: Newton's method soon comes
 * to a finite maximum, with an information that is far from singular there and at the start. */
#include "base/status.h"
#include "fit/linalg.h"
#include "maximise.h"
#include "running.h"

/* Evaluations. A monotone likelihood needs more than twice as many to come within the tolerance. */
#define BUDGET 12
/* In a regular fit, each scaled covariate keeps this variance for each event, given those before.
 */
#define LEAST_VARIANCE 1e-5

typedef struct {
    fs_running model;
    const double *start;
    const uint8_t *held;
    /* [p] Where each lane was last evaluated; [FS_MOMENTS(p)] what was found there, and the
     * expansion about that point. */
    fs_real *evaluated_at, *evaluated, *latest;
    /* Scratch. [p], [p p] and [p p] */
    fs_real *vector, *factor, *inverse;
    fs_newton_state state;
    fs_newton_work newton;
} fitter;

static void lay_out(fitter *fit, size_t p, fs_arena *arena) {
    fit->evaluated_at = FS_TAKE(arena, fs_real, p);
    fit->evaluated = FS_TAKE(arena, fs_real, FS_MOMENTS(p));
    fit->latest = FS_TAKE(arena, fs_real, FS_MOMENTS(p));
    fit->vector = FS_TAKE(arena, fs_real, p);
    fit->factor = FS_TAKE(arena, fs_real, p * p);
    fit->inverse = FS_TAKE(arena, fs_real, p * p);
    fit->state.theta = FS_TAKE(arena, fs_real, p);
    fit->state.score = FS_TAKE(arena, fs_real, p);
    fit->state.step = FS_TAKE(arena, fs_real, p);
    fit->state.information = FS_TAKE(arena, fs_real, p * p);
    fit->newton = fs_newton_lay_out(p, arena);
}

static size_t entry(size_t p, size_t a, size_t b) {
    return 1 + p + (a > b ? FS_TRIANGLE(a) + b : FS_TRIANGLE(b) + a);
}

/* A parameter marked in `held`, if that is given, gets a score of 0 and its row of the identity. */
static void unpack(size_t p, const uint8_t *held, const fs_real *likelihood, fs_real *score,
                   fs_real *information) {
    for (size_t a = 0; a < p; a++) {
        score[a] = held && held[a] ? fs_splat(0) : likelihood[1 + a];
        for (size_t b = 0; b <= a; b++)
            information[a * p + b] =
                held && (held[a] || held[b]) ? fs_splat(a == b) : likelihood[entry(p, a, b)];
    }
}

static void expand(fitter *fit, const fs_real *theta) {
    const size_t p = fit->model.p;
    fs_real *step = fit->vector, *latest = fit->latest;
    memcpy(latest, fit->evaluated, FS_MOMENTS(p) * sizeof *latest);
    for (size_t a = 0; a < p; a++)
        step[a] = theta[a] - fit->evaluated_at[a];
    for (size_t a = 0; a < p; a++) {
        fs_real change = {0};
        for (size_t b = 0; b < p; b++)
            change += latest[entry(p, a, b)] * step[b];
        latest[0] += step[a] * (latest[1 + a] - 0.5 * change);
        latest[1 + a] -= change;
    }
}

static fs_real objective(void *model, fs_mask wanted, const fs_real *theta, fs_real *score,
                         fs_real *information) {
    fitter *fit = model;
    const size_t p = fit->model.p;
    fs_real length = {0}, width = {0};
    for (size_t a = 0; a < p; a++) {
        length += fs_abs(theta[a] - fit->evaluated_at[a]);
        width += fs_abs(theta[a]);
    }
    const fs_mask inside = width <= FS_WIDEST_ETA,
                  fresh = wanted & inside & (length >= FS_SHORT_STEP);
    if (fs_any(fresh)) {
        fs_keep(p, fresh, theta, fit->evaluated_at);
        FS_NAME(fs_running_evaluate)(&fit->model, fit->evaluated_at, fit->latest);
        fs_keep(FS_MOMENTS(p), fresh, fit->latest, fit->evaluated);
    }
    expand(fit, theta);
    unpack(p, fit->held, fit->latest, score, information);
    return fs_select(inside, fit->latest[0], fs_splat(FS_NAN));
}

/* The lanes whose information, with the held parameters, is far from singular. Leaves the score and
 * the factor of the information without them. */
static fs_mask factor_if_regular(fitter *fit, const fs_real *likelihood) {
    const size_t p = fit->model.p;
    unpack(p, NULL, likelihood, fit->vector, fit->factor);
    fs_mask regular = ~fs_factor(p, fit->factor);
    for (size_t a = 0; a < p; a++)
        regular &= LEAST_VARIANCE * fit->model.events * fit->factor[a * p + a] < 1.0;
    if (memchr(fit->held, 1, p)) {
        unpack(p, fit->held, likelihood, fit->vector, fit->factor);
        fs_factor(p, fit->factor);
    }
    return regular;
}

static void report(const fitter *fit, size_t lane, const fs_survival_fits *out, size_t replicate) {
    const size_t p = fit->model.p;
    const fs_real *scale = fit->model.scale;
    out->rank[replicate] = 0;
    for (size_t a = 0, at = replicate * p; a < p; a++, at++) {
        out->rank[replicate] += !fit->held[a];
        out->term_status[at] = FS_OK;
        out->estimate[at] = fit->state.theta[a][lane] * scale[a][lane];
        out->score[at] = fit->latest[1 + a][lane] / scale[a][lane];
        for (size_t b = 0; b < p; b++) {
            const double both = scale[a][lane] * scale[b][lane];
            out->information[at * p + b] = fit->latest[entry(p, a, b)][lane] / both;
            out->covariance[at * p + b] =
                fit->held[a] || fit->held[b] ? 0 : fit->inverse[a * p + b][lane] * both;
        }
    }
    out->value[replicate] = fit->latest[0][lane];
}

/* Evaluates the likelihood at the start, and returns the lanes in which that is within reach. */
static fs_mask begin(fitter *fit) {
    const size_t p = fit->model.p;
    fs_real *theta = fit->state.theta, width = {0};
    bool zero = true;
    for (size_t a = 0; a < p; a++) {
        zero &= fit->start[a] == 0;
        theta[a] = fit->start[a] / fit->model.scale[a];
        width += fs_abs(theta[a]);
    }
    const fs_mask inside = width <= FS_WIDEST_ETA;
    for (size_t a = 0; a < p; a++)
        theta[a] = fit->evaluated_at[a] = fs_select(inside, theta[a], fs_splat(0));
    FS_NAME(fs_running_evaluate)(&fit->model, zero ? NULL : theta, fit->evaluated);
    return inside;
}

static void fit_lanes(fitter *fit, const fs_survival_fits *out, size_t first) {
    const size_t p = fit->model.p, lanes = fit->model.sorted.lanes;
    fs_mask regular = begin(fit);
    regular &= factor_if_regular(fit, fit->evaluated);
    fs_store_part(out->start_value + first, lanes, fit->evaluated[0]);
    fs_store_part(out->start_statistic + first, lanes, fs_forward(p, fit->factor, fit->vector));

    const fs_newton_problem problem = {p, objective, fit, FS_SURVIVAL_TOLERANCE, BUDGET};
    FS_NAME(fs_newton)(&problem, regular, &fit->state, &fit->newton);
    expand(fit, fit->state.theta);
    regular &= (fit->state.status == FS_OK) & factor_if_regular(fit, fit->latest);
    fs_invert(p, fit->factor, fit->inverse);
    for (size_t lane = 0; lane < lanes; lane++) {
        out->status[first + lane] = regular[lane] ? FS_OK : FS_NOT_CONVERGED;
        report(fit, lane, out, first + lane);
    }
}

bool FS_NAME(fs_cox_fit_regular)(const fs_survival_data *data, fs_ties ties, const double *start,
                                 const uint8_t *held, const fs_survival_fits *out, fs_arena *work) {
    fitter fit = {.start = start, .held = held};
    FS_NAME(fs_running_lay_out)(&fit.model, data, ties, work);
    lay_out(&fit, data->p, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < data->replicates; first += FS_LANES) {
        FS_NAME(fs_running_load)(&fit.model, data, first);
        fit_lanes(&fit, out, first);
    }
    return true;
}
