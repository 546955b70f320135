"""The order in which a trial's subjects enter, for interim looks."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import Block, Entry, Parts, count_at
from fastsim.core.errors import InputError
from fastsim.data.subjects import SubjectDesign, stratum_of


def _places(keys: Array) -> Ints:
    """Each subject's place in the order of the keys, along the last axis. Ties keep their order."""
    return np.argsort(np.argsort(keys, kind="stable"))


def _evenly(group: Array, order: Array) -> Floats:
    """Dates from 0 to 1 that spread each group's subjects evenly, in this order.

    Both arrays are by replicate and subject.
    """
    replicates, n = group.shape
    label = group.astype(np.int64) + (int(group.max()) + 1) * np.arange(replicates)[:, None]
    sizes = np.bincount(label.ravel())
    before = (np.cumsum(sizes) - sizes)[label] - n * np.arange(replicates)[:, None]
    return np.asarray((_places(label * n + order) - before + 0.5) / sizes[label])


def _randomised(arm: Array, stratum: Array | None) -> Ints:
    """Places at which the arms keep their proportions, and within an arm the strata."""
    order = np.broadcast_to(np.arange(arm.shape[1]), arm.shape)
    if stratum is not None:
        order = _places(_evenly(stratum * (int(arm.max()) + 1) + arm, order))
    return _places(_evenly(arm, order))


def _stood(block: Block, share: float) -> Parts:
    """A built-in generator's subjects are cut off, and a user's stay in place with a flag."""
    arrays, constants, stratum = block.arrays, block.constants, stratum_of(block)
    outcome = arrays["outcome"]
    count = count_at(share, outcome.shape[1])
    if "arm" not in constants:
        arm = arrays.get("arm", np.zeros_like(outcome))
        places = _places(arrays["entry"]) if "entry" in arrays else _randomised(arm, stratum)
        return {**arrays, "_entered": places < count}, constants
    design = constants["arm"][None], None if stratum is None else stratum[None]
    seen = np.flatnonzero(block.prepare("order of entry", lambda: _randomised(*design)[0]) < count)
    x = arrays["covariates"].transpose(0, 2, 1).take(seen, axis=2).transpose(0, 2, 1)
    cut = {name: constants[name][seen] for name in ("arm", "stratum") if name in constants}
    return {"outcome": outcome.take(seen, axis=1), "covariates": x}, {**constants, **cut}


def _extent(block: Block) -> Mapping[str, Floats]:
    if "_entered" in block.arrays:
        return {"subjects": block.arrays["_entered"].sum(axis=1, dtype=float)}
    return {"subjects": np.full(block.size, float(block.arrays["outcome"].shape[1]))}


def _check(generator: Any, shares: tuple[float, ...]) -> None:
    if not isinstance(generator, SubjectDesign):
        return
    total = int(generator.total_size)
    for early, late in pairwise(shares):
        if count_at(early, total) == count_at(late, total):
            raise InputError(
                f"the looks at {early:g} and {late:g} both see {count_at(late, total)} of the "
                f"{total} subjects. Space the looks further apart, or raise 'n'."
            )


ENTRY = Entry(_stood, _extent, ("outcome", "arm", "stratum", "covariates", "entry"), _check)
