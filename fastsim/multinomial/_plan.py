"""From a fit of pilot data to a study."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.core.status import Status
from fastsim.data.fit import scaled_test
from fastsim.data.hypotheses import Target
from fastsim.data.plan import Draft, Evidence, Plan
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._comparison import Compared
from fastsim.multinomial._generators import DirichletMultinomial, UnitGenerator
from fastsim.multinomial._groups import MOST_GROUPS
from fastsim.multinomial._hypotheses import likelihood_ratio
from fastsim.multinomial._layout import Layout, distinct_rows
from fastsim.multinomial._model import (
    MANY_CATEGORIES,
    MOST_SHARE_PARAMETERS,
    MOST_SHARES,
    PEARSON_IS_ABSORBED,
    Fits,
    Model,
)
from fastsim.multinomial._own_shares import SharesModel, suits_shares, zero_columns
from fastsim.multinomial._rare import POOL_RARE, share_that_leaves
from fastsim.multinomial._report import TESTS_OF_FIT
from fastsim.multinomial._sample import Sample

Chosen = dict[str, list[int]]

_MOST_DISPERSION_GROUPS = 20
_MOST_LEVELS = 10
_MOST_QUICKLY_SIMULATED = 60


class CountsDraft(Draft):
    """No plan has the tests of the model's fit, so it does not carry the warnings about them."""

    def finished(self, carried: Sequence[str], prior: bool = False) -> Plan:
        about_fit = TESTS_OF_FIT, PEARSON_IS_ABSORBED
        apt = [text for text in carried if not any(words in text for words in about_fit)]
        return super().finished(apt, prior)


def rounded(values: Floats) -> Any:
    """As plain numbers of ten digits, which people can read in a study file."""
    return np.vectorize(lambda x: float(f"{x:.10g}"), otypes=[float])(values).tolist()


def check_plannable(sample: Sample, is_quasi: bool = False) -> None:
    """Refuse what the generators and methods of a study would silently leave out."""
    if sample.design.offset is not None:
        raise InputError(
            "a study cannot be made from a fit with an offset, as its generators have none. Write "
            "the offset's variable as an ordinary term."
        )
    sample.refuse_weights("a study's pilot", "Fit its counts without weights.")
    if is_quasi and sample.has_single_outcomes:
        raise InputError(
            "a study cannot simulate a scale in rows of one outcome each. Give the counts of each "
            "litter or other unit, or use the mle estimator."
        )


def _generating(analysis: Analysis, **options: Any) -> Model:
    x, old = analysis.with_intercept(), analysis.model
    if len(x.names) < 2:
        raise InputError("a study needs an effect to test. Add a covariate to the formula.")
    layout = Layout(categories=old.categories, x=x, link=old.link, parallel=old.parallel, **options)
    by_shares = isinstance(old, SharesModel) or suits_shares(layout)
    most = min(MOST_SHARES, MOST_SHARE_PARAMETERS // len(x.names))
    if by_shares and old.categories > most:
        share = share_that_leaves(analysis.sample.counts, most)
        raise InputError(
            f"the pilot has {old.categories:,} categories, and a study of these groups is limited "
            f"to {most:,}. Set {POOL_RARE} to {share:g} or more."
        )
    model = (SharesModel if by_shares else Model).of(layout)
    model.check_sizes(int(analysis.sample.sizes.max()), None)
    if len(model.patterns[0]) > MOST_GROUPS:
        raise InputError(f"a study is limited to {MOST_GROUPS:,} distinct rows of covariates.")
    return model


def check_status(status: Status) -> None:
    if status:
        raise InputError(
            f"a study cannot be made from a fit with the status '{status.label}'. Fit a simpler "
            "model, or write the study by hand."
        )


def _sound(fits: Fits) -> Fits:
    check_status(Status(fits.status[0]))
    return fits


def refit(analysis: Analysis) -> tuple[Model, Fits]:
    """The model that generates the study, and its fit."""
    model = _generating(analysis)
    return model, _sound(model.fit(analysis.counts))


def _lacking(model: Model, counts: Ints, fits: Fits) -> Flags:
    """For the largest unit of each group, the categories that the fit leaves no share in it.

    The groups are those of the columns with few values, so a measurement does not split them.
    """
    few = [len(np.unique(column)) <= _MOST_LEVELS for column in model.x.matrix.T]
    group = distinct_rows(model.x.matrix[:, few])[1]
    vanished = (counts == 0) & (model.fitted(fits) < 1e-6)
    lacking = np.zeros(counts.shape, bool)
    for units in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        lacking[units[counts[units].sum(axis=1).argmax()]] = vanished[units].all(axis=0)
    return lacking


def _with_finite_estimates(model: Model, counts: Ints) -> tuple[Fits, list[str]]:
    """The fit, and a sentence if its estimates are those of data with half a member more.

    A share of 0 would be an infinite effect, which no pilot can show. Half a member of each
    category that a group lacks is a whole one in two copies of the data.
    """
    fits = model.fit(counts[None])
    if fits.status[0] not in (Status.SEPARATION, Status.CROSSING):
        return _sound(fits), []
    lacking = _lacking(model, counts, fits)
    x, z = (own and replace(own, matrix=np.tile(own.matrix, (2, 1))) for own in (model.x, model.z))
    more = _sound(model.changed(x=x, z=z).fit(np.vstack([counts, counts + lacking])[None]))
    said = (
        f"Some group of the pilot lacks {lacking.any(axis=0).sum():,} of the {model.categories:,} "
        "categories, and the plan gives it half a member of each."
    )
    return replace(fits, estimate=more.estimate), [said]


def _group_parameters(model: Layout, estimate: Floats) -> dict[str, Any]:
    names, slopes = model.x.names[1:], estimate[model.index[1:], 0]
    single = model.parallel or model.categories == 2
    return {
        "covariates": dict(
            zip(names, model.x.matrix[model.patterns[0], 1:].T.tolist(), strict=True)
        ),
        "coefficients": dict(zip(names, rounded(slopes[:, 0] if single else slopes), strict=True)),
    }


def allocated(sizes: Ints) -> tuple[int, dict[str, Any]]:
    """The n, and any allocation, that give these sizes of the groups."""
    n = max(1, round(float(sizes.mean())))
    return n, {"allocation": rounded(sizes / n)} if np.ptp(sizes) else {}


def evidence_for(analysis: Analysis, fitted: tuple[Model, Fits], columns: list[int]) -> Evidence:
    """The likelihood-ratio test of these columns."""
    model, fits = fitted
    null = zero_columns(model, columns)
    statistic, status = likelihood_ratio(fits, null.reduced.fit(analysis.counts))
    value = np.nan if status[0] else statistic[0]
    p_value = scaled_test("", value, null.df, analysis.scale, analysis.df)["p_value"]
    return Evidence(float(value / analysis.scale), null.df, p_value)


def sizes_by_group(sizes: Ints, group: Ints) -> list[list[int]]:
    pools = np.split(sizes[np.argsort(group)], np.bincount(group).cumsum()[:-1])
    return [sorted(pool.tolist()) for pool in pools]


def drafted(
    sample: Sample,
    chosen: Chosen,
    refitted: tuple[Layout, Floats],
    evidence: Callable[[list[int]], Evidence],
    meaning: str,
    data: dict[str, Any],
    n: int,
    method: dict[str, Any],
) -> Draft:
    """`data` lacks the covariates and their slopes, and `method` the term.

    `refitted` is the generating model and its estimates, and `evidence` tests its columns.
    """
    (model, estimate), design = refitted, sample.design
    target = Target.of(design, sample.frame, chosen)
    values = zip((design.names[k] for k in target.columns), rounded(target.control), strict=True)
    # A formula without an intercept has given up one of its columns for it.
    control = {name: value for name, value in values if name in model.x.names}
    columns = [model.x.names.index(name) for name in control]
    term = {"term": " + ".join(control)} if chosen or len(control) == 1 else {}
    return CountsDraft(
        study={
            "replicates": 2000,
            "seed": 1,
            "measures": ["rejection_rate"],
            "null": {"effect": 0},
            "data": {**data, **_group_parameters(model, estimate), "control": control},
            "vary": {"n": [n], "effect": [0, 1]},
            "methods": {"likelihood-ratio": method | term},
        },
        tested=target.words,
        design=[meaning, "The effect 1 is the fitted one, and 0 is its null.", target.control_note],
        evidence=evidence(columns),
        warnings=target.warnings,
    )


def _phi_of_scale(analysis: Analysis) -> tuple[float, str]:
    """The φ at which units of the pilot's mean size have its scale, and a sentence that says so."""
    scale, size = analysis.scale, float(analysis.sample.sizes.mean())
    if not scale < size:
        raise InputError(
            f"a study cannot simulate a scale of {scale:.3g}, as units of {size:.3g} on average "
            "have at most that size as their scale. Look for an outlier or a missing term."
        )
    if scale < 1:
        return 0.0, f"The pilot's scale of {scale:.3g} is below 1, and the plan simulates 1."
    phi = (scale - 1) / (size - 1)
    return phi, f"With phi = {phi:.3g}, units of the pilot's mean size have its scale, {scale:.3g}."


def plan_units(analysis: Analysis, chosen: Chosen, compared: Compared | None = None) -> Draft:
    """Litters may be overdispersed: they follow the Dirichlet-multinomial, whatever was fitted."""
    sample = analysis.sample
    sizes = sample.sizes
    litters = not sample.labelled and sizes.max() > 1
    options = {"estimator": "dirichlet", "z": analysis.model.z}
    options = options if litters and not analysis.is_quasi else {}
    model = _generating(analysis, **options)
    fits, added = _with_finite_estimates(model, sample.counts)
    (first, group), estimate = model.patterns, fits.estimate
    data = {"generator": "dirichlet-multinomial", "link": model.link}
    method = {"method": "multinomial-regression", "link": model.link, "parallel": model.parallel}
    more: dict[str, Any]
    if litters:
        n, phi = round(len(group) / len(first)), model.drawable_phi(estimate)[first]
        if analysis.is_quasi:
            matched, said = _phi_of_scale(analysis)
            # The scale needs more units than coefficients.
            n, phi = max(n, 1 + (len(first) == len(model.x.names))), np.array([matched])
            added.append(said)
        more = {"phi": rounded(phi if np.ptp(phi) else phi[0]), "draw_sizes": True}
        more["sizes"] = sizes_by_group(sizes, group)
        if compared:
            # Groups whose sizes differ, even by chance, would not be null for the composition test.
            more["sizes"] = sorted(sizes.tolist())
        method["estimator"] = "quasi" if analysis.is_quasi else "dirichlet"
        if np.ptp(phi) and len(first) <= _MOST_DISPERSION_GROUPS:
            method["dispersion"] = "groups"
        meaning = "n is the number of units in each group, with sizes drawn from the pilot's."
    else:
        n, more = allocated(np.bincount(group, sizes).astype(np.int64))
        more["sizes"] = 1
        meaning = "n is the number of subjects for each row of covariates."
    more["intercepts"] = rounded(estimate[model.index[0], 0])
    evidence = partial(evidence_for, analysis, (model, fits))
    draft = drafted(sample, chosen, (model, estimate), evidence, meaning, data | more, n, method)
    draft.design += added
    if compared:
        _add_composition_test(draft, compared, model)
    is_large = model.categories >= MANY_CATEGORIES and model.size > _MOST_QUICKLY_SIMULATED
    if is_large and not (model.has_own_shares or model.parallel):
        _mind_the_cost(draft, sample.is_wholesale)
    check_null(DirichletMultinomial, draft.study["data"])
    return draft


def _add_composition_test(draft: Draft, compared: Compared, model: Model) -> None:
    """With many categories the likelihood ratio is too large, so it cannot judge the pilot."""
    methods, tested = draft.study["methods"], list(draft.study["data"]["control"])
    term = {"term": " + ".join(tested)} if len(tested) < len(model.x.slopes) else {}
    draft.study["methods"] = {"composition": {"method": "composition-test", **term}, **methods}
    if model.categories >= MANY_CATEGORIES:
        draft.evidence = compared.evidence
        draft.design += [
            "The composition test holds its size, and judges the pilot. The likelihood-ratio test "
            "may not hold it. Noise in so many categories adds up, so plan for less than effect 1.",
            "A search is quickest with --method composition --tolerance 0.04.",
        ]


def _mind_the_cost(draft: Draft, may_drop: bool) -> None:
    """A fit of the general kind takes about a second with 100 categories."""
    methods, cure = draft.study["methods"], f"Fit the groups alone, or set {POOL_RARE}."
    reason = "is slow to simulate, as the groups of this model do not have their own shares"
    if may_drop and "composition" in methods:
        del methods["likelihood-ratio"]
        reason = f"is left out. It {reason}"
    draft.warnings.append(f"The likelihood-ratio test {reason}. {cure}")


def check_null(generator: type[UnitGenerator], data: dict[str, Any]) -> None:
    """Curves with slopes of their own may cross once a term is taken away."""
    given = {"n": 1, "effect": 0} | {name: data[name] for name in data if name != "generator"}
    try:
        build(generator, given)
    except InputError as error:
        raise InputError(
            f"a study cannot be made, as the fitted model fails without the tested term ({error}) "
            "Fit parallel slopes, or another link."
        ) from None
