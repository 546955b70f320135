"""The covariates of a regression on counts, and the names and places of its coefficients.

Nothing here calls BLAS or sums in an order of NumPy's choosing, so results are the same everywhere.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError, unknown
from fastsim.data.constants import INTERCEPT

Link = Literal["baseline", "cumulative", "adjacent", "continuation", "cloglog"]
Scale = Literal["logit", "identity"]

# Past this size of a unit, rounding in the Dirichlet-multinomial likelihood hides its maximum.
LARGEST_DIRICHLET_SIZE = 10**9
# The cost of its expected information grows with the sizes.
LARGEST_SIZE_FOR_EXPECTATION = 10**4


def product(left: Floats, right: Floats) -> Floats:
    """The matrix product, summed in order. A zero on the left hides an infinity on the right."""
    total = np.zeros((len(left), right.shape[1]))
    for k in range(len(right)):
        rows = np.flatnonzero(left[:, k])
        total[rows] += left[rows, k, None] * right[k]
    return total


def distinct_rows(matrix: Floats) -> tuple[Ints, Ints]:
    """Where each distinct row first appears, in that order, and which of them each row is."""
    key = np.zeros(len(matrix), np.int64)
    for column in matrix.T:
        if column.min() < column.max():
            levels, codes = np.unique(column, return_inverse=True)
            found, key = np.unique(key * len(levels) + codes, return_inverse=True)
            if len(found) == len(matrix):
                break
    first = np.unique(key, return_index=True)[1]
    return np.sort(first), np.argsort(np.argsort(first))[key]


def coefficient_names(column: str, predictors: int) -> list[str]:
    return [column] if predictors == 1 else [f"{column}({k + 1})" for k in range(predictors)]


@dataclass(frozen=True, eq=False)
class Columns:
    """Covariates with a row for each unit. `terms` gives each term's columns."""

    matrix: Floats
    names: Sequence[str]
    terms: dict[str, list[int]]

    @classmethod
    def constant(cls, units: int) -> "Columns":
        return cls(np.ones((units, 1)), [INTERCEPT], {INTERCEPT: [0]})

    @property
    def slopes(self) -> list[int]:
        return list(range(INTERCEPT in self.terms, len(self.names)))

    @property
    def outer_terms(self) -> dict[str, list[int]]:
        """Those of several that are in no interaction. A test of another depends on the coding."""
        parts = {term: set(term.split(":")) for term in self.terms if term != INTERCEPT}
        outer = [t for t in parts if not any(parts[t] < other for other in parts.values())]
        return {term: self.terms[term] for term in outer if len(parts) > 1}

    def keeping(self, kept: Sequence[int]) -> "Columns":
        terms = {
            term: [kept.index(c) for c in own if c in kept] for term, own in self.terms.items()
        }
        names = [self.names[c] for c in kept]
        return Columns(self.matrix[:, kept], names, {t: own for t, own in terms.items() if own})


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """Coefficients run column by column with the predictor inside; those of `z` follow them."""

    categories: int
    x: Columns
    link: str = "baseline"
    parallel: bool = False
    estimator: str = "mle"
    # The dispersion's covariates, which "mle" ignores. None stands for a common φ.
    z: Columns | None = None
    scale: str = "logit"
    # What is added to all the predictors of each unit.
    offset: Floats | None = None

    @cached_property
    def dispersion(self) -> Columns:
        units = len(self.x.matrix)
        if self.estimator == "mle":
            return Columns(np.empty((units, 0)), [], {})
        return self.z or Columns.constant(units)

    @cached_property
    def index(self) -> Ints:
        """Which coefficient each column has in each predictor."""
        columns, r = len(self.x.names), self.categories - 1
        index = np.arange(columns * r).reshape(columns, r)
        if self.parallel:
            index[1:] = np.arange(r, r + columns - 1)[:, None]
        return index

    @property
    def slopes(self) -> int:
        """The number of coefficients in the predictors."""
        return int(self.index[-1, -1]) + 1

    @property
    def size(self) -> int:
        return self.slopes + len(self.dispersion.names)

    @cached_property
    def names(self) -> list[str]:
        own = zip(self.x.names, self.index, strict=True)
        names = [name for c, row in own for name in coefficient_names(c, len(set(row)))]
        symbol = "logit(phi)" if self.scale == "logit" else "phi"
        return names + [
            symbol if column == INTERCEPT else f"{symbol}:{column}"
            for column in self.dispersion.names
        ]

    @cached_property
    def patterns(self) -> tuple[Ints, Ints]:
        """The first unit of each distinct row of covariates, and each unit's row."""
        offset = [] if self.offset is None else [self.offset]
        return distinct_rows(np.column_stack([self.x.matrix, self.dispersion.matrix, *offset]))

    @cached_property
    def _orthogonal(self) -> list[tuple[Floats, Floats, Floats]]:
        first = self.patterns[0]
        return [kernel.orthogonalise(part.matrix[first]) for part in (self.x, self.dispersion)]

    @property
    def inverse_design(self) -> Floats:
        """Takes the predictors of the patterns to the coefficients, if those are as many."""
        columns, to, _ = self._orthogonal[0]
        inverse = product(to, columns.T) / len(to)
        return np.where(abs(inverse) > 1e-12 * abs(inverse).max(axis=1)[:, None], inverse, 0.0)

    @cached_property
    def collinear(self) -> list[str]:
        """The columns that those before them span."""
        parts = zip((self.x, self.dispersion), self._orthogonal, strict=True)
        return [
            part.names[int(c)]
            for part, (_, to, _) in parts
            for c in np.flatnonzero(to.diagonal() == 0)
        ]

    @property
    def has_own_shares(self) -> bool:
        """Whether each group has a coefficient for each predictor, as the kernel `Shares` needs."""
        if self.categories == 2 or self.parallel or self.estimator == "gee":
            return False
        first, sets = self.patterns[0], len(self.x.names)
        if self.scale != "logit" or self.offset is not None:
            return False
        if sets not in (1, len(first)) or self.collinear:
            return False
        return len(distinct_rows(self.x.matrix[first])[0]) == sets

    def shares_kernel(self) -> kernel.Shares:
        return kernel.Shares(
            link=self.link,
            categories=self.categories,
            pattern=self.patterns[1],
            weights=self.inverse_design if len(self.x.names) > 1 else [[1.0]],
            dispersions=len(self.dispersion.names),
        )

    def refuse_collinear(self) -> None:
        if self.collinear:
            raise InputError(
                f"collinear covariates: {', '.join(self.collinear)} can be made from the columns "
                "before it, so its coefficient cannot be estimated. Drop it from the formula."
            )

    def check_sizes(self, largest: int, covariance: str | None) -> None:
        """Refuse units that are too large for the estimator."""
        if self.estimator != "dirichlet":
            return
        if largest > LARGEST_DIRICHLET_SIZE:
            raise InputError(
                f"a unit has {largest:,} members; the limit for the Dirichlet-multinomial is "
                f"{LARGEST_DIRICHLET_SIZE:,}. Use the gee estimator."
            )
        if covariance == "expected" and largest > LARGEST_SIZE_FOR_EXPECTATION:
            raise InputError(
                f"a unit has {largest:,} members; the limit for the Dirichlet-multinomial's "
                f"expected information is {LARGEST_SIZE_FOR_EXPECTATION:,}. Use the linearised one."
            )

    def of_columns(self, columns: Sequence[int]) -> list[int]:
        return [int(i) for i in np.unique(self.index[list(columns)])]

    def of_term(self, term: str) -> list[int]:
        """The coefficients of a term or a column, or the one of that name; of both in "a + b"."""
        columns = {**{name: [c] for c, name in enumerate(self.x.names)}, **self.x.terms}
        if term in columns:
            return self.of_columns(columns[term])
        for plus in re.finditer(r" \+ ", term):
            if (first := term[: plus.start()]) in columns:
                return sorted({*self.of_term(first), *self.of_term(term[plus.end() :])})
        if term not in self.names[: self.slopes]:
            raise unknown("term", term, dict.fromkeys([*columns, *self.names[: self.slopes]]))
        return [self.names.index(term)]

    def phi_of(self, linear: Floats) -> Floats:
        if self.estimator == "mle" or self.scale == "identity":
            return linear
        return 1 / (1 + elementary.exp(-linear))
