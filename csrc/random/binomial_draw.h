/* Exact binomial draws for any n below 2^51, each lane with its own n and p. */
#ifndef FS_BINOMIAL_DRAW_H
#define FS_BINOMIAL_DRAW_H

#include "base/saddle.h"
#include "inversion.h"

/* Inversion serves a mean below this, and rejection the others. */
#define FS_LEAST_REJECTED_MEAN 10.0

FS_INLINE fs_count_law fs_binomial_law(fs_real n, fs_real p) {
    return (fs_count_law){fs_exp(n * fs_log1p(-p)), p / (1.0 - p), n, 1};
}

/* For n p < 10 and p <= 1/2. */
static inline fs_real fs_binomial_by_inversion(uint64_t key, fs_bits replicate, fs_bits site,
                                               fs_real n, fs_real p, fs_mask open) {
    return fs_count_by_inversion(key, replicate, site, fs_binomial_law(n, p), open);
}

/* Transformed rejection with a squeeze (BTRS; Hoermann 1993), for n p >= 10 and p <= 1/2. */
typedef struct {
    fs_real n, p, a, b, squeeze, height, mode;
} fs_binomial_hat;

FS_INLINE fs_binomial_hat fs_binomial_hat_of(fs_real n, fs_real p) {
    const fs_real spread = fs_sqrt(n * p * (1.0 - p)), b = 1.15 + 2.53 * spread;
    return (fs_binomial_hat){.n = n,
                             .p = p,
                             .a = -0.0873 + 0.0248 * b + 0.01 * p,
                             .b = b,
                             .squeeze = 0.92 - 4.2 / b,
                             .height = (2.83 + 5.1 / b) * spread,
                             .mode = fs_round((n + 1.0) * p - 0.5)};
}

/* A count k that is `inside` 0 to n is taken if it is `squeezed`, or else if its level, the
 * logarithm of its height, is at most ln P(k) - ln P(mode). */
typedef struct {
    fs_real k, v, edge;
    fs_mask inside, squeezed;
} fs_binomial_candidate;

FS_INLINE fs_binomial_candidate fs_binomial_propose(fs_binomial_hat hat, fs_words words) {
    const fs_real u = fs_uniform(words.first) - 0.5, v = fs_uniform(words.second);
    const fs_real edge = 0.5 - fs_abs(u);
    const fs_real k = fs_round((2.0 * hat.a / edge + hat.b) * u + hat.n * hat.p);
    return (fs_binomial_candidate){k, v, edge, (k >= 0.0) & (k <= hat.n),
                                   (edge >= 0.07) & (v <= hat.squeeze)};
}

FS_INLINE fs_real fs_binomial_height(fs_binomial_hat hat, fs_real v, fs_real edge) {
    return v * hat.height / (hat.a / (edge * edge) + hat.b);
}

static inline fs_real fs_binomial_by_rejection(uint64_t key, fs_bits replicate, fs_bits site,
                                               fs_real n, fs_real p, fs_mask open) {
    const fs_binomial_hat hat = fs_binomial_hat_of(n, p);
    fs_real drawn = {0}, at_mode = fs_binomial_log_pmf(hat.mode, n, p);
    for (uint64_t attempt = 0; fs_any(open); attempt++) {
        const fs_binomial_candidate c =
            fs_binomial_propose(hat, fs_philox(key, replicate, site, fs_splat_bits(attempt)));
        fs_mask inside = open & c.inside, found = inside & c.squeezed;
        if (fs_any(inside & ~found))
            found |= inside & (fs_log(fs_binomial_height(hat, c.v, c.edge)) <=
                               fs_binomial_log_pmf(c.k, n, p) - at_mode);
        drawn = fs_select(found, c.k, drawn);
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
    fs_mask random = (p > 0.0) & (n > 0.0), few = random & (n * p < FS_LEAST_REJECTED_MEAN);
    fs_real drawn = {0};
    if (fs_any(few))
        drawn += fs_binomial_by_inversion(key, replicate, site, n, p, few);
    if (fs_any(random & ~few))
        drawn += fs_binomial_by_rejection(key, replicate, site, n, p, random & ~few);
    return fs_select(flipped, n - drawn, drawn);
}

#endif
