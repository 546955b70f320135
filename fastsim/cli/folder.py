"""The commands that read run folders: `summary`, `status` and `merge`."""

import contextlib
from pathlib import Path

import click

from fastsim.cli import options
from fastsim.cli.output import emit, format_option, say
from fastsim.core.errors import InputError
from fastsim.display.records import Record

_MOST_ROWS = 40


@click.command()
@options.folder_argument
@options.measure_option
@click.option("--failures", is_flag=True, help="List the failed replicates by cause instead.")
@click.option("--replicates", is_flag=True, help="List every kept replicate instead.")
@format_option
def summary(
    folder: Path, measures: tuple[str, ...], failures: bool, replicates: bool, form: str
) -> None:
    """Print the results so far."""
    from fastsim.cli.show import show_records, show_results
    from fastsim.engine.define.settings import check_measures
    from fastsim.engine.results.results import Results
    from fastsim.engine.results.summary import FAILURE_COLUMNS
    from fastsim.engine.store.folder import Folder

    check_measures(measures)
    store = Folder(folder)
    results = Results(store.open())
    if replicates:
        frame = results.replicates()
        show_records(list(frame), frame.to_dict("records"), form)
    elif failures:
        show_records(results._columns(FAILURE_COLUMNS), results._summary.failures, form)
    else:
        show_results(results, form, measures)
    if replicates or failures:
        for caution in results._cautions():
            say(caution)
    if results.complete and not store.summary.exists():
        # Reading a folder needs no right to write to it.
        with contextlib.suppress(InputError):
            results._store_summary(store)


@click.command()
@options.folder_argument
@click.option("--check", is_flag=True, help="Exit with 3 while the run is incomplete.")
@format_option
def status(folder: Path, check: bool, form: str) -> int:
    """Print what is done and what is missing."""
    from fastsim.cli.show import show_records
    from fastsim.display.tables import Grid
    from fastsim.engine.model.study import leading_columns
    from fastsim.engine.results.results import damage_notes
    from fastsim.engine.store.folder import Folder
    from fastsim.report.tables import level_text

    work = Folder(folder).open()
    design = work.design
    records: list[Record] = []
    for scenario in design.scenarios:
        done, aim = work.progress(scenario)
        gaps = [f"{start}-{stop - 1}" for start, stop, _ in work.gaps(scenario)]
        counts = {"done": done, "replicates": aim, "missing": aim - done}
        records.append(
            leading_columns(scenario, counts) | counts | {"missing_ranges": " ".join(gaps)}
        )
    unfinished = [record for record in records if record["missing"]]
    done, aim = (sum(record[name] for record in records) for name in ("done", "replicates"))
    state = "partial" if unfinished else "complete"
    notes = [f"The run is {state}: {done:,} of {aim:,} replicates are done."]
    if unfinished:
        notes.append(f"{len(unfinished):,} of {len(records):,} scenarios are unfinished.")
    if unfinished and design.target_mcse:
        notes.append("The target may call for more replicates than these.")
    rows = [
        [
            *map(level_text, list(record.values())[1 : 1 + len(design.factors)]),
            " ".join((gaps := record["missing_ranges"].split())[:4]) + " ..." * (len(gaps) > 4),
            *(f"{record[name]:,}" for name in ("done", "missing")),
        ]
        for record in unfinished[:_MOST_ROWS]
    ]
    header = [*design.factors, "missing replicates", "done", "missing"] if rows else []
    grid = Grid(design.title, header, rows, len(design.factors) + 1, notes)
    show_records(list(records[0]), records, form, grid)
    for note in damage_notes(work.damaged if unfinished else []):
        say(note)
    return 3 if check and unfinished else 0


@click.command()
@click.argument("sources", metavar="DIR...", nargs=-1, required=True, type=options.FOLDER)
@click.option("--out", metavar="DIR", required=True, type=options.FOLDER, help="The merged folder.")
def merge(sources: tuple[Path, ...], out: Path) -> None:
    """Merge folders of one study that were filled on different machines."""
    from fastsim.engine.results.results import Results
    from fastsim.engine.store.folder import Folder

    target = Folder(out)
    for wider in target.merge([Folder(source) for source in sources]):
        say(
            f"{wider.path} has scenarios, methods or levels that the summary of {out} leaves out. "
            f"They are stored: run a study that has them all with --out {out}."
        )
    results = Results(target.open())
    if results.complete:
        results._store_summary(target)
    emit("\n".join(results._cautions()) or f"The run is complete: see {target.summary}.")
