"""`fastsim new`."""

from pathlib import Path

import click

from fastsim.cli.output import say
from fastsim.core.errors import InputError


@click.command()
@click.argument("name")
@click.option("--from", "source", metavar="STUDY", help="Start from a copy of this bundled study.")
def new(name: str, source: str | None) -> None:
    """Write a commented study, NAME.toml, to edit."""
    from fastsim import io
    from fastsim.core.errors import unknown
    from fastsim.engine.define.study_file import bundled
    from fastsim.engine.store.files import writing

    target = Path(name if name.endswith(".toml") else f"{name}.toml")
    if source is not None and source not in bundled():
        raise unknown("study", source, bundled())
    template = bundled()[source] if source else Path(__file__).with_name("new.toml")
    copies = {target: template}
    for key, value in io.read_toml(template).items():
        if key in ("reference", "scenarios") and isinstance(value, str):
            copies[target.parent / value] = template.parent / value
    for path, original in copies.items():
        if path.exists() and (path == target or path.read_bytes() != original.read_bytes()):
            raise InputError(f"{path} exists already. Choose another name, or remove that file.")
    for path, original in copies.items():
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(original.read_bytes())
    say(f"Wrote {target}. Edit it, then: fastsim run {target}")
