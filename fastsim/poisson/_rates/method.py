"""Poisson regression on covariates, as a method of a study."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.multinomial import orthogonalise
from fastsim._kernels.poisson import RateFits
from fastsim._kernels.survival import quadratic_forms
from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import Alternative, ChiSquare, FisherF
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, parameter
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    CoefficientTest,
    Margin,
    Signed,
    Squared,
    Term,
    TestName,
    about_margin,
    first_failure,
    in_words,
)
from fastsim.data.subjects import check_size, places_as_listed
from fastsim.poisson._rates.kind import RATES

Estimator = Literal["mle", "quasi"]
# A Pearson statistic below this is the rounding of a perfect fit.
NO_SCATTER = 1e-9


def _design(block: Block) -> tuple[Floats, Floats, Floats]:
    """The intercept and the centred covariates, the offsets, and the weights."""
    x, names = block.constants["x"], block.constants["names"]
    check_size(*x.shape)
    x = np.column_stack([np.ones(len(x)), x - x.cumsum(axis=0)[-1] / len(x)])
    # The kernel's pivots are the squares of these shares.
    back = orthogonalise(x)[2]
    if (lost := back.diagonal() <= 1e-4 * abs(back).max(axis=0)).any():
        raise InputError(
            f"the covariate '{names[lost.argmax() - 1]}' is constant, or all but determined by "
            "those before it. Leave it out, or centre a number before taking its powers."
        )
    return np.ascontiguousarray(x), elementary.log(block.constants["exposure"]), np.ones(len(x))


def _fits(block: Block, held: tuple[int, ...] = (), at: float = 0.0) -> RateFits:
    design = block.prepare("rates", lambda: _design(block))
    return block.memo(
        ("rates", held, at), lambda: RateFits(block.arrays["count"], *design, held, at)
    )


def _fatal(fits: RateFits) -> Codes:
    """Under separation the likelihood still has its supremum."""
    return np.asarray(fits.status * (fits.status != Status.SEPARATION))


class _Model:
    """The full fit, with the `scale` of its variances and that scale's degrees of freedom."""

    def __init__(self, block: Block, estimator: Estimator) -> None:
        self.block, self.fits = block, _fits(block)
        self.status, self.scale, self.df = _fatal(self.fits), np.ones(block.size), math.inf
        if estimator == "quasi":
            self.df = len(block.constants["x"]) - len(self.fits.estimate)
            if self.df < 1:
                raise InputError(
                    'the estimator "quasi" needs more rows than coefficients, to estimate the '
                    "dispersion. Add rows to 'covariates', which may repeat."
                )
            flat = self.fits.pearson < NO_SCATTER
            self.scale = np.where(flat, np.nan, self.fits.pearson / self.df)
            self.status = first_failure(self.status, flat * np.uint8(Status.NO_VARIATION))

    def estimate(self, column: int, level: float) -> Estimate:
        status = first_failure(self.fits.term_status[column], self.status)
        estimate = np.where(status, np.nan, self.fits.estimate[column])
        variance = np.where(status, np.nan, self.fits.covariance[column, column] * self.scale)
        return Estimate.wald(estimate, np.sqrt(variance), status, level, self.df)


class _Slopes(Term[Signed | Squared]):
    """The hypothesis that some coefficients are `at` a value."""

    def __init__(self, model: _Model, columns: list[int], at: float = 0.0) -> None:
        self._model, self._columns, self._at = model, columns, at
        self.coefficients = len(columns)

    @property
    def _reduced(self) -> RateFits:
        return _fits(self._model.block, tuple(self._columns), self._at)

    def _scaled(self, statistic: Floats, direction: Floats, status: Codes) -> Signed | Squared:
        model, count = self._model, self.coefficients
        status = first_failure(model.status, status)
        statistic = np.where(status, np.nan, np.maximum(statistic, 0) / model.scale)
        if count == 1:
            return Signed(np.copysign(np.sqrt(statistic), direction), status, model.df)
        if model.df == math.inf:
            return Squared(statistic, ChiSquare(count), status)
        return Squared(statistic / count, FisherF(count, model.df), status)

    def wald(self) -> Signed | Squared:
        fits, columns = self._model.fits, self._columns
        gap = fits.estimate[columns] - self._at
        statistic, _ = quadratic_forms(fits.covariance[np.ix_(columns, columns)].T, gap.T)
        return self._scaled(statistic, gap[0], fits.term_status[columns].max(axis=0))

    def score(self) -> Signed | Squared:
        return self._from_null(self._reduced.score_statistic)

    def likelihood_ratio(self) -> Signed | Squared:
        return self._from_null(self._reduced.deviance - self._model.fits.deviance)

    def _from_null(self, statistic: Floats) -> Signed | Squared:
        reduced = self._reduced
        return self._scaled(statistic, reduced.score[self._columns[0]], _fatal(reduced))

    def against(self, name: TestName, value: float) -> Signed | Squared:
        return _Slopes(self._model, self._columns, value).statistic(name)


@dataclass(frozen=True, kw_only=True)
class RateRegression(CoefficientTest):
    """Poisson or quasi-Poisson regression on all the covariates, with a test of some of them."""

    kind: ClassVar[Kind] = RATES

    test: TestName = parameter("the test of the term", "likelihood-ratio")
    term: str | list[str] = parameter('the covariates that are tested, or "all"', "all")
    estimator: Estimator = parameter('"quasi" scales the variances by the dispersion', "mle")
    alternative: Alternative = parameter('"greater" is a rate ratio above 1', "two-sided")
    level: Level = parameter("the level of the Wald intervals", 0.95)
    margin: Margin = parameter(about_margin("the log rate ratio"), 0.0)

    @property
    def _terms(self) -> list[str]:
        return [self.term] if isinstance(self.term, str) else self.term

    @property
    def _tested(self) -> str:
        named = f"the term {' + '.join(self._terms)}"
        what = "all slopes together" if "all" in self._terms else named
        return in_words(self.test, what, self.alternative, self.margin)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        chosen = set(terms if "all" in self._terms else self._terms)
        return dict.fromkeys(chosen, 1) if len(chosen) == 1 else {}

    def _fitted(self, block: Block) -> tuple[_Model, dict[str, int], Outcome]:
        """With the column of each tested covariate, and the estimates."""
        names, model = block.constants["names"], _Model(block, self.estimator)
        tested = {names[k]: k + 1 for k in places_as_listed(names, self.term, 0)}
        terms = {name: model.estimate(k + 1, self.level) for k, name in enumerate(names)}
        extras = {"dispersion": model.scale} if self.estimator == "quasi" else {}
        warnings = {"separation": model.fits.status == Status.SEPARATION}
        return model, tested, Outcome(None, terms, extras, warnings)

    def analyse(self, block: Block, key: int) -> Outcome:
        model, tested, outcome = self._fitted(block)
        slopes = _Slopes(model, sorted(tested.values()))
        outcome.test = slopes.test(self.test, self.alternative, self.margin)
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        model, tested, outcome = self._fitted(block)
        outcome.tests = {
            name: _Slopes(model, [column]).test(self.test, self.alternative, self.margin)
            for name, column in tested.items()
        }
        columns = list(tested.values())
        outcome._covariance = lambda: model.fits.covariance[np.ix_(columns, columns)] * model.scale
        return outcome
