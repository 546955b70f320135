/* The logistic-normal model: given a standard normal z, a unit is multinomial, and each of its
 * r = K - 1 predictors is offset + design beta + sd z. The likelihood is an integral over z, by
 * Gauss-Hermite quadrature about each unit's own mode (Liu and Pierce 1994). */
#ifndef FS_LITTER_MIXED_H
#define FS_LITTER_MIXED_H

#include <stdbool.h>

#include "base/arena.h"
#include "base/dispatch.h"
#include "counts.h"
#include "fit/link_kind.h"

/* A rule for the standard normal: each node x, and the logarithm of its weight plus x^2 / 2. */
typedef struct {
    size_t nodes;
    const double *node, *log_weight;
} fs_hermite_rule;

typedef struct {
    fs_link link;
    size_t patterns, coefficients;
    /* Pattern g has the units order[start[g]] to order[start[g + 1] - 1]. */
    const int64_t *order, *start;
    /* [patterns r, coefficients] Its columns are orthogonal, with a mean square of 1. */
    const double *design;
    /* [patterns r] */
    const double *offset;
    /* [coefficients] The start is this plus the fit to the predictors of the pooled shares. */
    const double *guess;
    /* [n n], with n = coefficients + 1: takes beta and sd to the estimates that are reported. */
    const double *to_user;
    /* The rule of the fit, and one with more nodes, which only measures its error. */
    fs_hermite_rule rule, finer;
    /* Whether the information comes from differences of the score. The formula that serves
     * otherwise is as accurate as the rule is, so it does not suit one or two nodes. */
    bool differenced;
} fs_mixed_model;

/* The replicate is the last axis of each. */
typedef struct {
    /* [n] and [n n]. Where sd is 0, the covariance is the multinomial one, and NaN for sd. */
    double *estimate, *covariance;
    /* [n n] The lower triangle, in the orthogonal columns; or NULL. */
    double *information;
    /* The maximum, and that with sd = 0. Both leave out the multinomial coefficients. */
    double *log_likelihood, *plain_log_likelihood;
    /* How far the finer rule would move the estimates, in standard errors, or the maximum. */
    double *rule_error;
    /* After FS_SEPARATION or FS_SINGULAR the log-likelihoods hold. FS_UNIDENTIFIED means that no
     * unit has two members, and FS_INFINITE_ESTIMATE that no finite sd fits. */
    uint8_t *status;
} fs_mixed_fits;

FS_DECLARE(bool, fs_fit_logistic_normal,
           (const fs_mixed_model *model, const fs_unit_counts *counts, const fs_mixed_fits *out,
            fs_arena *work));
#define fs_fit_logistic_normal(path, ...) FS_CALL(fs_fit_logistic_normal, path, __VA_ARGS__)

#endif
