"""The tests of ordered Poisson groups, as methods of a study.

A data set with no events has the p-value 1 in every test. It is flagged, and is no failure.
A margin enters every test of the trend as an offset, which tilts the exposures.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels.poisson import Grouping
from fastsim.core.arrays import Codes, Flags, Floats
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import Alternative, ChiSquare, Reference, StudentT, normal
from fastsim.core.errors import InputError
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    Signed,
    Term,
    TestName,
    about_margin,
)
from fastsim.poisson._design import MOST_RESAMPLES, Tail, TrendDesign
from fastsim.poisson._kind import GROUP_COUNTS

Statistic = Literal["means", "square-roots", "homogeneity", "departure"]
Resamples = Annotated[int, Meta(ge=1, le=MOST_RESAMPLES)]
_MARGIN = about_margin("the log rate ratio per score unit")


@dataclass(frozen=True, eq=False)
class _OneSided(Reference):
    """A one-sided Z test, in which the Z = 0 of no events has the p-value 1 and not a half."""

    alternative: Alternative
    empty: Flags

    def p_value(self, statistic: Floats) -> Floats:
        return np.where(self.empty, 1.0, normal(self.alternative).p_value(statistic))

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        return normal(self.alternative).rejects(statistic, alpha) & ~self.empty


def _never_rejecting(test: Test, empty: Flags) -> Test:
    """A Z test that gives the empty data sets the p-value 1 on either side."""
    assert isinstance(test.reference, StudentT)
    if test.reference.alternative != "two-sided":
        test.reference = _OneSided(test.reference.alternative, empty)
    return test


def _design(block: Block, slope: float = 0.0) -> TrendDesign:
    if slope:
        return block.prepare(("poisson", slope), lambda: _design(block).tilted(slope))
    return block.prepare(
        "poisson", lambda: TrendDesign(block.constants["n"], block.constants["score"])
    )


def _statistic(block: Block, name: Statistic, slope: float = 0.0) -> tuple[Floats, Flags]:
    totals, trend = block.arrays["count"], _design(block, slope).trend
    return block.memo(("poisson", name, slope), lambda: trend.statistic(totals, name))


def _pearson(block: Block) -> tuple[Floats, int]:
    """The chi-square within the groups, and its degrees of freedom."""
    if "observations" not in block.arrays:
        raise InputError(
            "the dispersion is estimated from single observations. Set observations = true in the "
            "generator, or have your own return 'observations' and 'group'."
        )
    group, n = block.constants["group"], block.constants["n"]
    grouping, exposure = block.prepare("grouping", lambda: (Grouping(group), np.ones(len(group))))
    observations, totals = block.arrays["observations"], block.arrays["count"]
    pearson = block.memo(
        ("poisson", "pearson"), lambda: grouping.pearson(observations, exposure, totals / n)
    )
    return pearson, len(group) - len(n)


def _unidentified(block: Block) -> Codes:
    return np.full(block.size, Status.UNIDENTIFIED, np.uint8)


class _TrendTest(CoefficientTest):
    kind: ClassVar[Kind] = GROUP_COUNTS

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return {"score": 1}


@dataclass
class _Z(Term[Signed]):
    """A statistic of the trend, over the root of the estimated dispersion if it is `adjusted`."""

    block: Block
    scale: Statistic
    adjusted: bool

    def score(self) -> Signed:
        return self.against("score", 0.0)

    def against(self, name: TestName, value: float) -> Signed:
        (z, empty), status = _statistic(self.block, self.scale, value), None
        if self.adjusted:
            pearson, df = _pearson(self.block)
            flat = (pearson == 0) & ~empty
            status = flat * np.uint8(Status.NO_VARIATION) if df else _unidentified(self.block)
            z = z * np.sqrt(df / np.where(pearson > 0, pearson, 1))
        return Signed(z, status)


@dataclass(frozen=True, kw_only=True)
class Trend(_TrendTest):
    """The Z test of a trend in Poisson means, on the means or on their square roots."""

    test: Literal["means", "square-roots"] = parameter("the scale of the test", "means")
    alternative: Alternative = parameter('"greater" is a rising trend', "two-sided")
    adjusted: bool = parameter("divide Z by the root of the estimated dispersion", False)
    margin: Margin = parameter(_MARGIN, 0.0)

    def analyse(self, block: Block, key: int) -> Outcome:
        test = _Z(block, self.test, self.adjusted).test("score", self.alternative, self.margin)
        empty = _statistic(block, self.test)[1]
        return Outcome(_never_rejecting(test, empty), warnings={"no events": empty})


@dataclass(frozen=True, kw_only=True)
class ExactTrend(_TrendTest):
    """The exact test of a trend in Poisson means, given the number of events."""

    alternative: Alternative = parameter('"greater" is a rising trend', "two-sided")
    two_sided: Literal["distance", "doubled"] = parameter(
        "by the distance from the expected sum, or twice the smaller tail", "distance"
    )
    mid_p: bool = parameter("count outcomes as extreme as the observed one at half weight", False)
    resamples: Resamples | None = parameter(
        "random tables where the exact law is out of reach; by default 999", None
    )
    margin: Margin = parameter(_MARGIN, 0.0)

    def analyse(self, block: Block, key: int) -> Outcome:
        design, empty = _design(block), _statistic(block, "means")[1]
        resamples = design.resamples(self.resamples, 999)

        def against(slope: float, tail: Tail) -> tuple[Floats, Floats, Flags]:
            drawing = resamples, key, block.first, block._most_alpha
            found = _design(block, slope).conditional_p(
                block.arrays["count"], tail, self.mid_p, *drawing
            )
            return _statistic(block, "means", slope)[0], *found

        tail: Tail = self.two_sided if self.alternative == "two-sided" else self.alternative
        if isinstance(self.margin, list):
            above, below = against(self.margin[0], "greater"), against(self.margin[1], "less")
            z, p_value = np.minimum(above[0], -below[0]), np.maximum(above[1], below[1])
            tail, resampled = "greater", above[2] | below[2]
        else:
            z, p_value, resampled = against(self.margin, tail)
        if resampled.any():
            block.check_drawn("with these scores or counts the conditional test")
        warnings = {"no events": empty, "p-value from random tables": resampled}
        outcome = Outcome(Test(z, p_value=p_value), warnings=warnings)
        outcome._floors = {design.floor(resamples, tail, self.mid_p): resampled}
        return outcome


class _Slope(Term[Signed]):
    """The slope of the log-linear model, in the scores divided by their span, less `at`."""

    def __init__(self, block: Block, at: float = 0.0) -> None:
        self._block, self._at = block, at
        (self.estimate, self.se, self._root), self.status = block.memo(
            ("poisson", "log-linear", at),
            lambda: _design(block, at).trend.log_linear(block.arrays["count"]),
        )
        self.empty = self.status == Status.NO_EVENTS

    def wald(self) -> Signed:
        z = Coefficient(self.estimate, self.se, self.status).wald().statistic
        return Signed(np.where(self.empty, 0.0, z), self.status * ~self.empty)

    def score(self) -> Signed:
        return Signed(_statistic(self._block, "means", self._at)[0], None)

    def likelihood_ratio(self) -> Signed:
        return Signed(self._root, self.status * (self.status == Status.NOT_CONVERGED))

    def against(self, name: TestName, value: float) -> Signed:
        return _Slope(self._block, value).statistic(name)


@dataclass(frozen=True, kw_only=True)
class Regression(_TrendTest):
    """Poisson regression on the scores: the log rate ratio per score unit, and its test."""

    test: TestName = parameter("the test of the slope", "likelihood-ratio")
    alternative: Alternative = parameter('"greater" is a rising trend', "two-sided")
    level: Level = parameter("the confidence level", 0.95)
    margin: Margin = parameter(_MARGIN, 0.0)

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        return limits_of(self.analyse(block, 0))

    def analyse(self, block: Block, key: int) -> Outcome:
        slope, span = _Slope(block), _design(block).span
        test = _never_rejecting(slope.test(self.test, self.alternative, self.margin), slope.empty)
        term = Estimate.wald(slope.estimate / span, slope.se / span, slope.status, self.level)
        return Outcome(test, {"score": term}, warnings={"no events": slope.empty})


@dataclass(frozen=True, kw_only=True)
class Homogeneity(Method):
    """Pearson's test that Poisson groups have one mean, whatever their order."""

    kind: ClassVar[Kind] = GROUP_COUNTS

    def analyse(self, block: Block, key: int) -> Outcome:
        statistic, empty = _statistic(block, "homogeneity")
        test = Test(statistic, ChiSquare(len(block.constants["n"]) - 1))
        return Outcome(test, warnings={"no events": empty})


@dataclass(frozen=True, kw_only=True)
class Departure(Method):
    """The test that Poisson means depart from a straight line in the scores."""

    kind: ClassVar[Kind] = GROUP_COUNTS

    def analyse(self, block: Block, key: int) -> Outcome:
        (statistic, empty), df = _statistic(block, "departure"), len(block.constants["n"]) - 2
        test = Test(statistic, ChiSquare(df), status=None if df else _unidentified(block))
        return Outcome(test, warnings={"no events": empty})


@dataclass(frozen=True, kw_only=True)
class Dispersion(Method):
    """Pearson's test that counts vary more within their groups than Poisson counts do."""

    kind: ClassVar[Kind] = GROUP_COUNTS

    def analyse(self, block: Block, key: int) -> Outcome:
        (pearson, df), empty = _pearson(block), _statistic(block, "means")[1]
        test = Test(pearson, ChiSquare(df), status=None if df else _unidentified(block))
        ratio = pearson / df if df else np.full(block.size, np.nan)
        return Outcome(test, extras={"dispersion": ratio}, warnings={"no events": empty})
