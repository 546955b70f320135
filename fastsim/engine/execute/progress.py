"""The progress of a run."""

from fastsim.display.progress import Bar
from fastsim.display.progress import duration as duration
from fastsim.engine.execute.backlog import Backlog


class Progress(Bar):
    """Measured in time and not in replicates, whose costs differ widely between scenarios."""

    def show(self, replicates: int, backlog: Backlog, workers: int) -> None:
        if self.is_due:
            spent = backlog.pace.wall_seconds
            left = backlog.seconds_left * spent / max(backlog.pace.seconds, 1e-9)
            text = f"{replicates:,} replicates, {duration(left / workers)} left"
            self.draw(spent, spent + left, text)
