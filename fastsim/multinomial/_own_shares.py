"""A fit to real data that is too large for the information of all its coefficients at once.

Where each group has its own shares, the cost is linear in the categories. Such a fit has the errors
of its coefficients, but not their covariance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.constants import INTERCEPT
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._hypotheses import Hypothesis, zero_coefficients
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._model import (
    MANY_CATEGORIES,
    MOST_CATEGORIES,
    MOST_PARAMETERS,
    Counts,
    Edge,
    Fits,
    Model,
)
from fastsim.multinomial._rare import POOL_RARE, share_that_leaves
from fastsim.multinomial._shares import Wants

_MOST_COEFFICIENTS = 1_000_000
# Up to this many parameters, the general model takes about a second.
_MOST_QUICK = 250


def too_large_for(what: str) -> InputError:
    return InputError(f"a fit of so many categories has no {what}. Pool some with {POOL_RARE}.")


def suits_shares(layout: Layout) -> bool:
    """Whether a model is slow to fit in general, and has a form that `SharesModel` can fit."""
    plain = layout.link == "baseline" and layout.z is None and INTERCEPT in layout.x.terms
    is_slow = layout.size > _MOST_QUICK or layout.categories > MOST_CATEGORIES
    is_slow &= layout.categories >= MANY_CATEGORIES
    return plain and is_slow and layout.size <= _MOST_COEFFICIENTS and layout.has_own_shares


def is_past_limits(layout: Layout) -> bool:
    return layout.categories > MOST_CATEGORIES or layout.size > MOST_PARAMETERS


def check_general(layout: Layout, counts: Counts) -> None:
    """Where pooling would bring a model within the limits, say how much."""
    columns = 1 if layout.parallel else len(layout.x.names)
    fixed = layout.size - columns * (layout.categories - 1)
    most = min(MOST_CATEGORIES, 1 + (MOST_PARAMETERS - fixed) // columns)
    if is_past_limits(layout) and layout.link == "baseline" and most >= MANY_CATEGORIES:
        raise InputError(
            f"the model has {layout.categories:,} categories and {layout.size:,} parameters; the "
            f"limits are {MOST_CATEGORIES} and {MOST_PARAMETERS:,}. Set {POOL_RARE} to "
            f"{share_that_leaves(counts, most):g} or more. Or give each group its own shares, as "
            "'~ C(dose)' and '~ group * sex' do, with the mle or dirichlet estimator's defaults, "
            "and without weights or an offset."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _SharesFits(Fits):
    own_errors: Floats
    term_status: Codes
    # [group, category, replicate]
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SharesModel(Model):
    def __post_init__(self) -> None:
        if not self.has_own_shares:
            raise too_large_for("test of a term, unless leaving it out only joins groups")

    @property
    def work(self) -> int:
        return 3000 * self.categories * len(self.x.matrix)

    @cached_property
    def _shares(self) -> kernel.Shares:
        return self.shares_kernel()

    def fit(
        self,
        counts: Ints,
        covariance: str | None = None,
        *,
        given: Fits | None = None,
        measure_fit: bool = False,
        keep_information: bool = False,
        intercepts: bool = True,
        likelihood: bool = True,
    ) -> Fits:
        wants = Wants.LIKELIHOOD | Wants.TERMS | (Wants.FIT | Wants.DEVIANCE) * measure_fit
        summary, status, edge, estimate, se, by_term, shares = self._shares.fit(counts, wants, True)
        value, score, pearson, unadjusted, deviance, units = summary[:6]
        nothing = np.empty((0, 0, 0))
        return _SharesFits(
            *(estimate, nothing, nothing, value, score, pearson, unadjusted, deviance, units),
            status=status,
            edge=edge,
            own_errors=se,
            term_status=by_term,
            shares=shares,
        )

    def fitted(self, fits: Fits) -> Floats:
        assert isinstance(fits, _SharesFits)
        return np.asarray(fits.shares[self.patterns[1], :, 0])


def zero_columns(model: Model, columns: list[int]) -> Hypothesis:
    """For a likelihood-ratio test in a model of either kind."""
    if not isinstance(model, SharesModel):
        return zero_coefficients(model, model.of_columns(columns))
    kept = [c for c in range(len(model.x.names)) if c not in columns]
    # Only a Wald test would read the contrast, which could fill the memory.
    rows = np.empty((len(columns) * (model.categories - 1), 0))
    return Hypothesis(model, model.changed(x=model.x.keeping(kept)), rows)


class SharesAnalysis(Analysis):
    fits: _SharesFits

    @cached_property
    def infinite(self) -> Flags:
        lost = np.asarray(self.fits.term_status[:, 0] == Status.SEPARATION)
        lost[self.model.slopes :] |= self.edge != Edge.INSIDE
        return lost

    @property
    def errors(self) -> Floats:
        return np.where(self.infinite, np.nan, self.scale**0.5 * self.fits.own_errors[:, 0])

    @cached_property
    def covariance(self) -> Floats:
        raise too_large_for("covariance")

    def phi_error(self, z: Floats) -> Floats:
        return self.errors[self.model.slopes :]

    def p_at(self, rows: Any) -> Floats:
        """A group of the data has its shares, even where its coefficients are infinite."""
        p, x = super().p_at(rows), self.sample.design.for_rows(rows)
        for unit in self.model.patterns[0]:
            p[(x == self.model.x.matrix[unit]).all(axis=1)] = self.p[unit]
        return p
