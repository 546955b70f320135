/* Breslow's and Efron's partial likelihoods for weighted rows, each at risk over its own interval
 * of time. For *_lanes.c files. */
#ifndef FS_INTERVALS_H
#define FS_INTERVALS_H

#include "risk_sets.h"

typedef struct {
    /* Its rows are those that are at risk at some event. A risk set is no longer a run of them. */
    fs_risk_sets sets;
    bool efron;
    fs_watch watch;
    /* The likelihood and its derivatives are multiplied by this power of two, which brings the
     * events' mean weight near 1. So the tolerances of a fit hold for weights of any size. */
    double unit;
    /* [rows] A row of time j is at risk at the times from j up to `until`, which is excluded. */
    uint32_t *until;
    /* [rows] exp(eta) is r exp(level), where eta is less its largest value. */
    double *weight, *eta, *r, *level;
    /* Scratch: two trees over the times, and each time's hazard for its own events. */
    double *risks, *hazards, *own_hazard;
    /* Scratch [2 + p] each, and [FS_MOMENTS(p)] each. */
    double *row, *events, *mean, *part, *lost;
} fs_intervals;

void FS_NAME(fs_intervals_lay_out)(fs_intervals *model, const fs_survival_data *data, bool efron,
                                   fs_arena *arena);

void FS_NAME(fs_intervals_load)(fs_intervals *model, const fs_survival_data *data,
                                size_t replicate);

/* Fills out[FS_MOMENTS(p)] at coefficients of the scaled covariates. */
void FS_NAME(fs_intervals_evaluate)(void *model, const double *beta, double *out);

#endif
