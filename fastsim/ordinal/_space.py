"""Every table that multinomial rows can give, in lexical order."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from fastsim._kernels import ordinal
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.errors import InputError

# Each cell has a table with one probability for each count that it can hold.
MOST_FACTORS = 10**7


def _ways(total: int, cells: int) -> int:
    return math.comb(total + cells - 1, cells - 1)


def _unrank(rank: int, total: int, cells: int) -> list[int]:
    """The counts of the `rank`th way to share a total among cells."""
    counts = []
    for later in range(cells, 1, -1):
        from_end = _ways(total, later) - rank
        left = bisect_left(range(total), from_end, key=lambda k: _ways(k, later))
        counts.append(total - left)
        total, rank = left, _ways(left, later) - from_end
    return [*counts, total]


class TableSpace:
    """Cells of no probability stay empty, so every table has a positive probability."""

    def __init__(self, totals: list[int], probabilities: Floats) -> None:
        self._probabilities = probabilities
        self._groups = [
            (total, row[row > 0].tolist()) for total, row in zip(totals, probabilities, strict=True)
        ]
        self._sizes = [_ways(total, len(shares)) for total, shares in self._groups]
        self.size = math.prod(self._sizes)

    @cached_property
    def _layout(self) -> tuple[Ints, Codes, Ints, Floats]:
        """A multinomial row is independent Poisson counts, given their total."""
        if sum(n * len(shares) for n, shares in self._groups if len(shares) > 1) > MOST_FACTORS:
            raise InputError(
                f"tables are enumerated while n times the cells is at most {MOST_FACTORS:,}. "
                "Use a smaller n, or simulate."
            )
        factors: list[Floats] = []
        last, start, used = [], [], 0
        for n, shares in self._groups:
            if len(shares) == 1:
                own, lowest = [np.ones(1)], n
            else:
                own, lowest = [ordinal.poisson_masses(n * p, 0, n + 1) for p in shares], 0
                own[0] /= ordinal.poisson_masses(n, n, 1)
            for masses in own:
                start.append(used - lowest)
                used += len(masses)
            factors += own
            last += [0] * (len(own) - 1) + [1]
        place = np.flatnonzero(self._probabilities > 0).astype(np.int64)
        return place, np.array(last, np.uint8), np.array(start, np.int64), np.concatenate(factors)

    def tables(self, first: int, count: int) -> tuple[Ints, Floats]:
        """The counts, as [table, cell], and the probabilities."""
        if not 0 <= first <= self.size - count:
            raise IndexError(f"tables {first} to {first + count - 1} are not all in the space")
        layout = self._layout
        state: list[int] = []
        for size, (total, shares) in zip(self._sizes[::-1], self._groups[::-1], strict=True):
            first, rank = divmod(first, size)
            state[:0] = _unrank(rank, total, len(shares))
        return ordinal.enumerate_tables(self._probabilities.size, *layout, state, count)
