/* One data set, sorted so that every risk set is a run of rows from the top of its stratum.
 *
 * Rows go by stratum, then by falling time, with the censored first within a time. Rows censored
 * before their stratum's first event are left out. */
#ifndef FS_RISK_SETS_H
#define FS_RISK_SETS_H

#include "common.h"

/* The risk set is the rows [top, end) and the events are [first_event, end). The rows from `begin`
 * on are not in the risk set before this one; begin == top starts a stratum. */
typedef struct {
    uint32_t top, begin, first_event, end;
} fs_event_time;

typedef struct {
    size_t rows, p, stride, times, events, most_tied;
    fs_event_time *time;
    /* [rows] The subject in each row. */
    uint32_t *subject;
    /* [p stride] Centred within each stratum, then multiplied by scale[p]; padded with zeros. */
    double *x, *scale;
    /* From fs_number_patterns: each row's pattern [rows], each pattern's first row, and how many
     * patterns have appeared by the end of each time [times]. */
    uint32_t *pattern, *pattern_row, *patterns_seen;
    /* While the data sets so far have had few distinct times between them: a hash table of these,
     * how many there are, their slots by falling time, and two counts for each slot. */
    uint64_t *known;
    size_t distinct;
    uint32_t *falling, *tally;
    /* Scratch. */
    uint64_t *key, *spare_key;
    uint32_t *spare_subject, *counts, *slots;
} fs_risk_sets;

void fs_risk_sets_lay_out(fs_risk_sets *sets, const fs_survival_data *data, fs_arena *arena);
void fs_risk_sets_build(fs_risk_sets *sets, const fs_survival_data *data, size_t replicate);

/* One past the last time of the stratum of time j. */
static inline size_t fs_end_of_stratum(const fs_risk_sets *sets, size_t j) {
    const uint32_t top = sets->time[j].top;
    while (++j < sets->times && sets->time[j].top == top)
        ;
    return j;
}

/* Numbers the patterns, sets of equal rows of x within a stratum, in order of first appearance. */
void fs_number_patterns(fs_risk_sets *sets);

/* Subtracts the mean of x[n] and returns it; equal values become exact zeros. Raises *largest to
 * the largest absolute value that is left. */
double fs_centre(size_t n, double *x, double *largest);

/* Multiplies x[n] by the power of two that brings `largest` into [1/2, 1), and returns that. */
double fs_rescale(size_t n, double *x, double largest);

#endif
