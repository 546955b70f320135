/* Models in which each group has its own shares of the categories, so that the link only names the
 * coefficients. The cost is linear in the categories (Minka 2000), and a category that a group
 * lacks has a share of 0 there. */
#ifndef FS_SHARES_H
#define FS_SHARES_H

#include "regression.h"

typedef struct {
    fs_grouping groups;
    fs_link link;
    /* Each pattern has its own shares and phi, or they have one in common: these are 1 or the
     * number of patterns, and at least one of them is the latter. The multinomial has no
     * dispersion. */
    size_t sets, dispersions;
    /* [sets][sets]: the coefficient of column c is the sum of weights[c][g] times g's predictor. */
    const double *weights;
} fs_shares;

/* What a fit computes, beyond its status. The two tests are of equal shares in all groups. Wald's
 * is that of the baseline and adjacent logits, and the score test is the multinomial's. All but the
 * likelihood need a set of shares for each pattern. */
enum {
    FS_WANTS_LIKELIHOOD = 1,
    FS_WANTS_TERMS = 2,
    FS_WANTS_WALD = 4,
    FS_WANTS_SCORE = 8,
    FS_WANTS_FIT = 16,
    FS_WANTS_DEVIANCE = 32
};

/* After those of regression.h, the summary has these rows. */
enum { FS_WALD_STATISTIC = FS_SUMMARY_ROWS, FS_CATEGORIES_SEEN, FS_SHARES_SUMMARY_ROWS };

/* As fs_fits. A status of FS_SEPARATION says that some group lacks a category that others have, and
 * `term_status` says which coefficients are then infinite. The dispersions follow, as logit phi.
 * If `shares` is not NULL, it gets a row for each set and category. */
typedef struct {
    unsigned wants;
    size_t stride;
    double *summary, *estimate, *se;
    uint8_t *status, *edge, *term_status;
    double *shares;
} fs_shares_fits;

FS_DECLARE(bool, fs_shares_fit,
           (const fs_shares *model, const fs_count_block *data, const fs_shares_fits *out,
            fs_arena *work));
#define fs_shares_fit(path, ...) FS_CALL(fs_shares_fit, path, __VA_ARGS__)

#endif
