"""Proportional-odds regression on the subjects of a trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._kernels.ordinal_trials import Fits
from fastsim._kernels.survival import quadratic_forms
from fastsim.core.arrays import Codes, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, ChiSquare
from fastsim.core.errors import InputError
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, parameter
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Margin,
    Squared,
    Term,
    TestName,
    about_margin,
    first_failure,
    likelihood_ratio,
)
from fastsim.data.subject_regression import SubjectRegression
from fastsim.data.subjects import arm_terms
from fastsim.ordinal._trials.kind import SUBJECTS, cells_of

# Each step of a fit costs the cube of this.
MOST_PARAMETERS = 400
SEPARATION = "separation, so that some coefficient is infinite"
EMPTY_CATEGORY = "an empty category was merged away"


def _fatal(status: Codes) -> Codes:
    """Under separation the likelihood still has its supremum."""
    return np.where(status == Status.SEPARATION, np.uint8(Status.OK), status)


class _Model:
    """The fits of some terms to a block. The kernel has a slope for every arm, fitted or not."""

    def __init__(self, block: Block, fitted: Sequence[str], stratified: bool) -> None:
        self._cells, names = cells_of(block, stratified), block.constants["covariate_names"]
        columns = [k for k, name in enumerate(names) if name in fitted]
        self.slopes = [*arm_terms(block.constants["arms"]), *(names[k] for k in columns)]
        self._in_model = [name in fitted for name in self.slopes]
        self._x = block.arrays["covariates"] if columns else None
        if self._x is not None and len(columns) < len(names):
            self._x = self._x.transpose(0, 2, 1)[:, columns].transpose(0, 2, 1)
        _, strata, _, categories = self._cells.counts.shape
        if strata + categories + len(self.slopes) > MOST_PARAMETERS:
            raise InputError(
                f"{strata:,} strata, {categories} categories and {len(self.slopes)} terms make too "
                f"many parameters; the limit is {MOST_PARAMETERS}. Set stratified = false, or use "
                "'wilcoxon', which takes any number of strata."
            )
        self.has_empty_category = (self._cells.counts.sum(axis=(1, 2)) == 0).any(axis=1)
        self._fits: dict[tuple[tuple[int, ...], float], Fits] = {}

    def fit(self, held: Sequence[int] = (), value: float = 0.0) -> Fits:
        """With the slopes in these places held at the value."""
        key = tuple(held), value
        if key not in self._fits:
            values = np.where(self._in_model, np.nan, 0.0)
            values[list(held)] = value
            self._fits[key] = self._cells.fit(self._in_model, values, self._x)
        return self._fits[key]

    def estimate(self, name: str, level: float) -> Estimate:
        fits, k = self.fit(), self.slopes.index(name)
        status = fits.term_status[:, k]
        estimate, variance = np.where(
            status, np.nan, [fits.estimate[:, k], fits.covariance[:, k, k]]
        )
        return Estimate.wald(estimate, np.sqrt(variance), status, level)


class _Slopes(Term[Squared]):
    """Only Wald's test needs their estimates to be finite."""

    def __init__(self, model: _Model, names: Sequence[str]) -> None:
        self._model, self._places = model, [model.slopes.index(name) for name in names]
        self.coefficients = len(names)

    def statistic(self, name: TestName) -> Squared:
        return self.against(name, 0.0)

    def against(self, name: TestName, value: float) -> Squared:
        full, places = self._model.fit(), self._places
        gaps, statuses = full.estimate[:, places] - value, full.term_status[:, places]
        if name == "wald":
            statistic, rank = quadratic_forms(full.covariance[:, places][:, :, places], gaps)
            singular = (rank < len(places)) * np.uint8(Status.SINGULAR)
            return self._squared(statistic, gaps, first_failure(statuses.max(axis=1), singular))
        reduced = self._model.fit(places, value)
        status = first_failure(_fatal(statuses).max(axis=1), _fatal(reduced.status))
        if name == "score":
            return self._squared(reduced.score_statistic, reduced.score[:, places], status)
        return self._squared(likelihood_ratio(full.value, reduced.value), gaps, status)

    def _squared(self, statistic: Floats, directions: Floats, status: Codes) -> Squared:
        statistic = np.where(status, np.nan, statistic)
        return Squared(statistic, ChiSquare(self.coefficients), status, directions[:, 0])


@dataclass(frozen=True, kw_only=True)
class ProportionalOdds(SubjectRegression):
    """Proportional-odds regression on a trial's subjects; with two categories, logistic."""

    kind = SUBJECTS

    stratified: bool = parameter("whether each stratum has an effect of its own", True)
    alternative: Alternative = parameter(
        'the side of a test of one coefficient; "greater" is towards higher categories', "two-sided"
    )
    margin: Margin = parameter(about_margin("the log odds ratio"), 0.0)
    level: Level = parameter("the level of the Wald intervals", 0.95)

    def _model(self, block: Block, fitted: Sequence[str]) -> _Model:
        key = "proportional odds", tuple(fitted), self.stratified
        return block.memo(key, lambda: _Model(block, fitted, self.stratified))

    def analyse(self, block: Block, key: int) -> Outcome:
        model, outcome = self._estimates(block)
        outcome.test = self._test(model, sorted(self._tested_terms(block), key=model.slopes.index))
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        (model, outcome), tested = self._estimates(block), self._tested_terms(block)
        outcome.tests = {name: self._test(model, [name]) for name in tested}
        at = [model.slopes.index(name) for name in tested]
        outcome._covariance = lambda: model.fit().covariance.T[np.ix_(at, at)]
        return outcome

    def _test(self, model: _Model, names: Sequence[str]) -> Test:
        return _Slopes(model, names).test(self.test, self.alternative, self.margin)

    def _estimates(self, block: Block) -> tuple[_Model, Outcome]:
        model = self._model(block, fitted := self._fitted_terms(block))
        warnings = {SEPARATION: model.fit().status == Status.SEPARATION}
        if "categories" in block.constants:
            warnings[EMPTY_CATEGORY] = model.has_empty_category
        terms = {name: model.estimate(name, self.level) for name in fitted}
        return model, Outcome(None, terms, {}, warnings)

    def _large_sample(self, block: Block) -> Mapping[str, Limit]:
        fitted, effects = self._fitted_terms(block), block.constants.get("_effects")
        known = effects.estimated(fitted, self.stratified) if effects else None
        if known is None:
            model = self._model(block, fitted)
            return limits_of(Outcome(terms={t: model.estimate(t, self.level) for t in fitted}))
        zeros = np.zeros(block.size)
        return {
            term: Limit(zeros + np.nan, zeros, x) if isinstance(x, str) else Limit(zeros + x, zeros)
            for term, x in known.items()
        }
