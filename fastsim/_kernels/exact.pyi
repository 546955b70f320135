import numpy as np
from numpy.typing import NDArray

SCALE: int

def sums(terms: list[tuple[NDArray[np.float64], NDArray[np.float64] | None]]) -> list[int]: ...
