/* The marginal likelihood of Kalbfleisch and Prentice (1973), by the trapezoid rule wherever its
 * series does not serve.
 *
 * With y = e^v r / r(W) for each event, a tied time's term is the logarithm of the integral of
 * exp g(v), where g(v) = v - e^v + sum log(1 - exp(-y)) is concave. A summand has the derivatives
 * psi = y / expm1(y) and psi (1 - y - psi) in log y. Events with equal covariates are taken
 * together, and the nodes eight at a time on every path. */
#include "partial.h"

/* Nodes are added until g is this far below its peak. */
#define NEGLIGIBLE 40.0
/* A product of this many chances, each at least e^LOWEST, cannot underflow. */
#define RUN 16
/* Below e^LOWEST a summand is log y to the last digit, and above HIGHEST it is 0. */
#define LOWEST -36.0
#define EXP_LOWEST 2.3195228302435696e-16
#define HIGHEST 665.0
#define BATCH FS_MAX_LANES

/* 1 - exp(-y) and exp(-y), for a y that has been brought within bounds. */
typedef struct {
    fs_real y, chance, rest;
} summand;

FS_INLINE summand summand_at(fs_real y) {
    y = fs_min(fs_max(y, fs_splat(EXP_LOWEST)), fs_splat(HIGHEST));
    fs_real k, part = fs_exp_reduced(-y, &k), scale = fs_power_of_two(k);
    return (summand){y, (1.0 - scale) - part * scale, scale + part * scale};
}

FS_INLINE fs_real psi_of(summand s) { return s.y * s.rest / s.chance; }
FS_INLINE fs_real bend_of(summand s, fs_real psi) { return psi * ((1.0 - psi) - s.y); }

/* Newton's method within a bracket, on log(1 + sum psi) - v, which is closer to a line than g' and
 * has the same root. Also gives -g'' there. */
static double find_mode(const fs_tied_events *d, double log_m1, double *curvature) {
    double low = 0, high = log_m1, v = high;
    for (int tries = 1;; tries++) {
        const double u = fs_scalar_exp(v);
        fs_partial_sums first = {0}, second = {0};
        for (size_t i = 0; i < d->size; i += FS_LANES) {
            const summand s = summand_at(fs_load(d->ratio + i) * u);
            fs_add_terms(&first, i, fs_load(d->count + i) * psi_of(s));
            fs_add_terms(&second, i, fs_load(d->count + i) * bend_of(s, psi_of(s)));
        }
        const double rise = 1 + fs_total(&first), bend = fs_total(&second);
        *curvature = u - bend;
        if ((rise - u) * (rise - u) < 1e-4 * *curvature || tries == 100)
            return v;
        *(rise > u ? &low : &high) = v;
        v += (fs_scalar_log(rise) - v) / (1 - bend / rise);
        if (!(v >= low && v <= high) || tries % 8 == 0)
            v = 0.5 * (low + high);
    }
}

/* Fills g[FS_PARTS] at a batch of nodes, slope[FS_PARTS (1 + p)] with the sums of psi and of
 * psi (x - mean), and bends[size FS_PARTS] with each event's second derivative. The exponentials
 * have a loop of their own, whose iterations the processor overlaps. */
FS_INLINE void integrand(size_t p, const fs_risk_sets *sets, const fs_tied_events *d,
                         const double *mean, const fs_real *v, fs_real *restrict g,
                         fs_real *restrict slope, fs_real *restrict bends) {
    fs_real u[FS_PARTS];
    for (size_t part = 0; part < FS_PARTS; part++) {
        u[part] = fs_exp(v[part]);
        g[part] = v[part] - u[part];
    }
    for (size_t a = 0; a < FS_PARTS * (1 + p); a++)
        slope[a] = fs_splat(0);
    for (size_t from = 0; from < d->size; from += RUN) {
        const size_t size = d->size - from < RUN ? d->size - from : RUN;
        summand s[RUN][FS_PARTS];
        fs_real chances[FS_PARTS];
        bool singles = false;
        for (size_t i = 0; i < size; i++)
            for (size_t part = 0; part < FS_PARTS; part++)
                s[i][part] = summand_at(d->ratio[from + i] * u[part]);
        for (size_t part = 0; part < FS_PARTS; part++)
            chances[part] = fs_splat(1);
        for (size_t i = from; i < from + size; i++) {
            const double count = d->count[i], *x = sets->x + d->row[i];
            singles |= count == 1;
            for (size_t part = 0; part < FS_PARTS; part++) {
                const summand own = s[i - from][part];
                const fs_real psi = psi_of(own);
                g[part] += count * fs_min(v[part] + (d->log_ratio[i] - LOWEST), fs_splat(0));
                if (count == 1)
                    chances[part] *= own.chance;
                else
                    g[part] += count * fs_log_positive(own.chance);
                bends[i * FS_PARTS + part] = bend_of(own, psi);
                slope[part * (1 + p)] += count * psi;
                for (size_t a = 0; a < p; a++)
                    slope[part * (1 + p) + 1 + a] += count * (x[a * sets->stride] - mean[a]) * psi;
            }
        }
        for (size_t part = 0; singles && part < FS_PARTS; part++)
            g[part] += fs_log_positive(chances[part]);
    }
}

FS_INLINE double weighted_total(const fs_real *weight, const fs_real *values, size_t stride) {
    fs_partial_sums sum;
    for (size_t part = 0; part < FS_PARTS; part++)
        sum.part[part] = weight[part] * values[part * stride];
    return fs_total(&sum);
}

FS_INLINE void integrate(size_t p, fs_partial *model, const fs_tied_events *d,
                         const double *survivors, double m) {
    const fs_risk_sets *sets = &model->sets;
    fs_real *slope = model->marginal.slope, *bends = model->marginal.bends;
    /* The slopes are summed less their values at the mode, which spares Cov(G) a cancellation. */
    double *mean = model->marginal.mean, *at_mode = model->marginal.at_mode;
    double *first = model->marginal.first, *second = model->marginal.second;
    double *total = model->total, mass = 0, peak = 0, curvature;
    for (size_t a = 0; a < p; a++)
        mean[a] = survivors[1 + a] / survivors[0];
    memset(first, 0, (1 + p) * sizeof *first);
    memset(second, 0, FS_TRIANGLE(p) * sizeof *second);

    const double log_m1 = fs_scalar_log(m + 1), mode = find_mode(d, log_m1, &curvature);
    const double by_width = 0.5 / __builtin_sqrt(curvature), by_edge = 0.25 / log_m1;
    const double step = by_width < by_edge ? by_width : by_edge;
    for (int side = 1; side >= -1; side -= 2)
        for (size_t node = side < 0;; node += BATCH) {
            fs_real v[FS_PARTS], g[FS_PARTS], weight[FS_PARTS], weighted[FS_PARTS];
            for (size_t part = 0; part < FS_PARTS; part++) {
                const fs_bits k = fs_lane_index() + (node + part * FS_LANES);
                v[part] = mode + side * step * fs_to_real((fs_int)k);
            }
            integrand(p, sets, d, mean, v, g, slope, bends);
            if (node == 0) {
                peak = g[0][0];
                for (size_t a = 0; a <= p; a++)
                    at_mode[a] = slope[a][0];
            }
            for (size_t part = 0; part < FS_PARTS; part++) {
                weight[part] = fs_exp(g[part] - peak);
                weighted[part] = fs_splat(1);
                for (size_t a = 0; a <= p; a++)
                    slope[part * (1 + p) + a] -= at_mode[a];
            }
            mass += weighted_total(weight, weighted, 1);
            for (size_t i = 0; i < d->size; i++)
                d->bend[i] += weighted_total(weight, bends + i * FS_PARTS, 1);
            for (size_t a = 0, entry = 0; a <= p; a++) {
                first[a] += weighted_total(weight, slope + a, 1 + p);
                for (size_t part = 0; part < FS_PARTS; part++)
                    weighted[part] = weight[part] * slope[part * (1 + p) + a];
                for (size_t b = 1; b <= a; b++)
                    second[entry++] += weighted_total(weighted, slope + b, 1 + p);
            }
            if (!(g[FS_PARTS - 1][FS_LANES - 1] > peak - NEGLIGIBLE) ||
                fs_must_stop(&model->watch, d->size * (100 + 8 * p)))
                break;
        }

    for (size_t i = 0; i < d->size; i++) {
        const double *x = sets->x + d->row[i], bend = d->count[i] * d->bend[i];
        for (size_t a = 0, entry = 0; a < p; a++)
            for (size_t b = 0; b <= a; b++)
                second[entry++] +=
                    bend * (x[a * sets->stride] - mean[a]) * (x[b * sets->stride] - mean[b]);
    }
    total[0] += peak + fs_scalar_log(step * mass);
    for (size_t a = 0; a <= p; a++)
        first[a] /= mass;
    for (size_t a = 0, entry = 0; a < p; a++) {
        total[1 + a] += at_mode[1 + a] + first[1 + a];
        for (size_t b = 0; b <= a; b++, entry++) {
            const double spread = survivors[1 + p + entry] / survivors[0] - mean[a] * mean[b];
            total[1 + p + entry] += (at_mode[0] + first[0]) * spread -
                                    (second[entry] / mass - first[1 + a] * first[1 + b]);
        }
    }
}

void FS_NAME(fs_marginal_term)(fs_partial *model, fs_event_time time, const double *survivors,
                               double shift) {
    const uint32_t *pattern = model->sets.pattern;
    double *const *column = model->by_pattern;
    fs_tied_events d = {0, model->marginal.member, column[0], column[1], column[2], column[3]};
    for (uint32_t i = time.first_event; i < time.end; i++)
        if (model->tally[pattern[i]]++ == 0)
            model->marginal.member[d.size++] = i;
    const double log_survivors = fs_scalar_log(survivors[0]);
    for (size_t i = 0; i < fs_padded(d.size); i++)
        d.count[i] = d.log_ratio[i] = d.bend[i] = 0;
    for (size_t i = 0; i < d.size; i++) {
        d.count[i] = model->tally[pattern[d.row[i]]];
        d.log_ratio[i] = (model->eta[d.row[i]] - shift) - log_survivors;
        model->tally[pattern[d.row[i]]] = 0;
    }
    for (size_t i = 0; i < fs_padded(d.size); i += FS_LANES) {
        const fs_real bounded =
            fs_min(fs_max(fs_load(d.log_ratio + i), fs_splat(-400)), fs_splat(400));
        fs_store(d.ratio + i, fs_exp_bounded(bounded));
    }
    const double m = time.end - time.first_event;
#define INTEGRATE(p) integrate(p, model, &d, survivors, m)
    if (!FS_NAME(fs_marginal_series)(model, &d, survivors, m))
        FS_WITH_CONSTANT(model->sets.p, INTEGRATE);
}
