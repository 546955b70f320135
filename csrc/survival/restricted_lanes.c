/* Restricted means. With g = d / (n (n - d)) at each event time and A the area since then, the
 * variance is the sum of g A^2. The sums of g and g A carry it forward with no subtraction. */
#include "risk_table.h"

/* One stratum's curve up to `time`, with the sums of g, g A and g A^2. */
typedef struct {
    fs_real time, survival, area, sum[3];
} curve;

FS_INLINE curve extended(curve so_far, fs_real time) {
    const fs_real added = so_far.survival * (time - so_far.time), *sum = so_far.sum;
    const fs_real first = sum[1] + added * sum[0];
    return (curve){time,
                   so_far.survival,
                   so_far.area + added,
                   {sum[0], first, sum[2] + added * (sum[1] + first)}};
}

/* A stratum that is followed for long enough starts as if it had no events, and any other as NaN.
 */
static void mark_followed(const fs_survival_data *data, size_t k, double at, double *area,
                          double *variance) {
    const double *time = fs_row(data->time, k), least = at * (1 - FS_NEAR_TIME);
    const int64_t *stratum = data->strata > 1 ? fs_row(data->stratum, k) : NULL;
    for (size_t s = 0; s < data->strata; s++)
        area[s] = FS_NAN;
    size_t unmarked = data->strata;
    for (size_t i = 0; i < data->n && unmarked; i++) {
        double *own = area + (stratum ? stratum[i] : 0);
        if (*own != at && time[i] >= least) {
            *own = at;
            unmarked--;
        }
    }
    for (size_t s = 0; s < data->strata; s++)
        variance[s] = area[s] - at;
}

static void report(const fs_risk_table *table, curve whole, fs_real stratum, fs_mask ends,
                   double *area, double *variance) {
    for (size_t lane = 0; lane < table->lanes; lane++) {
        const size_t at = lane * table->data.strata + (size_t)stratum[lane];
        if (ends[lane] && (area[at] == area[at] || whole.survival[lane] == 0)) {
            area[at] = whole.area[lane];
            variance[at] = whole.sum[2][lane];
        }
    }
}

static void integrate(fs_risk_table *table, fs_real at, double *area, double *variance) {
    const fs_real one = fs_splat(1);
    curve so_far = {.survival = one};
    fs_real stratum = fs_splat((double)table->data.strata - 1);
    for (const fs_risk_row *row; (row = fs_next_row(table));) {
        const fs_mask same = row->stratum == stratum;
        if (!fs_all(same)) {
            report(table, extended(so_far, at), stratum, ~same, area, variance);
            so_far = (curve){fs_only(same, so_far.time),
                             fs_select(same, so_far.survival, one),
                             fs_only(same, so_far.area),
                             {fs_only(same, so_far.sum[0]), fs_only(same, so_far.sum[1]),
                              fs_only(same, so_far.sum[2])}};
            stratum = row->stratum;
        }
        const fs_real n = row->all.at_risk, d = fs_only(row->time <= at, row->all.events);
        so_far = extended(so_far, fs_select(d > 0.0, row->time, so_far.time));
        const fs_real g = d / (n * fs_max(n - d, one));
        so_far.sum[0] += g;
        so_far.survival *= fs_only(d < n, 1.0 - g * (n - d));
    }
    report(table, extended(so_far, at), stratum, ~(fs_mask){0}, area, variance);
}

bool FS_NAME(fs_restricted_means)(const fs_survival_data *data, double at, bool in_lanes,
                                  double *area, double *variance, fs_arena *work) {
    const size_t strata = data->strata;
    fs_risk_table table;
    FS_NAME(fs_table_lay_out)(&table, data, in_lanes, true, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < data->replicates; first += table.lanes) {
        FS_NAME(fs_open_table)(&table, first);
        for (size_t k = first; k < first + table.lanes; k++)
            mark_followed(data, k, at, area + k * strata, variance + k * strata);
        integrate(&table, fs_splat(at), area + first * strata, variance + first * strata);
    }
    return true;
}
