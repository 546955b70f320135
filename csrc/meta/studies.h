/* The studies of one replicate in each lane, and their weighted sums. For *_lanes.c files. */
#ifndef FS_META_STUDIES_H
#define FS_META_STUDIES_H

#include "fit/newton.h"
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
     * and a weight that dwarfs the others multiplies no rounding error. As sum w y^2 is then at
     * most (k + 1) Q, one pass finds Q without harmful cancellation. */
    fs_real centre;
    fs_int most_precise;
    /* With the weights 1 / v: their sum, its inverse, C, the mean of y, and Q. */
    fs_real weight, inverse_weight, c, mean, q;
    fs_real least_v, greatest_v;
    fs_mask valid_v, valid;
} fs_meta_studies;

FS_INLINE fs_meta_studies fs_meta_lay_out(size_t k, fs_arena *work) {
    fs_meta_studies s = {.k = k};
    s.y = FS_TAKE(work, fs_real, k);
    s.v = FS_TAKE(work, fs_real, k);
    s.precision = FS_TAKE(work, fs_real, k);
    s.w = FS_TAKE(work, fs_real, k);
    return s;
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

/* C is taken as twice the sum of w_i w_j over pairs, divided by sum w, which cannot cancel. */
FS_INLINE void fs_meta_load_variances(const fs_meta_data *data, size_t first, fs_meta_studies *s) {
    fs_real *v = s->v, *precision = s->precision;
    fs_meta_gather(data->variance, first, data->count - first, s->k, v);
    fs_real least = v[0], greatest = v[0], weight = {0}, pairs = {0};
    fs_mask valid = ~(fs_mask){0};
    fs_int most_precise = {0};
    for (size_t i = 0, k = s->k; i < k; i++) {
        valid &= (v[i] >= FS_META_SMALLEST_VARIANCE) & (v[i] <= FS_META_LARGEST_VARIANCE);
        most_precise = fs_select_int(v[i] < least, fs_code((int64_t)i), most_precise);
        least = fs_min(least, v[i]);
        greatest = fs_max(greatest, v[i]);
        const fs_real w = precision[i] = 1.0 / v[i];
        pairs += w * weight;
        weight += w;
    }
    s->least_v = least;
    s->greatest_v = greatest;
    s->valid_v = valid;
    s->most_precise = most_precise;
    s->weight = weight;
    s->inverse_weight = 1.0 / weight;
    s->c = 2.0 * pairs * s->inverse_weight;
}

/* Loads the replicates from `first` on. Shared variances are loaded only if `s` is `fresh`. */
FS_INLINE void fs_meta_load(const fs_meta_data *data, size_t first, bool fresh,
                            fs_meta_studies *s) {
    const size_t left = data->count - first;
    const bool shared = data->variance.replicate_step == 0;
    if (fresh || !shared)
        fs_meta_load_variances(data, first, s);
    fs_real *y = s->y, centre = {0}, total = {0}, squares = {0};
    const fs_real *precision = s->precision;
    const double *from = data->effect.values + first;
    ptrdiff_t step = data->effect.study_step;
    if (data->effect.replicate_step != 1 || left < FS_LANES) {
        fs_meta_gather(data->effect, first, left, s->k, y);
        from = (const double *)y;
        step = FS_LANES;
    }
    if (shared)
        centre = fs_load(from + s->most_precise[0] * step);
    else
        for (int lane = 0; lane < FS_LANES; lane++)
            centre[lane] = from[s->most_precise[lane] * step + lane];
    /* A NaN escapes `largest`, but not `total`. */
    fs_real largest = {0};
    for (size_t i = 0, k = s->k; i < k; i++, from += step) {
        const fs_real effect = fs_load(from), gap = effect - centre;
        largest = fs_max(fs_abs(effect), largest);
        const fs_real weighted = precision[i] * gap;
        total += weighted;
        squares += weighted * gap;
        y[i] = gap;
    }
    s->centre = centre;
    s->mean = total * s->inverse_weight;
    s->q = squares - total * s->mean;
    s->valid = s->valid_v & (largest <= FS_META_LARGEST_EFFECT) & fs_is_finite(total);
}

/* A caller that does not read `fall` does not pay for this pass. */
FS_INLINE fs_meta_sums fs_meta_with_fall(const fs_meta_studies *s, const fs_real *w,
                                         fs_meta_sums sums) {
    for (size_t i = 0; i < s->k; i++) {
        const fs_real weighted = w[i] * (s->y[i] - sums.mean);
        sums.fall += weighted * weighted;
    }
    return sums;
}

/* With the weights 1 / v. */
FS_INLINE fs_meta_sums fs_meta_fixed_sums(const fs_meta_studies *s) {
    const fs_meta_sums sums = {.weight = s->weight, .mean = s->mean, .c = s->c, .q = s->q};
    return fs_meta_with_fall(s, s->precision, sums);
}

/* With the weights 1 / (v + tau^2), which stay in s->w. */
FS_INLINE fs_meta_sums fs_meta_sums_at(const fs_meta_studies *s, fs_real tau2) {
    fs_real *weights = s->w, weight = {0}, total = {0}, squares = {0}, pairs = {0};
    const fs_real *v = s->v, *y = s->y;
    for (size_t i = 0, k = s->k; i < k; i++) {
        const fs_real w = 1.0 / (v[i] + tau2);
        pairs += w * weight;
        weight += w;
        total += w * y[i];
        squares += w * y[i] * y[i];
        weights[i] = w;
    }
    const fs_real inverse = 1.0 / weight, mean = total * inverse;
    const fs_meta_sums sums = {
        .weight = weight, .mean = mean, .c = 2.0 * pairs * inverse, .q = squares - total * mean};
    return fs_meta_with_fall(s, weights, sums);
}

/* One step toward Q(tau^2) = target. Returns the lanes that need another. 1 / Q rises and is
 * concave, and is linear when the variances are equal, so Newton's steps on it climb from 0 to the
 * root and never pass it. The error after a step is about the square of that step. */
FS_INLINE fs_mask fs_meta_step_to_root(fs_meta_sums sums, double target, fs_mask active,
                                       fs_real *tau2) {
    const fs_real excess = sums.q - target;
    *tau2 = fs_select(active, *tau2 + sums.q * excess / (target * sums.fall), *tau2);
    return active & (excess > 1e-8 * target);
}

/* The grid on which the restricted likelihood is searched for peaks is geometric in u = least
 * variance + tau^2. On that scale every term of the likelihood bends over a factor of several. */
#define FS_META_GRID 1.4

/* With s^2 the unweighted residual sum of squares over its df, twice the score is at most
 * df (s^2 / u^2 - 1 / (u + range of the variances)). Returns the u at which that is 0. */
FS_INLINE fs_real fs_meta_end_of_peaks(fs_real squares, size_t df, fs_real range) {
    const fs_real half = squares * (0.5 / (double)df);
    const fs_real end = half + fs_sqrt(half * half + 2.0 * half * range);
    /* The score is also negative once u exceeds the whole sum of squares. */
    return fs_min(end, squares) * (1 + 1e-9);
}

/* The tau^2 >= 0 of greatest restricted likelihood, for k >= 2. Flags the lanes that fail. */
fs_real FS_NAME(fs_meta_reml)(const fs_meta_studies *s, fs_mask *failed,
                              const fs_newton_work *work);

#endif
