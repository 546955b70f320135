/* One survival fit around the Newton steps: collinear columns before them, infinite estimates after
 * them, and the results in the caller's units. For *_lanes.c files. */
#ifndef FS_MAXIMISE_H
#define FS_MAXIMISE_H

#include "common.h"
#include "fit/newton.h"

/* The last step is the one whose score' information^-1 score is below this. */
#define FS_SURVIVAL_TOLERANCE 1e-12
/* Over a step this short the quadratic expansion is exact but for a change in the information of
 * about 1e-9 of itself at most, so the likelihood is not evaluated again. */
#define FS_SHORT_STEP 4e-9

/* Fills `out` with the log-likelihood, the score and the packed information. A unit change in any
 * parameter should move the linear predictors by about one unit at most. */
typedef void (*fs_likelihood)(void *model, const double *theta, double *out);

typedef struct {
    size_t k;
    fs_likelihood likelihood;
    /* NULL, or something cheaper whose score and information are near those of `likelihood`. It
     * only chooses where the steps begin. */
    fs_likelihood approximation;
    void *model;
    /* IN [k] the start, what the parameters are multiplied by in the results, and which of them
     * stay at the start. */
    double *start, *scale;
    uint8_t *held;
    /* IN like a likelihood's `out`, or NULL for that at the start. Its information must be positive
     * semidefinite, and singular only where parameters cannot be told apart. */
    const double *reference;
    /* OUT the value at the last point that a step reached, which is left in `theta`. */
    double reached;
    /* Scratch. */
    double *theta, *latest, *at_start, *trial;
    uint8_t *fixed;
    fs_newton_state state;
    fs_newton_work newton;
    /* The reference information, and scratch for a vector [k] and two matrices [k k]. */
    fs_real *ridge, *vector, *matrix[2];
} fs_fitter;

void FS_NAME(fs_fitter_lay_out)(fs_fitter *fitter, size_t k, fs_arena *arena);

/* Fills one replicate of `out`. */
void FS_NAME(fs_survival_maximise)(fs_fitter *fitter, size_t events, const fs_survival_fits *out,
                                   size_t replicate);

/* Fills one replicate with NaN and a status. */
void FS_NAME(fs_no_fit)(size_t k, uint8_t status, const fs_survival_fits *out, size_t replicate);

/* Fills one replicate's value, score and information from a likelihood's `out`. */
void FS_NAME(fs_report_likelihood)(size_t k, const double *likelihood, const double *scale,
                                   const fs_survival_fits *out, size_t replicate);

/* Gives one replicate the results of weights that are `factor` times as large. Unless it was
 * `fitted`, it has only a value, a score and an information. */
void FS_NAME(fs_reweigh)(size_t k, double factor, bool fitted, const fs_survival_fits *out,
                         size_t replicate);

#endif
