"""The commands that describe this installation: `list` and `info`."""

import json
import textwrap
from typing import Any

import click

from fastsim.cli.output import emit, format_option
from fastsim.core.errors import unknown
from fastsim.display.records import Record

_KINDS = {"generators": "generator", "methods": "method", "studies": "study"}


def _entries() -> list[Record]:
    import pkgutil

    from fastsim import io
    from fastsim.core.parameters import REQUIRED, describe, parameters_of
    from fastsim.engine.define.registry import catalog
    from fastsim.engine.define.study_file import bundled

    entries = []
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
            about = (cls.__doc__ or "").strip().partition("\n")[0]
            entries.append(_entry(role, name, family, about, parameters))
    studies = bundled().items()
    return entries + [_entry("study", k, None, io.read_toml(f)["title"], []) for k, f in studies]


def _entry(
    kind: str, name: str, family: str | None, about: str, parameters: list[Record]
) -> Record:
    return {
        "kind": kind,
        "name": name,
        "family": family,
        "description": about,
        "parameters": parameters,
    }


def _signature(parameter: Record) -> str:
    unset = parameter["required"] or parameter["default"] is None
    return str(parameter["name"]) + ("" if unset else f" = {json.dumps(parameter['default'])}")


def _described(entry: Record, in_full: bool) -> str:
    def wrapped(text: str, indent: int) -> str:
        return textwrap.fill(text, 100, initial_indent=" " * indent, subsequent_indent=" " * 6)

    family = f" ({entry['family']})" if entry["family"] else ""
    lines = [wrapped(f"{entry['name']}{family}: {entry['description']}", 2)]
    if in_full:
        for p in entry["parameters"]:
            lines.append(wrapped(_signature(p) + " (required)" * p["required"], 4))
            lines.append(wrapped(f"{p['description']}. Takes {p['takes']}.", 6))
    elif entry["parameters"]:
        lines.append(wrapped(", ".join(map(_signature, entry["parameters"])), 6))
    return "\n".join(lines)


@click.command("list")
@click.argument("name", required=False)
@format_option
def list_(name: str | None, form: str) -> None:
    """List generators, methods and studies.

    NAME is one of those three words, a family, or a single entry to explain in full.
    """
    from fastsim.cli.show import show_records

    entries = _entries()
    chosen = [
        e
        for e in entries
        if name in (None, e["name"], e["family"]) or _KINDS.get(name or "") == e["kind"]
    ]
    if not chosen:
        names = [*_KINDS, *(e[key] for key in ("family", "name") for e in entries if e[key])]
        raise unknown("name", name, dict.fromkeys(names))
    if form != "table":
        if form != "json":
            chosen = [
                e | {"parameters": ", ".join(map(_signature, e["parameters"]))} for e in chosen
            ]
        show_records(list(chosen[0]), chosen, form)
        return
    sections = [
        "\n".join([title.capitalize(), *(_described(e, e["name"] == name) for e in found)])
        for title, kind in _KINDS.items()
        if (found := [entry for entry in chosen if entry["kind"] == kind])
    ]
    hint = ["`fastsim list NAME` explains each parameter."] if name is None else []
    emit("\n\n".join([*sections, *hint]))


@click.command()
@format_option
def info(form: str) -> None:
    """Print the version, the SIMD path and the CPUs."""
    from fastsim._kernels import simd
    from fastsim.cli.show import show_records
    from fastsim.display.records import as_json
    from fastsim.engine.execute.machine import software, usable_cpus
    from fastsim.engine.store.folder import FORMAT

    versions = software()
    facts: dict[str, Any] = {
        "version": versions.pop("fastsim"),
        "simd": simd.current(),
        "simd_available": " ".join(simd.available()),
        "workers": usable_cpus(),
        "folder_format": FORMAT,
        **versions,
    }
    if form == "json":
        emit(as_json(facts))
    elif form == "table":
        emit("\n".join(f"{name.replace('_', ' '):16}{value}" for name, value in facts.items()))
    else:
        show_records(list(facts), [facts], form)
