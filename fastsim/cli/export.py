"""`fastsim export`."""

import re
import sys
from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.cli.replay import level_of
from fastsim.core.errors import InputError


def _where(texts: tuple[str, ...], scenarios: list[dict[str, Any]]) -> dict[str, Any]:
    """Commas part a factor's levels, unless they belong to one."""
    where = {}
    for name, given in options.levels(texts, ["scenario", *scenarios[0]]).items():
        labels, levels = {str(scenario.get(name)) for scenario in scenarios}, []
        for text in given:
            is_one = text in labels or not isinstance(level_of(name, text), str)
            levels += [level_of(name, x.strip()) for x in ([text] if is_one else text.split(","))]
        where[name] = levels if levels[1:] else levels[0]
    return where


def _chosen(texts: tuple[str, ...]) -> list[range]:
    found = []
    for text in (part for whole in texts for part in whole.split(",")):
        ends = re.fullmatch(r"\s*(\d{1,15})\s*(?:[-:–]\s*(\d{1,15})\s*)?", text)
        if not ends or int(ends[1]) > int(ends[2] or ends[1]):
            raise InputError(f"--replicate cannot be '{text}'. Write one, as in 7, or 100-199.")
        found.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return found


@click.command()
@options.study_argument
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    type=click.Path(path_type=Path, dir_okay=False),
    help="A .csv or .parquet file.  [default: CSV on standard output]",
)
@click.option(
    "--where",
    multiple=True,
    metavar="FACTOR=LEVEL",
    help="Only these scenarios, as in n=20 or n=20,40; repeatable.",
)
@options.replicates_option
@click.option(
    "--replicate",
    "chosen",
    multiple=True,
    metavar="K",
    help="Only these, counting from 0, as in 7 or 100-199; repeatable.",
)
@options.seed_option
def export(
    study: str,
    output: Path | None,
    where: tuple[str, ...],
    replicates: int | None,
    chosen: tuple[str, ...],
    seed: int | None,
) -> None:
    """Write the simulated data sets as one long table."""
    if chosen and replicates is not None:
        raise InputError("give --replicates, their number, or --replicate, which ones; not both.")
    wanted, loaded = _chosen(chosen) or replicates, engine.Study.from_file(study)
    target = output or sys.stdout.buffer
    with engine.stopping_on_signals():
        cautions = loaded._export(target, _where(where, loaded.scenarios), wanted, seed)
    for caution in cautions:
        say(caution)
    if output:
        emit(f"Wrote {output}")
