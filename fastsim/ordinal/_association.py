"""Tables whose population is stated by its log odds ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Annotated, get_args

import numpy as np
from msgspec import Meta

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, located
from fastsim.core.parameters import Positive, Size, parameter
from fastsim.core.sharing import shared_across_n
from fastsim.ordinal._generators import (
    _ALLOCATION,
    _ROW_TOTALS,
    Categories,
    _row_totals,
    _TableGenerator,
)
from fastsim.ordinal._kind import check_shape
from fastsim.ordinal._models import effect_terms
from fastsim.ordinal._ratios import OddsRatio, log_odds_ratios, rows_with_ratios

LogOddsRatio = Annotated[float, Meta(ge=-20, le=20)]
Share = Annotated[float, Meta(ge=1e-9, le=1)]


@dataclass(frozen=True, kw_only=True)
class Association(_TableGenerator):
    """Tables with fixed row totals, from their log odds ratios and the shares of the columns."""

    n: Size | list[Size] = parameter(_ROW_TOTALS)
    rows: Categories = parameter("the number of rows", 3)
    allocation: list[Positive] | None = parameter(_ALLOCATION, None)
    column_shares: list[Share] | None = parameter(
        "the plain mean of the rows' probabilities; by default equal, in 4 columns or as many as "
        "'log_odds_ratio' implies",
        None,
    )
    odds_ratio: OddsRatio = parameter("the kind of odds ratio that is stated", "cumulative")
    log_odds_ratio: LogOddsRatio | list[list[LogOddsRatio]] = parameter(
        "one number for all cuts, or a list for each row of cuts with a number for each cut", 0.0
    )

    def __post_init__(self) -> None:
        with located("'rows' and 'column_shares'"):
            check_shape(*self._shape)
        _ = self._totals, self._population

    @cached_property
    def _shape(self) -> tuple[int, int]:
        if self.column_shares is not None:
            return self.rows, len(self.column_shares)
        given = self.log_odds_ratio
        return self.rows, len(given[0]) + 1 if isinstance(given, list) and any(given[:1]) else 4

    @cached_property
    def _totals(self) -> list[int]:
        return _row_totals(self.n, self.allocation, self.rows)

    @property
    def _ratios(self) -> Floats:
        (rows, columns), given = self._shape, self.log_odds_ratio
        if isinstance(given, list) and [*map(len, given)] != [columns - 1] * (rows - 1):
            raise InputError(
                f"'log_odds_ratio' does not have the shape of the cuts of a {rows} by {columns} "
                f"table. Give it {rows - 1} lists of {columns - 1} numbers, or change 'rows' or "
                "'column_shares'."
            )
        return np.full((rows - 1, columns - 1), given, float)

    @property
    def _shares(self) -> Floats:
        shares = self.column_shares or [1 / self._shape[1]] * self._shape[1]
        if abs((total := math.fsum(shares)) - 1) > 0.01 + 1e-12:
            raise InputError(
                f"'column_shares' sums to {total:.6g}. Make it sum to 1, to within 0.01."
            )
        return np.asarray(np.array(shares) / total)

    @shared_across_n
    def _population(self) -> Floats:
        shares, ratios = self._shares, self._ratios
        cells = rows_with_ratios(shares, ratios, self.odds_ratio)
        if cells.min() < -1e-13:
            row, column = np.argwhere(cells == cells.min())[0]
            i, j = _sharpest_corner(ratios, row, column)
            raise InputError(
                f"'log_odds_ratio': no table has these {self.odds_ratio} ratios. The "
                f"{ratios[i, j]:g} at cut ({i + 1}, {j + 1}) would give row {row + 1}, column "
                f"{column + 1} the probability {cells.min():.3g}. Bring the ratios of "
                "neighbouring cuts closer together, or give that column a larger share."
            )
        cells = np.maximum(cells, 0)
        if not np.abs(cells.mean(axis=0) / shares - 1).max() < 1e-6:
            i, j = np.argwhere(np.abs(ratios) == np.abs(ratios).max())[0]
            raise InputError(
                f"'log_odds_ratio': with {ratios[i, j]:g} at cut ({i + 1}, {j + 1}), the "
                "probabilities of this table are too small to compute. Use weaker ratios."
            )
        return np.asarray(cells)

    @shared_across_n
    def truth(self) -> Mapping[str, float]:
        found: dict[str, float] = {}
        for kind in get_args(OddsRatio):
            if kind == self.odds_ratio:
                # In the decimals that were written, so that effects which cancel are exactly 0.
                stated = [[Fraction(repr(x)) for x in row] for row in self._ratios.tolist()]
                terms = {term: float(x) for term, x in effect_terms(np.array(stated)).items()}
            elif np.isfinite(ratios := log_odds_ratios(self._population, kind)).all():
                terms = effect_terms(ratios)  # type: ignore[assignment]
                terms = {term: float(x) if abs(x) > 1e-12 else 0.0 for term, x in terms.items()}
            else:
                continue
            found |= {f"{kind}:{term}": x for term, x in terms.items()}
        return found


def _sharpest_corner(ratios: Floats, row: int, column: int) -> tuple[int, int]:
    """Of the cuts at a cell's corners, the one whose ratio is furthest from the median ratio."""
    down, across = ratios.shape
    corners = [(i, j) for i in (row - 1, row) for j in (column - 1, column)]
    corners = [(i, j) for i, j in corners if 0 <= i < down and 0 <= j < across]
    return max(corners, key=lambda cut: (abs(ratios[cut] - np.median(ratios)), abs(ratios[cut])))
