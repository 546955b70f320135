/* Philox for several registers of replicates at once. One call of fs_philox is a chain too long for
 * the processor to overlap with the next; here the chains take each round in turn. */
#ifndef FS_META_PHILOX_TOGETHER_H
#define FS_META_PHILOX_TOGETHER_H

#include "philox.h"

#define FS_TOGETHER 3

/* out[i] = fs_words_of_replicates(key, first + i FS_LANES, site), for i < FS_TOGETHER. */
FS_INLINE void fs_words_together(uint64_t key, uint64_t first, uint32_t site, fs_words *out) {
    fs_counter c[FS_TOGETHER];
#pragma GCC unroll 8
    for (int i = 0; i < FS_TOGETHER; i++) {
        const fs_bits replicate = first + (uint64_t)i * FS_LANES + fs_lane_index();
        c[i] = (fs_counter){replicate, replicate >> 32, fs_splat_bits(site), fs_splat_bits(0)};
    }
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++)
#pragma GCC unroll 8
        for (int i = 0; i < FS_TOGETHER; i++)
            c[i] = fs_philox_round(c[i], key, round);
#pragma GCC unroll 8
    for (int i = 0; i < FS_TOGETHER; i++)
        out[i] = fs_words_of_counter(c[i]);
}

#endif
