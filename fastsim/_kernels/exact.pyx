"""Sums of doubles and of their products with no rounding, as Python integers."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memset

from fastsim._kernels.simd cimport current_path, fs_path


cdef extern from "base/exact.h" nogil:
    enum: FS_EXACT_SCALE
    enum: FS_EXACT_LIMBS

    ctypedef struct fs_exact:
        int64_t limb[FS_EXACT_LIMBS]

    void fs_exact_add(fs_path, fs_exact *, size_t, const double *, const double *)


SCALE = FS_EXACT_SCALE

cdef struct Term:
    const double *x
    const double *y
    size_t n
    fs_exact total


cdef to_integer(const fs_exact *total):
    cdef unsigned char digits[4 * FS_EXACT_LIMBS]
    cdef int k
    for k in range(4 * FS_EXACT_LIMBS):
        digits[k] = <uint32_t>total.limb[k // 4] >> 8 * (k % 4) & 255
    return int.from_bytes(digits[: 4 * FS_EXACT_LIMBS], "little", signed=True)


def sums(list terms):
    """For each pair (x, y) of finite vectors, sum(x y) 2^SCALE; y = None stands for ones."""
    cdef Py_ssize_t k, size = len(terms)
    cdef const double[::1] x, y
    cdef Term *work = <Term *>PyMem_Malloc(size * sizeof(Term))
    if work == NULL:
        raise MemoryError
    try:
        memset(work, 0, size * sizeof(Term))
        for k in range(size):
            x, y = terms[k]
            if x is None or (y is not None and y.shape[0] != x.shape[0]):
                raise ValueError("the two vectors of a product must have one length")
            work[k].n = x.shape[0]
            if work[k].n:
                work[k].x = &x[0]
                if y is not None:
                    work[k].y = &y[0]
        with nogil:
            for k in range(size):
                fs_exact_add(current_path(), &work[k].total, work[k].n, work[k].x, work[k].y)
        return [to_integer(&work[k].total) for k in range(size)]
    finally:
        PyMem_Free(work)
