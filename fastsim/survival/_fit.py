"""What the Cox and the parametric fit to real data share: terms, tests, warnings and AIC."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import Draws, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import chi_square_test, coefficient_table, resampled_p_value, table_of_tests
from fastsim.data.formula import INTERCEPT, ModelMatrix, design, formula_columns, split_formula
from fastsim.data.frames import as_frame, match_column
from fastsim.survival._bootstrap import resampled_statistics
from fastsim.survival._input import Groups, Observed
from fastsim.survival._kind import check_size
from fastsim.survival._model import TESTS, Model

MOST_RANKED_TERMS = 12
_MOST_PLOTTED_LEVELS = 8
_LABELS = {"likelihood-ratio": "likelihood ratio", "wald": "Wald", "score": "score"}


def right_side(data: Any, formula: str) -> tuple[str, list[str]]:
    """The formula's terms, and the columns that they use."""
    left, right = split_formula(formula)
    if left or re.search(r"\bstrata\s*\(", right):
        raise InputError(
            f"the formula '{formula}' should hold the covariates alone, as 'age + C(arm)'. The "
            "time, the event and any strata have options of their own."
        )
    return right, formula_columns(as_frame(data), right)


@dataclass(frozen=True, eq=False)
class Regression:
    """One model, fitted to one data set. `variables` are the data's columns in the formula."""

    observed: Observed
    formula: str
    variables: list[str]
    name: str

    @cached_property
    def design(self) -> ModelMatrix:
        return design(self.observed.frame, self.formula)

    @cached_property
    def x(self) -> Floats:
        x = self.design.matrix[:, int(self.design.has_intercept) :]
        check_size(*x.shape)
        if max(x.max(initial=0), -x.min(initial=0)) > 1e100:
            raise InputError("a covariate is beyond 1e100. Rescale it.")
        return x

    @cached_property
    def names(self) -> list[str]:
        return self.design.names[int(self.design.has_intercept) :]

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        shift, terms = int(self.design.has_intercept), self.design.terms
        return {name: [k - shift for k in own] for name, own in terms.items() if name != INTERCEPT}

    def model_of(self, columns: Sequence[int], name: str | None = None) -> Model:
        data = self.observed
        x = [self.x[:, k] for k in columns]
        return Model(name or self.name, data.time[None], data.status, x, data.strata.codes)

    @cached_property
    def model(self) -> Model:
        return self.model_of(range(self.x.shape[1]))

    @property
    def status(self) -> Status:
        return Status(self.model.fits.status[0])

    @cached_property
    def beta(self) -> Floats:
        """For predictions: 0 for a column that was left out, and large for an infinite one."""
        return np.nan_to_num(self.model.fits.estimate[0, self.model.offset :])

    def marked(self, status: Status) -> list[str]:
        own = self.model.fits.term_status[0, self.model.offset :]
        return [name for name, code in zip(self.names, own, strict=True) if code == status]

    def coefficients(self, level: float) -> pd.DataFrame:
        found = [self.model.estimate(k) for k in range(len(self.names))]
        estimate, se, status = np.array(found).reshape(-1, 3).T
        infinite = status == Status.MONOTONE_LIKELIHOOD
        estimate = np.where(infinite, np.copysign(np.inf, self.beta), estimate)
        return coefficient_table(self.names, estimate, se, level)

    def hypotheses(self, term: Any) -> dict[str, list[int]]:
        """The columns of each chosen term; "a + b" stands for two terms together."""
        given = checked("term", term, str | list[str] | None)
        known = {name: [k] for k, name in enumerate(self.names)} | self.terms
        loose = {re.sub(r"C\(([^(),]*)[^()]*\)", r"\1", name).casefold(): name for name in known}
        found = {}
        for text in [given] if isinstance(given, str) else given or []:
            parts = [text] if text in known else [part.strip(" `") for part in text.split("+")]
            names = [part if part in known else loose.get(part.casefold(), part) for part in parts]
            for name in names:
                if name not in known:
                    raise unknown("term", name, known)
            found[" + ".join(names)] = sorted({k for name in names for k in known[name]})
        return found

    def tests(self, chosen: Mapping[str, list[int]], bootstrap: int, seed: int) -> pd.DataFrame:
        """Of all the covariates together, then of each chosen term given the others."""
        count = checked("bootstrap", bootstrap, Draws)
        seed, records = checked("seed", seed, int), []
        resampled: dict[tuple[int, ...], tuple[float, int]] = {}
        hypotheses = {"": list(range(len(self.names))), **chosen} if self.names else {}
        for (label, columns), test in itertools.product(hypotheses.items(), TESTS):
            found = self.model.test(test, columns)
            name = _LABELS[test] + f": {label}" * bool(label)
            record = chi_square_test(name, found.statistic[0], max(0, int(found.df[0])))
            if count and test == "likelihood-ratio" and found.status[0] == Status.OK:
                # A chosen term may be all the columns, whose bootstrap is already done.
                if tuple(columns) not in resampled:
                    key = stream_key(seed, "survival bootstrap", columns)
                    drawn = resampled_statistics(
                        self.observed, self.x, self.name, columns, key, count
                    )
                    resampled[tuple(columns)] = resampled_p_value(found.statistic[0], drawn)
                p_value, failed = resampled[tuple(columns)]
                record |= {"bootstrap_p_value": p_value, "bootstrap_failed": failed}
            records.append(record)
        table = table_of_tests(records)
        return table.astype({"bootstrap_failed": "Int64"}) if "bootstrap_failed" in table else table

    def summary(self) -> dict[str, Any]:
        """The single numbers of the fit."""
        fits, null = self.model.fits, self.model.fits.start_value
        if self.model.offset:
            null = self.model.without(range(len(self.names))).value
        return self.observed.counts | {
            "null_log_likelihood": float(null[0]),
            "parameters": int(fits.rank[0]),
            "aic": float(2 * fits.rank[0] - 2 * fits.value[0]),
        }

    def troubles(self) -> list[str]:
        found = []
        if left_out := self.marked(Status.COLLINEAR):
            found.append(
                f"Left out {', '.join(left_out)}: constant among those at risk, or determined by "
                "the columns before. The degrees of freedom and the AIC do not count these."
            )
        if self.status == Status.MONOTONE_LIKELIHOOD:
            found.append(
                "The likelihood is monotone: it keeps rising as the coefficient of "
                f"{', '.join(self.marked(self.status)) or 'the baseline'} runs to infinity, as "
                "when a group has no events. Likelihood-ratio and score tests still hold; Wald "
                "tests of these coefficients do not."
            )
        elif self.status == Status.INFINITE_ESTIMATE and self.model.offset:
            found.append(
                "The likelihood has no maximum: the data say too little about the "
                "baseline's spread. Use the exponential baseline, or fewer covariates."
            )
        elif self.status != Status.OK:
            found.append(f"There is no fit ({self.status.label}). Try fewer covariates.")
        return found

    def ranked_subsets(self) -> pd.DataFrame:
        """Every subset of the terms in which an interaction has its lower terms, the best first."""
        if len(self.terms) > MOST_RANKED_TERMS:
            raise InputError(
                f"the formula has {len(self.terms)} terms; the limit for ranking their subsets is "
                f"{MOST_RANKED_TERMS}. Use fewer."
            )
        parts = {name: set(name.split(":")) for name in self.terms}
        records = []
        for size in range(len(parts) + 1):
            for subset in itertools.combinations(parts, size):
                if any(parts[a] < parts[b] for b in subset for a in parts if a not in subset):
                    continue
                fits = self.model_of([k for name in subset for k in self.terms[name]]).fits
                status = Status(fits.status[0])
                sound = status in (Status.OK, Status.MONOTONE_LIKELIHOOD)
                value = fits.value[0] if sound else np.nan
                records.append((" + ".join(subset) or "1", status.label, fits.rank[0], value))
        table = pd.DataFrame(records, columns=["terms", "status", "parameters", "log_likelihood"])
        table["aic"] = 2 * table.parameters - 2 * table.log_likelihood
        table["aic_difference"] = table.aic - table.aic.min()
        return table.sort_values("aic", kind="stable", ignore_index=True)

    def profiles(self, at: Any) -> dict[str, Floats]:
        """Rows of the design for subjects described by their variables, each with a label."""
        if isinstance(at, Mapping) and not any(np.ndim(value) for value in at.values()):
            at = [at]
        given, pilot = as_frame(at), self.observed.frame
        rows = pd.DataFrame(index=pd.RangeIndex(1, len(given) + 1))
        for name in self.variables:
            column = match_column(given, name)
            if column is None or given[column].isna().any():
                needed = ", ".join(self.variables)
                raise InputError(f"'at' lacks a value for '{name}'. Give each of: {needed}.")
            rows[name] = [_like(pilot[name], value) for value in given[column]]
        x = self.design.for_rows(rows)[:, int(self.design.has_intercept) :]
        labels = (
            ", ".join(f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
            for row in rows.to_dict("records")
        )
        return dict(zip(labels, x, strict=False))

    def plotted_groups(self) -> tuple[str, Groups]:
        """By the formula's first variable: its levels, or its two halves if it has many."""
        frame, name = self.observed.frame, next(iter(self.variables), "")
        if (
            name
            and frame[name].nunique() > _MOST_PLOTTED_LEVELS
            and frame[name].dtype.kind in "iuf"
        ):
            middle = float(np.quantile(frame[name].to_numpy(float), 0.5, method="lower"))
            middle = min(middle, frame[name][frame[name] < frame[name].max()].max())
            upper = (frame[name] > middle).to_numpy(np.int64)
            return name, Groups(upper, [f"≤ {middle:g}", f"> {middle:g}"])
        return name, Groups.of(frame, self.variables[:1])


def _like(column: pd.Series, value: Any) -> Any:
    """A value typed on the command line, as the column's own kind."""
    if not isinstance(value, str):
        return value
    if column.dtype.kind in "iuf":
        try:
            return float(value)
        except ValueError:
            raise InputError(f"'at' has '{value}' for '{column.name}'. Use a number.") from None
    levels = {str(level): level for level in column.unique()}
    loosely = {text.casefold(): level for text, level in levels.items()}
    return levels.get(value, loosely.get(value.casefold(), value))


def ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    """The coefficients and their limits, exponentiated."""
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["estimate", "lower", "upper"]])
    return pd.concat([coefficients[["term"]], ratios], axis=1)
