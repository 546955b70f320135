/* The counts of a register of replicates, gathered by pattern of covariates. */
#ifndef FS_PATTERNS_H
#define FS_PATTERNS_H

#include "base/elementary.h"
#include "regression.h"

/* Tail counts stop here; the likelihood's terms from this j on are summed in closed form. */
#define FS_DEPTH 32

/* The units that share their covariates, in each lane. */
typedef struct {
    /* [units][K + 1]: the counts, then the size. NULL where only the totals are kept. */
    fs_real *y;
    size_t units;
    /* [K + 2]: the sums of those over the units, then the largest size if they are kept. */
    fs_real *totals;
    /* NULL, or [K + 1][FS_DEPTH]: how many units have a count above j. Only the first depth[k] of
     * a row are filled, as no lane has a larger count. */
    fs_real *tails;
    uint8_t *depth;
} fs_pattern;

/* Keeps 1 / p^2 finite. */
FS_INLINE fs_real fs_floored(fs_real p) { return fs_max(p, fs_splat(1e-100)); }

/* A count, or 1 in place of 0. */
FS_INLINE fs_real fs_positive(fs_real count) { return fs_select(count > 0.0, count, fs_splat(1)); }

/* weight ln p, with 0 ln 0 = 0. */
FS_INLINE fs_real fs_weighted_log(fs_real weight, fs_real log_p) {
    return fs_select(weight > 0.0, weight * log_p, fs_splat(0));
}

/* n X^2 of one unit, given 1 / p. */
FS_INLINE fs_real fs_scaled_pearson(size_t K, const fs_real *y, const fs_real *p,
                                    const fs_real *inverse) {
    fs_real sum = {0};
    for (size_t k = 0; k < K; k++) {
        const fs_real gap = y[k] - y[K] * p[k];
        sum += gap * gap * inverse[k];
    }
    return sum;
}

/* The ordered pairs of members of one unit that are both in category k, or for k = K all pairs. */
FS_INLINE fs_real fs_pairs(const fs_pattern *pattern, size_t K, size_t k) {
    fs_real pairs = {0};
    if (pattern->tails && pattern->depth[k] < FS_DEPTH) {
        fs_real twice = pairs;
        for (size_t j = 1; j < pattern->depth[k]; j++)
            pairs += (twice += 2.0) * pattern->tails[k * FS_DEPTH + j];
        return pairs;
    }
    for (size_t i = 0; i < pattern->units; i++)
        pairs += pattern->y[i * (K + 1) + k] * (pattern->y[i * (K + 1) + k] - 1.0);
    return pairs;
}

/* The multinomial likelihood needs only the totals. For the Dirichlet-multinomial, patterns of
 * several units get tail counts too. */
typedef enum { FS_KEEP_TOTALS, FS_KEEP_UNITS, FS_KEEP_TAILS } fs_kept;

fs_pattern *FS_NAME(fs_patterns_lay_out)(const fs_grouping *groups, fs_kept kept, fs_arena *work);

/* Reads the replicates from `at` on. Lanes past the end of the block repeat its first lane, so that
 * they never need more steps. */
void FS_NAME(fs_load_patterns)(const fs_grouping *groups, const fs_count_block *data, size_t at,
                               const fs_pattern *patterns);

/* Adds the pattern's part of the last four rows of a summary. `scratch` has room for K items.
 * Without `deviance`, whose logarithms cost far more than the rest, that row is NaN. */
void FS_NAME(fs_measure_pattern)(const fs_pattern *pattern, size_t K, const fs_real *p, fs_real phi,
                                 bool deviance, fs_real *scratch, fs_real *summary);

#endif
