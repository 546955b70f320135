"""Against a real Grid Engine of one node, on loopback."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest

import fastsim as fs
from tests.engine.schedulers import AWKWARD, BACKSLASH, logs, output, plain_bytes, require
from tests.engine.studies import MEANS, MINE, write
from tests.waiting import wait_until

pytestmark = [pytest.mark.sge, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def cluster():
    daemons = [f"/usr/lib/gridengine/sge_{name}" for name in ("qmaster", "execd")]
    require(
        [*daemons, "qsub", "ip"],
        "gridengine-master, -exec and -client, and iproute2",
        own_network=True,
    )
    tool = ["bash", Path(__file__).with_name("local-sge")]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            subprocess.run([*tool, "start", folder], check=True, stdout=subprocess.DEVNULL)
            yield folder
        finally:
            subprocess.run([*tool, "stop", folder], check=True)


@pytest.fixture
def sge(cluster, monkeypatch):
    """Returns a function that runs Grid Engine's commands."""
    monkeypatch.setenv("PATH", f"{cluster}/bin:{os.environ['PATH']}")
    yield output
    subprocess.run(["qdel", "-u", "root"], check=False)
    wait_until(lambda: not output("qstat"), "the queue was empty", pause=0.3)


@pytest.mark.long
def test_an_array_gives_the_same_bytes(sge, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WHO", "me")
    monkeypatch.setenv("LD_LIBRARY_PATH", "/opt/my lib")
    path, folder = write(tmp_path), tmp_path / AWKWARD / BACKSLASH
    fs.Study.from_file(path).run(folder, shard="1/3", workers=1)
    submit = "submit", path, "--out", folder, "--shards", 3, "--system", "sge", "--cpus", 2
    submit += "--time", "10", "--memory", "200M", "--account", "chem", "--partition", "main"
    submit += "--at-once", 1, "--setup", 'echo "it is $WHO, on $NSLOTS, $LD_LIBRARY_PATH $PATH"'
    sge("qmod", "-d", "main")
    (array,) = re.findall(r"Submitted 2 of 3 shards as job (\d+);", cli(*submit).out)
    shown = " ".join(sge("qstat", "-j", array).split())
    for field in ("h_rt=600", "s_rt=570", "mem_free=100M", "account: chem", "smp range: 2"):
        assert field in shown
    for field in ("restart: y", "maximum concurrency: 1", "hard_queue_list: main"):
        assert field in shown
    assert "nothing to submit" in cli(*submit).err

    sge("qdel", f"{array}.2")
    assert "Submitted 1 of 3" in cli(*submit).out
    assert "shards=(2)" in (folder / "sge/array.sge").read_text()
    sge("qmod", "-e", "main")
    wait_until(lambda: not sge("qstat"), "the queue was empty", pause=0.3)
    assert (folder / "summary.csv").read_text() == plain_bytes(path)
    assert logs(folder, "task").count(f"it is me, on 2, /opt/my lib {os.environ['PATH']}\n") == 2
    assert "cumulative" in logs(folder, "summary")
    assert not list(tmp_path.rglob("pwned"))


@pytest.mark.long
def test_the_next_round_goes_on_from_what_a_warned_task_saved(sge, cli, tmp_path):
    slow = MINE.replace("    mean, se =", "    __import__('time').sleep(0.01)\n    mean, se =")
    path, folder = write(tmp_path, MEANS, slow), tmp_path / "run"
    options = "--system", "sge", "--shards", 1, "--rounds", 2, "--replicates", 10**6
    assert cli("submit", path, "--out", folder, *options, "--time", "0:50").status == 0
    wait_until(lambda: "resumes" in logs(folder, "task"), "the warning", pause=0.3)
    saved = fs.load(folder)._state.totals()[0]
    wait_until(lambda: fs.load(folder)._state.totals()[0] > saved > 0, "more work", pause=1)


def test_a_missing_parallel_environment_is_explained(sge, cli, tmp_path):
    submit = "submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 2, "--system", "sge"
    done = cli(*submit, "--cpus", 2, "-pe", "threads", 2)
    assert done.status == 1
    assert "qconf -spl" in done.err
