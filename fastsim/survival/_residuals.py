"""The parts that make up the score and the information of Breslow's or Efron's likelihood."""

from functools import cached_property

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.survival._input import Observed
from fastsim.survival._spans import counted_from

# exp(eta) is taken in bands of this width, so that no risk set's sum underflows.
_BAND = 300
# More bands than this arise only on the way to an infinite estimate, and give NaN.
_MOST_BANDS = 200


class Residuals:
    """At the coefficients `beta` of the columns `x`.

    Each event has its own denominator. For Efron's likelihood, the k-th of m tied events finds k/m
    of each of them gone. The `events` are rows of the data, by stratum and rising time.
    """

    def __init__(self, data: Observed, x: Floats, beta: Floats, efron: bool) -> None:
        self.table = table = data.risk_table
        self._spans = spans = table.spans
        self.x: Floats = np.empty(x.shape, order="F")
        for k in range(x.shape[1]):
            self.x[:, k] = spans.centred(x[:, k])
        rows = np.flatnonzero(data.status)
        self.events = rows[np.argsort(spans.end[rows], kind="stable")]
        self.place, tied = spans.end[self.events] - 1, table.tied
        self._gone: Floats = efron * counted_from(np.zeros_like(tied), tied) / tied[self.place]
        self.weights = np.ones(len(x)) if data.weights is None else data.weights
        self._weigh(self.x @ beta + (0 if data.offsets is None else spans.centred(data.offsets)))
        self._risk = self._denominators(self._ratio)
        self._mean_weight = (table.events / tied)[self.place]

    def _weigh(self, eta: Floats) -> None:
        """A row's ratio is relative to its band, and a time's sums to the highest band at risk."""
        depth, eta = np.divmod(eta.max() - eta, _BAND)
        self._ratio, depths = self.weights * np.exp(-eta), np.unique(depth)
        if len(depths) > _MOST_BANDS:
            self._ratio, depths = self._ratio * np.nan, depths[:1]
        top = np.full(self._spans.times, depths[-1])
        for own in depths[-2::-1]:
            top[self._spans.over_rows(1.0 * (depth == own)) > 0] = own
        self._bands = [(depth == own, np.exp(_BAND * np.minimum(top - own, 0))) for own in depths]
        self._event_factor = np.exp(_BAND * (top[self.place] - depth[self.events]))

    def _over_risk_set(self, values: Floats) -> Floats:
        parts = (factor * self._spans.over_rows(values * band) for band, factor in self._bands)
        return sum(parts, np.zeros(self._spans.times))

    def _denominators(self, values: Floats) -> Floats:
        of_events = np.bincount(self.place, values[self.events] * self._event_factor)
        return self._over_risk_set(values)[self.place] - self._gone * of_events[self.place]

    def _expected(self, values: Floats | float) -> Floats:
        """For each row, the events' values summed by the share of each that the row expects."""
        steps = values * self._mean_weight / self._risk
        by_time, missed = np.bincount(self.place, steps), np.zeros(len(self.x))
        missed[self.events] = np.bincount(self.place, steps * self._gone)[self.place]
        missed[self.events] *= self._event_factor
        parts = (band * self._spans.over_times(by_time * factor) for band, factor in self._bands)
        return np.asarray(self._ratio * sum(parts, -missed))

    def risk_weighted_mean(self, values: Floats) -> Floats:
        """Over the whole risk set of each event time."""
        return self._over_risk_set(self._ratio * values) / self._over_risk_set(self._ratio)

    @cached_property
    def _means(self) -> Floats:
        means = np.empty((len(self.events), self.x.shape[1]), order="F")
        for k, column in enumerate(self.x.T):
            means[:, k] = self._denominators(self._ratio * column) / self._risk
        return means

    @cached_property
    def schoenfeld(self) -> Floats:
        """Each event's covariates less their mean in the risk set. They have no weights."""
        found = self.x[self.events]
        for k, own in enumerate(self._means.T):
            found[:, k] -= (np.bincount(self.place, own) / self.table.tied)[self.place]
        return found

    def by_cluster(self, clusters: Ints) -> Floats:
        """Each cluster's part of the score (Lin and Wei 1989)."""
        found, expected = np.empty((clusters.max() + 1, self.x.shape[1])), self._expected(1.0)
        for k, column in enumerate(self.x.T):
            own = self._expected(self._means[:, k]) - column * expected
            own[self.events] += self.weights[self.events] * self.schoenfeld[:, k]
            found[:, k] = np.bincount(clusters, own)
        return found

    def score(self, factor: Floats) -> Floats:
        """With each event's part multiplied by a factor of its time."""
        return (factor * self.weights[self.events]) @ self.schoenfeld

    def information(self, factor: Floats) -> Floats:
        """Likewise."""
        squares = self.x.T * self._expected(factor) @ self.x
        return np.asarray(squares - self._means.T * (factor * self._mean_weight) @ self._means)
