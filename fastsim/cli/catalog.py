"""The commands that describe this installation: `list` and `info`."""

import json
import textwrap

import click

from fastsim import engine
from fastsim.cli.output import emit, format_option
from fastsim.cli.show import show_records
from fastsim.core.errors import unknown
from fastsim.display.records import Record, as_json

_KINDS = {"generators": "generator", "methods": "method", "studies": "study"}


def _signature(parameter: Record) -> str:
    unset = parameter["required"] or parameter["default"] is None
    return str(parameter["name"]) + ("" if unset else f" = {json.dumps(parameter['default'])}")


def _described(entry: Record, in_full: bool) -> str:
    def wrapped(text: str, indent: int) -> str:
        return textwrap.fill(
            text,
            100,
            initial_indent=" " * indent,
            subsequent_indent=" " * 6,
            break_on_hyphens=False,
        )

    family = f" ({entry['family']})" if entry["family"] else ""
    lines = [wrapped(f"{entry['name']}{family}: {entry['description']}", 2)]
    if in_full:
        if entry["runs_on"]:
            runs_on = ", ".join(entry["runs_on"])
            lines.append(wrapped(f"Kind of data: {entry['data']}. Runs on: {runs_on}.", 4))
        elif entry["data"]:
            lines.append(wrapped(f"Kind of data: {entry['data']}.", 4))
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
    entries = engine.catalog_entries()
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
                {k: v for k, v in e.items() if k not in ("data", "runs_on")}
                | {"parameters": ", ".join(map(_signature, e["parameters"]))}
                for e in chosen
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
    facts = engine.installation()
    if form == "json":
        emit(as_json(facts))
    elif form == "table":
        emit("\n".join(f"{name.replace('_', ' '):16}{value}" for name, value in facts.items()))
    else:
        show_records(list(facts), [facts], form)
