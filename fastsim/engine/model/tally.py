"""Counts and exact sums over some replicates. Adding tallies is associative, to the last bit."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from fastsim._kernels.exact import SCALE
from fastsim.engine.model import keys

ONE = 1 << SCALE
KEPT = "kept"
# In place of a method's label, which is never empty, this asks for sums of the data themselves.
DATA = ""
# What a tally may hold beside a method's first, whose records stay as they were once written:
# errors and coverage against other true values, the widths of limits, the cuts that are found, and
# the right and wrong rejections among several hypotheses.
TRUTH, WIDTH, CUTS, FAMILY = "truth", "width", "cuts", "family"


class Tally(msgspec.Struct, gc=False):
    """Its names come from `keys`.

    `sums` are in units of 1 / ONE. `firsts` hold the first replicate that showed something, and a
    text about it. Where data sets are weighted, a measure's counts have their weights in `sums`.
    """

    counts: dict[str, int] = {}
    sums: dict[str, int] = {}
    firsts: dict[str, tuple[int, str]] = {}

    def __add__(self, other: "Tally") -> "Tally":
        return total((self, other))

    @property
    def attempted(self) -> int:
        return self.counts.get(keys.ATTEMPTED, 0)

    def has(self, part: str) -> bool:
        """Whether the method gave this part at all, valid or not."""
        return keys.valid(part) in self.counts

    @property
    def has_valid(self) -> bool:
        return any(self.counts[keys.valid(p)] for p in keys.after(keys.valid(""), self.counts))


def total(tallies: Iterable[Tally]) -> Tally:
    counts: dict[str, int] = {}
    sums: dict[str, int] = {}
    firsts: dict[str, tuple[int, str]] = {}
    for tally in tallies:
        for name, value in tally.counts.items():
            counts[name] = counts.get(name, 0) + value
        for name, value in tally.sums.items():
            sums[name] = sums.get(name, 0) + value
        for name, first in tally.firsts.items():
            firsts[name] = min(first, firsts.get(name, first))
    return Tally(counts, sums, firsts)


class Need(NamedTuple):
    """One tally that each scenario needs.

    It is of a method, or of a pair of methods. It holds the rejections at one `level` of alpha, or
    with None everything else. The level KEPT stands for the outcomes replicate by replicate. A pair
    that `accepts_failures` is compared on all replicates, and not only where both tests are valid.
    One with an `aspect` holds that alone.

    With interim looks, estimates are those at the stop for the study's first α, or else for `stop`.
    """

    method: str
    versus: str | None = None
    level: float | str | None = None
    accepts_failures: bool = False
    aspect: str = ""
    stop: float | None = None
