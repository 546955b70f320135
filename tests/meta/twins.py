"""The formulas of meta-analysis as a textbook has them, for one data set."""

import numpy as np
from scipy import optimize


def pooled(y, v, tau2=0.0):
    """The weighted mean, its standard error, and Q."""
    w = 1 / (v + tau2)
    mean = np.sum(w * y) / w.sum()
    return mean, w.sum() ** -0.5, np.sum(w * (y - mean) ** 2)


def c_of(v):
    return np.sum(1 / v) - np.sum(1 / v**2) / np.sum(1 / v)


def dersimonian_laird(y, v):
    return max(0, (pooled(y, v)[2] - (len(y) - 1)) / c_of(v))


def root_of_q(y, v, target):
    if pooled(y, v)[2] <= target:
        return 0.0
    top = 2 * np.sum((y - y.mean()) ** 2) / target
    return optimize.brentq(lambda t: pooled(y, v, t)[2] - target, 0, top, xtol=1e-300, maxiter=999)


def restricted_likelihood(y, v, tau2):
    """At each of several values of tau2."""
    w = 1 / (v + np.asarray(tau2)[:, None])
    mean = (w * y).sum(axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
    return -0.5 * (np.log(w.sum(axis=1)) + (w * (y - mean) ** 2 - np.log(w)).sum(axis=1))


def regression(y, v, x, tau2=0.0):
    """The coefficients, their covariance, the residual Q and the restricted log-likelihood."""
    w = 1 / (v + tau2)
    information = x.T * w @ x
    beta = np.linalg.solve(information, x.T @ (w * y))
    q = np.sum(w * (y - x @ beta) ** 2)
    height = -0.5 * (np.linalg.slogdet(information)[1] + q - np.log(w).sum())
    return beta, np.linalg.inv(information), q, height


def q_between(y, v, labels, weights):
    parts = [labels == label for label in np.unique(labels)]
    tau2 = np.zeros(len(y))
    if weights == "overall":
        tau2 += dersimonian_laird(y, v)
    elif weights == "pooled":
        excess = sum(pooled(y[p], v[p])[2] for p in parts) - (len(y) - len(parts))
        tau2 += max(0, excess / sum(c_of(v[p]) for p in parts))
    elif weights == "separate":
        for p in parts:
            tau2[p] = dersimonian_laird(y[p], v[p]) if p.sum() > 1 else 0
    return pooled(y, v + tau2)[2] - sum(pooled(y[p], (v + tau2)[p])[2] for p in parts)
