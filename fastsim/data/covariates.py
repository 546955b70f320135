"""What a regression reads from its columns of codes and covariates, and reports of them."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError
from fastsim.data.expressions import holds_dates
from fastsim.data.formula import RightSide
from fastsim.data.frames import numbers, numbers_or_nan, refuse_rows
from fastsim.data.margins import names_counts
from fastsim.data.reading import Reading, measurements
from fastsim.data.source import as_typed


def default_frequency(frame: pd.DataFrame, reading: Reading, flag: str | None) -> None:
    """Record that each row counts once. Call it after the other roles are recorded.

    Files of subjects have many unused numbers. So a column is warned of only if its name means a
    count or a weight, or if the rest of the frame lists combinations once each, as a table of
    frequencies does. `flag` is None if the fit takes no weights.
    """
    unused, meaning = measurements(frame, reading.unused), "each row counts once"
    named = [name for name in unused if names_counts(name)]
    whole = [name for name in unused[:20] if not (numbers_or_nan(frame[name]) % 1 > 0).any()]
    tabulated = [name for name in whole if _is_tabulated(frame, reading.used, name)]
    suspects = [
        name
        for name in dict.fromkeys([*named, *tabulated])
        if _may_count_subjects(frame, reading.used, name)
    ]
    if flag:
        reading.default("weights", meaning, flag, suspects)
        return
    reading.default("weights", meaning)
    reading.warnings += [
        f"The numbers in '{name}' were not used, and {meaning}. If they count subjects, give each "
        "subject a row."
        for name in suspects
    ]


def with_weight(frame: pd.DataFrame, column: str, reading: Reading) -> pd.DataFrame:
    """The rows whose weight is above 0."""
    weights = numbers(frame, column)
    refuse_rows(frame, column, weights < 0, "A weight cannot be negative.")
    odd = (weights > 1e12) | ((weights > 0) & (weights < 1e-12))
    refuse_rows(frame, column, odd, "A weight must be 0, or from 1e-12 to 1e12. Rescale them.")
    if not weights.any():
        raise InputError(f"every weight in column '{column}' is 0. Name another column.")
    return reading.leave_out(frame, weights == 0, "a weight of 0")


def _is_tabulated(frame: pd.DataFrame, used: list[str], count: str) -> bool:
    """Whether the columns of categories list a good part of their combinations, each once."""
    if not used or frame.shape[1] > 20:
        return False
    levels = frame.drop(columns=count).nunique()
    levels = levels[levels.index.isin(used) | (2 * levels <= len(frame))]
    fills = 3 * len(frame) >= math.prod(levels.tolist())
    return fills and not frame.duplicated(list(levels.index)).any()


def _may_count_subjects(frame: pd.DataFrame, used: list[str], name: str) -> bool:
    values = numbers_or_nan(frame[name])
    repeats = (2 * frame[used].nunique() <= len(frame)).all()
    if not names_counts(name):
        return bool(repeats)
    is_body_weight = "weight" in name.casefold() and not (values < 10).any()
    if is_body_weight and (not repeats or frame.duplicated(used).any()):
        return False
    # Rows that are already repeated as often as the column says need it no more.
    alike = frame.groupby([*used, name], dropna=False, observed=True).ngroup().to_numpy()
    return bool((values == 0).any() or (np.bincount(alike)[alike] % values).any())


def codes_as_typed(frame: pd.DataFrame, column: str, reading: Reading) -> pd.Series:
    """A column that names strata, units or groups, with a warning if typing alone parts them."""
    if frame[column].dtype.kind == "M":
        return frame[column].astype(str)
    codes = as_typed(frame, column, reading.warnings)
    if codes.dtype != frame[column].dtype and codes.nunique() > frame[column].nunique():
        spellings = codes.groupby(frame[column].to_numpy()).unique()
        first, second, *_ = next(own for own in spellings if len(own) > 1)
        reading.warnings.append(
            f"In column '{column}', codes such as {first} and {second} were taken as different. "
            "If they are the same, type them alike."
        )
    return codes


def with_codes_as_typed(
    frame: pd.DataFrame, sides: Sequence[RightSide], reading: Reading
) -> pd.DataFrame:
    """The frame in which each column that the formulas use only as C(column) is as typed."""
    variables = [variable for side in sides for variable in side.variables]
    codes = dict.fromkeys(v.columns[0] for v in variables if v.is_declared and v.is_column)
    others = {name for v in variables if not (v.is_declared and v.is_column) for name in v.columns}
    frame = frame.copy(deep=False)
    for name in codes:
        if name not in others:
            frame[name] = codes_as_typed(frame, name, reading)
    return frame


def report_covariates(frame: pd.DataFrame, right: RightSide, reading: Reading) -> None:
    """Record the categories and the units of a formula whose design has been built."""
    for variable in right.variables:
        if variable.levels and not variable.is_logical:
            reading.list_categories(variable.name, variable.levels)
    numeric = (name for v in right.variables if not v.levels for name in v.columns)
    for name in dict.fromkeys(numeric):
        if holds_dates(frame[name]):
            reading.notes.append(f"The dates in '{name}' are counted in days since 1970-01-01.")
        elif frame[name].dtype.kind == "m":
            reading.notes.append(f"The durations in '{name}' are counted in days.")
