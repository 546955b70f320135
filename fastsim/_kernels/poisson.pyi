from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Laws = Sequence[tuple[int, _Floats]]
_Tail = Literal["distance", "doubled", "greater", "less"]

class Grouping:
    def __init__(self, group: _Ints) -> None: ...
    def totals(self, observations: _Ints) -> _Ints: ...
    def pearson(self, observations: _Ints, exposure: _Floats, rates: _Floats) -> _Floats: ...

class Sampler:
    def __init__(
        self, group: _Ints, mean: _Floats, excess: _Floats, laws: _Laws | None
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> _Ints: ...

class Box:
    def __init__(self, laws: _Laws) -> None: ...
    def enumerate(self, first: int, count: int) -> tuple[_Ints, _Floats]: ...

class RateFits:
    estimate: _Floats
    score: _Floats
    covariance: _Floats
    deviance: _Floats
    pearson: _Floats
    score_statistic: _Floats
    status: NDArray[np.uint8]
    term_status: NDArray[np.uint8]
    def __init__(
        self,
        counts: _Ints,
        x: _Floats,
        offset: _Floats,
        weight: _Floats,
        held: Sequence[int] = (),
        at: float = 0,
    ) -> None: ...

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
        most_alpha: float = 1,
    ) -> _Floats: ...

class Lattice:
    def __init__(self, share: _Floats, score: _Ints) -> None: ...
    def width(self, events: int) -> int: ...
    def p_values(self, totals: _Ints, tail: _Tail, mid: bool) -> _Floats: ...
