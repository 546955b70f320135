#include "base/status.h"
#include "studies.h"

/* Registers of replicates that pass through each stage together, if there are few studies. */
#define TILE 4
#define MOST_TILED_STUDIES 32

/* The root of Q(tau^2) = target, or 0 if there is none. */
static fs_real root_of_q(const fs_meta_studies *s, double target, fs_mask *failed) {
    fs_meta_sums sums = fs_meta_fixed_sums(s);
    fs_real tau2 = {0};
    fs_mask active = s->valid & (sums.q > target);
    for (int steps = 0; steps < 500 && fs_any(active); steps++) {
        if (steps > 0)
            sums = fs_meta_sums_at(s, tau2);
        active = fs_meta_step_to_root(sums, target, active, &tau2);
    }
    *failed |= active;
    return tau2;
}

/* Leaves tau^2 in `out`, where the next stage finds it. Returns the lanes that failed. */
FS_INLINE fs_mask estimate_tau2(const fs_meta_studies *s, fs_meta_estimator estimator,
                                double target, double *out, const fs_newton_work *newton) {
    fs_real tau2 = {0};
    fs_mask failed = {0};
    if (s->k > 1 && estimator == FS_META_MOMENTS)
        tau2 = fs_max((s->q - (double)(s->k - 1)) / s->c, tau2);
    else if (s->k > 1 && estimator == FS_META_ROOT)
        tau2 = root_of_q(s, target, &failed);
    else if (s->k > 1 && estimator == FS_META_REML)
        tau2 = FS_NAME(fs_meta_reml)(s, &failed, newton);
    fs_store(out, tau2);
    return failed;
}

FS_INLINE void report(const fs_meta_studies *s, bool fixed, fs_mask failed,
                      const fs_meta_pooled *out, size_t i) {
    const fs_real tau2 = fs_load(out->tau2 + i);
    const fs_meta_sums sums = fixed ? fs_meta_fixed_sums(s) : fs_meta_sums_at(s, tau2);
    /* All ones is a NaN. */
    const fs_mask lost = failed | ~s->valid;
    fs_store(out->tau2 + i, (fs_real)((fs_int)tau2 | lost));
    fs_store(out->estimate + i, (fs_real)((fs_int)(s->centre + sums.mean) | lost));
    fs_store(out->se + i, (fs_real)((fs_int)fs_sqrt(1.0 / sums.weight) | lost));
    fs_store(out->q + i, (fs_real)((fs_int)sums.q | lost));
    fs_store(out->c + i, s->c);
    memset(out->status + i, FS_OK, FS_LANES);
    if (fs_any(lost))
        fs_store_bytes(out->status + i, FS_LANES,
                       (~s->valid & FS_NON_FINITE) | (failed & FS_NOT_CONVERGED));
}

/* Each stage is one long chain of dependent steps. Several registers of replicates pass through it
 * in turn, so that the processor can overlap their chains. */
bool FS_NAME(fs_meta_pool)(const fs_meta_data *data, fs_meta_estimator estimator, double target,
                           const fs_meta_pooled *pooled, fs_arena *work) {
    const fs_meta_data d = *data;
    const fs_meta_pooled out = *pooled;
    const size_t tile = d.k <= MOST_TILED_STUDIES ? TILE : 1;
    fs_meta_studies s[TILE];
    fs_mask failed[TILE] = {{0}};
    for (size_t t = 0; t < tile; t++)
        s[t] = fs_meta_lay_out(d.k, work);
    const fs_newton_work newton = fs_newton_lay_out(1, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < d.count; first += tile * FS_LANES) {
        const size_t left = (d.count - first + FS_LANES - 1) / FS_LANES;
        const size_t used = left < tile ? left : tile;
        for (size_t t = 0; t < used; t++)
            fs_meta_load(&d, first + t * FS_LANES, first == 0, s + t);
        for (size_t t = 0; t < used && estimator != FS_META_GIVEN; t++)
            failed[t] =
                estimate_tau2(s + t, estimator, target, out.tau2 + first + t * FS_LANES, &newton);
        for (size_t t = 0; t < used; t++)
            report(s + t, estimator == FS_META_FIXED, failed[t], &out, first + t * FS_LANES);
    }
    return true;
}

/* The same line is that of y on sqrt v with weights 1 / v, whose slope is the intercept wanted. */
bool FS_NAME(fs_meta_egger)(const fs_meta_data *data, double *intercept, double *se,
                            uint8_t *status, fs_arena *work) {
    fs_meta_studies s = fs_meta_lay_out(data->k, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t i = 0; i < data->count; i += FS_LANES) {
        fs_meta_load(data, i, i == 0, &s);
        const fs_meta_sums sums = fs_meta_fixed_sums(&s);
        const fs_real least = fs_sqrt(s.least_v);
        fs_real *x = s.w, mean = {0}, xx = {0}, xy = {0}, left = {0};
        for (size_t j = 0; j < s.k; j++) {
            x[j] = fs_sqrt(s.v[j]) - least;
            mean += s.precision[j] * x[j];
        }
        mean /= sums.weight;
        for (size_t j = 0; j < s.k; j++) {
            x[j] -= mean;
            xx += s.precision[j] * x[j] * x[j];
            xy += s.precision[j] * x[j] * (s.y[j] - sums.mean);
        }
        const fs_real slope = xy / xx;
        for (size_t j = 0; j < s.k; j++) {
            fs_real residual = (s.y[j] - sums.mean) - slope * x[j];
            left += s.precision[j] * residual * residual;
        }
        /* Variances that agree, or residuals that vanish, to ten digits differ by rounding. */
        fs_int cause = (left <= 1e-20 * sums.q) & FS_NO_VARIATION;
        cause = fs_select_int(xx <= 1e-20, fs_code(FS_COLLINEAR), cause);
        if (s.k < 3)
            cause = fs_code(FS_UNIDENTIFIED);
        cause = fs_select_int(s.valid, cause, fs_code(FS_NON_FINITE));
        const fs_real error = fs_sqrt(left / (xx * ((double)s.k - 2)));
        fs_store(intercept + i, fs_select(cause == FS_OK, slope, fs_splat(FS_NAN)));
        fs_store(se + i, fs_select(cause == FS_OK, error, fs_splat(FS_NAN)));
        fs_store_bytes(status + i, FS_LANES, cause);
    }
    return true;
}
