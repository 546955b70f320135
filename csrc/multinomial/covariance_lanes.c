/* Covariances of the estimates, and Wald tests. */
#include "fitter.h"

/* Adds some units of pattern g to the equations and their information. If `coupled`, the block of
 * gamma by beta gets C, which is minus the derivative of gamma's equations in beta. */
FS_INLINE void add_units(const fs_fitter *f, size_t g, const fs_local *l, fs_dispersion d,
                         size_t first, size_t units, bool coupled, fs_real *score,
                         fs_real *information) {
    const size_t K = f->model->categories;
    const fs_real *y = f->patterns[g].y + first * (K + 1);
    fs_gee_terms(f->model->link, K, l, y, units, d.phi, FS_EXPECTED);
    if (coupled)
        fs_gee_coupling(f->model->link, K, l, y, units, d.phi);
    fs_to_dispersion_scale(K, l, d, false);
    fs_scatter(f, K, g, true, l, score, information);
}

/* Carries the error of beta into gamma: delta's part for gamma loses G^-1 C times that for beta.
 * `own` is the unit's share of C, where that is to be left out. */
FS_INLINE void couple(const fs_fitter *f, const fs_real *factor, const fs_real *coupling,
                      const fs_real *own, fs_real *delta) {
    const size_t n = f->n, slopes = f->slopes;
    fs_real *carried = f->vector[1];
    memset(carried, 0, n * sizeof *carried);
    for (size_t i = slopes; i < n; i++)
        for (size_t j = 0; j < slopes; j++)
            carried[i] += (coupling[i * n + j] - (own ? own[i * n + j] : fs_splat(0))) * delta[j];
    fs_solve_banded(n, f->banded, factor, carried);
    for (size_t i = slopes; i < n; i++)
        delta[i] -= carried[i];
}

/* The sum of delta delta' over the units. With a unit's equations u, delta is A^-1 u, where A has
 * the blocks B and G of the information, and C below the diagonal. The correction of Mancl and
 * DeRouen (2001) first takes the unit's own share out of A. `covariance` comes in as the inverse of
 * the information. Returns the lanes where the sum is singular. */
static fs_mask sandwich(const fs_fitter *f, fs_covariance kind, const fs_real *factor,
                        fs_real *covariance) {
    const size_t n = f->n, slopes = f->slopes;
    const bool corrected = kind == FS_CORRECTED_SANDWICH, coupled = kind != FS_BLOCKWISE_SANDWICH;
    fs_real *delta = f->vector[0], *share = f->matrix[1], *sum = f->matrix[2];
    fs_real *coupling = f->matrix[3], *rest = f->matrix[4];
    fs_mask singular = {0};
    memset(sum, 0, n * n * sizeof *sum);
    memset(coupling, 0, n * n * sizeof *coupling);
    memset(delta, 0, n * sizeof *delta);
    for (size_t g = 0; coupled && g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_dispersion d = fs_dispersion_of(f, g, f->at.theta);
        add_units(f, g, &l, d, 0, f->patterns[g].units, true, delta, coupling);
    }
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_dispersion d = fs_dispersion_of(f, g, f->at.theta);
        for (size_t unit = 0; unit < f->patterns[g].units; unit++) {
            memset(delta, 0, n * sizeof *delta);
            memset(share, 0, n * n * sizeof *share);
            add_units(f, g, &l, d, unit, 1, corrected, delta, share);
            if (corrected) {
                memset(rest, 0, n * n * sizeof *rest);
                for (size_t i = 0; i < n; i++)
                    for (size_t j = i < slopes ? 0 : slopes; j <= i; j++)
                        rest[i * n + j] = f->at.information[i * n + j] - share[i * n + j];
                fs_factor_banded(n, f->banded, rest);
                singular |= fs_lost_pivots(n, slopes, rest);
            }
            fs_solve_banded(n, f->banded, corrected ? rest : factor, delta);
            if (coupled)
                couple(f, corrected ? rest : factor, coupling, corrected ? share : NULL, delta);
            for (size_t i = 0; i < n; i++)
                for (size_t j = i < slopes || coupled ? 0 : slopes; j <= i; j++)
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

/* The inverse from row and column `first` on, which needs only that part of the factor. */
static void invert_from(const fs_fitter *f, size_t first, const fs_real *factor, fs_real *inverse) {
    const size_t n = f->n, m = n - first;
    fs_real *corner = f->matrix[1];
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j <= i; j++)
            corner[i * m + j] = factor[(first + i) * n + first + j];
    for (size_t i = first; i < n; i++) {
        for (size_t j = first; j < n; j++)
            inverse[i * n + j] = fs_splat(i == j);
        fs_solve_banded(m, first ? 0 : f->banded, corner, inverse + i * n + first);
        for (size_t j = first; j < i; j++)
            inverse[j * n + i] = inverse[i * n + j];
    }
}

fs_mask FS_NAME(fs_covariance_of)(fs_fitter *f, fs_covariance kind, size_t first,
                                  fs_real *covariance) {
    const size_t n = f->n;
    if (!f->knows_information || fs_any(f->held))
        FS_NAME(fs_evaluate)(f, f->at.theta, f->needed, false, f->at.score, f->at.information);
    if (f->estimator == FS_DIRICHLET && f->model->common_dispersion && fs_any(f->held))
        use_multinomial_information(f, kind == FS_OBSERVED ? kind : FS_EXPECTED);
    fs_real *factor = f->matrix[0];
    memcpy(factor, f->at.information, n * n * sizeof *factor);
    fs_mask singular = fs_factor_banded(n, f->banded, factor) & ~f->held;
    singular |= fs_lost_pivots(n, f->slopes, factor);
    invert_from(f, kind < FS_SANDWICH ? first : 0, factor, covariance);
    if (kind >= FS_SANDWICH)
        singular |= sandwich(f, kind, factor, covariance);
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
