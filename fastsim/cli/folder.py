"""The commands that read run folders: `summary`, `status` and `merge`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, format_option, say
from fastsim.cli.show import RECORDS, say_troubles, show_batches, show_records, show_results
from fastsim.core.errors import InputError
from fastsim.display.records import Record


@click.command()
@options.folder_argument
@options.measure_option
@options.where_option
@options.method_option
@click.option("--term", multiple=True, metavar="NAME", help="Show only this term; repeatable.")
@click.option(
    "--alpha", multiple=True, type=float, metavar="LEVEL", help="Show only this level; repeatable."
)
@click.option("--paired/--no-paired", default=None, help="Only the paired differences, or none.")
@click.option("--digits", type=int, metavar="N", help="Decimals; by default as the errors allow.")
@click.option("--no-mcse", is_flag=True, help="Give the largest error in a note, and no others.")
@click.option("--across", metavar="FACTOR", help="Whose levels head the columns; or method.")
@click.option("--caption", metavar="TEXT", help="Of the LaTeX table.")
@click.option("--label", metavar="KEY", help="Of the LaTeX table, such as tab:power.")
@click.option("--ranking", is_flag=True, help="Rank the methods across scenarios instead.")
@options.better_option
@click.option("--failures", is_flag=True, help="List the failed replicates by cause instead.")
@click.option("--replicates", is_flag=True, help="List every kept replicate instead.")
@format_option
def summary(
    folder: Path, failures: bool, replicates: bool, form: Any, no_mcse: bool, **given: Any
) -> None:
    """Print the results so far."""
    results = engine.read_folder(folder, restore_summary=True)
    given["where"] = options.levels(given["where"], results._factors)
    if not (failures or replicates or form in RECORDS):
        emit(results.table(format=form, mcse=not no_mcse, **given))
        say_troubles(results, "latex" if given["ranking"] else form)
        return
    unfit = ["digits", "across", "caption", "label", *["better"] * (not given["ranking"])]
    unfit = [name for name in unfit if given[name] is not None] + ["no-mcse"] * no_mcse
    if unfit := unfit + ["ranking"] * (given["ranking"] and (failures or replicates)):
        what = "--replicates" if replicates else "--failures" if failures else f"--format {form}"
        raise InputError(f"--{unfit[0]} does not go with {what}, which lists whole records.")
    filters = ("measures", "method", "term", "alpha", "where", "paired")
    selection = engine.Selection(**{name: given[name] for name in filters})
    if failures or replicates:
        _show_rows(results, selection, replicates, form)
    elif given["ranking"]:
        ranking = results._ranking(selection, given["better"])
        show_records(list(ranking.records[0]), ranking.records, form)
        for line in (ranking.title, *ranking.notes):
            say(line)
    else:
        if selection.measures or selection.narrows:
            selection.check_matches(results._digest)
        show_results(results, form, selection)


def _show_rows(
    results: "engine.Results", selection: "engine.Selection", kept: bool, form: str
) -> None:
    """The failures, or the kept replicates."""
    selection.records(results._digest)

    def choose(rows: list[Record]) -> list[Record]:
        """Only replicates with interim looks depend on α."""
        alphas = selection.alpha if kept else ()
        found = selection.rows(results._digest, rows)
        return [r for r in found if not (alphas and r.get("alpha", 0) > 0) or r["alpha"] in alphas]

    if kept:
        long_form = results._long_form()
        show_batches(long_form.columns(), partial(long_form.batches, choose), form)
    else:
        columns, rows = results._records(failures=True)
        show_records(columns, choose(rows), form)
    for caution in results._cautions():
        say(caution)


@click.command()
@options.folder_argument
@click.option("--check", is_flag=True, help="Exit with 3 while the run is incomplete.")
@format_option
def status(folder: Path, check: bool, form: str) -> int:
    """Print what is done and what is missing."""
    results = engine.read_folder(folder)
    records, grid, notes = results._status()
    show_records(list(records[0]), records, form, grid)
    for note in notes:
        say(note)
    return 3 if check and not results.complete else 0


@click.command()
@click.argument("sources", metavar="DIR...", nargs=-1, required=True, type=options.FOLDER)
@click.option("--out", metavar="DIR", required=True, type=options.FOLDER, help="The merged folder.")
def merge(sources: tuple[Path, ...], out: Path) -> None:
    """Merge folders of one study that were filled on different machines."""
    results, wider = engine.merge_folders(sources, out)
    for path in wider:
        say(
            f"{path} has scenarios, methods or levels that the summary of {out} leaves out. "
            f"They are stored: run a study that has them all with --out {out}."
        )
    done = [f"The run is complete: see {out / 'summary.csv'}."] * results.complete
    emit("\n".join(results._cautions() + done))
