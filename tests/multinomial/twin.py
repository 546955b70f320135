"""The model straight from its definitions, in plain NumPy: slow, and independent of the kernel."""

import numpy as np
from scipy import special

from fastsim.multinomial._kind import coded
from fastsim.multinomial._model import Model

LINKS = ["baseline", "cumulative", "adjacent", "continuation", "cloglog"]


def probabilities(link, xi):
    xi = np.asarray(xi, dtype=float)
    if link in ("baseline", "adjacent"):
        return special.softmax(np.r_[0, xi if link == "baseline" else xi.cumsum()])
    tails = {
        "cumulative": special.expit,
        "continuation": lambda t: special.expit(t).cumprod(),
        "cloglog": lambda t: np.exp(-np.exp(-t)),
        "probit": special.ndtr,
        "binomial-cloglog": lambda t: -np.expm1(-np.exp(t)),
    }[link](xi)
    return -np.diff(np.r_[1, tails, 0])


def log_kernel(y, p, phi):
    own = sum(
        np.log((1 - phi) * pk + np.arange(yk) * phi).sum() for yk, pk in zip(y, p, strict=True)
    )
    return own - np.log(1 - phi + np.arange(sum(y)) * phi).sum()


def units(model, theta):
    """Each unit's probabilities and φ."""
    r, beta, gamma = model.categories - 1, theta[: model.slopes], theta[model.slopes :]
    x = model.x.matrix
    xi = beta[:r] + (x[:, 1:] @ beta[r:])[:, None] if model.parallel else x @ beta.reshape(-1, r)
    phi = model.dispersion.matrix @ gamma
    if len(gamma) and model.scale == "logit":
        phi = special.expit(phi)
    return np.array([probabilities(model.link, row) for row in xi]), phi


def log_likelihood(model, counts, theta):
    return sum(map(log_kernel, counts, *units(model, theta)))


def jacobian(function, theta, step=1e-5):
    moves = step * np.eye(len(theta))
    rises = [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in moves]
    return np.stack(rises, -1)


def estimating_equations(model, counts, theta):
    """Each unit's share of the equations, and of their information."""
    p, phi = units(model, theta)
    d = jacobian(lambda at: units(model, at)[0], theta)
    e = jacobian(lambda at: units(model, at)[1], theta)
    n = counts.sum(1)
    w, gap = 1 + (n - 1) * phi, counts - n[:, None] * p
    pearson = (gap**2 / (n[:, None] * p)).sum(1)
    lean = ((n - 1) / w)[:, None] * e
    score = np.einsum("ikn,ik->in", d, gap / (w[:, None] * p))
    score += lean * (pearson / ((model.categories - 1) * w) - 1)[:, None]
    information = np.einsum("i,ikn,ikm,ik->inm", n / w, d, d, 1 / p)
    return score, information + lean[:, :, None] * lean[:, None, :]


def model_of(x, categories=3, coding="trend", **options):
    x = np.asarray(x, dtype=float).reshape(len(x), -1)
    names = ["dose", "age", "weight"][: x.shape[1]]
    return Model(categories=categories, x=coded(x, names, coding), **options)
