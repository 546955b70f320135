/* The likelihood of Goodman's (1979) multiplicative model, log m = a[i] + b[j] + u[i] v[j].
 *
 * The unknowns are a, b, u and v. Four directions among them change no cell, and a penalty on steps
 * in those directions makes the information regular. */
#include "fit/linalg.h"
#include "ml.h"

static void lay_out(fs_ml *f, fs_arena *work) {
    f->size = 2 * (f->rows + f->columns);
    /* With two rows or two columns there is only one maximum. */
    f->starts = f->rows == 2 || f->columns == 2 ? 2 : 5;
    f->scores.axes = FS_TAKE(work, fs_real, 2 * f->columns);
    f->scores.gradient = FS_TAKE(work, fs_real, f->model.parameters * f->size);
}

/* The mean over the subjects of the product of two scores of their columns. */
static fs_real mean_product(const fs_ml *f, const fs_real *v, const fs_real *w) {
    fs_real sum = {0};
    for (size_t j = 0; j < f->columns; j++)
        sum += f->column_total[j] * v[j] * (w ? w[j] : fs_splat(1));
    return sum / f->total;
}

/* To mean 0 and variance 1, and uncorrelated with `other` if that is given. */
static void standardise(const fs_ml *f, fs_real *v, const fs_real *other) {
    const fs_real mean = mean_product(f, v, NULL);
    const fs_real shared = other ? mean_product(f, v, other) : fs_splat(0);
    for (size_t j = 0; j < f->columns; j++)
        v[j] -= mean + shared * (other ? other : v)[j];
    const fs_real scale = 1.0 / fs_sqrt(mean_product(f, v, v));
    for (size_t j = 0; j < f->columns; j++)
        v[j] = fs_only(f->column_total[j] > 0.0, v[j] * scale);
}

/* The mean in each row, or each column, of the scores of the other side. */
static void average(const fs_ml *f, bool by_row, const fs_real *scores, fs_real *means) {
    const size_t lines = by_row ? f->rows : f->columns, length = by_row ? f->columns : f->rows;
    for (size_t a = 0; a < lines; a++) {
        const fs_real total = (by_row ? f->row_total : f->column_total)[a];
        fs_real sum = {0};
        for (size_t b = 0; b < length; b++)
            sum += f->count[by_row ? a * length + b : b * lines + a] * scores[b];
        means[a] = fs_only(total > 0.0, sum / total);
    }
}

/* The columns start from even steps; then from the first two axes of a correspondence analysis,
 * found by reciprocal averaging; then from the sum and the difference of those. */
static void start(fs_ml *f, size_t which) {
    const size_t rows = f->rows, columns = f->columns;
    fs_real *a = f->theta, *b = a + rows, *u = b + columns, *v = u + rows, *axes = f->scores.axes;
    for (size_t j = 0; j < columns; j++) {
        const double x = (double)j;
        if (which > 2)
            v[j] = axes[j] + (which == 3 ? 1.0 : -1.0) * axes[columns + j];
        else
            v[j] = fs_splat(which == 0   ? x
                            : which == 1 ? x + 1 / (x + 0.7)
                                         : x * x + 1 / (x + 0.3));
    }
    standardise(f, v, which == 2 ? axes : NULL);
    if (which == 1 || which == 2) {
        for (int turn = 0; turn < 10; turn++) {
            average(f, true, v, u);
            average(f, false, u, v);
            standardise(f, v, which == 2 ? axes : NULL);
        }
        memcpy(axes + (which - 1) * columns, v, columns * sizeof *v);
    }
    average(f, true, v, u);
    fs_real most_u = {0}, most_v = {0};
    for (size_t j = 0; j < columns; j++) {
        b[j] = fs_log_positive(f->column_total[j] / f->total);
        most_v = fs_max(fs_abs(v[j]), most_v);
    }
    for (size_t i = 0; i < rows; i++) {
        a[i] = fs_log_positive(f->row_total[i]);
        most_u = fs_max(fs_abs(u[i]), most_u);
    }
    for (size_t i = 0; i < rows; i++)
        u[i] *= fs_min(2.0 / (most_u * most_v), fs_splat(1));
}

static fs_mask fit_cells(fs_ml *f) {
    const fs_real *a = f->theta, *b = a + f->rows, *u = b + f->columns, *v = u + f->rows;
    for (size_t i = 0, k = 0; i < f->rows; i++)
        for (size_t j = 0; j < f->columns; j++, k++) {
            const fs_real x = fs_min(fs_splat(100), a[i] + b[j] + u[i] * v[j]);
            f->fitted[k] = fs_only(f->live[k], fs_exp_bounded(fs_max(fs_splat(-300), x)));
        }
    return fs_code(-1);
}

/* A penalty on the step's weighted sum over `length` unknowns, times `by` if that is given. */
static void penalise(fs_ml *f, size_t first, size_t length, const fs_real *weight,
                     const fs_real *by, fs_real scale) {
    for (size_t a = 0; a < length; a++)
        for (size_t b = 0; b <= a; b++) {
            fs_real entry = scale * weight[a] * weight[b];
            if (by)
                entry *= by[a] * by[b];
            f->matrix[(first + a) * f->size + first + b] += entry;
        }
}

static void derive(fs_ml *f) {
    const size_t rows = f->rows, columns = f->columns, n = f->size;
    const fs_real *u = f->theta + n / 2, *v = u + rows, per_total = 1.0 / f->total;
    fs_real spread = {0};
    for (size_t i = 0, k = 0; i < rows; i++) {
        spread += f->row_total[i] * u[i] * u[i] * per_total;
        for (size_t j = 0; j < columns; j++, k++) {
            const size_t index[4] = {i, rows + j, n / 2 + i, n / 2 + rows + j};
            const fs_real m = f->fitted[k], slope[4] = {fs_splat(1), fs_splat(1), v[j], u[i]};
            for (int a = 0; a < 4; a++) {
                f->step[index[a]] += (f->target[k] - m) * slope[a];
                for (int b = 0; b <= a; b++)
                    f->matrix[index[a] * n + index[b]] += m * slope[a] * slope[b];
            }
            f->matrix[index[3] * n + index[2]] -= f->before[k] * fs_only(f->live[k], f->bend[k]);
        }
    }
    penalise(f, rows, columns, f->column_total, NULL, per_total);
    penalise(f, n / 2, rows, f->row_total, NULL, per_total);
    penalise(f, n / 2 + rows, columns, f->column_total, NULL, spread * per_total);
    penalise(f, n / 2 + rows, columns, f->column_total, v, spread * per_total);
}

static fs_real reach(const fs_ml *f, const fs_real *change) {
    const fs_real *u = f->theta + f->size / 2, *v = u + f->rows;
    const fs_real *du = change + f->size / 2, *dv = du + f->rows;
    fs_real largest = {0};
    for (size_t i = 1; i < f->rows; i++)
        for (size_t j = 1; j < f->columns; j++)
            largest = fs_max(fs_abs((du[i] - du[i - 1]) * (v[j] - v[j - 1]) +
                                    (u[i] - u[i - 1]) * (dv[j] - dv[j - 1])),
                             largest);
    return largest;
}

/* Reports the scores of one side with sum 0 and sum of squares 1, the last no lower than the first.
 * Fills in their gradients, and that of log phi. Returns their factor of phi. */
static fs_real normalise(fs_ml *f, size_t first, size_t length) {
    const size_t n = f->size;
    const fs_real *raw = f->theta + n / 2 + first;
    fs_real *score = f->estimate + 1 + first, *gradient = f->scores.gradient + n / 2 + first;
    fs_real mean = {0}, squares = {0};
    for (size_t a = 0; a < length; a++)
        mean += raw[a] / (double)length;
    for (size_t a = 0; a < length; a++)
        squares += (raw[a] - mean) * (raw[a] - mean);
    const fs_real size = fs_select(raw[length - 1] < raw[0], -fs_sqrt(squares), fs_sqrt(squares));
    for (size_t a = 0; a < length; a++)
        score[a] = (raw[a] - mean) / size;
    for (size_t a = 0; a < length; a++) {
        gradient[a] = score[a] / size;
        for (size_t b = 0; b < length; b++)
            gradient[(1 + first + a) * n + b] =
                ((a == b) - 1 / (double)length - score[a] * score[b]) / size;
    }
    return size;
}

/* Phi, the rows' scores and the columns', with their covariance by the delta method. */
static void report(fs_ml *f) {
    const size_t p = f->model.parameters, n = f->size;
    fs_real *gradient = f->scores.gradient;
    memset(gradient, 0, p * n * sizeof *gradient);
    const fs_real of_rows = normalise(f, 0, f->rows);
    f->estimate[0] = of_rows * normalise(f, f->rows, f->columns);
    for (size_t k = 0; k < n; k++)
        gradient[k] *= f->estimate[0];
    for (size_t a = 0; a < p; a++) {
        fs_forward(n, f->matrix, gradient + a * n);
        for (size_t b = 0; b <= a; b++) {
            fs_real sum = {0};
            for (size_t k = n / 2; k < n; k++)
                sum += gradient[a * n + k] * gradient[b * n + k] * f->matrix[k * (n + 1)];
            f->covariance[a * p + b] = f->covariance[b * p + a] = sum;
        }
    }
}

const fs_ml_form FS_NAME(fs_ml_scores) = {lay_out, NULL, start, fit_cells, derive, reach, report};
