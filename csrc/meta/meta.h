/* Meta-analysis of k effects with their variances, one replicate in each lane.
 *
 * Outputs are rows over the replicates, padded to a multiple of FS_MAX_LANES. */
#ifndef FS_META_H
#define FS_META_H

#include "random/draws.h"
#include "random/ziggurat.h"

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

/* Registers of replicates that are in hand at once, and the doubles of workspace for them. */
#define FS_META_TILE(k) ((k) <= 32 ? 4 : 1)
#define FS_META_WORK(k) (FS_META_TILE(k) * 4 * (k) * FS_MAX_LANES)

FS_DECLARE(void, fs_meta_pool,
           (const fs_meta_data *data, fs_meta_estimator estimator, double target,
            const fs_meta_pooled *out, double *work));
#define fs_meta_pool(path, ...) FS_CALL(fs_meta_pool, path, __VA_ARGS__)

/* The intercept of the least-squares line of y / sqrt v on 1 / sqrt v, and its standard error. */
FS_DECLARE(void, fs_meta_egger,
           (const fs_meta_data *data, double *intercept, double *se, uint8_t *status,
            double *work));
#define fs_meta_egger(path, ...) FS_CALL(fs_meta_egger, path, __VA_ARGS__)

/* out[study][replicate], normal with each study's mean and sd. Two studies share a site, from
 * `site` on. */
FS_DECLARE(void, fs_meta_draw_normal,
           (const fs_ziggurat *table, const fs_replicates *range, uint32_t site, size_t k,
            const double *mean, const double *sd, double *out));
#define fs_meta_draw_normal(path, ...) FS_CALL(fs_meta_draw_normal, path, __VA_ARGS__)

/* out[study][replicate], the sample standard deviation of n[study] >= 2 standard normal values.
 * One site for each study. */
FS_DECLARE(void, fs_meta_draw_sd,
           (const fs_replicates *range, uint32_t site, size_t k, const double *n, double *out));
#define fs_meta_draw_sd(path, ...) FS_CALL(fs_meta_draw_sd, path, __VA_ARGS__)

/* out[study][replicate], the events among n[study] subjects whose log odds are normal with each
 * study's mean and sd. Two sites for each study. */
FS_DECLARE(void, fs_meta_draw_events,
           (const fs_replicates *range, uint32_t site, size_t k, const double *n,
            const double *mean, const double *sd, double *out));
#define fs_meta_draw_events(path, ...) FS_CALL(fs_meta_draw_events, path, __VA_ARGS__)

#endif
