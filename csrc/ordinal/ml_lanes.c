/* Models for the log odds ratios by maximum likelihood: the tables, and what is reported. */
#include "ml.h"

/* Moves the empty rows or columns to the end. Each has `length` cells, `along` apart. */
static void close_up(fs_real *count, fs_real *total, size_t lines, size_t apart, size_t length,
                     size_t along) {
    for (bool moved = true; moved;) {
        moved = false;
        for (size_t j = 0; j + 1 < lines; j++) {
            const fs_mask gap = (total[j] == 0.0) & (total[j + 1] > 0.0);
            if (!fs_any(gap))
                continue;
            moved = true;
            total[j] += fs_only(gap, total[j + 1]);
            total[j + 1] = fs_only(~gap, total[j + 1]);
            for (size_t i = 0; i < length; i++) {
                fs_real *cell = count + j * apart + i * along;
                cell[0] += fs_only(gap, cell[apart]);
                cell[apart] = fs_only(~gap, cell[apart]);
            }
        }
    }
}

/* Ratios that pool categories are the same without an empty one. Others keep its position. */
static void read_tables(fs_ml *f, const fs_tables *tables, size_t first) {
    const size_t rows = f->rows, columns = f->columns;
    f->total = f->empty_rows = f->empty_columns = fs_splat(0);
    memset(f->column_total, 0, columns * sizeof *f->column_total);
    for (size_t i = 0, k = 0; i < rows; i++) {
        fs_real total = {0};
        for (size_t j = 0; j < columns; j++, k++) {
            total += f->count[k] = fs_load_cell(tables, k, first);
            f->column_total[j] += f->count[k];
        }
        f->total += f->row_total[i] = total;
        f->empty_rows += fs_one_if(total == 0.0);
    }
    for (size_t j = 0; j < columns; j++)
        f->empty_columns += fs_one_if(f->column_total[j] == 0.0);
    if (f->ratios.kind != FS_LOCAL)
        close_up(f->count, f->column_total, columns, 1, rows, columns);
    if (f->ratios.kind == FS_CUMULATIVE)
        close_up(f->count, f->row_total, rows, columns, columns, 1);
    for (size_t i = 0, k = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++, k++)
            f->live[k] = (f->row_total[i] > 0.0) & (f->column_total[j] > 0.0);
}

void FS_NAME(fs_ml_fit)(fs_ml *f, const fs_tables *tables, size_t first) {
    const fs_association_model *model = &f->model;
    read_tables(f, tables, first);
    const fs_real down = (double)(f->rows - 1) - f->empty_rows;
    const fs_real across = (double)(f->columns - 1) - f->empty_columns;
    const fs_real lost = (model->by_row ? 1.0 : 0.0) * f->empty_rows +
                         (model->by_column ? 1.0 : 0.0) * f->empty_columns;
    f->df = model->multiplicative ? (down - 1.0) * (across - 1.0)
                                  : down * across - ((double)model->parameters - lost);
    const fs_mask refused = ((f->empty_rows > 0.0) & fs_code(f->spares_rows ? 0 : -1)) |
                            ((f->empty_columns > 0.0) & fs_code(f->spares_columns ? 0 : -1));
    const fs_mask varied = (down > 0.0) & (across > 0.0), wanted = varied & ~refused;
    fs_int status = FS_NAME(fs_ml_maximise)(f, wanted);
    const fs_mask stands = wanted & (status != FS_NOT_CONVERGED);
    f->deviance = fs_if_ok(~stands, fs_only(f->df > 0.0, f->deviance));
    f->pearson = fs_if_ok(~stands, fs_only(f->df > 0.0, f->pearson));
    if (model->parameters) {
        status |= FS_NAME(fs_ml_expect)(f) & (status == FS_OK) & FS_SINGULAR;
        f->form->report(f);
    }
    status = fs_select_int(refused | (stands & (lost > 0.0)), fs_code(FS_EMPTY_CATEGORY), status);
    f->status = fs_select_int(varied, status, fs_code(FS_NO_VARIATION));
}

fs_real FS_NAME(fs_ml_linear_reach)(const fs_ml *f, const fs_real *change) {
    const bool uniform = f->model.named && f->model.parameters <= 1;
    fs_real largest = {0};
    for (size_t cut = 0; cut < (uniform ? 1 : (f->rows - 1) * (f->columns - 1)); cut++)
        largest = fs_max(fs_abs(fs_ml_ratio(f, cut, change)), largest);
    return largest;
}

void FS_NAME(fs_ml_linear_report)(fs_ml *f) {
    const size_t p = f->model.parameters;
    memcpy(f->estimate, f->theta + f->size - p, p * sizeof *f->estimate);
    fs_trailing_inverse(f->size, f->matrix, p, f->covariance);
}

fs_ml FS_NAME(fs_ml_lay_out)(const fs_tables *tables, const fs_ratios *ratios,
                             const fs_association_model *model, fs_arena *work) {
    const size_t cells = tables->rows * tables->columns, p = model->parameters;
    fs_ml f = {
        .ratios = *ratios, .model = *model, .rows = tables->rows, .columns = tables->columns};
    f.form = model->multiplicative           ? &FS_NAME(fs_ml_scores)
             : ratios->kind == FS_CUMULATIVE ? &FS_NAME(fs_ml_quadrants)
                                             : &FS_NAME(fs_ml_logits);
    f.form->lay_out(&f, work);
    f.row_total = FS_TAKE(work, fs_real, f.rows);
    f.column_total = FS_TAKE(work, fs_real, f.columns);
    f.live = FS_TAKE(work, fs_mask, cells);
    fs_real **by_cell[] = {&f.count, &f.fitted, &f.before, &f.inverse, &f.target,
                           &f.dual,  &f.pull,   &f.weight, &f.bend};
    for (size_t k = 0; k < sizeof by_cell / sizeof *by_cell; k++)
        *by_cell[k] = FS_TAKE(work, fs_real, cells);
    f.theta = FS_TAKE(work, fs_real, f.size);
    f.from = FS_TAKE(work, fs_real, f.size);
    f.anchor = FS_TAKE(work, fs_real, f.size);
    f.best = FS_TAKE(work, fs_real, f.size);
    f.step = FS_TAKE(work, fs_real, f.size);
    f.matrix = FS_TAKE(work, fs_real, f.size * f.size);
    f.unfactored = FS_TAKE(work, fs_real, f.size * f.size);
    f.metric = FS_TAKE(work, fs_real, f.size);
    f.estimate = FS_TAKE(work, fs_real, p);
    f.covariance = FS_TAKE(work, fs_real, p * p);
    return f;
}

void FS_NAME(fs_ml_prepare)(fs_ml *f) {
    const size_t across = f->columns - 1, p = f->model.parameters;
    bool by_row = false, by_column = false;
    for (size_t cut = 0; !f->model.multiplicative && cut < (f->rows - 1) * across; cut++)
        for (size_t k = 0; k < p; k++) {
            const double *design = f->model.design + k;
            by_row |= design[cut * p] != design[cut % across * p];
            by_column |= design[cut * p] != design[cut / across * across * p];
        }
    for (size_t cut = 0; f->model.offset && cut < (f->rows - 1) * across; cut++) {
        by_row |= f->model.offset[cut] != f->model.offset[cut % across];
        by_column |= f->model.offset[cut] != f->model.offset[cut / across * across];
    }
    f->spares_rows = f->ratios.multinomial && (f->model.named || !by_row);
    f->spares_columns = f->model.named || !by_column;
    f->bounded = f->ratios.kind == FS_CUMULATIVE         ? by_row || by_column
                 : f->ratios.kind == FS_LOCAL_CUMULATIVE ? by_column
                                                         : false;
    if (f->form->prepare)
        f->form->prepare(f);
}

bool FS_NAME(fs_ml_fit_all)(const fs_tables *tables, const fs_ratios *ratios,
                            const fs_association_model *model, const fs_association *out,
                            fs_arena *work) {
    fs_ml f = FS_NAME(fs_ml_lay_out)(tables, ratios, model, work);
    if (!fs_arena_fits(work))
        return false;
    FS_NAME(fs_ml_prepare)(&f);
    const size_t p = model->parameters, stride = out->stride;
    for (size_t i = 0; i < tables->count; i += FS_LANES) {
        FS_NAME(fs_ml_fit)(&f, tables, i);
        const fs_int of_sign = f.status & (f.status != FS_INFINITE_ESTIMATE);
        for (size_t k = 0; k < p; k++)
            fs_store(out->estimate + k * stride + i, fs_if_ok(of_sign, f.estimate[k]));
        for (size_t k = 0; k < p * p; k++)
            fs_store(out->covariance + k * stride + i, fs_if_ok(f.status, f.covariance[k]));
        fs_store(out->misfit + i, f.deviance);
        fs_store(out->pearson + i, f.pearson);
        fs_store(out->df + i, f.df);
        fs_store_bytes(out->status + i, FS_LANES, f.status);
        fs_store_bytes(out->corrected + i, FS_LANES, (f.empty_rows + f.empty_columns > 0.0) & 1);
    }
    return true;
}
