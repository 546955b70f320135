"""`fastsim submit`."""

from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.core.errors import InputError


@click.command(context_settings={"ignore_unknown_options": True})
@options.study_argument
@click.option("--out", metavar="DIR", required=True, type=options.FOLDER, help="The run folder.")
@click.option("--shards", metavar="N", required=True, type=int, help="The tasks of the array.")
@click.option("--cpus", type=click.IntRange(1), default=1, metavar="N", help="For each task.")
@click.option("--time", metavar="HH:MM:SS", help="Each task's time limit.")
@click.option("--memory", metavar="SIZE", help="For each task, such as 2G.")
@click.option("--partition", metavar="NAME")
@click.option("--account", metavar="NAME")
@click.option(
    "--rounds",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Chain this many arrays, for work that outlasts the time limit.",
)
@options.replicates_option
@options.seed_option
@options.exact_option
@options.recompute_option
@click.option("--dry-run", is_flag=True, help="Only print the script.")
@click.argument("extra", metavar="[SBATCH OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def submit(study: str, out: Path, extra: tuple[str, ...], **given: Any) -> None:
    """Submit what a run folder still lacks as a Slurm job array.

    Other options, such as --qos=long, go to sbatch as they are.
    """
    if extra and not extra[0].startswith("-"):
        raise InputError(f"'{extra[0]}' is not an option. Name one study, and name it first.")
    if text := engine.Study.from_file(study)._submit(out, extra=extra, tell=say, **given):
        emit(text)
