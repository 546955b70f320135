"""Rao and Scott's and Williams's tests of a trend with dose, for real litters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from fastsim.binomial._litter_input import Litters, read_litters
from fastsim.binomial._litter_plan import plan_litters
from fastsim.core.arrays import Floats
from fastsim.core.distributions import Alternative
from fastsim.core.outcome import Test
from fastsim.core.parameters import Level, build, checked
from fastsim.core.status import Status
from fastsim.data.fit import Fit, coefficient_table, table_of_tests
from fastsim.data.hypotheses import single_term
from fastsim.data.order import leading_numbers
from fastsim.data.plan import Draft, Evidence
from fastsim.data.source import WITH_UNIT
from fastsim.multinomial._litter_tests import RaoScott, Transform, Williams, WilliamsParts
from fastsim.multinomial._williams_law import TBar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDES = {"two-sided": "two-sided", "greater": "for a rise alone", "less": "for a fall alone"}
_NO_WILLIAMS = {
    Status.UNIDENTIFIED: "No dose has two litters, so Williams's test has no variance, and Rao and "
    "Scott's is the plain Cochran-Armitage test, which ignores litters. Give each litter a row.",
    Status.NO_VARIATION: "The litters of each dose all have the same proportion, so Williams's "
    "test has no variance, and no value.",
}


@dataclass(eq=False, repr=False, kw_only=True)
class LitterTrendFit(Fit):
    """Tests of a trend in litters. `tables` has "doses" and Williams's "step_down"."""

    _litters: Litters
    _methods: tuple[RaoScott, Williams]

    def _draft(self) -> Draft:
        z, p_value = self.tests.loc[0, ["statistic", "p_value"]]
        evidence = Evidence(float(z) ** 2, 1, float(p_value))
        return plan_litters(self._litters, *self._methods, self.values["alpha"], evidence)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.binomial._litter_plot import by_dose

        return {"doses": partial(by_dose, self._litters, self.tables, self._methods[1].transform)}


def fit_litter_trend(
    data: Any,
    formula: str,
    *,
    event_value: object = None,
    trials: str | None = None,
    weights: str | None = None,
    unit: str | None = None,
    dose_order: Sequence[object] | None = None,
    scores: Sequence[float] | None = None,
    alternative: Alternative = "two-sided",
    least_design_effect: float = 1.0,
    transform: Transform = "none",
    keep_totals: bool = False,
    term: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> LitterTrendFit:
    """Test a trend in litters' counts, as in "cbind(malformed + dead, normal) ~ dose".

    The response is that of `fit_binomial`, with a row for each litter, or with rows that are added
    up within the litters that `unit` names. The lowest dose is the control, and `dose_order` orders
    doses that are labels. The other options are those of the methods "rao-scott" and "williams".
    Williams's step-down tests each dose at 1 - `level`.
    """
    alpha = round(1 - checked("level", level, Level), 12)
    litters = read_litters(
        data, formula, event_value, trials, weights, unit, dose_order, keep_totals
    )
    single_term(term, {litters.name, *litters.sample.design.terms} - {"Intercept"})
    given: dict[str, Any] = {"scores": litters.scores if scores is None else scores}
    given |= {"least_design_effect": least_design_effect, "alternative": alternative}
    rao_scott = build(RaoScott, given)
    williams = build(Williams, {"alternative": alternative, "transform": transform})
    adjusted, effects = rao_scott.run(litters.doses, litters.counts[None])
    parts = williams.run(litters.doses, litters.counts[None])
    top, status = parts.test(alternative), Status(parts.status[0])
    rises = bool(parts.rises(alternative))
    doses = _by_dose(litters, rao_scott, effects[:, 0], parts, rises)
    df = len(litters.counts) - len(doses)
    values = {"alternative": alternative, "alpha": alpha, "transform": transform}
    fit = LitterTrendFit(
        title=f"Trend in litters: {formula}",
        coefficients=coefficient_table([], [], []),
        tests=table_of_tests([_record("Rao-Scott", adjusted), _record("Williams", top, df=df)]),
        status=status.label,
        notes=_notes(litters, rao_scott, williams, rises),
        warnings=[_NO_WILLIAMS[status]] if status else _cautions(doses),
        values=values | {"litters": len(litters.counts), "members": int(doses["members"].sum())},
        tables={"doses": doses},
        reading=litters.sample.reading,
        _litters=litters,
        _methods=(rao_scott, williams),
    )
    if litters.scores.tolist() == leading_numbers(list(map(str, litters.labels))):
        # The reader takes doses such as "10 mg" for categories, and these tests do not.
        fit.warnings[:] = [text for text in fit.warnings if WITH_UNIT not in text]
    if not status:
        variance, sides = float(parts.variance[0]), 1 + (alternative == "two-sided")
        fit.tables["step_down"] = steps = _step_down(doses, variance, rises, sides, alpha)
        lowest = len(doses) - int(steps["effective"].sum())
        fit.values |= {
            "pooled_variance": variance,
            "lowest_effective_dose": [*litters.labels, None][lowest],
            "highest_dose_without_effect": litters.labels[lowest - 1],
        }
    return fit


def _record(name: str, test: Test, **more: int) -> dict[str, Any]:
    assert test.statistic is not None
    return {"name": name, "statistic": test.statistic[0], "p_value": test._p_values()[0], **more}


def _by_dose(
    litters: Litters, rao_scott: RaoScott, effects: Floats, parts: WilliamsParts, rises: bool
) -> pd.DataFrame:
    """The control keeps its own mean, and the other doses' are made monotone."""
    sizes, means = parts.litters[:, 0], parts.mean[:, 0]
    isotonic = isotonic_regression(means[1:], weights=sizes[1:], increasing=rises).x
    events, members = litters.totals
    used = np.maximum(np.nan_to_num(effects, nan=1), rao_scott.least_design_effect)
    columns = {"dose": litters.labels, "score": rao_scott.scores, "litters": sizes.astype(int)}
    columns |= {"members": members, "events": events, "proportion": events / members}
    columns |= {"design_effect": effects, "used": used}
    return pd.DataFrame(columns | {"mean": means, "isotonic_mean": np.r_[means[0], isotonic]})


def _step_down(
    doses: pd.DataFrame, variance: float, rises: bool, sides: int, alpha: float
) -> pd.DataFrame:
    """From the top dose down. Each has the law of t-bar for a design that ends with it."""
    sizes, means = doses["litters"].tolist(), doses["isotonic_mean"].to_numpy()
    df, sign, rows, largest = sum(sizes) - len(sizes), 1 if rises else -1, [], 0.0
    for k in range(len(sizes) - 1, 0, -1):
        law, se = TBar(tuple(sizes[: k + 1]), df), (variance * (1 / sizes[0] + 1 / sizes[k])) ** 0.5
        t = (means[k] - means[0]) / se
        p_value = min(sides * float(law.p_value(np.array(sign * t))), 1.0)
        largest = max(largest, p_value)
        row = {"dose": doses["dose"][k], "difference": means[k] - means[0], "se": se}
        row |= {"statistic": t, "critical": sign * law.critical(alpha / sides), "p_value": p_value}
        rows.append(row | {"step_down_p_value": largest, "effective": largest <= alpha})
    return pd.DataFrame(rows)


def _notes(litters: Litters, rao_scott: RaoScott, williams: Williams, rises: bool) -> list[str]:
    least, event = rao_scott.least_design_effect, litters.sample.labels[1]
    value = "the arcsine of the root of " * (williams.transform == "arcsine")
    return [
        f"The tests are of the share of '{event}', and are {_SIDES[williams.alternative]}. The "
        f"control is {litters.name} = {litters.labels[0]}.",
        "Rao and Scott's z is Cochran-Armitage's, after each dose's counts are divided by the "
        "column 'used': its design effect, or 1 if that is undefined"
        + (f", and at least {least:g}." if least else "."),
        f"Williams's t-bar is of {value}each litter's proportion, under a "
        f"{'rising' if rises else 'falling'} trend. A dose is effective if it and all higher doses "
        "differ from the control.",
    ]


def _cautions(doses: pd.DataFrame) -> list[str]:
    undefined = doses["dose"][doses["design_effect"].isna()].astype(str)
    text = (
        f"There is no design effect at the dose {', '.join(undefined)}, whose litters all have one "
        "proportion. It is taken as 1."
    )
    return [text] * bool(len(undefined))
