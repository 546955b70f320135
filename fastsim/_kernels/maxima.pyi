import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MOST: int
MOST_WITH_CONTROL: int

def common_control(correlation: _Floats, bound: _Floats, two_sided: bool) -> _Floats: ...
def upper_tail(
    covariance: _Floats, bound: _Floats, two_sided: bool, sphere: _Floats
) -> _Floats: ...
