"""Blocks of random draws. Results have the replicate first, and contiguous in memory along it."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport current_path, fs_path

import numpy as np

from fastsim._kernels.simd import lane_rows


cdef extern from "draws.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_multinomial:
        int64_t n
        size_t cells
        const double *share
        const uint64_t *tables
        int bits

    ctypedef enum fs_continuous:
        FS_UNIFORM

    void fs_multinomial_tables(int64_t, size_t, const double *, int, uint64_t *)
    void fs_draw_multinomial(
        fs_path, const fs_replicates *, uint32_t, const fs_multinomial *, int64_t *
    )
    void fs_draw_continuous(
        fs_path, const fs_replicates *, uint32_t, fs_continuous, size_t, double *
    )
    void fs_draw_words(fs_path, uint64_t, uint64_t, uint32_t, uint32_t, uint64_t *)


# Rows are drawn from alias tables while these hold: 16 MiB of tables at most. The two limits
# decide which words a draw uses, so changing either changes every stream.
cdef int64_t LARGEST_TABLED_TOTAL = 255
cdef int64_t MOST_TABLE_ENTRIES = 1 << 21


cdef class MultinomialRows:
    """Independent multinomial rows with fixed totals and probabilities (rows by cells)."""

    cdef int64_t[::1] totals, starts
    cdef double[:, ::1] share
    cdef uint64_t[::1] tables
    cdef int[::1] bits

    def __init__(self, totals, probabilities):
        p = np.array(probabilities, dtype=np.float64)
        n = np.array(totals, dtype=np.int64)
        if p.ndim != 2 or n.shape != p.shape[:1] or p.size == 0:
            raise ValueError("need one total for each row of probabilities")
        if not (np.isfinite(p).all() and p.min() >= 0 and p.max(axis=1).min() > 0):
            raise ValueError("probabilities must be finite, not negative and not all zero")
        if n.min() < 0 or n.max() >= 2**50:
            raise ValueError("totals must be between 0 and 2^50")
        tail = np.ascontiguousarray(np.flip(np.flip(p, 1).cumsum(axis=1), 1))
        self.share = np.divide(p, tail, out=np.zeros(p.shape), where=tail > 0)
        self.totals = n
        bits = np.array([max(1, int(total).bit_length()) for total in n], dtype=np.intc)
        tabled = n <= LARGEST_TABLED_TOTAL
        entries = np.where(tabled, n + 1, 0) * (p.shape[1] - 1) << bits
        if entries.sum() > MOST_TABLE_ENTRIES:
            entries[:] = 0
        self.bits = np.where(entries > 0, bits, 0).astype(np.intc)
        self.starts = entries.cumsum() - entries
        self.tables = np.empty(entries.sum() + 1, np.uint64)
        cdef Py_ssize_t row
        with nogil:
            for row in range(self.totals.shape[0]):
                if self.bits[row]:
                    fs_multinomial_tables(
                        self.totals[row], self.share.shape[1], &self.share[row, 0],
                        self.bits[row], &self.tables[self.starts[row]],
                    )

    def draw(self, uint64_t key, uint64_t first, size_t count, uint32_t site=0):
        """Counts of shape (count, rows, cells), from rows x cells sites that start at `site`."""
        cdef size_t row, rows = self.share.shape[0], cells = self.share.shape[1]
        counts = lane_rows(rows * cells, count, np.int64)
        cdef int64_t[:, ::1] out = counts
        cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
        cdef fs_multinomial law
        with nogil:
            for row in range(rows):
                law.n, law.cells, law.bits = self.totals[row], cells, self.bits[row]
                law.share = &self.share[row, 0]
                law.tables = &self.tables[self.starts[row]] if law.bits else NULL
                fs_draw_multinomial(
                    current_path(), &replicates, site + row * cells, &law, &out[row * cells, 0]
                )
        return counts.reshape(rows, cells, -1)[:, :, :count].transpose(2, 0, 1)


def continuous(str law, uint64_t key, uint64_t first, size_t count, size_t size, uint32_t site=0):
    """Standard draws of shape (count, size), from ceil(size / 2) sites that start at `site`."""
    cdef fs_continuous code = <fs_continuous><int>("uniform", "exponential", "normal").index(law)
    values = lane_rows(size + size % 2 if size else 2, count)
    cdef double[:, ::1] out = values
    cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
    with nogil:
        fs_draw_continuous(current_path(), &replicates, site, code, out.shape[0], &out[0, 0])
    return values[:size, :count].T


def words(uint64_t key, uint64_t replicate, uint32_t site, uint32_t attempt):
    """The two 64-bit words that Philox gives for one counter."""
    cdef uint64_t out[2]
    fs_draw_words(current_path(), key, replicate, site, attempt, out)
    return out[0], out[1]
