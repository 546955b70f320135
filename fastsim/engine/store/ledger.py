"""The work that has been done, as records over aligned power-of-two ranges of replicates.

Any two such ranges are nested or disjoint, so work done twice is counted once.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import Generic, TypeVar

from fastsim.engine.model.tally import Tally

T = TypeVar("T")
# The keys of a scenario and of one of its tallies.
Unit = tuple[str, str]


def aligned_size(start: int, stop: int) -> int:
    """The size of the largest aligned range that begins at `start` and ends by `stop`."""
    size = 1 << ((stop - start).bit_length() - 1)
    return min(size, start & -start) if start else size


class Ranges(Generic[T]):
    """Something for each of the ranges of each unit."""

    def __init__(self) -> None:
        self.units: dict[Unit, dict[tuple[int, int], T]] = {}

    def add(self, unit: Unit, start: int, size: int, item: T) -> None:
        self.units.setdefault(unit, {})[start, size] = item

    def cover(self, unit: Unit, stop: int, begin: int = 0) -> Iterator[tuple[int, int, T]]:
        """The largest records that lie between `begin` and `stop`, in order."""
        records, reached = self.units.get(unit, {}), begin
        for start, size in sorted(records, key=lambda key: (key[0], -key[1])):
            if start >= reached and start + size <= stop:
                reached = start + size
                yield start, size, records[start, size]

    def gaps(self, unit: Unit, stop: int) -> list[tuple[int, int]]:
        """The intervals below `stop` that no record covers."""
        found, reached = [], 0
        for start, size, _ in self.cover(unit, stop):
            if start > reached:
                found.append((reached, start))
            reached = start + size
        return [*found, (reached, stop)] if reached < stop else found


class Ledger(Ranges[Tally]):
    """Merges sibling records, wherever `may_span(start, stop)` allows the merged range."""

    def __init__(self, may_span: Callable[[int, int], bool] = lambda start, stop: True) -> None:
        super().__init__()
        self.may_span = may_span

    def add(self, unit: Unit, start: int, size: int, item: Tally) -> None:
        records = self.units.setdefault(unit, {})
        merged = []
        while (start ^ size, size) in records and self.may_span(
            start & ~size, (start | size) + size
        ):
            merged.append((start ^ size, size))
            item += records[merged[-1]]
            start, size = start & ~size, 2 * size
        # In this order an interruption leaves a duplicate behind, never a gap.
        records[start, size] = item
        for key in merged:
            del records[key]

    def close(self, unit: Unit, size: int) -> None:
        """Once a unit has all its `size` replicates, one record takes the place of its others.

        That range may not be aligned, but every other lies inside it.
        """
        records = self.units[unit]
        few = len(records) == size.bit_count() > 1
        if few and self.may_span(0, size) and not self.gaps(unit, size):
            self.units[unit] = {(0, size): self.total(unit, size)}

    def total(self, unit: Unit, stop: int, begin: int = 0) -> Tally:
        tallies = [tally for _, _, tally in self.cover(unit, stop, begin)]
        return reduce(add, tallies) if tallies else Tally()
