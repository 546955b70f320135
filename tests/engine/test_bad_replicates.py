"""A user's function that hangs or crashes in some replicates."""

import ctypes
import functools
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastsim as fs
from fastsim import family
from fastsim.engine.execute import guard
from tests.engine.studies import FASTSIM, MEANS, MINE, command, row, study, write
from tests.waiting import is_alive, wait_until

pytestmark = [pytest.mark.processes, pytest.mark.filterwarnings("ignore::UserWarning")]


def raises():
    raise ValueError


def sleeps():
    time.sleep(1000)


def holds_the_gil():
    re.match(r"(a+)+$", "a" * 99 + "b")


def segfaults():
    ctypes.string_at(0)


def exits():
    os._exit(3)


def uniform(rng):
    return rng.random()


def faulty(x, fault, above=0.97):
    if x > above:
        fault()
    return x


def faulty_draw(rng, fault):
    return faulty(rng.random(), fault)


def faulty_block(x, fault):
    if (x > 0.97).any():
        fault()
    return x


def in_method(fault, **settings):
    methods = {"bad": functools.partial(faulty, fault=fault), "good": lambda x: x}
    return study(methods, uniform, replicates=100, keep_replicates=True, **settings)


def failed(results):
    kept = results.replicates()
    return kept.loc[kept.status != "ok", ["method", "replicate"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("fault", "settings", "cause"),
    [
        (sleeps, {"time_limit": 0.5}, "time limit (0.5 s)"),
        (holds_the_gil, {"time_limit": 0.5}, "time limit (0.5 s)"),
        (segfaults, {"on_crash": "count"}, "crash (SIGSEGV)"),
        (exits, {"on_crash": "count"}, "crash (exit status 3)"),
    ],
)
def test_it_counts_as_an_exception_would_and_for_that_method_alone(fault, settings, cause):
    expected = in_method(raises).run(workers=1)
    found = in_method(fault, **settings).run(workers=1 + (fault in (sleeps, exits)))
    assert failed(found) == failed(expected)
    assert len(failed(found)) > 1
    assert found._csv() == expected._csv()
    assert found.failures()[["method", "cause"]].to_numpy().tolist() == [["bad", cause]]


def test_in_a_generator_it_fails_every_method():
    def drawn_with(fault, **settings):
        methods = {"a": lambda x: x, "b": lambda x: 1 - x}
        data = functools.partial(faulty_draw, fault=fault)
        return study(methods, data, replicates=100, **settings).run(workers=1)

    found = drawn_with(segfaults, on_crash="count")
    assert set(found.failures().cause) == {"crash (generator, SIGSEGV)"}
    counts = found.failures()["count"].tolist()
    assert len(counts) == 2
    assert counts[0] == counts[1] == 100 - row(found, "rejection_rate", method="a")["replicates"]


@pytest.mark.parametrize(
    ("fault", "settings"), [(segfaults, {"on_crash": "count"}), (sleeps, {"time_limit": 0.3})]
)
def test_in_a_vectorized_method_only_the_data_sets_at_fault_fail(fault, settings, monkeypatch):
    def run(fault, **settings):
        method = fs.method(fs.vectorized(faulty_block, block_size=4), fault=fault)
        return study(method, uniform, replicates=40, keep_replicates=True, **settings).run(
            workers=1
        )

    monkeypatch.setattr(guard, "FIRST_CALL_SECONDS", 0.5)
    assert failed(run(fault, **settings)) == failed(run(raises)) != []


def test_shards_and_a_plain_run_give_the_same_bytes(tmp_path):
    mine = in_method(segfaults, on_crash="count")
    for shard in range(3):
        mine.run(tmp_path, shard=(shard, 3), workers=1)
    assert fs.load(tmp_path)._csv() == in_method(raises).run(workers=1)._csv()


def test_a_slow_first_call_is_no_failure_unless_it_is_slow_again():
    def compiles(x, done=[]):  # noqa: B006
        if not done:
            done.append(time.sleep(1.5))
        return x

    def first_is_slow(x):
        time.sleep(1.5 * (x == first))
        return x

    first = study(lambda x: x, uniform).replay().data
    methods = {"compiles": compiles, "slow": first_is_slow}
    found = study(methods, uniform, replicates=20, keep_replicates=True, time_limit=0.5).run()
    assert failed(found) == [["slow", 0]]


def test_a_slow_replicate_is_named_while_it_runs(monkeypatch, tmp_path):
    told = []

    def tell(notices, text, seconds=0):
        told.append(text)
        (tmp_path / "told").touch()

    def waits(x):
        while x == slow and not (tmp_path / "told").exists():
            time.sleep(0.02)
        return x

    slow = study(lambda x: x, uniform).replay(replicate=37).data
    monkeypatch.setattr(guard, "SLOW_SECONDS", 1.0)
    monkeypatch.setattr("fastsim.engine.execute.notices.Notices.tell", tell)
    assert study(waits, uniform).run(workers=2).complete
    assert re.search("in replicate 37 of .* in 'waits' for 1.0 s. With time_limit", told[0])


def test_a_death_that_does_not_recur_is_told_and_is_no_failure(tmp_path, capfd):
    def killed_once(x):
        if x > 0.97 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    found = study(killed_once, uniform, on_crash="count").run(workers=1)
    assert found._csv() == study(lambda x: x, uniform).run(workers=1)._csv()
    assert re.search(r"died \(SIGKILL\) in replicate \d+ .* but not when", capfd.readouterr().err)


def test_deaths_that_no_replicate_explains_end_the_run():
    def leaks(x, calls=[]):  # noqa: B006
        if calls.append(x) or len(calls) == 30:
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    with pytest.raises(fs.RunError, match=r"died 3 times in a row.* out of memory"):
        study(leaks, uniform, replicates=10**6, on_crash="count").run(workers=1)


def test_a_crash_is_not_counted_unless_the_study_asks():
    first = failed(in_method(raises).run(workers=1))[0][1]
    with pytest.raises(fs.RunError, match=f"SIGSEGV. in replicate {first} .* on_crash"):
        in_method(segfaults, time_limit=100).run(workers=1)


def test_a_program_that_a_hung_call_waits_for_ends_with_it(tmp_path):
    def waits():
        subprocess.run(["sh", "-c", 'touch "$0/$$"; exec sleep 1000', tmp_path], check=False)

    in_method(waits, time_limit=1).run(workers=2)
    started = [file.name for file in tmp_path.iterdir()]
    assert started
    wait_until(lambda: not any(map(is_alive, started)), "their end")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker needs the GIL to end")
def test_a_hung_worker_ends_with_the_command(tmp_path, number):
    (hung := tmp_path / "hung").mkdir()
    code = MINE.replace(
        "def t_test(x):\n",
        "def t_test(x):\n    import os, re\n"
        f"    open(os.path.join({str(hung)!r}, str(os.getpid())), 'w').close()\n"
        "    re.match(r'(a+)+$', 'a' * 99 + 'b')\n",
    )
    with subprocess.Popen([*FASTSIM, "run", write(tmp_path, MEANS, code)]) as process:
        workers = wait_until(lambda: [file.name for file in hung.iterdir()], "a hang", process)
        process.send_signal(number)
    assert process.returncode == (130 if number == signal.SIGINT else -number)
    wait_until(lambda: not any(map(is_alive, workers)), "their end")


def test_a_stopped_run_goes_on_in_its_folder_once_crashes_count(tmp_path):
    code = MINE.replace('raise ValueError("too large")', "__import__('os').abort()")
    text, out = MEANS.replace("600", "40"), tmp_path / "out"
    assert command("run", write(tmp_path, text, code), "--out", out).returncode == 1
    path = write(tmp_path, f'on_crash = "count"\n{text}', code)
    assert command("run", path, "--dry-run").returncode == 0
    done = command("run", path, "--out", out)
    assert (done.returncode, "crash (SIGABRT)" in done.stdout + done.stderr) == (0, True)
    assert fs.load(out)._csv() == fs.Study.from_file(write(tmp_path, text)).run(workers=1)._csv()


def test_a_replicate_that_ran_out_of_time_once_is_no_sign_of_changed_code(tmp_path):
    def slow_at_first(x):
        time.sleep(1000 * (x == second and not Path(tmp_path, "quick").exists()))
        return x

    second = study(lambda x: x, uniform).replay(replicate=1).data
    mine = study(slow_at_first, uniform, replicates=40, time_limit=0.5)
    assert len(mine.run(tmp_path / "out").failures()) == 1
    (tmp_path / "quick").touch()
    assert mine.run(tmp_path / "out", replicates=80).failures()["count"].tolist() == [1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"time_limit": 0}, "time_limit"), ({"on_crash": "skip"}, "on_crash")],
)
def test_bad_values_are_refused(settings, words):
    with pytest.raises(fs.InputError, match=words):
        in_method(raises, **settings)


def test_a_class_is_refused_as_it_would_not_be_watched():
    class Mine(family.Method):
        kind = family.TABLES

    with pytest.raises(fs.InputError, match="'Mine' is a class"):
        study(Mine, fs.generator("latent-shift", n=9), time_limit=1)
