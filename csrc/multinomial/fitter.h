/* The state of a fit with one replicate in each lane, and the steps that the files here share. */
#ifndef FS_FITTER_H
#define FS_FITTER_H

#include "banded.h"
#include "base/status.h"
#include "fit/newton.h"
#include "terms.h"

/* Coefficients, with the objective's score and information there. */
typedef struct {
    fs_real *theta, *score, *information;
    fs_real value;
} fs_point;

typedef struct {
    const fs_regression *model;
    /* The current estimator: every fit starts as a multinomial one. It has `slopes`
     * coefficients for the predictors and `n` in all. */
    fs_estimator estimator;
    size_t slopes, n;
    /* The rows of the information that are tridiagonal, as in banded.h. */
    size_t banded;
    /* Whether the predictors are those of proportional odds, with intercepts. */
    bool proportional;
    fs_pattern *patterns;
    fs_point at;
    /* The information that the covariance will need, and whether `at` holds it in every lane. */
    fs_covariance needed;
    bool knows_information;
    /* Whether the log-likelihood at the maximum is wanted. */
    bool needs_value;
    /* The weight of the logarithmic barrier that keeps a fit inside the valid region, or 0. */
    double barrier;
    /* Lanes in which patterns with phi at 0 are held there: they add nothing for gamma. */
    fs_mask held;
    /* Scratch that no function keeps between calls: one pattern's terms, vectors [n], matrices
     * [n n], and the arrays of Newton's method. */
    fs_local local;
    fs_real *vector[5], *matrix[5];
    fs_newton_work newton;
} fs_fitter;

/* Below this, (n - 1) phi is taken for 0, and 1 - phi as well. */
#define FS_NEGLIGIBLE 1e-6

FS_INLINE fs_mask fs_everywhere(bool holds) { return fs_code(holds ? -1 : 0); }

/* How much of a step to try. Far out the likelihood is flat, so a long step could land there and
 * stop, or need more halvings than a fit has. The first `slopes` coefficients may about double;
 * those of the dispersion, which is flat at both ends, move by 3 at most. */
FS_INLINE fs_real fs_share_of_step(size_t n, size_t slopes, const fs_real *theta,
                                   const fs_real *step) {
    fs_real size = {0}, longest = {0};
    for (size_t j = 0; j < slopes; j++) {
        size = fs_max(size, fs_abs(theta[j]));
        longest = fs_max(longest, fs_abs(step[j]));
    }
    fs_real excess = fs_max(longest / (3.0 + size), fs_splat(1));
    for (size_t j = slopes; j < n; j++)
        excess = fs_max(excess, fs_abs(step[j]) * (1.0 / 3));
    return 1.0 / excess;
}

/* The lanes in which fs_factor gave up on one of the first `count` variables. */
FS_INLINE fs_mask fs_lost_pivots(size_t n, size_t count, const fs_real *factor) {
    fs_mask lost = {0};
    for (size_t i = 0; i < count; i++)
        lost |= factor[i * n + i] == 0.0;
    return lost;
}

FS_INLINE void fs_fill_predictors(const fs_regression *model, size_t K, size_t g,
                                  const fs_real *theta, fs_real *predictor) {
    const size_t r = K - 1, m = model->columns;
    const double *x = model->x + g * m;
    const bool parallel = K > 2 && model->parallel;
    fs_real shared = {0};
    for (size_t c = 1; parallel && c < m; c++)
        shared += x[c] * theta[r + c - 1];
    for (size_t a = 0; a < r; a++)
        predictor[a] = x[0] * theta[a] + shared;
    for (size_t c = 1; !parallel && c < m; c++)
        for (size_t a = 0; a < r; a++)
            predictor[a] += x[c] * theta[c * r + a];
    if (__builtin_expect(model->offset != NULL, 0))
        for (size_t a = 0; a < r; a++)
            predictor[a] += model->offset[g];
}

/* phi and 1 - phi, and the first two derivatives of phi in z'gamma. */
typedef struct {
    fs_real phi, rest, slope, bend;
} fs_dispersion;

FS_INLINE fs_mask fs_is_negligible(const fs_fitter *f, size_t g, fs_real phi) {
    return (f->patterns[g].totals[f->model->categories + 1] - 1.0) * phi < FS_NEGLIGIBLE;
}

FS_INLINE fs_dispersion fs_dispersion_of(const fs_fitter *f, size_t g, const fs_real *theta) {
    const size_t q = f->model->dispersion_columns;
    const fs_real zero = {0};
    fs_real sum = zero, p[2];
    for (size_t c = 0; c < q; c++)
        sum += f->model->z[g * q + c] * theta[f->slopes + c];
    if (f->model->identity_scale)
        return (fs_dispersion){sum, 1.0 - sum, fs_splat(1), zero};
    fs_logistic(sum, p, NULL);
    p[1] = fs_select(sum < -300.0, zero, p[1]);
    const fs_real slope = fs_select(f->held & fs_is_negligible(f, g, p[1]), zero, p[0] * p[1]);
    return (fs_dispersion){p[1], p[0], slope, slope * (p[0] - p[1])};
}

/* Carries the dispersion's part of `l` from phi to z'gamma. */
FS_INLINE void fs_to_dispersion_scale(size_t K, const fs_local *l, fs_dispersion d, bool observed) {
    fs_real *row = l->information + (K - 1) * K;
    for (size_t a = 0; a < K; a++)
        row[a] *= d.slope;
    row[K - 1] *= d.slope;
    if (observed)
        row[K - 1] -= d.bend * l->score[K - 1];
    l->score[K - 1] *= d.slope;
}

/* Adds pattern g's score and information to those of the coefficients. Unless `dispersed`,
 * the dispersion's part of `l` is not read. */
FS_INLINE void fs_scatter(const fs_fitter *f, size_t K, size_t g, bool dispersed, const fs_local *l,
                          fs_real *score, fs_real *information) {
    const size_t r = K - 1, m = f->model->columns, n = f->n, slopes = f->slopes;
    const size_t q = dispersed ? n - slopes : 0;
    const size_t separate = K > 2 && f->model->parallel ? 1 : m;
    const double *x = f->model->x + g * m;
    const fs_real *w = l->information;
    const bool banded = fs_link_is_banded(f->model->link, K);
    for (size_t c = 0; c < separate; c++) {
        for (size_t a = 0; a < r; a++)
            score[c * r + a] += x[c] * l->score[a];
        for (size_t e = 0; e <= c; e++) {
            const fs_real product = fs_splat(x[c] * x[e]);
            for (size_t a = 0; a < r; a++)
                for (size_t b = fs_band_start(banded, a); b < fs_band_end(banded, a, r); b++)
                    information[(c * r + a) * n + e * r + b] += product * w[a * K + b];
        }
    }
    /* A parallel column moves all predictors at once, so its derivatives are sums over them. */
    fs_real *sums = l->second, total_score = {0}, total = {0};
    for (size_t a = 0; separate < m && a < r + (q > 0); a++) {
        const size_t first = fs_band_start(banded && a < r, a);
        sums[a] = w[a * K + first];
        for (size_t b = first + 1; b < fs_band_end(banded, a, r); b++)
            sums[a] += w[a * K + b];
        if (a < r) {
            total += sums[a];
            total_score += l->score[a];
        }
    }
    for (size_t c = separate; c < m; c++) {
        fs_real *row = information + (r + c - 1) * n;
        score[r + c - 1] += x[c] * total_score;
        for (size_t b = 0; b < r; b++)
            row[b] += (x[c] * x[0]) * sums[b];
        for (size_t e = 1; e <= c; e++)
            row[r + e - 1] += (x[c] * x[e]) * total;
    }
    for (size_t c = 0; c < q; c++) {
        const double *z = f->model->z + g * q;
        fs_real *row = information + (slopes + c) * n;
        score[slopes + c] += z[c] * l->score[r];
        for (size_t e = 0; e < separate; e++)
            for (size_t b = 0; b < r; b++)
                row[e * r + b] += (z[c] * x[e]) * w[r * K + b];
        for (size_t e = separate; e < m; e++)
            row[r + e - 1] += (z[c] * x[e]) * sums[r];
        for (size_t e = 0; e <= c; e++)
            row[slopes + e] += (z[c] * z[e]) * w[r * K + r];
    }
}

/* objective_lanes.c */

/* Fills the score and the lower triangle of the information. Returns NaN outside the valid region,
 * and with `logs`, which cost more than all the rest, the log-likelihood inside it. */
fs_real FS_NAME(fs_evaluate)(const fs_fitter *f, const fs_real *theta, fs_covariance kind,
                             bool logs, fs_real *score, fs_real *information);
/* Pattern g's probabilities at the current point, in f->local. */
fs_local FS_NAME(fs_fitted)(const fs_fitter *f, size_t g);
/* Coefficients for the predictors: those of the pooled shares, or a better guess. */
void FS_NAME(fs_pooled_start)(const fs_fitter *f, fs_real *theta);
void FS_NAME(fs_weighted_start)(const fs_fitter *f, fs_real *theta);

/* proportional_lanes.c */

/* The multinomial part of fs_evaluate for proportional odds. It adds to arrays of zeros. */
fs_real FS_NAME(fs_sum_proportional)(const fs_fitter *f, const fs_real *theta, bool expected,
                                     bool logs, fs_real *score, fs_real *information);

/* maximise_lanes.c */

/* Move f->at to the maximum in the given lanes, and return statuses. The first finds its own
 * start; the second starts from f->at, and takes FS_BOUNDARY for any edge of the valid region. */
fs_int FS_NAME(fs_fit_multinomial)(fs_fitter *f, fs_mask lanes);
fs_int FS_NAME(fs_maximise)(fs_fitter *f, fs_mask lanes, fs_mask *unsettled);

/* dispersion_lanes.c */

/* Goes on from the multinomial fit, whose statuses it updates, to the model's own estimator. */
void FS_NAME(fs_fit_dispersion)(fs_fitter *f, fs_int *status, fs_int *edge);

/* covariance_lanes.c */

/* Fills both triangles from row and column `first` on, and leaves the information in f->at. Returns
 * the lanes where it is singular. */
fs_mask FS_NAME(fs_covariance_of)(fs_fitter *f, fs_covariance kind, size_t first,
                                  fs_real *covariance);

#endif
