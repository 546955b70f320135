"""One model fitted to each table of a block, and the tests that come from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsim._kernels import ordinal
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.distributions import ChiSquare, ChiSquareByReplicate, Reference
from fastsim.core.outcome import Test
from fastsim.core.term_tests import Squared, Term, TestName, first_failure
from fastsim.ordinal._models import Model, held_at


class Rule(NamedTuple):
    """How a table becomes log odds ratios. In the sample's, zeros and all cells get constants."""

    odds_ratio: str
    multinomial: bool
    likelihood: bool
    zero: float
    added: float


class Fitted:
    """By maximum likelihood, a deviance can stand where the parameters have a bad status."""

    def __init__(self, counts: Ints, rule: Rule, model: Model) -> None:
        self.rule, self.model = rule, model
        self.kernel = ordinal.Fits(counts, rule, model.kernel)
        self.status, self.misfit = self.kernel.status, self.kernel.misfit

    @cached_property
    def misfit_status(self) -> Codes:
        return np.asarray(self.status * np.isnan(self.misfit))

    @cached_property
    def df(self) -> Ints:
        """Of the misfit. Maximum likelihood does not count an empty row or column."""
        if self.rule.likelihood:
            return np.maximum(self.kernel.df, 0).astype(np.int64)
        return np.full(len(self.misfit), self.model.df)

    def goodness_of_fit(self, pearson: bool = False) -> Test:
        if not self.rule.likelihood:
            return Test(self.misfit, ChiSquare(self.model.df), status=self.status)
        statistic = self.kernel.pearson if pearson else self.misfit
        return Test(statistic, ChiSquareByReplicate(self.df), status=self.misfit_status)

    def estimate(self, weights: Floats) -> tuple[Floats, Floats]:
        """The values and standard errors of the functions weights[function, parameter]."""
        values, errors = self.kernel.estimate(weights)
        if self.rule.likelihood and self.status.any():
            values[:, self.status != 0] = np.nan
        return values, errors

    def covariance(self, weights: Sequence[Floats]) -> Floats:
        """Of these functions, as [function, function, table], from the variances of their sums."""
        sums = np.array([a + b for a in weights for b in weights])
        of_sums = self.estimate(sums)[1].reshape(len(weights), len(weights), -1) ** 2
        own = np.einsum("iir->ir", of_sums) / 4
        return np.asarray((of_sums - own - own[:, None]) / 2)


@dataclass
class Contrasts(Term[Squared]):
    """Functions of a model's parameters. `refit` fits another model to the same tables.

    Where `signed` is set there is one function, whose likelihood-ratio test has a direction. That
    test takes a margin if the function is a `term`.
    """

    fitted: Fitted
    weights: Floats
    signed: bool
    refit: Callable[[Model], Fitted]
    term: str = ""

    def wald(self) -> Squared:
        statistic = self.fitted.kernel.wald(self.weights)
        return Squared(statistic, ChiSquare(len(self.weights)), self.fitted.status)

    def likelihood_ratio(self) -> Squared:
        return self._compared(self.fitted.model.without(self.weights), 0.0)

    def against(self, name: TestName, value: float) -> Squared:
        assert name == "likelihood-ratio"
        return self._compared(held_at(self.fitted.model, self.term, value), value)

    def _compared(self, smaller: Model, value: float) -> Squared:
        full, reduced = self.fitted, self.refit(smaller)
        status = first_failure(full.misfit_status, reduced.misfit_status)
        reference: Reference = ChiSquare(len(self.weights))
        by_row, by_column = full.model.effects or (False, False)
        if not self.signed and (by_column or (by_row and full.rule.multinomial)):
            reference = ChiSquareByReplicate(np.maximum(reduced.df - full.df, 0))
        # An infinite estimate keeps its sign in the kernel.
        direction = full.kernel.estimate(self.weights)[0][0] - value if self.signed else None
        if direction is not None:
            status = first_failure(status, full.status * np.isnan(direction))
        return Squared(np.maximum(reduced.misfit - full.misfit, 0), reference, status, direction)
