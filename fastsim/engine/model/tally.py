"""Counts and exact sums over some replicates. Adding tallies is associative, to the last bit."""

from typing import NamedTuple

import msgspec

from fastsim._kernels.exact import SCALE

ONE = 1 << SCALE
KEPT = "kept"


class Tally(msgspec.Struct, gc=False):
    """Names are words joined by "|", with the term last; docs/run-folder.md lists them.

    `sums` are in units of 1 / ONE. `firsts` hold the first replicate that showed something, and a
    text about it. Where data sets are weighted, a measure's counts have their weights in `sums`.
    """

    counts: dict[str, int] = {}
    sums: dict[str, int] = {}
    firsts: dict[str, tuple[int, str]] = {}

    def __add__(self, other: "Tally") -> "Tally":
        firsts = self.firsts.copy()
        for name, first in other.firsts.items():
            firsts[name] = min(first, firsts.get(name, first))
        return Tally(_added(self.counts, other.counts), _added(self.sums, other.sums), firsts)


def _added(a: dict[str, int], b: dict[str, int]) -> dict[str, int]:
    total = a.copy()
    for name, value in b.items():
        total[name] = total.get(name, 0) + value
    return total


class Need(NamedTuple):
    """One tally of a scenario: of a method or a pair, and for a level or for all the rest.

    With the level KEPT it stands for the method's outcomes replicate by replicate.
    """

    method: str
    versus: str | None = None
    level: float | str | None = None
