/* The full likelihood under proportional hazards with a parametric baseline.
 *
 * A subject has z = a + b u, where u is log t, centred and scaled, and eta = beta'x. With the
 * baseline's cumulative hazard L(z) it adds
 *     status (eta + log L'(z) + log(b du/dt)) - exp(eta) L(z). */
#include "base/status.h"
#include "maximise.h"
#include "partial.h"

typedef struct {
    size_t n, p, stride;
    bool lognormal;
    fs_watch watch;
    /* [(2 + p) stride] The columns 1, u and x; and [stride] each, the status and whether a
     * subject has any time at risk. Padded with zeros. */
    double *columns, *status, *exposed;
    /* [n] The subject in each row. */
    uint32_t *subject;
    double events, log_jacobian;
    /* [stride] each: the derivatives in z and eta, and minus those in zz, z eta and eta eta. */
    double *first[2], *second[3];
} parametric;

/* L, and log L', each with two derivatives. */
typedef struct {
    fs_real cumulative[3], log_hazard[3];
} baseline_terms;

FS_INLINE baseline_terms weibull_terms(fs_real z) {
    const fs_real e = fs_exp(z);
    return (baseline_terms){{e, e, e}, {z, fs_splat(1), fs_splat(0)}};
}

/* L = -log P(Z > z). The scaled tail keeps both tails in range. */
FS_INLINE baseline_terms lognormal_terms(fs_real z) {
    const double density = 0.3989422804014327;
    const fs_real half_square = 0.5 * z * z, bell = fs_exp(-half_square);
    const fs_real scaled = fs_normal_tail_scaled(fs_abs(z)), log_scaled = fs_log(scaled);
    const fs_real log_upper = fs_log1p(-scaled * bell);
    const fs_mask late = z > 0.0;
    const fs_real hazard = density * fs_select(late, 1.0 / scaled, bell / (1.0 - scaled * bell));
    const fs_real rise = hazard * (hazard - z);
    const fs_real log_hazard =
        -0.9189385332046728 - fs_select(late, log_scaled, half_square + log_upper);
    return (baseline_terms){{fs_select(late, half_square - log_scaled, -log_upper), hazard, rise},
                            {log_hazard, hazard - z, rise - 1.0}};
}

/* The sum of a b c over `stride` rows. */
static double triple_sum(size_t stride, const double *a, const double *b, const double *c) {
    fs_partial_sums sum = {0};
    for (size_t i = 0; i < stride; i += FS_MAX_LANES)
        for (size_t part = 0, at = i; part < FS_PARTS; part++, at += FS_LANES)
            sum.part[part] += fs_load(a + at) * fs_load(b + at) * fs_load(c + at);
    return fs_total(&sum);
}

static void likelihood(void *data, const double *theta, double *out) {
    parametric *model = data;
    const size_t stride = model->stride, k = model->p + 2;
    const double *one = model->columns, b = theta[1];
    if (fs_must_stop(&model->watch, stride * (50 + k * k))) {
        out[0] = FS_NAN;
        return;
    }
    fs_partial_sums value = {0};
    for (size_t i = 0; i < stride; i += FS_LANES) {
        const fs_real z = theta[0] + b * fs_load(one + stride + i), d = fs_load(model->status + i);
        fs_real eta = {0};
        for (size_t a = 2; a < k; a++)
            eta += theta[a] * fs_load(one + a * stride + i);
        /* The Weibull hazard takes eta into its one exponential. */
        const baseline_terms t = model->lognormal ? lognormal_terms(z) : weibull_terms(z + eta);
        const fs_real r =
            fs_load(model->exposed + i) * (model->lognormal ? fs_exp(eta) : fs_splat(1));
        const fs_real log_hazard = t.log_hazard[0] + (model->lognormal ? eta : fs_splat(0));
        fs_add_terms(&value, i, d * log_hazard - r * t.cumulative[0]);
        fs_store(model->first[0] + i, d * t.log_hazard[1] - r * t.cumulative[1]);
        fs_store(model->first[1] + i, d - r * t.cumulative[0]);
        fs_store(model->second[0] + i, r * t.cumulative[2] - d * t.log_hazard[2]);
        fs_store(model->second[1] + i, r * t.cumulative[1]);
        fs_store(model->second[2] + i, r * t.cumulative[0]);
    }
    out[0] = fs_total(&value) + model->events * fs_scalar_log(b) + model->log_jacobian;
    double *information = out + 1 + k;
    for (size_t a = 0, entry = 0; a < k; a++) {
        const double *column = one + a * stride;
        out[1 + a] = triple_sum(stride, model->first[a >= 2], column, one);
        for (size_t c = 0; c <= a; c++)
            information[entry++] =
                triple_sum(stride, model->second[(a >= 2) + (c >= 2)], column, one + c * stride);
    }
    out[2] += model->events / b;
    information[2] += model->events / (b * b);
}

/* Fills the columns and the scales, and returns the log t at which u is 0. An exponential fit
 * allows a time of 0, whose logarithm cancels from its likelihood, so the longest stands in. The
 * others leave out whoever is censored at 0, as those are who have not entered a trial. */
static double load(parametric *model, const fs_survival_data *data, size_t replicate,
                   bool exponential, double *scale) {
    const size_t stride = model->stride;
    const double *time = fs_row(data->time, replicate);
    const uint8_t *status = fs_row(data->status, replicate);
    double *one = model->columns, *u = one + stride, largest = 0, centre, longest = 0;
    size_t n = 0;
    for (size_t i = 0; i < data->n; i++) {
        model->subject[n] = (uint32_t)i;
        model->status[n] = status[i];
        model->exposed[n] = time[i] > 0;
        one[n] = 1;
        u[n] = time[i];
        longest = time[i] > longest ? time[i] : longest;
        n += exponential | (time[i] > 0) | status[i];
    }
    model->n = n;
    for (size_t i = n; i < stride; i++) {
        model->status[i] = model->exposed[i] = one[i] = 0;
        u[i] = 1;
    }
    for (size_t i = 0; i < stride; i += FS_LANES) {
        const fs_real t = fs_load(u + i);
        fs_store(u + i, fs_log(exponential ? fs_select(t > 0.0, t, fs_splat(longest)) : t));
    }
    model->events = triple_sum(stride, model->status, one, one);
    model->log_jacobian = -triple_sum(stride, model->status, u, one);
    scale[0] = scale[1] = 1;
    if (exponential) {
        centre = fs_scalar_log(longest);
        for (size_t i = 0; i < n; i++)
            u[i] -= centre;
    } else {
        centre = fs_centre(n, u, &largest);
        scale[1] = fs_rescale(n, u, largest);
        model->log_jacobian += model->events * fs_scalar_log(scale[1]);
    }
    for (size_t a = 0; a < model->p; a++) {
        double *x = u + (1 + a) * stride;
        const double *given = fs_row(data->x[a], replicate);
        for (size_t i = 0; i < n; i++)
            x[i] = given[model->subject[i]];
        memset(x + n, 0, (stride - n) * sizeof *x);
        largest = 0;
        fs_centre(n, x, &largest);
        scale[2 + a] = fs_rescale(n, x, largest);
    }
    return centre;
}

/* Starts at the slope b, with as many events expected as seen. */
static void start_at(parametric *model, double b, fs_fitter *fitter) {
    const double *one = model->columns, *u = one + model->stride;
    fs_partial_sums expected = {0};
    for (size_t i = 0; i < model->stride; i += FS_LANES)
        fs_add_terms(&expected, i, fs_load(model->exposed + i) * fs_exp(b * fs_load(u + i)));
    memset(fitter->start, 0, fitter->k * sizeof *fitter->start);
    fitter->start[0] = fs_scalar_log(model->events / fs_total(&expected));
    fitter->start[1] = b;
}

/* Starts with z about as spread as the standard laws are. The Weibull information there is positive
 * semidefinite, and serves as the reference. Where a few long times would hold all of it, so that
 * the covariates would look constant, a flatter slope takes its place. */
static void choose_start(parametric *model, fs_baseline baseline, fs_fitter *fitter,
                         double *reference) {
    const double *one = model->columns, *u = one + model->stride;
    const double spread = __builtin_sqrt(triple_sum(model->stride, u, u, one) / (double)model->n);
    const double b = baseline == FS_EXPONENTIAL_BASELINE ? 1 : spread > 0.1 ? 1 / spread : 10;
    const double mean = triple_sum(model->stride, u, one, one) / (double)model->n;
    start_at(model, b, fitter);
    /* A subject at the mean log time expects under e^-10 of a fair share of the events. */
    const double fair = fs_scalar_log(model->events / (double)model->n);
    const bool lopsided = !(fitter->start[0] + b * mean > fair - 10);
    if (lopsided) {
        double longest = mean;
        for (size_t i = 0; i < model->n; i++)
            longest = u[i] > longest ? u[i] : longest;
        start_at(model, 1 / (longest - mean), fitter);
    }
    model->lognormal = false;
    fitter->reference = NULL;
    if (lopsided || baseline == FS_LOGNORMAL_BASELINE) {
        likelihood(model, fitter->start, reference);
        fitter->reference = reference;
    }
    if (lopsided && baseline == FS_EXPONENTIAL_BASELINE)
        start_at(model, 1, fitter);
    if (baseline == FS_LOGNORMAL_BASELINE) {
        fitter->start[0] = model->events / (double)model->n - 1;
        model->lognormal = true;
    }
}

/* Moves a from the central time to t = 1. */
static void uncentre(size_t k, double centre, double *estimate, double *covariance) {
    estimate[0] -= centre * estimate[1];
    for (size_t a = 0; a < k; a++)
        covariance[a] -= centre * covariance[k + a];
    for (size_t a = 0; a < k; a++)
        covariance[a * k] -= centre * covariance[a * k + 1];
}

bool FS_NAME(fs_parametric_fit)(const fs_survival_data *data, fs_baseline baseline,
                                const double *start, const uint8_t *held,
                                const fs_survival_fits *out, fs_arena *work) {
    const size_t n = data->n, k = data->p + 2, stride = fs_padded(n);
    const bool exponential = baseline == FS_EXPONENTIAL_BASELINE;
    parametric model = {.p = data->p, .stride = stride, .watch = {data->interrupted, 0, 0}};
    fs_fitter fitter;
    FS_NAME(fs_fitter_lay_out)(&fitter, k, work);
    double *reference = FS_TAKE(work, double, FS_MOMENTS(k));
    model.columns = FS_TAKE(work, double, k *stride);
    model.subject = FS_TAKE(work, uint32_t, n);
    model.status = FS_TAKE(work, double, stride);
    model.exposed = FS_TAKE(work, double, stride);
    for (size_t i = 0; i < 2; i++)
        model.first[i] = FS_TAKE(work, double, stride);
    for (size_t i = 0; i < 3; i++)
        model.second[i] = FS_TAKE(work, double, stride);
    if (!fs_arena_fits(work))
        return false;
    fitter.likelihood = likelihood;
    fitter.model = &model;
    fitter.held[0] = false;
    fitter.held[1] = exponential;
    memcpy(fitter.held + 2, held, data->p);

    for (size_t replicate = 0; replicate < data->replicates && !model.watch.stopped; replicate++) {
        const double centre = load(&model, data, replicate, exponential, fitter.scale);
        if (model.events == 0) {
            FS_NAME(fs_no_fit)(k, FS_NO_EVENTS, out, replicate);
            continue;
        }
        choose_start(&model, baseline, &fitter, reference);
        for (size_t a = 2; a < k; a++)
            fitter.start[a] = start[a - 2] / fitter.scale[a];
        FS_NAME(fs_survival_maximise)(&fitter, (size_t)model.events, out, replicate);
        /* The likelihood has a finite limit as a coefficient goes to infinity, but not as the shape
         * does, so there is then no fit to report. */
        if (out->term_status[replicate * k + 1] == FS_MONOTONE_LIKELIHOOD)
            FS_NAME(fs_no_fit)(k, FS_INFINITE_ESTIMATE, out, replicate);
        uncentre(k, centre, out->estimate + replicate * k, out->covariance + replicate * k * k);
    }
    return true;
}
