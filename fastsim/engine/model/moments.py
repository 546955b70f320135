"""Means, variances and intervals from a tally, which both the stopping rule and the summary use.

Differences of sums are taken in integers, so each moment is rounded once and nothing cancels.
"""

import math

from fastsim.engine.model import keys
from fastsim.engine.model.tally import ONE, Tally

Z = 1.959963984540054


def wilson(hits: float, n: int, z: float = Z) -> tuple[float, float]:
    p, shrink = hits / n, z * z / n
    centre, reach = p + shrink / 2, z * math.sqrt(p * (1 - p) / n + shrink / (4 * n))
    return (
        (centre - reach) / (1 + shrink) if hits else 0.0,
        (centre + reach) / (1 + shrink) if hits < n else 1.0,
    )


def ratio(numerator: int, denominator: int) -> float:
    try:
        return numerator / denominator
    except OverflowError:
        return math.inf if numerator > 0 else -math.inf


class Moments:
    """`part` names the valid replicates, and `quantity` what was summed over them.

    An exact tally holds a whole distribution, and its replicates have weights.
    """

    def __init__(self, tally: Tally) -> None:
        self.counts, self.sums = tally.counts, tally.sums
        self.exact = keys.ATTEMPTED in tally.sums
        self.attempted = tally.attempted

    def valid(self, part: str) -> int:
        return self.counts.get(keys.valid(part), 0)

    def weight(self, part: str) -> int:
        return self.sums.get(keys.valid(part), 0) if self.exact else self.valid(part) * ONE

    def covariance(self, part: str, products: int, a: int, b: int) -> float:
        """From the sums of two quantities and of their products. A sample's divisor is n - 1."""
        weight = self.weight(part)
        divisor = weight * (weight if self.exact else weight - ONE)
        return ratio(weight * products - a * b, divisor) if divisor > 0 else math.nan

    def mean_and_variance(self, part: str, quantity: str) -> tuple[float, float]:
        total = self.sums[keys.total(quantity)]
        variance = self.covariance(part, self.sums[keys.squares(quantity)], total, total)
        return ratio(total, self.weight(part)), max(variance, 0.0)

    def error_of_mean(self, part: str, quantity: str) -> float:
        if not self.weight(part):
            return math.nan
        return math.sqrt(self.mean_and_variance(part, quantity)[1] / self.valid(part))
