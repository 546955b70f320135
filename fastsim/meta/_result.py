"""What the fits by inverse variance, of tables and on moderators have in common."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.distributions import StudentT
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import Fit, bootstrap_record, coefficient_table
from fastsim.data.frames import categories
from fastsim.data.hypotheses import single_term
from fastsim.data.plan import Draft
from fastsim.data.resampling import in_blocks
from fastsim.meta._effects import NAMES
from fastsim.meta._input import Studies
from fastsim.meta._kind import MOST_SUBGROUPS
from fastsim.meta._methods import PooledEffect, Subgroups
from fastsim.meta._pooling import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Prediction = Literal["metafor", "higgins"]
Record = dict[str, Any]

FLOOR = "knapp_hartung_floor (--knapp-hartung-floor)"
# Leaving each study out costs the square of their number.
_MOST_LEFT_OUT = 2_000
_BLOCK_VALUES = 2**17
_NATURAL_SCALES = {
    "z": ("correlation", np.tanh),
    "lor": ("odds_ratio", np.exp),
    "lrr": ("risk_ratio", np.exp),
    "log ratio": ("ratio", np.exp),
}
_NO_EGGER = {
    Status.UNIDENTIFIED: "it needs at least 3 studies",
    Status.COLLINEAR: "the variances are all equal",
    Status.NO_VARIATION: "the effects lie exactly on its line",
}


@dataclass(frozen=True)
class Request:
    """The checked options of `fit_meta`, other than those of the reading."""

    method: PooledEffect
    subgroups: Subgroups
    prediction: Prediction
    term: Any
    bootstrap: int
    seed: int

    def planned_subgroups(self, studies: Studies) -> str | None:
        """The column of the subgroups, if a plan is to compare them."""
        column = studies.subgroups
        by = [str(column.name)] if column is not None and len(column) > 1 else []
        return planned if (planned := single_term(self.term, ["effect", *by])) in by else None

    def resampled(
        self, observed: float, k: int, statistics: Callable[[int, int, int], Floats]
    ) -> Record:
        """`statistics(key, first, count)` are those of data sets of k studies under the null."""
        key, step = stream_key(self.seed, "meta bootstrap"), max(8, _BLOCK_VALUES // k)
        drawn = in_blocks("resamples", self.bootstrap, step, partial(statistics, key))
        return bootstrap_record(observed, np.concatenate(drawn))


@dataclass(eq=False, repr=False, kw_only=True)
class MetaFit(Fit):
    """The pooled effect is the one row of `coefficients`, and the last of `tables["studies"]`."""

    _drafted: Callable[["MetaFit"], Draft]

    def _draft(self) -> Draft:
        return self._drafted(self)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.meta._plots import forest, funnel

        return {"forest": partial(forest, self), "funnel": partial(funnel, self)}


def counted(k: int) -> str:
    return f"{k:,} {'study' if k == 1 else 'studies'}"


def title(what: str, k: int, tau2: str) -> str:
    return f"{what} of {counted(k)}: {'random effects, ' * (tau2 != 'fixed')}{ESTIMATORS[tau2]}"


def model_note(studies: Studies, method: PooledEffect, df: float) -> str:
    weight = "1 / variance" if method.tau2 == "fixed" else "1 / (variance + tau2)"
    test = "z test"
    if df < math.inf:
        floor = ", floored," if method.knapp_hartung_floor else ""
        test = f"Knapp–Hartung standard error{floor} and t test on {df} df"
    scale = NAMES.get(studies.kind, "log ratio" if studies.are_ratios else "as given")
    return f"Effect: {scale}. Weights {weight}; {test}; {100 * method.level:g}% limits."


def no_tau2(status: Status) -> str:
    return f"tau2 was not found ({status.label}). Try tau2 'pm' or 'dl'."


def first_values(studies: Studies, level: float) -> Record:
    return {"effect_type": studies.kind or None, "k": len(studies.table), "level": level}


def pooled_test(row: pd.DataFrame, df: float = math.inf) -> Record:
    test = {"name": "pooled effect", "df": df if df < math.inf else None}
    return test | {name: float(row[name].iloc[0]) for name in ("statistic", "p_value")}


def study_table(
    table: pd.DataFrame, weight: Floats, level: float, pooled: pd.DataFrame | None = None
) -> pd.DataFrame:
    """`table` is that of the studies as they were read. A pooled coefficient adds a last row."""
    table, kind = table.reset_index(drop=True), table["type"].iloc[0]
    tested = coefficient_table(table["study"], table["effect"], table["se"], level)
    own = tested[["p_value", "lower", "upper"]]
    table = table.assign(**own, weight=weight)
    names = ["study", "type", "effect", "n", "variance", "se", *own, "weight"]
    if (table["input_type"] != kind).any():
        names += ["input_type", "input_effect"]
    if pooled is None:
        return table[names]
    last = pooled.iloc[0].to_dict()
    last |= {"study": "pooled", "type": kind, "effect": last["estimate"], "weight": 100.0}
    last |= {"n": table["n"].sum(skipna=False), "variance": last["se"] ** 2, "input_type": ""}
    return pd.DataFrame({name: [*table[name], last.get(name, math.nan)] for name in names})


def inconsistency(h2: float) -> Record:
    return {"i2": 0.0 if h2 <= 1 else 100 * (1 - 1 / h2), "h2": h2}


def add_natural_scale(fit: MetaFit, studies: Studies) -> None:
    if (kind := studies.kind or "log ratio" * studies.are_ratios) in _NATURAL_SCALES:
        name, transform = _NATURAL_SCALES[kind]
        with np.errstate(over="ignore"):
            ends = transform(fit.coefficients[["estimate", "lower", "upper"]].to_numpy()[0])
        fit.values |= dict(
            zip([name, f"{name}_lower", f"{name}_upper"], ends.tolist(), strict=True)
        )


def egger_test(fit: Fit, intercept: float, se: float, df: int) -> Record:
    fit.values["egger_intercept"], t = float(intercept), np.array(intercept / se)
    return {
        "name": "Egger",
        "statistic": float(t),
        "df": df,
        "p_value": float(StudentT(df).p_value(t)),
    }


def egger(fit: Fit, y: Floats, v: Floats) -> list[Record]:
    intercept, se, status = kernel.egger(y, v)
    if status[0]:
        fit.notes.append(f"There is no Egger test: {_NO_EGGER[Status(status[0])]}.")
        return []
    return [egger_test(fit, intercept[0], se[0], y.size - 2)]


def add_leave_one_out(
    fit: Fit, refit: Callable[[Ints, list[str]], pd.DataFrame], coefficients: int = 1
) -> None:
    """`refit` gets a row of studies for each refit, and the names of those that are left out."""
    k, most = fit.values["k"], _MOST_LEFT_OUT // coefficients
    if k > most:
        fit.notes.append(f"Leave-one-out refits are made for up to {most:,} studies.")
        return
    places, labels = np.arange(k - 1), fit.tables["studies"]["study"].tolist()

    def refits(first: int, count: int) -> pd.DataFrame:
        others = places + (places >= np.arange(first, first + count)[:, None])
        return refit(others, labels[first : first + count])

    blocks = in_blocks("refits", k, _BLOCK_VALUES // k, refits)
    fit.tables["leave_one_out"] = pd.concat(blocks, ignore_index=True)


def labelled_subgroups(fit: Fit, column: pd.Series) -> tuple[Ints, list[str]]:
    """Their codes and labels, which also go into the table of the studies."""
    codes, labels = categories(column)
    if not 2 <= len(labels) <= MOST_SUBGROUPS:
        raise InputError(
            f"column '{column.name}' has {len(labels):,} different value(s). Subgroups are "
            f"compared when there are 2 to {MOST_SUBGROUPS:,}."
        )
    fit.tables["studies"].insert(1, "subgroup", [*(labels[code] for code in codes), ""])
    return codes, labels


def subgroup_table(labels: list[str], codes: Ints, groups: list[Any], level: float) -> pd.DataFrame:
    estimates, errors = [g.estimate[0] for g in groups], [g.se[0] for g in groups]
    table = coefficient_table(labels, estimates, errors, level).rename(columns={"term": "subgroup"})
    table.insert(1, "k", np.bincount(codes))
    return table
