"""`fastsim replay`."""

import json
import re
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, format_option
from fastsim.core.errors import InputError
from fastsim.display.records import as_csv, as_json
from fastsim.display.tables import render


def _conditions(texts: tuple[str, ...]) -> dict[str, Any]:
    where: dict[str, Any] = {}
    for text in (part for whole in texts for part in re.split(r",\s*(?=[^\W\d][\w -]*=)", whole)):
        name, equals, value = (word.strip() for word in text.partition("="))
        if not equals:
            raise InputError(f"--where cannot be '{text}'. Write FACTOR=LEVEL, as in --where n=20.")
        where[name] = level_of(name, value)
    return where


def level_of(factor: str, text: str) -> Any:
    try:
        return text if factor == "scenario" else json.loads(text)
    except ValueError:
        return float(text) if re.fullmatch(r"-?\.\d+", text) else text


@click.command()
@options.study_argument
@click.option(
    "--where", multiple=True, metavar="FACTOR=LEVEL", help="Picks the scenario; repeatable."
)
@click.option("--replicate", type=options.COUNT, default=0, help="Which one, counting from 0.")
@options.seed_option
@click.option("--pdb", is_flag=True, help="Open the debugger in your own code.")
@format_option
def replay(
    study: str, where: tuple[str, ...], replicate: int, seed: int | None, pdb: bool, form: str
) -> None:
    """Print one simulated data set and each method's outcome."""
    found = engine.Study.from_file(study).replay(_conditions(where), replicate, seed=seed, pdb=pdb)
    if form == "json":
        from fastsim.data.fit import plain

        emit(as_json(plain(vars(found))))
    elif form == "csv":
        records = found._records()
        emit(as_csv(list(dict.fromkeys(name for record in records for name in record)), records))
    else:
        emit(render(found._grids(), form))
