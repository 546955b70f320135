"""A user's rows as effects of one type."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from msgspec import Meta

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, checked
from fastsim.data.covariates import with_codes_as_typed
from fastsim.data.formula import RightSide, split_formula
from fastsim.data.frames import as_frame, categories, find_column, is_text, name_rows
from fastsim.data.reading import Reading
from fastsim.data.source import as_typed
from fastsim.display.tables import level_name
from fastsim.meta._effects import (
    IMBALANCE,
    NAMES,
    OF_RISKS,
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
    events,
    find_roles,
    layout_of_each,
    no_layout,
    tables_of,
)
from fastsim.meta._ratios import Scale, on_their_scale
from fastsim.meta._summaries import pooled_rows
from fastsim.meta._tables import POOLINGS, Tables, measure_of
from fastsim.meta._types import effect_type, names_a_ratio, types_of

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
    studies = read_studies(as_frame(data), how)
    for message in [*studies.reading.file_warnings(), *studies.reading.warnings]:
        warnings.warn(message, stacklevel=2)
    return studies.table[["study", "type", "effect", "n", "variance", "se"]]


@dataclass
class Options:
    """Those of `effect_sizes`, checked, and the pooling, if the studies are read for one."""

    effect: str | None
    columns: Mapping[str, str] | None
    scale: Scale | None
    limits_level: float
    keep_totals: bool
    imbalance: float
    hedges: Hedges
    drop_double_zero: bool
    pooling: str | None = None

    def __post_init__(self) -> None:
        self.is_unlogged, self.by_tables = names_a_ratio(self.effect), self.pooling in POOLINGS
        if self.effect is not None:
            self.effect = effect_type(self.effect)
        if self.by_tables:
            measure_of(str(self.pooling), self.effect)
            self.effect = self.effect or "lor"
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
    # The rows of the studies, the formula on them, and their cells if those are what is pooled.
    frame: pd.DataFrame
    moderators: RightSide | None
    tables: Tables | None

    @property
    def arrays(self) -> tuple[Floats, Floats]:
        """The effects and their variances, as one replicate."""
        return self.table["effect"].to_numpy()[None], self.table["variance"].to_numpy()[None]


def read_studies(
    frame: pd.DataFrame, how: Options, subgroup: str | None = None, moderators: str | None = None
) -> Studies:
    if len(frame) > MOST_STUDIES:
        raise InputError(f"there are {len(frame):,} studies. The limit is {MOST_STUDIES:,}.")
    reading, notes = Reading(frame), list[str]()
    roles = find_roles(frame, how.columns or {}, how.by_tables or how.effect in OF_RISKS)
    right = None if moderators is None else _right_side(frame, moderators, roles)
    if subgroup is not None:
        subgroup = find_column(frame, checked("subgroup", subgroup, str))
    traits = [*([] if subgroup is None else [subgroup]), *(right.columns if right else [])]
    name = None if "type" in (how.columns or {}) else roles.get("type")
    if name in traits and not frame[name].astype(str).str.strip().str.lower().isin([*NAMES]).any():
        del roles["type"]
    text = [name for name in frame.columns if name not in traits and is_text(frame[name])]
    label = roles.get("study") or next((n for n in text if n not in roles.values()), None)
    if not how.keep_totals:
        added = [roles[role] for role in ADDITIVE if role in roles]
        frame = reading.without_totals(frame, added, [label] if label else [], "--keep-totals")
    if traits:
        frame = reading.complete_rows(frame, traits)
    rows = Rows(frame, roles, how.imbalance, interval_factor(how.limits_level))
    rows = rows.with_arm_sizes().with_limits()
    rows, layout, places = _usable_rows(rows, how, reading)
    rows, layout = on_their_scale(rows, layout, how.scale, how.effect, how.is_unlogged, reading)
    table, kind = _effects(rows, layout, how, notes, reading.warnings)
    table["study"] = _labels(rows, places)
    if not how.keep_totals:
        pooled = pooled_rows(
            rows, label, table["effect"].to_numpy(), table["variance"].to_numpy(), reading
        )
        reading.leave_out(rows.frame, pooled, "pooled results")
        rows, layout, table = rows.where(~pooled), layout[~pooled], table[~pooled]
    are_unsized = not rows.have("n1", "n2").all()
    if kind and are_unsized and not {*table["input_type"], kind} <= {"r", "z", *OF_RISKS}:
        notes.append(
            f"Where arm sizes are not given, their imbalance is taken as {how.imbalance:g}."
        )
    _record_roles(rows, layout, roles, reading)
    groups = None
    if subgroup is not None:
        groups = as_typed(rows.frame, subgroup, reading.warnings)
        reading.use("subgroup", subgroup)
        reading.list_categories(subgroup, categories(groups)[1])
    frame = rows.frame
    if right:
        reading.use("covariate", *right.columns)
        frame = with_codes_as_typed(frame, [right], reading)
    tables = tables_of(rows) if how.by_tables else None
    return Studies(kind, table, groups, rows.are_ratios, notes, reading, frame, right, tables)


def _right_side(frame: pd.DataFrame, formula: str, roles: Mapping[str, str]) -> RightSide | None:
    """None for the intercept alone."""
    left, text = split_formula(formula)
    if left:
        raise InputError(f"'moderators' has no left side. Write only its terms: '{text}'.")
    right = RightSide(frame, text, list(roles.values()))
    if not right.columns and not right.has_intercept:
        raise InputError(
            f"'moderators' has no term in '{formula}'. Name a column, or leave it out."
        )
    return right if right.columns else None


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
    # An effect beside the cells may be of any type, and often is a log odds ratio.
    if how.by_tables or (how.effect in OF_RISKS and "effect" not in (how.columns or {})):
        layout = np.where(EVENTS.fits(rows), LAYOUTS.index(EVENTS), layout)
    if (missing := layout < 0).any():
        reading.leave_out(rows.frame, missing, "missing values")
        reading.warnings.append(
            f"Left out {missing.sum():,} of {len(layout):,} rows for missing values: "
            f"{name_rows(rows.frame, missing)}."
        )
    if how.by_tables:
        missing |= _without_tables(rows, ~missing & ~EVENTS.fits(rows), str(how.pooling), reading)
    kept = ~missing
    if (tables := layout == LAYOUTS.index(EVENTS)).any():
        dropped = _check_zero_cells(rows, tables, how, reading)
        reading.leave_out(rows.frame, dropped, "no events, or only events")
        kept &= ~dropped
    if not kept.any():
        raise InputError("every table has no events, or only events. Nothing is left to pool.")
    return rows.where(kept), layout[kept], np.flatnonzero(kept) + 1


def _without_tables(rows: Rows, lacking: Flags, pooling: str, reading: Reading) -> Flags:
    """Record the studies that are given in another way, which this pooling must leave out."""
    needs = f"{POOLINGS[pooling]} pooling needs a study's events1, n1, events2 and n2"
    if not EVENTS.fits(rows).any():
        raise InputError(
            f"{needs}, and no row has them. Map other names as in --column events1=NAME, or leave "
            "out 'pooling'."
        )
    if lacking.any():
        reading.leave_out(rows.frame, lacking, "no table")
        reading.warnings.append(
            f"Left out {name_rows(rows.frame, lacking)}: {needs}. To pool these too, leave out "
            "'pooling'."
        )
    return lacking


def _effects(
    rows: Rows, layout: Array, how: Options, notes: list[str], cautions: list[str]
) -> tuple[pd.DataFrame, str]:
    """Each row's effect and variance, and the type that they all have."""
    kinds, kind = types_of(rows, layout, how.effect, notes)
    values = np.empty((len(layout), len(_NUMBERS)))
    for index, own in dict.fromkeys(zip(layout.tolist(), kinds.tolist(), strict=True)):
        which = (layout == index) & (kinds == own)
        with np.errstate(all="ignore"):
            given = _read(rows.where(which), LAYOUTS[index], own, how, cautions)
            final = _convert(rows.where(which), given, kind, how.hedges)
        values[which] = np.column_stack([final.effect, final.variance, final.n, given.effect])
    table = pd.DataFrame(values, rows.frame.index, _NUMBERS).assign(type=kind, input_type=kinds)
    return table.assign(se=np.sqrt(table["variance"])), kind


def _check_zero_cells(rows: Rows, tables: Flags, how: Options, reading: Reading) -> Flags:
    """Say which tables get 0.5 added, and return the rows to leave out."""
    events1, n1, events2, n2 = (rows.where(tables).counts(role) for role in EVENTS.roles)
    zero, double = np.zeros((2, len(tables)), dtype=bool)
    zero[tables] = (events1 == 0) | (events1 == n1) | (events2 == 0) | (events2 == n2)
    double[tables] = (events1 + events2 == 0) | ((events1 == n1) & (events2 == n2))
    dropped = double & how.drop_double_zero
    if how.pooling == "mantel-haenszel" and (added := zero & ~double).any():
        reading.notes.append(
            "For its own effect and the tests of heterogeneity and asymmetry, a table with a zero "
            f"cell has 0.5 added to all four cells: {name_rows(rows.frame, added)}."
        )
    elif not how.by_tables and (added := zero & ~dropped).any():
        cure = " With rare events, --pooling mantel-haenszel needs no such addition."
        reading.warnings.append(
            "Added 0.5 to all four cells of each table with a zero cell: "
            f"{name_rows(rows.frame, added)}.{cure * bool(how.pooling)}"
        )
    if double.any():
        done = "left out" if how.drop_double_zero else "kept (drop_double_zero leaves them out)"
        said = reading.warnings
        if how.by_tables and not how.drop_double_zero:
            done, said = "kept, but are not in the test of heterogeneity", reading.notes
        where = name_rows(rows.frame, double)
        said.append(f"Tables with no events, or only events, in both arms are {done}: {where}.")
    return dropped


def _read(rows: Rows, layout: Layout, kind: str, how: Options, cautions: list[str]) -> Effects:
    # A matched pair is a table too.
    n, balance = rows.sizes(
        least=1 if layout is EVENTS and how.effect in (None, "lor", *OF_RISKS) else 3
    )
    effect, variance = events(rows, kind) if layout is EVENTS else layout.read(rows)
    if kind == "r":
        rows.refuse(layout.roles[0], np.abs(effect) >= 1, "A correlation lies between -1 and 1.")
    from_size = np.full(len(n), variance is None and kind == "d")
    if variance is None:
        if not kind:
            raise InputError(
                f"{name_rows(rows.frame, np.isfinite(n))}: a variance follows from the size only "
                "for a known type of effect. Add a column 'type', or set 'effect' (--effect)."
            )
        if kind in OF_RISKS:
            raise InputError(
                f"{name_rows(rows.frame, np.isfinite(n))}: the variance of a {NAMES[kind]} does "
                "not follow from the size. Give 'se', 'variance', limits, or both arms' events."
            )
        if kind == "lor":
            cautions.append(
                "The variance of a log odds ratio from its size alone is far too small for rare "
                f"events; cell counts are safer: {name_rows(rows.frame, np.isfinite(n))}."
            )
        variance = variance_from_size(kind, effect, n, balance, how.hedges)
    elif kind and kind not in OF_RISKS:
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
