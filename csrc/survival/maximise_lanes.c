/* The shared Newton steps and solves work on registers; here every lane holds the same problem. */
#include "maximise.h"

#include "base/status.h"
#include "fit/linalg.h"
#include "fit/newton.h"

/* The tolerance rises to what rounding leaves of sums over very many events. */
#define TOLERANCE_PER_EVENT 1e-14
/* A covariate that orders the times perfectly takes some 60 steps to flatten the likelihood. */
#define BUDGET 200
/* Towards an infinite estimate every step moves the linear predictors by about a unit while the
 * information decays. Near a finite one the steps vanish quadratically. */
#define LARGE_LAST_STEP 0.1
#define LARGE_NEXT_STEP 1e-3
#define LARGE_INFLATION 1e6
/* Where the likelihood is flat, rounding alone would send a step anywhere. So the steps see the
 * information with this share of the reference added, which is below rounding otherwise, and with
 * more if a step would go further than REACH beyond doubling the largest parameter. */
#define LEAST_RIDGE 1e-15
#define REACH 10
/* An information this far below the reference has been lost in rounding. */
#define LOST 1e-12
/* The supremum of a monotone likelihood counts as found if a step would gain less than this. */
#define FLAT 1e-5
/* An approximation is trusted if it comes to a step this short, within so many of them. */
#define SETTLED 0.06
#define APPROXIMATE_STEPS 3

static size_t entry(size_t k, size_t a, size_t b) { return 1 + k + FS_TRIANGLE(a) + b; }

void FS_NAME(fs_fitter_lay_out)(fs_fitter *fitter, size_t k, fs_arena *arena) {
    *fitter = (fs_fitter){.k = k};
    fitter->start = FS_TAKE(arena, double, k);
    fitter->scale = FS_TAKE(arena, double, k);
    fitter->held = FS_TAKE(arena, uint8_t, k);
    fitter->theta = FS_TAKE(arena, double, k);
    fitter->trial = FS_TAKE(arena, double, k);
    fitter->latest = FS_TAKE(arena, double, entry(k, k, 0));
    fitter->at_start = FS_TAKE(arena, double, entry(k, k, 0));
    fitter->fixed = FS_TAKE(arena, uint8_t, k);
    fitter->state.theta = FS_TAKE(arena, fs_real, k);
    fitter->state.score = FS_TAKE(arena, fs_real, k);
    fitter->state.step = FS_TAKE(arena, fs_real, k);
    fitter->state.information = FS_TAKE(arena, fs_real, k * k);
    fitter->ridge = FS_TAKE(arena, fs_real, k * k);
    fitter->vector = FS_TAKE(arena, fs_real, k);
    fitter->matrix[0] = FS_TAKE(arena, fs_real, k * k);
    fitter->matrix[1] = FS_TAKE(arena, fs_real, k * k);
    fitter->newton = fs_newton_lay_out(k, arena);
}

/* Copies a likelihood's derivatives to every lane. A fixed parameter gets a score of 0 and its row
 * of the identity matrix, so that no step moves it. */
FS_INLINE void spread_of(size_t k, const fs_fitter *fitter, const double *likelihood,
                         fs_real *score, fs_real *information) {
    for (size_t a = 0; a < k; a++) {
        score[a] = fs_splat(fitter->fixed[a] ? 0 : likelihood[1 + a]);
        for (size_t b = 0; b <= a; b++)
            information[a * k + b] = fs_splat(
                fitter->fixed[a] || fitter->fixed[b] ? a == b : likelihood[entry(k, a, b)]);
    }
}

static void spread(const fs_fitter *fitter, const double *likelihood, fs_real *score,
                   fs_real *information) {
    spread_of(fitter->k, fitter, likelihood, score, information);
}

/* Moves `theta` to a new point, and updates the likelihood and its derivatives in `latest`. */
static void move_to(fs_fitter *fitter, const fs_real *point) {
    const size_t k = fitter->k;
    double *step = fitter->trial, *latest = fitter->latest, length = 0;
    for (size_t a = 0; a < k; a++) {
        step[a] = point[a][0] - fitter->theta[a];
        length += __builtin_fabs(step[a]);
        fitter->theta[a] = point[a][0];
    }
    if (!(length < FS_SHORT_STEP)) {
        fitter->likelihood(fitter->model, fitter->theta, latest);
        return;
    }
    for (size_t a = 0; a < k; a++) {
        double change = 0;
        for (size_t b = 0; b < k; b++)
            change += latest[a > b ? entry(k, a, b) : entry(k, b, a)] * step[b];
        latest[0] += step[a] * (latest[1 + a] - 0.5 * change);
        latest[1 + a] -= change;
    }
}

/* Copies the latest derivatives to every lane, with the least ridge that keeps the step within
 * REACH. Returns score' information^-1 score. */
FS_INLINE double restrain_of(size_t k, fs_fitter *fitter, fs_real *score, fs_real *information) {
    fs_real small_step[FS_SMALL_P], small_factor[FS_SMALL_P * FS_SMALL_P];
    fs_real *step = k <= FS_SMALL_P ? small_step : fitter->vector;
    fs_real *factor = k <= FS_SMALL_P ? small_factor : fitter->matrix[0];
    double reach = 0;
    for (size_t a = 0; a < k; a++)
        reach = __builtin_fabs(fitter->theta[a]) > reach ? __builtin_fabs(fitter->theta[a]) : reach;
    spread_of(k, fitter, fitter->latest, score, information);
    for (double ridge = LEAST_RIDGE;; ridge *= 4) {
        for (size_t a = 0; a < k; a++) {
            step[a] = score[a];
            for (size_t at = a * k; at <= a * k + a; at++)
                factor[at] = information[at] += ridge * fitter->ridge[at];
        }
        bool within = !fs_any(fs_factor(k, factor));
        const double decrement = fs_solve(k, factor, step)[0];
        for (size_t a = 0; a < k; a++)
            within &= fs_abs(step[a])[0] <= reach + REACH;
        if (within || ridge > 1e15 || !__builtin_isfinite(fitter->latest[0]))
            return decrement;
    }
}

static double restrain(fs_fitter *fitter, fs_real *score, fs_real *information) {
#define RESTRAIN(k) restrain_of(k, fitter, score, information)
    return FS_WITH_CONSTANT(fitter->k, RESTRAIN);
}

static fs_real objective(void *model, fs_mask wanted, const fs_real *theta, fs_real *score,
                         fs_real *information) {
    fs_fitter *fitter = model;
    (void)wanted;
    move_to(fitter, theta);
    restrain(fitter, score, information);
    return fs_splat(fitter->latest[0]);
}

/* Adds the Newton step for `latest` to theta, and returns its length. */
static double take_step(fs_fitter *fitter) {
    const size_t k = fitter->k;
    fs_real *step = fitter->vector, *factor = fitter->matrix[0];
    double length = 0;
    spread(fitter, fitter->latest, step, factor);
    fs_factor(k, factor);
    fs_solve(k, factor, step);
    for (size_t a = 0; a < k; a++) {
        fitter->theta[a] += step[a][0];
        length += __builtin_fabs(step[a][0]);
    }
    return length;
}

/* Moves theta and `latest` from the start to near the approximation's maximum, and returns whether
 * there is one, with a higher likelihood. */
static bool start_from_approximation(fs_fitter *fitter) {
    double length = take_step(fitter);
    for (int steps = 0; steps < APPROXIMATE_STEPS && length < REACH; steps++) {
        fitter->approximation(fitter->model, fitter->theta, fitter->latest);
        length = fitter->latest[0] == 0 ? take_step(fitter) : FS_NAN;
        if (length < SETTLED) {
            fitter->likelihood(fitter->model, fitter->theta, fitter->latest);
            return fitter->latest[0] > fitter->at_start[0];
        }
    }
    return false;
}

static void go_to_start(fs_fitter *fitter) {
    const size_t k = fitter->k;
    memcpy(fitter->latest, fitter->at_start, entry(k, k, 0) * sizeof(double));
    memcpy(fitter->theta, fitter->start, k * sizeof(double));
}

/* Fixes the held parameters, and each one that those before it determine. Returns the score test
 * under the reference. */
static double fix_collinear(fs_fitter *fitter, const double *reference) {
    const size_t k = fitter->k;
    fs_real *score = fitter->vector, *factor = fitter->matrix[0];
    memcpy(fitter->fixed, fitter->held, k);
    spread(fitter, reference, score, factor);
    fs_factor(k, factor);
    for (size_t a = 0; a < k; a++)
        fitter->fixed[a] |= factor[a * k + a][0] == 0;
    const double statistic = fs_forward(k, factor, score)[0];
    spread(fitter, reference, score, fitter->ridge);
    return statistic;
}

/* Marks the parameters that run off to infinity; it is called only for a suspect fit. They are
 * those whose variance has grown by more than LARGE_INFLATION, or that the last step still moved. A
 * small multiple of the reference information is added, so that rounding cannot decide the test. */
static bool mark_infinite(fs_fitter *fitter, const double *reference, const fs_newton_state *state,
                          uint8_t *term_status) {
    const size_t k = fitter->k;
    fs_real *unit = fitter->vector, *before = fitter->matrix[0], *after = fitter->matrix[1];
    bool any = false;
    spread(fitter, reference, unit, before);
    spread(fitter, fitter->latest, unit, after);
    for (size_t a = 0; a < k; a++)
        for (size_t b = 0; b <= a; b++)
            after[a * k + b] += 1e-9 * before[a * k + b];
    fs_factor(k, before);
    fs_factor(k, after);
    for (size_t a = 0; a < k; a++) {
        double variance[2];
        for (int late = 0; late < 2; late++) {
            for (size_t b = 0; b < k; b++)
                unit[b] = fs_splat(a == b);
            variance[late] = fs_forward(k, late ? after : before, unit)[0];
        }
        const bool moving =
            state->status[0] == FS_OK && fs_abs(state->step[a])[0] > LARGE_NEXT_STEP;
        if (moving || after[a * k + a][0] == 0 || variance[1] > LARGE_INFLATION * variance[0]) {
            term_status[a] = FS_MONOTONE_LIKELIHOOD;
            any = true;
        }
    }
    return any;
}

void FS_NAME(fs_report_likelihood)(size_t k, const double *likelihood, const double *scale,
                                   const fs_survival_fits *out, size_t replicate) {
    double *information = out->information + replicate * k * k;
    out->value[replicate] = likelihood[0];
    for (size_t a = 0; a < k; a++) {
        out->score[replicate * k + a] = likelihood[1 + a] / scale[a];
        for (size_t b = 0; b <= a; b++)
            information[a * k + b] = information[b * k + a] =
                likelihood[entry(k, a, b)] / scale[a] / scale[b];
    }
}

void FS_NAME(fs_no_fit)(size_t k, uint8_t status, const fs_survival_fits *out, size_t replicate) {
    for (size_t i = replicate * k; i < (replicate + 1) * k; i++) {
        out->estimate[i] = out->score[i] = FS_NAN;
        out->term_status[i] = status;
    }
    for (size_t i = replicate * k * k; i < (replicate + 1) * k * k; i++)
        out->covariance[i] = out->information[i] = FS_NAN;
    out->value[replicate] = out->start_value[replicate] = out->start_statistic[replicate] = FS_NAN;
    out->rank[replicate] = 0;
    out->status[replicate] = status;
}

void FS_NAME(fs_reweigh)(size_t k, double factor, bool fitted, const fs_survival_fits *out,
                         size_t replicate) {
    out->value[replicate] *= factor;
    for (size_t i = replicate * k; i < (replicate + 1) * k; i++)
        out->score[i] *= factor;
    for (size_t i = replicate * k * k; i < (replicate + 1) * k * k; i++) {
        out->information[i] *= factor;
        if (fitted)
            out->covariance[i] /= factor;
    }
    if (fitted) {
        out->start_value[replicate] *= factor;
        out->start_statistic[replicate] *= factor;
    }
}

void FS_NAME(fs_survival_maximise)(fs_fitter *fitter, size_t events, const fs_survival_fits *out,
                                   size_t replicate) {
    const size_t k = fitter->k;
    const double *reference = fitter->reference ? fitter->reference : fitter->at_start;
    fs_newton_state state = fitter->state;
    fitter->likelihood(fitter->model, fitter->start, fitter->at_start);
    go_to_start(fitter);
    const double start_statistic = fix_collinear(fitter, reference);
    if (fitter->approximation && !start_from_approximation(fitter))
        go_to_start(fitter);
    for (size_t a = 0; a < k; a++)
        state.theta[a] = fs_splat(fitter->theta[a]);

    const double rounding = TOLERANCE_PER_EVENT * (double)events;
    const fs_newton_problem problem = {
        k, objective, fitter, rounding > FS_SURVIVAL_TOLERANCE ? rounding : FS_SURVIVAL_TOLERANCE,
        BUDGET};
    FS_NAME(fs_newton)(&problem, ~(fs_mask){0}, &state, &fitter->newton);
    fitter->reached = state.value[0];
    uint8_t status = (uint8_t)state.status[0], *term_status = out->term_status + replicate * k;
    if (status == FS_NON_FINITE) {
        FS_NAME(fs_no_fit)(k, status, out, replicate);
        return;
    }
    move_to(fitter, state.theta);

    fs_real *next = state.score, *factor = state.information;
    const bool flat = restrain(fitter, next, factor) < FLAT;
    spread(fitter, fitter->latest, next, factor);
    if (fs_any(fs_factor(k, factor)) && status == FS_OK)
        status = FS_SINGULAR;
    fs_solve(k, factor, next);
    bool suspect = status != FS_OK;
    for (size_t a = 0; a < k; a++)
        suspect |= fs_abs(state.step[a])[0] > LARGE_LAST_STEP ||
                   fs_abs(next[a])[0] > LARGE_NEXT_STEP ||
                   LOST * factor[a * k + a][0] * fitter->ridge[a * k + a][0] > 1;
    memset(term_status, FS_OK, k);
    if (suspect && mark_infinite(fitter, reference, &state, term_status))
        status = flat ? FS_MONOTONE_LIKELIHOOD : FS_INFINITE_ESTIMATE;
    if (status != FS_MONOTONE_LIKELIHOOD)
        memset(term_status, status, k);

    fs_real *inverse = fitter->matrix[0];
    fs_invert(k, factor, inverse);
    out->rank[replicate] = 0;
    for (size_t a = 0; a < k; a++) {
        const bool collinear = fitter->fixed[a] && !fitter->held[a];
        out->rank[replicate] += !fitter->fixed[a];
        term_status[a] = collinear ? FS_COLLINEAR : term_status[a];
        out->estimate[replicate * k + a] = collinear ? FS_NAN : fitter->theta[a] * fitter->scale[a];
        for (size_t b = 0; b < k; b++)
            out->covariance[(replicate * k + a) * k + b] =
                fitter->fixed[a] || fitter->fixed[b]
                    ? 0
                    : inverse[a * k + b][0] * fitter->scale[a] * fitter->scale[b];
    }
    FS_NAME(fs_report_likelihood)(k, fitter->latest, fitter->scale, out, replicate);
    out->start_value[replicate] = fitter->at_start[0];
    out->start_statistic[replicate] = start_statistic;
    out->status[replicate] = status;
}

bool FS_NAME(fs_quadratic_forms)(size_t count, size_t n, const double *matrices,
                                 const double *vectors, double *form, int64_t *rank,
                                 fs_arena *work) {
    fs_real *factor = FS_TAKE(work, fs_real, n * n), *vector = FS_TAKE(work, fs_real, n);
    if (!fs_arena_fits(work))
        return false;
    for (size_t i = 0; i < count; i++, matrices += n * n, vectors += n) {
        for (size_t a = 0; a < n; a++) {
            vector[a] = fs_splat(vectors[a]);
            for (size_t b = 0; b <= a; b++)
                factor[a * n + b] = fs_splat(matrices[a * n + b]);
        }
        fs_factor(n, factor);
        form[i] = fs_forward(n, factor, vector)[0];
        rank[i] = 0;
        for (size_t a = 0; a < n; a++)
            rank[i] += factor[a * n + a][0] != 0;
    }
    return true;
}
