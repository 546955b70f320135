/* For *_lanes.c files. */
#ifndef FS_ORDINAL_TRIALS_COUNTS_H
#define FS_ORDINAL_TRIALS_COUNTS_H

#include "analyses.h"
#include "base/lanes.h"

/* One cell of the replicates from `first` on. Lanes beyond the last replicate have no subjects. */
FS_INLINE fs_real fs_cell_count(const fs_trial_shape *shape, const int64_t *counts, size_t cell,
                                size_t first) {
    const int64_t *from = counts + cell * shape->replicates + first;
    const size_t left = shape->replicates - first;
    if (left >= FS_LANES)
        return fs_to_real(*(const fs_int *)from);
    int64_t values[FS_LANES] = {0};
    memcpy(values, from, left * sizeof *from);
    return fs_to_real(*(const fs_int *)values);
}

#endif
