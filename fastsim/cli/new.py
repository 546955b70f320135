"""`fastsim new`."""

from pathlib import Path

import click

from fastsim import engine
from fastsim.cli.output import say


@click.command()
@click.argument("name")
@click.option("--from", "source", metavar="STUDY", help="Start from a copy of this bundled study.")
def new(name: str, source: str | None) -> None:
    """Write a commented study, NAME.toml, to edit."""
    target = Path(name if name.endswith(".toml") else f"{name}.toml")
    template = Path(__file__).with_name("new.toml") if source is None else source
    for path, original in engine.files_to_copy(template, target).items():
        engine.write_output(path, original.read_bytes())
    say(f"Wrote {target}. Edit it, then: fastsim run {target}")
