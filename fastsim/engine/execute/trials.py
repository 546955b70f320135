"""Replicates that are computed to be looked at, apart from a run's own work."""

from msgspec.structs import replace

from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, RangeResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.model.study import Scenario


class Trials:
    """`seconds` are those that the workers have spent on them."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._rounds, self.seconds = pool, 0, 0.0

    def run(self, spans: list[Span]) -> list[tuple[Scenario, RangeResult]]:
        """Each round has keys of its own, so that no worker answers from what it drew before."""
        self._rounds += 1
        scenarios = {f"{span.scenario.key}#{self._rounds}": span.scenario for span in spans}
        renamed = {scenario.key: replace(scenario, key=key) for key, scenario in scenarios.items()}
        found: list[tuple[Scenario, RangeResult]] = []

        def receive(result: ChunkResult, backlog: Backlog) -> None:
            self.seconds += result.wall_seconds
            found.extend((scenarios[each.key], each) for each in result.ranges)

        spans = [replace(span, scenario=renamed[span.scenario.key]) for span in spans]
        self._pool.run(spans, receive, stored=True)
        return found
