"""Elementary functions that give the same bits on every CPU, which NumPy's do not."""

from fastsim._kernels.simd cimport current_path, fs_path

import numpy as np


cdef extern from "base/apply.h" nogil:
    ctypedef enum fs_function:
        FS_LOG
        FS_LOG1P
        FS_EXP
        FS_EXPM1
        FS_NORMAL_CDF
        FS_SIN
        FS_COS

    void fs_apply(fs_path, fs_function, size_t, const double *, double *)


cdef apply(fs_function function, x):
    result = np.array(x, dtype=np.float64, order="C")
    cdef double[::1] flat = result.reshape(-1)
    if flat.shape[0]:
        fs_apply(current_path(), function, flat.shape[0], &flat[0], &flat[0])
    return result


def log(x):
    return apply(FS_LOG, x)


def log1p(x):
    return apply(FS_LOG1P, x)


def exp(x):
    return apply(FS_EXP, x)


def expm1(x):
    return apply(FS_EXPM1, x)


def normal_cdf(x):
    return apply(FS_NORMAL_CDF, x)


def sin_turns(x):
    return apply(FS_SIN, x)


def cos_turns(x):
    return apply(FS_COS, x)
