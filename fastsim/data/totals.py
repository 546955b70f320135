"""The totals of a contingency table: which row and column hold them, and whether they add up."""

from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data.frames import name_rows
from fastsim.data.margins import are_alike, is_total, names_counts


def totals_last(labels: list[str]) -> list[int]:
    """An order in which the totals come last, wherever they were. "All" may be a category."""
    totals = [k for k, label in enumerate(labels) if is_total(label) and label.casefold() != "all"]
    if len(totals) > 1:
        named = " and ".join(f"'{labels[k]}'" for k in totals[:2])
        raise InputError(f"the table has several totals on one side, {named}. Remove subtotals.")
    return [*(k for k in range(len(labels)) if k not in totals), *totals]


def find_totals(
    frame: pd.DataFrame,
    table: Ints,
    rows: list[str] | None,
    columns: list[str] | None,
    notes: list[str],
) -> tuple[bool, bool]:
    """Whether the last row and the last column are totals. Those so named must add up."""
    down, across = table[:-1].sum(axis=0), table[:, :-1].sum(axis=1)
    wrong_down, wrong_across = down != table[-1], across != table[:, -1]
    if (
        frame.iloc[-1:, -1].isna().all()
        and not wrong_down[:-1].any()
        and not wrong_across[:-1].any()
    ):
        wrong_down[-1] = wrong_across[-1] = False
    named_row = bool(rows and is_total(rows[-1]))
    named_column = bool(columns and is_total(columns[-1]))
    # "All" is also the end of a scale: none, some, most, all.
    if named_row and wrong_down.any():
        named_row = not (rows and rows[-1].casefold() == "all" and wrong_down.all())
    if named_column and wrong_across.any():
        named_column = not (columns and columns[-1].casefold() == "all" and wrong_across.all())
    cure = "Correct the counts or the total, or remove the totals."
    if named_column and wrong_across.any():
        k = int(wrong_across.argmax())
        place = name_rows(frame, np.arange(len(frame)) == k)
        raise InputError(f"{place}: the counts add up to {across[k]}, not {table[k, -1]}. {cure}")
    if named_row and wrong_down.any():
        k = int(wrong_down.argmax())
        place = name_rows(frame, np.arange(len(frame)) == len(frame) - 1)
        raise InputError(
            f"{place}: column '{frame.columns[k]}' adds up to {down[k]}, not {table[-1, k]}. {cure}"
        )
    sums_row = _may_be_totals(rows, len(table), wrong_down)
    sums_column = _may_be_totals(columns, table.shape[1], wrong_across)
    both = (sums_row or named_row) and (sums_column or named_column)
    last_row = named_row or (sums_row and (both or _hints_at_totals(rows)))
    last_column = named_column or (sums_column and (both or _hints_at_totals(columns)))
    for side, sums, dropped in (("row", sums_row, last_row), ("column", sums_column, last_column)):
        if dropped:
            notes.append(f"Left out the {side} of totals, which add up.")
        elif sums:
            notes.append(
                f"The last {side} is the sum of the others, and was kept as counts. If it holds "
                "totals, call it Total or remove it."
            )
    return last_row, last_column


def _may_be_totals(labels: list[str] | None, size: int, wrong: Any) -> bool:
    in_series = labels and are_alike(labels[-1], labels[:-1]) and not names_counts(labels[-1])
    return size > 2 and not wrong.any() and not in_series


def _hints_at_totals(labels: list[str] | None) -> bool:
    """A last label such as "n" or "All doses", or none."""
    if not labels:
        return False
    return not labels[-1] or names_counts(labels[-1]) or any(map(is_total, labels[-1].split()))
