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

/* The log odds ratios of two arms' events, and their variances, as [study * stride + replicate].
 * Where a cell is zero, 0.5 is added to all four. */
typedef struct {
    size_t count, k, stride;
    fs_meta_matrix events1, events2;
    const double *n1, *n2;
} fs_meta_arms;

FS_DECLARE(void, fs_meta_log_odds_ratios,
           (const fs_meta_arms *arms, double *effect, double *variance));
#define fs_meta_log_odds_ratios(path, ...) FS_CALL(fs_meta_log_odds_ratios, path, __VA_ARGS__)

#endif
