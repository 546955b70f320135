"""Generators and methods by name. A family is an entry point that names its catalog module."""

import pkgutil
from collections.abc import Callable, Collection
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from fastsim.core.block import Block, Kind, Parts
from fastsim.core.errors import InputError, unknown

Role = Literal["generator", "method"]


@cache
def _families() -> list[tuple[str, Any]]:
    points = sorted(entry_points(group="fastsim.families"), key=lambda point: point.name)
    return [(point.name, point.load()) for point in points]


@cache
def catalog(role: Role) -> dict[str, list[tuple[str, str]]]:
    """For each name, the families that offer it, each with its "module:Class"."""
    found: dict[str, list[tuple[str, str]]] = {}
    for family, module in _families():
        for name, target in getattr(module, f"{role.upper()}S").items():
            found.setdefault(name, []).append((family, target))
    return found


def conversions(kind: str) -> list[tuple[Kind, Callable[[Block], Parts]]]:
    """The kinds that convert straight into the one of this name, each with its function."""
    return [
        (pkgutil.resolve_name(source), pkgutil.resolve_name(function))
        for _, module in _families()
        for (source, target), function in getattr(module, "CONVERSIONS", {}).items()
        if target == kind
    ]


def timed_kind(names: Collection[Any]) -> tuple[Kind, tuple[str, ...]] | None:
    """For a user's data with these arrays, the kind whose outcomes change as time goes by, and the
    arrays that do."""
    for _, module in _families():
        for changing, kind in getattr(module, "_TIMED", {}).items():
            if all(name in names for name in changing):
                return pkgutil.resolve_name(kind), changing
    return None


def look_up(role: Role, name: str) -> Any:
    offers = catalog(role).get(name)
    if not offers:
        error = unknown(role, name, catalog(role))
        raise InputError(f'{error} For a function of your own, write "file.py:function".')
    if len(offers) > 1:
        families = " and ".join(family for family, _ in offers)
        raise InputError(f"the families {families} both have a {role} '{name}'. Uninstall one.")
    return pkgutil.resolve_name(offers[0][1])
