"""How each method of a study is drawn. It looks the same in every plot."""

from collections.abc import Mapping
from typing import Any

from fastsim.display.plotting import COLOURS, DASHES, series
from fastsim.engine.model.study import Component

_FILLS: list[dict[str, Any]] = [
    {},
    {"markerfacecolor": "white"},
    {"fillstyle": "left", "markerfacecoloralt": "white"},
    {"fillstyle": "bottom", "markerfacecoloralt": "white"},
]


def method_styles(methods: Mapping[str, Component]) -> dict[str, dict[str, Any]]:
    """Where many methods come in pairs that differ in one option, such as the estimator, a pair
    shares its colour and its marker, and that option has the dashes and the fill."""
    if places := _crossed(methods):
        return {
            label: series(main) | {"linestyle": DASHES[rest]} | _FILLS[rest]
            for label, (main, rest) in zip(methods, places, strict=True)
        }
    return {
        label: series(k) | _FILLS[k // len(COLOURS) % len(_FILLS)]
        for k, label in enumerate(methods)
    }


def _crossed(methods: Mapping[str, Component]) -> list[tuple[int, int]] | None:
    options = [{"": method.name, **method.settings} for method in methods.values()]
    names = dict.fromkeys(name for each in options for name in each)
    if not 4 < len(options) <= len(COLOURS) * len(_FILLS):
        return None
    best = None
    for name in names:
        main = _numbered([{k: v for k, v in each.items() if k != name} for each in options])
        rest = _numbered([each.get(name) for each in options])
        colours, fills = max(main) + 1, max(rest) + 1
        fits = colours <= len(COLOURS) and fills <= len(_FILLS)
        is_distinct = len({*zip(main, rest, strict=True)}) == len(options)
        if fits and is_distinct and colours <= 0.75 * len(options):
            best = min(best or (fills, main, rest), (fills, main, rest))
    return best and list(zip(best[1], best[2], strict=True))


def _numbered(values: list[Any]) -> list[int]:
    distinct = [value for k, value in enumerate(values) if value not in values[:k]]
    return [distinct.index(value) for value in values]
