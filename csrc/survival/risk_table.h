/* Counts of the subjects at risk and of their events, in sorted lanes: all that a rank test or a
 * Kaplan-Meier curve needs. For *_lanes.c files.
 *
 * A time's counts stand in its last row. Every other row has no events, so a sum or a product may
 * run over all rows with no mask. */
#ifndef FS_RISK_TABLE_H
#define FS_RISK_TABLE_H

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

#endif
