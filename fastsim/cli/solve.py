"""`fastsim solve`."""

from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import format_option, say
from fastsim.cli.show import RECORDS, show_records
from fastsim.cli.stopping import stopping


@click.command()
@options.study_argument
@click.option("--for", "parameter", required=True, metavar="PARAMETER", help="Such as n.")
@click.option("--power", type=float, default=0.8, show_default=True, help="The power to reach.")
@click.option("--between", type=float, nargs=2, metavar="LOW HIGH", help="Where to search.")
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Only this; repeatable.")
@click.option(
    "--measure",
    default="rejection_rate",
    metavar="NAME",
    help="Among several hypotheses: any_power or all_power. By default, any rejection counts.",
)
@click.option("--term", metavar="TERM", help="Among several hypotheses, the power for this one.")
@click.option(
    "--tolerance",
    type=float,
    default=0.01,
    show_default=True,
    help="The relative error of a sample size. Twice this takes a quarter of the time.",
)
@click.option("--out", metavar="DIR", type=options.FOLDER, help="Store and resume the search here.")
@options.seed_option
@options.workers_option
@options.scheduler_option
@options.recompute_option
@format_option
def solve(study: str, form: str, **given: Any) -> None:
    """Find the smallest sample size, or the effect, that reaches a power."""
    where = {name: given.pop(name) for name in ("out", "workers", "scheduler", "recompute")}
    solver = engine.Study.from_file(study)._solver(**given)
    with stopping(where["out"], "a search"):
        answers = solver.solve(isolate=True, tell=say, warn=say, **where)
    show_records(list(answers.records[0]), answers.records, form, answers.table())
    for note in answers.notes if form in RECORDS else []:
        say(note)
