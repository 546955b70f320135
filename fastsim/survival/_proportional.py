"""Whether a Cox model's hazards are proportional (Grambsch and Therneau 1994)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastsim._kernels.survival import quadratic_forms
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.fit import chi_square_test
from fastsim.data.frames import name_rows
from fastsim.data.reading import option_name
from fastsim.survival._fit import Regression
from fastsim.survival._input import Observed
from fastsim.survival._plots import Drift, drift_panels
from fastsim.survival._risk_table import RiskTable, running

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Transform = Literal["km", "rank", "identity", "log"]
IN_WORDS = {
    "km": "1 − S(t), where S is the pooled Kaplan-Meier curve",
    "rank": "the rank of time",
    "identity": "time",
    "log": "the logarithm of time",
}
_NAME = "proportional hazards"


def _transformed(data: Observed, time: Floats, transform: Transform) -> Floats:
    """As in R, the curve and the ranks pool the strata and have no weights."""
    if transform == "km":
        table = RiskTable(data.time, data.status, starts=data.starts)
        survival = running(1 - table.events / table.at_risk, table.group, "cumprod")
        return np.asarray(1 - np.r_[1, survival][np.searchsorted(table.time, time)])
    if transform == "rank":
        every = np.sort(data.time)
        return (np.searchsorted(every, time) + np.searchsorted(every, time, "right") + 1) / 2
    if transform == "log" and not time.all():
        raise InputError(
            f"{name_rows(data.frame, data.status & (data.time == 0))}: an event at time 0 has no "
            f"logarithm. Choose km, rank or identity for {option_name('--transform')}."
        )
    return np.log(time) if transform == "log" else time


class Proportionality:
    """Lets each coefficient change in step with a transform of time, g(t)."""

    def __init__(self, fit: Regression, transform: Transform) -> None:
        self._fit, self._transform = fit, transform
        left_out = fit.marked(Status.COLLINEAR)
        self._kept = [k for k, name in enumerate(fit.names) if name not in left_out]
        if not self._kept:
            raise InputError(f"a check of {_NAME} needs a covariate. Add one to the formula.")
        if fit.status != Status.OK:
            raise InputError(
                f"a check of {_NAME} needs finite estimates, and this fit has: {fit.status.label}. "
                "Use fewer covariates, or merge the levels that have no events."
            )
        self._parts = parts = fit.fitted.residuals()
        if fit.name not in ("breslow", "efron") and parts.table.tied.max() > 1:
            raise InputError(
                f"the {fit.name} likelihood has no residuals at tied events, which a check of "
                f"{_NAME} needs. Choose efron for {option_name('--ties')}."
            )
        self._time = fit.observed.time[parts.events]
        self._g = _transformed(fit.observed, self._time, transform)

    def tests(self) -> list[dict[str, Any]]:
        """Score tests for adding x g(t) to the model: for each term, then for all of them."""
        parts, kept, fitted = self._parts, self._kept, self._fit.fitted
        g = self._g - self._g[0]
        g = (g - g.mean()) / (np.ptp(g) or 1)
        blocks = [parts.information(g**k)[np.ix_(kept, kept)] for k in range(3)]
        score, records = parts.score(g)[kept], []
        named = {f"{_NAME}: {term}": own for term, own in self._fit.terms.items()}
        for name, columns in (named | {_NAME: kept}).items():
            if not (own := [k for k in columns if k in kept]):
                continue
            # The term's directions among the working columns.
            axes = fitted.basis.back[np.ix_(kept, own)]
            axes = axes if fitted.basis.spread is None else np.linalg.qr(axes)[0]
            across = blocks[1] @ axes
            information = np.block([[blocks[0], across], [across.T, axes.T @ blocks[2] @ axes]])
            padded = np.r_[np.zeros(len(kept)), score @ axes]
            statistic, rank = quadratic_forms(information[None], padded[None])
            df = max(0, int(rank[0]) - len(kept))
            records.append(chi_square_test(name, statistic[0] if df else np.nan, df))
        return records

    def plot(self, columns: Sequence[int], figure: "Figure") -> None:
        """A scaled residual has the mean β(t).

        A coefficient learns only from events whose chain of risk sets varies in its column.
        """
        fit, parts, spans = self._fit, self._parts, self._parts.table.spans
        covariance = fit.fitted.basis.forward @ fit.fitted.model.fits.covariance[0]
        weights, drifts = parts.weights[parts.events], []
        chains = spans.chains[np.cumsum(spans.is_used)[parts.events] - 1]
        for k in [k for k in columns if k in self._kept] or self._kept:
            varies = np.bincount(spans.chains, spans.centred(fit.x[:, k])[spans.is_used] != 0)
            own = varies[chains] > 0
            scaled = fit.beta[k] + weights[own].sum() * (parts.schoenfeld @ covariance[k])[own]
            drifts.append(Drift(fit.names[k], fit.beta[k], self._g[own], scaled, weights[own]))
        ticks = None if self._transform == "identity" else (self._time, self._g)
        name = fit.observed.time_name + f" ({self._transform} scale)" * bool(ticks)
        drift_panels(figure, drifts, name, ticks)
