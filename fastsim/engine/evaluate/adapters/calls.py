"""Calling users' code: its random streams, its copy of the data, its warnings and exceptions."""

import copy
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

import numpy as np

from fastsim.core.arrays import Flags
from fastsim.core.shared_streams import LOCK
from fastsim.core.status import Fault, Status
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.evaluate.adapters.beacon import BEACON, Excused
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.streams import Reseed, SharedStreams

T = TypeVar("T")
# What a user's function may raise without ending the run.
CAUGHT = (Exception, SystemExit)

_PACKAGE = str(Path(__file__).parents[3])
_IMMUTABLE = {int, float, bool, str, bytes, complex, type(None), np.float64, np.int64, np.bool_}


def copied(data: Any) -> Any:
    """A deep copy, quick for the usual kinds of data."""
    kind = type(data)
    if kind is np.ndarray and not data.dtype.hasobject:
        return data.copy()
    if kind in _IMMUTABLE:
        return data
    if kind is tuple or kind is list:
        return kind(data if set(map(type, data)) <= _IMMUTABLE else map(copied, data))
    if kind is dict:
        return {name: copied(value) for name, value in data.items()}
    try:
        return copy.deepcopy(data)
    except (TypeError, copy.Error):
        return data


def fresh(values: Mapping[str, Any]) -> Callable[[], dict[str, Any]]:
    """Makes the keywords for each call, so that no call can change those of the next."""
    given = dict(values)
    if containers := [k for k, v in given.items() if isinstance(v, list | dict | set | np.ndarray)]:
        return lambda: given | {name: copied(given[name]) for name in containers}
    return given.copy


def as_one_line(message: str) -> str:
    return " ".join(message.split())[:500].encode(errors="replace").decode()


def without_numbers(message: str) -> str:
    """Messages that differ in their numbers alone are counted as one."""
    return re.sub(r"(?<![\w.])\d+\.?\d*(e[-+]?\d+)?", "#", " ".join(message.split()))[:200]


class Watch:
    """While it is open, warnings are noted against `index` and printing goes to standard error.

    `debugger` is handed the traceback of each exception, and `errors` go to `np.errstate`.
    `place` is the key of the scenario and the name of the function.
    """

    def __init__(
        self,
        size: int,
        debugger: Callable[[TracebackType], None] | None = None,
        errors: Mapping[str, Any] | None = None,
        place: tuple[str, str] = ("", ""),
    ) -> None:
        self.size, self.debugger, self._errors = size, debugger, np.errstate(**errors or {})
        self.index, self._place = 0, place
        self.warnings: dict[str, Flags] = {}
        self._traced = False

    def __enter__(self) -> "Watch":
        LOCK.acquire()
        self._caught = warnings.catch_warnings()
        self._caught.__enter__()
        warnings.simplefilter("always")
        warnings.showwarning = self._note
        self._stdout, sys.stdout = sys.stdout, sys.stderr
        self._errors.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        BEACON.rest()
        self._errors.__exit__(*error)
        sys.stdout = self._stdout
        self._caught.__exit__(*error)
        LOCK.release()

    def begin(self, key: int, first: int, size: int = 1, halves: bool = False) -> None:
        """Comes before each call, and raises in place of one that is known to hang or crash.

        `halves` says that the call gives the same results if it is made in halves.
        """
        BEACON.begin(self._place, key, first, size, halves)

    def _note(self, message: Any, category: Any, *place: Any, **keywords: Any) -> None:
        self.warn(f"{category.__name__}: {without_numbers(str(message))}")

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings[text] = np.zeros(self.size, bool)
        self.warnings[text][self.index] = True

    def fault(self, error: BaseException, status: Status = Status.EXCEPTION) -> Fault:
        """Only the first fault bears a traceback, as formatting one is slow."""
        if isinstance(error, Excused):
            return error.fault
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
            frames = frames.tb_next
        text = ""
        if not self._traced:
            self._traced = True
            text = "".join(traceback.format_exception(type(error), error, frames))
        if self.debugger and frames:
            print(text, file=sys.stderr)
            self.debugger(frames)
        return Fault(status, type(error).__name__, as_one_line(str(error)), text)


class Caller:
    """Runs blocks of calls to one function in one scenario."""

    def __init__(self, recipe: FunctionRecipe, values: Mapping[str, Any], context: Context) -> None:
        self._debugger, self._errors = context.debugging.on_error, context.study.errors
        self._place = context.scenario.key, recipe.name
        self.streams = SharedStreams(recipe, values, always=context.debugging.is_replay)

    def run(self, size: int, block: Callable[[Watch, Reseed], T]) -> tuple[T, dict[str, Flags]]:
        """With the warnings that it gave. The block may be run more than once."""

        def watched(reseed: Reseed) -> tuple[T, dict[str, Flags]]:
            with Watch(size, self._debugger, self._errors, self._place) as watch:
                return block(watch, reseed), watch.warnings

        with LOCK:
            return self.streams.attempt(watched)
