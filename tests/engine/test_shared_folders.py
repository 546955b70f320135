"""A run folder on a file system that other machines and other users share."""

import contextlib
import errno
import io
import os
import re
import shutil
import stat
import tempfile
from collections import Counter
from pathlib import Path

import pytest

import fastsim as fs
from fastsim.engine.store import reading
from tests.engine.studies import MEANS, TABLES, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEPT = "size_adjusted = true\n" + TABLES
OWN = "keep_replicates = true\n" + MEANS.replace("600", "60")
CALLS = "stat", "listdir", "scandir", "mkdir", "replace", "rename", "link", "unlink", "chmod"
ANN, BOB, EVE, LAB = 61001, 61002, 61003, 61000


def stale():
    return OSError(errno.ESTALE, os.strerror(errno.ESTALE))


@pytest.fixture
def intercept(monkeypatch):
    """Has a function told of every call of the system that names a path in a folder."""
    monkeypatch.setattr(reading, "_PAUSES", [0] * len(reading._PAUSES))

    def install(folder, before):
        def wrapped(name, real):
            def call(path=".", *given, **options):
                if str(path).startswith(str(folder)):
                    before(name, str(path))
                return real(path, *given, **options)

            return call

        for module, name in [(io, "open"), *((os, name) for name in CALLS)]:
            monkeypatch.setattr(module, name, wrapped(name, getattr(module, name)))

    return install


@pytest.mark.parametrize("text", [KEPT, OWN], ids=["built-in", "own"])
def test_a_stale_handle_at_every_call_changes_nothing(text, tmp_path, intercept):
    study = fs.Study.from_file(write(tmp_path, text))
    expected, top, calls = study.run(workers=1), tmp_path / "nfs", Counter()
    top.mkdir()
    top.chmod(0o770)

    def one_in_three(name, path):
        calls[key := (name, re.sub(r"fastsim-\w+|\w{20}(?=-)", "", path))] += 1
        if calls[key] % 3 == 1:
            raise stale()

    intercept(top, one_in_three)
    study.run(top / "a", shard="0/3", workers=1, replicates=50)
    for k in range(3):
        last = study.run(top / "a", shard=(k, 3), workers=1)
    merged, _ = fs.engine.merge_folders([top / "a"], top / "b")
    for results in (last, merged, fs.load(top / "a"), study.run(top / "b", workers=1)):
        assert results._csv() == expected._csv()
        assert results.replicates().equals(expected.replicates())
        assert not results._status()[2]
    assert reading.read_file(top / "a/summary.csv").decode() == expected._csv()
    assert {"open", "stat", "listdir", "replace", "link", "chmod"} <= {name for name, _ in calls}


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES, errno.EIO])
@pytest.mark.parametrize("suffix", ["part", "kept"])
def test_a_file_that_stays_unreadable_is_reported_and_left_alone(
    code, suffix, cli, tmp_path, intercept
):
    run = "run", write(tmp_path, KEPT), "--out", (folder := tmp_path / "run"), "--format", "csv"
    cli(*run, "--shard", "0/2")
    (path,) = folder.glob(f"parts/*.{suffix}")
    expected, size = cli(*run).out, path.stat().st_size

    def refuse(name, _):
        if name == "open":
            raise OSError(code, os.strerror(code))

    intercept(path, refuse)
    status = cli("status", folder, "--check")
    assert status.status == 3 and "2,000 of 4,000" in status.out
    assert f"{path} cannot be read ({os.strerror(code)})" in status.err
    assert path.name in cli("summary", folder).err
    assert path.name in cli("merge", folder, "--out", tmp_path / "all").err
    assert not (tmp_path / "all").exists()
    again = cli(*run)
    assert (again.status, again.out) == (0, expected)
    assert path.name in again.err and "Computed 2,000 " in again.err
    assert path.stat().st_size == size
    assert path.name in cli("status", folder).err


def test_a_part_that_is_removed_as_it_is_read_is_only_missing(cli, tmp_path, intercept):
    cli("run", write(tmp_path), "--out", (folder := tmp_path / "run"))
    (path,) = folder.glob("parts/*")
    there = [path]

    def remove(name, _):
        if name == "open" and there:
            there.pop().unlink()
            raise stale()

    intercept(path, remove)
    status = cli("status", folder)
    assert (status.status, status.err) == (0, "") and "0 of 4,000" in status.out


def test_kept_replicates_that_are_removed_during_the_run_are_drawn_again(tmp_path, intercept):
    study, opened = fs.Study.from_file(write(tmp_path, KEPT)), []

    def remove(name, path):
        if name == "open" and path.endswith(".kept"):
            opened.append(path)
            if len(opened) == 3:
                Path(path).unlink()
                raise stale()

    intercept(tmp_path / "run", remove)
    assert study.run(tmp_path / "run", workers=1)._csv() == study.run(workers=1)._csv()
    assert len(set(opened)) == 2 and fs.load(tmp_path / "run").complete


@contextlib.contextmanager
def umask(mask):
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.rglob("*"))}


@pytest.mark.parametrize(
    ("around", "own", "mask", "expected"),
    [
        (0o700, None, 0o077, {0o700, 0o600}),
        (0o755, None, 0o077, {0o700, 0o600}),
        (0o2755, None, 0o077, {0o2700, 0o600}),
        (0o777, None, 0o077, {0o700, 0o600}),
        (0o1777, None, 0o077, {0o700, 0o600}),
        (0o1777, None, 0o022, {0o755, 0o644}),
        (0o2775, None, 0o077, {0o2770, 0o660}),
        (0o770, None, 0o022, {0o775, 0o664}),
        (0o2770, 0o700, 0o077, {0o700, 0o600}),
        (0o700, 0o755, 0o077, {0o755, 0o700, 0o600}),
        (0o700, 0o2750, 0o077, {0o2750, 0o640}),
        (0o700, 0o2770, 0o077, {0o2770, 0o660}),
        (0o700, 0o1777, 0o077, {0o1777, 0o666}),
    ],
    ids=lambda x: oct(x) if isinstance(x, int) else "",
)
def test_files_are_as_shared_as_their_folder(around, own, mask, expected, tmp_path):
    study, folder = fs.Study.from_file(write(tmp_path, KEPT)), tmp_path / "run"
    if own:
        folder.mkdir()
        folder.chmod(own)
    tmp_path.chmod(around)
    with umask(mask):
        for k in range(2):
            study.run(folder, shard=(k, 2), replicates=10, workers=1)
    assert modes(folder) == expected


def test_an_output_file_follows_the_umask(cli, tmp_path):
    tmp_path.chmod(0o2777)
    with umask(0o077):
        cli("new", tmp_path / "mine")
    assert modes(tmp_path / "mine.toml") == {0o600}


@pytest.fixture
def lab(cli):
    """A folder of the group LAB, and the command as a user runs it under some umask."""
    if os.geteuid():
        pytest.skip("only root can act as other users")
    top, groups = Path(tempfile.mkdtemp()), os.getgroups()
    top.chmod(0o755)
    # As root first: other users may be unable to import what is not yet loaded.
    for command in (["run", write(top, KEPT), "--out"], ["status"], ["summary"]):
        cli(*command, top / "first", *["--workers", 1] * (command[0] == "run"))
    (top / "study.toml").chmod(0o644)
    (top / "lab").mkdir()
    os.chown(top / "lab", 0, LAB)

    def command(user, *words, mask=0o077):
        if words[0] == "run":
            words = "run", top / "study.toml", "--workers", 1, "--out", *words[1:]
        os.setgroups([LAB] * (user != EVE))
        os.setresgid(user, user, 0)
        os.setresuid(user, user, 0)
        try:
            with umask(mask):
                return cli(*words)
        finally:
            os.setresuid(0, 0, 0)
            os.setresgid(0, 0, 0)
            os.setgroups(groups)

    yield top / "lab", command
    shutil.rmtree(top)


@pytest.mark.parametrize("mask", [0o077, 0o022], ids=oct)
@pytest.mark.parametrize("mode", [0o2770, 0o770], ids=oct)
def test_colleagues_share_a_run_whatever_their_umask(mode, mask, lab):
    top, command = lab
    top.chmod(mode)
    folder = top / "new/run"
    assert command(ANN, "run", folder, "--shard", "0/2", mask=mask).status == 0
    assert command(BOB, "run", folder, "--shard", "1/2", mask=mask).status == 0
    assert (folder / "summary.csv").read_bytes() == (top.parent / "first/summary.csv").read_bytes()
    status = command(ANN, "status", folder, "--check")
    assert (status.status, status.err) == (0, "")
    assert "Computed 4,000 " in command(BOB, "run", folder, "--replicates", 2000, mask=mask).err
    outsider = command(EVE, "status", folder)
    assert outsider.status == 2 and "Ask its owner for access" in outsider.err


@pytest.mark.parametrize("locked", ["parts/*", "parts"])
def test_a_colleague_cannot_replace_a_study_whose_results_are_hidden(locked, lab):
    top, command = lab
    top.chmod(0o2770)
    command(ANN, "run", top / "run", "--shard", "0/2")
    for path in (top / "run").glob(locked):
        path.chmod(0o700)
    manifest = (top / "run/manifest.json").read_bytes()
    status = command(BOB, "status", top / "run")
    assert status.status == 0 and "0 of 4,000" in status.out
    assert "cannot be read (Permission denied)" in status.err
    assert command(BOB, "run", top / "run", "--seed", 2).status == 2
    command(BOB, "run", top / "run", "--shard", "1/2")
    assert (top / "run/manifest.json").read_bytes() == manifest
    assert not (top / "run/summary.csv").exists()


def test_unreadable_witnesses_stop_a_run_but_not_its_readers(cli, tmp_path, intercept):
    run = "run", write(tmp_path, OWN), "--out", (folder := tmp_path / "run"), "--workers", 1
    fs.Study.from_file(run[1]).run(folder, workers=1)

    def refuse(name, path):
        if name == "open" and Path(path).parent.name in ("witnesses", "software", "code"):
            raise PermissionError(errno.EACCES, "Permission denied")

    intercept(folder, refuse)
    assert cli("status", folder, "--check").status == 0
    refused = cli(*run)
    assert refused.status == 2 and "a change of code would go unnoticed" in refused.err
