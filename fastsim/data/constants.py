"""Counts and covariates that are the same in every replicate, as a block holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import LARGEST_N

COVARIATE_CONSTANTS = ("dose", "x", "names")
INTERCEPT = "Intercept"


def covariate_constants(x: Floats, names: Sequence[str]) -> dict[str, Any]:
    """`x` has a column for each name; a column called dose is also there by that name."""
    dose = {"dose": x[:, list(names).index("dose")]} if "dose" in names else {}
    return {**dose, "x": x, "names": tuple(names)}


def whole_numbers(name: str, values: Any) -> Ints:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"'{name}' must hold numbers, not {array.dtype}.")
    bad = ~((array >= 0) & (array <= LARGEST_N))
    if array.dtype.kind == "f":
        bad |= array != np.floor(array)
    if bad.any():
        raise InputError(
            f"'{name}' has {array[bad][0]}. A count is a whole number from 0 to {LARGEST_N:,}."
        )
    return np.require(array, np.int64, "A")


def adopt_covariates(constants: Mapping[str, Any], units: int) -> dict[str, Any]:
    """From `x` with its `names`, or from `dose`, or from neither."""
    name = "x" if "x" in constants else "dose"
    try:
        x = np.array(constants.get(name, np.empty((units, 0))), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must hold numbers.") from None
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != units or not np.isfinite(x).all():
        raise InputError(
            f"'{name}' must have finite numbers, in one row for each of {units} units."
        )
    plain = ["dose"] if name == "dose" and x.shape[1] == 1 else None
    numbered = [f"x{c + 1}" for c in range(x.shape[1])]
    names = [str(item) for item in constants.get("names", plain or numbered)]
    if len(set(names) - {INTERCEPT}) != len(names) or len(names) != x.shape[1]:
        raise InputError(
            f"'names' must have a different name for each of the {x.shape[1]} columns of 'x'. "
            "Leave the intercept out of both."
        )
    return covariate_constants(x, names)
