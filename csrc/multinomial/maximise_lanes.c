/* Newton's method on a likelihood, with restrictions, the edges of the valid region, and estimates
 * that run off to infinity. */
#include "convergence.h"
#include "fit/newton.h"
#include "fitter.h"

/* Evaluations that a run may use. The first run is short, so that little is wasted on a lane that
 * is stuck at an edge. */
#define BUDGET 300
#define SHORT_BUDGET 40
#define PLAIN_STEPS 10

/* Newton's method works on the free parameters: the coefficients, or alpha and then gamma. */
typedef struct {
    const fs_fitter *f;
    size_t free, n;
    fs_point whole;
} search;

static void expand(const search *s, const fs_real *free, fs_real *theta) {
    const fs_regression *model = s->f->model;
    const size_t slopes = s->f->slopes;
    for (size_t i = 0; i < slopes; i++) {
        theta[i] = fs_splat(model->origin[i]);
        for (size_t j = 0; j < s->free; j++)
            theta[i] += model->basis[j * slopes + i] * free[j];
    }
    memcpy(theta + slopes, free + s->free, (s->n - s->free) * sizeof *free);
}

/* Projects a vector whose items are `step` apart. The origin is orthogonal to the basis. */
static void project(const search *s, const fs_real *whole, size_t step, fs_real *free) {
    const size_t slopes = s->f->slopes;
    for (size_t j = 0; j < s->free; j++) {
        fs_real sum = {0};
        for (size_t i = 0; i < slopes; i++)
            sum += s->f->model->basis[j * slopes + i] * whole[i * step];
        free[j] = sum;
    }
    for (size_t j = s->free; j < s->n; j++)
        free[j] = whole[(slopes + j - s->free) * step];
}

static fs_real restricted_objective(const search *s, const fs_real *free, fs_real *score,
                                    fs_real *information) {
    const size_t n = s->f->n;
    const fs_point *w = &s->whole;
    expand(s, free, w->theta);
    const fs_real value =
        FS_NAME(fs_evaluate)(s->f, w->theta, FS_OBSERVED, true, w->score, w->information);
    project(s, w->score, 1, score);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++)
            w->information[j * n + i] = w->information[i * n + j];
    for (size_t i = 0; i < n; i++) {
        project(s, w->information + i * n, 1, w->score);
        memcpy(w->information + i * n, w->score, s->n * sizeof *score);
    }
    for (size_t j = 0; j < s->n; j++)
        project(s, w->information + j, n, information + j * s->n);
    return value;
}

static fs_real objective(void *context, fs_mask wanted, const fs_real *free, fs_real *score,
                         fs_real *information) {
    const search *s = context;
    (void)wanted;
    return s->f->model->basis
               ? restricted_objective(s, free, score, information)
               : FS_NAME(fs_evaluate)(s->f, free, FS_OBSERVED, true, score, information);
}

static fs_real step_limit(void *context, const fs_real *free, const fs_real *step) {
    const search *s = context;
    return fs_share_of_step(s->n, s->free, free, step);
}

/* Whether the valid region has edges that finite coefficients can reach. */
static bool is_bounded(const fs_fitter *f) {
    return fs_link_can_cross(f->model->link, f->model->categories) ||
           (f->n > f->slopes && f->model->identity_scale);
}

/* One run of Newton's method from f->at. Returns FS_OK, FS_NON_FINITE, FS_BOUNDARY or
 * FS_NOT_CONVERGED, and sets `unsettled` where the objective has converged but the coefficients
 * still move.
 */
static fs_int climb(fs_fitter *f, fs_mask lanes, double tolerance, int budget, fs_mask *unsettled) {
    const fs_regression *model = f->model;
    const size_t whole = f->n, free = model->basis ? model->free : f->slopes;
    const size_t n = free + whole - f->slopes;
    fs_real *const *vector = f->vector;
    fs_newton_state state = {
        .theta = vector[0], .score = vector[1], .step = vector[2], .information = f->matrix[0]};
    search s = {f, free, n, {.theta = vector[3], .score = vector[4], .information = f->matrix[1]}};
    const fs_newton_problem problem = {
        .n = n, .objective = objective, .model = &s, .tolerance = tolerance, .budget = budget};
    if (model->basis)
        project(&s, f->at.theta, 1, state.theta);
    else
        memcpy(state.theta, f->at.theta, n * sizeof *state.theta);
    FS_NAME(fs_newton_within)(&problem, step_limit, lanes, &state, &f->newton);

    f->at.value = fs_select(lanes, state.value, f->at.value);
    if (model->basis) {
        expand(&s, state.theta, s.whole.theta);
        fs_keep(whole, lanes, s.whole.theta, f->at.theta);
    } else
        fs_keep(n, lanes, state.theta, f->at.theta);

    fs_real gain = {0}, step = {0}, size = {0}, count = {0};
    for (size_t j = 0; j < n; j++)
        gain += state.step[j] * state.score[j];
    for (size_t j = 0; j < free; j++) {
        step = fs_max(step, fs_abs(state.step[j]));
        size = fs_max(size, fs_abs(state.theta[j]));
    }
    for (size_t g = 0; g < model->patterns; g++)
        count += f->patterns[g].totals[model->categories];
    *unsettled = lanes & ((step > 1e-4 * (1.0 + size)) | (state.status == FS_SINGULAR));
    /* With huge counts, rounding in the objective can hide the last gains from the line search, and
     * the ridge of a singular information slows the steps long before they gain nothing. */
    const fs_real noise = fs_select(state.status == FS_SINGULAR, fs_splat(1e-10), fs_splat(1e-15));
    const fs_mask flat = fs_abs(gain) < 1e-7 + noise * count;
    fs_int status = fs_select_int(flat, fs_code(FS_OK), fs_code(FS_NOT_CONVERGED));
    if (is_bounded(f))
        status = fs_select_int(state.status == FS_BOUNDARY, state.status, status);
    return fs_select_int(state.status == FS_NON_FINITE, state.status, status);
}

/* Most fits need no line search, and so no logarithms until the end. This takes plain Newton steps
 * for as long as they converge fast. Returns the lanes that it finished, and moves no others. */
static fs_mask try_plain_steps(fs_fitter *f, fs_mask active) {
    const size_t n = f->n;
    fs_real *theta = f->vector[0], *step = f->at.score, *matrix = f->at.information;
    fs_real ceiling = fs_splat(FS_INFINITY), previous = {0};
    fs_mask finished = {0};
    memcpy(theta, f->at.theta, n * sizeof *theta);
    for (int used = 0; used < PLAIN_STEPS && fs_any(active); used++) {
        active &= fs_is_finite(FS_NAME(fs_evaluate)(f, theta, FS_OBSERVED, false, step, matrix));
        active &= ~fs_factor_banded(n, f->banded, matrix);
        const fs_real decrement = fs_solve_banded(n, f->banded, matrix, step);
        const fs_real share = fs_share_of_step(n, f->slopes, theta, step);
        active &= decrement < ceiling;
        fs_mask last = active & (decrement < FS_LEAST_DECREMENT);
        /* Binomial regression keeps the steps, and so the digits, of its revision. */
        if (f->model->categories > 2)
            last |= active & fs_foresees_end(decrement, previous);
        previous = decrement;
        for (size_t j = 0; j < n; j++) {
            theta[j] = fs_select(active, theta[j] + share * step[j], theta[j]);
            last &= fs_abs(step[j]) < 1e-4;
        }
        finished |= last;
        active &= ~last;
        /* Where an estimate runs off to infinity, the decrement falls only by a factor of e. */
        if (used >= 2)
            ceiling = 0.2 * decrement;
    }
    if (!fs_any(finished))
        return finished;
    const bool costly = f->needed == FS_EXPECTED && f->estimator == FS_DIRICHLET;
    const fs_covariance kind =
        costly || f->estimator != f->model->estimator ? FS_OBSERVED : f->needed;
    const fs_real value = FS_NAME(fs_evaluate)(f, theta, kind, f->needs_value, step, matrix);
    finished &= fs_is_finite(value);
    f->at.value = fs_select(finished, value, f->at.value);
    fs_keep(n, finished, theta, f->at.theta);
    f->knows_information = kind == f->needed && fs_all(finished);
    return finished;
}

/* Climbs in some lanes, and updates their statuses. */
static void climb_on(fs_fitter *f, fs_mask lanes, int budget, fs_int *status, fs_mask *unsettled) {
    fs_mask flags;
    *status = fs_select_int(lanes, climb(f, lanes, FS_LEAST_DECREMENT, budget, &flags), *status);
    *unsettled = fs_select_int(lanes, flags, *unsettled);
}

/* How far the origin lies along the column of coefficient i, summed over the predictors. */
static double column_of_origin(const fs_regression *model, size_t i) {
    const size_t r = model->categories - 1;
    if (model->parallel && i >= r)
        return model->origin[i];
    double sum = 0;
    for (size_t k = 0; k < r; k++)
        sum += model->origin[i / r * r + k];
    return sum;
}

/* The pooled shares. The nearest point at which one coefficient has its held value may have curves
 * that cross, so all predictors move there together. */
static void start_pooled(fs_fitter *f, fs_real *theta) {
    const fs_regression *model = f->model;
    FS_NAME(fs_pooled_start)(f, theta);
    if (!model->basis || model->free + 1 != f->slopes ||
        !fs_link_can_cross(model->link, model->categories))
        return;
    fs_real gap = {0};
    double pace = 0;
    for (size_t i = 0; i < f->slopes; i++) {
        gap += model->origin[i] * (model->origin[i] - theta[i]);
        pace += model->origin[i] * column_of_origin(model, i);
    }
    for (size_t i = 0; pace > 0 && i < f->slopes; i++)
        theta[i] += gap * (column_of_origin(model, i) / pace);
}

/* The pooled shares with a moderate phi: a point well inside the valid region. */
static void start_afresh(fs_fitter *f, fs_mask lanes) {
    const fs_regression *model = f->model;
    start_pooled(f, f->vector[0]);
    for (size_t j = f->slopes; j < f->n; j++)
        f->vector[0][j] = fs_splat((model->identity_scale ? 0.1 : -2.0) *
                                   model->constant[model->columns + j - f->slopes]);
    fs_keep(f->n, lanes, f->vector[0], f->at.theta);
}

/* Halved steps can jam against an edge of the valid region far from the maximum. Those lanes start
 * again, and follow the maxima of a fading logarithmic barrier. If plain steps from the last of
 * these still leave the region, or stall, the maximum is on its edge. */
fs_int FS_NAME(fs_maximise)(fs_fitter *f, fs_mask lanes, fs_mask *unsettled) {
    fs_int status = fs_code(FS_OK);
    *unsettled = (fs_mask){0};
    if (!f->model->basis)
        lanes &= ~try_plain_steps(f, lanes);
    if (fs_any(lanes))
        climb_on(f, lanes, SHORT_BUDGET, &status, unsettled);
    if (!fs_any(lanes & (status != FS_OK)))
        return status;
    fs_mask again = lanes & (status == FS_NOT_CONVERGED), flags;
    if (fs_any(again))
        climb_on(f, again, BUDGET, &status, unsettled);
    again = lanes & (status != FS_OK) & (status != FS_BOUNDARY);
    if (fs_any(again)) {
        start_afresh(f, again);
        climb_on(f, again, BUDGET, &status, unsettled);
    }
    again = lanes & (status != FS_OK) & (status != FS_NON_FINITE) & fs_everywhere(is_bounded(f));
    if (fs_any(again)) {
        start_afresh(f, again);
        fs_int followed = status;
        for (f->barrier = 0.1; f->barrier > 5e-8; f->barrier *= 0.1)
            followed = climb(f, again, 1e-3 * f->barrier, BUDGET, &flags);
        f->barrier = 0;
        climb_on(f, again, SHORT_BUDGET, &status, unsettled);
        again &= (status == FS_NOT_CONVERGED) & (followed != FS_NOT_CONVERGED);
        status = fs_select_int(again, fs_code(FS_BOUNDARY), status);
    }
    return status;
}

/* Whether some empty cell is fitted as empty, and whether some pattern has no counts at all. */
static void find_empty_cells(const fs_fitter *f, fs_mask *vanishing, fs_mask *unseen) {
    const size_t K = f->model->categories;
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_real *totals = f->patterns[g].totals, *p = FS_NAME(fs_fitted)(f, g).p;
        *unseen |= totals[K] == 0.0;
        for (size_t k = 0; k < K; k++)
            *vanishing |= (totals[K] > 0.0) & (totals[k] == 0.0) & (p[k] < 1e-6);
    }
}

fs_int FS_NAME(fs_fit_multinomial)(fs_fitter *f, fs_mask lanes) {
    if (f->model->patterns == 1 || f->model->basis || f->proportional)
        start_pooled(f, f->at.theta);
    else
        FS_NAME(fs_weighted_start)(f, f->at.theta);
    fs_mask unsettled;
    fs_int status = FS_NAME(fs_maximise)(f, lanes, &unsettled);
    unsettled &= status == FS_OK;
    if (fs_any(unsettled)) {
        /* A finite maximum settles within a few more steps, however flat it is. Under separation
         * the steps keep their length. */
        fs_mask vanishing = {0}, unseen = {0};
        climb(f, unsettled, 1e-4 * FS_LEAST_DECREMENT, 30, &unsettled);
        find_empty_cells(f, &vanishing, &unseen);
        status = fs_select_int(unsettled & unseen, fs_code(FS_COLLINEAR), status);
        status = fs_select_int(unsettled & vanishing, fs_code(FS_SEPARATION), status);
    }
    if (fs_link_can_cross(f->model->link, f->model->categories))
        status = fs_select_int((status == FS_BOUNDARY) | (status == FS_NON_FINITE),
                               fs_code(FS_CROSSING), status);
    return status;
}
