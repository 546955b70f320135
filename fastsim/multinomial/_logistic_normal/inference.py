"""The tests of a logistic-normal fit to real data, and their parametric bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.distributions import ChiSquare
from fastsim.core.outcome import Test
from fastsim.core.status import Status
from fastsim.core.term_tests import Signed, Squared
from fastsim.data.constants import INTERCEPT
from fastsim.data.reading import option_name
from fastsim.multinomial._analysis import AFFORDABLE
from fastsim.multinomial._inference import (
    ALL_SLOPES,
    LIKELIHOOD_RATIO,
    OVERDISPERSION,
    Bootstrap,
    Record,
    record_of,
)
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._logistic_normal.hypotheses import MixedTerm, no_unit_effect
from fastsim.multinomial._logistic_normal.model import STUDY_ACCURACY, MixedModel
from fastsim.multinomial._model import Model


@dataclass
class MixedTester:
    """Makes the records of `Fit.tests`, and notes in `warnings` why one has no value."""

    analysis: MixedAnalysis
    bootstrap: Bootstrap = field(default_factory=Bootstrap)
    warnings: list[str] = field(default_factory=list)

    def _record(self, name: str, found: Signed | Squared, df: int) -> Record:
        if isinstance(found, Signed):
            test = Test(found.statistic**2, ChiSquare(1), status=found.status)
        else:
            test = Test(found.statistic, found.reference, status=found.status)
        return record_of(name, test, df, self.warnings, not self.analysis.status)

    @property
    def _quick(self) -> MixedModel:
        """Resamples need no more accuracy than a study's data sets."""
        return replace(self.analysis.model, accuracy=STUDY_ACCURACY, differenced=False)

    def of_coefficients(self, name: str, places: Sequence[int]) -> list[Record]:
        analysis = self.analysis
        null = replace(analysis.model, held=tuple(places), differenced=False)
        reduced = null.fit(analysis.counts)
        term = MixedTerm(analysis.fits, places, lambda *_: reduced)
        ratio = self._record(f"{name} ({LIKELIHOOD_RATIO})", term.likelihood_ratio(), len(places))
        larger = self._quick
        smaller = replace(larger, held=null.held)

        def again(counts: Ints) -> Squared:
            return MixedTerm(
                larger.fit(counts), places, lambda *_: smaller.fit(counts)
            ).likelihood_ratio()

        if analysis.status == Status.SEPARATION and not analysis.infinite[list(places)].any():
            finite = analysis.covariance[..., None]
            term.full = replace(analysis.fits, covariance=finite, status=np.zeros(1, np.uint8))
        return [
            self._calibrated(ratio, null, reduced.estimate[:, 0], again),
            self._record(f"{name} (Wald)", term.wald(), len(places)),
        ]

    def of_sd(self) -> Record:
        analysis, model = self.analysis, self._quick
        name = f"{OVERDISPERSION} ({LIKELIHOOD_RATIO})"
        record = self._record(name, no_unit_effect(analysis.fits), 1)
        if not self.bootstrap.draws:
            return record
        plain = np.r_[Model.of(model.layout).fit(analysis.counts).estimate[:, 0], 0]
        return self._calibrated(record, model, plain, lambda y: no_unit_effect(model.fit(y)))

    def _calibrated(
        self, record: Record, null: MixedModel, estimate: Floats, test: Callable[[Ints], Squared]
    ) -> Record:
        if not self.bootstrap.applies_to(record):
            return record
        layout, sizes = null.layout, self.analysis.counts[0].sum(axis=1)
        predictors = null.predictors(estimate, layout.x.matrix, layout.offset)
        ones, p = np.ones_like(sizes), kernel.probabilities(layout.link, predictors)
        effect = {"predictors": predictors, "link": layout.link, "sd": estimate[-1]}
        sampler = kernel.Units(ones, sizes, ones, p, np.zeros(len(sizes)), **effect)

        def statistic(counts: Ints) -> tuple[Floats, Codes]:
            found = test(counts)
            return found.statistic, found.status

        return self.bootstrap.calibrated(record, sampler, statistic, 10**9 // null.work)

    def standard(self, chosen: Mapping[str, list[int]]) -> list[Record]:
        """Of all slopes, of each term, of the `chosen` columns, and of sd = 0."""
        layout, records = self.analysis.model.layout, []
        overall = {ALL_SLOPES: layout.x.slopes} if INTERCEPT in layout.x.terms else {}
        for name, columns in {**overall, **self._terms(chosen), **chosen}.items():
            records += self.of_coefficients(name, layout.of_columns(columns)) if columns else []
        return [*records, self.of_sd()]

    def _terms(self, chosen: Mapping[str, list[int]]) -> dict[str, list[int]]:
        """Those that are tested unasked, if their fits are affordable."""
        terms = self.analysis.model.layout.x.outer_terms
        if len(terms) * self._quick.work > 10 * AFFORDABLE:
            self.warnings.append(
                "For the size of the model, the tests of single terms were left out. Name those "
                f"that you need with {option_name('--term')}."
            )
            return {}
        return {term: own for term, own in terms.items() if term not in chosen}
