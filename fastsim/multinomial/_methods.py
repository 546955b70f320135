"""Regression on counts in categories as a method of a study."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeVar, cast

import numpy as np

from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, ChiSquare, ChiSquareByReplicate
from fastsim.core.errors import InputError
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.core.term_tests import Coefficient, Signed, Squared, Term, in_words
from fastsim.multinomial import _hypotheses as hypotheses
from fastsim.multinomial._estimands import of_dispersion
from fastsim.multinomial._hypotheses import Hypothesis
from fastsim.multinomial._kind import UNITS, coded, group_indicators
from fastsim.multinomial._model import (
    PEARSON_IS_ABSORBED,
    ROUGH_FOR_PHI,
    Covariance,
    Edge,
    Estimator,
    Fits,
    Link,
    Model,
    Scale,
    choose_covariance,
    rough_for_phi,
)

T = TypeVar("T")
TestName = Literal["likelihood-ratio", "wald", "score", "deviance", "pearson"]
HypothesisName = Literal["term", "linearity", "parallel", "overdispersion", "equal-dispersion"]

# What each estimator's fit comes with. Any other covariance is computed at the same estimates.
_PLAIN_COVARIANCE = {"mle": "expected", "dirichlet": "linearised", "gee": "naive"}
# A design is small if it has at most so many values, and its models about so many coefficients.
_SMALL_DESIGN, _SMALL_MODEL = 4096, 128


@lru_cache(maxsize=256)
def _shared_by(design: Hashable) -> dict[Hashable, Any]:
    return {}


def _prepared(block: Block, categories: int, key: Hashable, compute: Callable[[], T]) -> T:
    """Like `block.prepare`, for what depends on the covariates and the categories alone.

    A small design shares it with other scenarios too, as setting up its models takes about as long
    as fitting thousands of data sets.
    """

    def store() -> dict[Hashable, Any]:
        x, names = block.constants["x"], tuple(block.constants["names"])
        if x.size > _SMALL_DESIGN or len(np.unique(x)) * len(names) * categories > _SMALL_MODEL:
            return {}
        return _shared_by((x.shape, x.dtype, x.tobytes(), names, categories))

    found = block.prepare("regression models", store)
    if key not in found:
        found[key] = compute()
    return cast(T, found[key])


@dataclass(frozen=True)
class Recipe:
    """A model, apart from the data's design. Methods with one recipe share one fit."""

    link: str
    coding: str
    parallel: bool = False
    estimator: str = "mle"
    dispersion: str = "common"
    scale: str = "logit"

    def model(self, block: Block, categories: int) -> Model:
        x, names = block.constants["x"], block.constants["names"]
        return _prepared(
            block,
            categories,
            self,
            lambda: Model(
                categories=categories,
                x=coded(x, names, self.coding),
                link=self.link,
                parallel=self.parallel,
                estimator=self.estimator,
                z=group_indicators(x) if self.dispersion == "groups" else None,
                scale=self.scale,
            ),
        )

    def fits(self, block: Block, counts: Ints, covariance: str | None = None) -> Fits:
        model, plain = self.model(block, counts.shape[2]), _PLAIN_COVARIANCE[self.estimator]
        fits = block.memo(self, lambda: model.fit(counts, plain))
        if covariance in (None, plain):
            return fits

        def with_covariance() -> Fits:
            given = replace(fits, status=fits.status * (fits.status != Status.SINGULAR))
            other = model.fit(counts, covariance, given=given)
            return replace(other, log_likelihood=fits.log_likelihood)

        return block.memo((self, covariance), with_covariance)


class _Tested(Term[Signed | Squared]):
    """A hypothesis in the data sets of a block. Each test makes only the fits that it needs."""

    cure = "Name one in 'term', or make the slopes parallel."

    def __init__(
        self,
        block: Block,
        counts: Ints,
        recipe: Recipe,
        about: str,
        term: str | None,
        covariance: str,
    ) -> None:
        self._block, self._counts, self._about, self._covariance = block, counts, about, covariance
        self._larger, self._smaller = _recipes(recipe, about)
        categories = counts.shape[2]
        self._hypothesis = _prepared(
            block,
            categories,
            (self._larger, about, term),
            lambda: _hypothesis(block, self._larger.model(block, categories), about, term),
        )
        self.coefficients = self._hypothesis.df

    def _full(self, covariance: str | None = None) -> Fits:
        return self._larger.fits(self._block, self._counts, covariance)

    def _reduced(self) -> Fits:
        if self._smaller:
            return self._smaller.fits(self._block, self._counts)
        hypothesis = self._hypothesis
        return self._block.memo(hypothesis, lambda: hypothesis.reduced.fit(self._counts))

    def _squared(self, statistic: Floats, status: Codes) -> Squared:
        """Only the test of a term has a side, and its full model is the one fitted already."""
        direction = self._full().estimate[self._hypothesis.first] if self._about == "term" else None
        return Squared(statistic, self._hypothesis.reference, status, direction)

    def wald(self) -> Signed | Squared:
        hypothesis, fits = self._hypothesis, self._full(self._covariance)
        if self._about == "term" and hypothesis.df == 1:
            return _coefficient(fits, hypothesis.first).wald()
        statistic, status = hypotheses.wald(hypothesis.full, fits, hypothesis.contrast)
        return Squared(statistic, hypothesis.reference, status)

    def score(self) -> Squared:
        return self._squared(*hypotheses.score(self._hypothesis, self._counts, self._reduced()))

    def likelihood_ratio(self) -> Squared:
        return self._squared(*hypotheses.likelihood_ratio(self._full(), self._reduced()))


def _coefficient(fits: Fits, index: int) -> Coefficient:
    return Coefficient(fits.estimate[index], fits.se(index), fits.status)


@dataclass(frozen=True, kw_only=True)
class RegressionMethod(Method):
    """The tests and estimates that the multinomial and binomial methods share."""

    coding: Literal["trend", "groups"] = parameter(
        "whether a covariate enters as a number, or as indicators of its levels", "trend"
    )
    term: str | None = parameter(
        "the covariate, column or single coefficient to test; by default all slopes", None
    )
    alternative: Alternative = parameter("the side of a test of one coefficient", "two-sided")
    level: Level = parameter("the confidence level of the limits", 0.95)
    report_intercepts: bool = parameter("whether the intercepts are among the terms", False)

    def _regress(
        self,
        block: Block,
        counts: Ints,
        recipe: Recipe,
        test: TestName,
        about: str,
        covariance: str,
    ) -> Outcome:
        model = recipe.model(block, counts.shape[2])
        fits = recipe.fits(block, counts, covariance)
        own = range(0 if self.report_intercepts else model.categories - 1, model.slopes)
        with np.errstate(invalid="ignore"):
            terms = {model.names[i]: _coefficient(fits, i).with_limits(self.level) for i in own}
        outcome = Outcome(terms=terms, warnings={"separation": fits.status == Status.SEPARATION})
        if test == "deviance" or test == "pearson":
            measured = block.memo(
                (recipe, "measures"), lambda: model.fit(counts, given=fits, measure_fit=True)
            )
            outcome.test = _goodness_of_fit(model, measured, test)
        else:
            tested = _Tested(block, counts, recipe, about, self.term, covariance)
            outcome.test = tested.test(test, self.alternative)
        return outcome

    def _in_words(self, test: str, about: str) -> str:
        slopes = f"the term {self.term}" if self.term else "all slopes together"
        what = {"term": slopes, "parallel": "parallel slopes"}.get(about, about.replace("-", " "))
        fit = test in ("deviance", "pearson")
        return in_words(test, "the model's fit" if fit else what, self.alternative)

    def _check_test(self, test: str, about: str) -> None:
        if about != "term" and test in ("deviance", "pearson"):
            raise InputError(f"the {test} test is of the whole model. Leave 'hypothesis' out.")
        if about != "term" or test in ("deviance", "pearson"):
            if self.term is not None and about != "linearity":
                raise InputError("'term' has no part in this test. Leave it out.")
            if self.alternative != "two-sided":
                raise InputError("'alternative' is for a test of one coefficient. Leave it out.")


def _recipes(recipe: Recipe, about: str) -> tuple[Recipe, Recipe | None]:
    """The full model, and the reduced one where a recipe describes it."""
    if about == "linearity":
        return replace(recipe, coding="groups"), None
    if about == "parallel":
        return replace(recipe, parallel=False), replace(recipe, parallel=True)
    common = replace(recipe, dispersion="common")
    if about == "overdispersion":
        return common, replace(common, estimator="mle", scale="logit")
    if about == "equal-dispersion":
        return replace(recipe, dispersion="groups"), common
    return recipe, None


def _hypothesis(block: Block, full: Model, about: str, term: str | None) -> Hypothesis:
    found: Hypothesis | None
    if about == "term" and term is None:
        found = hypotheses.no_slopes(full)
    elif about == "term":
        found = hypotheses.zero_coefficients(full, full.of_term(str(term)))
    elif about == "linearity":
        found = _linearity(block, full, term)
    elif about == "parallel":
        found = hypotheses.parallel_slopes(full)
    elif about == "overdispersion":
        found = hypotheses.no_overdispersion(full)
    else:
        found = hypotheses.equal_dispersion(full)
    if found is None or found.df == 0:
        needs = {"linearity": "three doses", "parallel": "three categories and a covariate"}
        raise InputError(
            f"there is nothing to test: the hypothesis '{about}' needs at least "
            f"{needs.get(about, 'two groups')}."
        )
    return found


def _linearity(block: Block, full: Model, term: str | None) -> Hypothesis | None:
    """That each level's coefficient is in proportion to its distance from the lowest level."""
    names = list(block.constants["names"])
    if term is not None and term not in names:
        raise InputError(f"a test of linearity is of a covariate: {', '.join(names)}.")
    rows = []
    for name in names if term is None else [term]:
        levels = np.unique(block.constants["x"][:, names.index(name)])
        columns = full.x.terms.get(name, [])
        for column, level in zip(columns[1:], levels[2:], strict=True):
            lower, upper = (full.selecting(full.of_columns([c])) for c in (columns[0], column))
            rows.append((level - levels[0]) / (levels[1] - levels[0]) * lower - upper)
    return Hypothesis(full, full.restricted(np.vstack(rows)), np.vstack(rows)) if rows else None


def _goodness_of_fit(model: Model, fits: Fits, test: str) -> Test:
    units = np.nan_to_num(fits.units).astype(np.int64)
    df = units * (model.categories - 1) - model.size
    status = np.where(
        (fits.likelihood_status > 0) | (df > 0), fits.likelihood_status, Status.UNIDENTIFIED
    )
    reference = ChiSquareByReplicate(df) if np.ptp(df) else ChiSquare(max(int(df[0]), 0))
    statistic = fits.deviance if test == "deviance" else fits.pearson
    return Test(statistic, reference, status=status.astype(np.uint8))


@dataclass(frozen=True, kw_only=True)
class MultinomialRegression(RegressionMethod):
    """Multinomial, Dirichlet-multinomial or GEE regression, with one of its tests."""

    kind = UNITS
    revision = 2

    estimator: Estimator = parameter("multinomial or Dirichlet-multinomial ML, or GEE", "mle")
    link: Link = parameter("the link of the predictors", "baseline")
    parallel: bool = parameter("whether all predictors share their slopes", False)
    dispersion: Literal["common", "groups"] = parameter("one phi, or one for each group", "common")
    dispersion_scale: Scale = parameter("on the identity scale phi may be negative", "logit")
    covariance: Covariance | None = parameter(
        "by default expected for mle, linearised for dirichlet and sandwich for gee", None
    )
    test: TestName | None = parameter("by default likelihood-ratio, and wald for gee", None)
    hypothesis: HypothesisName = parameter("what is tested", "term")
    phi_errors: bool = parameter(
        "whether phi has errors on the logit scale too; an estimate of 0 has none, and fails", False
    )

    def __post_init__(self) -> None:
        choose_covariance(self.estimator, self.covariance)
        self._check_test(self._test_name, self.hypothesis)
        offered = {"dirichlet": ("likelihood-ratio", "wald", "pearson"), "gee": ("wald", "pearson")}
        if self._test_name not in offered.get(self.estimator, [self._test_name]):
            raise InputError(
                f"the {self.estimator} estimator has no {self.test} test. Choose from: "
                f"{', '.join(offered[self.estimator])}."
            )
        about_phi = self.hypothesis in ("overdispersion", "equal-dispersion")
        modelled = (self.dispersion, self.dispersion_scale) != ("common", "logit")
        if self.estimator == "mle" and (about_phi or modelled):
            raise InputError('the mle estimator has no phi. Set estimator = "dirichlet" or "gee".')
        on_bound = self.hypothesis == "overdispersion" and self.dispersion_scale == "logit"
        if on_bound and self._test_name == "wald":
            raise InputError(
                'a Wald test of phi = 0 needs dispersion_scale = "identity". Set that, or use the '
                "dirichlet estimator's likelihood-ratio test."
            )

    @property
    def _test_name(self) -> TestName:
        return self.test or ("wald" if self.estimator == "gee" else "likelihood-ratio")

    @property
    def _tested(self) -> str:
        return self._in_words(self._test_name, self.hypothesis)

    @property
    def _uses_errors_of_phi(self) -> bool:
        tested = self.hypothesis in ("overdispersion", "equal-dispersion")
        reported = self.phi_errors or self.dispersion_scale == "identity"
        return reported or (tested and self._test_name == "wald")

    @property
    def _revision(self) -> int:
        coupled = self.estimator == "gee" and self.covariance not in ROUGH_FOR_PHI
        return 2 if self.link == "cloglog" or (coupled and self._uses_errors_of_phi) else 1

    @cached_property
    def _recipe(self) -> Recipe:
        dispersion = (self.estimator, self.dispersion, self.dispersion_scale)
        return Recipe(self.link, self.coding, self.parallel, *dispersion)

    def analyse(self, block: Block, key: int) -> Outcome:
        counts, recipe = block.arrays["counts"], self._recipe
        covariance = choose_covariance(self.estimator, self.covariance)
        model = recipe.model(block, counts.shape[2])
        if self.estimator == "dirichlet":
            largest = block.constants.get("_largest") or counts.sum(axis=2).max()
            model.check_sizes(int(largest), covariance)
        outcome = self._regress(block, counts, recipe, self._test_name, self.hypothesis, covariance)
        if self.estimator != "mle":
            self._add_dispersion(outcome, model, recipe.fits(block, counts, covariance))
        said = {
            PEARSON_IS_ABSORBED: self.estimator != "mle" and self.test == "pearson",
            rough_for_phi(covariance): covariance in ROUGH_FOR_PHI and self._uses_errors_of_phi,
        }
        always = {text: np.ones(block.size, bool) for text, applies in said.items() if applies}
        outcome.warnings = {**outcome.warnings, **always}
        return outcome

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        plain = MultinomialRegression(
            link=self.link,
            coding=self.coding,
            parallel=self.parallel,
            report_intercepts=self.report_intercepts,
            test="pearson",
        )
        fitted = plain.analyse(block, 0)
        has_phi = self.estimator != "mle"
        found = of_dispersion(block, fitted, self.dispersion == "groups") if has_phi else {}
        return limits_of(fitted) | found

    def _add_dispersion(self, outcome: Outcome, model: Model, fits: Fits) -> None:
        names = ["phi"] if model.z is None else model.z.names
        at_zero = (fits.edge == Edge.ZERO) & (fits.status == Status.OK)
        terms = dict(outcome.terms)
        for index, name in enumerate(names, model.slopes):
            phi = model.phi_of(fits.estimate[index])
            if model.scale == "logit" and not self.phi_errors:
                terms[name] = Estimate(phi, status=fits.status)
                continue
            linear = _coefficient(fits, index)
            with np.errstate(invalid="ignore"):
                terms[name] = limits = linear.with_limits(self.level)
            if model.scale == "logit":
                lower, upper = model.phi_of(np.array([limits.lower, limits.upper]))
                status = np.where(at_zero & (phi < 1e-6), np.uint8(Status.BOUNDARY), fits.status)
                se = phi * (1 - phi) * linear.se
                terms[name] = Estimate(phi, se, lower, upper, status, self.level)
        outcome.terms = terms
        if model.scale == "logit":
            outcome.extras = {"phi at 0": np.where(fits.status, np.nan, at_zero)}
            outcome.warnings = {**outcome.warnings, "phi on its boundary at 0": at_zero}
