/* Breslow's and Efron's likelihoods with one data set in each lane. For *_lanes.c files. */
#ifndef FS_RUNNING_H
#define FS_RUNNING_H

#include "sorted.h"

/* With r = exp(eta), a row's part in the likelihood comes from sums over the rows down to it. The m
 * tied events of one time form a group, and every other row is a group of its own. Efron's
 * denominators are the plain running sums once each row of a group has the group's mean r;
 * Breslow's come from giving the first row the group's total. */
typedef struct {
    size_t p;
    bool efron;
    fs_sorted sorted;
    /* Whether any lane has tied events. Without them the work is less, and its digits the same. */
    bool any_tied;
    /* [n p] Centred, then multiplied by scale[p] to lie within 1. The rows are padded with zeros.
     */
    fs_real *x, *scale;
    /* The events, and their total x. [p] */
    fs_real events, *event_sum;
    /* [n] 1 for an event and -0 otherwise. */
    fs_real *event;
    /* [n + 1] In a group's first row, the share of its total r that this row takes; otherwise -0.
     * The rows are padded with zeros. */
    fs_real *share;
    /* [n] The share of its group's total r that is in an event's denominator; otherwise -0. */
    fs_real *included;
    /* Scratch: r [n], and what one pass leaves for the next, at most [n (2 + p)]. */
    fs_real *r, *passed;
    /* Scratch for the running sums, unless p is small. [2 (1 + p)] */
    fs_real *running;
} fs_running;

/* The scaled coefficients' absolute values may add up to this. */
#define FS_WIDEST_ETA 40

void FS_NAME(fs_running_lay_out)(fs_running *model, const fs_survival_data *data, fs_ties ties,
                                 fs_arena *arena);

/* Sorts the data sets from `first` on. A covariate too large or too small to scale becomes NaN. */
void FS_NAME(fs_running_load)(fs_running *model, const fs_survival_data *data, size_t first);

/* Fills out[FS_MOMENTS(p)] with the log-likelihood, the score and the packed information, at
 * coefficients of the scaled covariates; or at zero, if beta is NULL. */
void FS_NAME(fs_running_evaluate)(const fs_running *model, const fs_real *beta, fs_real *out);

#endif
