/* The partial likelihood from running sums. Going down the rows gives each event's denominator and
 * its mean x. Coming back up gives each row's cumulative hazard H, and the information is the sum
 * of r H x x' less that of the means' squares; so no running sum of r x x' is kept. */
#include "running.h"

#include "base/abreast.h"

/* The product of this many denominators stays in range. */
#define RUN 8
/* Unless p is small, the information takes this many rows for each visit to an entry. */
#define ROWS_AT_ONCE 4

/* The rows of all lanes do not fit in the nearest cache, so every number passed on costs time. */
FS_INLINE size_t passed_in_a_row(size_t p) { return p <= FS_SMALL_P ? 1 + p : 2 + p; }

void FS_NAME(fs_running_lay_out)(fs_running *model, const fs_survival_data *data, fs_ties ties,
                                 fs_arena *arena) {
    const size_t n = data->n, rows = fs_padded(n), p = data->p;
    *model = (fs_running){.p = p, .efron = ties == FS_EFRON};
    FS_NAME(fs_sorted_lay_out)(&model->sorted, data, arena);
    model->x = FS_TAKE(arena, fs_real, rows * p);
    model->scale = FS_TAKE(arena, fs_real, p);
    model->event_sum = FS_TAKE(arena, fs_real, p);
    model->event = FS_TAKE(arena, fs_real, n);
    model->share = FS_TAKE(arena, fs_real, rows + 1);
    model->included = FS_TAKE(arena, fs_real, n);
    model->r = FS_TAKE(arena, fs_real, rows);
    model->passed = FS_TAKE(arena, fs_real, rows * passed_in_a_row(p));
    model->running = FS_TAKE(arena, fs_real, 2 * (1 + p));
    if (!model->running)
        return;
    memset(model->x + n * p, 0, (rows - n) * p * sizeof(fs_real));
    memset(model->share + n, 0, (rows + 1 - n) * sizeof(fs_real));
    memset(model->passed + n * passed_in_a_row(p), 0,
           (rows - n) * passed_in_a_row(p) * sizeof(fs_real));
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
        place = fs_only(sorted.tied[i], place) + own;
        included[i] = if_negative(own, own, place);
        deepest = fs_max(deepest, place);
        events += own;
    }
    model->events = events;
    model->any_tied = fs_any(deepest > 1.0);
    if (!model->any_tied)
        return;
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

/* Fills r for FS_WIDE rows, as a power of two. The series is a Chebyshev fit to (2^f - 1) / f for
 * |f| <= 1/2, which leaves 5e-16 of r. */
FS_INLINE void powers(size_t p, const fs_real *slope, const fs_real *x, fs_real *r) {
    static const double series[] = {0.6931471805599462,     0.24022650695910075,
                                    0.05550410866465167,    0.009618129107618665,
                                    0.0013333558200794592,  0.00015403530424776529,
                                    1.5252672924850737e-05, 1.3215451633221434e-06,
                                    1.0205905413765595e-07, 7.070977866508138e-09};
    fs_real power[FS_WIDE], whole[FS_WIDE], part[FS_WIDE];
    FS_EACH(k) power[k] = slope[0] * x[k * p];
    for (size_t a = 1; a < p; a++)
        FS_EACH(k) power[k] += slope[a] * x[k * p + a];
    FS_EACH(k) whole[k] = fs_now(power[k] + FS_ROUNDER);
    FS_EACH(k) part[k] = power[k] = fs_now(power[k] - (whole[k] - FS_ROUNDER));
    fs_polynomials(part, series, 10);
    FS_EACH(k) r[k] = (fs_real)((fs_bits)(1.0 + power[k] * part[k]) + ((fs_bits)whole[k] << 52));
}

/* r itself, then its product with each covariate. */
FS_INLINE fs_real moment(size_t a, fs_real r, const fs_real *x) {
    if (a == 0)
        return r;
    return r * x[a - 1];
}

/* Leaves in a group's first row what that row adds to the sums of r and of r x. Rows come from the
 * last one up. */
FS_INLINE void pool(size_t p, const fs_running *model, size_t i, fs_real r,
                    fs_real *restrict total) {
    const fs_real share = model->share[i], next = model->share[i + 1];
    for (size_t a = 0; a <= p; a++) {
        const fs_real own = moment(a, r, model->x + i * p);
        total[a] = if_negative(next, total[a] + own, own);
        model->passed[i * passed_in_a_row(p) + a] = total[a] * share;
    }
}

/* Fills r, and pools any ties. Only the eight-lane path has the registers to do both at once. */
FS_INLINE void weigh(size_t p, bool tied, const fs_running *model, const fs_real *beta,
                     fs_real *restrict slope, fs_real *restrict total) {
    const bool at_once = FS_LANES == 8;
    for (size_t a = 0; beta && a < p; a++)
        slope[a] = beta[a] * 1.4426950408889634;
    for (size_t a = 0; a <= p; a++)
        total[a] = fs_splat(0);
    for (size_t end = (model->sorted.n + FS_WIDE - 1) / FS_WIDE * FS_WIDE; end > 0;
         end -= FS_WIDE) {
        fs_real r[FS_WIDE];
        FS_EACH(k) r[k] = fs_splat(1);
        if (beta)
            powers(p, slope, model->x + (end - FS_WIDE) * p, r);
        FS_EACH(k) model->r[end - FS_WIDE + k] = r[k];
        if (tied && at_once)
            FS_EACH(k) pool(p, model, end - 1 - k, r[FS_WIDE - 1 - k], total);
    }
    for (size_t i = model->sorted.n; tied && !at_once && i-- > 0;)
        pool(p, model, i, model->r[i], total);
}

/* Leaves in each row the hazard that it adds, which is 1 over its denominator for an event, and the
 * sum of those hazards over its group so far, each times the share included. An event's mean x is
 * left there too, or if p is small its square is taken from the information. Returns the sum of the
 * denominators' logarithms. */
FS_INLINE fs_real go_down(size_t p, bool tied, const fs_running *model, fs_real *restrict sum,
                          fs_real *restrict step, fs_real *restrict information) {
    const fs_sorted sorted = model->sorted;
    const fs_real *x = model->x, *r = model->r, *events = model->event;
    const fs_real *share = model->share, *included = model->included, one = fs_splat(1);
    const bool efron = model->efron;
    fs_real *passed = model->passed, product = one, within = {0};
    fs_bits exponent = {0};
    for (size_t a = 0; a <= p; a++)
        sum[a] = step[a] = fs_splat(0);
    for (size_t i = 0; i < sorted.n; i++, passed += passed_in_a_row(p)) {
        if (__builtin_expect(sorted.any_opens[i], 0))
            for (size_t a = 0; a <= p; a++)
                sum[a] = fs_only(fs_same_stratum(&sorted, i), sum[a]);
        /* Negative where a row adds what the one before it did. */
        const fs_real repeat = tied && efron ? share[i] : one;
        for (size_t a = 0; a <= p; a++) {
            if (tied)
                step[a] = if_negative(repeat, step[a], passed[a]);
            else
                step[a] = moment(a, r[i], x + i * p);
            sum[a] += step[a];
        }
        const fs_real event = tied ? if_negative(included[i], included[i], one) : events[i];
        const fs_real hazard = passed[0] = event / sum[0];
        if (tied) {
            const fs_real own = included[i] * hazard;
            passed[1] = within = if_negative(share[i], within + own, own);
        }
        fs_real few[FS_SMALL_P], *mean = p <= FS_SMALL_P ? few : passed + 2;
        for (size_t a = 0, k = 0; a < p; a++) {
            mean[a] = sum[1 + a] * hazard;
            for (size_t b = 0; p <= FS_SMALL_P && b <= a; b++)
                information[k++] -= mean[a] * mean[b];
        }
        product *= if_negative(event, one, sum[0]);
        if (i % RUN == RUN - 1) {
            exponent += ((fs_bits)product >> 52) - 1023;
            product = (fs_real)(((fs_bits)product << 12 >> 12) | (fs_bits)one);
        }
    }
    return fs_log_scaled(product, fs_to_real((fs_int)exponent));
}

/* Takes r H x from the score, and adds r H x x' to the information, less the square of any mean
 * that was passed on. */
FS_INLINE void go_up(size_t p, bool tied, const fs_running *model, fs_real *restrict score,
                     fs_real *restrict information) {
    const bool small = p <= FS_SMALL_P;
    const size_t at_once = small ? 1 : ROWS_AT_ONCE, width = passed_in_a_row(p);
    const fs_sorted sorted = model->sorted;
    const fs_real *r = model->r, *share = model->share;
    fs_real cumulative = {0}, own = {0};
    for (size_t from = (sorted.n + at_once - 1) / at_once * at_once; from > 0;) {
        from -= at_once;
        const fs_real *x = model->x + from * p, *passed = model->passed + from * width;
        fs_real weight[ROWS_AT_ONCE] = {{0}};
        for (size_t j = at_once; j-- > 0;) {
            const size_t i = from + j;
            if (at_once > 1 && i >= sorted.n)
                continue;
            if (__builtin_expect(sorted.any_opens[i + 1], 0))
                cumulative = fs_only(fs_same_stratum(&sorted, i + 1), cumulative);
            if (tied)
                own = if_negative(share[i + 1], own, cumulative + passed[j * width + 1]);
            cumulative += passed[j * width];
            weight[j] = r[i] * (tied ? own : cumulative);
        }
        for (size_t a = 0, k = 0; a < p; a++) {
            fs_real weighted[ROWS_AT_ONCE], mean[ROWS_AT_ONCE];
            for (size_t j = 0; j < at_once; j++) {
                score[a] -= weighted[j] = weight[j] * x[j * p + a];
                mean[j] = small ? fs_splat(0) : passed[j * width + 2 + a];
            }
            for (size_t b = 0; b <= a; b++, k++) {
                fs_real entry = information[k];
                for (size_t j = 0; j < at_once; j++) {
                    fs_real square = weighted[j] * x[j * p + b];
                    if (!small)
                        square -= mean[j] * passed[j * width + 2 + b];
                    entry += square;
                }
                information[k] = entry;
            }
        }
    }
}

FS_INLINE void evaluate(size_t p, bool tied, const fs_running *given, const fs_real *beta,
                        fs_real *out) {
    const fs_running model = *given;
    const bool small = p <= FS_SMALL_P;
    fs_real first[1 + FS_SMALL_P], second[1 + FS_SMALL_P], local[FS_MOMENTS(FS_SMALL_P)];
    fs_real *sum = small ? first : model.running, *step = small ? second : model.running + 1 + p;
    fs_real *found = small ? local : out;
    weigh(p, tied, &model, beta, step, sum);
    for (size_t k = 1; k < FS_MOMENTS(p); k++)
        found[k] = fs_splat(0);
    found[0] = -go_down(p, tied, &model, sum, step, found + 1 + p);
    go_up(p, tied, &model, found + 1, found + 1 + p);
    for (size_t a = 0; a < p; a++) {
        if (beta)
            found[0] += beta[a] * model.event_sum[a];
        found[1 + a] += model.event_sum[a];
    }
    for (size_t k = 0; small && k < FS_MOMENTS(p); k++)
        out[k] = found[k];
}

void FS_NAME(fs_running_evaluate)(const fs_running *model, const fs_real *beta, fs_real *out) {
#define EVALUATE(p)                                                                                \
    (model->any_tied ? evaluate(p, true, model, beta, out) : evaluate(p, false, model, beta, out))
    FS_WITH_CONSTANT(model->p, EVALUATE);
}
