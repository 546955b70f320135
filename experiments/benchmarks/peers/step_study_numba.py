"""The step-detection study as an expert would hand-write it for Numba: no allocation per table.

Usage: python step_study_numba.py [REPLICATES]. Prints the rejection rates, then the CPU
nanoseconds per replicate (one simulated table analysed by both methods; compile time excluded).
"""

# ruff: noqa: ANN001, ANN201

import sys
import time

import numpy as np
from numba import njit
from scipy import stats
from step_study_numpy import POPULATIONS, ROW_SIZES


@njit(fastmath=True, error_model="numpy")
def rejects(p, totals, cumulative, fit_limit, z_limit, f, jac, cov, cross, chol, misfit):
    rows, cols = p.shape
    ratios, df = len(f), len(misfit)
    jac[:] = 0.0
    for i in range(rows - 1):
        r0, r1 = (0, rows) if cumulative else (i, i + 2)
        for j in range(cols - 1):
            c0, c1 = (0, cols) if cumulative else (j, j + 2)
            m = i * (cols - 1) + j
            a = b = c = d = 0.0
            for r in range(r0, r1):
                left = right = 0.0
                for k in range(c0, j + 1):
                    left += p[r, k]
                for k in range(j + 1, c1):
                    right += p[r, k]
                if r <= i:
                    a, b = a + left, b + right
                else:
                    c, d = c + left, d + right
            f[m] = np.log(a * d / (b * c))
            for r in range(r0, r1):
                on_left, on_right = (1 / a, -1 / b) if r <= i else (-1 / c, 1 / d)
                mean = 0.0
                for k in range(c0, c1):
                    jac[m, r * cols + k] = on_left if k <= j else on_right
                    mean += jac[m, r * cols + k] * p[r, k]
                for k in range(cols):
                    jac[m, r * cols + k] -= mean
    for m in range(ratios):
        for n in range(m + 1):
            total = 0.0
            for r in range(rows):
                part = 0.0
                for k in range(cols):
                    part += jac[m, r * cols + k] * jac[n, r * cols + k] * p[r, k]
                total += part * totals[r]
            cov[m, n] = cov[n, m] = total
    w = cols - 1
    q_wald = 0.0
    for u in range(df):
        at = u // (cols - 2) * w + u % (cols - 2)
        misfit[u] = f[at] - f[at + 1] - f[at + w] + f[at + w + 1]
        for m in range(ratios):
            cross[u, m] = cov[at, m] - cov[at + 1, m] - cov[at + w, m] + cov[at + w + 1, m]
        for v in range(u):
            chol[v] = cross[v, at] - cross[v, at + 1] - cross[v, at + w] + cross[v, at + w + 1]
        for v in range(u):
            misfit[u] -= chol[v] * misfit[v]
            for m in range(ratios):
                cross[u, m] -= chol[v] * cross[v, m]
        pivot = cross[u, at] - cross[u, at + 1] - cross[u, at + w] + cross[u, at + w + 1]
        scale = 1 / np.sqrt(pivot)
        misfit[u] *= scale
        for m in range(ratios):
            cross[u, m] *= scale
        q_wald += misfit[u] ** 2
    for m in range(ratios):
        estimate, variance = f[m], cov[m, m]
        if q_wald <= fit_limit:
            for u in range(df):
                estimate -= cross[u, m] * misfit[u]
                variance -= cross[u, m] ** 2
        if estimate**2 > z_limit**2 * variance:
            return 1
    return 0


@njit(fastmath=True, error_model="numpy")
def simulate(probabilities, n, replicates, fit_limit, z_limit):
    rows, cols = probabilities.shape
    ratios, df = (rows - 1) * (cols - 1), (rows - 2) * (cols - 2)
    p, inverse_totals = np.empty((rows, cols)), np.empty(rows)
    work = (
        np.empty(ratios),
        np.empty((ratios, rows * cols)),
        np.empty((ratios, ratios)),
        np.empty((df, ratios)),
        np.empty(df),
        np.empty(df),
    )
    cumulative = local = 0
    for _ in range(replicates):
        for r in range(rows):
            left, mass, total = n, 1.0, 0.0
            for k in range(cols):
                share = probabilities[r, k] / mass
                count = left if k == cols - 1 else np.random.binomial(left, share)
                left, mass = left - count, mass - probabilities[r, k]
                p[r, k] = count if count else 1 / cols
                total += p[r, k]
            inverse_totals[r] = 1 / total
            for k in range(cols):
                p[r, k] *= inverse_totals[r]
        cumulative += rejects(p, inverse_totals, True, fit_limit, z_limit, *work)
        local += rejects(p, inverse_totals, False, fit_limit, z_limit, *work)
    return cumulative / replicates, local / replicates


def main(replicates: int) -> None:
    limits = stats.chi2.isf(0.20, 2), stats.norm.isf(0.05 / 12)
    simulate(np.full((3, 4), 0.25), 20, 1, *limits)
    start = time.process_time()
    for name, rows in POPULATIONS.items():
        probabilities = np.array(rows) / np.sum(rows, axis=1, keepdims=True)
        for n in ROW_SIZES:
            print(name, n, *(f"{x:.4f}" for x in simulate(probabilities, n, replicates, *limits)))
    scenarios = len(POPULATIONS) * len(ROW_SIZES)
    print(f"{(time.process_time() - start) / (scenarios * replicates) * 1e9:.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
