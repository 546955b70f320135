"""The fit to one table, and how it is shown."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastsim.core.arrays import Array, Floats
from fastsim.core.distributions import Bonferroni
from fastsim.core.errors import InputError
from fastsim.data.fit import Fit, frame_grid
from fastsim.data.nesting import Likelihood, Span
from fastsim.data.plan import Draft, Evidence
from fastsim.display.tables import Grid
from fastsim.ordinal._classical import FAR_TAIL
from fastsim.ordinal._fitted import Fitted
from fastsim.ordinal._input import Observed
from fastsim.ordinal._methods import StepTest
from fastsim.ordinal._models import Model, terms_of
from fastsim.ordinal._plan import Pilot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR_TAIL = f"Below {FAR_TAIL.least:g}, the p-value of the cumulative chi-square is too small."


@dataclass(eq=False, repr=False, kw_only=True)
class AssociationFit(Fit):
    """`tables["cuts"]` has the sample and fitted log odds ratios, the z's and the steps."""

    _table: Observed
    _test: StepTest
    _model: Model
    _term: str
    _fitted: Fitted

    def _hypotheses(self) -> list[int]:
        return [[*self._model.terms].index(term) for term in terms_of(self._model, self._term)]

    def _covariance(self) -> Floats:
        return self._fitted.covariance([*self._model.terms.values()])[:, :, 0]

    def _likelihood(self) -> Likelihood:
        rule, model = self._fitted.rule, self._model
        if not rule.likelihood:
            raise InputError('least squares has no likelihood to compare. Use the estimator "ml".')
        if model.multiplicative:
            raise InputError(
                "the multiplicative model is not linear, so a likelihood ratio with it need not "
                "follow chi-square. Compare the models by their goodness of fit."
            )
        return Likelihood(
            model=f"of {rule.odds_ratio} odds ratios under {self._test.sampling} sampling",
            data={"counts": self._table.counts},
            value=-float(self._fitted.misfit[0]) / 2,
            parameters=-int(self._fitted.df[0]),
            spans={"terms": Span(model.design)},
        )

    def _at_cuts(self, column: str) -> Array:
        return np.asarray(self.tables["cuts"][column]).reshape(len(self._table.rows) - 1, -1)

    def _which_z(self) -> str:
        source, p_value = self.values["z_source"], self.values["row_column_p_value"]
        if source == "none":
            return "The step test has no result."
        if 2 in self._table.counts.shape:
            return "The row-column model is saturated, so its z's are the sample's."
        if np.isnan(p_value):
            return "The row-column model has no estimates, so the step test takes the sample z's."
        verdict, sign = ("fits", "≥") if source == "model" else ("does not fit", "<")
        return (
            f"The row-column model {verdict} (p = {p_value:.3g} {sign} "
            f"{self.values['fit_level']:g}), so the step test takes the {source} z's."
        )

    def _what_is_a_step(self) -> str:
        alpha, cuts = self.values["alpha"], len(self.tables["cuts"])
        if permutations := self.values["permutations"]:
            return f"p ≤ {alpha:g} against the largest |z| of {permutations:,} permutations"
        bound = Bonferroni(cuts).critical(alpha)
        return (
            f"|z| ≥ {bound:.3f}, Bonferroni's bound for {cuts} cut{'s' * (cuts > 1)} at {alpha:g}"
        )

    def _map(self) -> Grid:
        """The counts, with each z between the four cells that meet at its cut."""
        table, z, steps = self._table, self._at_cuts("z"), self._at_cuts("step")

        def spaced(items: list[str]) -> list[str]:
            return [text for item in items for text in ("", item)][1:]

        rows = []
        for i, label in enumerate(table.rows):
            rows.append([label, *spaced([str(count) for count in table.counts[i]])])
            if i < len(z):
                marks = [
                    "[no z] " if np.isnan(value) else f"[{value:z.2f}]{'*' if step else ' '}"
                    for value, step in zip(z[i], steps[i], strict=True)
                ]
                rows.append(["", "", *spaced(marks), ""])
        found = int(steps.sum())
        notes = [self._which_z()]
        if self.values["z_source"] != "none":
            notes.append(f"* marks a step: {self._what_is_a_step()}. Steps found: {found}.")
        header = [table.row_name, *spaced(table.columns)]
        return Grid("Counts, and [z] at the cuts", header, rows, notes=notes)

    def _grids(self) -> list[Grid]:
        cuts = self.tables["cuts"].drop(columns=["i", "j", "sample_se", "fitted_se", "z"])
        frames = {
            "Coefficients": self.coefficients,
            "Tests": self.tests,
            "Log odds ratios at the cuts (p-values are the step test's, adjusted)": cuts,
            "Symmetry of the fitted ratios": self.tables["symmetry"],
            "Goodness of fit of each model": self.tables["models"],
            "Classical tests of independence": self.tables["classical_tests"],
        }
        notes = {"Classical tests of independence": [_FAR_TAIL]}
        status = [f"Status: {self.status}."] * (self.status != "ok")
        return [
            Grid(self.title, notes=[*self.notes, *status]),
            *([self.reading.grid()] if self.reading else []),
            self._map(),
            *(
                frame_grid(title, frame, notes.get(title, ()))
                for title, frame in frames.items()
                if len(frame)
            ),
        ]

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        from fastsim.ordinal._plots import step_map

        caption = f"{self._which_z()}\nA ringed cut is a step: {self._what_is_a_step()}."
        title = f"Steps in the {self.values['odds_ratio']} log odds ratios"
        z, steps = self._at_cuts("z"), self._at_cuts("step")
        return {"steps": lambda figure: step_map(figure, self._table, z, steps, title, caption)}

    def _draft(self) -> Draft:
        if self.status != "ok":
            raise InputError(
                f"the model has no fit ({self.status}), so no study can be made from it. "
                + (
                    "Fit a smaller model."
                    if self._test.estimator == "ml"
                    else "Choose a rule for zeros."
                )
            )
        if self._model.multiplicative:
            raise InputError("the multiplicative model has no test to plan for. Fit another.")
        if self.values["model"] == "independence":
            raise InputError("the model of independence has no effect to plan for. Fit another.")
        sample, fitted = self._at_cuts("sample"), self._at_cuts("fitted")
        pilot = Pilot(self._table, sample, fitted, self._model, self._test)
        evidence = Evidence.named(self.tests, self._term.replace("-", " "))
        return pilot.drafted(self._term, evidence, self.values["alpha"])
