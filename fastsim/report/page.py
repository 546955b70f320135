"""The report: one HTML page with everything in it, which runs no script and fetches nothing."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jinja2

from fastsim.core.errors import InputError
from fastsim.display.tables import Grid, printable
from fastsim.display.toml_text import as_toml
from fastsim.engine.model.study import Component
from fastsim.report import ademp, estimands, tables
from fastsim.report.cells import Rounding, aligned
from fastsim.report.code import own_code, own_parts
from fastsim.report.digest import Digest
from fastsim.report.gallery import Picture, gallery, ranking_picture
from fastsim.report.ranking import rank
from fastsim.report.selection import Selection

MOST_ROWS = 2_000
# In characters: what fits across a printed page.
_TABLE_WIDTH = 112
_MOST_FURTHER_FIGURES = 20_000
_MOST_RANKED = 64


def page(digest: Digest, with_code: bool = False, cautions: Sequence[str] = ()) -> str:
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
        cautions=cautions,
        aims=ademp.aims(digest),
        mechanisms=list(map(_cut, ademp.mechanisms(digest))),
        targets=ademp.targets(digest),
        estimands=[
            _typeset(_cut(part))
            for grid in estimands.estimand_tables(digest)
            for part in _split(grid)
        ],
        methods=ademp.methods(digest),
        performance=ademp.performance(digest),
        ranking=_ranking(digest),
        code=own_code(digest) if with_code else None,
        pictures=pictures,
        more_plots=more_plots,
        results=_numbered(digest, None),
        further=_further_tables(digest),
        failures=tables.failure_table(digest, digest.failures, MOST_ROWS),
        warnings=tables.warning_lines(digest.warnings),
        study_file=as_toml(_without_none(digest.definition)),
        versions=_versions(digest),
        has_own_code=bool(own_parts(digest)),
    )


def _numbered(digest: Digest, measures: list[str] | None) -> list[tuple[int, Grid]]:
    """The parts of a table that is too wide for a page share its number."""
    grids = tables.result_tables(
        digest, Selection(measures=measures), Rounding(), None, _TABLE_WIDTH
    )
    numbers = itertools.accumulate(int(not grid.title.endswith(", continued")) for grid in grids)
    return [(number, _typeset(_cut(grid))) for number, grid in zip(numbers, grids, strict=True)]


def _cut(grid: Grid) -> Grid:
    if (hidden := len(grid.rows) - MOST_ROWS) <= 0:
        return grid
    note = f"{hidden:,} more rows are left out here. The command fastsim summary lists them all."
    return replace(grid, rows=grid.rows[:MOST_ROWS], notes=[*grid.notes, note])


def _split(grid: Grid) -> list[Grid]:
    """Into parts that fit across a printed page, on which headings break between words."""
    columns = list(zip(grid.header, *grid.rows, strict=True))
    widths = [max(map(len, [*column[0].split(), *column[1:]])) + 2 for column in columns]
    size = max(1, (_TABLE_WIDTH - sum(widths[: grid.labels])) // max(widths[grid.labels :]))
    parts = []
    for start in range(grid.labels, len(columns), size):
        header, *rows = zip(*columns[: grid.labels], *columns[start : start + size], strict=True)
        title = grid.title + ", continued" * (start > grid.labels)
        notes = grid.notes if start + size >= len(columns) else ()
        parts.append(Grid(title, header, rows, grid.labels, notes))
    return parts


def _typeset(grid: Grid) -> Grid:
    columns: list[Sequence[str]] = list(zip(*grid.rows, strict=True))
    columns[grid.labels :] = map(aligned, columns[grid.labels :])
    return replace(grid, rows=list(zip(*columns, strict=True)))


def _further_tables(digest: Digest) -> list[tuple[int, Grid]]:
    """The measures that the study does not ask to see, unless they would swamp the page."""
    shown = ademp.shown_measures(digest)
    others = [name for name in digest.known_measures if name not in shown]
    if sum(record["measure"] in others for record in digest.records) > _MOST_FURTHER_FIGURES:
        return []
    return _numbered(digest, others) if others else []


def _ranking(digest: Digest) -> tuple[Grid, Picture] | None:
    """Where there are methods to compare, and scenarios enough to sum up."""
    if not 1 < len(digest.methods) <= _MOST_RANKED:
        return None
    try:
        ranking = rank(digest, Selection())
    except InputError:
        return None
    if len(ranking.view.scenarios) < 3:
        return None
    return ranking.grid(Rounding(), short=True), replace(
        ranking_picture(ranking), caption=f"{ranking.title}."
    )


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
