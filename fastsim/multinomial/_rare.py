"""Categories that are rare, or that some groups lack."""

import numpy as np

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data.reading import Reading, option_name

POOL_RARE = option_name("--pool-rare")


def without_rare(
    counts: Ints, labels: list[str], least: float, keep_first: bool, reading: Reading
) -> tuple[Ints, list[str]]:
    """Without the categories that never occur, and with those below a share of `least` as one."""
    totals = counts.sum(axis=0, dtype=float)
    if not totals.any():
        return counts, labels
    empty, rare = totals == 0, (totals > 0) & (totals < least * totals.sum())
    if keep_first:
        empty[0] = rare[0] = False
    if empty.any():
        reading.notes.append(f"Left out the categories that never occur: {empty.sum():,}.")
    if rare.sum() < 2:
        rare[:] = False
    kept = np.flatnonzero(~(empty | rare))
    if len(kept) + rare.any() < 2:
        cure = f"Lower {POOL_RARE}." if rare.any() else "A fit needs two."
        raise InputError(f"just one category is left with any counts. {cure}")
    names = [labels[k] for k in kept]
    if not rare.any():
        if least:
            reading.notes.append(f"No two categories have shares below {least:g}; none is pooled.")
        return counts[:, kept], names
    name = "other"
    while name in names:
        name += " rare"
    reading.notes.append(
        f"Pooled the {rare.sum():,} categories with shares below {least:g} as '{name}', which has "
        f"{totals[rare].sum() / totals.sum():.2%} of the counts."
    )
    return np.column_stack([counts[:, kept], counts[:, rare].sum(axis=1)]), [*names, name]


def share_that_leaves(counts: Ints, most: int) -> float:
    """A round share for `without_rare`, which leaves at most so many categories."""
    totals = np.sort(counts.sum(axis=0, dtype=float))[::-1]
    largest_pooled = totals[most - 1] / totals.sum()
    unit = 10 ** np.floor(np.log10(largest_pooled))
    return float(f"{(largest_pooled * (1 + 1e-9) // unit + 1) * unit:.1g}")


def with_shared_baseline(
    counts: Ints, labels: list[str], groups: Ints, reading: Reading
) -> tuple[Ints, list[str]]:
    """A baseline that some group lacks would leave none of its coefficients finite."""
    has = np.zeros((groups.max() + 1, len(labels)), bool)
    np.logical_or.at(has, groups, counts > 0)
    spread = has.sum(axis=0)
    if spread[0] == spread.max():
        return counts, labels
    best = int(np.argmax(counts.sum(axis=0, dtype=float) * (spread == spread.max())))
    reading.notes.append(
        f"The baseline is '{labels[best]}', as some group lacks the first category."
    )
    order = sorted(range(len(labels)), key=lambda k: k != best)
    return counts[:, order], [labels[k] for k in order]
