/* The exact trend test: given m events, their groups are multinomial, and T is the sum of their
 * scores. */
#ifndef FS_POISSON_CONDITIONAL_H
#define FS_POISSON_CONDITIONAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* P(|T - E| >= |t - E|), twice the smaller tail, P(T >= t) or P(T <= t). */
typedef enum {
    FS_POISSON_DISTANCE,
    FS_POISSON_DOUBLED,
    FS_POISSON_GREATER,
    FS_POISSON_LESS
} fs_poisson_tail;

/* Whole scores that rise from 0, each group's share, and the share-weighted mean score. */
typedef struct {
    size_t groups;
    const int64_t *score;
    const double *share;
    double mean;
} fs_poisson_lattice;

/* P(T = lowest + j) = mass[j] for j < width. Masses at the ends that are below 1e-280 are dropped.
 * `mass` points into `current`; that and `spare` each hold `capacity` doubles. */
typedef struct {
    int64_t events, lowest;
    size_t width, capacity;
    double *mass, *current, *spare;
    /* Scratch for the two tails. */
    double *below, *from;
} fs_poisson_sum_law;

/* Makes room for laws of up to `capacity` sums. The law is then unset, and has -1 events. */
bool fs_poisson_lay_out_law(size_t capacity, fs_poisson_sum_law *law, fs_arena *work);

/* Adds events one at a time, so that a law is the same from whichever earlier one it is reached.
 * Stops early, and returns false, if the next law would not fit. */
FS_DECLARE(bool, fs_poisson_add_events,
           (const fs_poisson_lattice *lattice, int64_t events, fs_poisson_sum_law *law));
#define fs_poisson_add_events(path, ...) FS_CALL(fs_poisson_add_events, path, __VA_ARGS__)

/* p[i] from sum[i] for each of the `count` replicates i in `which`, all with the law's events. */
void fs_poisson_exact_p(const fs_poisson_lattice *lattice, const fs_poisson_sum_law *law,
                        fs_poisson_tail tail, bool mid, size_t count, const int64_t *which,
                        const int64_t *sum, double *p);

/* Scores with a share-weighted mean of 0, and each group's share of its own and later groups. */
typedef struct {
    size_t groups, resamples;
    const double *score, *share_of_rest;
    uint64_t key;
    double most_alpha;
} fs_poisson_resampling;

/* (1 + hits) / (1 + resamples) for one replicate's totals[group * stride]. Resample b uses the
 * sites from b groups on. Once the value is sure to exceed `most_alpha`, the resamples stop, and
 * a smaller value that also exceeds it is returned. */
FS_DECLARE(double, fs_poisson_resampled_p,
           (const fs_poisson_resampling *plan, fs_poisson_tail tail, bool mid, uint64_t replicate,
            const int64_t *totals, ptrdiff_t stride));
#define fs_poisson_resampled_p(path, ...) FS_CALL(fs_poisson_resampled_p, path, __VA_ARGS__)

#endif
