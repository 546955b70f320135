"""A shard reads its own share of a folder, and the last one still writes the summary."""

import io
import pickle
import random
import shutil
from pathlib import Path

import pytest

import fastsim as fs
from fastsim.engine.model.study import Scenario
from fastsim.engine.store.shares import Share, overlapping
from tests.engine.studies import MEANS, TABLES, study, t_test, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEP = "keep_replicates = true\n"
SMALL = MEANS.replace("600", "64")


@pytest.fixture
def read(monkeypatch):
    """The parts, kept replicates and totals that a call read, and that were there before it."""
    opened, real = set(), io.open

    def spy(path, mode="r", *given, **options):
        opened.update([Path(path)] if mode == "rb" and not isinstance(path, int) else [])
        return real(path, mode, *given, **options)

    monkeypatch.setattr(io, "open", spy)

    def call(planned, folder, shard, **options):
        before = {*folder.glob("parts/*"), *folder.glob("totals/*")}
        opened.clear()
        planned.run(folder, shard=shard, workers=1, **options)
        return [path.suffix for path in opened & before]

    return call


@pytest.mark.parametrize(
    "text",
    [TABLES, KEEP + TABLES, TABLES.replace("1000", "30"), SMALL],
    ids=["tallies", "kept", "shares that go round", "own code"],
)
def test_no_shard_reads_the_work_of_another(text, read, tmp_path):
    planned, folder = fs.Study.from_file(write(tmp_path, text)), tmp_path / "run"
    order = random.Random(1).sample(range(21), 21)
    for k in order:
        found = read(planned, folder, (k, 21))
        assert set(found) <= {".sum"} and len(found) <= 5
    assert (folder / "summary.csv").read_text() == planned.run(workers=1)._csv()
    again = read(planned, folder, (order[0], 21))
    assert again.count(".part") == 1 and again.count(".kept") <= 1


@pytest.mark.parametrize(
    "text",
    [
        KEEP + SMALL,
        "size_adjusted = true\n" + TABLES,
        'measures = ["median_bias"]\n' + KEEP + SMALL,
    ],
    ids=["limits", "size-adjusted", "median"],
)
def test_only_the_last_shard_reads_the_kept_replicates_that_a_summary_needs(text, read, tmp_path):
    planned, folder = fs.Study.from_file(write(tmp_path, text)), tmp_path / "run"
    found = [read(planned, folder, (k, 4)) for k in range(4)]
    assert [(each.count(".part"), each.count(".kept")) for each in found] == [(0, 0)] * 3 + [(0, 3)]
    assert (folder / "summary.csv").read_text() == planned.run(workers=1)._csv()
    assert read(planned, folder, (1, 4)).count(".kept") == 1


def test_another_number_of_shards_reads_only_what_overlaps(read, tmp_path):
    planned = fs.Study.from_file(write(tmp_path, KEEP + TABLES))
    for k in range(0, 20, 2):
        planned.run(tmp_path / "run", shard=(k, 20), workers=1)
    counts = [read(planned, tmp_path / "run", (k, 13)).count(".part") for k in range(13)]
    # Its own share and one other meet two of these files each, at most.
    assert max(counts[:-1]) <= 4
    assert (tmp_path / "run/summary.csv").read_text() == planned.run(workers=1)._csv()


def test_files_are_chosen_by_the_replicates_that_they_may_hold():
    rng = random.Random(2)
    resolved = study(t_test)._definition.resolve(None, None, False)
    for _ in range(300):
        resolved.scenarios = [Scenario(f"{rng.getrandbits(48):x}", "", {}, {}) for _ in range(2)]
        (count, size), cut = ((rng.randint(2, 12), rng.randint(1, 150)) for _ in range(2))
        own = Share(rng.randrange(count), count, size)
        files = {f"a{(s := Share(k, *cut)).mark}.part": s for k in range(cut[0])}
        meeting = {
            name
            for name, other in files.items()
            for s in resolved.scenarios
            if set(range(*own.bounds(s))) & set(range(*other.bounds(s)))
        }
        chosen = set(overlapping([*files, "old.part"], resolved, [own]))
        assert chosen >= meeting | {"old.part"}
        assert chosen == meeting | {"old.part"} or cut[1] < cut[0] or (count, size) == cut


@pytest.mark.parametrize("seed", range(4))
def test_whichever_shard_completes_a_run_writes_its_summary(seed, tmp_path):
    """Among shards of other numbers, other replicates and lost totals."""
    rng, folder = random.Random(seed), tmp_path / "run"
    planned = fs.Study.from_file(write(tmp_path, KEEP * (seed % 2) + TABLES))
    size, complete = rng.choice([7, 200]), False
    planned.run(folder, replicates=size // 2, shard=(0, rng.randint(1, 2)), workers=1)
    while not complete:
        count = rng.choice([2, 3, 5, 8])
        results = planned.run(
            folder, replicates=size, shard=(rng.randrange(count), count), workers=1
        )
        complete = fs.load(folder).complete
        assert results.complete == complete == (folder / "summary.csv").exists()
        assert results._csv() == fs.load(folder)._csv()
        if rng.random() < 0.2:
            shutil.rmtree(folder / "totals")
    assert (folder / "summary.csv").read_text() == planned.run(replicates=size, workers=1)._csv()


@pytest.mark.parametrize("suffix", ["part", "kept"])
@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(b"x")])
def test_totals_do_not_stand_for_files_that_are_spoilt(suffix, spoil, read, tmp_path):
    planned, folder = fs.Study.from_file(write(tmp_path, KEEP + TABLES)), tmp_path / "run"
    for k in range(3):
        planned.run(folder, shard=(k, 4))
    spoil(*folder.glob(f"parts/*-1of4-*.{suffix}"))
    assert not planned.run(folder, shard=(3, 4)).complete
    assert not (folder / "summary.csv").exists()
    assert read(planned, folder, (2, 4)).count(".part") <= 2
    assert planned.run(folder, shard=(1, 4)).complete
    assert (folder / "summary.csv").read_text() == planned.run()._csv()


def test_damaged_totals_cost_only_time(tmp_path):
    planned, folder = fs.Study.from_file(write(tmp_path)), tmp_path / "run"
    planned.run(folder, shard="0/2")
    (path,) = folder.glob("totals/*")
    path.write_bytes(path.read_bytes().replace(b'|test|":', b'|test|":1'))
    planned.run(folder, shard="1/2")
    assert (folder / "summary.csv").read_text() == planned.run()._csv()


def test_a_shard_prints_its_share_and_returns_the_folder_as_it_left_it(cli, tmp_path):
    path, folder = write(tmp_path, KEEP + TABLES), tmp_path / "run"
    planned = fs.Study.from_file(path)
    planned.run(folder, shard="0/4")
    printed = cli("run", path, "--out", folder, "--shard", "1/4")
    assert "PARTIAL: 1,000 of 4,000" in printed.out and f"fastsim summary {folder}" in printed.err
    third = pickle.loads(pickle.dumps(planned.run(folder, shard="2/4")))
    last = cli("run", path, "--out", folder, "--shard", "3/4")
    assert last.out == cli("run", path).out and "partial" not in last.err
    assert not third.complete and len(third.replicates()) == 2 * 3000
    assert planned.run(folder, shard="0/4").replicates().equals(planned.run().replicates())


def test_a_method_that_worked_in_another_shard_may_fail_in_this_one(tmp_path):
    working = set()

    def rare(x):
        if x[0] not in working:
            raise ValueError("no")
        return 0.5

    planned = study(rare, replicates=400)
    working.add(planned.replay(replicate=0).data[0])
    for k in range(2):
        results = planned.run(tmp_path, shard=(k, 2), workers=1)
    assert results.complete and results.failures()["count"].sum() == 399
