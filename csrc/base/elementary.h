/* Elementary functions on lanes, from IEEE add, multiply and divide alone, so that every path and
 * every CPU gives the same bits. The bounds are tested against mpmath. */
#ifndef FS_ELEMENTARY_H
#define FS_ELEMENTARY_H

#include "lanes.h"

/* ln 2 in two parts; the first has 32 bits, so its product with an exponent is exact. */
#define FS_LN2_HIGH 0x1.62e42feep-1
#define FS_LN2_LOW 0x1.a39ef35793c76p-33
#define FS_PI 3.141592653589793

/* The series of the functions below, which abreast.h shares. */
static const double fs_log_series[] = {0.39999999999899505, 0.28571428625975487,
                                       0.2222221113479508,  0.18182889125261723,
                                       0.15331721600556042, 0.14616449685043406};
static const double fs_exp_series[] = {
    1.0 / 2,     1.0 / 6,      1.0 / 24,      1.0 / 120,      1.0 / 720,       1.0 / 5040,
    1.0 / 40320, 1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
static const double fs_sine_series[] = {
    -1.0 / 6,        1.0 / 120,        -1.0 / 5040,         1.0 / 362880,
    -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368e3, 1.0 / 355687428096e3};
static const double fs_cosine_series[] = {-1.0 / 2,           1.0 / 24,           -1.0 / 720,
                                          1.0 / 40320,        -1.0 / 3628800,     1.0 / 479001600,
                                          -1.0 / 87178291200, 1.0 / 20922789888e3};

/* c[0] + c[1] x + ... for an even number of terms, as two interleaved Horner chains. */
FS_INLINE fs_real fs_polynomial(fs_real x, const double *c, int terms) {
    fs_real square = x * x, even = fs_splat(c[terms - 2]), odd = fs_splat(c[terms - 1]);
#pragma GCC unroll 16
    for (int k = terms - 4; k >= 0; k -= 2) {
        even = even * square + c[k];
        odd = odd * square + c[k + 1];
    }
    return even + x * odd;
}

/* ln(x 2^shift) for a positive, finite, normal x. With x = 2^e (1 + f) and s = f / (2 + f),
 * ln(1 + f) = 2 atanh s; the series is a Chebyshev fit in s^2 for 1 + f in [sqrt 1/2, sqrt 2]. */
FS_INLINE fs_real fs_log_scaled(fs_real x, fs_real shift) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    fs_bits moved = (fs_bits)x + (one - root_half);
    fs_real e = fs_to_real((fs_int)(moved >> 52)) + (shift - 1023.0);
    fs_real f = (fs_real)((moved & 0x000fffffffffffff) + root_half) - 1.0;
    fs_real s = f / (2.0 + f), z = s * s, half_square = 0.5 * f * f;
    fs_real rest = z * (0.666666666666667 + z * fs_polynomial(z, fs_log_series, 6));
    return e * FS_LN2_HIGH + (f - (half_square - (s * (half_square + rest) + e * FS_LN2_LOW)));
}

/* ln x within 1 ulp where x is positive, finite and normal; a meaningless finite value elsewhere.
 */
FS_INLINE fs_real fs_log_positive(fs_real x) { return fs_log_scaled(x, fs_splat(0)); }

/* ln x within 1 ulp, for any x. */
FS_INLINE fs_real fs_log(fs_real x) {
    fs_mask tiny = x < 0x1p-1022, bounded = x < FS_INFINITY;
    if (fs_all(bounded & ~tiny))
        return fs_log_positive(x);
    fs_real y =
        fs_log_scaled(fs_select(tiny, x * 0x1p54, x), fs_select(tiny, fs_splat(-54), fs_splat(0)));
    y = fs_select(x == 0.0, fs_splat(-FS_INFINITY), fs_select(bounded, y, x));
    return fs_select(x < 0.0, fs_splat(FS_NAN), y);
}

/* ln(1 + x) within 2 ulp. The second term restores what the sum 1 + x rounded away. */
FS_INLINE fs_real fs_log1p(fs_real x) {
    fs_real u = 1.0 + x, y = fs_log(u);
    return fs_select(fs_is_finite(y), y + (x - (u - 1.0)) / u, y);
}

/* Writes x = k ln 2 + r with |r| <= ln 2 / 2, and returns e^r - 1 by its Taylor series. */
FS_INLINE fs_real fs_exp_reduced(fs_real x, fs_real *k) {
    *k = fs_round(x * 1.4426950408889634);
    fs_real r = (x - *k * FS_LN2_HIGH) - *k * FS_LN2_LOW;
    return r + r * r * fs_polynomial(r, fs_exp_series, 12);
}

/* 2^k for a whole k in [-1022, 1023]. */
FS_INLINE fs_real fs_power_of_two(fs_real k) {
    return (fs_real)((fs_bits)(k + (FS_ROUNDER + 1023.0)) << 52);
}

/* e^x within 1.5 ulp where |x| < 708. */
FS_INLINE fs_real fs_exp_bounded(fs_real x) {
    fs_real k, rest = fs_exp_reduced(x, &k);
    return (1.0 + rest) * fs_power_of_two(k);
}

/* e^x within 1.5 ulp, for any x. */
FS_INLINE fs_real fs_exp(fs_real x) {
    if (fs_all(fs_abs(x) < 708.0))
        return fs_exp_bounded(x);
    fs_real k, rest = fs_exp_reduced(fs_max(fs_splat(-746), fs_min(fs_splat(710), x)), &k);
    fs_real half = fs_round(0.5 * k);
    return (1.0 + rest) * fs_power_of_two(half) * fs_power_of_two(k - half);
}

/* e^x - 1 within 3 ulp. */
FS_INLINE fs_real fs_expm1(fs_real x) {
    fs_mask inside = fs_abs(x) < 708.0;
    fs_real k, rest = fs_exp_reduced(x, &k), scale = fs_power_of_two(k);
    fs_real y = rest * scale + (scale - 1.0);
    return fs_all(inside) ? y : fs_select(inside, y, fs_exp(x) - 1.0);
}

/* The sine and cosine of 2 pi turns, within 2^-52 absolutely, for |turns| < 2^49. */
FS_INLINE void fs_sincos_turns(fs_real turns, fs_real *sine, fs_real *cosine) {
    fs_real quarters = 4.0 * turns;
    fs_bits quadrant = (fs_bits)fs_to_int(quarters);
    fs_real x = (quarters - fs_round(quarters)) * (FS_PI / 2), z = x * x;
    fs_real s = x + x * z * fs_polynomial(z, fs_sine_series, 8);
    fs_real c = 1.0 + z * fs_polynomial(z, fs_cosine_series, 8);
    fs_mask swap = -(fs_mask)(quadrant & 1);
    *sine = (fs_real)((fs_bits)fs_select(swap, c, s) ^ ((quadrant & 2) << 62));
    *cosine = (fs_real)((fs_bits)fs_select(swap, s, c) ^ (((quadrant + 1) & 2) << 62));
}

/* P(Z > x) exp(x^2 / 2) for x >= 0, within 1e-14 relatively: a Chebyshev fit in
 * t = (x - 5) / (x + 5) to (x + 5) times that function. */
FS_INLINE fs_real fs_normal_tail_scaled(fs_real x) {
    static const double fit[] = {
        0.769193049750063,      -0.6653825028900568,     0.49530561596997624,
        -0.3135331566712872,    0.165020366170399,       -0.06911863870689271,
        0.020795066799429305,   -0.0029933767615333666,  -0.0007978693910589953,
        0.0005448989888059025,  -5.937579705100071e-05,  -4.9762428942537674e-05,
        1.6681605367626834e-05, 3.979687796253562e-06,   -2.770665289718088e-06,
        -3.342510524929418e-07, 4.363052797546093e-07,   3.9612911475066985e-08,
        -7.037494441348727e-08, -7.963852408418729e-09,  1.123674039447332e-08,
        1.9143016024446326e-09, -1.5327446792144402e-09, -3.668771848248812e-10,
        1.2454987689241048e-10, 3.739586020548094e-11};
    fs_real inverse = 1.0 / (x + 5.0);
    return inverse * fs_polynomial(1.0 - 10.0 * inverse, fit, 26);
}

/* The standard normal distribution function, within 1e-14 + 2^-53 x^2 relatively. */
FS_INLINE fs_real fs_normal_cdf(fs_real x) {
    fs_real tail = fs_normal_tail_scaled(fs_abs(x)) * fs_exp(-0.5 * x * x);
    return fs_select(x > 0.0, 1.0 - tail, tail);
}

/* The same bits for one number. */
static inline double fs_scalar_log(double x) { return fs_log(fs_splat(x))[0]; }
static inline double fs_scalar_log1p(double x) { return fs_log1p(fs_splat(x))[0]; }
static inline double fs_scalar_exp(double x) { return fs_exp(fs_splat(x))[0]; }

#endif
