"""Performance measures and their Monte Carlo errors (Morris, White and Crowther 2019).

Differences of sums are taken in integers, so each moment is rounded once and nothing cancels.
"""

import math
from typing import NamedTuple

from fastsim.engine.model.tally import ONE, Tally

Z = 1.959963984540054


class Figure(NamedTuple):
    """A value with its Monte Carlo error and 95% interval, from `valid` replicates."""

    valid: int
    value: float = math.nan
    mcse: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    verdict: str | None = None

    @classmethod
    def normal(cls, valid: int, value: float, mcse: float) -> "Figure":
        return cls(valid, value, mcse, value - Z * mcse, value + Z * mcse)

    @classmethod
    def rate(cls, hits: int, valid: int) -> "Figure":
        if not valid:
            return cls.undefined(0)
        p = hits / valid
        return cls(valid, p, math.sqrt(hits * (valid - hits) / valid**3), *wilson(hits, valid))

    @classmethod
    def undefined(cls, valid: int, reason: str = "") -> "Figure":
        reason = reason or ("one valid replicate" if valid else "no valid replicate")
        return cls(valid, verdict=f"undefined: {reason}")


def wilson(hits: int, n: int, z: float = Z) -> tuple[float, float]:
    p, shrink = hits / n, z * z / n
    reach = z * math.sqrt(p * (1 - p) / n + shrink / (4 * n))
    low, high = ((p + shrink / 2 + side * reach) / (1 + shrink) for side in (-1, 1))
    return low if hits else 0.0, high if hits < n else 1.0


def _ratio(numerator: int, denominator: int) -> float:
    try:
        return numerator / denominator
    except OverflowError:
        return math.inf if numerator > 0 else -math.inf


def _scaled(value: float) -> int:
    numerator, denominator = value.as_integer_ratio()
    return numerator * ONE // denominator


class Reading:
    """The measures of one tally. `part` names the valid replicates, and `name` a pair of sums.

    A weighted tally holds a whole distribution: its moments have no Monte Carlo error.
    """

    def __init__(self, tally: Tally, neglected: float = 0.0) -> None:
        self.counts, self.sums, self.neglected = tally.counts, tally.sums, neglected
        self.exact = "attempted" in tally.sums

    def valid(self, part: str) -> int:
        return self.counts.get(f"valid|{part}", 0)

    def _weight(self, part: str) -> int:
        return self.sums.get(f"valid|{part}", 0) if self.exact else self.valid(part) * ONE

    def _figure(self, part: str, value: float, mcse: float) -> Figure:
        return Figure.normal(self.valid(part), value, 0.0 if self.exact else mcse)

    def _spread(self, part: str, products: int, a: int, b: int) -> float:
        """A covariance, with the divisor n - 1 in a sample."""
        weight = self._weight(part)
        divisor = weight * (weight if self.exact else weight - ONE)
        return _ratio(weight * products - a * b, divisor) if divisor > 0 else math.nan

    def _moments(self, part: str, name: str) -> tuple[float, float]:
        total = self.sums[f"sum|{name}"]
        variance = self._spread(part, self.sums[f"squares|{name}"], total, total)
        return _ratio(total, self._weight(part)), max(variance, 0.0)

    def _lacking(self, part: str, least: int = 1) -> Figure | None:
        if not self._weight(part) or (not self.exact and self.valid(part) < least):
            return Figure.undefined(self.valid(part), "no valid replicate" * self.exact)
        return None

    def share(self, part: str, hits: int, total: int, reach: int = 0) -> Figure:
        """Of summed weights. The limits allow for the data sets that were not enumerated."""
        if not total:
            return Figure.undefined(0)
        value, slack = hits / total, self.neglected / (total / ONE + self.neglected)
        return Figure(
            self.valid(part),
            value,
            0.0,
            value - (value + reach) * slack,
            value + (1 - value) * slack,
        )

    def rate(self, part: str) -> Figure:
        if self.exact:
            return self.share(part, self.sums.get(f"hits|{part}", 0), self._weight(part))
        return Figure.rate(self.counts.get(f"hits|{part}", 0), self.valid(part))

    def bounds(self, part: str) -> list[Figure]:
        """The rate if no failed replicate is a hit, and if every one is."""
        source = self.sums if self.exact else self.counts
        total, hits = source["attempted"], source.get(f"hits|{part}", 0)
        extremes = hits, hits + total - source.get(f"valid|{part}", 0)
        found = [
            self.share(part, k, total) if self.exact else Figure.rate(k, total) for k in extremes
        ]
        return [figure._replace(valid=self.counts["attempted"]) for figure in found]

    def rate_difference(self, part: str) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        source = self.sums if self.exact else self.counts
        gains, losses, n = (source[f"{word}|{part}"] for word in ("gains", "losses", "valid"))
        if self.exact:
            return self.share(part, gains - losses, n, reach=1)
        variance = (n * (gains + losses) - (gains - losses) ** 2) / n**3
        return self._figure(part, (gains - losses) / n, math.sqrt(variance))

    def mean(self, part: str, name: str, minus: float = 0.0) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        weight = self._weight(part)
        value = _ratio(self.sums[f"sum|{name}"] * ONE - _scaled(minus) * weight, weight * ONE)
        return self._figure(part, value, math.sqrt(self._moments(part, name)[1] / self.valid(part)))

    def mean_difference(self, part: str) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        sums = self.sums
        total = sums[f"sum|{part}"] - sums[f"sum|versus {part}"]
        squares = sums[f"squares|{part}"] + sums[f"squares|versus {part}"]
        variance = self._spread(part, squares - 2 * sums[f"products|{part}"], total, total)
        mcse = math.sqrt(max(variance, 0.0) / self.valid(part))
        return self._figure(part, _ratio(total, self._weight(part)), mcse)

    def empirical_se(self, term: str) -> Figure:
        part = f"estimate|{term}"
        if lacking := self._lacking(part, 2):
            return lacking
        s = math.sqrt(self._moments(part, part)[1])
        return self._figure(part, s, s / math.sqrt(2 * max(self.valid(part) - 1, 1)))

    def model_se(self, term: str) -> Figure:
        part = f"se|{term}"
        if lacking := self._lacking(part):
            return lacking
        mean, spread = self._moments(part, part)
        mcse = math.sqrt(spread / (4 * self.valid(part) * mean)) if mean else 0.0
        return self._figure(part, math.sqrt(mean), mcse)

    def relative_error_in_model_se(self, term: str) -> Figure:
        part = f"joint|{term}"
        if lacking := self._lacking(part, 2):
            return lacking
        n, (mean, spread) = self.valid(part), self._moments(part, f"joint se|{term}")
        variance = self._moments(part, f"joint estimate|{term}")[1]
        if not variance:
            return Figure.undefined(n, "the estimates do not vary")
        ratio = math.sqrt(mean / variance)
        noise = (spread / mean / mean / (4 * n) if mean else 0.0) + 1 / (2 * max(n - 1, 1))
        return self._figure(part, 100 * (ratio - 1), 100 * ratio * math.sqrt(noise))

    def relative_precision(self, term: str) -> Figure:
        """The percentage by which a method is more precise than the one it is compared to."""
        part = f"estimate|{term}"
        if lacking := self._lacking(part, 2):
            return lacking
        n, sums = self.valid(part), self.sums
        own, other = (self._moments(part, name)[1] for name in (part, f"versus {part}"))
        if not own:
            return Figure.undefined(n, "the estimates do not vary")
        a, b, weight = sums[f"sum|{part}"], sums[f"sum|versus {part}"], self._weight(part)
        spreads = (weight * sums[f"squares|{part}"] - a * a) * (
            weight * sums[f"squares|versus {part}"] - b * b
        )
        shared = weight * sums[f"products|{part}"] - a * b
        unexplained = max(0.0, _ratio(spreads - shared**2, spreads)) if spreads else 0.0
        ratio = other / own
        mcse = 200 * ratio * math.sqrt(unexplained / max(n - 1, 1))
        return self._figure(part, 100 * (ratio - 1), mcse)
