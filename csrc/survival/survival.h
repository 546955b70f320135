/* Kernels for right-censored survival times. Each takes a block of data sets. The rank tests,
 * fs_restricted_means and fs_cox_fit_regular put one in each lane. The others work through them one
 * at a time, with their registers spread along the subjects, the subset sizes or the nodes of a
 * quadrature. */
#ifndef FS_SURVIVAL_H
#define FS_SURVIVAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* One value for each subject, side by side. `stride` is the bytes from one data set to the next,
 * and 0 where all share the values. */
typedef struct {
    const char *data;
    ptrdiff_t stride;
} fs_column;

typedef struct {
    size_t replicates, n, p, strata;
    /* Doubles, finite and not negative; bytes, 1 for an event and 0 otherwise; and 64-bit integers
     * below `strata`, which are read only if there are several. */
    fs_column time, status, stratum;
    /* Finite doubles. [p] */
    const fs_column *x;
    /* Finite doubles, or NULL data where there are none: positive case weights, offsets of the
     * linear predictor, and times after which the subjects are at risk, each before its `time`.
     * Only fs_cox_fit, fs_cox_evaluate and fs_parametric_fit read them. */
    fs_column weight, offset, start;
    /* Called now and then in long work. Once it returns true the results are meaningless. */
    bool (*interrupted)(void);
} fs_survival_data;

/* FS_DISCRETE picks between the two algorithms after it by their cost. */
typedef enum { FS_BRESLOW, FS_EFRON, FS_MARGINAL, FS_DISCRETE, FS_RECURSION, FS_FOURIER } fs_ties;
typedef enum {
    FS_EXPONENTIAL_BASELINE,
    FS_WEIBULL_BASELINE,
    FS_LOGNORMAL_BASELINE,
    FS_POWER_NORMAL_BASELINE
} fs_baseline;

/* Results for k parameters, with the replicate first. */
typedef struct {
    /* [k], [k k], [k] and [k k]. The last two cover the held parameters too. */
    double *estimate, *covariance, *score, *information;
    /* The log-likelihood at the estimate and at the start, and for Cox's model the score test of
     * the start. */
    double *value, *start_value, *start_statistic;
    /* How many parameters were estimated. */
    int64_t *rank;
    /* FS_OK, FS_MONOTONE_LIKELIHOOD (the values still hold) or the reason for having no fit. */
    uint8_t *status;
    /* [k] The same for each parameter, or FS_COLLINEAR where it was left out. */
    uint8_t *term_status;
} fs_survival_fits;

/* Maximises the partial likelihood from start[p], with the coefficients marked in held[p] kept
 * there. It passes over the data sets whose status is FS_OK on entry. */
FS_DECLARE(bool, fs_cox_fit,
           (const fs_survival_data *data, fs_ties ties, const double *start, const uint8_t *held,
            const fs_survival_fits *out, fs_arena *work));
#define fs_cox_fit(path, ...) FS_CALL(fs_cox_fit, path, __VA_ARGS__)

/* The kernels with one data set in each lane take at most this many subjects. */
#define FS_MOST_IN_LANES 65536

/* The same fits for FS_BRESLOW or FS_EFRON and p > 0, wherever nothing is amiss. Any other data
 * set, such as one with a monotone likelihood, gets FS_NOT_CONVERGED and is left for fs_cox_fit. */
FS_DECLARE(bool, fs_cox_fit_regular,
           (const fs_survival_data *data, fs_ties ties, const double *start, const uint8_t *held,
            const fs_survival_fits *out, fs_arena *work));
#define fs_cox_fit_regular(path, ...) FS_CALL(fs_cox_fit_regular, path, __VA_ARGS__)

/* Each column of x has ones for the subjects of one group, and zeros for the others. Fills the
 * groups' observed less expected events [replicates p], their covariance [replicates p p], and the
 * number of all events [replicates]. */
FS_DECLARE(bool, fs_logrank,
           (const fs_survival_data *data, double *excess, double *covariance, double *events,
            fs_arena *work));
#define fs_logrank(path, ...) FS_CALL(fs_logrank, path, __VA_ARGS__)

/* A time's weight is n^power S^rho (1 - S)^gamma / max(S, floor), where n are at risk and S is its
 * stratum's pooled Kaplan-Meier estimate just before it. */
typedef struct {
    double power, rho, gamma, floor;
} fs_weight;

/* The sums of fs_logrank under k weights, where k or p is 1: excess[replicates k p], and the
 * covariance of all those. The digits are the same whether or not data sets are taken `in_lanes`.
 */
FS_DECLARE(bool, fs_weighted_logrank,
           (const fs_survival_data *data, size_t k, const fs_weight *weights, bool in_lanes,
            double *excess, double *covariance, double *events, fs_arena *work));
#define fs_weighted_logrank(path, ...) FS_CALL(fs_weighted_logrank, path, __VA_ARGS__)

/* The area under each stratum's Kaplan-Meier curve up to a time, and its variance.
 * [replicates strata] Both are NaN where follow-up ends earlier with survivors. */
FS_DECLARE(bool, fs_restricted_means,
           (const fs_survival_data *data, double at, bool in_lanes, double *area, double *variance,
            fs_arena *work));
#define fs_restricted_means(path, ...) FS_CALL(fs_restricted_means, path, __VA_ARGS__)

/* Fills the value, score, information and status at beta[p]. */
FS_DECLARE(bool, fs_cox_evaluate,
           (const fs_survival_data *data, fs_ties ties, const double *beta,
            const fs_survival_fits *out, fs_arena *work));
#define fs_cox_evaluate(path, ...) FS_CALL(fs_cox_evaluate, path, __VA_ARGS__)

/* Proportional hazards with the cumulative hazard L(a + b log t) exp(beta'(x - mean x)), where L(z)
 * is e^z or -log Phi(-z). The p + 2 parameters are a, b and beta; start[p] and held[p] are for beta
 * alone. The exponential baseline keeps b at 1. Strata are ignored. The score and the information
 * are for a at a central time, which changes no test of beta. An offset is centred like x, and the
 * means are weighted. There must be no start times.
 *
 * The power-normal baseline has three parameters before beta: alpha, b and lambda. With t in units
 * of the times' geometric mean, y = (t^lambda - 1) / lambda has a density in proportion to
 * exp(-alpha y - b^2 y^2 / 2). Where the maximum has b = 0, b and lambda are marked FS_BOUNDARY.
 *
 * Under a monotone likelihood, a lognormal or power-normal baseline can run to a law outside its
 * family. All its parameters are then marked FS_BOUNDARY, and hold the limit's: a Weibull's a and
 * b, or the a, b and lambda of the cumulative hazard e^(a + b y) - e^(a - b / lambda). */
FS_DECLARE(bool, fs_parametric_fit,
           (const fs_survival_data *data, fs_baseline baseline, const double *start,
            const uint8_t *held, const fs_survival_fits *out, fs_arena *work));
#define fs_parametric_fit(path, ...) FS_CALL(fs_parametric_fit, path, __VA_ARGS__)

/* Each stratum's Kaplan-Meier estimate at one time, and Greenwood's sum of m / (n (n - m)).
 * [replicates strata] Both are NaN where follow-up ends earlier with survivors. */
bool fs_kaplan_meier(const fs_survival_data *data, double at, double *survival, double *greenwood,
                     fs_arena *work);

/* form[i] = v' A^- v and the rank of A, for `count` symmetric matrices of order n. */
FS_DECLARE(bool, fs_quadratic_forms,
           (size_t count, size_t n, const double *matrices, const double *vectors, double *form,
            int64_t *rank, fs_arena *work));
#define fs_quadratic_forms(path, ...) FS_CALL(fs_quadratic_forms, path, __VA_ARGS__)

#endif
