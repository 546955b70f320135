"""The Wald, score and likelihood-ratio tests that some coefficients of a model are 0.

A family subclasses `Term` to compute the statistics from its own fits. Every test of coefficients
then goes through `Term.test`, which chooses the statistic and turns it to the side that is wanted.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal, TypeVar

import numpy as np

from fastsim.core.arrays import Codes, Floats
from fastsim.core.distributions import Alternative, Reference, StudentT, normal
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Test

TestName = Literal["likelihood-ratio", "wald", "score"]


@dataclass
class Signed:
    """A z statistic of one coefficient in each data set, or with finite `df` a t statistic."""

    statistic: Floats
    status: Codes | None
    df: float = math.inf

    def sided(self, alternative: Alternative) -> Test:
        return Test(self.statistic, StudentT(self.df, alternative), status=self.status)


@dataclass
class Squared:
    """A chi-square statistic in each data set.

    Where it is of one coefficient, `direction` has that one's sign, and a one-sided test is of the
    statistic's root with that sign.
    """

    statistic: Floats
    reference: Reference
    status: Codes
    direction: Floats | None = None

    def sided(self, alternative: Alternative) -> Test:
        if alternative == "two-sided":
            return Test(self.statistic, self.reference, status=self.status)
        assert self.direction is not None
        root = np.copysign(np.sqrt(self.statistic), self.direction)
        return Test(root, normal(alternative), status=self.status)


S = TypeVar("S", bound=Signed | Squared)


class Term(Generic[S]):
    """Some coefficients of a model that is fitted to each data set of a block.

    A subclass defines the statistics that its model has. `cure` tells a user who asks for a
    one-sided test of several coefficients what to do.
    """

    coefficients: int = 1
    cure: ClassVar[str] = "Test a single term, or leave out 'alternative'."

    def wald(self) -> S:
        raise NotImplementedError

    def score(self) -> S:
        raise NotImplementedError

    def likelihood_ratio(self) -> S:
        raise NotImplementedError

    def statistic(self, name: TestName) -> S:
        if name == "wald":
            return self.wald()
        return self.score() if name == "score" else self.likelihood_ratio()

    def test(self, name: TestName, alternative: Alternative) -> Test:
        if alternative != "two-sided" and self.coefficients > 1:
            raise InputError(
                "a one-sided test is of one coefficient, and this one is of "
                f"{self.coefficients}. {self.cure}"
            )
        return self.statistic(name).sided(alternative)


@dataclass
class Coefficient(Term[Signed]):
    """One estimate with its standard error, which has `df` degrees of freedom."""

    estimate: Floats
    se: Floats
    status: Codes | None
    df: float = math.inf

    def wald(self) -> Signed:
        return Signed(self.estimate / self.se, self.status, self.df)

    def with_limits(self, level: float) -> Estimate:
        return Estimate.wald(self.estimate, self.se, self.status, level, self.df)


def in_words(test: str, what: str, alternative: Alternative = "two-sided") -> str:
    """For `Method._tested`."""
    side = {"greater": ", for a rise alone", "less": ", for a fall alone"}.get(alternative, "")
    return f"The {test.replace('wald', 'Wald').replace('pearson', 'Pearson')} test of {what}{side}."


def likelihood_ratio(full: Floats, reduced: Floats) -> Floats:
    """From two log-likelihoods. Rounding can put the reduced one a little above the full one."""
    return np.maximum(2 * (full - reduced), 0)


def first_failure(status: Codes, otherwise: Codes) -> Codes:
    """The status of a statistic that needs two things to have gone well."""
    return np.where(status, status, otherwise)
