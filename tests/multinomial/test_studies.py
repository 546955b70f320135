"""Generators and methods through the engine, and the bundled studies against their tables."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from fastsim._kernels import multinomial as kernel
from fastsim.core.parameters import build
from fastsim.multinomial import fit_multinomial
from fastsim.multinomial._generators import DirichletMultinomial, LogisticNormal
from fastsim.multinomial._methods import MultinomialRegression
from fastsim.multinomial._model import Model
from tests.multinomial.test_reference import close, named
from tests.rates import near

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DESIGN = {"n": 8, "sizes": [8, 12, 16], "link": "cumulative", "intercepts": [-0.2, -1.2]}
LITTERS = {**DESIGN, "slope": 0.3, "phi": 0.15}


def summary_of(data, replicates=2000, **options):
    study = fs.Study(
        data=data,
        methods={"m": fs.method("multinomial-regression", **options)},
        replicates=replicates,
        seed=1,
    )
    return study.run(workers=1)


def check_independent(name, replicates, theirs):
    """Each figure is within 3.5 standard errors of the difference between the two simulations."""
    others = pd.read_csv(resources.files("fastsim._studies") / f"{name}.csv")
    others = others if "measure" in others else others.assign(measure="rejection_rate")
    ours = fs.Study.from_file(name).run(replicates=replicates, workers=1).summary()
    ours = ours[ours["term"].isna() | ours["term"].isin(["", "phi at 0"])]
    both = others.merge(ours, on=[key for key in others if key not in ("independent", "term")])
    assert len(both) == len(others)
    rate = (both["value"] * replicates + both["independent"] * theirs) / (replicates + theirs)
    error = np.sqrt(rate * (1 - rate) * (1 / replicates + 1 / theirs))
    assert both[abs(both["value"] - both["independent"]) > 3.5 * error].empty
    return both


def test_the_overdispersion_study_gives_its_table():
    assert not check_independent("overdispersion", 6000, 2000)["failed"].any()


def test_the_nominal_study_gives_its_table():
    check_independent("car-nominal", 20_000, 10_000)


def rates(name, measure, replicates=1000, **where):
    table = fs.Study.from_file(name).run(replicates=replicates, workers=1).summary()
    table = table[
        (table["measure"] == measure) & (table[list(where)] == pd.Series(where)).all(axis=1)
    ]
    return table.set_index("method")["value"]


def test_the_open_questions_have_their_answers():
    size = rates("sandwich-covariance", "rejection_rate", slope=0, n=5)
    assert size["sandwich"] > 0.08 > size["corrected"]
    size = rates("normal-litter-effect", "rejection_rate", slope=0, sd=1)
    assert size["multinomial-lr"] > 0.2 > size["dm-lr"] > size["gee-corrected"]
    bias = rates("dispersion-by-dose", "bias", slope=0, phi="rising", term="dose").abs()
    assert bias["dm-common"] > 0.05 > 0.02 > bias["gee-common"]
    size = rates("car-ordinal", "rejection_rate", 10_000, male="no-effect")
    assert size.tolist() == [near(0.05, 10_000)] * 4


@pytest.mark.parametrize(
    ("options", "row"),
    [
        ({}, "all slopes (likelihood ratio)"),
        ({"test": "score"}, "all slopes (score)"),
        ({"test": "wald", "covariance": "observed"}, "all slopes (Wald)"),
        ({"test": "deviance"}, "deviance"),
        ({"estimator": "gee", "test": "pearson"}, "Pearson"),
        ({"estimator": "gee", "covariance": "corrected-sandwich"}, "all slopes (Wald)"),
        (
            {"estimator": "gee", "hypothesis": "parallel", "parallel": True},
            "parallel slopes (Wald)",
        ),
        (
            {"estimator": "dirichlet", "hypothesis": "parallel"},
            "parallel slopes (likelihood ratio)",
        ),
        ({"estimator": "dirichlet", "test": "wald", "covariance": "expected"}, "all slopes (Wald)"),
        (
            {"estimator": "dirichlet", "hypothesis": "overdispersion"},
            "overdispersion (likelihood ratio)",
        ),
        (
            {"estimator": "dirichlet", "hypothesis": "equal-dispersion"},
            "equal dispersion (likelihood ratio)",
        ),
        ({"estimator": "gee", "hypothesis": "equal-dispersion"}, "equal dispersion (Wald)"),
        ({"estimator": "dirichlet", "hypothesis": "linearity"}, None),
        ({"hypothesis": "linearity", "test": "wald"}, None),
    ],
)
def test_a_method_gives_what_the_fit_of_one_data_set_gives(options, row):
    block = DirichletMultinomial(**LITTERS).draw(5, 0, 3)
    test = MultinomialRegression(link="cumulative", **options).analyse(block, 0).test
    data = block.for_user(2)
    frame = pd.DataFrame(data["counts"], columns=list("abc")).assign(dose=data["dose"])
    shared = {key: options[key] for key in options.keys() - {"test", "hypothesis"}}
    shared["dispersion"] = "C(dose)" if row and row.startswith("equal") else None
    fit = fit_multinomial(
        frame, f"a + b + c ~ {'dose' if row else 'C(dose)'}", link="cumulative", **shared
    )
    line = [[0, 0, 2, 0, -1, 0], [0, 0, 0, 2, 0, -1]]
    theirs = named(fit, row) if row else fit.test(line).iloc[-1 if "test" in options else 0]
    close(
        [test.statistic[2], test.reference.p_value(test.statistic)[2]],
        list(theirs[["statistic", "p_value"]]),
    )


def test_one_fit_serves_all_its_tests(monkeypatch):
    fitted, fit = [], Model.fit
    monkeypatch.setattr(
        Model, "fit", lambda self, *a, **k: (fitted.append("given" not in k), fit(self, *a, **k))[1]
    )
    block = DirichletMultinomial(**LITTERS).draw(5, 0, 3)
    for options in [{}, {"covariance": "naive"}, {"term": "dose(1)"}, {"test": "pearson"}]:
        MultinomialRegression(estimator="gee", **options).analyse(block, 0)
    assert sum(fitted) == 1


def test_scenarios_share_a_model_only_where_their_designs_are_the_same(monkeypatch):
    built, check = [], Model.__post_init__
    monkeypatch.setattr(Model, "__post_init__", lambda self: built.append(check(self)))

    def terms(**changes):
        built.clear()
        made = DirichletMultinomial(**LITTERS | {"covariates": {"shared": [0, 1, 3]}} | changes)
        block = made.draw(5, 0, 3)
        return list(MultinomialRegression().analyse(block, 0).terms), len(built)

    terms()
    assert terms(slope=0.1, phi=0, sizes=20) == (["shared(1)", "shared(2)"], 0)
    assert terms(covariates={"other": [0, 1, 3]}) == (["other(1)", "other(2)"], 2)
    assert terms(intercepts=[0.4]) == (["shared"], 2)
    assert terms(covariates={"shared": [0, 1, 4]})[1] == 2


@pytest.mark.parametrize(
    "options",
    [
        {"parallel": True, "phi_errors": True},
        {"coding": "groups", "dispersion": "groups", "dispersion_scale": "identity"},
    ],
)
def test_every_term_has_its_truth_and_is_covered(options):
    data = fs.generator(
        "dirichlet-multinomial", **{**LITTERS, "n": 150, "doses": [1, 2, 4], "effect": 0.7}
    )
    table = summary_of(
        data, 6000, link="cumulative", estimator="dirichlet", report_intercepts=True, **options
    ).summary()
    coverage = table[table["measure"] == "coverage"]
    assert set(coverage["term"]) == set(table["term"].dropna()) - {"", "phi at 0"}
    assert coverage["value"].tolist() == [near(0.95, 6000)] * len(coverage)


def test_probabilities_give_the_truth_of_their_predictors():
    made = DirichletMultinomial(**LITTERS)
    p = kernel.probabilities("cumulative", np.add.outer([0, 0.3, 0.6], [-0.2, -1.2]))
    same = DirichletMultinomial(n=8, sizes=9, link="cumulative", probabilities=p.tolist(), phi=0.15)
    assert same.truth == pytest.approx(made.truth)
    assert "dose" not in LogisticNormal(**DESIGN, slope=0.3, sd=1).truth
    assert LogisticNormal(**DESIGN, sd=1).truth["dose"] == 0


def test_workers_change_no_digit():
    study = fs.Study.from_file("dispersion-by-dose")
    one, two = (study.run(replicates=70, workers=workers).summary() for workers in (1, 2))
    assert one.equals(two)


def test_one_sided_tests_take_the_sign_of_the_slope():
    block = DirichletMultinomial(**{**LITTERS, "slope": 0.0}).draw(5, 0, 50)
    for test in ("likelihood-ratio", "score", "wald"):
        both, greater = (
            MultinomialRegression(parallel=True, test=test, alternative=side).analyse(block, 0)
            for side in ("two-sided", "greater")
        )
        p, half = (o.test.reference.p_value(o.test.statistic) for o in (both, greater))
        close(half, np.where(both.terms["dose"].estimate > 0, p / 2, 1 - p / 2))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"intercepts": [-2, -6]}, {}, "empty category"),
        (
            {"intercepts": [-2, -3.5], "slope": 2},
            {"coding": "groups", "test": "wald"},
            "separation",
        ),
        ({"intercepts": [-0.2, -0.3]}, {"coding": "groups", "link": "cumulative"}, "crossing"),
        ({"covariates": {"a": [0, 1, 2], "b": [1, 3, 5]}}, {}, "collinear"),
        ({"sizes": 1}, {"estimator": "dirichlet"}, "unidentified"),
        ({"phi": 0}, {"estimator": "dirichlet", "phi_errors": True}, "boundary"),
        ({"phi": -0.01}, {"estimator": "dirichlet", "dispersion_scale": "identity"}, "boundary"),
    ],
)
def test_failures_are_counted_by_name(data, options, cause):
    results = summary_of(
        fs.generator("dirichlet-multinomial", **{**LITTERS, **data}), 200, **options
    )
    assert results.failures().query("cause == @cause")["count"].max() > 0


def test_a_users_generator_feeds_the_method_and_a_users_method_sees_the_data():
    def litters(rng):
        sizes, shares = rng.integers(0, 15, 150), rng.dirichlet([5, 3, 2], 150)
        return {"counts": rng.multinomial(sizes, shares), "dose": np.arange(150) % 3}

    rate = (
        summary_of(litters, 6000, estimator="dirichlet")
        .summary()
        .query("measure == 'rejection_rate'")
    )
    assert rate["value"].item() == near(0.05, 6000)
    data = DirichletMultinomial(**LITTERS).draw(1, 0, 1).for_user(0)
    assert (data["counts"].shape, data["x"].shape, data["names"]) == ((24, 3), (24, 1), ("dose",))
    assert list(data) == ["dose", "x", "names", "counts"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intercepts": [-1, 1]}, "curves cross"),
        ({"intercepts": None}, "model is missing"),
        ({"slope": [1, 2, 3]}, "3 slopes"),
        ({"phi": [0.1, 0.2]}, "2 values"),
        ({"phi": -0.2}, "must be above"),
        ({"n": 10**9}, "limit"),
        ({"sizes": [[3], [4]]}, "2 lists"),
        ({"coefficients": {"does": 1}}, "Did you mean 'dose'"),
        ({"probabilities": [[0.5, 0.5]]}, "not both"),
        ({"intercepts": None, "slope": 0, "probabilities": [[0.5, 0.6]]}, "sums to 1.1"),
        ({"intercepts": None, "slope": 0, "probabilities": []}, "empty"),
        ({"covariates": {}}, "one value for each"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(fs.InputError, match=message):
        build(DirichletMultinomial, {**LITTERS, **change})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "gee", "test": "likelihood-ratio"}, "has no likelihood-ratio"),
        ({"hypothesis": "overdispersion"}, "no phi"),
        ({"estimator": "gee", "hypothesis": "overdispersion"}, "identity"),
        ({"term": "does"}, "Did you mean 'dose'"),
        ({"alternative": "greater"}, "one coefficient"),
        ({"test": "pearson", "term": "dose"}, "no part"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fs.InputError, match=message):
        build(MultinomialRegression, options).analyse(
            DirichletMultinomial(**LITTERS).draw(1, 0, 1), 0
        )
