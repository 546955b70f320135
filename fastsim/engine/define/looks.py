"""The keys of a method's table that give it interim looks, and their checks."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from fastsim.core.block import Kind
from fastsim.core.errors import InputError, located
from fastsim.core.parameters import canonical, checked
from fastsim.core.protocols import Method
from fastsim.engine.define.grid import Grid
from fastsim.engine.define.recipes import CodeRecipe, plain
from fastsim.engine.define.routes import Route
from fastsim.engine.model.looks import NEVER, Looks, Spending
from fastsim.engine.model.study import Component, Scenario

KEYS = ("looks", "spending", "bounds", "futility", "sides")
MOST_LOOKS = 50
_LEAST_GAP = 0.001
_SIDES = {"two-sided": 2, "greater": 1, "less": 1}


def take_keys(recipe: CodeRecipe, options: dict[str, Any]) -> dict[str, Any]:
    """Removes from a method's options those keys that its own code does not take."""
    names = [] if recipe.takes_any else [name for name in KEYS if name not in recipe.defaults]
    taken = {name: options.pop(name) for name in names if name in options}
    return {name: value for name, value in taken.items() if value is not None}


def read_looks(
    given: Mapping[str, Any], options: Mapping[str, Any], built: Method | None, alpha: float
) -> Looks | None:
    """`options` are the method's own, with their defaults, and `alpha` is the study's largest."""
    if not given:
        return None
    if "looks" not in given:
        cure = "Add them, as in looks = [0.5, 1], or leave it out."
        if "looks" in options:
            cure = "The method has an option of that name, so rename that one."
        raise InputError(f"'{next(iter(given))}' needs interim 'looks'. {cure}")
    shares, sides = _shares(given["looks"]), read_sides(given, options, built)
    if "bounds" in given and "spending" in given:
        raise InputError("give 'spending' or 'bounds', not both.")
    return Looks(
        shares,
        sides,
        checked("spending", given.get("spending", "obrien-fleming"), Spending),
        _bounds(given["bounds"], len(shares)) if "bounds" in given else (),
        _futility(given["futility"], len(shares), sides, alpha) if "futility" in given else (),
    )


def settings_of(looks: Looks, alphas: Sequence[float]) -> dict[str, Any]:
    """For the method's key. Where a trial stops depends on α, and so does all that it gives."""
    stated = {"at": looks.shares, "sides": looks.sides, "futility": looks.futility}
    stated |= {"bounds": looks.bounds} if looks.bounds else {"spending": looks.spending}
    stated["alpha"] = alphas
    return {"looks": {name: plain(value) for name, value in stated.items() if value}}


def _shares(given: Any) -> tuple[float, ...]:
    shares = checked("looks", given, list[float])
    if len(shares) > MOST_LOOKS:
        raise InputError(f"'looks' has {len(shares):,} shares, and the limit is {MOST_LOOKS}.")
    gaps = [b - a for a, b in itertools.pairwise([0, *shares])]
    if not shares or shares[-1] != 1 or min(gaps) <= 0:
        raise InputError(
            f"'looks' cannot be {plain(shares)}. Give shares of the events, or of the subjects, "
            "that rise from above 0 and end with 1, as in [0.5, 0.75, 1]."
        )
    if min(gaps) < _LEAST_GAP - 1e-12:
        raise InputError(
            f"'looks' must be at least {_LEAST_GAP:g} apart, and that far from 0. Leave one out."
        )
    return tuple(shares)


def read_sides(given: Mapping[str, Any], options: Mapping[str, Any], built: Method | None) -> int:
    """A function's own `sides` or `alternative` is read too, unless the study says otherwise."""
    told = _SIDES.get(str(options.get("alternative")))
    if built and isinstance(options.get("margin"), list | tuple):
        # Equivalence: the p-value is the larger of two one-sided ones.
        told = 1
    if "sides" not in given:
        return {"1": 1, "2": 2}.get(str(options.get("sides"))) or told or 2
    sides: int = checked("sides", given["sides"], Literal[1, 2])
    if built and told not in (None, sides):
        raise InputError(
            f"'sides' is {sides}, and this test's p-value has {told}. Leave out 'sides', and "
            "choose the side with 'alternative'."
        )
    return sides


def _bounds(given: Any, count: int) -> tuple[float, ...]:
    if isinstance(given := canonical(given), list):
        given = [NEVER if z == math.inf else z for z in given]
    bounds = checked("bounds", given, list[float])
    if len(bounds) != count:
        raise InputError(f"'bounds' needs one z for each look: {count}, not {len(bounds)}.")
    if min(bounds) <= 0:
        raise InputError(
            f"'bounds' cannot hold {min(bounds):g}. Give each as a z above 0, whichever side the "
            "test is for."
        )
    return tuple(min(z, NEVER) for z in bounds)


def _futility(given: Any, count: int, sides: int, alpha: float) -> tuple[float, ...]:
    limits = checked("futility", given, list[float])
    if len(limits) != count - 1:
        raise InputError(
            f"'futility' needs one p-value for each look but the last: {count - 1}, not "
            f"{len(limits)}. With 1, no trial stops for futility at that look."
        )
    if wrong := [p for p in limits if not alpha < p <= 1]:
        raise InputError(
            f"'futility' cannot hold {wrong[0]:g}. Give one-sided p-values above α = {alpha:g} and "
            "up to 1, such as 0.5 for a z of 0."
        )
    if limits and sides == 2:
        raise InputError(
            "'futility' needs a one-sided test, and this one is two-sided. Set 'alternative' to "
            '"less" or "greater", or for a one-sided function of your own set sides = 1.'
        )
    return tuple(limits)


def check_order(routes: Sequence[Route], generator: CodeRecipe, method: str) -> None:
    """Data that pass between two of a user's functions have no route, and are checked as drawn."""
    if routes and not any(route.source._entry for route in routes):
        who = f"'{generator.name}' draws" if generator.kind else f"'{method}' analyses"
        raise InputError(
            f"'looks' need data that come in one subject after another, and the kind that {who} "
            f"({routes[0].source.name}) has no order of entry. Use a generator of trials, such as "
            "'ordinal-trial' or 'exponential-survival', or leave out 'looks'."
        )


def check_scenarios(
    methods: Mapping[str, Component], kind: Kind | None, grid: Grid, scenarios: Sequence[Scenario]
) -> None:
    """That each scenario's generator can have these looks."""
    planned = {m.looks.shares: label for label, m in methods.items() if m.looks}
    if not (planned and kind and kind._entry and kind._entry.check):
        return
    for scenario in scenarios:
        generator = grid.check(scenario.values)
        for shares, label in planned.items():
            with located(f"[methods.{label}] on {scenario.name}"):
                kind._entry.check(generator, shares)
