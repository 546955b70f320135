"""From tallies to the records of the summary, of the failures and of the warnings."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from fastsim.display.records import Record
from fastsim.engine.model.bradley import bradley
from fastsim.engine.model.study import Scenario, leading_columns
from fastsim.engine.model.tally import KEPT, Need, Tally
from fastsim.engine.results.kept_measures import Blocks, NullTail, bias_eliminated_coverage
from fastsim.engine.results.measures import Figure, Reading
from fastsim.engine.store.state import Work

FAILURE_COLUMNS = (
    *("method", "part", "term", "cause", "count", "attempted", "valid"),
    *("first_replicate", "message"),
)
WARNING_COLUMNS = ("method", "warning", "count", "attempted", "first_replicate")

# A term, a measure, a level, the figure, and the replicates attempted.
_Row = tuple[str | None, str, float | None, Figure, int]


def _record(scenario: Scenario, columns: tuple[str, ...], row: tuple[Any, ...]) -> Record:
    return leading_columns(scenario, columns) | dict(zip(columns, row, strict=True))


def _in_order(tally: Tally) -> list[str]:
    """The terms and other numbers as the method lists them, whichever block came first."""
    places = [
        (first, name[6:]) for name, first in tally.firsts.items() if name.startswith("order|")
    ]
    return [term for _, term in sorted(places)]


class Summary:
    def __init__(self, work: Work) -> None:
        self.work, self.design = work, work.design
        self.records: list[Record] = []
        self.failures: list[Record] = []
        self.warnings: list[Record] = []
        self._by_id = {scenario.id: scenario for scenario in self.design.scenarios}
        for scenario in self.design.scenarios:
            self._add(scenario)

    def _add(self, scenario: Scenario) -> None:
        work, lead, versus = self.work, leading_columns(scenario), self.design.compare_to
        tallies = {
            need: work.ledger.total((scenario.key, work.needs[need]), goal)
            for need, goal in work.goals(scenario).items()
            if need.level != KEPT
        }
        for method in self.design.methods:
            self._add_rows(lead, method, None, self._single(scenario, method, tallies))
            self._troubles(scenario, method, tallies[Need(method)])
        for method in self.design.methods:
            if versus is not None and method != versus:
                self._add_rows(
                    lead, method, versus, self._paired(scenario, method, versus, tallies)
                )

    def _add_rows(
        self, lead: Record, method: str, versus: str | None, rows: Iterator[_Row]
    ) -> None:
        for term, measure, alpha, figure, attempted in rows:
            numbers = [None if math.isnan(x) else x + 0.0 for x in figure[1:5]]
            self.records.append(
                {
                    **lead,
                    **{"method": method, "versus": versus, "term": term, "measure": measure},
                    "alpha": alpha,
                    **dict(zip(("value", "mcse", "lower", "upper"), numbers, strict=True)),
                    "replicates": figure.valid,
                    "failed": attempted - figure.valid,
                    "verdict": figure.verdict,
                }
            )

    def blocks(self, scenario: Scenario, method: str) -> Blocks:
        unit = scenario.key, self.work.needs[Need(method, None, KEPT)]
        return partial(self.work.kept.blocks, unit, self.work.stopping.goal(scenario, method))

    def _kept(self, scenario: Scenario, method: str) -> int:
        unit = scenario.key, self.work.needs[Need(method, None, KEPT)]
        stop = self.work.stopping.goal(scenario, method)
        return sum(size for _, size, _ in self.work.kept.cover(unit, stop))

    def _judged(self, figure: Figure, nominal: float, covering: bool = False) -> Figure:
        if figure.verdict:
            return figure
        ends = (1 - figure.upper, 1 - figure.lower) if covering else (figure.lower, figure.upper)
        return figure._replace(verdict=bradley(*ends, nominal, self.design.bradley))

    def _single(
        self, scenario: Scenario, method: str, tallies: dict[Need, Tally]
    ) -> Iterator[_Row]:
        base, null = tallies[Need(method)], scenario.null_for(method)
        has_test = "valid|test|" in base.counts or not _in_order(base)
        for alpha in self.design.alpha if has_test else []:
            tally = tallies[Need(method, None, alpha)]
            reading, attempted = (
                Reading(tally, scenario.neglected),
                tally.counts.get("attempted", 0),
            )
            figure = reading.rate("test|") if attempted else Figure.undefined(0, "not run yet")
            figure = self._judged(figure, alpha) if null == scenario.id else figure
            yield None, "rejection_rate", alpha, figure, attempted
            if figure.valid < attempted:
                least, most = reading.bounds("test|")
                yield None, "rejection_rate_min", alpha, least, attempted
                yield None, "rejection_rate_max", alpha, most, attempted
        has_statistic = has_test or "valid|extra|statistic" in base.counts
        if self.design.size_adjusted and null not in (None, scenario.id) and has_statistic:
            yield from self._adjusted(scenario, self._by_id[str(null)], method)
        for term in _in_order(base):
            yield from self._estimates(scenario, method, base, term)

    def _adjusted(self, scenario: Scenario, null: Scenario, method: str) -> Iterator[_Row]:
        tail = NullTail(self.blocks(null, method), max(self.design.alpha))
        for alpha in self.design.alpha:
            power, size = tail.adjusted(self.blocks(scenario, method), alpha)
            attempted = self._kept(null if power is size else scenario, method)
            yield None, "size_adjusted_power", alpha, power, attempted
            yield None, "attained_size", alpha, size, self._kept(null, method)

    def _estimates(
        self, scenario: Scenario, method: str, tally: Tally, term: str
    ) -> Iterator[_Row]:
        reading, truth = Reading(tally, scenario.neglected), scenario.truth.get(term)
        has = {
            kind: f"valid|{kind}|{term}" in tally.counts for kind in ("estimate", "se", "limits")
        }
        part, found = f"estimate|{term}", {}
        if has["estimate"]:
            found["mean"] = reading.mean(part, part)
            if truth is not None:
                found["bias"] = reading.mean(part, part, minus=truth)
            found["empirical_se"] = reading.empirical_se(term)
            if truth is not None:
                found["mse"] = reading.mean(part, f"error|{term}")
        elif f"valid|extra|{term}" in tally.counts:
            found["mean"] = reading.mean(f"extra|{term}", f"extra|{term}")
        if has["se"]:
            found["model_se"] = reading.model_se(term)
            if has["estimate"]:
                found["relative_error_in_model_se"] = reading.relative_error_in_model_se(term)
        level = float(tally.firsts.get(f"level|{term}", (0, self.design.level))[1])
        if has["limits"] and truth is not None:
            found["coverage"] = self._judged(reading.rate(f"limits|{term}"), 1 - level, True)
        for measure, figure in found.items():
            yield term, measure, None, figure, tally.counts["attempted"]
        if has["limits"] and has["estimate"] and self.design.keep_replicates:
            figure = bias_eliminated_coverage(self.blocks(scenario, method), term)
            figure = self._judged(figure, 1 - level, True)
            yield term, "bias_eliminated_coverage", None, figure, self._kept(scenario, method)

    def _paired(
        self, scenario: Scenario, method: str, versus: str, tallies: dict[Need, Tally]
    ) -> Iterator[_Row]:
        own, other = tallies[Need(method)], tallies[Need(versus)]

        def shared(part: str) -> bool:
            return f"valid|{part}" in own.counts and f"valid|{part}" in other.counts

        for alpha in self.design.alpha if shared("test|") else []:
            tally = tallies[Need(method, versus, alpha)]
            figure = Reading(tally, scenario.neglected).rate_difference("test|")
            yield None, "rejection_rate", alpha, figure, tally.counts.get("attempted", 0)
        tally = tallies[Need(method, versus)]
        reading = Reading(tally, scenario.neglected)
        for term in _in_order(own):
            known, part, found = term in scenario.truth, f"estimate|{term}", {}
            if shared(part):
                found["bias" if known else "mean"] = reading.mean_difference(part)
                if known:
                    found["mse"] = reading.mean(part, f"error|{term}")
                found["relative_precision"] = reading.relative_precision(term)
            elif shared(f"extra|{term}"):
                found["mean"] = reading.mean_difference(f"extra|{term}")
            if shared(f"limits|{term}") and known:
                found["coverage"] = reading.rate_difference(f"limits|{term}")
            for measure, figure in found.items():
                yield term, measure, None, figure, tally.counts.get("attempted", 0)

    def _troubles(self, scenario: Scenario, method: str, tally: Tally) -> None:
        attempted = tally.counts.get("attempted", 0)
        names = sorted(name for name in tally.counts if name.startswith(("failed|", "warning|")))
        lost = sum(tally.counts[name] for name in names if name.startswith("failed|all|"))
        for name in names:
            count, (first, message) = tally.counts[name], tally.firsts[name]
            row: tuple[Any, ...]
            if name.startswith("warning|"):
                row = method, name.removeprefix("warning|"), count, attempted, first
                self.warnings.append(_record(scenario, WARNING_COLUMNS, row))
                continue
            _, part, cause, term = name.split("|", 3)
            valid = tally.counts.get(f"valid|{part}|{term}", attempted - lost)
            row = method, part, term or None, cause, count, attempted, valid, first, message or None
            self.failures.append(_record(scenario, FAILURE_COLUMNS, row))
