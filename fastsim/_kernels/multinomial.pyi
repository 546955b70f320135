from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.uint8]

def orthogonalise(matrix: ArrayLike) -> tuple[_Floats, _Floats, _Floats]: ...
def present_categories(counts: NDArray[np.int64]) -> NDArray[np.bool_]: ...
def without_absent(
    counts: NDArray[np.int64], replicates: NDArray[np.int64], present: NDArray[np.bool_]
) -> NDArray[np.int64]: ...

class Regression:
    def __init__(
        self,
        *,
        link: str,
        estimator: str,
        categories: int,
        parallel: bool,
        identity_scale: bool,
        x: ArrayLike,
        z: ArrayLike,
        pattern: ArrayLike,
        constant: ArrayLike,
        to_user: ArrayLike,
        from_user: ArrayLike,
        basis: ArrayLike | None = None,
        origin: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None: ...
    def fit(
        self,
        values: NDArray[np.int64] | _Floats,
        covariance: str | None = None,
        *,
        measure_fit: bool = False,
        keep_information: bool = False,
        given: tuple[_Floats, _Codes, _Codes] | None = None,
        intercepts: bool = True,
        likelihood: bool = True,
        deviance: bool = True,
    ) -> tuple[_Floats, _Floats | None, _Floats | None, _Floats, _Codes, _Codes]: ...

class Shares:
    def __init__(
        self,
        *,
        link: str,
        categories: int,
        pattern: ArrayLike,
        weights: ArrayLike,
        dispersions: int,
    ) -> None: ...
    @overload
    def fit(
        self, counts: NDArray[np.int64], wants: int
    ) -> tuple[_Floats, _Codes, _Codes, _Floats, _Floats, _Codes]: ...
    @overload
    def fit(
        self, counts: NDArray[np.int64], wants: int, keep_shares: Literal[True]
    ) -> tuple[_Floats, _Codes, _Codes, _Floats, _Floats, _Codes, _Floats]: ...

class Composition:
    def __init__(self, group: NDArray[np.int64], stratum: NDArray[np.int64]) -> None: ...
    def test(
        self,
        counts: NDArray[np.int64],
        key: int,
        replicate: int,
        first: int,
        count: int,
        most_hits: int,
    ) -> tuple[_Floats, NDArray[np.int64], NDArray[np.int64], _Floats]: ...

def wald(contrast: _Floats, estimate: _Floats, covariance: _Floats) -> _Floats: ...
def probabilities(link: str, predictors: ArrayLike) -> _Floats: ...
def predictors(link: str, probabilities: ArrayLike) -> _Floats: ...
def unit_terms(
    link: str, estimator: str, kind: str, counts: ArrayLike, predictors: ArrayLike, phi: ArrayLike
) -> tuple[_Floats, _Floats, _Floats]: ...
def log_kernel(counts: ArrayLike, probabilities: ArrayLike, phi: ArrayLike) -> _Floats: ...

class Units:
    def __init__(
        self,
        units: ArrayLike,
        sizes: ArrayLike,
        choices: ArrayLike,
        probabilities: ArrayLike,
        phi: ArrayLike,
        *,
        drawn: bool = False,
        predictors: ArrayLike | None = None,
        link: str = "baseline",
        sd: float = 0,
    ) -> None: ...
    def draw(self, key: int, first: int, count: int) -> NDArray[np.int64]: ...
