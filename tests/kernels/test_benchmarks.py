"""The benchmarks leave nothing out, and hide no miss. Nothing here is timed."""

import pytest

from experiments.benchmarks import census, table
from experiments.benchmarks.harness import Peer, Row
from fastsim.engine.define.registry import catalog


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_census_has_a_study_that_runs_for_each_method_and_algorithm():
    labels = []
    for label, _, study in census.studies():
        assert study.run(workers=1).summary()["replicates"].max() > 8, label
        labels.append(label)
    assert {label.split("`")[1] for label in labels} == set(catalog("method"))
    assert "`cox`, ties marginal" in labels


def test_a_method_without_an_entry_is_an_error(monkeypatch):
    monkeypatch.delitem(census.ENTRIES, "logrank")
    with pytest.raises(LookupError, match="lacks logrank"):
        next(census.studies())


def test_the_fastest_compiled_peer_comes_first_and_misses_are_named():
    peers = [Peer("absent", None, 2), Peer("slow", 50, 2, 9), Peer("quick", 15, 2, 3)]
    row = Row("work", 10, "NumPy", 700, 60, compiled=peers)
    assert list(table.lines([row]))[2:] == [
        "| work | 10 ns | NumPy | 700 ns | 70 | ≥ 60 "
        "| quick | 15 ns | **1.5** | ≥ 2 MISSED; aim 3 missed |",
        "|  |  |  |  |  |  | slow | 50 ns | 5 | ≥ 2; aim 9 missed |",
        "|  |  |  |  |  |  | absent |  |  | ≥ 2 not measured |",
    ]
