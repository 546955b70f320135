"""A study with a prior: its averages against integrals, its folders and its searches."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import fastsim as fs
from fastsim.engine.define.prior import Prior
from tests.conftest import DATA
from tests.engine.studies import MEANS, draw, study, t_test, write
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUPS = fs.generator("binomial-groups", n=150, doses=[0, 1], intercept=-0.8)
WALD = fs.method("binomial-regression", test="wald", alternative="greater")
SLOPE = {"slope": {"normal": [0.6, 0.3]}}
# The pooled effect of these studies is normal with the variance 8 / n, which its test knows.
STUDIES = fs.generator("meta-effects", n=100, variances=8.0, tau2=0.0)
Z_TEST = fs.method("meta-pooled", tau2="fixed", alternative="greater")
Z = special.ndtri(0.975)


def figures(results):
    rows = results.summary()
    return rows[rows["versus"].isna()].set_index("measure")


def run(methods=WALD, data=GROUPS, prior=SLOPE, **settings):
    return study(methods, data, prior=prior, **settings).run(workers=1)


def assurance(n, mean=0.6, sd=0.3):
    return special.ndtr((mean - Z * math.sqrt(8 / n)) / math.sqrt(sd**2 + 8 / n))


def test_the_assurance_of_a_plain_simulation():
    known = json.loads((DATA / "hypotheses.json").read_text())["assurance"]
    value, error = known["wald, greater, at 0.025"]
    found = figures(run(alpha=0.025, replicates=10**6)).loc["rejection_rate"]
    assert abs(found["value"] - value) < 4 * math.hypot(found["mcse"], error)
    assert found["replicates"] + found["failed"] == 10**6


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"normal": [1, 2]}, stats.norm(1, 2)),
        ({"lognormal": [-1, 0.5]}, stats.lognorm(0.5, scale=math.exp(-1))),
        ({"beta": [2, 7]}, stats.beta(2, 7)),
        ({"uniform": [-1, 3]}, stats.uniform(-1, 4)),
    ],
)
@pytest.mark.parametrize(("width", "error"), [(1, 1e-4), (0.3, 1e-4), (0.1, 2e-4), (0.05, 5e-4)])
def test_the_points_integrate_a_power_curve(given, law, width, error):
    prior = Prior({"x": given})
    points = prior.points({"x": prior.laws["x"].text})
    scores = special.ndtri(law.cdf([point.values["x"] for point in points]))
    for centre in np.linspace(-3, 3, 13):
        found = special.ndtr((scores - centre) / width) @ [point.weight for point in points]
        assert found == pytest.approx(special.ndtr(-centre / math.hypot(1, width)), abs=error)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_the_points_of_several_parameters_are_independent(count):
    prior = Prior({f"x{k}": {"normal": [0, 1]} for k in range(count)})
    points = prior.points({name: law.text for name, law in prior.laws.items()})
    x, weights = np.array([[*p.values.values()] for p in points]), [p.weight for p in points]
    for direction in np.random.default_rng(1).normal(size=(20, count)):
        found = special.ndtr(x @ direction / np.linalg.norm(direction) - 0.5) @ np.array(weights)
        assert found == pytest.approx(special.ndtr(-0.5 / math.sqrt(2)), abs=1.5e-3)


@pytest.mark.parametrize(
    "given", [{"values": [0.6]}, {"normal": [0.6, 0]}, {"values": [0.6, 1], "weights": [2, 0]}]
)
def test_a_prior_with_one_value_is_the_plain_scenario(given):
    settings = {"vary": {"n": [5, 50]}, "replicates": 333}
    data = {k: v for k, v in GROUPS.items() if k != "n"}
    found = run(data=data, prior={"slope": given}, **settings)
    plain = run(data=data | {"slope": 0.6}, prior=None, **settings)
    assert found._csv() == plain._csv()
    assert found.failures().equals(plain.failures()) and len(plain.failures())


def test_values_are_averaged_by_their_weights_exactly():
    small, values = GROUPS | {"n": 15}, [0, 0.5, 2]
    prior = {"slope": {"values": values, "weights": [1, 2, 5]}}
    found = figures(study(WALD, small, prior=prior).run(exact=True, workers=1))["value"]
    each = figures(study(WALD, small, vary={"slope": values}).run(exact=True, workers=1))["value"]
    for name in ("rejection_rate", "rejection_rate_max", "bias", "mse", "coverage", "empirical_se"):
        assert found[name] == pytest.approx(each[name] @ [1 / 8, 2 / 8, 5 / 8], rel=1e-12)


def test_every_measure_and_its_error_are_right_with_few_replicates_at_a_point():
    se, prior = math.sqrt(8 / 100), {"effect": {"normal": [0.6, 0.3]}}
    wanted = {"rejection_rate": assurance(100), "mean": 0.6, "bias": 0, "empirical_se": se}
    wanted |= {"mse": se**2, "relative_error_in_model_se": 0, "coverage": 0.95}
    made = study(Z_TEST, STUDIES, prior=prior, alpha=0.025, replicates=1000)
    runs = [figures(made.run(seed=k, workers=1)).query("term != 'tau2'") for k in range(40)]
    for name, value in wanted.items():
        found, errors = np.array([each.loc[[name], ["value", "mcse"]].iloc[0] for each in runs]).T
        assert abs(found.mean() - value) < 4 * errors.mean() / math.sqrt(40), name
        assert found.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / math.sqrt(78)), name


def test_a_users_generator_with_two_priors_and_a_paired_method():
    def half(x):
        return t_test(x[: len(x) // 2])

    prior = {"mu": {"uniform": [0, 1]}, "n": {"values": [20, 40]}}
    results = run(
        {"m": half, "t": t_test}, draw, prior, truth="mu", replicates=3000, compare_to="t"
    )
    mu = (np.arange(200) + 0.5) / 200
    power = np.mean([stats.nct.sf(stats.t.isf(0.025, n - 1), n - 1, mu * n**0.5) for n in (20, 40)])
    own = figures(results).query("method == 't'")
    assert own["value"]["rejection_rate"] == near(power, 3000)
    assert (own["value"]["coverage"], own["verdict"]["coverage"]) == (near(0.95, 3000), "robust")
    gain = results.summary().query("measure == 'relative_precision'").iloc[0]
    assert abs(gain["value"] + 50) < 4 * gain["mcse"] < 10


def test_a_null_of_the_parameter_adds_its_scenario_and_a_nuisance_prior_keeps_it_null():
    prior = SLOPE | {"intercept": {"uniform": [-1, 0]}}
    data = {k: v for k, v in GROUPS.items() if k != "intercept"}
    found = figures(run(data=data, prior=prior, null={"slope": 0}, replicates=20_000))
    size, power = found.loc["rejection_rate"].to_dict("records")
    assert (size["slope"], size["value"], size["verdict"]) == (0, near(0.05, 20_000), "robust")
    assert power["slope"] == "prior" and not isinstance(power["verdict"], str)


def test_hypotheses_that_are_null_at_some_points():
    prior, data = {"slope": {"values": [0, 1]}}, GROUPS | {"doses": [0, 1, 2], "n": 2000}
    method = fs.method("binomial-regression", coding="groups", adjust="none")
    found = figures(run(method, data, prior, replicates=4000))["value"]
    assert found["any_power"] == found["all_power"] == 0.5
    assert found["familywise_error"] == near(0.091 / 2, 4000)


def test_failures_are_added_up_and_replayed():
    def fragile(x):
        return t_test(x) if x.mean() < 2 else 1 / 0

    made = study(fragile, draw, prior={"mu": {"normal": [0, 0.7]}}, replicates=2000)
    results = made.run(workers=1)
    ((failure,), rate) = (
        results.failures().to_dict("records"),
        figures(results).loc["rejection_rate"],
    )
    assert (failure["count"], failure["valid"]) == (rate["failed"], rate["replicates"])
    assert (figures(results)[["replicates", "failed"]].sum(axis=1) == 2000).all()
    assert failure["attempted"] == 2000 and failure["count"] > 0 and 0 < rate["value"] < 1
    replayed = made.replay(replicate=failure["first_replicate"])
    assert replayed.data.mean() >= 2 and replayed.scenario["mu"] > 1


def test_a_figure_is_undefined_where_much_of_the_prior_has_no_valid_replicate():
    prior = {"mu": {"values": [0, 9]}}
    found = figures(run(lambda x: 0.01 if x.mean() < 4 else np.nan, draw, prior))
    assert found["verdict"]["rejection_rate"].endswith("at a point of the prior")
    assert found["value"][["rejection_rate_min", "rejection_rate_max"]].tolist() == [0.5, 1]


def test_kept_replicates_carry_their_values_and_weights():
    results = run(replicates=1500, keep_replicates=True)
    kept, found = results.replicates(), figures(results)
    assert kept["replicate"].is_unique and kept["truth"].equals(kept["slope_value"])
    assert kept["scenario"].unique().tolist() == found["scenario"].unique().tolist()
    rate = kept["prior_weight"] @ (kept["p_value"] <= 0.05)
    assert rate == pytest.approx(found["value"]["rejection_rate"])
    assert "needs 10,000 replicates" in found["verdict"]["bias_eliminated_coverage"]


WITH_PRIOR = MEANS.replace("[vary]\nmu = [0, 0.5]", "[prior]\nmu = { normal = [0.5, 0.2] }")


def test_workers_shards_and_extensions_give_the_same_bytes(cli, tmp_path):
    file, out, form = write(tmp_path, WITH_PRIOR), tmp_path / "out", ("--format", "csv")
    wanted = cli("run", file, "--workers", 1, *form).out
    assert cli("run", file, "--workers", 2, *form).out == wanted
    cli("run", file, "--out", out, "--replicates", 450, "--workers", 1)
    for shard in range(3):
        assert "partial" in cli("status", out).out or not shard
        cli("run", file, "--out", out, "--shard", f"{shard}/3", "--workers", 1)
    assert "1,200 of 1,200" in cli("status", out).out
    assert cli("summary", out, *form).out == wanted
    cli("report", out)
    assert "normal(0.5, 0.2)" in (out / "report.html").read_text()
    assert len(cli("run", file, "--dry-run", *form).out.splitlines()) == 3
    changed = write(tmp_path, WITH_PRIOR.replace("0.5, 0.2", "0.5, 0.3"))
    assert "'mu' was 'normal(0.5, 0.2)'" in cli("run", changed, "--out", out).err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"slope": [0, 1]}}, r"'slope' has a prior, and is also set in \[vary\]"),
        ({"scenarios": [{"slope": 1}]}, "'slope' has a prior, and is also set in scenarios"),
        ({"prior": {"n": {"values": [9]}}}, r"'n' has a prior, and is also set in \[data\]"),
        ({"prior": {"slop": {"normal": [0, 1]}}}, r"\[prior\].*'slop'.*'slope'"),
        ({"prior": {"slope": 0.5}}, r"\[prior\]: slope: give a distribution"),
        ({"prior": {"slope": {"gamma": [1, 1]}}}, "distribution 'gamma'"),
        ({"prior": {"slope": {"normal": [0, -1]}}}, "the mean and the standard deviation"),
        ({"prior": {"slope": {"normal": [0]}}}, "the mean and the standard deviation"),
        ({"prior": {"slope": {"beta": [0, 1]}}}, "two shapes above 0"),
        ({"prior": {"slope": {"uniform": [1, 0]}}}, "a low end and then a high one"),
        ({"prior": {"slope": {"normal": [0, 1], "weights": [1]}}}, "go with 'values' alone"),
        ({"prior": {"slope": {"values": [1, 2], "weights": [1]}}}, "each of the 2 values"),
        ({"prior": {"slope": {"values": []}}}, "must be a list"),
        ({"prior": {"link": {"normal": [0, 1]}}}, r"\[prior\]: it has a point at link=.*range"),
        ({"prior": {f"x{k}": {"normal": [0, 1]} for k in range(6)}}, "the limit is 5"),
        ({"vary": {"effect": range(2000)}}, "its points make 200,000 scenarios"),
        ({"size_adjusted": True}, "Remove size_adjusted"),
        ({"target_mcse": 0.01}, "target_mcse cannot be used"),
    ],
)
def test_a_faulty_prior_is_refused_before_any_work(changes, message):
    with pytest.raises(fs.InputError, match=message):
        study(WALD, GROUPS, **{"prior": SLOPE} | changes)


def test_what_cannot_be_done_with_a_prior_is_refused():
    made = study(WALD, GROUPS, prior=SLOPE)
    with pytest.raises(fs.InputError, match="continuous prior"):
        made.run(exact=True)
    with pytest.raises(fs.InputError, match="'slope' has a prior"):
        made.solve("slope")


def test_a_search_finds_the_size_for_an_assurance_and_resumes(tmp_path):
    prior = {"effect": {"normal": [0.6, 0.3]}}
    made = study(Z_TEST, STUDIES, prior=prior, alpha=0.025, null={"effect": 0})
    found = made.solve("n", 0.75, tolerance=0.04, workers=1, out=tmp_path)
    wanted = optimize.brentq(lambda n: assurance(n) - 0.75, 10, 10**4)
    assert found["value"].item() == pytest.approx(wanted, rel=0.08)
    assert (found["power"].item(), found["size"].item()) == (near(0.75, 1250), near(0.025, 1250))
    assert made.solve("n", 0.75, tolerance=0.04, workers=2, out=tmp_path).equals(found)


@pytest.mark.parametrize("is_known", [True, False])
def test_a_search_says_when_the_priors_mass_is_the_limit(is_known):
    def mean(rng, mu, n=100):
        return rng.normal(mu * math.sqrt(n))

    def upper(z, alternative="greater"):
        return special.ndtr(-z)

    prior, truth = {"mu": {"normal": [0.3, 0.3]}}, "mu" if is_known else None
    found = study(upper, mean, prior=prior, truth=truth).solve("n", 0.9, workers=1).iloc[0]
    assert "tends to the prior's mass on the side of the null" in found["status"]
    assert found["status"].endswith("about 0.84") == is_known == (found["replicates"] < 20)
    near_by = study(upper, mean, prior=prior, truth=truth).solve("n", 0.8, between=(2, 20))
    assert "prior" not in near_by["status"].item()


def test_a_bare_p_value_need_not_test_the_true_value():
    def sample(rng, sd, mu=0.0, n=20):
        return rng.normal(mu, sd, n)

    def spread(x):
        return special.chdtrc(len(x), x @ x)

    def power(n):
        return special.chdtrc(n, special.chdtri(n, 0.05) / np.array([1.2, 1.4]) ** 2).mean()

    made = study(spread, sample, prior={"sd": {"values": [1.2, 1.4]}}, truth="mu")
    found = made.solve("n", 0.8, tolerance=0.04, workers=1).iloc[0]
    assert found["status"] == "ok"
    assert power(found["value"]) == near(0.8, 1250)
