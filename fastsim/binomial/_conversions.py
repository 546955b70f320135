"""Between binomial groups and multinomial units. The second category is the event."""

from fastsim.binomial._kind import arrays_of
from fastsim.core.block import Block, Parts
from fastsim.core.errors import InputError


def to_units(block: Block) -> Parts:
    return {"counts": block.arrays["_counts"]}, block.constants


def from_units(block: Block) -> Parts:
    counts = block.arrays["counts"]
    if (size := counts.shape[2]) != 2:
        upper = "1, 2" if size == 3 else "1, 2, 3" if size == 4 else f"1, ..., {size - 1}"
        raise InputError(
            f"binomial groups have two categories, and these data have {size}. Say which are the "
            f"event, last, as in merge_categories = [[0], [{upper}]]."
        )
    return arrays_of(counts, counts[:, :, 0] + counts[:, :, 1]), block.constants
