"""The laws of lifetimes and of entry, and the dropout rate that gives a share of censored times.

The share is an integral over the linear predictor and over time, taken on fixed grids. Sums are
running sums, whose order does not depend on the CPU.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._kernels.elementary import exp, expm1, log
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.survival._power_normal import PowerNormal

_MOST_POINTS = 256
_TIME_STEPS = 2000

# The points of a discrete law, and their probabilities.
Law = tuple[Floats, Floats]


@dataclass(frozen=True)
class Lifetimes:
    """The hazard is rate[arm, piece] for length[piece], on the scale of t^shape. With a `baseline`
    there is one piece, and `rate` multiplies that law's hazard. In discrete time the pieces are
    periods, and `rate` holds the odds of an event."""

    rate: Floats
    length: Floats
    shape: float = 1.0
    discrete: bool = False
    baseline: PowerNormal | None = None

    def survival(self, arm: int, times: Floats, ratios: Floats) -> Floats:
        """By hazard ratio and time. In discrete time the times are 1, 2, ..."""
        if self.discrete:
            odds = np.outer(ratios, self.rate[arm, : len(times)])
            return np.cumprod(1 / (1 + odds), axis=1, dtype=np.float64)
        clock = self.baseline.cumulative(times) if self.baseline else exp(self.shape * log(times))
        cumulative = np.zeros(len(times))
        for rate, length in zip(self.rate[arm], self.length, strict=True):
            cumulative += rate * np.clip(clock, 0, min(length, 1e300))
            clock -= min(length, 1e300)
        return exp(-np.outer(ratios, cumulative))

    def area(self, arm: int, end: float, ratios: Floats) -> Floats:
        """Under the curve of a continuous lifetime up to a time, by hazard ratio."""
        if self.baseline:
            return self.baseline.area(float(end), ratios * self.rate[arm, 0])
        if self.shape != 1:
            return self._weibull_area(log(ratios) + log(self.rate[arm, 0]), end)
        area, alive, left = np.zeros(len(ratios)), np.ones(len(ratios)), float(end)
        for rate, length in zip(self.rate[arm], self.length, strict=True):
            hazard = np.maximum(ratios * rate * min(left, length), 1e-300)
            area -= alive * min(left, length) * (expm1(-hazard) / hazard)
            alive, left = alive * exp(-hazard), max(left - length, 0.0)
        return area

    def _weibull_area(self, log_rates: Floats, end: float) -> Floats:
        """By the incomplete gamma series. Nothing is left past a cumulative hazard of 200."""
        log_end = np.minimum(log(end), (log(200.0) - log_rates) / self.shape)
        hazard = exp(log_rates + self.shape * log_end)
        terms = np.cumprod(hazard[:, None] / (1 / self.shape + np.arange(1, 400)), axis=1)
        return np.asarray(exp(log_end - hazard) * (1 + np.cumsum(terms, axis=1)[:, -1]))

    def grid(self, ratios: Floats, horizon: float) -> Floats:
        """Times, evenly spaced in the logarithm, over which all but 1e-7 of the events fall."""
        if self.discrete:
            return np.arange(1.0, math.ceil(horizon) + 1)
        rates, last = self.rate[self.rate > 0], self.rate[:, -1]
        end = math.fsum(self.length[:-1]) + 20 / ratios.min() / last[last > 0].min(initial=np.inf)
        early, late = log([1e-7 / ratios.max() / rates.max(), end]) / self.shape
        if self.baseline:
            # The steps are even in the log of the cumulative hazard, as a tail can be very long.
            horizon = float(self.baseline.cumulative(np.array([horizon]))[0])
        late = min(late, float(log(horizon)), 690)
        early = min(max(early, -690), late - 1)
        steps = exp(early + (late - early) / _TIME_STEPS * np.arange(_TIME_STEPS + 1))
        return np.minimum(self.baseline.time_at(steps), 1e300) if self.baseline else steps


@dataclass(frozen=True)
class Accrual:
    """Entry over `length`: uniform, or at relative `rates` that change at the `breaks`."""

    length: float
    breaks: Sequence[float]
    rates: Sequence[float] | None

    @property
    def table(self) -> Floats:
        """For each piece, the share who enter before it, its inverse density and its length."""
        if self.rates is None:
            return np.empty((0, 3))
        lengths = np.diff([0.0, *self.breaks, self.length])
        rates = np.array(self.rates, float) / max(self.rates)
        entered = np.cumsum([0.0, *(lengths * rates)])
        with np.errstate(divide="ignore", over="ignore"):
            return np.column_stack([entered[:-1] / entered[-1], entered[-1] / rates, lengths])

    def followed(self, times: Floats) -> Floats:
        """The share of the subjects who enter at least so long before the end of accrual."""
        if self.rates is None:
            return np.asarray(np.clip(1 - times / self.length, 0, 1))
        share = np.zeros(len(times))
        for start, (_, slope, length) in zip([0, *self.breaks], self.table, strict=True):
            share += np.clip(self.length - times - start, 0, length) / slope
        return share


def _thinned(points: Floats, weights: Floats) -> Law:
    """With near neighbours merged at their mean."""
    span = np.ptp(points) or 1.0
    cell = ((points - points.min()) / span * _MOST_POINTS).astype(np.int64)
    mass, moment = np.bincount(cell, weights), np.bincount(cell, weights * points)
    return moment[mass > 0] / mass[mass > 0], mass[mass > 0] / math.fsum(mass)


def predictor_law(
    effects: Sequence[float], chances: Sequence[float], table: Floats | None, offset: Floats | None
) -> Law:
    """The law of what covariates and strata add to the log hazard."""
    parts = [] if offset is None else [_thinned(offset, np.ones(len(offset)))]
    if table is not None:
        parts.append(_thinned(np.cumsum(table * effects, axis=1)[:, -1], np.ones(len(table))))
    else:
        pairs = list(zip(effects, chances, strict=True))
        parts += [(np.array([0, b]), np.array([1 - p, p])) for b, p in pairs if p >= 0]
        z = np.arange(-48, 49) / 8
        parts.append((z * math.sqrt(math.fsum(b * b for b, p in pairs if p < 0)), exp(-z * z / 2)))
    law = np.zeros(1), np.ones(1)
    for points, weights in parts:
        law = _thinned(np.add.outer(law[0], points).ravel(), np.outer(law[1], weights).ravel())
    return law


def dropout_for_share(
    share: float,
    law: Lifetimes,
    sizes: Sequence[int],
    predictor: Law,
    accrual: Accrual,
    follow_up: float,
    horizon: float,
) -> float:
    ratios = exp(np.clip(predictor[0], -200, 200))
    times = law.grid(ratios, horizon)
    alive = np.zeros(len(times))
    for arm, size in enumerate(sizes):
        with np.errstate(over="ignore"):
            curves = law.survival(arm, times, ratios)
        alive += size / sum(sizes) * np.cumsum(predictor[1][:, None] * curves, axis=0)[-1]
    events = -np.diff(alive, prepend=1.0)
    # An event is seen if censoring comes after the middle of its step, or the start of its period.
    needed = times - np.diff(times, prepend=0.0) / (1 if law.discrete else 2)
    if accrual.length > 0:
        events *= accrual.followed(needed - follow_up)

    def censored(rate: float) -> float:
        with np.errstate(over="ignore"):
            return 1 - float(np.cumsum(events * exp(-rate * needed))[-1])

    low, high = -690.0, 690.0
    least, most = censored(0), censored(float(exp(high)))
    if not least - 1e-6 <= share <= most:
        raise InputError(
            f"'censored' is {share:g}, but with this follow-up the share can only be from "
            f"{least:.4g} to {most:.4g}. Change it, or the follow-up or the hazard."
        )
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if censored(float(exp(middle))) < share else (low, middle)
    return float(exp(high))
