/* The full likelihood of one data set under a parametric baseline: what its parts share. For
 * *_lanes.c files. */
#ifndef FS_PARAMETRIC_H
#define FS_PARAMETRIC_H

#include "maximise.h"
#include "partial.h"
#include "random/trials_normal.h"

typedef struct {
    size_t n, p, stride;
    fs_watch watch;
    /* [(2 + p) stride] The columns 1, u and x, where u is log t, centred and scaled. And [stride]
     * each: a subject's weight if it has an event, its weight if it has any time at risk, and its
     * centred offset or NULL. The weights have a mean of 1. All are padded with zeros. */
    double *columns, *status, *exposed, *offset;
    /* [n] The subject in each row. */
    uint32_t *subject;
    double events, log_jacobian, mean_weight;
    /* [stride] each: a likelihood's derivatives, subject by subject. */
    double *first[2], *second[4];
} fs_parametric;

/* The sum of a b c over `stride` rows. */
static inline double fs_triple_sum(size_t stride, const double *a, const double *b,
                                   const double *c) {
    fs_partial_sums sum = {0};
    for (size_t i = 0; i < stride; i += FS_MAX_LANES)
        for (size_t part = 0, at = i; part < FS_PARTS; part++, at += FS_LANES)
            sum.part[part] += fs_load(a + at) * fs_load(b + at) * fs_load(c + at);
    return fs_total(&sum);
}

/* The linear predictors of the rows from i on. */
FS_INLINE fs_real fs_predictor(const fs_parametric *model, const double *beta, size_t i) {
    fs_real eta = model->offset ? fs_load(model->offset + i) : fs_splat(0);
    for (size_t a = 0; a < model->p; a++)
        eta += beta[a] * fs_load(model->columns + (2 + a) * model->stride + i);
    return eta;
}

/* Each is an fs_likelihood, of the parameters that fs_parametric_fit describes. The last is that of
 * the power-normal baseline's limit under a monotone likelihood. */
void FS_NAME(fs_weibull_likelihood)(void *model, const double *theta, double *out);
void FS_NAME(fs_lognormal_likelihood)(void *model, const double *theta, double *out);
void FS_NAME(fs_power_normal_likelihood)(void *model, const double *theta, double *out);
void FS_NAME(fs_power_limit_likelihood)(void *model, const double *theta, double *out);

/* The search for the highest maximum of a likelihood that is not concave. */
typedef struct {
    fs_parametric *model;
    /* Of the Weibull baseline, and of the one that is wanted. */
    fs_fitter *weibull, fitter;
    /* Scratch for one fit, and for a reference information. */
    fs_survival_fits trial;
    double *reference;
    /* Where the best fit so far is kept. */
    const fs_survival_fits *out;
    size_t replicate;
    /* Its value, and the highest value that was reached without settling on a maximum. */
    double best, stray;
    bool monotone;
} fs_search;

void FS_NAME(fs_search_lay_out)(fs_search *search, fs_fitter *weibull, size_t k, fs_arena *arena);

/* These fill one replicate of `out`. The Weibull fitter must be ready to run, with a reference. */
void FS_NAME(fs_search_lognormal)(fs_search *search, const fs_survival_fits *out, size_t replicate);
void FS_NAME(fs_search_power_normal)(fs_search *search, const fs_survival_fits *out,
                                     size_t replicate);

#endif
