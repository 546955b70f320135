/* The log-rank sums, with one data set in each lane. */
#include "risk_table.h"

/* Adds each time's observed less expected events to excess[p], and their hypergeometric covariance
 * to a packed triangle. Returns the number of events. The factors in brackets are whole numbers, so
 * a variance of zero is exact. */
FS_INLINE fs_real add_times(size_t p, size_t rows, const fs_risk_count *all,
                            const fs_risk_count *groups, fs_real *restrict excess,
                            fs_real *restrict covariance) {
    fs_real events = {0};
    for (size_t i = 0; i < rows; i++) {
        const fs_real n = all[i].at_risk, d = all[i].events;
        const fs_real pairs = n * fs_max(n - 1.0, fs_splat(1)), inverse = 1.0 / (n * pairs);
        const fs_real spread = (d * (n - d)) * inverse;
        events += d;
        for (size_t a = 0, k = 0; a < p; a++) {
            const fs_risk_count own = groups[a * rows + i];
            excess[a] += (own.events * n - d * own.at_risk) * (pairs * inverse);
            for (size_t b = 0; b < a; b++)
                covariance[k++] -= (own.at_risk * groups[b * rows + i].at_risk) * spread;
            covariance[k++] += (own.at_risk * (n - own.at_risk)) * spread;
        }
    }
    return events;
}

bool FS_NAME(fs_logrank)(const fs_survival_data *data, double *excess, double *covariance,
                         double *events, fs_arena *work) {
    const size_t n = data->n, p = data->p;
    fs_sorted sorted;
    FS_NAME(fs_sorted_lay_out)(&sorted, data, work);
    fs_risk_count *all = FS_TAKE(work, fs_risk_count, n);
    fs_risk_count *groups = FS_TAKE(work, fs_risk_count, p * n);
    fs_real *score = FS_TAKE(work, fs_real, p), *spread = FS_TAKE(work, fs_real, FS_TRIANGLE(p));
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < data->replicates; first += FS_LANES) {
        FS_NAME(fs_sort_lanes)(&sorted, data, first);
        fs_count_risks(&sorted, NULL, all);
        for (size_t a = 0; a < p; a++) {
            const fs_column group = data->x[a];
            fs_count_risks(&sorted, &group, groups + a * n);
        }
        memset(score, 0, p * sizeof *score);
        memset(spread, 0, FS_TRIANGLE(p) * sizeof *spread);
#define ADD_TIMES(p) add_times(p, n, all, groups, score, spread)
        fs_store_part(events + first, sorted.lanes, FS_WITH_CONSTANT(p, ADD_TIMES));
        for (size_t lane = 0; lane < sorted.lanes; lane++) {
            double *matrix = covariance + (first + lane) * p * p;
            for (size_t a = 0, k = 0; a < p; a++) {
                excess[(first + lane) * p + a] = score[a][lane];
                for (size_t b = 0; b <= a; b++)
                    matrix[a * p + b] = matrix[b * p + a] = spread[k++][lane];
            }
        }
    }
    return true;
}
