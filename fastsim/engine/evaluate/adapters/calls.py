"""Calling users' code: its random streams, its copy of the data, its warnings and exceptions."""

import copy
import functools
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from fastsim.core.arrays import Flags
from fastsim.core.status import Fault, Status

# What a user's function may raise without ending the run.
CAUGHT = (Exception, SystemExit)

_PACKAGE = str(Path(__file__).parents[3])
_IMMUTABLE = {int, float, bool, str, bytes, complex, type(None), np.float64, np.int64, np.bool_}
# Python's warning filters and standard output belong to the whole process.
_LOCK = threading.RLock()


class Stream:
    """One NumPy generator, whose counter is moved to wherever it is needed."""

    def __init__(self, key: int) -> None:
        self._key = key
        self._bits = np.random.Philox(key=key)
        self._generator = np.random.Generator(self._bits)
        self._counter = [0, 0, 0, 0]
        # Lists are read several times faster than the arrays that NumPy keeps here.
        self._state: Any = {
            **self._bits.state,
            "state": {"counter": self._counter, "key": [key, 0]},
            "buffer": [0, 0, 0, 0],
        }

    def at(self, replicate: int) -> np.random.Generator:
        """Each replicate has 2^128 counters to itself."""
        self._counter[2] = replicate
        self._bits.state = self._state
        return self._generator

    def for_block(self, first: int) -> np.random.Generator:
        """A block pays for seeding once, so it can have NumPy's fastest generator."""
        return np.random.Generator(np.random.SFC64([self._key, first]))


def stream(key: int) -> Stream:
    """The same object each time, as making one costs as much as a few replicates."""
    return _stream(key, threading.get_ident())


@functools.lru_cache(maxsize=256)
def _stream(key: int, thread: int) -> Stream:
    return Stream(key)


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


class Watch:
    """While it is open, warnings are noted against `index` and printing goes to standard error.

    `debugger` is handed the traceback of each exception.
    """

    def __init__(self, size: int, debugger: Callable[[TracebackType], None] | None = None) -> None:
        self.size, self.debugger = size, debugger
        self.index = 0
        self.warnings: dict[str, Flags] = {}
        self._traced = False

    def __enter__(self) -> "Watch":
        _LOCK.acquire()
        self._caught = warnings.catch_warnings()
        self._caught.__enter__()
        warnings.simplefilter("always")
        warnings.showwarning = self._note
        self._stdout, sys.stdout = sys.stdout, sys.stderr
        return self

    def __exit__(self, *error: Any) -> None:
        sys.stdout = self._stdout
        self._caught.__exit__(*error)
        _LOCK.release()

    def _note(self, message: Any, category: Any, *place: Any, **keywords: Any) -> None:
        """Warnings that differ in their numbers alone are counted as one."""
        words = re.sub(r"(?<![\w.])\d+\.?\d*(e[-+]?\d+)?", "#", " ".join(str(message).split()))
        text = f"{category.__name__}: {words[:200]}"
        if text not in self.warnings:
            self.warnings[text] = np.zeros(self.size, bool)
        self.warnings[text][self.index] = True

    def fault(self, error: BaseException, status: Status = Status.EXCEPTION) -> Fault:
        """Only the first fault bears a traceback, as formatting one is slow."""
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
        message = " ".join(str(error).split())[:500].encode(errors="replace").decode()
        return Fault(status, type(error).__name__, message, text)
