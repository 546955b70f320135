/* Association in doubly ordered tables. One table sits in each lane.
 *
 * Arrays hold one row per cell, cut or parameter, with the replicates along the row. Cells and cuts
 * run row by row. Inputs are read up to `count` only. Outputs have room for `count` rounded up to
 * FS_MAX_LANES, and the padding is written too. A result whose status is not FS_OK is NaN. */
#ifndef FS_ORDINAL_H
#define FS_ORDINAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* counts[cell * stride + replicate], none negative, and each table's total below 2^51. */
typedef struct {
    const int64_t *counts;
    size_t rows, columns, count, stride;
} fs_tables;

typedef enum { FS_CUMULATIVE, FS_LOCAL, FS_LOCAL_CUMULATIVE, FS_CONTINUATION } fs_odds_ratio;

/* Which log odds ratios, and whether their models are fitted by maximum likelihood. In the sample
 * ratios a cell is taken as its count, or `zero` if it has none, plus `added`. */
typedef struct {
    fs_odds_ratio kind;
    bool multinomial, likelihood;
    double zero, added;
} fs_ratios;

/* Flags the tables in which a zero cell is given over five times its expected count, by the margins
 * after the rule. `swamped` needs no padding. */
FS_DECLARE(bool, fs_find_swamped,
           (const fs_tables *tables, const fs_ratios *ratios, uint8_t *swamped, fs_arena *work));
#define fs_find_swamped(path, ...) FS_CALL(fs_find_swamped, path, __VA_ARGS__)

/* A model for the log odds ratios, with the design[cut][parameter] that states it.
 *
 * Where `named` is set, the design is known to be this: first one level for each row of cuts if
 * `by_row`, or else one for all (none in the model of independence); then, if `by_column`, the
 * difference of each later column of cuts from the first.
 *
 * The `multiplicative` model has no design, and sets the other three flags. Its parameters are phi,
 * the scores of the rows and those of the columns. It is for local ratios by maximum likelihood.
 *
 * `offset` is NULL, or a fixed part of the ratio at each cut. It is for maximum likelihood, in a
 * model that is not named. */
typedef struct {
    size_t parameters;
    const double *design;
    bool named, by_row, by_column, multiplicative;
    const double *offset;
} fs_association_model;

/* `corrected` flags the tables that the rule for zeros changed. The sample ratios and variances
 * are NaN only at cuts that have an empty quadrant.
 *
 * A fit by maximum likelihood leaves those alone, and has `pearson` and `df`. Its `corrected` flags
 * an empty row or column. Its `misfit` is the deviance, which may stand though the parameters have
 * a bad status. An infinite estimate is left far out, where it still has its sign. */
typedef struct {
    size_t stride;
    double *ratio, *variance, *misfit, *pearson, *df, *estimate, *covariance;
    uint8_t *status, *corrected;
} fs_association;

FS_DECLARE(bool, fs_fit_association,
           (const fs_tables *tables, const fs_ratios *ratios, const fs_association_model *model,
            const fs_association *out, fs_arena *work));
#define fs_fit_association(path, ...) FS_CALL(fs_fit_association, path, __VA_ARGS__)

/* Linear functions weights[functions][parameters] of the estimates of `count` fits. */
typedef struct {
    size_t count, parameters, functions;
    const double *weights;
} fs_contrasts;

/* Each function's value and standard error, with the stride of the fits. */
FS_DECLARE(void, fs_estimate_contrasts,
           (const fs_association *fits, const fs_contrasts *contrasts, double *value, double *se));
#define fs_estimate_contrasts(path, ...) FS_CALL(fs_estimate_contrasts, path, __VA_ARGS__)

/* Wald's statistic for all the functions being zero, or NaN if their covariance is singular. */
FS_DECLARE(bool, fs_test_contrasts,
           (const fs_association *fits, const fs_contrasts *contrasts, double *wald,
            fs_arena *work));
#define fs_test_contrasts(path, ...) FS_CALL(fs_test_contrasts, path, __VA_ARGS__)

/* The parts of the step test: Q of the row-column model, and the largest z^2 among the model's log
 * odds ratios and among the sample's. By maximum likelihood Q is the deviance, and `unfitted` flags
 * the tables whose model has no z's, for which the sample's stand in. */
typedef struct {
    double *misfit, *model, *sample;
    uint8_t *status, *corrected, *unfitted;
} fs_steps;

/* `model` is the named row-column model. */
FS_DECLARE(bool, fs_find_steps,
           (const fs_tables *tables, const fs_ratios *ratios, const fs_association_model *model,
            const fs_steps *out, fs_arena *work));
#define fs_find_steps(path, ...) FS_CALL(fs_find_steps, path, __VA_ARGS__)

/* The largest |z|: the model's where Q is at most `limit`, and the sample's elsewhere. */
FS_DECLARE(void, fs_choose_steps,
           (const fs_steps *steps, size_t count, double limit, double *statistic));
#define fs_choose_steps(path, ...) FS_CALL(fs_choose_steps, path, __VA_ARGS__)

/* Adds to hits[k] how many of the statistics reach least[k]. Returns how many are not NaN. */
FS_DECLARE(size_t, fs_count_hits,
           (const double *statistic, size_t count, const double *least, size_t sizes,
            double *hits));
#define fs_count_hits(path, ...) FS_CALL(fs_count_hits, path, __VA_ARGS__)

typedef enum {
    FS_PEARSON,
    FS_LIKELIHOOD_RATIO,
    FS_LINEAR_BY_LINEAR,
    FS_KRUSKAL_WALLIS,
    FS_JONCKHEERE_TERPSTRA,
    FS_CUMULATIVE_COLUMNS,
    FS_CUMULATIVE_BOTH
} fs_classical;

/* A test of independence that leaves out empty rows and columns. `scores` has those of the rows,
 * then those of the columns. `df` is 0 for a normal statistic. The cumulative chi-squares come
 * divided by their scale. */
FS_DECLARE(bool, fs_test_independence,
           (const fs_tables *tables, fs_classical test, const double *scores, double *statistic,
            double *df, uint8_t *status, fs_arena *work));
#define fs_test_independence(path, ...) FS_CALL(fs_test_independence, path, __VA_ARGS__)

#endif
