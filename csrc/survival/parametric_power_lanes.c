/* The likelihood of the power-normal baseline (Matsubara and Goto 1979).
 *
 * y = (e^(lambda u) - 1) / lambda has a density in proportion to exp(-alpha y - b^2 y^2 / 2), so
 * z = alpha / b + b y is a truncated standard normal. In these parameters the likelihood is smooth
 * through lambda = 0, where nothing is truncated; and through b = 0, where so much is truncated
 * that y is exponential. It is even in b, so a maximum on that boundary is an ordinary one.
 *
 * A negative lambda is taken as its mirror image, in which u, y, alpha and lambda change sign. Then
 * y always starts at the edge -1 / lambda, and has the hazard k and the cumulative hazard H. */
#include "parametric.h"
#include "parametric_jet.h"

/* Where z is above this at the edge, k is nearly alpha + b^2 y, and is found from that. */
#define HEAVY 4
/* An edge below this has no effect on any digit. */
#define NO_EDGE (-1e9)
/* This near the edge, H would lose more digits as a difference than it does as a trapezoid. */
#define SHORT_GAP 3e-5
/* Below this, H is carried as its logarithm. */
#define TINY 1e-200

/* -log(1 - e^-x), the cumulative hazard of the mirror image. */
FS_INLINE jet complement(jet x) {
    const fs_real v = x.d[0], left = fs_exp(-v), gone = -fs_expm1(-v), share = v * left / gone;
    const fs_real value = -fs_log(gone) - fs_only(gone > 0.5, (1.0 - gone) - left);
    return through(scaled(x, 1.0 / v), (fs_real[]){value, -share, share * (share + v)});
}

/* A function of lambda alone, with its two derivatives. `sign` is that of the mirror. */
FS_INLINE jet of_lambda(double sign, fs_real value, fs_real first, fs_real second) {
    jet x = {{value}};
    x.d[3] = sign * first;
    x.d[SECOND(2, 2)] = second;
    return x;
}

/* y is u E(lambda u), where E(x) = (e^x - 1) / x. Each derivative of E follows from the one before
 * it where x is large, and from the one after it where x is small. `power` is e^x. */
FS_INLINE jet box_cox(double sign, double lambda, fs_real u, fs_real power) {
    static const double series[] = {
        1.0 / 3,        1.0 / 4,         1.0 / 10,        1.0 / 36,         1.0 / 168,
        1.0 / 960,      1.0 / 6480,      1.0 / 50400,     1.0 / 443520,     1.0 / 4354560,
        1.0 / 47174400, 1.0 / 558835200, 1.0 / 7185024e3, 1.0 / 996323328e2};
    const fs_real x = lambda * u, r = 1.0 / x;
    const fs_mask small = fs_abs(x) < 0.5;
    const fs_real up0 = (power - 1.0) * r, up1 = (power - up0) * r, up2 = (power - 2.0 * up1) * r;
    const fs_real down2 = fs_polynomial(x, series, 14), down1 = 0.5 * (power - x * down2);
    return of_lambda(sign, u * fs_select(small, power - x * down1, up0),
                     u * u * fs_select(small, down1, up1),
                     u * u * u * fs_select(small, down2, up2));
}

/* y less its value at the edge, which is e^(lambda u) / lambda. */
FS_INLINE jet gap_from_edge(double sign, double lambda, fs_real u, fs_real power) {
    const double r = 1 / lambda;
    const fs_real gap = power * r, slope = u - r;
    return of_lambda(sign, gap, gap * slope, gap * (slope * slope + r * r));
}

/* log k under heavy truncation, from s = alpha + b^2 y = b z. It exceeds log s by a function of
 * x = 1 / z^2, which is x times this Chebyshev fit on [0, 1/16], within 5e-17. */
FS_INLINE jet heavy_log_hazard(jet s, jet b_squared) {
    static const double fit[] = {0.9999999999999992, -2.4999999999919007, 12.33333331920794,
                                 -88.24999013647323, 816.1963262200711,   -9199.98962288486,
                                 121897.75743218695, -1845125.2741611113, 30820621.97053228,
                                 -538983669.7478082, 9203842915.950129,   -142674607797.5584,
                                 1881080409494.4287, -19918332115942.49,  159881925284183.66,
                                 -904011487179749.4, 3187966353531714.0,  -5253080232592706.0};
    const fs_real r = 1.0 / s.d[0], square = r * r;
    const jet share = scaled(s, r);
    const jet x =
        times(b_squared, through(share, (fs_real[]){square, -2.0 * square, 6.0 * square}));
    fs_real f[3] = {fs_splat(fit[17])};
#pragma GCC unroll 18
    for (size_t i = 18; i-- > 0;) {
        f[2] = f[2] * x.d[0] + 2.0 * f[1];
        f[1] = f[1] * x.d[0] + f[0];
        f[0] = f[0] * x.d[0] + (i ? fit[i - 1] : 0);
    }
    return plus(logarithm(s), through(x, f));
}

/* What the subjects share, in the mirror if `sign` is negative. */
typedef struct {
    double sign, lambda;
    bool heavy, truncated;
    jet alpha, b, b_squared, log_b, a, log_lambda;
    /* At the edge: s, log k, -log P(Z > z) and -log P(Z < z). */
    jet s, log_hazard, above, below;
} power_law;

static void law_at(const double *theta, power_law *law) {
    law->sign = theta[2] < 0 ? -1 : 1;
    const jet lambda = parameter(theta, 2, law->sign);
    const jet b = law->b = parameter(theta, 1, theta[1] < 0 ? -1 : 1);
    law->lambda = lambda.d[0][0];
    law->log_lambda = logarithm(lambda);
    law->alpha = parameter(theta, 0, law->sign);
    law->b_squared = times(b, b);
    law->s = minus(law->alpha, times(law->b_squared, inverse(lambda)));
    law->heavy = law->s.d[0][0] > HEAVY * b.d[0][0];
    law->truncated = law->s.d[0][0] > NO_EDGE * b.d[0][0];
    if (law->heavy) {
        law->log_hazard = heavy_log_hazard(law->s, law->b_squared);
        return;
    }
    law->log_b = logarithm(b);
    law->a = times(law->alpha, inverse(b));
    if (!law->truncated)
        return;
    const jet z = times(law->s, inverse(b)), opposite = scaled(z, fs_splat(-1));
    const fs_hazard_terms t = fs_normal_terms(z.d[0]);
    law->above = through(z, t.cumulative);
    law->log_hazard = plus(through(z, t.log_hazard), law->log_b);
    if (law->sign < 0)
        law->below = through(opposite, fs_normal_terms(opposite.d[0]).cumulative);
}

/* The cumulative hazard of u, and the log of its hazard. */
typedef struct {
    jet cumulative, log_hazard;
} baseline;

FS_INLINE baseline power_normal(const power_law *law, fs_real u) {
    u *= law->sign;
    const fs_real power = fs_exp(law->lambda * u), half = fs_splat(0.5);
    const jet y = box_cox(law->sign, law->lambda, u, power);
    const jet log_power = of_lambda(law->sign, law->lambda * u, u, fs_splat(0));
    jet z = y, log_k, H, log_H = y;
    if (law->heavy) {
        const jet s = plus(law->alpha, times(law->b_squared, y));
        const jet gap = gap_from_edge(law->sign, law->lambda, u, power);
        log_k = heavy_log_hazard(s, law->b_squared);
        H = plus(times(gap, scaled(plus(s, law->s), half)), minus(log_k, law->log_hazard));
    } else {
        z = plus(law->a, times(law->b, y));
        const fs_hazard_terms t = fs_normal_terms(z.d[0]);
        log_k = plus(through(z, t.log_hazard), law->log_b);
        H = through(z, t.cumulative);
        H = law->truncated ? minus(H, law->above) : H;
    }
    const double limit = law->truncated ? SHORT_GAP * law->lambda : 0;
    const fs_mask near = power * (fs_abs(law->s.d[0]) + law->b.d[0]) < limit;
    if (fs_any(near)) {
        log_H = plus(minus(log_power, law->log_lambda), scaled(plus(log_k, law->log_hazard), half));
        H = either(near, exponential(log_H), H);
    }
    if (law->sign > 0)
        return (baseline){H, plus(log_k, log_power)};

    jet cumulative = complement(H);
    const fs_mask late = H.d[0] < TINY;
    if (fs_any(late)) {
        /* H is then the chance that Z lies between the edge and z. */
        const jet opposite = scaled(z, fs_splat(-1));
        jet tail = through(opposite, fs_normal_terms(opposite.d[0]).cumulative);
        if (law->truncated && !law->heavy)
            tail = plus(tail, complement(minus(law->below, tail)));
        cumulative = either(late, either(near, scaled(log_H, fs_splat(-1)), tail), cumulative);
    }
    return (baseline){cumulative, plus(plus(log_k, log_power), minus(cumulative, H))};
}

/* The cumulative hazard e^(a + b y) - e^(a - b / lambda), for positive b and lambda. */
static baseline power_limit(const double *theta, fs_real u) {
    const jet a = parameter(theta, 0, 1), b = parameter(theta, 1, 1);
    const fs_real power = fs_exp(theta[2] * u);
    const jet top = plus(a, times(b, box_cox(1, theta[2], u, power)));
    const jet cut = complement(times(b, gap_from_edge(1, theta[2], u, power)));
    const jet log_slope = plus(logarithm(b), of_lambda(1, theta[2] * u, u, fs_splat(0)));
    return (baseline){exponential(minus(top, cut)), plus(top, log_slope)};
}

/* With no `law`, for the limit. */
FS_INLINE void likelihood(fs_parametric *model, const power_law *law, const double *theta,
                          double *out) {
    const size_t stride = model->stride, k = model->p + 3;
    const double *one = model->columns, *x = one + 2 * stride;
    if (fs_must_stop(&model->watch, stride * (500 + k * k))) {
        out[0] = FS_NAN;
        return;
    }
    fs_partial_sums sums[FS_MOMENTS(3)] = {0};
    for (size_t i = 0; i < stride; i += FS_LANES) {
        const fs_real u = fs_load(one + stride + i), d = fs_load(model->status + i);
        const fs_real eta = fs_predictor(model, theta + 3, i);
        const baseline t = law ? power_normal(law, u) : power_limit(theta, u);
        const jet expected = scaled(t.cumulative, fs_load(model->exposed + i) * fs_exp(eta));
        jet own = minus(scaled(t.log_hazard, d), expected);
        own.d[0] += d * eta;
        EACH_TERM(j) fs_add_terms(sums + j, i, own.d[j]);
        fs_store(model->first[0] + i, d - expected.d[0]);
        for (size_t a = 0; a < 4; a++)
            fs_store(model->second[a] + i, expected.d[a]);
    }
    double *information = out + 1 + k;
    for (size_t j = 0; j < 4; j++)
        out[j] = fs_total(sums + j);
    out[0] += model->log_jacobian;
    for (size_t j = 4; j < FS_MOMENTS(3); j++)
        *information++ = -fs_total(sums + j);
    for (size_t a = 0; a < model->p; a++) {
        const double *column = x + a * stride;
        out[4 + a] = fs_triple_sum(stride, model->first[0], column, one);
        for (size_t c = 0; c < 3; c++)
            *information++ = fs_triple_sum(stride, model->second[1 + c], column, one);
        for (size_t c = 0; c <= a; c++)
            *information++ = fs_triple_sum(stride, model->second[0], column, x + c * stride);
    }
    /* A value of NaN or minus infinity refuses a step, which these must do too. */
    for (const double *entry = out + 1; entry < information; entry++)
        out[0] = __builtin_isfinite(*entry) ? out[0] : FS_NAN;
}

void FS_NAME(fs_power_normal_likelihood)(void *model, const double *theta, double *out) {
    power_law law = {0};
    law_at(theta, &law);
    likelihood(model, &law, theta, out);
}

void FS_NAME(fs_power_limit_likelihood)(void *model, const double *theta, double *out) {
    likelihood(model, NULL, theta, out);
}
