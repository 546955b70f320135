"""The `plot` command."""

import io
from pathlib import Path
from typing import Any

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.core.errors import InputError

_FORMATS = (".pdf", ".png", ".svg")


@click.command()
@options.folder_argument
@click.argument("kind", required=False)
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False),
    help="The figure to write: PDF, PNG or SVG.",
)
@click.option("--x", metavar="FACTOR", help="The factor along the horizontal axis.")
@click.option("--row", metavar="FACTOR", multiple=True, help="A row of panels for each level.")
@click.option(
    "--column", metavar="FACTOR", multiple=True, help="A column of panels for each level."
)
@click.option("--limits", metavar="LOW,HIGH", help="Of the values; or shared, row or panel.")
@click.option("--inches", type=float, help="The width.  [default: 6.8]")
@click.option("--measure", metavar="NAME", help="Of a difference, a ranking or a nested loop.")
@options.where_option
@options.method_option
@click.option("--term", metavar="NAME", help="By default the first, an intercept apart.")
@click.option("--alpha", type=float, metavar="LEVEL", help="By default the study's first.")
@options.better_option
def plot(
    folder: Path, kind: str | None, output: Path, where: tuple[str, ...], **given: Any
) -> None:
    """Draw one figure, and print a caption for it.

    KIND is size, power, difference, ranking, nested-loop, qq, zip, bounds, stops, or the name of
    a measure.
    """
    if output.suffix.lower() not in _FORMATS:
        raise InputError(f"--output {output}: end the name in .pdf, .png or .svg.")
    results = engine.read_folder(folder)
    for caution in results._cautions():
        say(caution)
    chosen = {name: value for name, value in given.items() if value not in (None, ())}
    levels = options.levels(where, results._factors)
    figure, caption = results._drawn(kind, where=levels, **chosen)
    image = io.BytesIO()
    figure.savefig(image, format=output.suffix.lower()[1:], dpi=300)
    engine.write_output(output, image.getvalue())
    say(f"Wrote {output}")
    emit(caption)
