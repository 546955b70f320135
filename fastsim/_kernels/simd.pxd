cdef extern from "base/dispatch.h" nogil:
    ctypedef enum fs_path:
        FS_BASELINE
        FS_AVX2
        FS_AVX512

    enum: FS_MAX_LANES

    fs_path fs_best_path()


cdef fs_path current_path() noexcept nogil
