"""Printing results in each format."""

from collections.abc import Callable, Iterable, Sequence

import click

from fastsim import engine
from fastsim.cli.output import emit, say
from fastsim.display.records import Record, as_csv, as_json
from fastsim.display.streaming import Batch, stream
from fastsim.display.tables import Grid, cell, render

RECORDS = ("csv", "json")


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


def show_batches(columns: Sequence[str], batches: Callable[[], Iterable[Batch]], form: str) -> None:
    """The same text for records that are too many to hold."""
    for piece in stream(columns, batches, form):
        click.echo(piece.encode(errors="replace"), nl=False)


def show_results(results: "engine.Results", form: str, selection: "engine.Selection") -> None:
    results = results._at_hand()
    if form == "csv" and not (selection.measures or selection.narrows):
        emit(results._csv())
    elif form in RECORDS:
        show_records(results._records()[0], selection.records(results._digest), form)
    else:
        emit(results._table(selection, form))
    say_troubles(results, form)


def say_troubles(results: "engine.Results", form: str) -> None:
    """Failures are told here where the output has no table of them."""
    for line in results._cautions() + results._trouble_lines(form in (*RECORDS, "latex")):
        say(line)
