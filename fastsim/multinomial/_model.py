"""A regression model for counts in categories, as studies and fits of real data both use it.

Nothing here calls BLAS or sums in an order of NumPy's choosing, so results are the same everywhere.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Codes, Flags, Floats
from fastsim.core.errors import InputError, unknown
from fastsim.core.status import Status
from fastsim.multinomial._layout import Layout, product

Estimator = Literal["mle", "quasi", "dirichlet", "gee"]
# Whole numbers, or floats if they have been multiplied by weights. Only "mle" takes floats.
Counts = NDArray[Any]
Covariance = Literal[
    "expected",
    "observed",
    "linearised",
    "sandwich",
    "corrected-sandwich",
    "naive",
    "blockwise-sandwich",
]

MOST_CATEGORIES = 200
# From this many on, categories are a composition: fits test them by permutation, and print a few.
MANY_CATEGORIES = 20
MOST_PARAMETERS = 1_000
# The same for models in which each group has its own shares, whose cost is linear in these.
MOST_SHARES, MOST_SHARE_PARAMETERS = 2_000, 20_000

# Each estimator's default comes first.
COVARIANCES: dict[str, tuple[Covariance, ...]] = {
    "mle": ("expected", "observed"),
    "dirichlet": ("linearised", "observed", "expected"),
    "gee": ("sandwich", "corrected-sandwich", "naive", "blockwise-sandwich"),
}
# These leave out how the equation of phi depends on the other coefficients.
ROUGH_FOR_PHI = ("naive", "blockwise-sandwich")
PEARSON_IS_ABSORBED = (
    "Pearson's test cannot check this model: phi absorbs any misfit, so it has no power, and with "
    "many categories it rejects true models. Test a larger model against this one"
)
_LINEAR = (
    f"A study can have {MOST_SHARES:,} categories where each group has its own shares, as with "
    'coding = "groups", the mle or dirichlet estimator, and the likelihood-ratio test of the '
    "groups."
)


def rough_for_phi(covariance: str) -> str:
    return (
        f"the {covariance} covariance gives phi a wrong error, even in large samples. For its "
        "limits or its tests use the sandwich"
    )


class Edge(IntEnum):
    """Where φ ended. The same codes as fs_edge."""

    INSIDE = 0
    ZERO = 1
    ONE = 2
    NEGATIVE_BOUND = 3


def choose_covariance(estimator: str, covariance: str | None) -> str:
    known = COVARIANCES["mle" if estimator == "quasi" else estimator]
    if covariance is not None and covariance not in known:
        raise unknown(f"covariance for the {estimator} estimator", covariance, known)
    return covariance or known[0]


def of_likelihood(status: Codes) -> Codes:
    """The likelihood keeps its maximum, as a limit, where an estimate is infinite."""
    failed: Flags = (status != Status.SEPARATION.value) & (status != Status.SINGULAR.value)
    return np.asarray(status * failed)


def standard_errors(covariance: Floats) -> Floats:
    """Of one matrix, or of one for each replicate, which is the last axis."""
    variance = np.ascontiguousarray(covariance.diagonal().T)
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def unit_of(counts: Counts) -> float:
    """Tolerances take a count for 1 or more. This power of 2 makes weighted counts average that."""
    if counts.dtype.kind != "f" or not counts.any():
        return 1.0
    return min(1.0, 2.0 ** (math.frexp(counts[counts > 0].mean())[1] - 1))


@dataclass(frozen=True, eq=False)
class Fits:
    """One model fitted to many data sets. The replicate is the last axis of every array."""

    estimate: Floats
    covariance: Floats
    # Its lower triangle, in the orthogonal columns. Like `covariance`, empty unless asked for.
    information: Floats
    log_likelihood: Floats
    score_statistic: Floats
    pearson: Floats
    unadjusted_pearson: Floats
    deviance: Floats
    units: Floats
    status: Codes
    edge: Codes
    # The covariance leaves out the coefficients before this one.
    first: int = 0

    @cached_property
    def likelihood_status(self) -> Codes:
        return of_likelihood(self.status)

    @cached_property
    def errors(self) -> Floats:
        """Of the coefficients from `first` on."""
        return standard_errors(self.covariance)

    def times(self, factor: float) -> "Fits":
        """The fits of counts that are all so many times as large."""
        sums = "information log_likelihood score_statistic pearson unadjusted_pearson deviance"
        grown = {name: getattr(self, name) * factor for name in sums.split()}
        return replace(self, covariance=self.covariance / factor, **grown)

    def se(self, index: int) -> Floats:
        return np.asarray(self.errors[index - self.first])


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Layout):
    """Any design, fitted with the information of all its coefficients at once."""

    # (C, c) for the restriction C β = c.
    restriction: tuple[Floats, Floats] | None = None

    def __post_init__(self) -> None:
        if self.categories > MOST_CATEGORIES:
            raise InputError(
                f"there are {self.categories:,} categories; the limit is {MOST_CATEGORIES}. "
                f"Merge some of them. {_LINEAR}"
            )
        if self.size > MOST_PARAMETERS:
            raise InputError(
                f"the model has {self.size:,} parameters; the limit is {MOST_PARAMETERS:,}. Use "
                "fewer terms or categories, or parallel slopes."
                + f" {_LINEAR}"
                * (self.categories > 20)
            )

    @property
    def work(self) -> int:
        """Roughly the arithmetic operations in one fit."""
        k, units, patterns = self.categories, len(self.x.matrix), len(self.patterns[0])
        each = 100 * k + self.size**2 // 2 + k**3 // 2
        by_unit = (2 if self.estimator == "mle" else 300) * k * units
        return 8 * (patterns * each + by_unit + self.size**3)

    def _spread(self, by_column: Floats, by_dispersion: Floats) -> Floats:
        """A change of columns, as a change of coefficients."""
        matrix = np.zeros((self.size, self.size))
        for index in self.index.T:
            matrix[np.ix_(index, index)] = by_column
        matrix[self.slopes :, self.slopes :] = by_dispersion
        return matrix

    @cached_property
    def to_user(self) -> Floats:
        """Takes the coefficients of the orthogonal columns to those of the given ones."""
        return self._spread(self._orthogonal[0][1], self._orthogonal[1][1])

    @cached_property
    def _kernel(self) -> kernel.Regression:
        (x, _, x_back), (z, _, z_back) = self._orthogonal
        basis, origin = self._subspace() if self.restriction else (None, None)
        return kernel.Regression(
            link=self.link,
            estimator=self.estimator,
            categories=self.categories,
            parallel=self.parallel,
            identity_scale=self.scale == "identity",
            x=x,
            z=z,
            pattern=self.patterns[1],
            constant=np.hstack([x, z]).cumsum(axis=0)[-1] / len(x),
            to_user=self.to_user,
            from_user=self._spread(x_back, z_back),
            basis=basis,
            origin=origin,
            offset=None if self.offset is None else self.offset[self.patterns[0]],
        )

    def _subspace(self) -> tuple[Floats, Floats]:
        """The restriction's free directions and nearest point, in the orthogonal columns."""
        assert self.restriction is not None
        contrast, value = self.restriction
        n, fixed = self.slopes, len(contrast)
        normals = product(contrast, self.to_user[:n, :n])
        axes, to, _ = kernel.orthogonalise(np.hstack([normals.T, np.eye(n)]))
        free = axes[:, fixed:][:, to.diagonal()[fixed:] != 0]
        reach = product(to[:fixed, :fixed].T, value[:, None])
        return free.T / np.sqrt(n), product(axes[:, :fixed], reach)[:, 0] / n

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
        """Fit counts[replicate, unit, category], or evaluate the model at `given` estimates.

        Without `intercepts`, the covariance leaves out the coefficients of the first column.
        Without `likelihood`, that is NaN.
        """
        return self._run(
            counts,
            "expected" if covariance == "naive" else covariance,
            given,
            intercepts,
            measure_fit=measure_fit,
            keep_information=keep_information,
            likelihood=likelihood,
        )

    def measured(self, counts: Counts, fits: Fits, *, deviance: bool) -> Fits:
        """Pearson's statistic at these estimates, and if asked the deviance, which costs more."""
        asked = {"measure_fit": True, "likelihood": False, "deviance": deviance}
        return self._run(counts, None, fits, True, **asked)

    def _run(
        self,
        counts: Counts,
        covariance: str | None,
        given: Fits | None,
        intercepts: bool,
        **asked: bool,
    ) -> Fits:
        if (unit := unit_of(counts)) != 1:
            return self._run(counts / unit, covariance, given, intercepts, **asked).times(unit)
        first = 0 if intercepts else self.categories - 1
        if self.collinear:
            fits = self._failures(len(counts), Status.COLLINEAR)
            return replace(fits, covariance=fits.covariance[first:, first:], first=first)
        estimate, matrix, information, summary, status, edge = self._kernel.fit(
            counts,
            covariance,
            given=(given.estimate, given.status, given.edge) if given else None,
            intercepts=intercepts,
            **asked,
        )
        value, score, pearson, unadjusted, deviance, units = summary
        return Fits(
            estimate,
            _NOTHING if matrix is None else matrix,
            _NOTHING if information is None else information,
            value,
            *(score, pearson, unadjusted, deviance, units),
            status=status,
            edge=edge,
            first=first,
        )

    def _failures(self, count: int, status: Status) -> Fits:
        square = np.broadcast_to(np.nan, (self.size, self.size, count))
        gap = square[0, 0]
        codes = np.full(count, status, np.uint8)
        return Fits(square[0], square, square, gap, gap, gap, gap, gap, gap, codes, 0 * codes)

    @classmethod
    def of(cls, layout: Layout) -> "Model":
        """With what the layout has worked out already."""
        model = cls(**{field.name: getattr(layout, field.name) for field in fields(Layout)})
        model.__dict__.update(layout.__dict__)
        return model

    def changed(self, **changes: Any) -> "Model":
        model = replace(self, **changes)
        if changes.keys() <= {"restriction", "parallel"}:
            model.__dict__.update(patterns=self.patterns, _orthogonal=self._orthogonal)
        return model

    def selecting(self, coefficients: Iterable[int]) -> Floats:
        """The contrast that sets these coefficients to 0."""
        return np.asarray(np.fromiter(coefficients, int)[:, None] == np.arange(self.size), float)

    def equal_slopes(self) -> Floats:
        """The contrast that makes this model parallel."""
        index = self.index[self.x.slopes]
        return self.selecting(index[:, :-1].ravel()) - self.selecting(index[:, 1:].ravel())

    def restricted(self, contrast: Floats, value: Floats | None = None) -> "Model":
        """The model in which contrast @ β = value. Whole columns at 0 are simply left out."""
        contrast = contrast[:, : self.slopes]
        touched: Flags = np.any(contrast, axis=0)
        dropped = [c for c, index in enumerate(self.index) if touched[index].all()]
        kept = [c for c in range(len(self.index)) if c not in dropped]
        whole = len(contrast) == touched.sum() == len(self.of_columns(dropped))
        if value is None and whole and kept and not (self.parallel and kept[0]):
            return self.changed(x=self.x.keeping(kept))
        return self.changed(
            restriction=(contrast, np.zeros(len(contrast)) if value is None else value)
        )

    def embed(self, reduced: "Model", fits: Fits) -> Fits:
        """The fits of a restricted model, as a point in this one."""
        estimate = np.zeros((self.size, fits.estimate.shape[1]))
        columns = [self.x.names.index(name) for name in reduced.x.names]
        estimate[self.index[columns]] = fits.estimate[reduced.index]
        return replace(fits, estimate=estimate)

    def predictors(
        self, estimate: Floats, x: Floats | None = None, offset: Floats | None = None
    ) -> Floats:
        """Of each unit, or of each row of x with its offset, from one vector of estimates."""
        if x is None:
            x, offset = self.x.matrix, self.offset
        linear = product(x, estimate[self.index])
        return linear if offset is None else linear + offset[:, None]

    def probabilities(
        self, estimate: Floats, x: Floats | None = None, offset: Floats | None = None
    ) -> Floats:
        return kernel.probabilities(self.link, self.predictors(estimate, x, offset))

    def fitted(self, fits: Fits) -> Floats:
        """The probabilities of each unit in the first replicate."""
        return self.probabilities(fits.estimate[:, 0])

    def phi(self, estimate: Floats) -> Floats:
        """Of each unit. `estimate` has a column for each replicate."""
        return self.phi_of(product(self.dispersion.matrix, estimate[self.slopes :]))

    def drawable_phi(self, estimate: Floats) -> Floats:
        """Of each unit at one column of estimates, kept from rounding to 1."""
        return np.minimum(self.phi(estimate)[:, 0], 1 - 1e-9)


_NOTHING: Floats = np.empty((0, 0, 0))
