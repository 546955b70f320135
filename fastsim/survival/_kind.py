"""Blocks of survival times, and the columns that a model takes from one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.block import Arrays, Block, Kind
from fastsim.core.errors import InputError

# Within these, a fit with all its curves stays inside 2 GB.
MOST_SUBJECTS = 2_000_000
MOST_COLUMNS = 200
MOST_CELLS = 20_000_000


def check_size(subjects: int, columns: int) -> None:
    if subjects > MOST_SUBJECTS:
        raise InputError(
            f"there are {subjects:,} subjects; the limit is {MOST_SUBJECTS:,}. Use fewer."
        )
    if columns > MOST_COLUMNS or subjects * columns > MOST_CELLS:
        raise InputError(
            f"there are {columns:,} coefficients for {subjects:,} subjects; the limits are "
            f"{MOST_COLUMNS} coefficients and {MOST_CELLS:,} for the product. Use fewer "
            "covariates or groups."
        )


def arm_terms(arms: int) -> list[str]:
    """The contrasts with arm 0."""
    return ["arm"] if arms == 2 else [f"arm[{k}]" for k in range(1, arms)]


def is_taken(name: str) -> bool:
    """Whether a covariate of this name would be mistaken for another term."""
    return name in ("arm", "all", "shape") or name.startswith("arm[")


def covariate_terms(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{k + 1}" for k in range(count))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"'covariate_names' must hold {count} different names, one per covariate.")
    for name in names:
        if is_taken(name):
            raise InputError(f"'covariate_names' cannot hold '{name}', which is taken. Rename it.")
    return tuple(names)


def _numbers(arrays: Arrays, name: str) -> Array:
    array = np.asarray(arrays[name])
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"'{name}' must hold finite numbers, with none missing.")
    return array


def _count_arms(arm: Array, stated: Any) -> int:
    arms = max(2, int(arm.max()) + 1) if stated is None else stated
    unnumbered = stated is None and arms > 2 and arm.min(axis=1).max() > 0
    whole = isinstance(arms, int | np.integer) and (arm == np.floor(arm)).all()
    if not whole or unnumbered or arm.min() < 0 or arm.max() >= arms:
        raise InputError(
            "'arm' must number the arms 0, 1, ..., with 0 for the control. If an arm can be empty, "
            "also return their number as 'arms'."
        )
    return int(arms)


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "time" not in arrays or "status" not in arrays:
        raise InputError(
            "survival data are a dict with 'time' and 'status', and any of 'arm', 'covariates' and "
            f"'stratum', but this one has {', '.join(map(repr, arrays))}."
        )
    time = _numbers(arrays, "time")
    if time.ndim != 2 or time.size == 0 or time.min() < 0:
        raise InputError("'time' must hold one time for each subject, none of them negative.")
    for name in ("status", "arm", "stratum", "covariates"):
        shape = np.shape(arrays.get(name, time))
        if shape[:2] != time.shape or len(shape) > 2 + (name == "covariates"):
            raise InputError(f"'{name}' has shape {shape[1:]}, for {time.shape[1]} times.")
    status = _numbers(arrays, "status")
    if not ((status == 0) | (status == 1)).all():
        raise InputError("'status' must be 1 for an event and 0 for a censored time.")
    own = {**arrays, "time": time.astype(float), "status": status.astype(np.int8)}
    x = np.empty((*time.shape, 0))
    if "covariates" in arrays:
        x = own["covariates"] = np.atleast_3d(_numbers(arrays, "covariates")).astype(float)
    arms = 1
    if "arm" in arrays:
        arms = _count_arms(_numbers(arrays, "arm"), constants.get("arms"))
    check_size(time.shape[1], arms - 1 + x.shape[2])
    if "stratum" in arrays:
        if own["stratum"].dtype.kind == "f":
            _numbers(arrays, "stratum")
        own["_stratum"] = np.array([np.unique(s, return_inverse=True)[1] for s in own["stratum"]])
    names = covariate_terms(constants.get("covariate_names"), x.shape[2])
    return own, {**constants, "arms": arms, "covariate_names": names}


SURVIVAL = Kind("survival times", _adopt, constants=("arms", "covariate_names"))


def stratum_of(block: Block) -> Array | None:
    found: Array | None = block.arrays.get("_stratum", block.constants.get("stratum"))
    return found


def arm_of(block: Block) -> Array:
    if block.constants["arms"] < 2:
        raise InputError("this method compares arms, and the data have only one.")
    return np.asarray(block.arrays["arm"] if "arm" in block.arrays else block.constants["arm"])


def columns_of(block: Block) -> dict[str, Array]:
    """An indicator for each arm but the first, then the covariates, by the names of their terms."""

    def indicators() -> dict[str, Array]:
        terms = arm_terms(block.constants["arms"])
        return {term: (arm_of(block) == k).astype(float) for k, term in enumerate(terms, 1)}

    once = block.memo if "arm" in block.arrays else block.prepare
    names = block.constants["covariate_names"]
    return {
        **once("survival arms", indicators),
        **{name: block.arrays["covariates"][:, :, k] for k, name in enumerate(names)},
    }
