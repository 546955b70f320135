"""One method's rejections at any value of one parameter, on streams apart from the study's."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.errors import InputError
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.scenarios import probe
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, RangeResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.model import keys
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import KEPT, Need
from fastsim.engine.results.kept_measures import NullTail, accepting_failures
from fastsim.engine.results.measures import Figure

LEAST_ADJUSTED_ALPHA = 0.001


class PowerCurve:
    """A failed replicate is one that does not reject, as a planner must count it.

    `counts` are the rejections and the replicates at each point. The other counts are over all.
    """

    def __init__(
        self, grid: Grid, pool: Pool, base: Level, parameter: str, need: Need, *stream: Any
    ) -> None:
        self.grid, self.pool, self.base, self.parameter = grid, pool, base, parameter
        self.need, self.stream = need, stream
        self.needs: tuple[Need, ...] = (need,)
        # The search runs over sign times the parameter, along which power rises.
        self.sign = 1
        self.counts: dict[float, tuple[float, int]] = {}
        self.spent = self.attempted = self.valid = 0
        self.warnings: Counter[str] = Counter()
        self.has_test = False
        self.refusals: dict[float, str] = {}
        self.traceback = ""
        self._scenarios: dict[float, Scenario] = {}
        # The replicates that each scenario has had, by its key.
        self._done: Counter[str] = Counter()

    @property
    def warned(self) -> dict[str, float]:
        """The share of the replicates that had each warning."""
        return {text: count / self.attempted for text, count in sorted(self.warnings.items())}

    def flip(self) -> None:
        self.sign = -self.sign
        for table in (self.counts, self.refusals, self._scenarios):
            flipped = {-x: item for x, item in table.items()}
            table.clear()
            table.update(flipped)  # type: ignore[arg-type]

    def level(self, x: float) -> Level:
        setting = {self.parameter: self.sign * x}
        return Level(self.base.labels | setting, self.base.values | setting)

    def allows(self, x: float) -> bool:
        if x not in self._scenarios and x not in self.refusals:
            try:
                self._scenarios[x] = self._scenario_at(x)
            except InputError as error:
                self.refusals[x] = str(error)
        return x in self._scenarios

    def _scenario_at(self, x: float) -> Scenario:
        return probe(self.grid, self.level(x), *self.stream)

    def figure(self, x: float) -> Figure:
        hits, size = self.counts[x]
        return Figure.rate(int(hits), size)

    def sample(self, wanted: Mapping[float, int]) -> None:
        """Bring each point up to so many replicates."""
        points = {self._scenarios[x].key: x for x in wanted if self.allows(x)}

        def take(found: RangeResult) -> None:
            self._note(found)
            hits, size = self.counts.get(x := points[found.key], (0, 0))
            hits += found.tallies[self.need].counts.get(keys.hits(keys.TEST), 0)
            self.counts[x] = hits, size + found.size

        self._run([(self._scenarios[x], wanted[x]) for x in points.values()], self.needs, take)

    def _run(
        self,
        goals: Iterable[tuple[Scenario, int]],
        needs: tuple[Need, ...],
        take: Callable[[RangeResult], None],
    ) -> None:
        def receive(result: ChunkResult, backlog: Backlog) -> None:
            for found in result.ranges:
                self._done[found.key] += found.size
                self.spent += found.size
                take(found)

        spans = [Span(scenario, self._done[scenario.key], goal, needs) for scenario, goal in goals]
        self.pool.run([span for span in spans if span.size > 0], receive)

    def _note(self, found: RangeResult) -> None:
        tally = found.tallies[self.need]
        self.attempted += found.size
        self.valid += tally.counts.get(keys.valid(keys.TEST), 0)
        self.has_test |= tally.has(keys.TEST)
        self.traceback = self.traceback or found.tracebacks.get(self.need.method, "")
        for counts in (tally.counts for tally in found.tallies.values()):
            texts = keys.after(keys.warning(""), counts)
            self.warnings.update({text: counts[keys.warning(text)] for text in texts})


class AdjustedCurve(PowerCurve):
    """The power against the critical value of each point's own null scenario.

    That value has an error too. So one replicate of `counts` stands for two of the alternative and
    for enough of the null that, near the target, the power is as precise as a binomial share.
    """

    def __init__(self, null_at: Callable[[float], Level], target: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._null_at, self._alpha = null_at, cast(float, self.need.level)
        normal = NormalDist()
        slope = normal.pdf(normal.inv_cdf(target)) / normal.pdf(normal.inv_cdf(self._alpha))
        share = slope**2 * self._alpha * (1 - self._alpha) / (target * (1 - target))
        self._null_multiple = 2 * share
        self._nulls: dict[str, Scenario] = {}
        self._evidence: dict[str, list[Mapping[str, Array]]] = defaultdict(list)
        # The power and the attained size, by the key of the alternative.
        self._figures: dict[str, tuple[Figure, Figure]] = {}

    def _scenario_at(self, x: float) -> Scenario:
        scenario, null = super()._scenario_at(x), self._null_at(self.sign * x)
        self._nulls[scenario.key] = probe(self.grid, null, *self.stream, "null of", scenario.key)
        return scenario

    def figure(self, x: float) -> Figure:
        return self._figures[self._scenarios[x].key][0]

    def size(self, x: float) -> Figure:
        return self._figures[self._scenarios[x].key][1]

    def sample(self, wanted: Mapping[float, int]) -> None:
        short = [x for x in wanted if self.allows(x) and wanted[x] > self.counts.get(x, (0, 0))[1]]
        kept, goals = Need(self.need.method, None, KEPT), []
        for x in short:
            scenario, of_null = self._scenarios[x], wanted[x] * self._null_multiple
            goals.append((scenario, 2 * wanted[x]))
            goals.append((self._nulls[scenario.key], math.ceil(max(of_null, 10 / self._alpha))))

        def take(found: RangeResult) -> None:
            for block in found.kept[kept]:
                self._evidence[found.key].append(accepting_failures(block, len(block["lost|"])))
            if found.key in self._nulls:
                self._note(found)

        self._run(goals, (*self.needs, kept), take)
        for x in short:
            key = self._scenarios[x].key
            tail = NullTail(self._blocks(self._nulls[key].key), self._alpha)
            self._figures[key] = tail.adjusted(self._blocks(key), self._alpha)
            self.counts[x] = self.figure(x).value * wanted[x], wanted[x]

    def _blocks(self, key: str) -> Callable[[], Iterator[Mapping[str, Array]]]:
        return self._evidence[key].__iter__

    def _note(self, found: RangeResult) -> None:
        """A statistic with no p-value is test enough."""
        valid = self.valid
        super()._note(found)
        blocks = [block for kept in found.kept.values() for block in kept if "evidence|" in block]
        self.has_test |= bool(blocks)
        self.valid = valid + sum(int((~np.isnan(b["evidence|"])).sum()) for b in blocks)
