"""A user's rows as effects of one type."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from msgspec import Meta

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Flags
from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, checked
from fastsim.data.frames import as_frame, categories, find_column, is_text, name_rows
from fastsim.data.reading import Reading
from fastsim.data.source import as_typed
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
from fastsim.meta._layouts import (
    ADDITIVE,
    EVENTS,
    LAYOUTS,
    ROLES,
    Layout,
    Rows,
    find_roles,
    layout_of_each,
    no_layout,
)
from fastsim.meta._ratios import Scale, are_odds_ratios, on_their_scale
from fastsim.meta._summaries import pooled_rows

_NUMBERS = ["effect", "variance", "n", "input_effect"]


def effect_sizes(
    data: Any,
    *,
    effect: EffectType | None = None,
    columns: Mapping[str, str] | None = None,
    scale: Scale | None = None,
    limits_level: float = 0.95,
    keep_totals: bool = False,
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
    how = Options(
        effect, columns, scale, limits_level, keep_totals, imbalance, hedges, drop_double_zero
    )
    studies = read_studies(as_frame(data), how, None)
    for message in [*studies.reading.file_warnings(), *studies.reading.warnings]:
        warnings.warn(message, stacklevel=2)
    return studies.table[["study", "type", "effect", "n", "variance", "se"]]


@dataclass
class Options:
    """Those of `effect_sizes`, checked."""

    effect: str | None
    columns: Mapping[str, str] | None
    scale: Scale | None
    limits_level: float
    keep_totals: bool
    imbalance: float
    hedges: Hedges
    drop_double_zero: bool

    def __post_init__(self) -> None:
        if self.effect is not None:
            word = self.effect.lower() if isinstance(self.effect, str) else self.effect
            self.effect = checked("effect", word, EffectType)
        if self.scale is not None:
            self.scale = checked("scale", self.scale, Scale)
        self.columns = checked("columns", self.columns or {}, dict[str, str])
        self.limits_level = checked("limits_level", self.limits_level, Level)
        self.keep_totals = checked("keep_totals", self.keep_totals, bool)
        self.hedges = checked("hedges", self.hedges, Hedges)
        self.imbalance = checked(
            "imbalance", self.imbalance, Annotated[float, Meta(ge=1, le=10**6)]
        )


@dataclass
class Studies:
    """An unnamed type is "". `are_ratios` means that the effects are the logs of those given."""

    kind: str
    table: pd.DataFrame
    subgroups: pd.Series | None
    are_ratios: bool
    notes: list[str]
    reading: Reading


def read_studies(frame: pd.DataFrame, how: Options, subgroup: str | None) -> Studies:
    if len(frame) > MOST_STUDIES:
        raise InputError(f"there are {len(frame):,} studies. The limit is {MOST_STUDIES:,}.")
    reading, notes = Reading(frame), list[str]()
    roles = find_roles(frame, how.columns or {})
    if subgroup is not None:
        subgroup = find_column(frame, checked("subgroup", subgroup, str))
    text = [name for name in frame.columns if name != subgroup and is_text(frame[name])]
    label = roles.get("study") or next((n for n in text if n not in roles.values()), None)
    if not how.keep_totals:
        added = [roles[role] for role in ADDITIVE if role in roles]
        frame = reading.without_totals(frame, added, [label] if label else [], "--keep-totals")
    if subgroup is not None:
        frame = reading.complete_rows(frame, [subgroup])
    rows = Rows(frame, roles, how.imbalance, interval_factor(how.limits_level))
    rows = rows.with_arm_sizes().with_limits()
    rows, layout, places = _usable_rows(rows, how, reading)
    rows, layout = on_their_scale(rows, layout, how.scale, how.effect, reading)
    table, kind = _effects(rows, layout, how, notes, reading.warnings)
    table["study"] = _labels(rows, places)
    if not how.keep_totals:
        pooled = pooled_rows(
            rows, label, table["effect"].to_numpy(), table["variance"].to_numpy(), reading
        )
        reading.leave_out(rows.frame, pooled, "pooled results")
        rows, layout, table = rows.where(~pooled), layout[~pooled], table[~pooled]
    if kind and not rows.have("n1", "n2").all() and not {*table["input_type"], kind} <= {"r", "z"}:
        notes.append(
            f"Where arm sizes are not given, their imbalance is taken as {how.imbalance:g}."
        )
    _record_roles(rows, layout, roles, reading)
    groups = None
    if subgroup is not None:
        groups = as_typed(rows.frame, subgroup, reading.warnings)
        reading.use("subgroup", subgroup)
        reading.list_categories(subgroup, categories(groups)[1])
    return Studies(kind, table, groups, rows.are_ratios, notes, reading)


def _record_roles(rows: Rows, layout: Array, roles: Mapping[str, str], reading: Reading) -> None:
    used = {"study", *(role for k in set(layout.tolist()) for role in LAYOUTS[k].roles)}
    used |= {"limits"} if "lower" in used and rows.roles["lower"] != roles.get("lower") else set()
    used |= {"type"} if "effect" in used else set()
    used |= {"n1", "n2"} if rows.have("n1", "n2").any() else set()
    used |= {"n"} if (rows.have("n") & ~rows.have("n1", "n2")).any() else set()
    used |= {f"nonevents{arm}" for arm in "12" if rows.roles.get(f"n{arm}") != roles.get(f"n{arm}")}
    for role in ROLES:
        reading.use(role, roles.get(role) if role in used else None)


def _usable_rows(rows: Rows, how: Options, reading: Reading) -> tuple[Rows, Array, Array]:
    """The rows that describe a study, each one's place in LAYOUTS, and its number from 1."""
    layout = layout_of_each(rows)
    if (layout < 0).all():
        raise no_layout(rows)
    if (missing := layout < 0).any():
        reading.leave_out(rows.frame, missing, "missing values")
        reading.warnings.append(
            f"Left out {missing.sum():,} of {len(layout):,} rows for missing values: "
            f"{name_rows(rows.frame, missing)}."
        )
    kept = ~missing
    if (tables := layout == LAYOUTS.index(EVENTS)).any():
        dropped = _check_zero_cells(rows, tables, how.drop_double_zero, reading.warnings)
        reading.leave_out(rows.frame, dropped, "no events, or only events")
        kept &= ~dropped
    if not kept.any():
        raise InputError("every table has no events, or only events. Nothing is left to pool.")
    return rows.where(kept), layout[kept], np.flatnonzero(kept) + 1


def _effects(
    rows: Rows, layout: Array, how: Options, notes: list[str], cautions: list[str]
) -> tuple[pd.DataFrame, str]:
    """Each row's effect and variance, and the type that they all have."""
    kinds, kind = _types(rows, layout, how.effect, notes)
    values = np.empty((len(layout), len(_NUMBERS)))
    for index, own in dict.fromkeys(zip(layout.tolist(), kinds.tolist(), strict=True)):
        which = (layout == index) & (kinds == own)
        with np.errstate(all="ignore"):
            given = _read(rows.where(which), LAYOUTS[index], own, how.hedges, cautions)
            final = _convert(rows.where(which), given, kind, how.hedges)
        values[which] = np.column_stack([final.effect, final.variance, final.n, given.effect])
    table = pd.DataFrame(values, rows.frame.index, _NUMBERS).assign(type=kind, input_type=kinds)
    return table.assign(se=np.sqrt(table["variance"])), kind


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
        if rows.are_ratios:
            rows.refuse("type", stated & (words != "lor").to_numpy(), "That type is no log ratio.")
        kinds[stated] = shown[stated] = words.to_numpy()[stated]
    elif stated.any() and are_odds_ratios(rows, effect):
        kinds[stated] = shown[stated] = "lor"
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


def _labels(rows: Rows, numbered: Array) -> list[str]:
    """The `study` column, or else each row's number from 1."""
    given = (
        as_typed(rows.frame, rows.roles["study"]).tolist() if "study" in rows.roles else numbered
    )
    labels = [number if pd.isna(x) else x for x, number in zip(given, numbered, strict=True)]
    return [level_name(x) for x in labels]
