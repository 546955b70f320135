/* The two-stage step test. */
#include "ml.h"
#include "small_steps.h"

/* The largest z^2 among the ratios of a row-column model with this many levels. */
static fs_real largest_fitted(size_t levels, size_t p, const fs_real *estimate,
                              const fs_real *covariance) {
    fs_real largest = {0};
    for (size_t i = 0; i < levels; i++) {
        const fs_real level = estimate[i], *with = covariance + i * p;
        largest = fs_max(largest, level * level / with[i]);
        for (size_t k = levels; k < p; k++) {
            fs_real fitted = level + estimate[k];
            fs_real variance = (with[i] + with[k]) + (with[k] + covariance[k * p + k]);
            largest = fs_max(largest, fitted * fitted / variance);
        }
    }
    return largest;
}

/* For any shape, and by maximum likelihood if `ml` is given. A saturated model is not fitted: its
 * z's are the sample's. */
static step_summary general_steps(fs_wls *w, fs_ml *ml, const fs_tables *tables, size_t first) {
    const size_t p = w->model.parameters, levels = w->rows - 1;
    step_summary found = {{0}, {0}, {0}};
    FS_NAME(fs_wls_sample)(w, tables, first);
    for (size_t cut = 0; cut < w->cuts; cut++)
        found.sample = fs_max(found.sample, w->ratio[cut] * w->ratio[cut] / w->variance[cut]);
    if (p == w->cuts) {
        found.model = found.sample;
    } else if (ml) {
        FS_NAME(fs_ml_fit)(ml, tables, first);
        found.misfit = ml->deviance;
        found.model =
            fs_select(ml->status == FS_OK, largest_fitted(levels, p, ml->estimate, ml->covariance),
                      found.sample);
    } else {
        FS_NAME(fs_wls_fit)(w);
        found.misfit = w->misfit;
        found.model = largest_fitted(levels, p, w->estimate, w->covariance);
    }
    return (step_summary){fs_if_ok(w->status, found.misfit), fs_if_ok(w->status, found.model),
                          fs_if_ok(w->status, found.sample)};
}

FS_INLINE void store(const fs_steps *out, size_t i, step_summary found) {
    fs_store(out->misfit + i, found.misfit);
    fs_store(out->model + i, found.model);
    fs_store(out->sample + i, found.sample);
}

/* Recomputes some lanes of one register by the general fit, where the fast one is inaccurate. */
static void redo(fs_wls *w, const fs_tables *tables, size_t i, fs_mask lanes, const fs_steps *out) {
    step_summary found = general_steps(w, NULL, tables, i);
    found.misfit = fs_select(lanes, found.misfit, fs_load(out->misfit + i));
    found.model = fs_select(lanes, found.model, fs_load(out->model + i));
    found.sample = fs_select(lanes, found.sample, fs_load(out->sample + i));
    store(out, i, found);
    fs_store_bytes(out->status + i, FS_LANES, lanes & w->status);
}

/* Fills in the cells after the rule for zeros, and flags the lanes that it changed. Returns those
 * whose cells may differ in size by the factor FS_LOPSIDED. */
FS_INLINE fs_mask load_small(int cells, const fs_tables *tables, size_t i, const fs_wls *w,
                             fs_real *cell, uint8_t *corrected) {
    const fs_real zero = fs_splat(w->ratios.zero), added = fs_splat(w->ratios.added);
    const int64_t *counts = tables->counts + i;
    size_t stride = tables->stride;
    fs_int last[MOST_CELLS];
    if (i + FS_LANES > tables->count) {
        for (int k = 0; k < cells; k++)
            last[k] = fs_to_int(fs_load_cell(tables, (size_t)k, i));
        counts = (const int64_t *)last;
        stride = FS_LANES;
    }
    fs_mask any_zero = {0};
    fs_bits largest = {0};
    const fs_real for_zero = zero + added;
    foreach (k, cells) {
        const fs_int count = *(const fs_int *)(counts + (size_t)k * stride);
        const fs_mask empty = count == 0;
        any_zero |= empty;
        largest |= (fs_bits)count;
        cell[k] = fs_select(empty, for_zero, fs_to_real(count) + added);
    }
    fs_store_bytes(corrected + i, FS_LANES, ((any_zero & (zero > 0.0)) | (added > 0.0)) & 1);
    /* No count is above the union of the counts' bits. */
    const fs_real most = fs_to_real((fs_int)largest) + for_zero;
    return most >= FS_LOPSIDED * fs_select(any_zero, fs_min(for_zero, fs_splat(1)), fs_splat(1));
}

/* Each stage runs over a tile of registers, so that the processor overlaps their long chains. */
FS_INLINE void all_small(int rows, int columns, bool local, fs_wls *w, const fs_tables *tables,
                         const fs_steps *out) {
    enum { TILE = 4 };
    const fs_tables from = *tables;
    const fs_steps to = *out;
    const fs_wls rule = *w;
    memset(to.status, FS_OK, from.count);
    for (size_t first = 0; first < from.count; first += TILE * FS_LANES) {
        const size_t left = (from.count - first + FS_LANES - 1) / FS_LANES;
        const size_t tile = left < TILE ? left : TILE;
        small_sample sample[TILE];
        fs_mask lopsided[TILE];
        for (size_t k = 0; k < tile; k++) {
            fs_real cell[MOST_CELLS];
            lopsided[k] =
                load_small(rows * columns, &from, first + k * FS_LANES, &rule, cell, to.corrected);
            if (local)
                small_local(rows, columns, cell, sample + k);
            else
                small_cumulative(rows, columns, cell, sample + k);
        }
        for (int cut = 0; cut < (rows - 1) * (columns - 1); cut++)
            for (size_t k = 0; k < tile; k++)
                sample[k].ratio[cut] = fs_log_positive(sample[k].ratio[cut]);
        for (size_t k = 0; k < tile; k++)
            store(&to, first + k * FS_LANES, small_steps(rows, columns, sample + k));
        for (size_t k = 0; k < tile; k++)
            if (fs_any(lopsided[k]))
                redo(w, tables, first + k * FS_LANES, lopsided[k], out);
    }
}

#define SMALL_SHAPES(X) X(3, 3) X(3, 4) X(3, 5) X(4, 3) X(4, 4) X(4, 5)

#define DEFINE(ROWS, COLUMNS)                                                                      \
    static __attribute__((noinline)) void all_##ROWS##_by_##COLUMNS(                               \
        fs_wls *w, const fs_tables *tables, const fs_steps *out) {                                 \
        if (w->ratios.kind == FS_LOCAL)                                                            \
            all_small(ROWS, COLUMNS, true, w, tables, out);                                        \
        else                                                                                       \
            all_small(ROWS, COLUMNS, false, w, tables, out);                                       \
    }
SMALL_SHAPES(DEFINE)

#define TRY(ROWS, COLUMNS)                                                                         \
    if (w.rows == ROWS && w.columns == COLUMNS) {                                                  \
        all_##ROWS##_by_##COLUMNS(&w, tables, out);                                                \
        return true;                                                                               \
    }

bool FS_NAME(fs_find_steps)(const fs_tables *tables, const fs_ratios *ratios,
                            const fs_association_model *model, const fs_steps *out,
                            fs_arena *work) {
    fs_wls w = FS_NAME(fs_wls_lay_out)(tables, ratios, model, work);
    fs_ml by_likelihood,
        *ml = ratios->likelihood && model->parameters < w.cuts ? &by_likelihood : NULL;
    if (ml)
        *ml = FS_NAME(fs_ml_lay_out)(tables, ratios, model, work);
    if (!fs_arena_fits(work))
        return false;
    memset(out->unfitted, 0, tables->count);
    if (ml) {
        FS_NAME(fs_ml_prepare)(ml);
    } else if (ratios->kind == FS_LOCAL ||
               (ratios->kind == FS_CUMULATIVE && !ratios->multinomial)) {
        SMALL_SHAPES(TRY)
    }
    for (size_t i = 0; i < tables->count; i += FS_LANES) {
        store(out, i, general_steps(&w, ml, tables, i));
        if (ml)
            fs_store_bytes(out->unfitted + i, FS_LANES, (ml->status != FS_OK) & 1);
        fs_store_bytes(out->corrected + i, FS_LANES, w.corrected & 1);
        fs_store_bytes(out->status + i, FS_LANES, w.status);
    }
    return true;
}

void FS_NAME(fs_choose_steps)(const fs_steps *steps, size_t count, double limit,
                              double *statistic) {
    const fs_steps s = *steps;
    for (size_t i = 0; i < count; i += FS_LANES)
        fs_store(statistic + i, fs_sqrt(fs_select(fs_load(s.misfit + i) <= limit,
                                                  fs_load(s.model + i), fs_load(s.sample + i))));
}

static size_t reaching(const double *statistic, size_t count, double least) {
    fs_int found = {0};
    for (size_t i = 0; i < count; i += FS_LANES)
        found -= fs_load_part(statistic + i, count - i, FS_NAN) >= least;
    size_t sum = 0;
    for (size_t lane = 0; lane < FS_LANES; lane++)
        sum += (size_t)found[lane];
    return sum;
}

size_t FS_NAME(fs_count_hits)(const double *statistic, size_t count, const double *least,
                              size_t sizes, double *hits) {
    for (size_t k = 0; k < sizes; k++)
        hits[k] += (double)reaching(statistic, count, least[k]);
    return reaching(statistic, count, -FS_INFINITY);
}
