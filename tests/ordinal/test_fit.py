"""Fits to real tables, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastsim.core.errors import InputError
from fastsim.io import read_table
from fastsim.ordinal import fit_association
from tests.conftest import DATA
from tests.ordinal import textbook

REFERENCE = json.loads((DATA / "ordinal-association.json").read_text())
PAIN = [[32, 37, 10, 18, 0], [61, 17, 10, 6, 0], [52, 25, 5, 3, 1]]


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, case) for name in list(REFERENCE)[1:] for case in REFERENCE[name] if "/" in case],
)
def test_fits_match_the_reference(name, case):
    if ".csv" in name:
        file, sampling = name.split()
        table, sampling = read_table(DATA / file), sampling.strip("()")
    else:
        table = [[int(count) for count in row.split()] for row in name.split("/")]
        sampling = "product-multinomial"
    odds_ratio, model = case.split("/")
    fit = fit_association(table, odds_ratio=odds_ratio, model=model, sampling=sampling)
    rows, columns = np.shape(table)
    free = fit.coefficients.query(f"term not in ['alpha[{rows - 1}]', 'beta[{columns - 1}]']")
    test = fit.tests.iloc[0]
    found = {**fit.tables["cuts"], "q": test.statistic, "df": test.df, "p_value": test.p_value}
    found |= {"parameters": free.estimate, "se": free.se}
    for quantity, expected in REFERENCE[name][case].items():
        np.testing.assert_allclose(found[quantity], expected, rtol=0, atol=1e-8, err_msg=quantity)


def test_symmetry_of_the_mobility_table():
    fit = fit_association(read_table(DATA / "mobility.csv"), sampling="multinomial")
    expected = list(REFERENCE["mobility.csv (multinomial)"]["symmetry_z"].values())
    np.testing.assert_allclose(fit.tables["symmetry"].z, expected, rtol=0, atol=1e-8)
    assert fit.tests.set_index("name").df["symmetry"] == 3


def test_a_saturated_fit_is_the_sample():
    table = textbook.random_tables(1, 1, (4, 4))[0]
    fit = fit_association(table, model="saturated")
    cuts, tests = fit.tables["cuts"], fit.tests.set_index("name")
    np.testing.assert_allclose(cuts.fitted_z, cuts.sample_z, rtol=1e-9)
    assert tests.loc["goodness of fit"].tolist() == [0, 0, 1]
    f, s = textbook.sample(table, "cumulative", False)
    mirror = np.eye(9)[[1, 2, 5]] - np.eye(9)[[3, 6, 7]]
    wald = mirror @ f @ np.linalg.solve(mirror @ s @ mirror.T, mirror @ f)
    assert (tests.statistic["symmetry"], tests.df["symmetry"]) == (pytest.approx(wald), 3)


@pytest.mark.parametrize(("fit_level", "source"), [(0.2, "sample"), (0.1, "model")])
@pytest.mark.parametrize("model", ["row-column", "uniform", "independence"])
def test_the_step_test_says_which_z_it_takes(fit_level, source, model):
    fit = fit_association(PAIN, model=model, fit_level=fit_level)
    cuts = fit.tables["cuts"]
    assert fit.values["z_source"] == source
    assert f"takes the {source} z's" in repr(fit)
    np.testing.assert_allclose(
        cuts.z, textbook.step_z(np.array(PAIN), "cumulative", False, fit_level)
    )
    assert cuts.step.tolist() == [True] * 3 + [False] * 5
    assert fit.tests.p_value.iloc[-1] == pytest.approx(cuts.p_value.min())
    assert fit.warnings == ["Replaced 2 zero cells by 0.2."]


def test_own_design(cli, tmp_path):
    design = pd.DataFrame({"level": 1, "trend": [0, 1, 2, 3] * 2})
    expected = textbook.fit(
        *textbook.sample(np.array(PAIN), "cumulative", False), design.to_numpy()
    )
    design.to_csv(tmp_path / "x.csv", index=False)
    arguments = ["--design", tmp_path / "x.csv", "--format", "json"]
    printed = json.loads(cli("fit", "association", DATA / "pain-relief.csv", *arguments).out)
    assert printed["coefficients"] == fit_association(PAIN, design=design).to_dict()["coefficients"]
    assert [row["term"] for row in printed["coefficients"]] == ["level", "trend"]
    np.testing.assert_allclose([r["estimate"] for r in printed["coefficients"]], expected.estimate)


def test_every_form_of_a_table_gives_the_same_fit():
    wide = pd.read_csv(DATA / "pain-relief.csv")
    cells = wide.melt("dose", value_name="count")
    subjects = cells.loc[cells.index.repeat(cells["count"]), ["dose", "variable"]]
    totalled = wide.set_index("dose").assign(Total=np.sum(PAIN, axis=1))
    forms = [np.array(PAIN, float), np.array(PAIN).T.copy().T, pd.DataFrame(PAIN), wide, cells]
    forms += [subjects, totalled, pl.read_csv(DATA / "pain-relief.csv")]
    for form in forms:
        pd.testing.assert_frame_equal(fit_association(form).tests, fit_association(PAIN).tests)


@pytest.mark.parametrize(
    ("table", "status"),
    [(PAIN, "zero cell"), ([[5, 0, 3, 2], [4, 0, 6, 1], [2, 0, 7, 9]], "singular")],
)
def test_a_fit_that_fails_keeps_what_is_valid(table, status):
    fit = fit_association(table, zeros="none", permutations=9)
    assert (fit.status, fit.converged) == (status, False)
    assert "The model has no fit" in fit.warnings[-1]
    assert fit.coefficients.estimate.isna().all()
    assert fit.tables["cuts"].sample_z.notna().sum() == 6
    json.dumps(fit.to_dict(), allow_nan=False)
    fit.plot()
    with pytest.raises(InputError, match="no study"):
        fit.plan()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[1, 2], [0, 0]], {}, "row 2 is empty"),
        ([[1, 0], [2, 0]], {}, "one column"),
        ([[1, 2], [3]], {}, "one length"),
        ([[1, 2], [3, -4]], {}, "row 2, column 2"),
        ([[1, 2], [3, None]], {}, "row 2, column 2"),
        ([1, 2, 3], {}, "rows and columns"),
        (np.ones((2, 101)), {}, "limit is 1,024 cells"),
        ("table.csv", {}, "cannot be a str"),
        (PAIN, {"model": "unifrom"}, "Did you mean 'uniform'"),
        (PAIN, {"sampling": "poisson"}, "unknown sampling"),
        (PAIN, {"alpha": 5}, "'alpha' cannot be 5"),
        (PAIN, {"permutations": -1}, "'permutations' cannot be -1"),
        (PAIN, {"design": [np.nan] * 8}, "missing or infinite"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        fit_association(table, **options)


def test_the_command_prints_the_z_between_the_counts(cli, tmp_path):
    plot = tmp_path / "steps.svg"
    result = cli("fit", "association", DATA / "pain-relief.csv", "--plot", plot)
    lines = [line.split() for line in result.out.splitlines()]
    at = lines.index(["placebo", "32", "37", "10", "18", "0"])
    assert lines[at + 1] == ["[-4.63]*", "[-3.02]*", "[-3.27]*", "[0.50]"]
    assert (result.status, result.err) == (0, "Note: Replaced 2 zero cells by 0.2.\n")
    assert "4.63" in plot.read_text()


def test_the_map_shows_labels_as_text():
    table = pd.DataFrame([[3, 9], [8, 2]], ["50%_$x$", r"$\bad$"], ["<b>", "[bold]"])
    figure = fit_association(table).plot()
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == list(table.index)


def test_permutations_follow_the_seed():
    a, b, c = (fit_association(PAIN, permutations=999, seed=seed).to_dict() for seed in (1, 1, 2))
    assert a == b != c


@pytest.mark.parametrize("sampling", ["product-multinomial", "multinomial"])
@pytest.mark.parametrize("odds_ratio", textbook.KINDS)
@pytest.mark.parametrize("estimator", ["wls", "ml"])
def test_the_plan_has_the_fitted_ratios_and_the_margins(estimator, odds_ratio, sampling):
    table = read_table(DATA / "mobility.csv")
    fit = fit_association(table, odds_ratio=odds_ratio, sampling=sampling, estimator=estimator)
    data = fit.plan()["data"]
    population, counts = np.array(data["probabilities"]), table.to_numpy()
    ratios, _ = textbook.sample(population, odds_ratio, sampling == "multinomial")
    np.testing.assert_allclose(ratios, fit.tables["cuts"].fitted, atol=1e-6)
    totals = counts.sum(axis=None if sampling == "multinomial" else 1, keepdims=True)
    for axis in (0, 1):
        np.testing.assert_allclose(population.sum(axis), (counts / totals).sum(axis), atol=1e-7)
    assert np.round(data["n"] * np.array(data.get("allocation", [1]))).tolist() == [*totals.flat]
