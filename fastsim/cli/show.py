"""Printing results in each format."""

from collections.abc import Sequence

from fastsim.cli.output import emit, say
from fastsim.display.records import Record, as_csv, as_json
from fastsim.display.tables import Grid, cell, render
from fastsim.engine.define.settings import SUMMARY_COLUMNS
from fastsim.engine.results.results import Results
from fastsim.report.tables import failure_lines, warning_lines


def show_records(
    columns: Sequence[str], records: Sequence[Record], form: str, grid: Grid | None = None
) -> None:
    """`grid` is their form for people to read, where that is more than the plain columns."""
    if form == "csv":
        emit(as_csv(columns, records))
    elif form == "json":
        emit(as_json([{name: record.get(name) for name in columns} for record in records]))
    else:
        if grid is None:
            rows = [[cell(record.get(name)) for name in columns] for record in records]
            grid = Grid("", columns, rows, len(columns))
        emit(render([grid], form))


def show_results(results: Results, form: str, measures: Sequence[str] = ()) -> None:
    if form in ("csv", "json"):
        records = [r for r in results._summary.records if not measures or r["measure"] in measures]
        show_records(results._columns(SUMMARY_COLUMNS), records, form)
    else:
        emit(results.table(measures, format=form))  # type: ignore[arg-type]
    lines = results._cautions()
    if results._has_troubles:
        lines += failure_lines(results._digest) if form in ("csv", "json") else []
        lines += warning_lines(results._digest)
    for line in lines:
        say(line)
