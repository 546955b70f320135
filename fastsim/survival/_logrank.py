"""The log-rank test: its sums, and the method of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels.survival import Samples, quadratic_forms
from fastsim.core.arrays import Array, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Generator, Method
from fastsim.core.status import Status
from fastsim.survival._estimands import coefficients
from fastsim.survival._kind import SURVIVAL, arm_of, arm_terms, columns_of, stratum_of
from fastsim.survival._model import (
    ALTERNATIVE,
    Arms,
    ChiSquares,
    chi_squares,
    suits_lanes,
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
    *,
    in_study: bool = False,
) -> RankSums:
    """The columns indicate every group but one. The sums are also the score and the information of
    the discrete likelihood at zero."""
    samples = Samples(time, status, columns, stratum)
    if in_study and suits_lanes("logrank", time.shape[1], len(columns)):
        return RankSums(*samples.logrank())
    _, excess, covariance, _ = samples.evaluate("discrete", np.zeros(len(columns)))
    events = np.broadcast_to(status, time.shape).sum(axis=1, dtype=np.int32)
    return RankSums(excess, covariance, events.astype(float))


@dataclass(frozen=True, kw_only=True)
class Logrank(Method):
    """The log-rank test of the arms; for two, also Peto's estimate (O - E) / V of the effect."""

    kind = SURVIVAL
    revision = 2

    stratified: bool = parameter("whether arms are compared within strata", True)
    alternative: Alternative = parameter(ALTERNATIVE, "two-sided")
    level: Level = parameter("the level of the interval", 0.95)

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        return coefficients(generator, "arm", self.stratified)

    def analyse(self, block: Block, key: int) -> Outcome:
        arm_of(block)
        every = columns_of(block)
        columns = [every[name] for name in arm_terms(block.constants["arms"])]
        stratum = stratum_of(block) if self.stratified else None
        data = block.arrays["time"], block.arrays["status"], columns, stratum
        sums = block.memo(("logrank", stratum is None), lambda: logrank(*data, in_study=True))
        found, terms = sums.test, {}
        if len(columns) == 1:
            variance = np.where(found.status, np.nan, sums.covariance[:, 0, 0])
            peto = sums.excess[:, 0] / variance, 1 / np.sqrt(variance)
            terms["arm"] = Estimate.wald(*peto, found.status, self.level)
        test = Arms(found, len(columns)).test("score", self.alternative)
        return Outcome(test, terms, {"events": sums.events})
