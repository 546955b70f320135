"""Adjustments for several hypotheses that need their p-values alone.

Arrays have a row for each hypothesis and a column for each replicate.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fastsim.core.arrays import Flags, Floats
from fastsim.core.outcome import ABSENT, is_absent

Adjust = Literal["none", "bonferroni", "holm", "hochberg", "bh", "fixed-sequence", "dunnett"]
IN_WORDS = {
    "none": "with no adjustment",
    "bonferroni": "with Bonferroni's adjustment",
    "holm": "by Holm's steps",
    "hochberg": "by Hochberg's steps",
    "bh": "by Benjamini and Hochberg's steps",
    "fixed-sequence": "in order, until one is not rejected",
    "dunnett": "with Dunnett's adjustment",
}


def adjusted(p_values: Floats, how: str) -> Floats:
    """A NaN has failed: it counts among the hypotheses, as a p-value of 1 would, and stays NaN.
    One that is ABSENT was not tested."""
    absent, failed = is_absent(p_values), np.isnan(p_values)
    p, m = np.where(failed, 1.0, p_values), len(p_values) - absent.sum(axis=0)
    if how == "bonferroni":
        p = m * p
    elif how == "fixed-sequence":
        p = np.maximum.accumulate(p * ~absent)
    elif how != "none":
        order, rank = np.argsort(p + absent, axis=0), np.arange(1, len(p) + 1)[:, None]
        rising = np.take_along_axis(p, order, axis=0)
        scaled = m * rising / rank if how == "bh" else (m - rank + 1) * rising
        scaled[rank > m] = 1
        if how == "holm":
            scaled = np.maximum.accumulate(scaled)
        else:
            scaled = np.minimum.accumulate(scaled[::-1])[::-1]
        np.put_along_axis(p, order, scaled, axis=0)
    return np.where(absent, ABSENT, np.where(failed, np.nan, np.minimum(p, 1)))


def levels(how: str, m: int, alpha: float) -> list[float]:
    """What the p-values are compared with: one level for all, or one for each from the smallest."""
    if how in ("holm", "hochberg"):
        return [alpha / (m - k) for k in range(m)]
    if how == "bh":
        return [alpha * (k + 1) / m for k in range(m)]
    return [alpha / m if how == "bonferroni" else alpha]


def rejected(within: Sequence[Flags], how: str) -> Flags:
    """The decisions of `adjusted`, from whether each p-value is within each of the `levels`."""
    if how == "fixed-sequence":
        return np.logical_and.accumulate(within[0])
    found, going = np.zeros_like(within[0]), np.ones(within[0].shape[1], bool)
    for k, flags in enumerate(within):
        enough = flags.view(np.uint8).sum(axis=0, dtype=np.uint8) > k
        going = going & enough if how == "holm" else enough
        found |= flags & going
    return found
