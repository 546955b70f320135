/* The likelihood of proportional odds, in time that is linear in the categories.
 *
 * With S_a the chance of passing cut a and F_a = 1 - S_a, category k has the probability
 * S_(k-1) F_k (1 - exp(-d_k)), where d_k is the gap between the intercepts on its two sides. So the
 * likelihood is that of a binary logit at each cut, between the two categories that meet there,
 * times a term in each gap that needs only the category's total. The odds at a cut are a product of
 * one exponential for the intercept and one for the pattern. */
#include "fitter.h"

/* Two exponentials up to this power have a product that is finite and normal. */
#define REACH 300.0

FS_INLINE fs_real odds_against(fs_real x, double reach) {
    return fs_exp_bounded(fs_max(fs_splat(-reach), fs_min(fs_splat(reach), -x)));
}

/* S and F from the odds against passing, or in the `far` lanes from the logit itself. */
FS_INLINE void split(fs_real against, fs_real logit, bool any_far, fs_mask far, fs_real *S,
                     fs_real *F) {
    if (__builtin_expect(any_far, 0))
        against = fs_select(far, odds_against(logit, 2 * REACH), against);
    *S = 1.0 / (1.0 + against);
    *F = against * *S;
}

FS_INLINE fs_real sum(const fs_fitter *f, const fs_real *theta, bool expected, bool logs,
                      size_t shared, fs_real *score, fs_real *information) {
    enum { TILE = 8 };
    const size_t K = f->model->categories, r = K - 1, n = f->n, patterns = f->model->patterns;
    const fs_real zero = {0};
    /* By cut: the intercept's odds, and a pattern's S and F. By category: the totals, a pattern's
     * counts or their means, 1 - exp(-d) and 1 / (exp(d) - 1). */
    fs_real *odds = f->local.predictor, *above = f->local.p, *below = f->local.log_p;
    fs_real *totals = f->local.first, *means = f->local.second;
    fs_real *gap = f->local.bend, *pull = f->local.mixed;
    fs_real value = zero, shift[TILE], factor[TILE];
    fs_mask valid = zero == 0.0, far = {0};
    for (size_t a = 0; a < r; a++) {
        far |= ~(fs_abs(theta[a]) < 0.5 * REACH);
        odds[a] = odds_against(theta[a], REACH);
    }
    const bool any_far = fs_any(far);
    totals[0] = zero;
    for (size_t k = 1; k < r; k++) {
        pull[k] = odds[k - 1] / (odds[k] - odds[k - 1]);
        if (any_far)
            pull[k] = fs_select(far, 1.0 / fs_expm1(theta[k - 1] - theta[k]), pull[k]);
        valid &= (theta[k] < theta[k - 1]) & (pull[k] >= 0.0) & (pull[k] < FS_INFINITY);
        if (expected || logs)
            gap[k] = 1.0 / (1.0 + pull[k]);
        totals[k] = zero;
    }
    for (size_t first = 0; first < patterns; first += TILE) {
        const size_t count = patterns - first < TILE ? patterns - first : TILE;
        for (size_t i = 0; i < count; i++) {
            shift[i] = f->model->offset ? fs_splat(f->model->offset[first + i]) : zero;
            for (size_t c = 0; c < shared; c++)
                shift[i] += f->model->x[(first + i) * (shared + 1) + c + 1] * theta[r + c];
            factor[i] = odds_against(shift[i], REACH);
        }
        for (size_t i = 0; i < count; i++) {
            const double *x = f->model->x + (first + i) * (shared + 1) + 1;
            const fs_real *y = f->patterns[first + i].totals, *weight = expected ? means : y;
            fs_real slope = zero, bend = zero;
            for (size_t a = 0; expected && a < r; a++)
                split(odds[a] * factor[i], theta[a] + shift[i], any_far, far, above + a, below + a);
            if (expected) {
                means[0] = y[K] * below[0], means[r] = y[K] * above[r - 1];
                for (size_t k = 1; k < r; k++)
                    means[k] = y[K] * gap[k] * above[k - 1] * below[k];
            }
            for (size_t a = 0; a < r; a++) {
                fs_real S, F;
                if (expected)
                    S = above[a], F = below[a];
                else
                    split(odds[a] * factor[i], theta[a] + shift[i], any_far, far, &S, &F);
                const fs_real rise = y[a + 1] * F - y[a] * S;
                const fs_real curve = (weight[a] + weight[a + 1]) * S * F;
                score[a] += rise, slope += rise;
                information[a * n + a] += curve, bend += curve;
                for (size_t c = 0; c < shared; c++)
                    information[(r + c) * n + a] += x[c] * curve;
                totals[a] += y[a];
                if (expected && a > 0)
                    information[a * n + a - 1] += means[a];
                if (logs) {
                    const fs_real logit = theta[a] + shift[i];
                    value += (y[a] + y[a + 1]) * fs_log_share(fs_max(S, F), fs_min(S, F)) -
                             fs_select(logit > 0.0, y[a], y[a + 1]) * fs_abs(logit);
                }
            }
            for (size_t c = 0; c < shared; c++) {
                score[r + c] += x[c] * slope;
                for (size_t e = 0; e <= c; e++)
                    information[(r + c) * n + r + e] += (x[c] * x[e]) * bend;
            }
        }
    }
    for (size_t k = 1; k < r; k++) {
        fs_real *between = information + k * n + k - 1;
        const fs_real curve = fs_pick(expected, *between, totals[k]) * pull[k] * (1.0 + pull[k]);
        score[k - 1] += totals[k] * pull[k];
        score[k] -= totals[k] * pull[k];
        information[(k - 1) * n + k - 1] += curve;
        information[k * n + k] += curve;
        *between = -curve;
        if (logs)
            value += totals[k] * fs_log_share(gap[k], pull[k] * gap[k]);
    }
    for (size_t c = 0; c < shared; c++)
        valid &= theta[r + c] == theta[r + c];
    return fs_select(valid, value, fs_splat(FS_NAN));
}

fs_real FS_NAME(fs_sum_proportional)(const fs_fitter *fitter, const fs_real *theta, bool expected,
                                     bool logs, fs_real *score, fs_real *information) {
    /* Copies that no store can alias, so that their fields are read once. */
    const fs_regression model = *fitter->model;
    const fs_fitter f = {
        .model = &model, .n = fitter->n, .patterns = fitter->patterns, .local = fitter->local};
    const size_t shared = model.columns - 1;
    if (expected)
        return sum(&f, theta, true, logs, shared, score, information);
    if (logs)
        return sum(&f, theta, false, true, shared, score, information);
    return shared == 1 ? sum(&f, theta, false, false, 1, score, information)
                       : sum(&f, theta, false, false, shared, score, information);
}
