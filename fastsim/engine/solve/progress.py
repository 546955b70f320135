"""The progress of the searches for some answers, and the time that they have left."""

from collections import deque
from time import perf_counter

from fastsim.display.progress import Bar, duration

# A replicate's cost changes with the sample size, so only the last few seconds count.
_RECENT_SECONDS = 2.0


class SearchProgress(Bar):
    """`expected` are the replicates that the answer in hand will have taken, as far as is known.

    The answers to come are taken to cost what those before them did, this one included.
    """

    def __init__(self, wanted: bool | None, answers: int) -> None:
        super().__init__(wanted)
        self._answers, self._number, self._began = answers, 0, perf_counter()
        self.expected = self._done = self._computed = 0.0
        self._recent = deque([(self._began, 0.0)])
        # The answers that took any work, and not only the reading of a folder.
        self._worked: set[int] = set()

    def begin(self) -> None:
        self._number += 1
        self.expected = self._done = 0

    def add(self, replicates: int, computed: bool) -> None:
        self._done += replicates
        if not computed:
            return
        self._computed += replicates
        self._worked.add(self._number)
        self._recent.append((now := perf_counter(), self._computed))
        while len(self._recent) > 2 and now - self._recent[1][0] > _RECENT_SECONDS:
            self._recent.popleft()
        if not self.is_due:
            return
        (then, before), spent = self._recent[0], now - self._began
        cost = (now - then) / max(self._computed - before, 1)
        left = cost * max(self.expected - self._done, 0.05 * self._done)
        left += (self._answers - self._number) * (spent + left) / len(self._worked)
        which = f"answer {self._number:,} of {self._answers:,}: " * (self._answers > 1)
        text = f"{which}{self._done:,.0f} replicates, about {duration(left)} left"
        self.draw(spent, spent + left, text)
