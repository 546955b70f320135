#include "newton.h"

#include "base/status.h"
#include "linalg.h"

/* After this many halvings a step is below rounding beside the point that it leaves. */
#define SMALLEST_FRACTION 0x1p-40
/* A sum of many logarithms can fall by this share of itself through rounding alone. */
#define ROUNDING 1e-13

/* Factors the information, with Marquardt's ridge in the lanes that need one; returns those. */
static fs_mask factor_with_ridge(size_t n, fs_mask lanes, const fs_real *information,
                                 fs_real *factor) {
    fs_real ridge = {0};
    for (int attempt = 0;; attempt++) {
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j <= i; j++)
                factor[i * n + j] = information[i * n + j];
            if (attempt > 0)
                factor[i * n + i] = fs_select(
                    ridge > 0.0, (1.0 + ridge) * fs_abs(factor[i * n + i]), factor[i * n + i]);
        }
        fs_mask failed = fs_factor(n, factor) & lanes;
        if (!fs_any(failed) || attempt == 12)
            return ridge > 0.0;
        ridge = fs_select(failed, fs_max(10.0 * ridge, fs_splat(1e-8)), ridge);
    }
}

void FS_NAME(fs_newton)(const fs_newton_problem *problem, fs_mask wanted, fs_newton_state *state,
                        const fs_newton_work *work) {
    FS_NAME(fs_newton_within)(problem, NULL, wanted, state, work);
}

void FS_NAME(fs_newton_within)(const fs_newton_problem *problem, fs_step_limit limit,
                               fs_mask wanted, fs_newton_state *state, const fs_newton_work *work) {
    const size_t n = problem->n;
    fs_real *trial = work->trial, *score = work->score, *step = work->step;
    fs_real *information = work->information, *factor = work->factor;
    fs_real fraction = fs_splat(1), first = fraction;
    fs_mask last = {0}, singular = {0}, outside = {0}, converged = {0};

    state->value =
        problem->objective(problem->model, wanted, state->theta, state->score, state->information);
    memset(state->step, 0, n * sizeof *step);
    const fs_mask valid_start = fs_is_finite(state->value);
    fs_mask active = wanted & valid_start, moved = active;

    for (int used = 1; used < problem->budget && fs_any(active); used++) {
        if (fs_any(moved)) {
            fs_mask ridged = factor_with_ridge(n, moved, state->information, factor);
            memcpy(step, state->score, n * sizeof *step);
            fs_real decrement = fs_solve(n, factor, step);
            fs_keep(n, moved, step, state->step);
            if (limit)
                first = fs_select(moved, limit(problem->model, state->theta, step), first);
            fraction = fs_select(moved, first, fraction);
            singular = fs_select_int(moved, ridged, singular);
            last = fs_select_int(moved, decrement < problem->tolerance, last);
        }
        for (size_t i = 0; i < n; i++)
            trial[i] =
                fs_select(active, state->theta[i] + fraction * state->step[i], state->theta[i]);
        fs_real value = problem->objective(problem->model, active, trial, score, information);
        fs_mask valid = fs_is_finite(value);
        outside = fs_select_int(moved, ~valid, outside);
        fs_real floor = state->value - ROUNDING * (1.0 + fs_abs(state->value));
        moved = active & valid & (last | (value >= floor));
        state->value = fs_select(moved, value, state->value);
        fs_keep(n, moved, trial, state->theta);
        fs_keep(n, moved, score, state->score);
        for (size_t i = 0; i < n; i++)
            fs_keep(i + 1, moved, information + i * n, state->information + i * n);
        converged |= moved & last;
        fraction *= 0.5;
        active &= ~converged & (moved | (fraction > SMALLEST_FRACTION * first));
        moved &= active;
    }

    fs_int status = fs_select_int(converged, fs_code(FS_OK), fs_code(FS_NOT_CONVERGED));
    status = fs_select_int(singular, fs_code(FS_SINGULAR), status);
    status = fs_select_int(outside, fs_code(FS_BOUNDARY), status);
    state->status = fs_select_int(valid_start, status, fs_code(FS_NON_FINITE));
}
