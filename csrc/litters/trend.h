/* Tests of a trend with dose in the proportions of litters. Category 1 of two is the event.
 *
 * A litter with no members is left out. An output by group is [groups, replicates]. */
#ifndef FS_LITTER_TREND_H
#define FS_LITTER_TREND_H

#include <stdbool.h>

#include "base/arena.h"
#include "base/dispatch.h"
#include "counts.h"

/* In rising order of dose, group g has the units order[start[g]] to order[start[g + 1] - 1]. */
typedef struct {
    size_t groups;
    const int64_t *order, *start;
} fs_dose_groups;

typedef struct {
    double *z;
    /* By group, before it is raised to the least. NaN where it is undefined or 0. */
    double *design_effect;
    uint8_t *status;
} fs_rao_scott_result;

/* Rao and Scott (1992): the Cochran-Armitage test after each group's totals are divided by its
 * design effect. That is at least `least`, and an undefined one is first taken as 1. */
FS_DECLARE(bool, fs_rao_scott,
           (const fs_unit_counts *counts, const fs_dose_groups *doses, const double *scores,
            double least, const fs_rao_scott_result *out, fs_arena *work));
#define fs_rao_scott(path, ...) FS_CALL(fs_rao_scott, path, __VA_ARGS__)

typedef struct {
    /* The t-bar statistics of the top dose, under a rising and under a falling trend. */
    double *rise, *fall;
    /* Pooled within the groups. */
    double *variance;
    /* By group: the number of litters, and the mean of their values. */
    double *litters, *mean;
    uint8_t *status;
} fs_williams_result;

/* Williams (1971, 1972), with group 0 as the control. A litter's value is its proportion, or the
 * arcsine of that proportion's root. */
FS_DECLARE(bool, fs_williams,
           (const fs_unit_counts *counts, const fs_dose_groups *doses, bool arcsine,
            const fs_williams_result *out, fs_arena *work));
#define fs_williams(path, ...) FS_CALL(fs_williams, path, __VA_ARGS__)

#endif
