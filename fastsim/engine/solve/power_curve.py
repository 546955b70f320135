"""One method's rejections at any value of one parameter, on streams apart from the study's."""

from collections.abc import Mapping
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.define.definition import Plan
from fastsim.engine.define.grid import Point
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import Done, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.job import Case
from fastsim.engine.model.tally import Need


class PowerCurve:
    """A failed replicate is one that does not reject, as a planner must count it."""

    def __init__(
        self, plan: Plan, pool: Pool, base: Point, parameter: str, need: Need, *stream: Any
    ) -> None:
        self.plan, self.pool, self.base, self.parameter = plan, pool, base, parameter
        self.need, self.stream = need, stream
        # The search runs over sign times the parameter, along which power rises.
        self.sign = 1
        self.counts: dict[float, tuple[int, int]] = {}
        self.valid = 0
        self.has_test = False
        self.refusals: dict[float, str] = {}
        self.traceback = ""
        self._cases: dict[float, Case] = {}

    @property
    def spent(self) -> int:
        return sum(size for _, size in self.counts.values())

    def flip(self) -> None:
        self.sign = -self.sign
        for table in (self.counts, self.refusals, self._cases):
            flipped = {-x: item for x, item in table.items()}
            table.clear()
            table.update(flipped)  # type: ignore[arg-type]

    def point(self, x: float) -> Point:
        setting = {self.parameter: self.sign * x}
        return Point(self.base.labels | setting, self.base.values | setting)

    def allows(self, x: float) -> bool:
        if x not in self._cases and x not in self.refusals:
            try:
                self._cases[x] = self.plan.probe(self.point(x), *self.stream)
            except InputError as error:
                self.refusals[x] = str(error)
        return x in self._cases

    def sample(self, wanted: Mapping[float, int]) -> None:
        """Bring each point up to so many replicates."""
        have = {x: self.counts.get(x, (0, 0))[1] for x in wanted if self.allows(x)}
        points = {self._cases[x].key: x for x in have if wanted[x] > have[x]}

        def receive(done: Done, backlog: Backlog) -> None:
            for piece in done.pieces:
                counts, x = piece.tallies[self.need].counts, points[piece.key]
                hits, size = self.counts.get(x, (0, 0))
                self.counts[x] = hits + counts.get("hits|test|", 0), size + piece.size
                self.valid += counts.get("valid|test|", 0)
                self.has_test |= "valid|test|" in counts
                self.traceback = self.traceback or piece.tracebacks.get(self.need.method, "")

        spans = [Span(self._cases[x], have[x], wanted[x], (self.need,)) for x in points.values()]
        self.pool.run(spans, receive)
