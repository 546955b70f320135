"""One method's rejections at any value of one parameter, on streams apart from the study's."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.errors import InputError
from fastsim.engine.define import looks
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.grid import Level
from fastsim.engine.define.scenarios import probe
from fastsim.engine.execute.chunks import Span
from fastsim.engine.model import keys
from fastsim.engine.model.matching import tested
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import KEPT, Need, Tally, total
from fastsim.engine.results.kept_measures import NullTail, accepting_failures
from fastsim.engine.results.measures import Figure
from fastsim.engine.solve.assurance import Shares
from fastsim.engine.solve.bracket import FIRST_LOOK
from fastsim.engine.solve.goal import Goal
from fastsim.engine.solve.sampler import Sample, Sampler

LEAST_ADJUSTED_ALPHA = 0.001


class PowerCurve:
    """A failed replicate is one that does not reject, as a planner must count it.

    `counts` are the rejections and the replicates at each point, and `p_values` its first few.
    The other counts, and the `tallies`, are over all points. Under a prior, each of these points
    has a scenario for each point of the prior.
    """

    # The replicates that one of those in `counts` stands for.
    weight = 1.0

    def __init__(
        self,
        definition: Definition,
        goal: Goal,
        sampler: Sampler,
        origin: Scenario,
        base: Level,
        parameter: str,
        need: Need,
        *stream: Any,
    ) -> None:
        self._definition, self.grid, self._goal = definition, definition.grid, goal
        self._sampler, self._origin = sampler, origin
        self.base, self.parameter, self.stream = base, parameter, stream
        self.need, self._kept = need, Need(need.method, None, KEPT)
        self.needs: tuple[Need, ...] = goal.needs(need)
        # The search runs over sign times the parameter, along which power rises.
        self.sign = 1
        self.counts: dict[float, tuple[float, int]] = {}
        self.spent = self.attempted = self.valid = 0
        self.p_values: dict[float, list[float]] = {}
        self.tallies: dict[Need, Tally] = defaultdict(Tally)
        self.has_test = False
        self.refusals: dict[float, str] = {}
        self.scenarios: dict[float, list[Scenario]] = {}
        self.shares: dict[float, Shares] = {}
        self._is_checked = False

    @property
    def warned(self) -> dict[str, float]:
        """The share of the replicates that had each warning."""
        counts = total(self.tallies.values()).counts
        texts = sorted(keys.after(keys.warning(""), counts))
        return {text: counts[keys.warning(text)] / self.attempted for text in texts}

    def flip(self) -> None:
        self.sign = -self.sign
        for table in (self.counts, self.p_values, self.refusals, self.scenarios, self.shares):
            flipped = {-x: item for x, item in table.items()}
            table.clear()
            table.update(flipped)  # type: ignore[arg-type]

    def level(self, x: float) -> Level:
        setting = {self.parameter: self.sign * x}
        return Level(self.base.labels | setting, self.base.values | setting)

    def allows(self, x: float) -> bool:
        if x not in self.scenarios and x not in self.refusals:
            try:
                self.scenarios[x] = self._scenarios_at(x)
                self.shares[x] = Shares(self.scenarios[x])
            except InputError as error:
                self.refusals[x] = str(error)
        return x in self.scenarios

    def _scenarios_at(self, x: float) -> list[Scenario]:
        level, has_truths = self.level(x), not self._goal.is_plain
        found = self._definition.scenarios.probes(level, has_truths, *self.stream)
        method = {self.need.method: self._sampler.pool.study.methods[self.need.method]}
        looks.check_scenarios(method, self.grid.recipe.kind, self.grid, found)
        return found

    def figure(self, x: float) -> Figure:
        return self.shares[x].figure()

    def refusal_beside(self, x: float, side: int) -> str:
        """Why the range ends to that side of x, if it does."""
        beyond = [y for y in self.refusals if side * (y - x) > 0]
        return self.refusals[min(beyond, key=lambda y: abs(y - x))].rstrip(".") if beyond else ""

    def sample(self, wanted: Mapping[float, int]) -> None:
        """Bring each point up to so many replicates."""
        spans = {}
        for x, size in wanted.items():
            if self.allows(x) and self.counts.get(x, (0, 0))[1] < size:
                needs = (*self.needs, self._kept) if size <= FIRST_LOOK else self.needs
                for k, start, stop in self.shares[x].deal(size):
                    spans[x, k] = Span(self.scenarios[x][k], start, stop, needs)
        for (x, k), found in zip(spans, self._take([*spans.values()]), strict=True):
            self._note(x, found)
            self._check(self.scenarios[x][k], found.tallies[self.need])
            (shares := self.shares[x]).hits[k] += self._goal.hits(found.tallies, self.need)
            self.counts[x] = int(shares.hits.sum()), wanted[x]

    def _check(self, scenario: Scenario, tally: Tally) -> None:
        """The first valid tests show whether the method has what the search is for."""
        if not self._is_checked and tally.counts.get(keys.valid(keys.TEST)):
            self._is_checked, method = True, self._sampler.pool.study.methods[self.need.method]
            self._goal.check_terms(tested(tally), scenario, self.need.method, method.hypotheses)

    def traceback(self) -> str:
        """Of an exception in the first replicates."""
        x, (_, size) = next(iter(self.counts.items()))
        return self._sampler.traceback(Span(self.scenarios[x][0], 0, min(size, 16), self.needs))

    def _take(self, spans: list[Span]) -> list[Sample]:
        self.spent += sum(span.size for span in spans)
        return self._sampler.take(self._origin, spans)

    def _note(self, x: float, found: Sample) -> None:
        tally = found.tallies[self.need]
        self.attempted += tally.attempted
        self.valid += tally.counts.get(keys.valid(keys.TEST), 0)
        self.has_test |= tally.has(keys.TEST)
        for need, each in found.tallies.items():
            self.tallies[need] += each
        if found.kept and len(first := self.p_values.setdefault(x, [])) < FIRST_LOOK:
            blocks = (b.get("p_value|", np.full(len(b["lost|"]), np.nan)) for b in found.kept)
            first += np.concatenate([*blocks])[: FIRST_LOOK - len(first)].tolist()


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
        self._null_multiple, self.weight = 2 * share, 2 + 2 * share
        self._nulls: dict[str, Scenario] = {}
        self._evidence: dict[str, list[Mapping[str, Array]]] = defaultdict(list)
        # The power and the attained size, by the key of the alternative.
        self._figures: dict[str, tuple[Figure, Figure]] = {}

    def _scenarios_at(self, x: float) -> list[Scenario]:
        (scenario,), null = super()._scenarios_at(x), self._null_at(self.sign * x)
        self._nulls[scenario.key] = probe(self.grid, null, *self.stream, "null of", scenario.key)
        return [scenario]

    def figure(self, x: float) -> Figure:
        return self._figures[self.scenarios[x][0].key][0]

    def size(self, x: float) -> Figure:
        return self._figures[self.scenarios[x][0].key][1]

    def sample(self, wanted: Mapping[float, int]) -> None:
        short = [x for x in wanted if self.allows(x) and wanted[x] > self.counts.get(x, (0, 0))[1]]
        spans: list[tuple[float, Span]] = []
        for x in short:
            (scenario,) = self.scenarios[x]
            of_null = math.ceil(max(wanted[x] * self._null_multiple, 10 / self._alpha))
            for point, goal in ((scenario, 2 * wanted[x]), (self._nulls[scenario.key], of_null)):
                if (have := sum(len(b["evidence|"]) for b in self._evidence[point.key])) < goal:
                    spans.append((x, Span(point, have, goal, (*self.needs, self._kept))))
        for (x, span), found in zip(spans, self._take([span for _, span in spans]), strict=True):
            blocks = (accepting_failures(block, len(block["lost|"])) for block in found.kept)
            self._evidence[span.scenario.key] += blocks
            if span.scenario.key in self._nulls:
                self._note(x, found)
        for x in short:
            key = self.scenarios[x][0].key
            tail = NullTail(self._blocks(self._nulls[key].key), self._alpha)
            self._figures[key] = tail.adjusted(self._blocks(key), self._alpha)
            self.counts[x] = self.figure(x).value * wanted[x], wanted[x]

    def _blocks(self, key: str) -> Callable[[], Iterator[Mapping[str, Array]]]:
        return self._evidence[key].__iter__

    def _note(self, x: float, found: Sample) -> None:
        """A statistic with no p-value is test enough."""
        valid = self.valid
        super()._note(x, found)
        blocks = [block for block in found.kept if "evidence|" in block]
        self.has_test |= bool(blocks)
        self.valid = valid + sum(int((~np.isnan(b["evidence|"])).sum()) for b in blocks)
