/* Counts of the subjects at risk and of their events, in sorted lanes: all that a rank test or a
 * Kaplan-Meier curve needs. For *_lanes.c files.
 *
 * A time's counts stand in its last row. Every other row has no events, so a sum or a product may
 * run over all rows, in either direction, with no mask. */
#ifndef FS_RISK_TABLE_H
#define FS_RISK_TABLE_H

#include "sorted.h"

typedef struct {
    fs_real at_risk, events;
} fs_risk_count;

/* Fills counts[n] for the subjects with a 1 in `group`, a column of zeros and ones; or for all the
 * subjects, if it is NULL. */
FS_INLINE void fs_count_risks(const fs_sorted *given, const fs_column *group,
                              fs_risk_count *counts) {
    const fs_sorted sorted = *given;
    const fs_lane_column column = group ? fs_column_in_lanes(given, *group) : (fs_lane_column){0};
    /* The events so far, and those before the present time. */
    fs_real at_risk = {0}, events = {0}, earlier = {0};
    for (size_t i = 0; i < sorted.n; i++) {
        const fs_real member = group ? fs_in_row(&sorted, &column, i) : fs_splat(1);
        if (__builtin_expect(sorted.any_opens[i], 0))
            at_risk = fs_only(fs_same_stratum(&sorted, i), at_risk);
        at_risk += member;
        events += fs_only(fs_is_event(&sorted, i), member);
        const fs_real closed = fs_max(earlier, fs_only(~sorted.tied[i + 1], events));
        counts[i] = (fs_risk_count){at_risk, closed - earlier};
        earlier = closed;
    }
}

#endif
