"""Stops a run in which a method does nothing but fail, as its code is then likely at fault."""

from collections import Counter
from collections.abc import Iterable, Mapping
from time import perf_counter

from fastsim.core.errors import RunError
from fastsim.engine.execute.chunks import Piece
from fastsim.engine.job import Job
from fastsim.engine.model.tally import Tally

# A method that works on a quarter of its data sets fails this many in a row once in a million.
_ENOUGH_REPLICATES = 48
# One that works in some scenarios is left to fail in the others.
_ENOUGH_SCENARIOS = 200
_ENOUGH_IN_EACH = 16
# Slow replicates would take long to give that many in each scenario.
_PATIENCE_SECONDS = 20


class Alarm:
    """Watches users' methods, and built-in ones on users' data."""

    def __init__(self, job: Job, names: Mapping[str, str]) -> None:
        self.job, self.names = job, names
        self._unproven = {k for k, m in job.methods.items() if m.recipe.own or job.generator.own}
        self._attempts: dict[str, Counter[str]] = {label: Counter() for label in self._unproven}
        self._first: dict[str, tuple[int, int, str, str]] = {}
        self._tracebacks: dict[str, str] = {}
        self._patience = perf_counter() + _PATIENCE_SECONDS
        self._order = {key: index for index, key in enumerate(names)}

    def clear(self, method: str, tallies: Iterable[Tally]) -> None:
        """Take note of any sign that a method works. A built-in's named status is such a sign."""
        if method in self._unproven:
            signs = (
                ("valid|",) if self.job.methods[method].recipe.own else ("valid|", "failed|test")
            )
            if any(n and name.startswith(signs) for t in tallies for name, n in t.counts.items()):
                self._unproven.remove(method)

    def watch(self, piece: Piece) -> None:
        for method in list(self._unproven):
            tallies = [t for need, t in piece.tallies.items() if need[:2] == (method, None)]
            self.clear(method, tallies)
            faults = [
                (self._order[piece.key], replicate, name.split("|")[2], message)
                for tally in tallies
                for name, (replicate, message) in tally.firsts.items()
                if name.startswith("failed|")
            ]
            if faults and method in self._unproven:
                self._attempts[method][piece.key] += piece.size
                if method not in self._first or min(faults) < self._first[method]:
                    self._first[method] = min(faults)
                    self._tracebacks[method] = piece.tracebacks.get(method, "")

    def _past_doubt(self, attempts: Counter[str]) -> bool:
        scenarios = min(len(self.names), _ENOUGH_SCENARIOS)
        if len(attempts) < scenarios or attempts.total() < _ENOUGH_REPLICATES:
            return False
        evidence = sum(min(count, _ENOUGH_IN_EACH) for count in attempts.values())
        return evidence >= scenarios * _ENOUGH_IN_EACH or perf_counter() > self._patience

    def check(self, finished: bool = False) -> None:
        for method in sorted(self._unproven & self._first.keys()):
            attempts = self._attempts[method]
            if finished or self._past_doubt(attempts):
                scenario, replicate, cause, message = self._first[method]
                who = (
                    "the generator" if cause.startswith("generation") else f"the method '{method}'"
                )
                raise RunError(
                    f"{who} failed on all of its first {attempts.total():,} replicates, so the run "
                    f"was stopped. In replicate {replicate} of {[*self.names.values()][scenario]}: "
                    f"{cause}{': ' * bool(message)}{message}\n{self._tracebacks[method]}".rstrip()
                )
