/* Philox for several registers of replicates at once. One call of fs_philox is a chain too long for
 * the processor to overlap with the next; here the chains take each round in turn. */
#ifndef FS_META_PHILOX_TOGETHER_H
#define FS_META_PHILOX_TOGETHER_H

#include "philox.h"

#define FS_TOGETHER 3

/* out[i] = fs_words_of_replicates(key, first + i FS_LANES, site), for i < FS_TOGETHER. */
FS_INLINE void fs_words_together(uint64_t key, uint64_t first, uint32_t site, fs_words *out) {
    fs_bits c[FS_TOGETHER][4];
    uint32_t k0 = (uint32_t)key, k1 = (uint32_t)(key >> 32);
#pragma GCC unroll 8
    for (int i = 0; i < FS_TOGETHER; i++) {
        c[i][0] = first + (uint64_t)i * FS_LANES + fs_lane_index();
        c[i][1] = c[i][0] >> 32;
        c[i][2] = fs_splat_bits(site);
        c[i][3] = fs_splat_bits(0);
    }
#pragma GCC unroll 10
    for (int round = 0; round < 10; round++, k0 += 0x9e3779b9, k1 += 0xbb67ae85)
#pragma GCC unroll 8
        for (int i = 0; i < FS_TOGETHER; i++) {
            const fs_bits p0 = fs_multiply_low(c[i][0], fs_splat_bits(0xd2511f53));
            const fs_bits p1 = fs_multiply_low(c[i][2], fs_splat_bits(0xcd9e8d57));
            c[i][0] = (p1 >> 32) ^ c[i][1] ^ (uint64_t)k0;
            c[i][2] = (p0 >> 32) ^ c[i][3] ^ (uint64_t)k1;
            c[i][1] = p1;
            c[i][3] = p0;
        }
#pragma GCC unroll 8
    for (int i = 0; i < FS_TOGETHER; i++)
        out[i] = (fs_words){(c[i][0] & UINT32_MAX) | (c[i][1] << 32),
                            (c[i][2] & UINT32_MAX) | (c[i][3] << 32)};
}

#endif
