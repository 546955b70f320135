"""The step test, and the tests of the models for the log odds ratios."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import ordinal
from fastsim.core.arrays import Flags
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, Bonferroni, ChiSquare
from fastsim.core.errors import InputError, unknown
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.floors import Resampled
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import Level, Probability, parameter
from fastsim.core.protocols import Method
from fastsim.core.term_tests import Coefficient, in_words
from fastsim.ordinal._kind import TABLES, Sampling
from fastsim.ordinal._models import Model, ModelName, named_model, own_model

OddsRatio = Literal["cumulative", "local"]
Zeros = Literal["replace", "add", "none"]
ZeroConstant = Annotated[float, Meta(ge=1e-12, le=1000)]
# Whether the ratios are local and the sampling multinomial, and what zeros and all cells are given.
Rule = tuple[bool, bool, float, float]

# A block keeps the covariance of the estimates for each of its tables.
MOST_DESIGN_COLUMNS = 64
_MOST_PERMUTATIONS = 100_000
SWAMPED = (
    "the rule for zeros gives an empty cell over 5 times its expected count, which can make a step "
    "or an association by itself. Merge rare categories, or use the permutation test"
)


@lru_cache(maxsize=256)
def fit_limit(fit_level: float, df: int) -> float:
    """The largest Q whose p-value is at least `fit_level`."""
    return ChiSquare(df).critical(fit_level)


@dataclass(frozen=True, kw_only=True)
class RatioMethod(Method):
    """The options that say how a table becomes log odds ratios."""

    kind = TABLES

    odds_ratio: OddsRatio = parameter("whole quadrants, or the four cells at a cut", "cumulative")
    sampling: Sampling | None = parameter(
        "the sampling that is assumed; by default the generator's, or else product-multinomial",
        None,
    )
    zeros: Zeros = parameter(
        "replace zero cells by a constant, add one to every cell, or do neither", "replace"
    )
    zero_constant: ZeroConstant | None = parameter(
        "by default 1/columns to replace (1/cells under multinomial sampling), and 0.5 to add", None
    )

    def __post_init__(self) -> None:
        if self.zeros == "none" and self.zero_constant is not None:
            raise InputError(
                "'zero_constant' has no use where 'zeros' is \"none\". Leave one of them out."
            )

    def rule(self, rows: int, columns: int, sampling: str | None = None) -> Rule:
        multinomial = (self.sampling or sampling) == "multinomial"
        zero = added = 0.0
        if self.zeros == "replace":
            zero = self.zero_constant or 1 / (rows * columns if multinomial else columns)
        elif self.zeros == "add":
            added = self.zero_constant or 0.5
        return self.odds_ratio == "local", multinomial, zero, added

    def _rule_for(self, block: Block) -> Rule:
        _, rows, columns = block.arrays["counts"].shape
        return self.rule(rows, columns, block.constants.get("sampling"))

    def _replaced(self, corrected: Flags) -> dict[str, Flags]:
        return {"zero cells replaced": corrected} if self.zeros == "replace" else {}

    def _warnings(self, block: Block, corrected: Flags) -> dict[str, Flags]:
        rule, swamped = self._rule_for(block), corrected
        if np.count_nonzero(corrected):
            counts = block.arrays["counts"]
            swamped = block.memo(("swamped", rule[2:]), lambda: ordinal.swamped(counts, rule))
        return {**self._replaced(corrected), SWAMPED: swamped}


@dataclass(frozen=True, kw_only=True)
class StepTest(RatioMethod):
    """The two-stage test for a step at any cut, with Bonferroni's bound on the largest |z|."""

    fit_level: Probability = parameter(
        "the model's z's are used if the row-column model's p-value is at least this", 0.2
    )

    def _steps(self, block: Block) -> tuple[ordinal.Steps, float, int]:
        """With the limit on Q, and the number of cuts."""
        counts, rule = block.arrays["counts"], self._rule_for(block)
        model = named_model("row-column", *counts.shape[1:])
        steps = block.memo(("steps", rule), lambda: ordinal.Steps(counts, rule, model.kernel))
        return steps, fit_limit(self.fit_level, model.df), len(model.design)

    def analyse(self, block: Block, key: int) -> Outcome:
        steps, limit, cuts = self._steps(block)
        test = Test(steps.statistic(limit), Bonferroni(cuts), status=steps.status)
        return Outcome(test, warnings=self._warnings(block, steps.corrected))


@dataclass(frozen=True, kw_only=True)
class PermutationStepTest(StepTest):
    """The step test, with its largest |z| set against random tables with the same margins."""

    permutations: Annotated[int, Meta(ge=1, le=_MOST_PERMUTATIONS)] = parameter(
        "the number of random tables for each replicate", 999
    )

    def analyse(self, block: Block, key: int) -> Outcome:
        block.check_drawn("the permutation test")
        steps, limit, _ = self._steps(block)
        p_value, incomplete = steps.p_value(limit, key, block.first, self.permutations)
        warnings = {**self._replaced(steps.corrected), "some permutations failed": incomplete}
        test = Test(steps.statistic(limit), p_value=p_value, status=steps.status)
        outcome = Outcome(test, warnings=warnings)
        floor = Resampled.of("'permutations'", self.permutations, _MOST_PERMUTATIONS)
        outcome._floors = {floor: np.ones(block.size, bool)}
        return outcome


@dataclass(frozen=True, kw_only=True)
class _ModelMethod(RatioMethod):
    model: ModelName = parameter("the model for the log odds ratios", "row-column")
    design: list[list[float]] | None = parameter(
        "your own design in place of 'model': one row for each cut, row by row", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.design is not None and self.model != "row-column":
            raise InputError("'model' and 'design' are both set. Leave one of them out.")
        if self.design and len(self.design[0]) > MOST_DESIGN_COLUMNS:
            raise InputError(
                f"'design' has {len(self.design[0])} columns, and the limit in a study is "
                f"{MOST_DESIGN_COLUMNS}. Use a smaller model."
            )

    def _fits(self, block: Block) -> tuple[Model, ordinal.Fits]:
        counts, rule = block.arrays["counts"], self._rule_for(block)
        _, rows, columns = counts.shape
        if self.design is None:
            model = named_model(self.model, rows, columns)
        else:
            name = ("design", rows, columns, *map(tuple, self.design))
            model = block.prepare(name, lambda: own_model(self.design, rows, columns))
        return model, block.memo((model, rule), lambda: ordinal.Fits(counts, rule, model.kernel))


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit(_ModelMethod):
    """The weighted least-squares test that a model fits the log odds ratios of a table."""

    def analyse(self, block: Block, key: int) -> Outcome:
        model, fits = self._fits(block)
        test = Test(fits.misfit, ChiSquare(model.df), status=fits.status)
        return Outcome(test, warnings=self._warnings(block, fits.corrected))


@dataclass(frozen=True, kw_only=True)
class Wald(_ModelMethod):
    """Wald's test within a model for the log odds ratios of a table, with its estimates."""

    term: str = parameter(
        'what is tested: "association" (all parameters), "row-effects", "column-effects", '
        '"symmetry", or one term such as "mu", "alpha[1]" or "beta[2]"',
        "association",
    )
    alternative: Alternative = parameter("the direction, where one term is tested", "two-sided")
    level: Level = parameter("the confidence level", 0.95)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model == "independence":
            raise InputError(
                'the model "independence" has no parameters to test. Use another model, or the '
                'method "association-goodness-of-fit".'
            )

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        """A term that rests on the rule for zeros keeps a large error, and has no finite value."""
        return limits_of(self.analyse(block, 0), most_se=0.1)

    @property
    def _tested(self) -> str:
        model = "your own model" if self.design else f"the {self.model} model"
        what = "all parameters" if self.term == "association" else self.term
        return in_words(
            "wald", f"{what} in {model} of {self.odds_ratio} odds ratios", self.alternative
        )

    def analyse(self, block: Block, key: int) -> Outcome:
        model, fits = self._fits(block)
        term = self.term.removeprefix(f"{self.odds_ratio}:")
        if term in model.terms:
            names = [term]
        elif term in model.hypotheses:
            letters = {"row-effects": "alpha", "column-effects": "beta"}.get(term, "")
            names = [name for name in model.terms if name.startswith(letters)]
        else:
            what = "term of this model, in a {} by {} table:".format(*model.shape)
            raise unknown(what, term, [*model.hypotheses, *model.terms])
        values, errors = fits.estimate(np.array([model.terms[name] for name in names]))
        found = [Coefficient(*pair, fits.status) for pair in zip(values, errors, strict=True)]
        if len(names) == 1 and term != "symmetry":
            test = found[0].test("wald", self.alternative)
        elif self.alternative == "two-sided":
            contrasts = model.hypotheses[term]
            test = Test(fits.wald(contrasts), ChiSquare(len(contrasts)), status=fits.status)
        else:
            raise InputError(
                f"'{term}' is a joint test, which has no direction. Leave out 'alternative', or "
                "set 'term' to one term, such as \"mu\"."
            )
        terms = {
            f"{self.odds_ratio}:{name}": coefficient.with_limits(self.level)
            for name, coefficient in zip(names, found, strict=True)
        }
        return Outcome(test, terms, warnings=self._warnings(block, fits.corrected))
