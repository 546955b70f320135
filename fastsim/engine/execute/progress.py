"""A progress bar on a terminal's standard error. A short run ends before one is drawn."""

import sys
from time import perf_counter
from typing import Any

from fastsim.engine.execute.backlog import Backlog

_DELAY = 0.4


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{0 if seconds >= 10 * length else 1}f} {unit}"
    return f"{seconds:.{0 if seconds >= 10 else 1 if seconds >= 1 else 2}f} s"


class Progress:
    """Measured in time and not in replicates, whose costs differ widely between scenarios."""

    def __init__(self, wanted: bool | None, workers: int) -> None:
        self.shown, self._workers = sys.stderr.isatty() if wanted is None else wanted, workers
        self._due = perf_counter() + _DELAY
        self._bar: Any = None

    def show(self, replicates: int, backlog: Backlog) -> None:
        if not self.shown or (now := perf_counter()) < self._due:
            return
        spent = backlog.pace.wall_seconds
        left = backlog.seconds_left * spent / max(backlog.pace.seconds, 1e-9)
        text = f"{replicates:,} replicates, {duration(left / self._workers)} left"
        if self._bar is None:
            self._bar = _new_bar()
        self._bar.update(0, completed=spent, total=spent + left, description=text)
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
        progress.TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task("")
    bar.start()
    return bar
