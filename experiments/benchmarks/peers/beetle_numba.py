"""The beetle logit in Numba: eight binomial counts, Newton's method from the weighted least squares
of their logits, and Wald's test of dose. Usage: python beetle_numba.py [REPLICATES]. Prints the
rejection rate and the mean slope, then the CPU nanoseconds per replicate."""

# ruff: noqa: ANN001, ANN201

import sys
import time

import numpy as np
from numba import njit

DOSE = np.array([1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839])
SIZE = np.array([59, 60, 62, 56, 63, 59, 62, 60])
CHANCE, X = 1 / (1 + np.exp(60.7175 - 34.2703 * DOSE)), DOSE - DOSE.mean()


@njit(fastmath=True, error_model="numpy", cache=True)
def study(rng, replicates):
    y, found = np.empty(len(X)), np.zeros(2)
    for _ in range(replicates):
        for g in range(len(X)):
            y[g] = rng.binomial(SIZE[g], CHANCE[g])
        level = slope = information = 0.0
        for step in range(25):
            u = ux = w = wx = wxx = 0.0
            for g in range(len(X)):
                if step:
                    p = 1 / (1 + np.exp(-level - slope * X[g]))
                else:
                    p = (y[g] + 0.5) / (SIZE[g] + 1)
                weight, gap = SIZE[g] * p * (1 - p), y[g] - SIZE[g] * p
                if not step:
                    gap += weight * np.log(p / (1 - p))
                u, ux = u + gap, ux + gap * X[g]
                w, wx, wxx = w + weight, wx + weight * X[g], wxx + weight * X[g] * X[g]
            information = wxx - wx * wx / w
            rise = (ux - u * wx / w) / information
            level, slope = level + (u - wx * rise) / w, slope + rise
            if u * u / w + rise * rise * information < 1e-9:
                break
        found[0] += slope * slope * information >= 3.841458820694124
        found[1] += slope
    return found / replicates


replicates = int(sys.argv[1]) if sys.argv[1:] else 500_000
rng = np.random.Generator(np.random.SFC64(1))
study(rng, 1)
start = time.process_time()
found = study(rng, replicates)
print(*found.round(4), f"\n{(time.process_time() - start) / replicates * 1e9:.0f}")
