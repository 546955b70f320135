"""The pooled results that a forest table prints among its studies.

A row is left out if its label names a summary and its numbers are near a pooled result of the
studies. Where only the label or only the numbers say so, the row is kept and warned of.
"""

import re
from enum import IntEnum

import numpy as np

from fastsim.core.arrays import Array, Flags, Floats
from fastsim.data.frames import name_rows
from fastsim.data.margins import is_summary, is_total
from fastsim.data.reading import Reading, option_name
from fastsim.meta._layouts import Rows
from fastsim.meta._pooling import pool

# A forest table is shorter than this, and each row costs several fits.
_MOST_ROWS = 500
_POOLING = r"summary|model|random|fixed|common|meta|prediction"
_BESIDE = (
    r"effects?|estimate|analysis|interval|subgroup|studies|trials|for|95|ci"
    r"|[dlivmh]|[rfe]e|iv|mh|[hor]r|s?md"
)


class _Evidence(IntEnum):
    NONE = 0
    SOME = 1
    CLEAR = 2


def _by_label(label: str) -> _Evidence:
    """Clear for "Subtotal (95% CI)" and "RE Model"; some for "TOTAL 2015" and for no label."""
    words = re.findall(r"\w+", re.sub(r"\((?!\d{4}\)).*", "", label.casefold()))
    others = [w for w in words if not (is_total(w) or is_summary(w) or re.fullmatch(_POOLING, w))]
    if words and len(others) == len(words):
        return _Evidence.NONE
    is_clear = words and all(re.fullmatch(_BESIDE, word) for word in others)
    return _Evidence.CLEAR if is_clear else _Evidence.SOME


def _by_numbers(y: Floats, v: Floats, row: int, parts: Array) -> _Evidence:
    """Clear if a row is a pooled result of others to two decimals, and some if it is near one."""
    found = _Evidence.NONE
    for estimator in ("fixed", "dl", "reml") if len(parts) else ():
        pooled = pool(y[None, parts], v[None, parts], estimator)
        se, own, gap = pooled.se[0], np.sqrt(v[row]), abs(y[row] - pooled.estimate[0])
        rounding = np.clip(0.007, 0.03 * se, 0.15 * se) if len(parts) > 1 else 1e-9 * se
        if max(gap, abs(own - se)) <= rounding:
            return _Evidence.CLEAR
        if len(parts) > 1 and gap <= se / 2 and 0.7 * se <= own <= 2 * se:
            found = _Evidence.SOME
    return found


def pooled_rows(rows: Rows, label: str | None, y: Floats, v: Floats, reading: Reading) -> Flags:
    """Which rows to leave out. `label` is the column that names the studies, if any does."""
    size, frame = len(y), rows.frame
    found, doubtful = np.zeros((2, size), dtype=bool)
    if not 2 < size <= _MOST_ROWS:
        return found
    named = np.zeros(size, dtype=int)
    if label is not None and 2 * frame[label].count() > size:
        named[:] = [
            _by_label(name) for name in frame[label].astype(str).where(frame[label].notna(), "")
        ]
    section = np.cumsum(np.diff(named > 0, prepend=False))
    # Where every row has a size, those of a true total add up, and it has been left out already.
    are_sized = (rows.have("n") | rows.have("n1", "n2")).all()
    for row in np.flatnonzero(named).tolist():
        # Its parts are all the studies, or those just above it or just below it.
        groups = [named == 0, named < named[row], *(section == section[row] + k for k in (-1, 1))]
        near = max(_by_numbers(y, v, row, np.flatnonzero(parts)) for parts in groups)
        evidence = named[row] + near - are_sized
        found[row] = evidence > 2
        doubtful[row] = evidence == 2 or (named[row] == _Evidence.CLEAR and not found[row])
    studies = np.flatnonzero(~found)
    for row in studies.tolist() if not are_sized and len(studies) > 2 else ():
        groups = [studies[studies != row]]
        # The result of a fixed effect and that of random effects may both end the table.
        groups += [studies[:-2]] if row in studies[-2:] and len(studies) > 4 else []
        doubtful[row] |= any(_by_numbers(y, v, row, parts) == _Evidence.CLEAR for parts in groups)
    if found.any():
        reading.warnings.append(
            f"Left out the pooled results on {name_rows(frame, found)}. If they are studies, set "
            f"{option_name('--keep-totals')}."
        )
    if doubtful.any():
        reading.warnings.append(
            f"What is on {name_rows(frame, doubtful)} looks like a total or a pooled result of "
            "other rows, but was kept as a study. If it is a summary, remove it."
        )
    return found
