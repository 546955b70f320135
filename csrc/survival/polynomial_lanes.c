/* The discrete likelihood from the polynomial sum e_k z^k, the product of 1 + r z over the rows so
 * far. Each moment has one array, of e_k or of one of its first two derivatives, with k along it.
 *
 * A row updates only a band of the cells: those above the number of rows so far are still zero,
 * and those too low to reach any later time's m are left stale. */
#include "partial.h"

/* Multiplies by 1 + r z in the cells (low, high], both multiples of the lanes. */
FS_INLINE void multiply(size_t p, double *cells, size_t stride, size_t low, size_t high, double r,
                        const fs_real *restrict x, fs_real *restrict gain) {
#define BELOW(k) (r * fs_load(at + (k) * stride - 1))
#define CELL(k) (*(fs_real *)(at + (k) * stride))
    for (double *at = cells + high + 1; at > cells + low + 1;) {
        at -= FS_LANES;
        const fs_real with = BELOW(0);
        CELL(0) += with;
        for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
            const fs_real carried = BELOW(1 + a);
            gain[a] = carried + x[a] * with;
            CELL(1 + a) += gain[a];
            for (size_t b = 0; b < a; b++)
                CELL(k + b) = (CELL(k + b) + BELOW(k + b)) + (x[b] * carried + x[a] * gain[b]);
            CELL(k + a) = (CELL(k + a) + BELOW(k + a)) + x[a] * (carried + gain[a]);
        }
    }
}

/* No time to come has more than `depth` events, or more than `survivors` survivors. */
typedef struct {
    double *cells;
    size_t stride, top, depth, survivors;
} band;

FS_INLINE void add_rows(size_t p, const fs_partial *model, band of, size_t from, size_t to) {
    fs_real small_x[FS_SMALL_P], small_gap[FS_SMALL_P];
    fs_real *x = p <= FS_SMALL_P ? small_x : model->discrete.x;
    fs_real *gap = p <= FS_SMALL_P ? small_gap : model->discrete.gap;
    const double *covariates = model->sets.x, *r = model->r;
    const size_t stride = model->sets.stride;
    for (size_t i = from; i < to; i++) {
        const size_t before = i - of.top, high = before < of.depth ? before : of.depth - 1;
        const size_t low = before > of.survivors ? before - of.survivors : 0;
        for (size_t a = 0; a < p; a++)
            x[a] = fs_splat(covariates[a * stride + i]);
        multiply(p, of.cells, of.stride, low / FS_LANES * FS_LANES,
                 (high / FS_LANES + 1) * FS_LANES, r[i], x, gap);
    }
}

/* Leaves log e_m to `subsets`, unless it is too large or too small a factor. */
static void take_term(fs_partial *model, const double *cell, size_t stride,
                      fs_log_product *subsets) {
    const size_t p = model->sets.p;
    const double inverse = 1 / cell[0];
    if (inverse > 0x1p-500 && inverse < 0x1p500)
        fs_multiply(subsets, cell[0]);
    else
        model->total[0] -= fs_scalar_log(cell[0]);
    for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
        const double mean = cell[(1 + a) * stride] * inverse;
        model->total[1 + a] -= mean;
        for (size_t b = 0; b <= a; b++)
            model->total[k + b] +=
                (cell[(k + b) * stride] - mean * cell[(1 + b) * stride]) * inverse;
    }
}

void FS_NAME(fs_discrete_polynomial)(fs_partial *model, size_t from, size_t to) {
    const size_t p = model->sets.p, moments = FS_MOMENTS(p), depth = model->depth[from];
    const fs_event_time *times = model->sets.time;
    /* Cell 1 starts a register. */
    band of = {model->discrete.state + FS_MAX_LANES - 1, fs_padded(depth) + FS_MAX_LANES,
               times[from].top, depth, times[to - 1].first_event - times[from].top};
    fs_log_product subsets = {1, 0};
    memset(model->discrete.state, 0, moments * of.stride * sizeof *model->discrete.state);
    of.cells[0] = 1;
    for (size_t j = from, done = of.top; j < to; j++) {
        const size_t m = times[j].end - times[j].first_event;
        if (!fs_is_tied(times[j]) || m > depth)
            continue;
        while (done < times[j].end) {
            const size_t end = times[j].end - done > 256 ? done + 256 : times[j].end;
            if (fs_must_stop(&model->watch, (end - done) * depth * moments))
                return;
#define ADD_ROWS(p) add_rows(p, model, of, done, end)
            FS_WITH_CONSTANT(p, ADD_ROWS);
            done = end;
        }
        take_term(model, of.cells + m, of.stride, &subsets);
    }
    model->total[0] -= fs_log_of(subsets);
}
