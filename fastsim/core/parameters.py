"""Typed, documented parameters of generators and methods, and their checking."""

import dataclasses
import math
import re
import types
import typing
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Generic, Literal, TypeVar, Union

import msgspec
import numpy as np
from msgspec import Meta

from fastsim.core.errors import InputError, unknown

T = TypeVar("T")

# The largest group size: sums of thousands of such counts are still exact in a double.
LARGEST_N = 10**12

Size = Annotated[int, Meta(ge=1, le=LARGEST_N)]
Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Probability = Annotated[float, Meta(ge=0, le=1)]
Level = Annotated[float, Meta(gt=0, lt=1)]
# How many data sets a bootstrap or a permutation test of real data may draw.
MOST_DRAWS = 10**7
Draws = Annotated[int, Meta(ge=0, le=MOST_DRAWS)]

REQUIRED: Any = dataclasses.MISSING
_MOST_REMEMBERED = 10_000


def parameter(
    description: str, default: Any = REQUIRED, refused: Mapping[str, str] | None = None
) -> Any:
    """A field that `fastsim list` explains. Stream keys rely on defaults: never change one.

    `refused` maps words that users may try, and that are not valid, to their error messages.
    """
    metadata = {"description": description, "refused": refused or {}}
    if isinstance(default, list | dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str
    annotation: Any
    default: Any
    description: str
    refused: Mapping[str, str] = dataclasses.field(default_factory=dict)


@cache
def parameters_of(cls: type) -> dict[str, Parameter]:
    if not dataclasses.is_dataclass(cls):
        return {}
    hints = typing.get_type_hints(cls, include_extras=True)
    return {
        f.name: Parameter(
            f.name,
            hints[f.name],
            f.default if f.default_factory is dataclasses.MISSING else f.default_factory(),
            f.metadata.get("description", ""),
            f.metadata.get("refused", {}),
        )
        for f in dataclasses.fields(cls)
        if f.init
    }


class Builder(Generic[T]):
    """Makes a dataclass from a user's values, with an error that names the parameter at fault.

    The scenarios of a grid hold the same few objects again and again, so each is checked once.
    """

    def __init__(self, cls: type[T]) -> None:
        self._cls, self._known = cls, parameters_of(cls)  # type: ignore[arg-type]
        self._required = {name for name, spec in self._known.items() if spec.default is REQUIRED}
        # By name and identity. The value as given is held too, so that no other gets its identity.
        self._checked: dict[tuple[str, int], tuple[Any, Any]] = {}

    def __call__(self, values: Mapping[str, Any]) -> T:
        try:
            ready = {name: self._checked[name, id(value)][0] for name, value in values.items()}
        except KeyError:
            ready = {}
        is_whole = len(ready) == len(values) and self._required <= values.keys()
        return self._cls(**(ready if is_whole else self._check(values)))

    def _check(self, values: Mapping[str, Any]) -> dict[str, Any]:
        known = self._known
        for name, value in values.items():
            if name not in known:
                raise unknown("parameter", name, known)
            if isinstance(value, str) and value in known[name].refused:
                raise InputError(known[name].refused[value])
        for name, spec in known.items():
            if name in self._required and name not in values:
                raise InputError(f"'{name}' is missing. Set it to {spec.description}.")
        if len(self._checked) > _MOST_REMEMBERED:
            self._checked = {}
        seen = self._checked
        for name, value in values.items():
            if (name, id(value)) not in seen:
                seen[name, id(value)] = checked(name, value, known[name].annotation), value
        return {name: seen[name, id(value)][0] for name, value in values.items()}


def build(cls: type[T], values: Mapping[str, Any]) -> T:
    return Builder(cls)(values)


def canonical(value: Any) -> Any:
    """Plain lists, dicts and numbers, in which 20.0 is 20."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**63 else value
    if isinstance(value, list | tuple | range):
        return [canonical(item) for item in value]
    if isinstance(value, Mapping):
        return {key: canonical(item) for key, item in value.items()}
    return value


def checked(name: str, value: Any, annotation: Any) -> Any:
    """The value as the annotated type. A union may hold several list types."""
    value = canonical(value)
    culprit, place = value, ""
    for choice in _choices(annotation):
        try:
            converted = msgspec.convert(value, choice)
        except msgspec.ValidationError as error:
            path = re.search(r"at `\$((?:\[\d+\])+)`", str(error))
            if path and len(path[1]) > len(place):
                culprit, place = value, path[1]
                for index in re.findall(r"\d+", place):
                    culprit = culprit[int(index)]
            continue
        if _has_nan_or_infinity(converted):
            raise InputError(f"'{name}' holds nan or inf. Use finite numbers.")
        return converted
    if isinstance(value, str) and typing.get_origin(_choices(annotation)[0]) is Literal:
        words = [c for c in _choices(annotation) if typing.get_origin(c) is Literal]
        raise unknown(name, value, [word for c in words for word in typing.get_args(c)])
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|true|false", value):
        raise InputError(f"'{name}' cannot be the text \"{value}\". Write it without quotes.")
    shown = repr(culprit)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    steps = [int(index) + 1 for index in re.findall(r"\d+", place)]
    where = {0: "", 1: " at position {}", 2: " in row {}, column {}"}.get(len(steps), " inside it")
    raise InputError(
        f"'{name}' cannot have {shown}{where.format(*steps)}. Use {describe(annotation)}."
        if steps
        else f"'{name}' cannot be {shown}. Use {describe(annotation)}."
    )


def _has_nan_or_infinity(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return any(map(_has_nan_or_infinity, value.values() if isinstance(value, dict) else value))
    return isinstance(value, float) and not math.isfinite(value)


def _choices(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def scalar_types(annotation: Any) -> set[Any]:
    """The types that a parameter takes as a single value, leaving out lists, tables and words."""
    origin = typing.get_origin(annotation)
    if origin in (list, tuple, dict, Literal):
        return set()
    inner = typing.get_args(annotation)[: 1 if origin is Annotated else None]
    return set().union(*map(scalar_types, inner)) if inner else {annotation}


def describe(annotation: Any, plural: bool = False) -> str:
    """A type in words."""
    choices = [choice for choice in _choices(annotation) if choice is not type(None)]
    if len(choices) > 1:
        return ", or ".join(describe(choice, plural) for choice in choices)
    origin, arguments = typing.get_origin(choices[0]), typing.get_args(choices[0])
    if origin is Annotated:
        return describe(arguments[0], plural) + _limits(arguments[1])
    if origin is Literal:
        return " or ".join(f'"{word}"' for word in arguments)
    if origin in (list, tuple):
        return ("lists of " if plural else "a list of ") + describe(arguments[0], plural=True)
    if origin is dict:
        return ("tables of " if plural else "a table of ") + describe(arguments[1], plural=True)
    if choices[0] is bool:
        return "true or false"
    noun = {int: "whole number", float: "number", str: "string"}.get(choices[0], "value")
    return f"{noun}s" if plural else f"a {noun}"


def _limits(meta: Meta) -> str:
    if meta.ge is not None and meta.le is not None:
        return f" from {meta.ge:,} to {meta.le:,}"
    words = {"above": meta.gt, "at least": meta.ge, "below": meta.lt, "at most": meta.le}
    bounds = [f"{word} {bound:,}" for word, bound in words.items() if bound is not None]
    lengths = {"at least": meta.min_length, "at most": meta.max_length}
    bounds += [f"{word} {n:,} long" for word, n in lengths.items() if n is not None]
    return f" ({' and '.join(bounds)})" if bounds else ""
