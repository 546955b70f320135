"""Stops a run in which a method does nothing but fail, as its code is then likely at fault."""

from collections import Counter
from collections.abc import Iterable, Sequence
from time import perf_counter

from fastsim.core.errors import RunError
from fastsim.engine.execute.chunks import RangeResult
from fastsim.engine.model import keys
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import Tally

# A method that works on a quarter of its data sets fails this many in a row once in a million.
_ENOUGH_REPLICATES = 48
# One that works in some scenarios is left to fail in the others.
_ENOUGH_SCENARIOS = 200
_ENOUGH_IN_EACH = 16
# Slow replicates would take long to give that many in each scenario.
_PATIENCE_SECONDS = 20


class FailureGuard:
    """Watches each method whose exceptions, or whose generator's, are counted as failures."""

    def __init__(self, study: ResolvedStudy, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios
        self._counting = {k for k, m in study.methods.items() if m.recipe.counts_exceptions}
        every = study.generator.recipe.counts_exceptions
        # The methods that have not yet been seen to work.
        self._unproven = set(study.methods if every else self._counting)
        self.watches = bool(self._unproven)
        self._attempts: dict[str, Counter[str]] = {label: Counter() for label in self._unproven}
        self._first: dict[str, tuple[int, int, str, str]] = {}
        self._tracebacks: dict[str, str] = {}
        self._patience = perf_counter() + _PATIENCE_SECONDS
        self._order = {s.key: index for index, s in enumerate(scenarios if self.watches else ())}

    def clear(self, method: str, tallies: Iterable[Tally]) -> None:
        """Take note of any sign that a method works. A status that a kernel names is one."""
        for tally in tallies if method in self._unproven else ():
            named = any(failure.word == "test" for failure in keys.failures(tally.counts))
            if tally.has_valid or (named and method not in self._counting):
                self._unproven.discard(method)

    def watch(self, found: RangeResult) -> None:
        for method in list(self._unproven):
            tallies = [t for need, t in found.tallies.items() if need[:2] == (method, None)]
            self.clear(method, tallies)
            faults = [
                (self._order[found.key], replicate, failure.cause, message)
                for tally in tallies
                for failure in keys.failures(tally.firsts)
                for replicate, message in [tally.firsts[failure.key]]
            ]
            if faults and method in self._unproven:
                self._attempts[method][found.key] += found.size
                if method not in self._first or min(faults) < self._first[method]:
                    self._first[method] = min(faults)
                    self._tracebacks[method] = found.tracebacks.get(method, "")

    def _past_doubt(self, attempts: Counter[str]) -> bool:
        scenarios = min(len(self._scenarios), _ENOUGH_SCENARIOS)
        if len(attempts) < scenarios or attempts.total() < _ENOUGH_REPLICATES:
            return False
        evidence = sum(min(count, _ENOUGH_IN_EACH) for count in attempts.values())
        return evidence >= scenarios * _ENOUGH_IN_EACH or perf_counter() > self._patience

    def check(self, finished: bool = False) -> None:
        for method in sorted(self._unproven & self._first.keys()):
            attempts = self._attempts[method]
            if finished or self._past_doubt(attempts):
                scenario, replicate, cause, message = self._first[method]
                in_generator = cause.startswith("generation") or "(generator, " in cause
                who = "the generator" if in_generator else f"the method '{method}'"
                raise RunError(
                    f"{who} failed on all of its first {attempts.total():,} replicates, so the run "
                    f"was stopped. In replicate {replicate} of {self._scenarios[scenario].name}: "
                    f"{cause}{': ' * bool(message)}{message}\n{self._tracebacks[method]}".rstrip()
                )
