"""The limits of the axis of values, chosen so that differences between methods can be seen."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.report.views import View

Range = tuple[float, float]
Limits = tuple[float | None, float | None] | Literal["shared", "row", "panel"] | None

# Panels get scales of their own if half of them would fill less than this share of a common one.
_LEAST_FILLED = 0.25
# A few values are left beyond the axis if all the others would fill less than this share of it.
_LEAST_CORE = 0.15


class Scale(NamedTuple):
    """`shared` is as Matplotlib takes it, and `ranges` has one for each panel."""

    shared: Literal["all", "row", "none"]
    ranges: list[Range]
    clips: bool

    @property
    def note(self) -> str:
        own = {"all": "", "row": " Each row has its own scale."}
        beyond = " An arrowhead at the edge is a value beyond the axis." * self.clips
        return own.get(self.shared, " Each panel has its own scale.") + beyond


def checked_limits(limits: Any) -> Limits:
    if limits is None or (isinstance(limits, str) and limits in ("shared", "row", "panel")):
        return limits  # type: ignore[return-value]
    try:
        ends = limits.split(",") if isinstance(limits, str) else limits
        low, high = (None if end in (None, "") else float(end) for end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    finite = all(end is None or math.isfinite(end) for end in (low, high))
    if not finite or (low is not None and high is not None and low >= high):
        raise InputError(
            f"limits cannot be {limits!r}. Give the lower and the upper limit, as in (0, 0.1) or "
            "--limits 0,0.1; or say what has one scale: shared, row or panel."
        )
    return low, high


def value_scale(view: View, panels: Sequence[Floats], columns: int, limits: Limits) -> Scale:
    """Each panel has the rows of `View.figures`. They fill a grid of so many columns."""
    trims = limits is None

    def grouped(size: int) -> list[Range]:
        parts = [np.hstack(panels[k : k + size]) for k in range(0, len(panels), size)]
        found = [_range(view, part, trims) for part in parts]
        return [found[k // size] for k in range(len(panels))]

    options = {"all": grouped(len(panels)), "row": grouped(columns), "none": grouped(1)}
    filled = [k for k, panel in enumerate(panels) if np.isfinite(panel[0]).any()] or [0]
    spans = {name: np.ptp(ranges, axis=1)[filled] for name, ranges in options.items()}
    shared: Any = {"row": "row", "panel": "none"}.get(str(limits), "all")
    if limits is None:
        shared = next(k for k in options if np.median(spans["none"] / spans[k]) >= _LEAST_FILLED)
    ranges = options[shared]
    if isinstance(limits, tuple):
        low, high = (ranges[0][k] if end is None else end for k, end in enumerate(limits))
        if low >= high:
            raise InputError(f"no value lies within the limits {limits}. Give both of them.")
        ranges = [(low, high)] * len(panels)
    beyond = ((p[0] < low) | (p[0] > high) for p, (low, high) in zip(panels, ranges, strict=True))
    return Scale(shared, ranges, any(map(np.any, beyond)))


def _range(view: View, figures: Floats, trims: bool) -> Range:
    """Of the intervals and of what they are judged against. A power need not show its start."""
    figures = figures[:, np.isfinite(figures[0])]
    is_rate = view.digest.measure(view.key[0]).is_rate and not view.versus
    is_power = is_rate and not view.band() and view.digest.measure(view.key[0]).better == "higher"
    anchors = [] if is_power else [*view.targets(), *(view.band() or ())]
    lows, highs = np.fmin(figures[0], figures[1]), np.fmax(figures[0], figures[2])
    if not len(lows):
        return min([0.0, *anchors]), max([1.0, *anchors])
    low, high = min([lows.min(), *anchors]), max([highs.max(), *anchors])
    if trims and not is_power and len(lows) >= 20:
        near = min([np.quantile(lows, 0.05, method="higher"), *anchors])
        far = max([np.quantile(highs, 0.95, method="lower"), *anchors])
        if 0 < (core := far - near) < _LEAST_CORE * (high - low):
            low, high = max(low, near - core / 2), min(high, far + core / 2)
    if is_rate:
        # An end of the range of rates is shown if it is near.
        reach = 0.12 * (high - low)
        low, high = 0 if low < reach else low, 1 if high > 1 - reach else high
    margin = 0.04 * (high - low)
    margin = margin if margin > 1e-12 * abs(high) else 0.05 * abs(high) or 0.05
    return float(low - margin), float(high + margin)
