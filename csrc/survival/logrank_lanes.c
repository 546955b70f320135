/* The log-rank sums, with one data set in each lane. */
#include "risk_table.h"

typedef struct {
    fs_lane_column column;
    fs_risk_walk walk;
} group;

/* Fills sums[FS_MOMENTS(p)] with the number of events, the observed less expected events, and their
 * hypergeometric covariance. The factors in brackets are whole numbers, so a variance of zero is
 * exact. `room` has p groups. */
FS_INLINE void add_times(size_t p, const fs_sorted *given, const fs_survival_data *data,
                         group *restrict room, fs_real *restrict sums) {
    const fs_sorted sorted = *given;
    const bool small = p <= FS_SMALL_P;
    group few[FS_SMALL_P], *groups = small ? few : room;
    fs_real local[FS_MOMENTS(FS_SMALL_P)], *found = small ? local : sums;
    fs_risk_walk walk = {{0}, {0}, {0}};
    for (size_t a = 0; a < p; a++)
        groups[a] = (group){.column = fs_covariate_in_lanes(given, data, a)};
    for (size_t k = 0; k < FS_MOMENTS(p); k++)
        found[k] = fs_splat(0);
    for (size_t i = 0; i < sorted.n; i++) {
        const fs_risk_count all = fs_count_risks(&sorted, i, fs_splat(1), &walk);
        const fs_real n = all.at_risk, d = all.events;
        const fs_real pairs = n * fs_max(n - 1.0, fs_splat(1)), inverse = 1.0 / (n * pairs);
        const fs_real spread = (d * (n - d)) * inverse;
        for (size_t a = 0, k = 1 + p; a < p; a++) {
            const fs_real member = fs_in_row(&sorted, &groups[a].column, i);
            const fs_risk_count own = fs_count_risks(&sorted, i, member, &groups[a].walk);
            found[1 + a] += (own.events * n - d * own.at_risk) * (pairs * inverse);
            for (size_t b = 0; b < a; b++)
                found[k++] -= (own.at_risk * groups[b].walk.at_risk) * spread;
            found[k++] += (own.at_risk * (n - own.at_risk)) * spread;
        }
    }
    found[0] = walk.events;
    for (size_t k = 0; small && k < FS_MOMENTS(p); k++)
        sums[k] = found[k];
}

bool FS_NAME(fs_logrank)(const fs_survival_data *data, double *excess, double *covariance,
                         double *events, fs_arena *work) {
    const size_t p = data->p;
    fs_sorted sorted;
    FS_NAME(fs_sorted_lay_out)(&sorted, data, work);
    group *groups = FS_TAKE(work, group, p);
    fs_real *sums = FS_TAKE(work, fs_real, FS_MOMENTS(p));
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < data->replicates; first += FS_LANES) {
        FS_NAME(fs_sort_lanes)(&sorted, data, first);
#define ADD_TIMES(p) add_times(p, &sorted, data, groups, sums)
        FS_WITH_CONSTANT(p, ADD_TIMES);
        fs_report_sums(p, sums, first, sorted.lanes, excess, covariance, events);
    }
    return true;
}
