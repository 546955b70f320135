"""Records, which are flat mappings with the same keys, as CSV and as strict JSON."""

import csv
import functools
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Record = dict[str, Any]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _field(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, so such text gets a leading quote."""
    if isinstance(value, str):
        is_formula = value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" + value if is_formula and not _NUMBER.fullmatch(value) else value
    if isinstance(value, bool):
        return "true" if value else "false"
    return None if isinstance(value, float) and math.isnan(value) else value


def as_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> str:
    """At full precision. A missing value is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_field, columns))
    writer.writerows([_field(record.get(name)) for name in columns] for record in records)
    return text.getvalue()


@functools.lru_cache(maxsize=1 << 16, typed=True)
def csv_fields(*values: Any) -> str:
    """Part of a line of `as_csv`, for values that recur."""
    # A last, empty field keeps the writer from quoting a line of one empty value.
    return as_csv([*values, ""], [])[:-2]


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    """At full precision. A number that is missing or infinite is null."""
    return json.dumps(_finite(value), indent=1, ensure_ascii=False, allow_nan=False)
