"""The true effects of the studies, which all the generators share.

That of study i is: effect + its subgroup's shift + its moderators times their slopes + u_i.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Generator
from fastsim.data.constants import INTERCEPT
from fastsim.meta._kind import MOST_STUDIES, STUDY_EFFECTS, check_subgroups
from fastsim.meta._moderators import SUBGROUP, Column, columns_of, is_taken
from fastsim.meta._regression import check_size

Studies = Annotated[int, Meta(ge=1, le=MOST_STUDIES)]
Effect = Annotated[float, Meta(ge=-1e12, le=1e12)]
BY_STUDY = Meta(min_length=1, max_length=MOST_STUDIES)
Moderator = Literal["normal"] | Annotated[list[Effect], BY_STUDY]
# The arms take so many sites of random numbers, and so do the u_i and each moderator after them.
SITES = 4 * MOST_STUDIES


@dataclass(frozen=True, kw_only=True)
class RandomEffects(Generator):
    kind: ClassVar[Kind] = STUDY_EFFECTS

    effect: Effect = parameter("the mean true effect", 0.0)
    tau2: Annotated[float, Meta(ge=0, le=1e24)] = parameter("the variance of true effects", 0.0)
    subgroups: Annotated[list[Studies], BY_STUDY] | None = parameter(
        "each study's subgroup, numbered from 1; a shorter list is repeated", None
    )
    shift: Effect | list[Effect] = parameter(
        "added to the effect from each subgroup to the next, or a list of what each one adds", 0.0
    )
    slopes: Effect | list[Effect] | None = parameter(
        "what a unit of each moderator adds to the effect; one number, or a list", None
    )
    moderators: Annotated[list[Moderator], BY_STUDY] | None = parameter(
        'for each moderator "normal" (standard, drawn anew; the default) or a list by study', None
    )
    moderator_names: list[str] | None = parameter("the moderators' terms; by default x1, ...", None)

    def __post_init__(self) -> None:
        check_subgroups(self.subgroups or [])
        if self.shift != 0 and self.subgroups is None:
            raise InputError("'shift' needs 'subgroups'. Set it, for example to [1, 2].")
        if isinstance(self.shift, list) and len(self.shift) != max(self.subgroups or [0]):
            raise InputError(
                f"'shift' has {len(self.shift)} values for {max(self.subgroups or [0])} subgroups. "
                "Give one for each, or a single number."
            )
        if self.moderators or self.slopes is not None or self.moderator_names:
            self._check_moderators()

    def _check_moderators(self) -> None:
        count = len(self._names)
        check_size(self._k, count + 1)
        for name in "slopes", "moderators":
            if isinstance(given := getattr(self, name), list) and len(given) != count:
                raise InputError(
                    f"'{name}' has {len(given)} entries. Give one for each moderator: {count}."
                )
        for name in self._names:
            if is_taken(name) or self._names.count(name) > 1:
                raise InputError(f"'moderator_names' cannot hold '{name}': it is taken. Rename it.")

    @cached_property
    def _names(self) -> list[str]:
        count = len(self.moderators or []) or (self.slopes is not None and np.size(self.slopes))
        return self.moderator_names or [f"x{j + 1}" for j in range(count)]

    def columns(self, formula: str | None) -> list[Column]:
        """Those of a regression on these studies."""
        known = [*self._names, *[SUBGROUP] * bool(self.subgroups)]
        return columns_of(formula, self._names, known, self._subgroup)

    @cached_property
    def slope_of(self) -> dict[str, float]:
        slopes = (
            self.slopes
            if isinstance(self.slopes, list)
            else [self.slopes or 0.0] * len(self._names)
        )
        return dict(zip(self._names, slopes, strict=True))

    @cached_property
    def _listed(self) -> dict[str, Floats]:
        """The moderators that are the same in every replicate."""
        laws = zip(self._names, self.moderators or [], strict=False)
        return {name: self._by_study(law) for name, law in laws if law != "normal"}

    @cached_property
    def drawn_moderators(self) -> list[str]:
        return [name for name in self._names if name not in self._listed]

    @cached_property
    def shift_of(self) -> dict[Any, float]:
        """Of each subgroup that has a study."""
        groups = np.unique(self._subgroup).tolist()
        if isinstance(self.shift, list):
            return {group: self.shift[group - 1] for group in groups}
        return {group: self.shift * (group - 1) for group in groups}

    @property
    def acting(self) -> list[str]:
        """The moderators, the subgroup among them, on which the true effect depends."""
        by_subgroup = len(set(self.shift_of.values())) > 1
        return [SUBGROUP] * by_subgroup + [name for name, slope in self.slope_of.items() if slope]

    @property
    def _k(self) -> int:
        raise NotImplementedError

    def _by_study(self, values: Any) -> Floats:
        return np.resize(np.array(values, dtype=float), self._k)

    @cached_property
    def _subgroup(self) -> Ints:
        return self._by_study(self.subgroups or 1).astype(np.int64)

    @cached_property
    def _means(self) -> Floats:
        """Each study's true effect, but for all that is drawn."""
        if isinstance(self.shift, list):
            means = np.add(self.effect, self.shift, dtype=float).take(self._subgroup - 1)
        else:
            means = self.effect + self.shift * (self._subgroup - 1.0)
        for name, values in self._listed.items():
            means = means + self.slope_of[name] * values
        return np.asarray(means)

    def spread(self, fitted: Collection[str] = ()) -> float:
        """The variance of the true effects, with that from the drawn moderators not in `fitted`."""
        slopes = [self.slope_of[name] for name in self.drawn_moderators if name not in fitted]
        return math.fsum([self.tau2, *(slope * slope for slope in slopes)])

    @property
    def truth(self) -> Mapping[str, float]:
        """Where the means differ there is no one effect, and tau2 would take in a shift.

        With moderators, tau2 is what they leave.
        """
        found = dict(self.slope_of)
        if found and SUBGROUP not in self.acting:
            found |= {INTERCEPT: self.effect + min(self.shift_of.values()), "tau2": self.tau2}
        if self._means.min() == self._means.max():
            found |= {"effect": float(self._means[0]), "tau2": self.tau2}
        return found

    def _moderated(
        self, key: int, first: int, count: int
    ) -> tuple[dict[str, Floats], Floats | None]:
        """The moderators that are drawn, and what they add to each study's effect."""
        drawn, added = {}, None
        for name in self.drawn_moderators:
            site = SITES * (2 + self._names.index(name))
            law = np.zeros(self._k), np.ones(self._k)
            drawn[name] = kernel.draw_normal(key, first, count, site, *law)
            part = self.slope_of[name] * drawn[name]
            added = part if added is None else added + part
        return drawn, added

    @property
    def _moderator_bytes(self) -> int:
        """With the covariance that a regression gives for each replicate."""
        count = len(self._names)
        return 8 * self._k * len(self.drawn_moderators) + 8 * count * (count + 3)

    def _block(self, first: int, arrays: Mapping[str, Array], **constants: Any) -> Block:
        if self.subgroups:
            constants["subgroup"] = self._subgroup
        if self._names:
            constants |= {**self._listed, "_moderators": tuple(self._names)}
        return Block(self.kind, first, arrays, constants)
