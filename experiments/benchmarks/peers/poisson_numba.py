"""Poisson tests as an expert would write them for Numba: `python poisson_numba.py WORK REPLICATES`.

WORK is `z` (both Z tests), `dispersion`, or `exact` (the trend on log scores from 999 random
tables, which stop once the test cannot reject). Every count comes from an alias table. It prints
the rejection rates, and then the CPU nanoseconds of a replicate without the time to compile.
"""

# ruff: noqa: ANN001, ANN201

import sys
import time

import numpy as np
from alias_numba import alias_draw, alias_tables
from numba import njit
from scipy import stats

WIDTH = 128
compiled = njit(fastmath=True, error_model="numpy", cache=True)


@compiled
def z_tests(rng, replicates, masses, n, scores, critical):
    threshold, alias = alias_tables(masses)
    c = scores - (n * scores).sum() / n.sum()
    squares = (n * c * c).sum()
    root_weights, limit = 2 * c * np.sqrt(n / squares), critical * squares / n.sum()
    roots = np.sqrt(np.arange(masses.shape[1]))
    on_means = on_roots = empty = 0
    for _ in range(replicates):
        events = total = root_total = 0.0
        for g in range(len(n)):
            count = alias_draw(rng, threshold, alias, g)
            events += count
            total += c[g] * count
            root_total += root_weights[g] * roots[np.uint32(count)]
        on_means += total * total > events * limit
        on_roots += root_total * root_total > critical
        empty += events == 0
    return np.array([on_means, on_roots, empty]) / replicates


@compiled
def dispersion(rng, replicates, masses, n, critical):
    threshold, alias = alias_tables(masses)
    df, found = len(masses) * (n - 1), np.zeros(3)
    for _ in range(replicates):
        pearson = 0.0
        for g in range(len(masses)):
            total = squares = 0
            for _ in range(n):
                count = alias_draw(rng, threshold, alias, g)
                total += count
                squares += count * count
            if total:
                pearson += n * squares / total - total
        found[0] += pearson >= critical
        found[1] += pearson / df
        found[2] += (pearson / df) ** 2
    return found / replicates


@compiled
def exact(rng, replicates, masses, splits, scores, resamples, alpha):
    """splits[g * WIDTH + m] is the law of group g's count when m events are left."""
    threshold, alias = alias_tables(masses)
    split_threshold, split_alias = alias_tables(splits)
    c, last, rejected = scores - scores.mean(), len(scores) - 1, 0
    most_hits = int(alpha * (resamples + 1) + 1e-9) - 1
    for _ in range(replicates):
        events, observed, hits = 0, 0.0, 0
        for g in range(len(scores)):
            count = alias_draw(rng, threshold, alias, g)
            events += count
            observed += c[g] * count
        if events >= WIDTH:
            raise ValueError("the tables are too short")
        for _ in range(resamples):
            left, total = events, 0.0
            for g in range(last):
                count = alias_draw(rng, split_threshold, split_alias, g * WIDTH + left)
                left -= count
                total += c[g] * count
            hits += abs(total + c[last] * left) >= abs(observed) - 1e-9
            if hits > most_hits:
                break
        rejected += hits <= most_hits
    return np.array([rejected / replicates])


def poisson(means):
    return stats.poisson.pmf(np.arange(WIDTH), np.array(means)[:, None])


def design(work):
    if work == "z":
        n, scores = np.array([28.0, 31, 30]), np.array([1.0, 2, 3])
        return z_tests, (poisson([2, 4, 7]), n, scores, stats.chi2.isf(0.05, 1))
    if work == "dispersion":
        return dispersion, (poisson([1, 1, 1]), 30, stats.chi2.isf(0.05, 87))
    counts = np.arange(WIDTH)
    splits = np.vstack([stats.binom.pmf(counts, counts[:, None], 1 / rest) for rest in (4, 3, 2)])
    return exact, (poisson([10] * 4), splits, np.log([1, 2, 7, 20]), 999, 0.05)


if __name__ == "__main__":
    (simulate, arguments), replicates = design(sys.argv[1]), int(sys.argv[2])
    rng = np.random.Generator(np.random.SFC64(1))
    simulate(rng, 1, *arguments)
    start = time.process_time()
    found = simulate(rng, replicates, *arguments)
    seconds = time.process_time() - start
    print(*found.round(5))
    print(seconds / replicates * 1e9)
