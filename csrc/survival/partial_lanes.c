/* The sweep down the risk sets. It gives Breslow's and Efron's likelihoods, and all that has a
 * closed form in the two exact ones. */
#include "partial.h"

/* Within this span of eta, a risk set's sum of r can be squared and inverted. */
#define WIDEST_SPAN 300
/* The recursion's state may take this many doubles. */
#define MOST_STATE (1 << 21)

void FS_NAME(fs_partial_carve)(fs_partial *model, const fs_survival_data *data, fs_ties ties,
                               fs_arena *arena) {
    const size_t n = data->n, p = data->p, moments = FS_MOMENTS(p);
    *model = (fs_partial){.ties = ties, .watch = {data->interrupted, 0, false}};
    fs_risk_sets_carve(&model->sets, data, arena);
    model->eta = fs_take_doubles(arena, n);
    model->r = fs_take_doubles(arena, n);
    model->shift = fs_take_doubles(arena, 2 * n);
    model->sums = fs_take_doubles(arena, 4 * moments + p);
    if (ties < FS_MARGINAL)
        return;
    model->by_node = fs_take_doubles(arena, (2 * p + 4) * FS_MOST_NODES + 2 * moments);
    for (size_t k = 0; k < sizeof model->by_pattern / sizeof *model->by_pattern; k++)
        model->by_pattern[k] = fs_take_doubles(arena, n);
    model->tally = fs_take(arena, n * sizeof *model->tally);
    if (ties == FS_MARGINAL) {
        model->member = fs_take(arena, n * sizeof *model->member);
        model->by_pattern_and_node = fs_take_doubles(arena, n * FS_MAX_LANES);
    } else {
        model->depth = fs_take(arena, n * sizeof *model->depth);
        model->deepest = n < MOST_STATE / moments ? n : MOST_STATE / moments;
        model->state = fs_take_doubles(arena, (model->deepest + 3 * FS_MAX_LANES) * moments);
    }
}

static size_t end_of_stratum(const fs_risk_sets *sets, size_t j) {
    const uint32_t top = sets->time[j].top;
    while (++j < sets->times && sets->time[j].top == top)
        ;
    return j;
}

/* The depth that makes one stratum cheapest. Its tied times are grouped by the bit length of m - 1,
 * and the recursion takes the groups up to some length. The costs are in about cycles with four
 * lanes; they are the same on every path, as the choice shows in the last digits. */
static uint32_t cheapest_depth(const fs_partial *model, size_t from, size_t to) {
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
        const double cost = 1500 + 30 * moments + patterns * (130 + 10 * p + moments);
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
        const double cost = inversions + rows * (group[g].events + 12.0) * (0.4 * moments + 0.4);
        if (cost < least || model->ties == FS_RECURSION) {
            least = cost;
            depth = group[g].events;
        }
    }
    return depth;
}

void FS_NAME(fs_partial_load)(fs_partial *model, const fs_survival_data *data, size_t replicate) {
    fs_risk_sets *sets = &model->sets;
    fs_risk_sets_build(sets, data, replicate);
    if (model->ties < FS_MARGINAL || sets->most_tied < 2)
        return;
    fs_number_patterns(sets);
    memset(model->tally, 0, sets->rows * sizeof *model->tally);
    for (size_t j = 0; model->ties >= FS_DISCRETE && j < sets->times;) {
        const size_t end = end_of_stratum(sets, j);
        const uint32_t depth = model->ties == FS_FOURIER ? 0 : cheapest_depth(model, j, end);
        while (j < end)
            model->depth[j++] = depth;
    }
}

/* Puts eta less the largest so far into r, for the rows [from, to), and returns that largest. */
static double follow_maximum(fs_partial *model, size_t from, size_t to, double most) {
    for (size_t i = from; i < to; i++)
        most = model->eta[i] > most ? model->eta[i] : most;
    for (size_t i = from; i < to; i++)
        model->r[i] = model->eta[i] - most;
    return most;
}

static void weigh_widely(fs_partial *model) {
    const fs_risk_sets *sets = &model->sets;
    memset(model->r, 0, fs_padded(sets->rows) * sizeof *model->r);
    for (size_t j = 0; j < sets->times; j++) {
        const fs_event_time time = sets->time[j];
        double *shift = model->shift + 2 * j;
        shift[0] = follow_maximum(model, time.begin, time.first_event,
                                  time.begin == time.top ? model->eta[time.top] : shift[-1]);
        shift[1] = follow_maximum(model, time.first_event, time.end, shift[0]);
    }
    for (size_t i = 0; i < sets->rows; i += FS_LANES)
        fs_store(model->r + i, fs_exp(fs_load(model->r + i)));
}

/* Fills eta and r, and returns the span of eta. The padding has eta = 0, which lies within the
 * span of a centred eta and starts both extremes on every path. */
static double weigh(fs_partial *model, const double *beta) {
    const size_t rows = model->sets.rows, p = model->sets.p, stride = model->sets.stride;
    const double *x = model->sets.x;
    double *eta = model->eta, *r = model->r, least = 0, most = 0;
    fs_real low = {0}, high = {0};
    for (size_t i = 0; i < rows; i += FS_LANES) {
        fs_real sum = {0};
        for (size_t a = 0; a < p; a++)
            sum += beta[a] * fs_load(x + a * stride + i);
        fs_store(eta + i, sum);
        low = fs_min(low, sum);
        high = fs_max(high, sum);
    }
    for (size_t lane = 0; lane < FS_LANES; lane++) {
        least = low[lane] < least ? low[lane] : least;
        most = high[lane] > most ? high[lane] : most;
    }
    model->wide = !(most - least <= WIDEST_SPAN);
    if (model->wide)
        weigh_widely(model);
    else
        for (size_t i = 0; i < rows; i += FS_LANES) {
            const fs_real shifted = fs_load(eta + i) - most;
            fs_store(eta + i, shifted);
            fs_store(r + i, most == least ? fs_splat(1) : fs_exp_bounded(shifted));
        }
    return most - least;
}

/* Adds row i to the sums of r, r x and r x x', and leaves its covariates in `row`. */
FS_INLINE void add_row(size_t p, const fs_partial *model, size_t i, double *restrict row,
                       double *restrict sums) {
    const double r = model->r[i];
    double *restrict second = sums + 1 + p;
    sums[0] += r;
    for (size_t a = 0; a < p; a++)
        row[a] = model->sets.x[a * model->sets.stride + i];
    for (size_t a = 0; a < p; second += ++a) {
        const double weighted = r * row[a];
        sums[1 + a] += weighted;
        for (size_t b = 0; b <= a; b++)
            second[b] += weighted * row[b];
    }
}

/* Takes `means` times the mean of x from the score, and adds `spreads` times its covariance to the
 * information. */
FS_INLINE void add_mean_and_spread(size_t p, const double *restrict sums, double means,
                                   double spreads, double *restrict mean, double *restrict total) {
    const double inverse = 1 / sums[0];
    for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
        mean[a] = sums[1 + a] * inverse;
        total[1 + a] -= means * mean[a];
        for (size_t b = 0; b <= a; b++)
            total[k + b] += spreads * (sums[k + b] * inverse - mean[a] * mean[b]);
    }
}

/* Efron's m denominators are d = r(W) + f r(D), for f = 1/m, ..., 1. Five sums over them stand in
 * for the m means and covariances. */
FS_INLINE void add_efron(size_t p, size_t m, const double *restrict w, const double *restrict d,
                         fs_log_product *denominators, double *restrict total) {
    const double step = 1 / (double)m;
    double by_w = 0, by_d = 0, by_ww = 0, by_wd = 0, by_dd = 0, k = 1;
    for (size_t i = 0; i < m; i++, k++) {
        const double f = k * step, denominator = w[0] + f * d[0];
        const double inverse = 1 / denominator, share = f * inverse;
        fs_multiply(denominators, denominator);
        by_w += inverse;
        by_d += share;
        by_ww += inverse * inverse;
        by_wd += inverse * share;
        by_dd += share * share;
    }
    for (size_t a = 0, at = 1 + p; a < p; at += ++a) {
        const double with_w = by_ww * w[1 + a] + by_wd * d[1 + a];
        const double with_d = by_wd * w[1 + a] + by_dd * d[1 + a];
        total[1 + a] -= by_w * w[1 + a] + by_d * d[1 + a];
        for (size_t b = 0; b <= a; b++)
            total[at + b] +=
                (by_w * w[at + b] + by_d * d[at + b]) - (with_w * w[1 + b] + with_d * d[1 + b]);
    }
}

FS_INLINE void scale_sums(size_t p, double factor, double *sums) {
    for (size_t k = 0; k < FS_MOMENTS(p); k++)
        sums[k] *= factor;
}

/* `flat` says that every r is 1, where the discrete likelihood is hypergeometric. */
FS_INLINE void sweep(size_t p, fs_partial *model, bool flat, double *restrict work) {
    const size_t moments = FS_MOMENTS(p);
    const fs_ties ties = model->ties;
    double *restrict risk = work, *restrict events = risk + moments;
    double *restrict total = events + moments, *restrict row = total + moments;
    fs_log_product denominators = {1, 0};
    for (size_t k = 0; k < moments; k++)
        risk[k] = total[k] = 0;

    for (size_t j = 0; j < model->sets.times; j++) {
        const fs_event_time time = model->sets.time[j];
        const size_t m = time.end - time.first_event, n = time.end - time.top;
        const double *shift = model->shift + 2 * j;
        const bool exact = ties >= FS_MARGINAL && m > 1;
        if (p > FS_SMALL_P && fs_must_stop(&model->watch, 4 * moments * (time.end - time.begin)))
            return;
        if (time.begin == time.top)
            scale_sums(p, 0, risk);
        else if (model->wide)
            scale_sums(p, fs_scalar_exp(shift[-1] - shift[0]), risk);
        for (size_t i = time.begin; i < time.first_event; i++)
            add_row(p, model, i, row, risk);
        if (exact && ties == FS_MARGINAL && m < n) {
            double *survivors = model->sums + 3 * moments + p;
            for (size_t k = 0; k < moments; k++)
                survivors[k] = risk[k];
            FS_NAME(fs_marginal_term)(model, time, survivors, model->wide ? shift[0] : 0);
        }
        if (model->wide)
            scale_sums(p, fs_scalar_exp(shift[0] - shift[1]), risk);

        if (exact && (ties == FS_MARGINAL || m == n)) {
            for (size_t i = time.first_event; i < time.end; i++)
                add_row(p, model, i, row, risk);
            continue;
        }
        const bool apart = ties == FS_EFRON && m > 1;
        const double origin = model->wide && !exact ? shift[1] : 0;
        for (size_t k = 0; k < moments; k++)
            events[k] = 0;
        for (size_t i = time.first_event; i < time.end; i++) {
            add_row(p, model, i, row, events);
            total[0] += model->eta[i] - origin;
            for (size_t a = 0; a < p; a++)
                total[1 + a] += row[a];
        }
        if (apart)
            add_efron(p, m, risk, events, &denominators, total);
        for (size_t k = 0; k < moments; k++)
            risk[k] += events[k];
        if (m == 1) {
            fs_multiply(&denominators, risk[0]);
            add_mean_and_spread(p, risk, 1, 1, row, total);
        } else if (ties == FS_BRESLOW) {
            total[0] -= (double)m * fs_scalar_log(risk[0]);
            add_mean_and_spread(p, risk, (double)m, (double)m, row, total);
        } else if (exact && flat) {
            for (size_t k = 1; k <= m; k++)
                fs_multiply(&denominators, (double)(n - m + k) / (double)k);
            const double spreads = (double)m * (double)(n - m) / (double)(n - 1);
            add_mean_and_spread(p, risk, (double)m, spreads, row, total);
        }
    }
    total[0] -= fs_log_of(denominators);
    for (size_t k = 0; k < moments; k++)
        model->total[k] += total[k];
}

void FS_NAME(fs_partial_evaluate)(void *partial, const double *beta, double *out) {
    fs_partial *model = partial;
    const fs_risk_sets *sets = &model->sets;
    memset(out, 0, FS_MOMENTS(sets->p) * sizeof *out);
    model->total = out;
    const double span = fs_must_stop(&model->watch, 100 * sets->rows) ? FS_NAN : weigh(model, beta);
    /* Beyond this, rounding in eta alone changes a weight by a factor of e. */
    if (!(span < 0x1p52)) {
        out[0] = FS_NAN;
        return;
    }
    const bool flat = span == 0 && model->ties <= FS_DISCRETE;
    double local[3 * FS_MOMENTS(FS_SMALL_P) + FS_SMALL_P];
#define SWEEP(p) sweep(p, model, flat, (p) && (p) <= FS_SMALL_P ? local : model->sums)
    FS_WITH_CONSTANT(sets->p, SWEEP);
    if (model->ties >= FS_DISCRETE && sets->most_tied > 1 && !flat)
        for (size_t j = 0, end; j < sets->times; j = end) {
            end = end_of_stratum(sets, j);
            FS_NAME(fs_discrete_recursion)(model, j, end);
            FS_NAME(fs_discrete_fourier)(model, j, end);
        }
    if (model->watch.stopped)
        out[0] = FS_NAN;
}
