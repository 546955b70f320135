/* The highest maximum of a lognormal or power-normal likelihood, or the reason for having none.
 *
 * Neither is concave. The power-normal one often has several maxima, so it is climbed from several
 * shapes. And neither baseline has a free level: where the Weibull likelihood is monotone, the
 * hazard ratio of those with events can grow without end while the baseline retreats into its left
 * tail. Newton's method only creeps along that curved ridge, so its end is fitted by itself. */
#include "base/status.h"
#include "parametric.h"

/* A climb that is the highest so far, but has not settled, is taken up again this many times. */
#define ROUNDS 8
/* Truncation this many standard deviations out is taken for the boundary, which is within 1e-8. */
#define BOUNDARY 1e4

/* Whether a value is higher than the best so far by more than rounding. */
static bool is_higher(const fs_search *search, double value) {
    return value - 1e-8 - 1e-13 * __builtin_fabs(value) > search->best;
}

void FS_NAME(fs_search_lay_out)(fs_search *search, fs_fitter *weibull, size_t k, fs_arena *arena) {
    *search = (fs_search){.model = weibull->model, .weibull = weibull};
    FS_NAME(fs_fitter_lay_out)(&search->fitter, k, arena);
    fs_survival_fits *trial = &search->trial;
    trial->estimate = FS_TAKE(arena, double, k);
    trial->covariance = FS_TAKE(arena, double, k *k);
    trial->score = FS_TAKE(arena, double, k);
    trial->information = FS_TAKE(arena, double, k *k);
    trial->value = FS_TAKE(arena, double, 1);
    trial->start_value = FS_TAKE(arena, double, 1);
    trial->start_statistic = FS_TAKE(arena, double, 1);
    trial->rank = FS_TAKE(arena, int64_t, 1);
    trial->status = FS_TAKE(arena, uint8_t, 1);
    trial->term_status = FS_TAKE(arena, uint8_t, k);
    search->fitter.reference = search->reference = FS_TAKE(arena, double, FS_MOMENTS(k));
    search->fitter.model = search->model;
}

/* The place among `from` parameters of parameter a of k, or `from` for a lambda that they lack. */
static size_t place(size_t a, size_t k, size_t from) {
    return a < 2 || k == from ? a : a == 2 ? from : a - 1;
}

/* Keeps the trial fit, of `from` parameters. A lambda that it lacks is 0, and apart from the rest.
 */
static void keep(fs_search *search, size_t from) {
    const fs_survival_fits *trial = &search->trial, *out = search->out;
    const size_t k = search->fitter.k, replicate = search->replicate;
    for (size_t a = 0, at = replicate * k; a < k; a++, at++) {
        const size_t i = place(a, k, from);
        out->estimate[at] = i < from ? trial->estimate[i] : 0;
        out->score[at] = i < from ? trial->score[i] : 0;
        out->term_status[at] = i < from ? trial->term_status[i] : FS_OK;
        for (size_t c = 0; c < k; c++) {
            const size_t j = place(c, k, from);
            const bool has = i < from && j < from;
            out->covariance[at * k + c] = has ? trial->covariance[i * from + j] : 0;
            out->information[at * k + c] = has ? trial->information[i * from + j] : i == j;
        }
    }
    out->value[replicate] = search->best = *trial->value;
    out->start_value[replicate] = *trial->start_value;
    out->start_statistic[replicate] = *trial->start_statistic;
    out->rank[replicate] = *trial->rank + (int64_t)(k - from);
    out->status[replicate] = *trial->status;
}

/* Marks the baseline's parameters from `first` on. */
static void mark_boundary(fs_search *search, size_t first) {
    const size_t k = search->fitter.k;
    memset(search->out->term_status + search->replicate * k + first, FS_BOUNDARY,
           k - search->model->p - first);
}

/* Whether the trial fit is a maximum, or a finite supremum. Along the ridge of a monotone
 * likelihood b and lambda shrink. If either grows without end, the law is closing in on the events.
 */
static bool has_settled(const fs_search *search) {
    const fs_survival_fits *trial = &search->trial;
    bool finite = search->monotone && *trial->status == FS_MONOTONE_LIKELIHOOD;
    for (size_t a = 1; a < search->fitter.k - search->model->p; a++)
        finite &= trial->term_status[a] == FS_OK || __builtin_fabs(search->fitter.theta[a]) < 1;
    return finite || *trial->status == FS_OK;
}

/* Climbs from the fitter's start, and returns whether that gave the best fit so far. */
static bool climb(fs_search *search, fs_likelihood likelihood) {
    fs_fitter *fitter = &search->fitter;
    fitter->likelihood = likelihood;
    double reached = -FS_INFINITY;
    for (int round = 0; round < ROUNDS; round++) {
        FS_NAME(fs_survival_maximise)(fitter, (size_t)search->model->events, &search->trial, 0);
        if (!is_higher(search, fitter->reached))
            break;
        reached = fitter->reached;
        if (has_settled(search)) {
            keep(search, fitter->k);
            return true;
        }
        memcpy(fitter->start, fitter->theta, fitter->k * sizeof *fitter->start);
    }
    search->stray = reached > search->stray ? reached : search->stray;
    return false;
}

/* Gives the fitter the Weibull one's scales, holds and reference, and fits the Weibull baseline.
 * Where that is monotone it is the best fit so far. Returns its status. */
static uint8_t begin(fs_search *search, const fs_survival_fits *out, size_t replicate) {
    fs_fitter *fitter = &search->fitter, *weibull = search->weibull;
    const size_t k = fitter->k, from = weibull->k;
    search->out = out;
    search->replicate = replicate;
    search->best = search->stray = -FS_INFINITY;
    const double *known = weibull->reference + 1 + from;
    double *entry = search->reference + 1 + k;
    memset(search->reference, 0, (1 + k) * sizeof *entry);
    for (size_t a = 0; a < k; a++) {
        const size_t i = place(a, k, from);
        fitter->scale[a] = weibull->scale[i < from ? i : 1];
        fitter->held[a] = i < from && weibull->held[i];
        for (size_t c = 0; c <= a; c++) {
            const size_t j = place(c, k, from);
            *entry++ = i < from && j < from ? known[FS_TRIANGLE(i) + j] : i == j ? known[2] : 0;
        }
    }
    weibull->likelihood = FS_NAME(fs_weibull_likelihood);
    FS_NAME(fs_survival_maximise)(weibull, (size_t)search->model->events, &search->trial, 0);
    const uint8_t status = search->trial.term_status[1] == FS_MONOTONE_LIKELIHOOD
                               ? FS_INFINITE_ESTIMATE
                               : *search->trial.status;
    search->monotone = status == FS_MONOTONE_LIKELIHOOD;
    if (search->monotone) {
        keep(search, from);
        mark_boundary(search, 0);
    }
    return status;
}

/* A climb that never settled, yet passed every maximum, shows that none of them is the highest. */
static void finish(fs_search *search) {
    const size_t k = search->fitter.k;
    if (is_higher(search, search->stray))
        FS_NAME(fs_no_fit)(k, FS_INFINITE_ESTIMATE, search->out, search->replicate);
    else if (search->best == -FS_INFINITY)
        FS_NAME(fs_no_fit)(k, FS_NON_FINITE, search->out, search->replicate);
}

/* One climb from the Weibull fitter's start, with that fitter. It ends at that fitter's theta. */
static void climb_lognormal(fs_search *search, const fs_survival_fits *out, size_t replicate) {
    const fs_parametric *model = search->model;
    fs_fitter *fitter = search->weibull;
    const double a = fitter->start[0];
    fitter->start[0] = model->events / (double)model->n - 1;
    fitter->likelihood = FS_NAME(fs_lognormal_likelihood);
    FS_NAME(fs_survival_maximise)(fitter, (size_t)model->events, out, replicate);
    fitter->start[0] = a;
}

void FS_NAME(fs_search_lognormal)(fs_search *search, const fs_survival_fits *out,
                                  size_t replicate) {
    climb_lognormal(search, out, replicate);
    if (out->status[replicate] == FS_OK)
        return;
    fs_fitter *fitter = &search->fitter;
    memcpy(fitter->start, search->weibull->theta, fitter->k * sizeof *fitter->start);
    begin(search, out, replicate);
    climb(search, FS_NAME(fs_lognormal_likelihood));
    finish(search);
}

/* Makes b positive, and 0 on the boundary. */
static void tidy(fs_search *search) {
    const size_t k = search->fitter.k, at = search->replicate * k;
    const fs_survival_fits *out = search->out;
    double *estimate = out->estimate + at;
    if (estimate[1] < 0) {
        estimate[1] = -estimate[1];
        out->score[at + 1] = -out->score[at + 1];
        for (size_t a = 0; a < k; a++)
            for (size_t side = 0; side < 2; side++) {
                const size_t entry = at * k + (side ? a * k + 1 : k + a);
                out->covariance[entry] = -out->covariance[entry];
                out->information[entry] = -out->information[entry];
            }
    }
    if (__builtin_fabs(estimate[0]) > BOUNDARY * estimate[1] && estimate[0] * estimate[2] > 0) {
        estimate[1] = 0;
        mark_boundary(search, 1);
    }
}

/* From these parameters of the baseline, and the coefficients of a fit with two. */
static void climb_from(fs_search *search, double alpha, double b, double lambda,
                       const double *fit) {
    double *start = search->fitter.start;
    start[0] = alpha;
    start[1] = b;
    start[2] = lambda;
    memcpy(start + 3, fit + 2, search->model->p * sizeof *start);
    if (climb(search, FS_NAME(fs_power_normal_likelihood)))
        tidy(search);
}

/* From a law that is truncated at this edge, and has the cumulative hazard of the Weibull
 * fit `guide` at an early and a late event. */
static void climb_from_shape(fs_search *search, const double *guide, double edge, double sign) {
    const fs_parametric *model = search->model;
    const double share = model->events / (double)model->n;
    double u[2], log_gap[2];
    for (size_t j = 0; j < 2; j++) {
        const double level = -fs_scalar_log1p(-(j ? 0.9 : 0.1) * (share < 1 ? share : 1));
        u[j] = (fs_scalar_log(level) - guide[0]) / guide[1];
        log_gap[j] = FS_NAME(fs_truncated_log_gap)(edge, sign < 0, fs_splat(level))[0];
    }
    const double lambda = (log_gap[1] - log_gap[0]) / (u[1] - u[0]);
    const double gap = fs_scalar_exp(log_gap[0] - lambda * u[0]), b = sign * lambda * gap;
    climb_from(search, sign * (edge + gap) * b, b, lambda, guide);
}

/* The limit under a monotone likelihood is a Weibull law at b = 0 and at lambda = 0. In between,
 * b + lambda stays near that law's shape. */
static void climb_limit(fs_search *search) {
    static const double shares[] = {0.5, 0.05};
    const fs_fitter *weibull = search->weibull;
    double *start = search->fitter.start;
    for (size_t i = 0; i < sizeof shares / sizeof *shares; i++) {
        start[0] = weibull->theta[0];
        start[1] = (1 - shares[i]) * weibull->theta[1];
        start[2] = shares[i] * weibull->theta[1];
        memcpy(start + 3, weibull->theta + 2, search->model->p * sizeof *start);
        if (climb(search, FS_NAME(fs_power_limit_likelihood)))
            mark_boundary(search, 0);
    }
}

/* The last climbs start where the Weibull and lognormal fits end, which the best must match. */
void FS_NAME(fs_search_power_normal)(fs_search *search, const fs_survival_fits *out,
                                     size_t replicate) {
    /* Nearly a Weibull law, nearly a Frechet law, and one of each sign that is mildly truncated.
     * The skewness of log t does not move steadily with the edge, so each has its own basin. */
    static const struct {
        double edge, sign;
    } shapes[] = {{6, 1}, {6, -1}, {-2, 1}, {-1, -1}};
    fs_fitter *fitter = &search->fitter, *weibull = search->weibull;
    const uint8_t status = begin(search, out, replicate);
    if (status != FS_OK && !search->monotone) {
        FS_NAME(fs_no_fit)(fitter->k, status, out, replicate);
        return;
    }
    if (search->monotone)
        climb_limit(search);
    fitter->scale[0] = fitter->scale[1];
    const double *end = weibull->theta;
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        const double *guide = search->monotone ? weibull->start : end;
        climb_from_shape(search, guide, shapes[i].edge, shapes[i].sign);
    }
    search->stray = weibull->reached > search->stray ? weibull->reached : search->stray;
    if (is_higher(search, weibull->reached))
        climb_from(search, end[1] * fs_scalar_exp(end[0]), 0, end[1], end);
    climb_lognormal(search, &search->trial, 0);
    climb_from(search, end[0] * end[1], end[1], 0, end);
    finish(search);
}
