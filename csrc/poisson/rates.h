/* Log-linear regression of counts on a design that all replicates share, one in each lane. */
#ifndef FS_POISSON_RATES_H
#define FS_POISSON_RATES_H

#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* The model ln E counts[i] = offset[i] + x[i]' theta. */
typedef struct {
    size_t count, rows, columns;
    /* counts[row * stride + replicate], from 0 to 2^50. Padding is not read. */
    const int64_t *counts;
    ptrdiff_t stride;
    /* [rows columns], [rows] and [rows]. The weights are positive, with a mean near 1. */
    const double *x, *offset, *weight;
    /* [columns] The coefficients that are kept at `at`. */
    const bool *held;
    double at;
} fs_rates_data;

/* Rows over the replicates, `stride` apart and padded to a multiple of FS_MAX_LANES. */
typedef struct {
    size_t stride;
    /* [columns], [columns] and [columns columns]. The score is of held coefficients too. */
    double *estimate, *score, *covariance;
    /* One row each. The last is the score statistic for freeing the held coefficients. */
    double *deviance, *pearson, *score_statistic;
    /* One row, and [columns]: those of fs_regression_fit. */
    uint8_t *status, *term_status;
} fs_rates_fits;

FS_DECLARE(bool, fs_poisson_rates,
           (const fs_rates_data *data, const fs_rates_fits *out, fs_arena *work));
#define fs_poisson_rates(path, ...) FS_CALL(fs_poisson_rates, path, __VA_ARGS__)

#endif
