"""Pooling, for many meta-analyses at once: arrays are (replicates, studies)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, cast

import numpy as np
from scipy import special

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Codes, Floats, Ints
from fastsim.core.status import Status
from fastsim.meta._regression import KERNEL_NAMES, check_size, regress

Estimator = Literal["fixed", "dl", "pm", "reml"]
RandomEstimator = Literal["dl", "pm", "reml"]
SubgroupWeights = Literal["fixed", "overall", "pooled", "separate"]

ESTIMATORS = {
    "fixed": "fixed effect",
    "dl": "DerSimonian–Laird",
    "pm": "Paule–Mandel",
    "reml": "REML",
}


class _Unstated(str):
    __slots__ = ()


# The default estimator. It equals "reml", but a pooling of tables can tell that nobody chose it.
UNSTATED = cast(Estimator, _Unstated("reml"))


@dataclass(frozen=True)
class Pooled:
    """`estimate`, `se` and `q` use the weights 1 / (variance + tau2), and `c` uses 1 / variance."""

    k: int
    tau2: Floats
    estimate: Floats
    se: Floats
    q: Floats
    c: Floats
    status: Codes

    def knapp_hartung(self, floor: bool) -> tuple[Floats, Codes]:
        """The rescaled standard error. It has no value for one study, or for equal effects."""
        if self.k == 1:
            return np.full_like(self.se, np.nan), np.full_like(self.status, Status.UNIDENTIFIED)
        factor = self.q / (self.k - 1)
        if floor:
            factor = np.maximum(factor, 1)
        se, status = self.se * np.sqrt(factor), self.status
        if not factor.all():
            se[factor == 0] = np.nan
            status = np.where(factor == 0, np.uint8(Status.NO_VARIATION), status)
        return se, status


def _pooled(k: int, rows: Floats, status: Codes) -> Pooled:
    return Pooled(k, rows[0], rows[1], rows[2], rows[3], rows[4], status)


def pool_at(effect: Floats, variance: Floats, tau2: Floats) -> Pooled:
    return _pooled(effect.shape[1], *kernel.pool(effect, variance, "given", tau2))


def pool(effect: Floats, variance: Floats, estimator: Estimator) -> Pooled:
    k = effect.shape[1]
    return _pooled(k, *kernel.pool(effect, variance, KERNEL_NAMES[estimator], k - 1))


def tau2_limits(
    effect: Floats, variance: Floats, level: float, columns: Sequence[Array] = ()
) -> tuple[Floats, Floats]:
    """The Q-profile interval, of what `columns` leave if there are any. One study gives none."""
    df, tail = effect.shape[1] - max(len(columns), 1), (1 - level) / 2
    if df == 0:
        return np.full(len(effect), np.nan), np.full(len(effect), np.nan)

    def root(quantile: float) -> Floats:
        # Twelve digits, so that a library's last bit does not reach the results.
        target = float(f"{2 * quantile:.12g}")
        if columns:
            return regress(effect, variance, columns, "root", value=target).tau2
        return np.asarray(kernel.pool(effect, variance, "root", target)[0][0])

    return root(special.gammainccinv(df / 2, tail)), root(special.gammaincinv(df / 2, tail))


def members_of(labels: Array) -> list[Ints]:
    """The studies of each subgroup, in the order of the sorted labels."""
    codes = np.unique(labels, return_inverse=True)[1]
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


@dataclass(frozen=True)
class Comparison:
    """Q between the subgroups, and each one's fit with the weights that Q used."""

    q: Floats
    groups: list[Pooled]
    status: Codes


def compare_subgroups(
    effect: Floats,
    variance: Floats,
    members: Sequence[Ints],
    weights: SubgroupWeights,
    estimator: RandomEstimator = "dl",
) -> Comparison:
    parts = [(effect.T[studies].T, variance.T[studies].T) for studies in members]
    df = effect.shape[1] - len(members)
    if weights == "overall":
        tau2 = pool(effect, variance, estimator).tau2
        groups = [pool_at(*part, tau2) for part in parts]
    else:
        groups = [pool(*part, estimator if weights == "separate" else "fixed") for part in parts]
    if weights == "pooled" and df:
        if estimator == "dl":
            excess = sum(group.q for group in groups) - df
            tau2 = np.maximum(excess / sum(group.c for group in groups), 0)
        else:
            k = effect.shape[1]
            check_size(k, len(members), "Merge subgroups, or estimate their tau2 by 'dl'.")
            indicators = [np.bincount(studies, minlength=k) for studies in members]
            tau2 = regress(effect, variance, indicators, estimator).tau2
        groups = [pool_at(*part, tau2) for part in parts]
    q, status = q_between(groups)
    return Comparison(q, groups, status)


class Estimated(Protocol):
    @property
    def estimate(self) -> Floats: ...
    @property
    def se(self) -> Floats: ...
    @property
    def status(self) -> Codes: ...


def q_between(groups: Sequence[Estimated]) -> tuple[Floats, Codes]:
    """The total Q less those within the subgroups is the Q of their pooled estimates."""
    precisions = [1 / (group.se * group.se) for group in groups]
    gaps = [group.estimate - groups[0].estimate for group in groups]
    centre = sum(w * gap for w, gap in zip(precisions, gaps, strict=True)) / sum(precisions)
    q = sum(w * np.square(gap - centre) for w, gap in zip(precisions, gaps, strict=True))
    return np.asarray(q), np.max([group.status for group in groups], axis=0)
