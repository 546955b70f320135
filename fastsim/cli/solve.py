"""`fastsim solve`."""

from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import format_option, say
from fastsim.cli.show import show_records


@click.command()
@options.study_argument
@click.option("--for", "parameter", required=True, metavar="PARAMETER", help="Such as n.")
@click.option("--power", type=float, default=0.8, show_default=True, help="The power to reach.")
@click.option("--between", type=float, nargs=2, metavar="LOW HIGH", help="Where to search.")
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Only this; repeatable.")
@click.option(
    "--tolerance",
    type=float,
    default=0.01,
    show_default=True,
    help="The relative error of a sample size. Twice this takes a quarter of the time.",
)
@options.seed_option
@options.workers_option
@options.scheduler_option
@format_option
def solve(study: str, workers: int | None, scheduler: str | None, form: str, **given: Any) -> None:
    """Find the smallest sample size, or the effect, that reaches a power."""
    solver = engine.Study.from_file(study)._solver(**given)
    with engine.stopping_on_signals():
        answers = solver.solve(workers=workers, scheduler=scheduler, isolate=True)
    show_records(list(answers.records[0]), answers.records, form, answers.table())
    for note in answers.notes if form in ("csv", "json") else []:
        say(note)
