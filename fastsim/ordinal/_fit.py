"""Models and steps in one observed table."""

from collections.abc import Sequence
from dataclasses import asdict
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
from fastsim.ordinal._classical import FractionalChiSquare
from fastsim.ordinal._input import Observed, observed_table, table_in
from fastsim.ordinal._kind import Sampling
from fastsim.ordinal._methods import SWAMPED, OddsRatio, Rule, StepTest, Zeros, fit_limit
from fastsim.ordinal._models import Model, ModelName, named_model, own_model
from fastsim.ordinal._plan import contrasts_of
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
}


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
    term: what a plan tests: "association", "row-effects", "column-effects", "symmetry", or a
        coefficient such as "mu".
    """
    options = {"odds_ratio": odds_ratio, "zeros": zeros, "zero_constant": zero_constant}
    options |= {"sampling": checked("sampling", sampling, Sampling)}
    test = build(StepTest, {**options, "fit_level": fit_level})
    alpha, level = checked("alpha", alpha, Level), checked("level", level, Level)
    permutations = checked("permutations", permutations, Draws)
    key = stream_key(checked("seed", seed, int), "association permutations")
    found = table_in(data, rows, columns, count, keep_totals)
    table = observed_table(found, (row_order, column_order), (row_scores, column_scores))
    warnings = found.reading.warnings
    chosen = _chosen_model(checked("model", model, FitModel), design, *table.counts.shape)
    testable = contrasts_of(chosen)
    planned = single_term(term, testable) or "association"
    rule = test.rule(*table.counts.shape)
    fits = ordinal.Fits(table.counts[None], rule, chosen.kernel)
    status = Status(fits.status[0])
    if permutations:
        warnings += floor_warnings(Resampled.of("'permutations'", permutations, MOST_DRAWS), alpha)
    warnings += _zero_warnings(table, rule, status)

    cuts = table.cuts()
    _add_ratios(cuts, "sample", fits.ratio[:, 0], np.sqrt(fits.variance[:, 0]))
    _add_ratios(cuts, "fitted", *_estimates(fits, chosen.design))
    step_test, picked = _find_steps(cuts, table.counts, rule, test.fit_level, permutations, key)
    cuts["step"] = cuts["permutation_p_value" if permutations else "p_value"] <= alpha
    tests = [chi_square_test("goodness of fit", fits.misfit[0], chosen.df)]
    for name, contrasts in testable.items():
        if name in chosen.hypotheses or name == planned:
            statistic = fits.wald(contrasts)[0]
            tests.append(chi_square_test(name.replace("-", " "), statistic, len(contrasts)))

    terms = _estimates(fits, np.array(list(chosen.terms.values())))
    return AssociationFit(
        title=f"Association in a {len(table.rows)} by {len(table.columns)} table",
        coefficients=coefficient_table(list(chosen.terms), *terms, level),
        tests=table_of_tests([*tests, step_test]),
        converged=status == Status.OK,
        status=status.label,
        notes=[
            f"{odds_ratio.capitalize()} log odds ratios, {sampling} sampling, "
            f"{'your own' if design is not None else 'the ' + model} model, by weighted least "
            "squares. A positive ratio means that later rows lean towards later columns."
        ],
        warnings=warnings,
        reading=found.reading,
        values={"model": chosen.name, **asdict(test), "alpha": alpha, "permutations": permutations}
        | picked,
        tables={
            "cuts": cuts,
            "symmetry": _symmetry(fits, chosen),
            "models": _all_models(table.counts, rule),
            "classical_tests": _classical_tests(table),
            "counts": table.cells(),
        },
        _table=table,
        _test=test,
        _model=chosen,
        _term=planned,
    )


def _chosen_model(name: str, design: Any, rows: int, columns: int) -> Model:
    if design is None:
        return named_model(name, rows, columns)
    if name != "row-column":
        raise InputError("'model' and 'design' are both set. Leave one of them out.")
    names = [str(label) for label in getattr(design, "columns", [])]
    return own_model(design, rows, columns, names if len(set(names)) == len(names) else None)


def _zero_warnings(table: Observed, rule: Rule, status: Status) -> list[str]:
    *_, zero, added = rule
    empty = int((table.counts == 0).sum())
    found = []
    if added:
        found.append(f"Added {added:.4g} to every cell.")
    elif zero and empty:
        found.append(f"Replaced {empty} zero cell{'s' * (empty > 1)} by {zero:.4g}.")
    if ordinal.swamped(table.counts[None], rule)[0]:
        found.append(sentence(SWAMPED))
    if status != Status.OK:
        cure = "Merge sparse categories, or choose a rule for zeros with a larger constant."
        found.append(f"The model has no fit: {_TROUBLE[status]}. {cure}")
    return found


def _estimates(fits: ordinal.Fits, weights: Floats) -> tuple[Floats, Floats]:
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
    source = "none" if steps.status[0] else "model" if steps.misfit[0] <= limit else "sample"
    z = cuts["sample_z"].to_numpy() if source != "none" else np.full(len(cuts), np.nan)
    if source == "model" and model.df:
        z = _z(*_estimates(ordinal.Fits(counts[None], rule, model.kernel), model.design))
    bound, statistic = Bonferroni(len(cuts)), steps.statistic(limit)
    cuts["z"], cuts["p_value"] = z, bound.p_value(z)
    test = {"name": "step test", "statistic": statistic[0], "p_value": bound.p_value(statistic)[0]}
    if permutations:
        # A batch takes a fraction of a second at most, so that Ctrl-C is heard.
        batch = 8 * max(1, 2**19 // counts.size**2)
        largest = np.concatenate(
            [
                ordinal.Steps(
                    ordinal.permute(counts, key, 0, first, min(batch, permutations - first)),
                    rule,
                    model.kernel,
                ).statistic(limit)
                for first in range(0, permutations, batch)
            ]
        )
        cuts["permutation_p_value"] = [resampled_p_value(size, largest)[0] for size in np.abs(z)]
        p_value, failed = resampled_p_value(statistic[0], largest)
        test |= {"permutation_p_value": p_value, "permutation_failed": failed}
    p_of_fit = float(ChiSquare(model.df).p_value(steps.misfit)[0])
    return test, {"row_column_p_value": p_of_fit, "z_source": source}


def _symmetry(fits: ordinal.Fits, model: Model) -> pd.DataFrame:
    difference, se = _estimates(fits, np.array(list(model.mirrored.values())))
    z = _z(difference, se)
    pairs = [f"({i + 1},{j + 1}) - ({j + 1},{i + 1})" for i, j in model.mirrored]
    columns = {"difference": difference, "se": se, "z": z, "p_value": normal().p_value(z)}
    return pd.DataFrame({"cuts": pairs, **columns})


def _all_models(counts: Ints, rule: Rule) -> pd.DataFrame:
    models = [named_model(name, *counts.shape) for name in get_args(ModelName)]
    return table_of_tests(
        chi_square_test(m.name, ordinal.Fits(counts[None], rule, m.kernel).misfit[0], m.df)
        for m in models
    )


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
