from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.uint8]
_Estimator = Literal["fixed", "given", "moments", "root", "reml"]

LARGEST_EFFECT: float
SMALLEST_VARIANCE: float
LARGEST_VARIANCE: float

def pool(
    effect: _Floats,
    variance: _Floats,
    estimator: _Estimator,
    value: float | _Floats = 0.0,
) -> tuple[_Floats, _Codes]: ...
def egger(effect: _Floats, variance: _Floats) -> tuple[_Floats, _Floats, _Codes]: ...
def regress(
    effect: _Floats,
    variance: _Floats,
    columns: Sequence[_Floats],
    tested: int,
    estimator: _Estimator,
    value: float | _Floats = 0.0,
) -> tuple[_Floats, _Floats, _Floats, _Codes]: ...
def table_effects(
    events1: _Floats, n1: _Floats, events2: _Floats, n2: _Floats, measure: str
) -> tuple[_Floats, _Floats]: ...
def pool_tables(
    events1: _Floats, n1: _Floats, events2: _Floats, n2: _Floats, measure: str, with_q: bool
) -> tuple[_Floats, _Codes]: ...
def draw_normal(
    key: int, first: int, count: int, site: int, mean: _Floats, sd: _Floats
) -> _Floats: ...
def draw_sd(key: int, first: int, count: int, site: int, n: _Floats) -> _Floats: ...
def draw_events(
    key: int, first: int, count: int, site: int, n: _Floats, mean: _Floats, sd: _Floats
) -> _Floats: ...
def draw_at_risks(
    key: int, first: int, count: int, site: int, n: _Floats, risks: _Floats
) -> _Floats: ...
