import os
import signal
import subprocess

import joblib
import pytest

import fastsim as fs
from tests.engine.studies import FASTSIM, MEANS, MINE, write
from tests.waiting import wait_until

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def client():
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.processes
def test_a_cluster_gives_the_same_bytes_although_a_worker_is_killed(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        on_cluster = fs.Study.from_file("step-detection").run(replicates=200_000)
    assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert on_cluster._csv() == fs.Study.from_file("step-detection").run(replicates=200_000)._csv()

    # The workers wait at a gate until one of them is dead, and the user's file is gone by then.
    gate, waiting = tmp_path / "gate", tmp_path / "waiting"
    waiting.mkdir()
    hold = (
        "    end = time.monotonic() + 150\n"
        f"    while x[1] > 3 and not os.path.exists({str(gate)!r}) and time.monotonic() < end:\n"
        f"        open(os.path.join({str(waiting)!r}, str(os.getpid())), 'w').close()\n"
        "        time.sleep(0.05)\n"
    )
    code = "import os, time\n" + MINE.replace("def t_test(x):\n", f"def t_test(x):\n{hold}")
    path = write(tmp_path, MEANS.replace("600", "4000"), code)
    study = fs.Study.from_file(path)
    start = [*FASTSIM, "run", path, "--format", "csv", "--scheduler", client.scheduler.address]
    with subprocess.Popen(start, stdout=subprocess.PIPE, text=True) as process:
        stuck = wait_until(lambda: [int(f.name) for f in waiting.iterdir()], "a wait", process)
        assert stuck[0] in client.run(os.getpid).values()
        (tmp_path / "mine.py").unlink()
        os.kill(stuck[0], signal.SIGKILL)
        gate.touch()
        output = process.communicate(timeout=120)[0]
    assert output == study.run(workers=1)._csv()
