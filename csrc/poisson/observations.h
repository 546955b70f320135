/* Single counts within Poisson groups, one replicate in each lane.
 *
 * Rows by group, and outputs, are padded to a multiple of FS_MAX_LANES. */
#ifndef FS_POISSON_OBSERVATIONS_H
#define FS_POISSON_OBSERVATIONS_H

#include <stddef.h>
#include <stdint.h>

#include "base/dispatch.h"

typedef struct {
    size_t count, size;
    /* counts[observation * stride + replicate], from 0 to 2^50. Padding is not read. */
    const int64_t *counts;
    ptrdiff_t stride;
    const int64_t *group;
} fs_poisson_observations;

/* Adds each count to totals[group * stride + replicate]. */
FS_DECLARE(void, fs_poisson_add_up,
           (const fs_poisson_observations *data, int64_t *totals, size_t stride));
#define fs_poisson_add_up(path, ...) FS_CALL(fs_poisson_add_up, path, __VA_ARGS__)

/* Pearson's chi-square about exposure[observation] rate[group * stride + replicate], summed in the
 * order of the observations. An expected count of 0 adds nothing. */
FS_DECLARE(void, fs_poisson_pearson,
           (const fs_poisson_observations *data, const double *exposure, const double *rate,
            size_t stride, double *statistic));
#define fs_poisson_pearson(path, ...) FS_CALL(fs_poisson_pearson, path, __VA_ARGS__)

#endif
