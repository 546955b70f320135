/* The log-likelihood of the proportional-odds model. For *_lanes.c files. */
#ifndef FS_ORDINAL_TRIALS_LIKELIHOOD_H
#define FS_ORDINAL_TRIALS_LIKELIHOOD_H

#include "analyses.h"
#include "fit/design.h"

/* The parameters are the cuts, the strata but the first, the arms but the first, and the slopes of
 * the covariates. The design's cells are [strata arms categories]. */
typedef struct {
    fs_trial_shape shape;
    fs_design design;
    size_t n;
    /* [n] The cuts above a lane's last category are absent. */
    fs_mask *absent;
    /* Whether the covariates' slopes are all 0 in the next call, which clears it. */
    bool flat;
    /* Scratch: [covariates] each, and [covariates covariates]. */
    fs_real *upper_x, *lower_x, *residual_x, *squares;
} fs_odds_model;

/* An fs_objective, with the observed information. */
fs_real FS_NAME(fs_odds_likelihood)(void *model, fs_mask wanted, const fs_real *theta,
                                    fs_real *score, fs_real *information);

#endif
