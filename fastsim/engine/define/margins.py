"""Where the null hypothesis of a method with a margin lies among a study's scenarios."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastsim.core import dunnett
from fastsim.core.block import Block
from fastsim.core.errors import InputError, located
from fastsim.core.outcome import Outcome
from fastsim.core.protocols import Method
from fastsim.core.term_tests import CoefficientTest, separately
from fastsim.engine.define.estimands import Estimator
from fastsim.engine.define.grid import LABEL_COLUMNS, Grid
from fastsim.engine.define.nulls import distance
from fastsim.engine.define.recipes import CodeRecipe
from fastsim.engine.model.hypotheses import Hypotheses
from fastsim.engine.model.study import EVERY_METHOD, Scenario


def check_takes_margin(recipe: CodeRecipe, options: Mapping[str, Any]) -> None:
    if "margin" in options and "margin" not in recipe.defaults and not recipe.own:
        raise InputError(
            f"'{recipe.name}' has no 'margin', which is for a test of one coefficient against any "
            "value. Leave it out, or use such a test, as a regression has."
        )


def match_margins(
    grid: Grid, scenarios: Sequence[Scenario], estimators: Mapping[str, Estimator]
) -> dict[str, set[str]]:
    """Give each method with a margin its own null scenarios, unless it has stated them.

    Call this once the stated nulls are matched. It returns, for each such method, the scenarios
    whose true value lies beyond the margin, where a rejection is an error but its rate is no size.
    """
    beyond = {}
    for label, estimator in estimators.items():
        method, adjust = estimator.built, estimator.hypotheses.adjust
        has_margin = isinstance(method, CoefficientTest) and method.margin
        with located(f"[methods.{label}]"):
            probed = has_margin or (method and adjust)
            terms = list(_terms(grid, scenarios, label, estimator)) if probed else []
        if not (isinstance(method, CoefficientTest) and has_margin):
            continue
        values = [
            scenario.contrast(label, method._contrast(own))
            for scenario, own in zip(scenarios, terms, strict=True)
        ]
        nulls = _Nulls(grid, scenarios, estimator.hypotheses, values)
        beyond[label] = {s.id for k, s in enumerate(scenarios) if nulls.is_beyond(k)}
        for k, scenario in enumerate(scenarios):
            scenario.method_nulls.setdefault(label, nulls.partner(k))
    return beyond


def _terms(
    grid: Grid, scenarios: Sequence[Scenario], label: str, estimator: Estimator
) -> Iterator[Collection[str]]:
    """The method's terms in each scenario.

    It analyses one data set of each form, which also refuses a margin or an adjustment that does
    not suit the data. A user's generator is not run so early, so the names of its true values stand
    in.
    """
    assert estimator.built
    known: dict[Hashable, Collection[str]] = {}
    for scenario in scenarios:
        if grid.recipe.own or estimator.route is None:
            stated = (scenario.estimands.get(holder, {}) for holder in (label, EVERY_METHOD))
            yield set(scenario.truth).union(*stated)
            continue
        lists = (id(v) for v in scenario.values.values() if not isinstance(v, int | float))
        form = *scenario.truth, *lists
        if form not in known:
            with located(f"scenario {scenario.name}" * bool(scenario.labels)):
                block = estimator.route(grid.check(scenario.values).draw(0, 0, 1))
                with np.errstate(all="ignore"):
                    known[form] = list(_tried(estimator.built, estimator.hypotheses, block).terms)
        yield known[form]


def _tried(method: Method, hypotheses: Hypotheses, block: Block) -> Outcome:
    if not hypotheses.adjust:
        return method.analyse(block, 0)
    outcome = separately(method, block, 0, hypotheses.adjust)
    if hypotheses.adjust == "dunnett" and outcome._covariance and len(outcome.tests) > 1:
        p_values = np.array([test._p_values() for test in outcome.tests.values()])
        dunnett.adjusted(p_values, outcome._covariance(), hypotheses.sides)
    return outcome


class _Nulls:
    """One method's. A scenario is null if its true value is on the margin, or if that value is not
    known and the study calls the scenario null.

    Another scenario's null differs from it in a single factor, which moves the true value.
    """

    def __init__(
        self,
        grid: Grid,
        scenarios: Sequence[Scenario],
        hypotheses: Hypotheses,
        values: Sequence[float | None],
    ) -> None:
        self._scenarios, self._hypotheses, self._values = scenarios, hypotheses, values
        self._is_null = [
            scenario.null == scenario.id if value is None else hypotheses.is_on(value)
            for scenario, value in zip(scenarios, values, strict=True)
        ]
        self._ids = {s.id for s, is_null in zip(scenarios, self._is_null, strict=True) if is_null}
        self._candidates: list[list[int]] = [[] for _ in scenarios]
        only_labels = set(LABEL_COLUMNS) - grid.recipe.defaults.keys()
        factors = [factor for factor in grid.factors if factor not in only_labels]
        for factor in factors:
            self._offer_along([other for other in factors if other != factor])

    def _offer_along(self, shared: Sequence[str]) -> None:
        """Offer each scenario the nulls that agree with it on these factors.

        The factor that is left must be seen to move a true value, and not only to hide it.
        """
        keys = [tuple(map(scenario.labels.get, shared)) for scenario in self._scenarios]
        nulls: dict[Hashable, list[int]] = {}
        for k in np.flatnonzero(self._is_null).tolist():
            nulls.setdefault(keys[k], []).append(k)
        offered = [k for k, key in enumerate(keys) if key in nulls and not self._is_null[k]]
        if any(self._values[k] is not None for k in offered):
            for k in offered:
                self._candidates[k] += nulls[keys[k]]

    def is_beyond(self, k: int) -> bool:
        value = self._values[k]
        return value is not None and not self._is_null[k] and self._hypotheses.is_null(value)

    def partner(self, k: int) -> str | None:
        """Of several, the one with the nearest true value, and then with the most in common."""
        scenario, value = self._scenarios[k], self._values[k]
        if self._is_null[k]:
            return scenario.id

        def remoteness(null: int) -> tuple[float, int]:
            other = self._values[null]
            gap = 0.0 if value is None or other is None else round(abs(value - other), 9)
            return gap, distance(scenario, self._scenarios[null])

        if self._candidates[k]:
            return self._scenarios[min(self._candidates[k], key=remoteness)].id
        return scenario.null if scenario.null in self._ids else None
