"""The plot of litters by dose."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fastsim.binomial._litter_input import Litters
from fastsim.display.plotting import COLOURS, series


def by_dose(
    litters: Litters, tables: Mapping[str, pd.DataFrame], transform: str, figure: Figure
) -> None:
    """Each litter's proportion, with the means of Williams's test turned back to proportions."""
    axes, doses, group = figure.add_subplot(), tables["doses"], litters.doses.group
    shares, places = litters.counts[:, 1] / litters.counts.sum(axis=1), np.arange(len(doses))
    # Multiples of the golden ratio spread equal litters evenly, and the same way each time.
    aside = 0.3 * ((np.lexsort((shares, group)).argsort() * 0.618034 + 0.5) % 1 - 0.5)
    (dots,) = axes.plot(group + aside, shares, ".", color=COLOURS[-1], alpha=0.5, label="litter")
    dots.set_rasterized(len(group) > 5000)
    means = doses[["mean", "isotonic_mean"]].to_numpy().T
    mean, isotonic = np.sin(means) ** 2 if transform == "arcsine" else means
    axes.plot(places, isotonic, **series(0), label="isotonic mean")
    axes.plot(places, mean, "_", color=COLOURS[1], markersize=26, mew=2, label="mean")
    effective = int(tables["step_down"]["effective"].sum()) if "step_down" in tables else 0
    marks = [""] * (len(doses) - effective) + [" *"] * effective
    axes.set_xticks(places, [f"{dose}{m}" for dose, m in zip(litters.labels, marks, strict=True)])
    axes.set_xlabel(litters.name + " (* effective, by Williams's test)" * bool(effective))
    axes.set(ylabel=f"Share of {litters.sample.labels[1]}", ylim=(-0.03, 1.03))
    figure.legend(loc="outside upper center", ncols=3)
