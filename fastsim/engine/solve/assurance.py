"""A search under a prior: how its points share the replicates, and what no sample size can pass."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fastsim.core.term_tests import CoefficientTest
from fastsim.engine.define.recipes import ClassRecipe
from fastsim.engine.model.study import Component, Scenario
from fastsim.engine.results.measures import Figure, stratified_rate
from fastsim.engine.solve.goal import Goal

_GOLDEN_RATIO = 0.6180339887498949
_AT_ONCE = 1 << 20


class Shares:
    """The replicates and the rejections of each point, at one value of the search's parameter."""

    def __init__(self, points: Sequence[Scenario]) -> None:
        self._ends = np.array([s.point.high if s.point else 1.0 for s in points])
        # Each value of the parameter starts elsewhere, so that their errors do not add up.
        self._phase = points[0].stream % 2**32 / 2**32
        self.sizes, self.hits = np.zeros((2, len(points)), np.int64)

    def deal(self, total: int) -> list[tuple[int, int, int]]:
        """Up to so many in all. Returns each point that gets more, with their start and stop.

        By multiples of the golden ratio, any first few are spread over the prior by its weights.
        """
        before = self.sizes.copy()
        if len(before) == 1:
            self.sizes[0] = total
        for start in range(self.sizes.sum(), total, _AT_ONCE):
            dealt = np.arange(start, min(start + _AT_ONCE, total))
            places = (dealt * _GOLDEN_RATIO + self._phase) % 1
            self.sizes += np.bincount(self._ends.searchsorted(places, "right"), None, len(before))
        more = np.flatnonzero(self.sizes > before).tolist()
        return [(k, int(before[k]), int(self.sizes[k])) for k in more]

    def figure(self) -> Figure:
        hits, size = int(self.hits.sum()), int(self.sizes.sum())
        if len(self.sizes) == 1:
            return Figure.rate(hits, size)
        return stratified_rate(Figure(size, hits / size, math.sqrt(self.variances()[0]) / size))

    def variances(self) -> tuple[float, float]:
        """Of the rejections: as they are dealt, and if each replicate drew from the prior."""
        n, k = (x[self.sizes > 1].astype(float) for x in (self.sizes, self.hits))
        p = float(self.hits.sum() / self.sizes.sum())
        alone = int(np.count_nonzero(self.sizes == 1))
        within = math.fsum(k * (n - k) / (n - 1)) + alone * p * (1 - p)
        return within, p * (1 - p) * int(self.sizes.sum())

    @property
    def is_split(self) -> bool:
        """Whether most points reject always or never, and there are some of each."""
        within, whole = self.variances()
        return len(self.sizes) > 1 and within < whole / 2


def gain(shares: Iterable[Shares]) -> float:
    """How many independent replicates one of these is worth.

    A share is dealt to within a replicate or so, which adds to the variance of each total.
    """
    variances = [each.variances() for each in shares]
    whole, within = (math.fsum(pair[k] for pair in variances) for k in (1, 0))
    return max(1.0, whole / (within + 2 * len(variances) + 1))


def mass_on_right_side(
    points: Sequence[Scenario], label: str, method: Component, terms: Sequence[str], goal: Goal
) -> float | None:
    """The prior's weight where the tested value lies on the side that the test looks at.

    `terms` are those that the method estimates. None where the true values do not tell.
    """
    built = method.recipe.build(method.values) if isinstance(method.recipe, ClassRecipe) else None
    contrast: Mapping[str, float] = {}
    if goal.term:
        contrast = {goal.term: 1}
    elif isinstance(built, CoefficientTest):
        contrast = built._contrast(terms)
    elif not built and len(terms) == 1:
        contrast = {terms[0]: 1}
    elif not built and not terms:
        # A bare p-value may test anything: only a prior on the effect suggests that it is that.
        effects = {point.estimand(label, point.term).value for point in points}
        contrast = {points[0].term: 1} if len(effects) > 1 else {}
    mass = 0.0
    for point in points:
        if (value := point.contrast(label, contrast)) is None:
            return None
        mass += (point.point.weight if point.point else 1) * (not method.hypotheses.is_null(value))
    return mass
