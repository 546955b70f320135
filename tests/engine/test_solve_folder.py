"""A search that is stored, stopped and resumed gives the bytes of one that is not."""

import os
import random
import re
import signal
import subprocess
import time

import pytest

import fastsim as fs
from fastsim.engine.solve.sampler import Sampler
from tests.engine.studies import FASTSIM, MEANS, MINE, TABLES, command, write
from tests.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONE_ALPHA = MEANS.replace("alpha = [0.01, 0.05]\n", "")


@pytest.fixture
def go(cli, tmp_path):
    def solve(*options, text=TABLES, code=MINE, out=tmp_path / "search", tolerance=0.1):
        where = ["--out", out] * bool(out)
        asked = "--for", "n", "--tolerance", tolerance, "--workers", 1, "--format", "csv"
        return cli("solve", write(tmp_path, text, code), *asked, *where, *options)

    return solve


def computed(done):
    return int(re.search(r"Computed ([\d,]+) ", done.err)[1].replace(",", ""))


@pytest.mark.parametrize("text", [TABLES, "size_adjusted = true\n" + TABLES, ONE_ALPHA])
def test_a_stored_search_has_the_same_bytes_and_is_not_done_twice(go, tmp_path, text):
    expected, first, again = go(text=text, out=None).out, go(text=text), go(text=text)
    assert first.out == again.out == expected == (tmp_path / "search/answers.csv").read_text()
    assert computed(first) > computed(again) == 0


def test_a_tighter_tolerance_goes_on_from_a_looser_one(go, tmp_path):
    loose, fresh = go(), go(tolerance=0.07, out=tmp_path / "other")
    tight = go(tolerance=0.07)
    assert tight.out == fresh.out
    assert computed(tight) <= computed(fresh) - (computed(loose) - 2 * 2000)


@pytest.mark.parametrize("settings", ["", "size_adjusted = true\n"])
@pytest.mark.parametrize("parameter", ["n", "shift"])
def test_a_search_may_be_interrupted_at_any_chunk(tmp_path, monkeypatch, settings, parameter):
    def receive(*given):
        original(*given)
        if rng.random() < 0.1:
            raise KeyboardInterrupt

    mine, rng = fs.Study.from_file(write(tmp_path, settings + TABLES)), random.Random(1)
    options = {"method": "local", "tolerance": 0.1, "workers": 1}
    expected, original, found, stops = mine.solve(parameter, **options), Sampler._receive, None, -1
    monkeypatch.setattr(Sampler, "_receive", receive)
    while found is None:
        stops += 1
        try:
            found = mine.solve(parameter, out=tmp_path / "search", **options)
        except KeyboardInterrupt:
            continue
    assert stops and found.equals(expected)


def parts(folder):
    return {*folder.glob("parts/*.part")}


@pytest.mark.processes
def test_kills_change_no_digit(tmp_path):
    folder, rng = tmp_path / "search", random.Random(1)
    asked = "solve", write(tmp_path), "--for", "n", "--format", "csv", "--tolerance"
    for _ in range(4):
        before = parts(folder)
        start = [*FASTSIM, *asked, "0.0001", "--out", folder]
        with subprocess.Popen(start, stderr=subprocess.DEVNULL) as process:
            wait_until(lambda old=before: parts(folder) - old, "a save", process)
            time.sleep(rng.uniform(0, 0.3))
            process.kill()
    resumed, plain = command(*asked, 0.01, "--out", folder), command(*asked, 0.01)
    assert resumed.stdout == plain.stdout != ""
    spent = sum(int(line.split(",")[-2]) for line in plain.stdout.splitlines()[1:])
    assert int(re.search(r"Computed ([\d,]+) ", resumed.stderr)[1].replace(",", "")) < spent


@pytest.mark.parametrize(
    ("number", "text"),
    [(signal.SIGINT, TABLES), (signal.SIGTERM, ONE_ALPHA), (signal.SIGUSR1, TABLES)],
    ids=["interrupt", "terminate own code", "warning"],
)
def test_a_signal_stops_a_search_with_its_work_saved(tmp_path, number, text):
    folder = tmp_path / "search"
    asked = "solve", write(tmp_path, text), "--for", "n", "--tolerance", "0.0001", "--out", folder
    with subprocess.Popen(
        [*FASTSIM, *asked], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until(lambda: parts(folder), "a save", process)
        os.killpg(process.pid, number)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "the same command resumes" in errors and "Traceback" not in errors


@pytest.mark.parametrize("suffix", ["part", "kept"])
def test_a_damaged_file_is_reported_and_recomputed(go, tmp_path, suffix):
    text = "size_adjusted = true\n" + TABLES
    expected = go(text=text).out
    path = next((tmp_path / "search/parts").glob(f"*.{suffix}"))
    path.write_bytes(path.read_bytes()[:-9])
    again = go(text=text)
    assert again.out == expected and path.name in again.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed = 1", "seed = 2", "the seed was 1"),
        ("rows = 3", "rows = 4", "'rows' was its default and is now 4"),
        ('odds_ratio = "local"', 'odds_ratio = "cumulative"', "method 'local'"),
    ],
)
def test_another_study_is_refused_unless_it_is_to_take_over(go, old, new, words):
    go()
    text = TABLES.replace(old, new)
    refused = go(text=text)
    assert refused.status == 2 and words in refused.err
    assert go("--recompute", text=text).out == go(text=text, out=None).out


def test_changed_code_is_refused_whether_or_not_its_source_shows_it(go, tmp_path):
    code = MINE.replace("SPREAD, n)", f"float(open({str(tmp_path / 'sd')!r}).read()), n)")
    options = {"text": ONE_ALPHA, "tolerance": 0.2}
    (tmp_path / "sd").write_text("1")
    first = go("--method", "t", code=code, **options)
    edited = go("--method", "t", code=code.replace("ddof=1", "ddof=0"), **options)
    assert edited.status == 2 and "'t_test' changed" in edited.err
    (tmp_path / "sd").write_text("1.5")
    refused = go("--method", "t", code=code, **options)
    assert refused.status == 2 and "another data set" in refused.err
    anew = go("--method", "t", "--recompute", code=code, **options)
    assert first.out != anew.out == go("--method", "t", code=code, out=None, **options).out


def test_a_method_that_only_raises_shows_its_traceback_again_and_may_be_mended(go):
    broken = MINE.replace("    mean, se =", "    raise KeyError('typo')\n    mean, se =")
    for _ in range(2):
        done = go("--method", "t", text=ONE_ALPHA, code=broken)
        assert done.status == 1 and "KeyError: 'typo'" in done.err
    assert go("--method", "t", text=ONE_ALPHA, tolerance=0.2).status == 0


def test_a_search_and_a_run_never_share_a_folder(go, cli, tmp_path):
    go()
    folder, file = tmp_path / "search", tmp_path / "study.toml"
    for arguments in (
        ["status", folder],
        ["summary", folder],
        ["report", folder],
        ["merge", folder, "--out", tmp_path / "merged"],
        ["run", file, "--out", folder, "--recompute"],
    ):
        done = cli(*arguments)
        assert done.status == 2 and "holds a search of `fastsim solve`" in done.err
    cli("run", file, "--out", tmp_path / "run")
    assert "holds a run" in go("--recompute", out=tmp_path / "run").err
    assert "holds other files" in go(out=tmp_path).err
