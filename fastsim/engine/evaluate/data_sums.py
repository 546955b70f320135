"""A few sums of a data set of any type, by which a change in it shows."""

import contextlib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.engine.evaluate.columns import Columns

_DEEPEST = 5


def data_sums(block: Block) -> Columns:
    """Positive and negative values are summed apart, so that rounding stays small beside them."""
    found = np.full((3, block.size), np.nan)
    for index in set(range(block.size)) - block._lost.keys():
        x = np.concatenate([np.empty(0), *_numbers(block.for_user(index), _DEEPEST)])
        x = np.clip(x[np.isfinite(x)], -1e100, 1e100)
        x *= 1 + np.arange(len(x)) * 0.6180339887498949 % 1
        found[:, index] = len(x), x[x > 0].sum(), x[x < 0].sum()
    names = [("extra", name) for name in ("count", "positive", "negative")]
    return Columns(block.size, dict(zip(names, found, strict=True)), lost=dict(block._lost))


def _numbers(data: Any, depth: int) -> Iterator[Floats]:
    """Text is left out, as it may hold a path or the time of day."""
    parts: Any = getattr(data, "__dict__", {}).values()
    if isinstance(data, Mapping | list | tuple):
        parts = data.values() if isinstance(data, Mapping) else data
    elif hasattr(data, "columns"):
        parts = (data[name] for name in data.columns)
    elif isinstance(data, numbers.Real) or hasattr(data, "__array__"):
        with contextlib.suppress(Exception):
            if (array := np.asarray(data)).dtype.kind in "biuf":
                yield array.astype(float).ravel()
        return
    for part in parts if depth else ():
        yield from _numbers(part, depth - 1)
