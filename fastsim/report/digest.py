"""All that a report is made from. The engine fills it in."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastsim.core.arrays import Array
from fastsim.display.records import Record
from fastsim.engine.model.study import Component, Scenario


def is_null(scenario: Scenario, methods: Iterable[str]) -> bool:
    """Under the hypothesis of every one of these methods."""
    return all(scenario.null_for(method) == scenario.id for method in methods)


@dataclass(frozen=True, kw_only=True)
class Digest:
    title: str
    description: str
    factors: list[str]
    alpha: list[float]
    # The nominal coverage of limits that state none, and "liberal" or "stringent".
    level: float
    bradley: str
    # What the study asks to see in its tables; if empty, the usual ones.
    measures: list[str]
    seed: int
    replicates: int
    target_mcse: float | None
    exact: bool
    accepts_failures: bool
    # Replicates, over all scenarios: a run is partial while `done` is below `aim`.
    done: int
    aim: int
    generator: Component
    methods: dict[str, Component]
    scenarios: list[Scenario]
    # These three start with scenario (an id) and the factors. A missing number is None.
    records: list[Record]
    failures: list[Record]
    warnings: list[Record]
    # Each has scenario, method, measure, published, and a term and an alpha that may be None.
    # Values that nobody published have a heading too.
    published: list[Record]
    # The study as a file would state it, and the versions of the software that ran it.
    definition: dict[str, Any]
    software: dict[str, str]
    # Where replicates were kept: their blocks for a scenario's id and a method. Columns are
    # "replicate", "statistic|", "p_value|", "estimate|TERM", "se|TERM", "lower|TERM" and
    # "upper|TERM", NaN where not valid; a block may lack some.
    kept: Callable[[str, str], Iterator[Mapping[str, Array]]] | None

    @property
    def complete(self) -> bool:
        return self.done >= self.aim

    @property
    def reference_heading(self) -> str:
        return str(self.published[0].get("heading", "published"))

    def counts_failures(self, measure: str) -> bool:
        """Whether failed replicates are in this measure's denominator."""
        rates = ("rejection_rate", "size_adjusted_power", "attained_size")
        return self.accepts_failures and measure in rates
