"""Which of a replicate's hypotheses are rejected rightly, and which wrongly."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastsim.core.arrays import Array, Flags
from fastsim.core.outcome import is_absent
from fastsim.engine.evaluate.columns import Columns
from fastsim.engine.evaluate.validity import Part
from fastsim.engine.model.hypotheses import ALL_POWER, ANY_POWER, FALSE_DISCOVERY, FAMILYWISE


class Decision(NamedTuple):
    """A term is `tested` where the method gave it a test, and some term's test is valid."""

    tested: Flags | None
    rejected: Flags


def decisions(
    columns: Columns, parts: Mapping[tuple[str, str], Part], alpha: float
) -> dict[str, Decision]:
    """By term. One whose test has failed is not rejected."""
    tests = {term: part for (word, term), part in parts.items() if word == "test" and term}
    valid = [part.valid for part in tests.values() if part.valid is not None]
    some = np.logical_or.reduce(valid) if valid and len(valid) == len(tests) else None
    found = {}
    for term, part in tests.items():
        rejected, tested = columns.rejects(alpha, term), None
        if part.valid is not None:
            rejected, given = rejected & part.valid, ~is_absent(part.values[0])
            tested = given if some is None else given & some
        found[term] = Decision(tested, rejected)
    return found


def family_outcomes(
    found: Mapping[str, Decision], nulls: Mapping[str, bool | None], size: int
) -> tuple[Flags | None, dict[str, Array]]:
    """The replicates that test some term, and none with an unknown truth; and each measure."""
    right, wrong, due = np.zeros((3, size), np.uint8 if len(found) < 256 else np.int32)
    known, unknown = np.zeros((2, size), bool)
    for term, (tested, rejected) in found.items():
        given = True if tested is None else tested
        if nulls[term] is None:
            unknown |= given
            continue
        known |= given
        if nulls[term]:
            wrong += rejected.view(np.uint8)
        else:
            right += rejected.view(np.uint8)
            due += given
    valid, some = known & ~unknown, right > 0
    return None if valid.all() else valid, {
        ANY_POWER: some,
        ALL_POWER: some & (right == due),
        FAMILYWISE: wrong > 0,
        FALSE_DISCOVERY: wrong / np.maximum(right + wrong, 1),
    }
