/* What the partial likelihood needs once for a data set, before any evaluation. */
#include "partial.h"

/* The recursion's state may take this many doubles. */
#define MOST_STATE (1 << 21)
/* Unless p is small, the table of products is kept only while it has at most this many. */
#define MOST_PRODUCTS (1 << 20)

void FS_NAME(fs_partial_lay_out)(fs_partial *model, const fs_survival_data *data, fs_ties ties,
                                 fs_arena *arena) {
    const size_t n = data->n, p = data->p, moments = FS_MOMENTS(p);
    const size_t width = FS_REGISTERS(p) * FS_LANES;
    *model = (fs_partial){.ties = ties, .watch = {data->interrupted, 0, false}};
    fs_risk_sets_lay_out(&model->sets, data, arena);
    model->eta = FS_TAKE(arena, double, n);
    model->r = FS_TAKE(arena, double, n + FS_MAX_LANES);
    model->shift = FS_TAKE(arena, double, 2 * n);
    model->weighed_at = FS_TAKE(arena, double, p);
    model->event_sum = FS_TAKE(arena, double, p);
    if (p <= FS_SMALL_P || n * moments <= MOST_PRODUCTS)
        model->products = FS_TAKE(arena, double, n *width);
    for (size_t i = 0; model->products && i < n; i++) {
        memset(model->products + i * width, 0, width * sizeof(double));
        model->products[i * width] = 1;
    }
    model->sums = FS_TAKE(arena, double, width);
    model->row = FS_TAKE(arena, double, p);
    model->batch = FS_TAKE(arena, double, 3 * moments * FS_BATCH);
    model->batch_mean = FS_TAKE(arena, double, p *FS_BATCH);
    if (ties < FS_MARGINAL)
        return;
    for (size_t k = 0; k < sizeof model->by_pattern / sizeof *model->by_pattern; k++)
        model->by_pattern[k] = FS_TAKE(arena, double, n);
    model->tally = FS_TAKE(arena, uint32_t, n);
    if (ties == FS_MARGINAL) {
        model->marginal.member = FS_TAKE(arena, uint32_t, n);
        model->marginal.slope = FS_TAKE(arena, fs_real, (1 + p) * FS_PARTS);
        model->marginal.bends = FS_TAKE(arena, fs_real, n * FS_PARTS);
        model->marginal.survivors = FS_TAKE(arena, double, moments);
        model->marginal.mean = FS_TAKE(arena, double, p);
        model->marginal.at_mode = FS_TAKE(arena, double, 1 + p);
        model->marginal.first = FS_TAKE(arena, double, 1 + p);
        model->marginal.second = FS_TAKE(arena, double, FS_TRIANGLE(p));
        model->marginal.square = FS_TAKE(arena, double, n);
        model->marginal.power = FS_TAKE(arena, double, n);
        model->marginal.weight = FS_TAKE(arena, double, n);
        model->marginal.z = FS_TAKE(arena, double, p * model->sets.stride);
        model->marginal.by_term = FS_TAKE(arena, double, p *FS_MOST_TERMS);
    } else {
        model->depth = FS_TAKE(arena, uint32_t, n);
        model->deepest = n < MOST_STATE / moments ? n : MOST_STATE / moments;
        model->discrete.state =
            FS_TAKE(arena, double, (model->deepest + 3 * FS_MAX_LANES) * moments);
        model->discrete.x = FS_TAKE(arena, fs_real, p);
        model->discrete.gap = FS_TAKE(arena, fs_real, p);
        /* A complex number for each covariate and node. */
        model->discrete.slope = FS_TAKE(arena, double, 2 * p * FS_MOST_NODES);
        model->discrete.centre = FS_TAKE(arena, double, p);
        model->discrete.drift = FS_TAKE(arena, double, p);
        model->discrete.second = FS_TAKE(arena, double, FS_TRIANGLE(p));
        model->discrete.weighted = FS_TAKE(arena, double, p);
    }
}

/* The depth that makes one stratum cheapest. Its tied times are grouped by the bit length of m - 1,
 * and the recursion takes the groups up to some length. The costs are in about cycles with four
 * lanes; they are the same on every path, as the choice shows in the last digits. */
static uint32_t cheapest_depth(const fs_partial *model, size_t from, size_t to,
                               double *total_cost) {
    const fs_risk_sets *sets = &model->sets;
    const double p = (double)sets->p, moments = (double)FS_MOMENTS(sets->p);
    const uint32_t first_pattern = sets->pattern[sets->time[from].top];
    struct {
        uint32_t events, rows;
        double inversion;
    } group[33] = {0};
    double inversions = 0;
    for (size_t j = from; j < to; j++) {
        const fs_event_time time = sets->time[j];
        if (!fs_is_tied(time))
            continue;
        const uint32_t m = time.end - time.first_event, g = 32 - __builtin_clz(m - 1);
        const double patterns = sets->patterns_seen[j] - first_pattern;
        const double cost = 1800 + 30 * moments + patterns * (170 + 15 * p + moments);
        group[g].events = m > group[g].events ? m : group[g].events;
        group[g].rows = time.end - time.top;
        group[g].inversion += cost;
        inversions += cost;
    }
    uint32_t depth = 0, rows = 0;
    double least = inversions;
    for (size_t g = 1; g <= 32 && group[g].events <= model->deepest; g++) {
        if (!group[g].events)
            continue;
        rows = group[g].rows > rows ? group[g].rows : rows;
        inversions -= group[g].inversion;
        const double cost = inversions + rows * (group[g].events + 12.0) * (0.4 * moments + 0.1);
        if (cost < least || model->ties == FS_RECURSION) {
            least = cost;
            depth = group[g].events;
        }
    }
    *total_cost += least;
    return depth;
}

static double cost_of_approximating(const fs_risk_sets *sets) {
    const size_t moments = FS_MOMENTS(sets->p);
    uint64_t at_risk = 0;
    for (size_t j = 0; j < sets->times; j++)
        at_risk += sets->time[j].end - sets->time[j].top;
    return (double)(sets->times * (200 + moments) + sets->rows * (10 + moments)) +
           (double)at_risk * (3 + 0.3 * (double)sets->p);
}

/* Whether the events' exp(eta) appear as a numerator. They do not in a tied time's marginal term,
 * nor in a discrete term without survivors. */
FS_INLINE bool has_numerator(fs_ties ties, fs_event_time time) {
    return ties < FS_MARGINAL || time.end - time.first_event == 1 ||
           (ties > FS_MARGINAL && time.first_event > time.top);
}

static void sum_events(fs_partial *model) {
    const fs_risk_sets *sets = &model->sets;
    double *counted = model->r;
    model->counted = 0;
    memset(counted, 0, fs_padded(sets->rows) * sizeof *counted);
    /* Whole registers of ones are written, and any that fall past the last event are then zeroed.
     */
    for (size_t j = 0; j < sets->times; j++) {
        const fs_event_time time = sets->time[j];
        if (!has_numerator(model->ties, time))
            continue;
        model->counted += time.end - time.first_event;
        for (size_t i = time.first_event; i < time.end; i += FS_LANES)
            fs_store(counted + i, fs_splat(1));
        fs_store(counted + time.end, fs_splat(0));
    }
    for (size_t a = 0; a < sets->p; a++) {
        const double *x = sets->x + a * sets->stride;
        fs_partial_sums sum = {0};
        for (size_t i = 0; i < sets->rows; i += FS_MAX_LANES)
            for (size_t part = 0, at = i; part < FS_PARTS; part++, at += FS_LANES)
                sum.part[part] += fs_load(counted + at) * fs_load(x + at);
        model->event_sum[a] = fs_total(&sum);
    }
}

/* Fills the table of products. fs_partial_lay_out has already written each row's 1 and padding. */
FS_INLINE void tabulate(size_t p, fs_partial *model) {
    const size_t rows = model->sets.rows, stride = model->sets.stride;
    const size_t width = FS_REGISTERS(p) * FS_LANES;
    const double *restrict x = model->sets.x;
    double *restrict row = model->products;
    for (size_t i = 0; i < rows; i++, row += width) {
        for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
            row[1 + a] = x[a * stride + i];
            for (size_t b = 0; b <= a; b++)
                row[k + b] = x[a * stride + i] * x[b * stride + i];
        }
    }
}

void FS_NAME(fs_partial_load)(fs_partial *model, const fs_survival_data *data, size_t replicate,
                              bool only_at_zero) {
    fs_risk_sets *sets = &model->sets;
    fs_risk_sets_build(sets, data, replicate);
    model->span = FS_NAN;
    model->worth_approximating = false;
    memset(model->weighed_at, 0, sets->p * sizeof *model->weighed_at);
    sum_events(model);
#define TABULATE(p) tabulate(p, model)
    if (model->products)
        FS_WITH_CONSTANT(sets->p, TABULATE);
    if (model->ties < FS_MARGINAL || sets->most_tied < 2 ||
        (only_at_zero && model->ties == FS_DISCRETE))
        return;
    fs_number_patterns(sets);
    memset(model->tally, 0, sets->rows * sizeof *model->tally);
    double cost = 0;
    for (size_t j = 0; model->ties >= FS_DISCRETE && j < sets->times;) {
        const size_t end = fs_end_of_stratum(sets, j);
        const uint32_t depth = model->ties == FS_FOURIER ? 0 : cheapest_depth(model, j, end, &cost);
        while (j < end)
            model->depth[j++] = depth;
    }
    model->worth_approximating =
        model->ties == FS_DISCRETE && cost_of_approximating(sets) < 0.5 * cost;
}
