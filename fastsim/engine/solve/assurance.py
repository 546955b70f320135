"""A search under a prior: how its points share the replicates, and what no sample size can pass."""

import math
from collections.abc import Sequence

import numpy as np

from fastsim.core.term_tests import CoefficientTest
from fastsim.engine.define.recipes import ClassRecipe
from fastsim.engine.model.study import EVERY_METHOD, Component, Scenario
from fastsim.engine.results.measures import Figure, stratified_rate
from fastsim.engine.solve.goal import Goal

_GOLDEN_RATIO = 0.6180339887498949
_AT_ONCE = 1 << 20


class Shares:
    """The replicates and the rejections of each point, at one value of the search's parameter."""

    def __init__(self, points: Sequence[Scenario]) -> None:
        self._ends = np.array([s.point.high if s.point else 1.0 for s in points])
        self.sizes, self.hits = np.zeros((2, len(points)), np.int64)

    def deal(self, total: int) -> list[tuple[int, int, int]]:
        """Up to so many in all. Returns each point that gets more, with their start and stop.

        By multiples of the golden ratio, any first few are spread over the prior by its weights.
        """
        before = self.sizes.copy()
        if len(before) == 1:
            self.sizes[0] = total
        for start in range(self.sizes.sum(), total, _AT_ONCE):
            places = (np.arange(start, min(start + _AT_ONCE, total)) * _GOLDEN_RATIO + 0.5) % 1
            self.sizes += np.bincount(self._ends.searchsorted(places, "right"), None, len(before))
        more = np.flatnonzero(self.sizes > before).tolist()
        return [(k, int(before[k]), int(self.sizes[k])) for k in more]

    def figure(self) -> Figure:
        hits, size = int(self.hits.sum()), int(self.sizes.sum())
        if len(self.sizes) == 1:
            return Figure.rate(hits, size)
        n, k = (x[self.sizes > 1].astype(float) for x in (self.sizes, self.hits))
        variance = math.fsum(k * (n - k) / (n - 1)) + 0.25 * np.count_nonzero(self.sizes == 1)
        return stratified_rate(Figure(size, hits / size, math.sqrt(variance) / size))

    @property
    def is_split(self) -> bool:
        """Whether nearly every point rejects always or never, and there are some of each."""
        n, k = (x[self.sizes > 1].astype(float) for x in (self.sizes, self.hits))
        within, p = math.fsum(k * (n - k) / (n - 1)), self.hits.sum() / max(self.sizes.sum(), 1)
        return bool(len(n) > 1 and within < p * (1 - p) * n.sum() / 3)


def mass_on_right_side(
    points: Sequence[Scenario], label: str, method: Component, goal: Goal
) -> float | None:
    """The prior's weight where the tested value lies on the side that the test looks at.

    None where the true values do not tell.
    """
    built = method.recipe.build(method.values) if isinstance(method.recipe, ClassRecipe) else None
    mass = 0.0
    for point in points:
        terms = {*point.truth, *point.stated_values(label), *point.stated_values(EVERY_METHOD)}
        contrast = dict.fromkeys(terms if len(terms) == 1 else (), 1.0)
        if goal.term:
            contrast = {goal.term: 1.0}
        elif built:
            contrast = dict(built._contrast(terms)) if isinstance(built, CoefficientTest) else {}
        if (value := point.contrast(label, contrast)) is None:
            return None
        mass += (point.point.weight if point.point else 1) * (not method.hypotheses.is_null(value))
    return mass
