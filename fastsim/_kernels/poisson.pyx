"""Poisson totals in ordered groups. Counts are (replicates, groups), in any memory order."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from fastsim._kernels.simd cimport FS_MAX_LANES, Workspace, current_path, fs_arena, fs_path

import math

import numpy as np

from fastsim._kernels.simd import aligned, lane_rows


cdef extern from "random/totals.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_poisson_laws:
        size_t rows
        const int64_t *group
        const double *mean
        const double *excess
        const uint64_t *tables
        const int64_t *lowest
        int bits

    ctypedef struct fs_poisson_box:
        size_t groups, mass_stride
        const int64_t *lowest
        const int64_t *width
        const double *mass

    void fs_poisson_draw_counts(fs_path, const fs_replicates *, const fs_poisson_laws *, int64_t *)
    bint fs_poisson_enumerate(
        fs_path, const fs_replicates *, const fs_poisson_box *, int64_t *, double *, fs_arena *,
    )


cdef extern from "random/alias.h" nogil:
    void fs_alias_build(int, double *, uint32_t *, uint64_t *)


cdef extern from "poisson/trend.h" nogil:
    ctypedef struct fs_poisson_data:
        size_t count, groups
        const int64_t *totals
        ptrdiff_t stride
        const double *share
        const double *score
        double spread

    ctypedef enum fs_poisson_test:
        FS_POISSON_MEANS

    ctypedef struct fs_poisson_fit:
        double *slope
        double *se
        double *root
        uint8_t *status

    void fs_poisson_statistic(
        fs_path, const fs_poisson_data *, fs_poisson_test, double *, uint8_t *
    )
    bint fs_poisson_log_linear(fs_path, const fs_poisson_data *, const fs_poisson_fit *, fs_arena *)


cdef extern from "poisson/rates.h" nogil:
    ctypedef bint flag "bool"

    ctypedef struct fs_rates_data:
        size_t count, rows, columns
        const int64_t *counts
        ptrdiff_t stride
        const double *x
        const double *offset
        const double *weight
        const flag *held
        double at

    ctypedef struct fs_rates_fits:
        size_t stride
        double *estimate
        double *score
        double *covariance
        double *deviance
        double *pearson
        double *score_statistic
        uint8_t *status
        uint8_t *term_status

    bint fs_poisson_rates(fs_path, const fs_rates_data *, const fs_rates_fits *, fs_arena *)


cdef extern from "poisson/observations.h" nogil:
    ctypedef struct fs_poisson_observations:
        size_t count, size
        const int64_t *counts
        ptrdiff_t stride
        const int64_t *group

    void fs_poisson_add_up(fs_path, const fs_poisson_observations *, int64_t *, size_t)
    void fs_poisson_pearson(
        fs_path, const fs_poisson_observations *, const double *, const double *, size_t, double *
    )


cdef extern from "poisson/conditional.h" nogil:
    ctypedef enum fs_poisson_tail:
        FS_POISSON_DISTANCE

    ctypedef struct fs_poisson_lattice:
        size_t groups
        const int64_t *score
        const double *share
        double mean

    ctypedef struct fs_poisson_sum_law:
        int64_t events, lowest
        size_t width
        double *mass
        double *current

    ctypedef struct fs_poisson_resampling:
        size_t groups, resamples
        const double *score
        const double *share_of_rest
        uint64_t key
        double most_alpha

    bint fs_poisson_lay_out_law(size_t, fs_poisson_sum_law *, fs_arena *)
    bint fs_poisson_add_events(fs_path, const fs_poisson_lattice *, int64_t, fs_poisson_sum_law *)
    void fs_poisson_exact_p(
        const fs_poisson_lattice *, const fs_poisson_sum_law *, fs_poisson_tail, bint, size_t,
        const int64_t *, const int64_t *, double *,
    )
    double fs_poisson_resampled_p(
        fs_path, const fs_poisson_resampling *, fs_poisson_tail, bint, uint64_t, const int64_t *,
        ptrdiff_t,
    )


cdef fs_poisson_tail tail_of(str name) except *:
    return <fs_poisson_tail><int>("distance", "doubled", "greater", "less").index(name)


cdef const int64_t[:, :] by_group(totals, Py_ssize_t groups):
    """The totals as (groups, replicates), contiguous along the replicates."""
    if totals.ndim != 2 or totals.shape[1] != groups or len(totals) == 0:
        raise ValueError("need a total for each group, in at least one replicate")
    if totals.strides[0] == 8 and totals.flags.aligned:
        return totals.T
    return totals.T.copy()


cdef class Grouping:
    """The group of each observation, numbered from 0. Observations are (replicates, size)."""

    cdef const int64_t[::1] group
    cdef Py_ssize_t groups

    def __init__(self, group):
        if group.min() < 0:
            raise ValueError("groups are numbered from 0")
        self.group, self.groups = np.array(group, np.int64), group.max() + 1

    cdef fs_poisson_observations data_of(self, const int64_t[:, :] rows) noexcept:
        return fs_poisson_observations(
            rows.shape[1], rows.shape[0], &rows[0, 0], rows.strides[0] // 8, &self.group[0]
        )

    def totals(self, observations):
        cdef const int64_t[:, :] rows = by_group(observations, self.group.shape[0])
        cdef fs_poisson_observations data = self.data_of(rows)
        totals = lane_rows(self.groups, data.count, np.int64)
        totals.fill(0)
        cdef int64_t[:, ::1] out = totals
        with nogil:
            fs_poisson_add_up(current_path(), &data, &out[0, 0], out.shape[1])
        return totals[:, : data.count].T

    def pearson(self, observations, const double[::1] exposure, rates):
        """The chi-square about exposure times the group's rate. A rate of 0 adds nothing."""
        cdef const int64_t[:, :] rows = by_group(observations, self.group.shape[0])
        cdef fs_poisson_observations data = self.data_of(rows)
        if exposure.shape[0] != rows.shape[0] or rates.shape != (data.count, self.groups):
            raise ValueError("need an exposure for each observation, and a rate for each group")
        work = lane_rows(1 + self.groups, data.count)
        work[1:, : data.count], work[1:, data.count :] = rates.T, 0
        cdef double[:, ::1] out = work
        with nogil:
            fs_poisson_pearson(
                current_path(), &data, &exposure[0], &out[1, 0], out.shape[1], &out[0, 0]
            )
        return work[0, : data.count]


cdef object padded(laws, Py_ssize_t width):
    """The masses of (lowest, masses) pairs as the rows of one array."""
    rows = np.zeros((len(laws), width))
    for row, (_, masses) in zip(rows, laws):
        row[: len(masses)] = masses
    return rows


cdef class Sampler:
    """Counts of the groups in `group`, from alias tables if `laws` gives (lowest, masses) pairs."""

    cdef const int64_t[::1] group, lowest
    cdef const double[::1] mean, excess
    cdef uint64_t[:, ::1] tables
    cdef int bits

    def __init__(self, group, mean, excess, laws):
        self.group, self.mean, self.excess = group, mean, excess
        if not 0 <= group.min() <= group.max() < len(mean) == len(excess) == len(laws or mean):
            raise ValueError("need a law for each group")
        if not laws:
            return
        self.lowest = np.array([lowest for lowest, _ in laws], np.int64)
        self.bits = max(1, max([len(masses) - 1 for _, masses in laws]).bit_length())
        if self.bits > 16:
            raise ValueError("an alias table has at most 65,536 entries")
        cdef double[:, ::1] mass = padded(laws, 1 << self.bits)
        cdef uint32_t[::1] queue = np.empty(1 << self.bits, np.uint32)
        self.tables = np.empty((len(laws), 1 << self.bits), np.uint64)
        cdef Py_ssize_t row
        with nogil:
            for row in range(mass.shape[0]):
                fs_alias_build(self.bits, &mass[row, 0], &queue[0], &self.tables[row, 0])

    def draw(self, uint64_t key, uint64_t first, size_t count):
        cdef fs_poisson_laws laws = fs_poisson_laws(
            self.group.shape[0], &self.group[0], &self.mean[0], &self.excess[0], NULL, NULL, 0
        )
        if self.bits:
            laws.tables, laws.lowest, laws.bits = &self.tables[0, 0], &self.lowest[0], self.bits
        counts = lane_rows(laws.rows, count, np.int64)
        cdef int64_t[:, ::1] out = counts
        cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
        with nogil:
            fs_poisson_draw_counts(current_path(), &replicates, &laws, &out[0, 0])
        return counts[:, :count].T


cdef class Box:
    """Every combination of the counts that each group's (lowest, masses) pair lists."""

    cdef int64_t[::1] lowest, width
    cdef double[:, ::1] mass

    def __init__(self, laws):
        widths = [len(masses) for _, masses in laws]
        if min(widths) < 1:
            raise ValueError("each group needs at least one count")
        self.lowest = np.array([lowest for lowest, _ in laws], np.int64)
        self.width = np.array(widths, np.int64)
        self.mass = padded(laws, max(widths))

    def enumerate(self, uint64_t first, size_t count):
        """The counts and their probabilities."""
        cdef fs_poisson_box box = fs_poisson_box(
            self.mass.shape[0], self.mass.shape[1], &self.lowest[0], &self.width[0],
            &self.mass[0, 0],
        )
        counts = lane_rows(box.groups, count, np.int64)
        probabilities = np.empty(counts.shape[1])
        cdef int64_t[:, ::1] out = counts
        cdef double[::1] weights = probabilities
        cdef Workspace work = Workspace()
        cdef fs_replicates replicates = fs_replicates(0, first, count, out.shape[1])
        with nogil:
            while not fs_poisson_enumerate(
                current_path(), &replicates, &box, &out[0, 0], &weights[0], &work.arena
            ):
                work.grow()
        return counts[:, :count].T, probabilities[:count]


cdef class RateFits:
    """Log-linear fits of counts on the columns of x, with the `held` coefficients kept `at`.

    The replicate is the last axis of each result.
    """

    cdef readonly object estimate, score, covariance, deviance, pearson, score_statistic
    cdef readonly object status, term_status

    def __init__(
        self, counts, const double[:, ::1] x, const double[::1] offset, const double[::1] weight,
        held=(), double at=0,
    ):
        cdef Py_ssize_t p = x.shape[1], count = len(counts)
        cdef const int64_t[:, :] rows = by_group(counts, x.shape[0])
        if not (p and offset.shape[0] == weight.shape[0] == x.shape[0] > 0):
            raise ValueError("need a column, and an offset and a weight for each row")
        cdef const uint8_t[::1] marks = np.isin(np.arange(p), held).view(np.uint8)
        cdef fs_rates_data data = fs_rates_data(
            count, x.shape[0], p, &rows[0, 0], rows.strides[0] // 8, &x[0, 0], &offset[0],
            &weight[0], <const flag *>&marks[0], at,
        )
        numbers = lane_rows(3 + p * (p + 2), count)
        codes = np.empty((1 + p, numbers.shape[1]), np.uint8)
        cdef double[:, ::1] out = numbers
        cdef uint8_t[:, ::1] status = codes
        cdef fs_rates_fits fits = fs_rates_fits(
            out.shape[1], &out[3, 0], &out[3 + p, 0], &out[3 + 2 * p, 0], &out[0, 0], &out[1, 0],
            &out[2, 0], &status[0, 0], &status[1, 0],
        )
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_poisson_rates(current_path(), &data, &fits, &work.arena):
                work.grow()
        numbers = numbers[:, :count]
        self.status, self.term_status = codes[0, :count], codes[1:, :count]
        self.deviance, self.pearson, self.score_statistic = numbers[:3]
        self.estimate, self.score = numbers[3 : 3 + p], numbers[3 + p : 3 + 2 * p]
        self.covariance = numbers[3 + 2 * p :].reshape(p, p, count)


cdef class Trend:
    """The tests of one design: shares of the exposure, and centred scores that span 1."""

    cdef const double[::1] share, score, share_of_rest
    cdef readonly double spread

    def __init__(self, share, score):
        if not 2 <= len(share) == len(score):
            raise ValueError("need a share and a score for each of at least two groups")
        self.share, self.score = share, score
        self.share_of_rest = share / np.flip(np.flip(share).cumsum())
        self.spread = math.fsum(share * score * score)

    cdef fs_poisson_data data_of(self, const int64_t[:, :] totals) noexcept:
        return fs_poisson_data(
            totals.shape[1], totals.shape[0], &totals[0, 0], totals.strides[0] // 8,
            &self.share[0], &self.score[0], self.spread,
        )

    def statistic(self, totals, str test):
        """The statistic, and whether there are no events."""
        cdef int code = ("means", "square-roots", "homogeneity", "departure").index(test)
        cdef const int64_t[:, :] rows = by_group(totals, self.share.shape[0])
        cdef fs_poisson_data data = self.data_of(rows)
        values = aligned(data.count + FS_MAX_LANES)
        flags = np.empty(data.count + FS_MAX_LANES, np.uint8)
        cdef double[::1] out = values
        cdef uint8_t[::1] empty = flags
        with nogil:
            fs_poisson_statistic(current_path(), &data, <fs_poisson_test>code, &out[0], &empty[0])
        return values[: data.count], flags[: data.count].view(np.bool_)

    def log_linear(self, totals):
        """The rows slope, se and signed likelihood root over the replicates, and the statuses."""
        cdef const int64_t[:, :] rows = by_group(totals, self.share.shape[0])
        cdef fs_poisson_data data = self.data_of(rows)
        results = lane_rows(3, data.count)
        statuses = np.empty(results.shape[1], np.uint8)
        cdef double[:, ::1] out = results
        cdef uint8_t[::1] status = statuses
        cdef Workspace work = Workspace()
        cdef fs_poisson_fit fit = fs_poisson_fit(&out[0, 0], &out[1, 0], &out[2, 0], &status[0])
        with nogil:
            while not fs_poisson_log_linear(current_path(), &data, &fit, &work.arena):
                work.grow()
        return results[:, : data.count], statuses[: data.count]

    def resampled_p(
        self, totals, str tail, bint mid, size_t resamples, uint64_t key,
        const uint64_t[::1] replicates, double most_alpha=1,
    ):
        """The conditional test from random tables, on the streams of these replicates.

        A p-value above `most_alpha` may be replaced by another above it.
        """
        cdef const int64_t[:, :] rows = by_group(totals, self.share.shape[0])
        if replicates.shape[0] != rows.shape[1] or resamples >= 2**32 // rows.shape[0]:
            raise ValueError("need a number for each replicate, and a site for each draw")
        cdef fs_poisson_resampling plan = fs_poisson_resampling(
            rows.shape[0], resamples, &self.score[0], &self.share_of_rest[0], key, most_alpha
        )
        cdef fs_poisson_tail code = tail_of(tail)
        values = np.empty(rows.shape[1])
        cdef double[::1] p = values
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.shape[1]):
                p[i] = fs_poisson_resampled_p(
                    current_path(), &plan, code, mid, replicates[i], &rows[0, i],
                    rows.strides[0] // 8,
                )
        return values


# A law is kept at the multiple of this below each total that has been asked for, up to 64 MiB.
cdef int64_t KEPT_EVERY = 16
cdef size_t MOST_KEPT_VALUES = 1 << 23


cdef class Lattice:
    """The exact conditional test, for whole scores that rise from 0.

    Threads may share one: a kept law is never changed, and is the same whoever computed it.
    """

    cdef const int64_t[::1] score
    cdef const double[::1] share
    cdef fs_poisson_lattice lattice
    cdef dict kept
    cdef size_t kept_values

    def __init__(self, share, score):
        if len(share) != len(score) or score[0] != 0 or (np.diff(score) <= 0).any():
            raise ValueError("need a share for each score, and scores that rise from 0")
        self.share, self.score = share, score
        self.lattice = fs_poisson_lattice(
            len(score), &self.score[0], &self.share[0], math.fsum(share * score)
        )
        self.kept = {0: (0, np.ones(1))}

    def width(self, int64_t events):
        """A bound on the number of sums whose probability is not negligible (Hoeffding's)."""
        cdef int64_t reach = self.score[self.score.shape[0] - 1]
        return min(events, 36 * math.isqrt(events) + 36) * reach + 1

    cdef int advance(self, fs_poisson_sum_law *law, int64_t events) except -1 nogil:
        if not fs_poisson_add_events(current_path(), &self.lattice, events, law):
            with gil:
                raise MemoryError("the law of the sum outgrew its bound")
        return 0

    cdef int restore(self, fs_poisson_sum_law *law, int64_t events) except -1:
        """Bring the law to `events`, from the nearest kept one if that is nearer, and keep it."""
        cdef const double[::1] mass
        cdef int64_t start = events if events in self.kept else max(
            [kept for kept in list(self.kept) if kept < events]
        )
        if start > law.events:
            law.lowest, mass = self.kept[start]
            law.events, law.width, law.mass = start, mass.shape[0], law.current
            memcpy(law.mass, &mass[0], law.width * sizeof(double))
        while law.events < events:
            PyErr_CheckSignals()
            with nogil:
                self.advance(law, min(events, law.events + KEPT_EVERY))
        if events not in self.kept and self.kept_values < MOST_KEPT_VALUES:
            self.kept_values += law.width
            self.kept[events] = law.lowest, np.array(<double[:law.width]>law.mass)
        return 0

    def p_values(self, totals, str tail, bint mid):
        """Sorts the replicates by their events, and passes once through the laws that they need."""
        cdef const int64_t[:, :] rows = by_group(totals, self.score.shape[0])
        cdef fs_poisson_tail code = tail_of(tail)
        cdef Py_ssize_t i, g, count = rows.shape[1]
        columns = np.zeros((3, count), np.int64)
        cdef int64_t[::1] events = columns[0], sums = columns[1], order = columns[2]
        cdef const int64_t *row
        cdef int64_t score
        with nogil:
            for g in range(rows.shape[0]):
                row, score = &rows[g, 0], self.score[g]
                for i in range(count):
                    events[i] += row[i]
                    sums[i] += row[i] * score
        cdef int64_t m, least = columns[0].min(), most = columns[0].max()
        if least < 0:
            raise ValueError("totals cannot be negative")
        # The replicates with m events are order[starts[m - least] : starts[m - least + 1]].
        cdef int64_t[::1] starts = np.zeros(most - least + 2, np.int64)
        with nogil:
            for i in range(count):
                starts[events[i] - least] += 1
            for m in range(most - least + 1):
                starts[m + 1] += starts[m]
            for i in range(count):
                starts[events[i] - least] -= 1
                order[starts[events[i] - least]] = i

        cdef size_t capacity = self.width(most) + self.width(1)
        cdef Workspace work = Workspace()
        cdef fs_poisson_sum_law law
        while not fs_poisson_lay_out_law(capacity, &law, &work.arena):
            work.grow()
        values = np.empty(count)
        cdef double[::1] p = values
        cdef int64_t base, end, begin = 0
        while begin < count:
            base = events[order[begin]] // KEPT_EVERY * KEPT_EVERY
            self.restore(&law, base)
            with nogil:
                while begin < count and events[order[begin]] < base + KEPT_EVERY:
                    m = events[order[begin]]
                    end = starts[m - least + 1]
                    self.advance(&law, m)
                    fs_poisson_exact_p(
                        &self.lattice, &law, code, mid, end - begin, &order[begin], &sums[0],
                        &p[0],
                    )
                    begin = end
        return values
