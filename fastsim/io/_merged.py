"""Merged cells. A label belongs to each cell that it covers, but an amount counts once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from fastsim.data.margins import names_a_variable
from fastsim.io._numbers import is_number
from fastsim.io._sheet import Sheet
from fastsim.io._survey import Place

_HEADER_ROWS = 10
_COPIED = (
    "a merged number was taken as a label, and copied to {lines}. If it is a count, unmerge the "
    "cells and give each row its own."
)
_NOT_COPIED = (
    "a merged number counts for its first row only, which leaves no value on {lines}. Unmerge the "
    "cells and give each row its own."
)


def spread_merged(
    values: list[list[Any]], merged: Sequence[tuple[Place, Place]], sheet: Sheet
) -> None:
    """Copy merged labels down their rows, and record in `sheet.spans` those that run across.

    A number is a label where it heads a group of rows that have cells of their own. It does if all
    to its left is merged over more rows, or if its column is mostly merged and named like a dose.
    """
    width = len(values[0]) if values else 0
    blocks = [
        (left, right, range(top, min(bottom + 1, len(values))))
        for (top, left), (bottom, right) in merged
        if top < len(values) and left < width and values[top][left] != ""
    ]
    own = {row for *_, rows in blocks for row in rows if values[row].count("") < width}
    heights = {(row, left): len(rows) for left, _, rows in blocks for row in rows}
    grouped: dict[int, int] = defaultdict(int)
    for left, _, rows in blocks:
        grouped[left] += len(rows)
    filled = sum(row.count("") < width for row in values) if blocks else 0
    # In a column of labels, most rows are in such groups.
    mostly = {left for left, count in grouped.items() if 2 * count >= filled}
    named = {k for k in mostly if any(names_a_variable(row[k]) for row in values[:_HEADER_ROWS])}
    for left, right, rows in blocks:
        top, value = rows[0], values[rows[0]][left]
        is_amount = is_number(str(value).strip())
        before = (k for k in range(left) if values[top][k] != "")
        heads_group = left in named or all(heights.get((top, k), 1) > len(rows) for k in before)
        for row in rows:
            if right > left and not is_amount:
                sheet.spans.append((row + 1, left, right))
            if values[row][left] != "" or (right > left and row not in own):
                continue
            is_label = not is_amount or (heads_group and row in own)
            if is_label:
                values[row][left] = value
            if is_amount:
                is_sure = is_label and left in mostly
                sheet.flag(row + 1, left, _COPIED if is_label else _NOT_COPIED, risky=not is_sure)
