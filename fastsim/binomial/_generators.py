"""Binomial counts in dose groups, drawn or enumerated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim._kernels.draws import MultinomialRows
from fastsim.binomial._kind import GROUPS, KERNEL_LINKS, Link, arrays_of
from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.estimands import expected_counts
from fastsim.core.parameters import Probability, Size, parameter
from fastsim.core.protocols import SampleSpace
from fastsim.data.constants import covariate_constants
from fastsim.multinomial._generators import GroupedGenerator
from fastsim.multinomial._groups import Groups

# Enumeration leaves out a tail whose probability is certainly below _TAIL = exp(-_LOG_TAIL).
_TAIL, _LOG_TAIL = 1e-15, 34.6
# Groups up to this size are enumerated whole.
_LARGEST_WHOLE = 20


@dataclass(frozen=True, kw_only=True)
class BinomialDesign(GroupedGenerator):
    """Groups, each with a probability of an event."""

    kind = GROUPS

    n: Size | list[Size] = parameter("the number of subjects in a group, or one for each group")
    link: Link = parameter("the link of the predictor", "logit")
    intercept: float | None = parameter("the predictor at dose 0", None)
    slope: float = parameter("of the dose, or first covariate", 0.0)
    coefficients: dict[str, float] | None = parameter("the slopes of the covariates, by name", None)
    probabilities: list[Probability] | None = parameter(
        "in place of an intercept and slopes, the probability of an event in each group", None
    )

    @property
    def _design(self) -> dict[str, Any]:
        """As that of two categories."""
        given = self.probabilities
        same = (
            "n",
            "allocation",
            "doses",
            "covariates",
            "slope",
            "coefficients",
            "effect",
            "control",
        )
        return {name: getattr(self, name) for name in same} | {
            "link": KERNEL_LINKS[self.link],
            "intercepts": None if self.intercept is None else [self.intercept],
            "probabilities": None if given is None else [[1 - p, p] for p in given],
        }

    @cached_property
    def _groups(self) -> Groups:
        return Groups(**self._design)


@dataclass(frozen=True, kw_only=True)
class BinomialGroups(BinomialDesign):
    """Events among n subjects in each dose group."""

    def __post_init__(self) -> None:
        _ = self._groups

    @cached_property
    def _sampler(self) -> MultinomialRows:
        return MultinomialRows(self._groups.sizes, self._groups.p)

    @cached_property
    def _constants(self) -> dict[str, Any]:
        return covariate_constants(self._groups.x, self._groups.names)

    def draw(self, key: int, first: int, count: int) -> Block:
        counts = self._sampler.draw(key, first, count)
        return Block(GROUPS, first, arrays_of(counts, self._groups.sizes), self._constants)

    def _expected(self) -> Block:
        counts = expected_counts(self._groups.sizes[:, None] * self._groups.p)
        return Block(GROUPS, 0, arrays_of(counts, counts.sum(axis=2)), self._constants)

    @property
    def replicate_bytes(self) -> int:
        """With the results of a fit, which outweigh a few groups."""
        return 16 * len(self._groups.x) + 128

    @property
    def total_size(self) -> float:
        return math.fsum(self._groups.sizes)

    @property
    def truth(self) -> Mapping[str, float]:
        return self._groups.truth

    @cached_property
    def _ranges(self) -> tuple[Ints, Ints]:
        """The fewest and most events enumerated in each group, by Bernstein's inequality."""
        n, (q, p) = self._groups.sizes, self._groups.p.T
        reach = _LOG_TAIL / 3 + np.sqrt(_LOG_TAIL * _LOG_TAIL / 9 + 2 * _LOG_TAIL * n * p * q)
        reach = np.where(p * q == 0, 0, np.where(n <= _LARGEST_WHOLE, n, reach))
        low, high = np.floor(n * p - reach), np.ceil(n * p + reach)
        return np.maximum(low, 0).astype(np.int64), np.minimum(high, n).astype(np.int64)

    @property
    def sample_space(self) -> SampleSpace:
        low, high = self._ranges
        random = self._groups.p.min(axis=1) > 0
        cuts = int((random & (low > 0)).sum() + (random & (high < self._groups.sizes)).sum())
        widths, repeats = np.unique(high - low + 1, return_counts=True)
        size = math.prod(int(w) ** int(r) for w, r in zip(widths, repeats, strict=True))
        return SampleSpace(size, cuts * _TAIL)

    @cached_property
    def _masses(self) -> list[Floats]:
        groups = zip(self._groups.sizes, self._groups.p, *self._ranges, strict=True)
        return [_binomial_masses(n, q, p, low, high) for n, (q, p), low, high in groups]

    def enumerate(self, first: int, count: int) -> Block:
        sizes, lows = self._groups.sizes, self._ranges[0]
        counts, weights = np.empty((len(sizes), 2, count), np.int64), np.ones(count)
        index = np.arange(first, first + count)
        for g, masses in enumerate(self._masses):
            above = index // len(masses)
            digit, index = index - above * len(masses), above
            weights *= masses[digit]
            np.add(digit, lows[g], out=counts[g, 1])
            np.subtract(sizes[g], counts[g, 1], out=counts[g, 0])
        arrays = arrays_of(counts.transpose(2, 0, 1), sizes)
        return Block(GROUPS, first, arrays, self._constants, weights)


def _binomial_masses(n: int, q: float, p: float, low: int, high: int) -> Floats:
    """From low to high events, by the ratios of neighbours outward from the mode."""
    mode = min(max(int((n + 1) * p), low), high)
    up, down = np.arange(mode, high, dtype=float), np.arange(mode, low, -1, dtype=float)
    rising, falling = (n - up) * p / ((up + 1) * q), down * q / ((n - down + 1) * p)
    masses = np.concatenate([falling.cumprod()[::-1], [1], rising.cumprod()])
    return np.asarray(masses / math.fsum(masses))
