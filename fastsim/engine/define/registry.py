"""Generators and methods by name. A family is an entry point that names its catalog module."""

import pkgutil
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from fastsim.core.errors import InputError, unknown

Role = Literal["generator", "method"]


@cache
def catalog(role: Role) -> dict[str, list[tuple[str, str]]]:
    """For each name, the families that offer it, each with its "module:Class"."""
    found: dict[str, list[tuple[str, str]]] = {}
    for family in sorted(entry_points(group="fastsim.families"), key=lambda point: point.name):
        for name, target in getattr(family.load(), f"{role.upper()}S").items():
            found.setdefault(name, []).append((family.name, target))
    return found


def look_up(role: Role, name: str) -> Any:
    offers = catalog(role).get(name)
    if not offers:
        error = unknown(role, name, catalog(role))
        raise InputError(f'{error} For a function of your own, write "file.py:function".')
    if len(offers) > 1:
        families = " and ".join(family for family, _ in offers)
        raise InputError(f"the families {families} both have a {role} '{name}'. Uninstall one.")
    return pkgutil.resolve_name(offers[0][1])
