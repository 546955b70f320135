"""The tests of a logistic-normal fit to real data, and their parametric bootstrap."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.core.term_tests import Signed, Squared
from fastsim.data.fit import chi_square_test, resampled_p_value
from fastsim.data.resampling import in_blocks
from fastsim.multinomial._analysis import AFFORDABLE
from fastsim.multinomial._inference import ALL_SLOPES, LIKELIHOOD_RATIO, OVERDISPERSION
from fastsim.multinomial._layout import INTERCEPT
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._logistic_normal.hypotheses import MixedTerm, no_unit_effect
from fastsim.multinomial._logistic_normal.model import STUDY_ACCURACY, MixedModel
from fastsim.multinomial._model import Model

Record = dict[str, Any]


@dataclass
class MixedTester:
    """Makes the records of `Fit.tests`, and notes in `warnings` why one has no value."""

    analysis: MixedAnalysis
    bootstrap: int = 0
    seed: int = 1
    warnings: list[str] = field(default_factory=list)
    _began: float = field(default_factory=perf_counter)

    def _record(self, name: str, found: Signed | Squared, df: int) -> Record:
        assert found.status is not None
        status = Status(found.status[0])
        if status and not self.analysis.status:
            self.warnings.append(
                f"The test '{name}' has no value: {status.label} in a fit it needs."
            )
        statistic = np.where(status, np.nan, found.statistic)
        if isinstance(found, Signed):
            return chi_square_test(name, statistic[0] ** 2, df)
        p_value = float(found.reference.p_value(statistic)[0])
        return {"name": name, "statistic": float(statistic[0]), "df": df, "p_value": p_value}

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
        if not self.bootstrap:
            return record
        plain = np.r_[Model.of(model.layout).fit(analysis.counts).estimate[:, 0], 0]
        return self._calibrated(record, model, plain, lambda y: no_unit_effect(model.fit(y)))

    def _calibrated(
        self, record: Record, null: MixedModel, estimate: Floats, test: Callable[[Ints], Squared]
    ) -> Record:
        """With the share of data sets drawn from the null fit whose statistic is as large."""
        if not self.bootstrap or np.isnan(record["statistic"]):
            return record
        layout, sizes = null.layout, self.analysis.counts[0].sum(axis=1)
        predictors = null.predictors(estimate, layout.x.matrix, layout.offset)
        ones, p = np.ones_like(sizes), kernel.probabilities(layout.link, predictors)
        effect = {"predictors": predictors, "link": layout.link, "sd": estimate[-1]}
        sampler = kernel.Units(ones, sizes, ones, p, np.zeros(len(sizes)), **effect)
        key = stream_key(self.seed, "bootstrap", record["name"])

        def statistics(first: int, count: int) -> Floats:
            found = test(sampler.draw(key, first, count))
            return np.where(found.status, np.nan, found.statistic)

        step, what = int(np.clip(10**9 // null.work, 8, 4096)), f"resamples for {record['name']}"
        drawn = np.concatenate(in_blocks(what, self.bootstrap, step, statistics, self._began))
        p_value, failed = resampled_p_value(record["statistic"], drawn)
        return {**record, "bootstrap_p_value": p_value, "bootstrap_failed": failed}

    def standard(self, chosen: Mapping[str, list[int]]) -> list[Record]:
        """Of all slopes, of each term, of the `chosen` columns, and of sd = 0."""
        layout, records = self.analysis.model.layout, []
        overall = {ALL_SLOPES: layout.x.slopes} if INTERCEPT in layout.x.terms else {}
        for name, columns in {**overall, **dict(self._terms(chosen)), **chosen}.items():
            records += self.of_coefficients(name, layout.of_columns(columns)) if columns else []
        return [*records, self.of_sd()]

    def _terms(self, chosen: Mapping[str, list[int]]) -> Iterator[tuple[str, list[int]]]:
        """Those of several that are in no interaction, as far as their fits are affordable."""
        model = self.analysis.model
        terms = {t: own for t, own in model.layout.x.terms.items() if t != INTERCEPT}
        parts = {term: set(term.split(":")) for term in terms}
        outer = [t for t in terms if not any(parts[t] < other for other in parts.values())]
        if len(terms) > 1 and len(outer) * self._quick.work > 10 * AFFORDABLE:
            self.warnings.append(
                "For the size of the model, the tests of single terms were left out. Name those "
                "that you need in 'term'."
            )
        elif len(terms) > 1:
            yield from ((term, terms[term]) for term in outer if term not in chosen)
