/* Proportional odds for a block of trials, one in each lane. */
#include "base/status.h"
#include "counts.h"
#include "fit/regression.h"
#include "likelihood.h"

typedef struct {
    const fs_trial_shape *shape;
    const int64_t *counts;
    /* [categories] The number that each has among those that are not empty; and how many are not.
     */
    fs_int *place, present;
    /* [cells] The counts by those numbers. */
    fs_real *count;
} renumbering;

static size_t cells_of(const fs_trial_shape *shape) {
    return shape->strata * shape->arms * shape->categories;
}

/* For the replicates from `first` on. */
static void renumber(renumbering *to, size_t first) {
    const size_t K = to->shape->categories, cells = cells_of(to->shape);
    memset(to->count, 0, cells * sizeof *to->count);
    to->present = fs_code(0);
    for (size_t k = 0; k < K; k++) {
        const fs_int place = to->place[k] = to->present;
        const bool stays = fs_all(place == (int64_t)k);
        fs_mask seen = {0};
        for (size_t cell = k; cell < cells; cell += K) {
            const fs_real count = fs_cell_count(to->shape, to->counts, cell, first);
            seen |= count > 0.0;
            for (size_t j = stays ? k : 0; j <= k; j++)
                to->count[cell - k + j] += fs_only(place == (int64_t)j, count);
        }
        to->present -= seen;
    }
}

static size_t most_rows(renumbering *scratch) {
    size_t most = 0;
    for (size_t first = 0; first < scratch->shape->replicates; first += FS_LANES) {
        renumber(scratch, first);
        size_t rows = 0;
        for (size_t cell = 0; cell < cells_of(scratch->shape); cell++)
            rows += fs_design_rows(scratch->count[cell]);
        most = rows > most ? rows : most;
    }
    return most;
}

FS_INLINE void sort_lane(size_t p, const fs_trial_shape *shape, const fs_trial_subjects *subjects,
                         size_t replicate, double **next) {
    const size_t n = subjects->n, K = shape->categories, groups = shape->strata * shape->arms;
    const int64_t *outcome = subjects->outcome + replicate * n;
    const int32_t *group = subjects->group + replicate * subjects->group_stride;
    const double *x = subjects->x + replicate * p * n;
    for (size_t i = 0; i < n; i++) {
        if (!fs_is_counted(groups, K, group[i], outcome[i]))
            continue;
        const size_t cell = (size_t)group[i] * K + (size_t)outcome[i];
        double *row = next[cell];
        next[cell] = row + p * FS_LANES;
        for (size_t j = 0; j < p; j++)
            row[j * FS_LANES] = x[j * n + i];
    }
}

/* `next` is scratch for each cell's next row. */
static void sort_subjects(const renumbering *by, const fs_trial_subjects *subjects, size_t first,
                          const fs_design *design, double **next) {
    const size_t K = by->shape->categories, p = subjects->covariates;
    fs_design_open(design);
    for (size_t lane = 0; lane < fs_lanes_left(by->shape->replicates - first); lane++) {
        for (size_t start = 0; start < design->cells; start += K)
            for (size_t k = 0; k < K; k++) {
                const size_t row = design->first[start + (size_t)by->place[k][lane]];
                next[start + k] = (double *)design->x + row * p * FS_LANES + lane;
            }
        if (p == 1)
            sort_lane(1, by->shape, subjects, first + lane, next);
        else
            sort_lane(p, by->shape, subjects, first + lane, next);
    }
    fs_design_centre(design);
}

/* The pooled cuts, moved by the mean of what the held arms add, and no other effect. */
static void start(fs_odds_model *m, fs_int present, const double *held, size_t slopes,
                  fs_real *theta) {
    const size_t K = m->shape.categories, arms = m->shape.arms, first = m->n - slopes;
    memset(theta, 0, m->n * sizeof *theta);
    m->flat = true;
    for (size_t j = 0; j < slopes; j++) {
        const double value = __builtin_isnan(held[j]) ? 0 : held[j];
        theta[first + j] = fs_splat(value);
        m->flat &= j + 1 < arms || value == 0;
    }
    fs_real below = {0}, added = {0};
    for (size_t k = 0; k < K; k++) {
        for (size_t group = 0; group < m->shape.strata * arms; group++) {
            const fs_real count = m->design.count[group * K + k];
            below += count;
            if (group % arms)
                added += count * theta[first + group % arms - 1];
        }
        if (k + 1 < K)
            theta[k] = below;
    }
    for (size_t k = 0; k + 1 < K; k++) {
        m->absent[k] = present <= (int64_t)k + 1;
        const fs_real cut = fs_log_positive(theta[k] / (below - theta[k])) + added / below;
        theta[k] = fs_only(~m->absent[k], cut);
    }
}

/* The cuts stand in for the first stratum, so an empty one of the others is simply absent. */
static void leave_out_empty_strata(const fs_odds_model *m) {
    const size_t K = m->shape.categories, cells = m->shape.arms * K;
    for (size_t stratum = 1; stratum < m->shape.strata; stratum++) {
        fs_mask seen = {0};
        for (size_t cell = stratum * cells; cell < (stratum + 1) * cells; cell++)
            seen |= m->design.count[cell] > 0.0;
        m->absent[K - 2 + stratum] = ~seen;
    }
}

static void report(const fs_regression *problem, const fs_regression_fit *fit, fs_mask varied,
                   size_t first, size_t replicates, const fs_odds_fits *out) {
    const size_t m = problem->reported, slopes = problem->n - m, left = replicates - first;
    const fs_int flat = fs_code(FS_NO_VARIATION);
    for (size_t j = 0; j < m; j++) {
        const size_t at = j * replicates + first;
        fs_store_part(out->estimate + at, left, fit->theta[slopes + j]);
        fs_store_part(out->score + at, left, fit->score[slopes + j]);
        fs_store_bytes(out->term_status + at, left,
                       fs_select_int(varied, fit->term_status[j], flat));
    }
    for (size_t j = 0; j < m * m; j++)
        fs_store_part(out->covariance + j * replicates + first, left, fit->covariance[j]);
    fs_store_part(out->value + first, left, fit->value);
    fs_store_part(out->score_statistic + first, left, fit->score_statistic);
    fs_store_bytes(out->status + first, left, fs_select_int(varied, fit->status, flat));
}

bool FS_NAME(fs_proportional_odds)(const fs_trial_shape *shape, const int64_t *counts,
                                   const fs_trial_subjects *subjects, const uint8_t *in_model,
                                   const double *held, const fs_odds_fits *fits, fs_arena *work) {
    const size_t K = shape->categories, cells = cells_of(shape), p = subjects->covariates;
    const size_t slopes = shape->arms - 1 + p, n = K - 1 + shape->strata - 1 + slopes;
    /* How many rows the design needs depends on the counts, which a first layout serves to read. */
    renumbering by = {.shape = shape, .counts = counts};
    by.place = FS_TAKE(work, fs_int, K);
    by.count = FS_TAKE(work, fs_real, cells);
    if (!fs_arena_fits(work))
        return false;
    const size_t rows = p ? most_rows(&by) : 0;

    fs_odds_model model = {.shape = *shape, .n = n};
    model.design = fs_design_lay_out(cells, p, rows, work);
    by.place = FS_TAKE(work, fs_int, K);
    by.count = model.design.count;
    model.absent = FS_TAKE(work, fs_mask, n);
    model.upper_x = FS_TAKE(work, fs_real, p);
    model.lower_x = FS_TAKE(work, fs_real, p);
    model.residual_x = FS_TAKE(work, fs_real, p);
    model.squares = FS_TAKE(work, fs_real, p * p);
    double **next = FS_TAKE(work, double *, cells);
    fs_real *reach = FS_TAKE(work, fs_real, n);
    bool *is_held = FS_TAKE(work, bool, n);
    fs_regression_fit fit;
    const fs_regression_work scratch = fs_regression_lay_out(n, slopes, &fit, work);
    if (!fs_arena_fits(work))
        return false;

    memset(model.absent, 0, n * sizeof *model.absent);
    memset(is_held, 0, n * sizeof *is_held);
    for (size_t j = 0; j < slopes; j++) {
        model.absent[n - slopes + j] = fs_code(in_model[j] ? 0 : -1);
        is_held[n - slopes + j] = !__builtin_isnan(held[j]);
    }
    const fs_regression problem = {n,     slopes, FS_NAME(fs_odds_likelihood), &model, model.absent,
                                   reach, is_held};
    for (size_t first = 0; first < shape->replicates; first += FS_LANES) {
        renumber(&by, first);
        if (p)
            sort_subjects(&by, subjects, first, &model.design, next);
        for (size_t i = 0; i < n; i++)
            reach[i] = fs_splat(1);
        memcpy(reach + n - p, model.design.largest, p * sizeof *reach);
        leave_out_empty_strata(&model);
        start(&model, by.present, held, slopes, fit.theta);
        const fs_mask varied = by.present > 1;
        FS_NAME(fs_regress)(&problem, varied, &fit, &scratch);
        report(&problem, &fit, varied, first, shape->replicates, fits);
    }
    return true;
}
