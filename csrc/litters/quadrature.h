/* One unit's log-likelihood in the logistic-normal model, with its derivatives. For *_lanes.c.
 *
 * A unit's K parameters are its r = K - 1 predictors, and then sd. The integrand's logarithm,
 * h(z) = sum_k y_k ln p_k(predictors + sd z) - z^2 / 2, is concave for every link. */
#ifndef FS_LITTER_QUADRATURE_H
#define FS_LITTER_QUADRATURE_H

#include "fit/link.h"
#include "mixed.h"

/* The mode is found to this many of the integrand's widths. */
#define FS_MODE_TOLERANCE 1e-9
#define FS_MOST_MODE_STEPS 60
/* Of the predictors, in the central difference that gives the third derivatives. */
#define FS_THIRD_STEP 1e-4

typedef struct {
    fs_local link;
    /* [K] each. The first has the sums of the rows of the predictors' information. */
    fs_real *row, *drift, *stretch, *mean, *moved, *pull, *total;
} fs_unit_work;

/* The multinomial log-likelihood, and its slope and curvature along a shift of all predictors. */
typedef struct {
    fs_real value, slope, curvature;
} fs_along;

FS_INLINE bool fs_is_in_band(fs_link link, size_t K, size_t a, size_t b) {
    return b >= fs_band_start(fs_link_is_banded(link, K), a);
}

/* Also fills the link's score and information, and `row`. Without `logs` there is no value. */
FS_INLINE fs_along fs_shifted_terms(fs_link link, size_t K, const fs_real *y,
                                    const fs_real *predictor, fs_real shift, bool logs,
                                    const fs_unit_work *work) {
    const size_t r = K - 1;
    const fs_local *l = &work->link;
    const bool banded = fs_link_is_banded(link, K);
    fs_along found = {{0}, {0}, {0}};
    for (size_t a = 0; a < r; a++)
        l->predictor[a] = predictor[a] + shift;
    const fs_mask ordered = fs_inverse_link(link, K, l, logs);
    fs_link_curvature(link, K, l, y);
    for (size_t k = 0; logs && k < K; k++)
        found.value += fs_only(y[k] > 0.0, y[k] * l->log_p[k]);
    found.value = fs_select(ordered, found.value, fs_splat(FS_NAN));
    for (size_t a = 0; a < r; a++) {
        fs_real score = {0};
        for (size_t k = banded ? a : 0; k < (banded ? a + 2 : K); k++)
            score += y[k] * l->slope[k * r + a];
        found.slope += l->score[a] = score;
        work->row[a] = l->information[a * K + a];
        for (size_t b = fs_band_start(banded, a); b < a; b++) {
            work->row[a] += l->information[a * K + b];
            work->row[b] += l->information[a * K + b];
        }
    }
    for (size_t a = 0; a < r; a++)
        found.curvature += work->row[a];
    return found;
}

/* By Newton's method within a bracket. Each lane stops by itself, and starts from 0, so that the
 * likelihood is a function of the parameters alone. */
FS_INLINE fs_real fs_unit_mode(fs_link link, size_t K, const fs_real *y, const fs_real *predictor,
                               fs_real sd, fs_mask active, const fs_unit_work *work) {
    const fs_real longest = 2.0 / fs_abs(sd);
    fs_real z = {0}, low = fs_splat(-FS_INFINITY), high = -low;
    for (int steps = 0; steps < FS_MOST_MODE_STEPS && fs_any(active); steps++) {
        const fs_along at = fs_shifted_terms(link, K, y, predictor, sd * z, false, work);
        const fs_real rise = sd * at.slope - z;
        const fs_real step = rise / (1.0 + sd * sd * fs_max(at.curvature, fs_splat(0)));
        low = fs_select(rise > 0.0, z, low);
        high = fs_select(rise < 0.0, z, high);
        const fs_real next = z + fs_max(-longest, fs_min(longest, step));
        const fs_mask inside = (next == z) | ((next > low) & (next < high));
        z = fs_select(active, fs_select(inside, next, 0.5 * (low + high)), z);
        /* A step squares the error, so one this short leaves less than the tolerance. */
        active &= rise * step > 0.1 * FS_MODE_TOLERANCE;
    }
    return z;
}

/* Returns the unit's log-likelihood. Adds to score[K], and to the lower triangle of
 * information[K K].
 *
 * The nodes move with the parameters: the mode by `drift`, and the log of the width by `stretch`.
 * With those the score is exactly that of the rule, and nothing cancels in a large unit. The
 * information omits their own derivatives, whose factors are errors of the rule. */
FS_INLINE fs_real fs_unit_integral(const fs_hermite_rule *rule, fs_link link, size_t K,
                                   const fs_real *y, const fs_real *predictor, fs_real sd,
                                   fs_mask wanted, fs_real *score, fs_real *information,
                                   fs_real *moments, const fs_unit_work *work) {
    const size_t r = K - 1;
    const fs_real zero = {0}, mode = fs_unit_mode(link, K, y, predictor, sd, wanted, work);
    fs_real *row = work->row, *drift = work->drift, *stretch = work->stretch, *mean = work->mean;
    fs_real *moved = work->moved, *pull = work->pull, *total = work->total;
    const fs_real *given = work->link.information;

    fs_real third = zero;
    fs_shifted_terms(link, K, y, predictor, sd * mode + FS_THIRD_STEP, false, work);
    for (size_t a = 0; a < r; a++)
        stretch[a] = row[a];
    fs_shifted_terms(link, K, y, predictor, sd * mode - FS_THIRD_STEP, false, work);
    for (size_t a = 0; a < r; a++)
        third += stretch[a] = (stretch[a] - row[a]) * (sd * sd * (0.5 / FS_THIRD_STEP));
    const fs_along top = fs_shifted_terms(link, K, y, predictor, sd * mode, true, work);
    const fs_real variance = 1.0 / (1.0 + sd * sd * top.curvature), width = fs_sqrt(variance);
    const fs_real peak = top.value - 0.5 * mode * mode;
    stretch[r] = 2.0 * sd * top.curvature + mode * third;
    for (size_t a = 0; a < K; a++) {
        drift[a] = variance *
                   fs_pick(a < r, -sd * row[a < r ? a : 0], top.slope - sd * mode * top.curvature);
        stretch[a] = -0.5 * variance * (stretch[a] + sd * third * drift[a]);
        mean[a] = zero;
        for (size_t b = 0; b <= a; b++)
            moments[a * K + b] = zero;
    }

    fs_real mass = zero;
    for (size_t q = 0; q < rule->nodes; q++) {
        const fs_real away = width * rule->node[q], z = mode + away;
        const fs_along at = fs_shifted_terms(link, K, y, predictor, sd * z, true, work);
        const fs_real fall = peak - (at.value - 0.5 * z * z) - rule->log_weight[q];
        const fs_real weight = fs_only(fall < 500.0, fs_decay(fs_max(fall, fs_splat(-500))));
        const fs_real rise = sd * at.slope - z, half = 0.5 + 0.5 * sd * sd * at.curvature;
        mass += weight;
        for (size_t a = 0; a < K; a++) {
            const size_t own = a < r ? a : 0;
            moved[a] = drift[a] + away * stretch[a];
            pull[a] =
                half * moved[a] + fs_pick(a < r, sd * row[own], sd * z * at.curvature - at.slope);
            total[a] = rise * moved[a] + fs_pick(a < r, work->link.score[own], z * at.slope);
            mean[a] += weight * total[a];
            for (size_t b = 0; b <= a; b++) {
                fs_real entry = pull[a] * moved[b] + moved[a] * pull[b] - total[a] * total[b];
                if (a == r)
                    entry += z * fs_pick(b < r, row[b < r ? b : 0], z * at.curvature);
                else if (fs_is_in_band(link, K, a, b))
                    entry += given[a * K + b];
                moments[a * K + b] += weight * entry;
            }
        }
    }

    const fs_real inverse = 1.0 / mass;
    for (size_t a = 0; a < K; a++) {
        mean[a] *= inverse;
        score[a] += mean[a] + stretch[a];
        for (size_t b = 0; b <= a; b++)
            information[a * K + b] +=
                moments[a * K + b] * inverse + mean[a] * mean[b] + stretch[a] * stretch[b];
    }
    return peak + fs_log(mass * width);
}

#endif
