/* The logistic-normal likelihood of one data set in each lane. For *_lanes.c files. */
#ifndef FS_LITTER_LIKELIHOOD_H
#define FS_LITTER_LIKELIHOOD_H

#include "quadrature.h"

typedef struct {
    const fs_mixed_model *model;
    const fs_hermite_rule *rule;
    size_t K;
    /* The counts of each unit, in the patterns' order, and their totals in each pattern. */
    fs_real *y, *totals;
    /* Of one pattern: [K], [K], [K K], [K K] and [coefficients]. */
    fs_real *predictor, *score, *information, *moments, *half;
    fs_unit_work unit;
} fs_mixed_data;

/* Two objectives for fs_newton, whose model is an fs_mixed_data. The first has sd = 0, and takes
 * the coefficients alone. In the second sd follows them; the likelihood is even in it. */
fs_real FS_NAME(fs_plain_likelihood)(void *data, fs_mask wanted, const fs_real *theta,
                                     fs_real *score, fs_real *information);
fs_real FS_NAME(fs_mixed_likelihood)(void *data, fs_mask wanted, const fs_real *theta,
                                     fs_real *score, fs_real *information);

/* A moment estimate of sd at the fit with sd = 0, held within a range that suits a start. */
fs_real FS_NAME(fs_rough_sd)(const fs_mixed_data *data, const fs_real *theta);

#endif
