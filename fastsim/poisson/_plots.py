"""The group means against their scores."""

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
