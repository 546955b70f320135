"""Litters. Counts are (replicates, units, categories), in any memory order.

The headers in csrc/litters/ have the contracts.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np

from fastsim._kernels.multinomial import LINKS


cdef extern from "litters/trend.h" nogil:
    ctypedef struct fs_unit_counts:
        const int64_t *values
        size_t replicates, units, categories
        ptrdiff_t replicate_step, unit_step, category_step

    ctypedef struct fs_dose_groups:
        size_t groups
        const int64_t *order
        const int64_t *start

    ctypedef struct fs_rao_scott_result:
        double *z
        double *design_effect
        uint8_t *status

    ctypedef struct fs_williams_result:
        double *rise
        double *fall
        double *variance
        double *litters
        double *mean
        uint8_t *status

    bint fs_rao_scott(
        fs_path, const fs_unit_counts *, const fs_dose_groups *, const double *, double,
        const fs_rao_scott_result *, fs_arena *,
    )
    bint fs_williams(
        fs_path, const fs_unit_counts *, const fs_dose_groups *, bint, const fs_williams_result *,
        fs_arena *,
    )


cdef extern from "litters/mixed.h" nogil:
    ctypedef bint flag "bool"

    ctypedef enum fs_link:
        pass

    ctypedef struct fs_hermite_rule:
        size_t nodes
        const double *node
        const double *log_weight

    ctypedef struct fs_mixed_model:
        fs_link link
        size_t patterns, coefficients
        const int64_t *order
        const int64_t *start
        const double *design
        const double *offset
        const double *guess
        const double *to_user
        fs_hermite_rule rule, finer
        flag differenced

    ctypedef struct fs_mixed_fits:
        double *estimate
        double *covariance
        double *information
        double *log_likelihood
        double *plain_log_likelihood
        double *rule_error
        uint8_t *status

    bint fs_fit_logistic_normal(
        fs_path, const fs_mixed_model *, const fs_unit_counts *, const fs_mixed_fits *, fs_arena *
    )


cdef fs_unit_counts counts_of(const int64_t[:, :, :] counts, size_t units, size_t K) except *:
    if not counts.shape[0] or <size_t>counts.shape[1] != units or <size_t>counts.shape[2] != K:
        raise ValueError(f"need data sets of {units} units and {K} categories")
    if counts.strides[0] % 8 or counts.strides[1] % 8 or counts.strides[2] % 8:
        raise ValueError("the counts must be aligned")
    return fs_unit_counts(
        &counts[0, 0, 0], counts.shape[0], units, K, counts.strides[0] // 8,
        counts.strides[1] // 8, counts.strides[2] // 8,
    )


cdef tuple members_of(group):
    """The units in the order of their groups, and where each group starts."""
    order, ends = np.argsort(group, kind="stable"), np.bincount(group).cumsum()
    return order.astype(np.int64), np.r_[0, ends].astype(np.int64)


cdef class DoseGroups:
    """Units of two categories. `group` numbers each one's dose from 0, which is the control."""

    cdef const int64_t[::1] order, start
    cdef fs_dose_groups doses

    def __init__(self, group):
        self.order, self.start = members_of(group)
        if self.start.shape[0] < 3:
            raise ValueError("need two or more groups")
        self.doses = fs_dose_groups(self.start.shape[0] - 1, &self.order[0], &self.start[0])

    def rao_scott(self, counts, const double[::1] scores, double least):
        """z, the design effects by group and replicate, and the status."""
        cdef fs_unit_counts data = counts_of(counts, self.order.shape[0], 2)
        if <size_t>scores.shape[0] != self.doses.groups:
            raise ValueError("need a score for each group")
        z, effects = np.empty(data.replicates), np.empty((self.doses.groups, data.replicates))
        status = np.empty(data.replicates, np.uint8)
        cdef double[::1] z_view = z
        cdef double[:, ::1] by_group = effects
        cdef uint8_t[::1] codes = status
        cdef fs_rao_scott_result out = fs_rao_scott_result(&z_view[0], &by_group[0, 0], &codes[0])
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_rao_scott(
                current_path(), &data, &self.doses, &scores[0], least, &out, &work.arena
            ):
                work.grow()
        return z, effects, status

    def williams(self, counts, bint arcsine):
        """The rise, fall and variance; the litters and means by group and replicate; the status."""
        cdef fs_unit_counts data = counts_of(counts, self.order.shape[0], 2)
        whole = np.empty((3, data.replicates))
        groups = np.empty((2, self.doses.groups, data.replicates))
        status = np.empty(data.replicates, np.uint8)
        cdef double[:, ::1] each = whole
        cdef double[:, :, ::1] by_group = groups
        cdef uint8_t[::1] codes = status
        cdef fs_williams_result out = fs_williams_result(
            &each[0, 0], &each[1, 0], &each[2, 0], &by_group[0, 0, 0], &by_group[1, 0, 0], &codes[0]
        )
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_williams(current_path(), &data, &self.doses, arcsine, &out, &work.arena):
                work.grow()
        return *whole, *groups, status


cdef class LogisticNormal:
    """`offset` is by pattern and predictor, and `design` has a row for each of its entries.

    A rule has a row of nodes and a row of their log-weights.
    """

    cdef const int64_t[::1] order, start
    cdef list arrays
    cdef size_t categories
    cdef fs_mixed_model model

    def __init__(
        self, *, str link, pattern, design, offset, guess, to_user, rule, finer, bint differenced
    ):
        self.order, self.start = members_of(pattern)
        cdef size_t patterns = self.start.shape[0] - 1, size = len(guess), r = offset.shape[1]
        cdef int code = LINKS.index(link)
        if r < 1 or (r > 1 and code > LINKS.index("cloglog")):
            raise ValueError(f"the {link} link cannot have {r} predictors")
        shapes = len(offset), design.shape, to_user.shape
        if shapes != (patterns, (patterns * r, size), (size + 1, size + 1)):
            raise ValueError("the shapes of the model do not agree")
        self.categories, self.arrays = r + 1, []
        self.model = fs_mixed_model(
            <fs_link>code, patterns, size, &self.order[0], &self.start[0], self.held(design),
            self.held(offset), self.held(guess), self.held(to_user), self.held_rule(rule),
            self.held_rule(finer), differenced,
        )

    cdef fs_hermite_rule held_rule(self, rule) except *:
        nodes, log_weights = rule
        return fs_hermite_rule(len(nodes), self.held(nodes), self.held(log_weights))

    cdef const double *held(self, values) except NULL:
        """A copy that lives as long as the model. It has an address even if it is empty."""
        cdef const double[::1] flat = np.append(values, 0.0)
        self.arrays.append(flat)
        return &flat[0]

    def fit(self, counts, bint keep_information):
        """The fields of fs_mixed_fits, in their order. The information may be empty."""
        cdef fs_unit_counts data = counts_of(counts, self.order.shape[0], self.categories)
        cdef size_t n = self.model.coefficients + 1, count = data.replicates
        estimate, covariance = np.empty((n, count)), np.empty((n, n, count))
        information = np.empty((n, n, count * keep_information))
        summary, status = np.empty((3, count)), np.empty(count, np.uint8)
        cdef double[:, ::1] theta = estimate, values = summary
        cdef double[:, :, ::1] inverse = covariance, matrix = information
        cdef uint8_t[::1] codes = status
        cdef fs_mixed_fits out = fs_mixed_fits(
            &theta[0, 0], &inverse[0, 0, 0], NULL, &values[0, 0], &values[1, 0], &values[2, 0],
            &codes[0],
        )
        if keep_information:
            out.information = &matrix[0, 0, 0]
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_fit_logistic_normal(current_path(), &self.model, &data, &out, &work.arena):
                work.grow()
        return estimate, covariance, information, *summary, status
