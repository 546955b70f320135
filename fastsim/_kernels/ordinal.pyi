from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Codes = NDArray[np.uint8]
_Flags = NDArray[np.bool_]
_Rule = tuple[str, bool, bool, float, float]

ODDS_RATIOS: tuple[str, ...]
CLASSICAL: tuple[str, ...]

class Model:
    def __init__(
        self,
        design: ArrayLike,
        effects: tuple[bool, bool] | None = None,
        multiplicative: bool = False,
        offset: ArrayLike | None = None,
    ) -> None: ...

class Fits:
    ratio: _Floats
    variance: _Floats
    pearson: _Floats
    df: _Floats
    estimates: _Floats
    covariance: _Floats
    misfit: _Floats
    status: _Codes
    corrected: _Flags
    def __init__(self, counts: ArrayLike, rule: _Rule, model: Model) -> None: ...
    def estimate(self, weights: ArrayLike) -> tuple[_Floats, _Floats]: ...
    def wald(self, weights: ArrayLike) -> _Floats: ...

class Steps:
    misfit: _Floats
    status: _Codes
    corrected: _Flags
    unfitted: _Flags
    def __init__(self, counts: ArrayLike, rule: _Rule, model: Model) -> None: ...
    def statistic(self, limit: float) -> _Floats: ...
    def p_values(
        self,
        observed: ArrayLike,
        limit: float,
        key: int,
        first: int,
        permutations: int,
        most_alpha: float,
    ) -> tuple[_Floats, _Flags]: ...

def swamped(counts: ArrayLike, rule: _Rule) -> _Flags: ...
def permute(table: ArrayLike, key: int, replicate: int, first: int, count: int) -> _Ints: ...
def test_independence(
    counts: ArrayLike, test: str, scores: ArrayLike | None = None
) -> tuple[_Floats, _Floats, _Codes]: ...
def poisson_masses(mean: float, first: int, count: int) -> _Floats: ...
def enumerate_group(
    place: _Ints,
    start: _Ints,
    factors: _Floats,
    state: Sequence[int],
    first_run: int,
    run: int,
    period: int,
    counts: _Ints,
    weights: _Floats,
) -> None: ...
