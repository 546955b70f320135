/* Simulated trials. A subject's number is the site of its draws, and the counter's last word says
 * what a draw is for, so that a change to one part of the design leaves the others' draws alone. */
#include "philox.h"
#include "survival.h"

enum { LIFETIME_AND_DROPOUT, ENTRY, ROW, FIRST_COVARIATE };

#define LONGEST 1e300

typedef struct {
    uint64_t key, replicate;
} stream;

FS_INLINE fs_words words_at(stream from, size_t site, size_t purpose) {
    return fs_philox(from.key, fs_splat_bits(from.replicate), site + fs_lane_index(),
                     fs_splat_bits(purpose));
}

/* In every sixteen subjects, the first eight's sites serve the other eight too. */
static void draw_covariate(const fs_trial *trial, stream from, size_t c, double *x) {
    const size_t n = trial->n;
    const double chance = trial->chance[c];
    for (size_t sixteen = 0; sixteen < n; sixteen += 2 * FS_MAX_LANES)
        for (size_t i = sixteen; i < sixteen + FS_MAX_LANES && i < n; i += FS_LANES) {
            const fs_words words = words_at(from, i, FIRST_COVARIATE + c);
            fs_real a, b;
            if (chance < 0) {
                fs_normal_pair(words, &a, &b);
            } else {
                a = fs_select(fs_uniform(words.first) <= chance, fs_splat(1), fs_splat(0));
                b = fs_select(fs_uniform(words.second) <= chance, fs_splat(1), fs_splat(0));
            }
            fs_store_part(x + i, n - i, a);
            if (i + FS_MAX_LANES < n)
                fs_store_part(x + i + FS_MAX_LANES, n - i - FS_MAX_LANES, b);
        }
}

static void draw_rows(const fs_trial *trial, stream from, double *x) {
    for (size_t i = 0; i < trial->n; i += FS_LANES) {
        const fs_real place =
            (1.0 - fs_uniform(words_at(from, i, ROW).first)) * (double)trial->rows;
        for (size_t lane = 0; lane < fs_lanes_left(trial->n - i); lane++)
            for (size_t c = 0; c < trial->covariates; c++)
                x[c * trial->n + i + lane] =
                    trial->table[(size_t)place[lane] * trial->covariates + c];
    }
}

/* The least whole number that is at least x, and at least 1. */
FS_INLINE fs_real periods_begun(fs_real x) {
    const fs_real nearest = fs_round(x);
    const fs_real up = nearest + fs_select(nearest < x, fs_splat(1), fs_splat(0));
    return fs_max(fs_select(x < 0x1p50, up, x), fs_splat(1));
}

/* The time at which the baseline's cumulative hazard reaches `level`. */
FS_INLINE fs_real continuous_time(const fs_trial *trial, const double *rate, fs_real level) {
    fs_real t = {0};
    for (size_t k = 0; k < trial->pieces; k++) {
        const fs_real length = fs_splat(trial->length[k]);
        t += fs_select(level > 0.0, fs_min(level / rate[k], length), fs_splat(0));
        level -= rate[k] * length;
        if (k % 8 == 7 && !fs_any(level > 0.0))
            break;
    }
    return trial->shape == 1 ? t : fs_exp(fs_log(t) / trial->shape);
}

/* The first period whose survival falls below the uniform draw, or one past the last. */
FS_INLINE fs_real discrete_time(const fs_trial *trial, const double *odds, fs_real r, fs_real u) {
    fs_real t = fs_splat(1);
    for (size_t k = 0; k < trial->pieces && fs_any(u <= 1.0); k++) {
        u *= 1.0 + odds[k] * r;
        t += fs_select(u <= 1.0, fs_splat(1), fs_splat(0));
    }
    return t;
}

/* Puts exp(sign eta) into `out`. A pass of its own keeps each loop's chain of latencies short. */
static void weigh(const fs_trial *trial, const double *x, double sign, double *out) {
    const size_t n = trial->n;
    for (size_t i = 0; i < n; i += FS_LANES) {
        fs_real eta = trial->offset ? fs_load_part(trial->offset + i, n - i, 0) : fs_splat(0);
        for (size_t c = 0; c < trial->covariates; c++)
            eta += trial->effect[c] * fs_load_part(x + c * n + i, n - i, 0);
        eta = fs_min(fs_max(sign * eta, fs_splat(-600)), fs_splat(600));
        fs_store_part(out + i, n - i,
                      trial->offset || trial->covariates ? fs_exp_bounded(eta) : fs_splat(1));
    }
}

/* `time` comes in holding the weights. */
static void draw_arm(const fs_trial *trial, stream from, size_t arm, double *time,
                     uint8_t *status) {
    const size_t end = (size_t)trial->first[arm + 1];
    const double *rate = trial->rate + arm * trial->pieces, dropout = trial->dropout[arm];
    const double mean_stay = dropout > 0 ? 1 / dropout : 0, width = trial->width;
    /* A horizon that is a multiple of the width but for rounding starts no further period. */
    const double per_width = width > 0 ? (1 - 1e-14) / width : 0;
    for (size_t i = (size_t)trial->first[arm]; i < end; i += FS_LANES) {
        const fs_words words = words_at(from, i, LIFETIME_AND_DROPOUT);
        const fs_real weight = fs_load_part(time + i, end - i, 1);
        const fs_real lifetime =
            trial->discrete ? discrete_time(trial, rate, weight, fs_uniform(words.first))
                            : continuous_time(trial, rate, fs_exponential(words.first) * weight);
        fs_real limit = fs_splat(trial->horizon < LONGEST ? trial->horizon : LONGEST);
        if (dropout > 0)
            limit = fs_min(fs_exponential(words.second) * mean_stay, limit);
        if (trial->accrual > 0) {
            const fs_real early = fs_uniform(words_at(from, i, ENTRY).first);
            limit = fs_min(trial->follow_up + trial->accrual * early, limit);
        }
        if (trial->discrete)
            limit = periods_begun(limit);
        fs_real t = fs_min(lifetime, limit);
        if (width > 0)
            t = fs_min(periods_begun(t * per_width) * width, fs_splat(LONGEST));
        fs_store_part(time + i, end - i, t);
        fs_store_bytes(status + i, end - i, (lifetime <= limit) & 1);
    }
}

void FS_NAME(fs_draw_trials)(const fs_trial *design, uint64_t key, uint64_t first, size_t count,
                             double *time, uint8_t *status, double *x) {
    const fs_trial trial = *design;
    for (size_t k = 0; k < count; k++) {
        const stream from = {key, first + k};
        if (trial.rows)
            draw_rows(&trial, from, x);
        for (size_t c = 0; !trial.rows && c < trial.covariates; c++)
            draw_covariate(&trial, from, c, x + c * trial.n);
        weigh(&trial, x, trial.discrete ? 1 : -1, time);
        for (size_t arm = 0; arm < trial.arms; arm++)
            draw_arm(&trial, from, arm, time, status);
        time += trial.n;
        status += trial.n;
        x += trial.covariates * trial.n;
    }
}
