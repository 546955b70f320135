"""The classical tests of independence. Each leaves out a table's empty rows and columns."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from fastsim._kernels import ordinal
from fastsim.core.arrays import Flags, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, ChiSquareByReplicate, Reference, normal
from fastsim.core.errors import InputError
from fastsim.core.floors import Floor
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Method
from fastsim.ordinal._kind import TABLES

_DIRECTION = '"greater" if later rows are to lean towards later columns'
_STEPS_PER_DF = 16
# The reference has the mean and the variance of a weighted sum of chi-squares, but a lighter tail.
FAR_TAIL = Floor(
    0.025,
    "the cumulative chi-square rejects too often, as its reference holds only down to α = 0.025. "
    "Use a larger α, or size_adjusted",
)


@lru_cache(maxsize=256)
def _critical_values(alpha: float, size: int) -> Floats:
    return np.append(0.0, special.chdtri(np.arange(1, size) / _STEPS_PER_DF, alpha))


@dataclass(frozen=True, eq=False)
class FractionalChiSquare(Reference):
    """Degrees of freedom that differ by replicate, and need not be whole."""

    df: Floats

    def p_value(self, statistic: Floats) -> Floats:
        return np.asarray(special.chdtrc(np.where(self.df > 0, self.df, 1), statistic))

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        """Critical values on a grid of degrees of freedom settle all but the nearest cases."""
        below = (self.df * _STEPS_PER_DF).astype(np.intp)
        limits = _critical_values(alpha, 2 << int(below.max()).bit_length())
        rejected = statistic > limits[below + 1]
        near = np.flatnonzero(~rejected & (statistic >= limits[below]))
        rejected[near] = special.chdtrc(self.df[near], statistic[near]) <= alpha
        return rejected


@dataclass(frozen=True, kw_only=True)
class _ChiSquareTest(Method):
    kind = TABLES
    _test: ClassVar[str]

    def analyse(self, block: Block, key: int) -> Outcome:
        statistic, df, status = ordinal.test_independence(block.arrays["counts"], self._test)
        return Outcome(Test(statistic, ChiSquareByReplicate(df.astype(np.int64)), status=status))


@dataclass(frozen=True, kw_only=True)
class Pearson(_ChiSquareTest):
    """Pearson's chi-square test of independence in a table, with no continuity correction."""

    _test = "pearson"


@dataclass(frozen=True, kw_only=True)
class LikelihoodRatio(_ChiSquareTest):
    """The likelihood-ratio (G²) test of independence in a table."""

    _test = "likelihood-ratio"


@dataclass(frozen=True, kw_only=True)
class KruskalWallis(_ChiSquareTest):
    """The Kruskal–Wallis test of a table's rows, on the mid-ranks of its columns."""

    _test = "kruskal-wallis"


@dataclass(frozen=True, kw_only=True)
class JonckheereTerpstra(Method):
    """The Jonckheere–Terpstra test for a trend over a table's rows, corrected for ties."""

    kind = TABLES

    alternative: Alternative = parameter(_DIRECTION, "two-sided")

    def analyse(self, block: Block, key: int) -> Outcome:
        z, _, status = ordinal.test_independence(block.arrays["counts"], "jonckheere-terpstra")
        return Outcome(Test(z, normal(self.alternative), status=status))


def _scores(name: str, given: list[float] | None, size: int) -> list[float]:
    if given is None:
        return list(range(size))
    if len(given) != size:
        raise InputError(
            f"'{name}_scores' has {len(given)} values for {size} {name}s. Give one for each."
        )
    largest = max(map(abs, given))
    return [score / largest for score in given]


@dataclass(frozen=True, kw_only=True)
class LinearByLinear(Method):
    """The linear-by-linear (Mantel–Haenszel) test of correlation between a table's scores."""

    kind = TABLES

    row_scores: list[float] | None = parameter("one for each row; by default doses or ranks", None)
    column_scores: list[float] | None = parameter("one for each column; by default ranks", None)
    alternative: Alternative = parameter('"greater" for a positive correlation', "two-sided")

    def __post_init__(self) -> None:
        for name, scores in (("row", self.row_scores), ("column", self.column_scores)):
            if scores is not None and len(set(scores)) < 2:
                raise InputError(f"'{name}_scores' do not vary. Use at least two different values.")

    def analyse(self, block: Block, key: int) -> Outcome:
        counts = block.arrays["counts"]
        rows = self.row_scores or block.constants.get("row_scores")
        scores = _scores("row", rows, counts.shape[1])
        scores += _scores("column", self.column_scores, counts.shape[2])
        z, _, status = ordinal.test_independence(counts, "linear-by-linear", scores)
        return Outcome(Test(z, normal(self.alternative), status=status))


@dataclass(frozen=True, kw_only=True)
class CumulativeChiSquare(Method):
    """Hirotsu's cumulative chi-square: the sum of Pearson's statistics over a table's cuts."""

    kind = TABLES

    ordered: Literal["both", "columns"] = parameter(
        "collapse both the rows and the columns at each cut, or the columns alone", "both"
    )

    def analyse(self, block: Block, key: int) -> Outcome:
        test = f"cumulative-{self.ordered}"
        statistic, df, status = ordinal.test_independence(block.arrays["counts"], test)
        outcome = Outcome(Test(statistic, FractionalChiSquare(df), status=status))
        # With one degree of freedom the sum has one term, and the reference is right.
        outcome._floors = {FAR_TAIL: df > 1 + 1e-9}
        return outcome
