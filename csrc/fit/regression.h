/* A regression in each lane, with a design of its own. For *_lanes.c files.
 *
 * A family gives a concave log-likelihood. Since the design differs by lane, so does all that can
 * go wrong with it: which coefficients others stand in for, and which run off to infinity. Such a
 * fit still reaches the supremum of its likelihood, and its other coefficients are sound. */
#ifndef FS_FIT_REGRESSION_H
#define FS_FIT_REGRESSION_H

#include "newton.h"

typedef struct {
    /* The last `reported` of the n parameters get a covariance and a status. */
    size_t n, reported;
    /* It must fill every lane. Its first call is at the start. */
    fs_objective objective;
    void *model;
    /* [n] The lanes in which a parameter is no part of the model. */
    const fs_mask *absent;
    /* [n] The most that one unit of a parameter adds to any subject's linear predictor. */
    const fs_real *reach;
    /* [n] The parameters that keep their starting values. */
    const bool *held;
} fs_regression;

typedef struct {
    /* IN the start, at which every subject has some weight; OUT the estimates. [n] */
    fs_real *theta;
    /* OUT the score there, of held parameters too. [n] */
    fs_real *score;
    /* OUT [reported reported] The inverse of the observed information. */
    fs_real *covariance;
    /* OUT [reported] FS_OK, FS_COLLINEAR or FS_SEPARATION; or the fit's failure. */
    fs_int *term_status;
    /* OUT the log-likelihood, and the score statistic for freeing all held parameters. */
    fs_real value, score_statistic;
    /* OUT FS_OK; FS_SEPARATION if `value` is a supremum; FS_NON_FINITE or FS_NOT_CONVERGED. */
    fs_int status;
} fs_regression_fit;

typedef struct {
    fs_newton_work newton;
    fs_real *score, *information, *step, *whole, *at_start, *factor, *column, *variance;
    fs_mask *fixed, *lost;
} fs_regression_work;

static inline fs_regression_work fs_regression_lay_out(size_t n, size_t reported,
                                                       fs_regression_fit *fit, fs_arena *arena) {
    fs_regression_work work;
    work.newton = fs_newton_lay_out(n, arena);
    work.score = FS_TAKE(arena, fs_real, n);
    work.information = FS_TAKE(arena, fs_real, n * n);
    work.step = FS_TAKE(arena, fs_real, n);
    work.whole = FS_TAKE(arena, fs_real, n * n);
    work.at_start = FS_TAKE(arena, fs_real, n * n);
    work.factor = FS_TAKE(arena, fs_real, n * n);
    work.column = FS_TAKE(arena, fs_real, n);
    work.variance = FS_TAKE(arena, fs_real, reported);
    work.fixed = FS_TAKE(arena, fs_mask, n);
    work.lost = FS_TAKE(arena, fs_mask, reported);
    fit->theta = FS_TAKE(arena, fs_real, n);
    fit->score = FS_TAKE(arena, fs_real, n);
    fit->covariance = FS_TAKE(arena, fs_real, reported * reported);
    fit->term_status = FS_TAKE(arena, fs_int, reported);
    return work;
}

void FS_NAME(fs_regress)(const fs_regression *problem, fs_mask wanted, fs_regression_fit *fit,
                         const fs_regression_work *work);

#endif
