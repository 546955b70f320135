"""The fits by maximum likelihood: verified values, an independent optimiser, and sparse tables."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

from fastsim.core.status import Status
from fastsim.io import read_table
from fastsim.ordinal import fit_association
from fastsim.ordinal._methods import MERGED, UNFITTED, GoodnessOfFit, StepTest, Wald
from tests.conftest import DATA
from tests.ordinal import likelihood, textbook
from tests.ordinal.test_fit import PAIN
from tests.ordinal.textbook import KINDS, MODELS, block_of, design_of, random_tables

REFERENCE = json.loads((DATA / "association-ml.json").read_text())
MULTIPLICATIVE = {"odds_ratio": "local", "estimator": "ml", "model": "multiplicative"}
each_kind = pytest.mark.parametrize("kind", KINDS)
each_likelihood = pytest.mark.parametrize(
    ("kind", "sampling"),
    [*((kind, "product-multinomial") for kind in KINDS), ("cumulative", "multinomial")],
)


def analyse(cls, tables, kind, **options):
    return cls(odds_ratio=kind, estimator="ml", **options).analyse(block_of(tables), 0)


def deviance(tables, kind, **options):
    return analyse(GoodnessOfFit, tables, kind, **options).test.statistic


@pytest.mark.parametrize("file", ["mobility.csv", "pain-relief.csv"])
def test_fits_match_the_verified_values(file):
    cases = dict(REFERENCE[file])
    sampling, table = cases.pop("sampling"), read_table(DATA / file).to_numpy()
    for name, expected in cases.items():
        estimator, kind, model = name.split("/")
        options = {"estimator": estimator, "odds_ratio": kind, "model": model, "sampling": sampling}
        terms = Wald(**options).analyse(block_of([table]), 0).terms
        implied = (f"alpha[{len(table) - 1}]", f"beta[{len(table[0]) - 1}]")
        free = [term for label, term in terms.items() if not label.endswith(implied)]
        found = {"parameters": [t.estimate[0] for t in free], "se": [t.se[0] for t in free]}
        tests = {"deviance": None, "pearson": "pearson"} if estimator == "ml" else {"q": None}
        for label, test in tests.items():
            outcome = GoodnessOfFit(**options, test=test).analyse(block_of([table]), 0)
            found[label], found["df"] = outcome.test.statistic[0], outcome.test.reference.df
        for label, value in expected.items():
            np.testing.assert_allclose(found[label], value, rtol=0, atol=1e-7, err_msg=name)


@each_likelihood
@pytest.mark.parametrize("model", MODELS[1:])
def test_no_optimiser_betters_a_fit_to_a_sparse_table(model, kind, sampling):
    tables = random_tables(2, 6, (3, 3), mean=1.8)
    tables = tables[tables.any(axis=1).all(axis=1)]
    test = analyse(GoodnessOfFit, tables, kind, model=model, sampling=sampling).test
    design, multinomial = design_of(model, 3, 3), sampling == "multinomial"
    others = np.array([likelihood.least_deviance(t, kind, design, multinomial) for t in tables])
    assert not test.status.any() and (test.statistic <= others + 1e-6).all()
    # Nor is the deviance too small. SLSQP at times stops short, so this cannot be asked of all.
    assert np.median(others - test.statistic) < 1e-6


@each_likelihood
@pytest.mark.parametrize("model", ["uniform", "row-column"])
def test_a_sparse_table_has_a_fit_or_a_named_status(model, kind, sampling):
    tables, options = (
        random_tables(3, 300, (3, 4), mean=1.3),
        {"model": model, "sampling": sampling},
    )
    mu = analyse(Wald, tables, kind, **options).terms[f"{kind}:mu"]
    assert (np.isfinite(mu.estimate + mu.se) == (mu.status == 0)).all()
    assert (mu.status == Status.NOT_CONVERGED).mean() < 0.01
    assert np.nanmax(abs(mu.estimate)) < 8
    found, nothing = deviance(tables, kind, **options), deviance(tables, kind, model="independence")
    lost = np.isin(mu.status, [Status.NOT_CONVERGED, Status.NO_VARIATION])
    assert (np.isnan(found) == lost).all() and (found <= nothing + 1e-9)[~lost].all()
    # A lane's result does not depend on its neighbours, and counts count only in proportion.
    np.testing.assert_array_equal(deviance(tables[::-7], kind, **options), found[::-7])
    large = analyse(Wald, tables * 10**9, kind, **options).terms[f"{kind}:mu"]
    both = (mu.status == 0) & (large.status == 0)
    assert both.sum() > 0.97 * (mu.status == 0).sum()
    assert np.quantile(abs(large.estimate - mu.estimate)[both], 0.95) < 1e-8


def test_a_finite_estimate_exists_exactly_where_a_linear_program_says():
    """A log-linear fit runs away if some direction lowers zero cells and keeps all others."""
    tables = random_tables(4, 60, (3, 4), mean=1.5)
    tables = tables[tables.any(axis=1).all(axis=1)]
    i, j = np.indices((3, 4)).reshape(2, -1)
    rows, columns = np.eye(3)[i], np.eye(4)[j]
    x = np.hstack([rows, columns, rows * j[:, None], columns * i[:, None]])
    status = analyse(Wald, tables, "local").terms["local:mu"].status
    for table, found in zip(tables, status, strict=True):
        zero, rest = x[table.ravel() == 0], x[table.ravel() > 0]
        best = optimize.linprog(
            zero.sum(axis=0), zero, np.zeros(len(zero)), rest, np.zeros(len(rest)), (-1, 1)
        )
        assert found == (Status.INFINITE_ESTIMATE if best.fun < -1e-6 else Status.OK)
    assert len(set(status)) == 2


@pytest.mark.parametrize("kind", ["cumulative", "local-cumulative"])
def test_a_maximum_at_a_fitted_zero_is_a_fit(kind):
    """With two rows the column model is saturated, so its fit is the table itself."""
    table = np.array([[5, 0, 3, 4], [2, 6, 1, 7]])
    fit = fit_association(table, odds_ratio=kind, estimator="ml", model="column", zeros="none")
    ratios, covariance = textbook.sample(table, kind, False, zero=0)
    assert fit.status == "ok"
    np.testing.assert_allclose(fit.tables["cuts"].fitted, ratios, atol=1e-9)
    np.testing.assert_allclose(fit.tables["cuts"].fitted_se ** 2, np.diag(covariance), rtol=1e-5)


@each_kind
def test_a_runaway_keeps_its_deviance_and_its_likelihood_ratio_test(kind):
    fit = fit_association(PAIN, odds_ratio=kind, estimator="ml", model="column")
    tests = fit.tests.set_index("name").statistic
    assert fit.status == "infinite estimate" and fit.coefficients.estimate.isna().all()
    assert np.isnan(tests["association"]) and tests["association, likelihood ratio"] > 20
    assert "Its deviance still stands" in fit.warnings[-1]
    options = {"model": "uniform", "test": "likelihood-ratio", "alternative": "less"}
    outcome = analyse(Wald, [[[0, 4], [4, 0]]], kind, **options)
    assert outcome.terms[f"{kind}:mu"].status[0] == Status.INFINITE_ESTIMATE
    assert outcome.test.statistic[0] == pytest.approx(-np.sqrt(16 * np.log(2)))


@each_likelihood
@pytest.mark.parametrize("at", [0, 2, 4])
def test_an_empty_column_is_merged_away(at, kind, sampling):
    tables = random_tables(5, 5, (3, 4)) + 1
    wider = np.insert(tables, at, 0, axis=2)
    if kind == "local" and at == 2:
        # Local ratios keep the places of the columns, as in the limit of a column that is rare.
        tables, wider = np.insert(tables * 10**9, at, 1, axis=2), wider * 10**9
    for model in MODELS[1:3] if tables.shape == wider.shape else MODELS[1:]:
        options = {"model": model, "sampling": sampling}
        test, same = (analyse(GoodnessOfFit, t, kind, **options).test for t in (wider, tables))
        outcome, whole = (analyse(Wald, t, kind, term="mu", **options) for t in (wider, tables))
        mu, expected = outcome.terms[f"{kind}:mu"], whole.terms[f"{kind}:mu"]
        np.testing.assert_allclose(test.statistic, same.statistic, rtol=1e-7)
        assert (test.reference.df == 6 - design_of(model, 3, 4).shape[1]).all()
        assert outcome.warnings[MERGED].all() and not whole.warnings[MERGED].any()
        if "column" in model:
            assert (mu.status == Status.EMPTY_CATEGORY).all()
        else:
            np.testing.assert_allclose(mu.estimate, expected.estimate, atol=1e-8)
            np.testing.assert_allclose(mu.se, expected.se, rtol=1e-7)


@each_kind
def test_an_empty_row_is_left_out_under_multinomial_sampling_alone(kind):
    tables = random_tables(6, 3, (3, 3)) + 1
    taller, options = (
        np.insert(tables, 0, 0, axis=1),
        {"model": "column", "sampling": "multinomial"},
    )
    np.testing.assert_allclose(deviance(taller, kind, **options), deviance(tables, kind, **options))
    assert (analyse(GoodnessOfFit, taller, kind).test.status == Status.EMPTY_CATEGORY).all()


@each_kind
def test_likelihood_ratio_tests_are_differences_of_deviances(kind):
    tables, x = random_tables(7, 4, (4, 4), mean=40) + 3, design_of("row-column", 4, 4)
    full = deviance(tables, kind)
    np.testing.assert_allclose(deviance(tables, kind, design=x.tolist()), full, rtol=1e-9)
    for term, (reduced, df) in {
        "association": ({"model": "independence"}, 5),
        "row-effects": ({"model": "column"}, 2),
        "column-effects": ({"model": "row"}, 2),
        "symmetry": ({"design": np.hstack([x[:, :1], x[:, 1:3] + x[:, 3:]]).tolist()}, 2),
        "mu": ({"design": x[:, 1:].tolist()}, 1),
        "beta[2]": ({"design": x[:, :4].tolist()}, 1),
    }.items():
        test = analyse(Wald, tables, kind, term=term, test="likelihood-ratio").test
        expected = deviance(tables, kind, **reduced) - full
        np.testing.assert_allclose(test.statistic, expected, atol=1e-8)
        p_value = test.reference.p_value(test.statistic)
        np.testing.assert_allclose(p_value, stats.chi2.sf(expected, df), rtol=1e-6)
    g_squared = [stats.chi2_contingency(t, lambda_="log-likelihood")[0] for t in tables]
    np.testing.assert_allclose(deviance(tables, kind, model="independence"), g_squared)


@each_kind
def test_the_step_test_takes_the_fitted_z_where_the_model_has_a_fit_that_holds(kind):
    tables, sources = [*np.random.default_rng(8).poisson(9, (3, 3, 5)), np.array(PAIN)], set()
    outcome = analyse(StepTest, tables, kind)
    assert outcome.warnings[UNFITTED][-1]
    for table, statistic in zip(tables, outcome.test.statistic, strict=True):
        fit = fit_association(table, odds_ratio=kind, estimator="ml")
        holds = fit.status == "ok" and fit.tests.p_value[0] >= 0.2
        z = fit.tables["cuts"].fitted_z if holds else textbook.step_z(table, kind, fit_level=1)
        assert statistic == pytest.approx(abs(z).max())
        sources.add(fit.values["z_source"])
    assert sources == {"model", "sample"}


def test_the_multiplicative_model_agrees_with_gnm_and_an_optimiser():
    fit = fit_association(read_table(DATA / "mobility.csv"), **MULTIPLICATIVE)
    assert (fit.tests.statistic[0], fit.tests.df[0]) == (pytest.approx(43.968080, abs=1e-6), 9)
    phi, u, v = np.split(fit.coefficients.estimate.to_numpy(), [1, 6])
    np.testing.assert_allclose([u.sum(), v.sum(), u @ u, v @ v], [0, 0, 1, 1], atol=1e-12)
    ratios = phi * np.outer(np.diff(u), np.diff(v))
    np.testing.assert_allclose(fit.tables["cuts"].fitted, ratios.ravel())
    tables = random_tables(9, 6, (4, 4), mean=15) + 1
    others = [likelihood.least_multiplicative_deviance(table) for table in tables]
    np.testing.assert_allclose(deviance(tables, "local", model="multiplicative"), others, atol=1e-6)


def test_a_saturated_multiplicative_model_has_the_errors_of_the_sample():
    cuts = fit_association([[9, 4, 7, 2], [3, 8, 5, 11]], **MULTIPLICATIVE).tables["cuts"]
    np.testing.assert_allclose(cuts[["fitted", "fitted_se"]], cuts[["sample", "sample_se"]])
    assert fit_association(PAIN, **MULTIPLICATIVE).status == "infinite estimate"


def test_the_command_fits_by_maximum_likelihood_and_says_what_calls_for_care(cli):
    flags = ["--odds-ratio", "local", "--estimator", "ml", "--model", "uniform"]
    text = cli("fit", "association", DATA / "pain-relief.csv", *flags).out
    assert "by maximum likelihood" in text and "-0.3280" in text and "17.2558" in text
    assert "stays liberal in large samples" in text and "by permutations" in text
