"""A user's script, which the study "script" names as "script.py:function"."""

import fastsim as fs
from fastsim.meta import fit_meta

VARIANCE = 1 / 12


@fs.declare(truth={"mean": "mu"})
def draw(rng, n, mu=0.0):
    return mu - 0.5 + rng.random(n)


def pooled(values, tau2="dl"):
    if values[0] > 0.2:
        raise ValueError("too high")
    fit = fit_meta({"effect": values, "variance": [VARIANCE] * len(values)}, tau2=tau2)
    row = fit.coefficients.iloc[0]
    return {"p_value": row.p_value, "estimate": round(row.estimate, 6), "se": round(row.se, 6)}


def coin(values, rng):
    return rng.random()
