import errno
import json
import os
import random
import shutil
import signal
import subprocess
import time

import pytest

import fastsim as fs
from fastsim.engine.define.registry import look_up
from fastsim.engine.model.ranges import aligned_size
from fastsim.engine.model.tally import Tally
from fastsim.engine.store.ledger import Ledger
from tests.engine.studies import FASTSIM, MEANS, MINE, TABLES, command, study, t_test, write
from tests.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def go(cli, tmp_path):
    """Runs a study into one folder, and returns what the command did."""

    def call(*options, text=TABLES, code=MINE, out=tmp_path / "run"):
        stored = ("--out", out) if out else ()
        return cli("run", write(tmp_path, text, code), "--format", "csv", *stored, *options)

    return call


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_any_overlapping_records_count_each_replicate_once():
    rng = random.Random(1)
    for _ in range(200):
        ledger, covered = Ledger(), set()
        for _ in range(rng.randrange(1, 12)):
            start = rng.randrange(200)
            stop = rng.randrange(start + 1, 201)
            covered |= set(range(start, stop))
            while start < stop:
                size = aligned_size(start, stop)
                ledger.add("unit", start, size, Tally({"sum": sum(range(start, start + size))}))
                start += size
        assert ledger.total("unit", 200).counts["sum"] == sum(covered)
        gaps = {k for start, stop in ledger.gaps("unit", 200) for k in range(start, stop)}
        assert gaps == set(range(200)) - covered


def test_extending_computes_only_what_is_missing(go, cli, tmp_path):
    assert "Computed 4,000 " in go().err
    assert "Computed 0 " in go().err
    longer = go("--replicates", 5000)
    assert "Computed 16,000 " in longer.err
    assert longer.out == go("--replicates", 5000, out=None).out
    assert longer.out == (tmp_path / "run/summary.csv").read_text()
    assert longer.out == cli("summary", tmp_path / "run", "--format", "csv").out
    wider = TABLES.replace("[20, 40]", "[20, 30, 40]")
    assert "Computed 10,000 " in go("--replicates", 5000, text=wider).err


def test_fewer_replicates_give_their_own_summary_and_lose_nothing(go, tmp_path):
    whole = go("--replicates", 5000).out
    assert go().out == go(out=None).out
    assert (tmp_path / "run/summary.csv").read_text() == whole
    assert "Computed 0 " in go("--replicates", 5000).err


def test_a_new_method_or_level_runs_only_the_methods_that_it_needs(tmp_path):
    calls = []

    def old(x):
        calls.append("old")
        return t_test(x)

    def new(x):
        calls.append("new")
        return 0.5

    def used(methods, **settings):
        calls.clear()
        results = study(methods, **settings).run(tmp_path, workers=1)
        counts = calls.count("old"), calls.count("new")
        assert results._csv() == study(methods, **settings).run(workers=1)._csv()
        return counts

    assert used({"old": old}) == (200, 0)
    # The first eight replicates show that a function still gives what is stored.
    assert used({"old": old, "new": new}) == (8, 200)
    assert used({"old": old, "new": new}, compare_to="old") == (200, 200)
    assert used({"new": new}, alpha=[0.05, 0.1]) == (0, 200)
    assert used({"old": old, "new": new}) == (8, 8)


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (TABLES, "seed = 1", "seed = 2", "the seed was 1 and is now 2"),
        (TABLES, "columns = 4", "columns = 5", "'columns' was 4 and is now 5"),
        (TABLES, 'ratio = "local"', 'ratio = "local"\nfit_level = 0.1', "'local': 'fit_level'"),
        (MEANS, "SPREAD = 1.0", "SPREAD = 1.5", "the function 'draw' changed"),
        (MEANS, "x[0] > 2", "x[0] > 3", "method 'noisy': the function 'noisy' changed"),
        (
            TABLES.replace("shift = [0, 0.5]", "shift = { none = 0, some = 0.5 }"),
            "some = 0.5",
            "some = 0.6",
            "shift=some: 'shift' was 0.5 and is now 0.6",
        ),
    ],
    ids=range(6),
)
def test_a_contradiction_is_refused_with_what_differs(go, tmp_path, text, old, new, words):
    go(text=text)
    before = content(tmp_path / "run")
    edited = {"text": text.replace(old, new), "code": MINE.replace(old, new)}
    refused = go(**edited)
    assert refused.status == 2
    assert words in refused.err
    assert "--recompute" in refused.err
    assert content(tmp_path / "run") == before
    assert go("--recompute", **edited).out == go(out=None, **edited).out


def test_a_new_revision_opens_but_is_not_continued(go, cli, tmp_path, monkeypatch):
    stored = go().out
    monkeypatch.setattr(look_up("method", "step-test"), "revision", 99)
    assert cli("summary", tmp_path / "run", "--format", "csv").out == stored
    assert "this release of fastsim has revision 99" in go("--replicates", 2000).err


def test_a_partial_folder_says_so(go, cli, tmp_path):
    go("--shard", "1/4")
    folder = tmp_path / "run"
    assert not (folder / "summary.csv").exists()
    assert "PARTIAL: 1,000 of 4,000" in cli("summary", folder).out
    assert "partial" in cli("summary", folder, "--format", "csv").err
    assert "0-249 500-999" in cli("status", folder).out
    assert [cli("status", folder, *check).status for check in ([], ["--check"])] == [0, 3]
    with pytest.warns(UserWarning, match="partial"):
        results = fs.load(folder)
    assert not results.complete
    assert set(results.summary().replicates) == {250}
    go("--shard", "0/3")
    assert "Computed 2,000 " in go().err
    assert cli("status", folder, "--check").status == 0


@pytest.mark.parametrize(
    "text", [TABLES, "keep_replicates = true\n" + MEANS], ids=["tables", "own"]
)
@pytest.mark.processes
@pytest.mark.long
def test_seven_shards_at_once_one_of_them_twice(go, tmp_path, text):
    expected = go(text=text, out=None).out
    start = [*FASTSIM, "run", tmp_path / "study.toml", "--out", tmp_path / "run", "--workers", "1"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    shards = [subprocess.Popen([*start, "--shard", f"{k}/7"], **quiet) for k in (*range(7), 3)]
    assert [shard.wait(200) for shard in shards] == [0] * 8
    assert (tmp_path / "run/summary.csv").read_text() == expected


def test_more_shards_than_replicates(tmp_path):
    mine = study(t_test, replicates=3, vary={"n": [4, 5, 6]})
    for k in range(8):
        results = mine.run(tmp_path, shard=(k, 8), workers=1)
    assert results._csv() == mine.run(workers=1)._csv()


def test_folders_from_different_machines_merge(go, cli, tmp_path):
    for k in range(3):
        go("--shard", f"{k}/3", out=tmp_path / f"m{k}")
    for _ in range(2):
        assert cli("merge", *tmp_path.glob("m?"), "--out", tmp_path / "all").status == 0
    assert (tmp_path / "all/summary.csv").read_text() == go(out=None).out
    go(text=TABLES.replace("[20, 40]", "[60]"), out=tmp_path / "more")
    assert "leaves out" in cli("merge", tmp_path / "more", "--out", tmp_path / "all").err
    assert "Computed 0 " in go(text=TABLES.replace("40]", "40, 60]"), out=tmp_path / "all").err
    go("--seed", 5, out=tmp_path / "other")
    assert "the seed was 1" in cli("merge", tmp_path / "other", "--out", tmp_path / "all").err


def done_in(folder):
    return fs.load(folder)._state.totals()[0] if (folder / "manifest.json").exists() else 0


@pytest.mark.processes
@pytest.mark.long
def test_twenty_kills_at_random_moments_change_no_digit(tmp_path):
    path, folder = write(tmp_path), tmp_path / "run"
    mine, rng, stored = fs.Study.from_file(path), random.Random(1), [0]
    start = [*FASTSIM, "run", path, "--out", folder, "--replicates", str(10**12)]
    for kill in range(20):
        before = set(folder.glob("parts/*.part"))
        with subprocess.Popen(start, stderr=subprocess.DEVNULL) as process:
            # Some die while starting, the others once they are saving, and a few among workers.
            if kill % 3:
                wait_until(
                    lambda old=before: {*folder.glob("parts/*.part")} - old, "a save", process
                )
            time.sleep(rng.uniform(0, 0.4 if kill % 4 else 1.5))
            process.kill()
        stored.append(done_in(folder))
        assert stored[-1] >= stored[-2] + bool(kill % 3)
    work = fs.load(folder)._state
    replicates = min(3_000_000, max(work.progress(s)[0] for s in work.study.scenarios) + 1)
    resumed = command("run", path, "--out", folder, "--replicates", replicates, "--format", "csv")
    assert f"Computed {4 * replicates:,} " not in resumed.stderr
    assert resumed.stdout == mine.run(replicates=replicates)._csv()


@pytest.mark.parametrize(
    ("number", "text", "saves"),
    [
        pytest.param(signal.SIGINT, TABLES, 0, id="interrupt as the workers start"),
        pytest.param(signal.SIGINT, TABLES, 1, id="interrupt"),
        pytest.param(signal.SIGINT, MEANS, 0, id="interrupt own code"),
        pytest.param(signal.SIGTERM, TABLES, 0, id="terminate as the workers start"),
        pytest.param(signal.SIGTERM, TABLES, 1, id="terminate"),
        pytest.param(signal.SIGUSR2, TABLES, 1, id="warning"),
        pytest.param(signal.SIGUSR1, MEANS, 0, id="warning own code"),
    ],
)
def test_a_signal_stops_a_run_with_its_work_saved(tmp_path, number, text, saves):
    folder = tmp_path / "run"
    start = [*FASTSIM, "run", write(tmp_path, text), "--out", folder, "--replicates", str(10**12)]
    with subprocess.Popen(
        start, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        first = wait_until(lambda: done_in(folder), "a save", process)
        before = wait_until(lambda: (n := done_in(folder)) > first * saves and n, "more", process)
        os.killpg(process.pid, number)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "the same command resumes" in errors
    assert done_in(folder) >= before


@pytest.mark.parametrize("suffix", ["part", "kept"])
@pytest.mark.parametrize(
    "spoil", [lambda b: b[:-9], lambda b: b"", lambda b: b[:300] + bytes([b[300] ^ 1]) + b[301:]]
)
def test_a_damaged_file_is_reported_and_recomputed(go, cli, tmp_path, suffix, spoil):
    text = "size_adjusted = true\n" + TABLES
    expected = go(text=text).out
    (path,) = (tmp_path / "run/parts").glob(f"*.{suffix}")
    path.write_bytes(spoil(path.read_bytes()))
    status = cli("status", tmp_path / "run", "--check")
    assert status.status == 3
    assert path.name in status.err
    again = go(text=text)
    assert path.name in again.err
    assert again.out == expected
    assert path.name not in go(text=text).err


def test_a_damaged_manifest_is_restored_with_no_work_lost(go, tmp_path):
    expected = go().out
    (tmp_path / "run/manifest.json").write_text('{"kind": "fastsim r')
    assert "is damaged" in go().err
    restored = go("--recompute")
    assert "Computed 0 " in restored.err
    assert restored.out == expected


@pytest.mark.parametrize(("code", "status"), [(errno.ENOSPC, 1), (errno.EROFS, 2)])
def test_a_disk_that_refuses_leaves_the_folder_valid(go, tmp_path, monkeypatch, code, status):
    go("--shard", "0/2")
    before = content(tmp_path / "run")

    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        refused = go()
    assert (refused.status, refused.err.count("\n")) == (status, 1)
    assert os.strerror(code) in refused.err
    assert content(tmp_path / "run") == before
    assert go().out == go(out=None).out


@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json", "summary.csv", "parts/x"])
def test_a_folder_with_other_files_is_never_written_to(go, tmp_path, name):
    (tmp_path / "run" / name).parent.mkdir(parents=True)
    (tmp_path / "run" / name).write_text("{}")
    before = content(tmp_path / "run")
    for options in ([], ["--recompute"]):
        assert "holds other files" in go(*options).err
    assert content(tmp_path / "run") == before


def test_a_newer_format_is_refused_by_name(go, cli, tmp_path):
    go()
    manifest = tmp_path / "run/manifest.json"
    manifest.write_text(json.dumps({"format": 7, "anything": "else"}))
    for done in (go(), go("--recompute"), cli("summary", tmp_path / "run")):
        assert done.status == 2
        assert "format 7" in done.err


def test_files_and_records_do_not_grow_with_the_replicates(go, tmp_path):
    go("--replicates", 2**20)
    (part,) = (tmp_path / "run/parts").iterdir()
    assert len(json.loads(part.read_bytes().partition(b"\n")[2])) == 4 * 7


def test_the_stored_folder_of_format_1_opens_whole(cli, data, tmp_path):
    folder = shutil.copytree(data / "format-1", tmp_path / "run", ignore=lambda *_: ["summary.csv"])
    results = fs.load(folder)
    assert results.complete
    assert results._csv() == (data / "format-1/summary.csv").read_text()
    assert len(results.replicates()) == 2 * 2 * 150
    assert list(results.failures().cause.unique()) == ["exception (ValueError)"]
    assert "Coverage of mean" in cli("summary", folder).out


def test_a_dry_run_estimates_what_is_missing_and_writes_nothing(go, tmp_path):
    lines = go("--dry-run").out.splitlines()
    assert lines[0] == "scenario,n,shift,replicates,cpu_seconds,disk_bytes"
    assert not (tmp_path / "run").exists()
    go("--shard", "0/4")
    assert [line.split(",")[3] for line in go("--dry-run").out.splitlines()[1:]] == ["750"] * 4


def test_a_dry_run_tells_the_disk_that_kept_replicates_take(go, tmp_path):
    options = {"text": "keep_replicates = true\n" + TABLES.replace("1000", "20000")}
    foreseen = sum(
        int(line.split(",")[-1]) for line in go("--dry-run", **options).out.splitlines()[1:]
    )
    go(**options)
    assert foreseen == pytest.approx(sum(map(len, content(tmp_path / "run").values())), rel=0.2)
