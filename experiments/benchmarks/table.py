"""Rows as a Markdown table. A ratio that misses its target is in bold, and the miss is named."""

import math
from collections.abc import Iterable, Iterator, Sequence

from experiments.benchmarks.harness import Peer, Row


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _beside(row: Row, peer: Peer) -> list[str]:
    """The peer, its time, the ratio and the goals."""
    theirs = shown = ""
    ratio, goals = None, []
    if peer.time is not None:
        ratio = row.ours / peer.time if row.at_most else peer.time / row.ours
        theirs, shown = f"{figure(peer.time)} {row.unit}", figure(ratio)
    for label, goal, missed in [
        ("≤" if row.at_most else "≥", peer.target, " MISSED"),
        ("aim", peer.aim, " missed"),
    ]:
        if goal is None:
            continue
        if ratio is None:
            verdict = " not measured"
        else:
            verdict = "" if (ratio <= goal if row.at_most else ratio >= goal) else missed
        goals.append(f"{label} {goal:g}{verdict}")
        if verdict == " MISSED":
            shown = f"**{shown}**"
    return [peer.name, theirs, shown, "; ".join(goals)]


def lines(rows: Sequence[Row]) -> Iterator[str]:
    """The columns of the compiled peers are left out if no row has one."""
    peers = ["against", "compiled peer"] if any(row.compiled for row in rows) else ["against"]
    yield line(["work", "fastsim", *(f"{peer} | theirs | ratio | target" for peer in peers)])
    yield "|---|--:|" + "---|--:|--:|---|" * len(peers)
    for row in rows:
        cells = [row.work, f"{figure(row.ours)} {row.unit}"]
        cells += _beside(row, Peer(row.peer, row.theirs, row.target, row.aim))
        if not row.compiled:
            yield line(cells + [""] * 4 * (len(peers) - 1))
        for peer in sorted(row.compiled, key=lambda peer: peer.time or math.inf):
            yield line(cells + _beside(row, peer))
            cells = [""] * len(cells)
