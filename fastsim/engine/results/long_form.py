"""Kept replicates as one data frame, in the long form that R's rsimsum reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Array
from fastsim.core.status import Status
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS
from fastsim.engine.model.study import ResolvedStudy, leading_columns
from fastsim.engine.results.kept_measures import KeptReplicates

_LABELS = np.array([status.label for status in Status], dtype=object)
COLUMNS = ("method", "replicate", "term", "truth", *TERM_FIELDS, *TEST_FIELDS, "status")


def long_form(study: ResolvedStudy, kept: KeptReplicates) -> pd.DataFrame:
    """A value that counts toward no measure is NaN, and `status` says why."""
    frames = []
    for scenario in study.scenarios:
        lead = leading_columns(scenario, COLUMNS)
        for method in study.methods:
            blocks = list(kept.blocks(scenario.id, method)())
            if blocks:
                columns = _joined(blocks)
                parts = [name.partition("|") for name in columns]
                terms = dict.fromkeys(term for field, _, term in parts if field in TERM_FIELDS)
                for term in terms or [None]:
                    truth = scenario.estimand(method, term).value if term else None
                    frames.append(_rows(lead, method, term, truth, columns))
    if not frames:
        return pd.DataFrame(columns=["scenario", *study.factors, *COLUMNS])
    return pd.concat(frames, ignore_index=True)


def _joined(blocks: list[Mapping[str, Array]]) -> dict[str, Array]:
    def column(block: Mapping[str, Array], name: str) -> Array:
        blank = np.uint8(0) if name.startswith("status|") else np.nan
        return block[name] if name in block else np.full(len(block["replicate"]), blank)

    names = dict.fromkeys(name for block in blocks for name in block)
    return {name: np.concatenate([column(block, name) for block in blocks]) for name in names}


def _rows(
    lead: dict[str, Any],
    method: str,
    term: str | None,
    truth: float | None,
    columns: dict[str, Array],
) -> pd.DataFrame:
    status = columns["lost|"]
    for name in ("status|", f"status|{term}"):
        status = np.where(status == 0, columns.get(name, 0), status)
    rows = {**lead, "method": method, "replicate": columns["replicate"], "term": term}
    rows["truth"] = np.nan if truth is None else truth
    rows |= {field: columns.get(f"{field}|{term}", np.nan) for field in TERM_FIELDS}
    rows |= {field: columns.get(f"{field}|", np.nan) for field in TEST_FIELDS}
    rows["status"] = _LABELS[status]
    for name, values in columns.items():
        if name.startswith("extra|") and name != "extra|statistic":
            rows[name[6:] if name[6:] not in rows else f"{name[6:]}_extra"] = values
    return pd.DataFrame(rows)
