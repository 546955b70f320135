"""All that a report is made from. The engine fills it in."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastsim.core.arrays import Array
from fastsim.display.records import Record
from fastsim.engine.model.bradley import VERDICTS
from fastsim.engine.model.hypotheses import ERROR_RATES, FAMILY_MEASURES
from fastsim.engine.model.keys import EFFICACY, FUTILITY
from fastsim.engine.model.listing import Listing
from fastsim.engine.model.study import Component, Estimand, OwnMeasure, Scenario
from fastsim.report.measures import MEASURES, ON_REQUEST, Measure, own_measure
from fastsim.report.shared_terms import shared_terms


def is_null(scenario: Scenario, methods: Iterable[str]) -> bool:
    """Under the hypothesis of every one of these methods."""
    return all(scenario.null_for(method) == scenario.id for method in methods)


def is_of_a_hypothesis(record: Record) -> bool:
    """Whether it is the rejection rate of a single term."""
    return bool(record["term"]) and record["measure"] == "rejection_rate"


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
    own_measures: dict[str, OwnMeasure]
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
    # The user's own code, and a line on a built-in generator or method, by its role and name.
    listings: list[Listing]
    about: Callable[[str, str], str]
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

    def is_error_rate(self, record: Record) -> bool:
        """Of the rates of a test. Among several hypotheses, only those of errors have a verdict."""
        if is_of_a_hypothesis(record) or record["measure"] in ERROR_RATES:
            return record["verdict"] in VERDICTS
        return is_null(self.by_id[record["scenario"]], [record["method"]])

    def counts_failures(self, measure: str) -> bool:
        """Whether failed replicates are in this measure's denominator."""
        rates = ("rejection_rate", "size_adjusted_power", "attained_size", EFFICACY, FUTILITY)
        return self.accepts_failures and measure in (*rates, *FAMILY_MEASURES)

    def failed_share(self, record: Record) -> float:
        apart = not (self.counts_failures(record["measure"]) or is_of_a_hypothesis(record))
        return float(record["failed"] / max(record["failed"] * apart + record["replicates"], 1))

    @cached_property
    def known_measures(self) -> dict[str, Measure]:
        own = self.own_measures.items()
        return MEASURES | {name: own_measure(name, m.about, m.needs_truth) for name, m in own}

    def measure(self, name: str) -> Measure:
        return self.known_measures[name]

    def was_not_requested(self, measure: str | None) -> bool:
        """Whether the run lacks a measure because its study does not name it."""
        return measure in ON_REQUEST and measure not in self.measures

    def reference(self, measure: str, method: str, alpha: float | None) -> float | None:
        """What a faultless method would give, or what a power starts from."""
        values = {"zero": 0.0, "alpha": alpha, "level": self.nominal_coverage(method), None: None}
        return values[self.measure(measure).reference]

    def nominal_coverage(self, method: str) -> float:
        level = self.methods[method].settings.get("level")
        return level if isinstance(level, float) and 0 < level < 1 else self.level

    @cached_property
    def short_labels(self) -> dict[str, str]:
        """For figures and LaTeX: "wls (local, ml)" for wls[odds_ratio=local,estimator=ml].

        An option keeps its name where its value is no word.
        """
        stated, short = self.definition.get("methods", {}), {}
        for label in self.methods:
            name, _, options = label.removesuffix("]").rpartition("[")
            words = re.sub(r"(?:^|(?<=,))\w+=(?!(?:true|false|None)\b)(?=[^\W\d])", "", options)
            is_variant = label not in stated and name in stated
            short[label] = f"{name} ({words.replace(',', ', ')})" if is_variant else label
        return short if len({*short.values()}) == len(short) else {k: k for k in short}

    @cached_property
    def with_hypotheses(self) -> set[str]:
        """The methods that test several terms one by one."""
        tested = {(r["method"], r["term"]) for r in self.records if is_of_a_hypothesis(r)}
        return {method for method, count in Counter(m for m, _ in tested).items() if count > 1}

    @cached_property
    def by_id(self) -> dict[str, Scenario]:
        return {scenario.id: scenario for scenario in self.scenarios}

    @cached_property
    def shared_terms(self) -> dict[tuple[str, str], str]:
        return shared_terms(self.records)

    def shared_term(self, record: Record) -> str | None:
        term: str | None = record["term"]
        return term and self.shared_terms.get((record["method"], term), term)

    def estimand(self, record: Record) -> Estimand:
        return self.by_id[record["scenario"]].estimand(record["method"], record["term"])
