/* The state of a fit of shares.h, with one replicate in each lane.
 *
 * It works in x = ln p and theta = phi / (1 - phi). Given theta, the information of one set of
 * shares is diagonal, and their sum is held at 1 by a multiplier. Each theta adds a border. */
#ifndef FS_SHARES_FITTER_H
#define FS_SHARES_FITTER_H

#include "base/status.h"
#include "rising.h"
#include "shares.h"

typedef struct {
    fs_shares model;
    fs_pattern *patterns;
    /* [sets][K]: the shares, the score and the curvature in x, and the inverse of that. */
    fs_real *p, *score, *curvature, *inverse;
    /* [patterns][K]: the information between x and the pattern's theta. */
    fs_real *border;
    /* [dispersions]: theta, its score and its information; then the information of all of them once
     * the shares are profiled out. */
    fs_real *theta, *theta_score, *theta_curvature, *information;
    /* [dispersions]: where theta has no estimate, as each group that it serves has one category. */
    fs_mask *flat;
} fs_shares_fitter;

FS_INLINE size_t fs_set_of(const fs_shares *model, size_t g) { return model->sets > 1 ? g : 0; }
FS_INLINE size_t fs_dispersion_index(const fs_shares *model, size_t g) {
    return model->dispersions > 1 ? g : 0;
}

/* shares_terms_lanes.c */

typedef struct {
    /* [sets][K - 1]: each predictor, its variance given theta, and minus its derivative in theta.
     */
    fs_real *predictor, *variance, *lean;
    /* Its status; [K - 1], where all groups lack its upper or its lower side; and [K], where some
     * group has the category. */
    fs_int *status;
    fs_mask *no_upper, *no_lower, *present;
    /* Three of [K] and, for Wald's test, a square matrix and a row. */
    fs_real *upper[3], *gram, *row;
} fs_shares_scratch;

fs_shares_scratch FS_NAME(fs_shares_scratch_lay_out)(const fs_shares *model, unsigned wants,
                                                     fs_arena *work);

/* These need the fit's derivatives at its maximum. */
void FS_NAME(fs_write_shares_terms)(const fs_shares_fitter *f, const fs_shares_scratch *scratch,
                                    fs_int status, const fs_shares_fits *out, size_t at);
fs_real FS_NAME(fs_shares_wald)(const fs_shares_fitter *f, const fs_shares_scratch *scratch);
fs_real FS_NAME(fs_shares_score)(const fs_shares_fitter *f);

#endif
