/* Cox's model: the choice of a likelihood, and an offset around either one. */
#include "base/status.h"
#include "fit/linalg.h"
#include "intervals.h"
#include "maximise.h"
#include "partial.h"

/* An offset is a last column of the data, whose coefficient stays at 1. */
typedef struct {
    size_t p;
    fs_survival_data data;
    /* Weights and starts need `intervals`, which has no exact likelihoods. */
    bool has_offset, by_intervals, is_possible;
    fs_partial partial;
    fs_intervals intervals;
    /* Those of the likelihood that is in use. */
    fs_likelihood likelihood;
    void *model;
    const fs_risk_sets *sets;
    const fs_watch *watch;
    /* The coefficients [p + 1] and the likelihood [FS_MOMENTS(p + 1)] with the offset's column. */
    double *beta, *moments;
} cox;

static void lay_out(cox *self, const fs_survival_data *data, fs_ties ties, fs_arena *work) {
    const size_t p = self->p = data->p;
    self->data = *data;
    self->has_offset = data->offset.data;
    self->by_intervals = data->weight.data || data->start.data;
    self->is_possible = !self->by_intervals || ties < FS_MARGINAL;
    if (self->has_offset) {
        fs_column *x = FS_TAKE(work, fs_column, p + 1);
        for (size_t a = 0; x && a <= p; a++)
            x[a] = a < p ? data->x[a] : data->offset;
        self->data.x = x;
        self->data.p++;
        self->beta = FS_TAKE(work, double, p + 1);
        self->moments = FS_TAKE(work, double, FS_MOMENTS(p + 1));
    }
    if (self->by_intervals) {
        FS_NAME(fs_intervals_lay_out)(&self->intervals, &self->data, ties == FS_EFRON, work);
        self->likelihood = FS_NAME(fs_intervals_evaluate);
        self->model = &self->intervals;
        self->sets = &self->intervals.sets;
        self->watch = &self->intervals.watch;
    } else {
        FS_NAME(fs_partial_lay_out)(&self->partial, &self->data, ties, work);
        self->likelihood = FS_NAME(fs_partial_evaluate);
        self->model = &self->partial;
        self->sets = &self->partial.sets;
        self->watch = &self->partial.watch;
    }
}

/* Returns FS_OK, or the reason for having no fit. */
static uint8_t load(cox *self, size_t replicate, bool only_at_zero) {
    if (self->by_intervals)
        FS_NAME(fs_intervals_load)(&self->intervals, &self->data, replicate);
    else
        FS_NAME(fs_partial_load)(&self->partial, &self->data, replicate,
                                 only_at_zero && !self->has_offset);
    if (self->has_offset)
        self->beta[self->p] = 1 / self->sets->scale[self->p];
    return !self->is_possible ? FS_NOT_CONVERGED : self->sets->events ? FS_OK : FS_NO_EVENTS;
}

static void with_offset(void *model, const double *beta, double *out) {
    cox *self = model;
    const size_t p = self->p;
    memcpy(self->beta, beta, p * sizeof *beta);
    self->likelihood(self->model, self->beta, self->moments);
    memcpy(out, self->moments, (1 + p) * sizeof *out);
    memcpy(out + 1 + p, self->moments + 2 + p, FS_TRIANGLE(p) * sizeof *out);
}

/* A large offset can leave a few rows all the risk, so that the covariates would look constant. The
 * information without the offset therefore tells which are collinear. */
static void maximise_with_offset(cox *self, fs_fitter *fitter, double *reference,
                                 const fs_survival_fits *out, size_t replicate) {
    const size_t p = self->p;
    const double one = self->beta[p];
    self->beta[p] = 0;
    with_offset(self, fitter->start, reference);
    self->beta[p] = one;
    fitter->reference = reference;
    FS_NAME(fs_survival_maximise)(fitter, self->sets->events, out, replicate);
    /* The score test of the start does have the offset. */
    fs_real *score = fitter->vector, *factor = fitter->matrix[0];
    const double *information = fitter->at_start + 1 + p;
    for (size_t a = 0; a < p; a++) {
        score[a] = fs_splat(fitter->fixed[a] ? 0 : fitter->at_start[1 + a]);
        for (size_t b = 0; b <= a; b++, information++)
            factor[a * p + b] =
                fs_splat(fitter->fixed[a] || fitter->fixed[b] ? a == b : *information);
    }
    const bool is_singular = fs_any(fs_factor(p, factor));
    out->start_statistic[replicate] = is_singular ? FS_NAN : fs_forward(p, factor, score)[0];
}

bool FS_NAME(fs_cox_fit)(const fs_survival_data *data, fs_ties ties, const double *start,
                         const uint8_t *held, const fs_survival_fits *out, fs_arena *work) {
    const size_t p = data->p;
    cox self;
    fs_fitter fitter;
    lay_out(&self, data, ties, work);
    FS_NAME(fs_fitter_lay_out)(&fitter, p, work);
    double *reference = FS_TAKE(work, double, FS_MOMENTS(p));
    if (!fs_arena_fits(work))
        return false;
    fitter.likelihood = self.has_offset ? with_offset : self.likelihood;
    fitter.model = self.has_offset ? &self : self.model;
    fitter.scale = self.sets->scale;
    memcpy(fitter.held, held, p);
    for (size_t replicate = 0; replicate < data->replicates && !self.watch->stopped; replicate++) {
        if (out->status[replicate] == FS_OK)
            continue;
        const uint8_t status = load(&self, replicate, false);
        for (size_t a = 0; a < p; a++)
            fitter.start[a] = start[a] / fitter.scale[a];
        const bool approximate = fitter.model == &self.partial && self.partial.worth_approximating;
        fitter.approximation = approximate ? FS_NAME(fs_discrete_approximate) : NULL;
        if (status != FS_OK)
            FS_NAME(fs_no_fit)(p, status, out, replicate);
        else if (self.has_offset)
            maximise_with_offset(&self, &fitter, reference, out, replicate);
        else
            FS_NAME(fs_survival_maximise)(&fitter, self.sets->events, out, replicate);
        if (self.by_intervals)
            FS_NAME(fs_reweigh)(p, 1 / self.intervals.unit, true, out, replicate);
    }
    return true;
}

bool FS_NAME(fs_cox_evaluate)(const fs_survival_data *data, fs_ties ties, const double *beta,
                              const fs_survival_fits *out, fs_arena *work) {
    const size_t p = data->p;
    cox self;
    lay_out(&self, data, ties, work);
    double *scaled = FS_TAKE(work, double, p), *result = FS_TAKE(work, double, FS_MOMENTS(p));
    if (!fs_arena_fits(work))
        return false;
    bool zero = true;
    for (size_t a = 0; a < p; a++)
        zero &= beta[a] == 0;
    for (size_t replicate = 0; replicate < data->replicates && !self.watch->stopped; replicate++) {
        out->status[replicate] = load(&self, replicate, zero);
        for (size_t a = 0; a < p; a++)
            scaled[a] = beta[a] / self.sets->scale[a];
        if (self.has_offset)
            with_offset(&self, scaled, result);
        else
            self.likelihood(self.model, scaled, result);
        FS_NAME(fs_report_likelihood)(p, result, self.sets->scale, out, replicate);
        if (self.by_intervals)
            FS_NAME(fs_reweigh)(p, 1 / self.intervals.unit, false, out, replicate);
    }
    return true;
}
