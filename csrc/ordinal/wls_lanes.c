/* Models for the log odds ratios by weighted least squares (Grizzle, Starmer and Koch 1969). */
#include "wls.h"

#include "fit/linalg.h"
#include "ml.h"

fs_wls FS_NAME(fs_wls_lay_out)(const fs_tables *tables, const fs_ratios *ratios,
                               const fs_association_model *model, fs_arena *work) {
    const size_t rows = tables->rows, columns = tables->columns, p = model->parameters;
    const size_t cuts = (rows - 1) * (columns - 1);
    fs_wls w = {.rows = rows, .columns = columns, .cuts = cuts, .ratios = *ratios, .model = *model};
    w.cell = FS_TAKE(work, fs_real, rows * columns);
    w.total = FS_TAKE(work, fs_real, rows);
    w.left = FS_TAKE(work, fs_real, rows * (columns - 1));
    w.right = FS_TAKE(work, fs_real, rows * (columns - 1));
    w.inverse = FS_TAKE(work, fs_real, 4 * cuts);
    w.logits.value = FS_TAKE(work, fs_real, rows * (columns - 1));
    w.logits.weight = FS_TAKE(work, fs_real, rows * (columns - 1));
    w.ratio = FS_TAKE(work, fs_real, cuts);
    w.variance = FS_TAKE(work, fs_real, cuts);
    w.estimate = FS_TAKE(work, fs_real, p);
    w.covariance = FS_TAKE(work, fs_real, p * p);
    w.by_cell = FS_TAKE(work, fs_real, rows * columns);
    w.cumulative.per_total = FS_TAKE(work, fs_real, rows);
    w.cumulative.weight = FS_TAKE(work, fs_real, rows);
    w.cumulative.below = FS_TAKE(work, fs_real, 3 * rows);
    if (model->named) {
        /* The sparse fit solves for the margins as well as the parameters. */
        const size_t unknowns = rows + columns - 1 + p;
        w.sparse.grid = FS_TAKE(work, fs_corner, (rows + 1) * (columns + 1));
        w.sparse.matrix = FS_TAKE(work, fs_real, unknowns * unknowns);
        w.sparse.side = FS_TAKE(work, fs_real, unknowns);
    }
    w.dense.factor = FS_TAKE(work, fs_real, cuts * cuts);
    w.dense.y = FS_TAKE(work, fs_real, cuts);
    w.dense.x = FS_TAKE(work, fs_real, p * cuts);
    w.dense.normal = FS_TAKE(work, fs_real, p * p);
    w.dense.covariance = FS_TAKE(work, fs_real, p * p);
    w.dense.estimate = FS_TAKE(work, fs_real, p);
    return w;
}

FS_INLINE fs_real weighted_product(size_t n, const fs_real *factor, const fs_real *a,
                                   const fs_real *b) {
    fs_real sum = {0};
    for (size_t k = 0; k < n; k++)
        sum += a[k] * b[k] * factor[k * n + k];
    return sum;
}

/* Fits any design from the full covariance S = L D L', as a regression of L^-1 F on L^-1 X.
 * Changes the results in the lanes `wanted` only, and returns the lanes that are singular. */
static fs_mask fit_dense(fs_wls *w, fs_mask wanted) {
    const size_t m = w->cuts, p = w->model.parameters;
    fs_real *factor = w->dense.factor, *y = w->dense.y, *x = w->dense.x, *normal = w->dense.normal;
    fs_real *covariance = w->dense.covariance, *estimate = w->dense.estimate;
    FS_NAME(fs_wls_covariance)(w, factor);
    fs_mask singular = fs_factor(m, factor);
    memcpy(y, w->ratio, m * sizeof *y);
    fs_forward(m, factor, y);
    for (size_t a = 0; a < p; a++) {
        for (size_t cut = 0; cut < m; cut++)
            x[a * m + cut] = fs_splat(w->model.design[cut * p + a]);
        fs_forward(m, factor, x + a * m);
        estimate[a] = weighted_product(m, factor, x + a * m, y);
        for (size_t b = 0; b <= a; b++)
            normal[a * p + b] = weighted_product(m, factor, x + a * m, x + b * m);
    }
    singular |= fs_factor(p, normal);
    fs_solve(p, normal, estimate);
    fs_invert(p, normal, covariance);
    for (size_t a = 0; a < p; a++) {
        for (size_t cut = 0; cut < m; cut++)
            y[cut] -= x[a * m + cut] * estimate[a];
        w->estimate[a] = fs_select(wanted, estimate[a], w->estimate[a]);
    }
    for (size_t k = 0; k < p * p; k++)
        w->covariance[k] = fs_select(wanted, covariance[k], w->covariance[k]);
    w->misfit = fs_select(wanted, weighted_product(m, factor, y, y), w->misfit);
    return singular;
}

void FS_NAME(fs_wls_fit)(fs_wls *w) {
    const fs_mask open = w->status == FS_OK;
    fs_mask dense = open, singular = {0};
    if (w->model.named) {
        /* A small cell has a small weight in the sparse fit of local or continuation ratios, which
         * does no harm, and a large one in those of the other two. */
        const bool harmless = w->ratios.kind == FS_LOCAL || w->ratios.kind == FS_CONTINUATION;
        dense = open & w->lopsided & fs_code(harmless ? 0 : -1);
        singular = FS_NAME(fs_wls_fit_sparse)(w);
    } else {
        const size_t p = w->model.parameters;
        memset(w->estimate, 0, p * sizeof *w->estimate);
        memset(w->covariance, 0, p * p * sizeof *w->covariance);
    }
    if (fs_any(dense))
        singular = fs_select_int(dense, fit_dense(w, dense), singular);
    if (w->model.parameters == w->cuts)
        w->misfit = fs_splat(0);
    w->status |= open & singular & FS_SINGULAR;
}

bool FS_NAME(fs_fit_association)(const fs_tables *tables, const fs_ratios *ratios,
                                 const fs_association_model *model, const fs_association *out,
                                 fs_arena *work) {
    if (ratios->likelihood)
        return FS_NAME(fs_ml_fit_all)(tables, ratios, model, out, work);
    fs_wls w = FS_NAME(fs_wls_lay_out)(tables, ratios, model, work);
    if (!fs_arena_fits(work))
        return false;
    const size_t p = model->parameters, stride = out->stride;
    for (size_t i = 0; i < tables->count; i += FS_LANES) {
        FS_NAME(fs_wls_sample)(&w, tables, i);
        FS_NAME(fs_wls_fit)(&w);
        for (size_t cut = 0; cut < w.cuts; cut++) {
            fs_store(out->ratio + cut * stride + i, w.ratio[cut]);
            fs_store(out->variance + cut * stride + i,
                     fs_if_ok(~fs_is_finite(w.ratio[cut]), w.variance[cut]));
        }
        for (size_t k = 0; k < p; k++)
            fs_store(out->estimate + k * stride + i, fs_if_ok(w.status, w.estimate[k]));
        for (size_t k = 0; k < p * p; k++)
            fs_store(out->covariance + k * stride + i, fs_if_ok(w.status, w.covariance[k]));
        fs_store(out->misfit + i, fs_if_ok(w.status, w.misfit));
        fs_store_bytes(out->status + i, FS_LANES, w.status);
        fs_store_bytes(out->corrected + i, FS_LANES, w.corrected & 1);
    }
    return true;
}

void FS_NAME(fs_estimate_contrasts)(const fs_association *fits, const fs_contrasts *contrasts,
                                    double *value, double *se) {
    const size_t p = contrasts->parameters, stride = fits->stride;
    for (size_t f = 0; f < contrasts->functions; f++)
        for (size_t i = 0; i < contrasts->count; i += FS_LANES) {
            const double *weights = contrasts->weights + f * p;
            fs_real variance = {0};
            for (size_t k = 0; k < p; k++)
                if (weights[k] != 0)
                    variance +=
                        weights[k] *
                        fs_combine(p, weights, fits->covariance + k * p * stride + i, stride);
            fs_store(value + f * stride + i, fs_combine(p, weights, fits->estimate + i, stride));
            fs_store(se + f * stride + i, fs_sqrt(variance));
        }
}

bool FS_NAME(fs_test_contrasts)(const fs_association *fits, const fs_contrasts *contrasts,
                                double *wald, fs_arena *work) {
    const fs_wald_work scratch = fs_wald_lay_out(contrasts->parameters, contrasts->functions, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t i = 0; i < contrasts->count; i += FS_LANES)
        fs_store(wald + i,
                 fs_wald(contrasts->parameters, contrasts->functions, contrasts->weights,
                         fits->estimate + i, fits->covariance + i, fits->stride, scratch));
    return true;
}
