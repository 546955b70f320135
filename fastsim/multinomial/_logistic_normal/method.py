"""Logistic-normal regression as a method of a study."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.estimands import Limit
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.core.term_tests import first_failure
from fastsim.multinomial._generators import UnitGenerator
from fastsim.multinomial._kind import UNITS, coded
from fastsim.multinomial._layout import Layout, Link
from fastsim.multinomial._logistic_normal.hypotheses import MixedTerm, no_unit_effect
from fastsim.multinomial._logistic_normal.model import (
    SD,
    MixedFits,
    MixedModel,
    Nodes,
    check_unit_sizes,
    sd_limits,
)
from fastsim.multinomial._methods import RegressionMethod, as_listed
from fastsim.multinomial._recipe import Recipe, prepared

AT_ZERO = "sd on its boundary at 0"
FEW_NODES = "more quadrature nodes would move the fit by over a tenth of a standard error"
ROUGH = 0.1
_OTHER_MODEL = "the generator does not draw from this logistic-normal model"
_MERGED = "the generator has no logistic-normal model of these categories"


@dataclass(frozen=True, kw_only=True)
class LogisticNormalRegression(RegressionMethod):
    """Regression with a normal effect of each unit, fitted by adaptive quadrature."""

    kind = UNITS

    link: Link = parameter("the link of the predictors", "baseline")
    parallel: bool = parameter("whether all predictors share their slopes", False)
    test: Literal["likelihood-ratio", "wald"] = parameter("the statistic", "likelihood-ratio")
    hypothesis: Literal["term", "overdispersion"] = parameter(
        'what is tested; "overdispersion" tests sd = 0', "term"
    )
    nodes: Nodes | None = parameter(
        "the quadrature's points; 1 is Laplace's method, and the default is as many as needed",
        None,
    )
    sd_errors: bool = parameter(
        "whether sd has an error and limits too; an estimate of 0 has none, and fails", False
    )

    def __post_init__(self) -> None:
        self._check_test(self.test, self.hypothesis)
        if (self.hypothesis, self.test) == ("overdispersion", "wald"):
            raise InputError(
                "sd = 0 is on a boundary, where it has no Wald test. Leave out 'test'."
            )

    @property
    def _tested(self) -> str:
        return self._in_words(self.test, self.hypothesis)

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        return super()._contrast([term for term in terms if term != SD])

    def _layout(self, block: Block) -> Layout:
        recipe = Recipe(self.link, self.coding, self.parallel)
        return recipe.layout(block, block.arrays["counts"].shape[2])

    def _fits(self, block: Block, held: Sequence[int] = (), value: float = 0.0) -> MixedFits:
        counts, layout = block.arrays["counts"], self._layout(block)
        key = MixedModel, self.link, self.coding, self.parallel, self.nodes, tuple(held), value
        model = prepared(
            block,
            layout.categories,
            key,
            lambda: MixedModel(layout=layout, nodes=self.nodes, held=tuple(held), value=value),
        )
        check_unit_sizes(int(block.constants.get("_largest") or counts.sum(axis=2).max()))
        return block.memo(key, lambda: model.fit(counts))

    def _places(self, block: Block) -> list[int]:
        if not (places := as_listed(self._layout(block), self.term)):
            raise InputError("there is nothing to test: the data need at least two groups.")
        return places

    def _test(self, block: Block, places: Sequence[int]) -> Test:
        term = MixedTerm(self._fits(block), places, lambda *held: self._fits(block, *held))
        return term.test(self.test, self.alternative, self.margin)

    def analyse(self, block: Block, key: int) -> Outcome:
        outcome = self._estimates(block, self._has_intercepts)
        if self.hypothesis == "overdispersion":
            outcome.test = no_unit_effect(self._fits(block)).sided("two-sided")
        else:
            outcome.test = self._test(block, sorted(self._places(block)))
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        if self.hypothesis != "term":
            return Outcome()
        layout, places = self._layout(block), self._places(block)
        outcome = self._estimates(block, self._has_intercepts or min(places) in layout.index[0])
        outcome.tests = {layout.names[place]: self._test(block, [place]) for place in places}
        outcome.test = outcome.tests[layout.names[places[0]]]
        outcome._covariance = lambda: self._fits(block).covariance[np.ix_(places, places)]
        return outcome

    def _estimates(self, block: Block, intercepts: bool) -> Outcome:
        layout, fits = self._layout(block), self._fits(block)
        terms = {
            layout.names[k]: Estimate.wald(
                fits.estimate[k], fits.errors[k], fits.status, self.level
            )
            for k in range(0 if intercepts else layout.categories - 1, layout.slopes)
        }
        sd, se = fits.estimate[-1], fits.errors[-1]
        terms[SD] = Estimate(sd, status=fits.likelihood_status)
        if self.sd_errors:
            status = first_failure(fits.status, fits.at_zero * np.uint8(Status.BOUNDARY))
            terms[SD] = Estimate(sd, se, *sd_limits(sd, se, self.level), status, self.level)
        warnings = {
            "separation": fits.status == Status.SEPARATION.value,
            AT_ZERO: fits.at_zero,
            FEW_NODES: fits.rule_error > ROUGH,
        }
        extras = {"sd at 0": np.where(fits.likelihood_status, np.nan, fits.at_zero)}
        return Outcome(None, terms, extras, warnings)

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        """The generator's own coefficients, which hold within a unit, if its model is this one."""
        if not isinstance(generator, UnitGenerator):
            return {}
        groups = generator._groups
        try:
            x = coded(groups.x, groups.names, self.coding)
        except InputError:
            return {}
        k = groups.p.shape[1]
        names = Layout(categories=k, x=x, parallel=self.parallel).names
        links = {self.link, generator.link}
        is_same = len(links) == 1 or (k == 2 and "cloglog" not in links)
        if is_same and generator._unit_sd is not None and groups.truth.keys() >= set(names):
            return {name: groups.truth[name] for name in names} | {SD: generator._unit_sd}
        flat = dict.fromkeys(names[k - 1 :] if generator._has_equal_groups else (), 0.0)
        return {**dict.fromkeys([*names, SD], _OTHER_MODEL), **flat}

    def _large_sample(self, block: Block) -> Mapping[str, Limit]:
        """After a merge or a conversion, all that is known is that equal groups have no slopes."""
        counts = block.arrays["counts"]
        if np.array_equal(block.arrays.get("_as_drawn", ()), counts):
            return {}
        shares, layout = counts / counts.sum(axis=2, keepdims=True), self._layout(block)
        flat = np.where(np.ptp(shares, axis=1).max(axis=1) < 1e-7, 0.0, np.nan)
        exact = np.zeros(block.size)
        unknown = dict.fromkeys([*layout.names, SD], Limit(exact + np.nan, exact, _MERGED))
        slopes = layout.names[layout.categories - 1 :]
        return unknown | dict.fromkeys(slopes, Limit(flat, exact, _MERGED))
