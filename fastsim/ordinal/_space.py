"""Every table that multinomial rows can give, in lexical order."""

import math
from bisect import bisect_left
from functools import cached_property
from itertools import accumulate

import numpy as np

from fastsim._kernels import ordinal
from fastsim._kernels.simd import lane_rows
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError

# Each cell has tables with an entry for each count that it can hold.
MOST_ENTRIES = 10**6


class _Group:
    """The cells of positive probability that share one fixed total."""

    def __init__(self, total: int, probabilities: Floats, offset: int) -> None:
        self.total, self.shares = total, probabilities[probabilities > 0].tolist()
        self.place = (offset + np.flatnonzero(probabilities > 0)).astype(np.int64)
        self.size = math.comb(total + len(self.shares) - 1, len(self.shares) - 1)

    @cached_property
    def factors(self) -> tuple[Ints, Floats]:
        """Each cell's start, and the masses: a multinomial is Poisson counts given their total."""
        n = self.total
        if self.size == 1:
            return np.array([-n], np.int64), np.ones(1)
        masses = np.array([ordinal.poisson_masses(n * p, 0, n + 1) for p in self.shares])
        masses[0] /= ordinal.poisson_masses(n, n, 1)
        return np.arange(len(masses), dtype=np.int64) * (n + 1), masses.ravel()

    @cached_property
    def _ways(self) -> list[list[int]]:
        """For each cell but the last, the ways to share each total among it and the later ones."""
        found: list[list[int]] = []
        for _ in self.shares[1:]:
            found.insert(0, list(accumulate(found[0] if found else [1] * (self.total + 1))))
        return found

    def state(self, rank: int) -> list[int]:
        counts, total = [], self.total
        for ways in self._ways:
            from_end = ways[total] - rank
            left = bisect_left(ways, from_end)
            counts.append(total - left)
            total, rank = left, ways[left] - from_end
        return [*counts, total]


class TableSpace:
    """Cells of no probability stay empty, so every table has a positive probability."""

    def __init__(self, totals: list[int], probabilities: Floats) -> None:
        self._groups = [
            _Group(total, row, k * len(row))
            for k, (total, row) in enumerate(zip(totals, probabilities, strict=True))
        ]
        self._cells, self._idle = probabilities.size, np.flatnonzero(probabilities == 0)
        self._entries = sum(g.total * len(g.shares) for g in self._groups if g.size > 1)
        self.size = math.prod(group.size for group in self._groups)

    def tables(self, first: int, count: int) -> tuple[Ints, Floats]:
        """The counts, as [table, cell], and the probabilities."""
        if not 0 <= first <= self.size - count:
            raise IndexError(f"tables {first} to {first + count - 1} are not all in the space")
        if self._entries > MOST_ENTRIES:
            raise InputError(
                f"tables are enumerated while n times the cells is at most {MOST_ENTRIES:,}. "
                "Use a smaller n, or simulate."
            )
        counts, weights, run = lane_rows(self._cells, count, np.int64), np.ones(count), 1
        counts[self._idle] = 0
        # From the last group on, the tables so far repeat after `run` times its size.
        for group in reversed(self._groups):
            rank, done = divmod(first % (run * group.size), run)
            lengths = min(run - done, count), min(run, count), min(run * group.size, count)
            state = group.state(rank)
            ordinal.enumerate_group(group.place, *group.factors, state, *lengths, counts, weights)
            run *= group.size
        return counts[:, :count].T, weights
