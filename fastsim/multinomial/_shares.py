"""Models in which each group has its own shares of the categories.

Their cost is linear in the categories, and they need no merging: a category that a group lacks has
a share of 0 there, which fails only the coefficients that depend on it.
"""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core import term_tests
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import BoundaryChiSquare, ChiSquare, Reference
from fastsim.core.errors import InputError
from fastsim.core.outcome import Test
from fastsim.core.status import Status
from fastsim.multinomial._answers import Answers, chi_square, goodness_of_fit
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._model import MOST_SHARE_PARAMETERS, MOST_SHARES, of_likelihood
from fastsim.multinomial._recipe import Question, Recipe, prepared


class Wants(IntFlag):
    """The same bits as in shares.h."""

    LIKELIHOOD = 1
    TERMS = 2
    WALD = 4
    SCORE = 8
    FIT = 16
    DEVIANCE = 32


# The rows of the kernel's summary, and what each test needs of the full model.
_ROWS = {"likelihood-ratio": 0, "score": 1, "pearson": 2, "deviance": 4, "wald": 6}
_UNITS, _CATEGORIES = 5, 7
_NEEDS = {
    "likelihood-ratio": Wants.LIKELIHOOD,
    "score": Wants.SCORE,
    "pearson": Wants.FIT,
    "deviance": Wants.FIT | Wants.DEVIANCE,
    "wald": Wants.WALD,
}


@dataclass
class _Fits:
    summary: Floats
    status: Codes
    edge: Codes
    estimate: Floats
    se: Floats
    term_status: Codes


def _kernel_of(layout: Layout) -> kernel.Shares | None:
    """None unless the model has a coefficient for each group and predictor."""
    if not layout.has_own_shares:
        return None
    if layout.categories > MOST_SHARES or layout.size > MOST_SHARE_PARAMETERS:
        raise InputError(
            f"the model has {layout.categories:,} categories and {layout.size:,} parameters; the "
            f"limits are {MOST_SHARES:,} and {MOST_SHARE_PARAMETERS:,}. Merge some categories, or "
            "use fewer groups."
        )
    return layout.shares_kernel()


def _fit(block: Block, counts: Ints, model: kernel.Shares, wants: int) -> _Fits:
    made: dict[int, _Fits] = block.memo(model, dict)
    for has, fits in made.items():
        if has & wants == wants:
            return fits
    return made.setdefault(wants, _Fits(*model.fit(counts, wants)))


@dataclass(frozen=True)
class _Plan:
    """How a question is answered: `own` gives the terms, and `full` the test."""

    layout: Layout
    own: kernel.Shares
    full: kernel.Shares
    reduced: kernel.Shares | None = None
    # One of these: the coefficient or the number of columns that is tested, or a fixed reference.
    coefficient: int | None = None
    columns: int = 0
    reference: Reference | None = None


def _plan(block: Block, categories: int, question: Question) -> _Plan | None:
    def kernel_of(recipe: Recipe) -> kernel.Shares | None:
        layout = recipe.layout(block, categories)
        return prepared(block, categories, (recipe, kernel.Shares), lambda: _kernel_of(layout))

    test, layout = question.test, question.recipe.layout(block, categories)
    if layout.estimator == "dirichlet" and question.covariance == "expected":
        return None
    if not (own := kernel_of(question.recipe)):
        return None
    plan = _Plan(layout, own, own)
    if question.is_of_fit:
        return plan
    larger, smaller = question.recipes
    if smaller and test == "likelihood-ratio":
        full, reduced, df = kernel_of(larger), kernel_of(smaller), len(layout.x.names) - 1
        on_bound = question.about == "overdispersion"
        if not (full and reduced and (df or on_bound)):
            return None
        reference = BoundaryChiSquare() if on_bound else ChiSquare(df)
        return replace(plan, full=full, reduced=reduced, reference=reference)
    return _plan_for_term(plan, question) if question.about == "term" else None


def _plan_for_term(plan: _Plan, question: Question) -> _Plan | None:
    layout, test, term = plan.layout, question.test, question.term
    tested = layout.of_term(term) if isinstance(term, str) else layout.of_columns(layout.x.slopes)
    if len(tested) == 1 and test == "wald":
        return replace(plan, coefficient=tested[0])
    kept = np.flatnonzero(~np.isin(layout.index, tested).all(axis=1)).tolist()
    columns = len(layout.index) - len(kept)
    whole = columns and 0 in kept and len(tested) == columns * (layout.categories - 1)
    if not whole or question.alternative != "two-sided" or question.margin:
        return None
    if test == "likelihood-ratio":
        reduced = _kernel_of(replace(layout, x=layout.x.keeping(kept)))
        return replace(plan, reduced=reduced, columns=columns) if reduced else None
    has_test = test == "score" or layout.link in ("baseline", "adjacent")
    return replace(plan, columns=columns) if has_test and kept == [0] else None


def answer_by_shares(block: Block, counts: Ints, question: Question) -> Answers | None:
    """None where the question needs a model of another form."""
    categories = counts.shape[2]
    plan = prepared(block, categories, question, lambda: _plan(block, categories, question))
    if plan is None:
        return None
    needs = _NEEDS[question.test].value * (plan.coefficient is None)
    fits = _fit(block, counts, plan.own, Wants.TERMS.value | needs * (plan.full is plan.own))
    test = _test(block, counts, question, plan, _fit(block, counts, plan.full, needs), fits)
    seen, first = fits.summary[_CATEGORIES], 0 if question.intercepts else categories - 1
    rows = fits.estimate[first:], fits.se[first:], fits.term_status[first:]
    merged = (seen < categories) & (seen > 1)
    return Answers(plan.layout, first, *rows, fits.status, fits.edge, test, merged)


def _test(
    block: Block, counts: Ints, question: Question, plan: _Plan, full: _Fits, own: _Fits
) -> Test:
    if (at := plan.coefficient) is not None:
        coefficient = term_tests.Coefficient(own.estimate[at], own.se[at], own.term_status[at])
        return coefficient.test("wald", question.alternative, question.margin)
    statistic, seen = full.summary[_ROWS[question.test]], full.summary[_CATEGORIES]
    status = full.status if question.test == "wald" else of_likelihood(full.status)
    if question.is_of_fit:
        units = full.summary[_UNITS]
        return goodness_of_fit(plan.layout, statistic, status, units, seen.astype(np.int64))
    if plan.reduced:
        reduced = _fit(block, counts, plan.reduced, Wants.LIKELIHOOD.value)
        status = term_tests.first_failure(status, of_likelihood(reduced.status))
        with np.errstate(invalid="ignore"):
            statistic = term_tests.likelihood_ratio(statistic, reduced.summary[0])
    df = plan.columns * np.maximum(seen - 1, 0).astype(np.int64)
    reference = plan.reference or chi_square(df, plan.columns * (plan.layout.categories - 1))
    return Test(np.where(status == Status.OK.value, statistic, np.nan), reference, status=status)
