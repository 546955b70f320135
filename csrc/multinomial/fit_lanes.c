/* A block of replicates, a register at a time: load, fit, and write out. */
#include "fitter.h"

static size_t count_slopes(const fs_regression *model) {
    const size_t r = model->categories - 1;
    return model->parallel ? r + model->columns - 1 : r * model->columns;
}

static bool is_proportional(const fs_regression *model) {
    bool found = model->link == FS_CUMULATIVE_LOGIT && model->categories > 2 &&
                 (model->parallel || model->columns == 1);
    for (size_t g = 0; found && g < model->patterns; g++)
        found = model->x[g * model->columns] == 1;
    return found;
}

static fs_fitter lay_out(const fs_regression *model, fs_arena *work, fs_real **covariance) {
    const size_t K = model->categories, slopes = count_slopes(model);
    const size_t n = slopes + model->dispersion_columns;
    fs_fitter f = {.model = model, .slopes = slopes, .proportional = is_proportional(model)};
    if (fs_link_is_banded(model->link, K) && (model->parallel || model->columns == 1))
        f.banded = K - 1;
    f.at.theta = FS_TAKE(work, fs_real, n);
    f.at.score = FS_TAKE(work, fs_real, n);
    f.at.information = FS_TAKE(work, fs_real, n * n);
    f.local = fs_local_lay_out(K, true, work);
    for (size_t i = 0; i < sizeof f.vector / sizeof *f.vector; i++)
        f.vector[i] = FS_TAKE(work, fs_real, n);
    for (size_t i = 0; i < sizeof f.matrix / sizeof *f.matrix; i++)
        f.matrix[i] = FS_TAKE(work, fs_real, n * n);
    f.newton = fs_newton_lay_out(n, work);
    *covariance = FS_TAKE(work, fs_real, n * n);
    return f;
}

/* The lanes in which some category never occurs. */
static fs_mask lacking(const fs_fitter *f) {
    const size_t K = f->model->categories, patterns = f->model->patterns;
    fs_mask empty = {0};
    for (size_t k = 0; k < K; k++) {
        fs_mask absent = ~(fs_mask){0};
        for (size_t g = 0; g < patterns && fs_any(absent); g++)
            absent &= f->patterns[g].totals[k] == 0.0;
        empty |= absent;
    }
    return empty;
}

/* out[i] = sum_j matrix[i][j] in[j step], from `first` on. The matrix is a triangular change of
 * columns, which never mixes the separate coefficients of two predictors. Zeros are skipped: their
 * items may be infinite. */
static void transform(const fs_fitter *f, size_t first, const double *matrix, const fs_real *in,
                      size_t step, fs_real *out) {
    const size_t r = f->model->categories - 1, n = f->slopes + f->model->dispersion_columns;
    const size_t separate = f->model->parallel ? r : f->slopes;
    for (size_t i = first; i < n; i++) {
        fs_real sum = {0};
        for (size_t j = i; j < n; j = j + r < separate ? j + r : j < separate ? separate : j + 1)
            if (matrix[i * n + j] != 0)
                sum += matrix[i * n + j] * in[j * step];
        out[i] = sum;
    }
}

static void write_rows(size_t rows, const fs_real *from, size_t stride, double *to) {
    for (size_t i = 0; i < rows; i++)
        fs_store(to + i * stride, from[i]);
}

static void measure_fit(const fs_fitter *f, bool deviance, fs_real *summary) {
    const size_t K = f->model->categories;
    const fs_real zero = {0};
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_real phi = f->n > f->slopes ? fs_dispersion_of(f, g, f->at.theta).phi : zero;
        FS_NAME(fs_measure_pattern)(f->patterns + g, K, l.p, phi, deviance, l.mixed, summary);
    }
}

/* U' I^-1 U with the multinomial's expected information. */
static fs_real score_statistic(fs_fitter *f) {
    const size_t n = f->n;
    fs_real *score = f->vector[0], *factor = f->matrix[0];
    const fs_real value = FS_NAME(fs_evaluate)(f, f->at.theta, FS_EXPECTED, false, score, factor);
    fs_factor(n, factor);
    return fs_select(fs_is_finite(value), fs_forward(n, factor, score), fs_splat(FS_NAN));
}

static void resume(fs_fitter *f, const fs_fits *out, size_t at, size_t left, fs_int *status,
                   fs_int *edge) {
    f->estimator = f->model->estimator;
    f->n = f->slopes + f->model->dispersion_columns;
    for (size_t i = 0; i < f->n; i++)
        f->vector[0][i] = fs_load(out->estimate + i * out->stride + at);
    transform(f, 0, f->model->from_user, f->vector[0], 1, f->at.theta);
    for (size_t lane = 0; lane < fs_lanes_left(left); lane++) {
        (*status)[lane] = out->status[at + lane];
        (*edge)[lane] = out->edge[at + lane];
    }
    f->held = *edge == FS_AT_ZERO;
}

static void fit(fs_fitter *f, fs_mask empty, fs_int *status, fs_int *edge) {
    f->estimator = FS_MULTINOMIAL;
    f->n = f->slopes;
    f->held = (fs_mask){0};
    *status = FS_NAME(fs_fit_multinomial)(f, ~empty);
    *status = fs_select_int(empty, fs_code(FS_EMPTY_CATEGORY), *status);
    if (f->model->estimator != FS_MULTINOMIAL)
        FS_NAME(fs_fit_dispersion)(f, status, edge);
}

bool FS_NAME(fs_regression_fit)(const fs_regression *model, const fs_count_block *data,
                                const fs_fits *out, fs_arena *work) {
    fs_real *covariance;
    fs_fitter f = lay_out(model, work, &covariance);
    const fs_grouping groups = {model->categories, model->patterns, model->order, model->starts};
    const fs_kept kept = model->estimator == FS_DIRICHLET                 ? FS_KEEP_TAILS
                         : model->estimator == FS_GEE || out->measure_fit ? FS_KEEP_UNITS
                                                                          : FS_KEEP_TOTALS;
    f.patterns = FS_NAME(fs_patterns_lay_out)(&groups, kept, work);
    if (!fs_arena_fits(work))
        return false;
    const size_t n = f.slopes + model->dispersion_columns, stride = out->stride;
    const size_t first = out->first, m = n - first;
    f.needed = out->covariance_kind < FS_SANDWICH        ? out->covariance_kind
               : out->covariance_kind < FS_NO_COVARIANCE ? FS_EXPECTED
                                                         : FS_OBSERVED;
    f.needs_value = out->likelihood || !f.proportional || model->estimator != FS_MULTINOMIAL;
    memset(f.at.theta, 0, n * sizeof(fs_real));
    memset(f.at.score, 0, n * sizeof(fs_real));
    memset(f.at.information, 0, n * n * sizeof(fs_real));
    for (size_t at = 0; at < data->replicates; at += FS_LANES) {
        FS_NAME(fs_load_patterns)(&groups, data, at, f.patterns);
        const fs_mask empty = lacking(&f);
        fs_real summary[FS_SUMMARY_ROWS] = {{0}};
        fs_int status = fs_code(FS_OK), edge = fs_code(FS_INSIDE);
        f.at.value = fs_splat(FS_NAN);
        f.knows_information = false;
        if (out->given)
            resume(&f, out, at, data->replicates - at, &status, &edge);
        else
            fit(&f, empty, &status, &edge);
        if (out->given && model->estimator == FS_MULTINOMIAL) {
            if (!out->measure_fit)
                summary[FS_SCORE_STATISTIC] = score_statistic(&f);
            else if (out->likelihood)
                f.at.value = FS_NAME(fs_evaluate)(&f, f.at.theta, FS_OBSERVED, true, f.at.score,
                                                  f.at.information);
        }

        if (out->covariance_kind != FS_NO_COVARIANCE) {
            fs_real *half = f.matrix[0], *row = f.vector[0];
            const bool any = !fs_all(empty) || out->information;
            if (any) {
                const fs_mask singular =
                    FS_NAME(fs_covariance_of)(&f, out->covariance_kind, first, covariance);
                status = fs_select_int(singular & (status == FS_OK), fs_code(FS_SINGULAR), status);
            }
            for (size_t i = first; any && i < n; i++)
                transform(&f, first, model->to_user, covariance + i * n, 1, half + i * n);
            for (size_t i = first; i < n; i++) {
                if (any)
                    transform(&f, first, model->to_user, half + i, n, row);
                for (size_t j = first; j < n; j++)
                    row[j] = fs_select(empty, fs_splat(FS_NAN), row[j]);
                write_rows(m, row + first, stride, out->covariance + (i - first) * m * stride + at);
            }
            if (out->information)
                write_rows(n * n, f.at.information, stride, out->information + at);
        }
        if (out->measure_fit)
            measure_fit(&f, out->deviance, summary);
        summary[FS_LOG_LIKELIHOOD] = fs_pick(out->likelihood, f.at.value, fs_splat(FS_NAN));
        write_rows(FS_SUMMARY_ROWS, summary, stride, out->summary + at);
        transform(&f, 0, model->to_user, f.at.theta, 1, f.vector[0]);
        for (size_t i = 0; i < n && !out->given; i++)
            fs_store(out->estimate + i * stride + at,
                     fs_select(empty, fs_splat(FS_NAN), f.vector[0][i]));
        fs_store_bytes(out->status + at, data->replicates - at, status);
        fs_store_bytes(out->edge + at, data->replicates - at, edge);
    }
    return true;
}
