"""Records that are too many to hold, as the text that `records` and `tables` give for a few."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np

from fastsim.display.records import as_csv, as_json
from fastsim.display.tables import Grid, cell, markdown_text, printable, text_width

# Some records, by column. Each has an array, or one value for them all; one at least has an array.
Batch = dict[str, Any]
_Batches = Callable[[], Iterable[Batch]]
_Text = Callable[[Any], str]
_ROWS = 4096


def stream(columns: Sequence[str], batches: _Batches, form: str) -> Iterator[str]:
    """Pieces of the text. `batches` may be called twice. A LaTeX table is laid out whole."""
    forms = {"csv": _csv, "json": _json, "markdown": _markdown, "latex": _latex, "table": _table}
    return forms[form](columns, batches)


def _cells(
    columns: Sequence[str], batches: _Batches, text: _Text, number: _Text
) -> Iterator[list[Iterable[str]]]:
    """The columns of a few thousand rows at a time. `number` is a quicker `text` for numbers."""
    label = cache(text)
    for batch in batches():
        values = [batch.get(name) for name in columns]
        size = next(len(x) for x in values if isinstance(x, np.ndarray))
        for start in range(0, size, _ROWS):
            yield [
                map(label if x.dtype == object else number, x[start : start + _ROWS].tolist())
                if isinstance(x, np.ndarray)
                else repeat(text(x), min(_ROWS, size - start))
                for x in values
            ]


def _rows(cells: Iterable[Iterable[str]]) -> Iterator[tuple[str, ...]]:
    return zip(*cells, strict=True)


def _csv(columns: Sequence[str], batches: _Batches) -> Iterator[str]:
    def text(value: Any) -> str:
        return as_csv([value, ""], [])[:-2]

    yield as_csv(columns, [])
    for cells in _cells(columns, batches, text, lambda x: repr(x) if x == x else ""):
        yield "\n".join(map(",".join, _rows(cells))) + "\n"


def _json(columns: Sequence[str], batches: _Batches) -> Iterator[str]:
    fields = ",\n".join(f"  {as_json(name).replace('%', '%%')}: %s" for name in columns)
    record, before = f" {{\n{fields}\n }}", "[\n"
    for cells in _cells(
        columns, batches, as_json, lambda x: repr(x) if math.isfinite(x) else "null"
    ):
        yield before + ",\n".join(record % row for row in _rows(cells))
        before = ",\n"
    yield "[]\n" if before == "[\n" else "\n]\n"


def _markdown(columns: Sequence[str], batches: _Batches) -> Iterator[str]:
    yield Grid("", columns, [], len(columns)).markdown() + "\n"
    for cells in _cells(columns, batches, lambda x: markdown_text(cell(x)), cell):
        yield "".join(f"| {' | '.join(row)} |\n" for row in _rows(cells))


def _latex(columns: Sequence[str], batches: _Batches) -> Iterator[str]:
    rows = [row for cells in _cells(columns, batches, cell, cell) for row in _rows(cells)]
    yield Grid("", columns, rows, len(columns)).latex() + "\n"


def _table(columns: Sequence[str], batches: _Batches) -> Iterator[str]:
    pieces = partial(_cells, columns, batches, lambda x: printable(cell(x)), cell)
    widths = [0] * len(columns)
    for cells in pieces():
        widths = [max(w, *map(text_width, set(x))) for w, x in zip(widths, cells, strict=True)]
    head = Grid("", columns, [["-" * width for width in widths]], len(columns)).text().split("\n")
    widths = [max(w, text_width(printable(name))) for w, name in zip(widths, columns, strict=True)]
    yield f"{head[0]}\n{head[1]}\n"
    for cells in pieces():
        rows = _rows(map(_padded, cells, widths))
        yield "".join("  ".join(row).rstrip() + "\n" for row in rows)


def _padded(cells: Iterable[str], width: int) -> Iterable[str]:
    texts = list(cells)
    padded = {text: text + " " * (width - text_width(text)) for text in set(texts)}
    return map(padded.__getitem__, texts)
