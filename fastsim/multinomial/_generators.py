"""Generators of units, such as litters, in dose groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.estimands import expected_counts
from fastsim.core.parameters import NonNegative, Positive, Probability, Size, parameter
from fastsim.core.protocols import Generator
from fastsim.data.constants import covariate_constants
from fastsim.multinomial._distribution import MOST_CELLS, check_drawn_phi
from fastsim.multinomial._estimands import averaged
from fastsim.multinomial._groups import Groups, per_group
from fastsim.multinomial._kind import (
    MOST_COLUMNS,
    UNITS,
    check_design,
    group_name,
)
from fastsim.multinomial._layout import Link

_Sizes = Annotated[list[Size], Meta(min_length=1)]


@dataclass(frozen=True, kw_only=True)
class GroupedGenerator(Generator):
    """The parameters of the groups, which binomial generators share."""

    allocation: list[Positive] | None = parameter("each group's multiple of n", None)
    doses: Annotated[list[float], Meta(min_length=1)] | None = parameter(
        "the dose of each group; by default 0, 1, 2", None
    )
    covariates: dict[str, list[float]] | None = parameter(
        "in place of doses, each covariate's value in each group", None
    )
    effect: float = parameter(
        "a multiple of the differences between groups, about their mean or 'control': 0 gives "
        "the null",
        1.0,
    )
    control: dict[str, float] | None = parameter(
        "the only covariates that 'effect' scales, each with its value in the control group, "
        "which 'effect' then leaves as it is",
        None,
    )


@dataclass(frozen=True, kw_only=True)
class UnitGenerator(GroupedGenerator):
    """The units and their mean model, to which a subclass adds the overdispersion."""

    kind = UNITS

    n: Size | list[Size] = parameter("the number of units in a group, or one for each group")
    sizes: Size | _Sizes | list[_Sizes] = parameter(
        "the size of a unit: one number, a list that a group's units take in turn, or such a list "
        "for each group"
    )
    draw_sizes: bool = parameter("whether each unit draws its size from the list", False)
    link: Link = parameter("the link of the predictors", "baseline")
    intercepts: list[float] | None = parameter("one for each category but the first", None)
    slope: float | list[float] = parameter(
        "of the dose, or first covariate: one for all predictors, or one for each", 0.0
    )
    coefficients: dict[str, float | list[float]] | None = parameter(
        "the slopes of the covariates, by name", None
    )
    probabilities: list[list[Probability]] | None = parameter(
        "in place of intercepts and slopes, a row of probabilities for each group", None
    )

    def __post_init__(self) -> None:
        if self._cells > MOST_CELLS:
            raise InputError(
                f"a data set would have {self._cells:,} counts; the limit is "
                f"{MOST_CELLS:,}. Lower 'n'."
            )
        check_design(int(self.total_size), len(self._groups.names))
        if len(self._pools) != len(self._groups.x):
            raise InputError(
                f"'sizes' has {len(self._pools)} lists for {len(self._groups.x)} groups. "
                "Give one list for each, or one for all."
            )

    @cached_property
    def _groups(self) -> Groups:
        return Groups(**{f.name: getattr(self, f.name) for f in fields(Groups)})

    @cached_property
    def _pools(self) -> list[list[int]]:
        """The sizes of each group."""
        sizes: Any = [self.sizes] if isinstance(self.sizes, int) else self.sizes
        return list(sizes) if isinstance(sizes[0], list) else [sizes] * len(self._groups.x)

    def _new_sampler(self, phi: Floats, **normal_effect: Any) -> kernel.Units:
        sizes, choices = np.concatenate(self._pools), [len(pool) for pool in self._pools]
        units, p = self._groups.sizes, self._groups.p
        return kernel.Units(units, sizes, choices, p, phi, drawn=self.draw_sizes, **normal_effect)

    @cached_property
    def _sampler(self) -> kernel.Units:
        raise NotImplementedError

    @cached_property
    def _constants(self) -> dict[str, Any]:
        x = np.repeat(self._groups.x, self._groups.sizes, axis=0)
        largest = max(map(max, self._pools))
        return {**covariate_constants(x, self._groups.names), "_largest": largest}

    def draw(self, key: int, first: int, count: int) -> Block:
        counts = self._sampler.draw(key, first, count)
        return Block(UNITS, first, {"counts": counts}, self._constants)

    @property
    def _mean_probabilities(self) -> Floats | None:
        return self._groups.p

    def _expected(self) -> Block | None:
        """With one unit for each group."""
        if (p := self._mean_probabilities) is None:
            return None
        groups = self._groups
        totals = groups.sizes * np.array([sum(pool) / len(pool) for pool in self._pools])
        # By the second array a method can tell whether the counts reach it as they are.
        arrays = dict.fromkeys(["counts", "_as_drawn"], expected_counts(totals[:, None] * p))
        return Block(UNITS, 0, arrays, covariate_constants(groups.x, groups.names))

    @property
    def _unit_sd(self) -> float | None:
        """That of a normal effect of the unit, if the units have no other overdispersion."""
        raise NotImplementedError

    @property
    def _has_equal_groups(self) -> bool:
        """Whether the units of all groups have one distribution, apart from their sizes."""
        return not np.ptp(self._groups.p, axis=0).any()

    @property
    def _cells(self) -> int:
        return int(self.total_size) * int(self._groups.p.shape[1])

    @property
    def replicate_bytes(self) -> int:
        """A quarter of a large data set's size: a fit reads each count only once, and the work for
        each block of tallying its terms would otherwise rival that of the fits."""
        return max(2 * self._cells, min(8 * self._cells, 256))

    @property
    def total_size(self) -> float:
        return sum(self._groups.sizes.tolist())


@dataclass(frozen=True, kw_only=True)
class DirichletMultinomial(UnitGenerator):
    """Units, such as litters, with Dirichlet-multinomial counts in dose groups."""

    phi: float | list[float] = parameter(
        "the correlation within a unit, or one for each group; 0 gives the multinomial", 0.0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_drawn_phi(self._groups.p, self._phi, np.array([max(pool) for pool in self._pools]))

    @property
    def _phi(self) -> Floats:
        return per_group("phi", self.phi, len(self._groups.x))

    @cached_property
    def _sampler(self) -> kernel.Units:
        return self._new_sampler(self._phi)

    @property
    def _unit_sd(self) -> float | None:
        return None if self._phi.any() else 0.0

    @property
    def _has_equal_groups(self) -> bool:
        return super()._has_equal_groups and not np.ptp(self._phi)

    @property
    def truth(self) -> Mapping[str, float]:
        by_group = dict(
            zip(map(group_name, self._groups.x[:MOST_COLUMNS]), self._phi.tolist(), strict=False)
        )
        common = {} if np.ptp(self._phi) else {"phi": float(self._phi[0])}
        return {**self._groups.truth, **by_group, **common}


@dataclass(frozen=True, kw_only=True)
class LogisticNormal(UnitGenerator):
    """Multinomial units whose predictors share a normal effect: overdispersion of another shape."""

    sd: NonNegative = parameter("the standard deviation of a unit's effect")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.probabilities is not None and self._groups.p.min() == 0:
            raise InputError("'probabilities' has a 0, which has no predictor. Use positive ones.")
        if not math.isfinite(100 * self.sd):
            raise InputError("'sd' overflows. Use a smaller one.")

    @cached_property
    def _sampler(self) -> kernel.Units:
        groups = self._groups
        no_phi = np.zeros(len(groups.x))
        return self._new_sampler(no_phi, predictors=groups.predictors, link=self.link, sd=self.sd)

    @property
    def _unit_sd(self) -> float:
        return self.sd

    @property
    def _mean_probabilities(self) -> Floats | None:
        return averaged(self.link, self._groups.predictors, self.sd) if self.sd else self._groups.p

    @property
    def truth(self) -> Mapping[str, float]:
        """Most methods estimate slopes averaged over units: flatter than these, unless 0."""
        truth = self._groups.truth
        if self.sd == 0:
            return truth
        flat = self._has_equal_groups
        return {t: 0.0 for t in truth if flat and t.startswith(tuple(self._groups.names))}
