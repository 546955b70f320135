#include "base/status.h"
#include "fit/linalg.h"
#include "fit/newton.h"
#include "likelihood.h"
#include "load.h"

#define TOLERANCE 1e-10
#define BUDGET 100
/* The share of a log-likelihood that rounding can change. */
#define ROUNDING 1e-13
/* A predictor that the last step moves by this much is running off to infinity. */
#define RUNAWAY 0.01
/* The longest step, as the root mean square of the changes to the predictors and to sd. */
#define LONGEST_STEP 2.0
/* Of a parameter, in the central differences of the score. */
#define DIFFERENCE 1e-4

typedef struct {
    /* First, so that this can stand for it. */
    fs_mixed_data data;
    fs_newton_state plain, mixed, again;
    fs_newton_work newton;
    /* [n], [n], [n] and [n n], for differences; the last also takes the inverse. */
    fs_real *point, *ahead, *behind, *spare;
} fitter;

static fs_newton_state lay_out_state(size_t n, fs_arena *work) {
    fs_newton_state state = {0};
    state.theta = FS_TAKE(work, fs_real, n);
    state.score = FS_TAKE(work, fs_real, n);
    state.step = FS_TAKE(work, fs_real, n);
    state.information = FS_TAKE(work, fs_real, n * n);
    return state;
}

static fitter lay_out(const fs_mixed_model *model, const fs_unit_counts *counts, fs_arena *work) {
    const size_t K = counts->categories, n = model->coefficients + 1;
    fitter f = {.data = {.model = model, .rule = &model->rule, .K = K}};
    fs_unit_work *unit = &f.data.unit;
    fs_real **by_category[] = {&f.data.predictor, &f.data.score,  &unit->row,
                               &unit->drift,      &unit->stretch, &unit->mean,
                               &unit->moved,      &unit->pull,    &unit->total};
    for (size_t k = 0; k < sizeof by_category / sizeof *by_category; k++)
        *by_category[k] = FS_TAKE(work, fs_real, K);
    unit->link = fs_local_lay_out(K, true, work);
    f.data.y = FS_TAKE(work, fs_real, counts->units * K);
    f.data.totals = FS_TAKE(work, fs_real, model->patterns * K);
    f.data.information = FS_TAKE(work, fs_real, K * K);
    f.data.moments = FS_TAKE(work, fs_real, K * K);
    f.data.half = FS_TAKE(work, fs_real, n);
    f.plain = lay_out_state(n, work);
    f.mixed = lay_out_state(n, work);
    f.again = lay_out_state(n, work);
    f.newton = fs_newton_lay_out(n, work);
    f.point = FS_TAKE(work, fs_real, n);
    f.ahead = FS_TAKE(work, fs_real, n);
    f.behind = FS_TAKE(work, fs_real, n);
    f.spare = FS_TAKE(work, fs_real, n * n);
    return f;
}

/* Reads the counts, and leaves the pooled ones in the link's p. Returns what they rule out.
 *
 * As sd grows, a unit that lies on both sides of a cut becomes impossible; if there is none, the
 * likelihood rises for ever. Under the baseline link the only cut is after the first category. */
static fs_int load(const fs_mixed_data *d, const fs_unit_counts *counts, size_t first) {
    const fs_mixed_model *model = d->model;
    const size_t K = d->K, cuts = model->link == FS_BASELINE_LOGIT ? 1 : K - 1;
    fs_real *pooled = d->unit.link.p;
    fs_mask has_pair = {0}, has_split = {0}, lacks_category = {0};
    memset(pooled, 0, K * sizeof *pooled);
    memset(d->totals, 0, model->patterns * K * sizeof *pooled);
    for (size_t g = 0; g < model->patterns; g++)
        for (int64_t i = model->start[g]; i < model->start[g + 1]; i++) {
            fs_real *y = d->y + (size_t)i * K, above = {0};
            for (size_t k = K; k-- > 0;) {
                y[k] = fs_load_count(counts, first, (size_t)model->order[i], k);
                if (k < cuts)
                    has_split |= (y[k] > 0.0) & (above > 0.0);
                above += y[k];
                d->totals[g * K + k] += y[k];
                pooled[k] += y[k];
            }
            has_pair |= above > 1.0;
        }
    for (size_t k = 0; k < K; k++)
        lacks_category |= pooled[k] == 0.0;
    const fs_int status = fs_select_int(has_pair, ~has_split & fs_code(FS_INFINITE_ESTIMATE),
                                        fs_code(FS_UNIDENTIFIED));
    return fs_select_int(lacks_category, fs_code(FS_EMPTY_CATEGORY), status);
}

static void start(const fitter *f) {
    const fs_mixed_model *model = f->data.model;
    const size_t r = f->data.K - 1, P = model->coefficients, rows = model->patterns * r;
    fs_forward_link(model->link, f->data.K, f->data.unit.link.p, f->data.predictor);
    for (size_t j = 0; j < P; j++) {
        fs_real sum = {0};
        for (size_t row = 0; row < rows; row++)
            sum += model->design[row * P + j] * f->data.predictor[row % r];
        f->plain.theta[j] = model->guess[j] + sum / (double)rows;
    }
}

static fs_real differenced_likelihood(void *data, fs_mask wanted, const fs_real *theta,
                                      fs_real *score, fs_real *information) {
    const fitter *f = data;
    const size_t n = f->data.model->coefficients + 1;
    memcpy(f->point, theta, n * sizeof *theta);
    for (size_t j = 0; j < n; j++) {
        f->point[j] = theta[j] + DIFFERENCE;
        FS_NAME(fs_mixed_likelihood)(data, wanted, f->point, f->ahead, f->spare);
        f->point[j] = theta[j] - DIFFERENCE;
        FS_NAME(fs_mixed_likelihood)(data, wanted, f->point, f->behind, f->spare);
        f->point[j] = theta[j];
        for (size_t i = j; i < n; i++)
            information[i * n + j] = (f->behind[i] - f->ahead[i]) * (0.5 / DIFFERENCE);
    }
    return FS_NAME(fs_mixed_likelihood)(data, wanted, theta, score, f->spare);
}

static fs_real limit_step(void *data, const fs_real *theta, const fs_real *step) {
    const fs_mixed_data *d = data;
    fs_real square = {0};
    (void)theta;
    for (size_t j = 0; j <= d->model->coefficients; j++)
        square += step[j] * step[j];
    return fs_min(LONGEST_STEP / fs_sqrt(square), fs_splat(1));
}

static fs_mask has_likelihood(fs_int status) {
    return (status == FS_OK) | (status == FS_SEPARATION) | (status == FS_SINGULAR);
}

/* Newton's status in this model's terms. It calls a fit singular even if that has not converged. */
static fs_int judged(const fs_mixed_data *d, size_t n, const fs_newton_state *state) {
    const fs_mixed_model *model = d->model;
    const size_t P = model->coefficients;
    fs_real longest = {0}, decrement = {0};
    for (size_t row = 0; row < model->patterns * (d->K - 1); row++) {
        const double *x = model->design + row * P;
        longest = fs_max(fs_abs(fs_combine(P, x, (double *)state->step, FS_LANES)), longest);
    }
    for (size_t j = 0; j < n; j++)
        decrement += state->score[j] * state->step[j];
    const fs_mask ended = (state->status == FS_OK) |
                          ((state->status == FS_SINGULAR) & (fs_abs(decrement) < 1e3 * TOLERANCE));
    const fs_mask invalid = (state->status == FS_BOUNDARY) | (state->status == FS_NON_FINITE);
    const fs_mask crossing = invalid & fs_code(fs_link_can_cross(model->link, d->K) ? -1 : 0);
    return fs_select_int(ended,
                         fs_select_int(longest > RUNAWAY, fs_code(FS_SEPARATION), state->status),
                         fs_select_int(crossing, fs_code(FS_CROSSING), fs_code(FS_NOT_CONVERGED)));
}

static fs_int fit_plain(fitter *f, fs_mask wanted) {
    const size_t P = f->data.model->coefficients;
    const fs_newton_problem problem = {P, FS_NAME(fs_plain_likelihood), f, TOLERANCE, BUDGET};
    start(f);
    FS_NAME(fs_newton)(&problem, wanted, &f->plain, &f->newton);
    /* The design has full rank, so information is lost only in a direction that has run off. */
    const fs_int status = judged(&f->data, P, &f->plain);
    return fs_select_int(status == FS_SINGULAR, fs_code(FS_SEPARATION), status);
}

/* From the plain fit. */
static fs_int climb(fitter *f, bool differenced, fs_mask wanted, fs_newton_state *state) {
    const size_t P = f->data.model->coefficients;
    const fs_objective objective =
        differenced ? differenced_likelihood : FS_NAME(fs_mixed_likelihood);
    const fs_newton_problem problem = {P + 1, objective, f, TOLERANCE, BUDGET};
    memcpy(state->theta, f->plain.theta, P * sizeof(fs_real));
    state->theta[P] = FS_NAME(fs_rough_sd)(&f->data, f->plain.theta);
    FS_NAME(fs_newton_within)(&problem, limit_step, wanted, state, &f->newton);
    return judged(&f->data, P + 1, state);
}

/* The likelihood can have a maximum at sd = 0 and a higher one beyond, so this runs even where the
 * likelihood falls at first. Where the rule is too rough for the formula of the information,
 * differences take its place. */
static fs_int fit_mixed(fitter *f, fs_mask wanted) {
    const size_t n = f->data.model->coefficients + 1;
    const fs_int status = climb(f, f->data.model->differenced, wanted, &f->mixed);
    const fs_mask stalled = wanted & (status == FS_NOT_CONVERGED);
    if (f->data.model->differenced || !fs_any(stalled))
        return status;
    const fs_int second = climb(f, true, stalled, &f->again);
    fs_keep(1, stalled, &f->again.value, &f->mixed.value);
    fs_keep(n, stalled, f->again.score, f->mixed.score);
    fs_keep(n, stalled, f->again.theta, f->mixed.theta);
    fs_keep(n * n, stalled, f->again.information, f->mixed.information);
    return fs_select_int(stalled, second, status);
}

static fs_real rule_error(fitter *f, fs_mask wanted) {
    const size_t n = f->data.model->coefficients + 1;
    const fs_newton_state *fit = &f->mixed;
    fs_mixed_data finer = f->data;
    finer.rule = &finer.model->finer;
    const fs_real value =
        FS_NAME(fs_mixed_likelihood)(&finer, wanted, fit->theta, f->ahead, f->spare);
    for (size_t j = 0; j < n; j++)
        f->ahead[j] -= fit->score[j];
    fs_factor(n, f->spare);
    const fs_real gap = fs_abs(value - fit->value) - ROUNDING * fs_abs(value);
    return fs_select(wanted, fs_max(gap, fs_sqrt(fs_forward(n, f->spare, f->ahead))),
                     fs_splat(FS_NAN));
}

/* Puts the plain fit in the lanes `at_zero`, and makes sd positive in the others. */
static void settle(fitter *f, fs_mask at_zero) {
    const size_t P = f->data.model->coefficients, n = P + 1;
    fs_newton_state *fit = &f->mixed;
    const fs_real sign = fs_select(fit->theta[P] < 0.0, fs_splat(-1), fs_splat(1));
    fit->value = fs_select(at_zero, f->plain.value, fit->value);
    fs_keep(P, at_zero, f->plain.theta, fit->theta);
    fit->theta[P] = fs_only(~at_zero, sign * fit->theta[P]);
    for (size_t i = 0; i < P; i++) {
        fs_keep(i + 1, at_zero, f->plain.information + i * P, fit->information + i * n);
        fit->information[P * n + i] = fs_only(~at_zero, sign * fit->information[P * n + i]);
    }
    fit->information[n * n - 1] = fs_select(at_zero, fs_splat(1), fit->information[n * n - 1]);
}

static void store(const fitter *f, fs_int status, fs_mask at_zero, size_t replicates, size_t first,
                  const fs_mixed_fits *out) {
    const size_t n = f->data.model->coefficients + 1, left = replicates - first;
    const double *to_user = f->data.model->to_user;
    const fs_real nan = fs_splat(FS_NAN);
    const fs_mask found = has_likelihood(status);
    for (size_t k = 0; out->information && k < n * n; k++)
        fs_store_part(out->information + k * replicates + first, left,
                      fs_pick(k % n <= k / n, f->mixed.information[k], nan));
    const fs_mask singular = fs_factor(n, f->mixed.information);
    status = fs_select_int(singular & (status == FS_OK), fs_code(FS_SINGULAR), status);
    fs_invert(n, f->mixed.information, f->spare);
    for (size_t i = 0; i < n; i++) {
        const fs_real estimate = fs_combine(n, to_user + i * n, (double *)f->mixed.theta, FS_LANES);
        fs_store_part(out->estimate + i * replicates + first, left,
                      fs_select(found, estimate, nan));
        for (size_t j = 0; j < n; j++)
            f->point[j] = fs_combine(n, to_user + i * n, (double *)(f->spare + j * n), FS_LANES);
        const fs_mask known = (status == FS_OK) & ~(at_zero & fs_code(i + 1 == n ? -1 : 0));
        for (size_t j = 0; j <= i; j++) {
            const fs_real entry =
                fs_select(known, fs_combine(n, to_user + j * n, (double *)f->point, FS_LANES), nan);
            fs_store_part(out->covariance + (i * n + j) * replicates + first, left, entry);
            fs_store_part(out->covariance + (j * n + i) * replicates + first, left, entry);
        }
    }
    fs_store_part(out->log_likelihood + first, left, fs_select(found, f->mixed.value, nan));
    fs_store_part(out->plain_log_likelihood + first, left, fs_select(found, f->plain.value, nan));
    fs_store_bytes(out->status + first, left, status);
}

bool FS_NAME(fs_fit_logistic_normal)(const fs_mixed_model *model, const fs_unit_counts *counts,
                                     const fs_mixed_fits *out, fs_arena *work) {
    fitter f = lay_out(model, counts, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < counts->replicates; first += FS_LANES) {
        const fs_int refused = load(&f.data, counts, first);
        const fs_int plain = fs_select_int(refused == 0, fit_plain(&f, refused == 0), refused);
        const fs_int mixed = fit_mixed(&f, has_likelihood(plain));
        fs_store_part(out->rule_error + first, counts->replicates - first,
                      rule_error(&f, has_likelihood(mixed)));
        /* A gain below this is rounding, or what the last step toward sd = 0 has left. */
        const fs_real least_gain = 10 * TOLERANCE + ROUNDING * fs_abs(f.plain.value);
        const fs_mask at_zero =
            has_likelihood(mixed) & (f.mixed.value < f.plain.value + least_gain);
        settle(&f, at_zero);
        /* Estimates that run off to infinity do so at any sd. */
        const fs_mask keeps_plain =
            ~has_likelihood(plain) | at_zero | (has_likelihood(mixed) & (plain == FS_SEPARATION));
        store(&f, fs_select_int(keeps_plain, plain, mixed), at_zero, counts->replicates, first,
              out);
    }
    return true;
}
