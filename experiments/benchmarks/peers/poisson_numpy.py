"""Both Poisson Z tests in batched NumPy: `python poisson_numpy.py REPLICATES`.

It draws three totals for each replicate, and counts the rejections and the data sets with no
events. The batch fits in the cache. It prints those three rates, and then the CPU nanoseconds of a
replicate.
"""

import sys
import time

import numpy as np

N, EXPECTED, SCORES = np.array([28.0, 31, 30]), [2, 4, 7], np.array([1.0, 2, 3])
CRITICAL, BATCH = 3.841458820694124, 8192


def simulate(batches: int) -> np.ndarray:
    rng, totals = np.random.default_rng(1), np.zeros(3)
    c = SCORES - N @ SCORES / N.sum()
    squares = N @ c**2
    root_weights = 2 * c * np.sqrt(N / squares)
    w = np.empty((len(N), BATCH))
    for _ in range(batches):
        for row, mean in zip(w, EXPECTED, strict=True):
            row[:] = rng.poisson(mean, BATCH)
        events = w.sum(axis=0)
        on_means = (c @ w) ** 2 > events * (CRITICAL * squares / N.sum())
        on_roots = (root_weights @ np.sqrt(w)) ** 2 > CRITICAL
        totals += [*map(np.count_nonzero, (on_means, on_roots, events == 0))]
    return totals / (batches * BATCH)


if __name__ == "__main__":
    batches = max(1, int(sys.argv[1]) // BATCH)
    start = time.process_time()
    means = simulate(batches)
    seconds = time.process_time() - start
    print(*means.round(5))
    print(seconds / (batches * BATCH) * 1e9)
