"""A test that cannot work says so, and studies that once went wrong in silence are right."""

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from fastsim.engine.define import study_file
from fastsim.ordinal._methods import SWAMPED
from tests.catalog import digits
from tests.conftest import DATA
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STUDIES = DATA / "cases" / "studies"
LITTERS = pd.read_csv(DATA / "hydroxyurea.csv"), "normal + malformed + dead ~ dose"


def run(name, **options):
    return fs.Study.from_file(STUDIES / f"{name}.toml").run(workers=1, **options)


def figure(results, measure, method, term=None):
    rows = results.summary().query("measure == @measure and method == @method")
    return rows.query("term == @term" if term else "term.isna()")["value"].item()


def warned(results, words):
    found = results.warnings()
    return found[found["warning"].str.contains(words, regex=False)]


def study(data, method, alpha=0.05, replicates=50):
    given = {"alpha": alpha, "replicates": replicates, "seed": 1}
    return fs.Study(data=data, methods={"m": method}, **given)


def test_a_far_dose_under_cloglog():
    results = run("cloglog-far-dose")
    assert figure(results, "coverage", "wald", "dose") == near(0.946, 4000)
    assert figure(results, "rejection_rate", "wald") == near(0.74, 4000)


def test_tiny_times_under_the_exponential_baseline():
    results = run("exp-underflow")
    for term in (None, "arm", "x1"):
        measure = "coverage" if term else "rejection_rate"
        assert figure(results, measure, "exponential", term) == near(0.95, 500)


def test_the_sandwich_of_phi():
    """With 900 litters the plain sandwich is still a little liberal; the corrected one is not."""
    results = run("gee-phi", replicates=1000)
    assert 0.9 < figure(results, "coverage", "gee", "phi") < 0.96
    assert figure(results, "coverage", "gee-corrected", "phi") == near(0.95, 1000)
    assert 0.04 < figure(results, "rejection_rate", "gee-equal-dispersion") < 0.1


def test_a_failure_of_an_exact_run_has_its_probability(cli):
    printed = cli("run", STUDIES / "rare-tumour.toml", "--exact")
    assert f"{0.995**200:.3f}" in printed.out


@pytest.mark.parametrize("covariance", ["naive", "blockwise-sandwich"])
def test_a_covariance_that_is_wrong_for_phi_says_so_where_it_is_used(covariance):
    data = fs.generator("dirichlet-multinomial", n=30, sizes=8, intercepts=[-1], phi=0.2)
    method = fs.method("multinomial-regression", estimator="gee", covariance=covariance)
    assert warned(study(data, method).run(), "wrong error").empty
    assert len(warned(study(data, method | {"phi_errors": True}).run(), "wrong error")) == 1
    fit = fs.multinomial.fit_multinomial(*LITTERS, estimator="gee", covariance=covariance)
    assert any("wrong error" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tiny-alpha", "α = 0.0005 the test can never reject"),
        ("tiny-alpha", "'permutations' of at least 1,999"),
        ("tiny-alpha-poisson", "'resamples' of 19,999,999, and the limit is 1,000,000"),
    ],
)
def test_an_alpha_below_what_the_resamples_reach(name, words):
    results = run(name, replicates=10)
    assert warned(results, words)["count"].tolist() == [10]
    assert len(warned(results, "never reject")) == 1


@pytest.mark.parametrize(
    ("options", "least"),
    [({}, 1 / 20), ({"mid_p": True}, 1 / 40), ({"two_sided": "doubled"}, 1 / 10)],
)
def test_the_warning_begins_exactly_where_rejections_end(options, least):
    data = fs.generator("poisson", n=100, mean=3, ratio=3, scores=[0, np.log(2), np.log(3)])
    method = fs.method("poisson-exact-trend", resamples=19, **options)
    results = study(data, method, [least, 0.999 * least]).run()
    assert results.summary()["value"].tolist() == [1, 0]
    assert warned(results, "never")["warning"].str.contains(f"{0.999 * least:g} ").tolist() == [
        True
    ]


def test_the_warning_survives_a_users_generator_a_folder_and_a_search(tmp_path):
    def draw(rng, n):
        return rng.multinomial(n, [[0.6, 0.4], [0.2, 0.8]])

    method = fs.method("permutation-step-test", permutations=9)
    planned = study(fs.generator(draw, n=30), method)
    planned.run(tmp_path, workers=1)
    assert warned(fs.load(tmp_path), "at least 19")["count"].tolist() == [50]
    with pytest.warns(UserWarning, match="can never reject"):
        assert planned.solve("n", between=(20, 40), workers=1)["value"].isna().all()


FITS = [
    lambda n: fs.ordinal.fit_association([[9, 4, 2], [3, 6, 8]], permutations=n),
    lambda n: fs.multinomial.fit_multinomial(*LITTERS, bootstrap=n),
    lambda n: fs.binomial.fit_binomial(LITTERS[0], "dead + normal ~ dose", bootstrap=n),
    lambda n: fs.survival.fit_cox(pd.read_csv(DATA / "veteran.csv"), formula="trt", bootstrap=n),
    lambda n: fs.survival.fit_parametric_survival(pd.read_csv(DATA / "veteran.csv"), bootstrap=n),
    lambda n: fs.meta.fit_meta({"effect": [0.1, 0.5, 0.3], "se": [0.1, 0.2, 0.3]}, bootstrap=n),
    lambda n: fs.poisson.fit_poisson_trend({"count": [3, 9, 12]}, bootstrap=n),
    lambda n: fs.poisson.fit_poisson_trend(
        {"count": [3, 9, 12], "score": [0, 1, np.pi]}, resamples=n
    ),
]


@pytest.mark.parametrize("fit", FITS)
def test_a_fit_with_too_few_resamples(fit):
    assert sum("of at least 19," in text for text in fit(18).warnings) == 1
    assert not any("never reject" in text for text in fit(19).warnings)


def test_a_kaplan_meier_arm_without_events():
    counts = warned(run("km-size", replicates=2000), "no variance")["count"]
    # Nobody in the smaller arm has an event by time 1, or nobody in the larger.
    chances = [
        1 - np.prod(1 - np.exp(-0.03 * np.array(n))) for n in ([30, 300], [50, 150], [100, 100])
    ]
    assert (counts / 2000).tolist() == [near(chance, 2000) for chance in chances]
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "status": 1, "arm": list("aaabbb")})
    early, late = (fs.survival.fit_kaplan_meier(data, group="arm", times=t) for t in (2, [0]))
    assert "Survival is 1 at time 2 in b" in early.warnings[0] and not late.warnings


def test_a_step_that_the_rule_for_zeros_makes(cli):
    assert warned(run("step-rare", replicates=2000), SWAMPED)["count"].item() > 0.92 * 2000
    assert (
        "over 5 times its expected count"
        in cli("fit", "association", DATA / "cases" / "step-rare.csv").err
    )


@pytest.mark.parametrize("zeros", ["replace", "add"])
def test_the_tables_that_the_rule_swamps(zeros, on_every_path):
    data = fs.generator(
        "product-multinomial", n=[4, 30, 400], probabilities=[[0.9, 0.09, 0.01]] * 3
    )
    (block,) = digits.blocks(data, 301)
    counts, constant = block.arrays["counts"], 1 / 3 if zeros == "replace" else 0.5
    cells = counts + constant * ((counts == 0) | (zeros == "add"))
    expected = (
        cells.sum(2, keepdims=True) * cells.sum(1, keepdims=True) / cells.sum((1, 2), keepdims=True)
    )
    swamped = ((counts == 0) & (constant > 5 * expected)).any(axis=(1, 2))
    assert 0 < swamped.sum() < 301
    method = digits.made("method", fs.method("step-test", zeros=zeros))
    for found in on_every_path(lambda: method.analyse(digits.blocks(data, 301)[0], 0).warnings):
        assert (found[SWAMPED] == swamped).all()


@pytest.mark.parametrize("estimator", ["mle", "dirichlet", "gee"])
def test_pearsons_test_beside_phi(estimator):
    data = fs.generator("dirichlet-multinomial", n=30, sizes=8, intercepts=[-1], phi=0.2)
    results = study(
        data, fs.method("multinomial-regression", estimator=estimator, test="pearson")
    ).run()
    fit = fs.multinomial.fit_multinomial(*LITTERS, estimator=estimator)
    said = len(warned(results, "absorbs")), sum("absorbs" in text for text in fit.warnings)
    assert said == (estimator != "mle",) * 2


def test_the_far_tail_of_the_cumulative_chi_square():
    found = warned(run("ccs-tail", replicates=100), "rejects too often")["warning"]
    assert [text.split()[3] for text in found] == ["0.01", "0.001"] * 2
    one_cut = fs.generator("latent-shift", n=100, rows=2, columns=2)
    assert study(one_cut, "cumulative-chi-square", 0.001).run().warnings().empty


@pytest.mark.parametrize("name", study_file.bundled())
def test_no_bundled_study_is_told_that_its_test_cannot_work(name):
    found = fs.Study.from_file(name).run(replicates=40, workers=1).warnings()["warning"]
    assert not [text for text in found if text in digits.LATER_WARNINGS or "α" in text]
