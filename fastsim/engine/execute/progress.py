"""The progress of a run."""

from fastsim.display.progress import Bar
from fastsim.display.progress import duration as duration
from fastsim.engine.execute.backlog import Backlog


class Progress(Bar):
    """Measured in time and not in replicates, whose costs differ widely between scenarios."""

    def __init__(self, wanted: bool | None, workers: int) -> None:
        super().__init__(wanted)
        self._workers = workers

    def show(self, replicates: int, backlog: Backlog) -> None:
        if self.is_due:
            spent = backlog.pace.wall_seconds
            left = backlog.seconds_left * spent / max(backlog.pace.seconds, 1e-9)
            text = f"{replicates:,} replicates, {duration(left / self._workers)} left"
            self.draw(spent, spent + left, text)
