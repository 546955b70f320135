"""What a user's method returns, as columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from fastsim.core.arrays import Flags, Floats
from fastsim.core.outcome import ABSENT, is_absent
from fastsim.core.status import Fault, Status
from fastsim.engine.evaluate.adapters.fitted_models import Wanted, as_mapping, is_fitted_model
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS, Columns
from fastsim.engine.model import keys

_ALIASES = {"pvalue": "p_value", "p-value": "p_value", "p.value": "p_value"}
_FLOATS = {float, np.float64}
_NUMBERS = _FLOATS | {int, bool, np.int64, np.bool_}
_EXPECTED = (
    "Return a p-value, a SciPy or statsmodels result, or a mapping with any of p_value, reject, "
    "statistic, estimate, se, lower and upper."
)
_NO_NUMBER = f"the p-value is true or false, not a number. {_EXPECTED}"
_CONVERGED, _COVARIANCE = ("converged", ""), ("covariance", "")
Key = tuple[str, str]
_Row = list[tuple[Key, float]]


def _key(name: str, term: str) -> Key:
    name = _ALIASES.get(name, name)
    if name in TEST_FIELDS or name == "converged":
        return name, ""
    return (name, term) if name in TERM_FIELDS else ("extra", name)


def _entries(result: Any, wanted: Wanted, depth: int) -> Iterable[tuple[Key, Any]]:
    """The values in one result, each with `depth` axes: none for one replicate, one for a block."""
    found = _given(result, wanted, depth)
    return _with_hypotheses(dict(found), wanted, depth).items() if wanted.adjust else found


def _with_hypotheses(found: dict[Key, Any], wanted: Wanted, depth: int) -> dict[Key, Any]:
    """With `adjust`, a bare mapping of numbers holds p-values, and so does a single one."""
    matrix = found.pop(_COVARIANCE, None)
    is_bare = all(key[0] == "extra" and np.asarray(x).dtype != bool for key, x in found.items())
    if is_bare and ("extra", "reject") not in found:
        found = {("p_value", term): value for (_, term), value in found.items()}
    terms = [term for field, term in found if field == "p_value" and term]
    if not terms and ("p_value", "") in found:
        estimated = {term for field, term in found if field == "estimate"}
        only = estimated.pop() if len(estimated) == 1 else wanted.term
        found["p_value", only] = found["p_value", ""]
    if matrix is None or len(terms) < 2:
        return found
    if hasattr(matrix, "loc"):
        matrix = matrix.loc[terms, terms] if set(terms) <= set(matrix.columns) else matrix
    matrix = np.asarray(matrix, float)
    if matrix.shape[-2:] != (len(terms),) * 2 or matrix.ndim > 2 + depth:
        raise TypeError(
            f"'covariance' has the shape {matrix.shape}. Give a row and a column for each of the "
            f"{len(terms)} p-values."
        )
    for (i, a), (j, b) in product(enumerate(terms), repeat=2):
        found["covariance", keys.pair(a, b)] = matrix[..., i, j]
    return found


def _given(result: Any, wanted: Wanted, depth: int) -> Iterator[tuple[Key, Any]]:
    if not hasattr(result, "keys") and is_fitted_model(result) and not depth:
        result = as_mapping(result, wanted)
    elif not hasattr(result, "keys"):
        names = ("pvalue", *TEST_FIELDS, *TERM_FIELDS, "converged")
        attributes = {name: getattr(result, name) for name in names if hasattr(result, name)}
        if not attributes and (
            isinstance(result, tuple) or np.asarray(result).dtype.kind not in "fiu"
        ):
            raise TypeError(f"the method returned {_shown(result)}. {_EXPECTED}")
        result = attributes or {"p_value": result}
    term = result["term"] if isinstance(result.get("term"), str) else wanted.term
    for name, value in result.items():
        key = _key(str(name), term)
        if key == ("extra", "covariance") and wanted.adjust == "dunnett":
            yield _COVARIANCE, value
        elif type(value) is np.ndarray and value.ndim == depth and value.dtype.kind == "f":
            yield key, value
        elif hasattr(value, "keys") and (isinstance(value, Mapping) or np.ndim(value) > depth):
            yield from _nested(key, value)
        elif key[0] == "p_value" and np.asarray(value).dtype == bool:
            raise TypeError(_NO_NUMBER)
        elif _is_by_term(key[0], value, depth):
            by_term = np.moveaxis(np.asanyarray(value), -1, 0)
            terms = [term] if len(by_term) == 1 else [f"{term}[{k}]" for k in range(len(by_term))]
            yield from (((key[0], n), x) for n, x in zip(terms, by_term, strict=True))
        elif key[0] != "extra" or (
            np.ndim(value) <= depth and np.asarray(value).dtype.kind in "fiub"
        ):
            yield key, value


def _is_by_term(field: str, value: Any, depth: int) -> bool:
    """An array of a single p-value is that of the whole test."""
    if field in TEST_FIELDS:
        return np.ndim(value) == depth + 1 and np.shape(value)[-1] > 1
    return field in TERM_FIELDS and np.ndim(value) > depth


def _nested(key: Key, table: Any) -> Iterator[tuple[Key, Any]]:
    """Either {"estimate": {term: ...}} or {term: {"estimate": ...}}."""
    if key == _CONVERGED:
        raise TypeError("'converged' holds several values. Give one for the whole fit.")
    for name, value in table.items():
        field, term = key[0], str(name)
        if field == "extra":
            field, term = _ALIASES.get(name, name), key[1]
        if field == "p_value" and np.asarray(value).dtype == bool:
            raise TypeError(_NO_NUMBER)
        if key[0] != "extra" or field in (*TERM_FIELDS, "p_value"):
            yield (field, term), value
        elif np.asarray(value).dtype.kind in "fiub":
            yield ("extra", f"{key[1]}.{name}"), value


def _shown(value: Any) -> str:
    return "nothing" if value is None else f"a {type(value).__name__}"


def _floats(value: Any) -> Floats:
    """A masked value is missing, whatever number lies under the mask."""
    array: Floats = np.array(value, dtype=np.float64)
    return np.where(value.mask, np.nan, array) if hasattr(value, "filled") else array


def _row(result: Any, wanted: Wanted) -> _Row:
    row = []
    for key, value in _entries(result, wanted, 0):
        if type(value) not in _FLOATS and np.size(value) != 1:
            raise TypeError(f"'{key[0]}' holds {np.size(value)} values, where one is needed.")
        row.append((key, value if type(value) in _FLOATS else _floats(value).item()))
    _check_usable(dict(row))
    return row


def _check_usable(values: Mapping[Key, Any]) -> None:
    """That a fit converged is no result, though that it did not is one."""
    if values.keys() <= {_CONVERGED} and np.any(values.get(_CONVERGED, True)):
        raise TypeError(f"the method returned no number. {_EXPECTED}")


def taken(result: Any, wanted: Wanted) -> Any:
    """One replicate's result, safe from a function that fills the same object again."""
    if type(result) in _FLOATS:
        return result
    if type(result) is dict and _NUMBERS.issuperset(map(type, result.values())):
        return result.copy()
    return _row(result, wanted)


def _finished(columns: Columns) -> Columns:
    converged = columns.values.pop(_CONVERGED, None)
    if converged is not None:
        fault = Fault(Status.NOT_CONVERGED)
        columns.lose(dict.fromkeys(np.flatnonzero(converged == 0).tolist(), fault))
    return columns


def _alike(results: Sequence[Any], term: str) -> dict[Key, Floats] | None:
    """The usual results, plain numbers or flat dicts of them, without a loop in Python."""
    kinds = set(map(type, results))
    if kinds <= _FLOATS:
        return {("p_value", ""): np.array(results)}
    if kinds != {dict} or len(set(map(tuple, results))) > 1 or results[0].keys() <= {"converged"}:
        return None
    columns = {}
    for name, values in zip(results[0], zip(*map(dict.values, results), strict=True), strict=True):
        key = _key(str(name), term)
        if key[0] == "p_value" and not _FLOATS.issuperset(map(type, values)):
            return None
        try:
            columns[key] = np.array(values, dtype=np.float64)
        except OverflowError:
            return None
    return columns


def of_each(
    results: Sequence[Any],
    lost: dict[int, Fault],
    wanted: Wanted,
    fault: Callable[[Exception], Fault],
) -> Columns:
    """From what was `taken` of each replicate."""
    size = len(results)
    if not (lost or wanted.adjust) and (values := _alike(results, wanted.term)) is not None:
        return _finished(Columns(size, values))
    lists: dict[Key, list[float]] = {}
    for index, result in enumerate(results):
        if index in lost:
            continue
        try:
            row = result if type(result) is list else _row(result, wanted)
        except (TypeError, ValueError, OverflowError) as error:
            lost[index] = fault(error)
            continue
        for key, value in row:
            if key not in lists:
                lists[key] = [ABSENT] * size
            lists[key][index] = value
    return _finished(Columns(size, {key: np.array(x) for key, x in lists.items()}, lost=lost))


def of_block(result: Any, size: int, wanted: Wanted) -> Columns:
    """From a vectorized method's arrays. Raises TypeError or ValueError where they do not fit."""
    columns = Columns(size)
    for key, value in _entries(result, wanted, 1):
        array = _floats(value)
        if array.ndim == 0 and key[0] not in ("estimate", *TEST_FIELDS):
            array = np.full(size, array)
        if array.shape != (size,):
            raise ValueError(
                f"'{key[1] if key[0] == 'extra' else key[0]}' has the shape {array.shape}. A "
                f"vectorized method returns one value for each data set: here {size}."
            )
        columns.values[key] = array
    _check_usable(columns.values)
    return _finished(columns)


def take_decisions(columns: Columns) -> Flags | None:
    """Where there is a `reject` and no p-value, make it one of 0 or 1. Returns where that was."""
    if (reject := columns.values.get(("extra", "reject"))) is None:
        return None
    given = columns.values.get(("p_value", ""), np.full(columns.size, ABSENT))
    decided = is_absent(given) & ~is_absent(reject)
    p_value = np.where((reject == 0) | (reject == 1), reject == 0, np.nan)
    columns.values["p_value", ""] = np.where(decided, p_value, given)
    return decided
