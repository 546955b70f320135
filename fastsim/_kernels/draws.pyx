"""Blocks of random draws. Results have the replicate first, and contiguous in memory along it."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport isfinite
from libc.stdint cimport int64_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport current_path, fs_path

import numpy as np

from fastsim._kernels.simd import lane_rows


cdef extern from "random/draws.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_table_plan:
        int bits, wide_bits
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
    void fs_multinomial_tables(const fs_multinomial *, bint, uint64_t *)
    void fs_draw_multinomial(
        fs_path, const fs_replicates *, uint32_t, const fs_multinomial *, int64_t *
    )
    void fs_draw_continuous(
        fs_path, const fs_replicates *, uint32_t, fs_continuous, size_t, double *
    )
    void fs_draw_words(fs_path, uint64_t, uint64_t, uint32_t, uint32_t, uint64_t *)


# The alias tables of all rows take 16 MiB at most. The limit decides which words a draw uses, so
# changing it changes the streams.
cdef size_t MOST_TABLE_ENTRIES = 1 << 21

# Rows of equal probabilities share their tables. The latest are kept, up to this many entries.
cdef size_t MOST_KEPT_ENTRIES = 1 << 21
# What the objects around a row's tables take, counted in entries.
cdef size_t TABLES_OVERHEAD = 64
cdef dict kept_tables = {}
cdef size_t kept_entries = 0


cdef class Tables:
    """The alias tables of one row, for its total or for `any_total` with the same bits."""

    cdef uint64_t *entries
    cdef size_t size
    cdef int64_t total
    cdef bint any_total
    cdef fs_table_plan plan

    def __dealloc__(self):
        PyMem_Free(self.entries)


cdef Tables new_tables(fs_multinomial law, bint any_total):
    cdef fs_table_plan wider
    cdef int64_t step = FS_MOST_SPLIT + 1 if any_total else 0
    while step := step // 2:
        wider = fs_plan_tables(law.n + step, law.plan.wide_bits)
        if (
            law.n + step <= FS_MOST_SPLIT
            and wider.bits == law.plan.bits
            and wider.wide_bits == law.plan.wide_bits
        ):
            law.n, law.plan = law.n + step, wider
    cdef Tables tables = Tables.__new__(Tables)
    tables.total, tables.any_total, tables.plan = law.n, any_total, law.plan
    tables.size = (law.cells - 1) * law.plan.per_cell
    tables.entries = <uint64_t *>PyMem_Malloc(tables.size * sizeof(uint64_t))
    if tables.entries == NULL:
        raise MemoryError
    with nogil:
        fs_multinomial_tables(&law, any_total, tables.entries)
    return tables


cdef Tables shared_tables(fs_multinomial law):
    """The first total gets only the tables that it needs. Once there is a second, as in a grid or
    a search, those of all totals with the same bits are built together."""
    global kept_entries
    key = (<const char *>law.share)[: law.cells * sizeof(double)], law.plan.bits, law.plan.wide_bits
    cdef Tables old, tables = kept_tables.get(key)
    if tables is None or not (tables.any_total or tables.total == law.n):
        tables = new_tables(law, tables is not None)
    if (old := kept_tables.pop(key, None)) is not None:
        kept_entries -= old.size + TABLES_OVERHEAD
    kept_tables[key] = tables
    kept_entries += tables.size + TABLES_OVERHEAD
    while kept_entries > MOST_KEPT_ENTRIES:
        old = kept_tables.pop(next(iter(kept_tables)))
        kept_entries -= old.size + TABLES_OVERHEAD
    return tables


cdef class MultinomialRows:
    """Independent multinomial rows with fixed totals and probabilities (rows by cells)."""

    cdef size_t rows, cells
    cdef fs_multinomial *laws
    cdef double *shares
    cdef list tables

    def __cinit__(self, totals, probabilities):
        given = np.asarray(probabilities, dtype=np.float64)
        if given.ndim != 2 or len(totals) != len(given) or given.size == 0:
            raise ValueError("need one total for each row of probabilities")
        cdef const double[:, :] p = given
        self.rows, self.cells, self.tables = p.shape[0], p.shape[1], []
        self.laws = <fs_multinomial *>PyMem_Malloc(self.rows * sizeof(fs_multinomial))
        self.shares = <double *>PyMem_Malloc(self.rows * self.cells * sizeof(double))
        if self.laws == NULL or self.shares == NULL:
            raise MemoryError
        cdef size_t row, cell
        cdef double tail
        cdef double *share
        for row in range(self.rows):
            if not 0 <= totals[row] < 2**50:
                raise ValueError("totals must be between 0 and 2^50")
            share, tail = self.shares + row * self.cells, 0
            for cell in reversed(range(self.cells)):
                tail += p[row, cell]
                share[cell] = p[row, cell] / tail if tail > 0 else 0
                if not (isfinite(p[row, cell]) and p[row, cell] >= 0 and (cell or tail > 0)):
                    raise ValueError("probabilities must be finite, not negative and not all zero")
            self.laws[row].n, self.laws[row].cells = totals[row], self.cells
            self.laws[row].share, self.laws[row].tables = share, NULL
        # The fastest way that fits: whole tables where they are small, split ones, or none.
        if self.plan(FS_MOST_WHOLE) or self.plan(15):
            self.find_tables()

    def __dealloc__(self):
        PyMem_Free(self.laws)
        PyMem_Free(self.shares)

    cdef bint plan(self, int64_t most_whole) noexcept:
        """Returns whether the tables fit."""
        cdef size_t row, entries = 0
        cdef fs_multinomial *law
        for row in range(self.rows):
            law = &self.laws[row]
            if law.n <= FS_MOST_SPLIT:
                law.plan = fs_plan_tables(law.n, law.n > most_whole)
                entries += (law.cells - 1) * law.plan.per_cell
        return entries <= MOST_TABLE_ENTRIES

    cdef find_tables(self):
        cdef size_t row
        cdef Tables tables
        for row in range(self.rows):
            if self.laws[row].n <= FS_MOST_SPLIT:
                tables = shared_tables(self.laws[row])
                self.laws[row].tables, self.laws[row].plan = tables.entries, tables.plan
                self.tables.append(tables)

    def draw(self, uint64_t key, uint64_t first, size_t count, uint32_t site=0):
        """Counts of shape (count, rows, cells), from rows x cells sites that start at `site`."""
        cdef size_t row, rows = self.rows, cells = self.cells
        counts = lane_rows(rows * cells, count, np.int64)
        cdef int64_t[:, ::1] out = counts
        cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
        with nogil:
            for row in range(rows):
                fs_draw_multinomial(
                    current_path(), &replicates, site + row * cells, &self.laws[row],
                    &out[row * cells, 0],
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
