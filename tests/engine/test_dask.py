"""Real Dask clusters on loopback."""

import os
import signal
import subprocess
import sys

import joblib
import pytest

import fastsim as fs
from fastsim.engine.execute import chunks
from tests.engine.studies import FASTSIM, MEANS, MINE, TABLES, write
from tests.waiting import is_alive, wait_until

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.processes]

CLASS = """\
import time
from dataclasses import dataclass
from fastsim import family

time.sleep(1)


@dataclass(frozen=True, kw_only=True)
class Corner(family.Method):
    kind = family.TABLES

    def analyse(self, block, key):
        return family.Outcome(extras={"corner": block.arrays["counts"][:, 0, 0]})
"""


@pytest.fixture
def start():
    """Starts a cluster with this many workers, and returns its client."""
    started = []

    def cluster(workers, threads=1):
        settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
        started.append(
            distributed.LocalCluster(n_workers=workers, threads_per_worker=threads, **settings)
        )
        started.append(distributed.Client(started[0]))
        return started[1]

    yield cluster
    for each in reversed(started):
        each.close()


def running(path, address, *more):
    arguments = [*FASTSIM, "run", path, "--format", "csv", "--scheduler", address, *more]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def gated(folder, replicates=4000):
    """A study whose rarer data sets wait at a gate. Each leaves its Dask worker's process id."""
    gate, waiting = folder / "gate", folder / "waiting"
    waiting.mkdir()
    hold = (
        f"    while x[1] > 3 and not os.path.exists({str(gate)!r}):\n"
        f"        note = os.path.join({str(waiting)!r}, f'{{os.getppid()}} {{os.getpid()}}')\n"
        "        open(note, 'w').close()\n"
        "        time.sleep(0.05)\n"
    )
    code = "import os, time\n" + MINE.replace("def t_test(x):\n", f"def t_test(x):\n{hold}")
    path = write(folder, MEANS.replace("600", str(replicates)), code)
    return path, gate, lambda: [tuple(map(int, f.name.split())) for f in waiting.iterdir()]


def executed(client):
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def counts_told(scheduler):
    """A list that gains the number of workers whenever a client asks the scheduler for it."""
    told, answer = [], scheduler.handlers["ncores"]

    def noting(workers=None):
        told.append(len(found := answer(workers=workers)))
        return found

    scheduler.handlers["ncores"] = noting
    return told


@pytest.mark.long
def test_a_cluster_that_grows_from_no_workers_and_loses_one_gives_the_same_bytes(start, tmp_path):
    client, (path, gate, waiting) = start(0), gated(tmp_path)
    study, counts = fs.Study.from_file(path), counts_told(client.cluster.scheduler)
    with running(path, client.scheduler.address) as process:
        assert "Waiting for a worker" in process.stderr.readline()
        assert not waiting()
        (tmp_path / "mine.py").unlink()
        client.cluster.scale(1)
        first = wait_until(waiting, "a wait", process)[0][0]
        assert [first] == list(client.run(os.getpid).values())
        client.cluster.scale(2)
        wait_until(lambda: len({worker for worker, _ in waiting()}) == 2, "a second wait", process)
        # The run counts its workers now and then, and Dask gives a new one work without waiting.
        wait_until(lambda: 2 in counts, "a count of both workers", process)
        os.kill(first, signal.SIGKILL)
        gate.touch()
        output, news = process.communicate(timeout=120)
    assert output == study.run(workers=1)._csv()
    assert "on 2 workers" in news


def test_one_thread_does_the_work_and_the_client_none(start, monkeypatch):
    study, client = fs.Study.from_file("step-detection"), start(1)
    expected = study.run(replicates=200_000)._csv()
    monkeypatch.setattr(chunks.Worker, "run", None)
    with joblib.parallel_config(backend="dask"):
        assert study.run(replicates=200_000)._csv() == expected
    assert executed(client)[0] > 1


def test_threads_of_one_worker_never_see_a_script_half_loaded(start, tmp_path):
    text = TABLES + '[methods.corner]\nmethod = "mine.py:Corner"\n'
    study = fs.Study.from_file(write(tmp_path, text, CLASS))
    on_cluster = study.run(scheduler=start(1, threads=4).scheduler.address)
    assert on_cluster._csv() == study.run(workers=1)._csv()


def test_a_worker_with_other_code_is_refused(start, tmp_path):
    def revise():
        from fastsim.ordinal._methods import StepTest

        StepTest.revision += 1

    def release(found):
        import importlib.metadata

        importlib.metadata.version = lambda name: found

    client, study = start(1), fs.Study.from_file(write(tmp_path))
    client.run(revise)
    with pytest.raises(fs.InputError, match=r"worker tcp://127.* 'step-test' has revision"):
        study.run(tmp_path / "out", scheduler=client.scheduler.address)
    assert not list((tmp_path / "out").rglob("*.part"))
    client.run(release, "0.0.1")
    with pytest.raises(fs.InputError, match=r"worker tcp://127.* has 0.0.1. Install the same"):
        study.run(scheduler=client.scheduler.address)


def test_work_that_kills_every_worker_ends_the_run(start, tmp_path):
    code = CLASS.replace("time.sleep(1)", "").replace("return", "__import__('os').abort(),")
    path = write(tmp_path, TABLES + '[methods.corner]\nmethod = "mine.py:Corner"\n', code)
    client = start(1)
    client.cluster.scheduler.allowed_failures = 1
    with pytest.raises(fs.RunError, match="was on 2 Dask workers when they died"):
        fs.Study.from_file(path).run(scheduler=client.scheduler.address)


def test_a_crash_and_a_hang_are_counted_and_cost_no_worker(start, tmp_path):
    text = MEANS.replace("600", "60")
    fatal = "__import__('os').abort() if x[0] > 2.5 else __import__('time').sleep(1000)"
    expected = fs.Study.from_file(write(tmp_path, text)).run(workers=1)
    code = MINE.replace('raise ValueError("too large")', fatal)
    path = write(tmp_path, f'on_crash = "count"\ntime_limit = 0.5\n{text}', code)
    client = start(1, threads=2)
    before = client.run(os.getpid)
    found = fs.Study.from_file(path).run(scheduler=client.scheduler.address)
    assert found._csv() == expected._csv()
    assert set(found.failures().cause) == {"crash (SIGABRT)", "time limit (0.5 s)"}
    assert client.run(os.getpid) == before


def test_a_hang_is_named_at_the_client_and_is_ended_by_ctrl_c(start, tmp_path):
    client, (path, _, waiting) = start(1), gated(tmp_path)
    client.run(lambda: setattr(guard_module(), "SLOW_SECONDS", 0.5))
    with running(path, client.scheduler.address) as process:
        assert "in 't_test' for 0.50 s" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    wait_until(lambda: not is_alive(waiting()[0][1]), "the end of the call")


def guard_module():
    from fastsim.engine.execute import guard

    return guard


def test_a_lost_scheduler_is_one_error_and_the_folder_resumes(tmp_path):
    (path, gate, waiting), file = gated(tmp_path), tmp_path / "scheduler.json"
    dask = [sys.executable, "-m", "dask"]
    place = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file]
    place += ["--dashboard-address", "127.0.0.1:0"]
    with (
        subprocess.Popen([*dask, "scheduler", "--port", "0", *place]) as scheduler,
        subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *place]) as worker,
    ):
        try:
            with distributed.Client(scheduler_file=file, timeout=120) as client:
                address = client.scheduler.address
            with running(path, address, "--out", tmp_path / "out") as process:
                wait_until(waiting, "a wait", process)
                scheduler.kill()
                news = process.communicate(timeout=120)[1]
        finally:
            scheduler.kill()
            worker.kill()
    assert process.returncode == 1
    assert f"Error: the Dask cluster at {address} was lost" in news
    assert "Traceback" not in news
    gate.touch()
    study = fs.Study.from_file(path)
    assert study.run(tmp_path / "out", workers=1)._csv() == study.run(workers=1)._csv()


def test_an_adaptive_cluster_grows_for_a_long_run(start, tmp_path):
    client = start(0)
    client.cluster.adapt(minimum=0, maximum=2, interval="0.2s")
    with running(write(tmp_path), client.scheduler.address, "--replicates", "1e12") as process:
        wait_until(lambda: len(client.nthreads()) == 2, "two workers", process)
        process.send_signal(signal.SIGINT)
