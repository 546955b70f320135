/* Trials in calendar time: their data as they stood on the date of an analysis. */
#ifndef FS_CALENDAR_H
#define FS_CALENDAR_H

#include "survival.h"

typedef struct {
    /* Doubles: when each subject enters. */
    fs_column entry;
    /* [replicates] The analysis falls on the date of this event, or entry, counted from 1. */
    const int64_t *count;
    bool counts_events;
    /* Times are rounded up to a multiple of this, if it is positive. */
    double width;
    /* Whether follow-up that is cut short counts only the periods that are over. */
    bool discrete;
} fs_analysis;

typedef struct {
    /* [replicates n] The times; and with a width, the same before rounding. */
    double *time, *unrounded;
    /* [replicates n] A subject who has not entered is censored at time 0. */
    uint8_t *status, *entered;
    /* [replicates] With too few events, `date` is when the last subject's follow-up ends. */
    double *subjects, *events, *date;
} fs_snapshot;

/* The times of `data` must not be rounded. */
FS_DECLARE(bool, fs_cut_trials,
           (const fs_survival_data *data, const fs_analysis *analysis, const fs_snapshot *out,
            fs_arena *work));
#define fs_cut_trials(path, ...) FS_CALL(fs_cut_trials, path, __VA_ARGS__)

#endif
