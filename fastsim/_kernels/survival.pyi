from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.uint8]

TIES: tuple[str, ...]
TIES_IN_LANES: tuple[str, ...]
BASELINES: tuple[str, ...]

def baseline_size(model: str) -> int: ...

class Fits:
    estimate: _Floats
    covariance: _Floats
    score: _Floats
    information: _Floats
    value: _Floats
    start_value: _Floats
    start_statistic: _Floats
    rank: NDArray[np.int64]
    status: _Codes
    term_status: _Codes

class Samples:
    def __init__(
        self,
        time: ArrayLike,
        status: ArrayLike,
        columns: Sequence[ArrayLike] = ...,
        stratum: ArrayLike | None = ...,
        weights: ArrayLike | None = ...,
        offsets: ArrayLike | None = ...,
        starts: ArrayLike | None = ...,
    ) -> None: ...
    def fit(
        self, model: str, held: ArrayLike | None = ..., in_lanes: bool = ..., at: float = ...
    ) -> Fits: ...
    def logrank(self) -> tuple[_Floats, _Floats, _Floats]: ...
    def evaluate(self, ties: str, beta: ArrayLike) -> tuple[_Floats, _Floats, _Floats, _Codes]: ...
    def weighted_logrank(
        self, weights: ArrayLike, in_lanes: bool
    ) -> tuple[_Floats, _Floats, _Floats]: ...
    def restricted_means(self, at: float, in_lanes: bool) -> tuple[_Floats, _Floats]: ...
    def kaplan_meier(self, at: float) -> tuple[_Floats, _Floats]: ...
    def cut(
        self, entry: ArrayLike, count: ArrayLike, of_events: bool, width: float, discrete: bool
    ) -> tuple[
        _Floats, _Floats | None, NDArray[np.int8], NDArray[np.bool_], _Floats, _Floats, _Floats
    ]: ...

def quadratic_forms(
    matrices: ArrayLike, vectors: ArrayLike
) -> tuple[_Floats, NDArray[np.int64]]: ...
def power_normal_times(law: Sequence[float], levels: ArrayLike) -> _Floats: ...

class Trial:
    def __init__(
        self,
        *,
        sizes: Sequence[int],
        rate: ArrayLike,
        length: ArrayLike,
        dropout: ArrayLike,
        effect: ArrayLike,
        chance: ArrayLike,
        table: ArrayLike | None,
        offset: ArrayLike | None,
        shape: float,
        discrete: bool,
        accrual: float,
        follow_up: float,
        horizon: float,
        width: float,
        periods: ArrayLike,
        law: Sequence[float] | None = ...,
    ) -> None: ...
    def draw(
        self, key: int, first: int, count: int
    ) -> tuple[
        _Floats, NDArray[np.int8], _Floats, _Floats | None, _Floats | None, tuple[float, float]
    ]: ...
