"""The Wald, score and likelihood-ratio tests that some coefficients of a model are 0.

A family subclasses `Term` to compute the statistics from its own fits. Every test of coefficients
then goes through `Term.test`, which chooses the statistic and turns it to the side that is wanted.
A method that tests one coefficient is a `CoefficientTest`, which has a `margin`.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Generic, Literal, TypeVar

import numpy as np

from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, Reference, StudentT, normal
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.protocols import Method

TestName = Literal["likelihood-ratio", "wald", "score"]
# A coefficient's value under the null, or the two ends of a range of equivalence.
Margin = float | list[float]


def about_margin(coefficient: str) -> str:
    return f"the null value of {coefficient}; a pair [low, high] tests equivalence"


def check_margin(margin: Margin, alternative: Alternative) -> None:
    if not isinstance(margin, list):
        return
    if len(margin) != 2 or not margin[0] < margin[1]:
        raise InputError(
            f"'margin' cannot be {margin}. Give one number, or for equivalence a low end and then "
            "a higher one, as in [-0.2, 0.2]."
        )
    if alternative != "two-sided":
        raise InputError(
            "a pair as 'margin' tests equivalence, which has no side. Leave out 'alternative', or "
            "give one number as 'margin'."
        )


class CoefficientTest(Method):
    """A method that can test one coefficient. A subclass declares these two as parameters."""

    margin: Margin
    alternative: Alternative

    def __post_init__(self) -> None:
        check_margin(self.margin, self.alternative)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        """The tested coefficient as a weighted sum of terms, or nothing if it has no true value.

        `terms` are those that the scenario knows of. The engine finds the null scenarios by it.
        """
        raise NotImplementedError

    @property
    def _tested(self) -> str:
        return super()._tested + _aim(self.margin, self.alternative)

    def _separately(self, block: Block, key: int) -> Outcome:
        """By default there is one hypothesis, if the test is of one of the terms."""
        outcome = self.analyse(block, key)
        tested = list(self._contrast(outcome.terms))
        if outcome.test and len(tested) == 1 and tested[0] in outcome.terms:
            outcome.tests = {tested[0]: outcome.test}
        return outcome


NO_TERMS = (
    "'adjust' is for a method that tests its terms one by one, and this one does not. Leave it "
    "out, or use a regression; a function of your own must return a p-value for each term."
)


def separately(method: Method, block: Block, key: int, adjust: str) -> Outcome:
    """Raises InputError if the method does not give what this adjustment needs."""
    outcome = method._separately(block, key)
    if not isinstance(outcome, Outcome) or len(outcome._lost) == block.size:
        return outcome
    if not outcome.tests:
        raise InputError(NO_TERMS)
    if adjust == "dunnett" and len(outcome.tests) > 1 and not outcome._covariance:
        raise InputError(
            '"dunnett" needs the covariance of the estimates, and this method gives none. Use '
            '"holm"; or let a function return a fitted model, or a "covariance" with its p-values.'
        )
    if outcome._covariance:
        failed = [outcome.terms.get(term, Estimate()).status for term in outcome.tests]
        outcome._covariance = partial(_without, outcome._covariance, failed)
    return outcome


def _without(covariance: Callable[[], Floats], statuses: Sequence[Codes | None]) -> Floats:
    """A test may hold where its estimate fails, and the fit's covariance of that means nothing."""
    found = covariance()
    for k, status in enumerate(statuses):
        if status is not None and np.count_nonzero(status):
            found[k, :, status != 0] = np.nan
            found[:, k, status != 0] = np.nan
    return found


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

    A subclass defines the statistics that its model has, and `against` if it takes a margin. `cure`
    tells a user who asks for a one-sided test, or a margin, of several coefficients what to do.
    """

    coefficients: int = 1
    cure: ClassVar[str] = "Test a single term, or leave out '{option}'."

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

    def against(self, name: TestName, value: float) -> Signed | Squared:
        """The statistic for the hypothesis that the one coefficient has this value, which is not 0.

        Its sign is positive where the data speak for a higher value.
        """
        raise NotImplementedError

    def test(self, name: TestName, alternative: Alternative, margin: Margin = 0.0) -> Test:
        if self.coefficients > 1 and (margin or alternative != "two-sided"):
            what = "a test with a margin" if margin else "a one-sided test"
            raise InputError(
                f"{what} is of one coefficient, and this one is of {self.coefficients}. "
                + self.cure.format(option="margin" if margin else "alternative")
            )
        if isinstance(margin, list):
            low, high = margin
            return _both(self.test(name, "greater", low), self.test(name, "less", high))
        return (self.against(name, margin) if margin else self.statistic(name)).sided(alternative)


def _both(above: Test, below: Test) -> Test:
    """Two one-sided tests must both reject, so the weaker of their statistics decides."""
    assert above.statistic is not None and below.statistic is not None
    status = below.status if above.status is None else above.status
    if above.status is not None and below.status is not None:
        status = first_failure(above.status, below.status)
    return Test(np.minimum(above.statistic, -below.statistic), above.reference, status=status)


@dataclass
class Coefficient(Term[Signed]):
    """One estimate with its standard error, which has `df` degrees of freedom."""

    estimate: Floats
    se: Floats
    status: Codes | None
    df: float = math.inf

    def wald(self) -> Signed:
        return Signed(self.estimate / self.se, self.status, self.df)

    def against(self, name: TestName, value: float) -> Signed:
        return Signed((self.estimate - value) / self.se, self.status, self.df)

    def with_limits(self, level: float) -> Estimate:
        return Estimate.wald(self.estimate, self.se, self.status, level, self.df)


def _aim(margin: Margin, alternative: Alternative) -> str:
    if isinstance(margin, list):
        return f" It seeks to show a value between {margin[0]:g} and {margin[1]:g}."
    side = {"greater": "above", "less": "below"}.get(alternative, "other than")
    return f" It seeks to show a value {side} {margin:g}." if margin else ""


def in_words(
    test: str, what: str, alternative: Alternative = "two-sided", margin: Margin = 0.0
) -> str:
    """For `Method._tested`."""
    name = test.replace("wald", "Wald").replace("pearson", "Pearson")
    side = {"greater": ", for a rise alone", "less": ", for a fall alone"}.get(alternative, "")
    return f"The {name} test of {what}{'' if margin else side}.{_aim(margin, alternative)}"


def likelihood_ratio(full: Floats, reduced: Floats) -> Floats:
    """From two log-likelihoods. Rounding can put the reduced one a little above the full one."""
    return np.maximum(2 * (full - reduced), 0)


def first_failure(status: Codes, otherwise: Codes) -> Codes:
    """The status of a statistic that needs two things to have gone well."""
    return np.where(status, status, otherwise)
