"""The largest of several normal variables. csrc/base/maxima.h has the contract."""

from fastsim._kernels.simd cimport current_path, fs_path

import numpy as np


cdef extern from "base/maxima.h" nogil:
    ctypedef bint flag "bool"

    enum: FS_MOST_MAXIMA
    enum: FS_MOST_WITH_CONTROL

    ctypedef struct fs_maxima:
        size_t count, k
        const double *covariance
        flag two_sided
        size_t points
        const double *sphere

    void fs_largest_normal(fs_path, const fs_maxima *, const double *, double *)
    void fs_common_control(fs_path, const fs_maxima *, const double *, double *)


MOST = FS_MOST_MAXIMA
MOST_WITH_CONTROL = FS_MOST_WITH_CONTROL


def common_control(const double[:, :, ::1] correlation, const double[::1] bound, bint two_sided):
    cdef Py_ssize_t count = bound.shape[0], k = correlation.shape[1]
    if correlation.shape[0] != count or correlation.shape[2] != k or not 2 <= k <= MOST_WITH_CONTROL:
        raise ValueError(f"need a square matrix of order 2 to {MOST_WITH_CONTROL} for each bound")
    result = np.empty(count)
    if count == 0:
        return result
    cdef double[::1] tail = result
    cdef fs_maxima of = fs_maxima(count, k, &correlation[0, 0, 0], two_sided, 0, NULL)
    with nogil:
        fs_common_control(current_path(), &of, &bound[0], &tail[0])
    return result


def upper_tail(
    const double[:, :, ::1] covariance, const double[::1] bound, bint two_sided,
    const double[:, ::1] sphere,
):
    cdef Py_ssize_t count = bound.shape[0], k = covariance.shape[1]
    if covariance.shape[0] != count or covariance.shape[2] != k or not 2 <= k <= FS_MOST_MAXIMA:
        raise ValueError(f"need a square matrix of order 2 to {MOST} for each bound")
    if sphere.shape[0] == 0 or sphere.shape[1] != k // 2 * 2:
        raise ValueError(f"need points in {k // 2 * 2} dimensions")
    result = np.empty(count)
    if count == 0:
        return result
    cdef double[::1] tail = result
    cdef fs_maxima of = fs_maxima(
        count, k, &covariance[0, 0, 0], two_sided, sphere.shape[0], &sphere[0, 0]
    )
    with nogil:
        fs_largest_normal(current_path(), &of, &bound[0], &tail[0])
    return result
