#include <string.h>

#include "analyses.h"

/* Neighbours often share a cell, and would wait for each other's sums in one table. */
#define TABLES 4

bool fs_count_outcomes(const fs_trial_shape *shape, const fs_trial_subjects *subjects,
                       int64_t *counts, fs_arena *work) {
    const size_t K = shape->categories, groups = shape->strata * shape->arms;
    const size_t cells = groups * K, n = subjects->n;
    uint32_t *own = FS_TAKE(work, uint32_t, cells *TABLES);
    if (!fs_arena_fits(work))
        return false;
    for (size_t r = 0; r < shape->replicates; r++) {
        const int64_t *outcome = subjects->outcome + r * n;
        const int32_t *group = subjects->group + r * subjects->group_stride;
        memset(own, 0, cells * TABLES * sizeof *own);
#pragma GCC unroll 4
        for (size_t i = 0; i < n; i++)
            if (fs_is_counted(groups, K, group[i], outcome[i]))
                own[((size_t)group[i] * K + (size_t)outcome[i]) * TABLES + i % TABLES]++;
        for (size_t cell = 0; cell < cells; cell++) {
            uint32_t sum = 0;
            for (size_t table = 0; table < TABLES; table++)
                sum += own[cell * TABLES + table];
            counts[cell * shape->replicates + r] = sum;
        }
    }
    return true;
}
