"""Simulate and refit the Dirichlet-multinomial model of Ochi (1998), Table 2, with NumPy and SciPy:
the 90 hydroxyurea litter sizes, one probability vector per dose, one common phi; BFGS with an
analytic gradient. Usage: python dm_fit_scipy.py [REPLICATES]. Prints the mean estimate of phi, then
the CPU microseconds per replicate (one data set simulated and fitted)."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, expit, gammaln

replicates = int(sys.argv[1]) if sys.argv[1:] else 500
source = Path(__file__).resolve().parents[3] / "tests/data/hydroxyurea.csv"
data = np.loadtxt(source, delimiter=",", skiprows=1, dtype=int)
dose, size = data[:, 0], data[:, 2:].sum(1)
X = np.column_stack([np.ones(len(dose)), dose == 1, dose == 2])


def probabilities(theta: np.ndarray) -> np.ndarray:
    odds = np.column_stack([np.ones(len(X)), np.exp(X @ theta[:6].reshape(3, 2))])
    return odds / odds.sum(1, keepdims=True)


def objective(theta: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    p, total = probabilities(theta), np.exp(-theta[6])
    a = p * total
    loglik = (gammaln(y + a) - gammaln(a)).sum() + (gammaln(total) - gammaln(size + total)).sum()
    d = a * (digamma(y + a) - digamma(a))
    by_beta = X.T @ (d - p * d.sum(1, keepdims=True))[:, 1:]
    by_gamma = total * (digamma(size + total) - digamma(total)).sum() - d.sum()
    return -loglik, -np.append(by_beta, by_gamma)


rng = np.random.default_rng(1)
alpha = probabilities(np.array([-2.285, -1.801, 1.223, 1.966, 1.692, 2.732])) * np.exp(1.637)
phi, start = [], time.process_time()
for _ in range(replicates):
    weights = rng.gamma(alpha)
    y = rng.multinomial(size, weights / weights.sum(1, keepdims=True))
    fit = minimize(
        objective,
        np.r_[np.zeros(6), -2],
        args=(y,),
        jac=True,
        method="BFGS",
        options={"gtol": 1e-4},
    )
    phi.append(expit(fit.x[6]))
used = time.process_time() - start
print(f"mean phi {np.mean(phi):.4f}\n{used / replicates * 1e6:.0f}")
