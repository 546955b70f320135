/* Meta-regression. The columns are first made orthonormal, X = Z R, and the effects are replaced by
 * their unweighted residuals. So the weighted normal equations lose no digits to a moderator such
 * as the year, and all that depends on tau^2 is a small system in Z. */
#include "base/elementary.h"
#include "base/status.h"
#include "fit/linalg.h"
#include "studies.h"

/* A column that the earlier ones explain but for this share of its sum of squares is collinear. */
#define COLLINEAR 1e-20
/* Residuals with this share of the effects' sum of squares are rounding errors. */
#define EXACT_FIT 1e-28
/* Up to this many coefficients, the loops over them are unrolled and their sums stay in registers.
 */
#define FEW 4

/* The factored Z'WZ [p p], the coefficients of Z [p], and scratch [p]. */
typedef struct {
    fs_real *factor, *gamma, *row;
} equations;

typedef struct {
    /* Its `y` holds the residuals, and its `w` the latest weights. */
    fs_meta_studies s;
    size_t p;
    /* Z by column [p k], the upper triangle R [p p], and the unweighted coefficients of Z [p]. */
    fs_real *z, *r, *unweighted;
    /* The sum of squares of the residuals. */
    fs_real squares;
    /* At the latest tau^2. */
    equations latest;
    fs_mask finite_design, collinear, singular;
} model;

FS_INLINE fs_real dot(size_t k, const fs_real *a, const fs_real *b) {
    fs_real sum = {0};
    for (size_t i = 0; i < k; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Modified Gram-Schmidt: takes the first `columns` of Z out of x, and stores how much of each. */
static void project_out(const model *m, size_t columns, fs_real *x, fs_real *amounts, size_t step) {
    const size_t k = m->s.k;
    for (size_t j = 0; j < columns; j++) {
        const fs_real *z = m->z + j * k, amount = amounts[j * step] = dot(k, z, x);
        for (size_t i = 0; i < k; i++)
            x[i] -= amount * z[i];
    }
}

static void load_design(model *m, const fs_meta_design *design, size_t first, size_t left) {
    const size_t k = m->s.k, p = m->p;
    m->collinear = (fs_mask){0};
    m->finite_design = ~m->collinear;
    for (size_t j = 0; j < p; j++) {
        fs_real *z = m->z + j * k;
        fs_meta_gather(design->columns[j], first, left, k, z);
        const fs_real whole = dot(k, z, z);
        project_out(m, j, z, m->r + j, p);
        const fs_real rest = dot(k, z, z), length = fs_sqrt(rest), inverse = 1.0 / length;
        m->finite_design &= fs_is_finite(whole);
        m->collinear |= rest <= COLLINEAR * whole;
        m->r[j * p + j] = length;
        for (size_t i = 0; i < k; i++)
            z[i] *= inverse;
    }
}

static void load_effects(model *m, const fs_meta_data *data, size_t first) {
    const size_t k = m->s.k;
    fs_real *y = m->s.y;
    fs_meta_gather(data->effect, first, data->count - first, k, y);
    m->s.valid = m->s.valid_v & m->finite_design;
    for (size_t i = 0; i < k; i++)
        m->s.valid &= fs_abs(y[i]) <= FS_META_LARGEST_EFFECT;
    const fs_real whole = dot(k, y, y);
    project_out(m, m->p, y, m->unweighted, 1);
    m->squares = dot(k, y, y);
    const fs_mask inexact = m->squares > EXACT_FIT * whole;
    for (size_t i = 0; i < k && !fs_all(inexact); i++)
        y[i] = fs_only(inexact, y[i]);
}

/* `c` is the trace of P = W - W Z (Z'WZ)^-1 Z'W, and `fall` is y'PPy. */
FS_INLINE fs_meta_sums solve(model *m, size_t p, equations e, fs_real tau2) {
    const size_t k = m->s.k;
    const fs_real *z = m->z, *y = m->s.y, *v = m->s.v;
    fs_real *weights = m->s.w;
    memset(e.factor, 0, p * p * sizeof *e.factor);
    memset(e.gamma, 0, p * sizeof *e.gamma);
    for (size_t i = 0; i < k; i++) {
        const fs_real w = weights[i] = 1.0 / (v[i] + tau2);
        for (size_t a = 0; a < p; a++) {
            const fs_real weighted = w * z[a * k + i];
            e.gamma[a] += weighted * y[i];
            for (size_t b = 0; b <= a; b++)
                e.factor[a * p + b] += weighted * z[b * k + i];
        }
    }
    m->singular = fs_factor(p, e.factor);
    fs_solve(p, e.factor, e.gamma);
    fs_meta_sums sums = {0};
    for (size_t i = 0; i < k; i++) {
        fs_real residual = y[i];
        for (size_t a = 0; a < p; a++)
            residual -= (e.row[a] = z[a * k + i]) * e.gamma[a];
        const fs_real w = weights[i], weighted = w * residual;
        sums.q += weighted * residual;
        sums.fall += weighted * weighted;
        sums.c += w * (1.0 - w * fs_forward(p, e.factor, e.row));
    }
    return sums;
}

FS_INLINE fs_meta_sums solve_few(model *m, size_t p, fs_real tau2) {
    fs_real factor[FEW * FEW], gamma[FEW], row[FEW];
    const fs_meta_sums sums = solve(m, p, (equations){factor, gamma, row}, tau2);
    memcpy(m->latest.factor, factor, p * p * sizeof *factor);
    memcpy(m->latest.gamma, gamma, p * sizeof *gamma);
    return sums;
}

static fs_meta_sums sums_at(model *m, fs_real tau2) {
    switch (m->p) {
    case 2:
        return solve_few(m, 2, tau2);
    case 3:
        return solve_few(m, 3, tau2);
    case FEW:
        return solve_few(m, FEW, tau2);
    default:
        return solve(m, m->p, m->latest, tau2);
    }
}

/* The root of Q(tau^2) = target, or 0 if there is none. `sums` are those at 0. */
static fs_real root_of_q(model *m, fs_meta_sums sums, double target, fs_mask wanted,
                         fs_mask *failed) {
    fs_real tau2 = {0};
    fs_mask active = wanted & (sums.q > target);
    for (int steps = 0; steps < 500 && fs_any(active); steps++)
        active = fs_meta_step_to_root(steps ? sums_at(m, tau2) : sums, target, active, &tau2);
    *failed = active;
    return tau2;
}

/* Twice the restricted log-likelihood, less a constant. */
static fs_real height_at(model *m, fs_real tau2) {
    fs_real height = -sums_at(m, tau2).q;
    for (size_t i = 0; i < m->s.k; i++)
        height += fs_log_positive(m->s.w[i]);
    for (size_t j = 0; j < m->p; j++)
        height += fs_log_positive(m->latest.factor[j * m->p + j]);
    return height;
}

/* A value of tau^2, and there the score of the restricted likelihood times 2 (least variance +
 * tau^2)^2, which is linear in tau^2 when the variances are equal. */
typedef struct {
    fs_real tau2, score;
} point;

FS_INLINE point point_of(const model *m, fs_real tau2, fs_meta_sums sums) {
    const fs_real u = m->s.least_v + tau2;
    return (point){tau2, u * u * (sums.fall - sums.c)};
}

FS_INLINE point select_point(fs_mask mask, point yes, point no) {
    return (point){fs_select(mask, yes.tau2, no.tau2), fs_select(mask, yes.score, no.score)};
}

/* The root of the score between two points, by Anderson and Bjorck's false position. Its order is
 * 1.7, so what is left after the last step is far below that step. */
static fs_real peak_between(model *m, point old, point last, fs_mask active, fs_mask *failed) {
    fs_real tau2 = {0};
    for (int steps = 0; steps < 100; steps++) {
        const fs_real step = last.score * (old.tau2 - last.tau2) / (last.score - old.score);
        tau2 = fs_select(active, last.tau2 + step, tau2);
        active &= fs_abs(step) > 1e-9 * (m->s.least_v + tau2);
        if (!fs_any(active))
            break;
        const point next = point_of(m, tau2, sums_at(m, tau2));
        const fs_real shrink = 1.0 - next.score / last.score;
        old.score *= fs_select(shrink > 0.0, shrink, fs_splat(0.5));
        old = select_point((next.score > 0.0) ^ (last.score > 0.0), last, old);
        last = next;
    }
    *failed |= active;
    return fs_max(tau2, fs_splat(0));
}

/* The highest of the peaks that the grid brackets, as in reml_lanes.c. */
static fs_real reml(model *m, fs_meta_sums fixed, fs_mask wanted, fs_mask *failed) {
    const fs_real least = m->s.least_v;
    const fs_real end = fs_meta_end_of_peaks(m->squares, m->s.k - m->p, m->s.greatest_v - least);
    fs_real best = {0};
    point here = point_of(m, best, fixed);
    fs_mask has_peak = here.score <= 0.0, scanning = wanted & (least < end);
    while (fs_any(scanning)) {
        /* A lane that has bracketed a peak waits there for the others. */
        point before = here;
        fs_mask found = {0};
        for (fs_mask moving = scanning; fs_any(moving); moving = scanning & ~found) {
            const fs_real tau2 = (least + here.tau2) * FS_META_GRID - least;
            before = select_point(moving, here, before);
            here = select_point(moving, point_of(m, tau2, sums_at(m, tau2)), here);
            found |= moving & (before.score > 0.0) & (here.score <= 0.0);
            scanning &= least + here.tau2 < end;
        }
        const fs_real peak = peak_between(m, before, here, found, failed);
        fs_mask higher = found & ~has_peak;
        if (fs_any(found & has_peak))
            higher |= found & (height_at(m, peak) > height_at(m, best));
        best = fs_select(higher, peak, best);
        has_peak |= found;
    }
    return best;
}

/* x[0], x[step], ... become R^-1 times them. */
FS_INLINE void to_columns(const model *m, fs_real *x, size_t step) {
    const size_t p = m->p;
    for (size_t a = p; a-- > 0;) {
        fs_real entry = x[a * step];
        for (size_t b = a + 1; b < p; b++)
            entry -= m->r[a * p + b] * x[b * step];
        x[a * step] = entry / m->r[a * p + a];
    }
}

/* With Z'WZ = L D L', the terms of D (L' gamma)^2 are what each column adds to those before it. */
static fs_real wald(const model *m, size_t tested) {
    const size_t p = m->p;
    const equations e = m->latest;
    fs_real sum = {0};
    for (size_t a = p - tested; a < p; a++) {
        fs_real entry = e.gamma[a];
        for (size_t b = a + 1; b < p; b++)
            entry += e.factor[b * p + a] * e.gamma[b];
        sum += entry * entry / e.factor[a * p + a];
    }
    return sum;
}

/* All ones is a NaN. */
FS_INLINE void store(double *to, fs_real x, fs_mask lost) {
    fs_store(to, (fs_real)((fs_int)x | lost));
}

static void report(model *m, size_t tested, fs_real *covariance, fs_mask lost,
                   const fs_meta_regressed *out, size_t i) {
    const size_t p = m->p;
    fs_real *gamma = m->latest.gamma;
    for (size_t a = 0; a < p; a++)
        gamma[a] += m->unweighted[a];
    store(out->wald + i, wald(m, tested), lost);
    to_columns(m, gamma, 1);
    fs_invert(p, m->latest.factor, covariance);
    for (size_t a = 0; a < p; a++)
        to_columns(m, covariance + a, p);
    for (size_t a = 0; a < p; a++) {
        to_columns(m, covariance + a * p, 1);
        store(out->coefficients + a * out->stride + i, gamma[a], lost);
        for (size_t b = 0; b <= a; b++) {
            store(out->covariance + (a * p + b) * out->stride + i, covariance[a * p + b], lost);
            store(out->covariance + (b * p + a) * out->stride + i, covariance[a * p + b], lost);
        }
    }
}

bool FS_NAME(fs_meta_regress)(const fs_meta_data *data, const fs_meta_design *design,
                              fs_meta_estimator estimator, double target,
                              const fs_meta_regressed *out, fs_arena *work) {
    const size_t k = data->k, p = design->p;
    model m = {.s = fs_meta_lay_out(k, work), .p = p};
    m.z = FS_TAKE(work, fs_real, p * k);
    m.r = FS_TAKE(work, fs_real, p * p);
    m.unweighted = FS_TAKE(work, fs_real, p);
    m.latest.factor = FS_TAKE(work, fs_real, p * p);
    m.latest.gamma = FS_TAKE(work, fs_real, p);
    m.latest.row = FS_TAKE(work, fs_real, p);
    fs_real *covariance = FS_TAKE(work, fs_real, p * p);
    if (!fs_arena_fits(work))
        return false;
    bool shared_design = true;
    for (size_t j = 0; j < p; j++)
        shared_design &= design->columns[j].replicate_step == 0;

    for (size_t i = 0; i < data->count; i += FS_LANES) {
        if (i == 0 || !shared_design)
            load_design(&m, design, i, data->count - i);
        if (i == 0 || data->variance.replicate_step != 0)
            fs_meta_load_variances(data, i, &m.s);
        load_effects(&m, data, i);
        fs_real tau2 = {0};
        const fs_meta_sums fixed = sums_at(&m, tau2);
        fs_int cause = fs_select_int(m.s.valid, m.singular & FS_SINGULAR, fs_code(FS_NON_FINITE));
        cause = fs_select_int(m.collinear, fs_code(FS_COLLINEAR), cause);
        if (k <= p)
            cause = fs_code(FS_UNIDENTIFIED);

        fs_mask failed = {0};
        if (estimator == FS_META_GIVEN)
            tau2 = fs_load(out->tau2 + i);
        else if (estimator == FS_META_MOMENTS)
            tau2 = fs_max((fixed.q - ((double)k - (double)p)) / fixed.c, tau2);
        else if (estimator == FS_META_ROOT)
            tau2 = root_of_q(&m, fixed, target, cause == FS_OK, &failed);
        else if (estimator == FS_META_REML && k > p)
            tau2 = reml(&m, fixed, cause == FS_OK, &failed);
        const fs_real q = estimator == FS_META_FIXED ? fixed.q : sums_at(&m, tau2).q;
        cause = fs_select_int(failed, fs_code(FS_NOT_CONVERGED), cause);

        const fs_mask lost = cause != FS_OK;
        store(out->tau2 + i, tau2, lost);
        store(out->q + i, q, lost);
        store(out->fixed_q + i, fixed.q, lost);
        store(out->c + i, fixed.c, lost);
        report(&m, design->tested, covariance, lost, out, i);
        fs_store_bytes(out->status + i, FS_LANES, cause);
    }
    return true;
}
