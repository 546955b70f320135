/* Simulated trials with an ordered outcome. */
#ifndef FS_RANDOM_OUTCOMES_H
#define FS_RANDOM_OUTCOMES_H

#include <stddef.h>
#include <stdint.h>

#include "base/dispatch.h"

/* A subject's outcome is the number of its arm's cuts that lie below its linear predictor plus a
 * standard logistic draw. Subjects are numbered arm by arm. */
typedef struct {
    size_t n, arms, cuts, covariates, rows;
    /* [arms + 1] The first subject of each arm, then n. */
    const int64_t *first;
    /* [n] What the stratum adds to each subject's linear predictor; or NULL. */
    const double *offset;
    /* [covariates] The coefficients; and the chance of a 1, or a negative number for a standard
     * normal covariate. If there are `rows`, each subject takes one of table[rows covariates]. */
    const double *effect, *chance, *table;
    /* [arms cuts] Less the arm's effect. */
    const double *cut;
} fs_ordinal_trial;

/* Fills outcome[count n] and x[count covariates n], which is NULL if there are none. */
FS_DECLARE(void, fs_draw_outcomes,
           (const fs_ordinal_trial *trial, uint64_t key, uint64_t first, size_t count,
            int64_t *outcome, double *x));
#define fs_draw_outcomes(path, ...) FS_CALL(fs_draw_outcomes, path, __VA_ARGS__)

#endif
