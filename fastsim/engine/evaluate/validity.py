"""Which replicates count toward which measure, and why the others do not."""

from dataclasses import dataclass

import numpy as np

from fastsim.core.arrays import Codes, Flags, Floats
from fastsim.core.outcome import ABSENT, Test, is_absent
from fastsim.core.status import Status
from fastsim.engine.evaluate.columns import TERM_FIELDS, Columns
from fastsim.engine.model import keys

# Squares of larger numbers overflow, so they count as non-finite.
LARGEST = 1e150
# The columns of each kind of part that is not named after its own.
FIELDS_OF = {"test": ("p_value",), "limits": ("lower", "upper")}


@dataclass
class Part:
    """Something that can be valid or not: the test, or a term's estimate, se or limits.

    `valid` is None where all replicates are. `causes` has a status for each failure that began in
    this part; it is zero for a value that was not returned, or that failed with its estimate.
    """

    values: tuple[Floats, ...]
    valid: Flags | None = None
    causes: Codes | None = None


def both(a: Flags | None, b: Flags | None) -> Flags | None:
    return b if a is None else a if b is None else a & b


def judge(columns: Columns) -> dict[tuple[str, str], Part]:
    """By kind ("test", "estimate", "se", "limits" or "extra") and term.

    A statistic with no p-value decides nothing, and is averaged like any other number.
    """
    values, status = columns.values, columns.status.get("")
    parts: dict[tuple[str, str], Part] = {}
    if ("p_value", "") in values or columns.reference is not None:
        statistic, p_value = values.get(("statistic", "")), values.get(("p_value", ""))
        parts["test", ""] = judge_test(Test(statistic, None, p_value, status))
    for (name, term), p in values.items():
        if name == "p_value" and term:
            own = columns.status.get(keys.part("test", term))
            parts["test", term] = judge_test(Test(None, None, p, own))
    if columns.reference is None and ("statistic", "") in values:
        alone = is_absent(values.get(("p_value", ""), np.full(columns.size, ABSENT)))
        if (alone & ~is_absent(values["statistic", ""])).any():
            values["extra", "statistic"] = np.where(alone, values["statistic", ""], ABSENT)
    for term in dict.fromkeys(term for name, term in values if name in TERM_FIELDS):
        parts.update(_judge_term(columns, term))
    for (name, term), extra in values.items():
        if name == "extra":
            parts[name, term] = Part((extra,), _within(extra, -LARGEST, LARGEST, None).valid)
    return parts


def judge_test(test: Test) -> Part:
    if test.p_value is not None:
        return _within(test.p_value, 0, 1, test.status, Status.INVALID_P_VALUE)
    assert test.statistic is not None
    return _within(test.statistic, -1.7e308, 1.7e308, test.status)


def _any(status: Codes | None) -> bool:
    # For bytes this is several times faster than any().
    return status is not None and bool(np.count_nonzero(status))


def _within(
    x: Floats, low: float, high: float, status: Codes | None, outside: Status = Status.NON_FINITE
) -> Part:
    if not _any(status) and x.min() >= low and x.max() <= high:
        return Part((x,))
    causes = np.where(np.isnan(x), np.uint8(Status.NON_FINITE), np.uint8(outside))
    return _failed((x,), (x >= low) & (x <= high), causes * ~is_absent(x), status)


def _failed(values: tuple[Floats, ...], valid: Flags, causes: Codes, status: Codes | None) -> Part:
    causes = causes * ~valid
    if status is None:
        return Part(values, valid, causes)
    return Part(values, valid & (status == 0), np.where(status != 0, status, causes))


def _judge_term(columns: Columns, term: str) -> dict[tuple[str, str], Part]:
    estimate, se, lower, upper = (columns.values.get((name, term)) for name in TERM_FIELDS)
    status = columns.status.get(term)
    parts = {}
    if estimate is not None:
        parts["estimate", term] = _within(estimate, -LARGEST, LARGEST, status)
        status = parts["estimate", term].causes
    if se is not None:
        parts["se", term] = _within(se, 0, LARGEST, status)
    if lower is not None or upper is not None:
        parts["limits", term] = _limits(columns.size, lower, upper, status)
    if estimate is not None and status is not None:
        for (kind, _), part in parts.items():
            if kind != "estimate" and part.causes is not None:
                part.causes = part.causes * (status == 0)
    return parts


def _limits(size: int, lower: Floats | None, upper: Floats | None, status: Codes | None) -> Part:
    """One limit alone makes a one-sided interval."""
    if lower is not None and upper is not None and not _any(status) and (lower <= upper).all():
        return Part((lower, upper))
    given = np.zeros(size, bool)
    ends = []
    for limit, infinity in ((lower, -np.inf), (upper, np.inf)):
        here = np.zeros(size, bool) if limit is None else ~is_absent(limit)
        ends.append(np.where(here, infinity if limit is None else limit, infinity))
        given |= here
    causes = np.uint8(Status.NON_FINITE) * given
    return _failed(tuple(ends), given & (ends[0] <= ends[1]), causes, status)
