"""The tests of a meta-analysis, as methods of a study."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import Alternative, ChiSquare, ChiSquareByReplicate
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Generator, Method
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    about_margin,
    in_words,
)
from fastsim.meta._estimands import Estimands, of_pooling
from fastsim.meta._kind import STUDY_EFFECTS
from fastsim.meta._pooling import (
    UNSTATED,
    Estimator,
    Pooled,
    RandomEstimator,
    SubgroupWeights,
    compare_subgroups,
    members_of,
    pool,
    q_between,
    tau2_limits,
)
from fastsim.meta._tables import (
    POOLINGS,
    Pooling,
    TableEffect,
    Tables,
    common_effect_only,
    measure_of,
)


def _tables(block: Block, option: str) -> Tables:
    data = {**block.constants, **block.arrays}
    if not set(Tables._fields) <= set(data):
        raise InputError(
            f"'{option}' needs two-by-two tables, and the data have none. Leave it out; or use the "
            "generator meta-two-arm-events, or have your own return events1, n1, events2 and n2."
        )
    if "_scale" in data:
        return Tables.of(*(data[name] for name in Tables._fields))
    return block.memo(("meta", "tables"), lambda: Tables.given(data))


@dataclass(frozen=True, kw_only=True)
class OfEffects(Method):
    kind: ClassVar[Kind] = STUDY_EFFECTS

    effect: TableEffect | None = parameter(
        "the effect to compute from two-by-two tables; by default that of the generator", None
    )

    @property
    def _scale(self) -> str | None:
        """None stands for that of the generator."""
        return self.effect

    def _data(self, block: Block) -> tuple[Floats, Floats]:
        if (effect := self._scale) is None or effect == block.constants.get("_scale"):
            return block.arrays["effect"], block.arrays["variance"]
        return block.memo(
            ("meta", effect),
            lambda: _tables(block, "effect" if self.effect else "pooling").effects(effect),
        )

    def _pooled(self, block: Block, estimator: Estimator) -> Pooled:
        key = "meta", self._scale, estimator
        return block.memo(key, lambda: pool(*self._data(block), estimator))


@dataclass(frozen=True, kw_only=True)
class _WithPooling(OfEffects):
    pooling: Pooling = parameter(
        "how studies are weighted; the last two are for tables with a common effect",
        "inverse-variance",
    )

    def __post_init__(self) -> None:
        if self._by_tables:
            measure_of(self.pooling, self.effect)

    @property
    def _by_tables(self) -> bool:
        return self.pooling in POOLINGS

    @property
    def _scale(self) -> str | None:
        return "lor" if self.pooling == "peto" else self.effect

    def _measure(self, block: Block) -> str:
        return measure_of(self.pooling, self._scale or block.constants.get("_scale"))


def _if_identified(status: Codes, df: int) -> Codes:
    return status if df > 0 else np.full_like(status, Status.UNIDENTIFIED)


@dataclass(frozen=True, kw_only=True)
class PooledEffect(_WithPooling, CoefficientTest):
    """The fixed-effect or random-effects mean of a meta-analysis, with its z or t test."""

    tau2: Estimator = parameter("the estimator of the variance between studies", UNSTATED)
    knapp_hartung: bool = parameter("rescale the standard error, and test by t", False)
    knapp_hartung_floor: bool = parameter("the same, but never shrink the standard error", False)
    alternative: Alternative = parameter("the direction of the test", "two-sided")
    level: Level = parameter("the confidence level", 0.95)
    margin: Margin = parameter(about_margin("the mean effect"), 0.0)

    def __post_init__(self) -> None:
        CoefficientTest.__post_init__(self)
        super().__post_init__()
        if self._by_tables and self.tau2 is not UNSTATED and self.tau2 != "fixed":
            raise common_effect_only(self.pooling, "tau2")
        for option in "knapp_hartung", "knapp_hartung_floor":
            if self._by_tables and getattr(self, option):
                raise common_effect_only(self.pooling, option)

    @property
    def _tested(self) -> str:
        if not self._by_tables:
            return super()._tested
        what = f"the common effect, pooled by the {POOLINGS[self.pooling]} method"
        return in_words("z", what, self.alternative, self.margin)

    def _estimands(self, generator: Generator) -> Estimands:
        return of_pooling(generator, self._scale, "effect")

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return {"effect": 1}

    def _coefficient(self, block: Block) -> Coefficient:
        if self._by_tables:
            common = _tables(block, "pooling").pool(self._measure(block))
            return Coefficient(common.estimate, common.se, common.status)
        fit = self._pooled(block, self.tau2)
        se, status, df = fit.se, fit.status, math.inf
        if self.knapp_hartung or self.knapp_hartung_floor:
            (se, status), df = fit.knapp_hartung(self.knapp_hartung_floor), max(fit.k - 1, 1)
        return Coefficient(fit.estimate, se, status, df)

    def analyse(self, block: Block, key: int) -> Outcome:
        effect = self._coefficient(block)
        test = effect.test("wald", self.alternative, self.margin)
        return Outcome(test, {"effect": effect.with_limits(self.level)})


@dataclass(frozen=True, kw_only=True)
class Heterogeneity(_WithPooling):
    """Cochran's Q test that the studies of a meta-analysis share one effect, and their tau2."""

    tau2: RandomEstimator = parameter("the estimator of tau2", "reml")
    limits: bool = parameter("give tau2 its Q-profile interval", False)
    level: Level = parameter("the confidence level", 0.95)

    def _estimands(self, generator: Generator) -> Estimands:
        return of_pooling(generator, self._scale, "tau2")

    def _test(self, block: Block) -> Test:
        if not self._by_tables:
            fixed = self._pooled(block, "fixed")
            df = fixed.k - 1
            return Test(fixed.q, ChiSquare(df), status=_if_identified(fixed.status, df))
        common = _tables(block, "pooling").pool(self._measure(block), with_q=True)
        assert common.informative is not None
        dfs = common.informative.astype(np.int64) - 1
        status = np.where(dfs > 0, common.status, np.uint8(Status.UNIDENTIFIED))
        return Test(common.q, ChiSquareByReplicate(dfs), status=status)

    def analyse(self, block: Block, key: int) -> Outcome:
        fit = self._pooled(block, self.tau2)
        term = Estimate(fit.tau2, status=_if_identified(fit.status, fit.k - 1))
        if self.limits:
            term.level = self.level
            term.lower, term.upper = block.memo(
                ("meta", "limits", self._scale, self.level),
                lambda: tau2_limits(*self._data(block), self.level),
            )
        # The sign of tau2 is 0 or 1, and NaN where the fit failed.
        return Outcome(self._test(block), {"tau2": term}, {"tau2_is_zero": 1 - np.sign(fit.tau2)})


@dataclass(frozen=True, kw_only=True)
class Subgroups(_WithPooling):
    """The Q test that the subgroups of a meta-analysis have the same mean effect."""

    weights: SubgroupWeights = parameter("which tau2 the weights use", "pooled")
    tau2: RandomEstimator = parameter("the estimator of that tau2", "dl")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._by_tables and self.weights != "fixed":
            raise InputError(
                f"{POOLINGS[self.pooling]} pooling has no tau2. Set 'weights' to \"fixed\", or "
                "leave out 'pooling'."
            )
        if self.weights == "fixed" and self.tau2 != "dl":
            raise InputError("fixed weights use no tau2. Leave out 'tau2', or change 'weights'.")

    def analyse(self, block: Block, key: int) -> Outcome:
        if "subgroup" not in block.constants:
            raise InputError(
                "the data have no subgroups to compare. Set the generator's 'subgroups', or have "
                "your own return 'subgroup'."
            )
        members = block.prepare("subgroups", lambda: members_of(block.constants["subgroup"]))
        if self._by_tables:
            tables, measure = _tables(block, "pooling"), self._measure(block)
            q, status = q_between([tables.take(studies).pool(measure) for studies in members])
        else:
            between = compare_subgroups(*self._data(block), members, self.weights, self.tau2)
            q, status = between.q, between.status
        df = len(members) - 1
        return Outcome(Test(q, ChiSquare(df), status=_if_identified(status, df)))


@dataclass(frozen=True, kw_only=True)
class Egger(OfEffects, CoefficientTest):
    """Egger's regression test for asymmetry in the funnel plot of a meta-analysis."""

    alternative: Alternative = parameter("the direction of the test", "two-sided")
    margin: Margin = parameter(about_margin("the intercept, in standard errors"), 0.0)

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return {}

    def analyse(self, block: Block, key: int) -> Outcome:
        df = max(block.arrays["effect"].shape[1] - 2, 1)
        intercept = Coefficient(*kernel.egger(*self._data(block)), df)
        return Outcome(intercept.test("wald", self.alternative, self.margin))
