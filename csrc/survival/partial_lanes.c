/* The sweep down the risk sets. It gives Breslow's and Efron's likelihoods, and all that has a
 * closed form in the two exact ones. */
#include "partial.h"

/* Within this span of eta, a risk set's sum of r can be squared and inverted. */
#define WIDEST_SPAN 300
/* Within twice these, so many terms of the series for exp(x) - 1 leave less than 2^-54. */
#define REACH_OF_4_TERMS 7e-4
#define REACH_OF_10_TERMS 0.08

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

/* Fills eta and r. The padding has eta = 0, which lies within the span of a centred eta and starts
 * both extremes on every path. */
FS_INLINE void weigh_afresh(size_t p, fs_partial *model, const double *restrict beta) {
    const size_t rows = model->sets.rows, stride = model->sets.stride;
    const double *x = model->sets.x;
    double *restrict eta = model->eta, *restrict r = model->r, least = 0, most = 0;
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
    model->span = most - least;
    model->wide = !(model->span <= WIDEST_SPAN);
    model->taken = model->wide ? 0 : most;
    if (model->wide) {
        weigh_widely(model);
        return;
    }
    for (size_t i = 0; most == least && i < rows; i += FS_LANES)
        fs_store(r + i, fs_splat(1));
    for (size_t i = 0; most != least && i < rows; i += FS_LANES) {
        const fs_real shifted = fs_load(eta + i) - most;
        fs_store(eta + i, shifted);
        fs_store(r + i, fs_exp_bounded(shifted));
    }
}

/* Moves eta and r by a short step of the coefficients, with a few terms of the series for exp. No
 * scaled covariate is beyond 1, so taking the step's length from eta keeps r at most 1. */
FS_INLINE void reweigh(size_t p, int terms, fs_partial *model, const double *restrict step,
                       double length) {
    static const double series[] = {1.0,          1.0 / 2,      1.0 / 6,    1.0 / 24,
                                    1.0 / 120,    1.0 / 720,    1.0 / 5040, 1.0 / 40320,
                                    1.0 / 362880, 1.0 / 3628800};
    const size_t rows = model->sets.rows, stride = model->sets.stride;
    const double *x = model->sets.x;
    double *restrict eta = model->eta, *restrict r = model->r;
    for (size_t i = 0; i < rows; i += FS_LANES) {
        fs_real change = fs_splat(-length);
        for (size_t a = 0; a < p; a++)
            change += step[a] * fs_load(x + a * stride + i);
        const fs_real old = fs_load(r + i);
        fs_store(eta + i, fs_load(eta + i) + change);
        fs_store(r + i, old + old * change * fs_polynomial(change, series, terms));
    }
    model->taken += length;
    model->span += 2 * length;
}

FS_INLINE void weigh(size_t p, fs_partial *model, const double *beta) {
    double local[FS_SMALL_P], *step = p <= FS_SMALL_P ? local : model->row, length = 0;
    for (size_t a = 0; a < p; a++) {
        step[a] = beta[a] - model->weighed_at[a];
        length += __builtin_fabs(step[a]);
        model->weighed_at[a] = beta[a];
    }
    if (!(length < REACH_OF_10_TERMS && model->span < WIDEST_SPAN - 1))
        weigh_afresh(p, model, beta);
    else if (length < REACH_OF_4_TERMS)
        reweigh(p, 4, model, step, length);
    else
        reweigh(p, 10, model, step, length);
}

void FS_NAME(fs_partial_weigh)(fs_partial *model, const double *beta) {
#define WEIGH(p) weigh(p, model, beta)
    FS_WITH_CONSTANT(model->sets.p, WEIGH);
}

/* Event times that wait for their closed forms, one in each of FS_BATCH slots. Slot l adds to
 * partial sum l of each total. */
typedef struct {
    size_t size;
    /* The term has m log r(R); its derivatives have m means, and `spreads` covariances. */
    double m[FS_BATCH], spreads[FS_BATCH];
    /* [FS_MOMENTS(p) FS_BATCH] The sums over W (for Efron) and over R, and the partial sums. */
    double *survivors, *risk, *total;
    /* [p FS_BATCH] */
    double *mean;
} batch;

FS_INLINE void add_to(double *total, size_t k, fs_real term) {
    fs_store(total + k * FS_BATCH, fs_load(total + k * FS_BATCH) + term);
}

FS_INLINE void add_plain_terms(size_t p, const batch *b, size_t slot, bool logarithms) {
    const double *risk = b->risk + slot;
    double *total = b->total + slot, *mean = b->mean;
    const fs_real m = fs_load(b->m + slot), spreads = fs_load(b->spreads + slot);
    const fs_real inverse = 1.0 / fs_load(risk);
    if (logarithms)
        add_to(total, 0, -m * fs_log_positive(fs_load(risk)));
    for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
        const fs_real own = fs_load(risk + (1 + a) * FS_BATCH) * inverse;
        fs_store(mean + a * FS_BATCH, own);
        add_to(total, 1 + a, -m * own);
        for (size_t c = 0; c <= a; c++) {
            const fs_real second = fs_load(risk + (k + c) * FS_BATCH) * inverse;
            add_to(total, k + c, spreads * (second - own * fs_load(mean + c * FS_BATCH)));
        }
    }
}

/* The product of some denominators d, and that times the sums of k/d and of its products in pairs.
 * They grow without a division. */
typedef struct {
    fs_real product, singles, pairs;
} denominators;

/* Past its m a lane takes k = 0, which changes nothing. */
FS_INLINE denominators with_denominator(denominators so_far, fs_real k, fs_real m, fs_real fall) {
    k = (fs_real)((fs_int)k & (k < m));
    const fs_real d = 1.0 - k * fall;
    return (denominators){so_far.product * d, so_far.singles * d + k * so_far.product,
                          so_far.pairs * d + k * so_far.singles};
}

/* Efron's denominators over r(R) are d = 1 - k fall, with fall = r(D) / (m r(R)), for k from 0 to
 * m - 1. Five sums over them, of 1/d, k/d and their products, stand in for the m means and
 * covariances. As 1/d = 1 + fall k/d, two of them give the rest. */
FS_INLINE void add_efron_terms(size_t p, const batch *b, size_t slot) {
    const double *risk = b->risk + slot, *survivors = b->survivors + slot;
    double *total = b->total + slot;
    const fs_real m = fs_load(b->m + slot), one = fs_splat(1), inverse = 1.0 / fs_load(risk);
    const fs_real each = inverse / fs_max(m, one),
                  fall = (fs_load(risk) - fs_load(survivors)) * each;
    fs_real by_d = {0}, by_dd = {0}, k = one, value = m * fs_log_positive(fs_load(risk));
    /* A denominator is at least 1 / m, so a product of 32 cannot underflow. */
    while (fs_any(k < m)) {
        denominators odd = {.product = one}, even = odd;
        for (int steps = 0; steps < 16 && fs_any(k < m); steps++, k += 2.0) {
            odd = with_denominator(odd, k, m, fall);
            even = with_denominator(even, k + 1.0, m, fall);
        }
        const fs_real over_odd = 1.0 / odd.product, over_even = 1.0 / even.product;
        const fs_real first = odd.singles * over_odd, second = even.singles * over_even;
        by_d += first + second;
        by_dd += (first * first + second * second) -
                 2.0 * (odd.pairs * over_odd + even.pairs * over_even);
        value += fs_log_positive(odd.product * even.product);
    }
    const fs_real by_r = m + fall * by_d, by_rd = by_d + fall * by_dd, by_rr = by_r + fall * by_rd;
    add_to(total, 0, -value);
#define OF_RISK(k) (fs_load(risk + (k) * FS_BATCH) * inverse)
#define OF_EVENT(k) ((fs_load(risk + (k) * FS_BATCH) - fs_load(survivors + (k) * FS_BATCH)) * each)
    for (size_t a = 0, at = 1 + p; a < p; at += ++a) {
        const fs_real with_r = by_rr * OF_RISK(1 + a) - by_rd * OF_EVENT(1 + a);
        const fs_real with_d = by_rd * OF_RISK(1 + a) - by_dd * OF_EVENT(1 + a);
        add_to(total, 1 + a, by_d * OF_EVENT(1 + a) - by_r * OF_RISK(1 + a));
        for (size_t c = 0; c <= a; c++)
            add_to(total, at + c,
                   (by_r * OF_RISK(at + c) - by_d * OF_EVENT(at + c)) -
                       (with_r * OF_RISK(1 + c) - with_d * OF_EVENT(1 + c)));
    }
}

/* The slots that are not in use keep earlier sums, which m = 0 cancels. */
FS_INLINE void empty_batch(size_t p, batch *b, bool efron, bool logarithms) {
    for (size_t slot = b->size; slot < FS_BATCH; slot++)
        b->m[slot] = b->spreads[slot] = 0;
    for (size_t slot = 0; slot < b->size; slot += FS_LANES)
        if (efron)
            add_efron_terms(p, b, slot);
        else
            add_plain_terms(p, b, slot, logarithms);
    b->size = 0;
}

/* Adds the rows [from, to) to the sums of r, r x and r x x'. `x` is the table of products, if any.
 */
FS_INLINE void add_rows(size_t p, bool tabled, const double *r, const double *x, size_t stride,
                        size_t from, size_t to, double *restrict row, double *restrict sums) {
    if (p <= FS_SMALL_P) {
        fs_real sum[FS_REGISTERS(FS_SMALL_P)];
        for (size_t k = 0; k < FS_REGISTERS(p); k++)
            sum[k] = fs_load(sums + k * FS_LANES);
        /* Rows go in pairs, as each sum waits for the one before; an odd one out goes first. */
        const size_t odd = (to - from) % 2;
#define ROW(i) fs_load(x + ((i) * FS_REGISTERS(p) + k) * FS_LANES)
        for (size_t k = 0; k < FS_REGISTERS(p); k++)
            sum[k] += (double)odd * r[from] * ROW(from);
        for (size_t i = from + odd; i < to; i += 2)
            for (size_t k = 0; k < FS_REGISTERS(p); k++)
                sum[k] += r[i] * ROW(i) + r[i + 1] * ROW(i + 1);
        for (size_t k = 0; k < FS_REGISTERS(p); k++)
            fs_store(sums + k * FS_LANES, sum[k]);
        return;
    }
    for (size_t i = from; tabled && i < to; i++) {
        const double *products = x + i * FS_REGISTERS(p) * FS_LANES, weight = r[i];
        for (size_t k = 0; k < FS_MOMENTS(p); k += FS_LANES)
            fs_store(sums + k, fs_load(sums + k) + weight * fs_load(products + k));
    }
    for (size_t i = from; !tabled && i < to; i++) {
        sums[0] += r[i];
        for (size_t a = 0; a < p; a++)
            row[a] = x[a * stride + i];
        for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
            const double weighted = r[i] * row[a];
            sums[1 + a] += weighted;
            for (size_t b = 0; b <= a; b++)
                sums[k + b] += weighted * row[b];
        }
    }
}

FS_INLINE void copy_sums(size_t p, const double *sums, double *to, size_t stride) {
    for (size_t k = 0; k < FS_MOMENTS(p); k++)
        to[k * stride] = sums[k];
}

FS_INLINE void scale_sums(size_t p, double factor, double *sums) {
    for (size_t k = 0; k < FS_MOMENTS(p); k++)
        sums[k] *= factor;
}

/* Where every r is 1 the discrete likelihood is hypergeometric, and has a closed form too. */
static bool is_hypergeometric(const fs_partial *model) {
    return model->span == 0 && model->ties == FS_DISCRETE && model->sets.most_tied > 1;
}

/* By n choose m, with one division for every 16 of its factors. */
static void multiply_by_subsets(fs_log_product *product, uint32_t n, uint32_t m) {
    for (uint32_t k = 1; k <= m;) {
        double above = 1, below = 1;
        for (const uint32_t last = k + 15 < m ? k + 15 : m; k <= last; k++) {
            above *= n - m + k;
            below *= k;
        }
        fs_multiply(product, above / below);
    }
}

/* `usual` promises that eta is not wide and that no time needs an exact term. */
FS_INLINE void sweep(size_t p, bool usual, fs_partial *model, double *restrict risk) {
    const size_t moments = FS_MOMENTS(p), stride = model->sets.stride;
    const fs_ties ties = model->ties;
    const bool wide = !usual && model->wide, exact = !usual && ties >= FS_MARGINAL;
    const bool efron = ties == FS_EFRON && model->sets.most_tied > 1;
    const bool hypergeometric = !usual && is_hypergeometric(model);
    const bool tabled = p <= FS_SMALL_P || model->products;
    const double *r = model->r, *x = tabled ? model->products : model->sets.x;
    size_t times = model->sets.times;
    /* Otherwise the discrete likelihood needs the sweep only as far as its last single event. */
    while (exact && ties >= FS_DISCRETE && !hypergeometric && times > 0 &&
           model->sets.time[times - 1].end - model->sets.time[times - 1].first_event > 1)
        times--;
    double *restrict row = model->row, *room = model->batch;
    batch b = {.survivors = room,
               .risk = room + moments * FS_BATCH,
               .total = room + 2 * moments * FS_BATCH,
               .mean = model->batch_mean};
    fs_log_product subsets = {1, 0};
    memset(room, 0, 3 * moments * FS_BATCH * sizeof *room);
    for (size_t slot = 0; slot < FS_BATCH; slot++)
        b.risk[slot] = 1;
    for (size_t k = 0; k < FS_REGISTERS(p) * FS_LANES; k++)
        risk[k] = 0;

    for (size_t j = 0; j < times; j++) {
        const fs_event_time time = model->sets.time[j];
        const uint32_t m = time.end - time.first_event, n = time.end - time.top;
        const double *shift = model->shift + 2 * j;
        if (p > FS_SMALL_P && fs_must_stop(&model->watch, 4 * moments * (time.end - time.begin)))
            return;
        if (time.begin == time.top)
            scale_sums(p, 0, risk);
        else if (wide)
            scale_sums(p, fs_scalar_exp(shift[-1] - shift[0]), risk);
        add_rows(p, tabled, r, x, stride, time.begin, time.first_event, row, risk);
        if (exact && ties == FS_MARGINAL && fs_is_tied(time)) {
            double *survivors = model->marginal.survivors;
            copy_sums(p, risk, survivors, 1);
            FS_NAME(fs_marginal_term)(model, time, survivors, wide ? shift[0] : 0);
        }
        if (wide)
            scale_sums(p, fs_scalar_exp(shift[0] - shift[1]), risk);
        if (efron)
            copy_sums(p, risk, b.survivors + b.size, FS_BATCH);
        add_rows(p, tabled, r, x, stride, time.first_event, time.end, row, risk);
        if (exact && m > 1 && !(hypergeometric && m < n))
            continue;

        b.m[b.size] = b.spreads[b.size] = m;
        if (hypergeometric) {
            multiply_by_subsets(&subsets, n, m);
            b.spreads[b.size] *= m > 1 ? (n - m) / (n - 1.0) : 1;
        }
        if (wide)
            model->total[0] -= m * shift[1];
        copy_sums(p, risk, b.risk + b.size, FS_BATCH);
        if (++b.size == FS_BATCH)
            empty_batch(p, &b, efron, !hypergeometric);
    }
    empty_batch(p, &b, efron, !hypergeometric);
    if (hypergeometric)
        model->total[0] -= fs_log_of(subsets);
    for (size_t k = 0; k < moments; k++)
        model->total[k] += fs_total((const fs_partial_sums *)(b.total + k * FS_BATCH));
}

FS_INLINE void evaluate(size_t p, fs_partial *model, const double *beta, double *out) {
    _Alignas(64) double local[FS_REGISTERS(FS_SMALL_P) * FS_LANES];
    double *sums = p <= FS_SMALL_P ? local : model->sums;
    FS_NAME(fs_partial_weigh)(model, beta);
    out[0] = -model->counted * model->taken;
    for (size_t a = 0; a < p; a++) {
        out[0] += beta[a] * model->event_sum[a];
        out[1 + a] = model->event_sum[a];
    }
    /* Beyond this, rounding in eta alone changes a weight by a factor of e. */
    if (!(model->span < 0x1p52))
        out[0] = FS_NAN;
    else if (!model->wide && (model->ties < FS_MARGINAL || model->sets.most_tied < 2))
        sweep(p, true, model, sums);
    else
        sweep(p, false, model, sums);
}

void FS_NAME(fs_partial_evaluate)(void *partial, const double *beta, double *out) {
    fs_partial *model = partial;
    const fs_risk_sets *sets = &model->sets;
    memset(out, 0, FS_MOMENTS(sets->p) * sizeof *out);
    model->total = out;
#define EVALUATE(p) evaluate(p, model, beta, out)
    if (!fs_must_stop(&model->watch, 100 * sets->rows))
        FS_WITH_CONSTANT(sets->p, EVALUATE);
    if (model->ties >= FS_DISCRETE && sets->most_tied > 1 && !is_hypergeometric(model))
        for (size_t j = 0, end; j < sets->times && out[0] == out[0]; j = end) {
            end = fs_end_of_stratum(sets, j);
            FS_NAME(fs_discrete_recursion)(model, j, end);
            FS_NAME(fs_discrete_fourier)(model, j, end);
        }
    if (model->watch.stopped)
        out[0] = FS_NAN;
}
