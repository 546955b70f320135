"""The reference distributions of test statistics.

A study compares each statistic with a critical value, found once, and computes p-values only where
they are wanted.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from fastsim.core.arrays import Flags, Floats, Ints

Alternative = Literal["two-sided", "greater", "less"]


@dataclass(frozen=True)
class Reference:
    """The null distribution of a statistic whose large values reject."""

    def p_value(self, statistic: Floats) -> Floats:
        raise NotImplementedError

    def critical(self, alpha: float) -> float:
        """The smallest statistic whose p-value is at most alpha."""
        raise NotImplementedError

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        return statistic >= _critical(self, alpha)

    def evidence(self, statistic: Floats) -> Floats:
        """Orders replicates as their p-values do, the strongest evidence last.

        Where it can be, it is the statistic itself, which has no ties where p-values reach 0 or 1.
        """
        return -self.p_value(statistic)


@lru_cache(maxsize=4096)
def _critical(reference: Reference, alpha: float) -> float:
    return float(reference.critical(alpha))


@dataclass(frozen=True)
class StudentT(Reference):
    """A signed statistic; with infinite degrees of freedom it is standard normal."""

    df: float
    alternative: Alternative = "two-sided"

    def evidence(self, statistic: Floats) -> Floats:
        if self.alternative == "two-sided":
            return np.abs(statistic)
        return statistic if self.alternative == "greater" else -statistic

    @property
    def _tails(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    def p_value(self, statistic: Floats) -> Floats:
        x = -self.evidence(statistic)
        tail: Floats = special.ndtr(x) if self.df == np.inf else special.stdtr(self.df, x)
        return self._tails * tail

    def critical(self, alpha: float) -> float:
        tail = alpha / self._tails
        return float(-special.ndtri(tail) if self.df == np.inf else -special.stdtrit(self.df, tail))

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        return super().rejects(self.evidence(statistic), alpha)


def normal(alternative: Alternative = "two-sided") -> StudentT:
    return StudentT(np.inf, alternative)


def interval_factor(level: float, df: float = np.inf) -> float:
    """How many standard errors a two-sided interval reaches on each side."""
    return _critical(StudentT(df), 1 - level)


@dataclass(frozen=True)
class ChiSquare(Reference):
    """With no degrees of freedom the p-value is 1."""

    df: float

    def p_value(self, statistic: Floats) -> Floats:
        if self.df == 0:
            return np.where(np.isnan(statistic), np.nan, 1.0)
        return np.asarray(special.chdtrc(self.df, np.maximum(statistic, 0)))

    def critical(self, alpha: float) -> float:
        return float(special.chdtri(self.df, alpha)) if self.df else np.inf

    def evidence(self, statistic: Floats) -> Floats:
        return statistic


@dataclass(frozen=True)
class FisherF(Reference):
    """A chi-square over its `df`, divided by a scale that is estimated on `scale_df`."""

    df: float
    scale_df: float

    def p_value(self, statistic: Floats) -> Floats:
        return np.asarray(special.fdtrc(self.df, self.scale_df, np.maximum(statistic, 0)))

    def critical(self, alpha: float) -> float:
        """By the beta law whose lower tail keeps the digits of a small alpha."""
        share = special.betaincinv(self.scale_df / 2, self.df / 2, alpha)
        return float(self.scale_df * (1 - share) / (self.df * share))

    def evidence(self, statistic: Floats) -> Floats:
        return statistic


@dataclass(frozen=True, eq=False)
class ChiSquareByReplicate(Reference):
    """Degrees of freedom that depend on the data, as when empty categories are left out."""

    df: Ints

    def p_value(self, statistic: Floats) -> Floats:
        tail = special.chdtrc(np.maximum(self.df, 1), np.maximum(statistic, 0))
        return np.where(self.df > 0, tail, 1.0)

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        df = np.maximum(self.df, 0)
        least = int(df.min())
        limits = [_critical(ChiSquare(k), alpha) for k in range(least, int(df.max()) + 1)]
        return np.asarray(statistic >= np.array(limits)[df - least])


@dataclass(frozen=True)
class BoundaryChiSquare(Reference):
    """The equal mixture of 0 and chi-square on 1 df, for one parameter tested at its bound."""

    def p_value(self, statistic: Floats) -> Floats:
        return np.where(statistic <= 0, 1.0, 0.5 * ChiSquare(1).p_value(statistic))

    def critical(self, alpha: float) -> float:
        return ChiSquare(1).critical(2 * alpha) if alpha < 0.5 else 5e-324


@dataclass(frozen=True)
class Bonferroni(Reference):
    """The largest of several |z|, each tested at alpha over their number."""

    tests: int

    def p_value(self, statistic: Floats) -> Floats:
        return np.minimum(1.0, self.tests * normal().p_value(statistic))

    def critical(self, alpha: float) -> float:
        return normal().critical(alpha / self.tests)

    def evidence(self, statistic: Floats) -> Floats:
        return statistic
