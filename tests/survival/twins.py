"""Slow, plain versions of the likelihoods, written from their definitions, and shared data."""

import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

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
