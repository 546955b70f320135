"""Whether the effects that a user gives are ratios, whose logarithms are what must be pooled."""

from dataclasses import replace
from typing import Literal

import numpy as np

from fastsim.core.arrays import Array, Floats
from fastsim.core.errors import InputError
from fastsim.data.frames import name_rows, numbers_or_nan
from fastsim.data.reading import Reading
from fastsim.meta._effects import OF_RISKS
from fastsim.meta._layouts import LAYOUTS, LIMITS, RATIO, Rows, is_named

Scale = Literal["ratio", "difference"]

# Rounding rarely moves an effect further than this from the middle of its limits, in their widths.
_LOPSIDED = 0.15


def on_their_scale(
    rows: Rows,
    layout: Array,
    scale: Scale | None,
    effect: str | None,
    is_unlogged: bool,
    reading: Reading,
) -> tuple[Rows, Array]:
    """The rows, which now know whether their effects are ratios, and the layout of each.

    `is_unlogged` says that the user named a ratio as the `effect`, and not its logarithm.
    """
    given = np.array([each.roles[0] == "effect" for each in LAYOUTS])[layout]
    if not given.any():
        if scale is not None:
            raise InputError(
                "--scale is for a column of effects, and no row uses one. Leave it out."
            )
        return rows, layout
    own, name = rows.where(given), rows.roles["effect"]
    is_typed = "type" in rows.roles or effect not in (None, *OF_RISKS)
    rows = replace(
        rows, are_ratios=scale == "ratio" or (scale is None and _are_ratios(own, effect))
    )
    if is_unlogged and scale is None and not rows.are_ratios and _may_be_either(own):
        raise InputError(
            f"the effects in '{name}' are all positive, so they may be ratios or their logarithms. "
            "Set --scale ratio for ratios, or --scale difference for logarithms (scale= in Python)."
        )
    # A ratio's standard error may be on either scale, and an untyped effect has none from its size.
    by_size = np.array([each.needs_size for each in LAYOUTS])[layout]
    by_limits = given & LIMITS.fits(rows) & (rows.are_ratios | (by_size & (not is_typed)))
    layout = np.where(by_limits, LAYOUTS.index(LIMITS), layout)
    limited = layout == LAYOUTS.index(LIMITS)
    if rows.are_ratios:
        reading.notes.append(f"The effects in '{name}' are ratios, so their logarithms are pooled.")
    if rows.are_ratios and effect == "lor" and is_named("a?rr|riskratio|relativerisk", name):
        reading.warnings.append(
            f"The ratios in '{name}' were taken as odds ratios. For risk ratios, set --effect lrr."
        )
    if scale is None and rows.are_ratios and (given & ~limited & ~by_size).any():
        reading.warnings.append(
            f"Column '{name}' was read as ratios and pooled on the log scale, with each standard "
            "error or variance taken to be that of the logarithm. Confirm this with --scale ratio, "
            "or pool the numbers as they are with --scale difference (scale= in Python)."
        )
    elif scale is None and not rows.are_ratios and _may_be_ratios(own, effect):
        reading.warnings.append(
            f"The effects in '{name}' are all positive and near 1, as ratios are, but were pooled "
            "as they are and tested against 0. If they are ratios, set --scale ratio; if not, "
            "--scale difference (scale= in Python)."
        )
    if limited.any():
        _check_limits(rows.where(limited), reading)
    return rows, layout


def type_of_ratios(name: str, effect: str | None) -> str:
    """Of the ratios in a column of this name. Only odds ratios convert to another type."""
    if effect == "lrr":
        return effect
    if effect == "lor" or is_named("(a|adj|adjusted)?(or|oddsratio)", name):
        return "lor"
    if effect is not None:
        raise InputError(
            f"column '{name}' holds ratios, and only odds ratios convert to {effect}. Leave out "
            "--effect, or call the column OR if that is what they are."
        )
    return ""


def _lopsidedness(effect: Floats, lower: Floats, upper: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs((effect - lower) / (upper - lower) - 0.5))


def _by_limits(rows: Rows) -> Scale | None:
    """The scale on which the effects are clearly nearer to the middle of their limits."""
    rows = rows.where(LIMITS.fits(rows))
    if not len(rows.frame):
        return None
    values = np.array([numbers_or_nan(rows.frame[rows.roles[role]]) for role in LIMITS.roles])
    if not (values > 0).all():
        return "difference"
    raw, logged = (float(np.mean(_lopsidedness(*own))) for own in (values, np.log(values)))
    return "ratio" if raw > 2 * logged + 0.01 else "difference" if logged > 2 * raw + 0.01 else None


def _are_ratios(rows: Rows, effect: str | None) -> bool:
    name = rows.roles["effect"]
    if "type" in rows.roles or (numbers_or_nan(rows.frame[name]) < 0).any():
        return False
    return is_named(RATIO, name) or (effect in (None, "lor", "lrr") and _by_limits(rows) == "ratio")


def _may_be_either(rows: Rows) -> bool:
    name = rows.roles["effect"]
    are_logs = is_named("(log|ln).*|yi|lor|lrr", name) or _by_limits(rows) == "difference"
    is_typed = "type" in rows.roles
    return not (are_logs or is_typed) and bool((numbers_or_nan(rows.frame[name]) > 0).all())


def _may_be_ratios(rows: Rows, effect: str | None) -> bool:
    """Whether effects with no type, or said to be log ratios, cluster about 1."""
    name = rows.roles["effect"]
    types = (
        rows.frame[rows.roles["type"]].astype(str) if "type" in rows.roles else [effect or "lor"]
    )
    if any(word.strip().lower() not in ("lor", "lrr") for word in types):
        return False
    values = numbers_or_nan(rows.frame[name])
    if not (values > 0).all() or is_named(r"(log|ln).*|[ws]?md|.*diff.*|[dg]|yi", name):
        return False
    if is_named(RATIO, name) or (scale := _by_limits(rows)) == "ratio":
        return True
    middle = np.median(values)
    straddle = 0.25 < values.min() < 1 < values.max() and middle <= 2
    return bool(scale is None and len(values) > 1 and (straddle or 0.7 <= middle <= 1.5))


def _check_limits(rows: Rows, reading: Reading) -> None:
    reading.notes.append(
        f"A standard error is the distance between the limits over 2 × {rows.reach:.3f}. For "
        "limits at another level, set --limits-level."
    )
    lopsided = _lopsidedness(*(rows.effects(role) for role in LIMITS.roles)) > _LOPSIDED
    if lopsided.any():
        scale = "logarithm of the effect" if rows.are_ratios else "effect"
        reading.warnings.append(
            f"The {scale} is far from the middle of its limits on {name_rows(rows.frame, lopsided)}"
            ", so the standard error from them is doubtful. Check the numbers, and --scale."
        )
