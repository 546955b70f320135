"""Where a probit regression of rejections on a scale meets a target.

It uses no BLAS, whose last bits differ between CPUs: the points to try next depend on them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

from fastsim.core.distributions import ChiSquare
from fastsim.engine.model.moments import Z
from fastsim.engine.solve.bracket import DECISIVE

_NORMAL = NormalDist()
_ROUGH_LEVEL = 0.002
# The standard errors of a bend that is allowed for.
_BENT = 1.5


@dataclass(frozen=True)
class Line:
    """It meets the target at `root`, give or take `se`. If `rough`, it fits badly."""

    root: float
    se: float
    slope: float
    sure_slope: bool
    rough: bool = False


class Probit:
    """By Fisher scoring, from the rejections and replicates at each point.

    `target` is a probit too.
    """

    def __init__(self, counts: Mapping[float, tuple[float, float]], target: float) -> None:
        self._target, self._slope = target, 0.0
        scale, fitted = list(counts), [target] * len(counts)
        for _ in range(8 * (len(counts) >= 4)):
            weights, working, self._pearson = [], [], 0.0
            for eta, (hits, size) in zip(fitted, counts.values(), strict=True):
                eta = min(max(eta, -5.0), 5.0)
                p, density = _NORMAL.cdf(eta), _NORMAL.pdf(eta)
                weights.append(size * density**2 / (p * (1 - p)))
                working.append(eta + (hits / size - p) / density)
                self._pearson += (hits - size * p) ** 2 / (size * p * (1 - p))
            self._weights, self._working, self._total = weights, working, math.fsum(weights)
            self._middle, self._level = (_dot(weights, x) / self._total for x in (scale, working))
            self._centred = centred = [t - self._middle for t in scale]
            self._spread = _dot(weights, centred, centred)
            self._slope = _dot(weights, centred, working) / (self._spread or math.inf)
            before, fitted = fitted, [self._level + self._slope * t for t in centred]
            if math.dist(before, fitted) < 1e-3:
                break

    def straight(self) -> Line | None:
        """With Pearson's test of its fit. None if it does not rise."""
        if self._slope <= 0:
            return None
        line = self._line((self._target - self._level) / self._slope, self._slope, 0.0)
        limit = ChiSquare(len(self._centred) - 2).critical(_ROUGH_LEVEL)
        return replace(line, rough=self._pearson > limit)

    def bent(self, always: bool = False) -> Line | None:
        """The tangent where a parabola meets the target. None if no bend shows, or no meeting."""
        if self._slope <= 0:
            return None
        weights, centred, variance = self._weights, self._centred, self._spread / self._total
        skew = _dot(weights, centred, centred, centred) / self._spread

        def square(t: float) -> float:
            """It is orthogonal to the line, so one more step of scoring fits it."""
            return t * (t - skew) - variance

        squares = list(map(square, centred))
        information, score = (_dot(weights, squares, x) for x in (squares, self._working))
        if (score**2 <= _BENT**2 * information and not always) or not information:
            return None
        bend = score / information
        linear, constant = self._slope - bend * skew, self._level - self._target - bend * variance
        if (steepness := linear**2 - 4 * bend * constant) <= 0 or linear <= 0:
            return None
        shift = -2 * constant / (linear + math.sqrt(steepness))
        return self._line(shift, math.sqrt(steepness), square(shift) ** 2 / information)

    def _line(self, shift: float, slope: float, further_variance: float) -> Line:
        """Its error allows for that of the slope, as Fieller's limits do."""
        variance = 1 / self._total + shift**2 / self._spread + further_variance
        sureness = slope**2 * self._spread
        se = math.sqrt(variance / (1 - Z**2 / max(sureness, DECISIVE**2))) / slope
        return Line(self._middle + shift, se, slope, sureness > DECISIVE**2)


def _dot(weights: Sequence[float], *factors: Iterable[float]) -> float:
    return math.fsum(map(math.prod, zip(weights, *factors, strict=True)))
