/* The discrete likelihood by Fourier inversion, at a cost that does not depend on m.
 *
 * Let each row of the risk set be an event with probability y = logistic(eta + tau), independently.
 * Then e_m = P(m events) exp(-m tau) prod(1 + exp(eta + tau)). With tau chosen to make m the
 * expected number, that probability is not small, and a few nodes of the characteristic function
 * give it and its derivatives to full precision. Rows with equal covariates are taken together. */
#include "partial.h"

/* Both the aliased probabilities and the nodes left out are below exp(-NEGLIGIBLE). */
#define NEGLIGIBLE 40.0
#define REGISTERS (FS_MOST_NODES / FS_LANES)

typedef struct {
    fs_real re, im;
} complex;

FS_INLINE complex product(complex a, complex b) {
    return (complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* (1 + a)(1 + b) - 1. A power taken in this form keeps its digits however high it is. */
FS_INLINE complex compound(complex a, complex b) {
    const complex both = product(a, b);
    return (complex){(a.re + b.re) + both.re, (a.im + b.im) + both.im};
}

/* The distinct rows of a risk set. The arrays are padded with counts of zero. */
typedef struct {
    size_t size;
    const uint32_t *row;
    double *count, *eta, *y, *not_y;
} patterns;

/* Fills y and 1 - y, and returns the expected number of events and its variance. */
static double tilt(const patterns *g, double tau, double *variance) {
    fs_partial_sums expected = {0}, spread = {0};
    for (size_t i = 0; i < g->size; i += FS_LANES) {
        const fs_real logit = fs_load(g->eta + i) + tau, odds = fs_exp(-fs_abs(logit));
        const fs_real larger = 1.0 / (1.0 + odds), smaller = odds * larger;
        const fs_real y = fs_select(logit > 0.0, larger, smaller), count = fs_load(g->count + i);
        fs_store(g->y + i, y);
        fs_store(g->not_y + i, fs_select(logit > 0.0, smaller, larger));
        fs_add_terms(&expected, i, count * y);
        fs_add_terms(&spread, i, count * larger * smaller);
    }
    *variance = fs_total(&spread);
    return fs_total(&expected);
}

/* Newton's method within a bracket. The inversion is exact for any tau, so a rough one will do. */
static double find_tilt(const patterns *g, double m, double n, double *variance) {
    double least = g->eta[0], most = least, mean = 0;
    for (size_t i = 0; i < g->size; i++) {
        least = g->eta[i] < least ? g->eta[i] : least;
        most = g->eta[i] > most ? g->eta[i] : most;
        mean += g->count[i] * g->eta[i];
    }
    const double logit = fs_scalar_log(m / (n - m));
    double low = logit - most, high = logit - least, tau = logit - mean / n;
    for (int tries = 1;; tries++) {
        const double excess = tilt(g, tau, variance) - m;
        if (__builtin_fabs(excess) < 0.01 || tries == 200)
            return tau;
        *(excess > 0 ? &high : &low) = tau;
        tau -= excess / *variance;
        if (!(tau > low && tau < high) || tries % 8 == 0)
            tau = 0.5 * (low + high);
    }
}

/* The sum of log(1 + exp(eta + tau)) over the risk set. */
static double log_normaliser(const patterns *g, double tau) {
    fs_partial_sums sum = {0};
    for (size_t i = 0; i < g->size; i += FS_LANES) {
        const fs_real logit = fs_load(g->eta + i) + tau;
        const fs_real smaller = fs_min(fs_load(g->y + i), fs_load(g->not_y + i));
        fs_add_terms(&sum, i,
                     fs_load(g->count + i) * (fs_max(logit, fs_splat(0)) - fs_log1p(-smaller)));
    }
    return fs_total(&sum);
}

/* The nodes z = exp(2 pi i k / period), held as z - 1, and phi = z^-m times the node's weight. */
typedef struct {
    size_t registers;
    double period;
    complex step[REGISTERS], phi[REGISTERS];
} nodes;

static void place_nodes(nodes *at, double m, double variance) {
    const double third = NEGLIGIBLE / 3;
    const double reach = third + __builtin_sqrt(third * third + 2 * NEGLIGIBLE * variance);
    const double period = at->period = (double)(((uint64_t)reach + 1) | 1);
    const double lag = (double)((uint64_t)m % (uint64_t)period);
    for (at->registers = 0; at->registers < REGISTERS; at->registers++) {
        const fs_real k = fs_to_real((fs_int)(fs_lane_index() + at->registers * FS_LANES));
        fs_real sine, cosine;
        fs_sincos_turns(k / (2 * period), &sine, &cosine);
        const complex step = {-2.0 * sine * sine, 2.0 * sine * cosine};
        const fs_mask used = (2.0 * k < period) & (-variance * step.re <= NEGLIGIBLE);
        if (!fs_any(used))
            break;
        const fs_real zero = {0}, turns = k * lag - period * fs_round(k * lag / period);
        const fs_real weight = fs_select(used, fs_select(k > 0.0, zero + 2.0, zero + 1.0), zero);
        fs_sincos_turns(turns / period, &sine, &cosine);
        at->step[at->registers] =
            (complex){fs_select(used, step.re, zero), fs_select(used, step.im, zero)};
        at->phi[at->registers] = (complex){weight * cosine, -weight * sine};
    }
}

/* 1 / f for f = 1 + y (z - 1), a row's characteristic function. The period is odd, so z is never -1
 * and f is never 0. */
FS_INLINE complex reciprocal(complex f) {
    const fs_real inverse = 1.0 / (f.re * f.re + f.im * f.im);
    return (complex){f.re * inverse, -f.im * inverse};
}

/* Multiplies phi by every row's f, and sums slope = y (1 - y) (x - centre) (z - 1) / f over the
 * rows: the derivative of log phi, less its value at z = 1. */
FS_INLINE void multiply_rows(size_t p, const fs_risk_sets *sets, const patterns *g,
                             const double *centre, nodes *at, complex *restrict slope) {
    memset(slope, 0, p * REGISTERS * sizeof *slope);
    for (size_t i = 0; i < g->size; i++) {
        const double y = g->y[i], spread = g->count[i] * y * g->not_y[i];
        const double *x = sets->x + g->row[i];
        const uint32_t count = (uint32_t)g->count[i];
        for (size_t k = 0; k < at->registers; k++) {
            const complex change = {y * at->step[k].re, y * at->step[k].im};
            const complex inverse = reciprocal((complex){1.0 + change.re, change.im});
            complex power = change;
            for (int bit = 30 - __builtin_clz(count); bit >= 0; bit--) {
                power = compound(power, power);
                if (count >> bit & 1)
                    power = compound(power, change);
            }
            at->phi[k] = product(at->phi[k], (complex){1.0 + power.re, power.im});
            for (size_t a = 0; a < p; a++) {
                const double weight = spread * (x[a * sets->stride] - centre[a]);
                slope[k * p + a].re += weight * inverse.re;
                slope[k * p + a].im += weight * inverse.im;
            }
        }
    }
    for (size_t k = 0; k < at->registers; k++)
        for (size_t a = 0; a < p; a++)
            slope[k * p + a] = product(slope[k * p + a], at->step[k]);
}

/* Adds each row's own part of the second derivative: y (1 - y) (x - centre) (x - centre)' times
 * the sum over the nodes of phi z / f^2. */
FS_INLINE void add_curvature(size_t p, const fs_risk_sets *sets, const patterns *g,
                             const double *centre, const nodes *at, double *restrict row,
                             double *restrict second) {
    complex turned[REGISTERS];
    for (size_t k = 0; k < at->registers; k++)
        turned[k] = product(at->phi[k], (complex){1.0 + at->step[k].re, at->step[k].im});
    for (size_t i = 0; i < g->size; i++) {
        const double y = g->y[i];
        fs_partial_sums sum = {0};
        for (size_t eight = 0; eight < at->registers; eight += FS_PARTS)
            for (size_t part = 0; part < FS_PARTS && eight + part < at->registers; part++) {
                const size_t k = eight + part;
                const complex inverse =
                    reciprocal((complex){1.0 + y * at->step[k].re, y * at->step[k].im});
                sum.part[part] += product(turned[k], product(inverse, inverse)).re;
            }
        const double weight = g->count[i] * y * g->not_y[i] * fs_total(&sum);
        for (size_t a = 0, k = 0; a < p; k += ++a) {
            row[a] = sets->x[a * sets->stride + g->row[i]] - centre[a];
            for (size_t b = 0; b <= a; b++)
                second[k + b] += weight * row[a] * row[b];
        }
    }
}

FS_INLINE void take_term(size_t p, fs_partial *model, const patterns *g, double m, double n) {
    const fs_risk_sets *sets = &model->sets;
    complex *slope = (complex *)model->discrete.slope;
    double *centre = model->discrete.centre, *drift = model->discrete.drift;
    double *second = model->discrete.second, *total = model->total, variance;
    const double tau = find_tilt(g, m, n, &variance);
    for (size_t a = 0; a < p; a++) {
        double by_spread = 0, by_chance = 0, expected = 0;
        for (size_t i = 0; i < g->size; i++) {
            const double events = g->count[i] * g->y[i], x = sets->x[a * sets->stride + g->row[i]];
            by_spread += events * g->not_y[i] * x;
            by_chance += events * x;
            expected += events;
        }
        centre[a] = variance > 0x1p-900 ? by_spread / variance : 0;
        total[1 + a] -= by_chance + (m - expected) * centre[a];
    }

    nodes at;
    place_nodes(&at, m, variance);
    multiply_rows(p, sets, g, centre, &at, slope);
    memset(second, 0, FS_TRIANGLE(p) * sizeof *second);
    add_curvature(p, sets, g, centre, &at, drift, second);

    fs_partial_sums sum = {0};
    for (size_t k = 0; k < at.registers; k++)
        fs_add_terms(&sum, k * FS_LANES, at.phi[k].re);
    const double mass = fs_total(&sum);
    total[0] -= fs_scalar_log(mass / at.period) + (log_normaliser(g, tau) - m * tau);
    for (size_t a = 0, entry = 0; a < p; a++) {
        complex weighted[REGISTERS];
        sum = (fs_partial_sums){0};
        for (size_t k = 0; k < at.registers; k++) {
            weighted[k] = product(at.phi[k], slope[k * p + a]);
            fs_add_terms(&sum, k * FS_LANES, weighted[k].re);
        }
        drift[a] = fs_total(&sum) / mass;
        total[1 + a] -= drift[a];
        for (size_t b = 0; b <= a; b++, entry++) {
            sum = (fs_partial_sums){0};
            for (size_t k = 0; k < at.registers; k++)
                fs_add_terms(&sum, k * FS_LANES, product(weighted[k], slope[k * p + b]).re);
            total[1 + p + entry] += (fs_total(&sum) + second[entry]) / mass - drift[a] * drift[b];
        }
    }
}

void FS_NAME(fs_discrete_fourier)(fs_partial *model, size_t from, size_t to) {
    const fs_risk_sets *sets = &model->sets;
    const uint32_t top = sets->time[from].top, first = sets->pattern[top];
    double *const *column = model->by_pattern;
    patterns g = {0, sets->pattern_row + first, column[0], column[1], column[2], column[3]};
    for (size_t j = from, done = top; j < to; j++) {
        const fs_event_time time = sets->time[j];
        const size_t m = time.end - time.first_event, size = sets->patterns_seen[j] - first;
        if (!fs_is_tied(time) || m <= model->depth[j])
            continue;
        if (fs_must_stop(&model->watch, size * (200 + 4 * FS_MOMENTS(sets->p))))
            return;
        for (size_t i = g.size; i < fs_padded(size); i++) {
            g.count[i] = 0;
            g.eta[i] = i < size ? model->eta[g.row[i]] : 0;
        }
        g.size = size;
        for (; done < time.end; done++)
            g.count[sets->pattern[done] - first]++;
#define TAKE_TERM(p) take_term(p, model, &g, (double)m, time.end - top)
        FS_WITH_CONSTANT(sets->p, TAKE_TERM);
    }
}
