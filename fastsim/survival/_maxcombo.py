"""MaxCombo: the most extreme of several weighted log-rank statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.errors import InputError
from fastsim.core.maxima import MOST_STATISTICS, MostExtreme
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.core.term_tests import in_words
from fastsim.survival._kind import SURVIVAL
from fastsim.survival._logrank import RankSums, sums_of
from fastsim.survival._weights import (
    ABOUT_FLOOR,
    COMBINED_GAMMA,
    COMBINED_RHO,
    FLOOR,
    Exponent,
    SurvivalFloor,
    Weight,
    WeightName,
    weights_of,
)


def check_combination(weights: Sequence[Weight]) -> None:
    if not 2 <= len(weights) <= MOST_STATISTICS:
        raise InputError(
            f"MaxCombo combines from 2 to {MOST_STATISTICS} different weights, and 'weights', "
            f"'rho' and 'gamma' make {len(weights)}. "
            + ("Name fewer." if len(weights) > 1 else "Name more, or use the log-rank test.")
        )


def maxcombo(sums: RankSums, alternative: Alternative) -> Test:
    """From the sums of one group under several weights."""
    reference = MostExtreme(sums.covariance, alternative)
    statistic = reference.statistic(sums.excess)
    cause = np.where(sums.events == 0, np.uint8(Status.NO_EVENTS), np.uint8(Status.NO_VARIATION))
    return Test(statistic, reference, status=cause * np.isnan(statistic))


@dataclass(frozen=True, kw_only=True)
class MaxCombo(Method):
    """The most extreme of several weighted log-rank tests of two arms."""

    kind = SURVIVAL

    weights: list[WeightName] = parameter(
        'the weights to combine; "fleming-harrington" is one for each rho and gamma',
        ["fleming-harrington"],
    )
    rho: list[Exponent] = parameter("the powers of the pooled survival S", COMBINED_RHO)
    gamma: list[Exponent] = parameter("the powers of 1 - S, one for each rho", COMBINED_GAMMA)
    floor: SurvivalFloor = parameter(ABOUT_FLOOR, FLOOR)
    stratified: bool = parameter("whether arms are compared within strata", True)
    alternative: Alternative = parameter('the side; "less" is a lower hazard', "two-sided")

    def __post_init__(self) -> None:
        check_combination(self._weights)

    @cached_property
    def _weights(self) -> tuple[Weight, ...]:
        has_exponents = (self.rho, self.gamma) != (COMBINED_RHO, COMBINED_GAMMA)
        return weights_of(self.weights, self.rho, self.gamma, self.floor, has_exponents)

    @property
    def _tested(self) -> str:
        what = f"the hazard, with the weights {', '.join(map(str, self._weights))}"
        return in_words("MaxCombo", what, self.alternative)

    def analyse(self, block: Block, key: int) -> Outcome:
        if (arms := block.constants["arms"]) > 2:
            raise InputError(
                f"MaxCombo compares two arms, and the data have {arms}. Use 'logrank' with "
                "'weights', which takes any number."
            )
        sums = sums_of(block, self.stratified, self._weights)
        return Outcome(maxcombo(sums, self.alternative), extras={"events": sums.events})
