/* Exact Poisson draws for any mean below 2^50, each lane with its own. */
#ifndef FS_POISSON_DRAW_H
#define FS_POISSON_DRAW_H

#include "base/saddle.h"
#include "inversion.h"

/* Transformed rejection with a squeeze (PTRS; Hoermann 1993), for means of at least 10. */
static inline fs_real fs_poisson_by_rejection(uint64_t key, fs_bits replicate, fs_bits site,
                                              fs_real mean, fs_mask open) {
    fs_real drawn = {0}, b = 0.931 + 2.53 * fs_sqrt(mean), a = -0.059 + 0.02483 * b;
    fs_real height = 1.1239 + 1.1328 / (b - 3.4), squeeze = 0.9277 - 3.6224 / (b - 2.0);
    for (uint64_t attempt = 0; fs_any(open); attempt++) {
        fs_words words = fs_philox(key, replicate, site, fs_splat_bits(attempt));
        fs_real u = fs_uniform(words.first) - 0.5, v = fs_uniform(words.second);
        fs_real edge = 0.5 - fs_abs(u), k = fs_round((2.0 * a / edge + b) * u + (mean - 0.07));
        fs_mask inside = open & (k >= 0.0) & (k < 0x1p51) & ((edge >= 0.013) | (v <= edge));
        fs_mask found = inside & (edge >= 0.07) & (v <= squeeze);
        if (fs_any(inside & ~found))
            found |= inside &
                     (fs_log(v * height / (a / (edge * edge) + b)) <= fs_poisson_log_pmf(k, mean));
        drawn = fs_select(found, k, drawn);
        open &= ~found;
    }
    return drawn;
}

/* Uses one site, and as many of its attempts as it needs. A lane whose mean is not positive gets
 * 0 without a draw, and one whose mean is NaN or at least 2^50 gets NaN. */
static inline fs_real fs_poisson_draw(uint64_t key, fs_bits replicate, fs_bits site, fs_real mean) {
    fs_mask bounded = mean < 0x1p50;
    fs_mask few = (mean > 0.0) & (mean < 10.0), many = bounded & (mean >= 10.0);
    fs_real drawn = fs_select(bounded, fs_splat(0), fs_splat(FS_NAN));
    if (fs_any(few))
        drawn += fs_count_by_inversion(key, replicate, site,
                                       (fs_count_law){fs_exp(-mean), mean, fs_splat(1), 0}, few);
    if (fs_any(many))
        drawn += fs_poisson_by_rejection(key, replicate, site, mean, many);
    return drawn;
}

#endif
