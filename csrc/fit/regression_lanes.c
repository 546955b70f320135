#include "regression.h"

#include "base/status.h"
#include "linalg.h"

/* Newton's decrement is about squared by each step, so the step after one of NEAR nearly always
 * leaves less than SETTLED, which puts every estimate within 1e-5 of its standard error. A last
 * step is then added unseen. Lanes that run off to infinity gain only a factor of e in a step. */
#define NEAR 1e-4
#define SETTLED 1e-10
/* Where the information has lost a pivot, the likelihood cannot be followed so far. */
#define CLOSE_ENOUGH 1e-6
#define BUDGET 150
/* In one step no parameter moves a predictor further than this, or than the largest already has. */
#define STRIDE 8.0
/* A settled lane whose next step is this long, by the information at the start, has a direction
 * with a millionth of that information left. */
#define RUNAWAY 1e-4

typedef struct {
    const fs_regression *problem;
    const fs_regression_work *work;
    fs_regression_fit *fit;
    bool started;
} context;

/* Gives the parameters in the lanes of `out` the rows of an identity matrix. */
static void leave_out(size_t n, const fs_mask *out, fs_real *information) {
    for (size_t i = 0; i < n; i++) {
        if (!fs_any(out[i]))
            continue;
        for (size_t j = 0; j < n; j++) {
            fs_real *entry = information + (j < i ? i * n + j : j * n + i);
            *entry = fs_select(out[i], fs_splat(i == j), *entry);
        }
    }
}

/* Column j of the inverse of the matrix that work->factor holds. */
static const fs_real *inverse_column(size_t n, size_t j, const fs_regression_work *work) {
    for (size_t i = 0; i < n; i++)
        work->column[i] = fs_splat(i == j);
    fs_solve(n, work->factor, work->column);
    return work->column;
}

/* Flags in work->lost the reported parameters that have a part in a direction where `information`
 * is all but 0 beside `scale`: their variances depend on how much of `scale` is added to it.
 * Without a `scale`, that is its own diagonal. */
static void find_lost(const fs_regression *problem, const fs_real *information,
                      const fs_real *scale, const fs_regression_work *work) {
    const size_t n = problem->n, first = n - problem->reported;
    for (int pass = 0; pass < 2; pass++) {
        const double ridge = pass ? 1e-8 : 1e-6;
        for (size_t i = 0; i < n; i++) {
            for (size_t at = i * n; at <= i * n + i; at++)
                work->factor[at] = information[at];
            for (size_t at = i * n; scale && at <= i * n + i; at++)
                work->factor[at] += ridge * scale[at];
            if (!scale)
                work->factor[i * n + i] *= 1 + ridge;
        }
        fs_factor(n, work->factor);
        for (size_t j = 0; j < problem->reported; j++) {
            const fs_real variance = inverse_column(n, first + j, work)[first + j];
            if (pass)
                work->lost[j] = ~((variance > 0.0) & (variance < 2.0 * work->variance[j]));
            work->variance[j] = variance;
        }
    }
}

/* Gives the cause to each sound term that find_lost has flagged in these lanes. */
static void blame(const context *c, fs_mask lanes, int64_t cause) {
    fs_int *status = c->fit->term_status;
    for (size_t j = 0; j < c->problem->reported; j++)
        status[j] = fs_select_int(lanes & c->work->lost[j] & (status[j] == FS_OK), fs_code(cause),
                                  status[j]);
}

/* The information at the start has the rank of the design. Each parameter that those before it
 * stand in for is fixed. */
static void find_aliases(const context *c, fs_real *information) {
    const fs_regression_work *work = c->work;
    const size_t n = c->problem->n;
    memcpy(work->factor, information, n * n * sizeof *information);
    const fs_mask deficient = fs_factor(n, work->factor);
    for (size_t i = 0; i < n; i++)
        work->fixed[i] |= work->factor[i * n + i] == 0.0;
    if (fs_any(deficient)) {
        find_lost(c->problem, information, NULL, work);
        blame(c, deficient, FS_COLLINEAR);
        leave_out(n, work->fixed, information);
    }
    memcpy(work->at_start, information, n * n * sizeof *information);
}

/* The family's objective as a function of the free parameters. The whole score and information are
 * kept, and since a finished lane stays where it is, the last call leaves those of every fit. */
static fs_real restricted(void *pointer, fs_mask wanted, const fs_real *theta, fs_real *score,
                          fs_real *information) {
    context *c = pointer;
    const fs_regression_work *work = c->work;
    const size_t n = c->problem->n;
    const fs_real value =
        c->problem->objective(c->problem->model, wanted, theta, c->fit->score, work->whole);
    memcpy(information, work->whole, n * n * sizeof *information);
    leave_out(n, work->fixed, information);
    if (!c->started)
        find_aliases(c, information);
    c->started = true;
    for (size_t i = 0; i < n; i++)
        score[i] = fs_only(~work->fixed[i], c->fit->score[i]);
    return value;
}

/* Far from the maximum the information is tiny, and a full step absurdly long. */
static fs_real shortened(void *pointer, const fs_real *theta, const fs_real *step) {
    const fs_regression *problem = ((context *)pointer)->problem;
    fs_real allowed = fs_splat(STRIDE), length = {0};
    for (size_t i = 0; i < problem->n; i++) {
        allowed = fs_max(fs_abs(theta[i]) * problem->reach[i], allowed);
        length = fs_max(fs_abs(step[i]) * problem->reach[i], length);
    }
    return fs_min(allowed / length, fs_splat(1));
}

/* Fills work->factor and work->step, and returns the decrement. */
static fs_real next_step(size_t n, const fs_regression_work *work, fs_mask *singular) {
    memcpy(work->factor, work->information, n * n * sizeof *work->factor);
    memcpy(work->step, work->score, n * sizeof *work->step);
    *singular = fs_factor(n, work->factor);
    return fs_solve(n, work->factor, work->step);
}

static fs_real squared_length(size_t n, const fs_real *metric, const fs_real *v) {
    fs_real sum = {0};
    for (size_t i = 0; i < n; i++) {
        fs_real row = {0};
        for (size_t j = 0; j < i; j++)
            row += metric[i * n + j] * v[j];
        sum += v[i] * (2.0 * row + metric[i * n + i] * v[i]);
    }
    return sum;
}

static fs_real score_statistic(const context *c) {
    const fs_regression_work *work = c->work;
    const size_t n = c->problem->n;
    leave_out(n, c->problem->absent, work->whole);
    fs_factor(n, work->whole);
    for (size_t i = 0; i < n; i++)
        work->column[i] = fs_only(~c->problem->absent[i], c->fit->score[i]);
    return fs_forward(n, work->whole, work->column);
}

void FS_NAME(fs_regress)(const fs_regression *problem, fs_mask wanted, fs_regression_fit *fit,
                         const fs_regression_work *work) {
    const size_t n = problem->n, m = problem->reported;
    for (size_t i = 0; i < n; i++)
        work->fixed[i] = problem->absent[i] | fs_code(-(int64_t)problem->held[i]);
    memset(fit->term_status, 0, m * sizeof *fit->term_status);
    context c = {problem, work, fit, false};
    fs_newton_problem newton = {n, restricted, &c, NEAR, BUDGET};
    fs_newton_state state = {.theta = fit->theta,
                             .score = work->score,
                             .information = work->information,
                             .step = work->step};
    FS_NAME(fs_newton_within)(&newton, shortened, wanted, &state, &work->newton);

    fs_mask singular;
    fs_real decrement = next_step(n, work, &singular);
    const fs_mask unsettled = wanted & (decrement >= SETTLED);
    if (fs_any(unsettled)) {
        newton.tolerance = SETTLED;
        FS_NAME(fs_newton_within)(&newton, shortened, unsettled, &state, &work->newton);
        decrement = next_step(n, work, &singular);
    }
    const fs_mask runaway = singular | (squared_length(n, work->at_start, work->step) > RUNAWAY);
    for (size_t i = 0; i < n; i++)
        fit->theta[i] += fs_only(~runaway, work->step[i]);
    fit->value = state.value + 0.5 * decrement;
    for (size_t j = 0; j < m; j++)
        memcpy(fit->covariance + j * m, inverse_column(n, n - m + j, work) + (n - m),
               m * sizeof *fit->covariance);
    fit->score_statistic = score_statistic(&c);
    if (fs_any(runaway & wanted)) {
        find_lost(problem, work->information, work->at_start, work);
        blame(&c, runaway, FS_SEPARATION);
    }

    const fs_mask finite = fs_is_finite(fit->value),
                  failed = ~(finite & (decrement < CLOSE_ENOUGH));
    const fs_int cause = fs_select_int(finite, fs_code(FS_NOT_CONVERGED), fs_code(FS_NON_FINITE));
    fit->status = fs_select_int(failed, cause, runaway & FS_SEPARATION);
    for (size_t j = 0; j < m; j++)
        fit->term_status[j] = fs_select_int(failed, cause, fit->term_status[j]);
}
