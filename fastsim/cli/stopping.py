"""How the commands that may work for hours end on a signal."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastsim import engine
from fastsim.cli.output import say


@contextmanager
def stopping(out: Path | None, work: str) -> Iterator[None]:
    """As Ctrl-C does, and with a word on what is left of the `work`."""
    try:
        with engine.stopping_on_signals():
            yield
    except KeyboardInterrupt:
        say(
            f"The finished work is in {out}: the same command resumes."
            if out
            else f"Nothing was stored: with --out DIR {work} can be resumed."
        )
        raise
