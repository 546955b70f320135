/* The model's functions of single units, for predictions, diagnostics and the distribution. */
#include "terms.h"

static void read_rows(size_t rows, size_t units, size_t at, const double *from, fs_real *to) {
    for (size_t k = 0; k < rows; k++)
        to[k] = fs_load_part(from + k * units + at, units - at, from[k * units + at]);
}

static void write_rows(size_t rows, size_t units, size_t at, const fs_real *from, double *to) {
    for (size_t k = 0; k < rows; k++)
        fs_store_part(to + k * units + at, units - at, from[k]);
}

/* Reads a pattern of one unit into y[K + 2]. The unit's counts are also the pattern's totals. */
static fs_pattern read_unit(size_t K, size_t units, size_t at, const double *counts, fs_real *y) {
    read_rows(K, units, at, counts, y);
    y[K] = fs_splat(0);
    for (size_t k = 0; k < K; k++)
        y[K] += y[k];
    y[K + 1] = y[K];
    return (fs_pattern){.y = y, .units = 1, .totals = y};
}

bool FS_NAME(fs_unit_probabilities)(fs_link link, size_t K, size_t units, const double *predictors,
                                    double *probabilities, fs_arena *work) {
    const fs_local l = fs_local_lay_out(K, false, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < units; at += FS_LANES) {
        read_rows(K - 1, units, at, predictors, l.predictor);
        fs_inverse_link(link, K, &l, false);
        write_rows(K, units, at, l.p, probabilities);
    }
    return true;
}

bool FS_NAME(fs_unit_predictors)(fs_link link, size_t K, size_t units, const double *probabilities,
                                 double *predictors, fs_arena *work) {
    const fs_local l = fs_local_lay_out(K, false, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < units; at += FS_LANES) {
        read_rows(K, units, at, probabilities, l.p);
        fs_forward_link(link, K, l.p, l.predictor);
        write_rows(K - 1, units, at, l.predictor, predictors);
    }
    return true;
}

bool FS_NAME(fs_unit_terms)(fs_link link, fs_estimator estimator, fs_covariance kind, size_t K,
                            size_t units, const double *counts, const double *predictors,
                            const double *phi, double *value, double *score, double *information,
                            fs_arena *work) {
    const fs_local l = fs_local_lay_out(K, true, work);
    fs_real *y = FS_TAKE(work, fs_real, K + 2);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < units; at += FS_LANES) {
        const fs_pattern unit = read_unit(K, units, at, counts, y);
        fs_real dispersion, sum = {0};
        /* The multinomial has no terms in phi. */
        memset(l.score, 0, K * sizeof sum);
        memset(l.information, 0, K * K * sizeof sum);
        read_rows(1, units, at, phi, &dispersion);
        read_rows(K - 1, units, at, predictors, l.predictor);
        const fs_mask valid = fs_inverse_link(link, K, &l, true);
        if (estimator == FS_DIRICHLET)
            sum =
                fs_dirichlet_terms(link, K, &l, &unit, dispersion, 1.0 - dispersion, kind, true, 0);
        else if (estimator == FS_GEE)
            sum = fs_gee_terms(link, K, &l, y, 1, dispersion, kind);
        else {
            for (size_t k = 0; k < K; k++)
                sum += fs_weighted_log(l.first[k] = y[k], l.log_p[k]);
            fs_multinomial_terms(link, K, &l, y[K], kind);
        }
        fs_store_part(value + at, units - at, fs_select(valid, sum, fs_splat(FS_NAN)));
        if (!score)
            continue;
        for (size_t a = 0; a + 1 < K; a++)
            l.information[a * K + K - 1] = l.information[(K - 1) * K + a];
        write_rows(K, units, at, l.score, score);
        write_rows(K * K, units, at, l.information, information);
    }
    return true;
}

bool FS_NAME(fs_unit_log_kernel)(size_t K, size_t units, const double *counts,
                                 const double *probabilities, const double *phi, double *value,
                                 fs_arena *work) {
    fs_real *p = FS_TAKE(work, fs_real, K + 1), *y = FS_TAKE(work, fs_real, K + 2);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < units; at += FS_LANES) {
        const fs_pattern unit = read_unit(K, units, at, counts, y);
        fs_real dispersion, sum = {0};
        read_rows(1, units, at, phi, &dispersion);
        read_rows(K, units, at, probabilities, p);
        p[K] = fs_splat(1);
        for (size_t k = 0; k <= K; k++) {
            const fs_real base = (1.0 - dispersion) * p[k];
            fs_rising s;
            FS_NAME(fs_rising_sums)(&unit, K, k, fs_floored(base), dispersion, true, &s);
            sum += (k < K ? 1.0 : -1.0) * (s.log + fs_weighted_log(s.at_zero, fs_log(base)));
        }
        fs_store_part(value + at, units - at, sum);
    }
    return true;
}
