/* With F the logistic function, a subject with the predictor z between the cuts c < d has the
 * chance F(d - z) - F(c - z), which is also
 *
 *     F(d - z) (1 - F(c - z)) (1 - exp(c - d)).
 *
 * So its log-likelihood is that of two logistic regressions, and a term in the cuts alone. That
 * form has no difference of near numbers, and needs one exponential and one division. Logarithms
 * are taken once, of the running product of the chances. */
#include "likelihood.h"

/* No subject is near both of two cuts that are further apart than this, as exp(-WIDEST / 2) is
 * below rounding. The middle of such a category is cut out, and so of the first and last. */
#define WIDEST 80.0
/* Beyond this distance outside its category, a subject's log-likelihood is a straight line. */
#define FURTHEST 40.0

/* What a cell's subjects share. `upper` and `lower` are their predictor, less the covariates' part,
 * as seen from the upper cut and from where that would be in a category of the width that is used.
 */
typedef struct {
    fs_real upper, lower, width, ratio;
} interval;

/* The chances of lying above the category and below it, and the variance of each of those events.
 */
typedef struct {
    fs_real above, below, upper, lower;
} chances;

/* A product of chances as mantissa 2^exponent, times exp(rest). */
typedef struct {
    fs_real mantissa, rest;
    fs_int exponent;
} product;

typedef struct {
    chances sum;
    /* [p] of the weights `upper` and `lower` times x, and of the residuals times x; and the lower
     * triangle of the weights times x x'. */
    fs_real *upper_x, *lower_x, *residual_x, *squares;
} cell_sums;

/* The predictor from the upper cut, in a range where nothing overflows. `outside` is what the
 * log-likelihood has lost beyond that range. */
FS_INLINE fs_real placed(interval in, fs_real z, fs_real *outside) {
    const fs_real at = fs_max(z + in.upper, fs_min(z + in.lower, fs_splat(-WIDEST / 2)));
    const fs_real kept = fs_min(fs_max(at, -FURTHEST - in.width), fs_splat(FURTHEST));
    *outside = fs_abs(at - kept);
    return kept;
}

/* A number as top / bottom. */
typedef struct {
    fs_real top, bottom;
} fraction;

/* exp(x) for |x| < 700 by Pade's approximant of degree 5, within (10 + |x|) 1e-16 relatively. Its
 * division is left to the one that the chances need anyway. */
FS_INLINE fraction exponential(fs_real x) {
    const double c = 0.6931471805599453;
    const fs_real twos = x * (1 / c), rounded = twos + FS_ROUNDER;
    const fs_real r = twos - (rounded - FS_ROUNDER), square = r * r;
    const fs_real even =
        (square * (30 / c) + 3360 / (c * c * c)) * square + 30240 / (c * c * c * c * c);
    const fs_real odd = ((square + 420 / (c * c)) * square + 15120 / (c * c * c * c)) * r;
    return (fraction){(fs_real)((fs_bits)(even + odd) + ((fs_bits)rounded << 52)), even - odd};
}

/* From t = exp(placed). `chance` lacks the term in the cuts alone. All is 0 outside `live`. */
FS_INLINE chances chances_of(interval in, fraction t, fs_mask live, fs_real *chance) {
    const fs_real low = in.ratio * t.bottom, a = t.top + t.bottom, b = t.top + low;
    const fs_real q = fs_only(live, 1.0 / (a * b)), over_a = b * q, over_b = a * q;
    const fs_real above = t.top * over_a, not_above = t.bottom * over_a;
    const fs_real below = low * over_b, not_below = t.top * over_b;
    *chance = not_above * not_below;
    return (chances){above, below, above * not_above, below * not_below};
}

/* For `x` of one subject. */
FS_INLINE void add_subject(size_t p, chances c, const fs_real *x, cell_sums *to) {
    to->sum = (chances){to->sum.above + c.above, to->sum.below + c.below, to->sum.upper + c.upper,
                        to->sum.lower + c.lower};
    for (size_t j = 0; j < p; j++) {
        const fs_real upper = c.upper * x[j], lower = c.lower * x[j];
        to->upper_x[j] += upper;
        to->lower_x[j] += lower;
        to->residual_x[j] += (c.below - c.above) * x[j];
        for (size_t l = 0; l <= j; l++)
            to->squares[j * p + l] += (upper + lower) * x[l];
    }
}

FS_INLINE void clear(size_t p, cell_sums *sums) {
    sums->sum = (chances){0};
    for (size_t j = 0; j < p; j++) {
        sums->upper_x[j] = sums->lower_x[j] = sums->residual_x[j] = fs_splat(0);
        for (size_t l = 0; l <= j; l++)
            sums->squares[j * p + l] = fs_splat(0);
    }
}

/* A cell whose subjects all have one predictor. */
static void add_flat_cell(const fs_design *design, size_t cell, interval in, cell_sums *out,
                          product *likelihood) {
    const size_t p = design->covariates;
    const fs_real count = design->count[cell];
    fs_real outside, chance;
    const fraction t = exponential(placed(in, fs_splat(0), &outside));
    const chances c = chances_of(in, t, count > 0.0, &chance);
    likelihood->rest += fs_only(count > 0.0, count * (fs_log_positive(chance) - outside));
    out->sum = (chances){count * c.above, count * c.below, count * c.upper, count * c.lower};
    for (size_t j = 0; j < p; j++)
        for (size_t l = 0; l <= j; l++) {
            fs_real sum = {0}, squares = {0};
            for (size_t row = design->first[cell]; row < design->first[cell + 1]; row++) {
                sum += design->x[row * p + j];
                squares += design->x[row * p + j] * design->x[row * p + l];
            }
            out->upper_x[j] = c.upper * sum;
            out->lower_x[j] = c.lower * sum;
            out->residual_x[j] = (c.below - c.above) * sum;
            out->squares[j * p + l] = (c.upper + c.lower) * squares;
        }
}

/* Rows are taken this many at a time, in two passes whose short loops the processor can overlap. */
#define STRETCH (16 * FS_WIDE)

/* Whether `placed` would only add `shift` to any z up to `reach` in size. */
FS_INLINE bool is_plain(interval in, fs_real reach, fs_real *shift) {
    const fs_mask last = in.upper == -FS_INFINITY;
    *shift = fs_select(last, in.lower, in.upper);
    const fs_real from_cut = *shift + fs_only(last, fs_splat(WIDEST));
    return fs_all(fs_abs(from_cut) + reach < FURTHEST - 1);
}

FS_INLINE fs_real predictor(size_t p, const fs_real *slopes, const fs_real *x) {
    fs_real z = slopes[0] * x[0];
    for (size_t j = 1; j < p; j++)
        z += slopes[j] * x[j];
    return z;
}

/* FS_WIDE rows, of which a lane has `left`. A chance is at least exp(-WIDEST - FURTHEST), so theirs
 * cannot underflow. Scaling by a power of 2 is exact, so a lane's product does not depend on the
 * rows that others fill. */
FS_INLINE void add_four(size_t p, bool full, fs_real left, interval in, const fraction *t,
                        const fs_real *x, cell_sums *sums, product *all) {
    FS_EACH(k) {
        const fs_mask live = (left > (double)k) | fs_code(-full);
        fs_real chance;
        add_subject(p, chances_of(in, t[k], live, &chance), x + k * p, sums);
        all->mantissa *= fs_select(live, chance, fs_splat(1));
    }
    const fs_bits bits = (fs_bits)all->mantissa;
    all->exponent += (fs_int)(bits >> 52) - 1023;
    all->mantissa = (fs_real)((bits & 0x000fffffffffffff) | (fs_bits)fs_splat(1));
}

FS_INLINE void add_rows(size_t p, const fs_design *design, size_t cell, interval in,
                        const fs_real *slopes, cell_sums *sums, product *likelihood) {
    const size_t end = design->first[cell + 1];
    fs_real left = design->count[cell], reach = {0}, shift;
    for (size_t j = 0; j < p; j++)
        reach += fs_abs(slopes[j]) * design->largest[j];
    const bool plain = is_plain(in, reach, &shift);
    fraction t[STRETCH];
    product all = *likelihood;
    clear(p, sums);
    for (size_t start = design->first[cell]; start < end; start += STRETCH) {
        const size_t rows = end - start < STRETCH ? end - start : STRETCH;
        const fs_real *x = design->x + start * p;
        for (size_t i = 0; plain && i < rows; i++)
            t[i] = exponential(predictor(p, slopes, x + i * p) + shift);
        for (size_t i = 0; !plain && i < rows; i++) {
            fs_real outside;
            t[i] = exponential(placed(in, predictor(p, slopes, x + i * p), &outside));
            all.rest -= fs_only(left > (double)i, outside);
        }
        size_t i = 0;
        for (; i < rows && fs_all(left >= (double)FS_WIDE); i += FS_WIDE, left -= (double)FS_WIDE)
            add_four(p, true, left, in, t + i, x + i * p, sums, &all);
        for (; i < rows; i += FS_WIDE, left -= (double)FS_WIDE)
            add_four(p, false, left, in, t + i, x + i * p, sums, &all);
    }
    *likelihood = all;
}

#define FEW 3

/* With a constant p, the sums stay in registers. */
FS_INLINE void add_rows_of_few(size_t p, const fs_design *design, size_t cell, interval in,
                               const fs_real *slopes, cell_sums *out, product *likelihood) {
    fs_real upper_x[FEW], lower_x[FEW], residual_x[FEW], squares[FEW * FEW];
    cell_sums own = {
        .upper_x = upper_x, .lower_x = lower_x, .residual_x = residual_x, .squares = squares};
    add_rows(p, design, cell, in, slopes, &own, likelihood);
    out->sum = own.sum;
    for (size_t j = 0; j < p; j++) {
        out->upper_x[j] = upper_x[j];
        out->lower_x[j] = lower_x[j];
        out->residual_x[j] = residual_x[j];
        for (size_t l = 0; l <= j; l++)
            out->squares[j * p + l] = squares[j * p + l];
    }
}

static void add_cell(const fs_design *design, size_t cell, interval in, const fs_real *slopes,
                     cell_sums *out, product *likelihood) {
    if (design->covariates == 1)
        add_rows_of_few(1, design, cell, in, slopes, out, likelihood);
    else if (design->covariates == 2)
        add_rows_of_few(2, design, cell, in, slopes, out, likelihood);
    else if (design->covariates == FEW)
        add_rows_of_few(FEW, design, cell, in, slopes, out, likelihood);
    else
        add_rows(design->covariates, design, cell, in, slopes, out, likelihood);
}

/* Adds the cell of category k, whose subjects have the indicators shift[shifts], in rising order.
 */
static void spread(const fs_odds_model *m, size_t k, const size_t *shift, size_t shifts,
                   const cell_sums *s, fs_real *score, fs_real *information) {
    const size_t n = m->n, p = m->design.covariates, slopes = n - p;
    for (size_t side = 0; side < 2; side++) {
        if (side ? k + 1 == m->shape.categories : k == 0)
            continue;
        const size_t cut = k + side - 1;
        const fs_real weight = side ? s->sum.upper : s->sum.lower;
        score[cut] += side ? s->sum.above : -s->sum.below;
        information[cut * n + cut] += weight;
        for (size_t a = 0; a < shifts; a++)
            information[shift[a] * n + cut] -= weight;
        for (size_t j = 0; j < p; j++)
            information[(slopes + j) * n + cut] -= (side ? s->upper_x : s->lower_x)[j];
    }
    for (size_t a = 0; a < shifts; a++) {
        score[shift[a]] += s->sum.below - s->sum.above;
        for (size_t b = 0; b <= a; b++)
            information[shift[a] * n + shift[b]] += s->sum.upper + s->sum.lower;
        for (size_t j = 0; j < p; j++)
            information[(slopes + j) * n + shift[a]] += s->upper_x[j] + s->lower_x[j];
    }
    for (size_t j = 0; j < p; j++) {
        score[slopes + j] += s->residual_x[j];
        for (size_t l = 0; l <= j; l++)
            information[(slopes + j) * n + slopes + l] += s->squares[j * p + l];
    }
}

/* The term in the cuts alone, for the subjects of an inner category. Returns its value, which is
 * not finite if the cuts have crossed. */
static fs_real add_width(size_t n, size_t k, interval in, fs_real subjects, fs_real *score,
                         fs_real *information) {
    const fs_real inside = -fs_expm1(-in.width), odds = in.ratio / inside;
    const fs_real slope = subjects * odds, curvature = slope * (1.0 + odds);
    score[k] += slope;
    score[k - 1] -= slope;
    information[k * n + k] += curvature;
    information[(k - 1) * n + k - 1] += curvature;
    information[k * n + k - 1] -= curvature;
    return subjects * fs_log(inside);
}

fs_real FS_NAME(fs_odds_likelihood)(void *model, fs_mask wanted, const fs_real *theta,
                                    fs_real *score, fs_real *information) {
    (void)wanted;
    fs_odds_model *m = model;
    const fs_design *design = &m->design;
    const size_t n = m->n, K = m->shape.categories, arms = m->shape.arms, strata = m->shape.strata;
    const bool flat = m->flat || design->covariates == 0;
    m->flat = false;
    memset(score, 0, n * sizeof *score);
    memset(information, 0, n * n * sizeof *information);
    cell_sums sums = {.upper_x = m->upper_x,
                      .lower_x = m->lower_x,
                      .residual_x = m->residual_x,
                      .squares = m->squares};
    product likelihood = {.mantissa = fs_splat(1)};
    const fs_real infinity = fs_splat(FS_INFINITY);
    fs_real low = -infinity;
    for (size_t k = 0; k < K; k++) {
        const fs_real high = k + 1 < K ? fs_select(m->absent[k], infinity, theta[k]) : infinity;
        interval in = {.width = fs_max(fs_min(high - low, fs_splat(WIDEST)), fs_splat(0))};
        in.ratio = fs_exp_bounded(-in.width);
        fs_real subjects = {0};
        for (size_t group = 0; group < strata * arms; group++) {
            const size_t cell = group * K + k, stratum = group / arms, arm = group % arms;
            if (!fs_any(design->count[cell] > 0.0))
                continue;
            size_t shift[2], shifts = 0;
            if (stratum)
                shift[shifts++] = K - 2 + stratum;
            if (arm)
                shift[shifts++] = K - 2 + strata - 1 + arm;
            fs_real offset = {0};
            for (size_t a = 0; a < shifts; a++)
                offset += theta[shift[a]];
            in.upper = offset - high;
            in.lower = offset - low - in.width;
            if (flat)
                add_flat_cell(design, cell, in, &sums, &likelihood);
            else
                add_cell(design, cell, in, theta + n - design->covariates, &sums, &likelihood);
            spread(m, k, shift, shifts, &sums, score, information);
            subjects += design->count[cell];
        }
        if (k > 0 && k + 1 < K)
            likelihood.rest +=
                add_width(n, k, in, fs_only(~m->absent[k], subjects), score, information);
        low = high;
    }
    return fs_log_scaled(likelihood.mantissa, fs_to_real(likelihood.exponent)) + likelihood.rest;
}
