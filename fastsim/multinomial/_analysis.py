"""A model at its estimates on one real data set."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.frames import name_rows
from fastsim.data.reading import option_name
from fastsim.multinomial._layout import Columns
from fastsim.multinomial._model import (
    MANY_CATEGORIES,
    Counts,
    Edge,
    Fits,
    Model,
    standard_errors,
    unit_of,
)
from fastsim.multinomial._quasi import QuasiScale
from fastsim.multinomial._sample import Sample

# What a report computes unasked, beyond the fit itself, stays within this `Model.work`: seconds.
AFFORDABLE = 5 * 10**9


class SeparateModel(Model):
    """A binary logit for each cut of the ordered categories, each fitted on its own."""

    @cached_property
    def binary(self) -> Model:
        return Model(categories=2, x=self.x, link="cumulative", offset=self.offset)

    def cut(self, counts: Counts, k: int) -> Counts:
        return np.stack([counts[..., : k + 1].sum(-1), counts[..., k + 1 :].sum(-1)], axis=-1)

    def fit(
        self,
        counts: Counts,
        covariance: str | None = None,
        *,
        given: Fits | None = None,
        measure_fit: bool = False,
        keep_information: bool = False,
        intercepts: bool = True,
        likelihood: bool = True,
    ) -> Fits:
        """Coefficients of different cuts have no covariance here."""
        fits = self._failures(len(counts), Status.OK)
        estimate, matrix, status = fits.estimate.copy(), fits.covariance.copy(), fits.status
        for k, index in enumerate(self.index.T):
            own = self.binary.fit(self.cut(counts, k), "expected")
            estimate[index], matrix[np.ix_(index, index)] = own.estimate, own.covariance
            status = np.where(status, status, own.status)
        given = replace(fits, estimate=estimate, status=status)
        fits = super().fit(counts, given=given, measure_fit=True)
        crossed = (fits.likelihood_status == Status.OK) & np.isnan(fits.log_likelihood)
        status = np.where(crossed, np.uint8(Status.CROSSING), fits.status)
        return replace(fits, covariance=matrix, status=status)


@dataclass(eq=False)
class Analysis:
    sample: Sample
    model: Model
    covariance_name: str
    # Whether a constant scale multiplies the variances of the model, which is then "mle".
    is_quasi: bool = False

    def __post_init__(self) -> None:
        model, sample = self.model, self.sample
        model.refuse_collinear()
        if model.estimator != "mle" and sample.labelled:
            raise InputError(
                "phi is unidentified when each row has one label. Name the column of litters or "
                f"other units with {option_name('--unit')}, or use the mle estimator."
            )
        if model.estimator != "mle":
            sample.refuse_weights(
                f"the {model.estimator} estimator",
                "Repeat a row in place of its weight, or use the quasi estimator.",
            )
        model.check_sizes(int(sample.sizes.max()), self.covariance_name)
        self.fits = model.fit(
            self.counts, self.covariance_name, measure_fit=True, keep_information=True
        )
        if self.status == Status.UNIDENTIFIED:
            raise InputError(
                "phi is unidentified: it needs units of two or more members, for each of its "
                "coefficients. Use a simpler dispersion, or the mle estimator."
            )
        # The scale, and its degrees of freedom.
        self.scale, self.df = self._estimated_scale() if self.is_quasi else (1.0, math.inf)

    def _estimated_scale(self) -> tuple[float, float]:
        found = QuasiScale.of(self.model, self.counts, self.fits)
        if not found.df or found.status[0] == Status.NO_VARIATION:
            raise InputError(
                "the model fits every row exactly, which leaves nothing to estimate the scale "
                "from. Give a row for each litter or other unit, use fewer terms, or use the mle "
                "estimator."
            )
        return float(found.value[0]), found.df

    @property
    def counts(self) -> Counts:
        """As a block of one replicate."""
        return self.sample.counts[None]

    @property
    def status(self) -> Status:
        return Status(self.fits.status[0])

    @property
    def edge(self) -> Edge:
        return Edge(self.fits.edge[0])

    @property
    def separate(self) -> bool:
        return isinstance(self.model, SeparateModel)

    @property
    def is_dispersed(self) -> bool:
        """Whether the fit allows for overdispersion."""
        return self.is_quasi or self.model.estimator != "mle"

    @property
    def has_likelihood(self) -> bool:
        """Whether the log-likelihood is at its maximum, or at its upper limit."""
        return self.model.estimator != "gee" and not self.fits.likelihood_status[0]

    @property
    def theta(self) -> Floats:
        """Where the fit stopped, which for an infinite estimate is far out."""
        return self.fits.estimate[:, 0]

    @cached_property
    def predictors(self) -> Floats:
        return self.model.predictors(self.theta)

    @cached_property
    def p(self) -> Floats:
        return self.model.fitted(self.fits)

    def p_at(self, rows: Any) -> Floats:
        """For other rows of data."""
        design = self.sample.design
        return self.model.probabilities(self.theta, design.for_rows(rows), design.offset_for(rows))

    @cached_property
    def phi(self) -> Floats:
        """Of each unit. What is 0 or 1 in the limit is given as that."""
        phi = self.model.phi(self.fits.estimate)[:, 0]
        if self.edge == Edge.ZERO:
            phi[phi * (self.sample.sizes.max() - 1) < 1e-6] = 0
        return np.where(phi > 1 - 1e-6, 1.0, phi) if self.edge == Edge.ONE else phi

    @cached_property
    def infinite(self) -> Flags:
        """The coefficients that no finite value fits."""
        model, slopes = self.model, self.model.slopes
        lost = np.zeros(model.size, bool)
        if self.status == Status.SEPARATION and isinstance(model, SeparateModel):
            for k, index in enumerate(model.index.T):
                cut = replace(self.sample, counts=model.cut(self.sample.counts, k))
                lost[index] = Analysis(cut, model.binary, "expected").infinite
        elif self.status == Status.SEPARATION:
            plain = model.changed(estimator="mle", z=None)
            found = plain.fit(self.counts, "observed", keep_information=True)
            values, axes = np.linalg.eigh(found.information[..., 0], "L")
            values = values / unit_of(self.counts)
            flat = axes[:, values < max(1e-6, 1e-9 * values[-1])]
            lost[:slopes] = leans_on(plain.to_user, flat)
        if model.scale == "logit" and self.edge != Edge.INSIDE:
            z = model.dispersion.matrix[(self.phi > 0) & (self.phi < 1)]
            to_user = model.to_user[slopes:, slopes:]
            values, axes = np.linalg.eigh((z @ to_user).T @ (z @ to_user))
            lost[slopes:] = leans_on(to_user, axes[:, values < 1e-9])
        return lost

    @property
    def estimate(self) -> Floats:
        lost = self.status in (Status.NOT_CONVERGED, Status.NON_FINITE)
        return np.where(self.infinite | lost, np.nan, self.theta)

    @property
    def has_errors(self) -> bool:
        """Whether the coefficients that are finite have a covariance."""
        if self.status == Status.SEPARATION:
            return self.model.estimator != "gee"
        return self.status == Status.OK or (self.separate and self.status == Status.CROSSING)

    @cached_property
    def covariance(self) -> Floats:
        valid = ~self.infinite & self.has_errors
        return np.where(np.outer(valid, valid), self.scale * self.fits.covariance[..., 0], np.nan)

    @property
    def errors(self) -> Floats:
        return standard_errors(self.covariance)

    @cached_property
    def model_covariance(self) -> Floats:
        """The inverse of the information, without any scale: for GEE, the naive covariance."""
        if self.model.estimator != "gee" or self.covariance_name == "naive":
            return self.fits.covariance[..., 0]
        return self.model.fit(self.counts, "naive", given=self.fits).covariance[..., 0]

    def phi_error(self, z: Floats) -> Floats:
        """The standard error of z'γ for each row of z."""
        block = self.fits.covariance[self.model.slopes :, self.model.slopes :, 0]
        variance = ((z @ block) * z).sum(axis=1)
        return np.sqrt(np.where((variance > 0) & self.has_errors, variance, np.nan))

    def with_intercept(self) -> Columns:
        """The covariates, with an intercept first whether or not the formula has one."""
        x = self.model.x
        if self.sample.design.has_intercept:
            return x
        whole = Columns.constant(len(x.matrix))
        whole = Columns(np.hstack([whole.matrix, x.matrix]), [*whole.names, *x.names], whole.terms)
        return whole.keeping(
            np.flatnonzero(kernel.orthogonalise(whole.matrix)[1].diagonal()).tolist()
        )

    def trouble(self) -> list[str]:
        """What is wrong with the fit, in words."""
        found = [_TROUBLE[self.status]] if self.status in _TROUBLE else []
        if self.status == Status.SEPARATION:
            names = [n for n, lost in zip(self.model.names, self.infinite, strict=True) if lost]
            found = [
                f"Separation: the covariates predict an empty cell perfectly ({self._cells()}), so "
                f"there is no finite estimate of {', '.join(names) or 'some coefficients'}. "
                + (
                    "GEE has no solution; the other values are those of the multinomial fit."
                    if self.model.estimator == "gee"
                    else "Likelihood-ratio and score tests hold; Wald tests of these do not."
                )
                + " Merge sparse groups or categories, or use fewer terms."
            ]
            if self.model.categories >= MANY_CATEGORIES and self.model.estimator != "gee":
                found = [self._lacking()]
        elif self.status == Status.CROSSING:
            rows = name_rows(self.sample.frame, self.p[:, 1:-1].min(axis=1) < 1e-6)
            found = [
                f"Crossing curves: a middle category is left no positive probability at {rows}, so "
                + ("the likelihood is undefined." if self.separate else "errors and tests fail.")
                + " Use parallel slopes or the adjacent link, or merge categories."
            ]
        return found + ([_EDGES[self.edge]] if self.edge in _EDGES else [])

    @property
    def _vanished(self) -> Flags:
        return np.asarray((self.sample.counts == 0) & (self.p < 1e-7))

    def _cells(self) -> str:
        parts = [
            f"no '{label}' at {name_rows(self.sample.frame, rows)}"
            for label, rows in zip(self.sample.labels, self._vanished.T, strict=True)
            if rows.any()
        ]
        return "; ".join(parts[:3])

    def _lacking(self) -> str:
        """Among many categories this is the rule, so the cells are not listed."""
        return (
            f"Separation: some group lacks {self._vanished.any(axis=0).sum():,} of the "
            f"{self.model.categories:,} categories, so {self.infinite.sum():,} coefficients have "
            "no finite estimate, and no Wald test. The other estimates and tests stand. "
            f"{option_name('--pool-rare')} pools rare categories."
        )


def leans_on(to_user: Floats, directions: Floats) -> Flags:
    """Which of the user's coefficients move along these directions of the orthogonal ones."""
    moved = np.linalg.norm(to_user @ directions, axis=1)
    return np.asarray(moved > 1e-4 * np.linalg.norm(to_user, axis=1))


_TROUBLE = {
    Status.NOT_CONVERGED: "The fit has not converged, so it has no estimates. Use fewer terms.",
    Status.NON_FINITE: "The fit found no valid start. Rescale the covariates, or add an intercept.",
    Status.SINGULAR: "The covariance is singular, so there are no errors or Wald tests. A sandwich "
    "needs several units in each group that has coefficients of its own: use another covariance, "
    "or fewer terms.",
}
_EDGES = {
    Edge.ZERO: "phi is on its boundary at 0: those units vary no more than multinomial ones. It "
    "has no standard error there. The identity scale of the dispersion lets it go below 0.",
    Edge.ONE: "phi is on its boundary at 1: each unit falls wholly in one category, so errors and "
    "tests fail. Give each unit one label, and use the mle estimator.",
    Edge.NEGATIVE_BOUND: "phi is on its boundary, the lowest value that these units allow, so "
    "errors and tests fail. Use the logit scale of the dispersion, which stops at 0.",
}
