"""A user's rows as ordered groups: each row is a group's total, or one observation of a group."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsim._kernels.poisson import Grouping
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.data.frames import (
    categories,
    counts,
    find_column,
    match_column,
    numbers,
    numbers_or_nan,
    refuse_rows,
)
from fastsim.data.order import is_arranged
from fastsim.data.reading import Reading, measurements
from fastsim.data.source import as_typed
from fastsim.poisson._design import MOST_EVENTS, check_exposures, check_scores

_EXPOSURE = (
    r"(person|patient|subject|animal|man).?(year|month|week|day|hour|time)|at.?risk|follow.?up"
    r"|^(exposure|exposure.?time|offset|pop|population|size|py|pyrs?|pyears?)$"
)


@dataclass(frozen=True)
class Groups:
    """`observations`, `exposure` and `group` are by row, and the others by group.

    `name` is that of the column which gives the labels.
    """

    name: str
    labels: list[str]
    scores: Floats
    n: Floats
    totals: Ints
    observations: Ints
    exposure: Floats
    group: Ints


def _roles(frame: pd.DataFrame, named: dict[str, str | None]) -> dict[str, str]:
    """The column in each role. The name "none" says that a role has no column."""
    columns = {}
    for role, name in named.items():
        if name is not None and (name.casefold() != "none" or name in frame.columns):
            columns[role] = find_column(frame, name)
    for role in (role for role, name in named.items() if name is None):
        found = match_column(frame, role)
        if found is not None and found not in columns.values():
            columns[role] = found
    if "count" not in columns:
        raise InputError(
            f"there is no column 'count' among {', '.join(list(frame.columns)[:30])}. Name the "
            "column of counts with --count, or count= in Python."
        )
    return {role: columns[role] for role in named if role in columns}


def named_as_exposure(frame: pd.DataFrame, name: str) -> bool:
    """Whether a column has such a name, and numbers that vary."""
    if not re.search(_EXPOSURE, name.casefold()):
        return False
    values = numbers_or_nan(frame[name])
    return len(set(values[values > 0])) > 1


def _possible_exposures(frame: pd.DataFrame, reading: Reading, keys: list[str]) -> list[str]:
    """Unused columns of positive numbers. One that is named as an exposure is an error."""
    place = frame.groupby(keys, observed=True).cumcount() + 1 if keys else 0
    found = []
    for name in reading.unused:
        values = numbers_or_nan(frame[name])
        if named_as_exposure(frame, name):
            raise InputError(
                f"column '{name}' looks like the sizes or exposures. To use it, give --n {name!r}; "
                "if they are all equal, give --n none (in Python, n=)."
            )
        if not (values <= 0).any() and not (values == place).all():
            found.append(name)
    return measurements(frame, found)


def read_groups(
    frame: pd.DataFrame,
    named: dict[str, str | None],
    keep_totals: bool,
    notes: list[str],
    reading: Reading,
) -> Groups:
    """`named` has the user's name, or None, for each of count, score, n and group."""
    columns, warnings = _roles(frame, named), reading.warnings
    for role, column in columns.items():
        reading.use("exposure" if role == "n" else role, column)
    if not keep_totals:
        added = [columns[role] for role in ("count", "n") if role in columns]
        frame = reading.without_totals(frame, added, flag="--keep-totals")
    # Rows that are numbered by their place keep that number when others are left out.
    places = np.arange(1.0, len(frame) + 1)[frame[list(columns.values())].notna().all(axis=1)]
    frame = reading.complete_rows(frame, sorted(columns.values()))
    if "n" not in columns:
        keys = [columns[role] for role in ("group", "score") if role in columns][:1]
        suspects = _possible_exposures(frame, reading, keys) if named["n"] is None else []
        reading.default("exposure", "it is 1 in each row", "--n", suspects)
    if "group" in columns and columns["group"] != columns.get("score"):
        frame = frame.assign(**{columns["group"]: as_typed(frame, columns["group"], warnings)})
    observations, exposure = counts(frame, columns["count"]), np.ones(len(frame))
    if observations.sum(dtype=float) > MOST_EVENTS:
        raise InputError(f"the counts add up to more than the limit of {MOST_EVENTS:,}.")
    if "n" in columns:
        exposure = numbers(frame, columns["n"])
        refuse_rows(frame, columns["n"], exposure <= 0, "A size or exposure must be above 0.")

    name = columns.get("group", columns.get("score", "rows"))
    if "score" in columns:
        group, labels, scores = _by_score(frame, columns, exposure)
        reading.list_categories(name, labels, "numbers")
    elif "group" in columns:
        arranged = is_arranged(categories(frame[name])[0])
        group, labels = reading.ordered(frame[name], "--score", arranged=arranged)
        scores = np.arange(1.0, len(labels) + 1)
        notes.append("With no column 'score', the groups are scored 1, 2, ... in the order shown.")
    else:
        group, labels, scores = np.arange(len(frame)), [f"{x:.0f}" for x in places], places
        reading.list_categories(name, labels, "layout")
        notes.append("With no column 'score' or 'group', each row is a group, scored 1, 2, ...")
        if others := reading.unused:
            warnings.append(
                f"Each row was taken as a group, and '{others[0]}' was not used. If a column holds "
                "the scores or the groups, name it with --score or --group."
            )
    check_scores(scores)
    reading.score(name, scores)
    n = np.bincount(group, exposure).astype(float)
    check_exposures(n)
    totals = Grouping(group).totals(observations[None])[0].copy()
    return Groups(name, labels, scores, n, totals, observations, exposure, group)


def _by_score(
    frame: pd.DataFrame, columns: dict[str, str], exposure: Floats
) -> tuple[Ints, list[str], Floats]:
    """Observations may come in any order; totals must be in the order of their scores."""
    values = numbers(frame, columns["score"])
    scores, first, group = np.unique(values, return_index=True, return_inverse=True)
    labels = [f"{score:.15g}" for score in scores]
    are_totals = len(scores) == len(values) or (exposure != 1).any()
    if "group" in columns:
        codes, names = categories(frame[columns["group"]])
        own = values[np.unique(codes, return_index=True)[1]][codes]
        refuse_rows(frame, columns["score"], values != own, "A group must have one score.")
        shared = codes != codes[first][group]
        refuse_rows(frame, columns["score"], shared, "Two groups cannot have the same score.")
        labels, are_totals = [names[code] for code in codes[first]], len(scores) == len(values)
    if are_totals:
        cure = "The scores of totals must increase from row to row."
        if len(scores) < len(values):
            cure += f" If rows with one score are observations, add --group {columns['score']}."
        refuse_rows(frame, columns["score"], np.diff(values, prepend=-np.inf) <= 0, cure)
    return group, labels, scores
