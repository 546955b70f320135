"""Sums over rows that are each at risk at a run of event times.

Running sums would have to subtract a row that leaves, and a large one would take the digits of the
others with it. Here each run is cut where it crosses a multiple of the highest possible power of
two. Its parts then reach the ends of two blocks, within which sums need only add.
"""

from functools import cached_property

import numpy as np

from fastsim.core.arrays import Array, Floats, Ints


def counted_from(first: Ints, lengths: Ints) -> Ints:
    """Runs of consecutive numbers, one after another."""
    shifts: Ints = np.repeat(first + lengths - np.cumsum(lengths), lengths)
    return np.arange(len(shifts)) + shifts


class Spans:
    """Row i is at risk at the times numbered from `first[i]` up to `end[i]`, which is excluded."""

    def __init__(self, first: Ints, end: Ints, times: int) -> None:
        self.first, self.end, self.times = first, end, times
        self.is_used = first < end
        self._padded = 1 << times.bit_length()
        bits = np.where(self.is_used, np.frexp(first ^ (end - 1))[1], -1)
        self._cuts = []
        for k in np.unique(bits[self.is_used]).tolist():
            rows, block = np.flatnonzero(bits == k), 1 << max(k - 1, 0)
            self._cuts.append((rows, first[rows], block, 1))
            self._cuts += [(rows, end[rows] - 1, block, -1)] * (k > 0)

    def over_rows(self, values: Floats) -> Floats:
        """For each time, the sum over the rows that are at risk."""
        total = np.zeros(self._padded)
        for rows, places, block, way in self._cuts:
            total += _in_blocks(np.bincount(places, values[rows], self._padded), block, way)
        return total[: self.times]

    def over_times(self, values: Floats) -> Floats:
        """For each row, the sum over the times at which it is at risk."""
        total, padded = np.zeros(len(self.first)), np.pad(values, (0, self._padded - self.times))
        for rows, places, block, way in self._cuts:
            total[rows] += _in_blocks(padded, block, -way)[places]
        return total

    @cached_property
    def chains(self) -> Ints:
        """Numbers the rows in use, alike where overlapping runs link them."""
        first, last = self.first[self.is_used], self.end[self.is_used] - 1
        changes = np.bincount(first, minlength=self.times) - np.bincount(last, minlength=self.times)
        return np.cumsum(np.r_[0, np.cumsum(changes) == 0])[first]

    def centred(self, values: Floats) -> Floats:
        """Within each chain, so that what is constant in every risk set becomes exactly 0."""
        own, found = values[self.is_used], np.zeros(len(values))
        origins = np.zeros(self.times)
        origins[self.chains] = own
        own = own - origins[self.chains]
        means = np.bincount(self.chains, own) / np.bincount(self.chains)
        found[self.is_used] = own - means[self.chains]
        return found

    def pieces(self) -> tuple[Ints, Ints]:
        """Cuts time wherever a row enters. Returns each row's first piece, and how many it has."""
        entries = np.unique(self.first[self.is_used])
        first = np.searchsorted(entries, self.first)
        return first, (np.searchsorted(entries, self.end) - first) * self.is_used


def _in_blocks(values: Array, block: int, way: int) -> Floats:
    """Running sums that start afresh in each block, forwards or backwards."""
    return np.cumsum(values.reshape(-1, block)[:, ::way], axis=1)[:, ::way].ravel()
