"""A signal at each awkward moment of a run. The command sends it to itself, so none is missed."""

import subprocess
import sys
import threading

import pytest

from fastsim.engine.execute.system import quiet_abort
from tests.engine.studies import MEANS, TABLES, write

PRELUDE = """\
import multiprocessing, os, signal, threading, time
from fastsim.cli import main
from fastsim.engine.execute import pool, system
from fastsim.engine.execute.pool import Pool

def interrupt():
    # Any thread may be the one that takes a signal.
    mask = signal.pthread_sigmask(signal.SIG_SETMASK, [])
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

def before(owner, name, action):
    method = getattr(owner, name)
    setattr(owner, name, lambda *a, **k: (action(*a), method(*a, **k))[1])
"""

WORKERS_IDLE = """\
def idle(pool, *_):
    # A worker that is still starting would fail at the exit, and take the other with it.
    started, deadline = set(), time.monotonic() + 60
    while len(started) < 2:
        assert time.monotonic() < deadline
        started.update(system._parallel("loky", 2)([(os.getpid, (), {})] * 2))
    interrupt()

before(Pool, "__exit__", idle)
"""

CHILDREN_IDLE = 'before(Pool, "__exit__", lambda *_: interrupt())'

IN_A_FINALIZER = """\
class Doomed:
    def __del__(self):
        interrupt()

before(Pool, "run", lambda *_: Doomed() and None)
"""

POOL_STARTING = """\
def starting(thread):
    if thread.name == "ExecutorManagerThread" or "_handle_tasks" in thread.name:
        interrupt()

before(threading.Thread, "start", starting)
"""

IN_THREADS = """\
import joblib
joblib.parallel_config("threading")
"""

WORKERS_STARTING = """\
def starting(thread):
    if thread.name == "ExecutorManagerThread":
        print(len(multiprocessing.active_children()), "workers")
        for _ in range(50):
            for worker in multiprocessing.active_children():
                os.kill(worker.pid, signal.SIGINT)
            time.sleep(0.01)

before(threading.Thread, "start", starting)

def started(family, *arguments, start=system.Family.__init__):
    start(family, *arguments)
    print("a family")
    for _ in range(50):
        os.kill(family._process.pid, signal.SIGINT)
        time.sleep(0.01)

system.Family.__init__ = started
pool.PILOT_SECONDS, pool.START_SECONDS, pool.TURN_SECONDS = 1e-4, 1e-6, 1e-3
"""


def run_with(moment, folder, text, replicates):
    arguments = ["run", write(folder, text), "--workers", "2", "--replicates", str(replicates)]
    return subprocess.run(
        [sys.executable, "-c", f"{PRELUDE}\n{moment}\nmain()", *arguments],
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize(
    ("moment", "text", "replicates"),
    [
        pytest.param(WORKERS_IDLE, TABLES, 100, id="workers idle"),
        pytest.param(CHILDREN_IDLE, MEANS, 100, id="processes of a function idle"),
        pytest.param(IN_A_FINALIZER, TABLES, 10**12, id="in a finalizer"),
        pytest.param(POOL_STARTING, MEANS, 10**12, id="processes starting"),
        pytest.param(POOL_STARTING, TABLES, 10**12, id="processes of a kernel starting"),
        pytest.param(IN_THREADS + POOL_STARTING, TABLES, 10**12, id="threads starting"),
    ],
)
def test_an_interrupt_ends_the_command_cleanly(tmp_path, moment, text, replicates):
    done = run_with(moment, tmp_path, text, replicates)
    assert done.returncode == 130
    assert "Interrupted." in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("text", "replicates", "seen"), [(TABLES, 100_000, "2 workers"), (MEANS, 100, "a family")]
)
def test_a_worker_that_is_still_starting_leaves_ctrl_c_to_its_parent(
    tmp_path, text, replicates, seen
):
    done = run_with(WORKERS_STARTING, tmp_path, text, replicates)
    assert seen in done.stdout
    assert done.returncode == 0
    assert "Traceback" not in done.stderr
    assert "died" not in done.stderr


def test_only_the_fault_of_an_abort_is_kept_quiet(monkeypatch):
    def fail(kind):
        raise kind

    reported = []
    monkeypatch.setattr(threading, "excepthook", reported.append)
    failures = [
        ("ExecutorManagerThread", KeyError),
        ("ExecutorManagerThread", OSError),
        ("mine", KeyError),
    ]
    with quiet_abort():
        for name, kind in failures:
            thread = threading.Thread(target=fail, args=[kind], name=name)
            thread.start()
            thread.join()
    assert [(failure.thread.name, failure.exc_type) for failure in reported] == failures[1:]
    assert threading.excepthook == reported.append
