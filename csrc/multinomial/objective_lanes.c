/* The sums over patterns. Two and three categories get code of their own from the same source, in
 * which the loops over categories are unrolled and a pattern's values stay in registers. */
#include "fitter.h"

#define BY_CATEGORIES(f, function, ...)                                                            \
    ((f)->model->categories == 2   ? function(f, 2, fs_local_in(&two), __VA_ARGS__)                \
     : (f)->model->categories == 3 ? function(f, 3, fs_local_in(&three), __VA_ARGS__)              \
                                   : function(f, (f)->model->categories, (f)->local, __VA_ARGS__))

FS_INLINE fs_real sum_patterns(const fs_fitter *f, size_t K, const fs_local l,
                               fs_estimator estimator, const fs_real *theta, fs_covariance kind,
                               bool logs, fs_real *score, fs_real *information) {
    const fs_regression *model = f->model;
    const fs_link link = model->link;
    const fs_real zero = {0};
    fs_real value = zero;
    fs_mask valid = zero == 0.0;
    for (size_t g = 0; g < model->patterns; g++) {
        const fs_pattern *pattern = f->patterns + g;
        const fs_real *totals = pattern->totals;
        fs_fill_predictors(model, K, g, theta, l.predictor);
        valid &= fs_inverse_link(link, K, &l, logs) | (totals[K] == 0.0);
        if (estimator == FS_MULTINOMIAL) {
            for (size_t k = 0; k < K; k++) {
                l.first[k] = totals[k];
                if (K > 2 && f->barrier > 0)
                    l.first[k] += fs_select(totals[K] > 0.0, fs_splat(f->barrier), zero);
                if (logs)
                    value += fs_weighted_log(l.first[k], l.log_p[k]);
            }
            fs_multinomial_terms(link, K, &l, totals[K], kind);
        } else {
            const fs_dispersion d = fs_dispersion_of(f, g, theta);
            value += estimator == FS_GEE
                         ? fs_gee_terms(link, K, &l, pattern->y, pattern->units, d.phi, kind)
                         : fs_dirichlet_terms(link, K, &l, pattern, d.phi, d.rest, kind, logs,
                                              f->barrier);
            fs_to_dispersion_scale(K, &l, d, kind == FS_OBSERVED && estimator != FS_GEE);
        }
        fs_scatter(f, K, g, estimator != FS_MULTINOMIAL, &l, score, information);
    }
    for (size_t i = 0; i < f->n; i++)
        valid &= theta[i] == theta[i];
    return fs_select(valid, value, fs_splat(FS_NAN));
}

/* The same for the binary logit. A pattern's work is one long chain of dependent operations, so it
 * is cut into stages over a tile of patterns, whose short loops the processor can overlap. */
FS_INLINE fs_real sum_logit_patterns(const fs_fitter *f, const fs_real *theta, bool logs,
                                     fs_real *score, fs_real *information) {
    enum { TILE = 8 };
    const fs_real zero = {0};
    fs_real predictor[TILE], p[TILE][2], value = zero;
    fs_small_local space;
    const fs_local l = fs_local_in(&space);
    for (size_t first = 0; first < f->model->patterns; first += TILE) {
        const size_t left = f->model->patterns - first, count = left < TILE ? left : TILE;
        const fs_pattern *patterns = f->patterns + first;
        for (size_t i = 0; i < count; i++)
            fs_fill_predictors(f->model, 2, first + i, theta, predictor + i);
        for (size_t i = 0; i < count; i++)
            fs_logistic(predictor[i], p[i], NULL);
        for (size_t i = 0; logs && i < count; i++) {
            const fs_real *y = patterns[i].totals, x = predictor[i];
            value += y[2] * fs_log_share(fs_max(p[i][0], p[i][1]), fs_min(p[i][0], p[i][1])) -
                     fs_select(x > 0.0, y[0], y[1]) * fs_abs(x);
        }
        for (size_t i = 0; i < count; i++) {
            const fs_real *y = patterns[i].totals;
            l.score[0] = y[1] * p[i][0] - y[0] * p[i][1];
            l.information[0] = y[2] * p[i][0] * p[i][1];
            fs_scatter(f, 2, first + i, false, &l, score, information);
        }
    }
    return value;
}

fs_real FS_NAME(fs_evaluate)(const fs_fitter *fitter, const fs_real *theta, fs_covariance kind,
                             bool logs, fs_real *score, fs_real *information) {
    memset(score, 0, fitter->n * sizeof *score);
    memset(information, 0, fitter->n * fitter->n * sizeof *information);
    if (fitter->proportional && fitter->estimator == FS_MULTINOMIAL && fitter->barrier == 0)
        return FS_NAME(fs_sum_proportional)(fitter, theta, kind != FS_OBSERVED, logs, score,
                                            information);
    /* Copies that no store can alias, so that their fields are read once. */
    const fs_regression model = *fitter->model;
    fs_fitter copy = *fitter;
    const fs_fitter *f = &copy;
    copy.model = &model;
    fs_small_local two, three;
    if (f->estimator == FS_MULTINOMIAL && model.categories == 2 && model.link < FS_LOG_LOG)
        return sum_logit_patterns(f, theta, logs, score, information);
    if (f->estimator == FS_MULTINOMIAL)
        return BY_CATEGORIES(f, sum_patterns, FS_MULTINOMIAL, theta, kind, logs, score,
                             information);
    const fs_estimator other = f->estimator == FS_GEE ? FS_GEE : FS_DIRICHLET;
    return BY_CATEGORIES(f, sum_patterns, other, theta, kind, logs, score, information);
}

fs_local FS_NAME(fs_fitted)(const fs_fitter *f, size_t g) {
    const size_t K = f->model->categories;
    const fs_local l = f->local;
    fs_fill_predictors(f->model, K, g, f->at.theta, l.predictor);
    fs_inverse_link(f->model->link, K, &l, false);
    return l;
}

/* Moves a start so that the columns cancel as much of the offset as they can. Under the log-log
 * link, a predictor below -6 leaves the upper categories no probability at all, so there the start
 * rises until no pattern that has them lies below the pooled shares. */
static void allow_for_offset(const fs_fitter *f, fs_real *theta) {
    const fs_regression *model = f->model;
    const size_t K = model->categories, r = K - 1;
    const fs_real pooled = f->local.predictor[0];
    for (size_t i = 0; i < f->slopes; i++) {
        const size_t c = model->parallel && i >= r ? i - r + 1 : i / r;
        double sum = 0;
        for (size_t g = 0; g < model->patterns; g++)
            sum += model->x[g * model->columns + c] * model->offset[g];
        theta[i] -= sum / (double)model->patterns;
    }
    if (model->link != FS_LOG_LOG)
        return;
    fs_real lift = {0};
    for (size_t g = 0; g < model->patterns; g++) {
        fs_fill_predictors(model, K, g, theta, f->local.predictor);
        const fs_real *y = f->patterns[g].totals;
        lift = fs_select(y[K] > y[0], fs_max(lift, pooled - f->local.predictor[0]), lift);
    }
    for (size_t i = 0; i < (model->parallel ? r : f->slopes); i++)
        theta[i] += model->constant[i / r] * lift;
}

void FS_NAME(fs_pooled_start)(const fs_fitter *f, fs_real *theta) {
    const fs_regression *model = f->model;
    const size_t K = model->categories, r = K - 1;
    const fs_local l = f->local;
    for (size_t k = 0; k < K; k++) {
        fs_real total = {0};
        for (size_t g = 0; g < model->patterns; g++)
            total += f->patterns[g].totals[k];
        l.p[k] = fs_positive(total);
    }
    fs_forward_link(model->link, K, l.p, l.predictor);
    for (size_t i = 0; i < f->slopes; i++)
        theta[i] = (model->parallel && i >= r ? 0 : model->constant[i / r]) * l.predictor[i % r];
    if (model->offset)
        allow_for_offset(f, theta);
}

/* One step of Fisher scoring in which each pattern starts from its own shares, with a half added to
 * each count. Returns the lanes where it cannot be taken. */
FS_INLINE fs_mask weighted_step(const fs_fitter *f, size_t K, const fs_local l, fs_real *theta) {
    const fs_link link = f->model->link;
    const bool banded = fs_link_is_banded(link, K);
    fs_real *information = f->matrix[0];
    memset(theta, 0, f->n * sizeof *theta);
    memset(information, 0, f->n * f->n * sizeof *information);
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_real *totals = f->patterns[g].totals;
        for (size_t k = 0; k < K; k++) {
            l.first[k] = totals[k];
            l.p[k] = totals[k] + 0.5;
        }
        fs_forward_link(link, K, l.p, l.predictor);
        fs_inverse_link(link, K, &l, false);
        fs_multinomial_terms(link, K, &l, totals[K], FS_EXPECTED);
        for (size_t a = 0; f->model->offset && a + 1 < K; a++)
            l.predictor[a] -= f->model->offset[g];
        for (size_t a = 0; a + 1 < K; a++)
            for (size_t b = fs_band_start(banded, a); b < fs_band_end(banded, a, K - 1); b++)
                l.score[a] += l.information[a * K + b] * l.predictor[b];
        fs_scatter(f, K, g, false, &l, theta, information);
    }
    const fs_mask singular = fs_factor_banded(f->n, f->banded, information);
    fs_solve_banded(f->n, f->banded, information, theta);
    return singular;
}

void FS_NAME(fs_weighted_start)(const fs_fitter *f, fs_real *theta) {
    fs_small_local two, three;
    const fs_mask singular = BY_CATEGORIES(f, weighted_step, theta);
    if (fs_any(singular)) {
        FS_NAME(fs_pooled_start)(f, f->vector[0]);
        fs_keep(f->n, singular, f->vector[0], theta);
    }
}
