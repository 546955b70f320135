"""Plain NumPy versions of the trial's analyses, and the built-in ones on a user's arrays."""

import numpy as np
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.core.block import Block
from fastsim.ordinal._trials.kind import SUBJECTS
from tests.catalog.digits import made

STROKE = [0.1, 0.15, 0.15, 0.2, 0.2, 0.08, 0.12]


def trial(**parameters):
    return made("generator", fs.generator("ordinal-trial", **parameters))


def adopted(categories=None, **arrays):
    """A block of one data set."""
    constants = {"categories": categories} if categories else {}
    return Block(
        SUBJECTS, 0, *SUBJECTS.adopt({k: np.array([x]) for k, x in arrays.items()}, constants)
    )


def analysed(block, method="proportional-odds", **options):
    return made("method", fs.method(method, **options)).analyse(block, 0)


def design(data):
    """The categories that are not empty, and the columns: arms, covariates, strata."""
    arms = data["arm"][:, None] == np.arange(1, data["arms"])
    stratum = data.get("stratum", np.zeros(len(arms)))
    strata = stratum[:, None] == np.unique(stratum)[1:]
    y = np.unique(data["outcome"], return_inverse=True)[1]
    return y, np.hstack([arms, data["covariates"], strata])


def _sides(y, x):
    """The derivatives of the upper and of the lower cut less the predictor; slopes come first."""
    cuts = np.eye(y.max() + 2)[:, 1:-1]
    return np.hstack([-x, cuts[y + 1]]), np.hstack([-x, cuts[y]])


def evaluated(theta, y, x):
    """The log-likelihood, score and observed information, from the differences of two curves."""
    upper, lower = _sides(y, x)
    high = np.where(y == y.max(), 1, special.expit(upper @ theta))
    low = np.where(y == 0, 0, special.expit(lower @ theta))
    p = high - low
    if p.min() <= 0:
        return -np.inf, None, None
    a, b = high * (1 - high) / p, low * (1 - low) / p
    scores = a[:, None] * upper - b[:, None] * lower
    bend = upper.T * (a * (1 - 2 * high)) @ upper - lower.T * (b * (1 - 2 * low)) @ lower
    return np.log(p).sum(), scores.sum(axis=0), scores.T @ scores - bend


def fitted(y, x, held=None):
    """The estimates, and `evaluated` at them. `held` gives the values of some slopes by place."""
    theta = np.r_[np.zeros(x.shape[1]), special.logit(np.bincount(y).cumsum()[:-1] / len(y))]
    held = held or {}
    theta[list(held)] = list(held.values())
    free = ~np.isin(np.arange(len(theta)), list(held))
    for _ in range(200):
        value, score, information = evaluated(theta, y, x)
        step = np.zeros(len(theta))
        step[free] = np.linalg.lstsq(information[free][:, free], score[free], rcond=1e-15)[0]
        if abs(step @ score) < 1e-18:
            break
        while not evaluated(theta + step, y, x)[0] >= value - 1e-12:
            step /= 2
        theta = theta + step
    return theta, *evaluated(theta, y, x)


def unbounded(y, x):
    """Whether each slope moves in some direction in which no subject's chance falls."""
    upper, lower = _sides(y, x)
    rising = np.vstack([upper[y < y.max()], -lower[y > 0]])
    ends = [
        optimize.linprog(sign * aim, -rising, np.zeros(len(rising)), bounds=(-1, 1)).fun
        for aim in np.eye(upper.shape[1])[: x.shape[1]]
        for sign in (1, -1)
    ]
    return np.reshape(ends, (-1, 2)).min(axis=1) < -1e-7


def van_elteren(outcome, arm, stratum):
    """z from the ranks; and the share of wins, with its variance, from all pairs."""
    excess = null = weights = wins = variance = 0
    for own in (stratum == s for s in np.unique(stratum)):
        y, treated = outcome[own], arm[own] == 1
        ranks, n, n1, n0 = stats.rankdata(y), len(y), treated.sum(), (~treated).sum()
        excess += (ranks[treated] - ranks.mean()).sum() / (n + 1)
        null += n0 * n1 / n * ranks.var(ddof=1) / (n + 1) ** 2
        pairs, weight = (np.sign(y[treated, None] - y[~treated]) + 1) / 2, n0 * n1 / (n + 1)
        weights, wins = weights + weight, wins + weight * pairs.mean()
        variance += weight**2 * (pairs.mean(1).var(ddof=1) / n1 + pairs.mean(0).var(ddof=1) / n0)
    return excess / np.sqrt(null), wins / weights, variance / weights**2
