"""Overdispersion by a constant scale (Wedderburn 1974), as in R's quasi-binomial family.

The estimates are the multinomial ones. The scale is Pearson's χ² over its degrees of freedom. It
multiplies the covariance, and turns each z into a t and each χ² into an F.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.distributions import ChiSquare, FisherF, Reference, StudentT
from fastsim.core.outcome import Estimate, Test
from fastsim.core.status import Status
from fastsim.core.term_tests import first_failure
from fastsim.multinomial._answers import ReducedChiSquare, goodness_of_fit
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._model import Counts, Fits, unit_of

# A χ² below this is what rounding, or the last step toward an infinite estimate, leaves of 0.
_PERFECT_FIT = 1e-12


@dataclass(frozen=True, eq=False)
class _WithExceptions(Reference):
    """Data sets that lack a unit or a category have fewer degrees of freedom than is `usual`."""

    usual: Reference
    exceptions: list[tuple[Flags, Reference]]

    def p_value(self, statistic: Floats) -> Floats:
        found = self.usual.p_value(statistic)
        for at, own in self.exceptions:
            found[at] = own.p_value(statistic[at])
        return found

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        found = self.usual.rejects(statistic, alpha)
        for at, own in self.exceptions:
            found[at] = own.rejects(statistic[at], alpha)
        return found

    def evidence(self, statistic: Floats) -> Floats:
        """The usual statistic that has the same p-value, which other blocks rank by too."""
        found = self.usual.evidence(statistic).copy()
        for at, own in self.exceptions:
            same = np.array([self.usual.critical(p) for p in own.p_value(statistic[at])])
            found[at] = np.where(np.isfinite(same), same, found[at])
        return found


def _degrees(reference: Reference | None) -> tuple[int, Ints | int]:
    """Of a χ²: those of the design, and those of each data set."""
    if isinstance(reference, ReducedChiSquare):
        return reference.full, reference.df
    assert isinstance(reference, ChiSquare)
    return int(reference.df), int(reference.df)


def _exceptions(df: Ints | int, usual: int) -> list[tuple[Flags, int]]:
    """The data sets with each other number. With 0 they have failed."""
    return [(np.equal(df, own), own) for own in np.unique(df).tolist() if own not in (0, usual)]


@dataclass(frozen=True)
class QuasiScale:
    """The scale of each data set, from Pearson's test of the model's fit."""

    pearson: Test
    # Of weighted counts, as `unit_of` gives it.
    unit: float = 1.0

    @classmethod
    def of(cls, model: Layout, counts: Counts, fits: Fits) -> "QuasiScale":
        """From fits that were measured, to counts that have every category."""
        given = fits.pearson, fits.likelihood_status, fits.units, model.categories
        return cls(goodness_of_fit(model, *given), unit_of(counts))

    @property
    def df(self) -> int:
        """Where no unit or category is empty."""
        return _degrees(self.pearson.reference)[0]

    @cached_property
    def status(self) -> Codes:
        assert self.pearson.statistic is not None and self.pearson.status is not None
        flat = self.pearson.statistic < _PERFECT_FIT * self.unit
        return first_failure(self.pearson.status, flat * np.uint8(Status.NO_VARIATION))

    @cached_property
    def value(self) -> Floats:
        df = _degrees(self.pearson.reference)[1]
        return np.asarray(self.pearson.statistic / np.where(self.status, np.nan, df))

    @cached_property
    def _root(self) -> Floats:
        return np.sqrt(self.value)

    def _reference(self, family: Callable[[int, int], Reference], tested: Reference) -> Reference:
        (usual_q, q), (usual, df) = _degrees(tested), _degrees(self.pearson.reference)
        base, reference = usual + 1, family(usual_q, max(usual, 1))
        others = _exceptions(q * base + df, usual_q * base + usual)
        exceptions = [(at, family(*divmod(both, base))) for at, both in others]
        return _WithExceptions(reference, exceptions) if exceptions else reference

    def test(self, plain: Test) -> Test:
        """From the z or χ² test that takes the scale for 1."""
        assert plain.statistic is not None and plain.status is not None
        status, reference = first_failure(plain.status, self.status), plain.reference
        if isinstance(reference, StudentT):
            side = reference.alternative
            t = self._reference(lambda _, df: StudentT(df, side), ChiSquare(1))
            return Test(plain.statistic / self._root, t, status=status)
        assert reference
        ratio = plain.statistic / (np.maximum(_degrees(reference)[1], 1) * self.value)
        return Test(ratio, self._reference(FisherF, reference), status=status)

    def estimates(self, estimate: Floats, se: Floats, status: Codes, level: float) -> Estimate:
        """From the errors that take the scale for 1. The replicate is the last axis."""
        (usual, df), se = _degrees(self.pearson.reference), se * self._root
        found = Estimate.wald(estimate, se, first_failure(status, self.status), level, usual or 1)
        assert found.lower is not None and found.upper is not None
        for at, own in _exceptions(df, usual):
            part = Estimate.wald(estimate[:, at], se[:, at], level=level, df=own)
            found.lower[:, at], found.upper[:, at] = part.lower, part.upper
        return found
