"""The measures that need every replicate. Each reads them as a stream of blocks."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsim._kernels import exact
from fastsim.core.arrays import Array, Floats
from fastsim.engine.model import keys
from fastsim.engine.model.moments import Z
from fastsim.engine.model.ranges import cut_at_multiples
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.tally import KEPT, ONE, Need, Tally
from fastsim.engine.results.measures import Figure
from fastsim.engine.store.kept import WINDOW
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


class Adjustment(NamedTuple):
    """A size-adjusted power, the size that the null attains, and the critical value of both.

    The `slope` of power against size carries the error of the critical value into the power.
    """

    power: Figure
    size: Figure
    cut: float = math.nan
    slope: float = math.nan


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

    def _places(self, alpha: float) -> list[int]:
        """Of the critical value, between two neighbours. Empty if there are too few statistics."""
        rank = math.ceil((1 - Fraction(repr(alpha))) * (self.n + 1))
        place, step = self.n - rank, max(1, round(self._reach(alpha) * self.n))
        near = [max(0, place - step), place, min(len(self.falling) - 1, place + step)]
        return near if rank <= self.n else []

    def adjustment(self, blocks: Blocks, alpha: float) -> Adjustment:
        """For an alternative with these replicates."""
        if not (places := self._places(alpha)):
            too_few = Figure.undefined(self.n, "too few replicates of the null")
            return Adjustment(too_few, too_few)
        cuts = self.falling[places]
        above, n = np.zeros(3, np.int64), 0
        for evidence in _valid(blocks, "evidence|"):
            above += [np.count_nonzero(evidence > cut) for cut in cuts]
            n += len(evidence)
        size = Figure.rate(int(np.count_nonzero(self.falling > cuts[1])), self.n)
        if not n:
            return Adjustment(Figure.undefined(0), size)
        low, power, high = (above / n).tolist()
        slope = (high - low) * self.n / max(1, places[2] - places[0])
        mcse = math.sqrt(power * (1 - power) / n + slope**2 * alpha * (1 - alpha) / self.n)
        return Adjustment(Figure.normal(n, power, mcse).as_share(), size, cuts[1], slope)

    def adjusted(self, blocks: Blocks, alpha: float) -> tuple[Figure, Figure]:
        return self.adjustment(blocks, alpha)[:2]


def summary_reads_kept(study: ResolvedStudy, tallies: Iterable[Tally]) -> bool:
    """Whether a summary with these tallies has a measure that they alone do not give."""
    asked = study.size_adjusted or study.own_measures or "median_bias" in study.measures
    limits = keys.valid(keys.part("limits"))
    has_limits = (name.startswith(limits) for tally in tallies for name in tally.counts)
    return study.keep_replicates and (bool(asked) or any(has_limits))


class KeptReplicates:
    """Those of a run, by the id of a scenario and the label of a method."""

    def __init__(self, state: RunState) -> None:
        self._state, self._scenarios = state, {s.id: s for s in state.study.scenarios}

    def _extent(self, scenario: str, method: str) -> tuple[Unit, int]:
        state, found = self._state, self._scenarios[scenario]
        return state.unit(found, Need(method, None, KEPT)), state.stopping.goal(found, method)

    def blocks(self, scenario: str, method: str, *names: str) -> Blocks:
        return partial(self._state.kept.blocks, *self._extent(scenario, method), *names)

    def names(self, scenario: str, method: str) -> list[str]:
        return self._state.kept.names(*self._extent(scenario, method))

    def count(self, scenario: str, method: str) -> int:
        return sum(size for _, size, _ in self._state.kept.cover(*self._extent(scenario, method)))

    def tests(self, scenario: str, method: str) -> Blocks:
        """The blocks, in which a failed test has the least evidence if the study accepts those."""
        blocks = self.blocks(scenario, method, "evidence|")

        def accepted() -> Iterator[Mapping[str, Array]]:
            for block in blocks():
                yield accepting_failures(block, len(block["replicate"]))

        return accepted if self._state.study.accepts_failures else blocks

    def failed_tests(self, scenario: str, method: str) -> int:
        valid = _valid(self.blocks(scenario, method, "evidence|"), "evidence|")
        return self.count(scenario, method) - sum(map(len, valid))

    def null_tail(self, scenario: str, method: str) -> NullTail:
        return NullTail(self.tests(scenario, method), max(self._state.study.alpha))

    def _rejections(self, scenario: str, cuts: Mapping[str, float]) -> list[int]:
        """The replicates valid for two methods; in how many each rejects; and in how many both."""
        extents = [self._extent(scenario, method) for method in cuts]
        counts = np.zeros(4, np.int64)
        for start, stop in cut_at_multiples(0, min(goal for _, goal in extents), WINDOW):
            blocks = [self._state.kept.read(unit, start, stop, "evidence|") for unit, _ in extents]
            if self._state.study.accepts_failures:
                blocks = [{**b, **accepting_failures(b, stop - start)} for b in blocks]
            x, y = (block.get("evidence|", np.full(stop - start, np.nan)) for block in blocks)
            valid = blocks[0]["held"] & blocks[1]["held"] & ~(np.isnan(x) | np.isnan(y))
            a, b = (valid & (z > cut) for z, cut in zip((x, y), cuts.values(), strict=True))
            counts += [np.count_nonzero(flags) for flags in (valid, a, b, a & b)]
        return list(counts.tolist())

    def adjusted_difference(
        self, scenario: str, adjustments: Mapping[str, Adjustment], alpha: float
    ) -> Figure:
        """The first method's size-adjusted power less the second's.

        Both critical values come from the same null replicates, so their errors partly cancel.
        """
        (a, b), cuts = adjustments.values(), {k: each.cut for k, each in adjustments.items()}
        if lacking := next((each.power for each in (a, b) if each.power.verdict), None):
            return lacking
        n, first, second, both = self._rejections(scenario, cuts)
        if not n:
            return Figure.undefined(0)
        gap = (first - second) / n
        variance = ((first + second - 2 * both) / n - gap * gap) / n
        variance += sum(x.slope**2 * alpha * (1 - alpha) / x.size.valid for x in (a, b))
        null, *others = {self._scenarios[scenario].null_for(method) for method in adjustments}
        shared, first, second, both = self._rejections(str(null), cuts)
        # Equal values may keep a test below its level, but its critical value wanders no less.
        spreads = first * (shared - first) * second * (shared - second)
        if spreads and not others:
            correlation = (shared * both - first * second) / math.sqrt(spreads)
            overlap = alpha * (1 - alpha) * shared / (a.size.valid * b.size.valid)
            variance -= 2 * a.slope * b.slope * correlation * overlap
        return Figure.normal(n, gap, math.sqrt(max(variance, 0.0)))

    def median_bias(self, scenario: str, method: str, term: str, truth: float) -> Figure:
        """Its interval lies between the order statistics that the sign test gives."""
        name = f"estimate|{term}"
        errors, n = np.empty(self.count(scenario, method)), 0
        for piece in _valid(self.blocks(scenario, method, name), name):
            errors[n : (n := n + len(piece))] = piece - truth
        (errors := errors[:n]).sort()
        place = math.floor((n - Z * math.sqrt(n) + 1) / 2) - 1
        if place < 0:
            return Figure.undefined(n, "too few valid replicates" * bool(n))
        lower, upper = errors[[place, n - 1 - place]].tolist()
        median = float(np.median(errors, overwrite_input=True))
        return Figure(n, median, (upper - lower) / (2 * Z), lower, upper)

    def bias_eliminated_coverage(self, scenario: str, method: str, term: str) -> Figure:
        blocks = self.blocks(
            scenario, method, *(f"{x}|{term}" for x in ("estimate", "lower", "upper"))
        )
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
