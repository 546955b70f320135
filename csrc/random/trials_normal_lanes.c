/* Power-normal times from their cumulative hazards.
 *
 * With a positive shape, (t / scale)^shape is in proportion to Z - edge, for a standard normal Z
 * that is truncated to Z > edge. A negative shape is the mirror image, in which 1 / t has that law.
 */
#include "trials_normal.h"

#include "trials.h"

/* Below this edge no lifetime that matters is near it, and Z itself has the better digits. */
#define FAR_EDGE (-1e3)
/* Over a gap this short, beside the larger of 1 and the edge, the log hazard is linear to 2e-9. */
#define SHORT_GAP 1e-4

typedef struct {
    double edge;
    bool mirrored;
    /* -log P(Z > edge), -log P(Z < edge), and the log hazard at the edge with its slope. */
    double above, below, log_hazard, slope;
} truncated;

static truncated truncated_at(double edge, bool mirrored) {
    const fs_hazard_terms at = fs_normal_terms(fs_splat(edge));
    const double below = fs_normal_terms(fs_splat(-edge)).cumulative[0][0];
    return (truncated){
        edge, mirrored, at.cumulative[0][0], below, at.log_hazard[0][0], at.log_hazard[1][0]};
}

/* -log(1 - e^-x), which is its own inverse. */
FS_INLINE fs_real complement(fs_real x) {
    const fs_real left = fs_exp(-x), gone = -fs_expm1(-x);
    return -fs_log(gone) - fs_only(gone > 0.5, (1.0 - gone) - left);
}

/* The x >= 0 with -log P(Z > x) = level: two Newton steps from Hastings's approximation, which is
 * within 4.5e-4 (Abramowitz and Stegun 26.2.23). */
FS_INLINE fs_real upper_quantile(fs_real level) {
    const fs_real t = fs_sqrt(2.0 * fs_min(level, fs_splat(1e200)));
    fs_real x = t - (2.515517 + t * (0.802853 + t * 0.010328)) /
                        (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
    for (int step = 0; step < 2; step++) {
        const fs_real scaled = fs_normal_tail_scaled(x);
        x -= (0.5 * (x - t) * (x + t) - fs_log_positive(scaled)) * (scaled * 2.5066282746310002);
    }
    return x;
}

/* Z, from whichever of its tails is the smaller. Fills the cumulative hazard of Z from the edge. */
FS_INLINE fs_real quantile(const truncated *law, fs_real level, fs_real *hazard) {
    const fs_real other = complement(level), below = fs_splat(law->below);
    *hazard = law->mirrored ? other : level;
    const fs_real upper = law->above + *hazard,
                  inside = law->above + (law->mirrored ? level : other);
    const fs_mask late = upper > 0.6931471805599453;
    fs_real lower = fs_min(below, inside);
    if (fs_any(~late & (below - inside < 40.0)))
        lower -= fs_only(below - inside < 40.0, fs_log1p(fs_exp(-fs_abs(below - inside))));
    const fs_real x = upper_quantile(fs_select(late, upper, lower));
    return fs_select(late, x, -x);
}

FS_INLINE fs_real log_gap(const truncated *law, fs_real level) {
    fs_real hazard;
    const fs_real gap = quantile(law, level, &hazard) - law->edge;
    const fs_mask near = gap < SHORT_GAP * (law->edge > 1 ? law->edge : 1);
    if (!fs_any(near))
        return fs_log(gap);
    const fs_mask underflows = level > (law->mirrored ? 700 : FS_INFINITY);
    const fs_real flat = fs_select(underflows, -level, fs_log(hazard)) - law->log_hazard;
    const fs_real bend = law->slope * fs_exp(flat);
    const fs_real bent = fs_only(fs_abs(bend) > 1e-20, fs_log(fs_log1p(bend) / bend));
    return fs_select(near, flat + bent, fs_log(gap));
}

fs_real FS_NAME(fs_truncated_log_gap)(double edge, bool mirrored, fs_real level) {
    const truncated law = truncated_at(edge, mirrored);
    return log_gap(&law, level);
}

void FS_NAME(fs_power_normal_times)(const fs_power_normal *given, size_t n, double *values) {
    const double shape = given->shape, sigma = given->sigma, sign = shape < 0 ? -1 : 1;
    const double reach = sign * shape * sigma, edge = -(1 + shape * given->mu) / reach;
    /* A shape below 1e-100 moves no digit of a time. */
    const bool lognormal = reach < 1e-100;
    const truncated law = truncated_at(lognormal ? -1e100 : edge, shape < 0);
    const double log_reach = fs_scalar_log(reach), log_scale = fs_scalar_log(given->scale);
    for (size_t i = 0; i < n; i += FS_LANES) {
        const fs_real level = fs_load_part(values + i, n - i, 1);
        fs_real log_time, unused;
        if (law.edge > FAR_EDGE) {
            log_time = (log_reach + log_gap(&law, level)) / shape;
        } else {
            log_time = given->mu + sign * sigma * quantile(&law, level, &unused);
            if (!lognormal)
                log_time = fs_log1p(fs_max(shape * log_time, fs_splat(-1))) / shape;
        }
        /* A level that has left the range of a double must show in the time. */
        const fs_mask sound = (level > 0.0) & (level < FS_INFINITY);
        fs_store_part(values + i, n - i, fs_select(sound, fs_exp(log_time + log_scale), level));
    }
}
