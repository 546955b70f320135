"""DerSimonian-Laird as an expert would write it for Numba: `python meta_numba.py WORK REPLICATES`.

WORK is `effects` (ten normal effects) or `events` (ten two-arm trials of 30 in each arm). The
replicates of a batch lie along the inner loops, which the compiler turns into SIMD. It keeps what
meta_numpy.py keeps. It prints the power, the coverage and the mean, and then the CPU nanoseconds
of a replicate without the time to compile.
"""

# ruff: noqa: ANN001, ANN201

import sys
import time

import numpy as np
from alias_numba import alias_draw, alias_tables
from meta_numpy import CRITICAL, EFFECT, TAU2, V
from numba import njit
from scipy import stats

BATCH, ARM, RISK = 128, 30, 0.2
compiled = njit(fastmath=True, error_model="numpy", cache=True)


@compiled
def pool(y, v, work, totals):
    weight, total, squares, weight_squares, tau2 = work[0], work[1], work[2], work[3], work[4]
    work[:] = 0
    for study in range(len(y)):
        for i in range(BATCH):
            w = 1 / v[study, i]
            weight[i] += w
            total[i] += w * y[study, i]
            squares[i] += w * y[study, i] ** 2
            weight_squares[i] += w * w
    for i in range(BATCH):
        excess = (squares[i] - (len(y) - 1)) * weight[i] - total[i] ** 2
        tau2[i] = max(excess / (weight[i] ** 2 - weight_squares[i]), 0)
    work[:2] = 0
    for study in range(len(y)):
        for i in range(BATCH):
            w = 1 / (v[study, i] + tau2[i])
            weight[i] += w
            total[i] += w * y[study, i]
    rejected = covered = first = second = errors = error_squares = spread = spread_squares = 0.0
    for i in range(BATCH):
        variance = 1 / weight[i]
        estimate, reach = total[i] * variance, CRITICAL**2 * variance
        error = (estimate - EFFECT) ** 2
        rejected, covered = rejected + (estimate**2 >= reach), covered + (error <= reach)
        first, second = first + estimate, second + estimate**2
        errors, error_squares = errors + error, error_squares + error**2
        spread, spread_squares = spread + variance, spread_squares + variance**2
    sums = rejected, covered, first, second, errors, error_squares, spread, spread_squares
    for k in range(8):
        totals[k] += sums[k]


@compiled
def effects(rng, batches):
    y, v = np.empty((len(V), BATCH)), np.outer(V, np.ones(BATCH))
    work, totals = np.empty((5, BATCH)), np.zeros(8)
    for _ in range(batches):
        for study in range(len(V)):
            sd = np.sqrt(V[study] + TAU2)
            for i in range(BATCH):
                y[study, i] = EFFECT + sd * rng.standard_normal()
        pool(y, v, work, totals)
    return totals / (batches * BATCH)


@compiled
def events(rng, batches, control):
    """The treated arm is drawn by inversion. Each table's effect and variance are looked up."""
    threshold, alias = alias_tables(control)
    effect, variance = np.empty((ARM + 1, ARM + 1)), np.empty((ARM + 1, ARM + 1))
    for one in range(ARM + 1):
        for two in range(ARM + 1):
            added = 0.5 * (one in (0, ARM) or two in (0, ARM))
            a, b, c, d = one + added, ARM - one + added, two + added, ARM - two + added
            effect[one, two] = np.log(a * d / (b * c))
            variance[one, two] = 1 / a + 1 / b + 1 / c + 1 / d
    ratios = (ARM - np.arange(ARM + 1)) / (np.arange(ARM + 1) + 1)
    centre, sd = np.log(RISK / (1 - RISK)) + EFFECT, np.sqrt(TAU2)
    y, v = np.empty((10, BATCH)), np.empty((10, BATCH))
    work, totals = np.empty((5, BATCH)), np.zeros(8)
    odds, u, mass, count = np.empty(BATCH), np.empty(BATCH), np.empty(BATCH), np.empty(BATCH)
    for _ in range(batches):
        for study in range(10):
            for i in range(BATCH):
                odds[i], u[i] = np.exp(centre + sd * rng.standard_normal()), rng.random()
            for i in range(BATCH):
                mass[i], count[i] = 1 / (1 + odds[i]) ** ARM, 0
            for k in range(ARM):
                still, ratio = 0.0, ratios[k]
                for i in range(BATCH):
                    u[i] -= mass[i]
                    above = 1.0 if u[i] > 0 else 0.0
                    count[i] += above
                    still += above
                    mass[i] *= odds[i] * ratio
                if still == 0:
                    break
            for i in range(BATCH):
                one, two = np.uint32(count[i]), np.uint32(alias_draw(rng, threshold, alias, 0))
                y[study, i], v[study, i] = effect[one, two], variance[one, two]
        pool(y, v, work, totals)
    return totals / (batches * BATCH)


if __name__ == "__main__":
    control = stats.binom.pmf(np.arange(ARM + 1), ARM, RISK)[None]
    simulate, arguments = {"effects": (effects, ()), "events": (events, (control,))}[sys.argv[1]]
    batches, rng = max(1, int(sys.argv[2]) // BATCH), np.random.Generator(np.random.SFC64(1))
    simulate(rng, 1, *arguments)
    start = time.process_time()
    means = simulate(rng, batches, *arguments)
    seconds = time.process_time() - start
    print(*means[:3].round(5))
    print(seconds / (batches * BATCH) * 1e9)
