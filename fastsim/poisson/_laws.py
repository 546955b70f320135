"""The probabilities of a Poisson or negative binomial count, cut off where they are negligible.

A law has a `mean`, and an `excess`: its variance over its mean, less 1. That is 0 for Poisson's.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastsim.core.arrays import Floats

# What lies beyond a law's window, as a share of its largest probability. No 64-bit draw sees it.
_UNSEEN = 1e-22


@dataclass(frozen=True)
class Window:
    """The probabilities of the counts from `lowest` on, and a bound on that of all others."""

    lowest: int
    masses: Floats
    neglected: float

    def trimmed(self, neglected: float) -> "Window":
        """Without tails that together hold up to that much."""
        below, above = self.masses.cumsum(), self.masses[::-1].cumsum()
        start, cut = (int(np.searchsorted(tail, neglected / 2)) for tail in (below, above))
        lost = (below[start - 1] if start else 0) + (above[cut - 1] if cut else 0)
        kept = self.masses[start : len(self.masses) - cut]
        return Window(self.lowest + start, kept, self.neglected + float(lost) * (1 + 1e-9))


def rough_width(mean: float, excess: float) -> int:
    """About how many counts hold all but 1e-12 of the probability."""
    return math.ceil(14 * math.sqrt(mean * (1 + excess)) + 28 * excess) + 1


def window(mean: float, excess: float, widest: int) -> Window | None:
    """None if it would be wider than `widest`.

    P(k + 1) / P(k) = (mean + excess k) / ((1 + excess) (k + 1)), which runs monotonically to
    excess / (1 + excess), so a geometric series bounds each tail.
    """
    if mean == 0:
        return Window(0, np.ones(1), 0.0)
    if rough_width(mean, excess) > widest:
        return None
    mode, reach = max(0, math.floor(mean - excess)), rough_width(mean, excess) + 24
    while True:
        lowest = max(0, mode - reach)
        k = np.arange(lowest, mode + reach + 1, dtype=float)
        ratio = (mean + excess * k) / ((1 + excess) * (k + 1))
        down = (1 / ratio[: mode - lowest][::-1]).cumprod()[::-1]
        masses = np.concatenate([down, [1.0], ratio[mode - lowest : -1].cumprod()])
        beyond = masses[-1] / (1 - max(ratio[-1], excess / (1 + excess)))
        beyond += masses[0] / (1 - 1 / ratio[0]) if lowest else 0
        if beyond < _UNSEEN:
            break
        reach *= 2
    found = Window(lowest, masses / masses.cumsum()[-1], float(beyond)).trimmed(_UNSEEN)
    return found if len(found.masses) <= widest else None
