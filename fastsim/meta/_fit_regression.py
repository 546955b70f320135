"""A meta-regression of real studies on their moderators."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim._kernels import meta as kernel
from fastsim._kernels.multinomial import orthogonalise
from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.covariates import report_covariates
from fastsim.data.fit import Fit, chi_square_test, coefficient_table, scaled_test, table_of_tests
from fastsim.data.formula import ModelMatrix
from fastsim.data.frames import as_frame
from fastsim.data.hypotheses import Target, chosen_columns, chosen_terms, columns_as_named
from fastsim.data.plan import Draft, Evidence
from fastsim.data.variables import Variable
from fastsim.meta import _result
from fastsim.meta._input import Studies
from fastsim.meta._methods import PooledEffect
from fastsim.meta._plan import plan_slopes
from fastsim.meta._pooling import pool, tau2_limits
from fastsim.meta._regression import Regressed, check_size, regress
from fastsim.meta._result import FLOOR, Record, Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A column that the earlier ones explain but for this share of its length adds nothing.
_ALIASED = 1e-9


@dataclass(frozen=True)
class _Model:
    """`design` has only the columns that are fitted, which are those `kept` of the formula's."""

    y: Floats
    v: Floats
    design: ModelMatrix
    kept: list[int]
    method: PooledEffect

    @property
    def columns(self) -> list[Array]:
        return list(self.design.matrix.T)

    @property
    def variables(self) -> list[Variable]:
        return [variable for term in self.design.variables.values() for variable in term]

    def rescaled(self, fitted: Regressed) -> Regressed:
        floor = self.method.knapp_hartung_floor
        return fitted.knapp_hartung(floor) if floor or self.method.knapp_hartung else fitted

    def fit(self, y: Floats, tested: Sequence[int]) -> Regressed:
        v = np.broadcast_to(self.v, y.shape)
        return self.rescaled(regress(y, v, self.columns, self.method.tau2, tested))


@dataclass(eq=False, repr=False, kw_only=True)
class MetaRegressionFit(Fit):
    """`tables["studies"]` has each study's `fitted` effect, and no pooled row."""

    _model: _Model
    _fitted: Regressed
    _frame: pd.DataFrame
    _chosen: dict[str, list[int]]
    _prediction_df: float

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The mean effect at the moderators of new rows, or of the studies, with its limits.

        With random effects, the prediction limits are those of one new study's true effect.
        """
        frame = self._frame if data is None else as_frame(data)
        return self._at(self._design_rows(frame)).set_axis(frame.index)

    def _design_rows(self, frame: pd.DataFrame) -> Floats:
        return self._model.design.for_rows(frame)[:, self._model.kept]

    def _at(self, x: Floats) -> pd.DataFrame:
        fitted, level = self._fitted, self.values["level"]
        centre, variance = x @ fitted.coefficients[:, 0], (x @ self._covariance() * x).sum(axis=1)
        table = coefficient_table([""] * len(x), centre, np.sqrt(variance), level, fitted.df)
        table = table[["estimate", "se", "lower", "upper"]]
        if self._model.method.tau2 == "fixed":
            return table
        reach = interval_factor(level, self._prediction_df) * np.sqrt(variance + fitted.tau2[0])
        return table.assign(prediction_lower=centre - reach, prediction_upper=centre + reach)

    def _hypotheses(self) -> list[int]:
        return columns_as_named(self._chosen, self._model.design) or self._model.design.slopes

    def _covariance(self) -> Floats:
        return self._fitted.covariance[:, :, 0]

    def _draft(self) -> Draft:
        model = self._model
        if not model.design.has_intercept:
            raise InputError("a plan needs 'moderators' with an intercept. Remove '- 1' or '0 +'.")
        if self.status != "ok":
            raise InputError("a plan needs a sound fit. Resolve this one's warning first.")
        target = Target.of(model.design, self._frame, self._chosen)
        test = self.tests.iloc[2 if self._chosen else 0]
        statistic = test["statistic"] * (1 if self._fitted.df == math.inf else test["df"])
        evidence = Evidence(float(statistic), int(test["df"]), float(test["p_value"]))
        return plan_slopes(self, model.design, target, model.method, evidence)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.meta._plots import bubbles, forest, funnel

        design, first = self._model.design, self._hypotheses()[0]
        terms = sorted(design.terms, key=lambda name: first not in design.terms[name])
        plots = {"forest": partial(forest, self), "funnel": partial(funnel, self)}
        columns = [c for name in terms for v in design.variables[name] for c in v.columns]
        plots["moderator"] = partial(bubbles, self, columns[0])
        return plots | {c: partial(bubbles, self, c) for c in columns if c not in plots}


def fit_regression(studies: Studies, request: Request) -> MetaRegressionFit:
    model, method = _model_of(studies, request), request.method
    design, chosen = model.design, chosen_columns(request.term, model.design)
    fitted = model.fit(model.y, model.design.slopes)
    status, tau2 = Status(fitted.status[0]), float(fitted.tau2[0])
    if status in (Status.SINGULAR, Status.COLLINEAR, Status.NON_FINITE):
        raise InputError(
            f"the meta-regression cannot be computed ({status.label}). Check for a variance that "
            "is tiny beside the others, and rescale moderators that are huge."
        )
    weight = 1 / (model.v[0] + tau2)
    table = _result.study_table(studies.table, 100 * weight / weight.sum(), method.level)
    df = fitted.df if request.prediction == "metafor" else fitted.residual_df - 1
    fit = MetaRegressionFit(
        title=_result.title("Meta-regression", model.y.size, method.tau2),
        coefficients=coefficient_table(
            design.names, fitted.coefficients[:, 0], fitted.se[:, 0], method.level, fitted.df
        ),
        tests=pd.DataFrame(),
        converged=status != Status.NOT_CONVERGED,
        status=status.label,
        notes=[_result.model_note(studies, method, fitted.df), *design.notes, *studies.notes],
        reading=studies.reading,
        values=_result.first_values(studies, method.level) | {"tau2": tau2},
        tables={"studies": table.assign(fitted=design.matrix @ fitted.coefficients[:, 0])},
        _model=model,
        _fitted=fitted,
        _frame=studies.frame,
        _chosen=chosen,
        _prediction_df=df,
    )
    fit.tables["fitted"] = pd.concat([table["study"], fit._at(design.matrix)], axis=1)
    tests = [
        _test(model, "moderators", model.design.slopes, request),
        _heterogeneity(fit, model, fitted),
    ]
    tests += [_test(model, name, columns, request) for name, columns in chosen.items()]
    fit.tests = table_of_tests(tests + _egger(fit, model))
    if fitted.residual_df > 1:
        _result.add_leave_one_out(fit, partial(_refits, model), len(model.kept))
    _warn(fit, fitted, status)
    return fit


def _model_of(studies: Studies, request: Request) -> _Model:
    assert studies.moderators is not None
    design, reading = studies.moderators.design(studies.frame), studies.reading
    report_covariates(studies.frame, studies.moderators, reading)
    k, p = design.matrix.shape
    check_size(k, p)
    kept = _independent(design.matrix)
    if k <= len(kept):
        raise InputError(
            f"'moderators' makes {p:,} coefficients for {_result.counted(k)}, and a regression "
            "needs more studies than coefficients. Use fewer terms, or merge categories."
        )
    if len(kept) == design.has_intercept:
        raise InputError("the moderators are the same in every study. Leave out 'moderators'.")
    if len(kept) < p:
        names = ", ".join(name for j, name in enumerate(design.names) if j not in kept)
        reading.warnings.append(
            f"Left out of the model, as the earlier columns determine them: {names}."
        )
        terms = {t: [kept.index(j) for j in own if j in kept] for t, own in design.terms.items()}
        named = chosen_terms(request.term, [*design.names, *design.terms])
        design = replace(
            design,
            matrix=design.matrix[:, kept],
            names=[design.names[j] for j in kept],
            terms={term: own for term, own in terms.items() if own},
        )
        for name in itertools.chain(*named):
            if name not in (*design.names, *design.terms):
                raise InputError(
                    f"the term {name} cannot be tested, as the earlier columns determine it. "
                    "Remove one of those from 'moderators'."
                )
    return _Model(*studies.arrays, design, kept, request.method)


def _independent(x: Floats) -> list[int]:
    """The columns that are no combination of earlier ones."""
    back = orthogonalise(x / np.maximum(abs(x).max(axis=0), np.finfo(float).tiny))[2]
    return np.flatnonzero(back.diagonal() > _ALIASED * np.linalg.norm(back, axis=0)).tolist()


def _test(model: _Model, name: str, tested: list[int], request: Request) -> Record:
    """Wald's chi-square, or with Knapp and Hartung's covariance F."""
    fitted = model.fit(model.y, tested)
    record = scaled_test(name, fitted.wald[0], len(tested), 1, fitted.df)
    if request.bootstrap:
        statistics = partial(_drawn_statistics, model, tested, *_null(model, tested))
        record |= request.resampled(fitted.wald[0], model.design.matrix.size, statistics)
    return record


def _null(model: _Model, tested: list[int]) -> tuple[Floats, Floats]:
    """Each study's mean and sd in the fit that lacks the tested columns."""
    rest = np.delete(model.design.matrix, tested, axis=1)
    if not rest.size:
        return np.zeros(model.y.size), np.sqrt(model.v[0] + model.fit(model.y, ()).tau2[0])
    null = regress(model.y, model.v, list(rest.T), model.method.tau2)
    return rest @ null.coefficients[:, 0], np.sqrt(model.v[0] + null.tau2[0])


def _drawn_statistics(
    model: _Model, tested: list[int], mean: Floats, sd: Floats, key: int, first: int, count: int
) -> Floats:
    return model.fit(kernel.draw_normal(key, first, count, 0, mean, sd), tested).wald


def _heterogeneity(fit: Fit, model: _Model, fitted: Regressed) -> Record:
    """R² is the share of tau2 that the moderators explain, or for a fixed effect that of Q / df."""
    (q,), df, how = fitted.fixed_q, fitted.residual_df, model.method.tau2
    alone = pool(model.y, model.v, how)
    if how == "fixed":
        h2, left, whole = q / df, q / df, alone.q[0] / (alone.k - 1)
    else:
        h2, left, whole = 1 + fitted.tau2[0] * fitted.c[0] / df, fitted.tau2[0], alone.tau2[0]
        lower, upper = tau2_limits(model.y, model.v, model.method.level, model.columns)
        fit.values |= {"tau2_lower": float(lower[0]), "tau2_upper": float(upper[0])}
        fit.notes.append("tau2, its Q-profile limits and i2 are of what the moderators leave.")
    fit.values |= _result.inconsistency(float(h2))
    if model.design.has_intercept:
        fit.values["r2"] = float(np.maximum(100 * (1 - left / whole), 0)) if whole else 0.0
    return chi_square_test("residual heterogeneity", q, df)


def _egger(fit: Fit, model: _Model) -> list[Record]:
    """The standard error as one more moderator, in a weighted least-squares regression."""
    columns = [*model.columns, np.sqrt(model.v)]
    line = regress(model.y, model.v, columns, "fixed").knapp_hartung(floor=False)
    if line.status[0]:
        fit.notes.append(f"There is no Egger test ({Status(line.status[0]).label}).")
        return []
    return [_result.egger_test(fit, line.coefficients[-1, 0], line.se[-1, 0], line.residual_df)]


def _refits(model: _Model, others: Ints, labels: list[str]) -> pd.DataFrame:
    """A row for each coefficient. Without a study that alone determines one, all are missing."""
    columns, names = [column[others] for column in model.columns], model.design.names
    fitted = model.rescaled(
        regress(model.y[0][others], model.v[0][others], columns, model.method.tau2)
    )
    estimates, errors = fitted.coefficients.T.ravel(), fitted.se.T.ravel()
    rows = coefficient_table(names * len(labels), estimates, errors, model.method.level, fitted.df)
    rows.insert(0, "without", np.repeat(labels, len(names)))
    return rows.assign(tau2=fitted.tau2.repeat(len(names)), q=fitted.fixed_q.repeat(len(names)))


def _warn(fit: MetaRegressionFit, fitted: Regressed, status: Status) -> None:
    is_shrunk = fitted.df < math.inf and fitted.q[0] < fitted.df and fitted.tau2[0] == 0
    if status == Status.NO_VARIATION:
        fit.warnings.append(
            "The moderators fit the effects exactly, so the Knapp–Hartung standard errors are 0 "
            f"and give no test. Use {FLOOR}, or the z test."
        )
    elif status != Status.OK:
        fit.warnings.append(_result.no_tau2(status))
    elif is_shrunk and not fit._model.method.knapp_hartung_floor:
        fit.warnings.append(
            f"Knapp–Hartung shrank the standard errors below the fixed-effect ones; {FLOOR} "
            "prevents that."
        )
    if fit._prediction_df == 0:
        fit.warnings.append(
            "Higgins's prediction interval needs two more studies than coefficients."
        )
