"""Plots of a fitted regression on counts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.expressions import holds_dates, numbers_or_days
from fastsim.data.frames import categories
from fastsim.display.plotting import COLOURS, series
from fastsim.multinomial import _diagnostics
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._sample import Sample

Plots = dict[str, Callable[[Figure], None]]

# Past this many points, vector formats hold them as an image.
_MANY = 5000
_LONGEST_LEGEND = 12
_MESH = 24


def of_fit(analysis: Analysis, shown: list[int]) -> Plots:
    """Of these categories. The one that suits the covariates comes first."""
    variables, plots = analysis.sample.variables, {}
    by_label = {analysis.sample.labels[k]: k for k in shown} if len(shown) > 1 else {}
    if len(variables) == 1:
        plots["curve"] = partial(_curve, analysis, shown)
    if len(variables) == 2 and on_grid(analysis.sample, analysis.p_at, _MESH) is not None:
        plots["surface"] = partial(_surface, analysis, shown[-1])
        plots.update({f"surface:{c}": partial(_surface, analysis, k) for c, k in by_label.items()})
    plots["fitted"] = partial(_fitted, analysis, shown)
    plots.update({f"fitted:{c}": partial(_fitted, analysis, [k]) for c, k in by_label.items()})
    return dict(plots)


def of_influence(analysis: Analysis) -> Plots:
    names = analysis.model.names
    last = [name for name, lost in zip(names, analysis.infinite, strict=True) if not lost][-1:]
    return {
        "residuals": partial(_residuals, analysis),
        "cook": partial(_influence, analysis, None),
        **{"dfbeta": partial(_influence, analysis, name) for name in last},  # noqa: B035
        **{f"dfbeta:{name}": partial(_influence, analysis, name) for name in names},
    }


def on_grid(
    sample: Sample, p_at: Callable[[Any], Floats], points: int
) -> tuple[list[Floats], Floats] | None:
    """A grid over the covariates and the probabilities on it; None unless they are all numbers."""
    given = [sample.frame[name] for name in sample.variables]
    if not all(column.dtype.kind in "iufm" or holds_dates(column) for column in given):
        return None
    columns = [numbers_or_days(sample.frame, name) for name in sample.variables]
    mesh = np.meshgrid(*(np.linspace(c.min(), c.max(), points) for c in columns))
    rows = {name: axis.ravel() for name, axis in zip(sample.variables, mesh, strict=True)}
    try:
        p = p_at(rows)
    except InputError:
        return None
    return list(mesh), np.where(p.min(axis=1, keepdims=True) < 0, np.nan, p)


def point_style(k: int, count: int) -> dict[str, Any]:
    faint = {"alpha": 0.9 if count < 30 else 0.45, "rasterized": count > _MANY}
    return {**series(k), "linestyle": "none", **faint}


def add_legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    if 1 < len(labels) <= _LONGEST_LEGEND:
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))


def _curve(analysis: Analysis, shown: list[int], figure: Figure) -> None:
    """Observed shares, pooled over the units at each value, and the fitted probabilities."""
    sample, axes = analysis.sample, figure.add_subplot()
    (name,) = sample.variables
    codes, levels = categories(sample.frame[name])
    first = np.unique(codes, return_index=True)[1]
    totals = np.bincount(codes, sample.sizes)
    if grid := on_grid(analysis.sample, analysis.p_at, 201):
        at, (along,), p = numbers_or_days(sample.frame, name)[first], *grid
        if holds_dates(sample.frame[name]):
            axes.xaxis_date()
    else:
        at = along = np.arange(len(levels), dtype=float)
        p = analysis.p[first]
        axes.set_xticks(at[:: len(at) // 20 + 1], levels[:: len(at) // 20 + 1])
    handles = []
    for style, k in enumerate(shown):
        shares = np.bincount(codes, sample.counts[:, k]) / totals
        (line,) = axes.plot(along, p[:, k], **{**series(style), "marker": ""})
        (dots,) = axes.plot(at, shares, **point_style(style, len(at)))
        handles.append((line, dots))
    what = f"Share of {sample.labels[shown[0]]}" if len(shown) == 1 else "Share"
    axes.set(xlabel=name, ylabel=f"{what}: observed (points) and fitted", ylim=(-0.03, 1.03))
    add_legend(figure, handles, [sample.labels[k] for k in shown])


def _surface(analysis: Analysis, k: int, figure: Figure) -> None:
    sample, grid = analysis.sample, on_grid(analysis.sample, analysis.p_at, _MESH)
    assert grid is not None
    (across, along), p = grid
    axes: Any = figure.add_subplot(projection="3d")
    axes.plot_wireframe(across, along, p[:, k].reshape(across.shape), color=COLOURS[0], lw=0.5)
    at = [numbers_or_days(sample.frame, name) for name in sample.variables]
    axes.plot(*at, sample.counts[:, k] / sample.sizes, **point_style(1, len(at[0])))
    axes.set(xlabel=sample.variables[0], ylabel=sample.variables[1], zlim=(0, 1))
    axes.set(zlabel=f"Share of {sample.labels[k]}", title="Observed shares and fitted surface")
    axes.locator_params(nbins=4)
    axes.set_box_aspect(None, zoom=0.9)


def _fitted(analysis: Analysis, shown: list[int], figure: Figure) -> None:
    sample, axes = analysis.sample, figure.add_subplot()
    observed = sample.counts / sample.sizes[:, None] if sample.labelled else sample.own_counts
    fitted = analysis.p * observed.sum(axis=1, keepdims=True)
    axes.axline((0, 0), slope=1, color=COLOURS[-1], linewidth=0.8)
    handles = [
        axes.plot(fitted[:, k], observed[:, k], **point_style(style, len(fitted)))[0]
        for style, k in enumerate(shown)
    ]
    of = f" of {sample.labels[shown[0]]}" if len(shown) == 1 else ""
    single = sample.has_single_outcomes
    words = ("probability", "outcome") if single else ("count", "count")
    axes.set(xlabel=f"Fitted {words[0]}{of}", ylabel=f"Observed {words[1]}{of}")
    add_legend(figure, handles, [sample.labels[k] for k in shown])


def by_unit(label: str, curves: dict[str, Any], figure: Figure) -> None:
    """The first curve is solid, and the second dashed."""
    axes, handles = figure.add_subplot(), []
    for k, values in enumerate(curves.values()):
        style = {**series(k), "markersize": 2.5, "linewidth": 1, "rasterized": len(values) > _MANY}
        handles += axes.plot(np.arange(1, len(values) + 1), values, **style)
    axes.axhline(0, color=COLOURS[-1], linewidth=0.6, zorder=0)
    axes.set(xlabel="Unit", ylabel=label)
    axes.locator_params(axis="x", integer=True)
    add_legend(figure, handles, list(curves))


def _residuals(analysis: Analysis, figure: Figure) -> None:
    adjusted, plain = _diagnostics.squared_residuals(analysis)
    curves = {"adjusted for dispersion": adjusted} if analysis.is_dispersed else {}
    by_unit("Squared Pearson residual", {**curves, "unadjusted": plain}, figure)


def _influence(analysis: Analysis, term: str | None, figure: Figure) -> None:
    table = _diagnostics.diagnostics(analysis, _diagnostics.exact_is_affordable(analysis))
    columns = {"exact": "cook", "one-step": "cook_one_step"}
    if term is not None:
        columns = {"exact": f"dfbeta:{term}", "one-step": f"dfbeta_one_step:{term}"}
    curves = {kind: table[name] for kind, name in columns.items() if name in table}
    label = "Cook's distance" if term is None else f"dfbeta of {term}"
    by_unit(label if len(curves) > 1 else f"{label} (one-step)", curves, figure)
