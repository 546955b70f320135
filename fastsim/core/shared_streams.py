"""Random generators that outlive a call: those of `np.random` and `random`, and users' own."""

import contextlib
import random
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

Shared = np.random.RandomState | np.random.Generator | random.Random

GLOBAL: dict[str, Shared] = {
    "np.random": np.random.random_sample.__self__,  # type: ignore[attr-defined]
    "random": random.random.__self__,  # type: ignore[attr-defined]
}


def global_stream(name: str) -> Shared:
    return GLOBAL[name]


def is_shared(value: Any) -> bool:
    return issubclass(type(value), Shared) and type(value) is not random.SystemRandom


def state_of(stream: Shared) -> Any:
    if isinstance(stream, random.Random):
        return stream.getstate()
    if isinstance(stream, np.random.Generator):
        return stream.bit_generator.state
    return stream.get_state(legacy=False)


def restore(stream: Shared, state: Any) -> None:
    if isinstance(stream, random.Random):
        stream.setstate(state)
    elif isinstance(stream, np.random.Generator):
        stream.bit_generator.state = state
    else:
        stream.set_state(state)


def same_state(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same_state(a[name], b[name]) for name in a)
    return a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else bool(a == b)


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
        restore(stream, type(bits)(whole).state)


@contextlib.contextmanager
def set_apart(streams: Mapping[str, Shared]) -> Iterator[None]:
    """Inside, the streams start from a fixed seed. Afterwards they are as they were."""
    before = [(stream, state_of(stream)) for stream in streams.values()]
    for name, stream in streams.items():
        seed(stream, name, 0, 0)
    try:
        yield
    finally:
        for stream, state in before:
            restore(stream, state)
