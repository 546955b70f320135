/* Tests of a trend in the totals of ordered Poisson groups, one replicate in each lane.
 *
 * Outputs are rows over the replicates, padded to a multiple of FS_MAX_LANES. */
#ifndef FS_POISSON_TREND_H
#define FS_POISSON_TREND_H

#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

typedef struct {
    size_t count, groups;
    /* totals[group * stride + replicate], from 0 to 2^50. Padding is not read. */
    const int64_t *totals;
    ptrdiff_t stride;
    /* Each group's share of the exposure, and its score. The scores rise, span 1, and have a
     * share-weighted mean of 0 and mean square of `spread`. */
    const double *share, *score;
    double spread;
} fs_poisson_data;

typedef enum {
    FS_POISSON_MEANS,
    FS_POISSON_SQUARE_ROOTS,
    FS_POISSON_HOMOGENEITY,
    FS_POISSON_DEPARTURE
} fs_poisson_test;

/* Z for the first two tests, chi-square for the others. Data with no events get 0, and a flag. */
FS_DECLARE(void, fs_poisson_statistic,
           (const fs_poisson_data *data, fs_poisson_test test, double *statistic, uint8_t *empty));
#define fs_poisson_statistic(path, ...) FS_CALL(fs_poisson_statistic, path, __VA_ARGS__)

/* The model ln E total = ln share + intercept + slope score. */
typedef struct {
    /* NaN without events, and the slope is infinite if they all lie in an outer group. */
    double *slope, *se;
    /* The root of the likelihood-ratio statistic, signed like the slope. It has a value in both
     * of those cases. */
    double *root;
    uint8_t *status;
} fs_poisson_fit;

FS_DECLARE(bool, fs_poisson_log_linear,
           (const fs_poisson_data *data, const fs_poisson_fit *out, fs_arena *work));
#define fs_poisson_log_linear(path, ...) FS_CALL(fs_poisson_log_linear, path, __VA_ARGS__)

#endif
