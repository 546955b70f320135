"""Users' data as a pandas frame, with errors that name the row at fault.

A frame that was read from a file has its line numbers as an index named "line", and what the reader
wants to say in `attrs["notes"]`.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import LARGEST_N
from fastsim.display.tables import level_name, name_places

YES_WORDS, NO_WORDS = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}


def as_frame(data: Any) -> pd.DataFrame:
    """From a pandas or Polars frame, a mapping of columns, records, or an array.

    The columns of a plain array are called x1, x2 and so on. A masked value is missing.
    """
    try:
        if isinstance(data, np.ma.MaskedArray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        elif isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            data = [row.tolist() if np.ma.isMaskedArray(row) else row for row in data]
        if isinstance(data, pd.DataFrame):
            frame = data.rename(columns=str)
        elif type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
            frame = _from_polars(data.lazy().collect())
        elif isinstance(data, np.ndarray) and not data.dtype.names:
            frame = pd.DataFrame(data).rename(columns=lambda k: f"x{k + 1}")
        elif isinstance(data, Mapping | list | tuple | np.ndarray):
            frame = pd.DataFrame(data).rename(columns=str)
        else:
            raise InputError(
                f"the data cannot be a {type(data).__name__}. Pass a pandas or Polars frame, a "
                "mapping of columns or an array; fastsim.read_data reads a file."
            )
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the data are not columns of one length ({error}).") from None
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"two columns are called '{twice}'. Rename one of them.")
    if not len(frame):
        raise InputError("the data have no rows.")
    return frame


def _from_polars(data: Any) -> pd.DataFrame:
    """Column by column, as Polars' own conversion needs PyArrow. An Enum keeps its order."""
    return pd.DataFrame(
        {
            series.name: pd.Categorical(series.to_list(), series.dtype.categories.to_list())
            if type(series.dtype).__name__ == "Enum"
            else series.to_numpy()
            for series in data.get_columns()
        }
    )


def match_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column of this name, whatever its letter case and word separators, if there is one."""
    if name in frame.columns:
        return name
    found = [c for c in frame.columns if c.strip().casefold() == name.strip().casefold()]
    found = found or [c for c in frame.columns if _loosely(c) == _loosely(name)]
    if len(found) > 1:
        raise InputError(f"'{name}' could be column '{found[0]}' or '{found[1]}'. Spell it as one.")
    return found[0] if found else None


def _loosely(name: str) -> str:
    """The same for "Very important", "very_important" and R's "very.important"."""
    plain = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"[\s_]+|(?<=[^\W\d])[.-](?=\w)", "", plain)


def find_column(frame: pd.DataFrame, name: str) -> str:
    found = match_column(frame, name)
    if found is None:
        raise unknown("column", name, frame.columns)
    return found


def row_word(index: pd.Index) -> str:
    return "line" if index.name == "line" else "row"


def name_rows(frame: pd.DataFrame, which: Flags) -> str:
    return name_places(row_word(frame.index), frame.index[np.asarray(which)])


def refuse_rows(frame: pd.DataFrame, column: str, bad: Flags, cure: str) -> None:
    """Raise if any row is bad, with the first such value. `cure` is a whole sentence."""
    if bad.any():
        value = frame[column].iloc[int(np.argmax(bad))]
        shown = repr(value) if isinstance(value, str) else "no value" if pd.isna(value) else value
        raise InputError(f"{name_rows(frame, bad)}: column '{column}' has {shown}. {cure}")


def complete_rows(frame: pd.DataFrame, columns: Sequence[str], warnings: list[str]) -> pd.DataFrame:
    """The rows with a value in all these columns. The others are counted in `warnings`."""
    gaps = frame[list(dict.fromkeys(columns))].isna()
    missing = gaps.any(axis=1).to_numpy()
    if not missing.any():
        return frame
    names = ", ".join(f"'{name}'" for name in gaps if gaps[name].any())
    if missing.all():
        raise InputError(f"every row lacks a value in {names}. Fill them in, or use other columns.")
    warnings.append(
        f"Left out {missing.sum():,} of {len(frame):,} rows for missing values in {names}: "
        f"{name_rows(frame, missing)}."
    )
    return frame[~missing]


def numbers(frame: pd.DataFrame, column: str) -> Floats:
    """A column of finite numbers."""
    values = frame[column]
    if not pd.api.types.is_numeric_dtype(values):
        values = pd.to_numeric(values.astype(object), errors="coerce")
    result: Floats = values.to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(frame, column, ~np.isfinite(result), "Use a finite number.")
    return result


def numbers_or_nan(values: pd.Series) -> Floats:
    """NaN for all that is no number: words, categories, truth values and dates."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "bmMc":
        return np.full(len(values), np.nan)
    if not pd.api.types.is_numeric_dtype(values):
        values = pd.to_numeric(values.astype(object), errors="coerce")
    found = values.to_numpy(float, na_value=np.nan)
    return np.where(np.abs(found) < 1e300, found, np.nan)


def is_text(values: pd.Series) -> bool:
    """Whether most of a column's values are not numbers."""
    return bool(2 * np.isfinite(numbers_or_nan(values)).sum() < values.notna().sum())


def is_numbering(values: Floats) -> bool:
    """Whether numbers count the rows: they rise by 1 from row to row, or would if sorted."""
    steps = np.diff(values if len(values) < 8 else np.sort(values))
    return bool(len(values) > 2 and (steps == 1).all())


def counts(frame: pd.DataFrame, column: str) -> Ints:
    """A column of whole numbers, none negative."""
    values = numbers(frame, column)
    bad = (values < 0) | (values != np.floor(values)) | (values > LARGEST_N)
    refuse_rows(frame, column, bad, f"A count is a whole number from 0 to {LARGEST_N:,}.")
    return values.astype(np.int64)


def weights(frame: pd.DataFrame, column: str) -> Ints | Floats:
    """A column of numbers, none negative. They are integers if all are whole."""
    values = numbers(frame, column)
    bad = (values < 0) | (values > LARGEST_N)
    refuse_rows(frame, column, bad, f"A weight is a number from 0 to {LARGEST_N:,}.")
    if 0 < values.max() < 1e-12:
        raise InputError(f"every weight in column '{column}' is below 1e-12. Rescale them.")
    return values if (values % 1).any() else values.astype(np.int64)


def categories(values: pd.Series) -> tuple[Ints, list[str]]:
    """Codes from 0, and the labels of the categories that occur.

    A categorical column keeps its own order, numbers rise, and text comes in the order in which it
    first appears: never in that of the alphabet.
    """
    ordered = isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(values)
    codes, levels = pd.factorize(values, sort=ordered)
    return codes.astype(np.int64), [level_name(x) for x in levels]
