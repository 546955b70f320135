"""`fastsim submit`."""

from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.core.errors import InputError


class _Forwarding(click.Command):
    """Has no short option, as click would pick its letter out of a scheduler's, such as -Achem."""

    def get_help_option_names(self, ctx: click.Context) -> list[str]:
        return ["--help"]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own = args[: args.index("--")] if "--" in args else args
        return super().parse_args(ctx, ["--help"] if "-h" in own else args)


@click.command(cls=_Forwarding, context_settings={"ignore_unknown_options": True})
@options.study_argument
@click.option("--out", metavar="DIR", required=True, type=options.FOLDER, help="The run folder.")
@click.option("--shards", metavar="N", required=True, type=int, help="The tasks of the array.")
@click.option(
    "--system",
    type=click.Choice(["slurm", "pbs", "sge", "lsf"], case_sensitive=False),
    default="slurm",
    show_default=True,
    help="The cluster's scheduler.",
)
@click.option("--cpus", type=click.IntRange(1), default=1, metavar="N", help="For each task.")
@click.option("--time", metavar="HH:MM:SS", help="Each task's time limit.")
@click.option("--memory", metavar="SIZE", help="For each task, such as 2G.")
@click.option("--partition", metavar="NAME", help="The partition, or the queue.")
@click.option("--account", metavar="NAME", help="The account, or LSF's project.")
@click.option(
    "--at-once", type=click.IntRange(1), metavar="N", help="Run at most this many tasks at a time."
)
@click.option(
    "--setup",
    multiple=True,
    metavar="LINE",
    help="A line of shell to run first, such as 'module load gcc'; repeatable.",
)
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
@click.argument("extra", metavar="[SCHEDULER OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def submit(study: str, out: Path, extra: tuple[str, ...], **given: Any) -> None:
    """Submit what a run folder still lacks as a job array.

    Other options, such as --qos=long, go to sbatch, qsub or bsub as they are.
    """
    if study.startswith("-") and not Path(study).exists():
        raise InputError(f"'{study}' is not a study. Name that before the scheduler's options.")
    if extra and not extra[0].startswith("-"):
        raise InputError(f"'{extra[0]}' is not an option. Name one study, and name it first.")
    if text := engine.Study.from_file(study)._submit(out, extra=extra, tell=say, **given):
        emit(text)
