/* Simulated trials with survival times. */
#ifndef FS_RANDOM_TRIALS_H
#define FS_RANDOM_TRIALS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/dispatch.h"

/* ((t / scale)^shape - 1) / shape is normal with mean mu and standard deviation sigma, truncated to
 * the range that it can take. */
typedef struct {
    double shape, mu, sigma, scale;
} fs_power_normal;

/* Replaces each of n cumulative hazards by the time at which the law reaches it. */
FS_DECLARE(void, fs_power_normal_times, (const fs_power_normal *law, size_t n, double *values));
#define fs_power_normal_times(path, ...) FS_CALL(fs_power_normal_times, path, __VA_ARGS__)

/* A trial to simulate. Subjects are numbered arm by arm. */
typedef struct {
    size_t n, arms, pieces, covariates, rows;
    /* [arms + 1] The first subject of each arm, then n. */
    const int64_t *first;
    /* [n] What the stratum adds to each subject's linear predictor; or NULL. */
    const double *offset;
    /* [covariates] The coefficients; and the chance of a 1, or a negative number for a standard
     * normal covariate. If there are `rows`, each subject takes one of table[rows covariates]. */
    const double *effect, *chance, *table;
    /* In continuous time the hazard is rate[arms pieces] for length[pieces], on the scale of
     * t^shape; or if `law` is not NULL, on that of its cumulative hazard. In discrete time `rate`
     * holds the odds of an event in each period. */
    const double *rate, *length;
    double shape;
    const fs_power_normal *law;
    bool discrete;
    /* Censoring is at the least of an exponential time with rate dropout[arms], the time from entry
     * to accrual + follow_up if accrual > 0, and the horizon. */
    const double *dropout;
    double accrual, follow_up, horizon;
    /* Entry is uniform unless there are `periods`. Each has three numbers: the share who enter
     * before it, the inverse of its density, and its length. */
    size_t periods;
    const double *accrual_table;
    /* Times are rounded up to a multiple of this, if it is positive. */
    double width;
} fs_trial;

/* [count n] each, and x[count covariates n]. `entry` is filled if accrual > 0; and `unrounded`, the
 * times before rounding, if there is a width and it is not NULL. */
typedef struct {
    double *time, *x, *entry, *unrounded;
    uint8_t *status;
} fs_trials;

/* Fills range[2] with the least and the largest of the times. */
FS_DECLARE(void, fs_draw_trials,
           (const fs_trial *trial, uint64_t key, uint64_t first, size_t count, const fs_trials *out,
            double *range));
#define fs_draw_trials(path, ...) FS_CALL(fs_draw_trials, path, __VA_ARGS__)

#endif
