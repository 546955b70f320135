"""Trials with an ordered outcome. csrc/ordinal_trials/analyses.h has the contracts.

Arrays have the replicate first. Those that a kernel writes have it last in memory.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np


cdef extern from "ordinal_trials/analyses.h" nogil:
    ctypedef struct fs_trial_shape:
        size_t replicates, strata, arms, categories

    ctypedef struct fs_trial_subjects:
        size_t n, covariates
        const int64_t *outcome
        const int32_t *group
        size_t group_stride
        const double *x

    ctypedef struct fs_odds_fits:
        double *estimate
        double *score
        double *covariance
        uint8_t *term_status
        double *value
        double *score_statistic
        uint8_t *status

    ctypedef struct fs_rank_sums:
        double *wins
        double *losses
        double *null_variance
        double *variance

    bint fs_count_outcomes(
        const fs_trial_shape *, const fs_trial_subjects *, int64_t *, fs_arena *
    )
    bint fs_proportional_odds(
        fs_path, const fs_trial_shape *, const int64_t *, const fs_trial_subjects *,
        const uint8_t *, const double *, const fs_odds_fits *, fs_arena *,
    )
    void fs_wilcoxon(fs_path, const fs_trial_shape *, const int64_t *, const fs_rank_sums *)


cdef extern from "random/outcomes.h" nogil:
    ctypedef struct fs_ordinal_trial:
        size_t n, arms, cuts, covariates, rows
        const int64_t *first
        const double *offset
        const double *effect
        const double *chance
        const double *table
        const double *cut

    void fs_draw_outcomes(
        fs_path, const fs_ordinal_trial *, uint64_t, uint64_t, size_t, int64_t *, double *
    )


cdef void *start(array) except? NULL:
    """Of a C-contiguous array that the caller keeps alive; NULL for None or an empty one."""
    if array is None or not array.size:
        return NULL
    cdef const uint8_t[::1] view = array.reshape(-1).view(np.uint8)
    return <void *> &view[0]


cdef shaped(values, dtype, tuple shape):
    array = np.ascontiguousarray(values, dtype)
    if array.shape != shape:
        raise ValueError(f"need an array of shape {shape}, not {array.shape}")
    return array


cdef class Sampler:
    """`cuts` are by arm, less its effect. The rest is as in fs_ordinal_trial."""

    cdef fs_ordinal_trial trial
    cdef tuple arrays

    def __init__(self, *, sizes, cuts, effect, chance, table, offset):
        first = np.cumsum([0, *sizes], dtype=np.int64)
        n, arms, p = sum(sizes), len(sizes), len(effect)
        cuts = shaped(cuts, float, (arms, len(cuts[0])))
        effect, chance = shaped(effect, float, (p,)), shaped(chance, float, (p,))
        table = None if table is None else shaped(table, float, (len(table), p))
        offset = None if offset is None else shaped(offset, float, (n,))
        if min(sizes) < 1 or n >= 2**31:
            raise ValueError("need subjects in every arm, and fewer than 2**31")
        self.arrays = first, offset, effect, chance, table, cuts
        self.trial = fs_ordinal_trial(
            n, arms, cuts.shape[1], p, 0 if table is None else len(table),
            <int64_t *> start(first), <double *> start(offset), <double *> start(effect),
            <double *> start(chance), <double *> start(table), <double *> start(cuts),
        )

    def draw(self, uint64_t key, uint64_t first, size_t count):
        """The outcomes, and the covariates as [replicate, subject, covariate]."""
        outcome = np.empty((count, self.trial.n), np.int64)
        x = np.empty((count, self.trial.covariates, self.trial.n))
        cdef int64_t *outcomes = <int64_t *> start(outcome)
        cdef double *covariates = <double *> start(x)
        with nogil:
            fs_draw_outcomes(current_path(), &self.trial, key, first, count, outcomes, covariates)
        return outcome, x.transpose(0, 2, 1)


cdef class Cells:
    """Counts as [replicate, stratum, arm, category], and the subjects, if they were counted."""

    cdef readonly object counts
    cdef fs_trial_shape shape
    cdef fs_trial_subjects subjects
    cdef const int64_t *cells
    cdef tuple arrays

    def __init__(self, counts):
        replicates, strata, arms, categories = np.shape(counts)
        own = np.ascontiguousarray(np.moveaxis(counts, 0, 3), np.int64)
        if min(strata, arms) < 1 or categories < 2:
            raise ValueError("need a stratum, an arm and two categories")
        self.shape = fs_trial_shape(replicates, strata, arms, categories)
        self.counts, self.cells = np.moveaxis(own, 3, 0), <int64_t *> start(own)

    @staticmethod
    def of_subjects(outcome, group, strata, arms, categories):
        """A group is stratum * arms + arm, by subject or by replicate and subject; or -1."""
        outcome = np.ascontiguousarray(outcome, np.int64)
        replicates, n = outcome.shape
        group = shaped(group, np.int32, (n,) if np.ndim(group) == 1 else (replicates, n))
        counts = np.empty((strata, arms, categories, replicates), np.int64)
        cdef Cells self = Cells(np.moveaxis(counts, 3, 0))
        self.arrays = outcome, group
        self.subjects = fs_trial_subjects(
            n, 0, <int64_t *> start(outcome), <int32_t *> start(group), n * (group.ndim - 1), NULL
        )
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_count_outcomes(
                &self.shape, &self.subjects, <int64_t *> self.cells, &work.arena
            ):
                work.grow()
        self.counts.flags.writeable = False
        return self

    def fit(self, in_model, held, x=None):
        """Proportional odds, with `x` as `Sampler.draw` gives it."""
        cdef fs_trial_subjects subjects = self.subjects
        count = self.shape.replicates
        if x is not None:
            if self.arrays is None:
                raise ValueError("covariates need subjects")
            subjects.covariates = x.shape[2]
            x = shaped(x.transpose(0, 2, 1), float, (count, subjects.covariates, subjects.n))
            subjects.x = <double *> start(x)
        held = shaped(held, float, (self.shape.arms - 1 + subjects.covariates,))
        in_model = shaped(in_model, np.uint8, held.shape)
        cdef const uint8_t *flags = <uint8_t *> start(in_model)
        cdef const double *values = <double *> start(held)
        cdef Fits fits = Fits(count, len(held))
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_proportional_odds(
                current_path(), &self.shape, self.cells, &subjects, flags, values, &fits.out,
                &work.arena
            ):
                work.grow()
        return fits

    def rank_sums(self):
        """The four arrays of fs_rank_sums."""
        if self.shape.arms != 2:
            raise ValueError("need two arms")
        found = np.empty((4, self.shape.replicates))
        cdef fs_rank_sums sums = fs_rank_sums(
            <double *> start(found[0]), <double *> start(found[1]), <double *> start(found[2]),
            <double *> start(found[3]),
        )
        with nogil:
            fs_wilcoxon(current_path(), &self.shape, self.cells, &sums)
        return found


cdef class Fits:
    """The arrays of fs_odds_fits, for m slopes."""

    cdef readonly object estimate, score, covariance, term_status
    cdef readonly object value, score_statistic, status
    cdef fs_odds_fits out

    def __init__(self, size_t count, size_t m):
        estimate, score = np.empty((2, m, count))
        covariance, term_status = np.empty((m, m, count)), np.empty((m, count), np.uint8)
        self.value, self.score_statistic = np.empty((2, count))
        self.status = np.empty(count, np.uint8)
        self.estimate, self.score, self.term_status = estimate.T, score.T, term_status.T
        self.covariance = covariance.T
        self.out = fs_odds_fits(
            <double *> start(estimate), <double *> start(score), <double *> start(covariance),
            <uint8_t *> start(term_status), <double *> start(self.value),
            <double *> start(self.score_statistic), <uint8_t *> start(self.status),
        )
