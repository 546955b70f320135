"""The SIMD path that every kernel takes, and the memory that kernels work in."""

from libc.stdint cimport uintptr_t

import os

import numpy as np


cdef extern from "base/arena.h" nogil:
    bint fs_arena_grow(fs_arena *)
    void fs_arena_free(fs_arena *)


NAMES = ("baseline", "avx2", "avx512")

cdef fs_path path = fs_best_path()


cdef fs_path current_path() noexcept nogil:
    return path


def available():
    """The paths that this CPU has, narrowest first."""
    return NAMES[: fs_best_path() + 1]


def current():
    return NAMES[path]


def use(name):
    """Send every later kernel call down one of the available paths."""
    global path
    path = available().index(name)


# The engine refuses any other value, with a message.
if os.environ.get("FASTSIM_SIMD", "").lower() in available():
    use(os.environ["FASTSIM_SIMD"].lower())


def aligned(Py_ssize_t size, dtype=np.float64):
    """An uninitialised vector of 8-byte items that starts on a 64-byte boundary."""
    raw = np.empty(size + FS_MAX_LANES, np.float64)
    cdef double[::1] view = raw
    cdef Py_ssize_t skip = (-<uintptr_t>&view[0] & 63) // 8
    return raw[skip : skip + size].view(dtype)


def lane_rows(Py_ssize_t rows, Py_ssize_t count, dtype=np.float64):
    """An uninitialised (rows, stride) array with room in each row for `count` replicates.

    The stride is an odd number of cache lines, so that the rows of one replicate do not all
    compete for the same cache set.
    """
    cdef Py_ssize_t stride = ((count + FS_MAX_LANES - 1) // FS_MAX_LANES | 1) * FS_MAX_LANES
    return aligned(rows * stride, dtype).reshape(rows, stride)


cdef class Workspace:
    """The owner of an arena, for one thread at a time. A kernel is called like this:

        while not fs_kernel(..., &work.arena):
            work.grow()
    """

    cdef int grow(self) except -1 nogil:
        cdef size_t needed = self.arena.needed
        if not fs_arena_grow(&self.arena):
            with gil:
                raise MemoryError(f"cannot allocate {needed:,} bytes of workspace")
        return 0

    def __dealloc__(self):
        fs_arena_free(&self.arena)
