"""Methods in R: they agree with the built-in ones, and whatever they return is read or refused."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::UserWarning")]
TRIAL = fs.generator("exponential-survival", n=30, effect=0.5, covariate_effects=[0.2])


def kept(study):
    found = study.run(workers=1).replicates()
    return [found[found.method == method].reset_index() for method in found.method.unique()]


@pytest.mark.parametrize(
    ("code", "data", "built_in", "tolerance"),
    [
        (
            "function(x) chisq.test(x)",
            fs.generator("latent-shift", n=40, rows=3, columns=4, shift=0.5),
            fs.method("pearson-chi-square"),
            1e-10,
        ),
        (
            "function(d) survival::coxph(survival::Surv(time, status) ~ arm, d)",
            fs.generator("exponential-survival", n=30, effect=0.5, censored=0.3),
            fs.method("cox", test="wald", ties="efron"),
            1e-6,
        ),
        (
            "function(d) MASS::polr(factor(outcome) ~ factor(arm), d, "
            "control = list(reltol = 1e-14))",
            fs.generator("ordinal-trial", n=50, probabilities=[0.2, 0.3, 0.3, 0.2], effect=0.6),
            fs.method("proportional-odds", test="wald"),
            1e-4,
        ),
    ],
    ids=["chisq.test", "coxph", "polr"],
)
def test_r_makes_the_decisions_of_the_built_in_method(study, code, data, built_in, tolerance):
    methods = {"r": ":test", "ours": built_in}
    r, ours = kept(study(f"test <- {code}", data, methods, 200, keep_replicates=True))
    assert len(r) == 200 and 20 < (r.p_value <= 0.05).sum() < 180
    assert (r.p_value <= 0.05).equals(ours.p_value <= 0.05)
    for name in ("p_value", "estimate", "se", "lower", "upper")[: 5 if "chisq" not in code else 1]:
        np.testing.assert_allclose(r[name], ours[name], atol=tolerance, rtol=0)


# What a function returns, and its status, p-value and terms (estimate, se, lower and upper).
RETURNS = {
    "0.25": ("ok", 0.25, {}),
    "c(arm = 0.25)": ("ok", 0.25, {}),
    "matrix(1L)": ("ok", 1, {}),
    "NA": ("non-finite output", None, {}),
    "list(p.value = NULL)": ("non-finite output", None, {}),
    "1.5": ("invalid p-value", 1.5, {}),
    "list(reject = TRUE)": ("ok", 0, {}),
    "list(p.value = 0.5, converged = FALSE)": ("not converged", None, {}),
    "list(p_value = 0.5, fit = lm(time ~ 1, d), note = 'é')": ("ok", 0.5, {}),
    "list(estimate = c(x1 = 1), std.error = 2, conf.int = 3:4)": ("ok", None, {"x1": (1, 2, 3, 4)}),
    "list(term = 'é', estimate = 1, lower = 0)": ("ok", None, {"é": (1, None, 0, None)}),
    "c(p.value = c(t = 0.5), estimate = c(b = 1), se = c(b = 2), conf.int = c(3, 4))": (
        "ok",
        0.5,
        {"b": (1, 2, 3, 4)},
    ),
    "list(estimate = c(a = 1, b = 2), se = 3:4, conf.int = cbind(5:6, 7:8))": (
        "ok",
        None,
        {"a": (1, 3, 5, 7), "b": (2, 4, 6, 8)},
    ),
    "data.frame(term = c('a', 'b'), estimate = 1:2, conf.low = 0, conf.high = 5:6)": (
        "ok",
        None,
        {"a": (1, None, 0, 5), "b": (2, None, 0, 6)},
    ),
    "c(estimate = c(b = 1), std.error = 2, se.robust = 9)": ("ok", None, {"b": (1, 2, None, None)}),
    "c(estimate = c(b = 1), lower.tail = 9, conf.low = 0)": ("ok", None, {"b": (1, None, 0, None)}),
    "c(estimate = c(b = 1), conf.int = 3:4, upper.x = 9)": ("ok", None, {"b": (1, None, 3, 4)}),
    "c(p.value = 0.5, pval.adjusted = 1)": ("ok", 0.5, {}),
    "list(a = c(estimate = 1, std.error = 2))": ("ok", None, {"a": (1, 2, None, None)}),
    "glm(time > 1 ~ arm, binomial, d, control = list(maxit = 1))": ("not converged", None, {}),
    "try(stop('no | é 12'), silent = TRUE)": ("exception (R: no ¦ é #)", None, {}),
    "stop(errorCondition('no', class = 'mine'))": ("exception (R: mine)", None, {}),
}
REFUSED = {
    "NULL": "returned NULL",
    "TRUE": "true or false",
    "'0.05'": "returned text",
    "diag(2)": "a matrix",
    "function() 1": "returned code",
    "list(p.value = '<0.001')": "other than numbers",
    "list(estimate = 1, conf.int = 1:3)": "two limits",
    "list(estimate = 1, se = 2, std.error = 3)": "'se' and 'std.error' give the same",
    "c(estimate = 1, std.error = c(b = 2), se.robust = 3)": "give the same",
    "anova(lm(time ~ arm, d))": "no number",
    "summary(lm(time ~ arm, d))": "Return the model itself",
}
MODELS = ["t.test(time ~ arm, d)", "lm(time ~ arm, d)", "aov(time ~ arm, d)"]


def test_what_a_function_may_return(study):
    bodies = [*RETURNS, *REFUSED, *MODELS]
    code = "".join(f"f{k} <- function(d) {body}\n" for k, body in enumerate(bodies))
    seen = study(code, TRIAL, {body: f":f{k}" for k, body in enumerate(bodies)}).replay()

    def terms(body):
        return {name: tuple(x.values())[:4] for name, x in seen.outcomes[body]["terms"].items()}

    for body, expected in RETURNS.items():
        outcome = seen.outcomes[body]
        assert (outcome["status"], outcome["p_value"], terms(body)) == expected, body
    for body, words in REFUSED.items():
        assert words in seen.outcomes[body]["error"] and "SciPy" not in seen.outcomes[body]["error"]
    control, treated = (seen.data["time"][seen.data["arm"] == arm] for arm in (0, 1))
    for body, term, a, b in zip(
        MODELS,
        ["difference", "arm", "arm"],
        [control, treated, treated],
        [treated, control, control],
        strict=True,
    ):
        test = stats.ttest_ind(a, b, equal_var=term == "arm")
        difference = a.mean() - b.mean()
        expected = difference, difference / test.statistic, *test.confidence_interval()
        assert terms(body)[term] == pytest.approx(expected)
        assert seen.outcomes[body]["p_value"] == pytest.approx(test.pvalue)


FICKLE = """
draw <- function() runif(1)
test <- function(u) {
  if (u < 0.2) warning("low at ", u)
  if (u < 0.1) stop("far too low at ", u)
  if (u < 0.3) return(NA)
  if (u < 0.4) return(NULL)
  if (u < 0.5) log("a")
  if (u < 0.7) u else list(p.value = u, estimate = u, big = u > 0.9)
}
"""


def test_each_replicate_of_a_block_has_its_own_fate(study):
    methods = {"r": ":test", "u": lambda u: u}
    results = study(FICKLE, ":draw", methods, 1500, keep_replicates=True).run(workers=1)
    found = results.replicates()
    r, u = found[found.method == "r"], found[found.method == "u"].p_value.to_numpy()
    np.testing.assert_array_equal(r.p_value, np.where(u < 0.5, np.nan, u))
    np.testing.assert_array_equal(r.estimate, np.where(u < 0.7, np.nan, u))
    np.testing.assert_array_equal(r.big, np.where(u < 0.7, np.nan, u > 0.9))
    failures = results.failures().set_index("cause")
    assert failures["count"].to_dict() == {
        "exception (R: far too low at #)": (u < 0.1).sum(),
        "non-finite output": ((u >= 0.1) & (u < 0.3)).sum(),
        "exception (TypeError)": ((u >= 0.3) & (u < 0.4)).sum(),
        "exception (R: non-numeric argument to mathematical function)": (u // 0.1 == 4).sum(),
    }
    message = failures.message["exception (R: far too low at #)"]
    assert float(message.split()[-1]) == pytest.approx(u[u < 0.1][0])
    assert results.warnings()[["warning", "count"]].values.tolist() == [
        ["R: low at #", (u < 0.2).sum()]
    ]


SEVERAL = """
fit <- function(d) survival::coxph(survival::Surv(time, status) ~ factor(arm), d)
listed <- function(d) {
  f <- fit(d)
  p <- setNames(coef(summary(f))[, 5], c("arm[1]", "arm[2]"))
  list(p.value = as.list(p), covariance = unname(vcov(f)))
}
"""


def test_several_hypotheses_are_adjusted_as_the_built_in_ones_are(study):
    data = fs.generator("exponential-survival", n=[25, 25, 25], effect=[0, 0.7])
    methods = {
        f"{name} {how}": {"method": method, "adjust": how, **options}
        for how in ("holm", "dunnett")
        for name, method, options in [
            ("ours", "cox", {"test": "wald", "ties": "efron"}),
            ("fit", ":fit", {}),
            ("listed", ":listed", {}),
        ]
    }
    outcomes = study(SEVERAL, data, methods).replay().outcomes
    p = {name: {t: x["p_value"] for t, x in o["terms"].items()} for name, o in outcomes.items()}
    assert p["ours holm"].keys() == {"arm[1]", "arm[2]"} and p["ours holm"] != p["ours dunnett"]
    for name in methods:
        assert p[name] == pytest.approx(p[f"ours {name.split()[1]}"], rel=1e-5)


def test_a_function_that_always_fails_stops_the_run_with_its_calls(study):
    code = "helper <- function(x) stop('no luck')\ntest <- function(d) {\n  helper(d)\n}\n"
    with pytest.raises(fs.RunError, match=r"(?s)no luck.*mine.R, line 3: helper\(d\)"):
        study(code, TRIAL, {"r": ":test"}, 100).run(workers=1)


def test_an_exact_run_takes_a_function_unless_it_is_random(study):
    data = fs.generator("latent-shift", n=4, rows=2, columns=2, shift=1)
    code = "test <- function(x, noise = FALSE) if (noise) runif(1) else fisher.test(x)$p.value"
    methods = {"r": ":test", "python": lambda x: stats.fisher_exact(x).pvalue}
    r, python = study(code, data, methods).run(workers=1, exact=True).summary().value
    assert r == pytest.approx(python) and r > 0
    with pytest.raises(fs.InputError, match="is random"):
        study(code, data, {"r": fs.method(":test", noise=True)}).run(workers=1, exact=True)


MOCKS = """
coef.mock <- function(object, ...) c(arm = 1)
vcov.mock <- function(object, ...) matrix(4)
mock <- function(...) structure(list(...), class = "mock")
Mixed <- setClass("Mixed", representation(optinfo = "list"))
setMethod(stats4::coef, "Mixed", coef.mock)
setMethod(stats4::vcov, "Mixed", vcov.mock)
mixed <- function(...) Mixed(optinfo = list(conv = list(...)))
"""


def outcomes_of(study, bodies, code="", **options):
    code += "".join(f"f{k} <- function(d) {body}\n" for k, body in enumerate(bodies))
    methods = {body: {"method": f":f{k}", **options} for k, body in enumerate(bodies)}
    return study(code, TRIAL, methods).replay().outcomes


def test_a_fit_that_says_it_did_not_converge_is_a_failure(study):
    curve = "nls(time ~ exp(a + b * arm), d, c(a = 2, b = 2), list(maxiter = {}, warnOnly = TRUE))"
    good = [
        curve.format(50),
        "mock(convergence = list(code = 2), fit = 1:3)",
        "mixed(opt = 0, lme4 = list(code = 2))",
    ]
    bad = [
        curve.format(1),
        "mock(convergence = list(code = c(2, -1)))",
        "mock(optRes = list(convergence = 1))",
        "mixed(opt = 4)",
        "mixed(opt = 0, lme4 = list(code = -1))",
    ]
    found = [x["status"] for x in outcomes_of(study, good + bad, MOCKS).values()]
    assert found == ["ok"] * len(good) + ["not converged"] * len(bad)


GLHT = """
glht <- function(p, ...) structure(list(p = p, ...), class = "glht")
coef.glht <- coef.mock
vcov.glht <- vcov.mock
summary.glht <- function(object, type = "single-step", ...) {
  b <- c(arm = 1, x1 = 2)[seq_along(object$p)]
  object$test <- list(coefficients = b, sigma = 2 * b, tstat = b, pvalues = object$p, type = type)
  object
}
"""


def test_a_test_keeps_its_own_p_values(study):
    expected = {
        "glht(0.125)": 0.125,
        "summary(glht(0.125))": 0.125,
        "glht(0.125, confint = cbind(1, -Inf, 3))": 0.125,
        "glht(1, test = structure(list(pvalue = matrix(0.25)), class = 'gtest'))": 0.25,
        "glht(0.125, model = mock(converged = FALSE))": None,
        "mock(pval = 0.25, alternative = 'less')": 0.25,
        "mock(alternative = 'less')": None,
        "mock()": pytest.approx(2 * stats.norm.sf(0.5)),
    }
    found = outcomes_of(study, expected, MOCKS + GLHT)
    assert {body: x["p_value"] for body, x in found.items()} == expected
    assert "is a test, and no model" in found["mock(alternative = 'less')"]["error"]
    assert found["glht(0.125, confint = cbind(1, -Inf, 3))"]["terms"]["arm"]["upper"] == 3


def test_p_values_are_not_adjusted_twice(study):
    bodies = ["glht(c(0.125, 0.25))", "summary(glht(c(0.125, 0.25)), 'univariate')"]
    twice, once = outcomes_of(study, bodies, MOCKS + GLHT, adjust="bonferroni").values()
    assert "adjusted its p-values already" in twice["error"]
    assert [x["p_value"] for x in once["terms"].values()] == [0.25, 0.5]
    [own] = outcomes_of(study, bodies[:1], MOCKS + GLHT, adjust="none").values()
    assert [x["p_value"] for x in own["terms"].values()] == [0.125, 0.25]


@pytest.mark.parametrize(
    ("term", "names"),
    [("x1", ["Intercept", "arm", "x1"]), ("factor(arm)1", ["Intercept", "factor(arm)1", "x1"])],
)
def test_term_leaves_the_names_of_the_other_coefficients_alone(study, term, names):
    [found] = outcomes_of(study, ["lm(time ~ factor(arm) + x1, d)"], term=term).values()
    assert sorted(found["terms"]) == names


def test_an_estimate_that_takes_the_name_of_the_truth_is_warned_of(study):
    code = """
    draw <- function() rnorm(9)
    average <- function(x) t.test(x)
    ratio <- function(x) var.test(x[1:4], x[5:9])
    """
    methods = {"plain": ":average", "ratio": ":ratio", "told": fs.method(":ratio", term="mean")}
    found = study(code, ":draw", methods, truth={"mean": 0}).run(workers=1).warnings()
    assert found[["method", "count"]].values.tolist() == [["ratio", 20]]
    assert "'ratio of variances' is compared with the true value of 'mean'" in found.warning[0]
