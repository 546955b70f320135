/* The partial likelihood of one data set: what its parts share. For *_lanes.c files.
 *
 * With r = exp(eta), an event time has the risk set R, its m events D, and the survivors W. */
#ifndef FS_PARTIAL_H
#define FS_PARTIAL_H

#include "base/elementary.h"
#include "risk_sets.h"

/* In the table of products, each row's 1, x and x x' stand side by side in this many registers. */
#define FS_REGISTERS(p) ((FS_MOMENTS(p) + FS_LANES - 1) / FS_LANES)

/* The closed forms take this many event times at once, on every path. */
#define FS_BATCH FS_MAX_LANES

/* The Fourier inversion needs at most 29 nodes. */
#define FS_MOST_NODES 32

/* The marginal likelihood's series has at most this many terms after its first. */
#define FS_MOST_TERMS 32

typedef struct {
    fs_risk_sets sets;
    fs_ties ties;
    fs_watch watch;
    /* [rows] Usually `taken` is subtracted from eta to bring it into [-span, 0], and r = exp(eta).
     * If the span is too `wide` for that, r is relative to the largest eta so far: shift[2 j] among
     * time j's survivors, and shift[2 j + 1] among its events. */
    double *eta, *r, *shift;
    double taken, span;
    bool wide;
    /* [p] The coefficients of that eta. Until there is one, the span is NaN. */
    double *weighed_at;
    /* [p] and a count: the total x of the events whose terms have exp(eta) as a numerator. */
    double *event_sum, counted;
    /* [times] The discrete likelihood takes a time by the recursion if it has at most this many
     * events. The number is the same throughout a stratum, and at most `deepest`. */
    uint32_t *depth;
    size_t deepest;
    /* Whether fs_discrete_approximate costs so much less than an evaluation that it pays. */
    bool worth_approximating;
    /* [FS_MOMENTS(p)] The result, as it builds up. */
    double *total;
    /* Scratch for the sweep over the risk sets. `batch` is [3][FS_MOMENTS(p)][FS_BATCH], in one
     * array because clearing three measurably slows a small fit. */
    double *products, *sums, *row, *batch, *batch_mean;
    /* Scratch for either exact likelihood, with an item for each pattern. */
    double *by_pattern[4];
    uint32_t *tally;
    /* Scratch for the marginal likelihood. */
    struct {
        uint32_t *member;
        fs_real *slope, *bends;
        double *survivors, *mean, *at_mode, *first, *second;
        double *square, *power, *weight, *z, *by_term;
    } marginal;
    /* Scratch for the discrete likelihood: the recursions, the inversion and the approximation. */
    struct {
        double *state;
        fs_real *x, *gap;
        double *slope, *centre, *drift, *second, *weighted;
    } discrete;
} fs_partial;

void FS_NAME(fs_partial_lay_out)(fs_partial *model, const fs_survival_data *data, fs_ties ties,
                                 fs_arena *arena);

/* Sorts one data set and plans its evaluation, which at beta = 0 alone can take less. */
void FS_NAME(fs_partial_load)(fs_partial *model, const fs_survival_data *data, size_t replicate,
                              bool only_at_zero);

/* Fills out[FS_MOMENTS(p)] at coefficients of the scaled covariates. */
void FS_NAME(fs_partial_evaluate)(void *model, const double *beta, double *out);

/* The same but for the log-likelihood, approximately and for discrete ties. out[0] is NaN where
 * there is no approximation, and 0 otherwise. */
void FS_NAME(fs_discrete_approximate)(void *model, const double *beta, double *out);

/* The first part of an evaluation, which fills eta and r. */
void FS_NAME(fs_partial_weigh)(fs_partial *model, const double *beta);

/* For the tied times in [from, to), one stratum, these take log e_m from the total, and likewise
 * its derivatives: the first for times within the depth, and the second for the others. */
void FS_NAME(fs_discrete_recursion)(fs_partial *model, size_t from, size_t to);
void FS_NAME(fs_discrete_fourier)(fs_partial *model, size_t from, size_t to);

/* The recursion's quicker form, for a stratum in which no e_k can overflow or underflow. */
void FS_NAME(fs_discrete_polynomial)(fs_partial *model, size_t from, size_t to);

/* Adds one tied time's marginal term, given the sums over W of r = exp(eta - shift). */
void FS_NAME(fs_marginal_term)(fs_partial *model, fs_event_time time, const double *survivors,
                               double shift);

/* The distinct events of one time. The arrays are padded with counts of zero. */
typedef struct {
    size_t size;
    const uint32_t *row;
    /* r / r(W), its logarithm, and the weighted sum over the nodes of the second derivative. */
    double *count, *log_ratio, *ratio, *bend;
} fs_tied_events;

/* The same by a series, for m events. Where that does not soon converge, it adds nothing and
 * returns false. */
bool FS_NAME(fs_marginal_series)(fs_partial *model, const fs_tied_events *events,
                                 const double *survivors, double m);

/* Whether an exact likelihood has work to do. One event has a closed form, and no survivors a term
 * of zero. */
FS_INLINE bool fs_is_tied(fs_event_time time) {
    return time.end - time.first_event > 1 && time.first_event > time.top;
}

/* The logarithm of a product of many factors in [2^-500, 2^500], with few logarithms. */
typedef struct {
    double product, logarithm;
} fs_log_product;

FS_INLINE double fs_log_of(fs_log_product p) { return p.logarithm + fs_scalar_log(p.product); }

FS_INLINE void fs_multiply(fs_log_product *p, double factor) {
    p->product *= factor;
    if (__builtin_expect(p->product < 0x1p-500 || p->product > 0x1p500, 0))
        *p = (fs_log_product){1, fs_log_of(*p)};
}

/* Adds the register that holds the terms from i on. */
FS_INLINE void fs_add_terms(fs_partial_sums *sum, size_t i, fs_real terms) {
    sum->part[i / FS_LANES % FS_PARTS] += terms;
}

#endif
