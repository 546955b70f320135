"""One question at one α: where to search, and the answer confirmed, or why there is none."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import cast

from fastsim.core.errors import InputError, RunError
from fastsim.display.records import Record
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.recipes import plain
from fastsim.engine.model import keys
from fastsim.engine.model.matching import estimated
from fastsim.engine.model.moments import Moments, wilson
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import Need, Tally
from fastsim.engine.solve.assurance import gain, mass_on_right_side
from fastsim.engine.solve.bracket import FIRST_LOOK, Obstacle
from fastsim.engine.solve.goal import Goal
from fastsim.engine.solve.power_curve import AdjustedCurve, PowerCurve
from fastsim.engine.solve.questions import Question, level_in
from fastsim.engine.solve.sampler import Sampler
from fastsim.engine.solve.search import Crossing, Search
from fastsim.engine.solve.table import EXTENTS, Answer

# Where a search for a whole number ends by default, with a kernel and with a slower generator.
_LARGEST = 1_000_000, 100_000
# The data that may be drawn only to say what the power is at the end of a range.
_LAST_LOOK_BYTES = 1 << 24
# An average over so many points of a prior has none of the dips of a discrete test.
_SMOOTH_FROM = 20
_OBSTACLES = {
    None: "",
    Obstacle.WRONG_SIDE: ", and the p-values tend to 1. The effect lies on the side of the null "
    "that the test does not look at: check its sign, and any 'alternative' or 'margin'",
    Obstacle.PLATEAU: ". It has stopped rising, so something else limits it, "
    "such as a fixed number of events or of clusters",
}
_PRIOR_LIMIT = (
    "as {} grows, the assurance tends to the prior's mass on the side of the null that the test "
    "looks at"
)

# The two ends, the start and the first step.
_Range = tuple[float, float, float, float]


@dataclass(frozen=True)
class Aim:
    """What is asked in every question."""

    parameter: str
    power: float
    between: list[float] | None
    whole: bool
    tolerance: float
    seed: int
    goal: Goal

    @property
    def confirming(self) -> int:
        """The replicates that confirm an answer's power, and as many its size."""
        return max(1000, math.ceil(2 / self.tolerance**2))


@dataclass
class Answering:
    """`origin` is the scenario of the study that a folder stores the search under."""

    aim: Aim
    definition: Definition
    sampler: Sampler
    origin: Scenario
    question: Question
    need: Need
    _remarks: list[str] = field(default_factory=list)

    @property
    def grid(self) -> Grid:
        return self.definition.grid

    def answer(self) -> Answer:
        self.sampler.progress.begin()
        curve = self._curve("search")
        low, *rest = (self._sizes if self.aim.whole else self._effects)(curve)
        if limit := self._prior_limit(curve, rest[1]):
            return Answer({"status": f"not reachable: {limit}", "replicates": 0}, {}, [])
        search, found = self._search(curve, low, *rest)
        if not curve.valid and (traceback := curve.traceback()):
            raise RunError(f"'{self.need.method}' failed on every replicate.\n{traceback}".rstrip())
        if found.value is None:
            status = f"not reachable: {self._why_not(curve, search)}"
            return Answer({"status": status, "replicates": curve.spent}, curve.warned, [])
        value, lower, upper = self._shown(found, curve.sign)
        record = {"value": value, "lower": lower, "upper": upper, "status": "ok"}
        if found.value <= low:
            record["status"] = "already reached at the end of the range"
        elif found.value <= search.low and (refusal := curve.refusal_beside(found.value, -1)):
            self._remarks.append(f"no smaller {self.aim.parameter} is possible, as {refusal}")
        elif search.is_flat:
            self._remarks.append(f"the power changes little with {self.aim.parameter} here")
        confirmed, warnings = self._confirmed(cast(float, value))
        confirmed["replicates"] += curve.spent
        return Answer(record | confirmed, warnings, self._remarks)

    def _prior_limit(self, curve: PowerCurve, start: float) -> str:
        """Why no sample size can reach the target, where the true values tell it."""
        is_size = self.aim.whole and not self.question.is_effect
        if not (
            is_size and self.grid.prior.drawn(self.question.point.values) and curve.allows(start)
        ):
            return ""
        label, points = self.need.method, self.definition.scenarios.probes(curve.level(start), True)
        (first := self._curve("terms")).needs += (Need(label),)
        first.sample({start: FIRST_LOOK})
        terms, method = estimated(first.tallies[Need(label)]), self.definition.methods[label]
        mass = mass_on_right_side(points, label, method, terms, self.aim.goal)
        if mass is None or mass >= self.aim.power:
            return ""
        digits = 2 + (round(mass, 2) >= self.aim.power)
        return f"{_PRIOR_LIMIT.format(self.aim.parameter)}, which is about {mass:.{digits}f}"

    def _search(
        self, curve: PowerCurve, low: float, high: float, start: float, step: float
    ) -> tuple[Search, Crossing]:
        def expect(replicates: float) -> None:
            self.sampler.progress.expected = curve.weight * replicates + confirming

        aim = self.aim
        confirming = aim.confirming * max(curve.weight, 1 + bool(self.question.null))
        discrete = curve.allows(start) and self.grid.check(curve.level(start).values).sample_space
        is_smooth = len(self.grid.prior.points(self.question.point.values)) >= _SMOOTH_FROM
        has_dips = bool(discrete) and not is_smooth
        arguments = aim.power, low, high, aim.whole, has_dips, aim.tolerance, expect
        resamples = self.sampler.pool.study.methods[self.need.method].recipe.takes_rng or is_smooth
        search = Search(
            curve.sample, curve.counts, curve.allows, *arguments, resamples, p_values=curve.p_values
        )
        if is_smooth:
            search.gain = lambda near: gain(curve.shares[x] for x in near)
        found = search.find(start, step)
        if not curve.counts or (not aim.whole and curve.refusals and len(curve.counts) == 1):
            why = next(iter(curve.refusals.values()))
            raise InputError(f"cannot vary '{aim.parameter}' in this study: {why}")
        return search, found

    def _null_at(self, value: float) -> Level:
        """The null scenario that goes with this value of the parameter."""
        null = self.question.null
        assert null is not None
        own = level_in(self.grid, null, self.aim.parameter) if self.question.is_effect else None
        setting = {self.aim.parameter: value if own is None else own}
        return Level(null.labels | setting, null.values | setting)

    def _curve(self, purpose: str, null: Level | None = None) -> PowerCurve:
        study, question, aim = self.sampler.pool.study, self.question, self.aim
        goal = aim.goal.under_null if null else aim.goal
        where = self.definition, goal, self.sampler, self.origin, null or question.point
        given = *where, aim.parameter, self.need, aim.seed, purpose
        if study.size_adjusted and question.null:
            return AdjustedCurve(self._null_at, aim.power, *given)
        return PowerCurve(*given)

    def _shown(self, found: Crossing, sign: int) -> list[float | None]:
        """A real answer is rounded to a hundredth of its interval."""
        ends = [found.lower, found.upper][::sign]
        width = abs(
            next(x for x in (found.upper, found.value) if x is not None) - (found.lower or 0)
        )
        places = 2 - math.floor(math.log10(width)) if width > 0 else 12
        return [
            None if x is None else int(x) if self.aim.whole else round(sign * x, places) + 0.0
            for x in (found.value, *ends)
        ]

    def _sizes(self, curve: PowerCurve) -> _Range:
        low, high = self.aim.between or (1, _LARGEST[self.grid.recipe.needs_process])
        return low, high, min(max(round(max(self.question.levels, default=32)), low), high), 1

    def _effects(self, curve: PowerCurve) -> _Range:
        """From the null value toward the study's own levels; else the way that power rises."""
        question, between = self.question, self.aim.between
        null = question.null if question.is_effect else None
        origin = level_in(self.grid, null, self.aim.parameter) if null else None
        low, high = between or (-math.inf, math.inf)
        level = next(iter(question.levels), None)
        if origin is not None and low <= origin <= high:
            step = abs(level - origin) if level not in (None, origin) else 0.25 * (abs(origin) or 1)
            is_lower = self._prefers_lower(curve, origin, step) if level is None else level < origin
            if origin == high or (origin > low and is_lower):
                curve.flip()
            low, high = curve.sign * origin, high if curve.sign > 0 else -low
            return low, min(high, low + 1e6 * step), min(low + step, high), step
        if between:
            if refused := [x for x in between if not curve.allows(x)]:
                raise InputError(f"between: {curve.refusals[refused[0]]}")
            self._turn_uphill(curve, [(low, high)])
            low, high = sorted((curve.sign * low, curve.sign * high))
            return low, high, (low + high) / 2, (high - low) / 4
        # Without a null or a range, the parameter is taken to keep its sign. But 0 is nothing
        # special to a test with a margin.
        centre, keeps_sign = level or 0.25, level != 0 and not question.has_margin
        pairs = []
        for reach in (0.5, 2, 8):
            inner = centre * (1 - reach)
            if reach > 1 and (keeps_sign or not curve.allows(inner)):
                inner = centre / (1 + 2 * reach)
            pairs.append((inner, centre * (1 + reach)))
        self._turn_uphill(curve, pairs)
        start = curve.sign * centre
        low, high = (1e6 * abs(start) * k * (k * start > 0 or not keeps_sign) for k in (-1, 1))
        return low, high, start, abs(start) / 2

    def _turn_uphill(self, curve: PowerCurve, pairs: Iterable[Sequence[float]]) -> None:
        """Flips a curve that falls between the first pair of points whose powers clearly differ."""
        falls = False
        for pair in pairs:
            curve.sample(dict.fromkeys(pair, 512))
            if all(x in curve.counts for x in pair):
                first, second = (wilson(*curve.counts[x]) for x in sorted(pair))
                falls = first > second
                if first[0] > second[1] or first[1] < second[0]:
                    break
        if falls:
            curve.flip()

    def _prefers_lower(self, curve: PowerCurve, origin: float, step: float) -> bool:
        """With no level to go by: whether a one-sided test looks below the null value."""
        curve.sample(dict.fromkeys((origin - step, origin + step), 1024))
        below, above = (curve.counts.get(origin + k * step, (0, 0))[0] for k in (-1, 1))
        return below > 4 * above + 8

    def _why_not(self, curve: PowerCurve, search: Search) -> str:
        if not curve.valid:
            return "every replicate failed" if curve.has_test else "no test"
        end, best = max(curve.counts), search.summit
        point = end if best is None else best
        try:
            cost = self.grid.check(curve.level(point).values).replicate_bytes
        except NotImplementedError:
            cost = 8 * int(point) if self.aim.whole else 0
        curve.sample({point: min(256, _LAST_LOOK_BYTES // max(cost, 1))})
        hits, size = curve.counts[point]
        digits = 2 + (round(hits / size, 2) >= self.aim.power)
        power = f"{hits / size:.{digits}f}" + f" in {size} replicates" * (size < 64)
        value = f"{curve.sign * point:,.{10 if self.aim.whole else 4}g}"
        text = f"the power is about {power} at {self.aim.parameter} = {value}"
        has_ended = search.obstacle == Obstacle.PLATEAU or not (self.aim.between or search.obstacle)
        if self.aim.whole and has_ended and curve.shares[point].is_split:
            return f"{text}, and {_PRIOR_LIMIT.format(self.aim.parameter)}"
        if best is not None:
            is_limited = search.obstacle == Obstacle.PLATEAU
            return f"{text}, where it is highest{_OBSTACLES[search.obstacle] * is_limited}"
        if not search.obstacle and (refusal := curve.refusal_beside(end, 1)):
            return f"{text}, where its range ends: {refusal}"
        return text + _OBSTACLES[search.obstacle]

    def _confirmed(self, value: float) -> tuple[Record, dict[str, float]]:
        """The power, and the size, on streams that the search has not seen."""
        replicates, curve = self.aim.confirming, self._curve("confirm")
        method, alpha = self.need.method, cast(float, self.need.level)
        # With looks, where a trial stops depends on α.
        is_further = alpha in self.sampler.pool.study.further_stops(method)
        curve.needs += (of_means := Need(method, stop=alpha if is_further else None),)
        curve.sample({value: replicates})
        found: Record = {"replicates": curve.spent}
        figures = {}
        if value in curve.counts:
            figures["power"], found["failed"] = curve.figure(value), curve.attempted - curve.valid
            found |= _extents(curve.tallies[of_means])
        if isinstance(curve, AdjustedCurve):
            figures |= {"size": curve.size(value)} if figures else {}
        elif self.question.null:
            null = self._curve("confirm", point := self._null_at(value))
            null.sample({(x := point.values[self.aim.parameter]): replicates})
            figures |= {"size": null.figure(x)} if x in null.counts else {}
            found["replicates"] += null.spent
        for name, figure in figures.items():
            found |= {name: figure.value, f"{name}_mcse": figure.mcse}
        with contextlib.suppress(NotImplementedError):
            values = self.question.point.values | {self.aim.parameter: value}
            generator = self.grid.check(values)
            found["total_size"] = plain(generator.total_size)
            found |= {f"total_{name}": plain(x) for name, x in generator._other_sizes.items()}
        return found, curve.warned


def _extents(tally: Tally) -> Record:
    """The means of a trial's subjects, events and duration, where it reports them."""
    moments, parts = Moments(tally), {k: keys.part("extra", name) for name, k in EXTENTS.items()}
    return {k: moments.mean_and_variance(p, p)[0] for k, p in parts.items() if moments.valid(p)}
