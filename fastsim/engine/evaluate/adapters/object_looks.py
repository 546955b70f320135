"""The data sets of a user's generator as they stood at a look, for a user's function.

A data set is a dict or a data frame in which "entry" has each subject's time of entry.
"""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.block import Arrays, Block, count_at
from fastsim.core.errors import InputError
from fastsim.engine.define.registry import timed_kind
from fastsim.engine.evaluate.adapters.objects import ObjectBlock, stretches


class Stood(ObjectBlock):
    """It keeps the form of the data sets, with only the subjects who had entered."""

    def __init__(self, source: ObjectBlock, share: float) -> None:
        super().__init__(source.first, source.size, source._lost)
        # The source remembers its looks, so they hold a copy that does not, and make no cycle.
        self.source, self.share = copy.copy(source), share
        self.source._fits = {}
        self._used: dict[str, Floats] = {}
        # For each data set, who had entered, and the arrays that were different then.
        self.states: dict[int, tuple[Flags, Arrays]] = {}
        for start, stop in stretches(source):
            if start not in source._lost:
                self._add(start, stop)

    def _add(self, start: int, stop: int) -> None:
        views = [self.source._view(index) for index in range(start, stop)]
        entered, changed, used = _course(views, self.share)
        for k, flags in enumerate(entered):
            self.states[start + k] = flags, {name: x[k] for name, x in changed.items()}
        for name, values in used.items():
            self._used.setdefault(name, np.full(self.size, np.nan))[start:stop] = values

    @property
    def _extent(self) -> Mapping[str, Floats]:
        return self._used

    def alike(self, start: int, stop: int, constants: tuple[str, ...]) -> Iterator[tuple[int, int]]:
        return self.source.alike(start, stop, constants)

    def for_user(self, index: int | slice) -> Any:
        data = self.source.for_user(index)
        if self.share == 1:
            return data
        if isinstance(index, slice):
            return self._several(data, range(self.size)[index])
        entered, changed = self.states[index]
        if hasattr(data, "iloc"):
            return data.assign(**changed)[entered].reset_index(drop=True)
        values = {name: changed.get(name, data[name]) for name in _names(data)}
        values = {name: _only(x, entered) for name, x in values.items()}
        return values if isinstance(data, Mapping) else type(data)(values)

    def _several(self, data: Mapping[str, Any], indexes: range) -> dict[str, Any]:
        """Where outcomes change with time the number of subjects differs, so they are flagged."""
        flags, changed = zip(*(self.states[index] for index in indexes), strict=True)
        entered, one = np.array(flags), self.source._view(indexes[0])
        if changed[0]:
            stacked = {name: np.array([each[name] for each in changed]) for name in changed[0]}
            return {**data, **stacked, "entered": entered}
        places, found = np.nonzero(entered)[1].reshape(len(entered), -1), dict(data)
        for name in (name for name in data if _is_by_subject(one[name], entered[0])):
            x = np.asarray(data[name])
            if x.ndim > np.ndim(one[name]):
                found[name] = x[np.arange(len(x))[:, None], places]
            else:
                found[name] = x[places if np.ndim(data["entry"]) > 1 else places[0]]
        return found


def _names(data: Any) -> list[Any]:
    return list(getattr(data, "columns", data if isinstance(data, Mapping) else ()))


def _is_by_subject(value: Any, entered: Flags) -> bool:
    is_listed = isinstance(value, list | tuple) or bool(getattr(value, "shape", ()))
    return is_listed and len(value) == len(entered)


def _only(value: Any, entered: Flags) -> Any:
    if not _is_by_subject(value, entered):
        return value
    if isinstance(value, list | tuple):
        return type(value)(x for x, is_in in zip(value, entered, strict=True) if is_in)
    return value[entered] if hasattr(value, "iloc") else np.asarray(value)[entered]


def _course(views: list[Any], share: float) -> tuple[Array, Arrays, Mapping[str, Floats]]:
    """Of data sets of one shape: who had entered, the arrays that differed, and what was used."""
    names = _names(views[0])
    if "entry" not in names:
        raise InputError(
            "'looks' need an order of entry. Let the generator return a dict or a data frame in "
            "which 'entry' has the time at which each subject enters, or each one's place."
        )

    def stacked(name: str) -> Array:
        return np.array([view[name] for view in views])

    entry = stacked("entry")
    if entry.ndim != 2 or entry.dtype.kind not in "iuf" or not np.isfinite(entry).all():
        raise InputError("'entry' must hold one finite number for each subject.")
    if timed := timed_kind(names):
        kind, changing = timed
        arrays = {name: stacked(name) for name in (*changing, "entry", "events") if name in names}
        stood = Block(kind, 0, *kind.adopt(arrays, {}))._at_look(share)
        # Flags stay flags, and whole times may now have fractions.
        types = {k: bool if x.dtype == bool else None for k, x in arrays.items()}
        changed = {name: np.array(stood.arrays[name], types[name]) for name in changing}
        return stood.arrays.get("_entered", np.ones(entry.shape, bool)), changed, stood._extent
    if "events" in names and not np.ndim(views[0]["events"]):
        raise InputError(
            "'looks' at shares of 'events' need to know when those occur. Let the generator return "
            "each subject's 'time' and 'status'."
        )
    if entry.shape[1] > 1 and (np.ptp(entry, axis=1) == 0).any():
        raise InputError("'looks' need an order of entry, and all subjects have the same 'entry'.")
    count = count_at(share, entry.shape[1])
    places = entry.argsort(axis=1, kind="stable").argsort(axis=1)
    return places < count, {}, {"subjects": np.full(len(entry), float(count))}
