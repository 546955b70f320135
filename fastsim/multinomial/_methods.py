"""Regression on counts in categories as a method of a study."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, ChiSquare, ChiSquareByReplicate, normal
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.multinomial import _hypotheses as hypotheses
from fastsim.multinomial._hypotheses import Hypothesis
from fastsim.multinomial._kind import UNITS, coded, group_indicators
from fastsim.multinomial._model import (
    Covariance,
    Edge,
    Estimator,
    Fits,
    Link,
    Model,
    Scale,
    choose_covariance,
)

TestName = Literal["likelihood-ratio", "wald", "score", "deviance", "pearson"]
HypothesisName = Literal["term", "linearity", "parallel", "overdispersion", "equal-dispersion"]

# What each estimator's fit comes with. Any other covariance is computed at the same estimates.
_PLAIN_COVARIANCE = {"mle": "expected", "dirichlet": "linearised", "gee": "naive"}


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
        return block.prepare(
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
        status = fits.status * (fits.status != Status.SINGULAR)
        given = replace(fits, status=status)
        other = block.memo((self, covariance), lambda: model.fit(counts, covariance, given=given))
        return replace(other, log_likelihood=fits.log_likelihood)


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
        self, block: Block, counts: Ints, recipe: Recipe, test: str, about: str, covariance: str
    ) -> Outcome:
        model = recipe.model(block, counts.shape[2])
        fits = recipe.fits(block, counts, covariance)
        own = range(0 if self.report_intercepts else model.categories - 1, model.slopes)
        terms = {model.names[i]: self._estimate(fits.estimate[i], fits.se(i), fits) for i in own}
        outcome = Outcome(terms=terms, warnings={"separation": fits.status == Status.SEPARATION})
        if test in ("deviance", "pearson"):
            measured = block.memo(
                (recipe, "measures"), lambda: model.fit(counts, given=fits, measure_fit=True)
            )
            outcome.test = _goodness_of_fit(model, measured, test)
        else:
            outcome.test = self._test(block, counts, recipe, test, about, covariance)
        return outcome

    def _estimate(self, estimate: Floats, se: Floats, fits: Fits) -> Estimate:
        with np.errstate(invalid="ignore"):
            return Estimate.wald(estimate, se, fits.status, self.level)

    def _test(
        self, block: Block, counts: Ints, recipe: Recipe, test: str, about: str, covariance: str
    ) -> Test:
        larger, smaller = _recipes(recipe, about)
        model = larger.model(block, counts.shape[2])
        hypothesis = block.prepare(
            (larger, about, self.term), lambda: _hypothesis(block, model, about, self.term)
        )
        # A two-sided score test needs no fit of the full model.
        full = cache(lambda: larger.fits(block, counts, covariance if test == "wald" else None))
        if self.alternative != "two-sided" and hypothesis.df > 1:
            raise InputError(
                f"'alternative' needs a test of one coefficient, and this one has {hypothesis.df}. "
                "Name one in 'term', or make the slopes parallel."
            )
        index = int(np.argmax(hypothesis.contrast[0] != 0))
        if test == "wald" and about == "term" and hypothesis.df == 1:
            z = full().estimate[index] / full().se(index)
            return Test(z, normal(self.alternative), status=full().status)
        if test == "wald":
            statistic, status = hypotheses.wald(hypothesis.full, full(), hypothesis.contrast)
        else:
            reduced = (
                smaller.fits(block, counts)
                if smaller
                else block.memo(hypothesis, lambda: hypothesis.reduced.fit(counts))
            )
            statistic, status = (
                hypotheses.score(hypothesis, counts, reduced)
                if test == "score"
                else hypotheses.likelihood_ratio(full(), reduced)
            )
        if self.alternative == "two-sided":
            return Test(statistic, hypothesis.reference, status=status)
        root = np.copysign(np.sqrt(statistic), full().estimate[index])
        return Test(root, normal(self.alternative), status=status)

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
    def _test_name(self) -> str:
        return self.test or ("wald" if self.estimator == "gee" else "likelihood-ratio")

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
        return outcome

    def _add_dispersion(self, outcome: Outcome, model: Model, fits: Fits) -> None:
        names = ["phi"] if model.z is None else model.z.names
        at_zero = (fits.edge == Edge.ZERO) & (fits.status == Status.OK)
        terms = dict(outcome.terms)
        for index, name in enumerate(names, model.slopes):
            linear = self._estimate(fits.estimate[index], fits.se(index), fits)
            phi = model.phi_of(fits.estimate[index])
            if model.scale == "identity":
                terms[name] = linear
            elif self.phi_errors:
                lower, upper = model.phi_of(np.array([linear.lower, linear.upper]))
                status = np.where(at_zero & (phi < 1e-6), np.uint8(Status.BOUNDARY), fits.status)
                se = phi * (1 - phi) * fits.se(index)
                terms[name] = Estimate(phi, se, lower, upper, status, self.level)
            else:
                terms[name] = Estimate(phi, status=fits.status)
        outcome.terms = terms
        if model.scale == "logit":
            outcome.extras = {"phi at 0": np.where(fits.status, np.nan, at_zero)}
            outcome.warnings = {**outcome.warnings, "phi on its boundary at 0": at_zero}
