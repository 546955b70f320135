"""Between multinomial units and tables."""

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block, Parts
from fastsim.core.errors import InputError
from fastsim.data.constants import covariate_constants


def from_table(block: Block) -> Parts:
    """Each row is one unit, whose covariate "row" counts from 0."""
    rows = np.arange(block.arrays["counts"].shape[1], dtype=float)
    return block.arrays, covariate_constants(rows[:, None], ["row"])


def _rows(block: Block) -> tuple[Floats, list[Ints | slice]]:
    """The rising values of the one covariate, and the units that have each."""
    x, names = block.constants["x"], block.constants["names"]
    if len(names) != 1:
        has = f"the covariates {', '.join(names)}" if names else "no covariate"
        raise InputError(
            f"the rows of a table are the levels of one covariate, and these data have {has}. "
            "Give them one, or use a regression."
        )
    order = np.argsort(x[:, 0], kind="stable")
    levels, starts = np.unique(x[order, 0], return_index=True)
    groups = np.split(order, starts[1:])
    return levels, [slice(g[0], g[-1] + 1) if g[-1] - g[0] < len(g) else g for g in groups]


def to_table(block: Block) -> Parts:
    """The units at each level of the covariate are summed to one row, which has that score."""
    levels, groups = block.prepare("rows of a table", lambda: _rows(block))
    # With the replicate last, as generators and kernels have it, each sum is of whole vectors.
    units = block.arrays["counts"].transpose(1, 2, 0)
    rows = np.stack([units[group].sum(axis=0) for group in groups])
    return {"counts": rows.transpose(2, 0, 1)}, {"row_scores": levels.tolist()}
