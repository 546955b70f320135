"""The exposures and scores of ordered groups, and the tests that depend on them alone."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels import poisson as kernel
from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.floors import Resampled
from fastsim.core.parameters import LARGEST_N

Tail = Literal["distance", "doubled", "greater", "less"]

MOST_GROUPS = 100_000
SMALLEST_EXPOSURE = 1e-9
# Sums of counts are exact up to here.
MOST_EVENTS = 10**15
# The exact law of the summed scores is used while it has at most so many values, and takes at most
# so many multiplications. Random tables take its place beyond, so these two decide results.
_WIDEST_LAW = 2**20
_MOST_PRODUCTS = 2 * 10**9
MOST_RESAMPLES = 10**6
_MOST_RESAMPLED_CELLS = 10**7
# The largest log rate ratio of the last group to the first that a margin may stand for.
_STEEPEST = 20


def check_scores(scores: Floats) -> None:
    if not 2 <= len(scores) <= MOST_GROUPS:
        raise InputError(f"a trend needs 2 to {MOST_GROUPS:,} groups, not {len(scores):,}.")
    if not (np.abs(scores) <= 1e100).all():
        raise InputError("the scores must be finite, and at most 1e100 in size.")
    gaps = np.diff(scores)
    if (gaps <= 0).any():
        at = int(np.argmax(gaps <= 0))
        raise InputError(
            f"the scores must increase, but {scores[at + 1]:g} follows {scores[at]:g}. Put the "
            "groups in order, each with its own score."
        )
    if gaps.min() < max(1e-9 * (scores[-1] - scores[0]), 1e-100):
        raise InputError("two scores differ by less than 1e-9 of the range. Merge those groups.")


def check_exposures(n: Floats) -> None:
    bad = ~((n >= SMALLEST_EXPOSURE) & (n <= LARGEST_N))
    if bad.any():
        raise InputError(
            f"a group's size or exposure is {n[bad][0]:g}. It must be from {SMALLEST_EXPOSURE:g} "
            f"to {LARGEST_N:,}."
        )


class TrendDesign:
    """`trend` works on scores divided by `span`, so its slopes are `span` times the true ones."""

    def __init__(self, n: Floats, scores: Floats) -> None:
        self.n, self.scores = n, scores
        self.share = n / math.fsum(n)
        self.span = float(scores[-1] - scores[0])
        # Measured from the largest group, whose distance from the mean would else be lost.
        moved = (scores - scores[np.argmax(n)]) / self.span
        self.centred = moved - math.fsum(self.share * moved)
        self.trend = kernel.Trend(self.share, self.centred)

    def tilted(self, slope: float) -> "TrendDesign":
        """With this slope as an offset: its exposures have no trend just when these have that."""
        if abs(slope) * self.span > _STEEPEST:
            raise InputError(
                f"a 'margin' of {slope:g} is a rate ratio of e^{slope * self.span:.3g} over the "
                "range of the scores. Give the log rate ratio for one unit of the score."
            )
        return TrendDesign(self.n * elementary.exp(slope * self.span * self.centred), self.scores)

    @cached_property
    def _steps(self) -> Ints | None:
        """The smallest whole scores from 0 that are spaced like these, if there are small ones."""
        places = (self.scores - self.scores[0]) / self.span
        tolerance = 1e-15 * max(1.0, float(np.abs(self.scores).max()) / self.span)
        tolerance, parts = min(tolerance, 1e-10), 1
        while (off := np.abs(places * parts - np.rint(places * parts)) > tolerance * parts).any():
            nearest = Fraction(places[np.argmax(off)]).limit_denominator(_WIDEST_LAW)
            finer = math.lcm(parts, nearest.denominator)
            if finer == parts or finer >= _WIDEST_LAW:
                return None
            parts = finer
        return np.array(np.rint(places * parts), dtype=np.int64)

    @cached_property
    def _lattice(self) -> kernel.Lattice | None:
        return None if self._steps is None else kernel.Lattice(self.share, self._steps)

    @cached_property
    def most_exact(self) -> int:
        """The most events for which the conditional test needs no random tables."""
        low, high = 0, _MOST_PRODUCTS if self._lattice else 0
        while low < high and self._lattice:
            events = (low + high + 1) // 2
            width = self._lattice.width(events)
            affordable = width <= _WIDEST_LAW and len(self.n) * events * width <= _MOST_PRODUCTS
            low, high = (events, high) if affordable else (low, events - 1)
        return low

    @property
    def _most_resamples(self) -> int:
        return min(MOST_RESAMPLES, _MOST_RESAMPLED_CELLS // len(self.n))

    def floor(self, resamples: int, tail: Tail = "distance", mid: bool = False) -> Resampled:
        """The least p-value that random tables can give."""
        weight = (2 if tail == "doubled" else 1) / (2 if mid else 1)
        return Resampled.of("'resamples'", resamples, self._most_resamples, weight)

    def resamples(self, asked: int | None, usual: int) -> int:
        most = self._most_resamples
        if asked is not None and asked > most:
            raise InputError(
                f"'resamples' is {asked:,}. With {len(self.n):,} groups the limit is {most:,}."
            )
        return asked or min(usual, most)

    def conditional_p(
        self,
        totals: Ints,
        tail: Tail,
        mid: bool,
        resamples: int,
        key: int,
        first: int = 0,
        most_alpha: float = 1.0,
    ) -> tuple[Floats, Flags]:
        """The p-values, and which of them come from random tables.

        One of those that is above `most_alpha` may be replaced by another above it.
        """
        resampled = totals.sum(axis=1) > self.most_exact
        if self._lattice and not resampled.any():
            return self._lattice.p_values(totals, tail, mid), resampled
        p = np.ones(len(totals))
        if self._lattice and not resampled.all():
            p[~resampled] = self._lattice.p_values(totals[~resampled], tail, mid)
        if resampled.any():
            numbers = np.flatnonzero(resampled).astype(np.uint64) + np.uint64(first)
            p[resampled] = self.trend.resampled_p(
                totals[resampled], tail, mid, resamples, key, numbers, most_alpha
            )
        return p, resampled
