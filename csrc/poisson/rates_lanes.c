#include "rates.h"

#include "base/elementary.h"
#include "fit/linalg.h"
#include "fit/regression.h"

/* What stands for a count of 0 in the least squares that give the start. */
#define FOR_ZERO 0.1

typedef struct {
    const fs_rates_data *data;
    /* [rows] The counts, and their logarithms with FOR_ZERO in place of 0. */
    fs_real *count, *log_count;
} rates;

FS_INLINE void clear(size_t n, fs_real *vector, fs_real *matrix) {
    memset(vector, 0, n * sizeof *vector);
    memset(matrix, 0, n * n * sizeof *matrix);
}

/* Adds `first` x to the vector, and `second` x x' to the matrix. */
FS_INLINE void add_row(size_t n, const double *x, fs_real first, fs_real second, fs_real *vector,
                       fs_real *matrix) {
    for (size_t a = 0; a < n; a++) {
        if (x[a] == 0)
            continue;
        const fs_real part = second * x[a];
        vector[a] += first * x[a];
        for (size_t b = 0; b <= a; b++)
            matrix[a * n + b] += part * x[b];
    }
}

FS_INLINE fs_real predictor(const fs_rates_data *data, size_t row, const fs_real *theta) {
    fs_real sum = fs_splat(data->offset[row]);
    for (size_t a = 0; a < data->columns; a++)
        sum += theta[a] * data->x[row * data->columns + a];
    return sum;
}

/* Minus half the deviance. Each row's part is taken about its own peak, so that large counts lose
 * no digits. */
static fs_real likelihood(void *pointer, fs_mask wanted, const fs_real *theta, fs_real *score,
                          fs_real *information) {
    const rates *model = pointer;
    const fs_rates_data *data = model->data;
    const size_t n = data->columns;
    fs_real value = {0};
    (void)wanted;
    clear(n, score, information);
    for (size_t i = 0; i < data->rows; i++) {
        const fs_real count = model->count[i], linear = predictor(data, i, theta);
        const fs_real gap = linear - model->log_count[i], mean = fs_exp(linear);
        const fs_real residual = fs_select(count > 0.0, -count * fs_expm1(gap), -mean);
        value += data->weight[i] * (count * gap + residual);
        add_row(n, data->x + i * n, data->weight[i] * residual, data->weight[i] * mean, score,
                information);
    }
    return value;
}

/* Weighted least squares on the logarithms of the counts. `vector` and `matrix` are scratch. */
static void start(const rates *model, fs_real *theta, fs_real *vector, fs_real *matrix) {
    const fs_rates_data *data = model->data;
    const size_t n = data->columns;
    for (size_t a = 0; a < n; a++)
        theta[a] = fs_splat(data->held[a] ? data->at : 0);
    clear(n, vector, matrix);
    for (size_t i = 0; i < data->rows; i++) {
        const fs_real weight = data->weight[i] * fs_max(model->count[i], fs_splat(FOR_ZERO));
        const fs_real gap = model->log_count[i] - predictor(data, i, theta);
        add_row(n, data->x + i * n, weight * gap, weight, vector, matrix);
    }
    for (size_t a = 0; a < n; a++)
        if (data->held[a])
            matrix[a * n + a] = fs_splat(0);
    fs_factor(n, matrix);
    fs_solve(n, matrix, vector);
    for (size_t a = 0; a < n; a++)
        theta[a] += vector[a];
}

static fs_real pearson(const rates *model, const fs_real *theta) {
    const fs_rates_data *data = model->data;
    fs_real sum = {0};
    for (size_t i = 0; i < data->rows; i++) {
        const fs_real count = model->count[i], mean = fs_exp(predictor(data, i, theta));
        sum +=
            data->weight[i] * fs_select(count > 0.0, (count - mean) * (count - mean) / mean, mean);
    }
    return sum;
}

/* Lanes past the last replicate repeat it. */
static void load(const rates *model, size_t first) {
    const fs_rates_data *data = model->data;
    const size_t last = fs_lanes_left(data->count - first) - 1;
    for (size_t i = 0; i < data->rows; i++) {
        const int64_t *counts = data->counts + (ptrdiff_t)i * data->stride + first;
        fs_real count = {0};
        for (size_t lane = 0; lane < FS_LANES; lane++)
            count[lane] = (double)counts[lane < last ? lane : last];
        model->count[i] = count;
        model->log_count[i] = fs_log_positive(fs_max(count, fs_splat(FOR_ZERO)));
    }
}

bool FS_NAME(fs_poisson_rates)(const fs_rates_data *data, const fs_rates_fits *out,
                               fs_arena *work) {
    const size_t n = data->columns;
    rates model = {.data = data};
    model.count = FS_TAKE(work, fs_real, data->rows);
    model.log_count = FS_TAKE(work, fs_real, data->rows);
    fs_mask *absent = FS_TAKE(work, fs_mask, n);
    fs_real *reach = FS_TAKE(work, fs_real, n);
    fs_regression_fit fit;
    const fs_regression_work scratch = fs_regression_lay_out(n, n, &fit, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t a = 0; a < n; a++) {
        absent[a] = fs_code(0);
        reach[a] = fs_splat(0);
    }
    for (size_t i = 0; i < data->rows; i++)
        for (size_t a = 0; a < n; a++)
            reach[a] = fs_max(fs_abs(fs_splat(data->x[i * n + a])), reach[a]);
    const fs_regression problem = {n, n, likelihood, &model, absent, reach, data->held};
    for (size_t first = 0; first < data->count; first += FS_LANES) {
        load(&model, first);
        start(&model, fit.theta, scratch.score, scratch.information);
        FS_NAME(fs_regress)(&problem, fs_code(-1), &fit, &scratch);
        for (size_t a = 0; a < n; a++) {
            const size_t at = a * out->stride + first;
            fs_store(out->estimate + at, fit.theta[a]);
            fs_store(out->score + at, fit.score[a]);
            fs_store_bytes(out->term_status + at, FS_LANES, fit.term_status[a]);
        }
        for (size_t a = 0; a < n * n; a++)
            fs_store(out->covariance + a * out->stride + first, fit.covariance[a]);
        fs_store(out->deviance + first, fs_max(fs_splat(0), -2.0 * fit.value));
        fs_store(out->pearson + first, pearson(&model, fit.theta));
        fs_store(out->score_statistic + first, fit.score_statistic);
        fs_store_bytes(out->status + first, FS_LANES, fit.status);
    }
    return true;
}
