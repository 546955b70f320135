/* Simulated trials with survival times. */
#include "trials.h"

#include "subjects.h"
#include "trials_times.h"

static void exponentiate(size_t size, double *x) {
    size_t i = 0;
    for (; i + FS_WIDE * FS_LANES < size + FS_LANES; i += FS_WIDE * FS_LANES) {
        fs_real v[FS_WIDE];
        FS_EACH(k) v[k] = fs_load(x + i + k * FS_LANES);
        fs_exps_bounded(v);
        FS_EACH(k) fs_store(x + i + k * FS_LANES, v[k]);
    }
    for (; i < size; i += FS_LANES)
        fs_store(x + i, fs_exp_bounded(fs_load(x + i)));
}

/* The value of t^shape at which the baseline's cumulative hazard reaches `level`. */
FS_INLINE fs_real piecewise_time(const fs_trial *trial, const double *rate, fs_real level) {
    fs_real t = {0};
    for (size_t k = 0; k < trial->pieces && fs_any(level > 0.0); k++) {
        const fs_real length = fs_splat(trial->length[k]);
        t += fs_select(level > 0.0, fs_min(level / rate[k], length), fs_splat(0));
        level -= rate[k] * length;
    }
    return t;
}

/* The first period whose survival falls below the uniform draw, or one past the last. */
FS_INLINE fs_real discrete_time(const fs_trial *trial, const double *odds, fs_real r, fs_real u) {
    fs_real t = fs_splat(1);
    for (size_t k = 0; k < trial->pieces && fs_any(u <= 1.0); k++) {
        u *= 1.0 + odds[k] * r;
        t += fs_one_if(u <= 1.0);
    }
    return t;
}

/* Draws the covariates, and fills `weight` with exp(eta) in discrete time and exp(-eta) otherwise.
 */
static void weigh(const fs_trial *trial, fs_chunk of, double *x, double *restrict weight) {
    const double sign = trial->discrete ? 1 : -1;
    const bool plain = !trial->offset && !trial->covariates;
    for (size_t i = 0; i < of.size + FS_LANES; i += FS_LANES)
        fs_store(weight + i, fs_splat(plain));
    if (plain)
        return;
    if (trial->rows)
        fs_draw_rows(of, trial->table, trial->rows, trial->covariates, trial->n, x);
    if (trial->offset)
        memcpy(weight, trial->offset + of.site, of.size * sizeof *weight);
    for (size_t c = 0; c < trial->covariates; c++, x += trial->n) {
        if (!trial->rows)
            fs_draw_covariate(of, c, trial->chance[c], x);
        for (size_t i = 0; i < of.size; i++)
            weight[i] += trial->effect[c] * x[i];
    }
    fs_mask far = {0};
    for (size_t i = 0; i < of.size; i += FS_LANES) {
        const fs_real eta = sign * fs_load(weight + i);
        fs_store(weight + i, eta);
        far |= ~(fs_abs(eta) <= 707.0);
    }
    if (!fs_any(far)) {
        exponentiate(of.size, weight);
        return;
    }
    for (size_t i = 0; i < of.size; i += FS_LANES) {
        const fs_real eta = fs_load(weight + i);
        fs_real w = fs_exp_bounded(fs_min(fs_max(eta, fs_splat(-707)), fs_splat(707)));
        /* Further out a period's chance is 0 or 1, and a time is out of range, which must show. */
        if (!trial->discrete && fs_any(fs_abs(eta) > 707.0))
            w = fs_select(eta > 707.0, fs_splat(FS_INFINITY), fs_only(eta >= -707.0, w));
        fs_store(weight + i, w);
    }
}

/* The least and the largest time so far, lane by lane. */
typedef struct {
    fs_real least, most;
} extremes;

/* Ends each subject's time at its event or its limit, and returns it. */
FS_INLINE fs_real end_of(bool rounded, double width, fs_real lifetime, fs_real limit,
                         fs_mask *event) {
    const fs_real t = fs_min(lifetime, limit);
    *event = lifetime == t;
    return rounded ? fs_rounded_up(t, width) : t;
}

FS_INLINE void observe(bool rounded, double width, size_t size, const double *lifetime,
                       const double *limit, double *time, uint8_t *status, extremes *range) {
    extremes seen = *range;
    fs_mask event;
    size_t i = 0;
    for (; i + FS_LANES <= size; i += FS_LANES) {
        const fs_real t = end_of(rounded, width, fs_load(lifetime + i), fs_load(limit + i), &event);
        fs_store(time + i, t);
        fs_store_flags(status + i, event);
        seen = (extremes){fs_min(seen.least, t), fs_max(seen.most, t)};
    }
    if (i < size) {
        const fs_real t = end_of(rounded, width, fs_load_part(lifetime + i, size - i, lifetime[i]),
                                 fs_load_part(limit + i, size - i, limit[i]), &event);
        fs_store_part(time + i, size - i, t);
        fs_store_bytes(status + i, size - i, event & 1);
        seen = (extremes){fs_min(seen.least, t), fs_max(seen.most, t)};
    }
    *range = seen;
}

/* Draws the entries, and lowers each limit to the time from there to the end of the trial. */
static void enter(const fs_trial *trial, fs_chunk of, double *limit, double *entry) {
    fs_buffer u, found;
    fs_will_write(of.size, entry);
    fs_draw_uniforms(of, FS_ENTRY, u.at, found.at);
    for (size_t i = 0; i < of.size; i += FS_LANES) {
        const fs_real draw = fs_load(u.at + i);
        fs_real rest = trial->accrual * draw, at = trial->accrual - rest;
        if (trial->periods) {
            at = fs_splat(0);
            for (size_t k = 0; k < trial->periods; k++) {
                const double *period = trial->accrual_table + 3 * k;
                const fs_real spent = fs_max(((1.0 - draw) - period[0]) * period[1], fs_splat(0));
                at += fs_min(spent, fs_splat(period[2]));
            }
            rest = fs_max(trial->accrual - at, fs_splat(trial->accrual * 0x1p-53));
        }
        fs_store(found.at + i, at);
        fs_store(limit + i, fs_min(trial->follow_up + rest, fs_load(limit + i)));
    }
    memcpy(entry, found.at, of.size * sizeof *entry);
}

/* What one arm's passes write beyond its end, the next arm's overwrite. */
static void draw_chunk(const fs_trial *trial, fs_chunk of, const fs_trials *out, size_t k,
                       extremes *range) {
    const size_t start = k * trial->n + of.site;
    double *time = out->time + start, *x = out->x + k * trial->covariates * trial->n + of.site;
    uint8_t *status = out->status + start;
    fs_buffer weight, life, stay, lifetime, limit;
    fs_will_write(of.size, time);
    fs_store(life.at + of.size, fs_splat(1));
    fs_store(stay.at + of.size, fs_splat(1));
    weigh(trial, of, x, weight.at);
    fs_draw_uniforms(of, FS_RESPONSE, life.at, stay.at);
    if (!trial->discrete)
        fs_to_exponential(of.size, life.at);
    const fs_real horizon = fs_splat(trial->horizon < FS_LONGEST ? trial->horizon : FS_LONGEST);
    bool stays_drawn = false;
    for (size_t arm = 0, from = 0; from < of.size; arm++) {
        if ((size_t)trial->first[arm + 1] <= of.site + from)
            continue;
        const size_t end = (size_t)trial->first[arm + 1] - of.site,
                     to = end < of.size ? end : of.size;
        const double *rate = trial->rate + arm * trial->pieces, dropout = trial->dropout[arm];
        const double mean_life = 1 / rate[0], mean_stay = 1 / dropout;
        if (dropout > 0 && !stays_drawn)
            fs_to_exponential(of.size, stay.at);
        stays_drawn |= dropout > 0;
        const bool discrete = trial->discrete, constant = !discrete && trial->pieces == 1;
        for (size_t i = from; constant && i < to; i += FS_LANES)
            fs_store(lifetime.at + i, fs_load(life.at + i) * fs_load(weight.at + i) * mean_life);
        for (size_t i = from; !constant && i < to; i += FS_LANES) {
            const fs_real draw = fs_load(life.at + i), w = fs_load(weight.at + i);
            fs_store(lifetime.at + i, discrete ? discrete_time(trial, rate, w, draw)
                                               : piecewise_time(trial, rate, draw * w));
        }
        for (size_t i = from; i < to; i += FS_LANES)
            fs_store(limit.at + i,
                     dropout > 0 ? fs_min(fs_load(stay.at + i) * mean_stay, horizon) : horizon);
        from = to;
    }
    for (size_t i = 0; trial->shape != 1 && i < of.size; i += FS_LANES)
        fs_store(lifetime.at + i,
                 fs_exp(fs_log(fs_load_part(lifetime.at + i, of.size - i, 1)) / trial->shape));
    if (trial->law)
        FS_NAME(fs_power_normal_times)(trial->law, of.size, lifetime.at);
    if (trial->accrual > 0)
        enter(trial, of, limit.at, out->entry + start);
    for (size_t i = 0; trial->discrete && i < of.size; i += FS_LANES)
        fs_store(limit.at + i, fs_periods_begun(fs_load_part(limit.at + i, of.size - i, 1)));
    if (trial->width > 0 && out->unrounded) {
        extremes unused = *range;
        observe(false, 0, of.size, lifetime.at, limit.at, out->unrounded + start, status, &unused);
    }
    if (trial->width > 0)
        observe(true, trial->width, of.size, lifetime.at, limit.at, time, status, range);
    else
        observe(false, 0, of.size, lifetime.at, limit.at, time, status, range);
}

void FS_NAME(fs_draw_trials)(const fs_trial *design, uint64_t key, uint64_t first, size_t count,
                             const fs_trials *out, double *range) {
    const fs_trial trial = *design;
    extremes seen = {fs_splat(FS_INFINITY), fs_splat(0)};
    const size_t n = trial.n;
    for (size_t k = 0; k < count; k++)
        for (size_t site = 0; site < n; site += FS_CHUNK) {
            const fs_chunk of = {key, first + k, site, n - site < FS_CHUNK ? n - site : FS_CHUNK};
            draw_chunk(&trial, of, out, k, &seen);
        }
    range[0] = FS_INFINITY;
    range[1] = 0;
    for (size_t lane = 0; lane < FS_LANES; lane++) {
        range[0] = seen.least[lane] < range[0] ? seen.least[lane] : range[0];
        range[1] = seen.most[lane] > range[1] ? seen.most[lane] : range[1];
    }
}
