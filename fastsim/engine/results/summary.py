"""The summary, the failures and the warnings of a whole study, as records or as CSV."""

from collections.abc import Collection, Sequence
from functools import cached_property

from msgspec.structs import replace

from fastsim.display.records import Record, as_csv, csv_fields
from fastsim.engine.model.study import Scenario, leading_columns
from fastsim.engine.model.summary import (
    FAILURE_COLUMNS,
    PROBABILITY,
    SUMMARY_COLUMNS,
    WARNING_COLUMNS,
    Measured,
    ScenarioSummary,
)
from fastsim.engine.results.kept_measures import KeptReplicates
from fastsim.engine.results.scenario import WHOLE_P_VALUES, summarise
from fastsim.engine.store.state import RunState


class Summary:
    def __init__(self, state: RunState, measured: Collection[Measured] = ()) -> None:
        self.study = study = state.study
        self.kept = KeptReplicates(state) if study.keep_replicates else None
        self._scenarios = [
            state.finished.get(s.key) or summarise(study, s, state.tallies(s), self.kept)
            for s in study.scenarios
        ]
        for own in measured:
            pairs = zip(study.scenarios, self._scenarios, strict=True)
            self._scenarios = [_extended(summary, s, own) for s, summary in pairs]
        if study.averaged:
            from fastsim.engine.results.averages import average

            of = {
                s.id: summary for s, summary in zip(study.scenarios, self._scenarios, strict=True)
            }
            points = study.points()
            self._scenarios = [
                average(study, s, [(own.point, of[own.id]) for own in points[s.id] if own.point])
                if points[s.id][0].point
                else of[s.id]
                for s in study.averaged
            ]

    def columns(self, last: Sequence[str]) -> list[str]:
        if self.study.exact and last is not SUMMARY_COLUMNS:
            last = (*last, PROBABILITY)
        return [*leading_columns(self.study.scenarios[0], last), *last]

    def _records(self, table: str, last: Sequence[str]) -> list[Record]:
        columns = self.columns(last)
        return [
            dict(zip(columns, (scenario.id, *scenario.labels.values(), *row), strict=True))
            for scenario, summary in zip(self.study.shown, self._scenarios, strict=True)
            for row in getattr(summary, table)
        ]

    @cached_property
    def records(self) -> list[Record]:
        return self._records("rows", SUMMARY_COLUMNS)

    @cached_property
    def failures(self) -> list[Record]:
        return self._records("failures", FAILURE_COLUMNS)

    @cached_property
    def warnings(self) -> list[Record]:
        found = self._records("warnings", WARNING_COLUMNS)
        whole = {(r["scenario"], r["method"]) for r in found if r["warning"] == WHOLE_P_VALUES}
        fractional = {
            r["method"]
            for r in (self.records if whole else [])
            if r["measure"] == "rejection_rate" and r["replicates"] and r["versus"] is None
            if (r["scenario"], r["method"]) not in whole
        }
        return [r for r in found if r["warning"] != WHOLE_P_VALUES or r["method"] not in fractional]

    def csv(self) -> str:
        header = as_csv(self.columns(SUMMARY_COLUMNS), [])
        return "".join([header, *(summary.csv for summary in self._scenarios)])


def _extended(summary: ScenarioSummary, scenario: Scenario, own: Measured) -> ScenarioSummary:
    rows, lead = own.rows.get(scenario.id, []), (scenario.id, *scenario.labels.values())
    csv = "".join(csv_fields(*lead, *row) + "\n" for row in rows)
    return replace(summary, rows=summary.rows + rows, csv=summary.csv + csv)
