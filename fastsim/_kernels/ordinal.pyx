"""Tests and models for blocks of two-way tables, given as counts[replicate, row, column].

Results have the replicate last. Counts must not be negative.
"""

from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport FS_MAX_LANES, Workspace, current_path, fs_arena, fs_path

import numpy as np

from fastsim._kernels.simd import aligned, lane_rows


cdef extern from "ordinal/ordinal.h" nogil:
    ctypedef struct fs_tables:
        const int64_t *counts
        size_t rows, columns, count, stride

    ctypedef enum fs_odds_ratio:
        FS_LOCAL

    ctypedef struct fs_ratios:
        fs_odds_ratio kind
        bint multinomial, likelihood
        double zero, added

    ctypedef struct fs_association_model:
        size_t parameters
        const double *design
        bint named, by_row, by_column, multiplicative
        const double *offset

    ctypedef struct fs_association:
        size_t stride
        double *ratio
        double *variance
        double *misfit
        double *pearson
        double *df
        double *estimate
        double *covariance
        uint8_t *status
        uint8_t *corrected

    ctypedef struct fs_contrasts:
        size_t count, parameters, functions
        const double *weights

    ctypedef struct fs_steps:
        double *misfit
        double *model
        double *sample
        uint8_t *status
        uint8_t *corrected
        uint8_t *unfitted

    ctypedef enum fs_classical:
        FS_PEARSON

    bint fs_fit_association(
        fs_path, const fs_tables *, const fs_ratios *, const fs_association_model *,
        const fs_association *, fs_arena *,
    )
    void fs_estimate_contrasts(
        fs_path, const fs_association *, const fs_contrasts *, double *, double *
    )
    bint fs_test_contrasts(
        fs_path, const fs_association *, const fs_contrasts *, double *, fs_arena *,
    )
    bint fs_find_steps(
        fs_path, const fs_tables *, const fs_ratios *, const fs_association_model *,
        const fs_steps *, fs_arena *,
    )
    bint fs_find_swamped(fs_path, const fs_tables *, const fs_ratios *, uint8_t *, fs_arena *)
    void fs_choose_steps(fs_path, const fs_steps *, size_t, double, double *)
    size_t fs_count_hits(fs_path, const double *, size_t, const double *, size_t, double *)
    bint fs_test_independence(
        fs_path, const fs_tables *, fs_classical, const double *, double *, double *, uint8_t *,
        fs_arena *,
    )


cdef extern from "random/permute.h" nogil:
    enum: FS_TABLED_TOTAL

    ctypedef struct fs_permutations:
        const int64_t *counts
        size_t rows, columns, cell_step
        uint64_t key, replicate
        uint32_t first
        size_t count, stride
        const double *log_factorial

    bint fs_permute_table(fs_path, const fs_permutations *, int64_t *, fs_arena *)
    void fs_log_factorials(size_t, double *)


cdef extern from "random/enumerate.h" nogil:
    ctypedef struct fs_cell_group:
        size_t cells, first_run, run, period
        const int64_t *place
        const int64_t *start
        const double *factors

    bint fs_enumerate_group(
        const fs_cell_group *, int64_t *, size_t, size_t, int64_t *, double *, fs_arena *,
    )
    void fs_poisson_masses(double, double, size_t, double *)


# In the order of fs_odds_ratio.
ODDS_RATIOS = ("cumulative", "local", "local-cumulative", "continuation")
# In the order of fs_classical.
CLASSICAL = (
    "pearson", "likelihood-ratio", "linear-by-linear", "kruskal-wallis", "jonckheere-terpstra",
    "cumulative-columns", "cumulative-both",
)
# Permutations are drawn and tested this many at a time.
cdef size_t BATCH = 64


cdef class _Tables:
    """Counts with the replicates along memory; a copy only if they were not."""

    cdef const int64_t[:, :, :] view
    cdef fs_tables c

    def __init__(self, counts):
        counts = np.asarray(counts, np.int64)
        count, rows, columns = counts.shape
        if count < 1 or min(rows, columns) < 2 or rows * columns > 1 << 16:
            raise ValueError("need at least one table, of 2 by 2 to 65,536 cells")
        along, by_row, by_column = counts.strides
        if not (along == 8 and 0 < columns * by_column == by_row and counts.flags.aligned):
            copy = lane_rows(rows * columns, count, np.int64).reshape(rows, columns, -1)
            copy[:, :, :count] = counts.transpose(1, 2, 0)
            counts, by_column = copy.transpose(2, 0, 1), copy.strides[1]
        self.view = counts
        self.c = fs_tables(&self.view[0, 0, 0], rows, columns, count, by_column // 8)


cdef class Model:
    """A design[cut, parameter]. `effects` is (by row, by column) for the design of a named model.

    Of the multiplicative model's design, only the shape is used. `offset` has a value for each cut.
    """

    cdef const double[::1] values, offset
    cdef size_t cuts
    cdef fs_association_model c

    def __init__(self, design, effects=None, multiplicative=False, offset=None):
        self.cuts, parameters = np.shape(design)
        self.values = np.append(np.asarray(design, np.float64), 0.0)
        by_row, by_column = effects or (multiplicative, multiplicative)
        self.c = fs_association_model(
            parameters, &self.values[0], effects is not None or multiplicative, by_row, by_column,
            multiplicative, NULL,
        )
        if offset is not None:
            if self.c.named or np.shape(offset) != (self.cuts,):
                raise ValueError("an offset has a value for each cut of a model that is not named")
            self.offset = np.array(offset, np.float64)
            self.c.offset = &self.offset[0]

    cdef int check(self, fs_tables tables, fs_ratios ratios) except -1:
        cdef size_t p = self.c.parameters
        cdef size_t levels = tables.rows - 1 if self.c.by_row else p > 0 or self.c.by_column
        cdef size_t named = levels + self.c.by_column * (tables.columns - 2)
        if self.c.multiplicative:
            named = 1 + tables.rows + tables.columns
            if not (ratios.likelihood and ratios.kind == FS_LOCAL):
                raise ValueError("the model is for local ratios by maximum likelihood")
        if self.c.offset != NULL and not ratios.likelihood:
            raise ValueError("an offset is for maximum likelihood")
        if self.cuts != (tables.rows - 1) * (tables.columns - 1) or (self.c.named and p != named):
            raise ValueError("the model is for tables of another shape")
        return 0


cdef fs_ratios _ratios(rule) except *:
    odds_ratio, multinomial, likelihood, zero, added = rule
    cdef int kind = ODDS_RATIOS.index(odds_ratio)
    return fs_ratios(<fs_odds_ratio>kind, multinomial, likelihood, zero, added)


cdef class Fits:
    """One model fitted to each table. `rule` has the fields of fs_ratios, with the kind by name.

    Only least squares gives `ratio` and `variance`, and only the likelihood `pearson` and `df`.
    """

    cdef readonly object ratio, variance, misfit, pearson, df, estimates, covariance
    cdef readonly object status, corrected
    cdef size_t count, parameters
    cdef fs_association c

    def __init__(self, counts, rule, Model model not None):
        cdef _Tables tables = _Tables(counts)
        cdef fs_ratios ratios = _ratios(rule)
        model.check(tables.c, ratios)
        cdef Workspace work = Workspace()
        cdef size_t count = tables.c.count, p = model.c.parameters
        cdef size_t m = 1 if ratios.likelihood else model.cuts
        values = lane_rows(2 * m + 2 + p + p * p, count)
        flags = np.empty((2, values.shape[1]), np.uint8)
        cdef double[:, ::1] v = values
        cdef uint8_t[:, ::1] f = flags
        self.count, self.parameters = count, p
        self.c = fs_association(
            v.shape[1], &v[0, 0], &v[m, 0], &v[2 * m, 0], &v[0, 0], &v[1, 0], &v[2 * m + 1, 0],
            &v[2 * m + 1 + p, 0], &f[0, 0], &f[1, 0],
        )
        with nogil:
            while not fs_fit_association(
                current_path(), &tables.c, &ratios, &model.c, &self.c, &work.arena
            ):
                work.grow()
        if ratios.likelihood:
            self.pearson, self.df = values[:2, :count]
        else:
            self.ratio, self.variance = values[:m, :count], values[m : 2 * m, :count]
        self.estimates = values[2 * m + 1 : 2 * m + 1 + p, :count]
        self.covariance = values[2 * m + 1 + p : -1, :count]
        self.misfit = values[2 * m, :count]
        self.status, self.corrected = flags[0, :count], flags[1, :count].view(np.bool_)

    cdef fs_contrasts contrasts(self, const double[:, ::1] weights) except *:
        if weights.size == 0 or <size_t>weights.shape[1] != self.parameters:
            raise ValueError("need one weight for each parameter")
        return fs_contrasts(self.count, self.parameters, weights.shape[0], &weights[0, 0])

    def estimate(self, weights):
        """The values and standard errors of the functions weights[function, parameter]."""
        weights = np.ascontiguousarray(weights, np.float64)
        cdef fs_contrasts contrasts = self.contrasts(weights)
        cdef size_t n = contrasts.functions
        values = lane_rows(2 * n, self.count)
        cdef double[:, ::1] v = values
        with nogil:
            fs_estimate_contrasts(current_path(), &self.c, &contrasts, &v[0, 0], &v[n, 0])
        return values[:n, : self.count], values[n:, : self.count]

    def wald(self, weights):
        """The statistic for all these functions being zero."""
        weights = np.ascontiguousarray(weights, np.float64)
        cdef fs_contrasts contrasts = self.contrasts(weights)
        cdef size_t n = contrasts.functions
        statistic = aligned(self.c.stride)
        cdef double[::1] out = statistic
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_test_contrasts(current_path(), &self.c, &contrasts, &out[0], &work.arena):
                work.grow()
        return statistic[: self.count]


def swamped(counts, rule):
    """Whether the rule gives a zero cell of each table far more than its expected count."""
    cdef _Tables tables = _Tables(counts)
    cdef fs_ratios ratios = _ratios(rule)
    cdef Workspace work = Workspace()
    flags = np.empty(tables.c.count, np.uint8)
    cdef uint8_t[::1] out = flags
    with nogil:
        while not fs_find_swamped(current_path(), &tables.c, &ratios, &out[0], &work.arena):
            work.grow()
    return flags.view(np.bool_)


cdef class Steps:
    """The step test of each table, up to the choice of z's. `model` is the row-column one."""

    cdef readonly object misfit, status, corrected, unfitted
    cdef _Tables tables
    cdef Model model
    cdef fs_ratios ratios
    cdef fs_steps c

    def __init__(self, counts, rule, Model model not None):
        if not (model.c.by_row and model.c.by_column) or model.c.multiplicative:
            raise ValueError("the step test needs the row-column model")
        self.tables, self.model, self.ratios = _Tables(counts), model, _ratios(rule)
        model.check(self.tables.c, self.ratios)
        cdef Workspace work = Workspace()
        cdef size_t count = self.tables.c.count
        values = lane_rows(3, count)
        flags = np.empty((3, values.shape[1]), np.uint8)
        cdef double[:, ::1] v = values
        cdef uint8_t[:, ::1] f = flags
        self.c = fs_steps(&v[0, 0], &v[1, 0], &v[2, 0], &f[0, 0], &f[1, 0], &f[2, 0])
        with nogil:
            while not fs_find_steps(
                current_path(), &self.tables.c, &self.ratios, &model.c, &self.c, &work.arena
            ):
                work.grow()
        self.misfit = values[0, :count]
        self.status, self.corrected = flags[0, :count], flags[1, :count].view(np.bool_)
        self.unfitted = flags[2, :count].view(np.bool_)

    def statistic(self, double limit):
        """The largest |z|: the model's where Q is at most `limit`, and else the sample's."""
        cdef size_t count = self.tables.c.count
        statistic = aligned(count + FS_MAX_LANES)
        cdef double[::1] out = statistic
        with nogil:
            fs_choose_steps(current_path(), &self.c, count, limit, &out[0])
        return statistic[:count]

    def p_values(
        self, observed, double limit, uint64_t key, uint64_t first, uint32_t permutations,
        double most_alpha,
    ):
        """(1 + hits) / (1 + valid) for each of observed[table, :], against the largest |z| of the
        table's permutations; and whether any permutation had no result.

        A statistic that equals an observed one to within rounding is a hit. A table's permutations
        stop once its first p-value must end above `most_alpha`.
        """
        cdef fs_tables permuted = self.tables.c
        observed = np.asarray(observed, np.float64)
        if observed.ndim != 2 or <size_t>len(observed) != permuted.count or not observed.size:
            raise ValueError("need some statistics for each table")
        cdef const double[:, ::1] least = np.ascontiguousarray(
            observed - 1e-9 * np.maximum(1, np.abs(observed))
        )
        p_values, lost = np.ones(observed.shape), np.zeros(permuted.count, np.uint8)
        cdef double[:, ::1] p = p_values
        cdef Workspace drawing = Workspace(), testing = Workspace()
        cdef uint8_t[::1] incomplete = lost
        cdef int64_t[:, ::1] counts = lane_rows(permuted.rows * permuted.columns, BATCH, np.int64)
        cdef double[:, ::1] v = lane_rows(4, BATCH)
        cdef uint8_t[:, ::1] f = np.empty((3, BATCH), np.uint8)
        cdef fs_steps steps = fs_steps(&v[0, 0], &v[1, 0], &v[2, 0], &f[0, 0], &f[1, 0], &f[2, 0])
        cdef fs_permutations which = _permutations(self.tables.c, key, first, 0, 0, counts.shape[1])
        cdef size_t i, k, valid, sizes = least.shape[1]
        cdef double *statistic = &v[3, 0]
        cdef fs_path path = current_path()
        permuted.counts, permuted.stride = &counts[0, 0], which.stride
        with nogil:
            for i in range(self.tables.c.count):
                which.counts, which.replicate, which.first = self.tables.c.counts + i, first + i, 0
                valid = 0
                while which.first < permutations and not self.c.status[i]:
                    which.count = permuted.count = min(BATCH, permutations - which.first)
                    while not fs_permute_table(path, &which, &counts[0, 0], &drawing.arena):
                        drawing.grow()
                    while not fs_find_steps(
                        path, &permuted, &self.ratios, &self.model.c, &steps, &testing.arena
                    ):
                        testing.grow()
                    fs_choose_steps(path, &steps, which.count, limit, statistic)
                    valid += fs_count_hits(
                        path, statistic, which.count, &least[i, 0], sizes, &p[i, 0]
                    )
                    which.first += which.count
                    if p[i, 0] / (1.0 + permutations) > most_alpha:
                        break
                for k in range(sizes):
                    p[i, k] = NAN if self.c.status[i] else p[i, k] / (1.0 + valid)
                incomplete[i] = valid < which.first
        return p_values, lost.view(np.bool_)


cdef double log_factorial[FS_TABLED_TOTAL + 1]
fs_log_factorials(FS_TABLED_TOTAL + 1, log_factorial)


cdef fs_permutations _permutations(
    fs_tables of, uint64_t key, uint64_t replicate, uint32_t first, size_t count, size_t stride
) noexcept:
    return fs_permutations(
        of.counts, of.rows, of.columns, of.stride, key, replicate, first, count, stride,
        &log_factorial[0],
    )


def permute(table, uint64_t key, uint64_t replicate, uint32_t first, size_t count):
    """Random tables with the margins of this one: its permutations from `first` on."""
    cdef _Tables one = _Tables(np.asarray(table)[None])
    counts = lane_rows(one.c.rows * one.c.columns, count, np.int64)
    cdef int64_t[:, ::1] out = counts
    cdef Workspace work = Workspace()
    cdef fs_permutations which = _permutations(one.c, key, replicate, first, count, out.shape[1])
    with nogil:
        while not fs_permute_table(current_path(), &which, &out[0, 0], &work.arena):
            work.grow()
    return counts.reshape(one.c.rows, one.c.columns, -1)[:, :, :count].transpose(2, 0, 1)


def test_independence(counts, str test, scores=None):
    """The statistic, its degrees of freedom and the status. `scores` are the rows' and columns'."""
    cdef _Tables tables = _Tables(counts)
    cdef fs_classical code = <fs_classical><int>CLASSICAL.index(test)
    cdef size_t count = tables.c.count, sides = tables.c.rows + tables.c.columns
    cdef const double[::1] given = np.zeros(sides) if scores is None else np.array(scores, float)
    if <size_t>given.shape[0] != sides:
        raise ValueError("need one score for each row and each column")
    values = lane_rows(2, count)
    status = np.empty(values.shape[1], np.uint8)
    cdef double[:, ::1] v = values
    cdef uint8_t[::1] codes = status
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_test_independence(
            current_path(), &tables.c, code, &given[0], &v[0, 0], &v[1, 0], &codes[0], &work.arena
        ):
            work.grow()
    return values[0, :count], values[1, :count], status[:count]


def poisson_masses(double mean, int64_t first, size_t count):
    """P(K = first), P(K = first + 1) and so on, for a positive mean."""
    masses = np.empty(count + 1)
    cdef double[::1] out = masses
    with nogil:
        fs_poisson_masses(mean, first, count, &out[0])
    return masses[:count]


def enumerate_group(
    const int64_t[::1] place,
    const int64_t[::1] start,
    const double[::1] factors,
    state,
    size_t first_run,
    size_t run,
    size_t period,
    int64_t[:, ::1] counts,
    double[::1] weights,
):
    """Fill one group's rows of counts[cell, table], and update the weights; see fs_cell_group."""
    cdef int64_t[::1] now = np.array(state, np.int64)
    cdef Py_ssize_t cells = now.shape[0], count = weights.shape[0]
    if not (0 < cells == place.shape[0] == start.shape[0] and 0 < count <= counts.shape[1]):
        raise ValueError("need a place and a start for each cell, and room for each table")
    if not 0 < first_run <= run <= period:
        raise ValueError("a run must lie within the period")
    cdef Workspace work = Workspace()
    cdef fs_cell_group group = fs_cell_group(
        cells, first_run, run, period, &place[0], &start[0], &factors[0]
    )
    with nogil:
        while not fs_enumerate_group(
            &group, &now[0], count, counts.shape[1], &counts[0, 0], &weights[0], &work.arena
        ):
            work.grow()
