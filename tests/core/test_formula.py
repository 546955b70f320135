import datetime
import json

import formulaic
import numpy as np
import pandas as pd
import pytest

from fastsim.core.errors import InputError
from fastsim.data import formula
from fastsim.data.formula import RightSide, split_formula
from tests.conftest import DATA

R = json.loads((DATA / "r" / "formulas.json").read_text())
SUBJECTS = pd.read_csv(DATA / "r" / "formulas.csv")
PROBE = np.sin(1.7 * np.arange(1, len(SUBJECTS) + 1))


def design(frame, rhs):
    return RightSide(frame, rhs).design(frame)


@pytest.mark.parametrize("rhs", R["columns"])
def test_the_columns_are_those_of_model_matrix_in_r(rhs):
    """The order within an interaction may differ, as R's follows the whole formula."""
    ours = np.sort(PROBE @ design(SUBJECTS, rhs).matrix)
    np.testing.assert_allclose(ours, np.sort(R["columns"][rhs]), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("rhs", R["spans"])
def test_without_lower_terms_the_model_is_that_of_r_in_fewer_columns(rhs):
    _, (residual,), rank, _ = np.linalg.lstsq(design(SUBJECTS, rhs).matrix, PROBE, rcond=None)
    assert [rank, residual] == pytest.approx(R["spans"][rhs], rel=1e-10)


@pytest.mark.parametrize(
    ("rhs", "names"),
    [
        ("I(x^2) + I((x^2)+z) + I(x**3)", ["I(x ^ 2)", "I((x ^ 2) + z)", "I(x ** 3)"]),
        ("I((z-5)^2) + {x+1}", ["I((z-5)^2)", "x + 1"]),
        ('I(a=="a2") + I((x>0)&(w>0))', ["I(a == 'a2')", "I((x > 0) & (w > 0))"]),
        ("poly(z,2,raw=TRUE)", [f"poly(z, 2, raw=TRUE)[{k}]" for k in (1, 2)]),
        ("factor(z^2>9) + np.log(Z)", ["C(z ** 2 > 9)[T.1]", "np.log(Z)"]),
        ("z + b:z + x:g", ["z", "b[T.b2]:z", "x:g[g1]", "x:g[g2]"]),
        ("z:I(x>0)", ["z:I(x > 0)[False]", "z:I(x > 0)[True]"]),
    ],
)
def test_names(rhs, names):
    assert design(SUBJECTS, rhs).names == ["Intercept", *names]


def test_a_long_frame_is_built_in_blocks(monkeypatch):
    whole = design(SUBJECTS, "a * poly(z, 2)")
    monkeypatch.setattr(formula, "_BLOCK_CELLS", 20)
    np.testing.assert_array_equal(design(SUBJECTS, "a * poly(z, 2)").matrix, whole.matrix)


@pytest.mark.parametrize(
    "call",
    ["open({!r}, 'w')", "I(open({!r}, 'w'))", "C(a, open({!r}, 'w'))", "poly(x, open({!r}, 'w'))"],
)
def test_a_formula_runs_no_code(call, tmp_path):
    text = call.format(str(tmp_path / "made"))
    for rhs in (text, f"{{{text}}}"):
        with pytest.raises(InputError):
            design(SUBJECTS, rhs)
    assert design(SUBJECTS[["x"]].rename(columns={"x": text}), ".").names[1] == text
    assert not list(tmp_path.iterdir())


def test_a_dot_leaves_out_columns_with_other_roles():
    frame = SUBJECTS[["time", "x", "a", "b"]]
    assert RightSide(frame, ".", ["time"]).columns == ["x", "a", "b"]
    assert RightSide(frame, ". - time - b", ["time"]).columns == ["x", "a"]
    right = RightSide(frame, ". + strata(A)", ["time"], may_stratify=True)
    assert (right.columns, right.strata) == (["x", "b"], ["a"])


@pytest.mark.parametrize(
    "dates",
    [
        ["1970-01-11", "1971-01-01"],
        [datetime.date(1970, 1, 11), datetime.date(1971, 1, 1)],
        pd.to_datetime(["1970-01-11", "1971-01-01"]),
        pd.to_datetime(["1970-01-11 09:00", "1971-01-01 09:00"]).tz_localize("Asia/Tokyo"),
        pd.to_timedelta([240, 8760], unit="h"),
    ],
)
def test_dates_are_days(dates):
    made = design(pd.DataFrame({"d": dates}), "d + I(d > '1970-06-01')")
    assert made.matrix.tolist() == [[1, 10, 0], [1, 365, 1]]


def test_dates_can_be_categories_and_a_bad_one_is_named():
    frame = pd.DataFrame({"d": ["2020-01-01", "2020-02-28", "2020-02-30"]})
    with pytest.raises(InputError, match="row 2: column 'd' has '2020-02-30'"):
        design(frame, "d")
    unclear = pd.DataFrame({"d": ["05/09/2019", "04/01/2019"]})
    with pytest.raises(InputError, match=r"'05/09/2019'. Use a date such as"):
        design(unclear, "d")
    assert len(design(unclear, "C(d)").names) == 2
    assert design(frame[:2].apply(pd.to_datetime), "C(d)").names[1] == "C(d)[T.2020-02-28]"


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
        ("cbind(a, n - (a + b)) ~ x", (["a", "n - (a + b)"], "x")),
        ("as.factor(`a b`) ~ x", (["a b"], "x")),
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
    assert RightSide(frame, "log(AGE) + C(Arm):`Body Mass`").columns == ["Age", "arm", "body mass"]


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
    made = design(frame, "I(1 + age^2) + log(ph.ecog) + ph.ecog + I(age > 50) + I(sex == 'f')")
    age, score = frame["Age"], frame["ph.ecog"]
    expected = [1 + age**2, np.log(score), score, age > 50, frame["sex"] == "f"]
    np.testing.assert_allclose(made.matrix[:, 1:], np.column_stack(expected))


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
        ("__import__('os').getcwd()", "unknown function"),
        ("I(age.values[0])", "cannot be read"),
        ("age^2", r"Write I\(x\^2\)"),
        ("2:age", "has a number"),
        ("age:1", "has a number"),
        ("age - sex", "removes the term sex, which is not there"),
        ("-age + sex", "removes the term Age"),
        ("age * arm - age:sex", "removes the term Age:sex"),
        ("age + sex + -sex", r"'\+ -'"),
        ("age %o% sex", "cannot be read"),
        ("(age + sex", "cannot be read"),
        ("age + sex)", "cannot be read"),
        ("(age - age) / sex", "every term was removed"),
        ("age:dose + age:arm", "Add the term Age"),
        ("age + strata(arm)", "for Cox regression"),
        ("offset(age)", "no place in this formula"),
        ("I(log(dose - 1) > 0)", "not a finite number"),
        ("I(age # + 1\n)", "cannot be read"),
        ("poly(dose, 3)", "below the number of different values, 3"),
        ("poly(age, dose)", "'dose' is not a number"),
        ("relevel(factor(ph.ecog + 1), ref=2)", "a place among the levels"),
        ("I(" + "age + " * 200 + "1)", "nested more than"),
        # Whether the parser gives up first depends on the version of Python.
        ("I(" + "-" * 5000 + "age)", "cannot be read|nested more than"),
        ("age | arm", "not the right side"),
        ("poly(age, 100000)", "limit"),
        ("C(age):C(`body mass`)", "1,296 columns.* has 36 levels"),
        ("*".join(f"I(age + {k})" for k in range(20)), "too many terms"),
        ("(" + "+".join(f"I(age + {k})" for k in range(40)) + ")^40", "too many terms"),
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


def test_offsets_add_up_and_are_no_terms():
    frame = pd.DataFrame({"x": [1.0, 2, 4], "person years": [2.0, 3, 5], "z": [0.5, 0, 1]})
    right = RightSide(frame, ". + offset(log(`person years`)) + offset(2 * Z)", may_offset=True)
    built = right.design(frame)
    assert (built.names, right.offset_columns) == (["Intercept", "x"], ["person years", "z"])
    assert built.offset == pytest.approx(np.log([2, 3, 5]) + np.array([1, 0, 2]))
    assert built.offset_for({"person years": [1], "z": [3]}) == pytest.approx([6])
    assert RightSide(frame, "x", may_offset=True).design(frame).offset is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x:offset(z)", "crosses an offset"),
        ("offset(x, z)", "cannot be read"),
        ("offset(C(z))", "one number for each row"),
        ("offset(poly(x, 2))", "one number for each row"),
        ("offset(log(z))", "row 1"),
    ],
)
def test_an_offset_that_is_no_number_is_refused(text, message):
    frame = pd.DataFrame({"x": [1.0, 2, 4], "z": [0.5, 0, 1]})
    with pytest.raises(InputError, match=message):
        RightSide(frame, text, may_offset=True).design(frame)
