"""Blocks of random draws. Results have the replicate first, and contiguous in memory along it."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport current_path, fs_path

import numpy as np

from fastsim._kernels.simd import lane_rows


cdef extern from "random/draws.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_table_plan:
        size_t per_cell

    enum:
        FS_MOST_WHOLE
        FS_MOST_SPLIT

    ctypedef struct fs_multinomial:
        int64_t n
        size_t cells
        const double *share
        const uint64_t *tables
        fs_table_plan plan

    ctypedef enum fs_continuous:
        FS_UNIFORM

    fs_table_plan fs_plan_tables(int64_t, bint)
    void fs_multinomial_tables(const fs_multinomial *, uint64_t *)
    void fs_draw_multinomial(
        fs_path, const fs_replicates *, uint32_t, const fs_multinomial *, int64_t *
    )
    void fs_draw_continuous(
        fs_path, const fs_replicates *, uint32_t, fs_continuous, size_t, double *
    )
    void fs_draw_words(fs_path, uint64_t, uint64_t, uint32_t, uint32_t, uint64_t *)


# The alias tables of all rows take 16 MiB at most. The limit decides which words a draw uses, so
# changing it changes the streams.
cdef int64_t MOST_TABLE_ENTRIES = 1 << 21


cdef class MultinomialRows:
    """Independent multinomial rows with fixed totals and probabilities (rows by cells)."""

    cdef int64_t[::1] totals, starts
    cdef double[:, ::1] share
    cdef uint64_t[::1] tables
    cdef int64_t most_whole, most_split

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
        cdef Py_ssize_t row, rows = len(n)
        cdef fs_multinomial law
        self.starts = np.zeros(rows + 1, np.int64)
        # The fastest way that fits: whole tables where they are small, split ones, or none.
        for limits in (FS_MOST_WHOLE, FS_MOST_SPLIT), (15, FS_MOST_SPLIT), (-1, -1):
            self.most_whole, self.most_split = limits
            for row in range(rows):
                law = self.law(row)
                self.starts[row + 1] = self.starts[row] + (law.cells - 1) * law.plan.per_cell
            if self.starts[rows] <= MOST_TABLE_ENTRIES:
                break
        self.tables = np.empty(self.starts[rows] + 1, np.uint64)
        with nogil:
            for row in range(rows):
                law = self.law(row)
                if law.plan.per_cell:
                    fs_multinomial_tables(&law, &self.tables[self.starts[row]])

    cdef fs_multinomial law(self, Py_ssize_t row) noexcept nogil:
        """Without its tables."""
        cdef fs_multinomial law
        law.n, law.cells = self.totals[row], self.share.shape[1]
        law.share, law.tables = &self.share[row, 0], NULL
        law.plan.per_cell = 0
        if law.n <= self.most_split:
            law.plan = fs_plan_tables(law.n, law.n > self.most_whole)
        return law

    def draw(self, uint64_t key, uint64_t first, size_t count, uint32_t site=0):
        """Counts of shape (count, rows, cells), from rows x cells sites that start at `site`."""
        cdef size_t row, rows = self.share.shape[0], cells = self.share.shape[1]
        counts = lane_rows(rows * cells, count, np.int64)
        cdef int64_t[:, ::1] out = counts
        cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
        cdef fs_multinomial law
        with nogil:
            for row in range(rows):
                law = self.law(row)
                if law.plan.per_cell:
                    law.tables = &self.tables[self.starts[row]]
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
