"""What a fitted regression can do beyond its tables."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data.fit import Fit, table_of_tests
from fastsim.data.frames import as_frame
from fastsim.data.nesting import Likelihood
from fastsim.data.plan import Draft
from fastsim.display.tables import Grid
from fastsim.multinomial import _diagnostics, _plan, _trial_plan
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._comparison import Compared
from fastsim.multinomial._inference import Tester, hypothesis_from
from fastsim.multinomial._model import MANY_CATEGORIES
from fastsim.multinomial._nesting import likelihood_of
from fastsim.multinomial._own_shares import SharesModel, too_large_for
from fastsim.multinomial._printing import printed_tables, with_notes_on_rows
from fastsim.multinomial._report import adjusted_places, checked_options, predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 8


@dataclass(eq=False, repr=False, kw_only=True)
class RegressionFit(Fit):
    _analysis: Analysis
    _level: float
    _chosen: dict[str, list[int]]

    _unprinted = ("fitted", "diagnostics")

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients."""
        names = self._analysis.model.names
        return pd.DataFrame(self._analysis.covariance, names, names)

    def _hypotheses(self) -> list[int]:
        return adjusted_places(self._analysis.sample, self._analysis.model, self._chosen)

    def _covariance(self) -> Floats:
        return self._analysis.covariance

    def _likelihood(self) -> Likelihood:
        analysis = self._analysis
        if analysis.separate or analysis.model.estimator == "gee":
            return super()._likelihood()
        value = float(analysis.fits.log_likelihood[0]) if analysis.has_likelihood else math.nan
        return likelihood_of(
            analysis.sample, analysis.model, value, scale=analysis.scale, scale_df=analysis.df
        )

    def test(self, hypothesis: Any, *, bootstrap: int = 0, seed: int = 1) -> pd.DataFrame:
        """Likelihood-ratio and Wald tests that terms, coefficients or contrasts are all 0.

        `hypothesis` is a name, a mapping of coefficients to weights, a row of weights in the order
        of `coefficients`, or a list of those.
        """
        analysis = self._analysis
        if analysis.separate:
            raise InputError("separate fits have no joint tests. Fit the cumulative link jointly.")
        if isinstance(analysis.model, SharesModel):
            raise too_large_for("further tests")
        tester = Tester(analysis, *checked_options(self._level, bootstrap, seed)[1:])
        stated = hypothesis_from(analysis.model, hypothesis)
        scored = ["score"] * (analysis.model.estimator == "mle")
        kinds = ["Wald"] if stated.reduced is analysis.model else tester.kinds + scored
        name = hypothesis if isinstance(hypothesis, str) else "contrast"
        records = tester.of_hypothesis(name, stated, kinds)
        for message in tester.warnings:
            warnings.warn(message, stacklevel=2)
        return table_of_tests(records)

    def plan(self, *, trial: bool = False, prior: bool = False) -> dict[str, Any]:
        """A study whose generator is this fit, with its null: `fastsim.Study(**fit.plan())`.

        It tests the fit's `term`. Its description states the hypothesis, the share of the effect
        that remains without the pilot's noise, and any warnings, which are also issued here.

        With `trial`, the pilot's subjects become an `ordinal-trial` whose arms are that term. With
        `prior`, the effect has the pilot's uncertainty as its prior.
        """
        _plan.check_plannable(self._analysis.sample, self._analysis.is_quasi)
        if checked("trial", trial, bool):
            return self._planned(_trial_plan.plan_trial(self._analysis, self._chosen), prior)
        return self._planned(self._draft(), prior)

    def _draft_for_file(self) -> Draft:
        """A trial wherever the pilot is one, with a row for each subject."""
        analysis, chosen = self._analysis, self._chosen
        _plan.check_plannable(analysis.sample, analysis.is_quasi)
        if not analysis.sample.labelled or analysis.sample.sizes.max() > 1:
            return self._draft()
        if not (why := _trial_plan.obstacle(analysis, chosen)):
            return _trial_plan.plan_trial(analysis, chosen)
        draft = self._draft()
        draft.design.append(f"The pilot was not taken for a randomised trial, as {why}")
        return draft


@dataclass(eq=False, repr=False, kw_only=True)
class MultinomialFit(RegressionFit):
    """A regression on counts in categories."""

    # The composition test of what a plan tests, if there is one.
    _compared: Compared | None = None

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The probability of each category, in new rows or in the fitted ones.

        A row at which the curves cross has NaN, with a warning.
        """
        analysis = self._analysis
        frame = analysis.sample.frame if data is None else as_frame(data)
        return predictions(frame, analysis.p_at(frame), analysis.sample)

    def diagnostics(self, *, exact: bool = True) -> pd.DataFrame:
        """Residuals, Cook's distance and dfbeta of each unit. `exact` refits without each one."""
        return _diagnostics.diagnostics(self._analysis, exact)

    def _draft(self) -> Draft:
        return _plan.plan_units(self._analysis, self._chosen, self._compared)

    def _grids(self) -> list[Grid]:
        shown = copy.copy(self)
        shown.coefficients, shown.tables = printed_tables(self, self._analysis)
        return with_notes_on_rows(Fit._grids(shown), self._analysis)

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.multinomial import _plots

        analysis = self._analysis
        shown = list(range(analysis.model.categories))
        by_shares = isinstance(analysis.model, SharesModel)
        if by_shares or (analysis.sample.is_wholesale and len(shown) >= MANY_CATEGORIES):
            shown = np.argsort(-analysis.p.mean(axis=0), kind="stable")[:_MOST_PLOTTED].tolist()
        plots = _plots.of_fit(analysis, shown)
        return plots if by_shares else {**plots, **_plots.of_influence(analysis)}
