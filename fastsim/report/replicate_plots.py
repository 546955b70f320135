"""The plots that need each replicate: p-values against the uniform distribution, and zip plots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator
from scipy.special import betaincinv

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.engine.model.study import Scenario
from fastsim.report import frame
from fastsim.report.digest import Digest
from fastsim.report.facets import columns_for
from fastsim.report.frame import BAND, GREY
from fastsim.report.selection import describe
from fastsim.report.views import View

MOST_REPLICATES = 100_000
_MOST_PANELS = 12
_INTERVALS_DRAWN = 200
# Light against dark, so that the two differ in grey too.
_COVERS, _MISSES = "#8FC6E8", "#A63F00"


def _kept(digest: Digest, scenario: Scenario, method: str, names: Sequence[str]) -> Floats:
    """A row for each name, of the first replicates that are valid in all of them."""
    parts, count = [np.empty((len(names), 0))], 0
    for block in digest.kept(scenario.id, method) if digest.kept else ():
        if all(name in block for name in names):
            values = np.array([block[name] for name in names], dtype=float)
            parts.append(values[:, ~np.isnan(values).any(axis=0)])
            if (count := count + parts[-1].shape[1]) >= MOST_REPLICATES:
                break
    return np.concatenate(parts, axis=1)[:, :MOST_REPLICATES]


def _spread(scenarios: list[Scenario], most: int) -> list[Scenario]:
    places = np.linspace(0, len(scenarios) - 1, min(most, len(scenarios))).round().astype(int)
    return [scenarios[k] for k in places]


def _what_is_left_out(view: View, shown: int) -> str:
    text = f" Shown are {shown} of {len(view.scenarios):,} scenarios." * (
        shown < len(view.scenarios)
    )
    if any(cell["replicates"] > MOST_REPLICATES for cell in view.cells.values()):
        text += f" The first {MOST_REPLICATES:,} replicates are used."
    return text


def _ranks(count: int) -> Ints:
    return np.unique(np.geomspace(1, count, 150).round().astype(np.int64))


def qq(figure: Figure, view: View) -> str:
    """On logarithmic axes, as it is the small p-values that decide."""
    scenarios, width = _spread(view.scenarios, 6), figure.get_figwidth()
    samples = [
        {method: np.sort(_kept(view.digest, s, method, ["p_value|"])[0]) for method in view.methods}
        for s in scenarios
    ]
    methods = [method for method in view.methods if any(len(sample[method]) for sample in samples)]
    if not methods:
        raise InputError("no p-values were kept for these methods. Plot another kind.")
    columns = columns_for(len(scenarios), round(width / 2.1))
    titles = [describe(scenario, view.levels) for scenario in scenarios]
    grid = frame.panel_grid(figure, titles, columns, min(3.2, 0.9 * width / columns))
    floor = 0.1 / (max(len(p) for sample in samples for p in sample.values()) + 1)
    for axes, sample in zip(grid, samples, strict=True):
        if count := max(map(len, sample.values())):
            ranks = _ranks(count)
            low, high = (betaincinv(ranks, count + 1 - ranks, tail) for tail in (0.025, 0.975))
            axes.fill_between(ranks / (count + 1), low, high, color=BAND, linewidth=0)
        axes.plot([floor, 1], [floor, 1], color=GREY, linewidth=0.7)
        for method, p in sample.items():
            if len(p):
                ranks, style = _ranks(len(p)), view.style(method)
                observed = np.maximum(p[ranks - 1], floor)
                axes.plot(ranks / (len(p) + 1), observed, **style, lw=1.1, ms=3.5, markevery=0.15)
    grid[0].set(xscale="log", yscale="log", xlim=(7 * floor, 1.1), ylim=(0.8 * floor, 1.1))
    powers = [10.0**-k for k in range(int(-np.log10(floor)) + 1)]
    across = [p for p in powers if p >= 7 * floor][:: 1 + (len(powers) > 4 and columns > 1)]
    for axis, ticks in ((grid[0].xaxis, across), (grid[0].yaxis, powers)):
        axis.set_ticks(ticks, [np.format_float_positional(p, trim="-", precision=9) for p in ticks])
        axis.set_minor_locator(NullLocator())
    frame.label_axes(figure, "Quantile of the uniform distribution", "Quantile of the p-values")
    band = (Patch(color=BAND), "95% band")
    frame.add_legend(figure, [*frame.method_entries(view, methods), band])
    return (
        "Under the null hypothesis an exact test follows the diagonal, within the pointwise band; "
        f"a liberal one falls below it. P-values under {floor:.1g} are drawn at the lower edge."
    ) + _what_is_left_out(view, len(scenarios))


def zip_plot(figure: Figure, view: View) -> str:
    """Morris, White and Crowther's plot: intervals ranked by how near they come to missing."""
    term, width = view.key[1], figure.get_figwidth()
    scenarios = _spread(view.scenarios, max(1, min(6, _MOST_PANELS // len(view.methods))))
    cases = [(scenario, method) for scenario in scenarios for method in view.methods]
    titles = [
        "; ".join(filter(None, [view.name(method), describe(s, view.levels)]))
        for s, method in cases
    ]
    most = round(width / 1.7)
    side_by_side = len(view.methods) if 1 < len(view.methods) <= most else 0
    columns = side_by_side or columns_for(len(cases), most)
    grid = frame.panel_grid(figure, titles, columns, 2.6 if len(cases) <= columns else 1.5)
    zips = [_ranked(*_errors_of_limits(view, *case)) for case in cases]
    left, right = _reach(np.concatenate([ends for drawn in zips for ends in drawn[:2]]))
    for axes, (_, method), (lower, upper, centile) in zip(grid, cases, zips, strict=True):
        misses = (lower > 0) | (upper < 0)
        for which, colour in ((~misses, _COVERS), (misses, _MISSES)):
            y, x = frame.segments(centile[which], lower[which], upper[which])
            axes.plot(np.clip(x, left, right), y, color=colour, lw=0.6, solid_capstyle="butt")
        axes.axvline(0, color="black", linewidth=0.7)
        axes.axhline(100 * view.digest.nominal_coverage(method), color="black", lw=0.7, ls="--")
    grid[0].set(xlim=(left, right), ylim=(0, 101))
    grid[0].xaxis.set_major_locator(frame.round_ticks(width / columns))
    frame.label_axes(figure, f"Interval for {term}, less its true value", "Centile")
    keys = (("covers", _COVERS, "-"), ("misses", _MISSES, "-"), ("nominal coverage", "black", "--"))
    frame.add_legend(figure, [(Line2D([], [], color=c, ls=ls), name) for name, c, ls in keys])
    return (
        f"Intervals are ranked by how far the true value is from their middle, in half-widths, and "
        f"up to {_INTERVALS_DRAWN} are drawn at even steps of rank. With nominal coverage, those "
        "that miss begin at the dashed line."
    ) + _what_is_left_out(view, len(scenarios))


def _errors_of_limits(view: View, scenario: Scenario, method: str) -> Floats:
    """Each method's limits for its own term, less its own true value."""
    record = view.cells.get((scenario.id, method))
    if record is None or (truth := view.digest.estimand(record).value) is None:
        return np.empty((2, 0))
    names = [f"{end}|{record['term']}" for end in ("lower", "upper")]
    return _kept(view.digest, scenario, method, names) - truth


def _reach(ends: Floats) -> tuple[float, float]:
    """The range to draw. A few very wide or infinite intervals run off its edges."""
    low, high = np.quantile(np.append(ends[np.isfinite(ends)], 0), [0.005, 0.995]).tolist()
    margin = 0.12 * (high - low) or 1.0
    return min(low, 0) - margin, max(high, 0) + margin


def _ranked(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Intervals around 0, with their centiles. All that miss rank above all that cover."""
    with np.errstate(all="ignore"):
        distance = np.abs(lower + upper) / (upper - lower)
    distance = np.where(np.isnan(distance), -np.minimum(-lower, upper), distance)
    order = np.lexsort([distance, (lower > 0) | (upper < 0)])
    count = min(len(order), _INTERVALS_DRAWN)
    centile = (np.arange(count) + 0.5) / max(count, 1)
    picked = order[(centile * len(order)).astype(int)]
    return lower[picked], upper[picked], 100 * centile
