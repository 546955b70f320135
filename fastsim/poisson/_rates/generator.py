"""Counts whose rates are log-linear in covariates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim._kernels.poisson import Sampler
from fastsim.core.arrays import Floats
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import Positive, Size, parameter
from fastsim.core.protocols import Generator
from fastsim.core.sharing import shared_across_n
from fastsim.data.constants import INTERCEPT, covariate_constants
from fastsim.data.subjects import check_size, one_each
from fastsim.poisson._design import MOST_GROUPS
from fastsim.poisson._generators import MOST_EXPECTED, sampler
from fastsim.poisson._rates.kind import RATES


@dataclass(frozen=True, kw_only=True)
class PoissonRates(Generator):
    """A count for each row of covariates, with a log-linear rate and a share of the exposure."""

    kind: ClassVar[Kind] = RATES

    n: Size = parameter("the exposure of all rows together, such as subjects or person-years")
    covariates: dict[str, list[float]] = parameter("by name, with a value for each row")
    intercept: float = parameter("the log rate where all covariates are 0")
    coefficients: dict[str, float] | None = parameter("the log rate ratios, by name", None)
    allocation: list[Positive] | None = parameter("the rows' exposures are in this ratio", None)
    effect: float = parameter("multiplies the slopes in 'control', or else all of them", 1.0)
    control: dict[str, float] | None = parameter(
        "covariates, with the values at which 'effect' leaves the rate as it is", None
    )
    dispersion: Annotated[float, Meta(ge=1, le=1e9)] = parameter(
        "a count's variance over its mean; above 1 the counts are negative binomial", 1.0
    )

    def __post_init__(self) -> None:
        lengths = {len(values) for values in self.covariates.values()}
        if len(lengths) != 1 or not 2 <= max(lengths) <= MOST_GROUPS:
            raise InputError(
                f"each of 'covariates' needs one value for each row, in 2 to {MOST_GROUPS:,} rows."
            )
        check_size(max(lengths), len(self.covariates))
        if INTERCEPT in self.covariates:
            raise InputError(f"'covariates' cannot hold '{INTERCEPT}', which every model has.")
        for option in ("coefficients", "control"):
            for name in getattr(self, option) or ():
                if name not in self.covariates:
                    raise unknown(f"covariate in '{option}'", name, self.covariates)
        with np.errstate(all="ignore"):
            expected = self._means.sum()
        if not expected <= MOST_EXPECTED:
            raise InputError(
                f"the rates expect {expected:.3g} events, and the limit is {MOST_EXPECTED:,}. "
                "Lower 'n' or 'intercept', which is the logarithm of a rate."
            )

    @shared_across_n
    def _x(self) -> Floats:
        return np.array(list(self.covariates.values()), dtype=float).T

    @property
    def _scaled(self) -> Mapping[str, float]:
        return self.control or dict.fromkeys(self.covariates, 0.0)

    @shared_across_n
    def truth(self) -> Mapping[str, float]:
        slopes = dict.fromkeys(self.covariates, 0.0) | (self.coefficients or {})
        return slopes | {name: self.effect * slopes[name] + 0.0 for name in self._scaled}

    @shared_across_n
    def _rates(self) -> Floats:
        slopes = self.coefficients or {}
        kept = math.fsum(slopes.get(name, 0) * value for name, value in self._scaled.items())
        linear = np.full(len(self._x), self.intercept + (1 - self.effect) * kept)
        for column, slope in zip(self._x.T, self.truth.values(), strict=True):
            linear += slope * column
        return elementary.exp(linear)

    @cached_property
    def _exposure(self) -> Floats:
        shares = one_each("allocation", self.allocation or 1, len(self._x), "row")
        return np.asarray(np.array(shares, float) * (self.n / math.fsum(shares)))

    @cached_property
    def _means(self) -> Floats:
        return self._exposure * self._rates

    @cached_property
    def _constants(self) -> dict[str, Any]:
        return {"exposure": self._exposure, **covariate_constants(self._x, list(self.covariates))}

    @cached_property
    def _sampler(self) -> Sampler:
        rows = len(self._x)
        return sampler(np.arange(rows), self._means, np.full(rows, self.dispersion - 1.0))

    def draw(self, key: int, first: int, count: int) -> Block:
        return Block(
            RATES, first, {"count": self._sampler.draw(key, first, count)}, self._constants
        )

    @property
    def replicate_bytes(self) -> int:
        """With the covariance of a fit."""
        return 8 * (len(self._x) + (len(self.covariates) + 3) ** 2)

    @property
    def total_size(self) -> float:
        return self.n
