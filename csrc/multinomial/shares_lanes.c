/* The maximum of the likelihood where groups have their own shares. */
#include "convergence.h"
#include "fit/linalg.h"
#include "shares_fitter.h"

/* Steps are taken on trust at first. Later ones must raise the likelihood, which costs logarithms.
 */
#define PLAIN_STEPS 12
#define BUDGET 200
/* The longest step in the logarithm of theta + scale. */
#define LONGEST 1.2

/* What only the search needs. All but the first are [dispersions]. */
typedef struct {
    /* The last point that was accepted. */
    fs_real *p, *theta;
    /* About the theta that doubles a unit's variance; and the score that counts as none at 0. */
    fs_real *scale, *least_score, *step;
    /* Sums over the patterns of one theta, for its start. */
    fs_real *excess, *slope, *pairs, *members;
    fs_mask *mixed;
} search;

static fs_shares_fitter lay_out(const fs_shares *model, unsigned wants, search *s, fs_arena *work) {
    const size_t K = model->groups.categories, Q = model->dispersions;
    fs_shares_fitter f = {.model = *model};
    const fs_kept kept = Q ? FS_KEEP_TAILS : wants & FS_WANTS_FIT ? FS_KEEP_UNITS : FS_KEEP_TOTALS;
    f.patterns = FS_NAME(fs_patterns_lay_out)(&model->groups, kept, work);
    fs_real **cells[] = {&f.p, &f.score, &f.curvature, &f.inverse, &s->p};
    for (size_t i = 0; i < sizeof cells / sizeof *cells; i++)
        *cells[i] = FS_TAKE(work, fs_real, model->sets * K);
    f.border = FS_TAKE(work, fs_real, model->groups.patterns * K);
    fs_real **each[] = {&f.theta,  &f.theta_score,  &f.theta_curvature, &s->theta,
                        &s->scale, &s->least_score, &s->step,           &s->excess,
                        &s->slope, &s->pairs,       &s->members};
    for (size_t i = 0; i < sizeof each / sizeof *each; i++)
        *each[i] = FS_TAKE(work, fs_real, Q);
    f.information = FS_TAKE(work, fs_real, Q * Q);
    f.flat = FS_TAKE(work, fs_mask, Q);
    s->mixed = FS_TAKE(work, fs_mask, Q);
    return f;
}

/* The multinomial fit, with its derivatives. Returns the statuses, and counts the categories. */
static fs_int fit_multinomial(const fs_shares_fitter *f, fs_real *seen) {
    const size_t K = f->model.groups.categories, G = f->model.groups.patterns, S = f->model.sets;
    fs_mask unseen = {0}, separated = {0};
    memset(f->score, 0, S * K * sizeof *f->score);
    for (size_t g = 0; g < G; g++)
        for (size_t k = 0; k < K; k++)
            f->score[fs_set_of(&f->model, g) * K + k] += f->patterns[g].totals[k];
    for (size_t set = 0; set < S; set++) {
        fs_real total = {0};
        for (size_t k = 0; k < K; k++)
            total += f->curvature[set * K + k] = f->score[set * K + k];
        unseen |= total == 0.0;
        for (size_t k = 0; k < K; k++)
            f->p[set * K + k] = f->score[set * K + k] / fs_max(total, fs_splat(1));
    }
    for (size_t k = 0; k < K; k++) {
        fs_mask some = {0}, all = ~some;
        for (size_t set = 0; set < S; set++) {
            some |= f->score[set * K + k] > 0.0;
            all &= f->score[set * K + k] > 0.0;
        }
        separated |= some & ~all;
        *seen += fs_one_if(some);
    }
    fs_int status = fs_select_int(separated, fs_code(FS_SEPARATION), fs_code(FS_OK));
    status = fs_select_int(unseen, fs_code(FS_COLLINEAR), status);
    return fs_select_int(*seen < 2.0, fs_code(FS_EMPTY_CATEGORY), status);
}

static fs_real multinomial_likelihood(const fs_shares_fitter *f) {
    const size_t K = f->model.groups.categories;
    fs_real value = {0};
    for (size_t g = 0; g < f->model.groups.patterns; g++) {
        const fs_real *p = f->p + fs_set_of(&f->model, g) * K;
        for (size_t k = 0; k < K; k++)
            value += fs_weighted_log(f->patterns[g].totals[k], fs_log_positive(p[k]));
    }
    return value;
}

/* Fills the scores, curvatures and borders. Returns the log-likelihood if `logs` is set. */
static fs_real evaluate(const fs_shares_fitter *fitter, bool logs) {
    const fs_shares_fitter f = *fitter;
    const size_t K = f.model.groups.categories;
    const fs_real zero = {0};
    fs_real value = zero;
    for (size_t g = 0; g < f.model.groups.patterns; g++) {
        const size_t set = fs_set_of(&f.model, g), q = fs_dispersion_index(&f.model, g);
        const fs_real theta = f.theta[q];
        fs_rising s;
        FS_NAME(fs_rising_sums)(f.patterns + g, K, K, fs_splat(1), theta, logs, &s);
        fs_real score = -s.jw, curvature = -s.jjww, own = -s.log;
        for (size_t k = 0, cell = set * K; k < K; k++, cell++) {
            const fs_real p = fs_floored(f.p[cell]);
            FS_NAME(fs_rising_sums)(f.patterns + g, K, k, p, theta, logs, &s);
            f.score[cell] = s.at_zero + p * s.w + (set == g ? zero : f.score[cell]);
            f.curvature[cell] = s.at_zero + p * p * s.ww + (set == g ? zero : f.curvature[cell]);
            f.border[g * K + k] = p * s.jww;
            score += s.jw, curvature += s.jjww;
            if (logs)
                own += s.log + s.at_zero * fs_log_positive(p);
        }
        f.theta_score[q] = score + (q == g ? zero : f.theta_score[q]);
        f.theta_curvature[q] = curvature + (q == g ? zero : f.theta_curvature[q]);
        value += own;
    }
    return value;
}

/* Takes out of v[K] its part along p, which the multiplier absorbs. */
FS_INLINE void project(size_t K, const fs_real *p, const fs_real *inverse, fs_real over_total,
                       fs_real *v) {
    fs_real along = {0};
    for (size_t k = 0; k < K; k++)
        along += inverse[k] * p[k] * v[k];
    along *= over_total;
    for (size_t k = 0; k < K; k++)
        v[k] -= along * p[k];
}

/* Profiles out the shares, which leaves the score and information of the thetas. Returns the
 * shares' own part of the decrement.
 *
 * For a step, each curvature is scaled so that Newton's method acts on the reciprocal of the score
 * in p, which is nearly linear: a rare category then needs no run of doublings. The scale is 1 at
 * the maximum. */
static fs_real profile(const fs_shares_fitter *fitter, bool for_step) {
    const fs_shares_fitter f = *fitter;
    const size_t K = f.model.groups.categories, Q = f.model.dispersions;
    const size_t each = f.model.sets > 1 ? 1 : f.model.groups.patterns;
    fs_real decrement = {0};
    for (size_t i = 0; i < Q; i++)
        for (size_t j = 0; j <= i; j++)
            f.information[i * Q + j] = i == j ? f.theta_curvature[i] : fs_splat(0);
    for (size_t set = 0; set < f.model.sets; set++) {
        const fs_real *p = f.p + set * K, *curvature = f.curvature + set * K;
        fs_real *score = f.score + set * K, *inverse = f.inverse + set * K;
        fs_real multiplier = {0}, total = {0};
        for (size_t k = 0; k < K; k++)
            multiplier += score[k];
        for (size_t k = 0; k < K; k++) {
            inverse[k] =
                for_step ? score[k] / (multiplier * p[k] * curvature[k]) : 1.0 / curvature[k];
            inverse[k] = fs_only(p[k] > 0.0, inverse[k]);
            total += inverse[k] * p[k] * p[k];
        }
        const fs_real over_total = 1.0 / total;
        project(K, p, inverse, over_total, score);
        for (size_t k = 0; k < K; k++)
            decrement += inverse[k] * score[k] * score[k];
        for (size_t g = set; Q && g < set + each; g++) {
            const size_t q = fs_dispersion_index(&f.model, g);
            fs_real *border = f.border + g * K, carried = {0};
            project(K, p, inverse, over_total, border);
            for (size_t k = 0; k < K; k++)
                carried += inverse[k] * border[k] * score[k];
            f.theta_score[q] -= carried;
            for (size_t h = set; h <= g; h++) {
                fs_real shared = {0};
                for (size_t k = 0; k < K; k++)
                    shared += inverse[k] * border[k] * f.border[h * K + k];
                f.information[q * Q + fs_dispersion_index(&f.model, h)] -= shared;
            }
        }
    }
    return decrement;
}

/* Newton's step in ln(theta + scale), in which the likelihood is nearly quadratic both near 0 and
 * far from it. A theta at 0 stays there unless its score is positive. Leaves the changes of theta
 * in s->step, and returns their part of the decrement. */
static fs_real step_thetas(const fs_shares_fitter *f, const search *s) {
    const size_t Q = f->model.dispersions;
    fs_real *matrix = f->information, *score = f->theta_score, *own = f->theta_curvature;
    for (size_t q = 0; q < Q; q++) {
        const fs_mask free = (f->theta[q] > 0.0) | (score[q] > s->least_score[q]);
        const fs_real size = f->theta[q] + s->scale[q], bent = matrix[q * Q + q] - score[q] / size;
        s->step[q] = score[q] = fs_only(free, score[q]);
        matrix[q * Q + q] = fs_select(free, bent, fs_splat(1));
        own[q] = fs_floored(fs_max(fs_abs(matrix[q * Q + q]), fs_abs(score[q]) / (LONGEST * size)));
        for (size_t j = 0; j < Q; j++)
            if (j != q)
                fs_keep(1, ~free, &(fs_real){0}, matrix + (j < q ? q * Q + j : j * Q + q));
    }
    const fs_mask convex = fs_factor(Q, matrix);
    fs_solve(Q, matrix, s->step);
    fs_real decrement = {0}, excess = fs_splat(1);
    for (size_t q = 0; q < Q; q++) {
        if (fs_any(convex))
            s->step[q] = fs_select(convex, score[q] / own[q], s->step[q]);
        decrement += s->step[q] * score[q];
        s->step[q] /= f->theta[q] + s->scale[q];
        excess = fs_max(excess, fs_abs(s->step[q]) * (1 / LONGEST));
    }
    for (size_t q = 0; q < Q; q++) {
        /* 2 t / (2 - t) stands in for exp(t) - 1. */
        const fs_real rise = 2.0 * s->step[q] / (2.0 * excess - s->step[q]);
        s->step[q] = fs_max(rise * (f->theta[q] + s->scale[q]), -f->theta[q]);
    }
    return decrement;
}

/* No share falls below a tenth of itself. A `cautious` step is shortened as a whole for that. */
static void move(const fs_shares_fitter *fitter, const search *s, fs_mask lanes, bool cautious) {
    const fs_shares_fitter f = *fitter;
    const size_t K = f.model.groups.categories, cells = f.model.sets * K;
    fs_real fall = fs_splat(0.9), share = fs_splat(1);
    for (size_t g = 0; g < f.model.groups.patterns; g++) {
        fs_real *score = f.score + fs_set_of(&f.model, g) * K;
        const fs_real step = s->step[fs_dispersion_index(&f.model, g)];
        for (size_t k = 0; k < K; k++)
            score[k] -= f.border[g * K + k] * step;
    }
    if (cautious) {
        for (size_t cell = 0; cell < cells; cell++)
            fall = fs_max(fall, -f.inverse[cell] * f.score[cell]);
        share = 0.9 / fall;
    }
    for (size_t first = 0; first < cells; first += K) {
        fs_real *p = f.p + first, *moved = f.score + first, total = {0};
        for (size_t k = 0; k < K; k++)
            total += moved[k] =
                p[k] * fs_max(1.0 + share * f.inverse[first + k] * moved[k], fs_splat(0.1));
        total = 1.0 / total;
        for (size_t k = 0; k < K; k++)
            p[k] = fs_select(lanes, moved[k] * total, p[k]);
    }
    for (size_t q = 0; q < f.model.dispersions; q++)
        f.theta[q] += fs_only(lanes, share * s->step[q]);
}

/* Saves the point in the `better` lanes, and goes half the way back to the saved one in `worse`. */
static void save_or_retreat(size_t n, fs_mask better, fs_mask worse, fs_real *now, fs_real *saved) {
    fs_keep(n, better, now, saved);
    for (size_t i = 0; i < n; i++)
        now[i] = fs_select(worse, 0.5 * (now[i] + saved[i]), now[i]);
}

/* Returns the lanes that did not converge. */
static fs_mask climb(const fs_shares_fitter *f, const search *s, fs_mask active) {
    const size_t cells = f->model.sets * f->model.groups.categories, Q = f->model.dispersions;
    fs_real best = fs_splat(-FS_INFINITY), count = {0}, previous = count;
    for (size_t q = 0; q < Q; q++)
        count += s->members[q];
    /* Terms as large as the counts cancel in the likelihood and in the score of theta. */
    const fs_real noise = 1e-14 * count, tolerance = FS_LEAST_DECREMENT + 1e-2 * noise * noise;
    for (int used = 0; used < BUDGET && fs_any(active); used++) {
        const bool cautious = used >= PLAIN_STEPS;
        const fs_real value = evaluate(f, cautious);
        fs_mask moving = active;
        if (cautious) {
            moving &= value >= best - 10.0 * noise;
            best = fs_select(moving, value, best);
            save_or_retreat(cells, moving, active & ~moving, f->p, s->p);
            save_or_retreat(Q, moving, active & ~moving, f->theta, s->theta);
        }
        const fs_real of_shares = profile(f, true), decrement = of_shares + step_thetas(f, s);
        move(f, s, moving, cautious);
        active &= ~(moving & ((decrement < tolerance) | fs_foresees_end(decrement, previous)));
        previous = fs_only(moving, decrement);
    }
    return active;
}

/* Whether some unit has members in two categories. If none has, the likelihood rises up to phi = 1.
 */
static fs_mask has_mixed_unit(const fs_pattern *pattern, size_t K) {
    fs_mask mixed = {0};
    for (size_t i = 0; i < pattern->units && !fs_all(mixed); i++) {
        const fs_real *y = pattern->y + i * (K + 1);
        for (size_t k = 0; k < K; k++)
            mixed |= (y[k] > 0.0) & (y[k] < y[K]);
    }
    return mixed;
}

/* Starts each theta from the multinomial fit, at their score at 0 over the expected slope of that.
 * Returns the lanes that have a search to make. */
static fs_mask start(const fs_shares_fitter *f, const search *s, fs_int *status, fs_int *edge) {
    const size_t K = f->model.groups.categories, Q = f->model.dispersions;
    const fs_real zero = {0}, one = fs_splat(1);
    for (size_t q = 0; q < Q; q++) {
        s->excess[q] = s->slope[q] = s->pairs[q] = s->members[q] = zero;
        s->mixed[q] = (fs_mask){0};
    }
    for (size_t g = 0; g < f->model.groups.patterns; g++) {
        const size_t q = fs_dispersion_index(&f->model, g);
        const fs_real *p = f->p + fs_set_of(&f->model, g) * K;
        const fs_real pairs = fs_pairs(f->patterns + g, K, K);
        fs_real excess = -pairs, others = -one;
        for (size_t k = 0; k < K; k++) {
            excess += fs_pairs(f->patterns + g, K, k) / fs_floored(p[k]);
            others += fs_one_if(p[k] > 0.0);
        }
        s->excess[q] += excess, s->slope[q] += fs_max(others, one) * pairs, s->pairs[q] += pairs;
        s->members[q] += f->patterns[g].totals[K];
        if (!fs_all(s->mixed[q]))
            s->mixed[q] |= has_mixed_unit(f->patterns + g, K);
    }
    fs_real excess = zero, slope = zero;
    for (size_t q = 0; q < Q; q++)
        excess += s->excess[q], slope += s->slope[q];
    fs_mask unidentified = {0}, at_one = {0}, inside = {0};
    for (size_t q = 0; q < Q; q++) {
        const fs_real root = fs_sqrt(s->slope[q]);
        const fs_mask rises = s->excess[q] > 1e-9 * root;
        unidentified |= s->pairs[q] == 0.0;
        at_one |= rises & ~s->mixed[q];
        f->flat[q] = ~rises & ~s->mixed[q];
        fs_real phi = fs_only(rises, excess / slope);
        /* The likelihood of a small group can fall at 0, and still have its maximum further on. */
        if (Q > 1)
            phi = fs_only(s->mixed[q], fs_max(excess / slope, 1.0 / fs_sqrt(slope)));
        phi = fs_min(phi, fs_splat(0.7));
        f->theta[q] = phi / (1.0 - phi);
        inside |= phi > 0.0;
        s->least_score[q] = fs_select(f->flat[q], fs_splat(FS_INFINITY), 0.5e-9 * root);
        s->scale[q] = s->members[q] / (s->pairs[q] + s->members[q]);
    }
    const fs_mask sound = (*status == FS_OK) | (*status == FS_SEPARATION);
    at_one &= sound & ~unidentified;
    *status = fs_select_int(sound & unidentified, fs_code(FS_UNIDENTIFIED), *status);
    *status = fs_select_int(at_one, fs_code(FS_BOUNDARY), *status);
    *edge = fs_select_int(at_one, fs_code(FS_AT_ONE), *edge);
    return sound & ~unidentified & ~at_one & inside;
}

/* Goes on from the multinomial fit, and returns the log-likelihood if `logs` is set. */
static fs_real fit_dirichlet(const fs_shares_fitter *f, const search *s, bool logs,
                             bool derivatives, fs_int *status, fs_int *edge) {
    const size_t K = f->model.groups.categories, Q = f->model.dispersions;
    const fs_mask lanes = start(f, s, status, edge);
    *status = fs_select_int(climb(f, s, lanes), fs_code(FS_NOT_CONVERGED), *status);
    fs_mask some_zero = {0}, all_zero = ~some_zero;
    for (size_t q = 0; q < Q; q++) {
        some_zero |= f->theta[q] == 0.0;
        all_zero &= f->theta[q] == 0.0;
    }
    const fs_mask sound = (*status == FS_OK) | (*status == FS_SEPARATION);
    *edge = fs_select_int(sound & some_zero, fs_code(FS_AT_ZERO), *edge);
    if (!logs && !derivatives)
        return fs_splat(0);
    const fs_real value = evaluate(f, logs);
    if (!logs || !fs_any(all_zero))
        return value;
    /* The very bits of the multinomial's, so that the test of overdispersion is 0 there. */
    for (size_t g = 0; f->model.sets == f->model.groups.patterns && g < f->model.sets; g++)
        for (size_t k = 0; k < K; k++) {
            const fs_real *totals = f->patterns[g].totals;
            f->p[g * K + k] = fs_select(all_zero & sound, totals[k] / totals[K], f->p[g * K + k]);
        }
    return fs_select(all_zero, multinomial_likelihood(f), value);
}

bool FS_NAME(fs_shares_fit)(const fs_shares *model, const fs_count_block *data,
                            const fs_shares_fits *out, fs_arena *work) {
    search s;
    const fs_shares_fitter f = lay_out(model, out->wants, &s, work);
    const fs_shares_scratch scratch = FS_NAME(fs_shares_scratch_lay_out)(model, out->wants, work);
    if (!fs_arena_fits(work))
        return false;
    const size_t K = model->groups.categories, Q = model->dispersions;
    const bool logs = out->wants & FS_WANTS_LIKELIHOOD;
    const bool derivatives = out->wants & (FS_WANTS_TERMS | FS_WANTS_WALD);
    memset(s.p, 0, model->sets * K * sizeof *s.p);
    memset(s.theta, 0, Q * sizeof *s.theta);
    memset(f.border, 0, model->groups.patterns * K * sizeof *f.border);
    for (size_t at = 0; at < data->replicates; at += FS_LANES) {
        fs_real summary[FS_SHARES_SUMMARY_ROWS] = {{0}};
        FS_NAME(fs_load_patterns)(&model->groups, data, at, f.patterns);
        fs_int status = fit_multinomial(&f, summary + FS_CATEGORIES_SEEN), edge = {0};
        if (Q)
            summary[FS_LOG_LIKELIHOOD] = fit_dirichlet(&f, &s, logs, derivatives, &status, &edge);
        else if (logs)
            summary[FS_LOG_LIKELIHOOD] = multinomial_likelihood(&f);
        if (derivatives) {
            profile(&f, false);
            for (size_t q = 0; q < Q; q++) {
                const fs_mask level = (f.theta[q] > 0.0) & ~(f.information[q * Q + q] > 0.0);
                status = fs_select_int(level & (status == FS_OK), fs_code(FS_SINGULAR), status);
            }
        }
        if (out->wants & FS_WANTS_TERMS)
            FS_NAME(fs_write_shares_terms)(&f, &scratch, status, out, at);
        if (out->wants & FS_WANTS_WALD)
            summary[FS_WALD_STATISTIC] = FS_NAME(fs_shares_wald)(&f, &scratch);
        if (out->wants & FS_WANTS_SCORE)
            summary[FS_SCORE_STATISTIC] = FS_NAME(fs_shares_score)(&f);
        for (size_t g = 0; out->wants & FS_WANTS_FIT && g < model->sets; g++) {
            const fs_real theta = Q ? f.theta[fs_dispersion_index(model, g)] : fs_splat(0);
            FS_NAME(fs_measure_pattern)(f.patterns + g, K, f.p + g * K, theta / (1.0 + theta),
                                        out->wants & FS_WANTS_DEVIANCE, scratch.upper[0], summary);
        }
        for (size_t cell = 0; out->shares && cell < model->sets * K; cell++)
            fs_store(out->shares + cell * out->stride + at, f.p[cell]);
        for (size_t row = 0; row < FS_SHARES_SUMMARY_ROWS; row++)
            fs_store(out->summary + row * out->stride + at, summary[row]);
        fs_store_bytes(out->status + at, FS_LANES, status);
        fs_store_bytes(out->edge + at, FS_LANES, edge);
    }
    return true;
}
