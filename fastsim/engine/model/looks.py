"""A method's interim looks, and their bounds (Armitage, McPherson and Rowe 1969).

The score at the share t is a Brownian motion at the time t. Its density among the trials that go on
is carried from look to look by quadrature. The elementary functions are fastsim's own and every sum
has a fixed order, so a bound has the same bits on any machine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from msgspec import Struct

from fastsim._kernels import elementary
from fastsim.core.arrays import Floats

Spending = Literal["obrien-fleming", "pocock"]
# A bound whose tail no double can hold, so that nothing crosses it.
NEVER = 40.0
# Scores more standard deviations than this below 0 are left out.
_LOWEST = 8.0
_MOST_CELLS = 1 << 16
# The Gauss-Legendre rule with five points, on (-1, 1).
_NEAR, _FAR = (math.sqrt(5 + sign * 2 * math.sqrt(10 / 7)) / 3 for sign in (-1, 1))
_HEAVY, _LIGHT = ((322 + sign * 13 * math.sqrt(70)) / 900 for sign in (1, -1))
_POINTS = np.array([-_FAR, -_NEAR, 0, _NEAR, _FAR])
_WEIGHTS = np.array([_LIGHT, _HEAVY, 128 / 225, _HEAVY, _LIGHT])


class Looks(Struct, frozen=True):
    """`bounds` are empty unless they stand in the place of `spending`."""

    shares: tuple[float, ...]
    sides: int
    spending: Spending = "obrien-fleming"
    bounds: tuple[float, ...] = ()
    futility: tuple[float, ...] = ()

    @property
    def most_level(self) -> float:
        """The largest number that a p-value is compared with, of those that α does not set."""
        stated = [self.sides * _tail(z) for z in self.bounds]
        return max([0.0, *stated, *(p for p in self.futility if p < 1)])


def look_term(look: int) -> str:
    """In the summary, the term of a look's stopping rates. Looks are counted from 1."""
    return f"look {look}"


@dataclass(frozen=True)
class _Arrival:
    """The trials that reach a look: their `scores` at the look before, with the chance of each.

    `spent` is the chance of an earlier crossing on one side.
    """

    scores: Floats
    chances: Floats
    share: float
    step: float
    spent: float

    def _summed(self, scores: Floats, kernel: Callable[[Floats], Floats]) -> Floats:
        found, rows = np.empty(len(scores)), max(1, _MOST_CELLS // len(self.scores))
        for at in range(0, len(scores), rows):
            gaps = (self.scores - scores[at : at + rows, None]) / self.step
            found[at : at + rows] = np.cumsum(kernel(gaps) * self.chances, axis=1)[:, -1]
        return found

    def beyond(self, z: Floats) -> Floats:
        """The chance of reaching this look and of exceeding z there."""
        return self._summed(z * math.sqrt(self.share), elementary.normal_cdf)

    def crossing(self, z: float) -> float:
        return float(self.beyond(np.array([z]))[0])

    def following(self, bound: float, sides: int, share: float) -> "_Arrival":
        """At the next look. No panel of the quadrature is wider than either step."""
        root, step = math.sqrt(self.share), math.sqrt(share - self.share)
        low, high = -root * (bound if sides == 2 else _LOWEST), root * bound
        panels = max(1, math.ceil((high - low) / min(step, self.step)))
        half = (high - low) / (2 * panels)
        scores = (low + half * (2 * np.arange(panels)[:, None] + 1 + _POINTS)).ravel()
        density = self._summed(scores, lambda gaps: elementary.exp(-0.5 * gaps * gaps))
        chances = density * np.tile(_WEIGHTS, panels) * (half / self.step / math.sqrt(math.tau))
        return _Arrival(scores, chances, share, step, self.spent + self.crossing(bound))


@dataclass(frozen=True)
class Boundary:
    """At one α: each look's bound as a z, and as the largest p-value that crosses it."""

    z: tuple[float, ...]
    levels: tuple[float, ...]
    _arrivals: tuple[_Arrival, ...]
    _sides: int

    def stagewise(self, look: int, p_value: Floats) -> Floats:
        """The p-value of a trial that ends at this look, counted from 0, with this nominal one.

        It is the chance under the null of an earlier crossing, or of a smaller p-value here.
        """
        if not look:
            return p_value
        from scipy.special import ndtri

        arrival, z = self._arrivals[look], np.clip(-ndtri(p_value / self._sides), -NEVER, NEVER)
        return np.minimum(self._sides * (arrival.spent + arrival.beyond(z)), 1.0)


@lru_cache(maxsize=256)
def boundary(looks: Looks, alpha: float) -> Boundary:
    shares, sides = looks.shares, looks.sides
    arrivals = [_Arrival(np.zeros(1), np.ones(1), shares[0], math.sqrt(shares[0]), 0.0)]
    spent = [0.0, *(_spent(looks.spending, alpha / sides, share) for share in shares)]
    bounds: list[float] = []
    for k, share in enumerate(shares):
        if k:
            arrivals.append(arrivals[-1].following(bounds[-1], sides, share))
        due = spent[k + 1] - spent[k]
        bounds.append(looks.bounds[k] if looks.bounds else _root(arrivals[k].crossing, due))
    levels = [sides * _tail(z) for z in bounds]
    if not looks.bounds:
        # A single look then has α itself, with no rounding on the way through its bound.
        levels[0] = sides * spent[1]
    return Boundary(tuple(bounds), tuple(levels), tuple(arrivals), sides)


def _tail(z: float) -> float:
    return float(elementary.normal_cdf([-z])[0])


def _spent(spending: Spending, alpha: float, share: float) -> float:
    """Of a one-sided α, by this share (Lan and DeMets 1983)."""
    if share == 1:
        return alpha
    if spending == "pocock":
        return alpha * float(elementary.log1p([(math.e - 1) * share])[0])
    return 2 * _tail(_root(_tail, alpha / 2) / math.sqrt(share))


def _root(falling: Callable[[float], float], value: float) -> float:
    """Where a function of z has fallen to this value, by bisection."""
    low, high = -_LOWEST, NEVER
    for _ in range(56 if value > 0 else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > value else (low, middle)
    return high
