/* The likelihood of cumulative ratios (Dale 1986).
 *
 * The unknowns are the share of the columns to the left of each cut; under multinomial sampling,
 * that of the rows above each cut; and the model's parameters. Each upper left quadrant solves a
 * quadratic in them (Plackett 1965), and a cell is the double difference of those at its corners.
 */
#include "ml.h"

static void lay_out(fs_ml *f, fs_arena *work) {
    const size_t p = f->model.parameters;
    f->size = f->columns - 1 + (f->ratios.multinomial ? f->rows - 1 : 0) + p;
    f->starts = 1;
    f->quadrants.grid = FS_TAKE(work, fs_quadrant, (f->rows + 1) * (f->columns + 1));
    f->quadrants.scale = FS_TAKE(work, fs_real, f->rows);
    f->quadrants.gradient = FS_TAKE(work, fs_real, 4 + p);
    f->quadrants.index = FS_TAKE(work, size_t, 4 + p);
}

static void prepare(fs_ml *f) {
    memset(f->quadrants.grid, 0, (f->rows + 1) * (f->columns + 1) * sizeof(fs_quadrant));
}

/* At independence. Under product-multinomial sampling every row has the same share. Where an offset
 * would make a cell of a rare category negative, all categories start with the same share. */
static void start(fs_ml *f, size_t which) {
    (void)which;
    fs_real left = {0}, above = {0};
    memset(f->theta, 0, f->size * sizeof *f->theta);
    for (size_t j = 0; j + 1 < f->columns; j++)
        f->theta[j] = (left += f->column_total[j]) / f->total;
    for (size_t i = 0; f->ratios.multinomial && i + 1 < f->rows; i++)
        f->theta[f->columns - 1 + i] = (above += f->row_total[i]) / f->total;
    for (size_t i = 0; i < f->rows; i++)
        f->quadrants.scale[i] = fs_select(fs_code(-(int)f->ratios.multinomial), f->total,
                                          (double)f->rows * f->row_total[i]);
    if (!f->model.offset || !f->bounded)
        return;
    const fs_mask outside = ~FS_NAME(fs_ml_is_inside)(f);
    const fs_real rows = (double)f->rows - f->empty_rows;
    const fs_real columns = (double)f->columns - f->empty_columns;
    for (size_t a = 0; a + f->model.parameters < f->size; a++) {
        const bool of_row = a + 1 >= f->columns;
        const fs_real even =
            fs_splat((double)(of_row ? a + 2 - f->columns : a + 1)) / (of_row ? rows : columns);
        f->theta[a] = fs_select(outside, fs_min(even, fs_splat(1)), f->theta[a]);
    }
}

/* With the columns turned so that the odds ratio 1 + `excess` is at least 1, the smaller quadrant
 * of each diagonal has a form without cancellation, and the larger exceeds it by a known amount. */
FS_INLINE fs_quadrant quadrant(fs_real up, fs_real left, fs_mask rising, fs_real excess) {
    const fs_real down = 1.0 - up, zero = {0};
    const fs_real near = fs_select(rising, left, 1.0 - left);
    const fs_real far = fs_select(rising, 1.0 - left, left);
    const fs_real upper = up * far, lower = down * near, lead = excess * (upper - lower);
    const fs_real root = 1.0 + fs_sqrt(1.0 + 2.0 * excess * (upper + lower) + lead * lead);
    const fs_real first = up * near, last = down * far;
    const fs_real on = root + excess * fs_min(up + near, down + far), off = root + fs_abs(lead);
    const fs_real per_both = 2.0 / (on * off);
    const fs_real along = (1.0 + excess) * fs_min(first, last) * off * per_both;
    const fs_real against = fs_min(upper, lower) * on * per_both;
    const fs_real q[4] = {along + fs_max(first - last, zero), against + fs_max(upper - lower, zero),
                          against + fs_max(lower - upper, zero),
                          along + fs_max(last - first, zero)};
    const fs_real a = fs_select(rising, q[0], q[1]), b = fs_select(rising, q[1], q[0]);
    const fs_real c = fs_select(rising, q[2], q[3]), d = fs_select(rising, q[3], q[2]);
    const fs_real ab = a * b, cd = c * d, all = ab * cd, sum = cd * up + ab * down;
    const fs_real per = 1.0 / (all * sum), per_ab = per * sum * cd, per_cd = per * sum * ab;
    const fs_real v[4] = {b * per_ab, a * per_ab, d * per_cd, c * per_cd}, slope = per * all * all;
    return (fs_quadrant){
        a, slope * (v[1] + v[3]), slope * (v[2] + v[3]), slope, {v[0], v[1], v[2], v[3]}};
}

/* A quadrant that takes in all the rows in use, or all the columns, is a margin. */
FS_INLINE void make_margin(fs_quadrant *q, fs_real up, fs_real left, fs_mask rows_beyond,
                           fs_mask columns_beyond) {
    const fs_mask inner = rows_beyond & columns_beyond;
    q->share = fs_select(inner, q->share, fs_select(rows_beyond, up, left));
    q->by_rows = fs_select(inner, q->by_rows, fs_one_if(rows_beyond));
    q->by_columns = fs_select(inner, q->by_columns, fs_one_if(columns_beyond));
    q->by_ratio = fs_only(inner, q->by_ratio);
    for (int k = 0; k < 4; k++)
        q->inverse[k] = fs_only(inner, q->inverse[k]);
}

FS_INLINE fs_mask in_use(const fs_real *totals, size_t at, size_t end) {
    if (at == end)
        return fs_code(0);
    return totals[at] > 0.0;
}

/* Quadrant `which` at the corner (i, j): a, b, c or d. */
static fs_real part_at(const fs_ml *f, size_t i, size_t j, size_t which) {
    const size_t width = f->columns + 1;
    const fs_quadrant *grid = f->quadrants.grid, *q = grid + i * width + j;
    const fs_real up = grid[i * width + f->columns].share, left = grid[f->rows * width + j].share;
    const fs_real on_edge[4] = {q->share, up - q->share, left - q->share,
                                (1.0 - up) - (left - q->share)};
    return fs_select(q->inverse[which] > 0.0, 1.0 / q->inverse[which], on_edge[which]);
}

/* The share of the cell whose lower right corner is (i, j), from the smallest of the four quadrants
 * that end in it. */
static fs_real small_cell(const fs_ml *f, size_t i, size_t j) {
    fs_real least = fs_splat(FS_INFINITY), share = {0};
    for (size_t which = 0; which < 4; which++) {
        const size_t outer = i - which / 2, inner = i - 1 + which / 2;
        const size_t wide = j - which % 2, narrow = j - 1 + which % 2;
        const fs_real whole = part_at(f, outer, wide, which);
        const fs_real cell = (whole - part_at(f, outer, narrow, which)) -
                             (part_at(f, inner, wide, which) - part_at(f, inner, narrow, which));
        share = fs_select(whole < least, cell, share);
        least = fs_min(whole, least);
    }
    return share;
}

static fs_mask fit_cells(fs_ml *f) {
    const size_t rows = f->rows, columns = f->columns, width = columns + 1;
    const bool uniform = f->model.named && f->model.parameters <= 1;
    const bool lacking = fs_any(f->empty_rows + f->empty_columns > 0.0);
    const fs_real one = fs_splat(1);
    fs_mask possible = fs_code(-1), rising = {0};
    fs_real excess = {0};
    for (size_t i = 1, cut = 0; i <= rows; i++) {
        fs_real up = fs_splat((double)i / (double)rows);
        const fs_mask rows_beyond = in_use(f->row_total, i, rows);
        if (f->ratios.multinomial && i < rows)
            up = f->theta[columns - 2 + i];
        possible &= ~rows_beyond | ((up > 0.0) & (up < 1.0));
        for (size_t j = 1; j <= columns; j++) {
            fs_quadrant *q = f->quadrants.grid + i * width + j;
            const fs_mask columns_beyond = in_use(f->column_total, j, columns);
            const fs_real left = j < columns ? f->theta[j - 1] : one;
            if (i < rows && j < columns) {
                if (!uniform || cut == 0) {
                    fs_real ratio = fs_ml_ratio(f, cut, f->theta);
                    if (f->model.offset)
                        ratio += f->model.offset[cut];
                    rising = ratio > 0.0;
                    excess = fs_exp_bounded(fs_min(fs_splat(100), fs_abs(ratio))) - 1.0;
                }
                cut++;
                *q = quadrant(up, left, rising, excess);
                if (lacking)
                    make_margin(q, up, left, rows_beyond, columns_beyond);
            } else {
                possible &= ~columns_beyond | ((left > 0.0) & (left < 1.0));
                q->share = i < rows ? up : left;
                q->by_rows = fs_one_if(rows_beyond);
                q->by_columns = fs_one_if(columns_beyond);
            }
        }
    }
    for (size_t i = 1, k = 0; i <= rows; i++)
        for (size_t j = 1; j <= columns; j++, k++) {
            const fs_quadrant *q = f->quadrants.grid + i * width + j, *over = q - width;
            fs_real share = (q->share - q[-1].share) - (over->share - over[-1].share);
            const fs_mask small = f->live[k] & (fs_abs(share) < 1e-5);
            if (fs_any(small))
                share = fs_select(small, small_cell(f, i, j), share);
            f->fitted[k] = fs_only(f->live[k], f->quadrants.scale[i - 1] * share);
        }
    return possible;
}

/* The part of the information that comes from the slopes of the cell whose lower right corner is
 * (i, j), and its part of the score. */
FS_INLINE void add_cell(fs_ml *f, size_t i, size_t j) {
    const size_t rows = f->rows, columns = f->columns, across = columns - 1;
    const size_t p = f->model.parameters, n = f->size, k = (i - 1) * columns + j - 1;
    const fs_quadrant *down = f->quadrants.grid + i * (columns + 1) + j - 1;
    const fs_quadrant *up = down - (columns + 1);
    fs_real *gradient = f->quadrants.gradient;
    size_t *index = f->quadrants.index, length = 0;
    if (j > 1)
        index[length] = j - 2, gradient[length++] = up[0].by_columns - down[0].by_columns;
    if (j < columns)
        index[length] = j - 1, gradient[length++] = down[1].by_columns - up[1].by_columns;
    if (f->ratios.multinomial && i > 1)
        index[length] = across + i - 2, gradient[length++] = up[0].by_rows - up[1].by_rows;
    if (f->ratios.multinomial && i < rows)
        index[length] = across + i - 1, gradient[length++] = down[1].by_rows - down[0].by_rows;
    /* A corner on the edge has no slope, so any cut's design will do for it. */
    const size_t top = i > 1 ? i - 2 : 0, bottom = i < rows ? i - 1 : i - 2;
    const size_t left = j > 1 ? j - 2 : 0, right = j < columns ? j - 1 : j - 2;
    for (size_t a = 0; a < p; a++) {
        const double *design = f->model.design + a;
        const double x[4] = {design[(top * across + left) * p], design[(top * across + right) * p],
                             design[(bottom * across + left) * p],
                             design[(bottom * across + right) * p]};
        if (x[0] == 0 && x[1] == 0 && x[2] == 0 && x[3] == 0)
            continue;
        index[length] = n - p + a;
        gradient[length++] = (x[0] * up[0].by_ratio - x[1] * up[1].by_ratio) -
                             (x[2] * down[0].by_ratio - x[3] * down[1].by_ratio);
    }
    const fs_real scale = f->quadrants.scale[i - 1];
    const fs_real pull = scale * f->pull[k], weight = scale * scale * f->weight[k];
    fs_real *step = f->step, *matrix = f->matrix;
    for (size_t a = 0; a < length; a++) {
        fs_real weighted = weight * gradient[a], *line = matrix + index[a] * n;
        step[index[a]] += pull * gradient[a];
        for (size_t b = 0; b <= a; b++)
            line[index[b]] += weighted * gradient[b];
    }
}

/* The part that comes from the curvature of the quadrant at the inner corner (i, j). That is its
 * slope in the ratio, times the signed sum over the four quadrants of their logarithms' slopes. */
FS_INLINE void add_corner(fs_ml *f, size_t i, size_t j) {
    const size_t columns = f->columns, across = columns - 1, p = f->model.parameters, n = f->size;
    const fs_quadrant *q = f->quadrants.grid + i * (columns + 1) + j;
    const fs_real *bend = f->bend + (i - 1) * columns + j - 1, *scale = f->quadrants.scale + i - 1;
    const fs_real by = q->by_ratio * (scale[0] * (bend[1] - bend[0]) +
                                      scale[1] * (bend[columns] - bend[columns + 1]));
    const fs_real *v = q->inverse, r = q->by_rows, c = q->by_columns;
    const fs_real wa = by * v[0] * v[0], wb = by * v[1] * v[1];
    const fs_real wc = by * v[2] * v[2], wd = by * v[3] * v[3];
    const fs_real not_r = q->by_ratio * (v[0] + v[2]), not_c = q->by_ratio * (v[0] + v[1]);
    const size_t of_column = j - 1, of_row = across + i - 1;
    const fs_real with_column = q->by_ratio * (c * (wa - wb) + not_c * (wc - wd));
    const fs_real with_row = q->by_ratio * (r * (wa - wc) + not_r * (wb - wd));
    const fs_real own = q->by_ratio * q->by_ratio * ((wa - wb) - (wc - wd));
    f->matrix[of_column * (n + 1)] += c * c * (wa - wb) - not_c * not_c * (wc - wd);
    if (f->ratios.multinomial) {
        f->matrix[of_row * (n + 1)] += r * r * (wa - wc) - not_r * not_r * (wb - wd);
        f->matrix[of_row * n + of_column] +=
            c * (r * wa + not_r * wb) + not_c * (r * wc + not_r * wd);
    }
    const double *x = f->model.design + ((i - 1) * across + j - 1) * p;
    for (size_t a = 0; a < p; a++) {
        if (x[a] == 0)
            continue;
        fs_real *line = f->matrix + (n - p + a) * n;
        line[of_column] += x[a] * with_column;
        if (f->ratios.multinomial)
            line[of_row] += x[a] * with_row;
        for (size_t b = 0; b <= a; b++)
            if (x[b] != 0)
                line[n - p + b] += x[a] * x[b] * own;
    }
}

static void derive(fs_ml *f) {
    for (size_t i = 1; i <= f->rows; i++)
        for (size_t j = 1; j <= f->columns; j++) {
            add_cell(f, i, j);
            if (i < f->rows && j < f->columns)
                add_corner(f, i, j);
        }
}

const fs_ml_form FS_NAME(fs_ml_quadrants) = {lay_out,
                                             prepare,
                                             start,
                                             fit_cells,
                                             derive,
                                             FS_NAME(fs_ml_linear_reach),
                                             FS_NAME(fs_ml_linear_report)};
