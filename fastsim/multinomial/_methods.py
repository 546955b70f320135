"""Regression on counts in categories as a method of a study."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.errors import InputError
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Coefficient,
    CoefficientTest,
    Margin,
    about_margin,
    check_margin,
    in_words,
)
from fastsim.data.constants import INTERCEPT
from fastsim.multinomial._answers import Answers
from fastsim.multinomial._estimands import of_dispersion
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._layout import Layout, Link, Scale
from fastsim.multinomial._merging import answer_with_merging
from fastsim.multinomial._model import (
    PEARSON_IS_ABSORBED,
    ROUGH_FOR_PHI,
    Covariance,
    Edge,
    Estimator,
    choose_covariance,
    rough_for_phi,
)
from fastsim.multinomial._quasi import QuasiScale
from fastsim.multinomial._recipe import Question, Recipe, TestName
from fastsim.multinomial._shares import answer_by_shares

HypothesisName = Literal["term", "linearity", "parallel", "overdispersion", "equal-dispersion"]

MERGED = "an empty category was merged away"
NO_SCALE = (
    "the scale needs more units than the model has coefficients. Use more, or the mle estimator"
)
OWN_METHOD = {
    "logistic-normal": "in a study, the logistic-normal model is a method of its own. Leave out "
    "'estimator', and set method = \"logistic-normal-regression\"."
}
_INTERCEPTS = INTERCEPT, "Reference"


def _stem(term: str) -> str:
    """Without its level or its predictor."""
    return term.partition("[")[0].partition("(")[0]


def as_listed(layout: Layout, term: str | list[str] | None) -> list[int]:
    """The places of the coefficients that `term` names, in its order."""
    if term is None:
        return layout.of_columns(layout.x.slopes)
    if isinstance(term, str):
        parts, known = term.split(" + "), {*layout.x.terms, *layout.x.names, *layout.names}
        term = parts if known.issuperset(parts) else [term]
    return list(dict.fromkeys(place for name in term for place in layout.of_term(name)))


def _answered(block: Block, counts: Ints, question: Question) -> Answers:
    found = answer_by_shares(block, counts, question)
    return found or answer_with_merging(block, counts, question)


def _scale_of(block: Block, counts: Ints, question: Question, recipe: Recipe) -> QuasiScale:
    asked = Question(
        recipe, question.covariance, question.intercepts, "pearson", "term", None, "two-sided"
    )
    return block.memo(asked, lambda: QuasiScale(cast(Test, _answered(block, counts, asked).test)))


@dataclass(frozen=True, kw_only=True)
class RegressionMethod(CoefficientTest):
    """The tests and estimates that the multinomial and binomial methods share."""

    coding: Literal["trend", "groups"] = parameter(
        "whether a covariate enters as a number, or as indicators of its levels", "trend"
    )
    term: str | list[str] | None = parameter(
        "the covariate, column or single coefficient to test, or a list; by default all slopes",
        None,
    )
    alternative: Alternative = parameter("the side of a test of one coefficient", "two-sided")
    level: Level = parameter("the confidence level of the limits", 0.95)
    report_intercepts: bool = parameter("whether the intercepts are among the terms", False)
    margin: Margin = parameter(about_margin("the coefficient, on the scale of the link"), 0.0)

    @property
    def _is_quasi(self) -> bool:
        return False

    @property
    def _term(self) -> str | None:
        return " + ".join(self.term) if isinstance(self.term, list) else self.term

    @property
    def _has_intercepts(self) -> bool:
        """One that is tested against a margin is reported, so that it gets a true value."""
        tests_one = _stem(self._term or "") in _INTERCEPTS
        return self.report_intercepts or bool(self.margin and tests_one)

    def _contrast(self, terms: Collection[str]) -> dict[str, float]:
        if self.term is None:
            found = [t for t in terms if _stem(t) not in (*_INTERCEPTS, "phi")]
        else:
            own = f"{self._term}[", f"{self._term}("
            found = [t for t in terms if t == self._term or t.startswith(own)]
        return dict.fromkeys(found, 1) if len(found) == 1 else {}

    def _asked(self, block: Block) -> tuple[Ints, Question]:
        """The counts, and what is asked of them."""
        raise NotImplementedError

    def _question(self, recipe: Recipe, test: TestName, about: str, covariance: str) -> Question:
        held = tuple(self.margin) if isinstance(self.margin, list) else self.margin
        tested = test, about, self._term, self.alternative, held
        return Question(recipe, covariance, self._has_intercepts, *tested)

    def analyse(self, block: Block, key: int) -> Outcome:
        counts, question = self._asked(block)
        found = _answered(block, counts, question)
        if not self._is_quasi:
            return self._outcome(found)
        outcome = self._outcome(found, _scale_of(block, counts, question, question.recipe))
        # A test takes the scale of the larger of its two models.
        scale = _scale_of(block, counts, question, question.recipes[0])
        outcome.test = scale.test(cast(Test, found.test))
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        counts, question = self._asked(block)
        if question.about != "term" or question.is_of_fit:
            return Outcome()
        layout = question.recipe.layout(block, counts.shape[2])
        if not (places := as_listed(layout, self.term)):
            return Outcome()
        intercepts = question.intercepts or min(places) < layout.categories - 1
        names = [layout.names[place] for place in places]
        each = [replace(question, term=name, intercepts=intercepts) for name in names]
        found = _answered(block, counts, each[0])
        scale = _scale_of(block, counts, each[0], question.recipe) if self._is_quasi else None
        outcome, rows = self._outcome(found, scale), [place - found.first for place in places]
        if question.test == "wald":
            tests = [
                Coefficient(found.estimate[k], found.se[k], found.status[k]).test(
                    "wald", self.alternative, self.margin
                )
                for k in rows[1:]
            ]
        else:
            tests = [cast(Test, _answered(block, counts, one).test) for one in each[1:]]
        tests = [scale.test(test) if scale else test for test in (cast(Test, found.test), *tests)]
        outcome.test, outcome.tests = tests[0], dict(zip(names, tests, strict=True))

        def covariance() -> Floats:
            whole = found.covariance
            if whole is None or found.merged.any():
                asked = replace(each[0], correlates=True)
                whole = answer_with_merging(block, counts, asked).covariance
            own = cast(Floats, whole)[np.ix_(rows, rows)]
            return own * scale.value if scale else own

        outcome._covariance = covariance
        return outcome

    def _outcome(self, found: Answers, scale: QuasiScale | None = None) -> Outcome:
        names = found.model.names[found.first : found.model.slopes]
        with_limits = scale.estimates if scale else Estimate.wald
        with np.errstate(invalid="ignore"):
            every = with_limits(found.estimate, found.se, found.status, self.level)
        assert every.se is not None and every.status is not None
        assert every.lower is not None and every.upper is not None
        rows = zip(found.estimate, every.se, every.lower, every.upper, every.status, strict=True)
        terms = {name: Estimate(*row, self.level) for name, row in zip(names, rows, strict=False)}
        warnings = {"separation": found.fit_status == Status.SEPARATION.value}
        if found.model.categories > 2:
            warnings[MERGED] = found.merged
        if scale:
            warnings[NO_SCALE] = scale.status == Status.UNIDENTIFIED.value
        return Outcome(found.test, terms, {"scale": scale.value} if scale else {}, warnings)

    def _in_words(self, test: str, about: str) -> str:
        slopes = f"the term {self._term}" if self.term else "all slopes together"
        what = {"term": slopes, "parallel": "parallel slopes"}.get(about, about.replace("-", " "))
        fit = test in ("deviance", "pearson")
        test = f"scaled {test}" if self._is_quasi else test
        return in_words(test, "the model's fit" if fit else what, self.alternative, self.margin)

    def _check_test(self, test: str, about: str) -> None:
        check_margin(self.margin, self.alternative)
        if self._is_quasi and test in ("deviance", "pearson"):
            raise InputError(
                f"the quasi estimator has no {test} test, as its scale absorbs any misfit. Choose "
                'likelihood-ratio, wald or score; or test the fit with estimator = "mle".'
            )
        if about != "term" and test in ("deviance", "pearson"):
            raise InputError(f"the {test} test is of the whole model. Leave 'hypothesis' out.")
        if about != "term" or test in ("deviance", "pearson"):
            if self.term is not None and about != "linearity":
                raise InputError("'term' has no part in this test. Leave it out.")
            if self.margin or self.alternative != "two-sided":
                option = "margin" if self.margin else "alternative"
                raise InputError(f"'{option}' is for a test of one coefficient. Leave it out.")


@dataclass(frozen=True, kw_only=True)
class MultinomialRegression(RegressionMethod):
    """Multinomial, quasi, Dirichlet-multinomial or GEE regression, with one of its tests."""

    kind = UNITS
    revision = 3

    estimator: Estimator = parameter(
        "multinomial ML, the same with a constant scale, Dirichlet-multinomial ML, or GEE",
        "mle",
        refused=OWN_METHOD,
    )
    link: Link = parameter("the link of the predictors", "baseline")
    parallel: bool = parameter("whether all predictors share their slopes", False)
    dispersion: Literal["common", "groups"] = parameter("one phi, or one for each group", "common")
    dispersion_scale: Scale = parameter("on the identity scale phi may be negative", "logit")
    covariance: Covariance | None = parameter(
        "by default expected for mle and quasi, linearised for dirichlet and sandwich for gee", None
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
        if not self._has_phi and (about_phi or modelled):
            raise InputError(
                f'the {self.estimator} estimator has no phi. Set estimator = "dirichlet" or "gee".'
            )
        on_bound = self.hypothesis == "overdispersion" and self.dispersion_scale == "logit"
        if on_bound and self._test_name == "wald":
            raise InputError(
                'a Wald test of phi = 0 needs dispersion_scale = "identity". Set that, or use the '
                "dirichlet estimator's likelihood-ratio test."
            )

    @property
    def _is_quasi(self) -> bool:
        return self.estimator == "quasi"

    @property
    def _has_phi(self) -> bool:
        return self.estimator in ("dirichlet", "gee")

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

    @cached_property
    def _recipe(self) -> Recipe:
        estimator = self.estimator if self._has_phi else "mle"
        dispersion = (estimator, self.dispersion, self.dispersion_scale)
        return Recipe(self.link, self.coding, self.parallel, *dispersion)

    def _asked(self, block: Block) -> tuple[Ints, Question]:
        counts, recipe = block.arrays["counts"], self._recipe
        covariance = choose_covariance(self.estimator, self.covariance)
        if self.estimator == "dirichlet":
            largest = block.constants.get("_largest") or counts.sum(axis=2).max()
            recipe.layout(block, counts.shape[2]).check_sizes(int(largest), covariance)
        return counts, self._question(recipe, self._test_name, self.hypothesis, covariance)

    def _standing_warnings(self) -> list[str]:
        covariance = choose_covariance(self.estimator, self.covariance)
        said = {
            PEARSON_IS_ABSORBED: self._has_phi and self.test == "pearson",
            rough_for_phi(covariance): covariance in ROUGH_FOR_PHI and self._uses_errors_of_phi,
        }
        return [text for text, applies in said.items() if applies]

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        plain = MultinomialRegression(
            link=self.link,
            coding=self.coding,
            parallel=self.parallel,
            report_intercepts=self._has_intercepts,
            test="pearson",
        )
        fitted = plain.analyse(block, 0)
        found = of_dispersion(block, fitted, self.dispersion == "groups") if self._has_phi else {}
        return limits_of(fitted) | found

    def _outcome(self, found: Answers, scale: QuasiScale | None = None) -> Outcome:
        outcome, model = super()._outcome(found, scale), found.model
        if not self._has_phi:
            return outcome
        own = slice(model.slopes - found.first, None)
        failed = found.status[own].any(axis=0)
        at_zero = (found.edge == Edge.ZERO) & ~failed
        names = ["phi"] if model.z is None else model.z.names
        rows = zip(names, found.estimate[own], found.se[own], found.status[own], strict=True)
        terms = dict(outcome.terms)
        for name, linear, se, status in rows:
            phi = model.phi_of(linear)
            if model.scale == "logit" and not self.phi_errors:
                terms[name] = Estimate(phi, status=status)
                continue
            with np.errstate(invalid="ignore"):
                terms[name] = limits = Estimate.wald(linear, se, status, self.level)
            if model.scale == "logit":
                lower, upper = model.phi_of(np.array([limits.lower, limits.upper]))
                on_bound = (found.edge == Edge.ZERO) & (status == Status.OK) & (phi < 1e-6)
                status = np.where(on_bound, np.uint8(Status.BOUNDARY), status)
                terms[name] = Estimate(phi, phi * (1 - phi) * se, lower, upper, status, self.level)
        outcome.terms = terms
        if model.scale == "logit":
            outcome.extras = {"phi at 0": np.where(failed, np.nan, at_zero)}
            outcome.warnings = {**outcome.warnings, "phi on its boundary at 0": at_zero}
        always = dict.fromkeys(self._standing_warnings(), np.ones(found.merged.shape, np.bool_))
        outcome.warnings = {**outcome.warnings, **always}
        return outcome
