"""Counts in ordered groups. A total is one draw, unless its observations are wanted."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim._kernels import poisson as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.estimands import expected_counts
from fastsim.core.parameters import LARGEST_N, NonNegative, Positive, Size, parameter
from fastsim.core.protocols import Generator, SampleSpace
from fastsim.core.sharing import shared_across_n
from fastsim.poisson._design import MOST_EVENTS, MOST_GROUPS, check_exposures, check_scores
from fastsim.poisson._kind import GROUP_COUNTS
from fastsim.poisson._laws import Window, rough_width, window

Shape = Literal["log-linear", "linear", "convex", "step"]
Exposure = Annotated[float, Meta(gt=0, le=LARGEST_N)]

_MOST_OBSERVATIONS = 1_000_000
MOST_EXPECTED = MOST_EVENTS // 10
_MOST_EXCESS = 1e9
# Counts come from alias tables within these two limits, so changing either changes the streams.
_MOST_TABLED_GROUPS = 256
_WIDEST_TABLE = 4096
# Enumeration leaves out at most this much probability. Past the other three limits a space is far
# too large to sum over, and its size is only estimated.
_NEGLECTED = 1e-11
_MOST_LISTED_GROUPS = 64
_WIDEST_LISTED = 2**18
_LARGEST_LISTED = 10**18


def _windows(means: Floats, excess: Floats, most: int, widest: int) -> list[Window]:
    """Every group's law, or none."""
    found = []
    for law in zip(means.tolist(), excess.tolist(), strict=True) if len(means) <= most else ():
        if (own := window(*law, widest)) is None:
            return []
        found.append(own)
    return found


def sampler(rows: Ints, means: Floats, excess: Floats) -> kernel.Sampler:
    """Of a count for each of `rows`, which name their groups."""
    windows = _windows(means, excess, _MOST_TABLED_GROUPS, _WIDEST_TABLE)
    return kernel.Sampler(rows, means, excess, [(w.lowest, w.masses) for w in windows])


@dataclass(frozen=True, kw_only=True)
class Poisson(Generator):
    """Poisson counts in ordered groups, whose means may follow a trend."""

    kind: ClassVar[Kind] = GROUP_COUNTS

    n: Size | list[Exposure] = parameter(
        "the number of observations in one group; or a list of sizes or exposures by group"
    )
    mean: NonNegative | list[NonNegative] = parameter(
        "the mean of one observation in the first group; or a list by group"
    )
    ratio: Positive = parameter("the last group's mean over the first's", 1.0)
    shape: Shape = parameter("how the means go from the first to the last", "log-linear")
    groups: Annotated[int, Meta(ge=2, le=MOST_GROUPS)] | None = parameter(
        "the number of groups, if no list gives it", None
    )
    scores: list[float] | None = parameter("rising scores; by default 1, 2 and so on", None)
    allocation: list[Positive] | None = parameter("each group's size as a multiple of n", None)
    observations: bool = parameter("draw each observation, with sizes rounded; slower", False)

    def __post_init__(self) -> None:
        check_scores(self._scores)
        with np.errstate(over="ignore", invalid="ignore"):
            check_exposures(self._n)
            expected = (self._n * self._means).sum()
        if not expected <= MOST_EXPECTED:
            raise InputError(
                f"'n' times 'mean' expects {expected:.3g} events. The limit is {MOST_EXPECTED:,}."
            )
        if self.observations and self._n.sum() > _MOST_OBSERVATIONS:
            raise InputError(
                f"'n' makes {self._n.sum():,.0f} observations, and the limit is "
                f"{_MOST_OBSERVATIONS:,}. Leave out 'observations' to draw the totals alone."
            )

    @cached_property
    def _groups(self) -> int:
        lists = {name: getattr(self, name) for name in ("n", "mean", "scores", "allocation")}
        lengths = {name: len(value) for name, value in lists.items() if isinstance(value, list)}
        if self.groups:
            lengths["groups"] = self.groups
        if not lengths:
            raise InputError("'groups' is missing. Set it, or list 'n', 'mean' or 'scores'.")
        if len(set(lengths.values())) > 1:
            told = ", ".join(f"'{name}' gives {length}" for name, length in lengths.items())
            raise InputError(f"the number of groups differs: {told}. Make them agree.")
        return max(lengths.values())

    @cached_property
    def _scores(self) -> Floats:
        default = range(1, self._groups + 1)
        return np.array(self.scores or default, dtype=float)

    @cached_property
    def _n(self) -> Floats:
        n = np.full(self._groups, self.n, dtype=float) * (self.allocation or 1)
        return np.asarray(np.maximum(np.floor(n + 0.5), 1) if self.observations else n)

    @shared_across_n
    def _means(self) -> Floats:
        place = (self._scores - self._scores[0]) / (self._scores[-1] - self._scores[0])
        if self.shape == "log-linear":
            return np.asarray(self.mean * elementary.exp(place * elementary.log(self.ratio)))
        upper_half = np.arange(self._groups) >= self._groups / 2
        rise = {"linear": place, "convex": place * place, "step": upper_half}[self.shape]
        return np.asarray(self.mean * (1 + (self.ratio - 1) * rise))

    @property
    def _excess(self) -> Floats:
        """The variance of each group's counts over their mean, less 1."""
        return np.zeros(self._groups)

    @cached_property
    def _constants(self) -> dict[str, Any]:
        constants: dict[str, Any] = {"n": self._n, "score": self._scores}
        if self.observations:
            constants["group"] = np.repeat(np.arange(self._groups), self._n.astype(np.int64))
        return constants

    @cached_property
    def _sampler(self) -> kernel.Sampler:
        means = self._means if self.observations else self._n * self._means
        return sampler(self._constants.get("group", np.arange(self._groups)), means, self._excess)

    @cached_property
    def _grouping(self) -> kernel.Grouping:
        return kernel.Grouping(self._constants["group"])

    def draw(self, key: int, first: int, count: int) -> Block:
        drawn = self._sampler.draw(key, first, count)
        arrays = {"count": drawn}
        if self.observations:
            arrays = {"count": self._grouping.totals(drawn), "observations": drawn}
        return Block(self.kind, first, arrays, self._constants)

    def _expected(self) -> Block:
        arrays = {"count": expected_counts(self._n * self._means)}
        return Block(self.kind, 0, arrays, {"n": self._n / self._n.max(), "score": self._scores})

    @property
    def replicate_bytes(self) -> int:
        return 8 * self._groups + (32 * int(self.total_size) if self.observations else 32)

    @property
    def total_size(self) -> float:
        return math.fsum(self._n)

    @shared_across_n
    def truth(self) -> Mapping[str, float]:
        """The log rate ratio per score unit, where the log means lie on a line."""
        if not self._means.all():
            return {}
        rises = elementary.log(self._means / self._means[0])
        steps = self._scores - self._scores[0]
        slope = float(rises[-1] / steps[-1])
        return {"score": slope} if np.abs(rises - slope * steps).max() < 1e-9 else {}

    @cached_property
    def _rough_size(self) -> int:
        widths = map(rough_width, self._n * self._means, self._excess)
        return math.prod(itertools.islice(widths, _MOST_LISTED_GROUPS))

    @cached_property
    def _listed(self) -> list[Window]:
        if self._rough_size > _LARGEST_LISTED:
            return []
        windows = _windows(self._n * self._means, self._excess, _MOST_LISTED_GROUPS, _WIDEST_LISTED)
        return [law.trimmed(_NEGLECTED / self._groups) for law in windows]

    @cached_property
    def _box(self) -> kernel.Box:
        return kernel.Box([(law.lowest, law.masses) for law in self._listed])

    @property
    def sample_space(self) -> SampleSpace | None:
        if self.observations:
            return None
        if self._listed:
            size = math.prod(len(law.masses) for law in self._listed)
            return SampleSpace(size, math.fsum(law.neglected for law in self._listed))
        return SampleSpace(self._rough_size, _NEGLECTED)

    def enumerate(self, first: int, count: int) -> Block:
        if not self._listed:
            raise InputError(
                f"totals are enumerated for up to {_MOST_LISTED_GROUPS} groups, each with up to "
                f"{_WIDEST_LISTED:,} likely values. Simulate this scenario."
            )
        totals, weights = self._box.enumerate(first, count)
        return Block(self.kind, first, {"count": totals}, self._constants, weights)


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Poisson):
    """Overdispersed counts in ordered groups, whose means may follow a trend."""

    dispersion: Annotated[float, Meta(ge=1, le=10**9)] | None = parameter(
        "an observation's variance over its mean; 1 gives Poisson counts", None
    )
    size: Positive | None = parameter(
        "instead of dispersion: an observation's variance is mean + mean^2 / size", None
    )

    def __post_init__(self) -> None:
        if (self.dispersion is None) == (self.size is None):
            raise InputError("set one of 'dispersion' and 'size', to say how much counts vary.")
        super().__post_init__()
        if self.size and float(self._means.max()) > _MOST_EXCESS * self.size:
            raise InputError(f"'mean' over 'size' is above the limit of {_MOST_EXCESS:,.0f}.")

    @property
    def _excess(self) -> Floats:
        if self.size:
            return self._means / self.size
        return np.full(self._groups, (self.dispersion or 1) - 1.0)
