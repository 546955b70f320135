"""The work that has been done, as records over ranges of replicates."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from fastsim.engine.model.tally import Tally, total

T = TypeVar("T")
# The keys of a scenario and of one of its tallies.
Unit = tuple[str, str]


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
    """Merges neighbouring records, wherever `may_span(start, stop)` allows the merged range.

    A folder's records may overlap, so they are `aligned`, and only siblings merge. Without a folder
    no replicate is computed twice, and any ranges will do.
    """

    def __init__(
        self, may_span: Callable[[int, int], bool] = lambda start, stop: True, aligned: bool = True
    ) -> None:
        super().__init__()
        self.may_span, self.aligned = may_span, aligned

    def add(self, unit: Unit, start: int, size: int, item: Tally) -> None:
        records = self.units.setdefault(unit, {})
        merged = []
        while records and (other := self._partner(records, start, size)):
            merged.append(other)
            item += records[other]
            start, size = min(start, other[0]), size + other[1]
        # In this order an interruption leaves a duplicate behind, never a gap.
        records[start, size] = item
        for key in merged:
            del records[key]

    def _partner(
        self, records: dict[tuple[int, int], Tally], start: int, size: int
    ) -> tuple[int, int] | None:
        if self.aligned:
            near = [(start ^ size, size)] if (start ^ size, size) in records else []
        else:
            near = [(a, n) for a, n in records if a + n == start or a == start + size]
        for a, n in near:
            if self.may_span(min(a, start), max(a + n, start + size)):
                return a, n
        return None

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
        return tallies[0] if len(tallies) == 1 else total(tallies)
