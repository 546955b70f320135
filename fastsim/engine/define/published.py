"""Published or other values to show beside a study's own, matched to its scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.define.settings import check_measures
from fastsim.engine.model.study import Scenario

# The column of values is named for where they come from, and tables head them so.
_HEADINGS = ("published", "independent", "theory")


def match_published(
    rows: Any,
    factors: Sequence[str],
    scenarios: Sequence[Scenario],
    methods: Sequence[str],
    measures: Sequence[str],
) -> list[dict[str, Any]]:
    """Rows for scenarios or methods that the study lacks are passed over, as it may be a part."""
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("use the name of a CSV file.")
    spelled = {name.casefold(): name for name in factors}
    indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[str]]] = {}
    found = []
    for number, given in enumerate(rows, 1):
        row = {
            name if name in factors else spelled.get(name.casefold(), name.casefold()): value
            for name, value in given.items()
        }
        heading = next((name for name in _HEADINGS if name in row), None)
        if heading is None or ("method" not in row and len(methods) > 1):
            raise InputError(
                "it needs the columns 'method' and 'published', beside the factors. For values "
                "that nobody published, name that column 'independent' or 'theory'."
            )
        if row[heading] is None or row.get("method", methods[0]) not in methods:
            continue
        if not isinstance(row[heading], int | float):
            raise InputError(f"row {number}: '{heading}' has {row[heading]!r}. Use a number.")
        measure = row.get("measure") or "rejection_rate"
        check_measures([measure], measures)
        names = tuple(name for name in factors if row.get(name) is not None)
        if names not in indexes:
            indexes[names] = {}
            for scenario in scenarios:
                indexes[names].setdefault(_key(scenario.labels, names), []).append(scenario.id)
        found += [
            {
                "scenario": scenario,
                "method": row.get("method", methods[0]),
                "term": None if row.get("term") is None else str(row["term"]),
                "measure": measure,
                "alpha": row.get("alpha"),
                "published": float(row[heading]),
                **({} if heading == "published" else {"heading": heading}),
            }
            for scenario in indexes[names].get(_key(row, names), [])
        ]
    return found


def _key(labels: Mapping[str, Any], names: Sequence[str]) -> tuple[str, ...]:
    """Levels as text, in which 0.50 is 0.5 and spaces do not count."""
    texts = [str(labels[name]).replace(" ", "") for name in names]
    for k, text in enumerate(texts):
        if text.lstrip("+-").replace(".", "", 1).isdecimal():
            texts[k] = repr(float(text))
    return tuple(texts)
