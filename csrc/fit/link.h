/* The links: probabilities from predictors, with the derivatives of their logarithms. */
#ifndef FS_LINK_H
#define FS_LINK_H

#include "base/arena.h"
#include "base/elementary.h"
#include "link_kind.h"

/* One pattern of covariates, in each lane. With r = K - 1, its parameters are the r predictors
 * and then the dispersion. */
typedef struct {
    fs_real *predictor, *p, *log_p;
    /* slope[k r + a] is the derivative of ln p_k in predictor a. A banded link fills only k = a
     * and k = a + 1. */
    fs_real *slope;
    /* What the link keeps for fs_link_curvature. */
    fs_real *bend;
    /* For the log-likelihood l: p_k dl/dp_k, -p_k^2 d2l/dp_k^2 and -p_k d2l/(dp_k dphi). */
    fs_real *first, *second, *mixed;
    /* [K] and [K K], with both triangles of the predictors' block, or of its band. */
    fs_real *score, *information;
} fs_local;

/* Without `derivatives`, which take room in the square of K, it serves only for the links. */
static inline fs_local fs_local_lay_out(size_t K, bool derivatives, fs_arena *arena) {
    fs_local l;
    l.predictor = FS_TAKE(arena, fs_real, K);
    l.p = FS_TAKE(arena, fs_real, K);
    l.log_p = FS_TAKE(arena, fs_real, K);
    l.bend = FS_TAKE(arena, fs_real, K);
    l.first = FS_TAKE(arena, fs_real, K);
    l.second = FS_TAKE(arena, fs_real, K);
    l.mixed = FS_TAKE(arena, fs_real, K);
    l.score = FS_TAKE(arena, fs_real, K);
    l.slope = derivatives || K <= 3 ? FS_TAKE(arena, fs_real, K * K) : NULL;
    l.information = derivatives ? FS_TAKE(arena, fs_real, K * K) : NULL;
    return l;
}

/* The same arrays for at most three categories, as a local variable that the compiler can keep in
 * registers. */
typedef struct {
    fs_real predictor[3], p[3], log_p[3], slope[9], bend[3];
    fs_real first[3], second[3], mixed[3], score[3], information[9];
} fs_small_local;

FS_INLINE fs_local fs_local_in(fs_small_local *s) {
    return (fs_local){s->predictor, s->p,      s->log_p, s->slope, s->bend,
                      s->first,     s->second, s->mixed, s->score, s->information};
}

/* The conditional operator, which GCC refuses for a mix of stored and computed registers. */
FS_INLINE fs_real fs_pick(bool first, fs_real a, fs_real b) { return first ? a : b; }

FS_INLINE bool fs_keeps_slopes(size_t K, const fs_local *l) { return K <= 3 || l->slope; }

/* Whether the link's curves can cross. */
FS_INLINE bool fs_link_can_cross(fs_link link, size_t K) {
    return K > 2 && (link == FS_CUMULATIVE_LOGIT || link == FS_LOG_LOG);
}

/* A cumulative predictor moves only the two categories at its cut, so the information of the
 * predictors is tridiagonal. With three categories that is all of it. */
FS_INLINE bool fs_link_is_banded(fs_link link, size_t K) {
    return K > 3 && fs_link_can_cross(link, K);
}

/* Row a of that information has the columns from the first of these to just before the second. */
FS_INLINE size_t fs_band_start(bool banded, size_t a) { return banded && a ? a - 1 : 0; }
FS_INLINE size_t fs_band_end(bool banded, size_t a, size_t r) {
    return banded && a + 2 < r ? a + 2 : r;
}

/* Whether the observed information of the multinomial is also the expected one. */
FS_INLINE bool fs_link_is_canonical(fs_link link, size_t K) {
    return link == FS_BASELINE_LOGIT || link == FS_ADJACENT_LOGIT || (K == 2 && link < FS_LOG_LOG);
}

/* e^-x for x >= 0. It stops short of the subnormal numbers, which are slow. */
FS_INLINE fs_real fs_decay(fs_real x) { return fs_exp_bounded(-fs_min(fs_splat(600), x)); }

/* ln(1 + x) for x >= 0, given 1 / (1 + x). */
FS_INLINE fs_real fs_log_one_plus(fs_real x, fs_real inverse) {
    fs_real sum = 1.0 + x;
    return fs_log_positive(sum) + (x - (sum - 1.0)) * inverse;
}

/* ln p, given 1 - p as well. That keeps its relative accuracy as p nears 1. */
FS_INLINE fs_real fs_log_share(fs_real p, fs_real rest) {
    return fs_log_positive(p) + fs_select(p > 0.5, (1.0 - p) - rest, fs_splat(0));
}

/* p[1] = 1 / (1 + e^-x) and p[0] = 1 - p[1], with their logarithms unless log_p is NULL. */
FS_INLINE void fs_logistic(fs_real x, fs_real *p, fs_real *log_p) {
    const fs_real zero = {0}, odds = fs_decay(fs_abs(x));
    const fs_real large = 1.0 / (1.0 + odds), small = odds * large;
    p[0] = fs_select(x > 0.0, small, large);
    p[1] = fs_select(x > 0.0, large, small);
    if (log_p) {
        const fs_real log_total = fs_log_one_plus(odds, large);
        log_p[0] = fs_min(zero, -x) - log_total;
        log_p[1] = fs_min(zero, x) - log_total;
    }
}

/* Two categories, in forms that hold far into both tails. bend[k] is -d2 ln p_k. */
FS_INLINE void fs_binary_link(fs_link link, const fs_local *l, bool logs) {
    const fs_real x = l->predictor[0];
    if (link < FS_LOG_LOG) {
        fs_logistic(x, l->p, logs ? l->log_p : NULL);
        l->slope[0] = -l->p[1];
        l->slope[1] = l->p[0];
        l->bend[0] = l->bend[1] = l->p[0] * l->p[1];
    } else if (link == FS_PROBIT) {
        const double peak = 0.3989422804014327;
        const fs_real scaled = fs_normal_tail_scaled(fs_abs(x)), bell = fs_decay(0.5 * x * x);
        const fs_real small = scaled * bell, large = 1.0 - small;
        const fs_real steep = peak / scaled, flat = peak * bell / large;
        const fs_mask up = x > 0.0;
        l->p[0] = fs_select(up, small, large);
        l->p[1] = fs_select(up, large, small);
        l->slope[0] = -fs_select(up, steep, flat);
        l->slope[1] = fs_select(up, flat, steep);
        for (int k = 0; k < 2; k++)
            l->bend[k] = l->slope[k] * (l->slope[k] + x);
        if (logs) {
            const fs_real far = fs_log_positive(scaled) - 0.5 * x * x;
            const fs_real near = fs_log_share(large, small);
            l->log_p[0] = fs_select(up, far, near);
            l->log_p[1] = fs_select(up, near, far);
        }
    } else {
        /* One category has exp(-hazard); the two links differ in which. */
        const bool mirrored = link == FS_LOG_LOG;
        const double sign = mirrored ? -1 : 1;
        const fs_real log_hazard = sign * x;
        const fs_real bounded = fs_max(fs_splat(-600), fs_min(fs_splat(300), log_hazard));
        const fs_real hazard = fs_exp_bounded(bounded), spared = fs_decay(hazard);
        const fs_real struck = -fs_expm1(-fs_min(fs_splat(600), hazard));
        const fs_real rise = fs_min(fs_splat(600), hazard) * spared / struck;
        const fs_real bend = rise * (rise + hazard - 1.0);
        /* Probabilities stop short of 0, at 1e-100 for some estimators. The slope of this one must
         * stop too, or p slope^2 would grow where it should vanish. */
        const fs_real steep = fs_min(fs_splat(1e25), hazard);
        l->p[0] = mirrored ? struck : spared;
        l->p[1] = mirrored ? spared : struck;
        l->slope[0] = fs_pick(mirrored, -rise, -steep);
        l->slope[1] = mirrored ? steep : rise;
        l->bend[0] = mirrored ? bend : steep;
        l->bend[1] = mirrored ? steep : bend;
        if (logs) {
            const fs_real log_struck =
                fs_select(log_hazard < -600.0, log_hazard, fs_log_share(struck, spared));
            l->log_p[0] = fs_pick(mirrored, log_struck, -hazard);
            l->log_p[1] = fs_pick(mirrored, -hazard, log_struck);
        }
    }
}

/* The baseline and adjacent-category logits. */
FS_INLINE void fs_softmax_link(bool adjacent, size_t K, const fs_local *l, bool logs) {
    const size_t r = K - 1;
    const fs_real zero = {0};
    fs_real top = zero, others = fs_splat(-1), small = zero;
    l->log_p[0] = zero;
    for (size_t k = 1; k < K; k++) {
        l->log_p[k] = l->predictor[k - 1] + fs_pick(adjacent, l->log_p[k - 1], zero);
        top = fs_max(top, l->log_p[k]);
    }
    for (size_t k = 0; k < K; k++) {
        l->log_p[k] -= top;
        l->p[k] = fs_decay(-l->log_p[k]);
        others += fs_select(l->p[k] == 1.0, l->p[k], zero);
        small += fs_select(l->p[k] == 1.0, zero, l->p[k]);
    }
    others += small;
    const fs_real inverse = 1.0 / (1.0 + others);
    const fs_real log_total = logs ? fs_log_one_plus(others, inverse) : zero;
    for (size_t k = 0; k < K; k++) {
        l->p[k] *= inverse;
        l->log_p[k] -= log_total;
    }
    /* bend[a] is the probability of the categories that predictor a raises. */
    fs_real above = zero;
    for (size_t a = r; a-- > 0;)
        l->bend[a] = above = l->p[a + 1] + fs_pick(adjacent, above, zero);
    for (size_t k = 0; fs_keeps_slopes(K, l) && k < K; k++)
        for (size_t a = 0; a < r; a++)
            l->slope[k * r + a] = (double)(adjacent ? k > a : k == a + 1) - l->bend[a];
}

FS_INLINE void fs_continuation_link(size_t K, const fs_local *l, bool logs) {
    const size_t r = K - 1;
    fs_real reached = fs_splat(1), log_reached = {0};
    for (size_t a = 0; a < r; a++) {
        fs_real step[2], log_step[2] = {{0}, {0}};
        fs_logistic(l->predictor[a], step, logs ? log_step : NULL);
        l->p[a] = reached * step[0];
        l->log_p[a] = log_reached + log_step[0];
        reached *= step[1];
        log_reached += log_step[1];
        l->bend[a] = step[0] * step[1];
        for (size_t k = 0; fs_keeps_slopes(K, l) && k < K; k++)
            l->slope[k * r + a] = fs_pick(k > a, step[0], fs_pick(k == a, -step[1], fs_splat(0)));
    }
    l->p[r] = reached;
    l->log_p[r] = log_reached;
}

/* The links of the upper tails. bend[a] is the density's slope over the density. Returns the lanes
 * whose curves do not cross. */
FS_INLINE fs_mask fs_cumulative_link(bool logit, size_t K, const fs_local *l, bool logs) {
    const size_t r = K - 1;
    const fs_real zero = {0}, least = fs_splat(1e-250);
    fs_real below = zero, above = fs_splat(1), density_before = zero;
    fs_mask ordered = zero == 0.0;
    for (size_t k = 0; k < K; k++) {
        fs_real tail[2] = {fs_splat(1), zero}, density = zero;
        if (k < r && logit) {
            fs_logistic(l->predictor[k], tail, NULL);
            density = tail[0] * tail[1];
            l->bend[k] = tail[0] - tail[1];
        } else if (k < r) {
            const fs_real hazard = fs_min(fs_splat(600), fs_exp(-l->predictor[k]));
            tail[0] = -fs_expm1(-hazard);
            tail[1] = fs_decay(hazard);
            density = hazard * tail[1];
            l->bend[k] = hazard - 1.0;
        }
        if (k > 0 && k < r)
            ordered &= l->predictor[k] < l->predictor[k - 1];
        /* The smaller pair of tails cancels less. */
        const fs_real p = l->p[k] = fs_select(above < tail[0], above - tail[1], tail[0] - below);
        const fs_real inverse = fs_select(p > least, 1.0 / p, zero);
        if (k > 0 && fs_keeps_slopes(K, l))
            l->slope[k * r + k - 1] = density_before * inverse;
        if (k < r && fs_keeps_slopes(K, l))
            l->slope[k * r + k] = -density * inverse;
        if (logs)
            l->log_p[k] =
                fs_select(p > least, fs_log_share(p, below + tail[1]), fs_splat(-FS_INFINITY));
        below = tail[0];
        above = tail[1];
        density_before = density;
    }
    /* Three categories are not treated as banded. */
    if (K == 3)
        l->slope[1] = l->slope[4] = zero;
    return ordered;
}

/* Fills p, slope, bend and, if asked, log_p. Returns the lanes where they are valid. */
FS_INLINE fs_mask fs_inverse_link(fs_link link, size_t K, const fs_local *l, bool logs) {
    if (K == 2)
        fs_binary_link(link, l, logs);
    else if (fs_link_can_cross(link, K))
        return fs_cumulative_link(link == FS_CUMULATIVE_LOGIT, K, l, logs);
    else if (link == FS_CONTINUATION_LOGIT)
        fs_continuation_link(K, l, logs);
    else
        fs_softmax_link(link == FS_ADJACENT_LOGIT, K, l, logs);
    return ~(fs_mask){0};
}

/* Sets the lower triangle of the predictors' information to -sum_k weight[k] d2 ln p_k. */
FS_INLINE void fs_link_curvature(fs_link link, size_t K, const fs_local *l, const fs_real *weight) {
    const size_t r = K - 1;
    fs_real *w = l->information, total = weight[r];
    if (K == 2) {
        w[0] = weight[0] * l->bend[0] + weight[1] * l->bend[1];
        return;
    }
    if (fs_link_is_canonical(link, K)) {
        for (size_t k = 0; k < r; k++)
            total += weight[k];
        for (size_t a = 0; a < r; a++)
            for (size_t b = 0; b <= a; b++)
                w[a * K + b] = total * l->bend[a] * l->slope[(a + 1) * r + b];
        return;
    }
    for (size_t a = r; a-- > 0;) {
        if (link == FS_CONTINUATION_LOGIT) {
            for (size_t b = 0; b < a; b++)
                w[a * K + b] = fs_splat(0);
            total += weight[a];
            w[a * K + a] = total * l->bend[a];
            continue;
        }
        const fs_real down = l->slope[a * r + a], up = l->slope[(a + 1) * r + a];
        w[a * K + a] =
            weight[a] * down * (down - l->bend[a]) + weight[a + 1] * up * (up - l->bend[a]);
        if (a > 0)
            w[a * K + a - 1] = weight[a] * down * l->slope[a * r + a - 1];
    }
}

/* Predictors from positive probabilities. The probit's are only a rough guess. */
FS_INLINE void fs_forward_link(fs_link link, size_t K, const fs_real *p, fs_real *predictor) {
    fs_real above = {0}, below = {0};
    for (size_t a = K - 1; a-- > 0;)
        predictor[a] = above += p[a + 1];
    for (size_t a = 0; a + 1 < K; a++) {
        above = predictor[a];
        below += p[a];
        if (link == FS_LOG_LOG)
            predictor[a] = -fs_log(fs_log1p(below / above));
        else if (link == FS_COMPLEMENTARY_LOG_LOG)
            predictor[a] = fs_log(fs_log1p(above / below));
        else
            predictor[a] = fs_log(link == FS_BASELINE_LOGIT       ? p[a + 1] / p[0]
                                  : link == FS_ADJACENT_LOGIT     ? p[a + 1] / p[a]
                                  : link == FS_CONTINUATION_LOGIT ? above / p[a]
                                                                  : above / below);
        if (link == FS_PROBIT)
            predictor[a] /= fs_sqrt(2.55 + 0.35 * fs_abs(predictor[a]));
    }
}

#endif
