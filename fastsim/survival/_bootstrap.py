"""Data sets drawn under a fitted null model, for the bootstrap of a likelihood-ratio test.

Covariates and strata stay as they are. A censored subject keeps its censoring time, and any other
draws one from the Kaplan-Meier law of censoring beyond its event time: the conditional bootstrap of
Davison and Hinkley (1997).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastsim._kernels import draws
from fastsim._kernels.survival import BASELINES
from fastsim.core.arrays import Floats
from fastsim.data.resampling import in_blocks
from fastsim.survival._baselines import Law, fitted_law
from fastsim.survival._curves import hazard_ratios
from fastsim.survival._input import Observed
from fastsim.survival._model import Model
from fastsim.survival._risk_table import pairs

_BLOCK_CELLS = 1 << 16

# From standard exponential draws and censoring times, to lifetimes and limits on one scale.
Lifetimes = Callable[[Floats, Floats], tuple[Floats, Floats]]


def resampled_statistics(
    data: Observed, x: Floats, name: str, tested: Sequence[int], key: int, count: int
) -> Floats:
    """NaN where a data set has no test."""
    columns, strata, n = list(np.ascontiguousarray(x.T)), data.strata.codes, len(x)
    # Times are drawn under proportional hazards, where log odds ratios would be too large.
    source = "efron" if name == "discrete" else name
    model = partial(Model, columns=columns, stratum=strata, offsets=data.offsets)
    null = model(source, data.time[None], data.status).without(tested)
    theta = np.nan_to_num(null.estimate[0])
    eta = (x - x.mean(axis=0)) @ theta[len(theta) - x.shape[1] :]
    ratio = hazard_ratios(eta + data.centred_offsets)
    if name in BASELINES:
        lifetimes = _parametric(fitted_law(name, null, data.time), ratio)
    else:
        lifetimes = _by_steps(data, ratio)
    censoring = _censoring(data)

    def statistics(first: int, size: int) -> Floats:
        drawn = draws.continuous("exponential", key, first, size, 2 * n)
        lifetime, limit = lifetimes(drawn[:, :n], censoring(drawn[:, n:]))
        refit = model(name, np.minimum(lifetime, limit), lifetime <= limit)
        return refit.test("likelihood-ratio", tested).statistic

    return np.concatenate(in_blocks("resamples", count, max(1, _BLOCK_CELLS // n), statistics))


def _censoring(data: Observed) -> Callable[[Floats], Floats]:
    times, counts = np.unique(data.time[~data.status], return_counts=True)
    later = len(data.time) - np.searchsorted(np.sort(data.time), times, "right")
    with np.errstate(divide="ignore"):
        cumulative = np.cumsum(np.log1p(counts / later))
    survived = np.r_[0, cumulative][np.searchsorted(times, data.time)]

    def draw(exponential: Floats) -> Floats:
        drawn = np.r_[times, np.inf][np.searchsorted(cumulative, survived + exponential, "right")]
        return np.where(data.status, drawn, data.time)

    return draw


def _parametric(law: Law, ratio: Floats) -> Lifetimes:
    def draw(exponential: Floats, limit: Floats) -> tuple[Floats, Floats]:
        return law.time_at(np.maximum(exponential / ratio, 1e-300)), limit

    return draw


def _by_steps(data: Observed, ratio: Floats) -> Lifetimes:
    """Only the order of times matters, so event time k of the table becomes the span (k, k + 1].

    Lifetimes in the span of tied events are tied; elsewhere they stay apart, as the data's are.
    """
    table, stratum = data.risk_table, data.strata.codes
    steps = table.hazard_steps(ratio)
    cumulative = table.up_to(steps)
    by_hazard, by_time = pairs(table.group, cumulative), pairs(table.group, table.time)
    last = np.searchsorted(table.group, stratum, "right") - 1
    has_events = table.group[last] == stratum

    def draw(exponential: Floats, limit: Floats) -> tuple[Floats, Floats]:
        level = exponential / ratio
        k = np.minimum(np.searchsorted(by_hazard, pairs(stratum, level)), last)
        part = np.clip(1 + (level - cumulative[k]) / steps[k], 1e-9, 1e200)
        lifetime = k + np.where(table.events[k] > 1, 1 + (part > 1), part)
        passed = np.searchsorted(by_time, pairs(stratum, limit), "right")
        unlimited = has_events & np.isinf(limit)
        return np.where(has_events, lifetime, np.inf), np.where(unlimited, np.inf, passed)

    return draw
