"""The random numbers of users' functions: their `rng`, and any generators that they share."""

import contextlib
import functools
import inspect
import pickle
import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from fastsim.core import shared_streams as shared
from fastsim.engine.define.recipes import FunctionRecipe

T = TypeVar("T")
# Seeds the shared generators in use for a key and a replicate. None stands for none in use.
Reseed = Callable[[int, int], None] | None


class _Seeds(ISpawnableSeedSequence):
    """What `spawn` goes by: a seed sequence of the replicate that is in `counter`."""

    def __init__(self, key: int, counter: list[int]) -> None:
        self.key, self.counter, self.n_children_spawned = key, counter, 0

    @property
    def entropy(self) -> int:
        return self.key << 64 | self.counter[2]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.random.SeedSequence(self.entropy).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        before = self.n_children_spawned
        self.n_children_spawned += n_children
        return np.random.SeedSequence(self.entropy, n_children_spawned=before).spawn(n_children)


class Philox(np.random.Philox):
    """A jump moves the counter's last word, as NumPy's would reach the next replicate's stream.

    It has its parent's name, which a state must have to be given to a plain Philox.
    """

    def jumped(self, jumps: int = 1) -> "Philox":
        other = Philox(self.seed_seq.spawn(1)[0])  # type: ignore[attr-defined]
        other.state = self.state
        other.advance(jumps << 192)
        return other


class Stream:
    """One NumPy generator, whose counter is moved to wherever it is needed."""

    def __init__(self, key: int) -> None:
        self._key, self._counter = key, [0, 0, 0, 0]
        self._seeds = _Seeds(key, self._counter)
        self._bits = Philox(self._seeds)  # type: ignore[arg-type]
        self._generator = np.random.Generator(self._bits)
        # Lists are read several times faster than the arrays that NumPy keeps here.
        self._state: Any = {
            **self._bits.state,
            "state": {"counter": self._counter, "key": [key, 0]},
            "buffer": [0, 0, 0, 0],
        }

    def at(self, replicate: int) -> np.random.Generator:
        """Each replicate has 2^128 counters to itself."""
        self._counter[2], self._seeds.n_children_spawned = replicate, 0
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


class SharedStreams:
    """Those of `np.random` and `random`, and any in a function's module, closure or parameters.

    Seeding one costs more than many a replicate. So a block is first tried without, and is done
    again with each stream that it turns out to have moved. From then on that one is seeded.
    """

    def __init__(self, recipe: FunctionRecipe, values: Mapping[str, Any], always: bool) -> None:
        self._streams = dict(shared.GLOBAL)
        for name, value in (*_within_reach(recipe.function).items(), *values.items()):
            if shared.is_shared(value) and not any(value is s for s in self._streams.values()):
                self._streams[f"own {name}"] = value
        self._in_use = {*self._streams} if always else recipe.streams_in_use

    def positions(self) -> list[float | None]:
        """Equal after two calls that left the streams alone, or left them in one state."""
        return [shared.borrow(stream).moved_to() for stream in self._streams.values()]

    def attempt(self, block: Callable[[Reseed], T]) -> T:
        """The caller holds the lock on the streams, and gives them back."""
        loans = {name: shared.borrow(stream) for name, stream in self._streams.items()}
        while True:
            seeded = {name: loan.stream for name, loan in loans.items() if name in self._in_use}
            for name, loan in loans.items():
                if name in seeded:
                    loan.in_step = False
                else:
                    loan.fall_in()
            result = block(functools.partial(_seed_all, seeded) if seeded else None)
            moved = {k for k in loans if k not in seeded and loans[k].moved_to() is not None}
            if not moved:
                return result
            self._in_use |= moved


def _seed_all(streams: Mapping[str, shared.Shared], key: int, replicate: int) -> None:
    for name, stream in streams.items():
        shared.seed(stream, name, key, replicate)


def _within_reach(function: Any) -> dict[str, Any]:
    """By name, the objects that a callable has at hand."""
    if isinstance(function, functools.partial):
        given = {str(k): value for k, value in enumerate(function.args)} | function.keywords
        return _within_reach(function.func) | given
    function = inspect.unwrap(function)
    if not inspect.isfunction(function):
        return dict(getattr(getattr(function, "__self__", function), "__dict__", {}))
    found = function.__globals__ | (function.__kwdefaults__ or {})
    found |= {str(k): value for k, value in enumerate(function.__defaults__ or ())}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    return found


class Repeats:
    """Tells whether a generator gives the data of its last call again, and not by chance.

    That is so if it takes nothing from `rng`, and leaves the shared streams as it did then. It is
    no longer watched once it has taken from `rng` twice, or has given something else.
    """

    def __init__(self, streams: SharedStreams) -> None:
        self._streams, self.chances = streams, 2
        self._last: bytes | None = None
        self._replicate = -1

    def call(
        self, draw: Callable[[], T], rng: np.random.Generator, replicate: int
    ) -> tuple[T, bool]:
        if replicate <= self._replicate:
            # A block is being drawn again, so what came before it tells nothing.
            self._last = None
        before, self._replicate = _progress(rng), replicate
        data, last = draw(), self._last
        self._last = None
        if _progress(rng) != before:
            self.chances -= 1
            return data, False
        with contextlib.suppress(Exception):
            self._last = pickle.dumps((data, self._streams.positions()))
        if self._last is None or last not in (None, self._last):
            self.chances = 0
        return data, last is not None and last == self._last


def _progress(rng: np.random.Generator) -> tuple[list[bytes], int]:
    bits: Any = rng.bit_generator
    words = [array.tobytes() for array in bits.state["state"].values()]
    return words, bits.seed_seq.n_children_spawned
