"""The `report` command."""

from pathlib import Path

import click

from fastsim import engine
from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.core.errors import InputError


@click.command()
@options.folder_argument
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The page to write.  [default: DIR/report.html]",
)
@click.option("--with-code", is_flag=True, help="List your own functions, as they ran.")
def report(folder: Path, output: Path | None, with_code: bool) -> None:
    """Write one HTML page with the design, plots and tables."""
    path = output or folder / "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output {path}: the report is a web page. End the name in .html.")
    results = engine.read_folder(folder)
    results.report(path, with_code=with_code)
    for caution in results._cautions():
        say(caution)
    if with_code:
        for caution in results._code_cautions():
            say(caution)
    emit(f"Wrote {path}")
