"""The data set of a regression: each row's `count`, its `exposure` and its covariates `x`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.block import Arrays, Kind, Parts
from fastsim.core.errors import InputError
from fastsim.data.constants import COVARIATE_CONSTANTS, adopt_covariates
from fastsim.poisson._kind import by_group, checked_counts


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> Parts:
    if "count" not in arrays:
        raise InputError(
            "a regression on rates needs a dict with 'count' and 'x', which have a row for each "
            "observation, and with 'exposure' unless that is 1."
        )
    count = checked_counts("count", arrays["count"])
    exposure = by_group("exposure", constants.get("exposure", 1), count.shape[1])
    if not (np.isfinite(exposure) & (exposure > 0)).all():
        raise InputError("each 'exposure' must be a finite number above 0.")
    return {"count": count}, {"exposure": exposure, **adopt_covariates(constants, len(exposure))}


RATES = Kind("counts with covariates", _adopt, ("exposure", *COVARIATE_CONSTANTS))
