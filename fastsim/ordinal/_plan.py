"""A study whose population has a table's margins and its fitted log odds ratios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.ordinal._methods import StepTest


def _with_cumulative_ratios(cells: Floats, ratios: Floats) -> Floats:
    """Each upper left quadrant solves a quadratic (Plackett 1965). Cells may come out negative."""
    quadrants = np.pad(cells.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    above, left, odds = quadrants[1:-1, -1:], quadrants[-1:, 1:-1], np.exp(ratios)
    middle = 1 + (odds - 1) * (above + left)
    root = np.sqrt(np.maximum(middle**2 - 4 * odds * (odds - 1) * above * left, 0))
    quadrants[1:-1, 1:-1] = 2 * odds * above * left / (middle + root)
    return np.diff(np.diff(quadrants, axis=0), axis=1)


def _with_local_ratios(cells: Floats, change: Floats) -> Floats:
    """Scaling rows and columns restores the margins, and leaves the ratios alone."""
    logs = np.pad(change.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    logs -= logs.mean(axis=0)
    moved: Floats = cells * np.exp(logs - logs.max(axis=1, keepdims=True))
    for _ in range(10_000):
        moved *= cells.sum(axis=0) / moved.sum(axis=0)
        scale = cells.sum(axis=1) / moved.sum(axis=1)
        moved *= scale[:, None]
        if np.abs(scale - 1).max() < 1e-12:
            break
    return moved


def planned_study(
    counts: Ints, sample: Floats, fitted: Floats, test: StepTest, values: Mapping[str, Any]
) -> dict[str, Any]:
    local, multinomial, zero, added = test.rule(*counts.shape)
    cells = np.where(counts == 0, zero, counts) + added
    if not multinomial:
        cells /= cells.sum(axis=1, keepdims=True)
    cells /= cells.sum()
    if local:
        population = _with_local_ratios(cells, fitted - sample)
    else:
        population = _with_cumulative_ratios(cells, fitted)
    description = (
        f"At effect 1 the population has the pilot table's margins and the {test.odds_ratio} log "
        f"odds ratios of the {values['model']} model. At effect 0 there is no association."
    )
    if negative := np.count_nonzero(population < -1e-12):
        description += f" Cells that those ratios would make negative ({negative}) are set to 0."
    population = np.maximum(population, 0)
    population /= population.sum(axis=None if multinomial else 1, keepdims=True)

    totals = counts.sum(axis=1)
    n = int(totals.sum()) if multinomial else round(totals.mean())
    data: dict[str, Any] = {"generator": test.sampling, "n": n}
    if not multinomial and (totals != n).any():
        data["allocation"] = [float(f"{total / n:.{len(str(total)) + 3}g}") for total in totals]
    data["probabilities"] = [[float(f"{p:.8g}") for p in row] for row in population]

    defaults = vars(StepTest())
    options = {name: value for name, value in vars(test).items() if value != defaults[name]}
    options = {**options, "odds_ratio": test.odds_ratio}
    del options["sampling"]
    methods = {"step": {"method": "step-test", **options}}
    if values["model"] not in ("own", "saturated"):
        options.pop("fit_level", None)
        methods["wald"] = {"method": "association-wald", "model": values["model"], **options}
    return {
        "title": "Power to detect the association of a pilot table",
        "description": description,
        "replicates": 10_000,
        "seed": 1,
        "alpha": values["alpha"],
        "null": {"effect": 0},
        "measures": ["rejection_rate"],
        "data": data,
        "vary": {"effect": [0, 1]},
        "methods": methods,
    }
