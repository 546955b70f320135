"""Which replicates are a shard's, and which files may hold them.

A shard's files bear its share in their names, so that other shards need not open them.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from fastsim.engine.model.study import ResolvedStudy, Scenario

# An index from 0, and the number of shards.
Shard = tuple[int, int]
_MARK = re.compile(r"-(\d{1,6})of([1-9]\d{0,5})-(\d{1,20})\.\w+$")


class Share(NamedTuple):
    """A shard of a study of so many replicates. That is 0 for an exact run."""

    shard: int
    shards: int
    replicates: int

    @property
    def mark(self) -> str:
        return f"-{self.shard}of{self.shards}-{self.replicates}"

    def size(self, scenario: Scenario) -> int:
        """Of all shards together."""
        return scenario.size(self.replicates)

    def bounds(self, scenario: Scenario) -> tuple[int, int]:
        return bounds(scenario, (self.shard, self.shards), 0, self.size(scenario))


def share_of(study: ResolvedStudy, shard: Shard | None) -> Share | None:
    """None for a run that needs all records: one alone, or one that they tell where to stop."""
    if shard is None or shard[1] == 1 or study.target_mcse:
        return None
    return Share(*shard, 0 if study.exact else study.replicates)


def _turn(scenario: Scenario, size: int, count: int) -> int:
    """Uneven shares would favour the same shards in every scenario, so they go round."""
    return int(scenario.id, 16) % count if size < 8 * count else 0


def bounds(scenario: Scenario, shard: Shard, low: int, high: int) -> tuple[int, int]:
    """The start and the stop of a shard's part of these replicates."""
    size, count = high - low, shard[1]
    place = (shard[0] + _turn(scenario, size, count)) % count
    return low + size * place // count, low + size * (place + 1) // count


def marked(name: str) -> Share | None:
    """The share that a file's name tells of."""
    found = _MARK.search(name)
    return Share(*map(int, found.groups())) if found else None


def overlapping(names: Iterable[str], study: ResolvedStudy, shares: Sequence[Share]) -> list[str]:
    """The files that may hold replicates of these shares. One that has no mark may hold any."""

    @cache
    def holders(shards: int, replicates: int) -> set[int]:
        """Of the shards of a run that was cut this way."""
        if (shards, replicates) == shares[0][1:]:
            return {share.shard for share in shares}
        spans = set()
        for scenario in study.scenarios:
            size = Share(0, shards, replicates).size(scenario)
            for start, stop in (share.bounds(scenario) for share in shares):
                if start < min(stop, size):
                    ends = ((k * shards - 1) // size for k in (start + 1, min(stop, size)))
                    spans.add((_turn(scenario, size, shards), *ends))
        return {(k - turn) % shards for turn, first, last in spans for k in range(first, last + 1)}

    return [name for name in names if not (of := marked(name)) or of.shard in holders(*of[1:])]
