"""Printing results in each format."""

from collections.abc import Sequence

from fastsim import engine
from fastsim.cli.output import emit, say
from fastsim.display.records import Record, as_csv, as_json
from fastsim.display.tables import Grid, cell, render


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


def show_results(results: "engine.Results", form: str, measures: Sequence[str] = ()) -> None:
    as_records = form in ("csv", "json")
    if form == "csv" and not measures:
        emit(results._csv())
    elif as_records:
        columns, records = results._records()
        show_records(
            columns, [r for r in records if not measures or r["measure"] in measures], form
        )
    else:
        emit(results.table(measures, format=form))  # type: ignore[arg-type]
    for line in results._cautions() + results._trouble_lines(failures=as_records):
        say(line)
