/* The sums over rising factorials that make the Dirichlet-multinomial likelihood.
 *
 * A count y of a category with probability p adds a term for each j < y, in a_j = base + j phi with
 * base = (1 - phi) p. A unit's size is treated as one more category, with p = 1. Sums of
 * logarithms stay accurate at phi = 0 and below it, where differences of log-gammas do not. */
#ifndef FS_RISING_H
#define FS_RISING_H

#include "patterns.h"

/* How many terms have j = 0; and over the others, the sums of ln a, and of w = 1 / a and w^2 times
 * powers of j. */
typedef struct {
    fs_real at_zero, log, w, jw, ww, jww, jjww;
} fs_rising;

/* Adds `weight` times term j. Where the weight is 0, a_j may be negative. */
FS_INLINE void fs_rising_add(fs_rising *sums, fs_real weight, fs_real j, fs_real base, fs_real phi,
                             bool logs) {
    const fs_real a = fs_max(base + j * phi, fs_splat(1e-100));
    const fs_real w = 1.0 / a, once = weight * w, twice = once * w, raised = j * twice;
    if (logs)
        sums->log += weight * fs_log_positive(a);
    sums->w += once;
    sums->jw += j * once;
    sums->ww += twice;
    sums->jww += raised;
    sums->jjww += j * raised;
}

/* The sums of category k, or of the sizes for k = K. */
void FS_NAME(fs_rising_sums)(const fs_pattern *pattern, size_t K, size_t k, fs_real base,
                             fs_real phi, bool logs, fs_rising *sums);

/* Their expectations, given the sizes, for a category whose base is `base` while the bases of the
 * others add up to `other`. The cost grows with the sizes. */
void FS_NAME(fs_rising_means)(const fs_pattern *pattern, size_t K, fs_real base, fs_real other,
                              fs_real phi, fs_rising *sums);

#endif
