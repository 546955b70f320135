"""Alias tables (Walker 1977) for the Numba peers, which are far faster than NumPy's samplers."""

# ruff: noqa: ANN001, ANN201

import numpy as np
from numba import njit


@njit(cache=True)
def alias_tables(masses):
    """For each row of masses on 0, 1, ..., each entry's threshold and alias."""
    size = masses.shape[1]
    threshold, alias = masses * size, np.zeros(masses.shape, np.int64)
    for row in range(len(masses)):
        share = threshold[row]
        share /= masses[row].sum()
        small = [i for i in range(size) if share[i] < 1]
        large = [i for i in range(size) if share[i] >= 1]
        alias[row] = np.arange(size)
        while small and large:
            i, j = small.pop(), large[-1]
            alias[row, i] = j
            share[j] -= 1 - share[i]
            if share[j] < 1:
                small.append(large.pop())
    return threshold, alias


@njit(inline="always")
def alias_draw(rng, threshold, alias, row):
    """Without a branch, which could not be predicted."""
    x = rng.random() * threshold.shape[1]
    i = np.uint32(x)
    other = alias[row, i]
    return other + (x - i < threshold[row, i]) * (i - other)
