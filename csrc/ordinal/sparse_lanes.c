/* The named models, fitted in O(cells + (rows + columns)^3) operations and not O(cells^3).
 *
 * Q is the least weighted sum of squares of a change in the cells that moves the log odds ratios,
 * to first order, onto the model. The margins are free, so they become further parameters. Each
 * cell then involves at most eight parameters, and cells are uncorrelated. The margins come first
 * in the normal equations, so that the trailing block of the factor belongs to the model. */
#include "fit/linalg.h"
#include "wls.h"

typedef struct {
    size_t size;
    fs_real *matrix, *side;
} equations;

/* One cell's row of the regression, by rising index. */
typedef struct {
    size_t length, index[8];
    fs_real value[8];
} sparse_row;

FS_INLINE void put(sparse_row *row, size_t index, fs_real value) {
    row->index[row->length] = index;
    row->value[row->length++] = value;
}

FS_INLINE equations start_equations(const fs_wls *w, size_t size) {
    const equations e = {size, w->sparse.matrix, w->sparse.side};
    memset(e.matrix, 0, size * size * sizeof *e.matrix);
    memset(e.side, 0, size * sizeof *e.side);
    return e;
}

FS_INLINE void add_cell(equations e, const sparse_row *row, fs_real weight, fs_real response) {
    for (size_t a = 0; a < row->length; a++) {
        fs_real weighted = weight * row->value[a], *line = e.matrix + row->index[a] * e.size;
        e.side[row->index[a]] += weighted * response;
        for (size_t b = 0; b <= a; b++)
            line[row->index[b]] += weighted * row->value[b];
    }
}

/* Solves in place, for the last p unknowns and their covariance. */
static fs_mask solve(equations e, size_t p, fs_real *estimate, fs_real *covariance) {
    const size_t n = e.size;
    fs_mask singular = fs_factor(n, e.matrix);
    fs_solve(n, e.matrix, e.side);
    memcpy(estimate, e.side + n - p, p * sizeof *estimate);
    fs_trailing_inverse(n, e.matrix, p, covariance);
    return singular;
}

static size_t levels_of(const fs_wls *w) {
    return w->model.by_row ? w->rows - 1 : w->model.parameters > 0;
}

/* Replaces the running sums in `first` to `end - 1` by their steps. */
static void take_steps(fs_wls *w, size_t first, size_t end) {
    const size_t p = w->model.parameters;
    for (size_t k = end; k-- > first + 1;) {
        w->estimate[k] -= w->estimate[k - 1];
        for (size_t j = 0; j < p; j++)
            w->covariance[k * p + j] -= w->covariance[(k - 1) * p + j];
        for (size_t j = 0; j < p; j++)
            w->covariance[j * p + k] -= w->covariance[j * p + k - 1];
    }
}

/* The log count of cell (i, j) is a[i] + b[j] + j A[i] + i B[j], where A and B are running sums of
 * the levels and of the columns' differences. */
FS_INLINE void local_row(const fs_wls *w, size_t levels, size_t i, size_t j, sparse_row *row) {
    const size_t model = w->rows + w->columns - 1;
    row->length = 0;
    put(row, i, fs_splat(1));
    if (j > 0)
        put(row, w->rows + j - 1, fs_splat(1));
    if (levels == 0 || i == 0 || j == 0)
        return;
    if (w->model.by_row)
        put(row, model + i - 1, fs_splat((int)j));
    else
        put(row, model, fs_splat((int)(i * j)));
    if (w->model.by_column && j > 1)
        put(row, model + levels + j - 2, fs_splat((int)i));
}

static fs_mask fit_local(fs_wls *w) {
    const size_t rows = w->rows, columns = w->columns, p = w->model.parameters;
    const size_t levels = levels_of(w);
    fs_real *response = w->by_cell, misfit = {0};
    equations e = start_equations(w, rows + columns - 1 + p);
    sparse_row row;
    for (size_t i = 0, k = 0; i < rows; i++) {
        /* Summed ratios differ from log counts by effects of rows and columns alone. */
        fs_real along = {0};
        for (size_t j = 0; j < columns; j++, k++) {
            if (i > 0 && j > 0)
                along += w->ratio[(i - 1) * (columns - 1) + j - 1];
            response[k] = along;
            if (i > 0)
                response[k] += response[k - columns];
            local_row(w, levels, i, j, &row);
            add_cell(e, &row, w->cell[k], response[k]);
        }
    }
    fs_mask singular = solve(e, p, w->estimate, w->covariance);
    for (size_t i = 0, k = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++, k++) {
            fs_real residual = response[k];
            local_row(w, levels, i, j, &row);
            for (size_t a = 0; a < row.length; a++)
                residual -= row.value[a] * e.side[row.index[a]];
            misfit += w->cell[k] * residual * residual;
        }
    w->misfit = misfit;
    take_steps(w, 0, levels);
    take_steps(w, levels, p);
    return singular;
}

/* grid[rows + 1][columns + 1]. `change` starts as the one that would take the ratio from zero to
 * its sample value. */
static void fill_corners(const fs_wls *w, fs_corner *grid) {
    const size_t rows = w->rows, columns = w->columns, width = columns + 1;
    memset(grid, 0, (rows + 1) * width * sizeof *grid);
    for (size_t j = 1; j < columns; j++)
        grid[rows * width + j].by_columns = fs_splat(1);
    for (size_t i = 1, cut = 0; i < rows; i++) {
        grid[i * width + columns].by_rows = fs_splat(1);
        for (size_t j = 1; j < columns; j++, cut++) {
            const fs_real *v = w->inverse + 4 * cut;
            fs_real slope = 1.0 / ((v[0] + v[1]) + (v[2] + v[3]));
            grid[i * width + j] = (fs_corner){slope, slope * (v[1] + v[3]), slope * (v[2] + v[3]),
                                              slope * w->ratio[cut]};
        }
    }
}

/* A cell is the double difference of the quadrants at its corners. */
FS_INLINE fs_real cell_change(const fs_corner *up, const fs_corner *down) {
    return (down[1].change - down[0].change) - (up[1].change - up[0].change);
}

static fs_mask fit_cumulative(fs_wls *w) {
    const size_t rows = w->rows, columns = w->columns, width = columns + 1;
    const size_t p = w->model.parameters, levels = levels_of(w);
    const bool multinomial = w->ratios.multinomial, by_row = w->model.by_row;
    const bool by_column = w->model.by_column;
    const size_t of_rows = columns - 1, of_levels = of_rows + (multinomial ? rows - 1 : 0);
    const size_t of_columns = of_levels + levels;
    fs_corner *grid = w->sparse.grid;
    fs_real *weight = w->by_cell, misfit = {0};
    equations e = start_equations(w, of_levels + p);
    fill_corners(w, grid);
    for (size_t i = 0, k = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++, k++) {
            const fs_corner *up = grid + i * width + j, *down = up + width;
            const bool top = i == 0, bottom = i + 1 == rows, end = j + 1 == columns;
            fs_real above = up[0].by_ratio - up[1].by_ratio;
            fs_real below = down[1].by_ratio - down[0].by_ratio;
            sparse_row row;
            row.length = 0;
            if (j > 0)
                put(&row, j - 1, up[0].by_columns - down[0].by_columns);
            if (!end)
                put(&row, j, down[1].by_columns - up[1].by_columns);
            if (multinomial && !top)
                put(&row, of_rows + i - 1, up[0].by_rows - up[1].by_rows);
            if (multinomial && !bottom)
                put(&row, of_rows + i, down[1].by_rows - down[0].by_rows);
            if (by_row && !top)
                put(&row, of_levels + i - 1, above);
            if (by_row && !bottom)
                put(&row, of_levels + i, below);
            if (!by_row && levels)
                put(&row, of_levels, above + below);
            if (by_column && j > 1)
                put(&row, of_columns + j - 2, up[0].by_ratio - down[0].by_ratio);
            if (by_column && j > 0 && !end)
                put(&row, of_columns + j - 1, down[1].by_ratio - up[1].by_ratio);
            weight[k] = 1.0 / w->cell[k];
            if (!multinomial)
                weight[k] *= w->total[i] * w->total[i];
            add_cell(e, &row, weight[k], cell_change(up, down));
        }
    fs_mask singular = solve(e, p, w->estimate, w->covariance);
    for (size_t i = 1; i <= rows; i++)
        for (size_t j = 1; j <= columns; j++) {
            fs_corner *at = grid + i * width + j;
            if (j < columns)
                at->change -= at->by_columns * e.side[j - 1];
            if (i < rows && multinomial)
                at->change -= at->by_rows * e.side[of_rows + i - 1];
            if (i < rows && levels)
                at->change -= at->by_ratio * e.side[of_levels + (by_row ? i - 1 : 0)];
            if (by_column && j > 1 && j < columns)
                at->change -= at->by_ratio * e.side[of_columns + j - 2];
            fs_real residual = cell_change(at - width - 1, at - 1);
            misfit += weight[(i - 1) * columns + j - 1] * residual * residual;
        }
    w->misfit = misfit;
    return singular;
}

/* The logit of row i at cut j is a[j] - A[i] - i B[j], where A is the running sum of the levels
 * and B holds the columns' differences. A term of Q is the residual of `here` times that logit,
 * less `before` times the one at the cut to its left. */
FS_INLINE fs_real logit_row(const fs_wls *w, size_t levels, size_t i, size_t j, sparse_row *row,
                            fs_real *weight) {
    const size_t across = w->columns - 1, at = i * across + j;
    const bool cells = w->ratios.kind == FS_LOCAL_CUMULATIVE;
    const bool has_here = j < across, has_before = cells && j > 0;
    fs_real here = {0}, before = {0}, response = {0};
    row->length = 0;
    if (has_before) {
        put(row, j - 1, before = -w->logits.weight[at - 1]);
        response += before * w->logits.value[at - 1];
    }
    if (has_here) {
        put(row, j, here = cells ? w->logits.weight[at] : fs_splat(1));
        response += here * w->logits.value[at];
    }
    *weight = cells ? w->by_cell[i * w->columns + j] : w->logits.weight[at];
    if (levels == 0 || i == 0)
        return response;
    if (w->model.by_row)
        put(row, across + i - 1, -(here + before));
    else
        put(row, across, -(double)i * (here + before));
    if (w->model.by_column && has_before && j > 1)
        put(row, across + levels + j - 2, -(double)i * before);
    if (w->model.by_column && has_here && j > 0)
        put(row, across + levels + j - 1, -(double)i * here);
    return response;
}

/* Continuation logits are uncorrelated. Cumulative ones are not, but the cells between them are. */
static fs_mask fit_logits(fs_wls *w) {
    const size_t across = w->columns - 1, p = w->model.parameters, levels = levels_of(w);
    const size_t terms = across + (w->ratios.kind == FS_LOCAL_CUMULATIVE);
    equations e = start_equations(w, across + p);
    fs_real weight, misfit = {0};
    sparse_row row;
    for (size_t k = 0; terms > across && k < w->rows * w->columns; k++)
        w->by_cell[k] = 1.0 / w->cell[k];
    /* Summed ratios differ from the logits by those of the first row alone. */
    memset(w->logits.value, 0, across * sizeof *w->logits.value);
    for (size_t cut = 0; cut < w->cuts; cut++)
        w->logits.value[across + cut] = w->logits.value[cut] - w->ratio[cut];
    for (size_t i = 0; i < w->rows; i++)
        for (size_t j = 0; j < terms; j++) {
            const fs_real response = logit_row(w, levels, i, j, &row, &weight);
            add_cell(e, &row, weight, response);
        }
    fs_mask singular = solve(e, p, w->estimate, w->covariance);
    for (size_t i = 0; i < w->rows; i++)
        for (size_t j = 0; j < terms; j++) {
            fs_real residual = logit_row(w, levels, i, j, &row, &weight);
            for (size_t a = 0; a < row.length; a++)
                residual -= row.value[a] * e.side[row.index[a]];
            misfit += weight * residual * residual;
        }
    w->misfit = misfit;
    take_steps(w, 0, levels);
    return singular;
}

fs_mask FS_NAME(fs_wls_fit_sparse)(fs_wls *w) {
    const fs_odds_ratio kind = w->ratios.kind;
    return kind == FS_LOCAL        ? fit_local(w)
           : kind == FS_CUMULATIVE ? fit_cumulative(w)
                                   : fit_logits(w);
}
