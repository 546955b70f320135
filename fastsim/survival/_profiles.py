"""The subjects for whom a Cox model gives survival curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError
from fastsim.data.frames import as_frame, match_column
from fastsim.data.reading import option_name
from fastsim.survival._fit import Regression


class Profile(NamedTuple):
    """A row of the design, and its offset."""

    x: Floats
    offset: float

    @classmethod
    def at_means(cls, fit: Regression, rows: Flags | slice = slice(None)) -> "Profile":
        data = fit.observed
        offset = 0.0 if data.offsets is None else data.mean(data.offsets, rows)
        return cls(data.mean(fit.x, rows), offset)

    def offsets(self, fit: Regression) -> Floats | float:
        """Those of the data, less this one."""
        return 0.0 if fit.observed.offsets is None else fit.observed.offsets - self.offset


def profiles_at(fit: Regression, at: Any, warnings: list[str] | None = None) -> dict[str, Profile]:
    """For subjects who are described by their variables, each with a label.

    `warnings` is told of names that the formula lacks, unless they are the columns of a frame.
    """
    if isinstance(at, Mapping) and not any(np.ndim(value) for value in at.values()):
        at = [at]
    given, pilot = as_frame(at), fit.observed.frame
    rows = pd.DataFrame(index=pd.RangeIndex(1, len(given) + 1))
    variables = list(dict.fromkeys([*fit.variables, *fit.observed.right.offset_columns]))
    for name in variables:
        column = match_column(given, name)
        if column is None or given[column].isna().any():
            needed = ", ".join(variables)
            raise InputError(f"'at' lacks a value for '{name}'. Give each of: {needed}.")
        rows[name] = [_like(pilot[name], value) for value in given[column]]
    unused = given.columns.difference([match_column(given, name) for name in variables], sort=False)
    if warnings is not None and len(unused) and isinstance(at, Mapping | list | tuple):
        warnings.append(
            f"The curves do not depend on {', '.join(map(repr, unused))}, which the formula lacks. "
            f"Change the formula, or {option_name('--at')}."
        )
    x = fit.design.for_rows(rows)[:, int(fit.design.has_intercept) :]
    offsets = fit.design.offset_for(rows)
    labels = (
        ", ".join(f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
        for row in rows.to_dict("records")
    )
    profiles = map(Profile, x, np.zeros(len(x)) if offsets is None else offsets)
    return dict(zip(labels, profiles, strict=False))


def _like(column: pd.Series, value: Any) -> Any:
    """A value typed on the command line, as the column's own kind."""
    if not isinstance(value, str):
        return value
    if column.dtype.kind in "iuf":
        try:
            return float(value)
        except ValueError:
            raise InputError(f"'at' has '{value}' for '{column.name}'. Use a number.") from None
    levels = {str(level): level for level in column.unique()}
    loosely = {text.casefold(): level for text, level in levels.items()}
    return levels.get(value, loosely.get(value.casefold(), value))
