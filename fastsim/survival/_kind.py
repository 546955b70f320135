"""Blocks of survival times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.data.subjects import (
    CONSTANTS,
    adopt_subjects,
    arm_of,
    arm_terms,
    check_shapes,
    columns_of,
    numbers,
    stratum_of,
)
from fastsim.survival._calendar import ENTRY

__all__ = ["SURVIVAL", "arm_of", "arm_terms", "columns_of", "stratum_of"]


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "time" not in arrays or "status" not in arrays:
        raise InputError(
            "survival data are a dict with 'time' and 'status', and any of 'arm', 'covariates' and "
            f"'stratum', but this one has {', '.join(map(repr, arrays))}."
        )
    time = numbers(arrays, "time")
    if time.ndim != 2 or time.size == 0 or time.min() < 0:
        raise InputError("'time' must hold one time for each subject, none of them negative.")
    check_shapes(arrays, time.shape, "times", "status")
    status = numbers(arrays, "status")
    if not ((status == 0) | (status == 1)).all():
        raise InputError("'status' must be 1 for an event and 0 for a censored time.")
    own = {**arrays, "time": time.astype(float), "status": status.astype(np.int8)}
    return adopt_subjects(own, constants, time.shape)


SURVIVAL = Kind("survival times", _adopt, constants=CONSTANTS, _entry=ENTRY)
