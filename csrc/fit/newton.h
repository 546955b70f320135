/* Damped Newton maximisation of one problem in each lane. For *_lanes.c files.
 *
 * A lane's iterates depend on its own data alone: once it has finished it is frozen, and the
 * others go on. */
#ifndef FS_NEWTON_H
#define FS_NEWTON_H

#include "base/arena.h"
#include "base/lanes.h"

/* Returns the objective at theta[n], and fills score[n] and the lower triangle of
 * information[n n]. Only the `wanted` lanes are read afterwards. Outside the valid region the
 * objective is NaN or minus infinity. */
typedef fs_real (*fs_objective)(void *model, fs_mask wanted, const fs_real *theta, fs_real *score,
                                fs_real *information);

typedef struct {
    size_t n;
    fs_objective objective;
    void *model;
    /* A lane stops after the step for which score' information^-1 score is below this. */
    double tolerance;
    /* Evaluations of the objective that a lane may use, halved steps included. */
    int budget;
} fs_newton_problem;

typedef struct {
    /* IN the start; OUT the last accepted point. [n] */
    fs_real *theta;
    /* OUT at that point. [n] and [n n] */
    fs_real *score, *information;
    /* OUT the last full step. Where an estimate runs off to infinity it stays large. [n] */
    fs_real *step;
    /* OUT the objective at the end. */
    fs_real value;
    /* OUT FS_OK; FS_SINGULAR if the last information used was not positive definite; FS_BOUNDARY
     * if the last full step left the valid region; FS_NON_FINITE for an invalid start; or
     * FS_NOT_CONVERGED. */
    fs_int status;
} fs_newton_state;

/* Scratch for problems with up to n parameters. */
typedef struct {
    fs_real *trial, *score, *step, *information, *factor;
} fs_newton_work;

static inline fs_newton_work fs_newton_lay_out(size_t n, fs_arena *arena) {
    fs_newton_work work;
    work.trial = FS_TAKE(arena, fs_real, n);
    work.score = FS_TAKE(arena, fs_real, n);
    work.step = FS_TAKE(arena, fs_real, n);
    work.information = FS_TAKE(arena, fs_real, n * n);
    work.factor = FS_TAKE(arena, fs_real, n * n);
    return work;
}

/* Maximises in the `wanted` lanes. An information that is not positive definite has its diagonal
 * raised until it is, for the step alone. */
void FS_NAME(fs_newton)(const fs_newton_problem *problem, fs_mask wanted, fs_newton_state *state,
                        const fs_newton_work *work);

/* Returns the share of the full step from theta to try first, at most 1. */
typedef fs_real (*fs_step_limit)(void *model, const fs_real *theta, const fs_real *step);

/* The same, with each step shortened as `limit` says, unless it is NULL. */
void FS_NAME(fs_newton_within)(const fs_newton_problem *problem, fs_step_limit limit,
                               fs_mask wanted, fs_newton_state *state, const fs_newton_work *work);

#endif
