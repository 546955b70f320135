/* A tied time's marginal term by a power series, which needs no exponential.
 *
 * With rho = r / r(W), the term is the logarithm of the integral of e^-u times each event's
 * 1 - exp(-u rho). That factor is u rho exp(-u rho / 2) S(u rho), where S(y) = sinh(y / 2) / (y /
 * 2). So with lambda = 1 + sum rho / 2 and q = rho / lambda, the integral is
 *
 *     m! (product of rho) lambda^-(m + 1) F,   F = sum over j of a_j (m + 1) ... (m + 2 j),
 *
 * where a_j is the coefficient of u^2j in the product of S(u q). That product is the exponential of
 * a series whose coefficients b_k are multiples of the sums of q^2k. The terms of F are positive,
 * and fall quickly where the events are a modest share of the risk set. */
#include "partial.h"

/* Beyond either of these, lambda and the first term of F, FS_MOST_TERMS would not be enough. */
#define LARGEST_LAMBDA 2.5
#define LARGEST_FIRST_TERM 4.0
/* The b_k alternate in sign. What cancels in a term may be this many times F. */
#define MOST_CANCELLED 4.0

/* The coefficient of y^2k in log S(y), which is B_2k / (2k (2k)!), from k = 1. */
static const double LOG_S[FS_MOST_TERMS] = {
    0.041666666666666664,    -0.00034722222222222224, 5.5114638447971785e-06,
    -1.033399470899471e-07,  2.08767569878681e-09,    -4.403491782239578e-11,
    9.55895466477477e-13,    -2.1185501852016142e-14, 4.770034475709914e-16,
    -1.087434349279031e-17,  2.5040921947091955e-19,  -5.814360285755218e-21,
    1.3595027075497952e-22,  -3.1976847953705525e-24, 7.559841507792277e-26,
    -1.7952470840225633e-27, 4.279919045926073e-29,   -1.0238874835181417e-30,
    2.4570353308144855e-32,  -5.912556039251575e-34,  1.4263504196386035e-35,
    -3.448761101064296e-37,  8.355995924900409e-39,   -2.0284068901347272e-40,
    4.932494088401362e-42,   -1.2013609118886046e-43, 2.93037597123054e-45,
    -7.157631582051671e-47,  1.7505303199257856e-48,  -4.286340263736453e-50,
    1.0507187153602927e-51,  -2.578329672952582e-53};

/* To keep them in range, each q is multiplied by m + 1 and each rising factor divided by it. */
typedef struct {
    size_t terms;
    /* From 0 to `terms`: a_j, k b_k, and the rising products. */
    double a[FS_MOST_TERMS + 1], kb[FS_MOST_TERMS + 1], rising[FS_MOST_TERMS + 1];
    double sum;
} series;

/* Of two padded arrays. */
FS_INLINE double dot(size_t size, const double *u, const double *v) {
    fs_partial_sums sum = {0};
    for (size_t i = 0; i < size; i += FS_MAX_LANES)
        for (size_t part = 0, at = i; part < FS_PARTS; part++, at += FS_LANES)
            sum.part[part] += fs_load(u + at) * fs_load(v + at);
    return fs_total(&sum);
}

FS_INLINE void multiply(size_t size, const double *u, const double *v, double *product) {
    for (size_t i = 0; i < size; i += FS_LANES)
        fs_store(product + i, fs_load(u + i) * fs_load(v + i));
}

/* Sums F from the events' counts and squares of q, and returns whether it converged. */
static bool expand(size_t size, const double *count, const double *square, double *power, double m,
                   series *f) {
    const double inverse = 1 / (m + 1);
    f->a[0] = f->rising[0] = f->sum = 1;
    for (size_t j = 1; j <= FS_MOST_TERMS; j++) {
        const double *lower = j == 1 ? count : power, order = (double)j;
        f->kb[j] = order * LOG_S[j - 1] * dot(size, lower, square);
        multiply(size, lower, square, power);
        double coefficient = 0, cancelled = 0;
        for (size_t k = j; k > 0; k--) {
            coefficient += f->kb[k] * f->a[j - k];
            cancelled += __builtin_fabs(f->kb[k] * f->a[j - k]);
        }
        f->a[j] = coefficient * (1 / order);
        f->rising[j] =
            f->rising[j - 1] * ((m + 2 * order - 1) * inverse * ((m + 2 * order) * inverse));
        const double term = f->a[j] * f->rising[j];
        f->sum += term;
        f->terms = j;
        if (!(cancelled * f->rising[j] <= MOST_CANCELLED * order * f->sum) ||
            (j == 1 && term > LARGEST_FIRST_TERM))
            return false;
        if (term < 0x1p-53 * f->sum)
            return true;
    }
    return false;
}

/* The gradient of log q is z = x - mu, and its Hessian is -V, where mu and V are the mean and the
 * covariance of x over W and, at half their weights, the events. The derivative of F in b_k is a
 * sum T_k like F itself, and that in b_k and b_l is T_(k + l). */
FS_INLINE void differentiate(size_t p, fs_partial *model, const fs_tied_events *d,
                             const double *survivors, double m, double lambda, const series *f) {
    const size_t size = fs_padded(d->size), stride = model->sets.stride, terms = f->terms;
    const double *square = model->marginal.square, per_survivor = 1 / survivors[0];
    double *power = model->marginal.power, *z = model->marginal.z, *weight = model->marginal.weight;
    double *mean = model->marginal.mean, *gap = model->marginal.at_mode;
    double *first = model->marginal.first, *slopes = model->marginal.by_term, *total = model->total;
    /* T_k / F, and the sum of 2 k b_k times that. */
    double t[FS_MOST_TERMS + 1], degree = 0;
    for (size_t k = 1; k <= terms; k++) {
        double sum = 0;
        for (size_t j = k; j <= terms; j++)
            sum += f->a[j - k] * f->rising[j];
        t[k] = sum / f->sum;
        degree += 2 * f->kb[k] * t[k];
    }

    multiply(size, d->count, d->ratio, weight);
    for (size_t a = 0; a < p; a++) {
        const double *x = model->sets.x + a * stride;
        double *own = z + a * stride;
        mean[a] = survivors[1 + a] * per_survivor;
        for (size_t i = 0; i < size; i++)
            own[i] = i < d->size ? x[d->row[i]] - mean[a] : 0;
        gap[a] = 0.5 * dot(size, weight, own) / lambda;
        for (size_t i = 0; i < size; i += FS_LANES)
            fs_store(own + i, fs_load(own + i) - gap[a]);
        first[a] = 0;
    }

    /* Each event's weight in the information's sum of z z', and the gradient of each b_k. */
    const double of_v = (m + 1 + degree) / lambda;
    for (size_t i = 0; i < size; i += FS_LANES)
        fs_store(weight + i, 0.5 * of_v * fs_load(weight + i));
    for (size_t k = 1; k <= terms; k++) {
        const double twice = 2 * (double)k, factor = twice * LOG_S[k - 1];
        multiply(size, k == 1 ? d->count : power, square, power);
        for (size_t i = 0; i < size; i += FS_LANES)
            fs_store(weight + i, fs_load(weight + i) - twice * factor * t[k] * fs_load(power + i));
        for (size_t a = 0; a < p; a++) {
            slopes[a * FS_MOST_TERMS + k - 1] = factor * dot(size, power, z + a * stride);
            first[a] += t[k] * slopes[a * FS_MOST_TERMS + k - 1];
        }
    }

    for (size_t a = 0, entry = 1 + p; a < p; a++) {
        double crossed[FS_MOST_TERMS] = {0};
        for (size_t k = 1; k < terms; k++)
            for (size_t l = 1; k + l <= terms; l++)
                crossed[l - 1] += t[k + l] * slopes[a * FS_MOST_TERMS + k - 1];
        total[1 + a] += (dot(size, d->count, z + a * stride) - gap[a]) + first[a];
        multiply(size, weight, z + a * stride, power);
        for (size_t b = 0; b <= a; b++, entry++) {
            const double spread = survivors[entry] * per_survivor - mean[a] * mean[b];
            double second = 0;
            for (size_t l = 0; l < terms; l++)
                second += crossed[l] * slopes[b * FS_MOST_TERMS + l];
            total[entry] += ((of_v - 1) * spread + of_v * gap[a] * gap[b]) +
                            dot(size, power, z + b * stride) - (second - first[a] * first[b]);
        }
    }
}

bool FS_NAME(fs_marginal_series)(fs_partial *model, const fs_tied_events *d,
                                 const double *survivors, double m) {
    const size_t size = fs_padded(d->size);
    const double lambda = 1 + 0.5 * dot(size, d->count, d->ratio), scale = (m + 1) / lambda;
    double *square = model->marginal.square;
    series f;
    if (!(lambda < LARGEST_LAMBDA))
        return false;
    for (size_t i = 0; i < size; i += FS_LANES) {
        const fs_real q = fs_only(fs_load(d->count + i) > 0.0, scale * fs_load(d->ratio + i));
        fs_store(square + i, q * q);
    }
    if (!expand(size, d->count, square, model->marginal.power, m, &f))
        return false;
    fs_log_product product = {f.sum, 0};
    for (double k = 2; k <= m; k++)
        fs_multiply(&product, k);
    model->total[0] +=
        (dot(size, d->count, d->log_ratio) + fs_log_of(product)) - (m + 1) * fs_scalar_log(lambda);
#define DIFFERENTIATE(p) differentiate(p, model, d, survivors, m, lambda, &f)
    FS_WITH_CONSTANT(model->sets.p, DIFFERENTIATE);
    return true;
}
