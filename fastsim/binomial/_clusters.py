"""Cluster-randomised trials with a binary outcome: beta-binomial clusters, and their t test."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta
from scipy import special

from fastsim.binomial._generators import BinomialDesign
from fastsim.binomial._kind import GROUPS, arrays_of
from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.dunnett import with_control
from fastsim.core.errors import InputError, unknown
from fastsim.core.estimands import Limit
from fastsim.core.outcome import Outcome
from fastsim.core.parameters import LARGEST_N, Level, Size, parameter
from fastsim.core.status import Status
from fastsim.core.term_tests import Coefficient, CoefficientTest, Margin, about_margin, in_words
from fastsim.multinomial._generators import DirichletMultinomial

_Correlation = Annotated[float, Meta(ge=0, lt=1)]
# Each cluster draws one of so many sizes.
_SIZES = 256
TOO_FEW = "an arm of one cluster shows no spread. Use more, as the generator cluster-binomial draws"


@lru_cache(maxsize=1024)
def size_pool(mean: int, cv: float) -> list[int]:
    """Whole numbers with just this mean: 1, and the means of equal slices of a gamma distribution.

    The gamma's spread is corrected for what slicing and rounding do to it.
    """
    if not cv:
        return [mean]
    spread, edges, reached = cv, np.arange(_SIZES + 1) / _SIZES, 0.0
    for _ in range(8 if mean > 1 else 0):
        shape = ((mean - 1) / (spread * mean)) ** 2
        below = special.gammainc(shape + 1, special.gammaincinv(shape, edges))
        sizes = 1 + np.diff(np.floor(below * (mean - 1) * _SIZES + 0.5)).astype(np.int64)
        if abs((reached := float(sizes.std() / mean)) - cv) <= 0.002:
            break
        spread *= min(cv / max(reached, 1e-9), 2)
    if not abs(reached - cv) <= 0.02 or sizes.max() > LARGEST_N:
        raise InputError(
            f"clusters of {mean:,} on average cannot have sizes with a 'cv' of {cv:g}. Lower it."
        )
    return list(sizes.tolist())


def _differences(arms: int) -> list[str]:
    return ["difference"] if arms == 2 else [f"difference[{k}]" for k in range(1, arms)]


@dataclass(frozen=True, kw_only=True)
class ClusterBinomial(BinomialDesign):
    """A cluster-randomised trial of a binary outcome, with an ICC and uneven cluster sizes."""

    n: Size | list[Size] = parameter("the number of clusters in an arm, or one for each arm")
    cluster_size: Size = parameter("the mean number of subjects in a cluster")
    icc: _Correlation | list[_Correlation] = parameter(
        "the intracluster correlation (ICC) of the outcome, or one for each arm"
    )
    cv: Annotated[float, Meta(ge=0, le=3)] = parameter(
        "the coefficient of variation of the cluster sizes", 0.0
    )

    def __post_init__(self) -> None:
        if isinstance(self.icc, list) and len(self.icc) != len(self._groups.x):
            raise InputError(
                f"'icc' has {len(self.icc)} values for {len(self._groups.x)} arms. Give one for "
                "each, or one for all."
            )
        _ = self._clusters

    @property
    def _design(self) -> dict[str, Any]:
        design = super()._design
        if self.doses is None and self.covariates is None:
            design["covariates"] = {"arm": list(range(len(self.probabilities or ()) or 2))}
        return design

    @cached_property
    def _clusters(self) -> DirichletMultinomial:
        sizes = size_pool(self.cluster_size, self.cv)
        return DirichletMultinomial(
            **self._design, sizes=sizes, draw_sizes=len(sizes) > 1, phi=self.icc
        )

    def draw(self, key: int, first: int, count: int) -> Block:
        return _as_groups(self._clusters.draw(key, first, count))

    def _expected(self) -> Block | None:
        expected = self._clusters._expected()
        return expected and _as_groups(expected)

    @property
    def replicate_bytes(self) -> int:
        return 3 * self._clusters.replicate_bytes

    @property
    def total_size(self) -> float:
        return self._clusters.total_size * self.cluster_size

    @property
    def _other_sizes(self) -> Mapping[str, float]:
        return {"clusters": self._clusters.total_size}

    @property
    def truth(self) -> Mapping[str, float]:
        first = np.unique(self._groups.x, axis=0, return_index=True)[1]
        risks = self._groups.p[first, 1].tolist() if len(first) == len(self._groups.x) else [0]
        gaps = [risk - risks[0] for risk in risks[1:]]
        return {**self._clusters.truth, **dict(zip(_differences(len(risks)), gaps, strict=True))}


def _as_groups(units: Block) -> Block:
    counts = units.arrays["counts"]
    arrays = arrays_of(counts, counts[:, :, 0] + counts[:, :, 1])
    return Block(GROUPS, units.first, arrays, units.constants)


class _Arms(NamedTuple):
    """By arm and replicate: the risk, and its variance."""

    risk: Floats
    variance: Floats
    df: int
    is_too_small: bool

    def difference(self, arm: int) -> Coefficient:
        variance = self.variance[arm] + self.variance[0]
        # Equal proportions leave a variance of the size of their rounding errors.
        status = (variance < 1e-28) * np.uint8(Status.NO_VARIATION)
        se = np.sqrt(np.where(status, np.nan, variance))
        return Coefficient(self.risk[arm] - self.risk[0], se, status, self.df)


def _members(block: Block) -> list[Ints]:
    """The clusters of each arm, which is a distinct row of the covariates, the lowest first."""

    def find() -> list[Ints]:
        arm = np.unique(block.constants["x"], axis=0, return_inverse=True)[1].ravel()
        return np.split(np.argsort(arm, kind="stable"), np.bincount(arm).cumsum()[:-1])

    return block.prepare("arms of clusters", find)


def _total(values: Floats) -> Floats:
    """Over the clusters, in an order that does not depend on the block."""
    return np.asarray(values.cumsum(axis=0)[-1])


@dataclass(frozen=True, kw_only=True)
class ClusterTTest(CoefficientTest):
    """Student's t test on the clusters' proportions, with the difference in risk."""

    kind = GROUPS

    weights: Literal["equal", "size"] = parameter(
        "whether every cluster counts alike, or every subject, with each arm's own variance",
        "equal",
    )
    term: str | list[str] | None = parameter(
        'of more than two arms, those to compare with the first, as "difference[2]"', None
    )
    alternative: Alternative = parameter(
        '"greater" is a higher risk than in the first arm', "two-sided"
    )
    margin: Margin = parameter(about_margin("the difference in risk"), 0.0)
    level: Level = parameter("the confidence level of the limits", 0.95)

    @property
    def _tested(self) -> str:
        return in_words("t", "the clusters' proportions", self.alternative, self.margin)

    @property
    def _named(self) -> list[str]:
        return self.term.split(" + ") if isinstance(self.term, str) else self.term or []

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        named = self._named or ["difference"]
        return dict.fromkeys(named, 1) if len(named) == 1 else {}

    def _arms(self, block: Block) -> _Arms:
        members = _members(block)
        if len(members) < 2:
            raise InputError("this method compares arms, and the data have only one.")
        risks, squares, counts = [], [], np.array([[len(own)] for own in members])
        for own in members:
            events, trials = (block.arrays[name].T[own] for name in ("events", "trials"))
            weights = trials / _total(trials) * len(own) if self.weights == "size" else 1
            risks.append(_total(weights * (shares := events / trials)) / len(own))
            squares.append(_total((weights * (shares - risks[-1])) ** 2))
        df = int(counts.sum()) - len(members)
        spread = np.array(squares) / (counts - 1)
        if self.weights == "equal":
            spread = _total(np.array(squares)) / df
        is_too_small = not df or (self.weights == "size" and counts.min() == 1)
        return _Arms(np.array(risks), spread / counts, max(df, 1), bool(is_too_small))

    def _separately(self, block: Block, key: int) -> Outcome:
        with np.errstate(divide="ignore", invalid="ignore"):
            arms = block.memo(("cluster t", self.weights), lambda: self._arms(block))
        names = _differences(len(arms.risk))
        for name in (name for name in self._named if name not in names):
            raise unknown("term", name, names)
        gaps = {name: arms.difference(k) for k, name in enumerate(names, 1)}
        outcome = Outcome(terms={name: gap.with_limits(self.level) for name, gap in gaps.items()})
        tested = dict.fromkeys(self._named or names)
        outcome.tests = {k: gaps[k].test("wald", self.alternative, self.margin) for k in tested}
        rows = [0, *(names.index(name) + 1 for name in tested)]
        outcome._covariance = lambda: with_control(arms.variance[rows])
        outcome.warnings = {TOO_FEW: np.full(block.size, arms.is_too_small)}
        return outcome

    def analyse(self, block: Block, key: int) -> Outcome:
        found = self._separately(block, key)
        test = list(found.tests.values())
        if len(test) > 1:
            raise InputError(
                f"this test compares two arms, and the data have {len(test) + 1}. Name one, as in "
                'term = "difference[1]", or compare each with the first by adjust = "dunnett".'
            )
        return Outcome(test[0], found.terms, warnings=found.warnings)

    def _large_sample(self, block: Block) -> Mapping[str, Limit]:
        members, tolerance = _members(block), np.full(block.size, 1e-8)
        events, trials = (block.arrays[name].T for name in ("events", "trials"))
        if any(len(own) > 1 for own in members):
            return {}
        first, *others = (events[own[0]] / trials[own[0]] for own in members)
        gaps = zip(_differences(len(members)), others, strict=True)
        return {name: Limit(risk - first, tolerance) for name, risk in gaps}
