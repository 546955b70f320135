"""Calling a user's R function on a block: its random states, its warnings, errors and crashes."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from fastsim.core.errors import InputError, RunError
from fastsim.core.status import Fault, Status
from fastsim.engine.define.r_recipes import RRecipe
from fastsim.engine.evaluate.adapters.beacon import BEACON
from fastsim.engine.evaluate.adapters.calls import Watch, as_one_line, without_numbers
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.r import serial
from fastsim.engine.r.process import EndedError
from fastsim.engine.r.serial import INTEGER, Value
from fastsim.engine.r.values import to_r

# The start of a `.Random.seed` for R's defaults (Mersenne-Twister, Inversion and Rejection), and
# the words of state that follow it. They are all filled, as `set.seed` would take only 32 bits,
# and replicates would then repeat in a large study.
_KINDS, _WORDS = (10403, 624), 624
# Measured: a longer request falls out of the cache, and a shorter one repays its cost less.
_MOST_CALLS = 512
_PLAIN_ERRORS = ("simpleError", "rlang_error")
_LOOK_SECONDS = 0.02
_Given = Callable[[list[int]], tuple[dict[str, Any] | None, dict[int, InputError]]]


class Called(NamedTuple):
    """By their places in the block: what the calls gave, why others failed, and the data sets that
    came again with no chance in it. `is_random` says whether an exact run drew numbers."""

    values: dict[int, bytes]
    lost: dict[int, Fault]
    repeats: list[int]
    is_random: bool


class RCaller:
    """Runs blocks of calls to one function in one scenario. Errors are lost with `status`."""

    def __init__(
        self, recipe: RRecipe, values: Mapping[str, Any], context: Context, status: Status
    ) -> None:
        self._recipe, self._status, self._scenario = recipe, status, context.scenario
        self._request = {"name": recipe.name, "options": to_r(values)}
        self._step = min(_LOOK_SECONDS, (context.study.time_limit or 1) / 10)
        self._place = context.scenario.key, recipe.name

    def watch(self, size: int) -> Watch:
        return Watch(size, place=self._place)

    def run(
        self,
        key: int,
        first: int,
        places: Sequence[int],
        watch: Watch,
        given: _Given = lambda places: (None, {}),
    ) -> Called:
        """`given(places)` has what a method takes there, and why it cannot be given some."""
        excused = {call.first - first: x for call, x in BEACON.excused.items() if call.key == key}
        found = Called({}, {k: excused[k] for k in places if k in excused}, [], False)
        places = [k for k in places if k not in excused]
        for start in range(0, len(places), _MOST_CALLS):
            method, refused = given(some := places[start : start + _MOST_CALLS])
            found.lost.update({k: watch.fault(x.with_traceback(None)) for k, x in refused.items()})
            if some := [k for k in some if k not in refused]:
                reply = self._ask(key, [first + k for k in some], watch, method)
                found = self._taken(found, reply, some, watch)
        return found

    def _ask(self, key: int, replicates: list[int], watch: Watch, method: Any) -> dict[str, Value]:
        process, begun = self._recipe.process(), 0

        def on_calls(count: int) -> None:
            nonlocal begun
            if not begun and count > 1:
                # A process's first call has more time, which must not pass to a later one.
                watch.begin(key, replicates[0])
            begun += count
            watch.begin(key, replicates[begun - 1])

        request = self._request | {"seeds": _seeds(key, replicates), "method": method}
        try:
            return process.ask("call", request, on_calls, self._step)
        except EndedError as death:
            if BEACON.is_watched:
                death.pass_on()
            raise RunError(
                f"R ended ({death}) in replicate {replicates[max(begun - 1, 0)]} of the scenario "
                f"{self._scenario.name}, in '{self._recipe.name}'. In a run with on_crash = "
                '"count" that is a counted failure.'
            ) from None
        finally:
            BEACON.rest()

    def _taken(
        self, found: Called, reply: dict[str, Value], places: list[int], watch: Watch
    ) -> Called:
        def numbers(name: str) -> list[int]:
            listed: list[int] = reply[name].items[0].tolist()
            return listed

        joined, ends = reply["values"].items, pairwise(accumulate(numbers("lengths"), initial=0))
        found.values.update(
            {k: joined[a:b] for k, (a, b) in zip(places, ends, strict=True) if a < b}
        )
        calls = "".join(f"  {line}\n" for line in reply["trace"].items)
        errors = zip(numbers("failed"), reply["classes"].items, reply["errors"].items, strict=True)
        for k, kind, message in errors:
            trace = f"Calls in R, the last one last:\n{calls}Error: {message}\n" * bool(calls)
            # Nearly all of R's errors are of one class, so only their words tell the causes apart.
            kind = without_numbers(message)[:80] if kind in _PLAIN_ERRORS else kind
            kind = f"R: {kind}".replace("|", "¦")
            found.lost[places[k]] = Fault(self._status, kind, as_one_line(message), trace)
            calls = ""
        texts = [f"R: {without_numbers(text)}" for text in reply["warnings"].items]
        for k, kind in zip(numbers("warned"), numbers("kinds"), strict=True):
            watch.index = places[k]
            watch.warn(texts[kind])
        found.repeats.extend(places[k] for k in numbers("repeats"))
        return found._replace(is_random=found.is_random or any(numbers("is_random")))


def _seeds(key: int, replicates: list[int]) -> Value:
    """Each replicate's `.Random.seed`, from its own stretch of the key's stream."""
    first, count = replicates[0], replicates[-1] - replicates[0] + 1
    bits = np.random.PCG64DXSM(key)
    bits.advance(first * _WORDS // 2)
    states = np.empty((count, 2 + _WORDS), np.int32)
    states[:, :2] = _KINDS
    states[:, 2:] = bits.random_raw((count, _WORDS // 2)).view(np.int32)
    return serial.listed(Value(INTEGER, states), [k - first for k in replicates])
