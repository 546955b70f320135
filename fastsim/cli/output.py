"""Results go to standard output; progress, notes and warnings to standard error."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from fastsim.display.tables import printable

F = TypeVar("F", bound=Callable[..., Any])


def format_option(function: F) -> F:
    return click.option(
        "--format",
        "form",
        type=click.Choice(["table", "csv", "json", "markdown", "latex"]),
        default="table",
        show_default=True,
        help="A table to read, or records at full precision.",
    )(function)


def emit(text: str) -> None:
    """Print a result as UTF-8, whatever the locale."""
    click.echo((text if text.endswith("\n") else text + "\n").encode(errors="replace"), nl=False)


def say(text: str) -> None:
    click.echo("\n".join(map(printable, text.splitlines())), err=True)
