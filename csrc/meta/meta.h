/* Meta-analysis of k effects with their variances, one replicate in each lane.
 *
 * Outputs are rows over the replicates, padded to a multiple of FS_MAX_LANES. */
#ifndef FS_META_H
#define FS_META_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* Within these limits no power of a weight overflows. Other data get FS_NON_FINITE. */
#define FS_META_LARGEST_EFFECT 1e15
#define FS_META_SMALLEST_VARIANCE 1e-30
#define FS_META_LARGEST_VARIANCE 1e30

/* values[replicate * replicate_step + study * study_step]. A replicate_step of 0 shares one row. */
typedef struct {
    const double *values;
    ptrdiff_t replicate_step, study_step;
} fs_meta_matrix;

typedef struct {
    size_t count, k;
    fs_meta_matrix effect, variance;
} fs_meta_data;

/* How tau^2 is found: it is 0; it is given; by DerSimonian and Laird's moments; as the root of
 * Q(tau^2) = target, which is Paule and Mandel's estimate at k - 1; or by restricted likelihood. */
typedef enum {
    FS_META_FIXED,
    FS_META_GIVEN,
    FS_META_MOMENTS,
    FS_META_ROOT,
    FS_META_REML
} fs_meta_estimator;

typedef struct {
    /* IN for FS_META_GIVEN, padding included; else OUT. */
    double *tau2;
    /* OUT the weighted mean, its standard error, and Q, all with weights 1 / (v + tau^2). */
    double *estimate, *se, *q;
    /* OUT C = sum w - sum w^2 / sum w, with weights 1 / v. */
    double *c;
    uint8_t *status;
} fs_meta_pooled;

FS_DECLARE(bool, fs_meta_pool,
           (const fs_meta_data *data, fs_meta_estimator estimator, double target,
            const fs_meta_pooled *out, fs_arena *work));
#define fs_meta_pool(path, ...) FS_CALL(fs_meta_pool, path, __VA_ARGS__)

/* The intercept of the least-squares line of y / sqrt v on 1 / sqrt v, and its standard error. */
FS_DECLARE(bool, fs_meta_egger,
           (const fs_meta_data *data, double *intercept, double *se, uint8_t *status,
            fs_arena *work));
#define fs_meta_egger(path, ...) FS_CALL(fs_meta_egger, path, __VA_ARGS__)

typedef struct {
    /* IN for FS_META_GIVEN, padding included; else OUT. */
    double *tau2;
    /* OUT with weights 1 / (v + tau^2): the residual Q, and Wald's statistic for the tested
     * coefficients. */
    double *q, *wald;
    /* OUT with weights 1 / v: the residual Q, and C = sum w (1 - leverage). */
    double *fixed_q, *c;
    /* OUT [p] and [p p] rows, which are `stride` apart. */
    double *coefficients, *covariance;
    size_t stride;
    uint8_t *status;
} fs_meta_regressed;

/* The design of a meta-regression, by column. The last `tested` columns are tested together. */
typedef struct {
    size_t p, tested;
    const fs_meta_matrix *columns;
} fs_meta_design;

/* tau^2 is the variance that the columns leave. Paule and Mandel's target is k - p. */
FS_DECLARE(bool, fs_meta_regress,
           (const fs_meta_data *data, const fs_meta_design *design, fs_meta_estimator estimator,
            double target, const fs_meta_regressed *out, fs_arena *work));
#define fs_meta_regress(path, ...) FS_CALL(fs_meta_regress, path, __VA_ARGS__)

/* Two-by-two tables: the events and the size of each study's two arms. */
typedef struct {
    size_t count, k;
    fs_meta_matrix events1, n1, events2, n2;
} fs_meta_tables;

/* The ratios are logarithms. Peto's is the log odds ratio after one scoring step from 0. */
typedef enum {
    FS_META_ODDS_RATIO,
    FS_META_RISK_RATIO,
    FS_META_RISK_DIFFERENCE,
    FS_META_PETO
} fs_meta_measure;

/* Each table's effect and variance, as [study * stride + replicate]. Where a cell is zero, 0.5 is
 * added to all four, except for Peto's measure. */
FS_DECLARE(void, fs_meta_table_effects,
           (const fs_meta_tables *tables, fs_meta_measure measure, size_t stride, double *effect,
            double *variance));
#define fs_meta_table_effects(path, ...) FS_CALL(fs_meta_table_effects, path, __VA_ARGS__)

typedef struct {
    double *estimate, *se;
    /* Q of the tables' own effects about the estimate, and the number of tables in it: those that
     * have both outcomes. Neither is computed if `q` is NULL. */
    double *q, *informative;
    uint8_t *status;
} fs_meta_common;

/* The common effect by Peto's method for his measure, and by Mantel and Haenszel's for the others.
 * Nothing is added to any cell. */
FS_DECLARE(void, fs_meta_pool_tables,
           (const fs_meta_tables *tables, fs_meta_measure measure, const fs_meta_common *out));
#define fs_meta_pool_tables(path, ...) FS_CALL(fs_meta_pool_tables, path, __VA_ARGS__)

#endif
