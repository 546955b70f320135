/* Reads counts into lanes, one replicate in each. For *_lanes.c files. */
#ifndef FS_LITTER_LOAD_H
#define FS_LITTER_LOAD_H

#include "base/lanes.h"
#include "counts.h"

/* One count of the replicates from `first` on. Lanes past the last replicate repeat the first. */
FS_INLINE fs_real fs_load_count(const fs_unit_counts *counts, size_t first, size_t unit,
                                size_t category) {
    const int64_t *at = counts->values + (ptrdiff_t)first * counts->replicate_step +
                        (ptrdiff_t)unit * counts->unit_step +
                        (ptrdiff_t)category * counts->category_step;
    const size_t left = counts->replicates - first;
    if (counts->replicate_step == 1 && left >= FS_LANES)
        return fs_to_real(*(const fs_int *)at);
    fs_int found = {0};
    for (size_t lane = 0; lane < FS_LANES; lane++)
        found[lane] = at[lane < left ? (ptrdiff_t)lane * counts->replicate_step : 0];
    return fs_to_real(found);
}

#endif
