"""A method's answers in the form in which replicates are kept."""

from collections.abc import Mapping

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.outcome import is_absent
from fastsim.engine.evaluate.columns import TERM_FIELDS, Columns
from fastsim.engine.evaluate.validity import FIELDS_OF, Part, judge
from fastsim.engine.model import keys


def kept_columns(columns: Columns, parts: Mapping[tuple[str, str], Part]) -> dict[str, Array]:
    """Columns named "field|term", NaN wherever a value counts toward no measure.

    With interim looks, those for each α after the study's first follow, under `keys.at_stop`.
    """
    resolved = Columns(columns.size, dict(columns.values), reference=columns.reference).resolve()
    lost = np.zeros(columns.size, np.uint8)
    lost[list(columns.lost)] = [fault.status for fault in columns.lost.values()]
    kept: dict[str, Array] = {"lost|": lost}
    for name in ("statistic", "p_value", "evidence"):
        if (name, "") in resolved.values:
            kept[f"{name}|"] = resolved.values[name, ""]
    for (kind, term), part in parts.items():
        values = (resolved.values["p_value", term],) if kind == "test" else part.values
        if kind == "test" and ("statistic", term) in resolved.values:
            kept[f"statistic|{term}"] = resolved.values["statistic", term]
        for name, x in zip(FIELDS_OF.get(kind, (kind,)), values, strict=True):
            kept[f"{name}|{term}"] = x if part.valid is None else np.where(part.valid, x, np.nan)
        if part.causes is not None:
            kept[f"status|{term}"] = np.maximum(kept.get(f"status|{term}", 0), part.causes)
    if "p_value|" in kept:
        given = resolved.values["p_value", ""]
        evidence = np.where(np.isnan(kept["p_value|"]), np.nan, kept.get("evidence|", -given))
        kept["evidence|"] = np.where(is_absent(given), kept.get("statistic|", np.nan), evidence)
    elif "statistic|" in kept:
        kept["evidence|"] = kept["statistic|"]
    kept |= {f"extra|{name}": x for name, x in decisions(columns, parts).items()}
    for alpha, other in columns.stops.items():
        kept |= {keys.at_stop(alpha, k): x for k, x in kept_columns(other, judge(other)).items()}
    return kept


def decisions(columns: Columns, parts: Mapping[tuple[str, str], Part]) -> dict[str, Array]:
    """With interim looks: each trial's last look, and whether it rejected there."""
    if (last := columns.values.get(("further", keys.LOOK))) is None:
        return {}
    test = parts.get(("test", ""))
    valid = test is not None and (test.valid is None or test.valid)
    crossed = np.where(valid, columns.values["further", keys.EFFICACY], np.nan)
    return {"look": last, "reject": crossed}


def from_kept(kept: Mapping[str, Array], size: int) -> Columns:
    """The estimates and limits again, of which the same replicates are valid."""
    named = ((*name.partition("|"), x) for name, x in kept.items())
    found = Columns(size, {(field, term): x for field, _, term, x in named if field in TERM_FIELDS})
    found.stops = {a: from_kept(other, size) for a, other in keys.by_stop(kept).items()}
    return found
