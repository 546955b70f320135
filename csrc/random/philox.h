/* Philox 4x32-10 (Salmon, Moraes, Dror and Shaw 2011), and the continuous draws made from it.
 *
 * The counter is (replicate, site, attempt): 64, 32 and 32 bits. A site is one place in a data set
 * that needs a draw, and the attempt counts a rejection sampler's tries there, so no draw can
 * shift another. One call gives two 64-bit words. Lanes may differ in any part of the counter. */
#ifndef FS_PHILOX_H
#define FS_PHILOX_H

#include "base/elementary.h"

typedef struct {
    fs_bits first, second;
} fs_words;

FS_INLINE fs_bits fs_splat_bits(uint64_t x) { return x + (fs_bits){0}; }

/* Each 32-bit word of the state sits in the low half of a lane; the high halves hold leftovers,
 * which the multiplication ignores. */
typedef struct {
    fs_bits c0, c1, c2, c3;
} fs_counter;

FS_INLINE fs_counter fs_philox_round(fs_counter c, uint64_t key, uint32_t round) {
    const uint64_t k0 = (uint32_t)key + round * 0x9e3779b9u;
    const uint64_t k1 = (uint32_t)(key >> 32) + round * 0xbb67ae85u;
    fs_bits p0 = fs_multiply_low(c.c0, fs_splat_bits(0xd2511f53));
    fs_bits p1 = fs_multiply_low(c.c2, fs_splat_bits(0xcd9e8d57));
    return (fs_counter){(p1 >> 32) ^ c.c1 ^ k0, p1, (p0 >> 32) ^ c.c3 ^ k1, p0};
}

FS_INLINE fs_words fs_words_of_counter(fs_counter c) {
    return (fs_words){(c.c0 & UINT32_MAX) | (c.c1 << 32), (c.c2 & UINT32_MAX) | (c.c3 << 32)};
}

FS_INLINE fs_words fs_philox(uint64_t key, fs_bits replicate, fs_bits site, fs_bits attempt) {
    fs_counter c = {replicate, replicate >> 32, site, attempt};
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++)
        c = fs_philox_round(c, key, round);
    return fs_words_of_counter(c);
}

/* One call of fs_philox is a chain too long for the processor to overlap with the next. Here
 * several registers of counters take each round in turn. */
#define FS_ABREAST 3

FS_INLINE void fs_philox_of_counters(uint64_t key, fs_counter c[FS_ABREAST], fs_words *out) {
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++)
#pragma GCC unroll 8
        for (int i = 0; i < FS_ABREAST; i++)
            c[i] = fs_philox_round(c[i], key, round);
#pragma GCC unroll 8
    for (int i = 0; i < FS_ABREAST; i++)
        out[i] = fs_words_of_counter(c[i]);
}

/* Each register of counters is a step on from the one before. */
FS_INLINE void fs_philox_abreast(uint64_t key, fs_bits replicate, uint64_t replicate_step,
                                 fs_bits site, uint64_t site_step, fs_bits attempt, fs_words *out) {
    fs_counter c[FS_ABREAST];
#pragma GCC unroll 8
    for (int i = 0; i < FS_ABREAST; i++, replicate += replicate_step, site += site_step)
        c[i] = (fs_counter){replicate, replicate >> 32, site, attempt};
    fs_philox_of_counters(key, c, out);
}

/* The words of one site for the FS_LANES replicates that start at `first`. */
FS_INLINE fs_words fs_words_of_replicates(uint64_t key, uint64_t first, uint32_t site) {
    return fs_philox(key, first + fs_lane_index(), fs_splat_bits(site), fs_splat_bits(0));
}

/* Uniform on the 2^53 multiples of 2^-53 in (0, 1], from a word's top 53 bits. */
FS_INLINE fs_real fs_uniform(fs_bits word) {
    fs_real coarse = (fs_real)((word >> 12) | 0x3ff0000000000000) - 1.0;
    return coarse + (fs_real)((fs_bits)fs_splat(0x1p-53) + ((word & 0x800) << 41));
}

FS_INLINE fs_real fs_exponential(fs_bits word) { return 0.0 - fs_log_positive(fs_uniform(word)); }

/* Two independent standard normal draws (Box and Muller 1958). */
FS_INLINE void fs_normal_pair(fs_words words, fs_real *a, fs_real *b) {
    fs_real radius = fs_sqrt(2.0 * fs_exponential(words.first));
    fs_sincos_turns(fs_uniform(words.second), a, b);
    *a *= radius;
    *b *= radius;
}

#endif
