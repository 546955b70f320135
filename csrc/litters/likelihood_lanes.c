#include "likelihood.h"

#include "fit/linalg.h"

static void set_predictors(const fs_mixed_data *d, size_t g, const fs_real *theta) {
    const size_t r = d->K - 1, P = d->model->coefficients;
    for (size_t a = 0; a < r; a++)
        d->predictor[a] =
            d->model->offset[g * r + a] +
            fs_combine(P, d->model->design + (g * r + a) * P, (const double *)theta, FS_LANES);
}

/* Carries the pattern's score and information to the n parameters, which may include sd. */
static void add_pattern(const fs_mixed_data *d, size_t g, size_t n, fs_real *score,
                        fs_real *information) {
    const size_t K = d->K, r = K - 1, P = d->model->coefficients;
    const double *x = d->model->design + g * r * P;
    for (size_t a = 0; a < r + n - P; a++) {
        memset(d->half, 0, P * sizeof *d->half);
        for (size_t b = 0; b < r; b++)
            for (size_t j = 0; j < P; j++)
                if (x[b * P + j] != 0)
                    d->half[j] += x[b * P + j] * d->information[a < b ? b * K + a : a * K + b];
        for (size_t i = a < r ? 0 : P; i < (a < r ? P : n); i++) {
            const double weight = a < r ? x[a * P + i] : 1;
            if (weight == 0)
                continue;
            score[i] += weight * d->score[a];
            for (size_t j = 0; j <= i && j < P; j++)
                information[i * n + j] += weight * d->half[j];
        }
    }
    if (n > P)
        information[n * n - 1] += d->information[K * K - 1];
}

static fs_along plain_terms(const fs_mixed_data *d, const fs_real *y) {
    return fs_shifted_terms(d->model->link, d->K, y, d->predictor, fs_splat(0), true, &d->unit);
}

fs_real FS_NAME(fs_plain_likelihood)(void *data, fs_mask wanted, const fs_real *theta,
                                     fs_real *score, fs_real *information) {
    const fs_mixed_data *d = data;
    const size_t K = d->K, n = d->model->coefficients;
    fs_real value = {0};
    (void)wanted;
    memset(score, 0, n * sizeof value);
    memset(information, 0, n * n * sizeof value);
    memset(d->information, 0, K * K * sizeof value);
    for (size_t g = 0; g < d->model->patterns; g++) {
        set_predictors(d, g, theta);
        value += plain_terms(d, d->totals + g * K).value;
        for (size_t a = 0; a + 1 < K; a++) {
            d->score[a] = d->unit.link.score[a];
            for (size_t b = 0; b <= a; b++)
                if (fs_is_in_band(d->model->link, K, a, b))
                    d->information[a * K + b] = d->unit.link.information[a * K + b];
        }
        add_pattern(d, g, n, score, information);
    }
    return value;
}

FS_INLINE fs_real over_units(const fs_mixed_data *d, fs_link link, size_t K, size_t g, fs_real sd,
                             fs_mask wanted, fs_real *moments, const fs_unit_work *work) {
    fs_real value = {0};
    for (int64_t i = d->model->start[g]; i < d->model->start[g + 1]; i++)
        value += fs_unit_integral(d->rule, link, K, d->y + (size_t)i * K, d->predictor, sd, wanted,
                                  d->score, d->information, moments, work);
    return value;
}

/* With a constant link and K, all the scratch of a unit can stay in registers. */
FS_INLINE fs_real over_small_units(const fs_mixed_data *d, fs_link link, size_t K, size_t g,
                                   fs_real sd, fs_mask wanted) {
    fs_small_local small;
    fs_real row[3], drift[3], stretch[3], mean[3], moved[3], pull[3], total[3], moments[9];
    const fs_unit_work work = {fs_local_in(&small), row, drift, stretch, mean, moved, pull, total};
    return over_units(d, link, K, g, sd, wanted, moments, &work);
}

static fs_real integrate_pattern(const fs_mixed_data *d, size_t g, fs_real sd, fs_mask wanted) {
    const fs_link link = d->model->link;
    if (d->K == 2 && link < FS_LOG_LOG)
        return over_small_units(d, FS_BASELINE_LOGIT, 2, g, sd, wanted);
    if (d->K == 3 && link == FS_BASELINE_LOGIT)
        return over_small_units(d, FS_BASELINE_LOGIT, 3, g, sd, wanted);
    if (d->K == 3 && link == FS_CUMULATIVE_LOGIT)
        return over_small_units(d, FS_CUMULATIVE_LOGIT, 3, g, sd, wanted);
    return over_units(d, link, d->K, g, sd, wanted, d->moments, &d->unit);
}

fs_real FS_NAME(fs_mixed_likelihood)(void *data, fs_mask wanted, const fs_real *theta,
                                     fs_real *score, fs_real *information) {
    const fs_mixed_data *d = data;
    const size_t K = d->K, n = d->model->coefficients + 1;
    fs_real value = {0};
    memset(score, 0, n * sizeof value);
    memset(information, 0, n * n * sizeof value);
    for (size_t g = 0; g < d->model->patterns; g++) {
        set_predictors(d, g, theta);
        memset(d->score, 0, K * sizeof value);
        memset(d->information, 0, K * K * sizeof value);
        value += integrate_pattern(d, g, theta[n - 1], wanted);
        add_pattern(d, g, n, score, information);
    }
    return value;
}

/* A unit's slope has the variance w + sd^2 w^2, where w is its curvature. The weights keep a few
 * huge units from deciding. */
fs_real FS_NAME(fs_rough_sd)(const fs_mixed_data *d, const fs_real *theta) {
    fs_real excess = {0}, squares = {0}, curvature = {0};
    for (size_t g = 0; g < d->model->patterns; g++) {
        set_predictors(d, g, theta);
        for (int64_t i = d->model->start[g]; i < d->model->start[g + 1]; i++) {
            const fs_along at = plain_terms(d, d->y + (size_t)i * d->K);
            const fs_real w = at.curvature, weight = 1.0 / ((4.0 + w) * (4.0 + w));
            excess += weight * (at.slope * at.slope - w);
            squares += weight * w * w;
            curvature += weight * w;
        }
    }
    return fs_sqrt(fs_min(fs_max(excess, 0.25 * curvature) / squares, fs_splat(4)));
}
