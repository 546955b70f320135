"""The sample size, or the effect, at which each method reaches a power in each scenario."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from time import perf_counter
from typing import Any, cast

from fastsim.core.errors import InputError, located, unknown
from fastsim.core.multiplicity import IN_WORDS
from fastsim.core.parameters import Level as OpenProbability
from fastsim.core.parameters import checked
from fastsim.display.cautions import cautions_in
from fastsim.display.progress import duration
from fastsim.display.records import as_csv
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.grid import Level
from fastsim.engine.define.nulls import null_conditions
from fastsim.engine.define.scenarios import probe
from fastsim.engine.evaluate.evaluator import Evaluator
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.run import RunOptions
from fastsim.engine.model.study import Scenario, describe_labels, renamed
from fastsim.engine.model.tally import Need
from fastsim.engine.solve.answer import Aim, Answering
from fastsim.engine.solve.goal import RATE, Goal, no_terms
from fastsim.engine.solve.power_curve import LEAST_ADJUSTED_ALPHA
from fastsim.engine.solve.progress import SearchProgress
from fastsim.engine.solve.questions import Question, Questions, level_in
from fastsim.engine.solve.sampler import Sampler
from fastsim.engine.solve.table import Answer, Answers
from fastsim.engine.store.files import update_file
from fastsim.engine.store.search import SearchFolder

COLUMNS = (
    *("method", "alpha", "parameter", "value", "lower", "upper", "total_size"),
    *("power", "power_mcse", "size", "size_mcse", "failed", "replicates", "status"),
)
_COUNT_NAME = re.compile(r"(?i)^(n|m|k|num|number)(\d*$|_)|(size|count|_n)\d*$")


@dataclass(kw_only=True)
class Solver:
    definition: Definition
    parameter: str
    power: float
    between: Sequence[float] | None = None
    methods: Sequence[str] = ()
    tolerance: float = 0.01
    seed: int | None = None
    measure: str = RATE
    term: str | None = None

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
        if name in definition.grid.prior.laws:
            raise InputError(f"'{name}' has a prior, so it has no one value to solve for.")
        for method in self.methods:
            if method not in definition.methods:
                raise unknown("method", method, definition.methods)
        self._goal = Goal(self.measure, self.term)
        self._questions = Questions(definition, name, self._able(self.methods))
        if not self._questions:
            null = (
                "null, or beyond the margin" if any(definition.beyond_margin.values()) else "null"
            )
            raise InputError(f"every scenario is {null}. Add an alternative to solve for.")
        self.study = definition.resolve()
        self.whole = self._is_whole()
        self._check_range()

    def _able(self, asked: Sequence[str]) -> list[str]:
        """The methods to solve for: by default all that may have the power that is wanted."""
        self._goal.check()
        methods = self.definition.methods
        if self._goal.is_plain:
            return list(asked or methods)
        if self.definition.settings.size_adjusted:
            raise InputError(
                "size_adjusted is for the power of a method's whole test. Remove it, or solve for "
                "that."
            )
        able = [label for label, m in methods.items() if m.hypotheses.adjust or m.own]
        for label in (label for label in asked or able or methods if label not in able):
            raise no_terms(label)
        return list(asked or able)

    def _level(self, point: Level | Scenario) -> float | None:
        return level_in(self.definition.grid, point, self.parameter)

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
        values = dict(self.definition.grid.prior.central(point.values | setting))
        evaluator.enter(probe(self.definition.grid, Level(point.labels, values)))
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

    def solve(self, **given: Any) -> Answers:
        """It takes those of a run's options that say where, and with which workers, it works."""
        began, options = perf_counter(), RunOptions(**given)
        folder = None if options.out is None else SearchFolder(options.out, options.warn)
        study = self.definition.resolve(seed=self.seed) if folder else self.study
        between = None if self.between is None else list(self.between)
        how = self.whole, self.tolerance, cast(int, self.seed), self._goal
        aim = Aim(self.parameter, self.power, between, *how)
        power = "a size-adjusted power" if study.size_adjusted else "a power"
        power = "an assurance" if study.averaged else power
        answers = Answers(
            f"{self.parameter} for {power} of {self._goal.words(self.power)}",
            [*renamed(dict.fromkeys(self._questions.factors), COLUMNS), "method"]
            + ["alpha"] * (len(study.alpha) > 1),
            {question.method: self._hypothesis(question.method) for question in self._questions},
            cautions_in(study.description),
            study.bradley,
            aim.confirming,
        )
        progress = SearchProgress(options.progress, len(self._questions) * len(study.alpha))
        with Pool(study, options.workers, options.scheduler, options.isolate) as pool:
            sampler = Sampler(pool, folder, options, progress)
            origins = list(study.points().values())
            try:
                for question, alpha in product(self._questions, study.alpha):
                    origin = origins[question.place][0]
                    answers.add(self._answer(aim, sampler, origin, question, alpha))
            finally:
                progress.close()
                sampler.save()
        if folder:
            folder.is_still_claimed(study)
            update_file(folder.summary, as_csv([*answers.records[0]], answers.records).encode())
            options.tell(
                f"Computed {sampler.computed:,} replicates in {duration(perf_counter() - began)}. "
                f"The answers are in {folder.summary}."
            )
        return answers

    def _answer(
        self, aim: Aim, sampler: Sampler, origin: Scenario, question: Question, alpha: float
    ) -> Answer:
        need, levels = Need(question.method, None, alpha), question.point.labels
        with located(f"scenario {describe_labels(levels)}" if levels else None):
            answer = Answering(aim, self.definition, sampler, origin, question, need).answer()
        lead = {"method": question.method, "alpha": alpha, "parameter": self.parameter}
        labels = renamed(levels, COLUMNS)
        return answer._replace(record=labels | dict.fromkeys(COLUMNS) | lead | answer.record)

    def _hypothesis(self, label: str) -> str:
        """What a method tests, and the scenarios in which the study takes that to be true."""
        method = self.study.methods[label]
        text = method.recipe.tested(method.values)
        if adjust := method.hypotheses.adjust:
            text = text.replace(" together", "") + f" Each is tested by itself, {IN_WORDS[adjust]}."
            text += " The power is that of rejecting any." * self._goal.is_plain
        conditions = null_conditions(self.definition.null_of(label))
        if label in self.definition.beyond_margin:
            if all(question.null for question in self._questions if question.method == label):
                return f"{text} Its size is that on the margin."
            return f"{text} For its size, add a scenario whose true value is on the margin."
        if stated := " or ".join(describe_labels(dict(c)) for c in conditions if c):
            text += f" The null scenario has {stated}."
        elif self.study.size_adjusted:
            text += " It has no null scenario, so its power is not adjusted."
        return text
