"""The weighted least-squares analysis with every matrix written out, for the kernels to match."""

from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import stats

from fastsim.core.block import Block
from fastsim.ordinal._kind import TABLES

KINDS = ["cumulative", "local", "local-cumulative", "continuation"]
MODELS = ["independence", "uniform", "row", "column", "row-column"]


def block_of(tables, **constants):
    return Block(TABLES, 0, {"counts": np.asarray(tables)}, constants)


def design_of(model, rows, columns):
    """In sum-to-zero coding: mu, all but the last alpha, all but the last beta."""

    def coded(size):
        return np.vstack([np.eye(size - 1), -np.ones(size - 1)])

    down, across = rows - 1, columns - 1
    parts = [np.ones((down * across, int(model != "independence")))]
    if model in ("row", "row-column"):
        parts.append(np.kron(coded(down), np.ones((across, 1))))
    if model in ("column", "row-column"):
        parts.append(np.kron(np.ones((down, 1)), coded(across)))
    return np.hstack(parts)


def quadrants(rows, columns, kind):
    i, j = np.indices((rows, columns))
    found = []
    for a, b in np.ndindex(rows - 1, columns - 1):
        near = (abs(i - a - 0.5) < 1) | (kind == "cumulative")
        near &= {"local": abs(j - b - 0.5) < 1, "continuation": j >= b}.get(kind, True)
        found += [near & up & left for up in (i <= a, i > a) for left in (j <= b, j > b)]
    return np.array(found, dtype=int).reshape(-1, rows * columns)


def _precise_inverse(matrix):
    return np.array(mpmath.inverse(mpmath.matrix(matrix.tolist())).tolist())


def sample(table, kind, multinomial, zero=None, added=0.0, precise=False):
    """F and S. With `precise` they are mpmath's numbers."""
    rows, columns = table.shape
    zero = 1 / (table.size if multinomial else columns) if zero is None else zero
    cells = np.where(table == 0, zero, table).astype(float)
    cells = (np.vectorize(mpmath.mpf)(cells) if precise else cells) + added
    groups = cells.reshape(1, -1) if multinomial else cells
    p = (groups / groups.sum(axis=1, keepdims=True)).ravel()
    totals = np.repeat(groups.sum(axis=1), groups.shape[1])
    same = np.kron(np.eye(len(groups), dtype=int), np.ones((groups.shape[1],) * 2, dtype=int))
    v = (np.diag(p) - same * np.outer(p, p)) / totals
    a = quadrants(rows, columns, kind)
    k = np.kron(np.eye(len(a) // 4, dtype=int), [1, -1, -1, 1])
    h = (k / (a @ p)) @ a
    return k @ (np.vectorize(mpmath.log) if precise else np.log)(a @ p), h @ v @ h.T


def fit(f, s, x):
    inverse = _precise_inverse if s.dtype == object else np.linalg.inv
    weight = inverse(s)
    covariance = inverse(x.T @ weight @ x) if x.size else np.zeros((0, 0))
    estimate = covariance @ x.T @ weight @ f
    residual = f - x @ estimate
    found = {
        "q": residual @ weight @ residual,
        "estimate": estimate,
        "covariance": covariance,
        "fitted": x @ estimate,
        "fitted_variance": np.diag(x @ covariance @ x.T),
        "sample": f,
        "sample_variance": np.diag(s),
    }
    return SimpleNamespace(**{name: np.array(value, float) for name, value in found.items()})


def step_z(table, kind, multinomial=False, fit_level=0.2, **options):
    x = design_of("row-column", *table.shape)
    found = fit(*sample(table, kind, multinomial, **options), x)
    df = x.shape[0] - x.shape[1]
    if df and stats.chi2.sf(found.q, df) >= fit_level:
        return found.fitted / np.sqrt(found.fitted_variance)
    return found.sample / np.sqrt(found.sample_variance)


def random_tables(seed, count, shape, mean=8.0):
    """With some zero cells and some association, but no empty row."""
    rng = np.random.default_rng(seed)
    tables = rng.poisson(mean * rng.gamma(3, 1 / 3, (count, *shape)))
    tables[:, :, 0] += ~tables.any(axis=2)
    return tables
