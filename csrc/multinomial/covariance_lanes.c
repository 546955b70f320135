/* Covariances of the estimates, and Wald tests. */
#include "fitter.h"

/* The sum of delta delta' over the units, in separate blocks for beta and gamma. With a unit's
 * score u, delta is I^-1 u; the correction of Mancl and DeRouen (2001) first takes the unit's own
 * share out of I. `covariance` comes in as I^-1. Returns the lanes where the sum is singular. */
static fs_mask sandwich(const fs_fitter *f, bool corrected, const fs_real *factor,
                        fs_real *covariance) {
    const size_t n = f->n, slopes = f->slopes, K = f->model->categories;
    fs_real *delta = f->vector[0], *share = f->matrix[1], *sum = f->matrix[2];
    fs_mask singular = {0};
    memset(sum, 0, n * n * sizeof *sum);
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_dispersion d = fs_dispersion_of(f, g, f->at.theta);
        for (size_t unit = 0; unit < f->patterns[g].units; unit++) {
            const fs_real *y = f->patterns[g].y + unit * (K + 1);
            fs_gee_terms(f->model->link, K, &l, y, 1, d.phi, FS_EXPECTED);
            fs_to_dispersion_scale(K, &l, d, false);
            memset(delta, 0, n * sizeof *delta);
            memset(share, 0, n * n * sizeof *share);
            fs_scatter(f, K, g, true, &l, delta, share);
            if (corrected) {
                for (size_t i = 0; i < n * n; i++)
                    share[i] = f->at.information[i] - share[i];
                fs_factor(n, share);
                singular |= fs_lost_pivots(n, slopes, share);
            }
            fs_solve(n, corrected ? share : factor, delta);
            for (size_t i = 0; i < n; i++)
                for (size_t j = i < slopes ? 0 : slopes; j <= i; j++)
                    sum[i * n + j] += delta[i] * delta[j];
        }
    }
    /* The scores of too few units sum to zero in some direction, up to the fit's own error. */
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++) {
            share[i * n + j] = sum[i * n + j] - 1e-10 * covariance[i * n + j];
            covariance[i * n + j] = covariance[j * n + i] = sum[i * n + j];
        }
    fs_factor(n, share);
    return singular | fs_lost_pivots(n, slopes, share);
}

/* Where a common phi is 0 the fit is the multinomial one, and so is its information. */
static void use_multinomial_information(fs_fitter *f, fs_covariance kind) {
    const size_t n = f->n, slopes = f->slopes;
    fs_real *score = f->vector[0], *information = f->matrix[0];
    fs_fitter plain = *f;
    plain.estimator = FS_MULTINOMIAL;
    plain.n = slopes;
    FS_NAME(fs_evaluate)(&plain, f->at.theta, kind, false, score, information);
    for (size_t i = 0; i < slopes; i++)
        fs_keep(i + 1, f->held, information + i * slopes, f->at.information + i * n);
}

fs_mask FS_NAME(fs_covariance_of)(fs_fitter *f, fs_covariance kind, fs_real *covariance) {
    const size_t n = f->n;
    if (!f->knows_information || fs_any(f->held))
        FS_NAME(fs_evaluate)(f, f->at.theta, f->needed, false, f->at.score, f->at.information);
    if (f->estimator == FS_DIRICHLET && f->model->common_dispersion && fs_any(f->held))
        use_multinomial_information(f, kind == FS_OBSERVED ? kind : FS_EXPECTED);
    fs_real *factor = f->matrix[0];
    memcpy(factor, f->at.information, n * n * sizeof *factor);
    fs_mask singular = fs_factor(n, factor) & ~f->held;
    singular |= fs_lost_pivots(n, f->slopes, factor);
    fs_invert(n, factor, covariance);
    if (kind >= FS_SANDWICH)
        singular |= sandwich(f, kind == FS_CORRECTED_SANDWICH, factor, covariance);
    return singular;
}

bool FS_NAME(fs_regression_wald)(size_t n, size_t rows, const double *contrast, size_t replicates,
                                 const fs_fits *fits, double *statistic, fs_arena *work) {
    const fs_wald_work scratch = fs_wald_lay_out(n, rows, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < replicates; at += FS_LANES)
        fs_store_part(statistic + at, replicates - at,
                      fs_wald(n, rows, contrast, fits->estimate + at, fits->covariance + at,
                              fits->stride, scratch));
    return true;
}
