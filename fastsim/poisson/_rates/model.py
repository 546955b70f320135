"""One log-linear model on real rows, in orthogonal columns that span the same rates."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from fastsim._kernels.multinomial import orthogonalise
from fastsim._kernels.poisson import RateFits
from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.status import Status
from fastsim.poisson._rates.input import Rows

# Among orthogonal columns with a mean square of 1, a smaller part is rounding.
_ROUNDING = 1e-8


def basis(x: Floats) -> tuple[Floats, Floats]:
    """Orthogonal columns, and `forward`: they are x @ forward.

    A column that those before it span is left out, and its row of `forward` is 0.
    """
    columns, forward, _ = orthogonalise(x)
    kept = forward.diagonal() != 0
    return np.ascontiguousarray(columns[:, kept]), forward[:, kept]


def _null_space(q: Floats) -> Floats:
    """The directions along which these rows of orthogonal columns do not move."""
    padded = np.vstack([q, np.zeros((q.shape[1], q.shape[1]))])
    _, sizes, axes = np.linalg.svd(np.linalg.qr(padded, mode="r"))
    return np.asarray(axes[sizes < _ROUNDING * math.sqrt(len(padded))].T)


def _escape(q: Floats, counts: Ints) -> Floats:
    """A direction that lowers the log rate of as many rows of 0 as can be.

    It moves no other row, so the likelihood rises along it for ever. It is 0 if there is none.
    """
    free = _null_space(q[counts > 0])
    if not free.size:
        return np.zeros(q.shape[1])
    from scipy import optimize, sparse

    moves = q[counts == 0] @ free
    moves = moves[np.unique(moves.round(9), axis=0, return_index=True)[1]]
    moves[abs(moves) < _ROUNDING] = 0
    rows, width = moves.shape
    found = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(rows)],
        sparse.hstack([sparse.csr_array(moves), sparse.identity(rows)]),
        np.zeros(rows),
        bounds=[(-1e4, 1e4)] * width + [(0, 1)] * rows,
    )
    return np.asarray(free @ found.x[:width])


class LogLinear:
    """The maximum of the likelihood over the columns x, or its supremum.

    At a supremum the rows that are not `positive` have the mean 0, and the others are fitted.
    """

    def __init__(self, rows: Rows, x: Floats) -> None:
        self._rows, self.x = rows, x
        self.q, self._forward = basis(x)
        self.rank, self.status = self.q.shape[1], Status.OK
        self._escape = _escape(self.q, rows.counts)
        self.positive: Flags = self.q @ self._escape > -1e-3
        # The directions that the positive rows determine, and those that they leave free.
        self._free = np.zeros((self.rank, 0))
        self._axes = np.eye(self.rank)
        if not self.positive.all():
            self._free = _null_space(self.q[self.positive])
            self._axes = _null_space(self._free.T)
            self.status = Status.SEPARATION
        self._theta = np.zeros(self.rank)
        if self._axes.size:
            kept = self.positive
            columns, weights = self.q[kept] @ self._axes, rows.weights[kept] / rows.weights.mean()
            fits = RateFits(rows.counts[None, kept], columns, rows.offsets[kept], weights)
            self._theta = self._axes @ fits.estimate[:, 0]
            if fits.status[0] not in (Status.OK, Status.SEPARATION):
                self.status = Status(fits.status[0])
                self._theta *= math.nan
        self.linear: Floats = self.q @ self._theta
        self.mean: Floats = np.exp(np.where(self.positive, self.linear + rows.offsets, -np.inf))

    @property
    def failed(self) -> bool:
        return self.status not in (Status.OK, Status.SEPARATION)

    @cached_property
    def deviances(self) -> Floats:
        """Of each row. Taken about its peak, so that a large count loses no digits."""
        counts = self._rows.counts
        with np.errstate(all="ignore"):
            excess = (self.mean - counts) / counts
            own = np.where(counts > 0, counts * (excess - np.log1p(excess)), self.mean)
        return np.asarray(2 * self._rows.weights * own)

    @cached_property
    def residuals(self) -> Floats:
        """Pearson's."""
        gap, variance = self._rows.counts - self.mean, np.where(self.mean == 0, 1, self.mean)
        return np.asarray(gap * np.sqrt(self._rows.weights / variance))

    @cached_property
    def deviance(self) -> float:
        return math.fsum(self.deviances)

    @property
    def log_likelihood(self) -> float:
        counts, weights = self._rows.counts, self._rows.weights
        peak = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
        return math.fsum(weights * peak) - self.deviance / 2

    def _weighted(self, values: Floats) -> Floats:
        """Each row times the root of its information."""
        return np.asarray((values.T * np.sqrt(self._rows.weights * self.mean)).T)

    @cached_property
    def _root(self) -> Floats:
        """Times its transpose, it is the covariance of the coefficients of `q`."""
        if self.failed:
            return self._axes * math.nan
        return np.asarray(self._axes @ orthogonalise(self._weighted(self.q @ self._axes))[1]) / (
            math.sqrt(len(self.q))
        )

    @property
    def leverage(self) -> Floats:
        return np.asarray(np.square(self._weighted(self.q @ self._root)).sum(axis=1))

    def combined(self, x: Floats) -> tuple[Floats, Floats]:
        """x @ coefficients, and a root of its covariance.

        A row that the supremum leaves free is infinite, or NaN if it need not move either way.
        """
        own = x @ self._forward
        size = _ROUNDING * np.linalg.norm(own, axis=1)
        free, drift = np.linalg.norm(own @ self._free, axis=1) > size, own @ self._escape
        limit = np.where(abs(drift) > size, np.copysign(np.inf, drift), np.nan)
        root = np.where(free[:, None], np.nan, own @ self._root)
        return np.where(free, limit, own @ self._theta), root

    @property
    def aliased(self) -> Flags:
        return np.asarray(~self._forward.any(axis=1))

    def wald(self, reduced: "LogLinear") -> float:
        """How far the log rates lie from all that the smaller model allows."""
        if self._free.shape[1] > _null_space(reduced.q[self.positive]).shape[1]:
            return math.nan
        linear = self._weighted(self.linear)
        return math.fsum((linear - _projected(self._weighted(reduced.q), linear)) ** 2)

    def score(self, reduced: "LogLinear") -> float:
        return math.fsum(_projected(reduced._weighted(self.q), reduced.residuals) ** 2)


def _projected(columns: Floats, vector: Floats) -> Floats:
    if not np.isfinite(columns).all():
        return vector * math.nan
    return np.asarray(columns @ np.linalg.lstsq(columns, vector, rcond=1e-10)[0])
