"""Code whose text or bytecode each version of Python renders in its own way."""

import dataclasses
import enum
import functools
import math
import typing
from pathlib import Path

import numpy as np

A, B, TABLE, CACHE = 1, 2, {"a": np.arange(3.0)}, {}


@dataclasses.dataclass(frozen=True, order=True)
class Shift:
    by: float = 1.0

    def __call__(self, x):
        return x + self.by


class Pair(typing.NamedTuple):
    low: int
    high: int = 2


class Side(enum.Enum):
    LEFT = 1
    RIGHT = 2


def quoted(x):
    return f'{TABLE["a"]!r:>{A}} isn\'t "{x:.2f}" {x=}\n' + f"{'in' + f'{B}'}"


def comprehension(x):
    CACHE[x] = [A * k for k in range(3)]
    return {B * k: math.exp(k) for k in CACHE[x]}, Path("a"), (lambda: A)()


def classes(x):
    return Shift()(x), Pair(1), Side.LEFT


def closure(scale):
    return lambda x: [scale * k + 300 for k in x if k > 1]


first, second = (lambda x: x + 1), (lambda x, f=lambda: 2: x - f())
LIVE = [
    quoted,
    comprehension,
    classes,
    closure(3),
    first,
    second,
    Shift(2),
    functools.cache(quoted),
]
