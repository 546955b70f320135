"""A contingency table from a data frame: wide or long, with or without labels and totals."""

import graphlib
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data.frames import categories, complete_rows, counts, name_rows, refuse_rows
from fastsim.data.margins import are_alike, is_aside, is_total, names_a_variable, names_counts
from fastsim.data.totals import find_totals, totals_last
from fastsim.display.tables import level_name

MOST_CATEGORIES = 1_000
# A table has fewer rows than this, so two columns of few values and more rows are subjects.
_MANY_ROWS = 30


def contingency_table(frame: pd.DataFrame, notes: list[str], headed: bool = True) -> pd.DataFrame:
    """Counts, with the labels of the rows as the index and those of the columns as the columns.

    Rows are labelled by a first column, or else by the index. `headed` is false if the names of the
    columns are made up. What was left out or assumed is added to `notes`.
    """
    frame = _without(frame, [name for name in frame.columns[2:] if is_aside(name)], notes)
    frame = _without(frame, _beside_long_form(frame), notes)
    if roles := _long_form(frame, headed):
        return _crossed(frame, *roles, notes=notes)
    text = [name for name in frame.columns if _is_all_text(frame[name])]
    if text and frame.shape[1] - len(text) > 1 and frame[text[0]].dropna().is_unique:
        last = [name for name in text[1:] if name == frame.columns[-1]]
        frame = _without(frame, last, notes)
        if not _is_text(frame.iloc[:, 0]) and frame[text[0]].notna().all():
            frame = frame[[text[0], *frame.columns.drop(text[0])]]
    corner = None
    if _has_labels(frame, headed, notes):
        corner = str(frame.columns[0])
        labels = [_label(value) for value in frame[corner]]
        frame = frame.iloc[:, 1:]
    elif not _is_indexed(frame):
        labels = None
    else:
        corner, labels = frame.index.name, [_label(value) for value in frame.index]
    return _wide(frame, labels, headed, notes).rename_axis(index=corner or None)


def _without(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    notes += [f"Left out the column '{name.strip()}', which has no counts." for name in names]
    return frame.drop(columns=names)


def _is_indexed(frame: pd.DataFrame) -> bool:
    """Whether the index has labels, as that of pandas' crosstab, and not mere positions."""
    named = frame.index.name not in (None, "line")
    return named or not pd.api.types.is_integer_dtype(frame.index)


def _label(value: Any) -> str:
    return "" if value is None or value is pd.NA or value != value else level_name(value)


def _as_numbers(values: pd.Series) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(values):
        return np.full(len(values), np.nan)
    found = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.abs(found) < 1e300, found, np.nan)


def _is_text(values: pd.Series) -> bool:
    return bool(2 * np.isfinite(_as_numbers(values)).sum() < values.notna().sum())


def _is_all_text(values: pd.Series) -> bool:
    return bool(values.notna().any() and np.isnan(_as_numbers(values)).all())


def _beside_long_form(frame: pd.DataFrame) -> list[str]:
    """Further columns of numbers, where two of categories and one of counts make the table."""
    text = [name for name in frame.columns if _is_all_text(frame[name])]
    count = [name for name in frame.columns if names_counts(name) and name not in text]
    if len(text) != 2 or len(count) != 1 or any(frame[name].dropna().is_unique for name in text):
        return []
    return [name for name in frame.columns if name not in (*text, *count)]


def _long_form(frame: pd.DataFrame, headed: bool) -> list[str] | None:
    """The columns of the row category, of the column category and of any count."""
    names = list(frame.columns)
    if len(names) not in (2, 3) or _is_indexed(frame):
        return None
    text = [name for name in names if _is_text(frame[name])]
    distinct = {name: frame[name].nunique() for name in names}
    if len(names) == 2:
        few = len(frame) > max(_MANY_ROWS, 3 * max(distinct.values()))
        repeated = names[0] in text and distinct[names[0]] < frame[names[0]].count()
        return names if few or repeated or names[1] in text else None
    named = [name for name in names if headed and names_counts(name) and name not in text]
    count = (named or [name for name in names if name not in text] or names)[-1]
    first, second = (name for name in names if name != count)
    if count in text or max(distinct[first], distinct[second]) == len(frame):
        return None
    complete = len(frame) == distinct[first] * distinct[second] > (3 if headed else 5)
    unique = not frame.duplicated([first, second]).any()
    coded = all(
        _as_numbers(frame[name]).min() in (0, 1) for name in (first, second) if name not in text
    )
    is_long = named or len(text) == 2 or (unique and (text or (complete and coded)))
    return [first, second, count] if is_long else None


def _crossed(frame: pd.DataFrame, *roles: str, notes: list[str]) -> pd.DataFrame:
    row, column, *count = roles
    if count:
        refuse_rows(frame, count[0], frame[count[0]].isna().to_numpy(), "Write 0 for none.")
        frame = _filled_down(frame, row, notes)
    frame = complete_rows(frame, [row, column], notes)
    (down, rows), (across, columns) = categories(frame[row]), categories(frame[column])
    _check_shape(len(rows), len(columns))
    table = np.zeros((len(rows), len(columns)), dtype=np.int64)
    np.add.at(table, (down, across), counts(frame, count[0]) if count else 1)
    result = pd.DataFrame(table, pd.Index(rows, name=row), pd.Index(columns, name=column))
    if count and (twice := frame.duplicated([row, column]).to_numpy()).any():
        notes.append(f"Added up the counts of cells that come again on {name_rows(frame, twice)}.")
    elif count:
        result = result.iloc[_order(frame[row], down, across), _order(frame[column], across, down)]
    result = _wide(result, list(result.index), True, notes).rename_axis(index=row, columns=column)
    notes.append(
        f"Read one {'cell' if count else 'subject'} from each row. The order of '{row}' is "
        f"{', '.join(result.index)}; that of '{column}' is {', '.join(result.columns)}."
    )
    return result


def _filled_down(frame: pd.DataFrame, row: str, notes: list[str]) -> pd.DataFrame:
    """A printed table names each row once, beside the first of its cells."""
    if frame[row].notna().all() or not frame[row].dropna().is_unique:
        return frame
    notes.append(f"An empty cell in '{row}' was read as the label above it.")
    return frame.assign(**{row: frame[row].ffill()})


def _order(values: pd.Series, codes: Ints, groups: Ints) -> list[int]:
    """Where empty cells are left out, a category may first appear after those that follow it."""
    plain = list(range(codes.max() + 1))
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(values):
        return plain
    runs = defaultdict(list)
    for group, code in zip(groups.tolist(), codes.tolist(), strict=True):
        runs[group].append(code)
    steps = [pair for run in runs.values() for pair in pairwise(run)]
    if all(before < after for before, after in steps):
        return plain
    sorter = graphlib.TopologicalSorter[int]({code: [] for code in plain})
    for before, after in steps:
        sorter.add(after, before)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return plain


def _check_shape(rows: int, columns: int) -> None:
    if max(rows, columns) > MOST_CATEGORIES:
        raise InputError(
            f"the table has {rows:,} rows and {columns:,} columns, past the limit. Give a table "
            "of counts, or two columns of categories with or without one of counts."
        )


def _has_labels(frame: pd.DataFrame, headed: bool, notes: list[str]) -> bool:
    """Whether the first column labels the rows, which is in doubt if it holds whole numbers."""
    corner, *others = (str(name) for name in frame.columns)
    values = _as_numbers(frame[corner])
    if _is_text(frame[corner]) or (headed and not corner.strip()):
        return True
    if _is_indexed(frame):
        return False
    if is_total(frame[corner].iloc[-1]):
        return True
    if not headed or len(others) < 2 or are_alike(corner, others):
        return False
    if is_total(others[-1]):
        parts = np.column_stack([_as_numbers(frame[name]) for name in others])
        return bool((np.nansum(parts[:, :-1], axis=1) == parts[:, -1]).any())
    if len(set(values)) < len(values):
        return False
    steps = np.diff(values)
    numbered = len(values) > 2 and values[0] in (0, 1) and (steps == 1).all()
    is_label = numbered or names_a_variable(corner) or np.isnan(values).any()
    if is_label or (values % 1 != 0).any() or (values < 0).any():
        notes.append(f"Took the first column, '{corner}', as the labels of the rows.")
        return True
    if len(values) > 2 and (steps > 0).all() and (values[0] == 0 or len(set(steps)) == 1):
        raise InputError(
            f"the first column, '{corner}', may hold counts or the labels of the rows. If labels, "
            "leave its heading empty; if counts, put a column of labels before it."
        )
    notes.append(f"Took the first column, '{corner}', as counts. If it has labels, clear its name.")
    return False


def _wide(
    frame: pd.DataFrame, labels: list[str] | None, headed: bool, notes: list[str]
) -> pd.DataFrame:
    _check_shape(*frame.shape)
    if frame.shape[1] < 2 or len(frame) < 2:
        raise InputError(
            f"the table is {len(frame)} by {frame.shape[1]}. Give at least 2 rows and 2 columns."
        )
    if labels:
        order = totals_last(labels)
        frame, labels = frame.iloc[order], [labels[k] for k in order]
    frame = frame.iloc[:, totals_last(list(frame.columns))]
    gaps = frame.isna().to_numpy()
    filled = frame.astype(object).where(~gaps, 0)
    table = np.column_stack([counts(filled, name) for name in frame.columns])
    names = [str(name).strip() for name in frame.columns]
    last_row, last_column = find_totals(frame, table, labels, names if headed else None, notes)
    if gaps.any() and not (last_row or last_column):
        name = frame.columns[np.argwhere(gaps)[0, 1]]
        refuse_rows(frame, name, frame[name].isna().to_numpy(), "Write 0 for an empty cell.")
    height, width = len(table) - last_row, len(names) - last_column
    if gaps[:height, :width].any():
        notes.append("Took empty cells as 0, which the totals confirm.")
    rows = [label or f"row {k + 1}" for k, label in enumerate(labels or [""] * height)][:height]
    columns = [name or f"column {k + 1}" for k, name in enumerate(names)][:width]
    if (twice := pd.Index(rows).duplicated()).any():
        place = name_rows(frame.iloc[:height], twice)
        raise InputError(f"{place}: the label '{rows[twice.argmax()]}' comes again. Rename it.")
    return pd.DataFrame(table[:height, :width], rows, columns)
