"""Whole studies of ordinal trials: rates, true values, conversions, users' code and plans."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastsim as fs
from tests.catalog.digits import made
from tests.conftest import DATA
from tests.ordinal_trials import twin
from tests.ordinal_trials.twin import STROKE
from tests.rates import ERRORS, near, sizes_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ODDS, GOOD = "proportional-odds", [[0, 1, 2], [3, 4, 5, 6]]
PILOT = DATA / "trial.csv"


def stroke(**changes):
    design = {"n": 300, "probabilities": STROKE, "effect": -0.4, "covariate_effects": [1]}
    return fs.generator("ordinal-trial", **design | changes)


def summary(data, replicates, **methods):
    study = fs.Study(data=data, methods=methods, replicates=replicates, seed=1)
    return (
        study.run(workers=1)
        .summary()
        .fillna({"term": ""})
        .set_index(["method", "measure", "term"])
        .sort_index()
    )


def rate(found, method):
    return found.loc[method, "rejection_rate"]["value"].item()


def estimands(data, method=ODDS, **options):
    study = fs.Study(data=data, methods={"m": fs.method(method, **options)}, replicates=2, seed=1)
    scenario = study._definition.scenarios[0]
    return {term: scenario.estimand("m", term) for term in ("arm", "x1", "x2", "win_odds")}


def test_the_stroke_trial_of_a_plain_simulation():
    """Its values are from 20,000 replicates in NumPy, each with its Monte Carlo error."""
    wald = fs.method(ODDS, test="wald")
    found = summary(stroke(), 20_000, adjusted=wald, unadjusted=wald | {"model": "arm"})
    for row, (value, error) in {
        ("adjusted", "rejection_rate", ""): (0.78995, 0.00288),
        ("adjusted", "mean", "arm"): (-0.40255, 0.00104),
        ("unadjusted", "rejection_rate", ""): (0.65855, 0.00335),
        ("unadjusted", "mean", "arm"): (-0.34087, 0.00102),
    }.items():
        ours = found.loc[[row]].iloc[0]
        assert abs(ours["value"] - value) < ERRORS * np.hypot(error, ours["mcse"])


def test_whiteheads_formula():
    """Whitehead (1993), with the shares averaged over the arms."""
    effect, n = 0.2, 1200
    below = special.expit(special.logit(np.cumsum(STROKE)[:-1]) - [[0], [effect]]).mean(axis=0)
    information = n * (1 - (np.diff(below, prepend=0, append=1) ** 3).sum()) / 6
    power = stats.norm.cdf(effect * np.sqrt(information) - stats.norm.isf(0.025))
    data = stroke(n=n, effect=effect, covariate_effects=[])
    found = summary(data, 10_000, odds=fs.method(ODDS), ranks=fs.method("wilcoxon"))
    assert [rate(found, "odds"), rate(found, "ranks")] == [near(power, 10_000)] * 2


def test_the_size_on_a_margin():
    data = stroke(n=400, effect=0.3, stratum_effects=[0, 1], probabilities=[0.3, 0.3, 0.4])
    on = {"margin": 0.3, "alternative": "less"}
    methods = {
        test: fs.method(ODDS, test=test, **on) for test in ("wald", "score", "likelihood-ratio")
    }
    methods["equivalence"] = fs.method(ODDS, test="score", margin=[-1, 0.3])
    margin = np.log(estimands(data, "wilcoxon")["win_odds"].value)
    methods["ranks"] = fs.method("wilcoxon", margin=margin, alternative="less")
    methods["equal ranks"] = fs.method("wilcoxon", margin=[margin, 2])
    found = summary(data, 10_000, **methods)
    assert [rate(found, label) for label in methods] == [near(0.05, 10_000)] * len(methods)


def test_an_unadjusted_fit_estimates_the_marginal_effect():
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    cuts = made("generator", stroke())._cuts
    below = special.expit(cuts[:, None, None] - [[0], [-0.4]] - z) @ weights / weights.sum()
    shares = np.diff(below.T, prepend=0, append=1)
    counts = np.round(shares * 50_000).astype(int).ravel()
    y, arm = np.repeat(np.tile(np.arange(7), 2), counts), np.repeat(np.arange(14) // 7, counts)
    marginal = estimands(stroke(), model="arm")["arm"]
    assert marginal.source == "large-sample"
    assert marginal.value == pytest.approx(twin.fitted(y, 1.0 * arm[:, None])[0][0], abs=1e-4)
    halved = estimands(stroke(), model="arm", merge_categories=GOOD)["arm"]
    assert halved.value == pytest.approx(-np.diff(special.logit(below[2])).item(), abs=1e-7)
    wins = shares[1] @ (shares[0].cumsum() - shares[0] / 2)
    assert estimands(stroke(), "wilcoxon")["win_odds"].value == pytest.approx(wins / (1 - wins))


RISING = [-0.1, -0.2, -0.3, -0.4, -0.5, -0.6]
TWO = {"covariate_effects": [1, 0.5]}


@pytest.mark.parametrize(
    ("changes", "options", "wanted"),
    [
        ({}, {}, {"arm": -0.4, "x1": 1}),
        ({}, {"merge_categories": GOOD}, {"arm": -0.4, "x1": 1}),
        ({}, {"merge_categories": GOOD[::-1]}, {"arm": 0.4, "x1": -1}),
        ({}, {"merge_categories": [[0, 6], [1, 2, 3, 4, 5]]}, {"arm": "not in the order"}),
        ({"covariate_effects": [1, 0]}, {"model": ["arm", "x1"]}, {"arm": -0.4, "x1": 1}),
        (TWO, {"model": ["arm", "x1"]}, {"arm": "leaves out x2", "x1": "leaves out x2"}),
        (TWO | {"effect": 0}, {"model": ["arm", "x1"]}, {"arm": 0, "x1": "leaves out x2"}),
        ({"stratum_effects": [0, 1]}, {}, {"arm": -0.4}),
        ({"stratum_effects": [0, 1]}, {"stratified": False}, {"arm": "leaves out the strata"}),
        ({"effect": RISING}, {}, {"arm": "not proportional", "x1": "not proportional"}),
        ({"effect": RISING}, {"model": "arm"}, {"arm": "not proportional"}),
        ({"effect": RISING}, {"merge_categories": GOOD}, {"arm": -0.3, "x1": 1}),
    ],
)
def test_what_a_fit_estimates(changes, options, wanted):
    found = estimands(stroke(**changes), **options)
    for term, value in wanted.items():
        if isinstance(value, str):
            assert found[term].value is None and value in found[term].why
        else:
            assert found[term].value == value


def test_methods_for_tables_see_the_arms_by_the_categories():
    def by_scipy(data):
        return stats.kruskal(*(data["outcome"][data["arm"] == k] for k in (0, 1))).pvalue

    def halved(data):
        assert data["categories"] == 2
        table = stats.contingency.crosstab(data["arm"], data["outcome"]).count
        return stats.chi2_contingency(table, correction=False).pvalue

    found = summary(
        stroke(n=60, effect=-0.8, stratum_effects=[0, 1]),
        150,
        own=by_scipy,
        table=fs.method("kruskal-wallis"),
        ranks=fs.method("wilcoxon", stratified=False),
        own_halved=fs.method(halved, merge_categories=GOOD),
        pearson=fs.method("pearson-chi-square", merge_categories=GOOD),
        score=fs.method(ODDS, model="arm", stratified=False, test="score", merge_categories=GOOD),
    )
    assert rate(found, "own") == rate(found, "table") == rate(found, "ranks")
    assert rate(found, "own_halved") == rate(found, "pearson") == rate(found, "score")


def test_the_methods_run_on_tables_and_exactly():
    data = fs.generator("latent-shift", n=9, rows=2, columns=3, shift=0.8)
    methods = {"ranks": fs.method("wilcoxon"), "table": fs.method("kruskal-wallis")}
    methods["odds"] = fs.method(ODDS)
    methods["units"] = fs.method("multinomial-regression", link="cumulative", parallel=True)
    exact = fs.Study(data=data, methods=methods, replicates=9, seed=1).run(exact=True, workers=1)
    rates = exact.summary().query("measure == 'rejection_rate'").set_index("method")["value"]
    assert rates["ranks"] == pytest.approx(rates["table"], abs=1e-12)
    assert rates["odds"] == pytest.approx(rates["units"], abs=1e-9)


def skewed(rng, **more):
    """Simple randomisation, named sites, and a last category that is often empty."""
    arm, x, site = rng.integers(0, 2, 80), rng.exponential(size=80), rng.choice(list("abc"), 80)
    outcome = np.digitize(arm + x + rng.logistic(size=80), [0, 1, 2, 7])
    return {"outcome": outcome, "arm": arm, "covariates": x, "stratum": site, **more}


def by_numpy(data):
    y, x = twin.design({**data, "arms": 2, "covariates": data["covariates"][:, None]})
    return stats.chi2.sf(2 * (twin.fitted(y, x)[1] - twin.fitted(y, x, {0: 0})[1]), 1)


@pytest.mark.parametrize("looks", [{}, {"looks": [0.6, 1]}])
def test_a_users_generator_gets_the_compiled_fit(looks):
    def entering(rng):
        return skewed(rng, entry=np.arange(80))

    own = fs.method(by_numpy, **looks, **({"sides": 2} if looks else {}))
    found = summary(entering, 100, ours=fs.method(ODDS, **looks), own=own)
    assert 0.2 < rate(found, "ours") == rate(found, "own") < 0.8


def test_a_table_of_a_users_subjects_needs_their_categories():
    def stating(rng):
        return skewed(rng, categories=5)

    def silent(rng):
        return skewed(rng)

    ranks = fs.method("wilcoxon", stratified=False, merge_categories=[[0, 1], [2], [3, 4]])
    table = fs.method("kruskal-wallis", merge_categories=[[0, 1], [2], [3, 4]])
    for generator in (stating, silent):
        found = summary(generator, 100, table=table, ranks=ranks)
        assert rate(found, "table") == rate(found, "ranks")
    assert rate(summary(stating, 100, table=fs.method("kruskal-wallis")), "table") > 0.2
    with pytest.raises(fs.InputError, match="return it too, as 'categories'"):
        summary(silent, 9, table=fs.method("kruskal-wallis"))


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"y": [0, 1]}, "dict with 'outcome'"),
        ({"outcome": [0, 0.5]}, "number the categories from 0"),
        ({"outcome": [0, -1]}, "number the categories from 0"),
        ({"outcome": [0, 3], "categories": 3}, "up to 2"),
        ({"outcome": ["a", "b"]}, "finite numbers"),
        ({"outcome": [0, 1], "arm": [0, 1, 1]}, "for 2 outcomes"),
        ({"outcome": [0, 1], "covariates": [0, np.nan]}, "none missing"),
    ],
)
def test_bad_subjects_are_refused(arrays, words):
    with pytest.raises(fs.InputError, match=words):
        twin.adopted(**arrays)


@pytest.mark.parametrize(
    ("changes", "method", "words"),
    [
        ({}, fs.method(ODDS, term="all", margin=0.1), "of one coefficient"),
        ({}, fs.method(ODDS, term="age"), "term 'age'"),
        ({}, fs.method(ODDS, merge_categories=[[0], [1]]), "the data have 7"),
        ({"stratum_effects": [0] * 500}, fs.method(ODDS), "too many parameters"),
        ({"allocation": [1, 1, 1]}, fs.method("wilcoxon"), "compares two arms"),
        ({"n": 2}, fs.method(ODDS, looks=[0.5, 0.55, 1]), "both see 2 of the 4"),
    ],
)
def test_bad_analyses_are_refused(changes, method, words):
    with pytest.raises(fs.InputError, match=words):
        summary(stroke(**changes), 9, m=method)


def test_looks_hold_the_size_and_one_look_is_the_fixed_design():
    data, three = stroke(n=200, effect=0, stratum_effects=[0, 1]), [0.5, 0.75, 1]
    found = summary(
        data,
        10_000,
        fixed=fs.method(ODDS, test="wald"),
        one=fs.method(ODDS, test="wald", looks=[1]),
        three=fs.method(ODDS, test="wald", looks=three, spending="pocock"),
        ranks=fs.method("wilcoxon", looks=three, merge_categories=GOOD),
    )
    assert rate(found, "one") == rate(found, "fixed")
    assert [rate(found, "three"), rate(found, "ranks")] == [near(0.05, 10_000)] * 2


def written(cli, path, *arguments):
    done = cli("fit", arguments[0], PILOT, "--formula", *arguments[1:], "--study-out", path)
    assert done.status == 0, done.err
    return tomllib.loads(path.read_text())


ORDERED = "--link", "cumulative", "--parallel"


@pytest.mark.parametrize(("term", "arms"), [("arm", 2), ("site", 3)])
def test_a_pilots_subjects_plan_a_trial_with_the_fitted_model(cli, tmp_path, term, arms):
    formula = "mrs ~ arm + age + C(site)"
    plan = written(cli, tmp_path / "plan.toml", "multinomial", formula, *ORDERED, "--term", term)
    fit = fs.multinomial.fit_multinomial(
        pd.read_csv(PILOT), formula, link="cumulative", parallel=True, term=term
    )
    assert plan["data"] == fit.plan(trial=True)["data"]
    levels, estimate = plan["vary"]["effect"], fit.coefficients.set_index("term").estimate
    effect = levels["fitted"] if arms > 2 else levels[1]
    generator = made("generator", plan["data"] | {"n": plan["vary"]["n"][0], "effect": effect})
    assert generator._sizes == pd.read_csv(PILOT)[term].value_counts().sort_index().tolist()
    assert_allclose(sorted(generator.truth.values()), sorted(estimate[6:]), 1e-5)
    assert_allclose(generator._cuts, -estimate[:6], atol=1e-4)
    assert sizes_of(plan, 300, 2000) == [near(0.05, 2000)]


def test_which_pilots_are_written_as_trials(cli, tmp_path):
    cases = {
        ("binomial", "sex ~ arm + age", "--term", "arm"): "ordinal-trial",
        ("binomial", "sex ~ arm + age"): "binomial-groups",
        ("binomial", "sex ~ arm + age", "--term", "age"): "binomial-groups",
        ("binomial", "sex ~ arm * age", "--term", "arm"): "binomial-groups",
        ("binomial", "sex ~ arm", "--term", "arm", "--link", "probit"): "binomial-groups",
        ("binomial", "sex ~ arm", "--term", "arm", "--weights", "age"): "binomial-groups",
        ("multinomial", "mrs ~ arm + age * sex", "--term", "arm", *ORDERED): "ordinal-trial",
        ("multinomial", "mrs ~ arm", "--term", "arm"): "dirichlet-multinomial",
    }
    for k, (arguments, generator) in enumerate(cases.items()):
        plan = written(cli, tmp_path / f"{k}.toml", *arguments)
        assert plan["data"]["generator"] == generator, arguments


def test_in_python_a_trial_is_asked_for():
    pilot = pd.DataFrame(
        {"arm": ["active", "placebo"] * 2, "well": [1, 1, 0, 0], "count": [3000, 1000, 2000, 3000]}
    )
    fit = fs.binomial.fit_binomial(pilot, "well ~ arm", weights="count", term="arm")
    assert fit.plan()["data"]["generator"] == "binomial-groups"
    plan = fit.plan(trial=True)
    assert plan["data"]["probabilities"] == [0.75, 0.25] and plan["data"]["allocation"] == [1, 1.25]
    assert plan["vary"] == {"n": [4000], "effect": [0, pytest.approx(np.log(4.5), 1e-5)]}
    with pytest.raises(fs.InputError, match="its arms are not known"):
        fs.binomial.fit_binomial(pilot, "well ~ arm", weights="count").plan(trial=True)
