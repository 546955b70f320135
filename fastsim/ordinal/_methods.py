"""The step test, and the tests of the models for the log odds ratios."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import ordinal
from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, Bonferroni, ChiSquare
from fastsim.core.errors import InputError, unknown
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.floors import Resampled
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import Level, Probability, parameter
from fastsim.core.protocols import Method
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    about_margin,
    check_margin,
    in_words,
)
from fastsim.ordinal._fitted import Contrasts, Fitted, Rule
from fastsim.ordinal._kind import TABLES, Sampling
from fastsim.ordinal._models import Model, ModelName, named_model, own_model, terms_of
from fastsim.ordinal._ratios import OddsRatio, log_odds_ratios

Estimator = Literal["wls", "ml"]
Zeros = Literal["replace", "add", "none"]
ZeroConstant = Annotated[float, Meta(ge=1e-12, le=1000)]

# A block keeps the covariance of the estimates for each of its tables.
MOST_DESIGN_COLUMNS = 64
_MOST_PERMUTATIONS = 100_000
SWAMPED = (
    "the rule for zeros gives an empty cell over 5 times its expected count, which can make a step "
    "or an association by itself. Merge rare categories, or use the permutation test"
)
MERGED = "an empty category was left out of the fit"
UNFITTED = "the row-column model has no finite estimates, so the step test took the sample z's"


@lru_cache(maxsize=256)
def fit_limit(fit_level: float, df: int) -> float:
    """The largest Q whose p-value is at least `fit_level`."""
    return ChiSquare(df).critical(fit_level)


@dataclass(frozen=True, kw_only=True)
class RatioMethod(Method):
    """The options that say how a table becomes log odds ratios."""

    kind = TABLES

    odds_ratio: OddsRatio = parameter(
        "whole quadrants; the four cells at a cut; two rows, each split at the cut; or in two "
        "rows, the column before the cut against all later ones",
        "cumulative",
    )
    estimator: Estimator = parameter("weighted least squares, or maximum likelihood", "wls")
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
        return Rule(self.odds_ratio, multinomial, self.estimator == "ml", zero, added)

    def _rule_for(self, block: Block) -> Rule:
        _, rows, columns = block.arrays["counts"].shape
        return self.rule(rows, columns, block.constants.get("sampling"))

    def _replaced(self, corrected: Flags) -> dict[str, Flags]:
        return {"zero cells replaced": corrected} if self.zeros == "replace" else {}

    def _warnings(self, block: Block, corrected: Flags) -> dict[str, Flags]:
        rule, swamped = self._rule_for(block), corrected
        if np.count_nonzero(corrected):
            counts = block.arrays["counts"]
            name = "swamped", rule.zero, rule.added
            swamped = block.memo(name, lambda: ordinal.swamped(counts, rule))
        return {**self._replaced(corrected), SWAMPED: swamped}


def _fitted(block: Block, rule: Rule, model: Model) -> Fitted:
    rule = rule._replace(zero=0.0, added=0.0) if rule.likelihood else rule
    return block.memo((model, rule), lambda: Fitted(block.arrays["counts"], rule, model))


def cut_z(counts: Ints, rule: Rule, steps: ordinal.Steps, limit: float) -> Floats:
    """The z's that the step test picks, as [table, cut]."""
    rows, columns = counts.shape[1:]
    nothing, model = (named_model(name, rows, columns) for name in ("independence", "row-column"))
    sample = ordinal.Fits(counts, rule._replace(likelihood=False), nothing.kernel)
    z = sample.ratio / np.sqrt(sample.variance)
    if model.df:
        values, errors = Fitted(counts, rule, model).estimate(model.design)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where((steps.misfit <= limit) & ~steps.unfitted, values / errors, z)
    return np.where(steps.status == 0, z, np.nan).T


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
        warnings = self._warnings(block, steps.corrected) | self._unfitted(steps)
        return Outcome(test, warnings=warnings)

    def _unfitted(self, steps: ordinal.Steps) -> dict[str, Flags]:
        return {UNFITTED: steps.unfitted} if self.estimator == "ml" else {}

    def _sizes(self, block: Block) -> Floats:
        """The |z| at each cut. The largest is the test's own statistic to the last bit."""
        steps, limit, _ = self._steps(block)
        sizes = np.abs(cut_z(block.arrays["counts"], self._rule_for(block), steps, limit))
        largest = steps.statistic(limit)[:, None]
        return np.where(sizes == sizes.max(axis=1)[:, None], largest, np.minimum(sizes, largest))

    def _cut_p_values(self, block: Block, key: int) -> Floats:
        sizes, (count, rows, _) = self._sizes(block), block.arrays["counts"].shape
        cuts = sizes.shape[1]
        # Most are 1, which spares their tail probabilities.
        found = np.where(np.isnan(sizes), np.nan, 1.0)
        far = sizes > Bonferroni(cuts).critical(1.0) - 1e-6
        found[far] = Bonferroni(cuts).p_value(sizes[far])
        return found.reshape(count, rows - 1, -1)

    def _cut_ratios(self, block: Block) -> Floats:
        cells = block.arrays["counts"].astype(float)
        if not self._rule_for(block).multinomial:
            cells /= np.maximum(cells.sum(axis=2, keepdims=True), 1)
        return log_odds_ratios(cells, self.odds_ratio)


@dataclass(frozen=True, kw_only=True)
class PermutationStepTest(StepTest):
    """The step test, with its largest |z| set against random tables with the same margins."""

    permutations: Annotated[int, Meta(ge=1, le=_MOST_PERMUTATIONS)] = parameter(
        "the number of random tables for each replicate", 999
    )

    def _permuted(self, block: Block, key: int) -> tuple[Floats, Flags]:
        """The p-values of each table and then of its cuts, and whether a permutation failed."""

        def compute() -> tuple[Floats, Flags]:
            steps, limit, _ = self._steps(block)
            observed = np.column_stack([steps.statistic(limit), self._sizes(block)])
            return steps.p_values(
                observed, limit, key, block.first, self.permutations, block._most_alpha
            )

        block.check_drawn("the permutation test")
        return block.memo((self, key, block._most_alpha), compute)

    def _cut_p_values(self, block: Block, key: int) -> Floats:
        count, rows, _ = block.arrays["counts"].shape
        return self._permuted(block, key)[0][:, 1:].reshape(count, rows - 1, -1)

    def analyse(self, block: Block, key: int) -> Outcome:
        p_values, incomplete = self._permuted(block, key)
        steps, limit, _ = self._steps(block)
        warnings = {**self._replaced(steps.corrected), "some permutations failed": incomplete}
        warnings |= self._unfitted(steps)
        test = Test(steps.statistic(limit), p_value=p_values[:, 0].copy(), status=steps.status)
        outcome = Outcome(test, warnings=warnings)
        floor = Resampled.of("'permutations'", self.permutations, _MOST_PERMUTATIONS)
        outcome._floors = {floor: np.ones(block.size, bool)}
        return outcome


def check_model(model: str, odds_ratio: str, estimator: str) -> None:
    if model == "multiplicative" and (odds_ratio, estimator) != ("local", "ml"):
        raise InputError(
            'the model "multiplicative" is of local odds ratios, by maximum likelihood. Set '
            "'odds_ratio' to \"local\" and 'estimator' to \"ml\"."
        )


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
        check_model(self.model, self.odds_ratio, self.estimator)
        if self.estimator == "ml" and (self.zeros == "add" or self.zero_constant is not None):
            raise InputError(
                "maximum likelihood fits the counts as they are, with no rule for zeros. Leave out "
                "'zeros' and 'zero_constant', or set 'estimator' to \"wls\"."
            )
        if self.design and len(self.design[0]) > MOST_DESIGN_COLUMNS:
            raise InputError(
                f"'design' has {len(self.design[0])} columns, and the limit in a study is "
                f"{MOST_DESIGN_COLUMNS}. Use a smaller model."
            )

    def _check_test(self, test: str | None) -> None:
        if self.estimator == "wls" and test not in (None, "wald"):
            raise InputError(
                f"the test \"{test}\" needs a fit by maximum likelihood. Set 'estimator' to "
                "\"ml\", or leave out 'test'."
            )

    def _warnings(self, block: Block, corrected: Flags) -> dict[str, Flags]:
        if self.estimator == "ml":
            return {MERGED: corrected}
        return super()._warnings(block, corrected)

    def _fits(self, block: Block) -> Fitted:
        _, rows, columns = block.arrays["counts"].shape
        if self.design is None:
            model = named_model(self.model, rows, columns)
        else:
            name = ("design", rows, columns, *map(tuple, self.design))
            model = block.prepare(name, lambda: own_model(self.design, rows, columns))
        return _fitted(block, self._rule_for(block), model)


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit(_ModelMethod):
    """The test that a model fits the log odds ratios of a table."""

    test: Literal["deviance", "likelihood-ratio", "pearson"] | None = parameter(
        "by default Q for wls, and for ml the deviance, which is the likelihood ratio", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_test(self.test)

    def analyse(self, block: Block, key: int) -> Outcome:
        fits = self._fits(block)
        test = fits.goodness_of_fit(pearson=self.test == "pearson")
        return Outcome(test, warnings=self._warnings(block, fits.kernel.corrected))


@dataclass(frozen=True, kw_only=True)
class Wald(_ModelMethod, CoefficientTest):
    """The Wald or likelihood-ratio test within a model of log odds ratios, with its estimates."""

    test: Literal["wald", "likelihood-ratio"] = parameter("the test of the term", "wald")
    term: str = parameter(
        'what is tested: "association" (all parameters), "row-effects", "column-effects", '
        '"symmetry", or one term such as "mu", "alpha[1]" or "beta[2]"',
        "association",
    )
    alternative: Alternative = parameter("the direction, where one term is tested", "two-sided")
    level: Level = parameter("the confidence level", 0.95)
    margin: Margin = parameter(about_margin("the term, a log odds ratio"), 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_margin(self.margin, self.alternative)
        if self.model == "multiplicative" and self.margin:
            raise InputError(
                "the model \"multiplicative\" gives estimates alone. Leave out 'margin'."
            )
        self._check_test(self.test)
        if self.model == "multiplicative" and (
            self.term == "association" or (self.test, self.alternative) != ("wald", "two-sided")
        ):
            raise InputError(
                'the model "multiplicative" has no test of association, as that of phi = 0 is not '
                "chi-square. For an estimate alone, set 'term' to \"phi\" and leave out 'test' and "
                "'alternative'; or use the method \"association-goodness-of-fit\"."
            )
        if self.model == "independence":
            raise InputError(
                'the model "independence" has no parameters to test. Use another model, or the '
                'method "association-goodness-of-fit".'
            )

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        prefix = f"{self.odds_ratio}:"
        if self.term == "association":
            own = [term for term in terms if term.startswith(prefix)]
            return dict.fromkeys(own, 1) if len(own) == 1 else {}
        return {prefix + self.term.removeprefix(prefix): 1}

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        """A term that rests on the rule for zeros keeps a large error, and has no finite value."""
        return limits_of(self.analyse(block, 0), most_se=0.1)

    @property
    def _tested(self) -> str:
        model = "your own model" if self.design else f"the {self.model} model"
        what = "all parameters" if self.term == "association" else self.term
        what += f" in {model} of {self.odds_ratio} odds ratios"
        return in_words(self.test, what, self.alternative, self.margin)

    def _named(self, model: Model) -> tuple[str, list[str]]:
        """What is tested, and its terms."""
        term = self.term.removeprefix(f"{self.odds_ratio}:")
        if term not in (*model.terms, *model.hypotheses):
            what = "term of this model, in a {} by {} table:".format(*model.shape)
            raise unknown(what, term, [*model.hypotheses, *model.terms])
        return term, terms_of(model, term)

    def _separately(self, block: Block, key: int) -> Outcome:
        fits = self._fits(block)
        term, names = self._named(fits.model)
        if term == "symmetry" or fits.model.multiplicative:
            return Outcome()
        each = [replace(self, term=name).analyse(block, key) for name in names]
        terms = {name: estimate for one in each for name, estimate in one.terms.items()}
        tests = {name: one.test for name, one in zip(terms, each, strict=True) if one.test}
        outcome = Outcome(None, terms, {}, each[0].warnings, tests)
        outcome._covariance = lambda: fits.covariance([fits.model.terms[name] for name in names])
        return outcome

    def analyse(self, block: Block, key: int) -> Outcome:
        fits = self._fits(block)
        model = fits.model
        term, names = self._named(model)
        values, errors = fits.estimate(np.array([model.terms[name] for name in names]))
        found = [Coefficient(*pair, fits.status) for pair in zip(values, errors, strict=True)]
        signed = len(names) == 1 and term != "symmetry"
        if model.multiplicative:
            test = None
        elif signed and self.test == "wald":
            test = found[0].test("wald", self.alternative, self.margin)
        elif signed or (self.alternative == "two-sided" and not self.margin):
            weights = model.terms[names[0]][None] if signed else model.hypotheses[term]
            refit = partial(_fitted, block, fits.rule)
            contrasts = Contrasts(fits, weights, signed, refit, names[0] if signed else "")
            test = contrasts.test(self.test, self.alternative, self.margin)
        else:
            lacking, option = ("margin",) * 2 if self.margin else ("direction", "alternative")
            raise InputError(
                f"'{term}' is a joint test, which has no {lacking}. Leave out '{option}', or "
                "set 'term' to one term, such as \"mu\"."
            )
        terms = {
            f"{self.odds_ratio}:{name}": coefficient.with_limits(self.level)
            for name, coefficient in zip(names, found, strict=True)
        }
        return Outcome(test, terms, warnings=self._warnings(block, fits.kernel.corrected))
