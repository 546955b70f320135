"""Wilcoxon's test of two arms, with van Elteren's weights over strata, and the win odds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.ordinal_trials import Cells
from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.errors import InputError, unknown
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, parameter
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    Signed,
    Term,
    TestName,
    about_margin,
    first_failure,
)
from fastsim.data.subjects import arm_terms
from fastsim.ordinal._trials.kind import SUBJECTS, cells_of


class WinOdds(Term[Signed]):
    """The log odds that a subject of the second arm lies above one of the first.

    Permutations give the variance where the arms are alike. A margin, like the limits, needs the
    one that is estimated from the placements.
    """

    def __init__(self, cells: Cells) -> None:
        wins, losses, null_variance, variance = cells.rank_sums()
        flat = (null_variance == 0) * np.uint8(Status.NO_VARIATION)
        self._status = np.where(wins + losses == 0, np.uint8(Status.UNIDENTIFIED), flat)
        self._z: Floats = (wins - losses) / (2 * np.sqrt(_valid(null_variance, self._status)))
        status = first_failure(self._status, (wins * losses == 0) * np.uint8(Status.SEPARATION))
        status = first_failure(status, (variance == 0) * np.uint8(Status.NO_VARIATION))
        wins, losses = _valid(wins, status), _valid(losses, status)
        se = np.sqrt(variance) * (1 / wins + 1 / losses)
        self._logarithm = Coefficient(elementary.log(wins / losses), se, status)

    def score(self) -> Signed:
        return Signed(self._z, self._status)

    def against(self, name: TestName, value: float) -> Signed:
        return self._logarithm.against("wald", value)

    def terms(self, level: float) -> dict[str, Estimate]:
        log = self._logarithm.with_limits(level)
        odds, lower, upper = elementary.exp(np.array([log.estimate, log.lower, log.upper]))
        ratio = Estimate(odds, odds * self._logarithm.se, lower, upper, log.status, level)
        return {"log_win_odds": log, "win_odds": ratio}


def _valid(values: Floats, status: Codes) -> Floats:
    return np.where(status, np.nan, values)


@dataclass(frozen=True, kw_only=True)
class Wilcoxon(CoefficientTest):
    """Wilcoxon's rank test of two arms, or van Elteren's over strata, with the win odds."""

    kind = SUBJECTS

    term: str | None = parameter(
        'of more than two arms, the one that is compared with the control, such as "arm[2]"', None
    )
    stratified: bool = parameter("whether subjects are compared within strata", True)
    alternative: Alternative = parameter('"greater" is towards higher categories', "two-sided")
    margin: Margin = parameter(about_margin("the log win odds"), 0.0)
    level: Level = parameter("the level of the intervals, which are on the log scale", 0.95)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        return {"log_win_odds": 1}

    def _two_arms(self, block: Block) -> Cells:
        terms = arm_terms(block.constants["arms"])
        if not terms:
            raise InputError("this method compares arms, and the data have only one.")
        if self.term is None and len(terms) > 1:
            raise InputError(
                f"this test compares two arms, and the data have {len(terms) + 1}. Name the one to "
                "compare with the control, as in term = \"arm[1]\", or use 'kruskal-wallis'."
            )
        if self.term not in (None, *terms):
            raise unknown("term", str(self.term), terms)
        cells = cells_of(block, self.stratified)
        if len(terms) == 1:
            return cells
        return Cells(cells.counts[:, :, [0, 1 + terms.index(str(self.term))]])

    def analyse(self, block: Block, key: int) -> Outcome:
        odds = WinOdds(self._two_arms(block))
        return Outcome(odds.test("score", self.alternative, self.margin), odds.terms(self.level))

    def _large_sample(self, block: Block) -> Mapping[str, Limit]:
        return limits_of(self.analyse(block, 0))
