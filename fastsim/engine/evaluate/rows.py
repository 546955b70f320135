"""A data set as a table with a row for each subject, unit or study, for R and for export."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.block import Block
from fastsim.engine.evaluate.adapters.objects import ObjectBlock

# Each matrix of covariates, and what holds the names of its columns.
COVARIATES = {"covariates": "covariate_names", "x": "names"}


def stacked(block: Block) -> Any:
    """All of a block's data sets, as a user's function sees them, or None if they differ in form.

    Each array has the replicates along its first axis, which is of length 1 if they share it.
    """
    if isinstance(block, ObjectBlock) or "_entered" in block.arrays:
        return None
    data = block.for_user(slice(None))
    if not isinstance(data, dict):
        return data
    shared = [k for k, x in data.items() if isinstance(x, np.ndarray) and k not in block.arrays]
    return data | {name: data[name][None] for name in shared}


def as_columns(data: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays, with a column for each covariate, and all else. An array has the replicates along
    its first axis and the rows along its second."""
    columns = {k: x for k, x in data.items() if isinstance(x, np.ndarray) and x.ndim > 1}
    others = {k: x for k, x in data.items() if k not in columns}
    for matrix, listing in COVARIATES.items():
        if (x := columns.get(matrix)) is None or x.ndim != 3 or listing not in data:
            continue
        names = [str(name) for name in np.ravel(data[listing])]
        # A dose is there by its name already.
        if len({*names}) == x.shape[2] and not ({*names} - {"dose", matrix}) & data.keys():
            columns = {k: v for k, v in columns.items() if k not in (matrix, listing)}
            columns |= {name: x[:, :, k] for k, name in enumerate(names)}
            others = {k: v for k, v in others.items() if k != listing} | {"covariate_names": names}
    if columns.keys() == {"observations", "group", "count", "n", "score"}:
        # Of Poisson counts: the totals and sizes of the groups follow from the observations.
        score = np.take_along_axis(columns["score"], columns["group"], axis=1)
        columns = {"group": columns["group"], "score": score, "observations": data["observations"]}
    return columns, others
