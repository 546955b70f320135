from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Codes = NDArray[np.uint8]

class Sampler:
    def __init__(
        self,
        *,
        sizes: Sequence[int],
        cuts: _Floats,
        effect: Sequence[float],
        chance: Sequence[float],
        table: _Floats | None,
        offset: _Floats | None,
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> tuple[_Ints, _Floats]: ...

class Fits:
    estimate: _Floats
    score: _Floats
    covariance: _Floats
    term_status: _Codes
    value: _Floats
    score_statistic: _Floats
    status: _Codes

class Cells:
    counts: _Ints
    def __init__(self, counts: _Ints) -> None: ...
    @staticmethod
    def of_subjects(
        outcome: ArrayLike, group: ArrayLike, strata: int, arms: int, categories: int
    ) -> Cells: ...
    def fit(self, in_model: ArrayLike, held: ArrayLike, x: _Floats | None = None) -> Fits: ...
    def rank_sums(self) -> _Floats: ...
