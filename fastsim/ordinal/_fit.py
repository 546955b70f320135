"""Models and steps in one observed table."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from fastsim._kernels import ordinal
from fastsim.core.arrays import Floats, Ints
from fastsim.core.distributions import Bonferroni, ChiSquare, normal
from fastsim.core.errors import InputError
from fastsim.core.floors import Resampled
from fastsim.core.parameters import MOST_DRAWS, Draws, Level, build, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import (
    chi_square_test,
    coefficient_table,
    floor_warnings,
    resampled_p_value,
    sentence,
    table_of_tests,
)
from fastsim.data.hypotheses import single_term
from fastsim.data.resampling import in_blocks
from fastsim.ordinal._classical import FractionalChiSquare
from fastsim.ordinal._fitted import Contrasts, Fitted, Rule
from fastsim.ordinal._input import Observed, observed_table, table_in
from fastsim.ordinal._kind import Sampling
from fastsim.ordinal._methods import (
    SWAMPED,
    Estimator,
    StepTest,
    Zeros,
    check_model,
    cut_z,
    fit_limit,
)
from fastsim.ordinal._models import LinearModel, Model, ModelName, named_model, own_model
from fastsim.ordinal._plan import contrasts_of
from fastsim.ordinal._ratios import OddsRatio
from fastsim.ordinal._result import AssociationFit

FitModel = Literal[ModelName, "saturated"]

_CLASSICAL = {
    "pearson": "Pearson",
    "likelihood-ratio": "likelihood ratio",
    "linear-by-linear": "linear-by-linear z",
    "kruskal-wallis": "Kruskal-Wallis",
    "jonckheere-terpstra": "Jonckheere-Terpstra z",
    "cumulative-both": "cumulative chi-square, scaled",
}
_TROUBLE = {
    Status.ZERO_CELL: "a log odds ratio is infinite",
    Status.SINGULAR: "the covariance of the log odds ratios is singular",
    Status.INFINITE_ESTIMATE: "the likelihood keeps rising as a log odds ratio grows without bound",
    Status.UNIDENTIFIED: "the likelihood is flat in some parameter",
    Status.EMPTY_CATEGORY: "it has a parameter for the cuts beside an empty column",
    Status.NOT_CONVERGED: "the search for the maximum did not converge",
}
_LIBERAL = {
    kind: f"With {kind} odds ratios the step test stays liberal in large samples: at 0.05 its size "
    "tends to about 0.07 in a 3 by 4 table. The cure is to mark steps by permutations."
    for kind in ("local", "continuation")
}
_MULTIPLICATIVE = (
    "The log odds ratio at a cut is phi times the steps there in the rows' and the columns' "
    "scores. Each set of scores sums to 0, and its squares to 1. The likelihood can have several "
    "maxima, and this is the best from five starts. The test of phi = 0 is not chi-square, and is "
    "left out."
)


def fit_association(
    data: Any,
    *,
    rows: str | None = None,
    columns: str | Sequence[str] | None = None,
    count: str | None = None,
    keep_totals: bool = False,
    row_order: str | Sequence[Any] | None = None,
    column_order: str | Sequence[Any] | None = None,
    row_scores: str | Sequence[float] | None = None,
    column_scores: str | Sequence[float] | None = None,
    odds_ratio: OddsRatio = "cumulative",
    estimator: Estimator = "wls",
    model: FitModel = "row-column",
    design: Any = None,
    sampling: Sampling = "product-multinomial",
    zeros: Zeros = "replace",
    zero_constant: float | None = None,
    fit_level: float = 0.2,
    term: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    level: float = 0.95,
    permutations: int = 0,
    seed: int = 1,
) -> AssociationFit:
    """Fit a model to the log odds ratios of a doubly ordered table, and test each cut for a step.

    `data` is an array of counts, or a pandas or Polars frame: a table with or without labels and
    totals, or one row for each cell or each subject. `design` is your own matrix in place of
    `model`, with one row for each cut, row by row. The step test always chooses between the z's of
    the row-column model and of the sample, by `fit_level`, and marks steps at the level `alpha`:
    by Bonferroni's bound, or against `permutations` random tables with the same margins.

    rows, columns, count, keep_totals: which columns of a frame make the table, as in `read_table`.
    row_order, column_order: the labels, from the lowest to the highest.
    row_scores, column_scores: numbers for the linear-by-linear test, in that order; 1, 2, ...
    estimator: "wls" for weighted least squares, or "ml" for maximum likelihood, where the rule for
        zeros serves the sample ratios alone.
    term: what a plan tests: "association", "row-effects", "column-effects", "symmetry", or a
        coefficient such as "mu".
    """
    options: dict[str, Any] = {
        "odds_ratio": odds_ratio,
        "zeros": zeros,
        "zero_constant": zero_constant,
    }
    options |= {"sampling": checked("sampling", sampling, Sampling), "estimator": estimator}
    test = build(StepTest, {**options, "fit_level": fit_level})
    alpha, level = checked("alpha", alpha, Level), checked("level", level, Level)
    permutations = checked("permutations", permutations, Draws)
    key = stream_key(checked("seed", seed, int), "association permutations")
    found = table_in(data, rows, columns, count, keep_totals)
    table = observed_table(found, (row_order, column_order), (row_scores, column_scores))
    warnings = found.reading.warnings
    check_model(model, odds_ratio, estimator)
    chosen = _chosen_model(checked("model", model, FitModel), design, *table.counts.shape)
    testable = contrasts_of(chosen)
    planned = single_term(term, testable) or "association"
    rule = test.rule(*table.counts.shape)
    refit = cache(partial(Fitted, table.counts[None], rule))
    fits = refit(chosen)
    status = Status(fits.status[0])
    if permutations:
        warnings += floor_warnings(Resampled.of("'permutations'", permutations, MOST_DRAWS), alpha)
    warnings += _zero_warnings(table, rule) + _fit_warnings(fits)

    cuts = table.cuts()
    nothing = named_model("independence", *table.counts.shape)
    sample = ordinal.Fits(table.counts[None], rule._replace(likelihood=False), nothing.kernel)
    _add_ratios(cuts, "sample", sample.ratio[:, 0], np.sqrt(sample.variance[:, 0]))
    _add_ratios(cuts, "fitted", *_fitted_ratios(fits))
    step_test, picked = _find_steps(cuts, table.counts, rule, test.fit_level, permutations, key)
    cuts["step"] = cuts["permutation_p_value" if permutations else "p_value"] <= alpha
    tested = {name: x for name, x in testable.items() if name in (*chosen.hypotheses, planned)}
    terms = _estimates(fits, np.array(list(chosen.terms.values())))
    coefficients = coefficient_table(list(chosen.terms), *terms, level)
    if chosen.multiplicative:
        coefficients[["statistic", "p_value"]] = np.nan
    return AssociationFit(
        title=f"Association in a {len(table.rows)} by {len(table.columns)} table",
        coefficients=coefficients,
        tests=table_of_tests([*_model_tests(fits, tested, refit), step_test]),
        converged=status == Status.OK,
        status=status.label,
        notes=[
            f"{odds_ratio.capitalize()} log odds ratios, {sampling} sampling, "
            f"{'your own' if design is not None else 'the ' + model} model, by "
            f"{'maximum likelihood' if rule.likelihood else 'weighted least squares'}. "
            "A positive ratio means that later rows lean towards later columns.",
            *[_MULTIPLICATIVE] * chosen.multiplicative,
            *([_LIBERAL[odds_ratio]] if odds_ratio in _LIBERAL and not permutations else []),
        ],
        warnings=warnings,
        reading=found.reading,
        values={"model": chosen.name, **asdict(test), "alpha": alpha, "permutations": permutations}
        | picked,
        tables={
            "cuts": cuts,
            "symmetry": _symmetry(fits, chosen),
            "models": _all_models(fits, refit),
            "classical_tests": _classical_tests(table),
            "counts": table.cells(),
        },
        _table=table,
        _test=test,
        _model=chosen,
        _term=planned,
        _fitted=fits,
    )


def _chosen_model(name: str, design: Any, rows: int, columns: int) -> Model:
    if design is None:
        return named_model(name, rows, columns)
    if name != "row-column":
        raise InputError("'model' and 'design' are both set. Leave one of them out.")
    names = [str(label) for label in getattr(design, "columns", [])]
    return own_model(design, rows, columns, names if len(set(names)) == len(names) else None)


def _zero_warnings(table: Observed, rule: Rule) -> list[str]:
    zero, added = rule.zero, rule.added
    where = " in the sample ratios" * rule.likelihood
    empty = int((table.counts == 0).sum())
    found = []
    if added:
        found.append(f"Added {added:.4g} to every cell{where}.")
    elif zero and empty:
        found.append(f"Replaced {empty} zero cell{'s' * (empty > 1)} by {zero:.4g}{where}.")
    if ordinal.swamped(table.counts[None], rule)[0]:
        found.append(sentence(SWAMPED))
    return found


def _fit_warnings(fits: Fitted) -> list[str]:
    status = Status(fits.status[0])
    if status == Status.OK:
        if fits.rule.likelihood and fits.kernel.corrected[0]:
            return ["The fit leaves out the empty columns, as do its degrees of freedom."]
        return []
    if not fits.rule.likelihood:
        cure = "Merge sparse categories, or choose a rule for zeros with a larger constant."
        return [f"The model has no fit: {_TROUBLE[status]}. {cure}"]
    stands = "" if fits.misfit_status[0] else " Its deviance still stands."
    cure = "Merge sparse categories, or fit a smaller model."
    return [f"The model has no estimates: {_TROUBLE[status]}.{stands} {cure}"]


def _model_tests(
    fits: Fitted, tested: dict[str, Floats], refit: Callable[[Model], Fitted]
) -> list[dict[str, Any]]:
    likelihood, df = fits.rule.likelihood, int(fits.df[0])
    tests = [chi_square_test("goodness of fit", fits.misfit[0], df)]
    if likelihood:
        tests.append(chi_square_test("goodness of fit, Pearson", fits.kernel.pearson[0], df))
    for name, weights in {} if fits.model.multiplicative else tested.items():
        contrasts, label = Contrasts(fits, weights, False, refit), name.replace("-", " ")
        tests.append(chi_square_test(label, contrasts.wald().statistic[0], len(weights)))
        if likelihood:
            statistic = contrasts.likelihood_ratio().statistic[0]
            more = (
                len(weights)
                if np.isnan(statistic)
                else refit(fits.model.without(weights)).df[0] - df
            )
            tests.append(chi_square_test(f"{label}, likelihood ratio", statistic, int(more)))
    return tests


def _fitted_ratios(fits: Fitted) -> tuple[Floats, Floats]:
    model = fits.model
    if not model.multiplicative:
        return _estimates(fits, model.design)
    # Each ratio is a product of three linear functions, and has its error by the delta method.
    rows, columns = model.shape
    unit, values = np.eye(1 + rows + columns), fits.kernel.estimates[:, 0]
    down = np.repeat(np.diff(unit[1 : 1 + rows], axis=0), columns - 1, axis=0)
    across = np.tile(np.diff(unit[1 + rows :], axis=0), (rows - 1, 1))
    u, v = ((side * values).sum(axis=1, keepdims=True) for side in (down, across))
    thrice, errors = _estimates(fits, u * v * unit[0] + values[0] * (v * down + u * across))
    return thrice / 3, errors


def _estimates(fits: Fitted, weights: Floats) -> tuple[Floats, Floats]:
    if not weights.size:
        return np.zeros(len(weights)), np.zeros(len(weights))
    values, errors = fits.estimate(weights)
    return values[:, 0], errors[:, 0]


def _z(values: Floats, errors: Floats) -> Floats:
    return values / np.where(errors > 0, errors, np.nan)


def _add_ratios(cuts: pd.DataFrame, name: str, values: Floats, errors: Floats) -> None:
    cuts[name], cuts[f"{name}_se"], cuts[f"{name}_z"] = values, errors, _z(values, errors)


def _find_steps(
    cuts: pd.DataFrame, counts: Ints, rule: Rule, fit_level: float, permutations: int, key: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Add the z's that the rule picks, with their adjusted p-values. Returns the test, and why."""
    model = named_model("row-column", *counts.shape)
    limit = fit_limit(fit_level, model.df)
    steps = ordinal.Steps(counts[None], rule, model.kernel)
    holds = steps.misfit[0] <= limit and not steps.unfitted[0]
    source = "none" if steps.status[0] else "model" if holds else "sample"
    (z,) = cut_z(counts[None], rule, steps, limit)
    bound, statistic = Bonferroni(len(cuts)), steps.statistic(limit)
    cuts["z"], cuts["p_value"] = z, bound.p_value(z)
    test = {"name": "step test", "statistic": statistic[0], "p_value": bound.p_value(statistic)[0]}
    if permutations:

        def statistics(first: int, count: int) -> Floats:
            tables = ordinal.permute(counts, key, 0, first, count)
            return ordinal.Steps(tables, rule, model.kernel).statistic(limit)

        batch = 8 * max(1, 2**19 // counts.size**2)
        largest = np.concatenate(in_blocks("permutations", permutations, batch, statistics))
        cuts["permutation_p_value"] = [resampled_p_value(size, largest)[0] for size in np.abs(z)]
        p_value, failed = resampled_p_value(statistic[0], largest)
        test |= {"permutation_p_value": p_value, "permutation_failed": failed}
    p_of_fit = np.nan if steps.unfitted[0] else float(ChiSquare(model.df).p_value(steps.misfit)[0])
    return test, {"row_column_p_value": p_of_fit, "z_source": source}


def _symmetry(fits: Fitted, model: Model) -> pd.DataFrame:
    difference, se = _estimates(fits, np.array(list(model.mirrored.values())))
    z = _z(difference, se)
    pairs = [f"({i + 1},{j + 1}) - ({j + 1},{i + 1})" for i, j in model.mirrored]
    columns = {"difference": difference, "se": se, "z": z, "p_value": normal().p_value(z)}
    return pd.DataFrame({"cuts": pairs, **columns})


def _all_models(chosen: Fitted, refit: Callable[[Model], Fitted]) -> pd.DataFrame:
    rule, records = chosen.rule, []
    for name in get_args(
        ModelName if rule.likelihood and rule.odds_ratio == "local" else LinearModel
    ):
        fits = refit(named_model(name, *chosen.model.shape))
        records.append(chi_square_test(name, fits.misfit[0], int(fits.df[0])))
        if rule.likelihood:
            records[-1] |= {
                "pearson": fits.kernel.pearson[0],
                "status": Status(fits.status[0]).label,
            }
    return table_of_tests(records)


def _classical_tests(table: Observed) -> pd.DataFrame:
    counts, scores = table.counts, []
    for own in (table.row_scores, table.column_scores):
        # From 0 and in mean steps, so that neither their size nor their offset costs digits.
        scores += ((own - own.min()) / (np.ptp(own) / (len(own) - 1))).tolist()
    records = []
    for test, name in _CLASSICAL.items():
        statistic, df, _ = ordinal.test_independence(counts[None], test, scores)
        p_value = (FractionalChiSquare(df) if df[0] else normal()).p_value(statistic)
        records.append((name, statistic[0], df[0] or np.nan, p_value[0]))
    return pd.DataFrame(records, columns=["name", "statistic", "df", "p_value"])
