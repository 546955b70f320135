/* A block of replicates, a register at a time: load, fit, and write out. */
#include "base/saddle.h"
#include "fitter.h"

/* With fewer units than this, a table of tail counts would save little and take much room. */
#define FEWEST_TABLED_UNITS 4

static size_t count_slopes(const fs_regression *model) {
    const size_t r = model->categories - 1;
    return model->parallel ? r + model->columns - 1 : r * model->columns;
}

static fs_fitter lay_out(const fs_regression *model, fs_arena *work, fs_real **covariance) {
    const size_t K = model->categories, slopes = count_slopes(model);
    const size_t n = slopes + model->dispersion_columns;
    fs_fitter f = {.model = model, .slopes = slopes};
    f.at.theta = FS_TAKE(work, fs_real, n);
    f.at.score = FS_TAKE(work, fs_real, n);
    f.at.information = FS_TAKE(work, fs_real, n * n);
    f.local = fs_local_lay_out(K, work);
    for (size_t i = 0; i < sizeof f.vector / sizeof *f.vector; i++)
        f.vector[i] = FS_TAKE(work, fs_real, n);
    for (size_t i = 0; i < sizeof f.matrix / sizeof *f.matrix; i++)
        f.matrix[i] = FS_TAKE(work, fs_real, n * n);
    f.newton = fs_newton_lay_out(n, work);
    *covariance = FS_TAKE(work, fs_real, n * n);
    f.patterns = FS_TAKE(work, fs_pattern, model->patterns);
    for (size_t g = 0; g < model->patterns; g++) {
        fs_pattern pattern = {.units = (size_t)(model->starts[g + 1] - model->starts[g])};
        pattern.totals = FS_TAKE(work, fs_real, K + 2);
        pattern.y =
            pattern.units == 1 ? pattern.totals : FS_TAKE(work, fs_real, pattern.units * (K + 1));
        if (model->estimator == FS_DIRICHLET && pattern.units >= FEWEST_TABLED_UNITS)
            pattern.tails = FS_TAKE(work, fs_real, (K + 1) * FS_DEPTH);
        if (f.patterns)
            f.patterns[g] = pattern;
    }
    return f;
}

/* Lanes past the end of the block repeat its first lane, so that they never need more steps. */
FS_INLINE fs_real load_count(const int64_t *from, ptrdiff_t step, size_t left) {
    if (step == 1 && left >= FS_LANES)
        return fs_to_real(*(const fs_int *)from);
    fs_int counts = {0};
    for (size_t lane = 0; lane < FS_LANES; lane++)
        counts[lane] = from[lane < left ? (ptrdiff_t)lane * step : 0];
    return fs_to_real(counts);
}

/* Returns the lanes in which some category never occurs. */
static fs_mask load(const fs_fitter *f, fs_count_block data, size_t at) {
    const size_t K = f->model->categories, patterns = f->model->patterns;
    const int64_t *order = f->model->order;
    const int64_t *counts = data.counts + (ptrdiff_t)at * data.replicate_step;
    for (size_t g = 0; g < patterns; g++) {
        const fs_pattern pattern = f->patterns[g];
        fs_real largest = {0};
        for (size_t i = 0; i < pattern.units; i++) {
            const int64_t *unit = counts + *order++ * data.unit_step;
            fs_real *y = pattern.y + i * (K + 1), size = {0};
            for (size_t k = 0; k < K; k++, unit += data.category_step)
                size += y[k] = load_count(unit, data.replicate_step, data.replicates - at);
            largest = fs_max(largest, y[K] = size);
        }
        for (size_t k = 0; pattern.units > 1 && k <= K; k++) {
            fs_real total = {0};
            for (size_t i = 0; i < pattern.units; i++)
                total += pattern.y[i * (K + 1) + k];
            pattern.totals[k] = total;
        }
        pattern.totals[K + 1] = largest;
        if (pattern.tails)
            FS_NAME(fs_count_tails)(&pattern, K);
    }
    fs_mask empty = {0};
    for (size_t k = 0; k < K; k++) {
        fs_mask absent = ~(fs_mask){0};
        for (size_t g = 0; g < patterns && fs_any(absent); g++)
            absent &= f->patterns[g].totals[k] == 0.0;
        empty |= absent;
    }
    return empty;
}

/* out[i] = sum_j matrix[i][j] in[j step]. Zeros are skipped: their items may be infinite. */
static void transform(size_t n, const double *matrix, const fs_real *in, size_t step,
                      fs_real *out) {
    for (size_t i = 0; i < n; i++) {
        fs_real sum = {0};
        for (size_t j = 0; j < n; j++)
            if (matrix[i * n + j] != 0)
                sum += matrix[i * n + j] * in[j * step];
        out[i] = sum;
    }
}

static void write_rows(size_t rows, const fs_real *from, size_t stride, double *to) {
    for (size_t i = 0; i < rows; i++)
        fs_store(to + i * stride, from[i]);
}

static void measure_fit(const fs_fitter *f, fs_real *summary) {
    const size_t K = f->model->categories;
    const fs_real zero = {0};
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_real phi = f->n > f->slopes ? fs_dispersion_of(f, g, f->at.theta).phi : zero;
        for (size_t k = 0; k < K; k++)
            l.mixed[k] = 1.0 / fs_max(l.p[k], fs_splat(1e-250));
        for (size_t i = 0; i < f->patterns[g].units; i++) {
            const fs_real *y = f->patterns[g].y + i * (K + 1);
            const fs_real n = fs_max(y[K], fs_splat(1)), over_n = 1.0 / n;
            const fs_real pearson = fs_scaled_pearson(K, y, l.p, l.mixed) * over_n;
            summary[FS_PEARSON] += pearson / (1.0 + (n - 1.0) * phi);
            summary[FS_UNADJUSTED_PEARSON] += pearson;
            summary[FS_UNITS_SEEN] += fs_min(y[K], fs_splat(1));
            /* The terms n p - y sum to 0, and keep each cell's share from cancelling. */
            for (size_t k = 0; k < K; k++) {
                const fs_real mean = y[K] * fs_max(l.p[k], fs_splat(1e-250));
                summary[FS_DEVIANCE] +=
                    2.0 * fs_select(y[k] > 0.0, fs_half_deviance(y[k], mean), mean);
            }
        }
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
    transform(f->n, f->model->from_user, f->vector[0], 1, f->at.theta);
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
    if (!fs_arena_fits(work))
        return false;
    const size_t n = f.slopes + model->dispersion_columns, stride = out->stride;
    f.needed = out->covariance_kind < FS_SANDWICH        ? out->covariance_kind
               : out->covariance_kind < FS_NO_COVARIANCE ? FS_EXPECTED
                                                         : FS_OBSERVED;
    memset(f.at.theta, 0, n * sizeof(fs_real));
    memset(f.at.score, 0, n * sizeof(fs_real));
    memset(f.at.information, 0, n * n * sizeof(fs_real));
    for (size_t at = 0; at < data->replicates; at += FS_LANES) {
        const fs_mask empty = load(&f, *data, at);
        fs_real summary[FS_SUMMARY_ROWS] = {{0}};
        fs_int status = fs_code(FS_OK), edge = fs_code(FS_INSIDE);
        f.at.value = fs_splat(FS_NAN);
        f.knows_information = false;
        if (out->given)
            resume(&f, out, at, data->replicates - at, &status, &edge);
        else
            fit(&f, empty, &status, &edge);
        if (out->given && model->estimator == FS_MULTINOMIAL) {
            if (out->measure_fit)
                f.at.value = FS_NAME(fs_evaluate)(&f, f.at.theta, FS_OBSERVED, true, f.at.score,
                                                  f.at.information);
            else
                summary[FS_SCORE_STATISTIC] = score_statistic(&f);
        }

        if (out->covariance_kind != FS_NO_COVARIANCE) {
            const fs_mask singular =
                FS_NAME(fs_covariance_of)(&f, out->covariance_kind, covariance);
            status = fs_select_int(singular & (status == FS_OK), fs_code(FS_SINGULAR), status);
            fs_real *half = f.matrix[0], *row = f.vector[0];
            for (size_t i = 0; i < n; i++)
                transform(n, model->to_user, covariance + i * n, 1, half + i * n);
            for (size_t i = 0; i < n; i++) {
                transform(n, model->to_user, half + i, n, row);
                for (size_t j = 0; j < n; j++)
                    row[j] = fs_select(empty, fs_splat(FS_NAN), row[j]);
                write_rows(n, row, stride, out->covariance + i * n * stride + at);
            }
            if (out->information)
                write_rows(n * n, f.at.information, stride, out->information + at);
        }
        if (out->measure_fit)
            measure_fit(&f, summary);
        summary[FS_LOG_LIKELIHOOD] = f.at.value;
        write_rows(FS_SUMMARY_ROWS, summary, stride, out->summary + at);
        transform(n, model->to_user, f.at.theta, 1, f.vector[0]);
        for (size_t i = 0; i < n && !out->given; i++)
            fs_store(out->estimate + i * stride + at,
                     fs_select(empty, fs_splat(FS_NAN), f.vector[0][i]));
        fs_store_bytes(out->status + at, data->replicates - at, status);
        fs_store_bytes(out->edge + at, data->replicates - at, edge);
    }
    return true;
}
