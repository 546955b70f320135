/* The partial likelihood from running sums. Going down the rows gives each event's denominator and
 * its mean x. Coming back up gives each row's cumulative hazard H, and the information is the sum
 * of r H x x' less that of the means' squares; so no running sum of r x x' is kept. */
#include "running.h"

#include "base/abreast.h"

/* The product of this many denominators stays in range. */
#define RUN 8
/* Unless p is small, the information takes this many rows for each visit to an entry. */
#define ROWS_AT_ONCE 4

void FS_NAME(fs_running_lay_out)(fs_running *model, const fs_survival_data *data, fs_ties ties,
                                 fs_arena *arena) {
    const size_t n = data->n, rows = fs_padded(n), p = data->p;
    *model = (fs_running){.p = p, .efron = ties == FS_EFRON};
    FS_NAME(fs_sorted_lay_out)(&model->sorted, data, arena);
    model->x = FS_TAKE(arena, fs_real, rows * p);
    model->scale = FS_TAKE(arena, fs_real, p);
    model->event_sum = FS_TAKE(arena, fs_real, p);
    model->event = FS_TAKE(arena, fs_real, n);
    model->share = FS_TAKE(arena, fs_real, n + 1);
    model->included = FS_TAKE(arena, fs_real, n);
    model->r = FS_TAKE(arena, fs_real, rows);
    model->passed = FS_TAKE(arena, fs_real, rows * (2 + p));
    model->running = FS_TAKE(arena, fs_real, 2 * (1 + p));
    if (!model->running)
        return;
    memset(model->x + n * p, 0, (rows - n) * p * sizeof(fs_real));
    memset(model->passed + n * (2 + p), 0, (rows - n) * (2 + p) * sizeof(fs_real));
}

/* Chooses by the sign bit, so that one array holds both a number and a mask. */
FS_INLINE fs_real if_negative(fs_real sign, fs_real yes, fs_real no) {
#if FS_LANES == 4
    /* GCC would add a comparison to the intrinsic. */
    __asm__("vblendvpd %2, %1, %3, %0" : "=x"(no) : "x"(yes), "x"(sign), "x"(no));
    return no;
#elif FS_LANES == 8
    return _mm512_mask_mov_pd(no, _mm512_movepi64_mask((__m512i)sign), yes);
#else
    return fs_select(-(fs_mask)((fs_bits)sign >> 63), yes, no);
#endif
}

static void mark_events(fs_running *model) {
    const fs_sorted sorted = model->sorted;
    fs_real *event = model->event, *share = model->share, *included = model->included;
    const fs_real one = fs_splat(1);
    /* Down the rows, each event's place in its group; and back up, the group's size. */
    fs_real events = {0}, place = {0}, deepest = {0}, inverse = one, next = one;
    for (size_t i = 0; i < sorted.n; i++) {
        const fs_real died = (fs_real)(sorted.key[i] << (63 - FS_SUBJECT_BITS));
        const fs_real own = event[i] = if_negative(died, one, fs_splat(-0.0));
        included[i] = place = fs_only(sorted.tied[i], place) + own;
        deepest = fs_max(deepest, place);
        events += own;
    }
    model->events = events;
    model->any_tied = fs_any(deepest > 1.0);
    if (!model->any_tied)
        return;
    share[sorted.n] = one;
    for (size_t i = sorted.n; model->efron && i-- > 0;) {
        place = included[i];
        inverse = if_negative(next, inverse, 1.0 / fs_max(place, one));
        share[i] = next = if_negative(one - place, fs_splat(-0.0), inverse);
        included[i] = place * inverse;
    }
    for (size_t i = 0; !model->efron && i < sorted.n; i++) {
        share[i] = if_negative(one - included[i], fs_splat(-0.0), one);
        included[i] = event[i];
    }
}

static void load_covariate(fs_running *model, const fs_survival_data *data, size_t a) {
    const fs_sorted sorted = model->sorted;
    const fs_lane_column column = fs_covariate_in_lanes(&sorted, data, a);
    const size_t p = model->p;
    const fs_real *event = model->event;
    fs_real *x = model->x + a, sum = {0}, low = fs_splat(FS_INFINITY), high = -low;
    for (size_t i = 0; i < sorted.n; i++) {
        const fs_real value = x[i * p] = fs_in_row(&sorted, &column, i);
        sum += value;
        low = fs_min(low, value);
        high = fs_max(high, value);
    }
    const fs_real mean = sum / (double)sorted.n, largest = fs_max(high - mean, mean - low);
    const fs_real scale =
        fs_select((largest > 0x1p-400) & (largest < 0x1p400),
                  (fs_real)((2045 - ((fs_bits)largest >> 52)) << 52), fs_splat(FS_NAN));
    sum = fs_splat(0);
    for (size_t i = 0; i < sorted.n; i++) {
        const fs_real value = x[i * p] = (x[i * p] - mean) * scale;
        sum += event[i] * value;
    }
    model->scale[a] = scale;
    model->event_sum[a] = sum;
}

void FS_NAME(fs_running_load)(fs_running *model, const fs_survival_data *data, size_t first) {
    FS_NAME(fs_sort_lanes)(&model->sorted, data, first);
    mark_events(model);
    for (size_t a = 0; a < model->p; a++)
        load_covariate(model, data, a);
}

/* Fills r, as a power of two. The series is a Chebyshev fit to (2^f - 1) / f for |f| <= 1/2, which
 * leaves 5e-16 of r. */
FS_INLINE void weigh(size_t p, const fs_running *model, const fs_real *beta, fs_real *slope) {
    static const double series[] = {0.6931471805599462,     0.24022650695910075,
                                    0.05550410866465167,    0.009618129107618665,
                                    0.0013333558200794592,  0.00015403530424776529,
                                    1.5252672924850737e-05, 1.3215451633221434e-06,
                                    1.0205905413765595e-07, 7.070977866508138e-09};
    const fs_real *x = model->x;
    fs_real *r = model->r;
    for (size_t a = 0; a < p; a++)
        slope[a] = beta[a] * 1.4426950408889634;
    for (const fs_real *end = r + model->sorted.n; r < end; r += FS_WIDE, x += FS_WIDE * p) {
        fs_real power[FS_WIDE], whole[FS_WIDE], part[FS_WIDE];
        FS_EACH(k) power[k] = slope[0] * x[k * p];
        for (size_t a = 1; a < p; a++)
            FS_EACH(k) power[k] += slope[a] * x[k * p + a];
        FS_EACH(k) whole[k] = fs_now(power[k] + FS_ROUNDER);
        FS_EACH(k) part[k] = power[k] = fs_now(power[k] - (whole[k] - FS_ROUNDER));
        fs_polynomials(part, series, 10);
        FS_EACH(k)
        r[k] = (fs_real)((fs_bits)(1.0 + power[k] * part[k]) + ((fs_bits)whole[k] << 52));
    }
}

/* r itself, then its product with each covariate. */
FS_INLINE fs_real moment(size_t a, fs_real r, const fs_real *x) {
    if (a == 0)
        return r;
    return r * x[a - 1];
}

/* Leaves in each group's first row what that row adds to the sums of r and of r x. */
FS_INLINE void pool(size_t p, const fs_running *model, fs_real *restrict total) {
    const fs_real *x = model->x, *r = model->r, *shares = model->share;
    fs_real *passed = model->passed;
    fs_real next = {0};
    for (size_t a = 0; a <= p; a++)
        total[a] = fs_splat(0);
    for (size_t i = model->sorted.n; i-- > 0;) {
        const fs_real share = shares[i], weight = r[i];
        for (size_t a = 0; a <= p; a++) {
            const fs_real own = moment(a, weight, x + i * p);
            total[a] = if_negative(next, total[a] + own, own);
            passed[i * (2 + p) + 1 + a] = total[a] * share;
        }
        next = share;
    }
}

/* Leaves in each row the hazard that it adds, which is 1 over its denominator for an event; the sum
 * of those hazards over its group so far, each times the share included; and an event's mean x.
 * Returns the sum of the denominators' logarithms. */
FS_INLINE fs_real go_down(size_t p, bool tied, const fs_running *model, fs_real *restrict sum,
                          fs_real *restrict step) {
    const fs_sorted sorted = model->sorted;
    const fs_real *x = model->x, *r = model->r, *events = model->event;
    const fs_real *share = model->share, *included = model->included, one = fs_splat(1);
    /* Negative where a row adds what the one before it did, which r never is. */
    const fs_real *repeats = tied && model->efron ? share : r;
    fs_real *passed = model->passed, product = one, within = {0};
    fs_bits exponent = {0};
    for (size_t a = 0; a <= p; a++)
        sum[a] = step[a] = fs_splat(0);
    for (size_t i = 0; i < sorted.n; i++, passed += 2 + p) {
        if (__builtin_expect(sorted.any_opens[i], 0))
            for (size_t a = 0; a <= p; a++)
                sum[a] = fs_only(fs_same_stratum(&sorted, i), sum[a]);
        const fs_real repeat = repeats[i];
        for (size_t a = 0; a <= p; a++) {
            if (tied)
                step[a] = if_negative(repeat, step[a], passed[1 + a]);
            else
                step[a] = moment(a, r[i], x + i * p);
            sum[a] += step[a];
        }
        const fs_real event = events[i], hazard = event / sum[0];
        passed[0] = hazard;
        if (tied) {
            const fs_real own = included[i] * hazard;
            passed[1] = within = if_negative(share[i], within + own, own);
        }
        for (size_t a = 1; a <= p; a++)
            passed[1 + a] = sum[a] * hazard;
        product *= if_negative(event, one, sum[0]);
        if (i % RUN == RUN - 1) {
            exponent += ((fs_bits)product >> 52) - 1023;
            product = (fs_real)(((fs_bits)product << 12 >> 12) | (fs_bits)one);
        }
    }
    return fs_log_scaled(product, fs_to_real((fs_int)exponent));
}

/* Takes r H x from the score, and adds r H x x' less the mean's square to the information. */
FS_INLINE void go_up(size_t p, bool tied, const fs_running *model, fs_real *restrict score,
                     fs_real *restrict information) {
    const size_t at_once = p <= FS_SMALL_P ? 1 : ROWS_AT_ONCE;
    const fs_sorted sorted = model->sorted;
    const fs_real *r = model->r, *share = model->share;
    fs_real cumulative = {0}, own = {0};
    for (size_t from = (sorted.n + at_once - 1) / at_once * at_once; from > 0;) {
        from -= at_once;
        const fs_real *x = model->x + from * p, *passed = model->passed + from * (2 + p);
        fs_real weight[ROWS_AT_ONCE] = {{0}};
        for (size_t j = at_once; j-- > 0;) {
            const size_t i = from + j;
            if (at_once > 1 && i >= sorted.n)
                continue;
            if (__builtin_expect(sorted.any_opens[i + 1], 0))
                cumulative = fs_only(fs_same_stratum(&sorted, i + 1), cumulative);
            if (tied)
                own = if_negative(share[i + 1], own, cumulative + passed[j * (2 + p) + 1]);
            cumulative += passed[j * (2 + p)];
            weight[j] = r[i] * (tied ? own : cumulative);
        }
        for (size_t a = 0, k = 0; a < p; a++) {
            fs_real weighted[ROWS_AT_ONCE], mean[ROWS_AT_ONCE];
            for (size_t j = 0; j < at_once; j++) {
                score[a] -= weighted[j] = weight[j] * x[j * p + a];
                mean[j] = passed[j * (2 + p) + 2 + a];
            }
            for (size_t b = 0; b <= a; b++, k++) {
                fs_real entry = information[k];
                for (size_t j = 0; j < at_once; j++)
                    entry += weighted[j] * x[j * p + b] - mean[j] * passed[j * (2 + p) + 2 + b];
                information[k] = entry;
            }
        }
    }
}

FS_INLINE void evaluate(size_t p, const fs_running *given, const fs_real *beta, fs_real *out) {
    const fs_running model = *given;
    const bool small = p <= FS_SMALL_P;
    fs_real first[1 + FS_SMALL_P], second[1 + FS_SMALL_P], local[FS_MOMENTS(FS_SMALL_P)];
    fs_real *sum = small ? first : model.running, *step = small ? second : model.running + 1 + p;
    fs_real *found = small ? local : out;
    if (beta)
        weigh(p, &model, beta, sum);
    for (size_t i = 0; !beta && i < model.sorted.n; i++)
        model.r[i] = fs_splat(1);
    if (model.any_tied)
        pool(p, &model, sum);
    found[0] = -(model.any_tied ? go_down(p, true, &model, sum, step)
                                : go_down(p, false, &model, sum, step));
    for (size_t k = 1; k < FS_MOMENTS(p); k++)
        found[k] = fs_splat(0);
    if (model.any_tied)
        go_up(p, true, &model, found + 1, found + 1 + p);
    else
        go_up(p, false, &model, found + 1, found + 1 + p);
    for (size_t a = 0; a < p; a++) {
        if (beta)
            found[0] += beta[a] * model.event_sum[a];
        found[1 + a] += model.event_sum[a];
    }
    for (size_t k = 0; small && k < FS_MOMENTS(p); k++)
        out[k] = found[k];
}

void FS_NAME(fs_running_evaluate)(const fs_running *model, const fs_real *beta, fs_real *out) {
#define EVALUATE(p) evaluate(p, model, beta, out)
    FS_WITH_CONSTANT(model->p, EVALUATE);
}
