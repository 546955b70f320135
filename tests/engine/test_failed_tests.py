"""What a failed test counts as, and how likely it is in an exact run."""

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim.engine.model import keys
from fastsim.engine.model.tally import Tally
from fastsim.engine.results.measures import Measures
from tests.engine.studies import row, study

RARE_TUMOUR = """\
replicates = 20000
seed = 1
null = true
measures = ["rejection_rate"]
data = { generator = "binomial-groups", n = 50, doses = [0, 1, 2, 3], intercept = -5.293304824724 }
methods.lr = { method = "binomial-regression", alternative = "greater" }
"""
NO_TUMOUR = 0.995**200
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fragile(x):
    if x[0] > 0.5:
        raise ValueError("too large")
    return {"p_value": stats.norm.sf(x.sum() / len(x) ** 0.5) if x[1] < 1 else np.nan}


def plain(x):
    return {"p_value": stats.norm.sf(x[:5].sum() / 5**0.5) if x[2] < 1 else np.nan}


def forgiving(test):
    def method(x):
        try:
            return {"p_value": np.nan_to_num(test(x)["p_value"], nan=1)}
        except ValueError:
            return {"p_value": 1.0}

    return method


def test_an_exact_run_prints_the_probability_of_its_failures(cli, tmp_path):
    (path := tmp_path / "rare.toml").write_text(RARE_TUMOUR)
    done = cli("run", path, "--exact", "--out", tmp_path / "run")
    assert "0.1711798" in done.out
    assert "Conditional on success" in done.out
    assert f" {NO_TUMOUR:.4g} " in done.out
    results = fs.load(tmp_path / "run")
    lost = results.failures().set_index(["part", "cause"])["probability"]
    assert lost["test", "empty category"] == pytest.approx(NO_TUMOUR, rel=1e-10)
    # Every tumour is in the lowest group, or every one in the highest.
    separated = 2 * 0.995**150 * (1 - 0.995**50)
    assert lost["estimate", "separation"] == pytest.approx(separated, rel=1e-10)
    assert results.warnings()["probability"].item() == lost["estimate", "separation"]

    path.write_text(f'failures = "accept"\n{RARE_TUMOUR}')
    done = cli("run", path, "--exact", "--out", tmp_path / "run", "--format", "csv")
    assert f"with probability {NO_TUMOUR:.4g}: empty category" in done.err
    rate = row(fs.load(tmp_path / "run"), "rejection_rate")
    assert (rate["value"], rate["failed"]) == (pytest.approx(0.1084, abs=5e-5), 1)


def test_exceptions_are_weighed_by_cause():
    def method(table):
        return {"p_value": [0.5][table[0, 0] // 4] / int(table[0, 0])}

    data = fs.generator("product-multinomial", n=5, probabilities=[[0.6, 0.4], [0.3, 0.7]])
    found = study(method, data).run(exact=True, workers=1).failures()
    assert dict(zip(found["cause"], found["probability"], strict=True)) == {
        "exception (IndexError)": pytest.approx(stats.binom.sf(3, 5, 0.6)),
        "exception (ZeroDivisionError)": pytest.approx(0.4**5),
    }


@pytest.mark.parametrize(("count", "expected"), [(3, 0.25), (2, None)])
def test_records_without_weights_give_only_a_probability_that_is_certain(count, expected):
    name, valid = keys.Failure("test", "singular").key, keys.valid(keys.TEST)
    counts = {keys.ATTEMPTED: 10, valid: 7, name: count, keys.weighed(name): 1}
    tally = Tally(counts, {keys.ATTEMPTED: 400, valid: 300, keys.weighed(name): 7})
    assert Measures(tally).probability(name, keys.TEST) == expected


@pytest.mark.parametrize("extra", [{"size_adjusted": True}, {"target_mcse": 0.02}])
def test_accepted_failures_are_tests_that_do_not_reject(extra):
    settings = {"vary": {"mu": [0, 0.6]}, "null": {"mu": 0}, "compare_to": "b", "replicates": 700}
    accepted = study({"a": fragile, "b": plain}, failures="accept", **settings, **extra)
    mended = study({"a": forgiving(fragile), "b": forgiving(plain)}, **settings, **extra)
    results = accepted.run(workers=1)
    ours, theirs = results.summary(), mended.run(workers=1).summary()
    ours = ours[~ours["measure"].str.startswith("rejection_rate_m")].reset_index(drop=True)
    assert ours.drop(columns="failed").equals(theirs.drop(columns="failed"))
    assert ours[ours["versus"].isna()]["failed"].min() > 0
    assert "a failed test counts as not rejecting" in results.table()


def test_a_folder_changes_between_the_two_settings(tmp_path):
    def run(folder, failures):
        mine = study({"a": fragile, "b": plain}, compare_to="b", failures=failures)
        return mine.run(folder, workers=1)._csv()

    for failures in ("exclude", "accept", "exclude"):
        assert run(tmp_path, failures) == run(None, failures) == fs.load(tmp_path)._csv()
    assert run(None, "accept") != run(None, "exclude")
