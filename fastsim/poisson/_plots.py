"""The group means against their scores, and a regression's counts against its fit."""

import numpy as np
from matplotlib.figure import Figure

from fastsim.data.fit import Fit
from fastsim.display.plotting import COLOURS


def trend(fit: Fit, figure: Figure) -> None:
    """With exact Poisson limits, the least-squares line and the log-linear curve."""
    groups, axes = fit.tables["groups"], figure.subplots()
    scores, few = groups["score"].to_numpy(), len(groups) <= 100
    axes.vlines(scores, groups["lower"], groups["upper"], COLOURS[0], linewidth=1.2 if few else 0.2)
    axes.plot(
        scores,
        groups["mean"],
        "o" if few else ".",
        color=COLOURS[0],
        label=f"Mean, with exact {100 * fit.values['level']:g}% limits",
    )
    axes.plot(scores, groups["linear"], color=COLOURS[1], label="Linear trend")
    if fit.converged:
        grid = np.linspace(scores[0], scores[-1], 200)
        intercept, slope = fit.coefficients["estimate"]
        curve = np.exp(intercept + slope * grid)
        axes.plot(grid, curve, "--", color=COLOURS[2], label="Log-linear fit")
    if np.diff(scores).min() >= (scores[-1] - scores[0]) / 12:
        axes.set_xticks(scores, [f"{score:.6g}" for score in scores])
    axes.set(xlabel="Score", ylabel="Events per unit of n", title=fit.title)
    figure.legend(loc="outside lower center", ncols=3)


def against_fitted(fit: Fit, kind: str, figure: Figure) -> None:
    """The counts or their Pearson residuals, with a line where the fit would be perfect."""
    table, axes = fit.tables["fitted"], figure.subplots()
    column = "observed" if kind == "fitted" else "pearson_residual"
    many = len(table) > 5000
    axes.plot(table["fitted"], table[column], "o", color=COLOURS[0], alpha=0.6, rasterized=many)
    ends = table["fitted"].agg(["min", "max"])
    axes.plot(ends, ends * (kind == "fitted"), color=COLOURS[1])
    label = "Observed count" if kind == "fitted" else "Pearson residual"
    axes.set(xlabel="Fitted count", ylabel=label, title=fit.title)
