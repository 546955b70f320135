"""The data set of a meta-analysis: `effect` and `variance` by study, and perhaps `subgroup`.

It may also hold the cells of two-by-two tables, and moderators under their own names.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.meta._tables import Tables

MOST_STUDIES = 100_000
MOST_SUBGROUPS = 1_000


def check_subgroups(labels: Any) -> None:
    if len(labels) > MOST_SUBGROUPS and (number := len(set(labels))) > MOST_SUBGROUPS:
        raise InputError(
            f"there are {number:,} subgroups. The limit is {MOST_SUBGROUPS:,}: merge some of them."
        )


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "effect" not in arrays and set(Tables._fields) <= set(arrays):
        effects = Tables.given(arrays).effects("lor")
        arrays = {**arrays, **dict(zip(("effect", "variance"), effects, strict=True))}
    if "effect" not in arrays or not {"variance", "se"} & set(arrays):
        raise InputError(
            "a meta-analysis needs a dict with 'effect' and 'variance' (or 'se'), each with one "
            "number for each study; or with the tables' 'events1', 'n1', 'events2' and 'n2'."
        )
    spread = "variance" if "variance" in arrays else "se"
    try:
        effect, values = (np.array(arrays[name], dtype=float) for name in ("effect", spread))
    except (TypeError, ValueError):
        raise InputError(f"'effect' and '{spread}' must hold numbers.") from None
    if effect.ndim != 2 or not 1 <= effect.shape[1] <= MOST_STUDIES:
        raise InputError(f"'effect' must be a vector of 1 to {MOST_STUDIES:,} studies.")
    if values.ndim == 1:
        values = np.broadcast_to(values[:, None], effect.shape)
    if values.shape != effect.shape:
        raise InputError(f"'{spread}' must be one number, or one for each effect.")
    if (values <= 0).any():
        raise InputError(f"'{spread}' holds {values[values <= 0][0]:g}. It must be above 0.")
    shared = dict(constants)
    if "subgroup" in shared:
        shared["subgroup"] = np.array(shared["subgroup"])
        if shared["subgroup"].shape != effect.shape[1:]:
            raise InputError("'subgroup' must have one label for each effect.")
        check_subgroups(shared["subgroup"].tolist())
    variance = values if spread == "variance" else values * values
    return {**arrays, "effect": effect, "variance": variance}, shared


STUDY_EFFECTS = Kind("study effects", _adopt, constants=("subgroup",))
