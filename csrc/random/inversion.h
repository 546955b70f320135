/* Binomial and Poisson counts with a mean below 10, by inversion. */
#ifndef FS_INVERSION_H
#define FS_INVERSION_H

#include "philox.h"

/* P(0) = at_zero, and P(k + 1) / P(k) = scale (n - step k) / (k + 1). */
typedef struct {
    fs_real at_zero, scale, n;
    double step;
} fs_count_law;

/* P(K > 110) is below 1e-70. */
#define FS_MOST_INVERTED 110

/* P(k + 1) / P(k). */
FS_INLINE fs_real fs_count_ratio(fs_count_law law, double k) {
    return law.scale * (law.n - law.step * k) * (1 / (k + 1));
}

/* Rounding can leave the summed probabilities a hair under a uniform draw; such a lane tries again.
 */
FS_INLINE fs_real fs_count_by_inversion(uint64_t key, fs_bits replicate, fs_bits site,
                                        fs_count_law law, fs_mask open) {
    fs_real drawn = {0};
    for (uint64_t attempt = 0; fs_any(open); attempt++) {
        fs_real u = fs_uniform(fs_philox(key, replicate, site, fs_splat_bits(attempt)).first);
        fs_real mass = law.at_zero;
        for (double k = 0; k <= FS_MOST_INVERTED && fs_any(open); k++) {
            fs_mask found = open & (u <= mass);
            drawn = fs_select(found, fs_splat(k), drawn);
            open &= ~found;
            u -= mass;
            mass *= fs_count_ratio(law, k);
        }
    }
    return drawn;
}

#endif
