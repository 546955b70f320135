"""The weights that a rank test gives to the event times."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from fastsim.core.errors import InputError

WeightName = Literal["fleming-harrington", "gehan", "tarone-ware", "modest"]
Exponent = Annotated[float, Meta(ge=0, le=20)]
SurvivalFloor = Annotated[float, Meta(ge=1e-6, le=1)]
FLOOR = 0.5
ABOUT_FLOOR = 'the "modest" weight is 1 / max(S, floor)'
# The default exponents of MaxCombo.
COMBINED_RHO, COMBINED_GAMMA = [0.0, 0.0, 1.0, 1.0], [0.0, 1.0, 0.0, 1.0]


class Weight(NamedTuple):
    """n^power S^rho (1 - S)^gamma / max(S, floor)"""

    power: float = 0.0
    rho: float = 0.0
    gamma: float = 0.0
    floor: float = 1.0

    def __str__(self) -> str:
        if self.power:
            return "Gehan" if self.power == 1 else "Tarone-Ware"
        return f"modest({self.floor:g})" if self.floor < 1 else f"G({self.rho:g}, {self.gamma:g})"


PLAIN = Weight()


def weights_of(
    names: Sequence[WeightName],
    rho: Sequence[float],
    gamma: Sequence[float],
    floor: float,
    has_exponents: bool,
) -> tuple[Weight, ...]:
    """The different weights that are named. Fleming and Harrington's has one for each pair of
    exponents, where a single value serves for all. `has_exponents` is whether a user gave any."""
    if has_exponents and "fleming-harrington" not in names:
        raise InputError(
            "'rho' and 'gamma' belong to the weights \"fleming-harrington\". Name those in "
            "'weights', or leave the two out."
        )
    if floor != FLOOR and "modest" not in names:
        raise InputError(
            "'floor' belongs to the weights \"modest\". Name those in 'weights', or leave it out."
        )
    count = max(len(rho), len(gamma), 1)
    if not {len(rho), len(gamma)} <= {1, count}:
        raise InputError(
            f"'rho' has {len(rho)} values and 'gamma' has {len(gamma)}. They are taken in pairs, "
            "so give both, with as many of one as of the other."
        )
    pairs = [(rho[k % len(rho)], gamma[k % len(gamma)]) for k in range(count)]
    by_name = {
        "fleming-harrington": [Weight(rho=a, gamma=b) for a, b in pairs],
        "gehan": [Weight(power=1.0)],
        "tarone-ware": [Weight(power=0.5)],
        "modest": [Weight(floor=floor)],
    }
    return tuple(dict.fromkeys(weight for name in names for weight in by_name[name]))
