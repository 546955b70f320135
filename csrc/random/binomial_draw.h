/* Exact binomial draws for any n below 2^51, each lane with its own n and p. */
#ifndef FS_BINOMIAL_DRAW_H
#define FS_BINOMIAL_DRAW_H

#include "base/saddle.h"
#include "inversion.h"

/* For n p < 10 and p <= 1/2. */
static inline fs_real fs_binomial_by_inversion(uint64_t key, fs_bits replicate, fs_bits site,
                                               fs_real n, fs_real p, fs_mask open) {
    const fs_count_law law = {fs_exp(n * fs_log1p(-p)), p / (1.0 - p), n, 1};
    return fs_count_by_inversion(key, replicate, site, law, open);
}

/* Transformed rejection with a squeeze (BTRS; Hoermann 1993), for n p >= 10 and p <= 1/2. */
static inline fs_real fs_binomial_by_rejection(uint64_t key, fs_bits replicate, fs_bits site,
                                               fs_real n, fs_real p, fs_mask open) {
    fs_real drawn = {0}, spread = fs_sqrt(n * p * (1.0 - p)), b = 1.15 + 2.53 * spread;
    fs_real a = -0.0873 + 0.0248 * b + 0.01 * p, squeeze = 0.92 - 4.2 / b;
    fs_real height = (2.83 + 5.1 / b) * spread, mode = fs_round((n + 1.0) * p - 0.5);
    fs_real at_mode = fs_binomial_log_pmf(mode, n, p);
    for (uint64_t attempt = 0; fs_any(open); attempt++) {
        fs_words words = fs_philox(key, replicate, site, fs_splat_bits(attempt));
        fs_real u = fs_uniform(words.first) - 0.5, v = fs_uniform(words.second);
        fs_real edge = 0.5 - fs_abs(u), k = fs_round((2.0 * a / edge + b) * u + n * p);
        fs_mask inside = open & (k >= 0.0) & (k <= n);
        fs_mask found = inside & (edge >= 0.07) & (v <= squeeze);
        if (fs_any(inside & ~found))
            found |= inside & (fs_log(v * height / (a / (edge * edge) + b)) <=
                               fs_binomial_log_pmf(k, n, p) - at_mode);
        drawn = fs_select(found, k, drawn);
        open &= ~found;
    }
    return drawn;
}

/* Uses one site, and as many of its attempts as it needs. A lane with p outside (0, 1) gets 0 or
 * n without a draw. */
static inline fs_real fs_binomial_draw(uint64_t key, fs_bits replicate, fs_bits site, fs_real n,
                                       fs_real p) {
    fs_mask flipped = p > 0.5;
    p = fs_select(flipped, 1.0 - p, p);
    fs_mask random = (p > 0.0) & (n > 0.0), few = random & (n * p < 10.0);
    fs_real drawn = {0};
    if (fs_any(few))
        drawn += fs_binomial_by_inversion(key, replicate, site, n, p, few);
    if (fs_any(random & ~few))
        drawn += fs_binomial_by_rejection(key, replicate, site, n, p, random & ~few);
    return fs_select(flipped, n - drawn, drawn);
}

#endif
