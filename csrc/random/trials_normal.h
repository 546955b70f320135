/* The normal law as a law of lifetimes, whole or truncated. For *_lanes.c files. */
#ifndef FS_RANDOM_TRIALS_NORMAL_H
#define FS_RANDOM_TRIALS_NORMAL_H

#include "base/elementary.h"

/* A cumulative hazard L, and log L', each with two derivatives. */
typedef struct {
    fs_real cumulative[3], log_hazard[3];
} fs_hazard_terms;

/* L = -log P(Z > z). The scaled tail keeps both tails in range. */
FS_INLINE fs_hazard_terms fs_normal_terms(fs_real z) {
    const double density = 0.3989422804014327;
    const fs_real half_square = 0.5 * z * z, bell = fs_exp(-half_square);
    const fs_real scaled = fs_normal_tail_scaled(fs_abs(z)), log_scaled = fs_log(scaled);
    const fs_real log_upper = fs_log1p(-scaled * bell);
    const fs_mask late = z > 0.0;
    const fs_real hazard = density * fs_select(late, 1.0 / scaled, bell / (1.0 - scaled * bell));
    const fs_real rise = hazard * (hazard - z);
    const fs_real log_hazard =
        -0.9189385332046728 - fs_select(late, log_scaled, half_square + log_upper);
    return (fs_hazard_terms){{fs_select(late, half_square - log_scaled, -log_upper), hazard, rise},
                             {log_hazard, hazard - z, rise - 1.0}};
}

/* For a standard normal Z that is truncated to Z > edge, the log of Z - edge at which a lifetime's
 * cumulative hazard is `level`. The lifetime rises with Z, or falls if it is `mirrored`. */
fs_real FS_NAME(fs_truncated_log_gap)(double edge, bool mirrored, fs_real level);

#endif
