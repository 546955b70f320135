import json

import pandas as pd
import pytest

import fastsim as fs
from fastsim.engine.define.study_file import snapshot
from tests.engine.studies import MEANS, MINE, TABLES, draw, study, t_test, write

ROWS = TABLES.replace(
    '"latent-shift"\nrows = 3\ncolumns = 4', '"product-multinomial"\nprobabilities = P'
)
ROWS = ROWS.replace("shift = [0, 0.5]\n", "").replace("null = { shift = 0 }\n", "")


def rows(probabilities):
    return ROWS.replace("= P", f"= {probabilities}")


def changed(old, new, text=TABLES):
    assert old in text
    return text.replace(old, new)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed("replicates", "replicats"), ["'replicats'", "Did you mean 'replicates'"]),
        (changed("seed = 1", ""), ["'seed' is missing"]),
        (changed("seed = 1", "") + "seed = 1", ["'seed' stands under [methods.local]", "Move"]),
        (changed("= 1000", "= 0"), ["'replicates' cannot be 0"]),
        (changed("= 1000", "= 10.5"), ["'replicates' cannot be 10.5", "whole number"]),
        (changed("seed = 1", "seed = 1\nalpha = 5"), ["'alpha' cannot be 5", "below 1"]),
        (changed("seed = 1", "seed = 1\nmeasures = ['bais']"), ["Did you mean 'bias'"]),
        (changed("rows", "rowz"), ["[data]", "Did you mean 'rows'"]),
        (changed("generator", "generatr"), ["[data]", "'generator' is missing", "generatr"]),
        (changed("latent-shift", "latent-shfit"), ["[data]", "Did you mean 'latent-shift'"]),
        (changed('odds_ratio = "local"', 'odds_ratio = "locl"'), ["[methods.local]", "'local'?"]),
        (changed('odds_ratio = "local"', 'odds = "local"'), ["[methods.local]", "'odds_ratio'"]),
        (changed('"step-test"', '"cox"'), ["[methods.cumulative]", "latent-shift"]),
        (changed('to = "local"', 'to = "lokal"'), ["compare_to", "Did you mean 'local'"]),
        (changed("[20, 40]", "[20, 0]"), ["n=0", "'n' cannot be 0"]),
        (changed("[20, 40]", "[1000000000000000000]"), ["'n' cannot be", "1,000,000,000,000"]),
        (changed("[20, 40]", "[]"), ["[vary]", "'n' has no levels"]),
        (changed("[20, 40]", "[20, 20.0]"), ["[vary]", "20 twice"]),
        (changed("rows = 3", "n = 3"), ["'n' is set twice"]),
        (changed("rows = 3", "rows = 3000"), ["3,000 by 4", "limit"]),
        (changed("shift = [", "method = [1]\nshift = ["), ["'method'", "column of the summary"]),
        (
            changed("{ shift = 0 }", "{ shift = 1 }"),
            ["null", "no scenario has shift = 1", "0, 0.5"],
        ),
        (changed("{ shift = 0 }", "{ shfit = 0 }"), ["null", "Did you mean 'shift'"]),
        (changed("null = { shift = 0 }", "size_adjusted = true"), ["no null scenario"]),
        (changed("seed = 1", "seed = 1\nreference = 'no.csv'"), ["reference", "no.csv"]),
        (changed("[vary]", "[vary"), ["line 11"]),
        (TABLES.partition("[methods")[0], ["there is no method"]),
        (TABLES + "[methods.local.vary]\nodds_ratio = ['local']", ["'odds_ratio' is set twice"]),
        (rows("[[0.5, 0.5], [1.2, -0.2]]"), ["probabilities", "row 2"]),
        (rows("[[0.5, 0.5], [0.2, 0.3, 0.5]]"), ["probabilities", "row 2"]),
        (rows("[[0.5, 0.5], [0, 0]]"), ["probabilities", "row 2"]),
        (rows("[[0.5, 0.5], [0.5, 0.4]]"), ["probabilities", "row 2"]),
        (changed("mine.py:draw", "nine.py:draw", MEANS), ["[data]", "nine.py"]),
        (changed("mine.py:draw", "mine.py:drew", MEANS), ["Did you mean 'draw'"]),
        (changed("mine.py:draw", "mine.py", MEANS), ["file.py:function"]),
        (changed("n = 12", "", MEANS), ["'n' is missing"]),
        (changed('mean = "mu"', 'mean = "nu"', MEANS), ["[truth]", "'nu'"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_gets_one_message_with_its_place_and_cure(cli, tmp_path, text, words):
    done = cli("run", write(tmp_path, text), "--out", tmp_path / "run")
    assert (done.status, done.out, done.err.count("Error:")) == (2, "", 1)
    for word in ["study.toml", *words]:
        assert word.lower() in done.err.lower()
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("extra", "words"), [("def (", "line 20"), ("import absent", "line 20")])
def test_a_script_that_does_not_load_is_named_by_line(cli, tmp_path, extra, words):
    done = cli("run", write(tmp_path, MEANS, MINE + extra))
    assert done.status == 2
    assert f"mine.py, {words}" in done.err


def test_a_huge_grid_is_refused_before_it_is_built():
    levels = range(1, 1001)
    with pytest.raises(fs.InputError, match="1,000,000,000 scenarios, and the limit is 100,000"):
        study(t_test, lambda rng, a, b, c: 0, vary={"a": levels, "b": levels, "c": levels})
    with pytest.raises(fs.InputError, match="methods come to 600,000"):
        study(dict.fromkeys(range(600), "step-test"), "latent-shift", vary={"n": levels})
    with pytest.raises(fs.InputError, match="at least"):
        study(t_test, vary={"n": range(10**12)})


def test_listed_scenarios_are_crossed_with_the_factors(tmp_path):
    listed = [{"name": "small", "n": 5}, {"name": "large", "n": 50}]
    (tmp_path / "design.csv").write_text("name;n\r\nsmall;5\r\nlarge;50\r\n")
    expected = [first | {"mu": mu} for first in listed for mu in (0, 1)]
    for scenarios in (listed, pd.DataFrame(listed), tmp_path / "design.csv"):
        assert study(t_test, scenarios=scenarios, vary={"mu": [0, 1]}).scenarios == expected


def test_an_alternatives_null_agrees_with_it_on_the_other_factors():
    effects = {"none": {"mu": 0}, "some": {"mu": 1}}
    for null in ({"effect": "none"}, {"mu": 0}, [{"mu": [0, 7]}]):
        found = study(
            t_test, vary={"n": [5, 9], "effect": effects}, null=null
        )._definition.scenarios
        assert [s.null for s in found] == [found[k].id for k in (0, 0, 2, 2)]


def test_a_method_that_tests_another_hypothesis_has_a_null_of_its_own():
    methods = {name: fs.method("meta-heterogeneity") for name in ("study's", "own")}
    methods["own"]["null"] = {"tau2": 0}
    data = fs.generator("meta-effects", n=10, variances=[0.1])
    vary = {"effect": [0, 1], "tau2": [0, 0.2]}
    mine = study(methods, data, vary=vary, null={"effect": 0}, size_adjusted=True)
    summary = mine.run().summary()
    sizes = summary.query("measure == 'rejection_rate' and verdict.notna()")
    powers = summary.query("measure == 'size_adjusted_power'")
    for method, factor in (("study's", "effect"), ("own", "tau2")):
        assert list(sizes[sizes.method == method][factor]) == [0, 0]
        assert list(powers[powers.method == method][factor]) == [vary[factor][1]] * 2
    solved = mine.solve("n", method="own", tolerance=0.2)
    assert list(solved.tau2) == [0.2, 0.2]
    assert (solved["size"] < 0.08).all()


def test_a_method_is_expanded_over_its_options(cli, tmp_path):
    text = TABLES + "[methods.local.vary]\nfit_level = [0.05, 0.2]\n"
    text = text.replace('to = "local"', 'to = "local[fit_level=0.2]"')
    varied, plain = (
        json.loads(cli("run", write(tmp_path, t), "--format", "json").out) for t in (text, TABLES)
    )
    names = {"cumulative", "local[fit_level=0.05]", "local[fit_level=0.2]"}
    assert {record["method"] for record in varied} == names
    assert [r["value"] for r in varied if r["method"] == "local[fit_level=0.2]"] == [
        r["value"] for r in plain if r["method"] == "local"
    ]


def test_a_file_and_its_python_twin_agree(tmp_path):
    twin = fs.Study(
        data=fs.generator("latent-shift", rows=3, columns=4),
        vary={"n": (20, 40), "shift": [0, 0.5]},
        methods={name: fs.method("step-test", odds_ratio=name) for name in ("cumulative", "local")},
        null={"shift": 0},
        compare_to="local",
        replicates=1e3,
        seed=1,
    )
    with pytest.warns(UserWarning, match="zero cells"):
        assert twin.run()._csv() == fs.Study.from_file(write(tmp_path)).run()._csv()


def test_two_scenarios_with_the_same_parameters_are_refused():
    with pytest.raises(fs.InputError, match="same parameters"):
        study(t_test, draw, vary={"mu": {"a": 1, "b": 1.0}})


def test_published_values_stand_beside_ours():
    reference = [
        {"mu": 0.5, "method": "m", "published": 0.2931},
        {"mu": 9, "method": "m", "published": 1},
    ]
    table = (
        study(t_test, vary={"mu": [0, 0.5]}, reference=reference)
        .run(workers=1)
        .table("rejection_rate")
    )
    assert [line.split()[0] for line in table.splitlines() if line.endswith("0.2931")] == ["0.5"]


def test_of_several_nulls_the_nearest_is_taken():
    levels = {"a": {"n": 10, "mu": 0}, "b": {"n": 99, "mu": 0}, "c": {"n": 99, "mu": 1}}
    for null in ({"mu": 0}, [{"design": "a"}, {"design": "b"}]):
        _, b, c = study(t_test, vary={"design": levels}, null=null)._definition.scenarios
        assert c.null == b.id


def test_a_snapshot_is_the_same_study(tmp_path):
    code = MINE.replace("n, mu):", "n, mu, day, df):\n    assert day.year == 2020")
    path = write(tmp_path, MEANS.replace("n = 12", "n = 12\nday = 2020-01-31\ndf = inf"), code)
    original = fs.Study.from_file(path)
    copy = tmp_path / "a.snapshot.json"
    copy.write_bytes(snapshot(original._definition.stated, original._definition.loader))
    (tmp_path / "mine.py").unlink()
    assert (
        fs.Study.from_file(copy)._definition.resolve().stored()
        == original._definition.resolve().stored()
    )
    assert fs.Study.from_file(copy).replay({"mu": 0}).data is not None
