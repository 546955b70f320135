"""A user's rows as ordered groups: each row is a group's total, or one observation of a group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.data.frames import (
    categories,
    complete_rows,
    counts,
    find_column,
    match_column,
    numbers,
    refuse_rows,
)
from fastsim.poisson._design import MOST_EVENTS, check_exposures, check_scores
from fastsim.poisson._kind import totals_of


@dataclass(frozen=True)
class Groups:
    """`observations`, `exposure` and `group` are by row, and the others by group."""

    labels: list[str]
    scores: Floats
    n: Floats
    totals: Ints
    observations: Ints
    exposure: Floats
    group: Ints


def read_groups(
    frame: pd.DataFrame, named: dict[str, str | None], notes: list[str], warnings: list[str]
) -> Groups:
    """`named` has the user's name, or None, for each of count, score, n and group."""
    columns = {role: find_column(frame, name) for role, name in named.items() if name is not None}
    for role in named.keys() - columns.keys():
        found = match_column(frame, role)
        if found is not None and found not in columns.values():
            columns[role] = found
    if "count" not in columns:
        raise InputError(
            f"there is no column 'count' among {', '.join(list(frame.columns)[:30])}. Name the "
            "column of counts with --count, or count= in Python."
        )
    # Rows that are numbered by their place keep that number when others are left out.
    places = np.arange(1.0, len(frame) + 1)[frame[list(columns.values())].notna().all(axis=1)]
    frame = complete_rows(frame, sorted(columns.values()), warnings)
    observations, exposure = counts(frame, columns["count"]), np.ones(len(frame))
    if observations.sum(dtype=float) > MOST_EVENTS:
        raise InputError(f"the counts add up to more than the limit of {MOST_EVENTS:,}.")
    if "n" in columns:
        exposure = numbers(frame, columns["n"])
        refuse_rows(frame, columns["n"], exposure <= 0, "A size or exposure must be above 0.")

    if "score" in columns:
        group, labels, scores = _by_score(frame, columns, exposure)
    elif "group" in columns:
        group, labels = categories(frame[columns["group"]])
        scores = np.arange(1.0, len(labels) + 1)
        notes.append("With no column 'score', the groups are scored 1, 2, ... in the order shown.")
    else:
        group, labels, scores = np.arange(len(frame)), [f"{x:.0f}" for x in places], places
        notes.append("With no column 'score' or 'group', each row is a group, scored 1, 2, ...")
        if others := [name for name in frame.columns if name not in columns.values()]:
            warnings.append(
                f"Each row was taken as a group, and '{others[0]}' was not used. If a column holds "
                "the scores or the groups, name it with --score or --group."
            )
    check_scores(scores)
    n = np.bincount(group, exposure).astype(float)
    check_exposures(n)
    totals = totals_of(observations[None], group)[0]
    return Groups(labels, scores, n, totals, observations, exposure, group)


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
