/* Elementary functions of FS_WIDE registers at once, with the bits of those in elementary.h.
 *
 * One logarithm or exponential is a chain too long for the processor to overlap with the next, so
 * here several registers take each step in turn. */
#ifndef FS_ABREAST_H
#define FS_ABREAST_H

#include "elementary.h"

#define FS_WIDE 4
#define FS_EACH(k) _Pragma("GCC unroll 8") for (size_t k = 0; k < FS_WIDE; k++)

/* Has x computed here. GCC would otherwise put each chain together again. */
FS_INLINE fs_real fs_now(fs_real x) {
#if defined(__SSE2__) && (FS_LANES < 8 || defined(__AVX512F__))
    __asm__ volatile("" : "+v"(x));
#endif
    return x;
}

/* Replaces each x by fs_polynomial of it. */
FS_INLINE void fs_polynomials(fs_real *x, const double *c, int terms) {
    fs_real square[FS_WIDE], even[FS_WIDE], odd[FS_WIDE];
    FS_EACH(k) {
        square[k] = fs_now(x[k] * x[k]);
        even[k] = fs_splat(c[terms - 2]);
        odd[k] = fs_splat(c[terms - 1]);
    }
#pragma GCC unroll 16
    for (int term = terms - 4; term >= 0; term -= 2) {
        FS_EACH(k) even[k] = fs_now(even[k] * square[k] + c[term]);
        FS_EACH(k) odd[k] = fs_now(odd[k] * square[k] + c[term + 1]);
    }
    FS_EACH(k) x[k] = fs_now(even[k] + x[k] * odd[k]);
}

/* Replaces each x by fs_log_positive of it. */
FS_INLINE void fs_logs_positive(fs_real *x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    fs_real e[FS_WIDE], f[FS_WIDE], s[FS_WIDE], z[FS_WIDE], rest[FS_WIDE], half_square[FS_WIDE];
    FS_EACH(k) {
        const fs_bits moved = (fs_bits)x[k] + (one - root_half);
        f[k] = (fs_real)((moved & 0x000fffffffffffff) + root_half) - 1.0;
        s[k] = fs_now(f[k] / (2.0 + f[k]));
        e[k] = (fs_real)(moved >> 52 | (fs_bits)fs_splat(0x1p52));
    }
    FS_EACH(k) rest[k] = z[k] = fs_now(s[k] * s[k]);
    fs_polynomials(rest, fs_log_series, 6);
    FS_EACH(k) rest[k] = fs_now(z[k] * (0.666666666666667 + z[k] * rest[k]));
    FS_EACH(k) half_square[k] = fs_now(0.5 * f[k] * f[k]);
    FS_EACH(k) e[k] = fs_now(e[k] - (0x1p52 + 1023.0));
    FS_EACH(k) rest[k] = fs_now(s[k] * (half_square[k] + rest[k]) + e[k] * FS_LN2_LOW);
    FS_EACH(k) x[k] = e[k] * FS_LN2_HIGH + (f[k] - (half_square[k] - rest[k]));
}

/* Replaces each x by fs_exp_bounded of it. */
FS_INLINE void fs_exps_bounded(fs_real *x) {
    fs_real whole[FS_WIDE], r[FS_WIDE];
    FS_EACH(k) whole[k] = fs_now(fs_round(x[k] * 1.4426950408889634));
    FS_EACH(k) x[k] = r[k] = fs_now((x[k] - whole[k] * FS_LN2_HIGH) - whole[k] * FS_LN2_LOW);
    fs_polynomials(x, fs_exp_series, 12);
    FS_EACH(k) x[k] = (1.0 + (r[k] + r[k] * r[k] * x[k])) * fs_power_of_two(whole[k]);
}

#endif
