"""From a binomial fit of pilot data to a study."""

from typing import Any

import numpy as np

from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._plan import allocated, group_parameters, refit, rounded, study


def plan_groups(analysis: Analysis, link: str) -> dict[str, Any]:
    """Each distinct row of covariates is a group, with its share of the pilot's subjects."""
    model, estimate = refit(analysis)
    n, allocation = allocated(
        np.bincount(model.patterns[1], analysis.sample.sizes).astype(np.int64)
    )
    data = {"generator": "binomial-groups", "link": link, "intercept": rounded(estimate[0, 0])}
    return study(
        "n is the number of subjects for each row of covariates.",
        {**data, **allocation, **group_parameters(model, estimate)},
        n,
        {"method": "binomial-regression", "link": link},
    )
