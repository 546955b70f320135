"""The trend tests of real counts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from fastsim._kernels import poisson as kernel
from fastsim._kernels.poisson import Grouping
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, Level, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import (
    Fit,
    bootstrap_record,
    bootstrap_warnings,
    chi_square_test,
    coefficient_table,
    floor_warnings,
    table_of_tests,
)
from fastsim.data.frames import as_frame
from fastsim.data.hypotheses import single_term
from fastsim.data.plan import Draft, Evidence
from fastsim.data.reading import Reading
from fastsim.data.resampling import in_blocks
from fastsim.poisson._design import Tail, TrendDesign
from fastsim.poisson._input import Groups, read_groups
from fastsim.poisson._methods import Resamples, Statistic
from fastsim.poisson._plan import planned_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCK_VALUES = 2**17
# Below this expected total the test on square roots is clearly liberal.
_FEW_EXPECTED = 5
_TAILS: dict[str, Tail] = {"p_value": "distance", "p_increasing": "greater", "p_decreasing": "less"}


@dataclass(eq=False, repr=False, kw_only=True)
class PoissonTrendFit(Fit):
    """`coefficients` are those of the log-linear model, and `tables["groups"]` has the means."""

    _column: str
    _rows: int
    _overdispersed: bool = False

    def _draft(self) -> Draft:
        if self.status == Status.NO_EVENTS.label:
            raise InputError("a study cannot be planned from data with no events.")
        dispersion = self.values["dispersion"] if self._overdispersed else None
        evidence = Evidence.named(self.tests, "means" + ", adjusted" * self._overdispersed)
        return planned_study(self.tables["groups"], self._column, self._rows, dispersion, evidence)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.poisson._plots import trend

        return {"trend": partial(trend, self)}


def fit_poisson_trend(
    data: Any,
    *,
    count: str | None = None,
    score: str | None = None,
    n: str | None = None,
    group: str | None = None,
    keep_totals: bool = False,
    resamples: int | None = None,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
    bootstrap: int = 0,
    seed: int = 1,
) -> Fit:
    """Test for a trend in the means of ordered Poisson groups.

    A row of `data` is a group's total `count`, with its `score` and its size or exposure `n` where
    there are such columns. Or it is one observation, and rows share a `score` or a `group`.

    count, score, n, group: other names for those columns, or "none" for no column.
    keep_totals: keep a row that is the sum of the others.
    resamples: random tables for the conditional test, where its exact law is out of reach; by
        default 9,999.
    term: what a plan tests, which can only be the score.
    bootstrap: calibrate the likelihood-ratio test with so many data sets drawn with no trend.
    """
    level, seed = checked("level", level, Level), checked("seed", seed, int)
    bootstrap = checked("bootstrap", bootstrap, Draws)
    resamples = None if resamples is None else checked("resamples", resamples, Resamples)
    named = {"count": count, "score": score, "n": n, "group": group}
    for role, name in named.items():
        checked(role, "" if name is None else name, str)
    notes = [
        "Log-linear model: ln E count = ln n + Intercept + score × its coefficient.",
        "p_value is two-sided; p_increasing and p_decreasing are one-sided.",
    ]
    frame = as_frame(data)
    reading = Reading(frame)
    groups = read_groups(frame, named, checked("keep_totals", keep_totals, bool), notes, reading)
    single_term(term, dict.fromkeys(["score", *reading.columns_in("score")]))
    design, events = TrendDesign(groups.n, groups.scores), int(groups.totals.sum())
    fit = PoissonTrendFit(
        title=f"Poisson trend tests: {events:,} event{'s' * (events != 1)} in "
        f"{len(groups.n):,} groups",
        coefficients=pd.DataFrame(),
        tests=pd.DataFrame(),
        notes=notes,
        warnings=reading.warnings,
        reading=reading,
        values={"level": level, "pooled_mean": events / math.fsum(groups.n)},
        _column=groups.name,
        _rows=len(groups.group),
    )
    _describe(fit, groups, design)

    def statistic(name: Statistic) -> float:
        return float(design.trend.statistic(groups.totals[None], name)[0][0])

    z = {"means": statistic("means"), "square roots": statistic("square-roots")}
    tests = [_z_test(name, value, events) for name, value in z.items()]
    tests += _exact_tests(fit, groups, design, design.resamples(resamples, 9_999), seed)
    root = _log_linear(fit, groups, design)
    tests.append(_z_test("likelihood ratio", root, events))
    if bootstrap:
        tests[-1] |= _bootstrap(design, events, root, bootstrap, seed)
        fit.warnings += bootstrap_warnings(bootstrap, level)
    tests.append(chi_square_test("homogeneity", statistic("homogeneity"), len(groups.n) - 1))
    if len(groups.n) > 2:
        tests.append(chi_square_test("departure", statistic("departure"), len(groups.n) - 2))
    tests += _dispersion_tests(fit, groups, z)
    fit.tests = table_of_tests(tests)
    if 0 < events * design.share.min() < _FEW_EXPECTED:
        fit.warnings.append(
            f"A group expects fewer than {_FEW_EXPECTED} events, so the test on square roots "
            "rejects too often. Prefer the test on means, or the exact one."
        )
    return fit


def _z_test(name: str, z: float, events: int) -> dict[str, Any]:
    rising, falling = special.ndtr([-z, z]) if events else (1.0, 1.0)
    return chi_square_test(name, z * z, 1) | {
        "z": z,
        "p_increasing": rising,
        "p_decreasing": falling,
    }


def _describe(fit: Fit, groups: Groups, design: TrendDesign) -> None:
    """Each group's mean with exact limits, and the weighted least-squares line."""
    totals, n, pooled = groups.totals, groups.n, fit.values["pooled_mean"]
    tail, centred = (1 - fit.values["level"]) / 2, design.centred * design.span
    squares = math.fsum(n * centred * centred)
    slope = math.fsum(centred * (totals - n * pooled)) / squares
    fit.tables["groups"] = pd.DataFrame(
        {
            "group": groups.labels,
            "score": groups.scores,
            "n": n,
            "count": totals,
            "mean": totals / n,
            "lower": np.where(totals > 0, special.gammaincinv(np.maximum(totals, 1), tail), 0) / n,
            "upper": special.gammainccinv(totals + 1, tail) / n,
            "linear": pooled + slope * centred,
        }
    )
    fit.values |= {
        "score_mean": math.fsum(design.share * groups.scores),
        "score_sum_of_squares": squares,
        "slope": slope,
        "slope_null_variance": pooled / squares,
    }


def _exact_tests(
    fit: Fit, groups: Groups, design: TrendDesign, resamples: int, seed: int
) -> list[dict[str, Any]]:
    key = stream_key(seed, "poisson conditional test")
    wanted = [(tail, mid) for mid in (False, True) for tail in _TAILS.values()]
    wanted.append(("doubled", False))

    def p_value(place: int, _: int) -> float:
        return float(
            design.conditional_p(groups.totals[None], *wanted[place], resamples, key)[0][0]
        )

    p = dict(zip(wanted, in_blocks("exact p-values", len(wanted), 1, p_value), strict=True))

    def record(name: str, mid: bool) -> dict[str, Any]:
        return {"name": name, **{column: p[tail, mid] for column, tail in _TAILS.items()}}

    if groups.totals.sum() > design.most_exact:
        fit.values["resamples"] = resamples
        fit.notes.append(
            f"The exact tests are estimated from {resamples:,} random tables (seed {seed}): with "
            "these scores and so many events their law is too costly to compute."
        )
        fit.warnings += floor_warnings(design.floor(resamples), 1 - fit.values["level"])
    doubled = {"name": "exact, doubled", "p_value": p["doubled", False]}
    return [record("exact", False), doubled, record("exact, mid-p", True)]


def _log_linear(fit: Fit, groups: Groups, design: TrendDesign) -> float:
    """Fill in the regression, and return the signed root of its likelihood-ratio statistic."""
    rows, statuses = design.trend.log_linear(groups.totals[None])
    slope, se, root = rows[0, 0] / design.span, rows[1, 0] / design.span, float(rows[2, 0])
    status, events = Status(statuses[0]), float(groups.totals.sum())
    fit.status, fit.converged = status.label, status == Status.OK
    intercept = intercept_se = math.nan
    expected: Floats = groups.totals.astype(float)
    if status == Status.OK:
        shares = special.log_softmax(np.log(design.share) + rows[0, 0] * design.centred)
        expected = events * np.exp(shares)
        top = int(np.argmax(shares))
        intercept = math.log(expected[top] / groups.n[top]) - slope * groups.scores[top]
        intercept_se = math.hypot(events**-0.5, se * math.fsum(expected * groups.scores) / events)
    elif status == Status.NO_EVENTS:
        fit.warnings.append("There are no events: every test has Z = 0 and p = 1.")
    elif status == Status.INFINITE_ESTIMATE:
        fit.warnings.append(
            f"All events are in the {'last' if slope > 0 else 'first'} group, so the log-linear "
            "slope is infinite and has no Wald test or limits. The other tests hold."
        )
    else:
        expected *= math.nan
        fit.warnings.append("The log-linear fit did not converge. The other tests hold.")
    fit.coefficients = coefficient_table(
        ["Intercept", "score"], [intercept, slope], [intercept_se, se], fit.values["level"]
    )
    fit.tables["groups"]["log_linear"] = means = expected / groups.n
    by_row, seen = means[groups.group] * groups.exposure, groups.observations
    fit.log_likelihood = math.fsum(special.xlogy(seen, by_row) - by_row - special.gammaln(seen + 1))
    with np.errstate(over="ignore"):
        ratios = np.exp(fit.coefficients[["estimate", "lower", "upper"]].to_numpy()[1]).tolist()
    names = "rate_ratio", "rate_ratio_lower", "rate_ratio_upper"
    fit.values |= dict(zip(names, ratios, strict=True))
    return root


def _dispersion_tests(
    fit: PoissonTrendFit, groups: Groups, z: dict[str, float]
) -> list[dict[str, Any]]:
    df = len(groups.group) - len(groups.n)
    if df == 0:
        fit.notes.append("The tests assume Poisson variation, which totals alone cannot check.")
        return []
    rates = (groups.totals / groups.n)[None]
    pearson = Grouping(groups.group).pearson(groups.observations[None], groups.exposure, rates)
    test = chi_square_test("dispersion", pearson[0], df)
    fit.values["dispersion"] = ratio = test["statistic"] / df
    if test["p_value"] < 0.05:
        fit._overdispersed = True
        fit.warnings.append(
            f"The counts vary {ratio:.3g} times as much as Poisson counts (p = "
            f"{test['p_value']:.2g}), so the tests reject too often. Use the adjusted ones, which "
            "divide Z by the root of that ratio."
        )
    # Observations that equal their means to rounding leave nothing to divide by.
    if ratio < 1e-20 * max(1, groups.totals.max()):
        return [test]
    events = int(groups.totals.sum())
    return [test, *(_z_test(f"{name}, adjusted", z[name] / ratio**0.5, events) for name in z)]


def _bootstrap(
    design: TrendDesign, events: int, root: float, total: int, seed: int
) -> dict[str, Any]:
    """Poisson totals with the pooled mean."""
    groups = len(design.n)
    sampler = kernel.Sampler(np.arange(groups), events * design.share, np.zeros(groups), None)
    key, step = stream_key(seed, "poisson bootstrap"), max(8, _BLOCK_VALUES // groups)

    def statistics(first: int, count: int) -> Floats:
        roots: Floats = design.trend.log_linear(sampler.draw(key, first, count))[0][2]
        return np.square(roots)

    drawn = np.concatenate(in_blocks("resamples", total, step, statistics))
    return bootstrap_record(root * root, drawn)
