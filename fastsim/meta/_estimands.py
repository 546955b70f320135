"""What each method estimates in a generator's studies: a value, or the reason that it has none."""

from collections.abc import Mapping, Sequence

from fastsim.core.protocols import Generator
from fastsim.data.constants import INTERCEPT
from fastsim.meta._generators import TwoArmEvents
from fastsim.meta._moderators import SUBGROUP, Column
from fastsim.meta._true_effects import RandomEffects

Estimands = Mapping[str, float | str]

_DEPENDS = "the effect depends on moderators that are left out"


def _on_another_scale(generator: RandomEffects, scale: str | None) -> float | str | None:
    """The effect that all studies share on a scale which is not the generator's, if it is not."""
    if not isinstance(generator, TwoArmEvents) or scale in (None, generator.effect_type):
        return None
    common = generator.common_effect(str(scale))
    why = f"the true effects are set as {generator.effect_type}, and differ by study as {scale}"
    return why if common is None else common


def of_pooling(generator: Generator, scale: str | None, term: str) -> Estimands:
    """`term` is "effect" or "tau2". Nothing is returned where the generator's value stands."""
    if not isinstance(generator, RandomEffects):
        return {}
    if (common := _on_another_scale(generator, scale)) is not None:
        return {term: 0.0 if term == "tau2" and not isinstance(common, str) else common}
    if "effect" not in generator.truth:
        by_subgroup = SUBGROUP in generator.acting
        why = "the subgroups have different effects" if by_subgroup else _DEPENDS
        return {term: why}
    return {term: generator.spread()} if term == "tau2" and generator.drawn_moderators else {}


def of_regression(
    generator: RandomEffects, scale: str | None, columns: Sequence[Column]
) -> Estimands:
    names = [*(column.name for column in columns), "tau2"]
    if (common := _on_another_scale(generator, scale)) is not None:
        rest = common if isinstance(common, str) else 0.0
        return dict.fromkeys(names, rest) | {INTERCEPT: common}
    alone = [column.term[0] for column in columns if len(column.term) == 1]
    used = {name for column in columns for name in column.term}
    for name in generator.acting:
        if name not in alone and (name in used or name not in generator.drawn_moderators):
            return dict.fromkeys(names, _DEPENDS)
    found: dict[str, float | str] = dict.fromkeys(names, 0.0)
    first, shifts = min(generator.shift_of), generator.shift_of
    for column in columns:
        if column.term == (SUBGROUP,):
            found[column.name] = shifts[column.level] - shifts[first]
        elif len(column.term) == 1:
            found[column.name] = generator.slope_of[column.name]
    return found | {INTERCEPT: generator.effect + shifts[first], "tau2": generator.spread(alone)}
