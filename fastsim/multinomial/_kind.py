"""Blocks of units with counts in categories, and their covariates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.data.constants import COVARIATE_CONSTANTS, INTERCEPT, adopt_covariates, whole_numbers
from fastsim.display.tables import level_name
from fastsim.multinomial._layout import Columns, distinct_rows

MOST_COLUMNS = 500
MOST_DESIGN_CELLS = 20_000_000


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "counts" not in arrays:
        raise InputError(
            "a data set of units needs 'counts', with a row for each unit and a column for each "
            "category, and 'dose' or 'x'."
        )
    counts = whole_numbers("counts", arrays["counts"])
    if counts.ndim != 3 or counts.shape[1] < 1 or counts.shape[2] < 2:
        raise InputError(
            f"'counts' has the shape {counts.shape[1:]}. Give it a row for each unit, and a "
            "column for each of two or more categories."
        )
    return {"counts": counts}, adopt_covariates(constants, counts.shape[1])


UNITS = Kind("multinomial units", _adopt, COVARIATE_CONSTANTS, marker="counts", categories="counts")


def reference_name(x: Floats) -> str:
    """Coded as groups, the intercept belongs to the lowest levels, which need not be 0."""
    return "Reference" if x.min(axis=0).any() else INTERCEPT


def coded(x: Floats, names: Sequence[str], coding: str) -> Columns:
    """An intercept, then each covariate as it is, or as indicators of all but its lowest level."""
    columns = {reference_name(x) if coding == "groups" else INTERCEPT: np.ones(len(x))}
    terms = {INTERCEPT: [0]}
    for name, values in zip(names, x.T, strict=True):
        own = {name: values}
        if coding == "groups":
            levels = np.unique(values)[1:]
            check_design(len(x), len(columns) + len(levels))
            own = {f"{name}[T.{level_name(v)}]": 1.0 * (values == v) for v in levels}
        if own:
            terms[name] = list(range(len(columns), len(columns) + len(own)))
        columns.update(own)
    return Columns(np.column_stack(list(columns.values())), list(columns), terms)


def group_name(row: Floats) -> str:
    return f"phi[{','.join(map(level_name, row))}]"


def group_indicators(x: Floats) -> Columns:
    """One column for each distinct row of covariates."""
    first, group = distinct_rows(x)
    check_design(len(x), len(first))
    names = [group_name(row) for row in x[first]]
    return Columns(np.eye(len(first))[group], names, {"groups": list(range(len(first)))})


def check_design(units: int, columns: int) -> None:
    if columns > MOST_COLUMNS or units * columns > MOST_DESIGN_CELLS:
        raise InputError(
            f"the design would have {columns:,} columns for {units:,} units; the limits are "
            f"{MOST_COLUMNS} columns and {MOST_DESIGN_CELLS:,} cells. Use fewer groups or units."
        )
