"""What passes to and from R: data sets, options and random numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::UserWarning")]

# Stops with R's own words for what it was given.
SHOWN = """
shown <- function(x) paste(deparse(x, control = c("niceNames", "showAttributes")), collapse = "")
test <- function(x, ..., of = NULL) stop(shown(if (is.null(of)) x else list(...)[[of]]))
"""


def said(outcome):
    return outcome["error"].rpartition("Error: ")[2].replace("    ", "").strip()


def test_options_arrive_as_an_r_user_would_type_them(study):
    options = {
        "20": 20,
        "TRUE": True,
        '"é \\" ); quit() #"': 'é " ); quit() #',
        "NULL": None,
        "c(1, 2.5)": [1, 2.5],
        'c("a", "b")': ["a", "b"],
        "structure(c(1, 4, 2, 5, 3, 6), dim = 2:3)": [[1, 2, 3], [4, 5, 6]],
        "list(1, c(2, 3))": [[1], [2, 3]],
        'list(1, "a")': [1, "a"],
        "list(maxit = 5, a.b = list(c = c(TRUE, FALSE)))": {
            "maxit": 5,
            "a.b": {"c": [True, False]},
        },
    }
    methods = {text: fs.method(":test", of="o.k", **{"o.k": x}) for text, x in options.items()}
    outcomes = study(SHOWN, lambda rng: 1, methods).replay().outcomes
    assert [said(outcome) for outcome in outcomes.values()] == list(options)


def python_data(rng, form):
    columns = {"y": np.array([1.5, np.nan]), "who": np.array(["é", "b"])}
    dose = pd.Categorical(["high", None], ["low", "high"], ordered=True)
    return {
        "vector": np.arange(2),
        "matrix": np.arange(6).reshape(2, 3),
        "columns": columns,
        "ragged": {"x": np.ones(1), "y": np.ones(2), "sd": 3},
        "pair": (np.ones(2), np.zeros(2)),
        "frame": pd.DataFrame({"who": ["a", None], "dose": dose, "ok": [True, False]}),
        "object": object(),
    }[form]


def test_the_data_of_a_python_generator(study):
    frame = 'class = "data.frame", row.names = c(NA, -2))'
    expected = {
        "vector": "c(0, 1)",
        "matrix": "structure(c(0, 3, 1, 4, 2, 5), dim = 2:3)",
        "columns": f'structure(list(y = c(1.5, NaN), who = c("é", "b")), {frame}',
        "ragged": "list(x = 1, y = c(1, 1), sd = 3)",
        "pair": "list(c(1, 1), c(0, 0))",
        "frame": 'structure(list(who = c("a", NA), dose = structure(c(2, NA), levels = c("low", '
        f'"high"), class = c("ordered", "factor")), ok = c(TRUE, FALSE)), {frame}',
    }
    code = SHOWN + "both <- function(x) if (runif(1) < 0.5) test(x) else 0.5"
    made = study(code, python_data, {"r": ":both"}, vary={"form": [*expected, "object"]})
    failures = made.run(workers=1).failures().set_index("form").message.to_dict()
    assert "R cannot be given" in failures.pop("object")
    assert failures == expected


@pytest.mark.parametrize(
    ("data", "form"),
    [
        (
            fs.generator("latent-shift", n=9, rows=2, columns=3),
            "is.matrix(d) && identical(dim(d), 2:3)",
        ),
        (
            fs.generator("exponential-survival", n=4, covariate_effects=[1, 1]),
            'identical(names(d), c("arm", "time", "status", "x1", "x2")) && attr(d, "arms") == 2',
        ),
        (
            fs.generator(
                "dirichlet-multinomial", n=2, doses=[0, 1], sizes=[5], phi=0.1, intercepts=[0, 0]
            ),
            'identical(names(d), c("dose", "counts")) && identical(dim(d$counts), 4:3)',
        ),
    ],
    ids=["table", "subjects", "units"],
)
def test_r_gets_the_numbers_that_python_gets(study, data, form):
    def weighed(d):
        if isinstance(d, dict):
            d = np.column_stack(
                [d[k] for k in ("dose", "counts", "arm", "time", "status", "covariates") if k in d]
            )
        return {"sum": d.ravel("F") @ np.sqrt(np.arange(1, d.size + 1))}

    code = f"""test <- function(d) {{
      stopifnot({form})
      list(sum = sum(as.matrix(d) * sqrt(seq_along(as.matrix(d)))))
    }}"""
    methods = {"r": ":test", "python": weighed}
    found = study(code, data, methods, 600, keep_replicates=True).run(workers=1).replicates()
    np.testing.assert_allclose(*(x["sum"] for _, x in found.groupby("method")), rtol=1e-12)


TRIAL = """
draw <- function(n = 30, as_text = FALSE) {
  arm <- factor(sample(rep(c("placebo", "drug"), n)), c("placebo", "drug"))
  age <- rnorm(2 * n)
  d <- data.frame(
    arm = if (as_text) as.character(arm) else arm,
    time = rexp(2 * n, exp(age - (arm == "drug"))), status = runif(2 * n) < 0.8,
    stratum = sample(c("Zürich", "Bern"), 2 * n, TRUE), entry = runif(2 * n, 0, 10),
    outcome = cut(age + rnorm(2 * n), c(-Inf, 0, 1, Inf), c("poor", "fair", "good"), ordered = TRUE)
  )
  d$covariates <- cbind(age = age)
  d
}
plain <- function() subset(draw(), select = -covariates)
cox <- function(d) {
  stopifnot(identical(levels(d$arm), c("placebo", "drug")), is.character(d$stratum))
  strata <- survival::strata
  fit <- survival::coxph(survival::Surv(time, status) ~ arm + covariates + strata(stratum), d)
  list(p.value = coef(summary(fit))[1, 5], estimate = c(arm = coef(fit)[[1]]), rows = nrow(d))
}
ranks <- function(d) wilcox.test(as.integer(outcome) ~ arm, d, exact = FALSE, correct = FALSE)
"""
COX = fs.method("cox", test="wald", ties="efron", term="arm")


def test_a_data_frame_with_factors_and_text_serves_the_built_in_methods_and_r(study):
    looks = {"looks": [0.6, 1], "spending": "pocock"}
    methods = {"cox": COX, "r": ":cox", "cox at looks": COX | looks}
    methods |= {
        "r at looks": {"method": ":cox"} | looks,
        "wilcoxon": fs.method("wilcoxon", stratified=False),
        "ranks": ":ranks",
    }
    made = study(TRIAL, ":draw", methods, 30, keep_replicates=True)
    found = made.run(workers=1).replicates().query("term != 'age'").groupby("method", sort=False)
    cox, r, cox_looks, r_looks, wilcoxon, ranks = (x for _, x in found)
    for ours, theirs in [(cox, r), (cox_looks, r_looks)]:
        np.testing.assert_allclose(
            ours[["p_value", "estimate"]], theirs[["p_value", "estimate"]], atol=1e-6
        )
    assert r.estimate.mean() < -0.5 and {*r_looks.rows} == {36, 60}
    np.testing.assert_allclose(wilcoxon.p_value[:30], ranks.p_value)


def test_python_gets_a_data_frame_and_text_is_no_arm(study):
    frame = study(TRIAL, ":plain", {"mine": lambda d: 0.5}).replay().data
    assert list(frame.arm.cat.categories) == ["placebo", "drug"] and frame.outcome.cat.ordered
    assert {*frame.stratum} == {"Zürich", "Bern"} and frame.status.dtype == bool
    outcome = study(TRIAL, fs.generator(":draw", as_text=True), {"cox": COX}).replay().outcomes
    assert "Make it a factor whose first level is the control" in outcome["cox"]["error"]


def test_looks_at_built_in_data(study):
    data = fs.generator("exponential-survival", n=40, effect=0.6, accrual=2, events=50)
    code = "test <- function(d) survival::coxph(survival::Surv(time, status) ~ arm, d)"
    looks = {"looks": [0.5, 1], "spending": "pocock"}
    methods = {"ours": COX | looks, "r": {"method": ":test"} | looks}
    found = study(code, data, methods, 30, keep_replicates=True).run(workers=1).replicates()
    ours, r = (x[["p_value", "estimate", "events"]] for _, x in found.groupby("method"))
    np.testing.assert_allclose(ours, r, atol=1e-6)
    assert {*r.events} == {25, 50}


OTHER_FORMS = """
draw <- function(form) switch(form,
  table = table(sample(2, 50, TRUE), sample(3, 50, TRUE)),
  list = list(n = 3L, x = c(1L, if (runif(1) < 0.5) NA else 2L), who = "é", inner = list(1, NULL)),
  code = list(f = function() 0.25)
)
test <- function(d) if (is.table(d)) chisq.test(d) else if (is.function(d$f)) d$f() else 0.5
"""


def test_other_forms_of_data_from_r(study):
    def python(d):
        if isinstance(d, dict):
            assert json.dumps([d["n"], d["who"], d["inner"]]) == '[3, "\\u00e9", [1.0, null]]'
            return {"missing": np.isnan(d["x"][1])}
        return stats.chi2_contingency(d).pvalue

    methods = {"r": ":test", "ours": "pearson-chi-square", "python": python}
    keys = {"vary": {"form": ["table", "list", "code"]}, "keep_replicates": True}
    found = study(OTHER_FORMS, ":draw", methods, **keys).run(workers=1).replicates()
    of = dict(list(found.groupby(["form", "method"])))
    for method in ("ours", "python"):
        np.testing.assert_allclose(of["table", method].p_value, of["table", "r"].p_value)
        assert (of["code", method].status == "exception").all()
    assert (of["code", "r"].p_value == 0.25).all() and {*of["list", "python"].missing} == {0, 1}


RANDOM = """
set.seed(1)
RNGkind("Knuth-TAOCP-2002")
draw <- function(fixed = FALSE) {
  if (fixed) set.seed(42)
  runif(2)
}
first <- function(u) u[1]
noise <- function(u) runif(1)
meddler <- function(u) {
  RNGkind("L'Ecuyer-CMRG", "Box-Muller")
  p <- pnorm(rnorm(1))
  set.seed(7)
  p
}
"""


def test_each_replicate_has_random_numbers_of_its_own_whatever_the_code_does(study):
    methods = {"first": ":first", "noise": ":noise", "meddler": ":meddler"}
    made = study(RANDOM, ":draw", methods, 3000, keep_replicates=True)
    results = made.run(workers=1)
    p = results.replicates().pivot(index="replicate", columns="method", values="p_value")
    assert results.warnings().empty and len(np.unique(p)) == p.size
    assert all(stats.kstest(p[name], "uniform").pvalue > 1e-4 for name in p)
    together = np.corrcoef(np.hstack([p[1:], p[:-1]]).T) - np.eye(6)
    assert abs(together).max() < 4 / 3000**0.5
    alone = made.replay(replicate=2345).outcomes
    assert [alone[name]["p_value"] for name in p] == p.loc[2345].tolist()


def test_a_generator_that_sets_a_seed_is_warned_of(study):
    made = study(
        RANDOM, fs.generator(":draw", fixed=True), {"first": ":first"}, keep_replicates=True
    )
    results = made.run(workers=1)
    assert "do not call set.seed" in results.warnings().warning[0]
    # R's own first number after set.seed(42).
    assert results.replicates().p_value[0] == pytest.approx(0.9148060434963554)


def test_covariates_with_no_names_are_named_by_their_places(study):
    code = """draw <- function() {
      d <- data.frame(arm = 0:1, time = rexp(60), status = 1)
      d$covariates <- cbind(rnorm(60), rnorm(60), x1 = rnorm(60), age = rnorm(60))
      d
    }"""
    terms = study(code, ":draw", {"cox": "cox"}).replay().outcomes["cox"]["terms"]
    assert terms.keys() == {"arm", "x1_", "x2", "x1", "age"}
