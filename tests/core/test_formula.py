import formulaic
import numpy as np
import pandas as pd
import pytest

from fastsim.core.errors import InputError
from fastsim.data.formula import design, formula_columns, split_formula


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    columns = {
        "Age": rng.uniform(20, 80, 36),
        "dose": np.tile([10, 0, 2.5], 12),
        "arm": np.repeat(["placebo", "low", "high"], 12),
        "sex": np.tile(["m", "f"], 18),
        "body mass": rng.uniform(50, 90, 36),
        "ph.ecog": rng.integers(1, 4, 36),
    }
    return pd.DataFrame(columns, index=pd.Index(range(2, 38), name="line"))


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("a + b ~ x", (["a", "b"], "x")),
        ("cbind(a, b)~x + z", (["a", "b"], "x + z")),
        ("`a + b` + `c~` ~ `x~`", (["a + b", "c~"], "`x~`")),
        ("~ x", ([], "x")),
        ("x + z", ([], "x + z")),
    ],
)
def test_split(formula, parts):
    assert split_formula(formula) == parts


@pytest.mark.parametrize("formula", ["a ~ b ~ c", "a ~", "a + ~ x", "", None])
def test_split_refuses(formula):
    with pytest.raises(InputError, match="formula"):
        split_formula(formula)


def test_names_terms_and_order_of_levels(frame):
    made = design(frame, "age + ARM + C(dose)")
    assert made.names == [
        *("Intercept", "Age", "arm[T.low]", "arm[T.high]", "C(dose)[T.2.5]", "C(dose)[T.10]")
    ]
    assert made.terms == {"Intercept": [0], "Age": [1], "arm": [2, 3], "C(dose)": [4, 5]}
    assert made.has_intercept
    assert made.matrix.flags.c_contiguous
    assert made.notes[0] == "The reference level of arm is placebo."
    np.testing.assert_array_equal(made.matrix[:, 3], frame["arm"] == "high")
    assert formula_columns(frame, "log(AGE) + C(Arm):`Body Mass`") == ["Age", "arm", "body mass"]


@pytest.mark.parametrize(
    "rhs",
    [
        *("1", "arm * sex", "0 + arm", "arm:sex", "0 + arm:sex", "Age:arm", "Age * arm - 1"),
        *("arm / Age", "(arm + sex + Age)**2", "arm * sex * C(dose)", "poly(Age, 3) + scale(dose)"),
        *("I(Age**2) + log(`body mass`) + np.sqrt(dose)", "bs(Age, df=4)", "center(Age):sex"),
    ],
)
def test_same_columns_as_formulaic(frame, rhs):
    frame = frame.astype(
        {name: pd.CategoricalDtype(frame[name].unique()) for name in ("arm", "sex")}
    )
    theirs = formulaic.model_matrix(rhs, frame).to_numpy(dtype=float)
    made = design(frame, rhs)
    np.testing.assert_allclose(made.matrix, theirs, atol=1e-12)
    np.testing.assert_allclose(made.for_rows(frame.iloc[[30, 4]]), theirs[[30, 4]], atol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        *("C(arm, reference='high')", "C(arm, high)", "C(arm, Treatment(“High”))"),
        *("C(arm, contr.treatment(base='high'))", "relevel(as.factor(arm), ref='high')"),
        "factor(arm, levels=c('high', 'placebo', 'low'))",
    ],
)
def test_chosen_reference(frame, term):
    assert design(frame, term).names == ["Intercept", "C(arm)[T.placebo]", "C(arm)[T.low]"]


def test_arithmetic_as_in_r(frame):
    made = design(frame, "0 + I(1 + age^2) + log(ph.ecog) + ph.ecog + I(age > 50) + I(sex == 'f')")
    age, score = frame["Age"], frame["ph.ecog"]
    expected = [1 + age**2, np.log(score), score, age > 50, frame["sex"] == "f"]
    np.testing.assert_allclose(made.matrix, np.column_stack(expected))


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        ("agee", "unknown column 'agee'. Did you mean 'Age'"),
        ("age +* arm", "cannot be read"),
        ("log(age", "cannot be read"),
        ("body mass", "backticks"),
        ("log(dose)", r"lines 3, 6, .* log\(dose\) is not a finite number where dose = 0"),
        ("poly(log(dose), 2)", "not a finite number"),
        ("log(arm)", "column 'arm' has 'placebo'"),
        ("C(arm, reference='none')", "unknown reference level"),
        ("I(sex == 'x')", "unknown level"),
        ("lg(age)", "Did you mean 'log'"),
        ("__import__('os').getcwd()", "cannot be read"),
        ("I(age.values[0])", "cannot be read"),
        ("age^2", r"Write I\(x\^2\)"),
        ("2:age", "has a number"),
        (".", "Name each"),
        ("age | arm", "not the right side"),
        ("poly(age, 100000)", "limit"),
        ("C(age):C(`body mass`)", "1,296 columns.* has 36 levels"),
        ("*".join("abcdefghijklmnopqrst"), "too many terms"),
        ("I(exp(age * 8)):I(exp(age * 7))", "overflows"),
    ],
)
def test_errors(frame, rhs, message):
    with pytest.raises(InputError, match=message):
        design(frame, rhs)


def test_a_stray_word_among_numbers_is_no_category(frame):
    frame["dose"] = [*map(str, frame["dose"][:-1]), "1O"]
    with pytest.raises(InputError, match=r"line 37: column 'dose' has '1O'.*C\(dose\)"):
        design(frame, "dose")
    assert len(design(frame, "C(dose)").names) == 4


def test_a_new_level_is_refused(frame):
    with pytest.raises(InputError, match="row 1: unknown level of arm 'mid'"):
        design(frame, "arm").for_rows({"ARM": ["low", "mid"]})
