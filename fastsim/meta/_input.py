"""A user's rows as effects of one type."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from msgspec import Meta

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Flags
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data.frames import as_frame, name_rows
from fastsim.display.tables import level_name
from fastsim.meta._effects import (
    IMBALANCE,
    NAMES,
    Effects,
    EffectType,
    Hedges,
    size_from_variance,
    variance_from_size,
)
from fastsim.meta._kind import MOST_STUDIES
from fastsim.meta._layouts import EVENTS, LAYOUTS, Layout, Rows, find_roles, no_layout

_NUMBERS = ["effect", "variance", "n", "input_effect"]


def effect_sizes(
    data: Any,
    *,
    effect: EffectType | None = None,
    columns: Mapping[str, str] | None = None,
    imbalance: float = IMBALANCE,
    hedges: Hedges = "approximate",
    drop_double_zero: bool = False,
) -> pd.DataFrame:
    """Each study's effect size and variance, computed or converted to the type `effect`.

    The data and the options are those of `fit_meta`, and one study may be a dict of numbers. The
    result has the columns study, type, effect, n, variance and se, and the index of the data. What
    calls for care is a UserWarning.
    """
    if isinstance(data, Mapping) and all(map(np.isscalar, data.values())):
        data = [data]
    studies = read_studies(as_frame(data), effect, columns, imbalance, hedges, drop_double_zero)
    for message in studies.warnings:
        warnings.warn(message, stacklevel=2)
    return studies.table[["study", "type", "effect", "n", "variance", "se"]]


@dataclass
class Studies:
    """`kept` marks the rows of the data that are in `table`. An unnamed type is ""."""

    kind: str
    table: pd.DataFrame
    kept: Flags
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_studies(
    frame: pd.DataFrame,
    effect: str | None,
    columns: Mapping[str, str] | None,
    imbalance: float,
    hedges: Hedges,
    drop_double_zero: bool,
) -> Studies:
    if effect is not None:
        effect = checked(
            "effect", effect.lower() if isinstance(effect, str) else effect, EffectType
        )
    hedges = checked("hedges", hedges, Hedges)
    imbalance = checked("imbalance", imbalance, Annotated[float, Meta(ge=1, le=10**6)])
    if len(frame) > MOST_STUDIES:
        raise InputError(f"there are {len(frame):,} studies. The limit is {MOST_STUDIES:,}.")
    roles = find_roles(frame, checked("columns", columns or {}, dict[str, str]))
    rows, notes, cautions = Rows(frame, roles, imbalance), list[str](), list[str]()

    layout = _layout_of_each(rows, cautions)
    tables = layout == LAYOUTS.index(EVENTS)
    if tables.any():
        layout[_check_zero_cells(rows, tables, drop_double_zero, cautions)] = -1
    kept = layout >= 0
    if not kept.any():
        raise InputError("every table has no events, or only events. Nothing is left to pool.")
    rows, layout = rows.where(kept), layout[kept]

    kinds, kind = _types(rows, layout, effect, notes)
    values = np.empty((len(layout), len(_NUMBERS)))
    for index, own in dict.fromkeys(zip(layout.tolist(), kinds.tolist(), strict=True)):
        which = (layout == index) & (kinds == own)
        with np.errstate(all="ignore"):
            given = _read(rows.where(which), LAYOUTS[index], own, hedges, cautions)
            final = _convert(rows.where(which), given, kind, hedges)
        values[which] = np.column_stack([final.effect, final.variance, final.n, given.effect])

    table = pd.DataFrame(values, rows.frame.index, _NUMBERS)
    table = table.assign(study=_labels(rows, kept), type=kind, input_type=kinds)
    table["se"] = np.sqrt(table["variance"])
    if kind and not rows.have("n1", "n2").all() and not {*kinds, kind} <= {"r", "z"}:
        notes.append(f"Where arm sizes are not given, their imbalance is taken as {imbalance:g}.")
    return Studies(kind, table, kept, notes, cautions)


def _layout_of_each(rows: Rows, cautions: list[str]) -> Array:
    """Each row's place in LAYOUTS, or -1."""
    layout = np.select([each.fits(rows) for each in LAYOUTS], list(range(len(LAYOUTS))), -1)
    if (layout < 0).all():
        raise no_layout(rows)
    if (missing := layout < 0).any():
        cautions.append(
            f"Left out {missing.sum():,} of {len(layout):,} rows for missing values: "
            f"{name_rows(rows.frame, missing)}."
        )
    return layout


def _check_zero_cells(rows: Rows, tables: Flags, drop: bool, cautions: list[str]) -> Flags:
    """Say which tables get 0.5 added, and return the rows to leave out."""
    events1, n1, events2, n2 = (rows.where(tables).counts(role) for role in EVENTS.roles)
    zero, double = np.zeros((2, len(tables)), dtype=bool)
    zero[tables] = (events1 == 0) | (events1 == n1) | (events2 == 0) | (events2 == n2)
    double[tables] = (events1 + events2 == 0) | ((events1 == n1) & (events2 == n2))
    dropped = double & drop
    if (added := zero & ~dropped).any():
        where = name_rows(rows.frame, added)
        cautions.append(f"Added 0.5 to all four cells of each table with a zero cell: {where}.")
    if double.any():
        where = name_rows(rows.frame, double)
        done = "left out" if drop else "kept (drop_double_zero leaves them out)"
        cautions.append(f"Tables with no events, or only events, in both arms are {done}: {where}.")
    return dropped


def _types(rows: Rows, layout: Array, effect: str | None, notes: list[str]) -> tuple[Array, str]:
    """The type that each row is read as, and the one that all are converted to."""
    kinds = np.array([each.kind for each in LAYOUTS], dtype=object)[layout]
    shown = np.array([each.shown for each in LAYOUTS], dtype=object)[layout]
    stated = kinds == ""
    if "type" in rows.roles and stated.any():
        words = rows.frame[rows.roles["type"]].astype(str).str.strip().str.lower()
        known = words.isin(list(NAMES)).to_numpy()
        cure = (
            "The type of an effect is d, g, lor, r or z. Rename a column that means another thing."
        )
        rows.refuse("type", stated & ~known, cure)
        kinds[stated] = shown[stated] = words.to_numpy()[stated]
    elif stated.any() and effect:
        kinds[stated] = shown[stated] = effect
        notes.append(f"With no column 'type', the effects given are taken to be {NAMES[effect]}.")
    elif stated.any() and not stated.all():
        raise InputError(
            f"{name_rows(rows.frame, stated)}: an effect of no type cannot be pooled with those "
            "computed for the other rows. Add a column 'type', or set 'effect' (--effect)."
        )
    if effect is None and len(set(shown)) > 1:
        effect = "g"
        notes.append("The types differ, so all are converted to g; 'effect' chooses another.")
    return kinds, effect or shown[0]


def _read(rows: Rows, layout: Layout, kind: str, hedges: Hedges, cautions: list[str]) -> Effects:
    n, balance = rows.sizes()
    effect, variance = layout.read(rows)
    if kind == "r":
        rows.refuse(layout.roles[0], np.abs(effect) >= 1, "A correlation lies between -1 and 1.")
    from_size = np.full(len(n), variance is None and kind == "d")
    if variance is None:
        if not kind:
            raise InputError(
                f"{name_rows(rows.frame, np.isfinite(n))}: a variance follows from the size only "
                "for a known type of effect. Add a column 'type', or set 'effect' (--effect)."
            )
        if kind == "lor":
            cautions.append(
                "The variance of a log odds ratio from its size alone is far too small for rare "
                f"events; cell counts are safer: {name_rows(rows.frame, np.isfinite(n))}."
            )
        variance = variance_from_size(kind, effect, n, balance, hedges)
    elif kind:
        n = np.where(np.isnan(n), size_from_variance(kind, effect, variance, balance), n)
    return Effects(kind, effect, variance, n, balance, from_size)


def _convert(rows: Rows, given: Effects, kind: str, hedges: Hedges) -> Effects:
    needs_size = "g" in (given.kind, kind) or (given.kind, kind) == ("r", "z")
    if kind != given.kind and needs_size and (small := given.n <= 3).any():
        raise InputError(
            f"{name_rows(rows.frame, small)}: the variance implies {given.n[small][0]:.3g} "
            f"subjects, and conversion to {kind} needs more than 3. Check it, or add a column 'n'."
        )
    final = given.converted(kind, hedges)
    least, most = kernel.SMALLEST_VARIANCE, kernel.LARGEST_VARIANCE
    sound = np.abs(final.effect) <= kernel.LARGEST_EFFECT
    sound &= (final.variance >= least) & (final.variance <= most)
    if not sound.all():
        raise InputError(
            f"{name_rows(rows.frame, ~sound)}: the effect is {final.effect[~sound][0]:.3g} with "
            f"variance {final.variance[~sound][0]:.3g}. The limits are ±{kernel.LARGEST_EFFECT:g}, "
            f"and {least:g} to {most:g}: check the row, or change the units."
        )
    return final


def _labels(rows: Rows, kept: Flags) -> list[str]:
    """The `study` column, or else each row's number from 1."""
    numbered = np.flatnonzero(kept) + 1
    given = rows.frame[rows.roles["study"]].tolist() if "study" in rows.roles else numbered
    labels = [number if pd.isna(x) else x for x, number in zip(given, numbered, strict=True)]
    return [level_name(x) for x in labels]
