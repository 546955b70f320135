"""Rows that a file labels as totals. Each fit also looks for unlabelled totals of its counts."""

from fastsim.core.errors import InputError
from fastsim.data.margins import is_summary, is_total
from fastsim.data.reading import option_name
from fastsim.io._remarks import name_lines
from fastsim.io._values import Value

_MOST_SUBTOTALS = 100


def drop_totals(
    columns: dict[str, list[Value]], lines: list[int], notes: list[str], keep_summaries: bool
) -> None:
    """Rows such as "Total" are checked against the rows above them, and left out.

    A last one that is no sum is an error, unless `keep_summaries` leaves it for the fit to judge.
    """
    labelled = _labelled_summaries(columns)
    last = len(lines) - 1
    if last > 2 and next(iter(columns.values()))[last] is None:
        labelled.setdefault(last, "")
    totals: list[int] = []
    for row, name in sorted(labelled.items()):
        since = range(totals[-1] + 1 if totals else 0, row)
        least = 1 if name else 2
        is_sum = _agreeing(columns, row, since) >= least
        if totals and not is_sum:
            everything = [k for k in range(row) if k not in totals]
            is_sum = _agreeing(columns, row, everything) >= least
        if is_sum or (totals and totals[-1] == row - 1 and is_summary(name)):
            totals.append(row)
        elif name and row == last > 1 and name.casefold() != "all" and not keep_summaries:
            raise InputError(
                f"line {lines[row]} is called '{name}', but is not the sum of the lines above it. "
                "If it is a summary, delete it; if it is data, rename it, or set "
                f"{option_name('--keep-totals')}."
            )
    if totals:
        notes.append(f"Left out the totals on {name_lines([lines[row] for row in totals])}.")
    for row in reversed(totals):
        del lines[row]
        for values in columns.values():
            del values[row]


def _labelled_summaries(columns: dict[str, list[Value]]) -> dict[int, str]:
    """A word such as "total" that is one category among others marks no summary."""
    found = {}
    for values in list(columns.values())[:3]:
        if str not in map(type, values):
            continue
        texts = (v for v in set(values) if isinstance(v, str) and not v[-1:].isdigit())
        words = {text for text in texts if is_total(text) or is_summary(text)}
        rows = [k for k, value in enumerate(values) if value in words] if words else []
        plain = [values[k] for k in rows if "sub" not in str(values[k]).casefold()]
        if len(rows) <= _MOST_SUBTOTALS and len(plain) == len(set(plain)):
            found.update({k: str(values[k]) for k in rows})
    return found


def _agreeing(columns: dict[str, list[Value]], row: int, above: range | list[int]) -> int:
    """In how many columns the row holds the sum of those above."""
    count = 0
    for values in columns.values():
        stated = values[row]
        parts = [v for v in map(values.__getitem__, above) if isinstance(v, int | float)]
        if isinstance(stated, int | float) and stated and len(parts) > 1:
            count += abs(sum(parts) - stated) <= (
                0 if isinstance(stated, int) else 1e-3 * abs(stated)
            )
    return count
