"""Risk sets, survival likelihoods and simulated trials. csrc/survival/survival.h has the contracts."""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_Occurred
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t, uint64_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np


cdef extern from "survival/survival.h" nogil:
    ctypedef bint flag "bool"

    ctypedef struct fs_column:
        const char *data
        ptrdiff_t stride

    ctypedef struct fs_survival_data:
        size_t replicates, n, p, strata
        fs_column time, status, stratum, weight, offset, start
        const fs_column *x
        flag (*interrupted)() noexcept nogil

    ctypedef enum fs_ties:
        FS_BRESLOW

    ctypedef enum fs_baseline:
        FS_EXPONENTIAL_BASELINE

    ctypedef struct fs_survival_fits:
        double *estimate
        double *covariance
        double *score
        double *information
        double *value
        double *start_value
        double *start_statistic
        int64_t *rank
        uint8_t *status
        uint8_t *term_status

    bint fs_cox_fit(
        fs_path, const fs_survival_data *, fs_ties, const double *, const uint8_t *,
        const fs_survival_fits *, fs_arena *,
    )
    enum: FS_MOST_IN_LANES

    bint fs_cox_fit_regular(
        fs_path, const fs_survival_data *, fs_ties, const double *, const uint8_t *,
        const fs_survival_fits *, fs_arena *,
    )
    bint fs_logrank(fs_path, const fs_survival_data *, double *, double *, double *, fs_arena *)

    ctypedef struct fs_weight:
        double power, rho, gamma, floor

    bint fs_weighted_logrank(
        fs_path, const fs_survival_data *, size_t, const fs_weight *, flag, double *, double *,
        double *, fs_arena *,
    )
    bint fs_restricted_means(
        fs_path, const fs_survival_data *, double, flag, double *, double *, fs_arena *
    )
    bint fs_cox_evaluate(
        fs_path, const fs_survival_data *, fs_ties, const double *, const fs_survival_fits *,
        fs_arena *,
    )
    bint fs_parametric_fit(
        fs_path, const fs_survival_data *, fs_baseline, const double *, const uint8_t *,
        const fs_survival_fits *, fs_arena *,
    )
    bint fs_kaplan_meier(const fs_survival_data *, double, double *, double *, fs_arena *)
    bint fs_quadratic_forms(
        fs_path, size_t, size_t, const double *, const double *, double *, int64_t *, fs_arena *,
    )


cdef extern from "survival/calendar.h" nogil:
    ctypedef struct fs_analysis:
        fs_column entry
        const int64_t *count
        flag counts_events
        double width
        flag discrete

    ctypedef struct fs_snapshot:
        double *time
        double *unrounded
        uint8_t *status
        uint8_t *entered
        double *subjects
        double *events
        double *date

    bint fs_cut_trials(
        fs_path, const fs_survival_data *, const fs_analysis *, const fs_snapshot *, fs_arena *
    )


cdef extern from "base/status.h":
    enum: FS_NOT_CONVERGED


cdef extern from "random/trials.h" nogil:
    ctypedef struct fs_power_normal:
        double shape, mu, sigma, scale

    void fs_power_normal_times(fs_path, const fs_power_normal *, size_t, double *)

    ctypedef struct fs_trial:
        size_t n, arms, pieces, covariates, rows
        const int64_t *first
        const double *offset
        const double *effect
        const double *chance
        const double *table
        const double *rate
        const double *length
        double shape
        const fs_power_normal *law
        flag discrete
        const double *dropout
        double accrual, follow_up, horizon, width
        size_t periods
        const double *accrual_table

    ctypedef struct fs_trials:
        double *time
        double *x
        double *entry
        double *unrounded
        uint8_t *status

    void fs_draw_trials(
        fs_path, const fs_trial *, uint64_t, uint64_t, size_t, const fs_trials *, double *
    )


cdef extern from "Python.h":
    int check_signals "PyErr_CheckSignals"()


TIES = ("breslow", "efron", "marginal", "discrete", "recursion", "fourier")
BASELINES = ("exponential", "weibull", "lognormal", "power-normal")
TIES_IN_LANES = TIES[:2]


def baseline_size(str model):
    """How many parameters come before the coefficients."""
    return 0 if model in TIES else 3 if model == "power-normal" else 2


cdef flag interrupted() noexcept nogil:
    """Runs the signal handlers. What one raises stays pending until `raise_pending`."""
    with gil:
        return check_signals() != 0


cdef int raise_pending() except -1:
    return -1 if PyErr_Occurred() else 0


cdef void *address(array) except? NULL:
    """Of the first item of an array that the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    PyBuffer_Release(&view)
    return view.buf


cdef double *doubles(array) except? NULL:
    """The same, or NULL for None."""
    return NULL if array is None else <double *>address(array)


cdef vector(values, dtype, Py_ssize_t size):
    array = np.ascontiguousarray(values, dtype)
    if array.shape != (size,):
        raise ValueError(f"need {size} values, not an array of shape {array.shape}")
    return array


cdef flags(values):
    """Whether each value is not zero, with no copy of bytes that are all 0 or 1."""
    array = np.asarray(values)
    if array.dtype == np.int8 and array.view(np.uint8).max(initial=0) <= 1:
        return array.view(np.bool_)
    return array != 0


cdef class Fits:
    """The arrays of fs_survival_fits, for k parameters."""

    cdef readonly object estimate, covariance, score, information
    cdef readonly object value, start_value, start_statistic, rank, status, term_status
    cdef fs_survival_fits out

    def __init__(self, size_t count, size_t k):
        self.estimate, self.score = np.empty((2, count, k))
        self.covariance, self.information = np.empty((2, count, k, k))
        self.value, self.start_value, self.start_statistic = np.empty((3, count))
        self.rank = np.empty(count, np.int64)
        self.status = np.full(count, FS_NOT_CONVERGED, np.uint8)
        self.term_status = np.empty((count, k), np.uint8)
        self.out = fs_survival_fits(
            <double *>address(self.estimate), <double *>address(self.covariance),
            <double *>address(self.score), <double *>address(self.information),
            <double *>address(self.value), <double *>address(self.start_value),
            <double *>address(self.start_statistic), <int64_t *>address(self.rank),
            <uint8_t *>address(self.status), <uint8_t *>address(self.term_status),
        )


cdef class Samples:
    """Data sets of n subjects. `time` is (replicates, n); the others may also be (n,) for all.

    Times must be finite and not negative, and covariates finite.
    """

    cdef fs_survival_data data
    cdef list kept

    def __init__(
        self, time, status, columns=(), stratum=None, weights=None, offsets=None, starts=None
    ):
        self.kept = []
        self.data.replicates, self.data.n = np.shape(time)
        if not 0 < self.data.n < 2**31:
            raise ValueError("need from 1 to 2^31 - 1 subjects")
        self.data.time = self.column(time, np.float64)
        self.data.status = self.column(flags(status), np.bool_)
        self.data.p = len(columns)
        self.kept.append(np.empty(2 * self.data.p + 1, np.int64))
        cdef fs_column *x = <fs_column *>address(self.kept[2])
        for a, values in enumerate(columns):
            x[<Py_ssize_t>a] = self.column(values, np.float64)
        self.data.x = x
        self.data.strata = 1
        if stratum is not None:
            if np.min(stratum) < 0 or np.max(stratum) >= 2**24:
                raise ValueError("strata must be numbered from 0 to 2^24 - 1")
            self.data.strata = np.max(stratum) + 1
            self.data.stratum = self.column(stratum, np.int64)
        if weights is not None:
            self.data.weight = self.column(weights, np.float64)
        if offsets is not None:
            self.data.offset = self.column(offsets, np.float64)
        if starts is not None:
            self.data.start = self.column(starts, np.float64)
        self.data.interrupted = interrupted

    cdef fs_column column(self, values, dtype) except *:
        array = np.asarray(values, dtype)
        if array.shape not in ((self.data.n,), (self.data.replicates, self.data.n)):
            raise ValueError(f"a column of shape {array.shape} does not match the times")
        if array.strides[array.ndim - 1] != array.itemsize or not array.flags.aligned:
            array = array.copy()
        self.kept.append(array)
        return fs_column(<const char *>address(array), array.strides[0] if array.ndim == 2 else 0)

    def fit(self, str model, held=None, bint in_lanes=False, double at=0):
        """Fits under one of TIES or BASELINES, with the coefficients marked in `held` kept `at`.

        A baseline's parameters come first. TIES_IN_LANES can be fitted with one data set in each
        lane, which differs within the tolerance.
        """
        cdef bint partial = model in TIES
        cdef int code = (TIES if partial else BASELINES).index(model)
        if not partial and self.data.start.data != NULL:
            raise ValueError("a parametric fit takes no start times")
        marks = np.zeros(self.data.p, bool) if held is None else vector(held, bool, self.data.p)
        cdef const uint8_t *fixed = <uint8_t *>address(marks)
        point = np.where(marks, at, 0.0)
        cdef const double *start = <double *>address(point)
        cdef Fits fits = Fits(self.data.replicates, self.data.p + baseline_size(model))
        cdef Workspace work = Workspace()
        if in_lanes:
            if model not in TIES_IN_LANES:
                raise ValueError(f"only {TIES_IN_LANES} can be fitted in lanes")
            self.check_lanes()
            with nogil:
                while not fs_cox_fit_regular(
                    current_path(), &self.data, <fs_ties>code, start, fixed, &fits.out, &work.arena
                ):
                    work.grow()
            if not fits.status.any():
                return fits
        with nogil:
            while not self.run(partial, code, start, fixed, &fits.out, &work.arena):
                work.grow()
        raise_pending()
        return fits

    cdef check_lanes(self):
        if self.data.n > FS_MOST_IN_LANES or self.data.p == 0:
            raise ValueError(f"lanes need a column, and at most {FS_MOST_IN_LANES} subjects")

    cdef bint run(
        self, bint partial, int code, const double *start, const uint8_t *held,
        fs_survival_fits *out, fs_arena *work,
    ) noexcept nogil:
        if partial:
            return fs_cox_fit(current_path(), &self.data, <fs_ties>code, start, held, out, work)
        return fs_parametric_fit(
            current_path(), &self.data, <fs_baseline>code, start, held, out, work
        )

    def evaluate(self, str ties, beta):
        """The partial log-likelihood, score, information and status at beta."""
        cdef fs_ties code = <fs_ties><int>TIES.index(ties)
        point = vector(beta, np.float64, self.data.p)
        cdef const double *at = <double *>address(point)
        cdef Fits fits = Fits(self.data.replicates, self.data.p)
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_cox_evaluate(current_path(), &self.data, code, at, &fits.out, &work.arena):
                work.grow()
        raise_pending()
        return fits.value, fits.score, fits.information, fits.status

    def logrank(self):
        """Observed less expected events in the groups that the columns mark with ones and zeros,
        their covariance, and the number of all events; with one data set in each lane."""
        self.check_lanes()
        count, p = self.data.replicates, self.data.p
        excess, covariance, events = np.empty((count, p)), np.empty((count, p, p)), np.empty(count)
        cdef double *sums = <double *>address(excess)
        cdef double *spreads = <double *>address(covariance)
        cdef double *totals = <double *>address(events)
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_logrank(current_path(), &self.data, sums, spreads, totals, &work.arena):
                work.grow()
        return excess, covariance, events

    def weighted_logrank(self, weights, bint in_lanes):
        """The same sums with the weights of fs_weight, (k, 4): of one column under each weight,
        or of each column under one."""
        table = vector(np.ravel(weights), np.float64, 4 * len(weights))
        cdef size_t k = len(weights), count = self.data.replicates, sums = k * self.data.p
        if min(k, self.data.p) != 1:
            raise ValueError("need one weight, or one column")
        excess, covariance = np.empty((count, sums)), np.empty((count, sums, sums))
        events = np.empty(count)
        cdef const fs_weight *listed = <fs_weight *>address(table)
        cdef double *found = doubles(excess)
        cdef double *spreads = doubles(covariance)
        cdef double *totals = doubles(events)
        cdef Workspace work = Workspace()
        in_lanes &= self.data.n <= FS_MOST_IN_LANES
        with nogil:
            while not fs_weighted_logrank(
                current_path(), &self.data, k, listed, in_lanes, found, spreads, totals, &work.arena
            ):
                work.grow()
        return excess, covariance, events

    def restricted_means(self, double at, bint in_lanes):
        """Each stratum's restricted mean and its variance, both (replicates, strata)."""
        area, variance = np.empty((2, self.data.replicates, self.data.strata))
        cdef double *means = doubles(area)
        cdef double *spreads = doubles(variance)
        cdef Workspace work = Workspace()
        in_lanes &= self.data.n <= FS_MOST_IN_LANES
        with nogil:
            while not fs_restricted_means(
                current_path(), &self.data, at, in_lanes, means, spreads, &work.arena
            ):
                work.grow()
        return area, variance

    def kaplan_meier(self, double at):
        """Each stratum's survival at one time and Greenwood's sum, both (replicates, strata)."""
        survival, greenwood = np.empty((2, self.data.replicates, self.data.strata))
        cdef double *curve = <double *>address(survival)
        cdef double *sums = <double *>address(greenwood)
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_kaplan_meier(&self.data, at, curve, sums, &work.arena):
                work.grow()
        return survival, greenwood

    def cut(self, entry, count, bint of_events, double width, bint discrete):
        """The arrays of fs_snapshot, on the date of each data set's `count`-th event, or entry.

        Entry times must be finite and not negative. With no width, `unrounded` is None.
        """
        shape = self.data.replicates, self.data.n
        counts = vector(np.broadcast_to(count, shape[:1]), np.int64, shape[0])
        if counts.min(initial=1) < 1:
            raise ValueError("events and entries are counted from 1")
        cdef fs_analysis analysis
        analysis.entry, analysis.count = self.column(entry, np.float64), <int64_t *>address(counts)
        analysis.counts_events, analysis.width, analysis.discrete = of_events, width, discrete
        time, unrounded = np.empty(shape), np.empty(shape) if width > 0 else None
        status, entered = np.empty(shape, np.int8), np.empty(shape, np.bool_)
        subjects, events, date = np.empty((3, shape[0]))
        cdef fs_snapshot out = fs_snapshot(
            doubles(time), doubles(unrounded), <uint8_t *>address(status),
            <uint8_t *>address(entered), doubles(subjects), doubles(events), doubles(date),
        )
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_cut_trials(current_path(), &self.data, &analysis, &out, &work.arena):
                work.grow()
        return time, unrounded, status, entered, subjects, events, date


def quadratic_forms(matrices, vectors):
    """v' A^- v and the rank of A, for symmetric (count, n, n) matrices and (count, n) vectors."""
    matrices = np.ascontiguousarray(matrices, np.float64)
    vectors = np.ascontiguousarray(vectors, np.float64)
    cdef size_t count, n
    count, n = vectors.shape
    if matrices.shape != (count, n, n):
        raise ValueError("need one square matrix for each vector")
    form, rank = np.empty(count), np.empty(count, np.int64)
    cdef const double *a = <double *>address(matrices)
    cdef const double *v = <double *>address(vectors)
    cdef double *forms = <double *>address(form)
    cdef int64_t *ranks = <int64_t *>address(rank)
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_quadratic_forms(current_path(), count, n, a, v, forms, ranks, &work.arena):
            work.grow()
    return form, rank


def power_normal_times(law, levels):
    """When a law's cumulative hazard reaches each level. `law` is (shape, mu, sigma, scale)."""
    cdef fs_power_normal own = fs_power_normal(law[0], law[1], law[2], law[3])
    times = np.array(levels, np.float64, order="C")
    fs_power_normal_times(current_path(), &own, times.size, doubles(times))
    return times


cdef class Trial:
    """The design in fs_trial. `rate` is (arms, pieces), `table` is (rows, covariates), `periods`
    is the table of accrual, and `law` is None or as in `power_normal_times`."""

    cdef fs_trial trial
    cdef fs_power_normal law
    cdef list kept

    def __init__(
        self, *, sizes, rate, length, dropout, effect, chance, table, offset, double shape,
        bint discrete, double accrual, double follow_up, double horizon, double width, periods,
        law=None,
    ):
        cdef fs_trial *trial = &self.trial
        self.kept = [np.cumsum([0, *sizes], dtype=np.int64)]
        if min(sizes) < 0 or not 0 < sum(sizes) < 2**31:
            raise ValueError("need from 1 to 2^31 - 1 subjects")
        trial.first = <int64_t *>address(self.kept[0])
        trial.n, trial.arms, trial.pieces = sum(sizes), len(sizes), len(length)
        trial.covariates, trial.rows = len(effect), 0 if table is None else len(table)
        trial.rate = self.keep(np.ravel(rate), trial.arms * trial.pieces)
        trial.length = self.keep(length, trial.pieces)
        trial.dropout = self.keep(dropout, trial.arms)
        trial.effect = self.keep(effect, trial.covariates)
        trial.chance = self.keep(chance, trial.covariates)
        trial.table = trial.offset = NULL
        if table is not None:
            trial.table = self.keep(np.ravel(table), trial.rows * trial.covariates)
        if offset is not None:
            trial.offset = self.keep(offset, trial.n)
        trial.shape, trial.discrete, trial.width = shape, discrete, width
        trial.accrual, trial.follow_up, trial.horizon = accrual, follow_up, horizon
        trial.law = NULL
        if law is not None:
            self.law = fs_power_normal(law[0], law[1], law[2], law[3])
            trial.law = &self.law
        trial.periods = len(periods)
        trial.accrual_table = self.keep(np.ravel(periods), 3 * trial.periods)

    cdef double *keep(self, values, Py_ssize_t size) except? NULL:
        array = vector(values, np.float64, size)
        self.kept.append(array)
        return <double *>address(array)

    def draw(self, uint64_t key, uint64_t first, size_t count):
        """Times and statuses (count, n), covariates (count, n, covariates), the entry times and
        the times before rounding, and the least and the largest of the times.

        With no accrual there are no entry times, and the times before rounding need a width too.
        """
        shape = count, self.trial.n
        time, status = np.empty(shape), np.empty(shape, np.int8)
        x = np.empty((count, self.trial.covariates, self.trial.n))
        entry = np.empty(shape) if self.trial.accrual > 0 else None
        unrounded = np.empty(shape) if entry is not None and self.trial.width > 0 else None
        cdef fs_trials out = fs_trials(
            doubles(time), doubles(x), doubles(entry), doubles(unrounded),
            <uint8_t *>address(status),
        )
        cdef double[2] extremes
        with nogil:
            fs_draw_trials(current_path(), &self.trial, key, first, count, &out, extremes)
        return time, status, x.transpose(0, 2, 1), entry, unrounded, (extremes[0], extremes[1])
