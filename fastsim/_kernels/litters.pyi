import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Codes = NDArray[np.uint8]

class DoseGroups:
    def __init__(self, group: _Ints) -> None: ...
    def rao_scott(
        self, counts: _Ints, scores: _Floats, least: float
    ) -> tuple[_Floats, _Floats, _Codes]: ...
    def williams(
        self, counts: _Ints, arcsine: bool
    ) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats, _Codes]: ...

class LogisticNormal:
    def __init__(
        self,
        *,
        link: str,
        pattern: _Ints,
        design: _Floats,
        offset: _Floats,
        guess: _Floats,
        to_user: _Floats,
        rule: _Floats,
        finer: _Floats,
        differenced: bool,
    ) -> None: ...
    def fit(
        self, counts: _Ints, keep_information: bool
    ) -> tuple[_Floats, _Floats, _Floats, _Floats, _Floats, _Floats, _Codes]: ...
