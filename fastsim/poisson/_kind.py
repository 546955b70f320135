"""The data set of a trend test: each group's total `count`, its size `n` and its `score`.

It may also have the single `observations`, with the `group` of each, numbered from 0.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim._kernels.poisson import Grouping
from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.poisson._design import MOST_EVENTS, check_exposures, check_scores


def checked_counts(name: str, values: Array) -> Ints:
    if values.ndim != 2 or values.dtype.kind not in "iuf" or not values.size:
        raise InputError(f"'{name}' must be a vector of counts.")
    bad = ~((values >= 0) & (values <= MOST_EVENTS) & (values == np.floor(values)))
    if bad.any():
        raise InputError(f"'{name}' holds {values[bad][0]}. A count is a whole number from 0.")
    if values.sum(axis=1, dtype=float).max() > MOST_EVENTS:
        raise InputError(f"'{name}' adds up to more than the limit of {MOST_EVENTS:,}.")
    return values.astype(np.int64)


def by_group(name: str, values: Any, groups: int) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), groups).copy()
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must have a number for each of the {groups} groups.") from None


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    own, shared = dict(arrays), dict(constants)
    if "observations" in own:
        own["observations"] = checked_counts("observations", own["observations"])
        group = np.array(shared.get("group", ()))
        if group.shape != own["observations"].shape[1:] or group.dtype.kind not in "iuf":
            raise InputError("'observations' needs 'group', with a number for each of them.")
        labels, shared["group"], sizes = np.unique(group, return_inverse=True, return_counts=True)
        own["count"] = Grouping(shared["group"]).totals(own["observations"])
        shared["n"] = sizes
        shared.setdefault("score", labels)
    elif "count" in own:
        own["count"] = checked_counts("count", own["count"])
    else:
        raise InputError(
            "a Poisson trend test needs a dict with 'count', each group's total (and 'n' and "
            "'score'), or with 'observations' and the 'group' of each."
        )
    groups = own["count"].shape[1]
    shared["n"] = by_group("n", shared.get("n", 1), groups)
    shared["score"] = by_group("score", shared.get("score", np.arange(1, groups + 1)), groups)
    check_scores(shared["score"])
    check_exposures(shared["n"])
    return own, shared


GROUP_COUNTS = Kind("counts by group", _adopt, constants=("n", "score", "group"))
