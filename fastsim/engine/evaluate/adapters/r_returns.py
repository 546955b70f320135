"""What a method in R returns, as the mapping or the fit that one in Python might have returned.

Results of one form are read together, as those of a vectorized function are.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsim.core.arrays import Array, Floats
from fastsim.core.outcome import ABSENT
from fastsim.core.status import Fault
from fastsim.engine.evaluate.adapters import returns
from fastsim.engine.evaluate.adapters.calls import Watch, without_numbers
from fastsim.engine.evaluate.adapters.fitted_models import Wanted
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS, Columns
from fastsim.engine.r import serial
from fastsim.engine.r.serial import DOUBLE, INTEGER, LIST, LOGICAL, NA_INTEGER, NULL, STRING, Value
from fastsim.engine.r.values import named, names_along, shaped

_FIELDS = {name: name for name in (*TERM_FIELDS, *TEST_FIELDS, "conf.int")}
_FIELDS |= dict.fromkeys(("p.value", "pvalue", "p-value", "p.val", "pval"), "p_value")
_FIELDS |= {"std.error": "se", "stderr": "se", "conf.low": "lower", "conf.high": "upper"}
# `c(estimate = x)` adds to that name those of x, or its places.
_JOINED = re.compile(rf"({'|'.join(map(re.escape, _FIELDS))})(?:\.(.+)|(\d+))", re.DOTALL)
_LIMITS = {"lower", "upper"}
_NUMBERS = (LOGICAL, INTEGER, DOUBLE)
_EXPECTED = (
    "Return a p-value, an htest, a fitted model, or a named list or vector with any of p.value, "
    "reject, statistic, estimate, std.error and conf.int."
)


class Naming(NamedTuple):
    """`known` are the terms with true values. They are the user's where the generator `is_own`."""

    wanted: Wanted
    known: Collection[str]
    is_own: bool


class _Vector(NamedTuple):
    """`x` is by replicate and place. `names` are of the places, or empty."""

    x: Array
    names: list[str]


@dataclass
class _Fit:
    """With the attributes of a statsmodels result."""

    exog_names: list[str]
    params: Floats
    bse: Floats
    pvalues: Floats
    limits: Floats
    covariance: Floats
    converged: Array

    @property
    def model(self) -> "_Fit":
        return self

    def conf_int(self, alpha: float) -> Floats:
        return self.limits.reshape(2, -1).T

    def cov_params(self) -> Floats:
        return self.covariance.reshape(len(self.params), -1)


def of_block(
    results: Mapping[int, bytes], lost: dict[int, Fault], naming: Naming, watch: Watch
) -> Columns:
    """From each replicate's result as results.R leaves it, by its place in the block."""
    whole = Columns(watch.size, lost=lost)

    def fault(error: Exception) -> Fault:
        text = str(error).replace(returns._EXPECTED, _EXPECTED)
        return watch.fault(TypeError(text))

    # Logical values are part of the form, since NA is one, and stands for a number.
    for places, value in serial.grouped(results, (INTEGER, DOUBLE)):
        try:
            part = _of_group(value, places, naming, watch)
        except (TypeError, ValueError) as error:
            part = Columns(len(places), lost=dict.fromkeys(range(len(places)), fault(error)))
        for key, x in part.values.items():
            if key not in whole.values:
                whole.values[key] = np.full(whole.size, ABSENT)
            whole.values[key][places] = x
        whole.levels |= part.levels
        whole.lost.update((places[k], why) for k, why in part.lost.items())
    return whole


def _of_group(value: Value | None, places: list[int], naming: Naming, watch: Watch) -> Columns:
    if value is None:
        raise TypeError(f"the method returned code, or an environment. {_EXPECTED}")
    if value.text("class") == ["fit"]:
        return _of_fits(value, places, naming.wanted, watch)

    def warn(text: str) -> None:
        watch.index = places[0]
        watch.warn(text)
        watch.warnings[text][places] = True

    mapping = _mapping(value, len(places), naming, warn)
    columns = returns.of_block(mapping, len(places), naming.wanted)
    limits = value.fields().get("conf.int") if value.type == LIST else None
    if limits and (level := limits.attributes.get("conf.level")) and level.type == DOUBLE:
        terms = [term for field, term in columns.values if field == "lower"]
        columns.levels = dict.fromkeys(terms, float(level.items[0, 0]))
    return columns


def _of_fits(value: Value, places: list[int], wanted: Wanted, watch: Watch) -> Columns:
    terms, *arrays = value.items
    rows, columns = [], [_numbers(x, len(places)) for x in arrays]
    for watch.index, *numbers in zip(places, *columns, strict=True):
        rows.append(returns.taken(_Fit(terms.items, *numbers), wanted))
    return returns.of_each(rows, {}, wanted, watch.fault)


def _mapping(
    value: Value, size: int, naming: Naming, warn: Callable[[str], None]
) -> dict[str, Any]:
    if value.type in _NUMBERS and not _is_matrix(value):
        names = _names(value)
        # One number is a p-value, whatever name it has picked up on its way.
        is_keyed = any(n in _FIELDS or _JOINED.fullmatch(n) or n == "reject" for n in names)
        if not names or (len(names) == 1 and not is_keyed):
            value = named({"p_value": value._replace(attributes={})})
    elif value.type != LIST or not value.text("names"):
        kinds = {NULL: "NULL", STRING: "text", LIST: "a list with no names"}
        raise TypeError(f"the method returned {kinds.get(value.type, 'a matrix')}. {_EXPECTED}")
    entries = _entries(value)
    term = entries.pop("term").items if entries.get("term", value).type == STRING else []
    is_test = value.text("class") == ["htest"]
    if is_test:
        entries = {name: item for name, item in entries.items() if item.type != NULL}
    fields, found = _fields(entries, size), _others(entries, size)
    if is_test:
        _as_one_test(fields)
    listed = [term, *(fields[name].names for name in ("estimate", *fields) if name in fields)]
    for name, (x, own) in fields.items():
        terms = next((each for each in (own, *listed) if len(each) == x.shape[1]), None)
        if x.shape[1] > 1:
            found[name] = dict(zip(terms, x.T, strict=True)) if terms else x
        else:
            found[name] = x[:, 0]
    given = next((each[0] for each in listed if len(each) == 1), None)
    if len(term) == 1:
        found["term"] = given
    elif "estimate" in fields and len(fields["estimate"].names) == 1:
        found["term"] = _term(str(given), is_test, naming, warn)
    return found


def _term(name: str, is_test: bool, naming: Naming, warn: Callable[[str], None]) -> str:
    """Of a single estimate. R's numbers keep names such as "mean of x" unasked, and those give way
    to the wanted term. An htest may estimate anything, so it is not held to a built-in's truth."""
    wanted = naming.wanted
    if wanted.chosen:
        return wanted.term
    gives_way = wanted.term in naming.known and (naming.is_own or not is_test)
    if not gives_way or name in naming.known:
        return name
    if not re.search(rf"(?i)(?<![a-z]){re.escape(wanted.term)}(?![a-z])", name):
        warn(
            f"the estimate '{without_numbers(name)}' is compared with the true value of "
            f"'{wanted.term}'. Set the method's 'term' to '{wanted.term}' if it estimates that, "
            "and to another name if not"
        )
    return wanted.term


def _as_one_test(fields: dict[str, _Vector]) -> None:
    """The limits of a test of two samples are for the first estimate less the second."""
    x, _ = fields.get("estimate", (np.empty((0, 0)), []))
    if x.shape[1] == 2 and "lower" in fields:
        fields["estimate"] = _Vector(x[:, :1] - x[:, 1:], ["difference"])
    for name in [name for name, vector in fields.items() if vector.x.shape[1] > 1]:
        if name != "p_value":
            del fields[name]


def _filled(name: str) -> set[str]:
    """The fields that an entry of this name gives."""
    return _LIMITS if name == "conf.int" else {_FIELDS[name]} if name in _FIELDS else set()


def _entries(value: Value) -> dict[str, Value]:
    """Of a list, or of a vector as the list that `c` made it from."""
    if value.type == LIST:
        return {name: item for name, item in value.fields().items() if name}
    names, places = _names(value), dict[str, dict[str, int]]()
    whole = {field for name in names for field in _filled(name)}
    has_limits = sum(name.startswith("conf.int") for name in names) > 1
    for k, name in enumerate(names):
        match = _JOINED.fullmatch(name)
        is_part = match and (match[2] or {f"{match[1]}1", f"{match[1]}2"} <= {*names})
        # Beside std.error, se.robust is another number, and no part of that field.
        taken = whole | _LIMITS if has_limits and not name.startswith("conf.int") else whole
        if match and is_part and not _filled(match[1]) & taken:
            places.setdefault(match[1], {})[match[2] or match[3]] = k
        elif name:
            places[name] = {"": k}
    found = {}
    for name, own in places.items():
        is_named = not any(f"{name}{part}" in names for part in own)
        labels = {"names": Value(STRING, [*own])} if is_named else {}
        found[name] = Value(value.type, value.items[:, [*own.values()]], labels)
    return found


def _fields(entries: Mapping[str, Value], size: int) -> dict[str, _Vector]:
    found: dict[str, _Vector] = {}
    for name, item in entries.items():
        if (field := _FIELDS.get(name)) is None:
            continue
        if _filled(name) & found.keys():
            other = next(each for each in entries if _filled(each) & _filled(name))
            raise TypeError(
                f"'{other}' and '{name}' give the same result. Return a list with one of them."
            )
        x, names = _vector(name, item, size)
        if field != "conf.int":
            if _is_matrix(item):
                raise TypeError(
                    f"'{name}' is a matrix. Return a vector, with a name for each term."
                )
            found[field] = _Vector(x, names)
        elif x.shape[1] == 1 and np.isnan(x).all():
            found["lower"] = found["upper"] = _Vector(x, [])
        elif x.shape[1] == 2 or (_is_matrix(item) and shaped(x, item).shape[2:] == (2,)):
            terms = names_along(item, 0) if x.shape[1] > 2 else []
            found["lower"], found["upper"] = (_Vector(end, terms) for end in np.hsplit(x, 2))
        else:
            raise TypeError("'conf.int' needs two limits, or a matrix with a row for each term.")
    return found


def _others(entries: Mapping[str, Value], size: int) -> dict[str, Any]:
    """Other numbers to average, the covariances for Dunnett's test, and each term's own results."""
    found: dict[str, Any] = {}
    for name, item in entries.items():
        if name in _FIELDS or item.type not in (LIST, *_NUMBERS) or item.text("levels"):
            continue
        if item.type != LIST and item.items.shape[1] == 1:
            found[name] = _numbers(item, size)[:, 0]
        elif name == "covariance" and _is_matrix(item):
            found[name] = _covariance(item, entries, size)
        elif inner := _entries(item):
            numbers = {k: x for k, x in _others(inner, size).items() if np.ndim(x) == 1}
            fields = _fields(inner, size).items()
            found[name] = numbers | {k: x[:, 0] if x.shape[1] == 1 else x for k, (x, _) in fields}
    return found


def _covariance(matrix: Value, entries: Mapping[str, Value], size: int) -> Array:
    """Of the terms that have p-values, where its rows are named."""
    x, rows = shaped(_numbers(matrix, size), matrix), names_along(matrix, 0)
    terms = _fields(entries, size).get("p_value", (x, []))[1]
    if not terms or not {*terms} <= {*rows}:
        return x
    places = [rows.index(term) for term in terms]
    return x[:, places][:, :, places]


def _vector(name: str, item: Value, size: int) -> _Vector:
    """NULL, and a vector of no length, are one number that is missing."""
    parts = item.items if item.type == LIST else [item]
    if any(part.type not in (NULL, *_NUMBERS) or part.text("levels") for part in parts):
        raise TypeError(f"'{name}' holds something other than numbers. {_EXPECTED}")
    x = np.hstack([_numbers(part, size) for part in parts or [Value(NULL)]])
    return _Vector(x, names if len(names := _names(item)) == x.shape[1] else [])


def _numbers(item: Value, size: int) -> Array:
    if item.type == NULL or not item.items.size:
        return np.full((size, 1), np.nan)
    missing = np.isnan(item.items) if item.type == DOUBLE else item.items == NA_INTEGER
    if item.type == LOGICAL and not missing.any():
        return np.asarray(item.items != 0)
    return np.where(missing, np.nan, item.items)


def _is_matrix(item: Value) -> bool:
    return "dim" in item.attributes and int((item.attributes["dim"].items > 1).sum()) > 1


def _names(item: Value) -> list[str]:
    """Of a vector's places, or along the long side of a matrix with one row or column."""
    if "dim" not in item.attributes:
        names = item.text("names")
    else:
        names = names_along(item, int(item.attributes["dim"].items.argmax()))
    return [name or "" for name in names] if any(names) else []
