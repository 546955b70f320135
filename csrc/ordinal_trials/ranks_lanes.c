/* Wilcoxon's test with ties, summed over strata with van Elteren's weights. */
#include "counts.h"

typedef struct {
    fs_real wins, losses, null_variance, variance;
} sums;

/* A subject's placement is the share of the other arm below it, with half of those tied. Their
 * variances in the two arms give that of the share of wins (DeLong, DeLong and Clarke-Pearson
 * 1988). An arm of one subject has none, and its stratum takes the permutations' variance. */
static void add_stratum(const fs_trial_shape *shape, const int64_t *counts, size_t stratum,
                        size_t first, sums *total) {
    const size_t K = shape->categories, control = 2 * stratum * K, treated = control + K;
    fs_real n0 = {0}, n1 = {0}, wins = {0}, losses = {0}, spread = {0};
    for (size_t k = 0; k < K; k++) {
        const fs_real a = fs_cell_count(shape, counts, control + k, first),
                      b = fs_cell_count(shape, counts, treated + k, first);
        wins += b * (n0 + 0.5 * a);
        losses += a * (n1 + 0.5 * b);
        /* (N^3 - the sum of t^3) / 3 over the ties t, with no difference of large numbers. */
        spread += (n0 + n1) * (a + b) * (n0 + n1 + a + b);
        n0 += a;
        n1 += b;
    }
    fs_real below0 = {0}, below1 = {0}, squares0 = {0}, squares1 = {0};
    const fs_real mean0 = losses / n0, mean1 = wins / n1;
    for (size_t k = 0; k < K; k++) {
        const fs_real a = fs_cell_count(shape, counts, control + k, first),
                      b = fs_cell_count(shape, counts, treated + k, first);
        const fs_real gap0 = below1 + 0.5 * b - mean0, gap1 = below0 + 0.5 * a - mean1;
        squares0 += a * gap0 * gap0;
        squares1 += b * gap1 * gap1;
        below0 += a;
        below1 += b;
    }
    const fs_real n = n0 + n1, weight = 1.0 / (n + 1.0);
    const fs_real null_variance = n0 * n1 * spread / (4.0 * n * (n - 1.0));
    const fs_real variance = squares0 * n0 / (n0 - 1.0) + squares1 * n1 / (n1 - 1.0);
    const fs_mask compared = n0 * n1 > 0.0, repeated = fs_min(n0, n1) > 1.0;
    total->wins += weight * wins;
    total->losses += weight * losses;
    total->null_variance += fs_only(compared, weight * weight * null_variance);
    total->variance +=
        fs_only(compared, weight * weight * fs_select(repeated, variance, null_variance));
}

void FS_NAME(fs_wilcoxon)(const fs_trial_shape *shape, const int64_t *counts,
                          const fs_rank_sums *out) {
    for (size_t first = 0; first < shape->replicates; first += FS_LANES) {
        const size_t left = shape->replicates - first;
        sums total = {0};
        for (size_t stratum = 0; stratum < shape->strata; stratum++)
            add_stratum(shape, counts, stratum, first, &total);
        fs_store_part(out->wins + first, left, total.wins);
        fs_store_part(out->losses + first, left, total.losses);
        fs_store_part(out->null_variance + first, left, total.null_variance);
        fs_store_part(out->variance + first, left, total.variance);
    }
}
