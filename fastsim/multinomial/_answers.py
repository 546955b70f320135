"""The estimates and the test that a question gets from the data sets of a block."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import ChiSquare, ChiSquareByReplicate, Reference
from fastsim.core.errors import InputError
from fastsim.core.outcome import Test
from fastsim.core.status import Status
from fastsim.core.term_tests import Coefficient, Signed, Squared, Term, TestName
from fastsim.multinomial import _hypotheses as hypotheses
from fastsim.multinomial._hypotheses import Hypothesis
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._model import Fits, Model
from fastsim.multinomial._recipe import Question, prepared


@dataclass
class Answers:
    """The matrices have a row for each coefficient from `first` on, and the replicate last."""

    model: Layout
    first: int
    estimate: Floats
    se: Floats
    status: Codes
    # Of the fit as a whole.
    fit_status: Codes
    edge: Codes
    test: Test | None
    merged: Flags
    # Of the coefficients from `first` on, where the fit has it.
    covariance: Floats | None = None


@dataclass(frozen=True, eq=False)
class ReducedChiSquare(ChiSquareByReplicate):
    """Some data sets have fewer than the design's `full` degrees of freedom."""

    full: int

    def evidence(self, statistic: Floats) -> Floats:
        """The statistic that has the same p-value on `full`, which other blocks rank by too."""
        fewer = self.df != self.full
        own, lacking = statistic[fewer], self.full - self.df[fewer]
        same = special.chdtri(self.full, ChiSquareByReplicate(self.df[fewer]).p_value(own))
        evidence = statistic.copy()
        evidence[fewer] = np.where(np.isfinite(same), same, own + lacking)
        return evidence


def chi_square(df: Ints, full: int) -> Reference:
    return ChiSquare(full) if (df == full).all() else ReducedChiSquare(df, full)


def answer(block: Block, counts: Ints, question: Question, *, tested: bool = True) -> Answers:
    """With all categories in the model: a data set that lacks one has `EMPTY_CATEGORY`."""
    recipe = question.recipe
    model = recipe.model(block, counts.shape[2])
    fits = recipe.fits(
        block, counts, question.covariance, question.intercepts, question.needs_likelihood
    )
    test = None
    if tested and question.is_of_fit:
        is_deviance = question.test == "deviance"
        measured = block.memo(
            (recipe, question.test), lambda: model.measured(counts, fits, deviance=is_deviance)
        )
        test = goodness_of_fit(
            model,
            measured.deviance if is_deviance else measured.pearson,
            measured.likelihood_status,
            measured.units,
            model.categories,
        )
    elif tested:
        test = _Tested(block, counts, question).test(
            cast(TestName, question.test), question.alternative, question.margin
        )
    estimate, merged = fits.estimate[fits.first :], np.zeros(len(counts), bool)
    status = np.broadcast_to(fits.status, estimate.shape)
    # A model of intercepts alone may have no term to report, and then no covariance.
    se = fits.errors.reshape(estimate.shape)
    whole = fits.status, fits.edge, test, merged, fits.covariance
    return Answers(model, fits.first, estimate, se, status, *whole)


def goodness_of_fit(
    model: Layout, statistic: Floats, status: Codes, units: Floats, categories: int | Ints
) -> Test:
    """`units` and `categories` count those that hold a member."""
    lacking = (model.categories - categories) * len(model.x.names)
    df = np.nan_to_num(units).astype(np.int64) * (categories - 1) - (model.size - lacking)
    full = len(model.x.matrix) * (model.categories - 1) - model.size
    status = np.where((status > 0) | (df > 0), status, np.uint8(Status.UNIDENTIFIED))
    return Test(statistic, chi_square(np.maximum(df, 0), max(full, 0)), status=status)


class _Tested(Term[Signed | Squared]):
    """A hypothesis in the data sets of a block. Each test makes only the fits that it needs."""

    cure = "Name one in 'term', or make the slopes parallel."

    def __init__(self, block: Block, counts: Ints, question: Question, value: float = 0.0) -> None:
        self._block, self._counts, self._question = block, counts, question
        self._larger, self._smaller = question.recipes
        categories, about, term = counts.shape[2], question.about, question.term
        zero = prepared(
            block,
            categories,
            (self._larger, about, term),
            lambda: _hypothesis(block, self._larger.model(block, categories), about, term),
        )
        self._hypothesis = (
            prepared(block, categories, (zero, value), lambda: zero.at(value)) if value else zero
        )
        self.coefficients = zero.df

    def against(self, name: TestName, value: float) -> Signed | Squared:
        return _Tested(self._block, self._counts, self._question, value).statistic(name)

    def _full(self, covariance: str | None = None) -> Fits:
        question = self._question
        if self._larger == question.recipe:
            covariance = question.covariance
        tests_intercept = self._hypothesis.first < self._counts.shape[2] - 1
        intercepts = question.intercepts or tests_intercept
        return self._larger.fits(
            self._block, self._counts, covariance, intercepts, question.needs_likelihood
        )

    def _reduced(self) -> Fits:
        if self._smaller:
            return self._smaller.fits(self._block, self._counts, None, self._question.intercepts)
        hypothesis = self._hypothesis
        return self._block.memo(hypothesis, lambda: hypothesis.reduced.fit(self._counts))

    def _squared(self, statistic: Floats, status: Codes) -> Squared:
        """Only the test of a term has a side, and its full model is the one fitted already."""
        hypothesis, sided = self._hypothesis, self._question.about == "term"
        direction = self._full().estimate[hypothesis.first] - hypothesis.value if sided else None
        return Squared(statistic, hypothesis.reference, status, direction)

    def wald(self) -> Signed | Squared:
        hypothesis, fits = self._hypothesis, self._full(self._question.covariance)
        if self._question.about == "term" and self._question.signed and hypothesis.df == 1:
            index = hypothesis.first
            gap = fits.estimate[index] - hypothesis.value
            return Coefficient(gap, fits.se(index), fits.status).wald()
        statistic, status = hypotheses.wald(hypothesis.full, fits, hypothesis.contrast)
        return Squared(statistic, hypothesis.reference, status)

    def score(self) -> Squared:
        return self._squared(*hypotheses.score(self._hypothesis, self._counts, self._reduced()))

    def likelihood_ratio(self) -> Squared:
        return self._squared(*hypotheses.likelihood_ratio(self._full(), self._reduced()))


def _hypothesis(
    block: Block, full: Model, about: str, term: str | tuple[int, ...] | None
) -> Hypothesis:
    found: Hypothesis | None
    if isinstance(term, tuple):
        found = hypotheses.zero_coefficients(full, list(term))
    elif about == "term" and term is None:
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
