/* Analyses of trials with an ordered outcome.
 *
 * A subject's group is stratum * arms + arm. Counts are [strata arms categories replicates], and
 * every output has the replicate last too. */
#ifndef FS_ORDINAL_TRIALS_ANALYSES_H
#define FS_ORDINAL_TRIALS_ANALYSES_H

#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

typedef struct {
    size_t replicates, strata, arms, categories;
} fs_trial_shape;

/* A subject whose outcome or group is out of range is left out. */
typedef struct {
    size_t n, covariates;
    /* [replicates n] */
    const int64_t *outcome;
    /* [n] for each replicate, `group_stride` apart. */
    const int32_t *group;
    size_t group_stride;
    /* [replicates covariates n] */
    const double *x;
} fs_trial_subjects;

static inline bool fs_is_counted(size_t groups, size_t categories, int32_t group, int64_t outcome) {
    return (uint32_t)group < groups && (uint64_t)outcome < categories;
}

bool fs_count_outcomes(const fs_trial_shape *shape, const fs_trial_subjects *subjects,
                       int64_t *counts, fs_arena *work);

/* Of the m = arms - 1 + covariates slopes. See fs_regression_fit. */
typedef struct {
    /* [m replicates], but for covariance[m m replicates]. */
    double *estimate, *score, *covariance;
    uint8_t *term_status;
    /* [replicates] */
    double *value, *score_statistic;
    uint8_t *status;
} fs_odds_fits;

/* Fits logit P(Y <= k) = cut k - stratum - arm - slopes' x, with those slopes that are
 * in_model[m]. held[m] has the values at which some stay, and NaN for the free. A category that
 * nobody falls in is left out, and with only one left the status is FS_NO_VARIATION. The counts
 * must be those of the subjects, who are not read if they have no covariates. */
FS_DECLARE(bool, fs_proportional_odds,
           (const fs_trial_shape *shape, const int64_t *counts, const fs_trial_subjects *subjects,
            const uint8_t *in_model, const double *held, const fs_odds_fits *fits, fs_arena *work));
#define fs_proportional_odds(path, ...) FS_CALL(fs_proportional_odds, path, __VA_ARGS__)

/* Sums over the strata of two arms, each stratum with the weight n0 n1 / (n0 + n1 + 1). */
typedef struct {
    /* Of the shares of pairs in which arm 1 is higher, and lower; a tie is half of each. */
    double *wins, *losses;
    /* The variance of `wins` over all permutations within strata; and its estimate from the
     * subjects' placements, which holds under any alternative. */
    double *null_variance, *variance;
} fs_rank_sums;

FS_DECLARE(void, fs_wilcoxon,
           (const fs_trial_shape *shape, const int64_t *counts, const fs_rank_sums *sums));
#define fs_wilcoxon(path, ...) FS_CALL(fs_wilcoxon, path, __VA_ARGS__)

#endif
