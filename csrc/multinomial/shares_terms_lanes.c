/* From fitted shares to coefficients, their errors, and tests of equal shares.
 *
 * Given theta, a group's shares have the covariance diag(v) - v v' / sum(v), where v is p^2 over
 * the curvature. The error of theta moves them along p times the border over the curvature. */
#include "fit/link.h"
#include "shares_fitter.h"

/* The unknowns that Wald's test eliminates: see fs_shares_wald. */
static size_t unknowns(const fs_shares *model) { return 2 * model->sets + model->dispersions; }

fs_shares_scratch FS_NAME(fs_shares_scratch_lay_out)(const fs_shares *model, unsigned wants,
                                                     fs_arena *work) {
    const size_t K = model->groups.categories, cells = wants & FS_WANTS_TERMS ? model->sets * K : 0;
    const size_t n = wants & FS_WANTS_WALD ? unknowns(model) + 1 : 0;
    fs_shares_scratch s;
    s.predictor = FS_TAKE(work, fs_real, cells);
    s.variance = FS_TAKE(work, fs_real, cells);
    s.lean = FS_TAKE(work, fs_real, cells);
    s.status = FS_TAKE(work, fs_int, cells);
    s.present = FS_TAKE(work, fs_mask, K);
    s.no_upper = FS_TAKE(work, fs_mask, K);
    s.no_lower = FS_TAKE(work, fs_mask, K);
    for (int i = 0; i < 3; i++)
        s.upper[i] = FS_TAKE(work, fs_real, K);
    s.gram = FS_TAKE(work, fs_real, n * n);
    s.row = FS_TAKE(work, fs_real, n);
    return s;
}

/* Some categories' share, with the sums of their v and of their moves with theta. */
typedef struct {
    fs_real p, v, lean;
} side;

FS_INLINE side side_of(const fs_shares_fitter *f, size_t cell) {
    const fs_real p = f->p[cell], scaled = p * f->inverse[cell];
    return (side){p, scaled * p, scaled * f->border[cell]};
}

FS_INLINE side joined(side a, side b) { return (side){a.p + b.p, a.v + b.v, a.lean + b.lean}; }

/* Every predictor is a function of the ratio of an upper side to a lower one. */
static void fill_predictors(const fs_shares_fitter *f, const fs_shares_scratch *s, size_t g) {
    const fs_link link = f->model.link;
    const size_t K = f->model.groups.categories, first = g * K;
    const bool pairwise = link == FS_BASELINE_LOGIT || link == FS_ADJACENT_LOGIT;
    side tail = {0}, lower = side_of(f, first);
    for (size_t k = K; k-- > 0;) {
        const side own = side_of(f, first + k);
        tail = joined(tail, own);
        const side upper = pairwise ? own : tail;
        s->upper[0][k] = upper.p, s->upper[1][k] = upper.v, s->upper[2][k] = upper.lean;
    }
    const fs_real over_total = 1.0 / tail.v;
    for (size_t a = 0; a + 1 < K; a++) {
        const side upper = {s->upper[0][a + 1], s->upper[1][a + 1], s->upper[2][a + 1]};
        if (a > 0 && (link == FS_ADJACENT_LOGIT || link == FS_CONTINUATION_LOGIT))
            lower = side_of(f, first + a);
        else if (a > 0 && link != FS_BASELINE_LOGIT)
            lower = joined(lower, side_of(f, first + a));
        s->no_upper[a] &= upper.p == 0.0, s->no_lower[a] &= lower.p == 0.0;
        /* The cumulative curves on both sides of a category that this group alone lacks touch. */
        fs_mask touches = {0};
        for (size_t k = a; fs_link_can_cross(link, K) && k < a + 2; k++)
            touches |= s->present[k] & (f->p[first + k] == 0.0);
        s->status[first + a] = fs_select_int((upper.p == 0.0) | (lower.p == 0.0),
                                             fs_code(FS_SEPARATION), touches & FS_CROSSING);
        fs_real up = 1.0 / upper.p, down = 1.0 / lower.p;
        if (link == FS_LOG_LOG) {
            const fs_real hazard = fs_log1p(lower.p * up);
            const fs_real steepness = lower.p / ((upper.p + lower.p) * hazard);
            s->predictor[first + a] = -fs_log_positive(hazard);
            up *= steepness, down *= steepness;
        } else
            s->predictor[first + a] = fs_log_positive(upper.p / lower.p);
        const fs_real along = upper.v * up - lower.v * down;
        s->variance[first + a] =
            upper.v * up * up + lower.v * down * down - along * along * over_total;
        s->lean[first + a] = upper.lean * up - lower.lean * down;
    }
}

/* A theta at 0 is held there. */
FS_INLINE fs_real theta_variance(const fs_shares_fitter *f, size_t q) {
    return fs_only(f->theta[q] > 0.0, 1.0 / f->information[q * f->model.dispersions + q]);
}

FS_INLINE void write_term(const fs_shares_fits *out, size_t place, fs_real estimate,
                          fs_real variance, fs_int status) {
    const fs_mask known = (status == FS_OK) | (status == FS_SINGULAR);
    const fs_real nan = fs_splat(FS_NAN);
    fs_store(out->estimate + place, fs_select(known, estimate, nan));
    fs_store(out->se + place, fs_select(known & (variance > 0.0), fs_sqrt(variance), nan));
    fs_store_bytes(out->term_status + place, FS_LANES, status);
}

void FS_NAME(fs_write_shares_terms)(const fs_shares_fitter *f, const fs_shares_scratch *s,
                                    fs_int status, const fs_shares_fits *out, size_t at) {
    const size_t K = f->model.groups.categories, r = K - 1;
    const size_t G = f->model.sets, Q = f->model.dispersions;
    const fs_real zero = {0};
    for (size_t k = 0; k < K; k++) {
        s->present[k] = (fs_mask){0};
        s->no_upper[k] = s->no_lower[k] = ~s->present[k];
        for (size_t g = 0; g < G; g++)
            s->present[k] |= f->p[g * K + k] > 0.0;
    }
    for (size_t g = 0; g < G; g++)
        fill_predictors(f, s, g);
    for (size_t g = 0; Q > 1 && g < G; g++) {
        const fs_real own = theta_variance(f, g);
        for (size_t cell = g * K; cell < g * K + r; cell++)
            s->variance[cell] += s->lean[cell] * s->lean[cell] * own;
    }
    const fs_real common = Q == 1 ? theta_variance(f, 0) : zero;
    status = fs_select_int(status == FS_SEPARATION, fs_code(FS_OK), status);
    for (size_t c = 0; c < G; c++)
        for (size_t a = 0; a < r; a++) {
            fs_real estimate = zero, variance = zero, lean = zero;
            fs_int own = status;
            for (size_t g = 0, cell = a; g < G; g++, cell += K) {
                const double weight = f->model.weights[c * G + g];
                if (weight == 0)
                    continue;
                estimate += weight * s->predictor[cell];
                variance += weight * weight * s->variance[cell];
                lean += weight * s->lean[cell];
                own = fs_select_int(own == FS_OK, s->status[cell], own);
            }
            own = fs_select_int(s->no_upper[a] | s->no_lower[a], fs_code(FS_EMPTY_CATEGORY), own);
            write_term(out, (c * r + a) * out->stride + at, estimate,
                       variance + lean * lean * common, own);
        }
    for (size_t q = 0; q < Q; q++)
        write_term(out, (G * r + q) * out->stride + at, fs_log(f->theta[q]),
                   theta_variance(f, q) / (f->theta[q] * f->theta[q]),
                   fs_select_int(f->flat[q] & (status == FS_OK), fs_code(FS_SEPARATION), status));
}

/* The generalized least squares of ln p on an effect of the category and one of the group. The
 * covariance of ln p is diagonal, less one term for each group and plus one for each theta, and by
 * Woodbury's identity each of those is one more unknown. The categories' effects are eliminated as
 * they come; the others then from their products, with the response in the last row. */
fs_real FS_NAME(fs_shares_wald)(const fs_shares_fitter *fitter, const fs_shares_scratch *s) {
    const fs_shares_fitter f = *fitter;
    const size_t K = f.model.groups.categories, G = f.model.sets, Q = f.model.dispersions;
    const size_t last = unknowns(&f.model), n = last + 1;
    const fs_real zero = {0};
    fs_real *gram = s->gram, *row = s->row, *response = gram + last * n;
    memset(gram, 0, n * n * sizeof *gram);
    for (size_t q = 0; q < Q; q++)
        gram[(2 * G + q) * (n + 1)] =
            fs_select(f.theta[q] > 0.0, f.information[q * Q + q], zero + 1.0);
    for (size_t k = 0; k < K; k++) {
        fs_real total = zero, mean = zero;
        for (size_t g = 0; g < G; g++) {
            total += f.curvature[g * K + k];
            mean += f.curvature[g * K + k] * (row[G + g] = fs_log_positive(f.p[g * K + k]));
        }
        const fs_real over_total = fs_only(total > 0.0, 1.0 / total);
        for (size_t q = 0; q < Q; q++)
            row[2 * G + q] = zero;
        for (size_t g = 0, cell = k; g < G; g++, cell += K) {
            const fs_real weight = f.curvature[cell], p = f.p[cell];
            const fs_real y = row[G + g] - mean * over_total;
            row[g] = weight, row[G + g] = p;
            /* The group's own term has the product v, which cancels its -sum(v). */
            gram[g * (n + 1)] += weight, gram[(G + g) * n + g] += p;
            response[g] += weight * y, response[G + g] += p * y, response[last] += weight * y * y;
            if (!Q)
                continue;
            const size_t q = fs_dispersion_index(&f.model, g), i = 2 * G + q;
            const fs_real border = fs_only(f.theta[q] > 0.0, f.border[cell]);
            const fs_real move = border * f.inverse[cell];
            row[i] += border, response[i] += border * y;
            gram[i * n + g] += border, gram[i * n + G + g] += move * p;
            gram[i * n + i] += move * border;
        }
        /* The first group's effect is 0. */
        for (size_t i = 1; i < last; i++) {
            const fs_real scaled = row[i] * over_total;
            for (size_t j = 1; j <= i; j++)
                gram[i * n + j] -= scaled * row[j];
        }
    }
    for (size_t j = 1; j < last; j++) {
        const fs_real over_pivot = 1.0 / gram[j * n + j];
        for (size_t i = j + 1; i < n; i++) {
            const fs_real scaled = gram[i * n + j] * over_pivot;
            for (size_t m = j + 1; m <= i; m++)
                gram[i * n + m] -= scaled * gram[m * n + j];
        }
    }
    return fs_max(zero, response[last]);
}

/* Pearson's statistic of the table of groups by categories. */
fs_real FS_NAME(fs_shares_score)(const fs_shares_fitter *f) {
    const size_t K = f->model.groups.categories, G = f->model.sets;
    fs_real all = {0}, statistic = {0};
    for (size_t g = 0; g < G; g++)
        all += f->patterns[g].totals[K];
    for (size_t k = 0; k < K; k++) {
        fs_real total = {0};
        for (size_t g = 0; g < G; g++)
            total += f->patterns[g].totals[k];
        for (size_t g = 0; g < G; g++) {
            const fs_real mean = f->patterns[g].totals[K] * total / all;
            const fs_real gap = f->patterns[g].totals[k] - mean;
            statistic += fs_only(mean > 0.0, gap * gap / mean);
        }
    }
    return statistic;
}
