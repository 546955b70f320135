"""Models for the log odds ratios at the cuts of a table, and their terms and hypotheses."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any, Literal

import numpy as np

from fastsim._kernels import ordinal
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError

LinearModel = Literal["independence", "uniform", "row", "column", "row-column"]
ModelName = Literal[LinearModel, "multiplicative"]


@dataclass(frozen=True, eq=False)
class Model:
    """`design` has a row for each cut. `terms` are linear functions of its parameters.

    `effects` says whether a named model has effects of rows and of columns. The multiplicative
    model is not linear, and its `design` has only a shape. `offset` is a fixed part of each ratio.
    """

    name: str
    shape: tuple[int, int]
    design: Floats
    terms: dict[str, Floats]
    effects: tuple[bool, bool] | None = None
    offset: Floats | None = None

    @property
    def multiplicative(self) -> bool:
        return self.name == "multiplicative"

    @property
    def df(self) -> int:
        if self.multiplicative:
            return (self.shape[0] - 2) * (self.shape[1] - 2)
        return int(self.design.shape[0] - self.design.shape[1])

    @cached_property
    def kernel(self) -> ordinal.Model:
        return ordinal.Model(self.design, self.effects, self.multiplicative, self.offset)

    @cached_property
    def mirrored(self) -> dict[tuple[int, int], Floats]:
        """In a square table, the fitted ratio at cut (i, j) less that at (j, i), for i < j."""
        rows, columns = self.shape
        if rows != columns:
            return {}
        at = self.design.reshape(rows - 1, rows - 1, self.design.shape[1])
        pairs = combinations(range(rows - 1), 2)
        return {(i, j): at[i, j] - at[j, i] for i, j in pairs if (at[i, j] != at[j, i]).any()}

    @cached_property
    def hypotheses(self) -> dict[str, Floats]:
        """The joint hypotheses of this model, each as independent contrasts."""
        if self.multiplicative:
            return {}
        found = {"association": np.eye(self.design.shape[1])}
        if self.effects:
            for name, letter in (("row-effects", "alpha"), ("column-effects", "beta")):
                effects = [row for term, row in self.terms.items() if term.startswith(letter)]
                found[name] = np.array(effects[:-1])
        found["symmetry"] = _independent(list(self.mirrored.values()))
        return {name: contrasts for name, contrasts in found.items() if contrasts.size}

    def without(self, contrasts: Floats) -> "Model":
        """The model in which these independent contrasts of the parameters are 0."""
        return _without(self, tuple(map(tuple, contrasts.tolist())))


def terms_of(model: Model, tested: str) -> list[str]:
    """Those that a term or a hypothesis is about."""
    letters = {"row-effects": "alpha", "column-effects": "beta"}.get(tested, "")
    return [tested] if tested in model.terms else [t for t in model.terms if t.startswith(letters)]


@lru_cache(maxsize=64)
def held_at(model: Model, term: str, value: float) -> Model:
    """The model in which a term has this value.

    Its offset is as even as it can be, so that a fit has a possible table to start from.
    """
    weights = model.terms[term]
    if model.effects is None:
        ratios = model.design[:, weights.argmax()]
    else:
        cuts = np.eye(len(model.design)).reshape(model.shape[0] - 1, model.shape[1] - 1, -1)
        of_cuts = effect_terms(cuts)[term]
        raised = of_cuts > 0
        ratios = raised / math.fsum(of_cuts[raised])
    return Model("own", model.shape, model.without(weights[None]).design, {}, None, value * ratios)


@lru_cache(maxsize=64)
def _without(model: Model, contrasts: tuple[tuple[float, ...], ...]) -> Model:
    if len(contrasts) == model.design.shape[1]:
        return named_model("independence", *model.shape)
    for effects, rest in (("row", "column"), ("column", "row")):
        if np.array_equal(contrasts, model.hypotheses.get(f"{effects}-effects", [])):
            return named_model(rest if model.name == "row-column" else "uniform", *model.shape)
    # Each contrast in turn gives one parameter in terms of the others.
    both = np.vstack([contrasts, model.design])
    for _ in contrasts:
        pivot = np.abs(both[0]).argmax()
        both = np.delete(both[1:] - both[1:, pivot, None] * (both[0] / both[0, pivot]), pivot, 1)
    return Model("own", model.shape, both, {})


def _spanning(vectors: Floats) -> list[int]:
    """The rows that are not combinations of earlier ones, by elimination."""
    rest, kept = vectors.copy(), []
    for k, row in enumerate(rest):
        pivot = np.abs(row).argmax()
        if abs(row[pivot]) > 1e-9 * np.abs(vectors[k]).max():
            kept.append(k)
            later = k + 1 + np.flatnonzero(rest[k + 1 :, pivot])
            rest[later] -= rest[later, pivot, None] * (row / row[pivot])
    return kept


def _independent(rows: list[Floats]) -> Floats:
    vectors = np.array(rows)
    return vectors[_spanning(vectors)]


def effect_terms(at: Floats, by_row: bool = True, by_column: bool = True) -> dict[str, Floats]:
    """The mean of at[i, j, ...] over the cuts, and each row's and column's distance from it."""
    down, across = at.shape[:2]
    # A running sum fixes the order of the additions.
    of_rows, of_columns = at.cumsum(axis=1)[:, -1], at.cumsum(axis=0)[-1]
    mean = of_rows.cumsum(axis=0)[-1] / (down * across)
    terms = {"mu": mean}
    if by_row and down > 1:
        terms |= {f"alpha[{i + 1}]": total / across - mean for i, total in enumerate(of_rows)}
    if by_column and across > 1:
        terms |= {f"beta[{j + 1}]": total / down - mean for j, total in enumerate(of_columns)}
    return terms


@lru_cache(maxsize=64)
def named_model(name: str, rows: int, columns: int) -> Model:
    """One of ModelName, or "saturated"."""
    down, across = rows - 1, columns - 1
    if name == "saturated":
        cuts = [f"cut[{i + 1},{j + 1}]" for i in range(down) for j in range(across)]
        design = np.eye(len(cuts))
        return Model(name, (rows, columns), design, dict(zip(cuts, design, strict=True)))
    if name == "multiplicative":
        names = ["phi", *(f"row_score[{i + 1}]" for i in range(rows))]
        names += [f"column_score[{j + 1}]" for j in range(columns)]
        terms = dict(zip(names, np.eye(len(names)), strict=True))
        return Model(name, (rows, columns), np.zeros((down * across, len(names))), terms)
    if name == "independence":
        return Model(name, (rows, columns), np.empty((down * across, 0)), {}, (False, False))
    by_row, by_column = name in ("row", "row-column"), name in ("column", "row-column")
    levels = np.repeat(np.eye(down) if by_row else np.ones((down, 1)), across, axis=0)
    differences = np.tile(np.eye(across)[:, 1 : across if by_column else 1], (down, 1))
    design = np.hstack([levels, differences])
    terms = effect_terms(design.reshape(down, across, -1), by_row, by_column)
    return Model(name, (rows, columns), design, terms, (by_row, by_column))


def own_model(design: Any, rows: int, columns: int, names: list[str] | None = None) -> Model:
    """A user's design, with a row for each cut. Its terms are x1, x2 and so on, unless named."""
    cuts = (rows - 1) * (columns - 1)
    try:
        matrix = np.array(design, dtype=float)
    except (TypeError, ValueError):
        raise InputError("'design' is not a matrix. Use rows of numbers, of one length.") from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != cuts or not 1 <= matrix.shape[1] <= cuts:
        raise InputError(
            f"'design' has the shape {matrix.shape}, and a {rows} by {columns} table has {cuts} "
            f"cuts. Give it one row for each cut, row by row, and 1 to {cuts} columns."
        )
    if not np.isfinite(matrix).all():
        raise InputError("'design' has a missing or infinite value. Use finite numbers.")
    names = names or [f"x{k + 1}" for k in range(matrix.shape[1])]
    kept = _spanning(matrix.T)
    if len(kept) < len(names):
        idle = next(name for k, name in enumerate(names) if k not in kept)
        raise InputError(
            f"column '{idle}' of 'design' is zero or a combination of earlier ones. Leave it out."
        )
    return Model("own", (rows, columns), matrix, dict(zip(names, np.eye(len(names)), strict=True)))
