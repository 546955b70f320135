"""Maximum likelihood over the cells themselves, under constraints, for the kernels to match."""

import warnings

import numpy as np
from scipy import linalg, optimize, special

from tests.ordinal.textbook import quadrants


def deviance(table, fitted):
    return 2 * special.kl_div(table, fitted).sum()


def least_deviance(table, kind, design, multinomial, starts=2, offset=None):
    """Of a table of positive cells whose ratios follow the design and any offset, by SciPy's SLSQP.

    It is an upper bound on the model's deviance, or infinite if no start met the constraints.
    """
    parts = quadrants(*table.shape, kind)
    zero = linalg.null_space(design.T).T if design.size else np.eye(len(design))
    signs = zero @ np.kron(np.eye(len(design)), [1, -1, -1, 1])
    groups = (
        np.ones((table.size,) * 2)
        if multinomial
        else np.kron(np.eye(len(table)), np.ones((table.shape[1],) * 2))
    )
    counts = table.ravel()
    totals = groups @ counts

    def shares(logs):
        return np.exp(logs) / (groups @ np.exp(logs))

    def objective(logs):
        return deviance(counts, totals * shares(logs)), 2 * (totals * shares(logs) - counts)

    def gap(logs):
        return signs @ np.log(parts @ shares(logs)) - (0 if offset is None else zero @ offset)

    def slopes(logs):
        p = shares(logs)
        return (signs / (parts @ p)) @ parts @ (np.diag(p) - groups * np.outer(p, p))

    least = np.inf
    for start in [np.log(counts + 0.5), np.zeros(table.size)][:starts]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = optimize.minimize(
                objective,
                start,
                jac=True,
                method="SLSQP",
                bounds=[(-40, 40)] * table.size,
                constraints={"type": "eq", "fun": gap, "jac": slopes},
                options={"ftol": 1e-13, "maxiter": 300},
            )
        if np.abs(gap(found.x)).max() < 1e-8:
            least = min(least, objective(found.x)[0])
    return least


def least_multiplicative_deviance(table, starts=6):
    """From random starts, by BFGS."""
    rows, columns = table.shape

    def objective(x):
        a, b, u, v = np.split(x, [rows, rows + columns, 2 * rows + columns])
        fitted = np.exp(np.clip(a[:, None] + b + np.outer(u, v), -200, 50))
        rest = 2 * (fitted - table)
        return deviance(table, fitted), np.r_[rest.sum(1), rest.sum(0), rest @ v, u @ rest]

    points = np.random.default_rng(0).normal(size=(starts, 2 * (rows + columns)))
    return min(optimize.minimize(objective, x, jac=True).fun for x in points)
