"""The map of the steps."""

import textwrap

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from fastsim.core.arrays import Array
from fastsim.display.plotting import COLOURS
from fastsim.display.tables import printable
from fastsim.ordinal._input import Observed

_SIGNED = LinearSegmentedColormap.from_list("signed", [COLOURS[1], "white", COLOURS[0]])


def _short(labels: list[str], width: int) -> list[str]:
    shown = [printable(label) for label in labels]
    return [label if len(label) <= width else label[: width - 1] + "…" for label in shown]


def step_map(
    figure: Figure, table: Observed, z: Array, steps: Array, title: str, caption: str
) -> None:
    """The table of counts, with a disc at each cut. The figure grows with the table."""
    rows, columns = table.counts.shape
    digits = len(str(table.counts.max()))
    # A large table is drawn smaller, with its text.
    scale = min(1.0, max(0.7, 10 / max(rows, columns)))
    wide, high = scale * max(0.9, 0.1 * digits + 0.3), scale * 0.7
    width = max(6.8, min(2.6 + wide * columns, 60))
    figure.set_size_inches(width, max(3.2, 1.9 + high * rows))
    axes = figure.subplots()
    axes.set(xlim=(0, columns), ylim=(rows, 0))
    axes.set(xlabel=printable(table.column_name), ylabel=printable(table.row_name))
    names = _short(table.columns, 24)
    tilted = 0.085 * max(map(len, names)) > (width - 2.6) / columns
    tilt = {"rotation": 40, "ha": "left", "rotation_mode": "anchor"} if tilted else {}
    size = 10 * scale
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.set_xticks(np.arange(columns) + 0.5, names, fontsize=size, **tilt)  # type: ignore[arg-type]
    axes.set_yticks(np.arange(rows) + 0.5, _short(table.rows, 24), fontsize=size)
    axes.tick_params(length=0)
    axes.spines[:].set(visible=True, color="0.75")
    axes.hlines(range(1, rows), 0, columns, colors="0.85", linewidths=0.8, zorder=0)
    axes.vlines(range(1, columns), 0, rows, colors="0.85", linewidths=0.8, zorder=0)
    for (i, j), count in np.ndenumerate(table.counts):
        axes.text(j + 0.5, i + 0.5, str(count), ha="center", va="center", fontsize=11 * scale)

    known = ~np.isnan(z)
    down, across = np.nonzero(known)
    reach = np.abs(z[known]).max(initial=4)
    discs = axes.scatter(
        across + 1,
        down + 1,
        s=(31 * scale) ** 2,
        c=z[known],
        cmap=_SIGNED,
        norm=Normalize(-reach, reach),
        edgecolors=["black" if step else "0.7" for step in steps[known]],
        linewidths=[scale * (2.4 if step else 0.6) for step in steps[known]],
    )
    for i, j, value, step in zip(
        down.tolist(), across.tolist(), z[known], steps[known], strict=True
    ):
        axes.text(
            j + 1,
            i + 1,
            f"{value:z.{max(0, 3 - len(f'{abs(value):.0f}'))}f}".replace("-", "−"),
            ha="center",
            va="center_baseline",
            fontsize=8 * scale,
            fontweight="bold" if step else "normal",
            color="white" if value > 0.7 * reach else "black",
        )
    figure.colorbar(discs, label="z", fraction=0.04, pad=0.03)
    figure.suptitle(title)
    lines = [textwrap.fill(line, int(14 * width)) for line in caption.splitlines()]
    figure.supxlabel("\n".join(lines), fontsize=8.5)
