"""Blocks of subjects with an ordered outcome, and their conversion to and from tables.

A block that comes from tables, or from expected counts, has no subjects. Its one array is
"_counts", by replicate, stratum, arm and category.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim._kernels.ordinal_trials import Cells
from fastsim.core.arrays import Array
from fastsim.core.block import Arrays, Block, Kind, Parts
from fastsim.core.errors import InputError
from fastsim.data.subjects import CONSTANTS, adopt_subjects, check_shapes, numbers, stratum_of
from fastsim.ordinal._kind import MOST_CATEGORIES, check_shape
from fastsim.ordinal._trials.effects import Merge
from fastsim.ordinal._trials.entry import ENTRY


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> Parts:
    if "outcome" not in arrays:
        raise InputError(
            "the subjects of a trial are a dict with 'outcome', and any of 'arm', 'covariates' and "
            f"'stratum', but this one has {', '.join(map(repr, arrays))}."
        )
    outcome, stated = numbers(arrays, "outcome"), constants.get("categories", MOST_CATEGORIES)
    if not isinstance(stated, int | np.integer) or not 2 <= stated <= MOST_CATEGORIES:
        raise InputError(f"'categories' must be their number, from 2 to {MOST_CATEGORIES}.")
    if outcome.ndim != 2 or outcome.size == 0:
        raise InputError("'outcome' must hold one category for each subject.")
    if outcome.min() < 0 or outcome.max() >= stated or (outcome % 1).any():
        raise InputError(
            f"'outcome' must number the categories from 0, up to {stated - 1} at most."
        )
    check_shapes(arrays, outcome.shape, "outcomes", "entry")
    if "entry" in arrays:
        numbers(arrays, "entry")
    return adopt_subjects({**arrays, "outcome": outcome.astype(np.int64)}, constants, outcome.shape)


def _merged(block: Block, merge: Merge) -> Parts:
    listed, arrays = sum(map(len, merge)), dict(block.arrays)
    # A user's data that do not state their categories may lack the last ones.
    size = block.constants.get("categories") or max(listed, _categories(block))
    if listed != size:
        raise InputError(
            f"'merge_categories' lists {listed} categories, and the data have {size}. List each of "
            f"0 to {size - 1} once."
        )
    if "_counts" in arrays:
        sums = [arrays["_counts"][..., list(group)].sum(axis=-1) for group in merge]
        arrays["_counts"] = np.stack(sums, axis=-1)
    else:
        places = {category: place for place, group in enumerate(merge) for category in group}
        arrays["outcome"] = np.take([places[k] for k in range(size)], arrays["outcome"])
    constants = {**block.constants, "categories": len(merge)}
    if "_effects" in constants:
        constants["_effects"] = constants["_effects"].merged(merge)
    return arrays, constants


SUBJECTS = Kind(
    "ordinal subjects",
    _adopt,
    constants=(*CONSTANTS, "categories"),
    marker="outcome",
    categories="outcome",
    _entry=ENTRY,
    _merged=_merged,
)


def _categories(block: Block) -> int:
    return int(block.constants.get("categories") or max(2, block.arrays["outcome"].max() + 1))


def cells_of(block: Block, stratified: bool) -> Cells:
    """The block's counts, with all subjects in one stratum unless it is `stratified`."""
    if (counts := block.arrays.get("_counts")) is not None:
        return Cells(counts if stratified else counts.sum(axis=1, keepdims=True))
    arms, stratum = int(block.constants["arms"]), stratum_of(block) if stratified else None

    def counted() -> Cells:
        outcome = block.arrays["outcome"]
        group: Array = block.arrays.get(
            "arm", block.constants.get("arm", np.zeros(outcome.shape[1]))
        )
        strata = 1
        if stratum is not None:
            group, strata = stratum * arms + group, int(stratum.max()) + 1
        if "_entered" in block.arrays:
            group = np.where(block.arrays["_entered"], group.astype(np.int32), -1)
        return Cells.of_subjects(outcome, group, strata, arms, _categories(block))

    return block.memo(("cells", stratum is None), counted)


def to_table(block: Block) -> Parts:
    """The arms by the categories."""
    if "categories" not in block.constants:
        raise InputError(
            "this method takes a table, which needs the number of categories. Have the generator "
            "return it too, as 'categories'."
        )
    check_shape(block.constants["arms"], block.constants["categories"])
    return {"counts": cells_of(block, stratified=False).counts[:, 0]}, {}


def from_table(block: Block) -> Parts:
    """Each row is an arm, and the first is the control."""
    counts = block.arrays["counts"]
    _, arms, categories = counts.shape
    constants = {"arms": arms, "categories": categories, "covariate_names": ()}
    return {"_counts": counts[:, None]}, constants
