"""The log-rank test: its sums, and the method of a study."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels.survival import Samples, quadratic_forms
from fastsim.core.arrays import Array, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    CoefficientTest,
    Margin,
    Signed,
    TestName,
    about_margin,
    first_failure,
    in_words,
)
from fastsim.data.subjects import arm_of, arm_terms, columns_of, stratum_of
from fastsim.survival._estimands import coefficients
from fastsim.survival._kind import SURVIVAL
from fastsim.survival._model import (
    ALTERNATIVE,
    Arms,
    ChiSquares,
    chi_squares,
    suits_lanes,
)
from fastsim.survival._weights import (
    ABOUT_FLOOR,
    FLOOR,
    PLAIN,
    Exponent,
    SurvivalFloor,
    Weight,
    WeightName,
    weights_of,
)


@dataclass
class RankSums:
    """Of the log-rank test: the groups' observed less expected events, their covariance, and the
    number of all events."""

    excess: Floats
    covariance: Floats
    events: Floats

    @cached_property
    def test(self) -> ChiSquares:
        statistic, rank = quadratic_forms(self.covariance, self.excess)
        status = (self.events == 0) * np.uint8(Status.NO_EVENTS)
        direction, flat = self.excess[:, 0], rank <= 0
        return chi_squares(
            np.maximum(statistic, 0), rank, direction, status, flat, Status.NO_VARIATION
        )


def logrank(
    time: Array,
    status: Array,
    columns: Sequence[Array],
    stratum: Array | None,
    weights: Sequence[Weight] = (PLAIN,),
    *,
    in_study: bool = False,
) -> RankSums:
    """The columns indicate every group but one. Several weights need a single column.

    The plain sums are also the score and the information of the discrete likelihood at zero.
    """
    samples = Samples(time, status, columns, stratum)
    in_lanes = in_study and suits_lanes("logrank", time.shape[1], len(columns))
    if tuple(weights) != (PLAIN,):
        return RankSums(*samples.weighted_logrank(weights, in_lanes))
    if in_lanes:
        return RankSums(*samples.logrank())
    _, excess, covariance, _ = samples.evaluate("discrete", np.zeros(len(columns)))
    events = np.broadcast_to(status, time.shape).sum(axis=1, dtype=np.int32)
    return RankSums(excess, covariance, events.astype(float))


def _data(block: Block, stratified: bool) -> tuple[Array, Array, list[Array], Array | None]:
    arm_of(block)
    every = columns_of(block)
    columns = [every[name] for name in arm_terms(block.constants["arms"])]
    stratum = stratum_of(block) if stratified else None
    return block.arrays["time"], block.arrays["status"], columns, stratum


def sums_of(block: Block, stratified: bool, weights: tuple[Weight, ...]) -> RankSums:
    data = _data(block, stratified)
    key = "logrank", data[3] is None, weights
    return block.memo(key, lambda: logrank(*data, weights, in_study=True))


@dataclass(kw_only=True)
class _HazardRatio(Arms):
    block: Block
    stratified: bool

    def against(self, name: TestName, value: float) -> Signed:
        """The score test of the discrete likelihood, which at 0 is the log-rank test."""
        data = _data(self.block, self.stratified)
        _, score, information, _ = self.block.memo(
            ("logrank at", data[3] is None, value),
            lambda: Samples(*data).evaluate("discrete", [value]),
        )
        flat = ~(information[:, 0, 0] > 0) * np.uint8(Status.NO_VARIATION)
        status = first_failure(self.found.status, flat)
        return Signed(score[:, 0] / np.sqrt(np.where(status, np.nan, information[:, 0, 0])), status)


@dataclass(frozen=True, kw_only=True)
class Logrank(CoefficientTest):
    """The log-rank test of the arms; for two, also Peto's estimate (O - E) / V of the effect."""

    kind = SURVIVAL
    revision = 2

    stratified: bool = parameter("whether arms are compared within strata", True)
    alternative: Alternative = parameter(ALTERNATIVE, "two-sided")
    level: Level = parameter("the level of the interval", 0.95)
    weights: WeightName = parameter(
        "of the event times; by default S^rho (1 - S)^gamma, where S is the pooled survival",
        "fleming-harrington",
    )
    rho: Exponent = parameter("above 0, early events count for more", 0.0)
    gamma: Exponent = parameter("above 0, late events count for more", 0.0)
    floor: SurvivalFloor = parameter(ABOUT_FLOOR, FLOOR)
    margin: Margin = parameter(about_margin("the log hazard ratio"), 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._weight != PLAIN and self.margin:
            raise InputError(
                "a weighted log-rank test is of no coefficient, so it can have no 'margin'. Leave "
                "out the weights for a margin on the hazard ratio, or use 'rmst' for one in time."
            )

    @cached_property
    def _weight(self) -> Weight:
        has_exponents = bool(self.rho or self.gamma)
        return weights_of([self.weights], [self.rho], [self.gamma], self.floor, has_exponents)[0]

    @property
    def _tested(self) -> str:
        what = "the hazard" + f", with the weight {self._weight}" * (self._weight != PLAIN)
        return in_words("log-rank", what, self.alternative, self.margin)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        return {"arm": 1}

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        return coefficients(generator, "arm", self.stratified) if self._weight == PLAIN else {}

    def analyse(self, block: Block, key: int) -> Outcome:
        sums = sums_of(block, self.stratified, (self._weight,))
        found, contrasts, terms = sums.test, sums.excess.shape[1], {}
        if contrasts == 1 and self._weight == PLAIN:
            variance = np.where(found.status, np.nan, sums.covariance[:, 0, 0])
            peto = sums.excess[:, 0] / variance, 1 / np.sqrt(variance)
            terms["arm"] = Estimate.wald(*peto, found.status, self.level)
        ratio = _HazardRatio(found, contrasts, block=block, stratified=self.stratified)
        test = ratio.test("score", self.alternative, self.margin)
        return Outcome(test, terms, {"events": sums.events})
