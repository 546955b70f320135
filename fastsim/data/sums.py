"""Totals, known by arithmetic: rows that are the sum of other rows, wherever they stand.

A row of real data can be such a sum by chance. So a sum is taken for a total only if its label
agrees, or if the chance is tiny; otherwise it is kept, and the user is told.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastsim.core.arrays import Flags, Floats
from fastsim.data.margins import are_alike, hints_at_total

# A sum whose chance is below the first is a total, and one below the second deserves a warning.
_SURE = 1e-4
_UNLIKELY = 0.05
# The second bound for a row that is labelled like its parts, or is the sum of only some rows.
_RARE = 1e-3
# Subtotals belong to printed tables, and those are shorter than this.
_MOST_PRINTED_ROWS = 1_000
# Each row of a table this short is compared with every run of rows next to it.
_MOST_SEARCHED_ROWS = 30


@dataclass
class Sums:
    """Positions of rows: totals, sums that may be totals, and sums that chance explains well."""

    totals: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    by_chance: list[int] = field(default_factory=list)


def find_sums(values: Floats, labels: Sequence[str] | None) -> Sums:
    """`values` has a column for each quantity that adds up, with NaN for an empty cell.

    `labels` is None if the rows have none. A subtotal is the sum of the rows between it and the
    subtotal before or after it.
    """
    found = Sums()
    rows = np.arange(len(values))
    judge = _Judge(values, labels)
    if len(rows) <= _MOST_PRINTED_ROWS:
        found.totals = judge.subtotals(rows) or judge.subtotals(rows[::-1])
    while len(rest := np.setdiff1d(rows, found.totals)) > 2:
        others = np.nansum(values[rest], axis=0) - np.nan_to_num(values[rest])
        matches = rest[are_equal(values[rest], others)][-3:]
        chances = {int(k): judge.chance(k, rest[rest != k]) for k in matches}
        if not (sure := [k for k, chance in chances.items() if chance < _SURE]):
            found.doubtful = [k for k, chance in chances.items() if chance < _UNLIKELY]
            found.by_chance = [k for k, chance in chances.items() if _UNLIKELY <= chance < 1]
            break
        found.totals.append(sure[-1])
    if labels is not None and 3 < len(rest) <= _MOST_SEARCHED_ROWS and not found.doubtful:
        for row, chance in judge.partial_sums(rest).items():
            (found.doubtful if chance else found.totals).append(row)
    if found.totals and labels is not None:
        # A label that rows of data have too names a category, whatever it says.
        of_data = {labels[k] for k in np.setdiff1d(rows, found.totals)}
        found.by_chance += [k for k in found.totals if labels[k] in of_data]
    found.totals = sorted(set(found.totals) - set(found.by_chance))
    return found


def are_equal(stated: Floats, sums: Floats) -> Flags:
    """For each row, whether its cells equal the sums. Sums of fractions may have been rounded."""
    slack = np.where(np.abs(sums - np.rint(sums)) < 1e-9, 1e-9, 2e-3 * np.abs(sums))
    agrees = (np.abs(stated - sums) <= slack) | np.isnan(stated)
    return np.asarray(agrees.all(axis=-1) & (np.nan_to_num(stated) > 0).any(axis=-1))


class _Judge:
    def __init__(self, values: Floats, labels: Sequence[str] | None) -> None:
        self.values, self.labels = values, labels

    def subtotals(self, rows: np.ndarray) -> list[int]:
        """Those that follow their parts in this order of the rows, with any total of them all."""
        found: list[int] = []
        filled, start = np.nan_to_num(self.values[rows]), 0
        running = np.cumsum(filled, axis=0) - filled
        while start < len(rows) - 1:
            places = np.flatnonzero(
                are_equal(self.values[rows[start:]], running[start:] - running[start])
            )
            ends = (k for k in start + places if self.chance(rows[k], rows[start:k]) < _SURE)
            if (end := next(ends, None)) is None:
                break
            found.append(int(rows[end]))
            start = int(end) + 1
        return found

    def partial_sums(self, rows: np.ndarray) -> dict[int, float]:
        """Rows such as "All treated", which sum some rows beside them, with their chances."""
        found = {}
        for k, row in enumerate(rows.tolist()):
            for beside in (rows[:k][::-1], rows[k + 1 :]):
                sums = np.nan_to_num(self.values[beside]).cumsum(axis=0)
                for size in np.flatnonzero(are_equal(self.values[row], sums)) + 1:
                    is_telling = size > 1 and np.count_nonzero(sums[size - 1]) > 1
                    if is_telling and (chance := self.chance(row, beside[:size])) < _RARE:
                        found[row] = chance
        return found

    def chance(self, row: int, parts: np.ndarray) -> float:
        """Roughly how often a row of real data would be the sum of these others.

        A count with mean m equals another with a chance near 1 / sqrt(4 pi m). A column whose
        parts are all equal, such as the sizes of arms, may add up by design, and round numbers
        add up more easily. It is rare for a row to be as large as three or four others together.
        """
        label = None if self.labels is None else self.labels[row]
        if len(parts) < 2:
            return 0.0 if label and hints_at_total(label) and "sub" in label.casefold() else 1.0
        values = np.nan_to_num(self.values[parts])
        telling = (values.min(axis=0) < values.max(axis=0)) & ~np.isnan(self.values[row])
        telling &= np.count_nonzero(values, axis=0) > 1
        size = min(max(int(values.any(axis=1).sum()), 2), 4)
        unit = (
            max(np.gcd.reduce(values.astype(np.int64), axis=None), 1) if _are_whole(values) else 1
        )
        each = (1 + 4 * np.pi * np.abs(values.sum(axis=0)[telling]) / unit) ** -0.5
        chance = min(float(each.prod()) * 0.03 ** (size - 2), 0.5)
        if label is not None:
            names = [self.labels[k] for k in parts[:100]] if self.labels else []
            if hints_at_total(label) and not all(map(hints_at_total, names)):
                return 0.0
            if label in names or are_alike(label, names):
                # The row is labelled as its parts are, so it is data unless the user says not.
                return _SURE if chance < _RARE and telling.sum() > 1 else 1.0
        is_between_two = len(parts) == 2 and parts.min() < row < parts.max()
        return max(chance, _SURE) if telling.sum() < 2 or is_between_two else chance


def _are_whole(values: Floats) -> bool:
    return bool((values % 1 == 0).all() and np.abs(values).max() < 2**53)
