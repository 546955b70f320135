/* What one pattern of covariates adds to each estimator's objective, score and information. Each
 * function needs the link's part of `l`, and fills its score and information. */
#ifndef FS_TERMS_H
#define FS_TERMS_H

#include "fit/link.h"
#include "regression.h"
#include "rising.h"

/* out[a] = sum_k weight[k] slope[k][a]. */
FS_INLINE void fs_along_slopes(fs_link link, size_t K, const fs_local *l, const fs_real *weight,
                               fs_real *out) {
    const bool banded = fs_link_is_banded(link, K);
    for (size_t a = 0; a + 1 < K; a++) {
        const size_t first = banded ? a : 0, end = banded ? a + 2 : K;
        fs_real sum = weight[first] * l->slope[first * (K - 1) + a];
        for (size_t k = first + 1; k < end; k++)
            sum += weight[k] * l->slope[k * (K - 1) + a];
        out[a] = sum;
    }
}

/* Adds sum_k second[k] slope[k] slope[k]' to the lower triangle, or sets it to that. */
FS_INLINE void fs_outer_slopes(fs_link link, size_t K, const fs_local *l, bool add) {
    const size_t r = K - 1;
    const bool banded = fs_link_is_banded(link, K);
    for (size_t a = 0; a < r; a++)
        for (size_t b = fs_band_start(banded, a); b <= a; b++) {
            fs_real sum = add ? l->information[a * K + b] : fs_splat(0);
            for (size_t k = banded ? a : 0; k < (banded ? b + 2 : K); k++)
                sum += l->second[k] * l->slope[k * r + a] * l->slope[k * r + b];
            l->information[a * K + b] = sum;
        }
}

FS_INLINE void fs_mirror_local(fs_link link, size_t K, const fs_local *l) {
    for (size_t a = 1; a + 1 < K; a++)
        for (size_t b = fs_band_start(fs_link_is_banded(link, K), a); b < a; b++)
            l->information[b * K + a] = l->information[a * K + b];
}

/* The predictors' part for multinomial counts l->first, which add up to `size`. */
FS_INLINE void fs_multinomial_terms(fs_link link, size_t K, const fs_local *l, fs_real size,
                                    fs_covariance kind) {
    fs_along_slopes(link, K, l, l->first, l->score);
    if (kind == FS_OBSERVED || fs_link_is_canonical(link, K))
        fs_link_curvature(link, K, l, l->first);
    else {
        for (size_t k = 0; k < K; k++)
            l->second[k] = size * l->p[k];
        fs_outer_slopes(link, K, l, false);
    }
    fs_mirror_local(link, K, l);
}

/* The Dirichlet-multinomial, with derivatives in phi itself; rest = 1 - phi. The value needs `logs`
 * and log_p; for FS_EXPECTED neither it nor the score is right. A positive `barrier` is the weight
 * of each category's first and last a_j, which must stay positive. */
FS_INLINE fs_real fs_dirichlet_terms(fs_link link, size_t K, const fs_local *l,
                                     const fs_pattern *pattern, fs_real phi, fs_real rest,
                                     fs_covariance kind, bool logs, double barrier) {
    const size_t r = K - 1;
    const fs_real zero = {0}, last = fs_max(pattern->totals[K + 1] - 1.0, zero);
    fs_real value = zero, score = zero, information = zero, at_zero = zero;
    fs_mask valid = rest > 0.0;
    for (size_t k = 0; k <= K; k++) {
        const fs_real p = k < K ? fs_floored(l->p[k]) : fs_splat(1), base = rest * p;
        const double sign = k < K ? 1 : -1;
        fs_rising s;
        if (kind == FS_EXPECTED && k < K) {
            fs_real other = zero;
            for (size_t m = 0; m < K; m++)
                other += m == k ? zero : fs_floored(l->p[m]);
            FS_NAME(fs_rising_means)(pattern, K, base, rest * other, phi, &s);
        } else
            FS_NAME(fs_rising_sums)(pattern, K, k, base, phi, logs, &s);
        if (barrier > 0 && k < K) {
            const fs_real weight = fs_select(pattern->totals[K] > 0.0, fs_splat(barrier), zero);
            s.at_zero += weight;
            fs_rising_add(&s, weight, last, base, phi, true);
        }
        valid &= base + last * phi > 0.0;
        value += sign * s.log;
        at_zero += sign * s.at_zero;
        score += sign * (s.jw - p * s.w);
        information += sign * (s.jjww - p * (2.0 * s.jww - p * s.ww));
        if (k < K) {
            if (logs)
                value += fs_weighted_log(s.at_zero, l->log_p[k]);
            l->first[k] = s.at_zero + base * s.w;
            l->second[k] = s.at_zero + base * base * s.ww;
            l->mixed[k] = p * s.jww;
        }
    }
    /* The terms with j = 0 are ln(1 - phi) + ln p. */
    const fs_real inverse = 1.0 / rest;
    l->score[r] = score - at_zero * inverse;
    l->information[r * K + r] = information + at_zero * inverse * inverse;
    fs_along_slopes(link, K, l, l->first, l->score);
    fs_along_slopes(link, K, l, l->mixed, l->information + r * K);
    if (logs)
        value += at_zero * fs_log_share(rest, phi);
    if (kind == FS_OBSERVED) {
        fs_link_curvature(link, K, l, l->first);
        for (size_t k = 0; k < K; k++)
            l->second[k] -= l->first[k];
    }
    fs_outer_slopes(link, K, l, kind == FS_OBSERVED);
    fs_mirror_local(link, K, l);
    return fs_select(valid, value, fs_splat(FS_NAN));
}

/* The estimating equations, in phi itself. They are the multinomial's with each unit's counts over
 * w = 1 + (n - 1) phi, and one that matches X^2 to r w. Returns 0, or NaN unless every w > 0. */
FS_INLINE fs_real fs_gee_terms(fs_link link, size_t K, const fs_local *l, const fs_real *y,
                               size_t units, fs_real phi, fs_covariance kind) {
    const size_t r = K - 1;
    const double share = 1.0 / (double)r;
    const fs_real zero = {0};
    fs_real size = zero, score = zero, information = zero;
    fs_mask valid = zero == 0.0;
    for (size_t k = 0; k < K; k++) {
        l->first[k] = zero;
        l->mixed[k] = 1.0 / fs_floored(l->p[k]);
    }
    for (size_t i = 0; i < units; i++, y += K + 1) {
        const fs_real n = fs_max(y[K], fs_splat(1)), w = 1.0 + (n - 1.0) * phi;
        const fs_real over_both = 1.0 / (n * w), weight = n * over_both, d = (n - 1.0) * weight;
        valid &= w > 0.0;
        for (size_t k = 0; k < K; k++)
            l->first[k] += weight * y[k];
        size += weight * y[K];
        score += d * (fs_scaled_pearson(K, y, l->p, l->mixed) * over_both * share - 1.0);
        information += d * d;
    }
    fs_multinomial_terms(link, K, l, size, kind);
    for (size_t a = 0; a < r; a++)
        l->information[r * K + a] = zero;
    l->score[r] = score;
    l->information[r * K + r] = information;
    return fs_select(valid, zero, fs_splat(FS_NAN));
}

/* After fs_gee_terms of the same units: minus the derivative of phi's equation in the predictors,
 * as the information's row for phi. X^2 is the sum of y^2 / (n p), less n. */
FS_INLINE void fs_gee_coupling(fs_link link, size_t K, const fs_local *l, const fs_real *y,
                               size_t units, fs_real phi) {
    const size_t r = K - 1;
    memset(l->second, 0, K * sizeof *l->second);
    for (size_t i = 0; i < units; i++, y += K + 1) {
        const fs_real n = fs_max(y[K], fs_splat(1)), w = 1.0 + (n - 1.0) * phi;
        const fs_real weight = (n - 1.0) / ((double)r * n * w * w);
        for (size_t k = 0; k < K; k++)
            l->second[k] += weight * y[k] * y[k] * l->mixed[k];
    }
    fs_along_slopes(link, K, l, l->second, l->information + r * K);
}

#endif
