"""The small tables that a study names, as plain values."""

import re
from typing import Any

from fastsim.core.errors import located
from fastsim.io._text import Source, data_bytes

_CELL = (
    r"(?P<whole>-?\d{1,18})|(?P<real>-?\d+\.\d+)"
    r"|(?!(?i:true|false|na|nan|null|missing|wahr|falsch|vrai|faux|verdadero|vero|falso|waar|onwaar"
    r"|n\.[ad]\.?)$)[A-Za-z][\w.=\[\]-]*( [\w.=\[\]-]+)*|"
)


def read_records(path: Source) -> list[dict[str, Any]]:
    """One mapping for each row, from column names to int, float, bool, str or None."""
    with located(path):
        raw = data_bytes(path)
        return _tidy_records(raw) or _any_records(raw)


def _tidy_records(raw: bytes) -> list[dict[str, Any]] | None:
    """Those of a plain CSV file, which spares a study the import of the whole reader."""
    if not raw.isascii() or len(raw) > 100_000:
        return None
    names, *rows = [line.split(",") for line in raw.decode().rstrip("\n").split("\n")]
    if len(set(names)) < max(len(names), 2) or not all(map(str.isidentifier, names)):
        return None
    records = []
    for row in rows:
        found = list(filter(None, map(re.compile(_CELL).fullmatch, row)))
        if not len(names) == len(row) == len(found) or not any(
            f["whole"] or f["real"] for f in found
        ):
            return None
        values = (
            int(f[0]) if f["whole"] else float(f[0]) if f["real"] else f[0] or None for f in found
        )
        records.append(dict(zip(names, values, strict=True)))
    return records


def _any_records(raw: bytes) -> list[dict[str, Any]]:
    from fastsim.io._columns import ROW_NAMES, named_columns
    from fastsim.io._open import open_sheet
    from fastsim.io._values import Options

    ask = "Write it without a thousands separator, or with a fourth decimal."
    columns, _ = named_columns(open_sheet(raw), Options(each_cell=True, ask=ask))
    columns.pop(ROW_NAMES, None)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
