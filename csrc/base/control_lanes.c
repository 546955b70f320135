/* Dunnett's integral. With Z_i = l_i U + s_i X_i the variables are independent given U, and
 * the trapezoid rule over U converges geometrically once its step is below every s_i. One problem
 * is done at a time, with a node in each lane. */
#include "elementary.h"
#include "maxima.h"

/* How far a correlation may lie from its product, and the least s_i^2. */
#define ROUNDING 1e-3
#define LEAST_SQUARE 1e-6
#define REACH 8.0

static double root_of(double x) { return fs_sqrt(fs_splat(x))[0]; }

/* The l_i, from the most correlated pair and the third variable that is nearest to both. */
static bool find_loadings(size_t k, const double *r, double *loading) {
    size_t a = 0, b = 1;
    for (size_t i = 0; i < k; i++)
        for (size_t j = i + 1; j < k; j++)
            if (__builtin_fabs(r[i * k + j]) > __builtin_fabs(r[a * k + b]))
                a = i, b = j;
    double square = __builtin_fabs(r[a * k + b]), nearest = 0;
    for (size_t c = 0; c < k; c++)
        if (c != a && c != b && __builtin_fabs(r[a * k + c] * r[b * k + c]) > nearest) {
            nearest = __builtin_fabs(r[a * k + c] * r[b * k + c]);
            square = r[a * k + b] * r[a * k + c] / r[b * k + c];
        }
    const double pivot = root_of(square);
    for (size_t i = 0; i < k; i++) {
        loading[i] = i == a || square == 0 ? pivot : r[a * k + i] / pivot;
        if (!(loading[i] * loading[i] <= 1 - LEAST_SQUARE))
            return false;
        for (size_t j = 0; j < i; j++)
            if (!(__builtin_fabs(loading[i] * loading[j] - r[i * k + j]) <= ROUNDING))
                return false;
    }
    return true;
}

static double integrate(size_t k, const double *loading, double bound, bool two_sided) {
    double inverse[FS_MOST_WITH_CONTROL], sharpest = 1;
    for (size_t i = 0; i < k; i++) {
        inverse[i] = 1 / root_of(1 - loading[i] * loading[i]);
        sharpest = inverse[i] > sharpest ? inverse[i] : sharpest;
    }
    /* The nodes lie evenly about 0, where a two-sided integrand is even. */
    const double step = 0.4 / sharpest, reach = REACH + (bound > 0 ? bound : 0);
    const size_t half = ((size_t)(reach / step) / FS_MAX_LANES + 1) * FS_MAX_LANES;
    fs_partial_sums sum = {0};
    for (size_t node = two_sided ? half : 0; node < 2 * half; node += FS_LANES) {
        const fs_real place = fs_to_real((fs_int)(fs_lane_index() + node));
        const fs_real u = (place - ((double)half - 0.5)) * step;
        fs_real some = {0};
        for (size_t i = 0; i < k; i++) {
            fs_real one = fs_normal_cdf((loading[i] * u - bound) * inverse[i]);
            if (two_sided)
                one += fs_normal_cdf((-loading[i] * u - bound) * inverse[i]);
            some += one * (1.0 - some);
        }
        sum.part[node / FS_LANES % FS_PARTS] += some * fs_exp(-0.5 * u * u);
    }
    const double tail = fs_total(&sum) * step * (two_sided ? 2 : 1) * 0.3989422804014327;
    return tail < 1 ? tail : 1;
}

void FS_NAME(fs_common_control)(const fs_maxima *of, const double *bounds, double *tails) {
    for (size_t at = 0; at < of->count; at++) {
        double loading[FS_MOST_WITH_CONTROL];
        const double least = of->two_sided ? 0 : -40, given = bounds[at];
        const double bound = given > 40 ? 40 : given < least ? least : given;
        const bool fits = find_loadings(of->k, of->covariance + at * of->k * of->k, loading);
        tails[at] =
            fits && bound == bound ? integrate(of->k, loading, bound, of->two_sided) : FS_NAN;
    }
}
