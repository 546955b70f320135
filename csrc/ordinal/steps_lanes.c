/* The two-stage step test. */
#include "small_steps.h"

/* For any shape. A saturated model is not fitted: its z's are the sample's. */
static step_summary general_steps(fs_wls *w, const fs_tables *tables, size_t first) {
    const size_t p = w->model.parameters, levels = w->rows - 1;
    step_summary found = {{0}, {0}, {0}};
    FS_NAME(fs_wls_sample)(w, tables, first);
    for (size_t cut = 0; cut < w->cuts; cut++)
        found.sample = fs_max(found.sample, w->ratio[cut] * w->ratio[cut] / w->variance[cut]);
    if (p == w->cuts) {
        found.model = found.sample;
    } else {
        FS_NAME(fs_wls_fit)(w);
        found.misfit = w->misfit;
        for (size_t i = 0; i < levels; i++) {
            const fs_real level = w->estimate[i], *with = w->covariance + i * p;
            found.model = fs_max(found.model, level * level / with[i]);
            for (size_t k = levels; k < p; k++) {
                fs_real fitted = level + w->estimate[k];
                fs_real variance = (with[i] + with[k]) + (with[k] + w->covariance[k * p + k]);
                found.model = fs_max(found.model, fitted * fitted / variance);
            }
        }
    }
    return (step_summary){fs_if_ok(w->status, found.misfit), fs_if_ok(w->status, found.model),
                          fs_if_ok(w->status, found.sample)};
}

FS_INLINE void store(const fs_steps *out, size_t i, step_summary found, fs_mask corrected) {
    fs_store(out->misfit + i, found.misfit);
    fs_store(out->model + i, found.model);
    fs_store(out->sample + i, found.sample);
    fs_store_bytes(out->corrected + i, FS_LANES, corrected & 1);
}

/* Does the lanes of one register again that the short cut cannot be trusted with. */
static void redo(fs_wls *w, const fs_tables *tables, size_t i, fs_mask lanes, const fs_steps *out) {
    step_summary found = general_steps(w, tables, i);
    found.misfit = fs_select(lanes, found.misfit, fs_load(out->misfit + i));
    found.model = fs_select(lanes, found.model, fs_load(out->model + i));
    found.sample = fs_select(lanes, found.sample, fs_load(out->sample + i));
    store(out, i, found, w->corrected);
    fs_store_bytes(out->status + i, FS_LANES, lanes & w->status);
}

FS_INLINE void all_small(int rows, int columns, bool local, fs_wls *w, const fs_tables *tables,
                         const fs_steps *out) {
    const fs_tables from = *tables;
    const fs_steps to = *out;
    const fs_real zero = fs_splat(w->ratios.zero), added = fs_splat(w->ratios.added);
    memset(to.status, FS_OK, from.count);
    for (size_t i = 0; i < from.count; i += FS_LANES) {
        fs_real cell[MOST_CELLS], least = fs_splat(FS_INFINITY), total = {0};
        if (i + FS_LANES <= from.count) {
            foreach (k, rows * columns)
                cell[k] = fs_to_real(*(const fs_int *)(from.counts + (size_t)k * from.stride + i));
        } else {
            for (int k = 0; k < rows * columns; k++)
                w->cell[k] = fs_load_cell(&from, (size_t)k, i);
            foreach (k, rows * columns)
                cell[k] = w->cell[k];
        }
        foreach (k, rows * columns) {
            least = fs_min(least, cell[k]);
            total += cell[k];
            cell[k] = (cell[k] + added) + fs_only(cell[k] == 0.0, zero);
        }
        fs_mask any_zero = least == 0.0;
        least = fs_select(any_zero, fs_min(zero, fs_splat(1)), least) + added;
        fs_mask lopsided = total + (double)(rows * columns) * (zero + added) >= FS_LOPSIDED * least;
        store(&to, i, small_steps(rows, columns, local, cell),
              (any_zero & (zero > 0.0)) | (added > 0.0));
        if (fs_any(lopsided))
            redo(w, tables, i, lopsided, out);
    }
}

#define SMALL_SHAPES(X) X(3, 3) X(3, 4) X(3, 5) X(4, 3) X(4, 4) X(4, 5)

#define DEFINE(ROWS, COLUMNS)                                                                      \
    static __attribute__((noinline)) void all_##ROWS##_by_##COLUMNS(                               \
        fs_wls *w, const fs_tables *tables, const fs_steps *out) {                                 \
        if (w->ratios.local)                                                                       \
            all_small(ROWS, COLUMNS, true, w, tables, out);                                        \
        else                                                                                       \
            all_small(ROWS, COLUMNS, false, w, tables, out);                                       \
    }
SMALL_SHAPES(DEFINE)

#define TRY(ROWS, COLUMNS)                                                                         \
    if (w.rows == ROWS && w.columns == COLUMNS) {                                                  \
        all_##ROWS##_by_##COLUMNS(&w, tables, out);                                                \
        return;                                                                                    \
    }

void FS_NAME(fs_find_steps)(const fs_tables *tables, const fs_ratios *ratios,
                            const fs_association_model *model, double *work, const fs_steps *out) {
    fs_wls w = fs_wls_start(tables, ratios, model, work);
    if (ratios->local || !ratios->multinomial) {
        SMALL_SHAPES(TRY)
    }
    for (size_t i = 0; i < tables->count; i += FS_LANES) {
        step_summary found = general_steps(&w, tables, i);
        store(out, i, found, w.corrected);
        fs_store_bytes(out->status + i, FS_LANES, w.status);
    }
}

void FS_NAME(fs_choose_steps)(const fs_steps *steps, size_t count, double limit,
                              double *statistic) {
    const fs_steps s = *steps;
    for (size_t i = 0; i < count; i += FS_LANES)
        fs_store(statistic + i, fs_sqrt(fs_select(fs_load(s.misfit + i) <= limit,
                                                  fs_load(s.model + i), fs_load(s.sample + i))));
}
