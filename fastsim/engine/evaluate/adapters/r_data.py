"""Data sets on their way to a method in R, and from a generator in R."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.status import Fault
from fastsim.engine.evaluate.adapters.object_looks import Stood
from fastsim.engine.evaluate.adapters.objects import Listed, ObjectBlock
from fastsim.engine.evaluate.rows import COVARIATES, as_columns, stacked
from fastsim.engine.r import serial, values
from fastsim.engine.r.serial import DOUBLE, INTEGER, LIST, LOGICAL, Value
from fastsim.engine.r.values import to_r

# What tells of a whole data set. A data frame has these as its attributes.
_ABOUT = ("arms", "categories", "covariate_names", "events")
# The columns that number their levels from 0, and what holds how many there are.
_NUMBERED = {"arm": "arms", "outcome": "categories"}


class RObject:
    """In place of a data set that holds a function, an environment or an S4 object."""

    def __repr__(self) -> str:
        return "<an object that only R can read>"


class FromR(Listed):
    """From a generator in R. A method in R gets each data set just as it was `serialized`.

    `data` has them as the built-in methods take them, and is made only if one asks.
    """

    def __init__(self, first: int, serialized: list[bytes], lost: Mapping[int, Fault]) -> None:
        ObjectBlock.__init__(self, first, len(serialized), lost)
        self.serialized = serialized

    @cached_property
    def data(self) -> list[Any]:  # type: ignore[override]
        found: list[Any] = [RObject()] * self.size
        drawn = {k: x for k, x in enumerate(self.serialized) if k not in self._lost}
        for places, value in serial.grouped(drawn, (LOGICAL, INTEGER, DOUBLE)):
            if value:
                for place, data in zip(places, _as_built_in(value, len(places)), strict=True):
                    found[place] = data
        return found

    def for_user(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return super().for_user(index)
        try:
            return _for_python(serial.loads(self.serialized[index]))
        except serial.UnreadableError:
            return RObject()

    def _cut(self, start: int, stop: int) -> ObjectBlock:
        return FromR(self.first + start, self.serialized[start:stop], self._lost_in(start, stop))

    def as_kind(self, start: int, stop: int, kind: Kind) -> Block:
        for name in _NUMBERED if isinstance(data := self.data[start], dict) else ():
            if np.asarray(data.get(name, 0)).dtype.kind == "U":
                raise InputError(
                    f"'{name}' holds text, which has no order. Make it a factor whose first level "
                    f"is {'the control' if name == 'arm' else 'the lowest'}."
                )
        return super().as_kind(start, stop, kind)


def _as_built_in(value: Value, size: int) -> list[Any]:
    if value.type != LIST or "" in (fields := value.fields()) or not fields:
        return values.each(value, size)
    about = {name: value.attributes[name] for name in _ABOUT if name in value.attributes}
    for name, total in _NUMBERED.items():
        if name in fields and (levels := fields[name].text("levels")):
            codes = fields[name].items
            fields[name] = Value(INTEGER, np.where(codes > 0, codes - 1, codes))
            about[total] = to_r(len(levels))
    for matrix, listing in COVARIATES.items():
        if matrix in fields and (names := values.names_along(fields[matrix], 1)):
            about[listing] = to_r(_all_named(names))
    found = values.each(values.named(fields, **{"class": to_r(value.text("class"))}), size)
    shared = {name: values.from_r(x) for name, x in about.items()}
    return [_with_constants(shared | data) for data in found]


def _all_named(names: list[str]) -> list[str]:
    """`cbind(age, sex == "m")` names only some columns. The others are named by their places."""
    found = []
    for k, name in enumerate(names):
        default = f"x{k + 1}"
        while default in names:
            default += "_"
        found.append(name or default)
    return found


def _with_constants(data: dict[str, Any]) -> dict[str, Any]:
    """R tells no count from a float, and no name from a list of one."""
    for name in _NUMBERED.values():
        if type(data.get(name)) is float and data[name].is_integer():
            data[name] = int(data[name])
    for name in COVARIATES.values():
        if name in data:
            data[name] = tuple(np.ravel(data[name]).tolist())
    return data


def _for_python(value: Value) -> Any:
    """A data frame stays one, unless a column is a matrix, which pandas cannot hold."""
    data = values.from_r(value)
    if "data.frame" not in value.text("class") or not isinstance(data, dict):
        return data
    if any(getattr(column, "ndim", 0) != 1 for column in data.values()):
        return data
    import pandas as pd

    for name, column in value.fields().items():
        if levels := column.text("levels"):
            data[name] = pd.Categorical(data[name], levels, "ordered" in column.text("class"))
    return pd.DataFrame(data, copy=False)


def for_r(block: Block, places: Sequence[int]) -> tuple[dict[str, Any], dict[int, InputError]]:
    """Those data sets as calls.R takes them, less any that R cannot be given, with the reasons."""
    source = block.source if isinstance(block, Stood) else block
    if isinstance(source, FromR):
        given = {"data": serial.packed([source.serialized[k] for k in places])}
        if isinstance(block, Stood) and block.share < 1:
            cuts = (dict(zip(("entered", "changed"), block.states[k], strict=True)) for k in places)
            given["cuts"] = Value(LIST, [*map(to_r, cuts)])
        return given | {"is_packed": True}, {}
    if (whole := block.memo("stacked", lambda: stacked(block))) is not None:
        return {"data": serial.listed(_laid_out(whole), places), "is_packed": False}, {}
    each, refused = [], {}
    for k in places:
        try:
            each.append(_one(block.for_user(k)))
        except InputError as error:
            refused[k] = error
    return {"data": Value(LIST, each), "is_packed": False}, refused


def _one(data: Any) -> Value:
    if not isinstance(data, Mapping):
        return to_r(data)
    return _laid_out({k: x[None] if isinstance(x, np.ndarray) else x for k, x in data.items()})


def _laid_out(data: Any) -> Value:
    """From arrays with the replicates first. Those of one length make a data frame."""

    def converted(items: Mapping[str, Any]) -> dict[str, Value]:
        return {
            k: values.array(x) if isinstance(x, np.ndarray) else to_r(x) for k, x in items.items()
        }

    if isinstance(data, np.ndarray):
        return values.array(data)
    columns, others = as_columns(data)
    if len(lengths := {x.shape[1] for x in columns.values()}) == 1 and {*others} <= {*_ABOUT}:
        return values.frame(converted(columns), lengths.pop(), **converted(others))
    return values.named(converted(data))
