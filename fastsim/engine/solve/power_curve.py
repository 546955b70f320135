"""One method's rejections at any value of one parameter, on streams apart from the study's."""

from collections.abc import Mapping
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.scenarios import probe
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.model import keys
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import Need


class PowerCurve:
    """A failed replicate is one that does not reject, as a planner must count it."""

    def __init__(
        self, grid: Grid, pool: Pool, base: Level, parameter: str, need: Need, *stream: Any
    ) -> None:
        self.grid, self.pool, self.base, self.parameter = grid, pool, base, parameter
        self.need, self.stream = need, stream
        # The search runs over sign times the parameter, along which power rises.
        self.sign = 1
        self.counts: dict[float, tuple[int, int]] = {}
        self.valid = 0
        self.has_test = False
        self.refusals: dict[float, str] = {}
        self.traceback = ""
        self._scenarios: dict[float, Scenario] = {}

    @property
    def spent(self) -> int:
        return sum(size for _, size in self.counts.values())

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
                self._scenarios[x] = probe(self.grid, self.level(x), *self.stream)
            except InputError as error:
                self.refusals[x] = str(error)
        return x in self._scenarios

    def sample(self, wanted: Mapping[float, int]) -> None:
        """Bring each point up to so many replicates."""
        have = {x: self.counts.get(x, (0, 0))[1] for x in wanted if self.allows(x)}
        points = {self._scenarios[x].key: x for x in have if wanted[x] > have[x]}

        def receive(result: ChunkResult, backlog: Backlog) -> None:
            for found in result.ranges:
                tally, x = found.tallies[self.need], points[found.key]
                hits, size = self.counts.get(x, (0, 0))
                self.counts[x] = hits + tally.counts.get(keys.hits(keys.TEST), 0), size + found.size
                self.valid += tally.counts.get(keys.valid(keys.TEST), 0)
                self.has_test |= tally.has(keys.TEST)
                self.traceback = self.traceback or found.tracebacks.get(self.need.method, "")

        spans = [
            Span(self._scenarios[x], have[x], wanted[x], (self.need,)) for x in points.values()
        ]
        self.pool.run(spans, receive)
