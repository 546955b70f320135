/* Regression for counts in K categories: the multinomial and Dirichlet-multinomial likelihoods, and
 * generalized estimating equations (Ochi 1998). Binomial regression is the case K = 2.
 *
 * There are r = K - 1 predictors. Their coefficients run column by column with the predictor
 * inside; in a parallel model only the first column has r, and each other column has one. The
 * coefficients of the dispersion follow them. */
#ifndef FS_REGRESSION_H
#define FS_REGRESSION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"
#include "fit/link_kind.h"

typedef enum { FS_MULTINOMIAL, FS_DIRICHLET, FS_GEE } fs_estimator;

/* The first three are kinds of information; the naive covariance of GEE is FS_EXPECTED. The
 * blockwise sandwich is Ochi's, which takes the equations for beta and gamma one at a time. */
typedef enum {
    FS_OBSERVED,
    FS_EXPECTED,
    FS_LINEARISED,
    FS_SANDWICH,
    FS_CORRECTED_SANDWICH,
    FS_BLOCKWISE_SANDWICH,
    FS_NO_COVARIANCE
} fs_covariance;

/* Where phi ended. A fit with phi at 0 is sound; the other two edges have FS_BOUNDARY. */
typedef enum { FS_INSIDE, FS_AT_ZERO, FS_AT_ONE, FS_AT_NEGATIVE_BOUND } fs_edge;

/* Units that share their covariates form a pattern. Pattern g has the units order[starts[g]] to
 * order[starts[g + 1] - 1]. */
typedef struct {
    size_t categories, patterns;
    const int64_t *order, *starts;
} fs_grouping;

typedef struct {
    fs_link link;
    fs_estimator estimator;
    /* phi is z'gamma itself on the identity scale, and has that logit otherwise. */
    bool parallel, identity_scale;
    size_t categories, columns, dispersion_columns, patterns;
    /* The distinct rows of covariates, after fs_orthogonalise. [patterns][columns] */
    const double *x, *z;
    /* NULL, or what is added to all the predictors of each pattern. [patterns] */
    const double *offset;
    /* As in fs_grouping. */
    const int64_t *order, *starts;
    /* The mean of each column of x, then of z: the coefficients that come nearest to a constant. */
    const double *constant;
    /* Whether z is one column of ones. */
    bool common_dispersion;
    /* Square matrices that take coefficients to the user's columns, and back. */
    const double *to_user, *from_user;
    /* NULL, or the restriction beta = origin + basis' alpha, with `free` orthonormal rows. A
     * restricted fit has no covariance. */
    const double *basis, *origin;
    size_t free;
} fs_regression;

/* counts[replicate][unit][category], with steps in items. If `weighted`, the items hold the bits of
 * doubles, whose positive ones should average 1 or more. Only fs_regression_fit takes those, and
 * only for the multinomial likelihood. */
typedef struct {
    const int64_t *counts;
    size_t replicates;
    ptrdiff_t replicate_step, unit_step, category_step;
    bool weighted;
} fs_count_block;

/* The rows of fs_fits.summary. The last four need `measure_fit`. Evaluating given multinomial
 * estimates fills the log-likelihood if `measure_fit` is set, and the score statistic if it is not.
 */
enum {
    FS_LOG_LIKELIHOOD,
    FS_SCORE_STATISTIC,
    FS_PEARSON,
    FS_UNADJUSTED_PEARSON,
    FS_DEVIANCE,
    FS_UNITS_SEEN,
    FS_SUMMARY_ROWS
};

/* Each array has one row of `stride` items for each quantity, with the replicates along it. */
typedef struct {
    fs_covariance covariance_kind;
    /* Without `likelihood`, that row is NaN. So is the deviance without `deviance`. */
    bool measure_fit, likelihood, deviance;
    /* Whether the estimates, statuses and edges come in, and the model is only evaluated there. */
    bool given;
    /* The covariance leaves out the coefficients before `first`, which begins a column. */
    size_t first, stride;
    double *estimate, *covariance, *summary;
    /* NULL, or room for the information in the orthogonal columns: its lower triangle. */
    double *information;
    uint8_t *status, *edge;
} fs_fits;

/* Makes the columns of x[columns][rows] orthogonal with a mean square of 1, in order. On return
 * new column j is the sum of forward[i][j] times old column i, and `back` is the inverse of
 * `forward`. A column that those before it span is zeroed, and gets 0 on both diagonals. */
void fs_orthogonalise(size_t rows, size_t columns, double *x, double *forward, double *back);

/* present[category][replicate] is 1 where some unit has a member of the category, and else 0. */
void fs_present_categories(const fs_count_block *data, size_t units, size_t categories,
                           uint8_t *present);

/* Copies the `count` chosen replicates to out[unit][left][stride], without the categories that they
 * lack. Each of them has `left` categories. */
void fs_without_absent(const fs_count_block *data, size_t units, const uint8_t *present,
                       const int64_t *chosen, size_t count, size_t left, size_t stride,
                       int64_t *out);

FS_DECLARE(bool, fs_regression_fit,
           (const fs_regression *model, const fs_count_block *data, const fs_fits *out,
            fs_arena *work));
#define fs_regression_fit(path, ...) FS_CALL(fs_regression_fit, path, __VA_ARGS__)

/* Wald statistics of contrast[rows][n], or NaN where its covariance is singular. */
FS_DECLARE(bool, fs_regression_wald,
           (size_t n, size_t rows, const double *contrast, size_t replicates, const fs_fits *fits,
            double *statistic, fs_arena *work));
#define fs_regression_wald(path, ...) FS_CALL(fs_regression_wald, path, __VA_ARGS__)

/* The functions below take one unit in each lane. Arrays are [quantity][units]. */

/* Probabilities from predictors. Where curves cross, a probability is negative. */
FS_DECLARE(bool, fs_unit_probabilities,
           (fs_link link, size_t categories, size_t units, const double *predictors,
            double *probabilities, fs_arena *work));
#define fs_unit_probabilities(path, ...) FS_CALL(fs_unit_probabilities, path, __VA_ARGS__)

/* The reverse, for every link but the probit. */
FS_DECLARE(bool, fs_unit_predictors,
           (fs_link link, size_t categories, size_t units, const double *probabilities,
            double *predictors, fs_arena *work));
#define fs_unit_predictors(path, ...) FS_CALL(fs_unit_predictors, path, __VA_ARGS__)

/* Each unit's kernel log-likelihood, score[K] and information[K K] in its predictors and then phi
 * itself. `score` and `information` may both be NULL. */
FS_DECLARE(bool, fs_unit_terms,
           (fs_link link, fs_estimator estimator, fs_covariance kind, size_t categories,
            size_t units, const double *counts, const double *predictors, const double *phi,
            double *value, double *score, double *information, fs_arena *work));
#define fs_unit_terms(path, ...) FS_CALL(fs_unit_terms, path, __VA_ARGS__)

/* The Dirichlet-multinomial kernel log-likelihood at given probabilities, which may be 0. */
FS_DECLARE(bool, fs_unit_log_kernel,
           (size_t categories, size_t units, const double *counts, const double *probabilities,
            const double *phi, double *value, fs_arena *work));
#define fs_unit_log_kernel(path, ...) FS_CALL(fs_unit_log_kernel, path, __VA_ARGS__)

#endif
