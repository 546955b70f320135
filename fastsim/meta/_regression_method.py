"""Meta-regression as a method of a study."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Generator
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    Squared,
    Term,
    about_margin,
    in_words,
)
from fastsim.data.constants import INTERCEPT
from fastsim.meta._estimands import Estimands, of_regression
from fastsim.meta._methods import OfEffects
from fastsim.meta._moderators import SUBGROUP, Column, columns_of, places_of, terms_of
from fastsim.meta._pooling import Estimator
from fastsim.meta._regression import Regressed, check_size, regress
from fastsim.meta._true_effects import RandomEffects


@dataclass(frozen=True, kw_only=True)
class MetaRegression(OfEffects, CoefficientTest):
    """Meta-regression of the studies' effects on moderators, with a Wald test of their slopes."""

    moderators: str | None = parameter(
        'the terms to fit, such as "x1 * x2" or "subgroup"; by default all moderators', None
    )
    term: str | list[str] | None = parameter("what is tested; by default all the slopes", None)
    tau2: Estimator = parameter("the estimator of the variance that the moderators leave", "reml")
    knapp_hartung: bool = parameter("rescale the covariance, and test by t or F", False)
    knapp_hartung_floor: bool = parameter("the same, but never shrink the covariance", False)
    alternative: Alternative = parameter("the direction of a test of one slope", "two-sided")
    level: Level = parameter("the confidence level", 0.95)
    margin: Margin = parameter(about_margin("the slope"), 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.moderators is not None:
            terms_of(self.moderators)

    @property
    def _wanted(self) -> list[str]:
        return [self.term] if isinstance(self.term, str) else self.term or []

    @property
    def _tested(self) -> str:
        what = f"the term {' + '.join(self._wanted)}" if self.term else "all moderators together"
        test = "Knapp–Hartung" if self.knapp_hartung or self.knapp_hartung_floor else "wald"
        return in_words(test, what, self.alternative, self.margin)

    def _estimands(self, generator: Generator) -> Estimands:
        if not isinstance(generator, RandomEffects):
            return {}
        return of_regression(generator, self.effect, generator.columns(self.moderators))

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        slopes = [name for name in terms if name not in (INTERCEPT, "effect", "tau2")]
        wanted = self._wanted or (
            [":".join(t) for t in terms_of(self.moderators)] if self.moderators else slopes
        )
        named = [name for name in terms if {name, re.sub(r"\[.*\]", "", name)} & set(wanted)]
        return dict.fromkeys(named, 1) if len(named) == 1 else {}

    def _columns(self, block: Block) -> list[Column]:
        names = [name for name in (*block.constants, *block.arrays) if not name.startswith("_")]
        known = [name for name in names if name != "effect"]
        own, subgroups = block.constants.get("_moderators", ()), block.constants.get(SUBGROUP)
        columns = columns_of(self.moderators, own, known, subgroups)
        check_size(block.arrays["effect"].shape[1], len(columns))
        return columns

    def _fitted(self, block: Block, columns: list[Column], tested: list[int]) -> Regressed:
        def fitted() -> Regressed:
            values = [column.values(block) for column in columns]
            return regress(*self._data(block), values, self.tau2, tested)

        fit = block.memo(("meta", self.effect, self.tau2, *columns, frozenset(tested)), fitted)
        is_rescaled = self.knapp_hartung or self.knapp_hartung_floor
        return fit.knapp_hartung(self.knapp_hartung_floor) if is_rescaled else fit

    def analyse(self, block: Block, key: int) -> Outcome:
        return self._outcome(block, separately=False)

    def _separately(self, block: Block, key: int) -> Outcome:
        return self._outcome(block, separately=True)

    def _outcome(self, block: Block, separately: bool) -> Outcome:
        columns = self._columns(block)
        tested = places_of(self._wanted, columns)
        fit = self._fitted(block, columns, tested)
        each = [
            Coefficient(*pair, fit.status, fit.df)
            for pair in zip(fit.coefficients, fit.se, strict=True)
        ]
        terms = {c.name: own.with_limits(self.level) for c, own in zip(columns, each, strict=True)}
        if self.tau2 != "fixed":
            terms["tau2"] = Estimate(fit.tau2, status=fit.status)
        outcome, sides = Outcome(None, terms), (self.alternative, self.margin)
        if separately:
            outcome.tests = {columns[j].name: each[j].test("wald", *sides) for j in tested}
            outcome._covariance = lambda: fit.covariance[np.ix_(tested, tested)]
        else:
            term = each[tested[0]] if len(tested) == 1 else _Slopes(fit)
            outcome.test = term.test("wald", *sides)
        return outcome


class _Slopes(Term[Squared]):
    def __init__(self, fit: Regressed) -> None:
        self._fit, self.coefficients = fit, fit.tested

    def wald(self) -> Squared:
        return self._fit.test()
