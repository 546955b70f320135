"""The sample size, or the effect, at which each method reaches a power in each scenario."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fastsim.core.errors import InputError, RunError, located, unknown
from fastsim.core.parameters import REQUIRED, checked
from fastsim.core.parameters import Level as OpenProbability
from fastsim.core.streams import as_text
from fastsim.display.cautions import cautions_in
from fastsim.display.records import Record
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.grid import Level
from fastsim.engine.define.nulls import null_conditions
from fastsim.engine.define.recipes import plain
from fastsim.engine.define.scenarios import probe
from fastsim.engine.evaluate.evaluator import Evaluator
from fastsim.engine.execute.pool import Pool
from fastsim.engine.model.study import Scenario, describe_labels, renamed
from fastsim.engine.model.tally import Need
from fastsim.engine.solve.power_curve import LEAST_ADJUSTED_ALPHA, AdjustedCurve, PowerCurve
from fastsim.engine.solve.search import Crossing, Search
from fastsim.engine.solve.table import Answers

COLUMNS = (
    *("method", "alpha", "parameter", "value", "lower", "upper", "total_size"),
    *("power", "power_mcse", "size", "size_mcse", "failed", "replicates", "status"),
)
# Where a search for a whole number ends by default, with a kernel and with a slower generator.
_LARGEST = 1_000_000, 100_000
_COUNT_NAME = re.compile(r"(?i)^(n|m|k|num|number)(\d*$|_)|(size|count|_n)\d*$")


@dataclass
class _Question:
    """One scenario with the solved-for parameter removed, that parameter's levels in the study, and
    the scenario's null.

    `is_effect` says that the parameter is one that the method's null hypothesis is about.
    """

    place: int
    method: str
    point: Level
    is_effect: bool
    levels: list[float]
    null: Scenario | None = None


@dataclass(kw_only=True)
class Solver:
    definition: Definition
    parameter: str
    power: float
    between: Sequence[float] | None = None
    methods: Sequence[str] = ()
    tolerance: float = 0.01
    seed: int | None = None

    def __post_init__(self) -> None:
        definition, name = self.definition, self.parameter
        self.power = checked("power", self.power, OpenProbability)
        self.tolerance = checked("tolerance", self.tolerance, float)
        self.seed = (
            definition.settings.seed if self.seed is None else checked("seed", self.seed, int)
        )
        if not 1e-4 <= self.tolerance <= 0.5:
            raise InputError("'tolerance' is the relative error of the answer. Use 0.0001 to 0.5.")
        if self.power <= max(definition.settings.alphas):
            raise InputError(
                f"a power of {self.power:g} is not above alpha. Ask for more, as in 0.8."
            )
        if (
            definition.settings.size_adjusted
            and min(definition.settings.alphas) < LEAST_ADJUSTED_ALPHA
        ):
            raise InputError(
                f"a size-adjusted search needs an alpha of at least {LEAST_ADJUSTED_ALPHA:g}, as a "
                "smaller one takes too many replicates of the null. Remove size_adjusted."
            )
        known = definition.grid.settings(definition.scenarios[0].values)
        if name not in known:
            raise unknown("parameter", name, known)
        for method in self.methods:
            if method not in definition.methods:
                raise unknown("method", method, definition.methods)
        # The factors that do nothing but set the parameter.
        self._replaced = {name} | {
            factor
            for place, points in definition.grid.axes.items()
            if place != "scenarios" and all(point.values.keys() == {name} for point in points)
            for factor in points[0].labels
        }
        self.factors = [
            factor for factor in definition.grid.factors if factor not in self._replaced
        ]
        questions = [
            q for method in self.methods or definition.methods for q in self._remaining(method)
        ]
        self._questions = sorted(questions, key=lambda question: question.place)
        if not self._questions:
            raise InputError("every scenario is null. Add an alternative to solve for.")
        self.study = definition.resolve()
        self.whole = self._is_whole()
        self._check_range()

    def _remaining(self, method: str) -> Iterator[_Question]:
        definition, name = self.definition, self.parameter
        conditions = null_conditions(definition.null_of(method))
        other_nulls = [c for c in conditions if not self._replaced & c.keys()]
        is_effect = len(other_nulls) < len(conditions)
        by_id = {scenario.id: scenario for scenario in definition.scenarios}
        questions: dict[str, _Question] = {}
        for place, scenario in enumerate(definition.scenarios):
            if any(definition.grid.matches(scenario, condition) for condition in other_nulls):
                continue
            rest = Level({name: scenario.labels[name] for name in self.factors}, scenario.values)
            others = as_text({k: v for k, v in scenario.parameters.items() if k != name})
            question = questions.setdefault(others, _Question(place, method, rest, is_effect, []))
            null = scenario.null_for(method)
            if null != scenario.id and (level := self._level(scenario)) is not None:
                question.levels.append(level)
            question.null = question.null or by_id.get(null or "")
        yield from questions.values()

    def _level(self, point: Level | Scenario) -> float | None:
        value = self.definition.grid.settings(point.values).get(self.parameter, REQUIRED)
        return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None  # type: ignore[return-value]

    def _is_whole(self) -> bool:
        name = self.parameter
        if (types := self.definition.recipe.number_types(name)) is not None:
            if not types & {int, float}:
                raise InputError(f"'{name}' is not a single number. Solve for one that is.")
            return float not in types
        levels = [self._level(point) for point in self.definition.scenarios]
        if all(level is None for level in levels):
            raise InputError(f"'{name}' is not a single number. Solve for one that is.")
        given = [x for x in (*levels, *(self.between or ())) if x is not None]
        if any(question.is_effect for question in self._questions) or min(given) < 1:
            return False
        if not all(isinstance(x, numbers.Integral) for x in levels if x is not None):
            return False
        whole_ends = all(float(x).is_integer() for x in given)
        return whole_ends and (bool(_COUNT_NAME.search(name)) or not self._takes_a_fraction())

    def _takes_a_fraction(self) -> bool:
        point = self._questions[0].point
        setting = {self.parameter: (self._level(point) or 1) + 0.5}
        evaluator = Evaluator(self.study)
        evaluator.enter(probe(self.definition.grid, Level(point.labels, point.values | setting)))
        with evaluator.at_work():
            return not evaluator.draw(0, 1)._lost

    def _check_range(self) -> None:
        if self.between is None:
            return
        ends = checked("between", self.between, list[int] if self.whole else list[float])
        if len(ends) != 2 or ends[0] >= ends[1] or (self.whole and ends[0] < 1):
            least = " Both are at least 1." * self.whole
            raise InputError(
                f"'between' cannot be {ends}. Give a low end, then a higher one.{least}"
            )
        self.between = ends

    def solve(
        self,
        workers: int | None,
        scheduler: str | None,
        isolate: bool = False,
        tell: Callable[[str], None] = lambda text: None,
    ) -> Answers:
        study = self.study
        power = "size-adjusted power" if study.size_adjusted else "power"
        answers = Answers(
            f"{self.parameter} for a {power} of {self.power:g}",
            [*renamed(dict.fromkeys(self.factors), COLUMNS), "method"]
            + ["alpha"] * (len(study.alpha) > 1),
            {question.method: self._hypothesis(question.method) for question in self._questions},
            cautions_in(study.description),
            study.bradley,
        )
        with Pool(study, workers, scheduler, isolate) as pool:
            for question in self._questions:
                method, name = question.method, describe_labels(question.point.labels)
                tell(f"Solving for {self.parameter}: {method}, {name}")
                for alpha in study.alpha:
                    with located(f"scenario {name}"):
                        answer, warnings = self._answer(pool, question, Need(method, None, alpha))
                    lead = {"method": method, "alpha": alpha, "parameter": self.parameter}
                    labels = renamed(question.point.labels, COLUMNS)
                    answers.add(labels | dict.fromkeys(COLUMNS) | lead | answer, warnings)
        return answers

    def _hypothesis(self, label: str) -> str:
        """What a method tests, and the scenarios in which the study takes that to be true."""
        method = self.study.methods[label]
        text = method.recipe.tested(method.values)
        conditions = null_conditions(self.definition.null_of(label))
        if stated := " or ".join(describe_labels(dict(c)) for c in conditions if c):
            text += f" The null scenario has {stated}."
        elif self.study.size_adjusted:
            text += " It has no null scenario, so its power is not adjusted."
        return text

    def _null_at(self, question: _Question, value: float) -> Level:
        """The null scenario that goes with this value of the parameter."""
        assert question.null is not None
        own = self._level(question.null) if question.is_effect else None
        setting = {self.parameter: value if own is None else own}
        return Level(question.null.labels | setting, question.null.values | setting)

    def _curve(self, pool: Pool, question: _Question, need: Need, purpose: str) -> PowerCurve:
        given = self.definition.grid, pool, question.point, self.parameter, need, self.seed, purpose
        if self.study.size_adjusted and question.null:
            return AdjustedCurve(partial(self._null_at, question), self.power, *given)
        return PowerCurve(*given)

    def _answer(
        self, pool: Pool, question: _Question, need: Need
    ) -> tuple[Record, dict[str, float]]:
        """With the method's warnings."""
        curve = self._curve(pool, question, need, "search")
        low, high, start, step = (self._sizes if self.whole else self._effects)(question, curve)
        discrete = (
            curve.allows(start)
            and self.definition.grid.check(curve.level(start).values).sample_space
        )
        arguments = self.power, low, high, self.whole, bool(discrete), self.tolerance
        found = Search(curve.sample, curve.counts, curve.allows, *arguments).find(start, step)
        if not curve.counts:
            raise InputError(next(iter(curve.refusals.values())))
        if not curve.valid and curve.traceback:
            raise RunError(
                f"'{need.method}' failed on every replicate.\n{curve.traceback}".rstrip()
            )
        if found.value is None:
            return {"replicates": curve.spent, "status": self._why_not(curve)}, curve.warned
        value, lower, upper = self._shown(found, curve.sign)
        answer = {"value": value, "lower": lower, "upper": upper, "status": "ok"}
        if found.value <= low:
            answer["status"] = "already reached at the end of the range"
        confirmed, warnings = self._confirmed(pool, question, need, value)
        confirmed["replicates"] += curve.spent
        return answer | confirmed, warnings

    def _shown(self, found: Crossing, sign: int) -> list[Any]:
        """A real answer is rounded to a hundredth of its interval."""
        ends = [found.lower, found.upper][::sign]
        width = (found.upper or 0) - (found.lower or 0)
        places = 2 - math.floor(math.log10(width)) if width > 0 else 12
        return [
            None if x is None else int(x) if self.whole else round(sign * x, places) + 0.0
            for x in (found.value, *ends)
        ]

    def _sizes(self, question: _Question, curve: PowerCurve) -> tuple[float, float, float, float]:
        low, high = self.between or (1, _LARGEST[self.definition.recipe.needs_process])
        return low, high, min(max(round(max(question.levels, default=32)), low), high), 1

    def _effects(self, question: _Question, curve: PowerCurve) -> tuple[float, float, float, float]:
        """From the null value toward the study's own levels; else the way that power rises."""
        origin = self._level(question.null) if question.null and question.is_effect else None
        low, high = self.between or (-math.inf, math.inf)
        level = next(iter(question.levels), None)
        if origin is not None and low <= origin <= high:
            if origin == high or (origin > low and level is not None and level < origin):
                curve.flip()
            step = abs(level - origin) if level not in (None, origin) else 0.25 * (abs(origin) or 1)
            low, high = curve.sign * origin, high if curve.sign > 0 else -low
            return low, min(high, low + 1e6 * step), min(low + step, high), step
        ends = self.between or sorted((0.5 * level, 1.5 * level) if level else (0.0, 0.5))
        curve.sample(dict.fromkeys(ends, 512))
        rates = [curve.counts[x][0] if x in curve.counts else None for x in ends]
        if self.between and None in rates:
            raise InputError(f"between: {next(iter(curve.refusals.values()))}")
        if rates[0] is not None and rates[1] is not None and rates[0] > rates[1]:
            curve.flip()
            low, high = -high, -low
        if self.between:
            return low, high, (low + high) / 2, (high - low) / 4
        start = curve.sign * (level or 0.25)
        # Without a null or a range, the parameter is taken to keep its sign.
        return (
            (0, 1e6 * start, start, start / 2) if start > 0 else (1e6 * start, 0, start, -start / 2)
        )

    def _why_not(self, curve: PowerCurve) -> str:
        if not curve.valid:
            return "not reachable: " + ("every replicate failed" if curve.has_test else "no test")
        end = max(curve.counts)
        curve.sample({end: 256})
        hits, size = curve.counts[end]
        limit = ", where its range ends" if max(curve.refusals, default=end) > end else ""
        return (
            f"not reachable: the power is about {hits / size:.2f} at {self.parameter} = "
            f"{curve.sign * end:,.10g}{limit}"
        )

    def _confirmed(
        self, pool: Pool, question: _Question, need: Need, value: float
    ) -> tuple[Record, dict[str, float]]:
        """The power, and the size, on streams that the search has not seen."""
        replicates, grid = max(1000, math.ceil(2 / self.tolerance**2)), self.definition.grid
        curve = self._curve(pool, question, need, "confirm")
        curve.needs += (Need(need.method),)
        curve.sample({value: replicates})
        found: Record = {"replicates": curve.spent}
        figures = {}
        if value in curve.counts:
            figures["power"], found["failed"] = curve.figure(value), curve.attempted - curve.valid
        if isinstance(curve, AdjustedCurve):
            figures |= {"size": curve.size(value)} if figures else {}
        elif question.null:
            point = self._null_at(question, value)
            null = PowerCurve(grid, pool, point, self.parameter, need, self.seed, "confirm")
            null.sample({(x := point.values[self.parameter]): replicates})
            figures |= {"size": null.figure(x)} if x in null.counts else {}
            found["replicates"] += null.spent
        for name, figure in figures.items():
            found |= {name: figure.value, f"{name}_mcse": figure.mcse}
        with contextlib.suppress(NotImplementedError):
            values = question.point.values | {self.parameter: value}
            found["total_size"] = plain(grid.check(values).total_size)
        return found, curve.warned
