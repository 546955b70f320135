"""Any method on any data that hold what it needs."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from tests.engine.studies import row, run, study

DOSES = [30, 0, 10]
LITTERS = fs.generator(
    "dirichlet-multinomial",
    n=4,
    sizes=[6, 9],
    doses=DOSES,
    intercepts=[0, -0.5],
    slope=0.02,
    phi=0.1,
)
TABLES = fs.generator("latent-shift", n=40, columns=5, shift=0.3)
GROUPS = fs.generator("binomial-groups", n=4, doses=[0, 1, 4], intercept=-0.5, slope=0.3)
ODDS = fs.method("multinomial-regression", link="cumulative", parallel=True)
HALVES = [[0, 1, 2], [3, 4]]


def kept(methods, data, column="p_value", **settings):
    found = run(methods, data, keep_replicates=True, replicates=40, **settings).replicates()
    return found.pivot(index="replicate", columns="method", values=column)


def cochran_armitage(events, trials, doses):
    p, centred = events.sum() / trials.sum(), doses - trials @ doses / trials.sum()
    return events @ centred / np.sqrt(p * (1 - p) * (trials @ centred**2))


def test_cochran_armitage_runs_on_litters_with_their_doses_as_scores():
    def by_hand(data):
        counts = data["counts"]
        z = cochran_armitage(counts[:, 1:].sum(axis=1), counts.sum(axis=1), data["dose"])
        return {"statistic": z * z}

    merge = {"merge_categories": [[0], [1, 2]]}
    methods = {
        "hand": by_hand,
        "score": fs.method("binomial-regression", test="score", **merge),
        "table": fs.method("linear-by-linear", **merge),
    }
    found = kept(methods, LITTERS, "statistic")
    np.testing.assert_allclose(found.score, found.hand, rtol=1e-7)
    np.testing.assert_allclose(found.table**2 * 90 / 89, found.hand, rtol=1e-9)


def test_litters_are_summed_to_rows_in_the_order_of_their_doses():
    def by_hand(data):
        table = np.array([data["counts"][data["dose"] == d].sum(axis=0) for d in sorted(DOSES)])
        ranks = [np.repeat(np.arange(3), counts) for counts in table]
        rows = np.repeat(np.arange(3), table.sum(axis=1))
        return stats.kendalltau(rows, np.concatenate(ranks), method="asymptotic").pvalue

    found = kept({"hand": by_hand, "built-in": "jonckheere-terpstra"}, LITTERS)
    np.testing.assert_allclose(found["built-in"], found.hand, rtol=1e-9)


def test_an_ordinal_analysis_stands_beside_a_dichotomised_one_and_beside_least_squares():
    def log_odds_ratio(table):
        (a, b), (c, d) = table
        return {"estimate": np.log(a * d / (b * c))}

    @fs.vectorized
    def of_many(tables):
        return {"estimate": log_odds_ratio(tables.transpose(1, 2, 0))["estimate"]}

    methods = {
        name: fs.method(method, merge_categories=HALVES, **options)
        for name, method, options in [
            ("hand", log_odds_ratio, {}),
            ("many", of_many, {}),
            ("logit", "binomial-regression", {}),
            ("odds", "multinomial-regression", {"link": "cumulative"}),
            ("wls", "association-wald", {"model": "uniform"}),
        ]
    }
    found = kept(methods, TABLES | {"rows": 2}, "estimate")
    for name in methods:
        np.testing.assert_allclose(found[name], found.hand, atol=1e-7)


@pytest.mark.filterwarnings("ignore:hand failed")
def test_an_exact_run_keeps_its_weights():
    def by_hand(data):
        table = np.array([data["trials"] - data["events"], data["events"]])
        empty = not table.sum(axis=1).all()
        return np.nan if empty else stats.chi2_contingency(table, correction=False).pvalue

    results = study({"hand": by_hand, "table": "pearson-chi-square"}, GROUPS).run(exact=True)
    rates = [row(results, "rejection_rate", method=name)["value"] for name in ("hand", "table")]
    assert 0.05 < rates[0] < 0.9 and rates[1] == pytest.approx(rates[0], rel=1e-12)


def as_table(rng):
    return rng.multinomial(30, [0.4, 0.6], size=3)


def as_units(rng):
    return {"counts": as_table(rng), "dose": [0, 1, 2]}


def as_groups(rng):
    return {"events": as_table(rng)[:, 1], "trials": 30, "dose": [0, 1, 2]}


@pytest.mark.parametrize("draw", [as_table, as_units, as_groups])
def test_a_users_generator_serves_every_method_that_its_data_convert_to(draw):
    methods = {
        "logit": fs.method("binomial-regression", test="score"),
        "odds": ODDS | {"test": "score"},
        "table": "linear-by-linear",
    }
    found = kept(methods, draw, "statistic")
    assert found.notna().all().all()
    np.testing.assert_allclose(found.odds, found.logit, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(found.table**2 * 90 / 89, found.logit, rtol=1e-6, atol=1e-12)


def test_a_function_keeps_options_of_these_names():
    def named(data, merge_categories, truth):
        return {"estimate": merge_categories + truth}

    def takes_any(data, **options):
        return {"estimate": sum(options.values())}

    for function in (named, takes_any):
        results = run(fs.method(function, merge_categories=2, truth=3), TABLES, replicates=2)
        assert row(results, "mean")["value"] == 5


def test_merges_vary_and_are_told_apart_in_a_folder(tmp_path):
    levels = {"low": [[0], [1, 2, 3, 4]], "high": HALVES}
    varied = run(fs.method("binomial-regression", vary={"merge_categories": levels}), TABLES)
    assert varied.summary().query("measure == 'mean'").value.nunique() == 2
    first, second = (fs.method("pearson-chi-square", merge_categories=m) for m in levels.values())
    study(first, TABLES).run(tmp_path)
    with pytest.raises(fs.InputError, match="'merge_categories' was"):
        study(second, TABLES).run(tmp_path)


TWO_COVARIATES = fs.generator(
    "binomial-groups", n=9, intercept=0, covariates={"a": [0, 1, 0], "b": [0, 0, 1]}
)


@pytest.mark.parametrize(
    ("data", "method", "merge", "words"),
    [
        (TABLES, "cox", None, "analyses survival .* but 'latent-shift' draws table"),
        (TABLES, "binomial-regression", None, r"have 5\..*\[\[0\], \[1, \.\.\., 4\]\]"),
        (TWO_COVARIATES, "step-test", None, "have the covariates a, b"),
        (TABLES, "step-test", [[0, 1], [2, 3]], "lists 4 categories, and the data have 5"),
        (TABLES, "step-test", [[1, 2], [3, 4, 5]], "counted from 0"),
        (TABLES, "step-test", [[0, 1, 2], [2, 3, 4]], "exactly one"),
        (TABLES, "step-test", [[0, 1, 2, 3, 4]], "two or more"),
        (TABLES, "step-test", [0, 1], "merge_categories"),
        (GROUPS, "binomial-regression", [[1], [0]], "no categories to merge"),
        (as_table, lambda data: 0.5, [[0], [1]], "Merge them in the method"),
    ],
)
def test_a_refusal_says_why(data, method, merge, words):
    with pytest.raises(fs.InputError, match=words):
        run(fs.method(method, merge_categories=merge), data)


def test_the_list_says_what_a_method_runs_on(cli):
    said = " ".join(cli("list", "binomial-regression").out.split())
    assert "Runs on: binomial-groups, cluster-binomial, dirichlet-multinomial" in said
    assert "latent-shift" in said
    assert "survival" not in said
