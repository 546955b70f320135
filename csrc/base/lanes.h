/* One register of doubles, for whichever path this file is being compiled for.
 *
 * Every operation here is a single IEEE operation per lane, so a lane's result does not depend on
 * the path. A comparison of vectors gives a mask: all ones where it holds, zero elsewhere. */
#ifndef FS_LANES_H
#define FS_LANES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "dispatch.h"

#if defined(FS_BUILD_AVX512)
#define FS_LANES 8
#elif defined(FS_BUILD_AVX2)
#define FS_LANES 4
#else
#define FS_LANES 2
#endif

#ifdef __SSE2__
#include <immintrin.h>
#endif

/* A build for checking can define this as `static inline`, which compiles several times faster. */
#ifndef FS_INLINE
#define FS_INLINE static inline __attribute__((always_inline))
#endif
#define FS_INFINITY __builtin_inf()
#define FS_NAN __builtin_nan("")

/* Aligned like their elements and free to alias them, so any array can serve as workspace.
 * Workspace that starts on a 64-byte boundary is faster. */
#define FS_VECTOR __attribute__((vector_size(8 * FS_LANES), aligned(8), may_alias))
typedef double fs_real FS_VECTOR;
typedef int64_t fs_int FS_VECTOR;
typedef uint64_t fs_bits FS_VECTOR;
typedef fs_int fs_mask;

FS_INLINE fs_real fs_splat(double x) { return x - (fs_real){0}; }
FS_INLINE fs_real fs_load(const double *from) { return *(const fs_real *)from; }
FS_INLINE void fs_store(double *to, fs_real x) { *(fs_real *)to = x; }

/* How many lanes are in use when `left` items remain. */
FS_INLINE size_t fs_lanes_left(size_t left) { return left < FS_LANES ? left : FS_LANES; }

/* Loads the first min(left, FS_LANES) values and puts `fill` in the other lanes. */
FS_INLINE fs_real fs_load_part(const double *from, size_t left, double fill) {
    if (left >= FS_LANES)
        return fs_load(from);
    double values[FS_LANES];
    for (size_t lane = 0; lane < FS_LANES; lane++)
        values[lane] = lane < left ? from[lane] : fill;
    return fs_load(values);
}

/* Stores the first min(left, FS_LANES) lanes. */
FS_INLINE void fs_store_part(double *to, size_t left, fs_real x) {
    if (left >= FS_LANES)
        fs_store(to, x);
    else
        for (size_t lane = 0; lane < left; lane++)
            to[lane] = x[lane];
}

/* Stores the first min(left, FS_LANES) lanes as bytes: status codes and flags. */
FS_INLINE void fs_store_bytes(uint8_t *to, size_t left, fs_int x) {
#if FS_LANES == 8
    _mm512_mask_cvtepi64_storeu_epi8(to, (__mmask8)((1u << fs_lanes_left(left)) - 1), (__m512i)x);
#else
    for (size_t lane = 0; lane < fs_lanes_left(left); lane++)
        to[lane] = (uint8_t)x[lane];
#endif
}

/* 0, 1, 2, ... */
FS_INLINE fs_bits fs_lane_index(void) {
    static const uint64_t index[FS_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    return *(const fs_bits *)index;
}

FS_INLINE fs_int fs_select_int(fs_mask mask, fs_int yes, fs_int no) {
    return (mask & yes) | (~mask & no);
}

FS_INLINE fs_real fs_select(fs_mask mask, fs_real yes, fs_real no) {
    return (fs_real)fs_select_int(mask, (fs_int)yes, (fs_int)no);
}

/* x in the lanes of the mask, and zero in the others. */
FS_INLINE fs_real fs_only(fs_mask mask, fs_real x) { return (fs_real)(mask & (fs_int)x); }

FS_INLINE fs_real fs_one_if(fs_mask mask) { return fs_only(mask, fs_splat(1)); }

/* Copies n registers, in the given lanes alone. */
FS_INLINE void fs_keep(size_t n, fs_mask lanes, const fs_real *from, fs_real *to) {
    for (size_t i = 0; i < n; i++)
        to[i] = fs_select(lanes, from[i], to[i]);
}

FS_INLINE fs_int fs_code(int64_t code) { return code + (fs_int){0}; }

FS_INLINE fs_real fs_abs(fs_real x) { return (fs_real)((fs_int)x & INT64_MAX); }

#if FS_LANES == 8
#define FS_X86(operation) _mm512_##operation
#define FS_X86_INT __m512i
#elif FS_LANES == 4
#define FS_X86(operation) _mm256_##operation
#define FS_X86_INT __m256i
#elif defined(__SSE2__)
#define FS_X86(operation) _mm_##operation
#define FS_X86_INT __m128i
#endif

/* fs_max and fs_min return b if either is NaN. fs_multiply_low is the 64-bit product of the low
 * 32 bits of each argument. */
#ifdef FS_X86
FS_INLINE fs_real fs_max(fs_real a, fs_real b) { return FS_X86(max_pd)(a, b); }
FS_INLINE fs_real fs_min(fs_real a, fs_real b) { return FS_X86(min_pd)(a, b); }
FS_INLINE fs_real fs_sqrt(fs_real x) { return FS_X86(sqrt_pd)(x); }
FS_INLINE fs_bits fs_multiply_low(fs_bits a, fs_bits b) {
    return (fs_bits)FS_X86(mul_epu32)((FS_X86_INT)a, (FS_X86_INT)b);
}
#else
FS_INLINE fs_real fs_max(fs_real a, fs_real b) { return fs_select(a > b, a, b); }
FS_INLINE fs_real fs_min(fs_real a, fs_real b) { return fs_select(a < b, a, b); }
FS_INLINE fs_real fs_sqrt(fs_real x) {
    return (fs_real){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
}
FS_INLINE fs_bits fs_multiply_low(fs_bits a, fs_bits b) {
    return (a & UINT32_MAX) * (b & UINT32_MAX);
}
#endif

FS_INLINE bool fs_any(fs_mask mask) {
#if FS_LANES == 8
    return _mm512_movepi64_mask((__m512i)mask) != 0;
#elif defined(FS_X86)
    return FS_X86(movemask_pd)((fs_real)mask) != 0;
#else
    return (mask[0] | mask[1]) != 0;
#endif
}

FS_INLINE bool fs_all(fs_mask mask) { return !fs_any(~mask); }
FS_INLINE fs_mask fs_is_finite(fs_real x) { return fs_abs(x) < FS_INFINITY; }

/* Adding this to |x| < 2^51 leaves round(x), ties to even, in the low bits of the sum. */
#define FS_ROUNDER 0x1.8p52

/* These three need |x| < 2^51. fs_to_int rounds to nearest. */
FS_INLINE fs_real fs_round(fs_real x) { return (x + FS_ROUNDER) - FS_ROUNDER; }
FS_INLINE fs_int fs_to_int(fs_real x) {
    return (fs_int)((fs_bits)(x + FS_ROUNDER) - (fs_bits)fs_splat(FS_ROUNDER));
}
FS_INLINE fs_real fs_to_real(fs_int x) {
    return (fs_real)((fs_bits)x + (fs_bits)fs_splat(FS_ROUNDER)) - FS_ROUNDER;
}

/* table[index], lane by lane. */
FS_INLINE fs_bits fs_gather(const uint64_t *table, fs_bits index) {
#if FS_LANES == 8
    return (fs_bits)_mm512_i64gather_epi64((__m512i)index, table, 8);
#elif FS_LANES == 4
    return (fs_bits){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#else
    return (fs_bits){table[index[0]], table[index[1]]};
#endif
}

/* A sum along one replicate. Term i goes to partial sum i mod 8 on every path: walk the terms
 * eight at a time and add register `part` of each eight to sum.part[part]. */
#define FS_PARTS (FS_MAX_LANES / FS_LANES)
typedef struct {
    fs_real part[FS_PARTS];
} fs_partial_sums;

FS_INLINE double fs_total(const fs_partial_sums *sum) {
    double s[FS_MAX_LANES];
    memcpy(s, sum, sizeof s);
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

#endif
