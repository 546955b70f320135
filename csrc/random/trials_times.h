/* How a trial's times and statuses are recorded. For *_lanes.c files. */
#ifndef FS_RANDOM_TRIALS_TIMES_H
#define FS_RANDOM_TRIALS_TIMES_H

#include "base/lanes.h"

#define FS_LONGEST 1e300

/* The least whole number that is at least x, and at least 1. */
FS_INLINE fs_real fs_periods_begun(fs_real x) {
    const fs_real nearest = fs_round(x);
    const fs_real up = nearest + fs_one_if(nearest < x);
    return fs_max(fs_select(x < 0x1p50, up, x), fs_splat(1));
}

/* A horizon that is a multiple of the width but for rounding starts no further period. */
FS_INLINE fs_real fs_rounded_up(fs_real t, double width) {
    return fs_min(fs_periods_begun(t * ((1 - 1e-14) / width)) * width, fs_splat(FS_LONGEST));
}

/* A byte of 1 or 0 for each lane. The product moves each of the four signs to a byte of its own. */
FS_INLINE void fs_store_flags(uint8_t *to, fs_mask flags) {
#if FS_LANES == 4
    const uint32_t bytes = (uint32_t)_mm256_movemask_pd((fs_real)flags) * 0x204081 & 0x01010101;
    memcpy(to, &bytes, sizeof bytes);
#else
    fs_store_bytes(to, FS_LANES, flags & 1);
#endif
}

#endif
