/* Weighted log-rank sums. */
#include "base/elementary.h"
#include "risk_table.h"

/* x^exponent for x >= 0, where 0^0 is 1. */
FS_INLINE fs_real power_of(fs_real x, double exponent) {
    if (exponent == 0)
        return fs_splat(1);
    if (exponent == 1)
        return x;
    if (exponent == 0.5)
        return fs_sqrt(x);
    const fs_mask positive = x > 0.0;
    return fs_only(positive, fs_exp(exponent * fs_log(fs_select(positive, x, fs_splat(1)))));
}

/* Rows are weighed this many at a time, so that a weight's form is looked at once for them all. */
#define BATCH 32

typedef struct {
    fs_real at_risk[BATCH], survival[BATCH], failure[BATCH];
} curve;

static void times_power(size_t rows, const fs_real *x, double exponent, fs_real *restrict weight) {
    for (size_t i = 0; exponent != 0 && i < rows; i++)
        weight[i] *= power_of(x[i], exponent);
}

static void weigh(size_t rows, const curve *so_far, fs_weight form, fs_real *restrict weight) {
    for (size_t i = 0; i < rows; i++)
        weight[i] = fs_splat(1);
    for (size_t i = 0; form.floor < 1 && i < rows; i++)
        weight[i] /= fs_max(so_far->survival[i], fs_splat(form.floor));
    times_power(rows, so_far->at_risk, form.power, weight);
    times_power(rows, so_far->survival, form.rho, weight);
    times_power(rows, so_far->failure, form.gamma, weight);
}

typedef struct {
    size_t k;
    const fs_weight *forms;
    /* [BATCH] for each weight, and for each of the plain excesses and their covariances. */
    fs_real *weights, *terms;
    /* [FS_MOMENTS(k p)] The events, the excesses and their covariances. */
    fs_real *sums;
} totals;

FS_INLINE void add_batch(size_t p, size_t rows, const curve *so_far, const totals *to) {
    const size_t k = to->k;
    for (size_t w = 0; w < k; w++)
        weigh(rows, so_far, to->forms[w], to->weights + w * BATCH);
    for (size_t a = 0, entry = 1 + k * p; a < k * p; a++) {
        const fs_real *own = to->weights + (p == 1 ? a : 0) * BATCH;
        const fs_real *excess = to->terms + (p == 1 ? 0 : a) * BATCH;
        fs_real sum = to->sums[1 + a];
        for (size_t i = 0; i < rows; i++)
            sum += own[i] * excess[i];
        to->sums[1 + a] = sum;
        for (size_t b = 0; b <= a; b++, entry++) {
            const fs_real *other = to->weights + (p == 1 ? b : 0) * BATCH;
            const fs_real *spread = to->terms + (p == 1 ? 1 : entry - 1) * BATCH;
            sum = to->sums[entry];
            for (size_t i = 0; i < rows; i++)
                sum += own[i] * other[i] * spread[i];
            to->sums[entry] = sum;
        }
    }
}

/* The factors in brackets are whole numbers, so a variance of zero is exact, and a row with no
 * events changes nothing. */
FS_INLINE void add_times(size_t p, fs_risk_table *table, const totals *to) {
    curve so_far;
    fs_real survival = fs_splat(1), stratum = {0}, events = {0}, *terms = to->terms;
    size_t i = 0;
    memset(to->sums, 0, FS_MOMENTS(to->k * p) * sizeof *to->sums);
    for (const fs_risk_row *row; (row = fs_next_row(table));) {
        const fs_real n = row->all.at_risk, d = row->all.events;
        const fs_real pairs = n * fs_max(n - 1.0, fs_splat(1)), inverse = 1.0 / (n * pairs);
        const fs_real spread = (d * (n - d)) * inverse, each = pairs * inverse;
        survival = fs_select(row->stratum == stratum, survival, fs_splat(1));
        stratum = row->stratum;
        so_far.at_risk[i] = n;
        so_far.survival[i] = survival;
        so_far.failure[i] = 1.0 - survival;
        survival *= fs_only(d < n, 1.0 - d * each);
        events += d;
        for (size_t a = 0, entry = p; a < p; a++) {
            const fs_risk_count own = row->group[a];
            terms[a * BATCH + i] = (own.events * n - d * own.at_risk) * each;
            for (size_t b = 0; b < a; b++)
                terms[entry++ * BATCH + i] = -(own.at_risk * row->group[b].at_risk) * spread;
            terms[entry++ * BATCH + i] = (own.at_risk * (n - own.at_risk)) * spread;
        }
        if (++i == BATCH) {
            add_batch(p, BATCH, &so_far, to);
            i = 0;
        }
    }
    add_batch(p, i, &so_far, to);
    to->sums[0] = events;
}

bool FS_NAME(fs_weighted_logrank)(const fs_survival_data *data, size_t k, const fs_weight *weights,
                                  bool in_lanes, double *excess, double *covariance, double *events,
                                  fs_arena *work) {
    const size_t p = data->p;
    fs_risk_table table;
    FS_NAME(fs_table_lay_out)(&table, data, in_lanes, false, work);
    totals to = {.k = k, .forms = weights};
    to.weights = FS_TAKE(work, fs_real, BATCH * k);
    to.terms = FS_TAKE(work, fs_real, BATCH * (p + FS_TRIANGLE(p)));
    to.sums = FS_TAKE(work, fs_real, FS_MOMENTS(k * p));
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < data->replicates; first += table.lanes) {
        FS_NAME(fs_open_table)(&table, first);
        p == 1 ? add_times(1, &table, &to) : add_times(p, &table, &to);
        fs_report_sums(k * p, to.sums, first, table.lanes, excess, covariance, events);
    }
    return true;
}
