"""Warnings that travel with a study, as lines of its description."""

from collections.abc import Sequence

from fastsim.display.tables import printable

_MARK = "Warning: "


def with_cautions(lines: Sequence[str], cautions: Sequence[str]) -> str:
    return "\n".join(map(printable, [*lines, *(_MARK + text for text in cautions)]))


def cautions_in(description: str) -> list[str]:
    return [line.removeprefix(_MARK) for line in description.split("\n") if line.startswith(_MARK)]
