"""A progress bar on a terminal's standard error. Short work ends before one is drawn."""

import sys
from time import perf_counter
from typing import Any

_DELAY = 0.4


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{0 if seconds >= 10 * length else 1}f} {unit}"
    return f"{seconds:.{0 if seconds >= 10 else 1 if seconds >= 1 else 2}f} s"


class Bar:
    """`wanted` forces it on or off. `began` is when the work did, if that was before now."""

    def __init__(self, wanted: bool | None = None, began: float | None = None) -> None:
        self._shown = bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted
        self._due = (perf_counter() if began is None else began) + _DELAY
        self._bar: Any = None

    @property
    def is_due(self) -> bool:
        return self._shown and perf_counter() >= self._due

    def draw(self, done: float, total: float, text: str) -> None:
        now = perf_counter()
        if self._bar is None:
            self._bar = _new_bar()
            self._bar.start()
            now = perf_counter()
        self._bar.update(0, completed=done, total=total, description=text)
        self._bar.refresh()
        self._due = perf_counter() + max(0.2, 50 * (perf_counter() - now))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task("")
    return bar
