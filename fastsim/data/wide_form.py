"""A contingency table that is laid out as one: which columns label it, and which are totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.frames import (
    counts,
    is_numbering,
    is_text,
    name_rows,
    numbers_or_nan,
    refuse_rows,
)
from fastsim.data.long_form import NAME_THE_COLUMNS
from fastsim.data.margins import (
    are_alike,
    hints_at_total,
    is_aside,
    is_total,
    names_a_variable,
    names_counts,
)
from fastsim.data.reading import Reading, option_name
from fastsim.data.sums import Sums, find_sums
from fastsim.display.tables import level_name

MOST_CATEGORIES = 1_000


def is_indexed(frame: pd.DataFrame) -> bool:
    """Whether the index has labels, as that of pandas' crosstab, and not mere positions."""
    named = frame.index.name not in (None, "line")
    return named or not pd.api.types.is_integer_dtype(frame.index)


def label_of(value: Any) -> str:
    return "" if value is None or value is pd.NA or value != value else level_name(value)


def check_shape(rows: int, columns: int) -> None:
    if max(rows, columns) > MOST_CATEGORIES:
        raise InputError(
            f"the table has {rows:,} rows and {columns:,} columns, past the limit. "
            + NAME_THE_COLUMNS
        )
    if min(rows, columns) < 2:
        raise InputError(f"the table is {rows} by {columns}. Give at least 2 rows and 2 columns.")


def label_column(frame: pd.DataFrame, headed: bool, notes: list[str]) -> str | None:
    """The column that labels the rows, if any. A first column of whole numbers is in doubt."""
    corner, *others = (str(name) for name in frame.columns)
    values = numbers_or_nan(frame[corner])
    if is_text(frame[corner]):
        return corner
    for name in others:
        if _has_only_words(frame[name]) and frame[name].nunique() == len(frame):
            return None if is_aside(name) else name
    if headed and not corner.strip():
        return corner
    if is_indexed(frame):
        return None
    if frame[corner].map(is_total).any():
        return corner
    if not headed or len(others) < 2 or are_alike(corner, others):
        return None
    rest = np.nan_to_num([numbers_or_nan(frame[name]) for name in others])
    for name, own in zip(others, rest, strict=True):
        # A column of totals shows whether the first column is among its parts.
        without = 2 * own == rest.sum(axis=0)
        if is_total(name) or (hints_at_total(name) and without.all()):
            return corner if without.any() else None
    if len(set(values)) < len(values):
        if names_a_variable(corner):
            notes.append(f"Took the first column, '{corner}', as counts. {NAME_THE_COLUMNS}")
        return None
    are_counts = (values % 1 == 0).all() and (values >= 0).all()
    is_named = names_a_variable(corner) or others[0] == "0"
    if not are_counts or is_named or (is_numbering(values) and values[0] < 2):
        notes.append(f"Took the first column, '{corner}', as the labels of the rows.")
        return corner
    steps = np.diff(values)
    is_scale = values[0] == 0 or len(set(steps)) == 1 or not (values % 5).any()
    cure = "name it in --rows; if counts, list all the columns of counts in --columns."
    if len(values) > 2 and (steps > 0).all() and is_scale:
        raise InputError(
            f"the first column, '{corner}', may hold counts or the labels of the rows. If labels, "
            f"{cure} In Python these are rows= and columns=."
        )
    notes.append(f"Took the first column, '{corner}', as counts. If it has labels, set --rows.")
    return None


def _has_only_words(values: pd.Series) -> bool:
    return bool(values.notna().any() and np.isnan(numbers_or_nan(values)).all())


def count_columns(frame: pd.DataFrame, labels: str | None, notes: list[str]) -> list[str]:
    """All columns but the labels, remarks, percentages, and numbers of rows before the labels."""
    names = [name for name in frame.columns if name != labels]
    before = list(frame.columns[: frame.columns.get_loc(labels)]) if labels is not None else []
    numeric = [name for name in names if not _has_only_words(frame[name])]

    def has_no_counts(name: str) -> bool:
        if name in before and name == names[0] and len(numeric) > 2:
            values = numbers_or_nan(frame[name])
            if (np.diff(values) == 1).all() and values[0] < 2:
                return True
        is_remark = name not in numeric and labels is not None and len(numeric) > 1
        return is_remark or (is_aside(name) and frame.columns.get_loc(name) > 1)

    aside = [name for name in names if has_no_counts(name)]
    notes += [f"Left out the column '{name.strip()}', which has no counts." for name in aside]
    names = [name for name in names if name not in aside]
    if labels is not None and len(names) > 2 and not are_alike(names[0], names[1:]):
        is_apart = names[0] in before and names[1] not in before
        is_named = names_a_variable(names[0]) and " " not in names[0].partition("(")[0].strip()
        if is_apart or (is_named and (np.diff(numbers_or_nan(frame[names[0]])) > 0).all()):
            notes.append(
                f"Column '{names[0]}' was taken as counts, but may describe the rows. If so, list "
                f"the columns of counts in {option_name('--columns')}."
            )
    return names


def counts_within(
    frame: pd.DataFrame,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
    reading: Reading,
    keep_totals: bool,
) -> tuple[Any, list[int], list[int]]:
    """The counts of a frame that holds nothing else, and which rows and columns are not totals.

    `rows` and `columns` are the labels, or None where there are none.
    """
    check_shape(*frame.shape)
    gaps = frame.isna().to_numpy()
    filled = frame.astype(object).where(~gaps, 0)
    table = np.column_stack([counts(filled, name) for name in frame.columns])
    down, across = Sums(), Sums()
    if not keep_totals:
        values = table.astype(float)
        if gaps[-1, -1] and gaps[-1].sum() == gaps[:, -1].sum() == 1:
            values[-1, -1] = np.nan
        down, across = _margins(values, rows, columns)
        _refuse_false_totals(frame, table, (rows, columns), (down, across))
    if gaps.any() and not (down.totals or across.totals):
        name = frame.columns[np.argwhere(gaps)[0, 1]]
        refuse_rows(frame, name, frame[name].isna().to_numpy(), "Write 0 for an empty cell.")
    kept = [
        _report("row", len(table), rows, down, reading),
        _report("column", table.shape[1], columns, across, reading),
    ]
    if gaps[np.ix_(*kept)].any():
        reading.warnings.append("Took empty cells as 0, which the totals confirm.")
    if columns is not None and not keep_totals:
        _warn_of_sizes(table[np.ix_(*kept)], [columns[k] for k in kept[1]], reading)
    return table, kept[0], kept[1]


def _margins(
    values: Floats, rows: Sequence[str] | None, columns: Sequence[str] | None
) -> tuple[Sums, Sums]:
    """Sums on the edges of both sides are totals, however likely each is alone."""
    sides = find_sums(values, rows), find_sums(values.T, columns)
    edges = [
        [k for k in (*sums.doubtful, *sums.by_chance) if k in (0, size - 1)]
        for sums, size in zip(sides, values.shape, strict=True)
    ]
    if all(sums.totals or edge for sums, edge in zip(sides, edges, strict=True)):
        down, across = (
            sums if sums.totals else Sums(edge[-1:])
            for sums, edge in zip(sides, edges, strict=True)
        )
        return down, across
    return sides


def warn_of_margins(table: Any, reading: Reading) -> None:
    """For an array, which is taken as it stands."""
    for side, sums in zip(
        ("Row", "Column"), _margins(table.astype(float), None, None), strict=True
    ):
        reading.warnings += [
            f"{side} {k + 1} is the sum of other {side.lower()}s, and was kept as counts. If it "
            "holds totals, remove it."
            for k in (*sums.totals, *sums.doubtful)
        ]


def _refuse_false_totals(
    frame: pd.DataFrame,
    table: Any,
    labels: tuple[Sequence[str] | None, Sequence[str] | None],
    found: tuple[Sums, Sums],
) -> None:
    """What is called a total must add up. "All" may be the end of a scale, if it never does."""
    cure = "Correct the counts or the total, or remove the totals."
    is_corner_empty = pd.isna(frame.iloc[-1, -1])
    for axis, values in ((1, table.T), (0, table)):
        own = labels[axis] or ()
        named = [k for k, label in enumerate(own) if is_total(label)]
        parts = np.delete(values, [*named, *found[axis].totals], axis=0).sum(axis=0)
        # Only a subtotal, or one of several totals, may be the sum of some of the rows.
        lone = [k for k in named[: len(named) == 1] if "sub" not in own[k].casefold()]
        for k in sorted(set(named) - set(found[axis].totals) | set(lone)):
            wrong = parts != values[k]
            wrong[-1] &= not (is_corner_empty and k in found[axis].totals)
            is_all = own[k].casefold() == "all"
            if not wrong.any() or (is_all and (wrong.all() or k < len(values) - 1)):
                continue
            j = int(wrong.argmax())
            place = name_rows(frame, np.arange(len(frame)) == (j if axis else k))
            what = "the counts add" if axis else f"column '{frame.columns[j]}' adds"
            raise InputError(f"{place}: {what} up to {parts[j]}, not {values[k, j]}. {cure}")


def _report(
    side: str, size: int, labels: Sequence[str] | None, sums: Sums, reading: Reading
) -> list[int]:
    """Say what became of each sum, and return the places that are kept."""

    def name(k: int) -> str:
        return f"'{labels[k]}'" if labels and labels[k] else f"number {k + 1}"

    if sums.totals:
        several, names = "s" * (len(sums.totals) > 1), ", ".join(map(name, sums.totals))
        is_plain = labels and all(is_total(labels[k]) for k in sums.totals)
        reading.warnings.append(
            f"Left out the {side}{several} of totals, which add up: {names}."
            + ("" if is_plain else f" If these are data, set {option_name('--keep-totals')}.")
        )
    for said, places in ((reading.warnings, sums.doubtful), (reading.notes, sums.by_chance)):
        said += [
            f"The {side} {name(k)} is a sum of others, and was kept as counts. If it holds "
            "totals, call it Total or remove it."
            for k in places
        ]
    return [k for k in range(size) if k not in sums.totals]


def _warn_of_sizes(table: Any, columns: list[str], reading: Reading) -> None:
    """In "arm, events, n", the last column is no category."""
    is_answer = "y" in (name.casefold() for name in columns)
    for k, name in enumerate(columns):
        holds_the_rest = (2 * table[:, k] >= table.sum(axis=1)).all()
        if names_counts(name, surely=True) and holds_the_rest and not is_answer:
            reading.warnings.append(
                f"Column '{name}' was taken as a category, since it is not the sum of the others. "
                "If it holds the rows' totals, replace it by the count that is lacking."
            )
