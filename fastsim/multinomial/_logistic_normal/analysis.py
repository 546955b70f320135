"""The logistic-normal model at its estimates on one real data set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.reading import option_name
from fastsim.multinomial._analysis import leans_on
from fastsim.multinomial._estimands import averaged
from fastsim.multinomial._logistic_normal.model import MixedModel, check_unit_sizes
from fastsim.multinomial._sample import Sample

# `averaged` takes so many rows at once at any sd that a fit can reach.
_ROWS_AT_ONCE = 25
# A fit is warned of if more nodes would move it by this many standard errors.
_ROUGH = 0.01
_REFUSALS = {
    Status.UNIDENTIFIED: "sd is unidentified: it needs units of two or more members. Give the "
    "counts of each litter or other unit, or use the mle estimator.",
    Status.INFINITE_ESTIMATE: "sd has no finite estimate, as the members of every unit have the "
    "same outcome. Give each unit one row with that outcome, and use the mle estimator.",
}
_TROUBLE = {
    Status.NOT_CONVERGED: "The fit has not converged, so it has no estimates. Use fewer terms.",
    Status.CROSSING: "Crossing curves: a middle category is left no positive probability, so the "
    "fit has no estimates. Use parallel slopes or the adjacent link, or merge categories.",
    Status.SINGULAR: "The information is singular, so there are no errors or Wald tests. Use "
    "fewer terms.",
}


@dataclass(eq=False)
class MixedAnalysis:
    sample: Sample
    model: MixedModel

    def __post_init__(self) -> None:
        sample, layout = self.sample, self.model.layout
        sample.refuse_weights("the logistic-normal model", "Leave them out, or use quasi.")
        if sample.labelled:
            raise InputError(
                "sd is unidentified when each row has one outcome. Name the column of litters or "
                f"other units with {option_name('--unit')}, or give the counts of each unit."
            )
        layout.refuse_collinear()
        check_unit_sizes(int(sample.sizes.max()))
        self.counts = np.asarray(sample.counts[None], np.int64)
        self.fits = self.model.fit(self.counts, keep_information=True)
        self.status = Status(self.fits.status[0])
        if self.status in _REFUSALS:
            raise InputError(_REFUSALS[self.status])

    @property
    def theta(self) -> Floats:
        """Where the fit stopped, which for an infinite estimate is far out."""
        return self.fits.estimate[:, 0]

    @property
    def sd(self) -> float:
        return float(self.theta[-1])

    @cached_property
    def _separated(self) -> tuple[Flags, Floats]:
        """The coefficients that no finite value fits, and the covariance of the others."""
        values, axes = np.linalg.eigh(np.nan_to_num(self.fits.information[..., 0]), "L")
        flat = values < max(1e-6, 1e-9 * values[-1])
        firm = self.model.to_user @ axes[:, ~flat]
        return leans_on(self.model.to_user, axes[:, flat]), firm / values[~flat] @ firm.T

    @property
    def infinite(self) -> Flags:
        is_separated = self.status == Status.SEPARATION
        return self._separated[0] if is_separated else np.zeros(len(self.theta), bool)

    @property
    def estimate(self) -> Floats:
        return np.where(self.infinite, np.nan, self.theta)

    @property
    def covariance(self) -> Floats:
        if self.status != Status.SEPARATION:
            return self.fits.covariance[..., 0]
        valid = ~self.infinite & np.r_[np.ones(len(self.theta) - 1, bool), self.sd > 0]
        return np.where(np.outer(valid, valid), self._separated[1], np.nan)

    def _probabilities(self, x: Floats, offset: Floats | None, effect: float | None) -> Floats:
        """Of a unit with this effect, in sds; or with None, their mean over all units."""
        link, predictors = self.model.layout.link, self.model.predictors(self.theta, x, offset)
        known = np.isfinite(predictors).all(axis=1)
        p = np.full((len(x), self.model.layout.categories), np.nan)
        if known.any() and (effect is not None or not self.sd):
            p[known] = kernel.probabilities(link, predictors[known] + (effect or 0) * self.sd)
        elif known.any():
            rows, place = np.unique(predictors[known], axis=0, return_inverse=True)
            means = np.full((len(rows), p.shape[1]), np.nan)
            for own in np.array_split(np.arange(len(rows)), len(rows) // _ROWS_AT_ONCE + 1):
                if (mean := averaged(link, rows[own], self.sd)) is not None:
                    means[own] = mean
            p[known] = means[place.ravel()]
        return p

    def fitted(self, effect: float | None = None) -> Floats:
        return self._probabilities(self.sample.design.matrix, self.sample.design.offset, effect)

    def p_at(self, rows: Any, effect: float | None = None) -> Floats:
        """For other rows of data."""
        design = self.sample.design
        return self._probabilities(design.for_rows(rows), design.offset_for(rows), effect)

    def trouble(self) -> list[str]:
        """What is wrong with the fit, in words."""
        found = [_TROUBLE[self.status]] if self.status in _TROUBLE else []
        if self.status == Status.SEPARATION:
            names = np.array(self.model.names)[self.infinite].tolist()
            found.append(
                "Separation: the covariates predict an empty cell perfectly, so there is no finite "
                f"estimate of {', '.join(names) or 'some coefficients'}. Likelihood-ratio tests "
                "hold; Wald tests of these do not. Merge sparse groups or categories, or use "
                "fewer terms."
            )
        if self.sd == 0:
            found.append(
                "sd is on its boundary at 0: these units vary no more than multinomial ones. It "
                "has no standard error there, and the other values are the multinomial fit's."
            )
        if (error := self.fits.rule_error[0]) > _ROUGH:
            cure = (
                f"Leave out {option_name('--nodes')}."
                if self.model.nodes
                else "No more can be had, and sd is very large: check the model and any offset."
            )
            found.append(
                f"The quadrature is rough: more nodes would change the log-likelihood, or the "
                f"estimates in standard errors, by {error:.2g}. {cure}"
            )
        return found
