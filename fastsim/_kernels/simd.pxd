cdef extern from "base/dispatch.h" nogil:
    ctypedef enum fs_path:
        FS_BASELINE
        FS_AVX2
        FS_AVX512

    enum: FS_MAX_LANES

    fs_path fs_best_path()


cdef fs_path current_path() noexcept nogil


cdef extern from "base/arena.h" nogil:
    ctypedef struct fs_arena:
        size_t needed


cdef class Workspace:
    cdef fs_arena arena

    cdef int grow(self) except -1 nogil
