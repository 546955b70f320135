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

#include "base/dispatch.h"

/* counts[cell * stride + replicate], none negative, and each table's total below 2^51. */
typedef struct {
    const int64_t *counts;
    size_t rows, columns, count, stride;
} fs_tables;

/* Which log odds ratios. A cell is taken as its count, or `zero` if it has none, plus `added`. */
typedef struct {
    bool local, multinomial;
    double zero, added;
} fs_ratios;

/* A model for the log odds ratios, with the design[cut][parameter] that states it.
 *
 * Where `named` is set, the design is known to be this: first one level for each row of cuts if
 * `by_row`, or else one for all (none in the model of independence); then, if `by_column`, the
 * difference of each later column of cuts from the first. */
typedef struct {
    size_t parameters;
    const double *design;
    bool named, by_row, by_column;
} fs_association_model;

/* The doubles of workspace that a kernel needs, for a model with this many parameters. */
size_t fs_ordinal_workspace(size_t rows, size_t columns, size_t parameters);

/* `corrected` flags the tables that the rule for zeros changed. The sample ratios and variances
 * are NaN only at cuts that have an empty quadrant. */
typedef struct {
    size_t stride;
    double *ratio, *variance, *misfit, *estimate, *covariance;
    uint8_t *status, *corrected;
} fs_association;

FS_DECLARE(void, fs_fit_association,
           (const fs_tables *tables, const fs_ratios *ratios, const fs_association_model *model,
            double *work, const fs_association *out));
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

/* Wald's statistic for all the functions being zero, or NaN if their covariance is singular.
 * `work` holds FS_MAX_LANES (functions (functions + 1) + parameters) doubles. */
FS_DECLARE(void, fs_test_contrasts,
           (const fs_association *fits, const fs_contrasts *contrasts, double *work, double *wald));
#define fs_test_contrasts(path, ...) FS_CALL(fs_test_contrasts, path, __VA_ARGS__)

/* What the step test chooses from: Q of the row-column model, and the largest z^2 of each sort. */
typedef struct {
    double *misfit, *model, *sample;
    uint8_t *status, *corrected;
} fs_steps;

/* `model` is the named row-column model. */
FS_DECLARE(void, fs_find_steps,
           (const fs_tables *tables, const fs_ratios *ratios, const fs_association_model *model,
            double *work, const fs_steps *out));
#define fs_find_steps(path, ...) FS_CALL(fs_find_steps, path, __VA_ARGS__)

/* The largest |z|: the model's where Q is at most `limit`, and the sample's elsewhere. */
FS_DECLARE(void, fs_choose_steps,
           (const fs_steps *steps, size_t count, double limit, double *statistic));
#define fs_choose_steps(path, ...) FS_CALL(fs_choose_steps, path, __VA_ARGS__)

/* Tables with at most this total are permuted with a table of log-factorials. The limit decides
 * which words a draw uses, so changing it changes the streams. */
#define FS_TABLED_TOTAL 4096

/* out[k] = ln k! for k below `count`. */
void fs_log_factorials(size_t count, double *out);

/* Permutations `first` to `first + count - 1` of one replicate's table. log_factorial[k] is ln k!
 * for k up to FS_TABLED_TOTAL. */
typedef struct {
    uint64_t key, replicate;
    uint32_t first;
    size_t count, stride;
    const double *log_factorial;
} fs_permutations;

/* Fills out[cell][permutation] with tables that have the margins of the first of `tables`, as
 * they fall under independence. `work` holds `stride` doubles. */
FS_DECLARE(void, fs_permute_table,
           (const fs_tables *tables, const fs_permutations *which, double *work, int64_t *out));
#define fs_permute_table(path, ...) FS_CALL(fs_permute_table, path, __VA_ARGS__)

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
 * divided by their scale. `work` holds FS_MAX_LANES (cells + 2 rows + 2 columns) doubles. */
FS_DECLARE(void, fs_test_independence,
           (const fs_tables *tables, fs_classical test, const double *scores, double *work,
            double *statistic, double *df, uint8_t *status));
#define fs_test_independence(path, ...) FS_CALL(fs_test_independence, path, __VA_ARGS__)

/* Cells that share a fixed total. `place` is a cell's row in the output, and a state's probability
 * is the product of factors[start[cell] + its count]. The first state lasts for `first_run` tables
 * and each later one for `run`; after `period` tables the group and the weights so far repeat. */
typedef struct {
    size_t cells, first_run, run, period;
    const int64_t *place, *start;
    const double *factors;
} fs_cell_group;

/* Writes the group's cells in `count` tables, in lexical order from state[cells], and multiplies
 * the weights by their probabilities. `state` is overwritten; `product` is scratch for cells + 1.
 */
void fs_enumerate_group(const fs_cell_group *group, int64_t *state, double *product, size_t count,
                        size_t stride, int64_t *out, double *weights);

/* out[k] = P(K = first + k) for a Poisson count with a positive mean, and k below `count`. */
void fs_poisson_masses(double mean, double first, size_t count, double *out);

#endif
