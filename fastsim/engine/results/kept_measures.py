"""The measures that need every replicate. Each reads them as a stream of blocks."""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import partial

import numpy as np

from fastsim._kernels import exact
from fastsim.core.arrays import Array, Floats
from fastsim.engine.model.tally import KEPT, ONE, Need
from fastsim.engine.results.measures import Figure
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.state import RunState

Blocks = Callable[[], Iterator[Mapping[str, Array]]]


def _valid(blocks: Blocks, name: str) -> Iterator[Floats]:
    for block in blocks():
        if name in block:
            yield block[name][~np.isnan(block[name])]


def accepting_failures(block: Mapping[str, Array], size: int) -> Mapping[str, Array]:
    """The evidence alone, of which a failed test has the least."""
    return {"evidence|": np.fmax(block.get("evidence|", np.full(size, np.nan)), -np.inf)}


class NullTail:
    """The largest statistics of a null scenario: enough of them for levels up to `most_alpha`."""

    def __init__(self, blocks: Blocks, most_alpha: float) -> None:
        self.n = sum(map(len, _valid(blocks, "evidence|")))
        size = min(self.n, math.ceil((most_alpha + self._reach(most_alpha)) * self.n) + 3)
        held, waiting = [np.empty(0)], 0
        for evidence in _valid(blocks, "evidence|"):
            held.append(evidence)
            waiting += len(evidence)
            if waiting > size:
                held, waiting = [np.sort(np.concatenate(held))[-size:]], 0
        self.falling = np.sort(np.concatenate(held))[::-1][:size]

    def _reach(self, alpha: float) -> float:
        """Two standard errors of the size: how far the critical value wanders between samples."""
        return 2 * math.sqrt(alpha * (1 - alpha) / max(self.n, 1))

    def adjusted(self, blocks: Blocks, alpha: float) -> tuple[Figure, Figure]:
        """The size-adjusted power of an alternative, and the size that the null attains."""
        rank = math.ceil((1 - Fraction(repr(alpha))) * (self.n + 1))
        if rank > self.n:
            too_few = Figure.undefined(self.n, "too few replicates of the null")
            return too_few, too_few
        place, step = self.n - rank, max(1, round(self._reach(alpha) * self.n))
        places = [max(0, place - step), place, min(len(self.falling) - 1, place + step)]
        cuts = self.falling[places]
        above, n = np.zeros(3, np.int64), 0
        for evidence in _valid(blocks, "evidence|"):
            above += [np.count_nonzero(evidence > cut) for cut in cuts]
            n += len(evidence)
        size = Figure.rate(int(np.count_nonzero(self.falling > cuts[1])), self.n)
        if not n:
            return Figure.undefined(0), size
        low, power, high = (above / n).tolist()
        # The slope of power against size carries the error of the critical value into the power.
        slope = (high - low) * self.n / max(1, places[2] - places[0])
        mcse = math.sqrt(power * (1 - power) / n + slope**2 * alpha * (1 - alpha) / self.n)
        figure = Figure.normal(n, power, mcse)
        return figure._replace(lower=max(0.0, figure.lower), upper=min(1.0, figure.upper)), size


class KeptReplicates:
    """Those of a run, by the id of a scenario and the label of a method."""

    def __init__(self, state: RunState) -> None:
        self._state, self._scenarios = state, {s.id: s for s in state.study.scenarios}

    def _extent(self, scenario: str, method: str) -> tuple[Unit, int]:
        state, found = self._state, self._scenarios[scenario]
        return (found.key, state.needs[Need(method, None, KEPT)]), state.stopping.goal(
            found, method
        )

    def blocks(self, scenario: str, method: str) -> Blocks:
        return partial(self._state.kept.blocks, *self._extent(scenario, method))

    def count(self, scenario: str, method: str) -> int:
        return sum(size for _, size, _ in self._state.kept.cover(*self._extent(scenario, method)))

    def tests(self, scenario: str, method: str) -> Blocks:
        """The blocks, in which a failed test has the least evidence if the study accepts those."""
        blocks = self.blocks(scenario, method)

        def accepted() -> Iterator[Mapping[str, Array]]:
            for block in blocks():
                yield accepting_failures(block, len(block["replicate"]))

        return accepted if self._state.study.accepts_failures else blocks

    def failed_tests(self, scenario: str, method: str) -> int:
        valid = _valid(self.blocks(scenario, method), "evidence|")
        return self.count(scenario, method) - sum(map(len, valid))

    def null_tail(self, scenario: str, method: str) -> NullTail:
        return NullTail(self.tests(scenario, method), max(self._state.study.alpha))

    def bias_eliminated_coverage(self, scenario: str, method: str, term: str) -> Figure:
        blocks = self.blocks(scenario, method)
        total = n = 0
        for estimates in _valid(blocks, f"estimate|{term}"):
            total, n = total + exact.sums([(estimates, None)])[0], n + len(estimates)
        if not n:
            return Figure.undefined(0)
        mean, hits, valid = total / (n * ONE), 0, 0
        for block in blocks():
            if f"lower|{term}" in block:
                lower, upper = block[f"lower|{term}"], block[f"upper|{term}"]
                hits += int(np.count_nonzero((lower <= mean) & (upper >= mean)))
                valid += int(np.count_nonzero(~np.isnan(lower)))
        return Figure.rate(hits, valid)
