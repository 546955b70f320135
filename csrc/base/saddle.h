/* Binomial and Poisson log-probabilities in the saddle-point form of Loader (2000), which keeps
 * its accuracy at any count, where differences of log-factorials cancel. */
#ifndef FS_SADDLE_H
#define FS_SADDLE_H

#include "elementary.h"

/* ln k! - [(k + 1/2) ln k - k + ln(2 pi) / 2] for a whole k >= 1. */
FS_INLINE fs_real fs_stirling_error(fs_real k) {
    static const double small[] = {
        0.08106146679532726,  0.0413406959554093,    0.02767792568499834,  0.020790672103765093,
        0.016644691189821193, 0.013876128823070748,  0.01189670994589177,  0.010411265261972096,
        0.009255462182712733, 0.00833056343336287,   0.007573675487951841, 0.00694284010720953,
        0.006408994188004207, 0.0059513701127588475, 0.005554733551962801};
    static const double series[] = {1.0 / 12,    -1.0 / 360, 1.0 / 1260,
                                    -1.0 / 1680, 1.0 / 1188, -691.0 / 360360};
    fs_real inverse = 1.0 / k, error = inverse * fs_polynomial(inverse * inverse, series, 6);
    fs_mask listed = (k >= 1.0) & (k < 16.0);
    if (fs_any(listed))
        for (int lane = 0; lane < FS_LANES; lane++)
            if (listed[lane])
                error[lane] = small[(int)k[lane] - 1];
    return error;
}

/* k ln(k / mean) + mean - k, for k >= 1 and mean > 0. */
FS_INLINE fs_real fs_half_deviance(fs_real k, fs_real mean) {
    static const double series[] = {1.0 / 3,  1.0 / 5,  1.0 / 7,  1.0 / 9,
                                    1.0 / 11, 1.0 / 13, 1.0 / 15, 1.0 / 17};
    fs_real gap = k - mean, v = gap / (k + mean), z = v * v;
    fs_real near = gap * v + 2.0 * k * v * z * fs_polynomial(z, series, 8);
    fs_mask is_near = fs_abs(v) < 0.1;
    return fs_all(is_near) ? near : fs_select(is_near, near, k * fs_log(k / mean) - gap);
}

/* ln P(K = k) for a Poisson count with a positive mean. */
FS_INLINE fs_real fs_poisson_log_pmf(fs_real k, fs_real mean) {
    fs_real inner =
        -fs_stirling_error(k) - fs_half_deviance(k, mean) - 0.5 * fs_log_positive(2 * FS_PI * k);
    return fs_select(k == 0.0, -mean, inner);
}

/* ln P(K = k) for a binomial count, with 0 <= k <= n, n >= 1 and 0 < p < 1. */
FS_INLINE fs_real fs_binomial_log_pmf(fs_real k, fs_real n, fs_real p) {
    fs_real rest = n - k;
    fs_real inner = fs_stirling_error(n) - fs_stirling_error(k) - fs_stirling_error(rest) -
                    fs_half_deviance(k, n * p) - fs_half_deviance(rest, n * (1.0 - p)) -
                    0.5 * fs_log_positive(2 * FS_PI * k * rest / n);
    if (fs_any((k == 0.0) | (rest == 0.0)))
        inner = fs_select(k == 0.0, n * fs_log1p(-p), fs_select(rest == 0.0, n * fs_log(p), inner));
    return inner;
}

#endif
