/* The studies of one replicate in each lane, and their weighted sums. For *_lanes.c files. */
#ifndef FS_META_STUDIES_H
#define FS_META_STUDIES_H

#include "lanes.h"
#include "meta.h"

/* With weights w and residuals r about the weighted mean. */
typedef struct {
    /* sum w, the mean, and C = sum w - sum w^2 / sum w. */
    fs_real weight, mean, c;
    /* Q = sum w r^2, and sum w^2 r^2, which is -dQ / d tau^2. */
    fs_real q, fall;
} fs_meta_sums;

typedef struct {
    size_t k;
    /* The effects less `centre`, the variances, their inverses, and the latest weights. [k] */
    fs_real *y, *v, *precision, *w;
    /* The centre is the effect of the most precise study: equal effects then give Q = 0 exactly,
     * and a weight that dwarfs the others multiplies no rounding error. */
    fs_real centre, least_v, greatest_v;
    fs_mask valid_v, valid;
} fs_meta_studies;

FS_INLINE fs_meta_studies fs_meta_studies_in(size_t k, double *work) {
    fs_real *rows = (fs_real *)work;
    return (fs_meta_studies){
        .k = k, .y = rows, .v = rows + k, .precision = rows + 2 * k, .w = rows + 3 * k};
}

/* Lanes past the last replicate repeat it. */
FS_INLINE void fs_meta_gather(fs_meta_matrix from, size_t first, size_t left, size_t k,
                              fs_real *to) {
    const double *start = from.values + (ptrdiff_t)first * from.replicate_step;
    if (from.replicate_step == 1 && left >= FS_LANES) {
        for (size_t i = 0; i < k; i++)
            to[i] = fs_load(start + (ptrdiff_t)i * from.study_step);
        return;
    }
    for (size_t lane = 0; lane < FS_LANES; lane++) {
        const ptrdiff_t row = (ptrdiff_t)(lane < left ? lane : left - 1) * from.replicate_step;
        for (size_t i = 0; i < k; i++)
            to[i][lane] = start[row + (ptrdiff_t)i * from.study_step];
    }
}

/* Loads the replicates from `first` on. Shared variances are loaded once, when `first` is 0. */
FS_INLINE void fs_meta_load(const fs_meta_data *data, size_t first, fs_meta_studies *s) {
    const size_t k = s->k, left = data->count - first;
    fs_real *y = s->y, *v = s->v, *precision = s->precision;
    if (first == 0 || data->variance.replicate_step != 0) {
        fs_meta_gather(data->variance, first, left, k, v);
        fs_real least = v[0], greatest = v[0];
        fs_mask valid = ~(fs_mask){0};
        for (size_t i = 0; i < k; i++) {
            valid &= (v[i] >= FS_META_SMALLEST_VARIANCE) & (v[i] <= FS_META_LARGEST_VARIANCE);
            least = fs_min(least, v[i]);
            greatest = fs_max(greatest, v[i]);
            precision[i] = 1.0 / v[i];
        }
        s->least_v = least;
        s->greatest_v = greatest;
        s->valid_v = valid;
    }
    fs_meta_gather(data->effect, first, left, k, y);
    fs_real centre = {0}, least = s->least_v;
    fs_mask valid = s->valid_v;
    for (size_t i = 0; i < k; i++) {
        valid &= fs_abs(y[i]) <= FS_META_LARGEST_EFFECT;
        centre = fs_select(v[i] == least, y[i], centre);
    }
    for (size_t i = 0; i < k; i++)
        y[i] -= centre;
    s->centre = centre;
    s->valid = valid;
}

/* C is taken as twice the sum of w_i w_j over pairs, divided by sum w, which cannot cancel. */
FS_INLINE fs_meta_sums fs_meta_sum(const fs_meta_studies *s, const fs_real *w) {
    const fs_real *y = s->y;
    fs_real weight = {0}, total = {0}, pairs = {0}, q = {0}, fall = {0};
    for (size_t i = 0; i < s->k; i++) {
        pairs += w[i] * weight;
        weight += w[i];
        total += w[i] * y[i];
    }
    const fs_real inverse = 1.0 / weight, mean = total * inverse;
    for (size_t i = 0; i < s->k; i++) {
        fs_real residual = y[i] - mean, weighted = w[i] * residual;
        q += weighted * residual;
        fall += weighted * weighted;
    }
    return (fs_meta_sums){weight, mean, 2.0 * pairs * inverse, q, fall};
}

/* Sets the weights to 1 / (v + tau^2) first. */
FS_INLINE fs_meta_sums fs_meta_sum_at(const fs_meta_studies *s, fs_real tau2) {
    fs_real *w = s->w;
    const fs_real *v = s->v;
    for (size_t i = 0, k = s->k; i < k; i++)
        w[i] = 1.0 / (v[i] + tau2);
    return fs_meta_sum(s, w);
}

/* The tau^2 >= 0 of greatest restricted likelihood, for k >= 2. Flags the lanes that fail. */
fs_real FS_NAME(fs_meta_reml)(const fs_meta_studies *s, fs_mask *failed);

#endif
