/* Exact gamma draws with scale 1, each lane with its own positive shape (Marsaglia and Tsang
 * 2000). A draw uses one site, and as many of its attempts as it needs. */
#ifndef FS_GAMMA_DRAW_H
#define FS_GAMMA_DRAW_H

#include "philox.h"

/* The root of a candidate's factor, and whether the squeeze takes it at once. */
FS_INLINE fs_real fs_gamma_root(fs_real c, fs_real normal, fs_real u, fs_mask *squeezed) {
    const fs_real root = 1.0 + c * normal, z = normal * normal;
    *squeezed = (root > 0.0) & (u < 1.0 - 0.0331 * z * z);
    return root;
}

/* For shapes of at least 1, from attempt 1 on. Two attempts give two candidates. */
static inline fs_real fs_gamma_by_rejection(uint64_t key, fs_bits replicate, fs_bits site,
                                            fs_real shape) {
    const fs_real d = shape - 1.0 / 3, c = 1.0 / fs_sqrt(9.0 * d);
    fs_mask open = (shape >= 1.0) & fs_is_finite(shape);
    fs_real drawn = fs_splat(FS_NAN);
    for (uint64_t attempt = 1; fs_any(open); attempt += 2) {
        fs_real normal[2];
        fs_normal_pair(fs_philox(key, replicate, site, fs_splat_bits(attempt)), normal, normal + 1);
        fs_words words = fs_philox(key, replicate, site, fs_splat_bits(attempt + 1));
        for (int k = 0; k < 2 && fs_any(open); k++) {
            fs_real u = fs_uniform(k ? words.second : words.first);
            fs_mask found;
            const fs_real root = fs_gamma_root(c, normal[k], u, &found);
            const fs_real v = root * root * root, z = normal[k] * normal[k];
            const fs_mask inside = open & (root > 0.0);
            found &= open;
            if (fs_any(inside & ~found))
                found |=
                    inside & (fs_log_positive(u) < 0.5 * z + d * (1.0 - v + fs_log_positive(v)));
            drawn = fs_select(found, d * v, drawn);
            open &= ~found;
        }
    }
    return drawn;
}

/* A draw of shape a < 1 is one of shape a + 1 times U^(1/a). Returns the first factor, and puts
 * the logarithm of the second, or 0, in `log_factor`. */
FS_INLINE fs_real fs_gamma_factors(uint64_t key, fs_bits replicate, fs_bits site, fs_real shape,
                                   fs_real *log_factor) {
    fs_mask small = (shape > 0.0) & (shape < 1.0);
    *log_factor = fs_splat(0);
    if (fs_any(small)) {
        fs_real e = fs_exponential(fs_philox(key, replicate, site, fs_splat_bits(0)).first);
        *log_factor = fs_select(small, -e / shape, *log_factor);
    }
    return fs_gamma_by_rejection(key, replicate, site, fs_select(small, shape + 1.0, shape));
}

/* NaN where the shape is not positive and finite. Below a shape of about 0.05 a draw can
 * underflow to 0: ratios of such draws need fs_log_gamma_draw. */
static inline fs_real fs_gamma_draw(uint64_t key, fs_bits replicate, fs_bits site, fs_real shape) {
    fs_real log_factor, drawn = fs_gamma_factors(key, replicate, site, shape, &log_factor);
    if (fs_any(log_factor != 0.0))
        drawn *= fs_exp(log_factor);
    return drawn;
}

/* The logarithm of the same draw. */
static inline fs_real fs_log_gamma_draw(uint64_t key, fs_bits replicate, fs_bits site,
                                        fs_real shape) {
    fs_real log_factor, drawn = fs_gamma_factors(key, replicate, site, shape, &log_factor);
    return fs_log(drawn) + log_factor;
}

/* The very values of fs_log_gamma_draw for at most FS_BATCH_REGISTERS registers of one positive,
 * finite shape, at site + offset. They go through short stages, which the processor can overlap. */
void FS_NAME(fs_log_gamma_draws)(uint64_t key, size_t used, const fs_bits *replicate,
                                 const fs_bits *site, uint32_t offset, double shape, fs_real *out);

#endif
