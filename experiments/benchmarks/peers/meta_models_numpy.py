"""Pooled tables and meta-regression in NumPy: `python meta_models_numpy.py WORK REPLICATES`.

WORK is `mantel-haenszel` or `peto` (ten trials with rare events), or `dl` or `reml` (twenty studies
with a normal moderator, and Knapp and Hartung's test). REML takes ten scoring steps from the
moment estimate, and looks for no second peak. It prints the power and the mean, and then the CPU
nanoseconds of a replicate.
"""

import sys
import time

import numpy as np
from meta_numpy import CRITICAL, TAU2, V
from scipy import special

ARM, RISK, LOG_ODDS_RATIO, SLOPE, BATCH = 100, 0.02, -0.5, 0.1, 2048
VARIANCES = np.tile(V, 2)[:, None]


def tables(rng: np.random.Generator, work: str) -> tuple[np.ndarray, np.ndarray]:
    """The estimates, and how far from 0 each must be to reject."""
    treated = special.expit(special.logit(RISK) + LOG_ODDS_RATIO)
    a, c = (rng.binomial(ARM, risk, (10, BATCH)).astype(float) for risk in (treated, RISK))
    n = 2 * ARM
    if work == "peto":
        information = ((a + c) * (n - a - c)).sum(axis=0) / (4 * (n - 1))
        return (a - c).sum(axis=0) / (2 * information), CRITICAL / np.sqrt(information)
    r, s, p = a * (ARM - c) / n, (ARM - a) * c / n, (a + ARM - c) / n
    top, bottom = r.sum(axis=0), s.sum(axis=0)
    shares = (p * r).sum(axis=0) / top + (p * s).sum(axis=0) / bottom
    return np.log(top / bottom), CRITICAL * np.sqrt((shares / top + (2 - shares) / bottom) / 2)


def line(x: np.ndarray, y: np.ndarray, tau2: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """The slope, its information, Q, the trace of P, y'PPy, and the sum of squared weights."""
    w = 1 / (VARIANCES + tau2)
    total = w.sum(axis=0)
    x, y = x - (w * x).sum(axis=0) / total, y - (w * y).sum(axis=0) / total
    wx = w * x
    information = (wx * x).sum(axis=0)
    slope, squares = (wx * y).sum(axis=0) / information, (w * w).sum(axis=0)
    residual = y - slope * x
    weighted = w * residual
    trace = total - squares / total - (wx * wx).sum(axis=0) / information
    return (
        slope,
        information,
        (weighted * residual).sum(axis=0),
        trace,
        (weighted**2).sum(axis=0),
        squares,
    )


def regression(rng: np.random.Generator, work: str) -> tuple[np.ndarray, np.ndarray]:
    x, noise = rng.standard_normal((2, len(VARIANCES), BATCH))
    y, df = SLOPE * x + np.sqrt(VARIANCES + TAU2) * noise, len(VARIANCES) - 2
    q, trace = line(x, y, 0.0)[2:4]
    tau2 = np.maximum((q - df) / trace, 0)
    for _ in range(10 * (work == "reml")):
        trace, fall, squares = line(x, y, tau2)[3:]
        tau2 = np.maximum(tau2 + (fall - trace) / squares, 0)
    slope, information, q = line(x, y, tau2)[:3]
    return slope, special.stdtrit(df, 0.975) * np.sqrt(q / (df * information))


if __name__ == "__main__":
    analyse = regression if sys.argv[1] in ("dl", "reml") else tables
    batches, rng, totals = max(1, int(sys.argv[2]) // BATCH), np.random.default_rng(1), np.zeros(2)
    start = time.process_time()
    with np.errstate(all="ignore"):
        for _ in range(batches):
            estimate, reach = analyse(rng, sys.argv[1])
            totals += (
                np.count_nonzero(abs(estimate) >= reach),
                estimate[np.isfinite(estimate)].sum(),
            )
    seconds = time.process_time() - start
    print(*(totals / (batches * BATCH)).round(5))
    print(seconds / (batches * BATCH) * 1e9)
