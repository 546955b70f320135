/* Counts of the subjects at risk and of their events, in sorted lanes: all that a rank test or a
 * Kaplan-Meier curve needs. For *_lanes.c files.
 *
 * A time's counts stand in its last row. Every other row has no events, so a sum or a product may
 * run over all rows with no mask. */
#ifndef FS_RISK_TABLE_H
#define FS_RISK_TABLE_H

#include "risk_sets.h"
#include "sorted.h"

typedef struct {
    fs_real at_risk, events;
} fs_risk_count;

/* A group's walk down the rows, which starts from zeros: its subjects and its events so far, and
 * its events before the present time. */
typedef struct {
    fs_real at_risk, events, earlier;
} fs_risk_walk;

/* The group's counts in the next row, whose subject is a `member` of it where that is 1, not 0. */
FS_INLINE fs_risk_count fs_count_risks(const fs_sorted *sorted, size_t row, fs_real member,
                                       fs_risk_walk *walk) {
    if (__builtin_expect(sorted->any_opens[row], 0))
        walk->at_risk = fs_only(fs_same_stratum(sorted, row), walk->at_risk);
    walk->at_risk += member;
    walk->events += fs_only(fs_is_event(sorted, row), member);
    const fs_real earlier = walk->earlier;
    walk->earlier = fs_max(earlier, fs_only(~sorted->tied[row + 1], walk->events));
    return (fs_risk_count){walk->at_risk, walk->earlier - earlier};
}

/* Copies out a rank test's sums[FS_MOMENTS(p)], for the data sets from `first` on. */
static inline void fs_report_sums(size_t p, const fs_real *sums, size_t first, size_t lanes,
                                  double *excess, double *covariance, double *events) {
    fs_store_part(events + first, lanes, sums[0]);
    for (size_t lane = 0; lane < lanes; lane++) {
        double *matrix = covariance + (first + lane) * p * p;
        for (size_t a = 0, k = 1 + p; a < p; a++) {
            excess[(first + lane) * p + a] = sums[1 + a][lane];
            for (size_t b = 0; b <= a; b++)
                matrix[a * p + b] = matrix[b * p + a] = sums[k++][lane];
        }
    }
}

/* An event time. `time` is filled only if the table is `timed`. */
typedef struct {
    fs_real stratum, time;
    fs_risk_count all;
    /* [p] Of the groups that the columns of x mark with ones. */
    fs_risk_count group[];
} fs_risk_row;

/* For statistics that need the Kaplan-Meier curve so far: the event times, stratum by stratum, as
 * they rise. A row may have no events in some lanes.
 *
 *     for (size_t first = 0; first < data->replicates; first += table.lanes) {
 *         fs_open_table(&table, first);
 *         for (const fs_risk_row *row; (row = fs_next_row(&table));)
 *
 * Data sets that are not taken `in_lanes` come one at a time, in every lane, with the same rows. */
typedef struct {
    fs_survival_data data;
    size_t p, lanes, row_bytes;
    bool in_lanes, timed;
    /* The rows that have not been read are those from `next` to `end`. */
    char *next, *end;
    fs_sorted sorted;
    fs_lane_column *columns;
    fs_risk_walk *walks;
    /* One at a time: the data set, how many of its times are to come, and who is at risk. [p] */
    fs_risk_sets sets;
    size_t replicate, times_left;
    double *at_risk;
} fs_risk_table;

void FS_NAME(fs_table_lay_out)(fs_risk_table *table, const fs_survival_data *data, bool in_lanes,
                               bool timed, fs_arena *arena);
void FS_NAME(fs_open_table)(fs_risk_table *table, size_t first);

/* Fills the one row of a table that is not in lanes. */
void FS_NAME(fs_count_next_time)(fs_risk_table *table);

FS_INLINE const fs_risk_row *fs_next_row(fs_risk_table *table) {
    if (__builtin_expect(table->next == table->end, 0)) {
        if (!table->times_left)
            return NULL;
        FS_NAME(fs_count_next_time)(table);
    }
    table->next += table->row_bytes;
    return (const fs_risk_row *)(table->next - table->row_bytes);
}

#endif
