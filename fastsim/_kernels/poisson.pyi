from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Laws = Sequence[tuple[int, _Floats]]
_Tail = Literal["distance", "doubled", "greater", "less"]

class Sampler:
    def __init__(
        self, group: _Ints, mean: _Floats, excess: _Floats, laws: _Laws | None
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> _Ints: ...

class Box:
    def __init__(self, laws: _Laws) -> None: ...
    def enumerate(self, first: int, count: int) -> tuple[_Ints, _Floats]: ...

class Trend:
    def __init__(self, share: _Floats, score: _Floats) -> None: ...
    @property
    def spread(self) -> float: ...
    def statistic(
        self, totals: _Ints, test: Literal["means", "square-roots", "homogeneity", "departure"]
    ) -> tuple[_Floats, NDArray[np.bool_]]: ...
    def log_linear(self, totals: _Ints) -> tuple[_Floats, NDArray[np.uint8]]: ...
    def resampled_p(
        self,
        totals: _Ints,
        tail: _Tail,
        mid: bool,
        resamples: int,
        key: int,
        replicates: NDArray[np.uint64],
    ) -> _Floats: ...

class Lattice:
    def __init__(self, share: _Floats, score: _Ints) -> None: ...
    def width(self, events: int) -> int: ...
    def p_values(self, totals: _Ints, tail: _Tail, mid: bool) -> _Floats: ...
