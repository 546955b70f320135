"""DerSimonian-Laird on ten studies in batched NumPy: `python meta_numpy.py REPLICATES`.

It draws the effects, and keeps what a study reports: rejections, coverage, and the moments behind
the bias and the errors of the pooled effect. The batch fits in the cache. It prints the power,
the coverage and the mean, and then the CPU nanoseconds of a replicate.
"""

import sys
import time

import numpy as np

V = np.array([0.01, 0.04, 0.03, 0.02, 0.01, 0.02, 0.03, 0.04, 0.02, 0.01])
EFFECT, TAU2, CRITICAL, BATCH = 0.2, 0.05, 1.959963984540054, 4096


def simulate(batches: int) -> np.ndarray:
    rng, totals = np.random.default_rng(1), np.zeros(8)
    precision, sd = 1 / V, np.sqrt(V + TAU2)[:, None]
    c = precision.sum() - precision @ precision / precision.sum()
    y, w = np.empty((2, len(V), BATCH))
    for _ in range(batches):
        rng.standard_normal(out=y)
        y *= sd
        y += EFFECT
        q = precision @ np.square(y, out=w) - (precision @ y) ** 2 / precision.sum()
        tau2 = np.maximum((q - (len(V) - 1)) / c, 0)
        np.reciprocal(np.add(V[:, None], tau2, out=w), out=w)
        variance = 1 / w.sum(axis=0)
        estimate = np.einsum("ij,ij->j", w, y) * variance
        reach, error = CRITICAL * np.sqrt(variance), estimate - EFFECT
        flags = np.abs(estimate) >= reach, np.abs(error) <= reach
        values = estimate, error * error, variance
        totals += [*map(np.count_nonzero, flags), *(m for x in values for m in (x.sum(), x @ x))]
    return totals / (batches * BATCH)


if __name__ == "__main__":
    batches = max(1, int(sys.argv[1]) // BATCH)
    start = time.process_time()
    means = simulate(batches)
    seconds = time.process_time() - start
    print(*means[:3].round(5))
    print(seconds / (batches * BATCH) * 1e9)
