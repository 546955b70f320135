"""Performance measures and their Monte Carlo errors (Morris, White and Crowther 2019)."""

import math
from typing import NamedTuple

from fastsim.engine.model import keys
from fastsim.engine.model.moments import Moments, Z, ratio, wilson
from fastsim.engine.model.tally import ONE, Tally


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

    def in_percent_of(self, truth: float) -> "Figure":
        if self.verdict or not truth:
            return self if self.verdict else self.undefined(self.valid, "the truth is 0")
        return self.normal(self.valid, 100 * self.value / truth, 100 * self.mcse / abs(truth))

    def as_share(self) -> "Figure":
        return self._replace(lower=max(self.lower, 0.0), upper=min(self.upper, 1.0))


def stratified_rate(figure: Figure) -> Figure:
    """With Wilson's interval for as many independent replicates as would give its error."""
    p = min(figure.value, 1.0)
    n = max(round(p * (1 - p) / figure.mcse**2), 1) if figure.mcse else figure.valid
    return Figure(figure.valid, p, figure.mcse, *wilson(p * n, n))


def _scaled(value: float) -> int:
    numerator, denominator = value.as_integer_ratio()
    return numerator * ONE // denominator


class Measures(Moments):
    """The measures of one tally. Those of an exact tally have no Monte Carlo error."""

    def __init__(self, tally: Tally, neglected: float = 0.0) -> None:
        super().__init__(tally)
        self.neglected = neglected

    def _figure(self, part: str, value: float, mcse: float) -> Figure:
        return Figure.normal(self.valid(part), value, 0.0 if self.exact else mcse)

    def _lacking(self, part: str, least: int = 1) -> Figure | None:
        if not self.weight(part) or (not self.exact and self.valid(part) < least):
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
            return self.share(part, self.sums.get(keys.hits(part), 0), self.weight(part))
        return Figure.rate(self.counts.get(keys.hits(part), 0), self.valid(part))

    def bounds(self, part: str) -> list[Figure]:
        """The rate if no failed replicate is a hit, and if every one is."""
        source = self.sums if self.exact else self.counts
        total, hits = source[keys.ATTEMPTED], source.get(keys.hits(part), 0)
        extremes = hits, hits + total - source.get(keys.valid(part), 0)
        found = [
            self.share(part, k, total) if self.exact else Figure.rate(k, total) for k in extremes
        ]
        return [figure._replace(valid=self.counts[keys.ATTEMPTED]) for figure in found]

    def probability(self, trouble: str, part: str | None = None) -> float | None:
        """Of a failure or a warning in an exact tally. None where older records cannot tell it."""
        counts, sums = self.counts, self.sums
        if counts.get(keys.weighed(trouble)) == counts[trouble]:
            return ratio(sums[keys.weighed(trouble)], sums[keys.ATTEMPTED])
        if part and counts[trouble] + counts.get(keys.valid(part), 0) == counts[keys.ATTEMPTED]:
            return ratio(sums[keys.ATTEMPTED] - sums.get(keys.valid(part), 0), sums[keys.ATTEMPTED])
        return None

    def rate_difference(self, part: str) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        source = self.sums if self.exact else self.counts
        gains, losses, n = (source[key(part)] for key in (keys.gains, keys.losses, keys.valid))
        if self.exact:
            return self.share(part, gains - losses, n, reach=1)
        variance = (n * (gains + losses) - (gains - losses) ** 2) / n**3
        return self._figure(part, (gains - losses) / n, math.sqrt(variance))

    def mean(self, part: str, quantity: str, minus: float = 0.0) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        weight = self.weight(part)
        value = ratio(self.sums[keys.total(quantity)] * ONE - _scaled(minus) * weight, weight * ONE)
        return self._figure(part, value, self.error_of_mean(part, quantity))

    def mean_difference(self, part: str, minus: float = 0.0) -> Figure:
        if lacking := self._lacking(part):
            return lacking
        sums = self.sums
        total = sums[keys.total(part)] - sums[keys.total(keys.versus(part))]
        squares = sums[keys.squares(part)] + sums[keys.squares(keys.versus(part))]
        variance = self.covariance(part, squares - 2 * sums[keys.products(part)], total, total)
        mcse = math.sqrt(max(variance, 0.0) / self.valid(part))
        return self._figure(part, ratio(total, self.weight(part)) - minus, mcse)

    def mse_from_sums(self, part: str, truth: float, other: float | None = None) -> Figure:
        """From the sums of the estimates alone, so its error takes them to be normal.

        With the `other` method's truth, it is the difference of a pair.
        """
        if lacking := self._lacking(part, 2):
            return lacking
        n, sums, versus = self.valid(part), self.sums, keys.versus(part)
        a, va = self.mean(part, part, truth).value, self.mean_and_variance(part, part)[1]
        b = vb = c = 0.0
        if other is not None:
            b, vb = self.mean(part, versus, other).value, self.mean_and_variance(part, versus)[1]
            totals = sums[keys.total(part)], sums[keys.total(versus)]
            c = self.covariance(part, sums[keys.products(part)], *totals)
        value = a * a - b * b + (va - vb) * (1 if self.exact else 1 - 1 / n)
        spread = va * (va + 2 * a * a) + vb * (vb + 2 * b * b) - 2 * c * (c + 2 * a * b)
        return self._figure(part, value, math.sqrt(max(2 * spread, 0.0) / n))

    def width(self, term: str) -> Figure:
        part = keys.part("width", term)
        if self.attempted and not self.valid(part):
            return Figure.undefined(0, "no interval has two finite limits")
        return self.mean(part, part)

    def cuts(self, measure: str, paired: bool) -> Figure:
        """A share of the true steps; or a rate, where a replicate has or has not a wrong cut."""
        part = keys.part(measure)
        return self.mean(part, part) if paired else self.mean_share(part)

    def mean_share(self, part: str) -> Figure:
        """Of numbers from 0 to 1. If each is one or the other, their mean is a rate."""
        figure = self.mean(part, part)
        if self.exact or figure.verdict:
            return figure
        total = self.sums[keys.total(part)]
        if total == self.sums[keys.squares(part)]:
            return Figure.rate(total // ONE, self.valid(part))
        return figure.as_share()

    def empirical_se(self, term: str) -> Figure:
        part = keys.part("estimate", term)
        if lacking := self._lacking(part, 2):
            return lacking
        s = math.sqrt(self.mean_and_variance(part, part)[1])
        return self._figure(part, s, s / math.sqrt(2 * max(self.valid(part) - 1, 1)))

    def model_se(self, term: str) -> Figure:
        part = keys.part("se", term)
        if lacking := self._lacking(part):
            return lacking
        mean, spread = self.mean_and_variance(part, part)
        mcse = math.sqrt(spread / (4 * self.valid(part) * mean)) if mean else 0.0
        return self._figure(part, math.sqrt(mean), mcse)

    def relative_error_in_model_se(self, term: str) -> Figure:
        part = keys.part("joint", term)
        if lacking := self._lacking(part, 2):
            return lacking
        n, (mean, spread) = (
            self.valid(part),
            self.mean_and_variance(part, keys.joint(keys.part("se", term))),
        )
        variance = self.mean_and_variance(part, keys.joint(keys.part("estimate", term)))[1]
        if not variance:
            return Figure.undefined(n, "the estimates do not vary")
        quotient = math.sqrt(mean / variance)
        noise = (spread / mean / mean / (4 * n) if mean else 0.0) + 1 / (2 * max(n - 1, 1))
        return self._figure(part, 100 * (quotient - 1), 100 * quotient * math.sqrt(noise))

    def relative_precision(self, term: str) -> Figure:
        """The percentage by which a method is more precise than the one it is compared to."""
        part = keys.part("estimate", term)
        if lacking := self._lacking(part, 2):
            return lacking
        n, sums = self.valid(part), self.sums
        own, other = (
            self.mean_and_variance(part, quantity)[1] for quantity in (part, keys.versus(part))
        )
        if not own:
            return Figure.undefined(n, "the estimates do not vary")
        a, b, weight = (
            sums[keys.total(part)],
            sums[keys.total(keys.versus(part))],
            self.weight(part),
        )
        spreads = (weight * sums[keys.squares(part)] - a * a) * (
            weight * sums[keys.squares(keys.versus(part))] - b * b
        )
        shared = weight * sums[keys.products(part)] - a * b
        unexplained = max(0.0, ratio(spreads - shared**2, spreads)) if spreads else 0.0
        quotient = other / own
        mcse = 200 * quotient * math.sqrt(unexplained / max(n - 1, 1))
        return self._figure(part, 100 * (quotient - 1), mcse)
