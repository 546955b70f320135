"""What a method makes of a block: columns with one entry per replicate.

A `status` of None means that all is well. The engine counts a non-finite value with a good status
as a failure too, so a method need only name the causes that it knows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fastsim.core.arrays import Codes, Flags, Floats
from fastsim.core.distributions import Reference, interval_factor
from fastsim.core.floors import Floor
from fastsim.core.status import Fault

# A NaN that stands for "not returned", as against a NaN that was returned. A column exists in a
# block only if some replicate fills it, so without this mark a count would depend on the blocks.
_ABSENT_BITS = 0x7FF8_0000_0000_AB5E
ABSENT: float = np.array(_ABSENT_BITS, np.uint64).view(np.float64).item()


def is_absent(values: Floats) -> Flags:
    return np.asarray(values.view(np.uint64) == _ABSENT_BITS)


@dataclass
class Test:
    """A statistic with its reference distribution, or a p-value (with any statistic beside it)."""

    __test__ = False

    statistic: Floats | None = None
    reference: Reference | None = None
    p_value: Floats | None = None
    status: Codes | None = None
    # Beside p-values, what ranks the replicates: see `Reference.evidence`.
    _evidence: Floats | None = field(default=None, init=False, repr=False)

    def _p_values(self) -> Floats:
        if self.p_value is not None:
            return self.p_value
        assert self.reference and self.statistic is not None
        with np.errstate(all="ignore"):
            found = self.reference.p_value(self.statistic)
        return np.where(np.isfinite(self.statistic), found, np.nan)

    def _rejects(self, alpha: float) -> Flags:
        """It has no meaning where the test failed."""
        if self.p_value is not None:
            return self.p_value <= alpha
        assert self.reference and self.statistic is not None
        return self.reference.rejects(self.statistic, alpha)


@dataclass
class Estimate:
    """One term. `level` is the nominal coverage of the limits, where it is known."""

    estimate: Floats | None = None
    se: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    status: Codes | None = None
    level: float | None = None

    @classmethod
    def wald(
        cls,
        estimate: Floats,
        se: Floats,
        status: Codes | None = None,
        level: float = 0.95,
        df: float = float("inf"),
    ) -> "Estimate":
        """With the limits estimate +- a normal or t quantile times the standard error."""
        reach = interval_factor(level, df) * se
        return cls(estimate, se, estimate - reach, estimate + reach, status, level)


@dataclass
class Outcome:
    """The test and each term have a status of their own: one can survive where another fails.

    `extras` are other numbers to average; a NaN there leaves that replicate out of that mean.
    `warnings` flag replicates by a short fixed phrase. They are counted, and fail nothing.
    `tests` are those of single terms, which a study's `adjust` corrects for their number.
    """

    test: Test | None = None
    terms: Mapping[str, Estimate] = field(default_factory=dict)
    extras: Mapping[str, Floats] = field(default_factory=dict)
    warnings: Mapping[str, Flags] = field(default_factory=dict)
    tests: Mapping[str, Test] = field(default_factory=dict)
    # For Dunnett's adjustment: that of the estimates in `tests`, in a new array of the shape
    # [term, term, replicate].
    _covariance: Callable[[], Floats] | None = field(default=None, init=False, repr=False)
    # The replicates whose test has a least α. They are warned of at each α below it.
    _floors: Mapping[Floor, Flags] = field(default_factory=dict, init=False, repr=False)
    # For adapters: numbers that a measure averages, and that are no outcome of their own.
    _further: Mapping[str, Floats] = field(default_factory=dict, init=False, repr=False)
    # For interim looks: this outcome is for the study's first α, and these are for its others.
    _stops: Mapping[float, "Outcome"] = field(default_factory=dict, init=False, repr=False)
    # For adapters: the replicates that gave nothing, by their index. Their values are ABSENT.
    _lost: Mapping[int, Fault] = field(default_factory=dict, init=False, repr=False)
