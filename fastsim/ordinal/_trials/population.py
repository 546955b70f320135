"""The cuts that give a control arm its overall shares, and the shares that cuts give.

Both are integrals over the linear predictor. The cuts decide the draws, so they come from
fastsim's own functions and from running sums, whose order does not depend on the CPU.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fastsim._kernels.elementary import exp, log
from fastsim.core.arrays import Floats

# Beyond this many, near points are merged at their mean, which moves a share by the square of their
# distance: about 1e-7 for a predictor that spans 20.
_MOST_POINTS = 4096
_REACH = 8.5


class Law(NamedTuple):
    """Of a part of the linear predictor."""

    points: Floats
    weights: Floats

    @classmethod
    def of(cls, points: Sequence[float] | Floats, weights: Sequence[float] | Floats) -> "Law":
        at, mass = np.array(points, float), np.array(weights, float)
        if len(at) > _MOST_POINTS:
            cell = ((at - at.min()) * (_MOST_POINTS / (np.ptp(at) or 1.0))).astype(int)
            moments, mass = np.array([np.bincount(cell, x) for x in (mass * at, mass)])
            at = moments / np.where(mass > 0, mass, 1)
        return cls(at[mass > 0], mass[mass > 0] / math.fsum(mass))

    @classmethod
    def of_sum(cls, parts: Iterable["Law"]) -> "Law":
        total = cls(np.zeros(1), np.ones(1))
        for points, weights in parts:
            sums, products = np.add.outer(total.points, points), np.outer(total.weights, weights)
            total = cls.of(sums.ravel(), products.ravel())
        return total

    def mean(self, values: Floats) -> Floats:
        """Of values whose last axis is the points."""
        return np.asarray(np.cumsum(values * self.weights, axis=-1)[..., -1])

    def below(self, cuts: Floats) -> Floats:
        """The chance of an outcome below each cut, at each point."""
        return 1 / (1 + exp(np.minimum(self.points - cuts[..., None], 700)))


def _normal(sd: float) -> Law:
    """At this step the trapezoid rule gives the mean of a logistic curve to within rounding."""
    step = 0.5 / min(max(sd, 1), 200)
    z = step * np.arange(-int(_REACH / step), int(_REACH / step) + 1)
    return Law.of(sd * z, exp(-z * z / 2))


def covariate_law(effects: Sequence[float], chances: Sequence[float], table: Floats | None) -> Law:
    """A chance is negative for a normal covariate."""
    if table is not None:
        return Law.of(np.cumsum(table * effects, axis=1)[:, -1], np.ones(len(table)))
    pairs = list(zip(effects, chances, strict=True))
    sd = math.sqrt(math.fsum(b * b for b, chance in pairs if chance < 0))
    binary = [Law.of([0, b], [1 - chance, chance]) for b, chance in pairs if chance >= 0]
    return Law.of_sum([*binary, _normal(sd)] if sd else binary)


def cuts_for(probabilities: Sequence[float], law: Law) -> Floats:
    """By Newton's method within a bracket. A cut with nobody on one side is infinite."""
    below, above = np.cumsum(probabilities)[:-1], np.cumsum(probabilities[::-1])[-2::-1]
    cuts = log(below) - log(above)
    inner = np.isfinite(cuts)
    logits, wanted = cuts[inner], (below / (below + above))[inner]
    low, high = logits + law.points.min(), logits + law.points.max()
    at = logits + law.mean(law.points)
    for _ in range(100):
        chances = law.below(at)
        excess, slope = law.mean(chances) - wanted, law.mean(chances * (1 - chances))
        if (np.abs(excess) <= 1e-12 * np.minimum(wanted, 1 - wanted) + 1e-14 * wanted).all():
            break
        low, high = np.where(excess < 0, at, low), np.where(excess > 0, at, high)
        step = at - excess / np.maximum(slope, 1e-300)
        at = np.where((low <= step) & (step <= high), step, (low + high) / 2)
    cuts[inner] = at
    return cuts


def shares_between(cuts: Floats, law: Law) -> Floats:
    """Of the categories, from cuts along the last axis."""
    return np.maximum(np.diff(law.mean(law.below(cuts)), prepend=0.0, append=1.0), 0)
