"""The tests of the logistic-normal model, in many data sets at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.distributions import BoundaryChiSquare, ChiSquare
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    Coefficient,
    Signed,
    Squared,
    Term,
    TestName,
    first_failure,
    likelihood_ratio,
)
from fastsim.multinomial._logistic_normal.model import MixedFits


@dataclass
class MixedTerm(Term[Signed | Squared]):
    """The coefficients at these `places`. `reduced` fits the model with them held at a value."""

    full: MixedFits
    places: Sequence[int]
    reduced: Callable[[Sequence[int], float], MixedFits]

    cure = "Name one in 'term', or make the slopes parallel."

    def __post_init__(self) -> None:
        self.coefficients = len(self.places)

    def against(self, name: TestName, value: float) -> Signed | Squared:
        return self.wald(value) if name == "wald" else self.likelihood_ratio(value)

    def wald(self, value: float = 0.0) -> Signed | Squared:
        full, own = self.full, list(self.places)
        if len(own) == 1:
            gap = full.estimate[own[0]] - value
            return Coefficient(gap, full.errors[own[0]], full.status).wald()
        covariance = full.covariance[np.ix_(own, own)]
        statistic = kernel.wald(np.eye(len(own)), full.estimate[own], covariance)
        singular = np.isnan(statistic) * np.uint8(Status.SINGULAR)
        return Squared(statistic, ChiSquare(len(own)), first_failure(full.status, singular))

    def likelihood_ratio(self, value: float = 0.0) -> Squared:
        full, reduced = self.full, self.reduced(self.places, value)
        return Squared(
            likelihood_ratio(full.log_likelihood, reduced.log_likelihood),
            ChiSquare(self.coefficients),
            first_failure(full.likelihood_status, reduced.likelihood_status),
            full.estimate[self.places[0]] - value,
        )


def no_unit_effect(fits: MixedFits) -> Squared:
    """The likelihood ratio for sd = 0, which is on the boundary."""
    statistic = likelihood_ratio(fits.log_likelihood, fits.plain_log_likelihood)
    return Squared(statistic, BoundaryChiSquare(), fits.likelihood_status)
