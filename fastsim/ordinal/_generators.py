"""Populations of doubly ordered tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import draws, elementary
from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.errors import InputError, located
from fastsim.core.estimands import expected_counts
from fastsim.core.parameters import LARGEST_N, NonNegative, Positive, Probability, Size, parameter
from fastsim.core.protocols import Generator, SampleSpace
from fastsim.core.sharing import shared_across_n
from fastsim.ordinal._kind import TABLES, Sampling, check_shape
from fastsim.ordinal._models import effect_terms
from fastsim.ordinal._ratios import log_odds_ratios
from fastsim.ordinal._space import TableSpace

Latent = Literal["normal", "logistic", "exponential"]
Categories = Annotated[int, Meta(ge=2)]

_ROW_TOTALS = "the total of each row, or a list with one total for each"
_ALLOCATION = "one multiple of n for each row; the totals are rounded, to at least 1"
_EFFECT = "how far the population lies from its null (0) towards 'probabilities' (1)"
_NULL = "the population at effect = 0, in the form of 'probabilities'; by default independence"
Cells = list[list[NonNegative]]


class _TableGenerator(Generator):
    """Draws groups of cells with fixed totals: each row, or the whole table."""

    kind = TABLES
    _sampling: ClassVar[Sampling] = "product-multinomial"

    @property
    def _shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def _totals(self) -> list[int]:
        raise NotImplementedError

    @property
    def _population(self) -> Floats:
        """The probabilities, as [group, cell]."""
        raise NotImplementedError

    @cached_property
    def _sampler(self) -> draws.MultinomialRows:
        return draws.MultinomialRows(self._totals, self._population)

    @cached_property
    def _space(self) -> TableSpace:
        return TableSpace(self._totals, self._population)

    def _block(self, first: int, counts: Ints, weights: Floats | None = None) -> Block:
        arrays = {"counts": counts.reshape(len(counts), *self._shape)}
        return Block(TABLES, first, arrays, {"sampling": self._sampling}, weights)

    def draw(self, key: int, first: int, count: int) -> Block:
        return self._block(first, self._sampler.draw(key, first, count))

    def enumerate(self, first: int, count: int) -> Block:
        return self._block(first, *self._space.tables(first, count))

    def _expected(self) -> Block:
        return self._block(0, expected_counts(np.array(self._totals)[:, None] * self._population))

    @property
    def sample_space(self) -> SampleSpace:
        return SampleSpace(self._space.size)

    @property
    def replicate_bytes(self) -> int:
        return 8 * math.prod(self._shape)

    @property
    def total_size(self) -> float:
        return sum(self._totals)

    @shared_across_n
    def truth(self) -> Mapping[str, float]:
        cells = self._population.reshape(self._shape)
        found: dict[str, float] = {}
        for name in ("cumulative", "local"):
            ratios = log_odds_ratios(cells, name)
            if np.isfinite(ratios).all():
                found |= {f"{name}:{term}": float(x) for term, x in effect_terms(ratios).items()}
        return found


def _shape_of(probabilities: Cells, name: str = "probabilities") -> tuple[int, int]:
    columns = len(probabilities[0]) if probabilities else 0
    with located(f"'{name}'"):
        for i, row in enumerate(probabilities, 1):
            if len(row) != columns:
                raise InputError(
                    f"row {i} has {len(row)} values, and row 1 has {columns}. "
                    "Give every row one value for each column."
                )
        check_shape(len(probabilities), columns)
        for i, row in enumerate(probabilities, 1):
            if not any(row):
                raise InputError(f"row {i} is empty. Give it probabilities, or leave it out.")
    return len(probabilities), columns


def _rescaled(name: str, cells: Cells, shape: tuple[int, int], by_row: bool) -> Floats:
    """Published probabilities are rounded, so a sum may be off by 0.01."""
    if name != "probabilities" and _shape_of(cells, name) != shape:
        raise InputError(
            f"'{name}' must have the shape of 'probabilities', {shape[0]} by {shape[1]}."
        )
    groups = cells if by_row else [[p for row in cells for p in row]]
    totals = [math.fsum(min(value, 1e300) for value in group) for group in groups]
    for i, total in enumerate(totals, 1):
        if abs(total - 1) > 0.01 + 1e-12:
            raise InputError(
                f"'{name}': row {i} sums to {total:.6g}. Make each row sum to 1, to within 0.01."
                if by_row
                else f"'{name}': the table sums to {total:.6g}. Make it sum to 1, to within 0.01; "
                'if each row does, use "product-multinomial".'
            )
    return np.asarray(np.array(cells) / np.array(totals)[:, None])


def _one_per_row(name: str, values: list[int] | list[float], rows: int) -> None:
    if len(values) != rows:
        raise InputError(f"'{name}' has {len(values)} values for {rows} rows. Give one for each.")


def _row_totals(n: int | list[int], allocation: list[float] | None, rows: int) -> list[int]:
    if isinstance(n, list):
        _one_per_row("n", n, rows)
        if allocation is not None:
            raise InputError("'n' is a list and 'allocation' is set. Use one number for 'n'.")
        return n
    if allocation is None:
        return [n] * rows
    _one_per_row("allocation", allocation, rows)
    if n * max(allocation) > LARGEST_N:
        raise InputError(f"'n' times 'allocation' is past the limit of {LARGEST_N:,}. Use less.")
    return [max(1, math.floor(n * share + 0.5)) for share in allocation]


@dataclass(frozen=True, kw_only=True)
class ProductMultinomial(_TableGenerator):
    """Tables with fixed row totals, from the probabilities within each row."""

    n: Size | list[Size] = parameter(_ROW_TOTALS)
    probabilities: list[list[NonNegative]] = parameter("one list for each row, summing to 1")
    allocation: list[Positive] | None = parameter(_ALLOCATION, None)
    effect: Probability = parameter(_EFFECT, 1.0)
    null_probabilities: Cells | None = parameter(_NULL, None)

    def __post_init__(self) -> None:
        _ = self._totals, self._population

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return _shape_of(self.probabilities)

    @cached_property
    def _totals(self) -> list[int]:
        return _row_totals(self.n, self.allocation, self._shape[0])

    @shared_across_n
    def _population(self) -> Floats:
        given = _rescaled("probabilities", self.probabilities, self._shape, by_row=True)
        null = given.cumsum(axis=0)[-1] / len(given)
        if self.null_probabilities is not None:
            null = _rescaled(
                "null_probabilities", self.null_probabilities, self._shape, by_row=True
            )
        return np.asarray(self.effect * given + (1 - self.effect) * null)


@dataclass(frozen=True, kw_only=True)
class Multinomial(_TableGenerator):
    """Tables with a fixed grand total, from the probabilities of all cells."""

    _sampling = "multinomial"

    n: Size = parameter("the total of the whole table")
    probabilities: list[list[NonNegative]] = parameter("one list for each row; all sum to 1")
    effect: Probability = parameter(_EFFECT, 1.0)
    null_probabilities: Cells | None = parameter(_NULL, None)

    def __post_init__(self) -> None:
        _ = self._shape, self._population

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return _shape_of(self.probabilities)

    @property
    def _totals(self) -> list[int]:
        return [self.n]

    @shared_across_n
    def _population(self) -> Floats:
        given = _rescaled("probabilities", self.probabilities, self._shape, by_row=False)
        null = given.cumsum(axis=1)[:, -1:] * given.cumsum(axis=0)[-1]
        if self.null_probabilities is not None:
            null = _rescaled(
                "null_probabilities", self.null_probabilities, self._shape, by_row=False
            )
        return np.asarray(self.effect * given + (1 - self.effect) * null).reshape(1, -1)


def _tails(distribution: Latent, x: Floats) -> tuple[Floats, Floats]:
    """P(X <= x) and P(X > x), each accurate where it is small."""
    if distribution == "normal":
        x = np.minimum(np.maximum(x, -40), 40)
        return elementary.normal_cdf(x), elementary.normal_cdf(-x)
    if distribution == "logistic":
        return 1 / (1 + elementary.exp(-x)), 1 / (1 + elementary.exp(x))
    return -elementary.expm1(-np.maximum(x, 0)), elementary.exp(-np.maximum(x, 0))


@lru_cache(maxsize=64)
def _even_cuts(distribution: Latent, columns: int) -> Floats:
    below = np.arange(1, columns) / columns
    if distribution == "logistic":
        return elementary.log(below / (1 - below))
    if distribution == "exponential":
        return -elementary.log1p(-below)
    # Newton's steps from zero never overshoot, and ten reach the 1% point to the last digits.
    x = np.zeros(columns - 1)
    for _ in range(10):
        x -= (elementary.normal_cdf(x) - below) * math.sqrt(2 * math.pi) * elementary.exp(x * x / 2)
    return x


@dataclass(frozen=True, kw_only=True)
class LatentShift(_TableGenerator):
    """Tables with fixed row totals, from a continuous variable that is shifted by row and cut."""

    n: Size | list[Size] = parameter(_ROW_TOTALS)
    rows: Categories = parameter("the number of rows", 3)
    columns: Categories | None = parameter("the number of columns: 4, or as 'cuts' imply", None)
    shift: float | list[float] = parameter(
        "the shift from each row to the next, or a list with each row's own", 0.0
    )
    distribution: Latent = parameter("the standard law of the variable", "normal")
    cuts: list[float] | None = parameter(
        "rising cut points; by default those that divide an unshifted row evenly", None
    )
    allocation: list[Positive] | None = parameter(_ALLOCATION, None)

    def __post_init__(self) -> None:
        with located("'rows' and 'columns'"):
            check_shape(*self._shape)
        _ = self._totals
        if isinstance(self.shift, list):
            _one_per_row("shift", self.shift, self.rows)
        if self.cuts is None:
            return
        if len(self.cuts) != self._shape[1] - 1:
            raise InputError(
                f"'cuts' has {len(self.cuts)} points for {self.columns} columns. "
                "Give one fewer than the columns, or leave out 'columns'."
            )
        if any(later <= earlier for earlier, later in pairwise(self.cuts)):
            raise InputError("'cuts' do not rise. Put each point above the one before.")

    @property
    def _shape(self) -> tuple[int, int]:
        return self.rows, self.columns or (4 if self.cuts is None else len(self.cuts) + 1)

    @cached_property
    def _totals(self) -> list[int]:
        return _row_totals(self.n, self.allocation, self.rows)

    @shared_across_n
    def _population(self) -> Floats:
        cuts = self.cuts or _even_cuts(self.distribution, self._shape[1])
        # The two tails at each cut, between their values at the ends of the scale.
        below, above = tails = np.zeros((2, self.rows, len(cuts) + 2))
        below[:, -1] = above[:, 0] = 1
        with np.errstate(over="ignore"):
            own = isinstance(self.shift, list)
            shifts = np.array(self.shift) * (1 if own else np.arange(self.rows))
            tails[:, :, 1:-1] = _tails(self.distribution, np.array(cuts) - shifts[:, None])
        from_below, from_above = below[:, 1:] - below[:, :-1], -(above[:, 1:] - above[:, :-1])
        return np.maximum(np.where(below[:, 1:] < 0.5, from_below, from_above), 0)
