"""The NumPy and Numba step tests on tables of another shape, with no effect and 40 in each row.

Usage: python step_shapes.py ROWS COLUMNS REPLICATES. Prints the CPU nanoseconds per replicate (one
simulated table analysed by both methods) of NumPy, then of Numba.
"""

import sys
import time

import numpy as np
from scipy import stats
from step_study_numba import simulate
from step_study_numpy import rejects


def main(rows: int, columns: int, replicates: int) -> None:
    probabilities = np.full((rows, columns), 1 / columns)
    rng = np.random.default_rng(1)
    start = time.process_time()
    counts = rng.multinomial(40, probabilities, size=(replicates, rows))
    rejects(counts, True), rejects(counts, False)
    with_numpy = time.process_time() - start

    ratios, df = (rows - 1) * (columns - 1), (rows - 2) * (columns - 2)
    limits = stats.chi2.isf(0.20, max(df, 1)), stats.norm.isf(0.05 / (2 * ratios))
    simulate(probabilities, 40, 1, *limits)
    start = time.process_time()
    simulate(probabilities, 40, replicates, *limits)
    with_numba = time.process_time() - start
    print(*(f"{seconds / replicates * 1e9:.0f}" for seconds in (with_numpy, with_numba)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
