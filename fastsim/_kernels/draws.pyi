from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

class MultinomialRows:
    def __init__(self, totals: ArrayLike, probabilities: ArrayLike) -> None: ...
    def draw(self, key: int, first: int, count: int, site: int = 0) -> NDArray[np.int64]: ...

def continuous(
    law: Literal["uniform", "exponential", "normal"],
    key: int,
    first: int,
    count: int,
    size: int,
    site: int = 0,
) -> NDArray[np.float64]: ...
def words(key: int, replicate: int, site: int, attempt: int) -> tuple[int, int]: ...
