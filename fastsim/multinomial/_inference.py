"""The tests of a fit to real data, and their parametric bootstrap."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from scipy import linalg

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Codes, Floats, Ints
from fastsim.core.distributions import ChiSquare, Reference
from fastsim.core.errors import InputError
from fastsim.core.outcome import Test
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import bootstrap_record
from fastsim.data.hypotheses import contrast_from
from fastsim.data.resampling import in_blocks
from fastsim.multinomial import _hypotheses as hypotheses
from fastsim.multinomial._analysis import AFFORDABLE, Analysis
from fastsim.multinomial._distribution import check_drawn_phi, each_unit
from fastsim.multinomial._hypotheses import Hypothesis
from fastsim.multinomial._layout import LARGEST_DIRICHLET_SIZE, Columns
from fastsim.multinomial._model import MOST_PARAMETERS, Fits, Model
from fastsim.multinomial._own_shares import SharesModel, zero_columns
from fastsim.multinomial._quasi import QuasiScale

ALL_SLOPES = "all slopes"
OVERDISPERSION = "overdispersion"
LIKELIHOOD_RATIO = "likelihood ratio"

Record = dict[str, Any]
Statistic = Callable[[Ints], tuple[Floats, Codes]]


@dataclass(frozen=True)
class Bootstrap:
    """So many `draws` from the null fit of each test."""

    draws: int = 0
    seed: int = 1
    _began: float = field(default_factory=perf_counter)

    def applies_to(self, record: Record) -> bool:
        return bool(self.draws) and not np.isnan(record["statistic"])

    def calibrated(
        self, record: Record, sampler: kernel.Units, statistic: Statistic, step: int
    ) -> Record:
        """With the share of the data sets whose statistic is as large, fitted `step` at a time."""
        key, what = stream_key(self.seed, "bootstrap", record["name"]), record["name"]

        def statistics(first: int, count: int) -> Floats:
            value, status = statistic(sampler.draw(key, first, count))
            return np.where(status, np.nan, value)

        step = int(np.clip(step, 8, 4096))
        drawn = in_blocks(f"resamples for {what}", self.draws, step, statistics, self._began)
        return {**record, **bootstrap_record(record["statistic"], np.concatenate(drawn))}


def record_of(name: str, test: Test, df: int, warnings: list[str], is_sound: bool) -> Record:
    """Of the one data set. If the test fails though the fit `is_sound`, `warnings` says why."""
    assert test.statistic is not None and test.status is not None and test.reference
    status = Status(test.status[0])
    statistic = np.where(status, np.nan, test.statistic)
    if status and is_sound:
        warnings.append(f"The test '{name}' has no value: {status.label} in a fit it needs.")
    p_value = float(test.reference.p_value(statistic)[0]) if df > 0 else np.nan
    return {"name": name, "statistic": float(statistic[0]), "df": df, "p_value": p_value}


class Tester:
    """Makes the records of `Fit.tests`, and notes in `warnings` why one has no value."""

    def __init__(self, analysis: Analysis, bootstrap: int = 0, seed: int = 1) -> None:
        self.analysis, self.bootstrap = analysis, Bootstrap(bootstrap, seed)
        self.warnings: list[str] = []
        if bootstrap and analysis.is_quasi:
            raise InputError(
                "the quasi estimator has no distribution to bootstrap from. Leave out 'bootstrap', "
                "or fit the multinomial with the dirichlet estimator."
            )
        if bootstrap:
            analysis.sample.refuse_weights("the bootstrap", "Leave out 'bootstrap'.")

    def _fit(self, model: Model, covariance: str | None = None) -> Fits:
        analysis = self.analysis
        if model is analysis.model:
            return analysis.fits
        return model.fit(analysis.counts, covariance, measure_fit=analysis.is_quasi)

    def _record(
        self,
        name: str,
        result: tuple[Floats, Codes],
        df: int,
        reference: Reference | None = None,
        scale: QuasiScale | None = None,
    ) -> Record:
        test = Test(result[0], reference or ChiSquare(df), status=result[1])
        test = scale.test(test) if scale else test
        record = record_of(name, test, df, self.warnings, not self.analysis.status)
        return {**record, "scale_df": scale.df} if scale else record

    def of_hypothesis(self, name: str, hypothesis: Hypothesis, kinds: list[str]) -> list[Record]:
        analysis, df, records = self.analysis, hypothesis.df, []
        full = self._fit(hypothesis.full, analysis.covariance_name if "Wald" in kinds else None)
        # A test takes the scale of the larger of its two models.
        is_scaled = analysis.is_quasi and hypothesis.full.estimator == "mle"
        scale = QuasiScale.of(hypothesis.full, analysis.counts, full) if is_scaled else None
        if LIKELIHOOD_RATIO in kinds:
            reduced = self._fit(hypothesis.reduced)
            result = hypotheses.likelihood_ratio(full, reduced)
            record = self._record(
                f"{name} ({LIKELIHOOD_RATIO})", result, df, hypothesis.reference, scale
            )

            def again(counts: Ints) -> tuple[Floats, Codes]:
                fits = hypothesis.full.fit(counts), hypothesis.reduced.fit(counts)
                return hypotheses.likelihood_ratio(*fits)

            records.append(self._calibrated(record, hypothesis.reduced, reduced, again))
            if "score" in kinds:
                result = hypotheses.score(hypothesis, analysis.counts, reduced)
                records.append(self._record(f"{name} (score)", result, df, scale=scale))
        if "Wald" in kinds:
            result = hypotheses.wald(hypothesis.full, full, hypothesis.contrast)
            records.append(self._record(f"{name} (Wald)", result, df, scale=scale))
        return records

    def _calibrated(self, record: Record, null: Model, fits: Fits, statistic: Statistic) -> Record:
        if not self.bootstrap.applies_to(record):
            return record
        sizes = self.analysis.sample.sizes
        p, phi = null.fitted(fits), null.drawable_phi(fits.estimate)
        check_drawn_phi(p, phi, sizes)
        step = min(2**17 // p.size, 10**9 // self.analysis.model.work)
        return self.bootstrap.calibrated(record, each_unit(sizes, p, phi), statistic, step)

    def goodness_of_fit(self) -> list[Record]:
        model, fits = self.analysis.model, self.analysis.fits
        df = len(model.x.matrix) * (model.categories - 1) - model.size
        status = fits.status if model.estimator == "gee" else fits.likelihood_status
        status = status * (status != Status.SINGULAR)
        records = [self._record("Pearson", (fits.pearson, status), max(df, 0))]
        if model.estimator == "mle":

            def again(counts: Ints) -> tuple[Floats, Codes]:
                found = model.fit(counts, measure_fit=True)
                return found.deviance, found.likelihood_status

            record = self._record("deviance", (fits.deviance, status), df)
            records.insert(0, self._calibrated(record, model, fits, again) if df else record)
        # A scale absorbs any misfit, so the statistics test nothing.
        return [{**r, "p_value": np.nan} for r in records] if self.analysis.is_quasi else records

    @property
    def kinds(self) -> list[str]:
        return ["Wald"] if self.analysis.model.estimator == "gee" else [LIKELIHOOD_RATIO, "Wald"]

    def standard(self, chosen: Mapping[str, list[int]]) -> list[Record]:
        """The tests that every fit reports, and those of the `chosen` columns."""
        records: list[Record] = []
        spent, skipped = 0, []
        for name, hypothesis, kinds in self._standard_hypotheses(chosen):
            refitted = hypothesis.full is not self.analysis.model
            cost = hypothesis.full.work * (refitted + (LIKELIHOOD_RATIO in kinds))
            if name not in (ALL_SLOPES, OVERDISPERSION, *chosen) and spent + cost > AFFORDABLE:
                kinds, cost = ([] if refitted else ["Wald"]), 0
                skipped.append(name)
            spent += cost
            records += self.of_hypothesis(name, hypothesis, kinds) if kinds else []
        if skipped:
            self.warnings.append(
                f"For the size of the model, tests that need a further fit were left out: "
                f"{', '.join(skipped)}. In Python, the fit's test() runs one."
            )
        return records + self.goodness_of_fit()

    def _standard_hypotheses(
        self, chosen: Mapping[str, list[int]]
    ) -> Iterator[tuple[str, Hypothesis, list[str]]]:
        analysis, kinds = self.analysis, self.kinds
        model, sample = analysis.model, analysis.sample
        if analysis.separate:
            kinds = [LIKELIHOOD_RATIO]
        if overall := hypotheses.no_slopes(model):
            scored = model.estimator == "mle" and not analysis.separate
            yield ALL_SLOPES, overall, kinds + ["score"] * scored
        others = {term: own for term, own in model.x.outer_terms.items() if term not in chosen}
        for name, columns in {**others, **chosen}.items() if not analysis.separate else []:
            yield name, hypotheses.zero_coefficients(model, model.of_columns(columns)), kinds
        if analysis.separate:
            model = Model(
                categories=model.categories, x=model.x, link=model.link, offset=model.offset
            )
        separate_size = model.index.size + len(model.dispersion.names)
        has_slopes = bool(model.x.slopes) and sample.design.has_intercept
        if model.categories > 2 and has_slopes and separate_size <= MOST_PARAMETERS:
            yield "parallel slopes", hypotheses.parallel_slopes(model), kinds
        if equal := hypotheses.equal_dispersion(model):
            yield "equal dispersion", equal, kinds
        spare = len(sample.counts) * (model.categories - 1) > model.slopes
        testable = (
            spare and not (sample.labelled or sample.is_weighted) and model.slopes < MOST_PARAMETERS
        )
        if testable and 2 <= sample.sizes.max() <= LARGEST_DIRICHLET_SIZE:
            yield OVERDISPERSION, hypotheses.no_overdispersion(model), [LIKELIHOOD_RATIO]


class _SharesTester(Tester):
    """Only tests that join groups, and that of overdispersion, stay within this form of model."""

    def _standard_hypotheses(
        self, chosen: Mapping[str, list[int]]
    ) -> Iterator[tuple[str, Hypothesis, list[str]]]:
        model, sample = self.analysis.model, self.analysis.sample
        overall = {ALL_SLOPES: model.x.slopes} if model.x.slopes else {}
        for name, columns in (overall | dict(chosen)).items():
            yield name, zero_columns(model, columns), [LIKELIHOOD_RATIO]
        spare = len(sample.counts) > len(model.x.names)
        if spare and 2 <= sample.sizes.max() <= LARGEST_DIRICHLET_SIZE:
            yield OVERDISPERSION, hypotheses.no_overdispersion(model), [LIKELIHOOD_RATIO]


def tester_of(analysis: Analysis, bootstrap: int, seed: int) -> Tester:
    kind = _SharesTester if isinstance(analysis.model, SharesModel) else Tester
    return kind(analysis, bootstrap, seed)


def hypothesis_from(model: Model, stated: Any) -> Hypothesis:
    """From names, mappings of names to weights, or rows of weights."""
    contrast = contrast_from(stated, model.names, model.of_term)
    return Hypothesis(model, _reduced(model, contrast), contrast)


def _reduced(model: Model, contrast: Floats) -> Model:
    """The model itself stands for a restriction that cannot be fitted."""
    of_mean, of_phi = (part.any(axis=1) for part in np.hsplit(contrast, [model.slopes]))
    reduced = model
    if of_phi.any():
        free = linalg.null_space(contrast[of_phi, model.slopes :])
        if (of_mean & of_phi).any() or not free.size:
            return model
        z = model.dispersion.matrix @ free
        common = z.shape[1] == 1 and np.ptp(z) < 1e-12 * abs(z).max()
        names = [f"z{c + 1}" for c in range(z.shape[1])]
        reduced = model.changed(z=None if common else Columns(z, names, {}))
    return reduced.restricted(contrast[of_mean]) if of_mean.any() else reduced
