"""The figure of a ranking: each method's mean rank, and how it fared scenario by scenario."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fastsim.report import frame
from fastsim.report.ranking import Ranking

# Dark, light and hatched, so that they differ in grey too.
_PARTS = {
    "best, within error": {"facecolor": "#0072B2"},
    "behind": {"facecolor": "#DDDDDD"},
    "exceeds its size": {"facecolor": "white", "edgecolor": "#A63F00", "hatch": "/////"},
}


def draw_ranking(figure: Figure, ranking: Ranking) -> str:
    view, records = ranking.view, ranking.records
    labels, room = frame.row_labels(figure, [view.name(record["method"]) for record in records])
    figure.set_figheight(max(frame.text_height(labels) + 0.06, 0.24) * len(labels) + 0.85)
    ranks, counts = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for k, record in enumerate(records):
        style = view.style(record["method"]) | {"linestyle": ""}
        ends = record["rank_lower"], record["rank_upper"]
        ranks.plot(ends, [k, k], color=style["color"], linewidth=1.4)
        ranks.plot([record["mean_rank"]], [k], **style, markersize=5.5)
    at, total = np.arange(len(records)), len(view.scenarios)
    best = np.array([record["best"] for record in records])
    over = np.array([record["exceeds_size"] or 0 for record in records])
    leading, behind, exceeding = _PARTS.values()
    counts.barh(at, total, 0.7, **behind)
    counts.barh(at, best, 0.7, **leading)
    if over.any():
        # A method with adjusted power may be best and too liberal at once, so this bar is thinner.
        height = 0.7 if ranking.demotes else 0.35
        counts.barh(at, over, height, total - over, linewidth=0.5, **exceeding)
    inches = figure.get_figwidth() - room - 0.4
    ranks.set_yticks(at, labels)
    ranks.set(ylim=(len(records) - 0.4, -0.6), xlim=(0.7, len(records) + 0.3))
    ranks.set_xlabel(frame.wrapped("Mean rank (1 is best)", 0.6 * inches, 10))
    ranks.grid(axis="x", color="#EEEEEE", linewidth=0.6)
    counts.set(xlim=(0, total), xlabel="Scenarios")
    for axes, share in ((ranks, 0.6), (counts, 0.4)):
        axes.xaxis.set_major_locator(MaxNLocator(max(2, int(3 * share * inches)), integer=True))
        axes.tick_params(labelsize=8.5)
        axes.tick_params(axis="y", length=0)
        axes.set_axisbelow(True)
    keys = [(Patch(**style), name) for name, style in _PARTS.items()]  # type: ignore[arg-type]
    frame.add_legend(figure, keys if over.any() else keys[:2])
    ranks.set_title(frame.wrapped(view.quantity, 0.6 * inches), fontsize=9)
    figure.set_figheight(figure.get_figheight() + frame.text_height([ranks.get_title()]))
    return " ".join([f"{ranking.title}.", *ranking.notes])
