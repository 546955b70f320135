"""Options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from fastsim.core.errors import InputError


class _Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, also written as 1e6, 1_000_000 or 1,000,000."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from decimal import Decimal, InvalidOperation

        text = str(value)
        text = text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text
        try:
            number = Decimal(text)
            if number.adjusted() < 40 and number == int(number):
                return int(number)
        except (InvalidOperation, ValueError, OverflowError):
            pass
        raise click.BadParameter(f"'{value}' is not a whole number.", ctx, param)


COUNT = _Count()
FOLDER = click.Path(path_type=Path, readable=False)

study_argument = click.argument("study")
folder_argument = click.argument("folder", metavar="DIR", type=FOLDER)
replicates_option = click.option("--replicates", type=COUNT, help="In place of the study's number.")
seed_option = click.option("--seed", type=COUNT, help="In place of the study's seed.")
workers_option = click.option(
    "--workers", type=int, metavar="N", help="By default, the CPUs that this process may use."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
exact_option = click.option("--exact", is_flag=True, help="Sum over every possible data set.")
recompute_option = click.option(
    "--recompute", is_flag=True, help="Let a changed study take over the folder."
)
measure_option = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME",
    help="Show only this measure; repeatable.",
)
method_option = click.option(
    "--method", multiple=True, metavar="NAME", help="Show only this method; repeatable."
)
where_option = click.option(
    "--where",
    multiple=True,
    metavar="FACTOR=LEVEL",
    help="Show only these scenarios, as in n=20 or n=20,40; repeatable.",
)
better_option = click.option(
    "--better", metavar="WHICH", help="For a ranking: higher, lower, or the number to be near."
)


def levels(conditions: Sequence[str], factors: Sequence[str]) -> dict[str, list[str]]:
    """The levels of each factor that `--where` names. A comma may also lead to another factor."""
    found: dict[str, list[str]] = {}
    start = rf",\s*(?=(?:{'|'.join(map(re.escape, factors))})\s*=)"
    for text in (part for whole in conditions for part in re.split(start, whole)):
        name, equals, level = (word.strip() for word in text.partition("="))
        if not equals:
            raise InputError(f"--where cannot be '{text}'. Write FACTOR=LEVEL, as in --where n=20.")
        found.setdefault(name, []).append(level)
    return found
