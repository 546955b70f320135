"""The report: one HTML page with everything in it, which runs no script and fetches nothing."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jinja2

from fastsim.display.tables import Grid, printable
from fastsim.display.toml_text import as_toml
from fastsim.engine.model.study import Component
from fastsim.report import tables
from fastsim.report.digest import Digest
from fastsim.report.gallery import gallery
from fastsim.report.views import level_text

MOST_ROWS = 2_000
# In characters: what fits across a printed page.
_TABLE_WIDTH = 112
_MOST_FURTHER_FIGURES = 20_000
_MOST_LEVELS = 40
_LONGEST_VALUE = 400
# A verdict's mark with the whole part; the decimals; the error and any count.
_FIGURE = re.compile(r"((?:\S )?-?\d+)((?:\.\d+)?)((?: .*)?)")


def page(digest: Digest) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fastsim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    pictures, more_plots = gallery(digest)
    return environment.get_template("page.html").render(
        digest=digest,
        overview=tables.overview(digest),
        design=_design(digest),
        pictures=pictures,
        more_plots=more_plots,
        results=_numbered(digest, None),
        further=_further_tables(digest),
        failures=tables.failure_table(digest, MOST_ROWS),
        warnings=tables.warning_lines(digest.warnings),
        study_file=as_toml(_without_none(digest.definition)),
        versions=_versions(digest),
        has_own_code=any(part.own for part in (digest.generator, *digest.methods.values())),
    )


def _numbered(digest: Digest, measures: list[str] | None) -> list[tuple[int, Grid]]:
    """The parts of a table that is too wide for a page share its number."""
    grids = tables.result_tables(digest, measures, _TABLE_WIDTH)
    numbers = itertools.accumulate(int(not grid.title.endswith(", continued")) for grid in grids)
    return [(number, _typeset(_cut(grid))) for number, grid in zip(numbers, grids, strict=True)]


def _cut(grid: Grid) -> Grid:
    if (hidden := len(grid.rows) - MOST_ROWS) <= 0:
        return grid
    note = f"{hidden:,} more rows are left out here. The command fastsim summary lists them all."
    return replace(grid, rows=grid.rows[:MOST_ROWS], notes=[*grid.notes, note])


def _typeset(grid: Grid) -> Grid:
    columns: list[Sequence[str]] = list(zip(*grid.rows, strict=True))
    columns[grid.labels :] = map(_aligned, columns[grid.labels :])
    return replace(grid, rows=list(zip(*columns, strict=True)))


def _aligned(cells: Sequence[str]) -> list[str]:
    """With true minus signs, and padded with spaces as wide as a digit so that points line up."""
    found = [_FIGURE.fullmatch(cell) for cell in cells]
    decimals, error = (max((f[k] for f in found if f), key=len, default="") for k in (2, 3))
    return [
        f[1].replace("-", "−") + _padded(f[2], decimals) + _padded(f[3], error) if f else cell
        for f, cell in zip(found, cells, strict=True)
    ]


def _padded(text: str, longest: str) -> str:
    digits = sum(map(str.isdigit, longest)) - sum(map(str.isdigit, text))
    return (
        text
        + "\N{FIGURE SPACE}" * digits
        + "\N{PUNCTUATION SPACE}" * (len(longest) - len(text) - digits)
    )


def _further_tables(digest: Digest) -> list[tuple[int, Grid]]:
    """The measures that the study does not ask to see, unless they would swamp the page."""
    shown = {key[0] for key in tables.groups(digest)}
    others = [name for name in tables.NAMES if name not in shown]
    if sum(record["measure"] in others for record in digest.records) > _MOST_FURTHER_FIGURES:
        return []
    return _numbered(digest, others)


def _value(value: Any) -> str:
    """Rounded for reading. The study file at the end of the page has every digit."""
    if isinstance(value, Mapping):
        return "{" + _settings(value) + "}"
    if isinstance(value, list | tuple):
        text = "[" + ", ".join(map(_value, value[:_LONGEST_VALUE])) + "]"
        return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + " …"
    return f"{value:.6g}" if isinstance(value, float) else level_text(value)


def _settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in settings.items())


def _design(digest: Digest) -> list[Grid]:
    generator = digest.generator
    rows = [["Generator", generator.name]]
    if fixed := _options(digest.definition.get("data"), generator):
        rows.append(["Fixed parameters", fixed])
    for name in digest.factors:
        levels = list(dict.fromkeys(level_text(s.labels[name]) for s in digest.scenarios))
        more = f" and {len(levels) - _MOST_LEVELS:,} more" * (len(levels) > _MOST_LEVELS)
        rows.append([f"Factor {name}", ", ".join(levels[:_MOST_LEVELS]) + more])
    if null := digest.definition.get("null"):
        conditions = null if isinstance(null, list) else [null]
        rows.append(
            ["Null scenarios", "all" if null is True else "; or ".join(map(_settings, conditions))]
        )
    if any(record["alpha"] for record in digest.records):
        rows.append(["Level α", ", ".join(f"{alpha:g}" for alpha in digest.alpha)])
    if versus := digest.definition.get("compare_to"):
        rows.append(["Compared with", versus])
    stated = digest.definition.get("methods", {})
    methods = [
        [label, method.name, _options(stated.get(label), method) or "the defaults"]
        for label, method in digest.methods.items()
    ]
    return [
        Grid("Data", ["part", "value"], rows, 2),
        *_named_levels(digest),
        Grid(
            "Methods, all applied to the same data sets", ["label", "method", "options"], methods, 3
        ),
    ]


def _options(stated: Any, part: Component) -> str:
    """Those that the study states, which may be defaults, and all that are not defaults."""
    stated = stated if isinstance(stated, Mapping) else {}
    options = {k: v for k, v in stated.items() if k not in ("generator", "method", "vary")}
    return _settings(options | part.settings)


def _named_levels(digest: Digest) -> list[Grid]:
    rows = [
        [name, str(label), _settings(value) if isinstance(value, Mapping) else _value(value)]
        for name, levels in digest.definition.get("vary", {}).items()
        if isinstance(levels, Mapping)
        for label, value in levels.items()
    ]
    return [_cut(Grid("Named levels", ["factor", "level", "value"], rows, 3))] if rows else []


def _versions(digest: Digest) -> Grid:
    def row(part: Component) -> tuple[str, str]:
        revision = part.version.isdecimal() and not part.own
        return part.name, "revision " * revision + part.version

    parts = dict.fromkeys(map(row, (digest.generator, *digest.methods.values())))
    return Grid("Versions", ["part", "version"], [*digest.software.items(), *parts], 2)


def _without_none(value: Any) -> Any:
    """TOML has no null. A key that is None is one that was left out."""
    if isinstance(value, Mapping):
        return {name: _without_none(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return ["none" if item is None else _without_none(item) for item in value]
    return value
