/* Random orders of units, within strata. */
#ifndef FS_RANDOM_SHUFFLE_H
#define FS_RANDOM_SHUFFLE_H

#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* The units are numbered stratum by stratum. Draw m takes one of those that are left in the stratum
 * of places[m], which ends before ends[m]. A stratum's places rise by 1 from its first unit. */
typedef struct {
    size_t units, draws;
    const int64_t *places, *ends;
} fs_shuffle;

/* Room for `batch` permutations at a time. Permutation b drew drawn[b * draws + m]. */
typedef struct {
    size_t batch;
    uint64_t *first_words, *second_words;
    uint32_t *order, *drawn;
} fs_shuffle_work;

/* For the kernels of the same path. */
fs_shuffle_work FS_NAME(fs_shuffle_lay_out)(const fs_shuffle *shuffle, fs_arena *work);

/* One batch of a replicate's permutations, from number `first` on. */
void FS_NAME(fs_shuffle_units)(const fs_shuffle *shuffle, uint64_t key, uint64_t replicate,
                               uint64_t first, const fs_shuffle_work *work);

#endif
