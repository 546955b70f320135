"""Studies whose generator is a fitted survival model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.fit import chi_square_test
from fastsim.data.hypotheses import Target, control_among
from fastsim.data.plan import Draft, Evidence, evenly_sampled, shares_toward, toward
from fastsim.data.subjects import is_taken
from fastsim.survival._basis import Basis
from fastsim.survival._curves import hazard_ratios
from fastsim.survival._fit import Regression
from fastsim.survival._input import Observed
from fastsim.survival._risk_table import Groups, RiskTable

_MOST_PIECES = 8
_MOST_PERIODS = 100
# Past this inflation of a variance, a study's six digits cannot describe the covariates.
_LARGEST_INFLATION = 1e6

# The generator's name and its baseline's parameters, for a subject with these covariates.
Baseline = Callable[[Regression, Floats], dict[str, Any]]


def tidy(values: Any) -> Any:
    """Plain numbers with six digits, which people can read and edit."""
    return [tidy(item) for item in values] if np.ndim(values) else float(f"{values:.6g}") + 0.0


def _width(data: Observed) -> float | None:
    """The step of the grid that tied times lie on, if there is one."""
    if len(np.unique(data.time[data.status])) == data.status.sum():
        return None
    gaps = np.diff(np.unique(np.r_[0, data.time]))
    for parts in range(1, 11) if len(gaps) else ():
        steps = data.time / gaps.min() * parts
        if steps.max() < 1e6 and np.abs(steps - np.round(steps)).max() < 1e-3:
            return float(gaps.min() / parts)
    return None


def _follow_up(data: Observed, unit: float = 1.0) -> dict[str, Any]:
    """Those censored before the pilot's last time count as dropouts."""
    horizon = data.time.max()
    if horizon == 0:
        raise InputError("every time is 0, so a study cannot be made from this fit.")
    dropouts = np.count_nonzero(~data.status & (data.time < horizon))
    return {"dropout": tidy(dropouts / data.time.sum() * unit), "horizon": tidy(horizon / unit)}


def _breaks(data: Observed) -> Floats:
    """Times that leave about as many events in each piece, and at least five."""
    events = data.time[data.status]
    pieces = int(np.clip(len(events) // 5, 1, _MOST_PIECES))
    breaks = np.unique(tidy(np.quantile(events, np.arange(1, pieces) / pieces, method="lower")))
    return np.asarray(breaks[(breaks > 0) & (breaks < events.max() * (1 - 1e-5))])


def _hazards(time: Floats, status: Flags, ratio: Floats, breaks: Floats) -> Floats:
    """The slope of the cumulative hazard in each piece; NaN where nobody is at risk."""
    table = RiskTable(time, status)
    piece = np.searchsorted(breaks * (1 + 1e-5), table.time)
    rise = np.bincount(piece, table.hazard_steps(ratio), len(breaks) + 1)
    length = np.diff(np.minimum(np.r_[0, breaks, np.inf], time.max()))
    return rise / np.where(length > 0, length, np.nan)


def cox_baseline(fit: Regression, x: Floats) -> dict[str, Any]:
    """The strata get one shape of hazard, each at its own level."""
    data, ratio = fit.observed, hazard_ratios((fit.x - x) @ fit.beta)
    found: dict[str, Any] = {}
    if len(data.strata) > 1:
        codes, table = data.strata.codes, RiskTable(data.time, data.status)
        passed = np.searchsorted(table.time, data.time, "right")
        expected = ratio * np.r_[0, np.cumsum(table.hazard_steps(ratio))][passed]
        levels = (np.bincount(codes, data.status) + 0.5) / (np.bincount(codes, expected) + 0.5)
        ratio = ratio * levels[codes]
        found["stratum_effects"] = tidy(np.log(levels))
        found["stratum_shares"] = np.bincount(codes).tolist()
    width = _width(data)
    on_grid = width and data.time.max() <= _MOST_PERIODS * width and data.time.min() > 0
    if fit.name == "discrete" and width and on_grid:
        table, chance = RiskTable(data.time, data.status), np.zeros(round(data.time.max() / width))
        odds = table.events / (table.events + table.over_survivors(ratio))
        chance[np.round(table.time / width).astype(int) - 1] = np.minimum(odds, 0.999999)
        dropout = _follow_up(data, width)["dropout"]
        return {
            "generator": "discrete-survival",
            "hazard": tidy(chance),
            "dropout": dropout,
        } | found
    breaks = _breaks(data)
    hazard = tidy(np.nan_to_num(_hazards(data.time, data.status, ratio, breaks)))
    return {"generator": "piecewise-survival", "breaks": tidy(breaks), "hazard": hazard} | found


def _arms(fit: Regression, tested: list[int]) -> tuple[Floats, Ints] | None:
    """The distinct rows of the tested columns and their counts, if they only tell groups apart."""
    one_term = any(set(tested) == set(columns) for columns in fit.terms.values())
    if not one_term or any(":" in name for name in fit.terms):
        return None
    rows, counts = np.unique(fit.x[:, tested[::-1]], axis=0, return_counts=True)
    return (rows[:, ::-1], counts) if len(rows) == len(tested) + 1 else None


def _study(
    data: Observed,
    generator: dict[str, Any],
    sizes: Array,
    factor: tuple[str, Any, Any],
    method: dict[str, Any],
) -> dict[str, Any]:
    """`factor` is the parameter that is varied, with its null and its fitted value."""
    name, null, fitted = factor
    if generator["generator"] != "discrete-survival":
        # A parametric fit takes the times as exact, and rounding them would bias it.
        width = None if "baseline" in method else _width(data)
        generator |= _follow_up(data) | ({"width": tidy(width)} if width else {})
    named = isinstance(fitted, list)
    return {
        "replicates": 2000,
        "seed": 1,
        "measures": ["rejection_rate"],
        "null": {name: "null" if named else null},
        "data": {"generator": "", "allocation": tidy(sizes / sizes[0]), **generator},
        "vary": {
            "n": [int(sizes[0])],
            name: {"null": null, "fitted": fitted} if named else list({null: 0, fitted: 0}),
        },
        "methods": {method["method"]: method},
    }


def regression_plan(
    fit: Regression, chosen: dict[str, list[int]], baseline: Baseline, method: dict[str, Any]
) -> Draft:
    """For the first chosen term, or for all the covariates together."""
    if fit.status != Status.OK:
        raise InputError(f"a study needs finite estimates, and this fit has: {fit.status.label}.")
    _follow_up(fit.observed)
    shift = int(fit.design.has_intercept)
    in_design = {name: [k + shift for k in columns] for name, columns in chosen.items()}
    target = Target.of(fit.design, fit.observed.frame, in_design)
    tested = [k - shift for k in target.columns]
    kept = [k for k, name in enumerate(fit.names) if name not in fit.marked(Status.COLLINEAR)]
    if not set(tested) & set(kept):
        raise InputError("a study needs a covariate to test. Add one to the formula.")
    arms = _arms(fit, tested) if set(tested) <= set(kept) else None
    others = [k for k in kept if arms is None or k not in tested]
    basis = Basis.of(fit.x[:, others], largest_inflation=_LARGEST_INFLATION)
    if is_orthogonal := basis.spread is not None:
        # With the tested columns last, the null of the orthogonal ones is a null of the originals.
        others.sort(key=tested.__contains__)
        basis = Basis.of(fit.x[:, others], largest_inflation=_LARGEST_INFLATION)
    effects = dict(zip(others, basis.back @ fit.beta[others], strict=True))
    taken = [is_taken(name) for name in fit.names]
    names = {k: f"pilot {fit.names[k]}" if taken[k] else fit.names[k] for k in others}
    centre, generator, held = fit.x.mean(axis=0), {}, target.control_note
    if arms is None and is_orthogonal:
        held = "A subject at the means is the same at every level of the effect."
    else:
        centre[tested] = target.control
    if others:
        rows = evenly_sampled(len(fit.x))
        generator["covariate_names"] = list(names.values())
        generator["covariate_effects"] = tidy(list(effects.values()))
        centred = (fit.x[rows] - centre)[:, others]
        generator["covariate_rows"] = tidy(basis.columns[rows] if is_orthogonal else centred)
    factor: tuple[str, Any, Any]
    if arms is None:
        sizes, design = np.array([len(fit.x)]), "n is the number of subjects in all."
        null = tidy([0 if k in tested else effects[k] for k in others])
        factor = "covariate_effects", null, generator.pop("covariate_effects")
        method = {**method, "term": [names[k] for k in others if k in tested]}
    else:
        levels, sizes = arms
        order = _first(int(abs(levels - target.control).sum(axis=1).argmin()), len(levels))
        levels, sizes = levels[order], sizes[order]
        centre[tested], ratios = levels[0], tidy((levels[1:] - levels[0]) @ fit.beta[tested])
        factor = "effect", 0.0, ratios if len(ratios) > 1 else ratios[0]
        design = "Its groups are the arms, with the control first, and n is the size of that one."
    if others:
        design += " Subjects draw their covariates from the pilot's rows, which are centred."
    if is_orthogonal:
        design += " These are nearly collinear, so each was made orthogonal to those before."
    found, (null, fitted) = fit.fitted.test("likelihood-ratio", tested), map(np.array, factor[1:])
    return Draft(
        study=_study(fit.observed, baseline(fit, centre) | generator, sizes, factor, method),
        tested=target.words,
        design=[design, held],
        evidence=Evidence.of(chi_square_test("", found.statistic[0], max(0, int(found.df[0])))),
        level_at=lambda share: tidy(null + share * (fitted - null)),
        warnings=target.warnings,
    )


def _first(place: int, count: int) -> list[int]:
    """An order that has this place first."""
    return sorted(range(count), key=place.__ne__)


def logrank_plan(data: Observed, groups: Groups, name: str, evidence: Evidence) -> Draft:
    """Each group keeps its own hazard, so they need not be proportional. Strata are pooled."""
    if not data.status.any():
        raise InputError("a study needs events, and these data have none.")
    _follow_up(data)
    breaks, ones = _breaks(data), np.ones(len(data.time))
    pooled = np.nan_to_num(_hazards(data.time, data.status, ones, breaks))
    members = (groups.codes == k for k in range(len(groups)))
    own = np.array([_hazards(data.time[m], data.status[m], ones[m], breaks) for m in members])
    own, control = np.where(np.isnan(own), pooled, own), control_among(groups.labels, name)
    null, held = (
        own[control],
        f"Under the null all follow that of the group {groups.labels[control]}.",
    )
    if not null.any():
        null, held = (
            pooled,
            f"As {groups.labels[control]} has no events, the null is the pooled one.",
        )
    generator = {"generator": "piecewise-survival", "breaks": tidy(breaks)}
    factor = "hazard", tidy(null), tidy(own)
    return Draft(
        study=_study(data, generator, np.bincount(groups.codes), factor, {"method": "logrank"}),
        tested=f"the effect of {name}",
        design=[
            f"The arms are the groups {', '.join(groups.labels)}, and n is the size of the first.",
            f"Each follows its Kaplan-Meier curve. {held}",
        ],
        evidence=evidence,
        level_at=lambda share: tidy(toward(null, own, share)),
        shares=shares_toward(null, own),
    )
