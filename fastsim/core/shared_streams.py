"""Random generators that outlive a call: those of `np.random` and `random`, and users' own."""

import contextlib
import random
import threading
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

Shared = np.random.RandomState | np.random.Generator | random.Random

# Held while users' code runs, as these streams, Python's warning filters and its standard output
# belong to the whole process.
LOCK = threading.RLock()
GLOBAL: dict[str, Shared] = {
    "np.random": np.random.random_sample.__self__,  # type: ignore[attr-defined]
    "random": random.random.__self__,  # type: ignore[attr-defined]
}


def global_stream(name: str) -> Shared:
    return GLOBAL[name]


def is_shared(value: Any) -> bool:
    return issubclass(type(value), Shared) and type(value) is not random.SystemRandom


def _restore(stream: Shared, state: Any) -> None:
    if isinstance(stream, random.Random):
        stream.setstate(state)
    elif isinstance(stream, np.random.Generator):
        stream.bit_generator.state = state
    else:
        stream.set_state(state)


def _state_of(stream: Shared) -> Any:
    if isinstance(stream, random.Random):
        return stream.getstate()
    if isinstance(stream, np.random.Generator):
        return stream.bit_generator.state
    return stream.get_state(legacy=False)


def seed(stream: Shared, name: str, key: int, replicate: int) -> None:
    """By the stream's name, a 64-bit key and a number. The stream keeps its algorithm."""
    whole = (zlib.crc32(name.encode()) << 64 | key) << 64 | replicate
    if isinstance(stream, random.Random):
        stream.seed(whole)
        return
    bits = stream._bit_generator  # type: ignore[union-attr]
    if isinstance(stream, np.random.RandomState) and isinstance(bits, np.random.MT19937):
        stream.seed(np.frombuffer(whole.to_bytes(20, "little"), "<u4"))
    else:
        _restore(stream, type(bits)(whole).state)


class Loan:
    """A stream that is ours until it is given back.

    Reading its state takes as long as many replicates. So it is set to a known one, and a twin
    follows it: whether anyone else has drawn from it then shows in the next number.
    """

    def __init__(self, stream: Shared) -> None:
        self.stream, self.saved = stream, _state_of(stream)
        self._twin = _twin_of(stream)
        self.in_step = False

    def fall_in(self) -> None:
        if not self.in_step:
            for stream in (self.stream, self._twin):
                seed(stream, "", 0, 0)
        self.in_step = True

    def moved_to(self) -> float | None:
        """The stream's next number, unless nobody has used it since `fall_in`."""
        number = float(self.stream.random())
        self.in_step = self.in_step and number == self._twin.random()
        return None if self.in_step else number


_LOANS: dict[int, Loan] = {}


def _twin_of(stream: Any) -> Any:
    if isinstance(stream, random.Random):
        return random.Random(0)
    kind = np.random.Generator if isinstance(stream, np.random.Generator) else np.random.RandomState
    return kind(type(stream._bit_generator)(0))


def borrow(stream: Shared) -> Loan:
    if id(stream) not in _LOANS:
        _LOANS[id(stream)] = Loan(stream)
    return _LOANS[id(stream)]


@contextlib.contextmanager
def giving_back() -> Iterator[None]:
    """At its end, each borrowed stream is as its owner left it."""
    try:
        yield
    finally:
        if _LOANS:
            with LOCK:
                while _LOANS:
                    loan = _LOANS.popitem()[1]
                    _restore(loan.stream, loan.saved)


@contextlib.contextmanager
def fixed_globals() -> Iterator[None]:
    """Inside, `np.random` and `random` start from a fixed seed."""
    with LOCK, giving_back():
        for name, stream in GLOBAL.items():
            borrow(stream).in_step = False
            seed(stream, name, 0, 0)
        yield
