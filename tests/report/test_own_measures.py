import math

import numpy as np
import pytest

import fastsim as fs
from tests.report.studies import STUDIES, results, run_quietly

SCRIPT = '''\
import pathlib

import numpy as np

pathlib.Path(__file__).with_name("loaded").touch()


def mae(estimate, truth):
    """The mean absolute error."""
    return np.mean(abs(estimate - truth))
'''
STUDY = """
replicates = 64
seed = 1
keep_replicates = true
measures = {measures}
data = {{ generator = "exponential-survival", effect = 0.5 }}
vary.n = [20, 40]
methods.cox.method = "cox"
"""


def rows(found, measure):
    return found.summary().query(f"measure == '{measure}'").reset_index(drop=True)


def written(folder, measures='["bias", "mine.py:mae"]', script=SCRIPT):
    (folder / "mine.py").write_text(script)
    (folder / "study.toml").write_text(STUDY.format(measures=measures))
    return folder / "study.toml"


def test_a_function_that_restates_a_measure_gives_its_values_and_errors():
    found = results("estimates").with_measures(
        error=lambda estimate, truth: estimate.mean() - truth,
        rejects=lambda p_value, alpha: np.mean(p_value <= alpha),
    )
    for own, built_in in (("error", "bias"), ("rejects", "rejection_rate")):
        a, b = rows(found, own), rows(found, built_in)
        same = ["scenario", "method", "versus", "term", "alpha", "replicates", "failed"]
        assert a[same].equals(b[same])
        np.testing.assert_allclose(a["value"], b["value"], atol=1e-12)
        # The spread of 200 resamples has a relative error of 5%, and four of those are allowed.
        np.testing.assert_allclose(a["mcse"], b["mcse"], rtol=0.2)
    assert "error" not in set(results("estimates").summary()["measure"])


def test_a_data_frame_a_factor_and_an_error_of_its_own():
    def scaled(replicates, n):
        return (replicates.estimate - replicates.truth).median() * n, 0.25

    found = results("kinds").with_measures(scaled)
    single = rows(found, "scaled").query("versus.isna()")
    medians = rows(found, "median_bias").query("versus.isna()")
    np.testing.assert_allclose(single["value"], medians["value"].to_numpy() * single["n"])
    assert set(single["mcse"]) == {0.25}
    assert list(rows(found, "scaled").query("versus.notna()")["term"]) == ["cumulative:mu"] * 2


def test_it_is_given_the_valid_replicates_and_counts_the_others():
    study = fs.Study(
        data=lambda rng: rng.random(),
        methods={"m": lambda x: {"estimate": x if x < 0.7 else math.nan}},
        measures={"largest": lambda estimate: estimate.max(), "none": lambda se: 1.0},
        replicates=100,
        seed=1,
    )
    with pytest.warns(UserWarning, match="'none' has no values"):
        found = study.run(workers=1)
    (row,), kept = rows(found, "largest").to_dict("records"), found.replicates()["estimate"]
    assert (row["value"], row["replicates"]) == (kept.max(), kept.count())
    assert row["failed"] == 100 - kept.count() > 0


def test_it_is_added_to_a_folder_which_opens_without_its_code(cli, tmp_path):
    out = tmp_path / "run"
    cli("run", written(tmp_path, '"bias"'), "--out", out)
    done = cli("run", written(tmp_path), "--out", out, "--measure", "mae", "--format", "csv")
    assert "Computed 0 replicates" in done.err
    assert (
        done.out == cli("run", tmp_path / "study.toml", "--measure", "mae", "--format", "csv").out
    )
    assert cli("merge", out, "--out", tmp_path / "merged").status == 0
    (tmp_path / "mine.py").write_text("raise SystemExit")
    (tmp_path / "loaded").unlink()
    for folder in (out, tmp_path / "merged"):
        assert cli("summary", folder, "--measure", "mae", "--format", "csv").out == done.out
        assert set(done.out.splitlines()) <= set((folder / "summary.csv").read_text().splitlines())
    found = fs.load(out)
    kept = found.replicates().query("method == 'cox'")
    expected = (kept["estimate"] - kept["truth"]).abs().groupby(kept["n"]).mean()
    np.testing.assert_allclose(rows(found, "mae")["value"], expected)
    np.testing.assert_allclose(found.plot("mae").axes[0].lines[-1].get_ydata(), expected)
    assert cli("report", out, "--with-code").status == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("The mean absolute error.", "mae of ", "def mae("))
    assert not (tmp_path / "loaded").exists()


def test_values_of_an_earlier_function_or_fewer_replicates_are_not_shown(cli, tmp_path):
    study, out = written(tmp_path), tmp_path / "run"
    cli("run", study, "--out", out)
    for shard in (0, 1):
        cli(
            "run",
            study,
            "--replicates",
            128,
            "--shard",
            f"{shard}/2",
            "--out",
            tmp_path / str(shard),
        )
    done = cli("merge", out, tmp_path / "0", tmp_path / "1", "--out", tmp_path / "all")
    assert "'mae' has no values: reading a folder runs no code" in done.out
    done = cli("run", written(tmp_path, script=SCRIPT.replace("np.mean", "np.men")), "--out", out)
    assert done.status == 2
    assert "raised AttributeError" in done.err
    assert "(mine.py, line 10) for the method 'cox'" in done.err
    assert "are not drawn again" in done.err
    assert ",mae," not in cli("summary", out, "--format", "csv").out


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda estimate: estimate, r"returned an array of shape \(400,\) for the method 'efron'"),
        (lambda estimate: "good", "returned 'good'"),
        (lambda estimate: estimate.mean() > 0, "returned (np.)?(True|False)"),
        (lambda estimate: (1, -1), r"returned \(1, -1\)"),
        (lambda estimate: 1 / 0, "raised ZeroDivisionError"),
        (lambda estimates: 0, "takes 'estimates'. Name its arguments"),
        (lambda truth: 0, "takes nothing of the replicates"),
        (3, "3 is no measure"),
    ],
)
def test_faults_are_named(function, message):
    with pytest.raises(fs.InputError, match=message):
        results("estimates").with_measures(mine=function)


def test_it_needs_a_name_of_its_own_and_kept_replicates():
    for arguments, named in (([lambda estimate: 0], {}), ([], {"bias": lambda estimate: 0})):
        with pytest.raises(fs.InputError, match="a name of its own"):
            results("estimates").with_measures(*arguments, **named)
    with pytest.raises(fs.InputError, match="kept no replicates"):
        run_quietly(STUDIES["one"]()).with_measures(mine=lambda p_value: 0)


def test_a_value_that_is_no_number_is_undefined():
    found = results("kinds").with_measures(mine=lambda estimate: math.inf)
    assert "n/a: undefined: the function gave no finite number" in found.table("mine")
