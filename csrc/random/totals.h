/* Poisson and negative binomial counts in ordered groups: drawn, or listed in full.
 *
 * Outputs hold one row per count, with the replicates along the row, as in draws.h. */
#ifndef FS_POISSON_TOTALS_H
#define FS_POISSON_TOTALS_H

#include "base/arena.h"
#include "draws.h"

typedef struct {
    /* Each of the `rows` counts of a data set has the law of its group. */
    size_t rows;
    const int64_t *group;
    /* Each group's mean, and its variance over its mean less 1, which is 0 for a Poisson count. */
    const double *mean, *excess;
    /* NULL, or an alias table of 2^bits entries for each group, for counts from lowest[group]. */
    const uint64_t *tables;
    const int64_t *lowest;
    int bits;
} fs_poisson_laws;

/* A count that would pass 2^50 is written as -1. */
FS_DECLARE(void, fs_poisson_draw_counts,
           (const fs_replicates *range, const fs_poisson_laws *laws, int64_t *out));
#define fs_poisson_draw_counts(path, ...) FS_CALL(fs_poisson_draw_counts, path, __VA_ARGS__)

/* Every combination of counts lowest[g] to lowest[g] + width[g] - 1, the last group's running
 * fastest. mass[g * mass_stride + j] is the probability of group g's j-th count. */
typedef struct {
    size_t groups, mass_stride;
    const int64_t *lowest, *width;
    const double *mass;
} fs_poisson_box;

/* Lists the combinations in `range`, whose key is not used.  */
FS_DECLARE(bool, fs_poisson_enumerate,
           (const fs_replicates *range, const fs_poisson_box *box, int64_t *out, double *weights,
            fs_arena *work));
#define fs_poisson_enumerate(path, ...) FS_CALL(fs_poisson_enumerate, path, __VA_ARGS__)

#endif
