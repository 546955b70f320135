"""Hypotheses about a model, and their test statistics in many data sets at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core import term_tests
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.distributions import BoundaryChiSquare, ChiSquare, Reference
from fastsim.core.status import Status
from fastsim.core.term_tests import first_failure
from fastsim.data.constants import INTERCEPT
from fastsim.multinomial._layout import product
from fastsim.multinomial._model import Edge, Fits, Model


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That `reduced` holds within `full`. `contrast` says the same of the full coefficients.

    A single contrast may have a `value` other than 0.
    """

    full: Model
    reduced: Model
    contrast: Floats
    value: float = 0.0

    def at(self, value: float) -> "Hypothesis":
        reduced = self.full.restricted(self.contrast, np.array([value]))
        return Hypothesis(self.full, reduced, self.contrast, value)

    @property
    def df(self) -> int:
        return len(self.contrast)

    @cached_property
    def first(self) -> int:
        """The place of the first coefficient that it is about."""
        return int(np.argmax(self.contrast[0] != 0))

    @cached_property
    def reference(self) -> Reference:
        at_bound = self.reduced.estimator != self.full.estimator and self.full.scale == "logit"
        return BoundaryChiSquare() if at_bound else ChiSquare(self.df)


def zero_coefficients(model: Model, coefficients: list[int]) -> Hypothesis:
    contrast = model.selecting(coefficients)
    return Hypothesis(model, model.restricted(contrast), contrast)


def parallel_slopes(model: Model) -> Hypothesis:
    full = model.changed(parallel=False) if model.parallel else model
    reduced = model if model.parallel else model.changed(parallel=True)
    return Hypothesis(full, reduced, full.equal_slopes())


def no_overdispersion(model: Model) -> Hypothesis:
    """Against the Dirichlet-multinomial with a common φ."""
    common = model.estimator == "dirichlet" and model.z is None
    full = model if common else model.changed(estimator="dirichlet", z=None)
    reduced = model if model.estimator == "mle" else model.changed(estimator="mle", z=None)
    return Hypothesis(full, reduced, full.selecting([full.slopes]))


def _departures_from_constant(columns: Floats) -> Floats | None:
    """The contrast that leaves these columns only a constant; None unless they span it and more."""
    q = columns.shape[1]
    _, to, back = kernel.orthogonalise(np.column_stack([columns, np.ones(len(columns))]))
    if q < 2 or to[q, q] != 0:
        return None
    constant = product(to[:q, :q], back[:q, q:])[:, 0]
    pivot = int(np.argmax(np.abs(constant)))
    ratios = np.round(constant / constant[pivot], 12)
    across: Floats = np.eye(q) - np.outer(ratios, np.eye(q)[pivot])
    return across.compress(np.arange(q) != pivot, axis=0)


def no_slopes(model: Model) -> Hypothesis | None:
    """Against the intercepts alone, where the model holds them and more."""
    if INTERCEPT in model.x.terms:
        tested = model.of_columns(model.x.slopes)
        return zero_coefficients(model, tested) if tested else None
    departures = _departures_from_constant(model.x.matrix[model.patterns[0]])
    if departures is None:
        return None
    contrast = np.kron(departures, np.eye(model.categories - 1)) @ np.eye(model.slopes, model.size)
    return Hypothesis(model, model.restricted(contrast), contrast)


def equal_dispersion(model: Model) -> Hypothesis | None:
    departures = _departures_from_constant(model.dispersion.matrix[model.patterns[0]])
    if departures is None:
        return None
    contrast = np.hstack([np.zeros((len(departures), model.slopes)), departures])
    return Hypothesis(model, model.changed(z=None), contrast)


def score(hypothesis: Hypothesis, counts: Ints, reduced: Fits) -> tuple[Floats, Codes]:
    """For the multinomial likelihood."""
    full = hypothesis.full
    at_null = full.fit(counts, given=full.embed(hypothesis.reduced, reduced))
    return at_null.score_statistic, at_null.likelihood_status


def likelihood_ratio(full: Fits, reduced: Fits) -> tuple[Floats, Codes]:
    status = first_failure(full.likelihood_status, reduced.likelihood_status)
    with np.errstate(invalid="ignore"):
        return term_tests.likelihood_ratio(full.log_likelihood, reduced.log_likelihood), status


def wald(model: Model, fits: Fits, contrast: Floats) -> tuple[Floats, Codes]:
    """A hypothesis about φ has no Wald test where some φ is at 0."""
    statistic = kernel.wald(contrast[:, fits.first :], fits.estimate[fits.first :], fits.covariance)
    own = np.where(np.isnan(statistic), np.uint8(Status.SINGULAR), np.uint8(Status.OK))
    if contrast[:, model.slopes :].any():
        own[fits.edge == Edge.ZERO] = Status.BOUNDARY
    return statistic, first_failure(fits.status, own)
