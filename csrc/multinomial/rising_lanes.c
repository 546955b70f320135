#include "rising.h"

/* The integrals of the six functions over `length` around `centre`. With a = a_c (1 + t v) for v in
 * [-1, 1], each comes from h = (atanh(t) / t - 1) / t^2. For small t that is a series, and the
 * powers of j are expanded about the centre; otherwise they follow from j phi = a - base. */
static fs_rising integrals(fs_real centre, fs_real length, fs_real base, fs_real phi) {
    static const double series[] = {1.0 / 3,  1.0 / 5,  1.0 / 7,  1.0 / 9,  1.0 / 11,
                                    1.0 / 13, 1.0 / 15, 1.0 / 17, 1.0 / 19, 1.0 / 21,
                                    1.0 / 23, 1.0 / 25, 1.0 / 27, 1.0 / 29};
    const fs_real half = 0.5 * length, middle = base + centre * phi, w = 1.0 / middle;
    const fs_real low = base + (centre - half) * phi, high = base + (centre + half) * phi;
    const fs_real t = half * phi * w, square = t * t, narrowed = (low * w) * (high * w);
    const fs_mask near = fs_abs(t) < 0.25;
    const fs_real h = fs_select(near, fs_polynomial(square, series, 14),
                                (0.5 * fs_log_positive(high / low) / t - 1.0) / square);
    const fs_real q = 1.0 / narrowed, once = length * w, twice = once * w;
    fs_rising s = {.w = once * (1.0 + square * h), .ww = twice * q};
    s.log = length * (fs_log_positive(middle) + 0.5 * fs_log_positive(narrowed) + square * h);
    const fs_real lean = twice * half * t * (h - q), spread = twice * half * half * (q - 2.0 * h);
    s.jw = fs_select(near, centre * s.w - once * half * t * h, (length - base * s.w) / phi);
    s.jww = fs_select(near, centre * s.ww + lean, (s.w - base * s.ww) / phi);
    s.jjww = fs_select(near, centre * (s.jww + lean) + spread, (s.jw - base * s.jww) / phi);
    return s;
}

/* Adds sign times -f'/24 + 7 f'''/5760 - 31 f^(5)/967680 at j, for each of the six functions. */
static void add_end_terms(fs_rising *s, double sign, fs_real j, fs_real base, fs_real phi) {
    static const double weights[] = {-1.0 / 24, 7.0 / 5760, -31.0 / 967680};
    const fs_real w = 1.0 / (base + j * phi), u = phi * w;
    /* The derivatives of w and of w^2. */
    fs_real f[6] = {w}, g[6] = {w * w};
    for (int n = 1; n < 6; n++) {
        f[n] = -(double)n * u * f[n - 1];
        g[n] = -(n + 1.0) * u * g[n - 1];
    }
    for (int n = 1; n < 6; n += 2) {
        const double c = sign * weights[n / 2];
        s->log += c * phi * f[n - 1];
        s->w += c * f[n];
        s->jw += c * base * g[n - 1];
        s->ww += c * g[n];
        s->jww += c * (j * g[n] + (double)n * g[n - 1]);
        s->jjww += c * j * (j * g[n] + 2.0 * n * g[n - 1]);
        if (n > 1)
            s->jjww += c * (n * (n - 1.0)) * g[n - 2];
    }
}

/* The terms from FS_DEPTH to y - 1, by the midpoint form of the Euler-Maclaurin formula. It is good
 * to 1e-13 where |phi| / a <= 1 / FS_DEPTH. A negative phi can break that in the last FS_DEPTH
 * terms, which are then added one by one. */
static void add_deep_terms(fs_rising *sums, fs_real y, fs_real base, fs_real phi) {
    const fs_real zero = {0}, depth = fs_splat(FS_DEPTH);
    const fs_real end = fs_max(fs_select(phi < 0.0, y - depth, y), depth);
    const fs_mask deep = end > depth;
    if (fs_any(deep)) {
        fs_rising s = integrals(0.5 * (depth + end - 1.0), end - depth, base, phi);
        add_end_terms(&s, 1, end - 0.5, base, phi);
        add_end_terms(&s, -1, depth - 0.5, base, phi);
        sums->log += fs_select(deep, s.log, zero);
        sums->w += fs_select(deep, s.w, zero);
        sums->jw += fs_select(deep, s.jw, zero);
        sums->ww += fs_select(deep, s.ww, zero);
        sums->jww += fs_select(deep, s.jww, zero);
        sums->jjww += fs_select(deep, s.jjww, zero);
    }
    for (fs_real j = end; fs_any(j < y); j += 1.0)
        fs_rising_add(sums, fs_one_if(j < y), j, base, phi, true);
}

/* What Stirling's series leave to be added up, for ln Gamma(x + 1/2) and its two derivatives. */
typedef struct {
    fs_real log, first, second;
} stirling;

FS_INLINE void add_stirling(stirling *s, fs_real weight, fs_real x, fs_real phi, bool logs) {
    const fs_real r = 1.0 / x, z = r * r, once = weight * r;
    s->first += once * r * (1.0 / 24 - z * (7.0 / 960 - z * (31.0 / 8064)));
    s->second += once * (1.0 - z * (1.0 / 12 - z * (7.0 / 240 - z * (31.0 / 1344))));
    if (logs)
        s->log += weight * x * fs_log_positive(phi * x) -
                  once * (1.0 / 24 - z * (7.0 / 2880 - z * (31.0 / 40320)));
}

/* The same terms of all units, as differences of ln Gamma, digamma and trigamma at alpha + y, with
 * alpha = base / phi. The digammas of 16 units share one logarithm. These differences cancel where
 * alpha is far above the counts, so they serve only the given lanes. */
FS_INLINE void add_gamma_terms(fs_rising *sums, const fs_real *y, size_t step, size_t units,
                               fs_mask lanes, fs_real base, fs_real phi, bool logs) {
    const fs_real one = fs_splat(1), inverse = 1.0 / (phi = fs_select(lanes, phi, one));
    const fs_real alpha = base * inverse, shift = alpha - 0.5, start = shift + (double)FS_DEPTH;
    const fs_real over_start = 1.0 / start;
    fs_real deep = {0}, terms = {0};
    stirling s = {0};
    for (size_t first = 0; first < units; first += 16) {
        fs_real product = one;
        for (size_t i = first; i < units && i < first + 16; i++) {
            const fs_real count = y[i * step], x = shift + fs_max(count, one);
            const fs_mask beyond = count > (double)FS_DEPTH;
            deep += fs_one_if(beyond);
            terms += fs_only(beyond, count - (double)FS_DEPTH);
            product *= fs_select(beyond, x * over_start, one);
            add_stirling(&s, fs_one_if(beyond), x, phi, logs);
        }
        s.first += fs_log_positive(product);
    }
    add_stirling(&s, -deep, start, phi, logs);
    const fs_real jw = terms - alpha * s.first, jww = s.first + alpha * s.second;
    const fs_real square = inverse * inverse;
    lanes &= deep > 0.0;
    if (logs)
        sums->log += fs_only(lanes, s.log - terms);
    sums->w += fs_only(lanes, s.first * inverse);
    sums->jw += fs_only(lanes, jw * inverse);
    sums->ww -= fs_only(lanes, s.second * square);
    sums->jww += fs_only(lanes, jww * square);
    sums->jjww += fs_only(lanes, (jw - alpha * jww) * square);
}

/* The terms below `depth` from their tail counts. Two terms share a division, and as w = a w^2, the
 * sums of w follow from those of w^2. */
FS_INLINE fs_rising sum_tails(const fs_real *tails, size_t depth, fs_real base, fs_real phi,
                              bool logs) {
    fs_rising s = {.at_zero = tails[0]};
    fs_real j = fs_splat(1);
    for (size_t at = 1; at < depth; at += 2, j += 2.0) {
        const fs_real next = j + 1.0, a = fs_floored(base + j * phi);
        const fs_real b = fs_floored(base + next * phi), over_both = 1.0 / (a * b);
        const fs_real over_a = b * over_both, over_b = a * over_both;
        fs_real later = {0};
        if (at + 1 < depth)
            later = tails[at + 1];
        const fs_real first = tails[at] * over_a * over_a, second = later * over_b * over_b;
        s.ww += first + second;
        s.jww += j * first + next * second;
        s.jjww += j * (j * first) + next * (next * second);
        if (logs)
            s.log += tails[at] * fs_log_positive(a) + later * fs_log_positive(b);
    }
    s.w = base * s.ww + phi * s.jww;
    s.jw = base * s.jww + phi * s.jjww;
    return s;
}

FS_INLINE void sum_terms(const fs_pattern *pattern, size_t K, size_t k, fs_real base, fs_real phi,
                         bool logs, fs_rising *sums) {
    const fs_real *y = pattern->y + k;
    const size_t units = pattern->units;
    fs_rising s = {0};
    fs_mask deep = {0};
    if (pattern->tails) {
        const fs_real *tails = pattern->tails + k * FS_DEPTH;
        const size_t depth = pattern->depth[k];
        s = sum_tails(tails, depth, base, phi, logs);
        if (depth == FS_DEPTH)
            deep = tails[FS_DEPTH - 1] > 0.0;
    } else
        for (size_t i = 0; i < units; i++) {
            const fs_real count = fs_min(y[i * (K + 1)], fs_splat(FS_DEPTH));
            deep |= count == (double)FS_DEPTH;
            s.at_zero += fs_one_if(count > 0.0);
            for (fs_real j = fs_splat(1); fs_any(j < count); j += 1.0)
                fs_rising_add(&s, fs_one_if(j < count), j, base, phi, logs);
        }
    *sums = s;
    if (!fs_any(deep))
        return;
    const fs_real reach = 4.0 / (double)units * pattern->totals[k] + 2.0 * FS_DEPTH;
    const fs_mask plain = deep & (base > 0.0) & (base < phi * reach);
    if (fs_any(plain))
        add_gamma_terms(sums, y, K + 1, units, plain, base, phi, logs);
    deep &= ~plain;
    for (size_t i = 0; fs_any(deep) && i < units; i++)
        if (fs_any(deep & (y[i * (K + 1)] > (double)FS_DEPTH)))
            add_deep_terms(sums, fs_only(deep, y[i * (K + 1)]), base, phi);
}

void FS_NAME(fs_rising_sums)(const fs_pattern *pattern, size_t K, size_t k, fs_real base,
                             fs_real phi, bool logs, fs_rising *sums) {
    if (logs)
        sum_terms(pattern, K, k, base, phi, true, sums);
    else
        sum_terms(pattern, K, k, base, phi, false, sums);
}

/* Term j has the weight P(Y > j) of a beta-binomial count Y. Its probabilities are walked down from
 * Y = n by their ratios, in logarithms, as the first can underflow. */
void FS_NAME(fs_rising_means)(const fs_pattern *pattern, size_t K, fs_real base, fs_real other,
                              fs_real phi, fs_rising *sums) {
    const fs_real zero = {0};
    fs_rising s = {0};
    for (size_t i = 0; i < pattern->units; i++) {
        const fs_real n = pattern->y[i * (K + 1) + K];
        fs_real log_mass = zero, above = zero;
        for (fs_real j = zero; fs_any(j < n); j += 1.0)
            log_mass += fs_select(
                j < n, fs_log_positive((base + j * phi) / (base + other + j * phi)), zero);
        for (fs_real j = n - 1.0; fs_any(j >= 0.0); j -= 1.0) {
            above += fs_select(j >= 0.0, fs_exp_bounded(fs_max(log_mass, fs_splat(-600))), zero);
            s.at_zero += fs_select(j == 0.0, above, zero);
            fs_rising_add(&s, fs_select(j > 0.0, above, zero), j, base, phi, false);
            log_mass += fs_log_positive((j + 1.0) * (other + (n - j - 1.0) * phi) /
                                        ((n - j) * (base + j * phi)));
        }
    }
    *sums = s;
}
