"""Effect sizes, their variances and their conversions (Fukui, Kodama and Ozaki 2016).

With arms of n1 and n2 subjects, `n` is n1 + n2 and `balance` is n^2 / (n1 n2), which is 4 when
they are equal.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fastsim._kernels import elementary
from fastsim.core.arrays import Flags, Floats

EffectType = Literal["d", "g", "lor", "r", "z", "lrr", "rd"]
Hedges = Literal["approximate", "exact"]

NAMES = {
    "d": "Cohen's d",
    "g": "Hedges' g",
    "lor": "log odds ratio",
    "r": "correlation",
    "z": "Fisher's z",
    "lrr": "log risk ratio",
    "rd": "risk difference",
}
# These come from two-by-two tables alone, and convert to no other type.
OF_RISKS = ("lrr", "rd")
# The mean of 1 / (4 x (1 - x)) for x normal with mean 0.5 and sd 0.2, cut to [0.1, 0.9]. The
# published figures need this rounding of 1.187301.
IMBALANCE = 1.187
_LOGISTIC_SD = math.pi / math.sqrt(3)


def small_sample_factor(n: Floats, hedges: Hedges) -> Floats:
    """Hedges' J, which turns d into g."""
    df = n - 2
    if hedges == "approximate":
        return 1 - 3 / (4 * df - 1)
    # Gamma(x + 1/2) / Gamma(x), by its asymptotic series at x + 24 and the recurrence down.
    x = (df - 1) / 2
    u = 1 / (x + 24)
    z = u * u
    ratio: Floats = elementary.exp(u * (-1 / 8 + z * (1 / 192 + z * (-1 / 640 + z * 17 / 14336))))
    for step in range(24):
        ratio = ratio * ((x + step) / (x + step + 0.5))
    return np.asarray(ratio * np.sqrt((x + 24) / (df / 2)))


def balance_of(n1: Floats, n2: Floats) -> Floats:
    return (n1 + n2) * (n1 + n2) / (n1 * n2)


def standardised_difference(
    mean1: Floats, sd1: Floats, n1: Floats, mean2: Floats, sd2: Floats, n2: Floats
) -> Floats:
    """Cohen's d, on the pooled standard deviation."""
    pooled = ((n1 - 1) * (sd1 * sd1) + (n2 - 1) * (sd2 * sd2)) / (n1 + n2 - 2)
    return np.asarray((mean1 - mean2) / np.sqrt(pooled))


def variance_from_size(
    kind: str, effect: Floats, n: Floats, balance: Floats, hedges: Hedges
) -> Floats:
    if kind == "lor":
        return balance * balance / n
    if kind == "r":
        return np.square(1 - effect * effect) / (n - 1)
    if kind == "z":
        return 1 / (n - 3)
    if kind == "g" and hedges == "approximate":
        balance = balance * np.square(small_sample_factor(n, hedges))
    return (balance + effect * effect / 2) / n


def size_from_variance(kind: str, effect: Floats, variance: Floats, balance: Floats) -> Floats:
    """Unrounded. For g it takes J to be 1."""
    if kind == "lor":
        return balance * balance / variance
    if kind == "r":
        return np.square(1 - effect * effect) / variance + 1
    if kind == "z":
        return 1 / variance + 3
    return (balance + effect * effect / 2) / variance


@dataclass(frozen=True)
class Effects:
    """Effects of one type. `from_size` marks each d whose variance was worked out from `n`."""

    kind: str
    effect: Floats
    variance: Floats
    n: Floats
    balance: Floats
    from_size: Flags

    def converted(self, kind: str, hedges: Hedges) -> "Effects":
        """Every route passes through d, except that between r and z."""
        if kind == self.kind:
            return self
        if self.kind == "z":
            r = np.tanh(self.effect)
            variance = variance_from_size("r", r, self.n, self.balance, hedges)
            return self._as("r", r, variance).converted(kind, hedges)
        if kind == "z":
            as_r = self.converted("r", hedges)
            by_slope = as_r.variance / np.square(1 - as_r.effect * as_r.effect)
            variance = 1 / (self.n - 3) if self.kind == "r" else by_slope
            return self._as("z", np.arctanh(as_r.effect), variance)
        return self._to_d(hedges)._from_d(kind, hedges)

    def _as(self, kind: str, effect: Floats, variance: Floats) -> "Effects":
        return replace(self, kind=kind, effect=effect, variance=variance)

    def _scaled(self, kind: str, factor: Floats | float) -> "Effects":
        return self._as(kind, factor * self.effect, factor * factor * self.variance)

    def _to_d(self, hedges: Hedges) -> "Effects":
        if self.kind == "g":
            return self._scaled("d", 1 / small_sample_factor(self.n, hedges))
        if self.kind == "lor":
            return self._scaled("d", 1 / _LOGISTIC_SD)
        if self.kind == "r":
            rest = 1 - self.effect * self.effect
            return self._as("d", 2 * self.effect / np.sqrt(rest), 4 * self.variance / rest**3)
        return self

    def _from_d(self, kind: str, hedges: Hedges) -> "Effects":
        if kind == "g":
            g = self._scaled("g", small_sample_factor(self.n, hedges))
            if hedges == "approximate":
                return g
            own = variance_from_size("g", g.effect, g.n, g.balance, hedges)
            return g._as("g", g.effect, np.where(self.from_size, own, g.variance))
        if kind == "lor":
            return self._scaled("lor", _LOGISTIC_SD)
        if kind == "r":
            total = self.effect * self.effect + self.balance
            variance = self.balance**2 * self.variance / total**3
            return self._as("r", self.effect / np.sqrt(total), variance)
        return self
