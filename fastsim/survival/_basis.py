"""A regression on one real data set, whose columns may be nearly collinear.

A year beside its square, or a date beside its interaction, leaves the kernel too few digits. Such a
design is fitted in orthogonal columns that span the same models, and the results are mapped back.
Any other design goes to the kernel as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels.multinomial import orthogonalise
from fastsim._kernels.survival import quadratic_forms
from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.reading import option_name
from fastsim.data.subjects import MOST_CELLS, MOST_SUBJECTS
from fastsim.survival._input import Observed
from fastsim.survival._model import ChiSquares, Model, TestName, chi_squares
from fastsim.survival._residuals import Residuals
from fastsim.survival._spans import counted_from

# Past this inflation of a variance by the other columns, the columns are made orthogonal.
_LARGEST_INFLATION = 1e4
# What is left of a column below this share of its size is the rounding of its values.
_ROUNDING = 1e-15
# Along a direction with less information than this for a weight of 1, the likelihood is flat.
_FLAT = 1e-5
# A coefficient is infinite if its term moves by this much when a flat direction moves by 1.
_LEANING = 1e-3


@dataclass(frozen=True, eq=False)
class Basis:
    """`columns` is x @ forward plus a constant in each stratum, so x's slopes are forward @ theirs.

    `forward` is upper triangular: the first k columns span what the first k of x do.
    """

    columns: Floats
    forward: Floats
    back: Floats
    # The root mean square of each column of x about its strata's means. None if x was kept.
    spread: Floats | None = None

    @classmethod
    def of(
        cls,
        x: Floats,
        strata: Ints | None = None,
        dropped: Flags | None = None,
        largest_inflation: float = _LARGEST_INFLATION,
    ) -> "Basis":
        """A column that is `dropped`, or that those before it span, may come back as zeros."""
        kept = cls(x, *[np.eye(x.shape[1])] * 2)
        if x.shape[1] < 2:
            return kept
        codes = np.zeros(len(x), np.int64) if strata is None else strata
        centred, sizes = np.array(x.T, order="C"), np.bincount(codes)
        for column in centred:
            # The second pass removes the rounding of the first mean.
            for _ in range(2):
                column -= (np.bincount(codes, column) / sizes)[codes]
        spread = np.sqrt(np.einsum("ij,ij->i", centred, centred) / len(x))
        floor = _ROUNDING * np.maximum(x.max(axis=0), -x.min(axis=0))
        centred[(spread <= floor) | (False if dropped is None else dropped)] = 0
        # No inflation exceeds the inverse of this eigenvalue, which is far quicker to find.
        scale = np.where(spread > 0, spread, np.inf) * np.sqrt(len(x))
        correlations = centred @ centred.T / scale / scale[:, None]
        if np.linalg.eigvalsh(correlations)[0] * largest_inflation > 1:
            return kept
        while True:
            columns, forward, back = orthogonalise(centred.T)
            if not (lost := (back.diagonal() > 0) & (back.diagonal() <= floor)).any():
                break
            centred[lost.argmax()] = 0
        inflation = ((spread[:, None] * forward) ** 2).sum(axis=1)
        return cls(columns, forward, back, spread) if inflation.max() > largest_inflation else kept


def _model(data: Observed, name: str, x: Floats, offsets: Floats | None) -> Model:
    """The exact likelihoods need risk sets that only shrink. So with start times each stretch
    between two entries becomes a stratum, which has its own copy of the rows at risk."""
    time, status, strata, starts = data.time, data.status, data.strata.codes, data.starts
    if starts is not None and name not in ("breslow", "efron"):
        table = data.risk_table
        if table.tied.max() == 1:
            return _model(data, "breslow", x, offsets)
        first, counts = table.spans.pieces()
        if counts.sum() > min(MOST_SUBJECTS, MOST_CELLS // max(1, x.shape[1])):
            raise InputError(
                f"the {name} likelihood copies each row at risk whenever others enter, which makes "
                f"{counts.sum():,} rows; the limits are {MOST_SUBJECTS:,} rows and {MOST_CELLS:,} "
                f"cells. Choose efron for {option_name('--ties')}."
            )
        rows, strata = np.repeat(np.arange(len(x)), counts), counted_from(first, counts)
        time, status = time[rows], status[rows] & (strata == (first + counts - 1)[rows])
        x, offsets, starts = x[rows], None if offsets is None else offsets[rows], None
    columns = list(x.T)
    return Model(
        name,
        time[None],
        status,
        columns,
        strata,
        weights=data.weights,
        offsets=offsets,
        starts=starts,
    )


class Fitted:
    """Estimates and tests for the columns x. A baseline's parameters come first.

    If the data have clusters, the covariance and Wald's tests are robust.
    """

    def __init__(self, data: Observed, x: Floats, name: str) -> None:
        self.data, self.x, self.name = data, x, name
        self._reordered: dict[tuple[int, ...], Fitted] = {}
        self._use(Basis.of(x, data.strata.codes))
        if self.basis.spread is not None:
            # A column may be collinear among those at risk alone. Later ones must not lean on it.
            left_out = self.model.fits.term_status[0, self.baseline_size :] == Status.COLLINEAR
            if self.basis.forward.diagonal()[left_out].any():
                self._use(Basis.of(x, data.strata.codes, left_out))

    def _use(self, basis: Basis) -> None:
        self.basis = basis
        self.model = _model(self.data, self.name, basis.columns, self.data.offsets)
        self.baseline_size = self.model.baseline_size

    @property
    def status(self) -> Status:
        return Status(self.model.fits.status[0])

    @property
    def log_likelihood(self) -> float:
        return float(self.model.fits.value[0])

    @property
    def rank(self) -> int:
        return int(self.model.fits.rank[0])

    @property
    def working_beta(self) -> Floats:
        return np.nan_to_num(self.model.fits.estimate[0, self.baseline_size :])

    @cached_property
    def beta(self) -> Floats:
        """For predictions: 0 for a column that was left out, and large for an infinite one."""
        return self.basis.forward @ self.working_beta

    @cached_property
    def _flat_and_inverse(self) -> tuple[Floats, Floats] | None:
        """The slopes' flat directions, and their covariance in the other directions.

        The kernel marks which orthogonal columns have infinite slopes, and that does not tell which
        of the given ones do. None unless the columns are orthogonal and the likelihood monotone.
        """
        fits = self.model.fits
        if self.basis.spread is None or self.status != Status.MONOTONE_LIKELIHOOD:
            return None
        free = fits.term_status[0] != Status.COLLINEAR
        if self.name == "exponential":
            free[1] = False
        values, found = np.linalg.eigh(fits.information[0][np.ix_(free, free)])
        axes = np.eye(len(free))[self.baseline_size :, free] @ found
        weight = 1 if self.data.weights is None else self.data.weights[self.data.status].mean()
        flat = (values < _FLAT * weight) | (values == values[0])
        return axes[:, flat], axes[:, ~flat] / values[~flat] @ axes[:, ~flat].T

    @cached_property
    def term_status(self) -> Codes:
        status: Codes = self.model.fits.term_status[0].copy()
        if self._flat_and_inverse is not None:
            moved = np.linalg.norm(self.basis.forward @ self._flat_and_inverse[0], axis=1)
            slopes, infinite = status[self.baseline_size :], moved * self.basis.spread > _LEANING
            fitted = slopes != Status.COLLINEAR
            slopes[fitted] = np.where(infinite, Status.MONOTONE_LIKELIHOOD, Status.OK)[fitted]
        return status

    @cached_property
    def _inverse_information(self) -> Floats:
        covariance: Floats = self.model.fits.covariance[0].copy()
        if self._flat_and_inverse is not None:
            covariance[self.baseline_size :, self.baseline_size :] = self._flat_and_inverse[1]
        return covariance

    @cached_property
    def working_covariance(self) -> Floats:
        if self.data.clusters is None:
            return self._inverse_information
        influence = self._scores(self.working_beta) @ self._inverse_information
        return influence.T @ influence

    @cached_property
    def covariance(self) -> Floats:
        return self._mapped_back(self.working_covariance)

    @property
    def model_covariance(self) -> Floats:
        """The inverse of the information, whether or not there are clusters."""
        return self._mapped_back(self._inverse_information)

    def _mapped_back(self, working: Floats) -> Floats:
        covariance, slopes = working.copy(), slice(self.baseline_size, None)
        if self.basis.spread is not None:
            covariance[slopes] = self.basis.forward @ covariance[slopes]
            covariance[:, slopes] = covariance[:, slopes] @ self.basis.forward.T
        return covariance

    def for_test(self, columns: Sequence[int]) -> tuple["Fitted", list[int]]:
        """A fit, and those of its working columns whose slopes are 0 just when these are.

        In orthogonal columns that holds only of the last ones, so the tested columns go last.
        """
        others = [k for k in range(self.x.shape[1]) if k not in columns]
        last = list(range(len(others), self.x.shape[1]))
        if self.basis.spread is None or list(columns) == last:
            return self, list(columns)
        if tuple(columns) not in self._reordered:
            x = self.x[:, [*others, *columns]]
            self._reordered = {tuple(columns): Fitted(self.data, x, self.name)}
        return self._reordered[tuple(columns)], last

    def test(self, name: TestName, columns: Sequence[int]) -> ChiSquares:
        fitted, own = self.for_test(columns)
        found = fitted.model.test(name, own)
        if name != "wald" or self.data.clusters is None:
            return found
        covariance = fitted.working_covariance[np.ix_(own, own)]
        return _like(found, covariance, fitted.working_beta[own])

    def robust_score(self, columns: Sequence[int]) -> ChiSquares:
        """The score test whose variance comes from the clusters' efficient scores."""
        fitted, own = self.for_test(columns)
        null = fitted.model.without(own)
        kept = [k for k in own if fitted.model.fits.term_status[0, k] != Status.COLLINEAR]
        scores = fitted._scores(np.nan_to_num(null.estimate[0]))
        efficient = scores[:, kept] - scores @ (null.covariance[0] @ null.information[0][:, kept])
        return _like(
            fitted.model.test("score", own), efficient.T @ efficient, efficient.sum(axis=0)
        )

    def residuals(self, working_beta: Floats | None = None) -> Residuals:
        """Of Cox's model, in the working columns; by default at the estimate."""
        beta = self.working_beta if working_beta is None else working_beta
        return Residuals(self.data, self.basis.columns, beta, self.name == "efron")

    def _scores(self, working_beta: Floats) -> Floats:
        assert self.data.clusters is not None
        return self.residuals(working_beta).by_cluster(self.data.clusters)

    def derivatives(self, beta: Floats) -> tuple[Floats, Floats]:
        """The score and the information of these slopes, with a baseline at its best for them."""
        data, slopes = self.data, slice(self.baseline_size, None)
        offsets = (self.x - self.x.mean(axis=0)) @ beta + data.centred_offsets
        held = _model(data, self.name, self.x, offsets).without(range(len(beta)))
        if held.status[0] != Status.OK:
            raise InputError(
                f"there is no likelihood at these coefficients ({Status(held.status[0]).label}). "
                "Choose some nearer to the estimates."
            )
        information, free = held.information[0], held.covariance[0].diagonal() > 0
        across = information[free, slopes]
        spent = across.T @ np.linalg.solve(information[np.ix_(free, free)], across)
        return held.score[0, slopes], information[slopes, slopes] - spent


def _like(test: ChiSquares, variance: Floats, vector: Floats) -> ChiSquares:
    """The test with another quadratic form, which has no value if it is of another rank."""
    statistic, rank = quadratic_forms(variance[None], vector[None])
    singular = rank != test.df
    return chi_squares(statistic, test.df, vector[:1], test.status, singular, Status.SINGULAR)
