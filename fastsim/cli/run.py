"""`fastsim run`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import format_option, say
from fastsim.cli.show import show_records, show_results
from fastsim.cli.stopping import stopping


@click.command()
@options.study_argument
@click.option("--out", metavar="DIR", type=options.FOLDER, help="Store, resume and extend here.")
@options.replicates_option
@options.seed_option
@options.workers_option
@click.option("--shard", metavar="I/N", help="Do share I of N, counting from 0.")
@options.exact_option
@options.scheduler_option
@options.recompute_option
@click.option("--dry-run", is_flag=True, help="Time a small pilot, and print what the study needs.")
@options.measure_option
@format_option
def run(
    study: str, out: Path | None, dry_run: bool, measures: tuple[str, ...], form: str, **given: Any
) -> None:
    """Run a study file, or a bundled study by name."""
    loaded = engine.Study.from_file(study)
    loaded._check_measures(measures)
    if dry_run:
        records, grid = loaded._dry_run(out=out, **given)
        show_records(list(records[0]), records, form, grid)
        return
    shard = given.pop("shard")
    task = partial(loaded._run, out=out, isolate=True, warn=say, **given)
    with stopping(out, "a run"):
        results = engine.run_as_launched(task, out, shard, say)
    if results is not None:
        show_results(results, form, engine.Selection(measures=measures))
