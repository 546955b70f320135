/* The full likelihood under proportional hazards with a parametric baseline.
 *
 * A subject has z = a + b u, where u is log t, centred and scaled, and eta = beta'x. With the
 * baseline's cumulative hazard L(z) it adds
 *     status (eta + log L'(z) + log(b du/dt)) - exp(eta) L(z). */
#include "parametric.h"

#include "base/status.h"

FS_INLINE fs_hazard_terms weibull_terms(fs_real z) {
    const fs_real e = fs_exp(z);
    return (fs_hazard_terms){{e, e, e}, {z, fs_splat(1), fs_splat(0)}};
}

/* `first` gets the derivatives in z and eta, and `second` minus those in zz, z eta and eta eta. */
FS_INLINE void likelihood(fs_parametric *model, bool lognormal, const double *theta, double *out) {
    const size_t stride = model->stride, k = model->p + 2;
    const double *one = model->columns, b = theta[1];
    if (fs_must_stop(&model->watch, stride * (50 + k * k))) {
        out[0] = FS_NAN;
        return;
    }
    fs_partial_sums value = {0};
    for (size_t i = 0; i < stride; i += FS_LANES) {
        const fs_real z = theta[0] + b * fs_load(one + stride + i), d = fs_load(model->status + i);
        const fs_real eta = fs_predictor(model, theta + 2, i);
        /* The Weibull hazard takes eta into its one exponential. */
        const fs_hazard_terms t = lognormal ? fs_normal_terms(z) : weibull_terms(z + eta);
        const fs_real r = fs_load(model->exposed + i) * (lognormal ? fs_exp(eta) : fs_splat(1));
        const fs_real log_hazard = t.log_hazard[0] + (lognormal ? eta : fs_splat(0));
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
        out[1 + a] = fs_triple_sum(stride, model->first[a >= 2], column, one);
        for (size_t c = 0; c <= a; c++)
            information[entry++] =
                fs_triple_sum(stride, model->second[(a >= 2) + (c >= 2)], column, one + c * stride);
    }
    out[2] += model->events / b;
    information[2] += model->events / (b * b);
}

void FS_NAME(fs_weibull_likelihood)(void *model, const double *theta, double *out) {
    likelihood(model, false, theta, out);
}

void FS_NAME(fs_lognormal_likelihood)(void *model, const double *theta, double *out) {
    likelihood(model, true, theta, out);
}

/* Multiplies each subject's terms by its weight over the mean weight, so that the tolerances of a
 * fit do not depend on the weights' unit. Leaves those shares in `first[0]`. */
static void weigh(fs_parametric *model, const double *weight) {
    double *share = model->first[0], total = 0;
    for (size_t i = 0; i < model->n; i++)
        total += weight[model->subject[i]];
    model->mean_weight = total / (double)model->n;
    for (size_t i = 0; i < model->stride; i++) {
        share[i] = i < model->n ? weight[model->subject[i]] / model->mean_weight : 0;
        model->status[i] *= share[i];
        model->exposed[i] *= share[i];
    }
}

/* Copies a column less its mean, weighted by `share` unless that is NULL. Returns about the largest
 * size of what is left. */
static double load_centred(const fs_parametric *model, const double *given, const double *share,
                           double *x) {
    const size_t n = model->n;
    double largest = 0;
    for (size_t i = 0; i < n; i++)
        x[i] = given[model->subject[i]];
    memset(x + n, 0, (model->stride - n) * sizeof *x);
    fs_centre(n, x, &largest);
    if (share) {
        const double mean = fs_triple_sum(model->stride, share, x, model->columns) / (double)n;
        for (size_t i = 0; i < n; i++)
            x[i] -= mean;
    }
    return largest;
}

/* Fills the columns and the scales, and returns the log t at which u is 0. An exponential fit
 * allows a time of 0, whose logarithm cancels from its likelihood, so the longest stands in. The
 * others leave out whoever is censored at 0, as those are who have not entered a trial. */
static double load(fs_parametric *model, const fs_survival_data *data, size_t replicate,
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
    const double *share = data->weight.data ? model->first[0] : NULL;
    if (share)
        weigh(model, fs_row(data->weight, replicate));
    model->events = fs_triple_sum(stride, model->status, one, one);
    model->log_jacobian = -fs_triple_sum(stride, model->status, u, one);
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
        scale[2 + a] =
            fs_rescale(n, x, load_centred(model, fs_row(data->x[a], replicate), share, x));
    }
    if (model->offset)
        load_centred(model, fs_row(data->offset, replicate), share, model->offset);
    return centre;
}

/* Starts at the slope b, with as many events expected as seen. */
static void start_at(fs_parametric *model, double b, fs_fitter *fitter) {
    const double *u = model->columns + model->stride;
    fs_partial_sums expected = {0};
    for (size_t i = 0; i < model->stride; i += FS_LANES) {
        const fs_real offset = model->offset ? fs_load(model->offset + i) : fs_splat(0);
        fs_add_terms(&expected, i,
                     fs_load(model->exposed + i) * fs_exp(b * fs_load(u + i) + offset));
    }
    memset(fitter->start, 0, fitter->k * sizeof *fitter->start);
    fitter->start[0] = fs_scalar_log(model->events / fs_total(&expected));
    fitter->start[1] = b;
}

/* Starts a Weibull fit with z about as spread as the standard laws are. The information there is
 * positive semidefinite, and serves as the reference. Where a few long times would hold all of it,
 * so that the covariates would look constant, a flatter slope takes its place. Offsets could do the
 * same, so the reference is without them. */
static void choose_start(fs_parametric *model, fs_baseline baseline, fs_fitter *fitter,
                         double *reference) {
    const double *one = model->columns, *u = one + model->stride;
    const double spread =
        __builtin_sqrt(fs_triple_sum(model->stride, u, u, one) / (double)model->n);
    const double b = baseline == FS_EXPONENTIAL_BASELINE ? 1 : spread > 0.1 ? 1 / spread : 10;
    const double mean = fs_triple_sum(model->stride, u, one, one) / (double)model->n;
    double *offset = model->offset;
    model->offset = NULL;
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
    fitter->reference = NULL;
    if (lopsided || offset || baseline >= FS_LOGNORMAL_BASELINE) {
        FS_NAME(fs_weibull_likelihood)(model, fitter->start, reference);
        fitter->reference = reference;
    }
    model->offset = offset;
    if (offset || (lopsided && baseline == FS_EXPONENTIAL_BASELINE))
        start_at(model, baseline == FS_EXPONENTIAL_BASELINE ? 1 : fitter->start[1], fitter);
}

static void fit_weibull(fs_fitter *fitter, const fs_survival_fits *out, size_t replicate) {
    const fs_parametric *model = fitter->model;
    fitter->likelihood = FS_NAME(fs_weibull_likelihood);
    FS_NAME(fs_survival_maximise)(fitter, (size_t)model->events, out, replicate);
    /* The likelihood has a finite limit as a coefficient goes to infinity, but not as the shape
     * does, so there is then no fit to report. */
    if (out->term_status[replicate * fitter->k + 1] == FS_MONOTONE_LIKELIHOOD)
        FS_NAME(fs_no_fit)(fitter->k, FS_INFINITE_ESTIMATE, out, replicate);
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
    const bool exponential = baseline == FS_EXPONENTIAL_BASELINE;
    const bool power = baseline == FS_POWER_NORMAL_BASELINE;
    const size_t n = data->n, p = data->p, k = p + 2 + power, stride = fs_padded(n);
    fs_parametric model = {.p = p, .stride = stride, .watch = {data->interrupted, 0, 0}};
    fs_fitter fitter;
    fs_search search;
    FS_NAME(fs_fitter_lay_out)(&fitter, p + 2, work);
    fitter.model = &model;
    if (baseline >= FS_LOGNORMAL_BASELINE)
        FS_NAME(fs_search_lay_out)(&search, &fitter, k, work);
    double *reference = FS_TAKE(work, double, FS_MOMENTS(p + 2));
    model.columns = FS_TAKE(work, double, (p + 2) * stride);
    model.subject = FS_TAKE(work, uint32_t, n);
    model.status = FS_TAKE(work, double, stride);
    model.exposed = FS_TAKE(work, double, stride);
    model.offset = data->offset.data ? FS_TAKE(work, double, stride) : NULL;
    for (size_t i = 0; i < 2; i++)
        model.first[i] = FS_TAKE(work, double, stride);
    for (size_t i = 0; i < 3u + power; i++)
        model.second[i] = FS_TAKE(work, double, stride);
    if (!fs_arena_fits(work))
        return false;
    fitter.held[0] = false;
    fitter.held[1] = exponential;
    memcpy(fitter.held + 2, held, p);

    for (size_t replicate = 0; replicate < data->replicates && !model.watch.stopped; replicate++) {
        const double centre = load(&model, data, replicate, exponential, fitter.scale);
        if (model.events == 0) {
            FS_NAME(fs_no_fit)(k, FS_NO_EVENTS, out, replicate);
            continue;
        }
        choose_start(&model, baseline, &fitter, reference);
        for (size_t a = 0; a < p; a++)
            fitter.start[2 + a] = start[a] / fitter.scale[2 + a];
        if (power)
            FS_NAME(fs_search_power_normal)(&search, out, replicate);
        else if (baseline == FS_LOGNORMAL_BASELINE)
            FS_NAME(fs_search_lognormal)(&search, out, replicate);
        else
            fit_weibull(&fitter, out, replicate);
        if (!power)
            uncentre(k, centre, out->estimate + replicate * k, out->covariance + replicate * k * k);
        if (data->weight.data)
            FS_NAME(fs_reweigh)(k, model.mean_weight, true, out, replicate);
    }
    return true;
}
