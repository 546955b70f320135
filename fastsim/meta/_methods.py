"""The tests of a meta-analysis, as methods of a study."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import Alternative, ChiSquare
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Generator, Method
from fastsim.core.status import Status
from fastsim.core.term_tests import Coefficient, CoefficientTest, Margin, about_margin
from fastsim.meta._kind import STUDY_EFFECTS
from fastsim.meta._pooling import (
    Estimator,
    Pooled,
    SubgroupWeights,
    compare_subgroups,
    members_of,
    pool,
    tau2_limits,
)


def _data(block: Block) -> tuple[Floats, Floats]:
    return block.arrays["effect"], block.arrays["variance"]


def _pooled(block: Block, estimator: Estimator) -> Pooled:
    return block.memo(("meta", estimator), lambda: pool(*_data(block), estimator))


def _with_subgroups(generator: Generator, term: str) -> dict[str, str]:
    differ = getattr(generator, "subgroups", None) and term not in generator.truth
    return {term: "the subgroups have different effects"} if differ else {}


def _if_identified(status: Codes, df: int) -> Codes:
    return status if df > 0 else np.full_like(status, Status.UNIDENTIFIED)


@dataclass(frozen=True, kw_only=True)
class PooledEffect(CoefficientTest):
    """The fixed-effect or random-effects mean of a meta-analysis, with its z or t test."""

    kind: ClassVar[Kind] = STUDY_EFFECTS

    tau2: Estimator = parameter("the estimator of the variance between studies", "reml")
    knapp_hartung: bool = parameter("rescale the standard error, and test by t", False)
    knapp_hartung_floor: bool = parameter("the same, but never shrink the standard error", False)
    alternative: Alternative = parameter("the direction of the test", "two-sided")
    level: Level = parameter("the confidence level", 0.95)
    margin: Margin = parameter(about_margin("the mean effect"), 0.0)

    def _estimands(self, generator: Generator) -> dict[str, str]:
        return _with_subgroups(generator, "effect")

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return {"effect": 1}

    def analyse(self, block: Block, key: int) -> Outcome:
        fit = _pooled(block, self.tau2)
        se, status, df = fit.se, fit.status, math.inf
        if self.knapp_hartung or self.knapp_hartung_floor:
            (se, status), df = fit.knapp_hartung(self.knapp_hartung_floor), max(fit.k - 1, 1)
        effect = Coefficient(fit.estimate, se, status, df)
        test = effect.test("wald", self.alternative, self.margin)
        return Outcome(test, {"effect": effect.with_limits(self.level)})


@dataclass(frozen=True, kw_only=True)
class Heterogeneity(Method):
    """Cochran's Q test that the studies of a meta-analysis share one effect, and their tau2."""

    kind: ClassVar[Kind] = STUDY_EFFECTS

    tau2: Literal["dl", "pm", "reml"] = parameter("the estimator of tau2", "reml")
    limits: bool = parameter("give tau2 its Q-profile interval", False)
    level: Level = parameter("the confidence level", 0.95)

    def _estimands(self, generator: Generator) -> dict[str, str]:
        return _with_subgroups(generator, "tau2")

    def analyse(self, block: Block, key: int) -> Outcome:
        fixed, fit = _pooled(block, "fixed"), _pooled(block, self.tau2)
        df = fit.k - 1
        test = Test(fixed.q, ChiSquare(df), status=_if_identified(fixed.status, df))
        term = Estimate(fit.tau2, status=_if_identified(fit.status, df))
        if self.limits:
            term.level = self.level
            term.lower, term.upper = block.memo(
                ("meta", "limits", self.level), lambda: tau2_limits(*_data(block), self.level)
            )
        # The sign of tau2 is 0 or 1, and NaN where the fit failed.
        return Outcome(test, {"tau2": term}, {"tau2_is_zero": 1 - np.sign(fit.tau2)})


@dataclass(frozen=True, kw_only=True)
class Subgroups(Method):
    """The Q test that the subgroups of a meta-analysis have the same mean effect."""

    kind: ClassVar[Kind] = STUDY_EFFECTS

    weights: SubgroupWeights = parameter("which tau2 the weights use", "pooled")

    def analyse(self, block: Block, key: int) -> Outcome:
        if "subgroup" not in block.constants:
            raise InputError(
                "the data have no subgroups to compare. Set the generator's 'subgroups', or have "
                "your own return 'subgroup'."
            )
        members = block.prepare("subgroups", lambda: members_of(block.constants["subgroup"]))
        between, df = compare_subgroups(*_data(block), members, self.weights), len(members) - 1
        return Outcome(Test(between.q, ChiSquare(df), status=_if_identified(between.status, df)))


@dataclass(frozen=True, kw_only=True)
class Egger(CoefficientTest):
    """Egger's regression test for asymmetry in the funnel plot of a meta-analysis."""

    kind: ClassVar[Kind] = STUDY_EFFECTS

    alternative: Alternative = parameter("the direction of the test", "two-sided")
    margin: Margin = parameter(about_margin("the intercept, in standard errors"), 0.0)

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return {}

    def analyse(self, block: Block, key: int) -> Outcome:
        df = max(block.arrays["effect"].shape[1] - 2, 1)
        intercept = Coefficient(*kernel.egger(*_data(block)), df)
        return Outcome(intercept.test("wald", self.alternative, self.margin))
