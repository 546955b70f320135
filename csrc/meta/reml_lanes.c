/* The restricted likelihood can have several peaks, and one of them can be at 0. So the sign of
 * its score is read along a grid that covers every possible peak, Newton's method climbs each peak
 * that the grid brackets, and the highest wins. */
#include "base/elementary.h"
#include "base/status.h"
#include "fit/newton.h"
#include "studies.h"

/* Newton's steps may leave their bracket by this factor, in case the peak is at its very edge. */
#define MARGIN 1.1

typedef struct {
    const fs_meta_studies *studies;
    fs_real low, high;
} peak;

/* The logarithms are those of ratios to their values at tau^2 = 0, so that the units of the
 * effects cost no digits. With P = diag w - w w' / sum w, the observed information is
 * y'PPPy - tr(PP) / 2; where that is not positive the expected one, tr(PP) / 2, stands in. */
static fs_real restricted_likelihood(void *model, fs_mask wanted, const fs_real *tau2,
                                     fs_real *score, fs_real *information) {
    (void)wanted;
    const peak *p = model;
    const fs_meta_studies *s = p->studies;
    const fs_meta_sums sums = fs_meta_sums_at(s, *tau2);
    const fs_real inverse = 1.0 / sums.weight;
    fs_real logs = {0}, product = sums.weight * s->inverse_weight;
    fs_real diagonal = {0}, squares = {0}, pairs = {0}, cubic = {0}, linear = {0};
    for (size_t i = 0; i < s->k; i++) {
        fs_real w = s->w[i], weighted = w * (s->y[i] - sums.mean);
        fs_real own = w * ((sums.weight - w) * inverse);
        diagonal += own * own;
        pairs += w * w * squares;
        squares += w * w;
        cubic += w * weighted * weighted;
        linear += w * weighted;
        /* A factor is below 1e62, so four of them can share a logarithm. */
        product *= 1.0 + *tau2 * s->precision[i];
        if (i % 4 == 3 || i + 1 == s->k) {
            logs += fs_log_positive(product);
            product = fs_splat(1);
        }
    }
    fs_real expected = 0.5 * diagonal + pairs * inverse * inverse;
    fs_real observed = (cubic - linear * linear * inverse) - expected;
    *score = 0.5 * (sums.fall - sums.c);
    *information = fs_select(observed > 1e-6 * expected, observed, expected);
    fs_real place = s->least_v + *tau2;
    return fs_select((place > p->low) & (place < p->high), -0.5 * (logs + sums.q),
                     fs_splat(FS_NAN));
}

static fs_real end_of_peaks(const fs_meta_studies *s) {
    fs_real mean = {0}, spread = {0};
    for (size_t i = 0; i < s->k; i++)
        mean += s->y[i];
    mean /= (double)s->k;
    for (size_t i = 0; i < s->k; i++)
        spread += (s->y[i] - mean) * (s->y[i] - mean);
    return fs_meta_end_of_peaks(spread, s->k - 1, s->greatest_v - s->least_v);
}

fs_real FS_NAME(fs_meta_reml)(const fs_meta_studies *s, fs_mask *failed,
                              const fs_newton_work *work) {
    const fs_meta_sums fixed = fs_meta_fixed_sums(s);
    const fs_real end = end_of_peaks(s);
    fs_real place = s->least_v, slope = fixed.fall - fixed.c;
    fs_real best = {0}, height = fs_select(slope > 0.0, fs_splat(-FS_INFINITY), -0.5 * fixed.q);
    fs_mask scanning = s->valid & (place < end);
    while (fs_any(scanning)) {
        /* A lane that has bracketed a peak waits there for the others. */
        peak bracket = {s, place, place};
        fs_real tau2 = {0};
        fs_mask found = {0};
        for (fs_mask moving = scanning; fs_any(moving); moving = scanning & ~found) {
            fs_real next = place * FS_META_GRID;
            fs_meta_sums sums = fs_meta_sums_at(s, next - s->least_v);
            fs_real next_slope = sums.fall - sums.c;
            fs_mask crossed = moving & (slope > 0.0) & (next_slope <= 0.0);
            if (fs_any(crossed)) {
                /* u^2 times the score is linear in u when the variances are equal. */
                fs_real share = slope / (slope - (FS_META_GRID * FS_META_GRID) * next_slope);
                tau2 = fs_select(crossed, place + share * (next - place) - s->least_v, tau2);
                bracket.low = fs_select(crossed, place * (1 / MARGIN), bracket.low);
                bracket.high = fs_select(crossed, next * MARGIN, bracket.high);
                found |= crossed;
            }
            place = fs_select(moving, next, place);
            slope = fs_select(moving, next_slope, slope);
            scanning &= place < end;
        }
        if (!fs_any(found))
            break;
        fs_real score, information, step;
        fs_newton_problem problem = {1, restricted_likelihood, &bracket, 1e-10, 200};
        fs_newton_state state = {
            .theta = &tau2, .score = &score, .information = &information, .step = &step};
        FS_NAME(fs_newton)(&problem, found, &state, work);
        *failed |= found & (state.status != FS_OK);
        fs_mask higher = found & (state.value > height);
        best = fs_select(higher, fs_max(tau2, fs_splat(0)), best);
        height = fs_select(higher, state.value, height);
    }
    return best;
}
