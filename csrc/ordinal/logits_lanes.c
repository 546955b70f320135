/* The likelihood of ratios that compare neighbouring rows, which is concave.
 *
 * Each row has a logit at each cut between columns: that of the first row, less the ratios above.
 * For local ratios it is of a column against the last one, so the ratios to its right count too. */
#include "ml.h"

static void lay_out(fs_ml *f, fs_arena *work) {
    const size_t across = f->columns - 1, p = f->model.parameters;
    f->size = across + p;
    f->starts = 1;
    f->logits.design = FS_TAKE(work, double, f->rows * p * across);
    f->logits.offset = FS_TAKE(work, double, f->rows *across);
    f->logits.below = FS_TAKE(work, fs_real, f->rows * across);
    f->logits.above = FS_TAKE(work, fs_real, f->rows * across);
    f->logits.score = FS_TAKE(work, fs_real, across);
    f->logits.information = FS_TAKE(work, fs_real, across * across);
    f->logits.product = FS_TAKE(work, fs_real, across);
    f->logits.open = FS_TAKE(work, fs_mask, across);
}

/* From p columns of ratios[cut][column] to those of logits[row][column][cut]. */
static void to_logits(const fs_ml *f, size_t p, const double *ratios, double *logits) {
    const size_t across = f->columns - 1;
    memset(logits, 0, p * across * sizeof(double));
    for (size_t i = 1; i < f->rows; i++)
        for (size_t k = 0; k < p; k++) {
            const double *above = logits + ((i - 1) * p + k) * across;
            double sum = 0;
            for (size_t j = across; j-- > 0;) {
                const double x = ratios[((i - 1) * across + j) * p + k];
                sum = f->ratios.kind == FS_LOCAL ? sum + x : x;
                logits[(i * p + k) * across + j] = above[j] - sum;
            }
        }
}

static void prepare(fs_ml *f) {
    to_logits(f, f->model.parameters, f->model.design, f->logits.design);
    if (f->model.offset)
        to_logits(f, 1, f->model.offset, f->logits.offset);
}

/* Moves the first row's cumulative logits so far apart that the offset leaves each row's rising. */
static void make_room(fs_ml *f) {
    const size_t across = f->columns - 1;
    double room = 0;
    for (size_t j = 1; j < across; j++) {
        double fall = 0;
        for (size_t at = j; at < f->rows * across; at += across)
            if (f->logits.offset[at - 1] - f->logits.offset[at] > fall)
                fall = f->logits.offset[at - 1] - f->logits.offset[at];
        f->theta[j] += room += fall;
    }
}

/* At independence. A cut is open if its column and some later one are in use. */
static void start(fs_ml *f, size_t which) {
    (void)which;
    const size_t across = f->columns - 1;
    const fs_odds_ratio kind = f->ratios.kind;
    fs_real later = f->column_total[across], last = later;
    memset(f->theta, 0, f->size * sizeof *f->theta);
    for (size_t j = across; j-- > 0;) {
        const fs_real here = f->column_total[j];
        const fs_real odds = kind == FS_LOCAL          ? here / last
                             : kind == FS_CONTINUATION ? here / later
                                                       : (f->total - later) / later;
        f->logits.open[j] = (here > 0.0) & (later > 0.0);
        f->theta[j] = fs_only(f->logits.open[j], fs_log_positive(odds));
        last = fs_select(later > 0.0, last, here);
        later += here;
    }
    if (f->model.offset && f->bounded)
        make_room(f);
}

/* e^x for x <= 0, held above the numbers whose products would underflow. */
FS_INLINE fs_real falling(fs_real x) { return fs_exp_bounded(fs_max(fs_splat(-300), x)); }

FS_INLINE void local_cells(const fs_ml *f, size_t i, const fs_real *logit, fs_real *fitted) {
    const size_t across = f->columns - 1;
    const fs_mask *live = f->live + i * f->columns;
    fs_real top = fs_only(~live[across], fs_splat(-FS_INFINITY));
    for (size_t j = 0; j < across; j++)
        top = fs_select(live[j], fs_max(top, logit[j]), top);
    fs_real sum = fitted[across] = fs_only(live[across], falling(-top));
    for (size_t j = 0; j < across; j++)
        sum += fitted[j] = fs_only(live[j], falling(logit[j] - top));
    const fs_real scale = fs_only(sum > 0.0, f->row_total[i] / sum);
    for (size_t j = 0; j <= across; j++)
        fitted[j] *= scale;
}

static fs_mask fit_cells(fs_ml *f) {
    const size_t rows = f->rows, across = f->columns - 1, p = f->model.parameters;
    const fs_odds_ratio kind = f->ratios.kind;
    const fs_real *theta = f->theta;
    fs_real *below = f->logits.below, *above = f->logits.above;
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < across; j++) {
            const double *design = f->logits.design + i * p * across + j;
            fs_real logit = theta[j];
            if (f->model.offset)
                logit += f->logits.offset[i * across + j];
            for (size_t k = 0; k < p; k++)
                logit += design[k * across] * theta[across + k];
            below[i * across + j] = logit;
            if (kind == FS_LOCAL)
                continue;
            const fs_real odds = falling(-fs_abs(logit)), more = 1.0 / (1.0 + odds);
            const fs_mask rising = logit > 0.0, open = f->logits.open[j];
            below[i * across + j] =
                fs_select(open, fs_select(rising, more, odds * more), fs_splat(1));
            above[i * across + j] = fs_only(open, fs_select(rising, odds * more, more));
        }
    for (size_t i = 0; i < rows; i++, below += across, above += across) {
        fs_real *fitted = f->fitted + i * f->columns, left = {0}, right = f->row_total[i];
        if (kind == FS_LOCAL) {
            local_cells(f, i, below, fitted);
            continue;
        }
        for (size_t j = 0; j < across; j++) {
            fitted[j] = right * below[j] - left * above[j];
            if (kind == FS_CONTINUATION) {
                right *= above[j];
            } else {
                left = f->row_total[i] * below[j];
                right = f->row_total[i] * above[j];
            }
        }
        fitted[across] = right;
    }
    return fs_code(-1);
}

/* The score of one row's logits, and their information as far from its diagonal as it reaches. */
FS_INLINE void derive_row(fs_ml *f, fs_odds_ratio kind, size_t i) {
    const size_t across = f->columns - 1, first = i * f->columns;
    const fs_real *below = f->logits.below + i * across, *above = f->logits.above + i * across;
    const fs_real *target = f->target + first, total = f->row_total[i];
    fs_real *score = f->logits.score, *w = f->logits.information;
    if (kind == FS_LOCAL) {
        const fs_real *m = f->fitted + first, per_total = fs_only(total > 0.0, 1.0 / total);
        for (size_t j = 0; j < across; j++) {
            const fs_real share = m[j] * per_total;
            score[j] = target[j] - m[j];
            for (size_t l = 0; l < j; l++)
                w[j * across + l] = w[l * across + j] = -share * m[l];
            w[j * across + j] = m[j] - share * m[j];
        }
    } else if (kind == FS_CONTINUATION) {
        fs_real later = target[across];
        for (size_t j = across; j-- > 0;) {
            score[j] = target[j] * above[j] - later * below[j];
            later += target[j];
            w[j * across + j] = later * below[j] * above[j];
        }
    } else {
        const fs_real *pull = f->pull + first, *weight = f->weight + first, *bend = f->bend + first;
        fs_real earlier = {0};
        for (size_t j = 0; j < across; j++) {
            const fs_real slope = total * below[j] * above[j];
            score[j] = slope * (pull[j] - pull[j + 1]);
            w[j * across + j] = slope * (slope * (weight[j] + weight[j + 1]) -
                                         (above[j] - below[j]) * (bend[j] - bend[j + 1]));
            if (j > 0)
                w[j * across + j - 1] = w[(j - 1) * across + j] = -slope * earlier * weight[j];
            earlier = slope;
        }
    }
}

FS_INLINE void add_row(fs_ml *f, size_t i, size_t band) {
    const size_t across = f->columns - 1, p = f->model.parameters, n = f->size;
    const fs_real *score = f->logits.score, *w = f->logits.information;
    const double *design = f->logits.design + i * p * across;
    fs_real *matrix = f->matrix, *step = f->step, *product = f->logits.product;
    for (size_t j = 0; j < across; j++) {
        step[j] += score[j];
        for (size_t l = j > band ? j - band : 0; l <= j; l++)
            matrix[j * n + l] += w[j * across + l];
    }
    for (size_t k = 0; i > 0 && k < p; k++) {
        const double *z = design + k * across;
        fs_real *line = matrix + (across + k) * n, along = {0};
        size_t low = 0, end = across;
        while (low < end && z[low] == 0)
            low++;
        while (low < end && z[end - 1] == 0)
            end--;
        if (low == end)
            continue;
        const size_t from = low > band ? low - band : 0;
        const size_t to = end + band < across ? end + band : across;
        for (size_t j = from; j < to; j++) {
            fs_real sum = {0};
            for (size_t l = j > low + band ? j - band : low; l < end && l <= j + band; l++)
                sum += z[l] * w[j * across + l];
            line[j] += product[j] = sum;
            along += z[j] * score[j];
        }
        step[across + k] += along;
        for (size_t l = 0; l <= k; l++) {
            fs_real sum = {0};
            for (size_t j = from; j < to; j++)
                sum += design[l * across + j] * product[j];
            line[across + l] += sum;
        }
    }
}

FS_INLINE void derive_kind(fs_ml *f, fs_odds_ratio kind, size_t band) {
    for (size_t i = 0; i < f->rows; i++) {
        derive_row(f, kind, i);
        add_row(f, i, band);
    }
}

static void derive(fs_ml *f) {
    const size_t across = f->columns - 1, n = f->size;
    if (f->ratios.kind == FS_CONTINUATION) {
        derive_kind(f, FS_CONTINUATION, 0);
    } else if (f->ratios.kind == FS_LOCAL_CUMULATIVE) {
        derive_kind(f, FS_LOCAL_CUMULATIVE, 1);
    } else {
        derive_kind(f, FS_LOCAL, across);
        /* Where the last column is empty, the last one in use takes its place, and is held. */
        for (size_t j = 0; j < across; j++) {
            const fs_mask open = f->logits.open[j];
            if (fs_all(open))
                continue;
            f->step[j] = fs_only(open, f->step[j]);
            for (size_t a = 0; a < n; a++) {
                fs_real *entry = f->matrix + (a < j ? j * n + a : a * n + j);
                *entry = fs_only(open, *entry);
            }
        }
    }
}

const fs_ml_form FS_NAME(fs_ml_logits) = {lay_out,
                                          prepare,
                                          start,
                                          fit_cells,
                                          derive,
                                          FS_NAME(fs_ml_linear_reach),
                                          FS_NAME(fs_ml_linear_report)};
