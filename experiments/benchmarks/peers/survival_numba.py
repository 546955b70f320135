"""Variations on cox_numba.py and logrank_numba.py, with the same 200 subjects.

Usage: python survival_numba.py WORK [REPLICATES]. WORK is `untied` for Cox's model on times that
are not rounded, `discrete` for its discrete likelihood by one recursion over the subjects, or
`logrank-tied` for the log-rank test on ten distinct times, which needs no sort. Prints the
rejection rate, then the CPU microseconds per replicate."""

# ruff: noqa: ANN001, ANN201

import sys
import time

import numpy as np
from numba import njit

N, TIMES, WIDTH, HORIZON, DROPOUT, BLOCK = 200, 10, 0.2, 2.0, 0.2, 64
EFFECT, SLOPE, CRITICAL = 0.5, -0.25, (3.841458820694124, 5.991464547107979)
compiled = njit(fastmath=True, error_model="numpy", cache=True)


@compiled
def draw(rng, keys, z, rounded):
    """The event flag and the subject ride in each time's last bits, for NumPy's SIMD sort."""
    times = keys.view(np.float64)
    for k in range(BLOCK):
        for i in range(N):
            z[k, i] = rng.standard_normal()
            life = rng.standard_exponential() * np.exp(-EFFECT * (i & 1) - SLOPE * z[k, i])
            stay = min(rng.standard_exponential() / DROPOUT, HORIZON)
            times[k, i] = np.ceil(min(life, stay) / WIDTH) if rounded else min(life, stay)
            keys[k, i] = keys[k, i] & ~511 | 256 * (life > stay) | i


@compiled
def untied(keys, arm, z, r):
    """Minus the log denominators, with their gradient and information."""
    s = sa = sz = saz = szz = loglik = g0 = g1 = h00 = h01 = h11 = 0.0
    product = 1.0
    for i in range(N - 1, -1, -1):
        s, sa, sz = s + r[i], sa + r[i] * arm[i], sz + r[i] * z[i]
        saz, szz = saz + r[i] * arm[i] * z[i], szz + r[i] * z[i] * z[i]
        died = 1.0 - (keys[i] >> 8 & 1)
        inverse = died / s
        a, m = sa * inverse, sz * inverse
        g0, g1, h00 = g0 - a, g1 - m, h00 + a - a * a
        h01, h11 = h01 + saz * inverse - a * m, h11 + szz * inverse - m * m
        product *= died * s + (1 - died)
        if i % 50 == 0:
            loglik, product = loglik - np.log(product), 1.0
    return loglik, g0, g1, h00, h01, h11


@compiled
def discrete(keys, arm, z, r, state):
    """The same. One recursion over the subjects, from the last, serves every risk set."""
    events = np.zeros(TIMES + 1, np.int64)
    times = (keys & ~511).view(np.float64)
    for i in range(N):
        events[int(times[i])] += 1 - (keys[i] >> 8 & 1)
    depth, old, new = events.max(), state[0], state[1]
    state[:] = 0
    state[:, 0, 0] = 1
    loglik = g0 = g1 = h00 = h01 = h11 = 0.0
    for i in range(N - 1, -1, -1):
        w, a, b = r[i], arm[i], z[i]
        for k in range(min(depth, N - i)):
            e, ea, eb = old[0, k], old[1, k], old[2, k]
            fa, fb = ea + a * e, eb + b * e
            new[0, k + 1] = old[0, k + 1] + w * e
            new[1, k + 1] = old[1, k + 1] + w * fa
            new[2, k + 1] = old[2, k + 1] + w * fb
            new[3, k + 1] = old[3, k + 1] + w * (old[3, k] + a * (ea + fa))
            new[4, k + 1] = old[4, k + 1] + w * (old[4, k] + a * eb + b * fa)
            new[5, k + 1] = old[5, k + 1] + w * (old[5, k] + b * (eb + fb))
        old, new = new, old
        if i == 0 or times[i - 1] < times[i]:
            d = events[int(times[i])]
            e, ma, mb = old[0, d], old[1, d] / old[0, d], old[2, d] / old[0, d]
            loglik, g0, g1, h00 = loglik - np.log(e), g0 - ma, g1 - mb, h00 + old[3, d] / e - ma**2
            h01, h11 = h01 + old[4, d] / e - ma * mb, h11 + old[5, d] / e - mb**2
    return loglik, g0, g1, h00, h01, h11


@compiled
def cox_rejections(block, covariates, rounded):
    arm, z, r, state, count = np.empty(N), np.empty(N), np.empty(N), np.empty((2, 6, N + 1)), 0
    for k in range(BLOCK):
        keys = block[k]
        x0 = x1 = b0 = b1 = null = loglik = 0.0
        for i in range(N):
            arm[i], z[i], died = keys[i] & 1, covariates[k, keys[i] & 255], 1 - (keys[i] >> 8 & 1)
            x0, x1 = x0 + died * arm[i], x1 + died * z[i]
        for step in range(25):
            for i in range(N):
                r[i] = np.exp(b0 * arm[i] + b1 * z[i]) if step else 1.0
            found = discrete(keys, arm, z, r, state) if rounded else untied(keys, arm, z, r)
            loglik, g0, g1, h00, h01, h11 = found
            loglik, g0, g1 = loglik + b0 * x0 + b1 * x1, g0 + x0, g1 + x1
            null = null if step else loglik
            det = h00 * h11 - h01 * h01
            d0, d1 = (h11 * g0 - h01 * g1) / det, (h00 * g1 - h01 * g0) / det
            b0, b1 = b0 + d0, b1 + d1
            if d0 * g0 + d1 * g1 < 1e-9:
                break
        count += 2 * (loglik - null) >= CRITICAL[1]
    return count


@compiled
def logrank_rejections(rng, replicates):
    cells, means, count = np.empty((TIMES, 2, 2), np.int64), np.array([1, np.exp(-EFFECT)]), 0
    for _ in range(replicates):
        cells[:] = 0
        for i in range(N):
            life = rng.standard_exponential() * means[i & 1]
            stay = min(rng.standard_exponential() / DROPOUT, HORIZON)
            cells[min(int(min(life, stay) / WIDTH), TIMES - 1), i & 1, int(life <= stay)] += 1
        n = treated = excess = variance = 0.0
        for t in range(TIMES - 1, -1, -1):
            treated += cells[t, 1, 0] + cells[t, 1, 1]
            d = cells[t, 0, 1] + cells[t, 1, 1]
            n += d + cells[t, 0, 0] + cells[t, 1, 0]
            if n > 1:
                excess += cells[t, 1, 1] - d * treated / n
                variance += d * treated * (n - treated) * (n - d) / (n * n * (n - 1))
        count += excess * excess >= CRITICAL[0] * variance
    return count


def study(rng, work, blocks):
    if work == "logrank-tied":
        return logrank_rejections(rng, blocks * BLOCK) / (blocks * BLOCK)
    keys, z, count = np.empty((BLOCK, N), np.int64), np.empty((BLOCK, N)), 0
    rounded = {"untied": False, "discrete": True}[work]
    for _ in range(blocks):
        draw(rng, keys, z, rounded)
        keys.sort()
        count += cox_rejections(keys, z, rounded)
    return count / (blocks * BLOCK)


blocks = (int(sys.argv[2]) if sys.argv[2:] else 20_000) // BLOCK
rng = np.random.Generator(np.random.SFC64(1))
study(rng, sys.argv[1], 1)
start = time.process_time()
rate = study(rng, sys.argv[1], blocks)
print(f"{rate:.4f}\n{(time.process_time() - start) / (blocks * BLOCK) * 1e6:.3f}")
