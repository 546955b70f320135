"""`fastsim export` writes the data sets that a run analyses."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from fastsim.engine.define.study_file import bundled
from tests.engine.studies import TABLES, study, write

# Older releases of pandas round what they read, unless they are given that option.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:The 'float_precision'")


def read(source):
    return pd.read_csv(source, dtype={"scenario": str}, float_precision="round_trip")


@pytest.fixture
def exported(tmp_path):
    """The table from the CSV file, which the Parquet file must hold too."""

    def export(made, *where, **chosen):
        for name in ("data.csv", "data.parquet"):
            made.export(tmp_path / name, *where, **chosen)
        text, parquet = read(tmp_path / "data.csv"), pd.read_parquet(tmp_path / "data.parquet")
        same = (x.astype(object).where(x.notna(), None) for x in (text, parquet))
        pd.testing.assert_frame_equal(*same)
        return text

    return export


def test_another_program_gets_the_p_values_of_the_run(exported):
    data, vary = fs.generator("latent-shift", rows=3, columns=4), {"n": [30, 40]}
    made = study("pearson-chi-square", data, 150, vary=vary, keep_replicates=True)
    kept = made.run(workers=1, seed=5).replicates().set_index(["scenario", "replicate"])
    table = exported(made, seed=5)
    assert list(table) == ["scenario", "n", "replicate", "row", "column", "count"]
    cells = table.set_index(["scenario", "replicate", "row", "column"])["count"].unstack()
    theirs = cells.groupby(level=[0, 1]).apply(lambda x: stats.chi2_contingency(x).pvalue)
    assert len(theirs) == 300
    np.testing.assert_allclose(theirs, kept.p_value[theirs.index])


@pytest.mark.parametrize("name", bundled())
def test_every_number_of_a_bundled_study_is_in_its_column(name, tmp_path):
    made = fs.Study.from_file(name)
    where = made.scenarios[-1]
    made.export(tmp_path / "data.csv", where, replicates=[3, 1, 2])
    rows, data = read(tmp_path / "data.csv").query("replicate == 2"), made.replay(where, 2).data
    if not isinstance(data, dict):
        assert rows["count"].tolist() == data[rows["row"], rows["column"]].tolist()
        assert len(rows) == data.size
        return
    for matrix, names in (("covariates", "covariate_names"), ("x", "names")):
        data |= dict(zip(data.pop(names, ()), np.transpose(data.pop(matrix, [])), strict=True))
    data |= {f"counts_{k}": x for k, x in enumerate(np.transpose(data.pop("counts", [])))}
    if "observations" in data:
        data |= {"score": data["score"][data["group"]], "count": None, "n": None}
    columns = {name: x.tolist() for name, x in data.items() if isinstance(x, np.ndarray)}
    assert rows.iloc[:, list(rows).index("replicate") + 1 :].to_dict("list") == columns


def test_the_points_of_a_prior_are_numbered_as_in_the_kept_replicates(exported, tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'replicates = 30\nseed = 1\nkeep_replicates = true\ndata.generator = "mine.py:draw"\n'
        'prior.mu = { values = [0, 1, 2], weights = [1, 1, 3] }\nmethods.m.method = "mine.py:same"'
    )
    code = "def draw(rng, mu): return rng.normal(mu)\ndef same(x): return {'value': x}"
    (tmp_path / "mine.py").write_text(code)
    made = fs.Study.from_file(path)
    kept, whole = made.run(workers=1).replicates(), exported(made)
    assert list(whole) == ["scenario", "mu_value", "prior_weight", "replicate", "value"]
    assert whole.values.tolist() == kept[[*whole]].values.tolist()
    some = exported(made, replicates=[1, 2, 3, 4, 8]).values.tolist()
    assert some == whole.query("replicate in (1, 2, 3, 4, 8)").values.tolist()
    assert made.replay(replicate=8).data == whole.set_index("replicate").value[8]


def test_a_trial_that_ends_early_has_only_those_who_entered(exported):
    data = fs.generator("exponential-survival", n=30, accrual=20, events=10)
    made = study("logrank", data, 5)
    sizes = exported(made).groupby("replicate").size().tolist()
    assert sizes == [len(made.replay(replicate=k).data["time"]) for k in range(5)] != [60] * 5


def test_columns_that_differ_between_scenarios(exported):
    vary = {"covariate_effects": {"none": [], "one": [1]}, "effect": [0, 0.5]}
    table = exported(study("cox", fs.generator("exponential-survival", n=2), 2, vary=vary))
    assert table.x1.isna().equals(table.covariate_effects == "none") and len(table) == 32


FORMS = {
    "vector": (np.array([1, 2]), {"value": [1, 2]}),
    "number": (2.5, {"value": [2.5]}),
    "matrix": ([[1, 2]], {"row": [0, 0], "column": [0, 1], "value": [1, 2]}),
    "pair": ((np.ones(2), np.zeros(1)), {"value_0": [1, 1], "value_1": [0, None]}),
    "dict": (
        {"ok": [True, False], "sd": 3, "replicate": ["é", 'a,"b'], "m": np.eye(2)},
        {"ok": [1, 0], "replicate_data": ["é", 'a,"b'], "m_0": [1, 0], "m_1": [0, 1], "sd": [3, 3]},
    ),
    "frame": (
        pd.DataFrame({"form": pd.Categorical(["a", None]), "y": pd.array([None, 1], "Int64")}),
        {"form": ["a", None], "y": [None, 1]},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_forms_of_a_users_data(form, exported):
    data, columns = FORMS[form]
    table = exported(study(len, lambda rng, form: data, 1, vary={"form": [form]}))
    head = ["scenario", "form_level" if form == "frame" else "form", "replicate"]
    assert list(table) == [*head, *columns]
    assert table[[*columns]].astype(object).where(table.notna(), None).to_dict("list") == columns


def test_a_vectorized_generator_is_cut_at_its_blocks(exported):
    made = study(len, fs.vectorized(block_size=4)(lambda rng, size: rng.random((size, 2))))
    values = exported(made, replicates=range(3, 10)).value
    assert values.tolist() == [x for k in range(3, 10) for x in made.replay(replicate=k).data]


def test_a_data_set_that_is_not_drawn_keeps_a_row(exported):
    def draw(rng):
        return np.full(2, 1 / int(rng.random() < 0.5))

    made = study(lambda x: 0.5, draw, 40)
    failed = made.run(workers=1).failures()["count"][0]
    with pytest.warns(UserWarning, match=f"{failed} of the data sets .*ZeroDivisionError"):
        table = exported(made)
    assert table.value.isna().sum() == failed and table.replicate.nunique() == 40


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng: {f"x{rng.integers(3)}": [1]}, "is new"),
        (lambda rng: {"f": len}, "makes no column"),
        (lambda rng: 1 / 0, "division by zero"),
    ],
)
def test_data_that_make_no_table_leave_no_file(draw, words, tmp_path):
    with pytest.raises((fs.InputError, fs.RunError), match=words):
        study(len, draw).export(tmp_path / "data.csv")
    assert not list(tmp_path.iterdir())


def test_the_command_chooses_scenarios_and_replicates(cli, tmp_path):
    path = write(tmp_path, TABLES)
    whole = read(io.StringIO(cli("export", path, "--replicates", 12).out))
    chosen = [
        "--where",
        "n=20,40",
        "--where",
        "shift=.5",
        "--replicate",
        "9-11,2",
        "--replicate",
        10,
    ]
    assert cli("export", path, *chosen, "-o", tmp_path / "a b.csv").status == 0
    expected = whole.query("shift == 0.5 and replicate in (2, 9, 10, 11)").reset_index(drop=True)
    assert read(tmp_path / "a b.csv").equals(expected) and len(expected) == 2 * 4 * 12
    for arguments, words in [
        (["--where", "n=20,41"], "no scenario has n = 41"),
        (["--where", "m=20"], "unknown factor 'm'"),
        (["--replicate", "5-3"], "--replicate cannot be"),
        (["--replicates", 0], "replicates"),
        (["--replicates", 5, "--replicate", 1], "not both"),
        (["-o", tmp_path / "data.xlsx"], "End the name in .csv or .parquet"),
    ]:
        done = cli("export", path, *arguments)
        assert (done.status, done.out) == (2, "") and words in done.err


def test_memory_does_not_grow_with_the_replicates(tmp_path, monkeypatch):
    monkeypatch.setattr("fastsim.engine.evaluate.evaluator.LARGEST_BLOCK", 64)
    made, peaks = study("logrank", fs.generator("exponential-survival", n=10)), []
    for count in (1, 200, 2000):
        tracemalloc.start()
        made.export(tmp_path / "data.csv", replicates=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.r
def test_a_data_frame_from_r_keeps_its_labels(exported, tmp_path):
    code = 'draw <- function() data.frame(arm = factor(c("é", NA)), n = c(NA, 2L), ok = TRUE)'
    (tmp_path / "mine.R").write_text(code, encoding="utf-8")
    table = exported(study(len, f"{tmp_path}/mine.R:draw", 1)).astype(object)
    table = table.where(table.notna(), None)
    assert table.iloc[:, 2:].to_dict("list") == {"arm": ["é", None], "n": [None, 2], "ok": [1, 1]}
