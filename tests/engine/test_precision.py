import pytest

import fastsim as fs
from fastsim.engine.store.precision import checkpoints
from tests.engine.studies import TABLES, row, run, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TARGET = "target_mcse = 0.004\n" + TABLES.replace("= 1000", "= 1000000")


@pytest.fixture
def study(tmp_path):
    return fs.Study.from_file(write(tmp_path, TARGET))


def test_each_scenario_and_method_gets_the_replicates_that_it_needs(study, tmp_path):
    results = study.run()
    rates = results.summary().query("versus.isna()")
    needed = rates.value * (1 - rates.value) / 0.004**2
    assert (rates.mcse <= 0.004).all()
    assert (rates.replicates < 1.5 * needed).all()
    assert set(rates.replicates) <= set(checkpoints(10**6))
    fixed = fs.Study.from_file(write(tmp_path))
    for own in rates.itertuples():
        where = {"n": own.n, "shift": own.shift, "method": own.method}
        assert (
            row(fixed.run(replicates=own.replicates), "rejection_rate", **where)["value"]
            == own.value
        )
    pairs = results.summary().query("versus.notna()").set_index("scenario").replicates
    assert pairs.to_dict() == rates.groupby("scenario").replicates.min().to_dict()


def test_the_limit_holds(study):
    assert study.run(replicates=3000).summary().replicates.max() == 3000


def test_workers_shards_and_resumes_agree(study, tmp_path):
    expected = study.run(workers=1)._csv()
    assert study.run(workers=2)._csv() == expected
    for k in (2, 0, 1):
        sharded = study.run(tmp_path / "shards", shard=(k, 3))
    assert sharded.complete
    assert fs.load(tmp_path / "shards")._csv() == expected
    attempted = [
        t.counts["attempted"] for u in sharded._state.ledger.units.values() for t in u.values()
    ]
    assert sum(attempted) < 4 * 6 * 30_000

    study.run(tmp_path / "resumed", replicates=700)
    study.run(tmp_path / "resumed", shard=(1, 2))
    assert not fs.load(tmp_path / "resumed").complete
    assert study.run(tmp_path / "resumed")._csv() == expected

    fs.Study.from_file(write(tmp_path)).run(tmp_path / "fixed", replicates=8192)
    assert study.run(tmp_path / "fixed")._csv() == expected


def test_a_rate_of_zero_does_not_stop_at_once():
    found = row(run(lambda x: 1.0, replicates=10**6, target_mcse=0.001), "rejection_rate")
    assert 1400 < found["replicates"] < 2000


def test_a_method_with_no_rate_runs_until_its_mean_is_precise():
    found = row(run(lambda x: {"estimate": x[0]}, replicates=10**6, target_mcse=0.02), "mean")
    assert 0.017 < found["mcse"] <= 0.02
