"""The null distribution of Williams's t-bar statistic, for groups of any sizes.

The top dose's isotonic mean is the largest of the means of the top 1, 2, ... doses. Read from the
mean of all doses to that of the top one alone, these means are a random walk with independent
normal steps. So the numerator of t-bar is a normal variable plus the walk's maximum, whose density
follows from Lindley's recursion. The tail is kept as a smooth multiple of Student's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.distributions import Alternative, Reference, StudentT, normal
from fastsim.core.errors import InputError

Curve = Callable[[Floats], Floats]

# Gregory's weights for the first points of a trapezoid rule, which make it exact to degree 7.
_END = np.array([1070017, 5537111, 932517, 6527875, 1494755, 4641093, 3349879, 3662753]) / 3628800
_POINTS_PER_SD, _MOST_POINTS, _DEGREE = 8, 100_000, 96
# The multiple is held constant beyond this normal deviate, where the tail is below 1e-30.
_REACH = 11.5


def _interpolated(curve: Curve, reach: float, width: float) -> Curve:
    """Between -reach and reach, for a curve whose quickest changes are within `width` of 0."""
    end = math.atan(reach / width)
    series = Chebyshev.interpolate(lambda y: curve(width * np.tan(y)), _DEGREE, [-end, end])
    return lambda x: series(np.clip(np.arctan(x / width), -end, end))


def _maximum_of_walk(steps: Floats, spacing: float, points: int) -> Floats:
    """Its masses on a grid from 0. `steps` has the standard deviations, the last step first."""
    grid, weights = spacing * np.arange(points), np.r_[_END, np.ones(points - len(_END))]
    masses = np.r_[1.0, np.zeros(points - 1)]
    for sd in steps:
        half = min(points - 1, math.ceil((_REACH + 3) * sd / spacing))
        bell = np.exp(-0.5 * (spacing / sd * np.arange(-half, half + 1)) ** 2)
        stopped = (masses * special.ndtr(-grid / sd)).sum()
        masses = np.convolve(np.trim_zeros(masses, "b"), bell)[half : half + points]
        masses = np.pad(masses, (0, points - len(masses))) * weights
        masses *= spacing / (sd * math.sqrt(2 * math.pi))
        masses[0] += stopped
    return np.asarray(masses)


@lru_cache(maxsize=256)
def _with_known_variance(sizes: tuple[int, ...]) -> tuple[Curve, float]:
    """The tail over the normal one, and the standard deviation of the numerator's normal part."""
    variances = 1 / np.cumsum(sizes[:0:-1]) + 1 / sizes[0]
    variances /= variances[0]
    steps, rest = np.sqrt(-np.diff(variances)), math.sqrt(variances[-1])
    spacing, walk = min(rest, steps.min()) / _POINTS_PER_SD, 1 - variances[-1]
    length = (_REACH + 2) * walk + 8 * math.sqrt(walk)
    if length > _MOST_POINTS * spacing:
        raise InputError(
            f"the groups have from {min(sizes):,} to {max(sizes):,} litters, which is too unequal "
            "for the null distribution of Williams's test. Join the smallest to a neighbour."
        )
    masses = _maximum_of_walk(steps, spacing, math.ceil(length / spacing))
    grid = spacing * np.arange(len(masses))

    def multiple(z: Floats) -> Floats:
        tails = (masses * special.ndtr((grid - z[:, None]) / rest)).sum(axis=1)
        return np.asarray(tails / special.ndtr(-z))

    return _interpolated(multiple, _REACH + 2, 3 * rest), rest


@lru_cache(maxsize=4096)
def _multiple_of_student(sizes: tuple[int, ...], df: int) -> Curve:
    """A mean over the estimate s of the standard deviation, by the trapezoid rule in log s."""
    if len(sizes) == 2:
        return np.ones_like
    known, rest = _with_known_variance(tuple(n // math.gcd(*sizes) for n in sizes))
    sd = (2 * df) ** -0.5
    log_s = np.arange(-8 * sd - 30 / df, 8 * sd, min(0.1, 0.6 * sd))

    def multiple(t: Floats) -> Floats:
        # A large t comes mostly from a small s, so the rule is centred there.
        s = np.exp(log_s) / np.sqrt(1 + np.maximum(t, 0)[:, None] ** 2 / df)
        z = t[:, None] * s
        log_weights = df * (np.log(s) - s * s / 2) + special.log_ndtr(-z)
        weights = special.softmax(log_weights, axis=1)
        return np.asarray((weights * known(z)).sum(axis=1))

    return _interpolated(multiple, math.sqrt(df * math.expm1(_REACH**2 / df)), 3 * rest)


@dataclass(frozen=True)
class TBar(Reference):
    """For groups of these `sizes`, the control first. A two-sided p-value is twice a one-sided."""

    sizes: tuple[int, ...]
    df: int
    alternative: Alternative = "greater"

    def evidence(self, statistic: Floats) -> Floats:
        return StudentT(self.df, self.alternative).evidence(statistic)

    def _beyond(self, t: Any) -> Floats:
        tail = special.stdtr(self.df, -t) * _multiple_of_student(self.sizes, self.df)(t)
        return np.asarray(np.minimum(tail * (2 if self.alternative == "two-sided" else 1), 1))

    def p_value(self, statistic: Floats) -> Floats:
        return self._beyond(self.evidence(statistic))

    def critical(self, alpha: float) -> float:
        """It lies between Student's and Bonferroni's, and each pass narrows that 256 times."""
        student = StudentT(self.df, self.alternative)
        low, high = student.critical(alpha), student.critical(alpha / (len(self.sizes) - 1))
        for _ in range(5):
            t = np.linspace(low, high, 257)
            above = np.count_nonzero(self._beyond(t[1:-1]) > alpha)
            low, high = t[above], t[above + 1]
        return high

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        return super().rejects(self.evidence(statistic), alpha)


@dataclass(frozen=True, eq=False)
class TBarByReplicate(Reference):
    """Where litters with no members leave sizes[group, replicate] that depend on the data."""

    sizes: Ints
    alternative: Alternative

    def evidence(self, statistic: Floats) -> Floats:
        """The same as `TBar` gives, since another block of the scenario may have that law."""
        return normal(self.alternative).evidence(statistic)

    def _laws(self) -> Iterator[tuple[Flags, TBar]]:
        """Each law with its replicates. Those in which the test fails have none."""
        designs, which = np.unique(self.sizes.T, axis=0, return_inverse=True)
        for k, sizes in enumerate(designs.tolist()):
            if min(sizes) and (df := sum(sizes) - len(sizes)):
                yield which.ravel() == k, TBar(tuple(sizes), df, self.alternative)

    def p_value(self, statistic: Floats) -> Floats:
        found = np.full(len(statistic), np.nan)
        for own, law in self._laws():
            found[own] = law.p_value(statistic[own])
        return found

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        return self.p_value(statistic) <= alpha


def law_of(sizes: Ints, alternative: Alternative) -> Reference:
    """From sizes[group, replicate]."""
    first = sizes[:, 0].tolist()
    if min(first) and (df := sum(first) - len(first)) and (sizes == sizes[:, :1]).all():
        return TBar(tuple(first), df, alternative)
    return TBarByReplicate(sizes, alternative)
