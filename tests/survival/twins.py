"""Slow, plain versions of the likelihoods, written from their definitions, and shared data."""

import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from fastsim._kernels.survival import Samples
from tests.conftest import DATA

REFERENCE = json.loads((DATA / "survival.json").read_text())
TIES = ("breslow", "efron", "discrete", "marginal")


@cache
def frame(name):
    if name != "lattice":
        return pd.read_csv(DATA / f"{name}.csv")
    i = np.arange(1, 1501)
    time = 1 + (53 * i % 97 + 20 * (1 - i % 2) + (100 - 37 * i % 101) // 4) // 48
    x2 = (37 * i % 101 - 50) / 25
    return pd.DataFrame({"time": time, "status": (i % 7 != 0) * 1, "x1": i % 2, "x2": x2})


def samples(time, status, x, stratum=None):
    return Samples(np.asarray(time)[None], status, list(np.asarray(x, float).T), stratum)


def log_sum(beta, totals):
    """log sum exp(totals beta), with its gradient and Hessian."""
    eta = totals @ beta
    weight = special.softmax(eta)
    mean = weight @ totals
    return special.logsumexp(eta), mean, (totals - mean).T * weight @ (totals - mean)


def _untied(beta, order, survivors):
    terms = [log_sum(beta, np.vstack([order[k:], survivors])) for k in range(len(order))]
    value, mean, spread = map(sum, zip(*terms, strict=True))
    return order.sum(0) @ beta - value, order.sum(0) - mean, spread


def _marginal(beta, events, survivors):
    """The untied likelihood, summed over every order of the events."""
    orders = [_untied(beta, np.array(o), survivors) for o in itertools.permutations(events)]
    values, scores, informations = map(np.array, zip(*orders, strict=True))
    weight = special.softmax(values)
    score = weight @ scores
    spread = (scores - score).T * weight @ (scores - score)
    return special.logsumexp(values), score, np.tensordot(weight, informations, 1) - spread


def _term(ties, beta, events, survivors):
    m, risk = len(events), np.vstack([events, survivors])
    if ties == "marginal":
        return _marginal(beta, events, survivors)
    if ties in ("breslow", "efron"):
        parts = []
        for k in range(m):
            share = 1 - k / m if ties == "efron" else 1
            offset = np.r_[np.full(m, np.log(share)), np.zeros(len(survivors))]
            value, mean, spread = log_sum(np.r_[beta, 1], np.c_[risk, offset])
            parts.append((value, mean[:-1], spread[:-1, :-1]))
    else:
        parts = [log_sum(beta, np.array([sum(s) for s in itertools.combinations(risk, m)]))]
    value, mean, spread = map(sum, zip(*parts, strict=True))
    return events.sum(0) @ beta - value, events.sum(0) - mean, spread


def partial_likelihood(ties, beta, time, status, x, stratum=None):
    """The value, score and information, with subsets or orders enumerated for exact ties."""
    p = x.shape[1]
    stratum = np.zeros(len(time)) if stratum is None else stratum
    terms = [(0.0, np.zeros(p), np.zeros((p, p)))]
    for s, t in sorted({(s, t) for s, t, d in zip(stratum, time, status, strict=True) if d}):
        events = (stratum == s) & (time == t) & (status == 1)
        terms.append(_term(ties, beta, x[events], x[(stratum == s) & (time >= t) & ~events]))
    return tuple(map(sum, zip(*terms, strict=True)))


def full_likelihood(baseline, theta, time, status, x):
    """For the cumulative hazard L(a + b log t) exp(beta'(x - mean x))."""
    (a, b), eta = theta[:2], (x - x.mean(0)) @ theta[2:]
    z = a + b * np.log(time)
    cumulative, log_hazard = np.exp(z), z
    if baseline == "lognormal":
        cumulative, log_hazard = -stats.norm.logsf(z), stats.norm.logpdf(z) - stats.norm.logsf(z)
    return np.sum(status * (eta + log_hazard + np.log(b / time)) - np.exp(eta) * cumulative)


def power_normal_law(shape, mu, sigma, time):
    """The cumulative hazard and the log hazard, from the truncated normal's own formulas."""
    z = (special.boxcox(time, shape) - mu) / sigma
    log_alive = special.log_ndtr(-z)
    if shape:
        edge = (-1 / shape - mu) / sigma
        if shape < 0:
            # Each difference of probabilities is taken in the tail where it has its digits.
            late = log_alive + np.log(-np.expm1(special.log_ndtr(-edge) - log_alive))
            top = special.log_ndtr(edge)
            log_alive = np.where(z > 0, late, top + np.log(-np.expm1(special.log_ndtr(z) - top)))
            gap = time**shape / -shape / sigma
            mid = edge - gap / 2
            short = np.log(gap / np.sqrt(2 * np.pi)) - mid**2 / 2 + gap**2 * (mid**2 - 1) / 24
            log_alive = np.where(gap * (1 + abs(edge)) < 0.005, short, log_alive)
        kept = special.log_ndtr(-np.sign(shape) * edge)
    log_density = -z * z / 2 - np.log(sigma * np.sqrt(2 * np.pi)) + (shape - 1) * np.log(time)
    return (kept if shape else 0) - log_alive, log_density - log_alive


def proportional_likelihood(law, beta, time, status, x, weights=1.0, offsets=0.0):
    """`law` has the cumulative hazard and the log hazard of a subject at the weighted means."""
    eta = x @ beta + offsets
    eta = eta - np.average(eta, weights=np.broadcast_to(weights, len(time)))
    return np.sum(weights * (status * (eta + law[1]) - np.exp(eta) * law[0]))


def maximum(likelihood, starts):
    """The highest value from these starts, where it is, and the errors from finite differences."""

    def loss(theta):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-likelihood(theta), nan=1e9, posinf=1e9, neginf=1e9)

    climbs = (optimize.minimize(loss, start, jac="3-point") for start in starts)
    best = min(climbs, key=lambda found: found.fun)
    theta, covariance = best.x, best.hess_inv
    # Newton's steps, with differences along the axes of the covariance, which have equal errors.
    for _ in range(3):
        axes = np.linalg.cholesky(covariance).T
        slope = [(loss(theta + s) - loss(theta - s)) / 2e-5 for s in 1e-5 * axes]
        steps = 5e-4 * axes
        bend = [
            [
                sum(i * j * loss(theta + i * s + j * t) for i in (1, -1) for j in (1, -1))
                for s in steps
            ]
            for t in steps
        ]
        inverse = np.linalg.inv(np.array(bend) / 1e-6)
        theta, covariance = theta - slope @ inverse @ axes, axes.T @ inverse @ axes
    return -loss(theta), theta, np.sqrt(covariance.diagonal())
