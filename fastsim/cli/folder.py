"""The commands that read run folders: `summary`, `status` and `merge`."""

from pathlib import Path

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, format_option, say
from fastsim.cli.show import show_records, show_results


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
    engine.check_measures(measures)
    results = engine.read_folder(folder, restore_summary=True)
    if replicates:
        frame = results.replicates()
        show_records(list(frame), frame.to_dict("records"), form)
    elif failures:
        show_records(*results._records(failures=True), form)
    else:
        show_results(results, form, measures)
    if replicates or failures:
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
