"""A description of every generator, method and bundled study that is installed."""

import pkgutil
from typing import Any

from fastsim import io
from fastsim.core.parameters import REQUIRED, describe, parameters_of
from fastsim.display.records import Record
from fastsim.engine.define.registry import catalog
from fastsim.engine.define.routes import routes_to
from fastsim.engine.define.study_file import bundled


def catalog_entries() -> list[Record]:
    entries: list[Record] = []
    drawn: dict[str, str] = {}
    for role in ("generator", "method"):
        offers = [(*offer, name) for name, found in catalog(role).items() for offer in found]
        for family, target, name in offers:
            cls = pkgutil.resolve_name(target)
            parameters = [
                {
                    "name": p.name,
                    "required": p.default is REQUIRED,
                    "default": None if p.default is REQUIRED else p.default,
                    "takes": describe(p.annotation),
                    "description": p.description,
                }
                for p in parameters_of(cls).values()
            ]
            entry = _entry(role, name, family, _about(cls), parameters) | {"data": cls.kind.name}
            if role == "generator":
                drawn[name] = cls.kind.name
            else:
                kinds = routes_to(cls.kind)
                entry["runs_on"] = [g for kind in kinds for g in drawn if drawn[g] == kind]
            entries.append(entry)
    studies = bundled().items()
    return entries + [_entry("study", k, None, io.read_toml(f)["title"], []) for k, f in studies]


def about_built_in(role: Any, name: str) -> str:
    """Only of fastsim's own, as a name in a run folder must not make it import anything else."""
    targets = [target for _, target in catalog(role).get(name, []) if target.startswith("fastsim.")]
    return _about(pkgutil.resolve_name(targets[0])) if targets else ""


def _about(cls: type) -> str:
    return (cls.__doc__ or "").strip().partition("\n")[0]


def _entry(
    kind: str, name: str, family: str | None, about: str, parameters: list[Record]
) -> Record:
    return {
        "kind": kind,
        "name": name,
        "family": family,
        "description": about,
        "parameters": parameters,
        "data": None,
        "runs_on": [],
    }
