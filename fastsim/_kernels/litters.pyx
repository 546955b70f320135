"""Litters. Counts are (replicates, units, categories), in any memory order.

The headers in csrc/litters/ have the contracts.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np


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


cdef fs_unit_counts counts_of(const int64_t[:, :, :] counts, size_t units, size_t K) except *:
    if not counts.shape[0] or <size_t>counts.shape[1] != units or <size_t>counts.shape[2] != K:
        raise ValueError(f"need data sets of {units} units and {K} categories")
    if counts.strides[0] % 8 or counts.strides[1] % 8 or counts.strides[2] % 8:
        raise ValueError("the counts must be aligned")
    return fs_unit_counts(
        &counts[0, 0, 0], counts.shape[0], units, K, counts.strides[0] // 8,
        counts.strides[1] // 8, counts.strides[2] // 8,
    )


cdef class DoseGroups:
    """Units of two categories. `group` numbers each one's dose from 0, which is the control."""

    cdef const int64_t[::1] order, start
    cdef fs_dose_groups doses

    def __init__(self, group):
        self.order = np.argsort(group, kind="stable").astype(np.int64)
        self.start = np.r_[0, np.bincount(group).cumsum()].astype(np.int64)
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
