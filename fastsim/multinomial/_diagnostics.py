"""How much each unit matters to a fit: residuals, Cook's distance and dfbeta."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.resampling import in_blocks
from fastsim.multinomial._analysis import AFFORDABLE, Analysis
from fastsim.multinomial._model import Edge
from fastsim.multinomial._own_shares import SharesModel, too_large_for

MOST_DFBETAS = 50_000_000
# Arrays of a chunk of units have about this many numbers.
_CHUNK = 2**20


@dataclass(frozen=True)
class OneStep:
    """One Newton step away from the fit, without each unit in turn."""

    dfbeta: Floats
    cook: Floats
    leverage: Floats
    information: Floats


def _unit_terms(analysis: Analysis, rows: slice) -> tuple[Floats, Floats]:
    """Scores and informations in the predictors, and then in z'γ."""
    model, phi = analysis.model, analysis.phi[rows]
    estimator, kind = model.estimator, analysis.covariance_name
    if estimator == "dirichlet" and not analysis.phi.any() and model.z is None:
        estimator = "mle"
    if estimator == "gee" or (estimator == "mle" and kind != "observed"):
        kind = "expected"
    given = (
        analysis.sample.counts[rows],
        analysis.predictors[rows],
        phi,
    )
    _, score, information = kernel.unit_terms(model.link, estimator, kind, *given)
    if (estimator, kind) == ("dirichlet", "expected"):
        score = kernel.unit_terms(model.link, estimator, "observed", *given)[1]
    if model.scale == "logit":
        slope = phi * (1 - phi)
        score[:, -1] *= slope
        information[:, -1, :] *= slope[:, None]
        information[:, :, -1] *= slope[:, None]
        if kind == "observed":
            information[:, -1, -1] -= (1 - 2 * phi) * score[:, -1]
    return score, information


def one_step(analysis: Analysis) -> OneStep:
    """With a unit's design A and information W, (I - A'WA)^-1 A's is V A'(1 - W A V A')^-1 s."""
    model, covariance = analysis.model, analysis.model_covariance
    units, k, n = len(model.x.matrix), model.categories, model.size
    dfbeta, whole = np.empty((units, n)), np.zeros((n, n))
    cook, leverage = np.empty((2, units))
    step = max(1, _CHUNK // (k * max(k, n)))
    for rows in (slice(first, first + step) for first in range(0, units, step)):
        score, information = _unit_terms(analysis, rows)
        design = np.zeros((len(score), k, n))
        for a, index in enumerate(model.index.T):
            design[:, a, index] = model.x.matrix[rows]
        design[:, -1, model.slopes :] = model.dispersion.matrix[rows]
        spread = (design.reshape(-1, n) @ covariance).reshape(design.shape)
        variance = spread @ design.transpose(0, 2, 1)
        hat = information @ variance
        rest = np.eye(k) - hat
        alone = ~(np.abs(np.linalg.det(rest)) > 1e-9)
        rest[alone] = np.eye(k)
        pull = np.linalg.solve(rest, np.where(alone[:, None], np.nan, score)[..., None])[..., 0]
        dfbeta[rows] = np.einsum("ia,ian->in", pull, spread)
        cook[rows] = np.einsum("ia,iab,ib->i", pull, variance, pull)
        leverage[rows] = np.einsum("iaa->i", hat)
        whole += design.reshape(-1, n).T @ (information @ design).reshape(-1, n)
    dfbeta[:, analysis.infinite] = np.nan
    return OneStep(dfbeta, cook / analysis.scale, leverage, whole / analysis.scale)


def exact_dfbeta(analysis: Analysis) -> Floats:
    """The estimates less those of a refit without each unit. NaN where that refit fails."""
    counts = analysis.sample.counts
    units, step = len(counts), int(np.clip(_CHUNK // counts.size, 4, 256))
    dfbeta = np.empty((units, analysis.model.size))

    def fill(first: int, count: int) -> None:
        left_out = np.arange(first, first + count)
        block = np.repeat(counts[None], count, axis=0)
        block[left_out - first, left_out] = 0
        fits = analysis.model.fit(block)
        refit = np.where(fits.status, np.nan, fits.estimate)
        refit[analysis.model.slopes :, fits.edge == Edge.ZERO] = np.nan
        dfbeta[left_out] = analysis.estimate - refit.T

    in_blocks("refits", units, step, fill)
    return dfbeta


def can_diagnose(analysis: Analysis) -> bool:
    has_covariance = not (analysis.separate or isinstance(analysis.model, SharesModel))
    return analysis.status == Status.OK and has_covariance


def exact_is_affordable(analysis: Analysis) -> bool:
    return len(analysis.sample.counts) * analysis.model.work < AFFORDABLE


def squared_residuals(analysis: Analysis) -> tuple[Floats, Floats]:
    """Each unit's Pearson statistic, with and without its adjustment for the dispersion."""
    sizes = analysis.sample.sizes
    expected = sizes[:, None] * np.maximum(analysis.p, 1e-250)
    plain = ((analysis.sample.counts - expected) ** 2 / expected).sum(axis=1)
    return plain / (1 + (sizes - 1) * analysis.phi) / analysis.scale, plain


def diagnostics(analysis: Analysis, exact: bool) -> pd.DataFrame:
    model, sample = analysis.model, analysis.sample
    if isinstance(model, SharesModel):
        raise too_large_for("diagnostics")
    if not can_diagnose(analysis):
        cause = "separate fits" if analysis.separate else f"the status '{analysis.status.label}'"
        raise InputError(f"there are no diagnostics with {cause}.")
    if len(sample.counts) * model.size > MOST_DFBETAS:
        raise InputError(f"the dfbetas are past the limit of {MOST_DFBETAS:,} rows times terms.")
    adjusted, plain = squared_residuals(analysis)
    step = one_step(analysis)
    columns = {**sample.rows, "size": sample.sizes, "pearson": adjusted}
    columns.update(pearson_unadjusted=plain, leverage=step.leverage, cook_one_step=step.cook)
    dfbetas = {"dfbeta_one_step": step.dfbeta}
    if exact:
        dfbetas["dfbeta"] = exact_dfbeta(analysis)
        moved = np.where(analysis.infinite, 0, dfbetas["dfbeta"])
        columns["cook"] = ((moved @ step.information) * moved).sum(axis=1)
    for kind, values in dfbetas.items():
        columns.update({f"{kind}:{name}": v for name, v in zip(model.names, values.T, strict=True)})
    return pd.DataFrame(columns)
