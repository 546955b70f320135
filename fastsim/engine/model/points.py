"""A scenario with a prior is run as a set of points, which share its replicates."""

import math
from typing import Any

from msgspec import Struct

# So that each point's figures have an error.
_LEAST_REPLICATES = 2


class Point(Struct, frozen=True):
    """One of `count`. The weights of those before it add up to `low`, and with its own to `high`.

    `values` are those of the prior's parameters, and `of` is the id of its scenario.
    """

    index: int
    count: int
    low: float
    high: float
    values: dict[str, Any]
    of: str = ""

    @property
    def weight(self) -> float:
        return self.high - self.low

    def share(self, replicates: int) -> int:
        """A few, and of the rest as many as its weight calls for."""
        if self.count == 1:
            return replicates
        rest = max(replicates - _LEAST_REPLICATES * self.count, 0)
        low, high = (math.floor(rest * end + 0.5) for end in (self.low, self.high))
        return _LEAST_REPLICATES + high - low

    def numbered(self, replicate: Any) -> Any:
        """What the scenario calls one of this point's replicates. The points take turns."""
        return replicate * self.count + self.index
