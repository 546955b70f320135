/* A permutation test of equal compositions in groups of units.
 *
 * Without the categories that no unit has, each unit's ln(y + 1/2) is centred on its mean. Each
 * category is then centred within the strata, and scaled to a variance of 1. The statistic sums,
 * over categories and groups, the squared total of the group over its size. */
#ifndef FS_COMPOSITION_H
#define FS_COMPOSITION_H

#include "random/shuffle.h"
#include "regression.h"

/* The shuffle's unit i is unit order[i] of the data. Its draws are the members of each group in
 * turn, those of group g from starts[g] on, and as observed they are the units at its `places`. The
 * last group has the units that are left, and starts[groups] is the number of all units. */
typedef struct {
    fs_shuffle shuffle;
    size_t categories, groups, strata;
    const int64_t *order, *starts, *stratum_starts;
} fs_composition;

/* Permutations `first` to `first + count - 1` of the replicates from number `replicate` on. Those
 * of a replicate stop once it has more than `most_hits`. */
typedef struct {
    uint64_t key, replicate, first, count, most_hits;
} fs_composition_draws;

/* For each replicate, the statistic, and the hits: the permutations that reach it to within
 * rounding. `varying` counts the categories in which the units differ. With none, nothing is
 * permuted. `parts` gets each category's part of the last replicate's statistic. */
typedef struct {
    double *statistic, *parts;
    int64_t *hits, *varying;
} fs_composition_results;

FS_DECLARE(bool, fs_composition_test,
           (const fs_composition *design, const fs_count_block *data,
            const fs_composition_draws *draws, const fs_composition_results *out, fs_arena *work));
#define fs_composition_test(path, ...) FS_CALL(fs_composition_test, path, __VA_ARGS__)

#endif
