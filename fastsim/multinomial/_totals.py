"""Totals among grouped data. The arithmetic is that of `data.sums`, in each shape of table."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsim.data import frames
from fastsim.data.margins import is_total
from fastsim.data.reading import Reading, option_name
from fastsim.data.sums import find_sums
from fastsim.display.tables import level_name

# A table that someone has given margins is shorter than this.
_MOST_TABULATED_ROWS = 1_000
_KEEP = "--keep-totals"
_TRIALS = re.compile(
    r"n|size|trials|tested|exposed|treated|subjects|patients|denom(inator)?|at.?risk"
)


def without_total_rows(
    frame: pd.DataFrame, counts: Sequence[str], reading: Reading
) -> pd.DataFrame:
    """Of events beside their trials, the non-events are judged: trials may add up by design."""
    if len(counts) == 2:
        small, large = sorted(
            counts, key=lambda name: np.nansum(frames.numbers_or_nan(frame[name]))
        )
        trials = frames.numbers_or_nan(frame[large])
        rest = trials - frames.numbers_or_nan(frame[small])
        if not (rest < 0).any() and pd.Series(trials).duplicated().any():
            judged = frame.copy(deep=False)
            judged[large], judged[0] = rest, np.arange(len(frame))
            kept = reading.without_totals(judged, counts, flag=_KEEP)[0].to_numpy()
            return frame if len(kept) == len(frame) else frame.iloc[kept].infer_objects()
    return reading.without_totals(frame, counts, flag=_KEEP)


def without_margins(
    frame: pd.DataFrame, labels: Sequence[str], count: str, reading: Reading
) -> pd.DataFrame:
    """A table with a row for each cell, less each label whose cells are the sums of the others'."""
    if len(labels) < 2 or len(frame) > _MOST_TABULATED_ROWS or frame.duplicated(labels).any():
        return frame
    cells = frame[list(labels)].astype(object).map(lambda x: "" if pd.isna(x) else level_name(x))
    is_margin = np.zeros(len(frame), bool)
    for name in labels:
        rows, levels = pd.factorize(cells[name])
        others = [other for other in labels if other != name]
        columns = cells.groupby(others, sort=False).ngroup().to_numpy()
        table = np.full((len(levels), columns.max() + 1), np.nan)
        table[rows, columns] = frames.numbers_or_nan(frame[count])
        # Only in a table with most of its cells does a sum tell of a margin.
        if np.isnan(table).mean() > 0.25:
            continue
        sums = find_sums(table, list(levels))
        is_margin |= np.isin(rows, sums.totals)
        reading.warnings += [
            f"The counts of {name} = {levels[k]} are the sums of the others, but were kept as "
            "data. If they are totals, label them Total or remove them."
            for k in sums.doubtful
        ]
    if not is_margin.any():
        return frame
    reading.warnings.append(
        f"Left out the totals on {frames.name_rows(frame, is_margin)}. If they are data, set "
        f"{option_name(_KEEP)}."
    )
    return reading.leave_out(frame, is_margin, "totals").infer_objects()


def column_of_trials(frame: pd.DataFrame, pair: Sequence[str], reading: Reading) -> str | None:
    """Which of two columns of counts seems to count all the subjects, and not just one outcome.

    Totals are never below the other column. Rare events look so too, so there must be a further
    sign: the column's name, another column that holds the difference, or a column that is far
    steadier than the sum of the two, which should be the steady one.
    """
    unused = [frames.numbers_or_nan(frame[name]) for name in reading.unused]
    first, second = (frames.numbers(frame, name) for name in pair)
    sizes = first + second
    if any((column == sizes).all() for column in unused):
        return None
    for name, large, small in [(pair[1], second, first), (pair[0], first, second)]:
        if (large < small).any() or not small.any():
            continue
        words = re.findall(r"[^\W_]+", name.casefold())
        is_named = any(map(is_total, words)) or _TRIALS.fullmatch(
            " ".join(words).removeprefix("n ")
        )
        has_rest = any((column == large - small).all() for column in unused)
        is_steady = large.std() / large.mean() < 0.5 * sizes.std() / sizes.mean()
        if is_named or has_rest or (is_steady and (len(large) > 3 or not np.ptp(large))):
            return name
    return None
