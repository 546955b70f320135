import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import fastsim as fs
from fastsim.engine.execute.slurm import _minutes, _ranges
from tests.engine.studies import MEANS, write
from tests.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AWKWARD = "my run; $(touch pwned) 'q' 100%j"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@pytest.fixture
def slurm(monkeypatch):
    """A real Slurm of one node, on loopback. Returns a function that runs its commands."""
    if os.geteuid() or not all(map(shutil.which, ["slurmctld", "slurmd", "munged", "sbatch"])):
        stop = pytest.fail if os.environ.get("FASTSIM_TEST_EVERYTHING") else pytest.skip
        stop("Slurm's tests need root, and slurmctld, slurmd, slurm-client and munge")
    tool = ["bash", Path(__file__).with_name("local-slurm")]
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        try:
            start = [*tool, "start", folder, free_port(), free_port()]
            subprocess.run(start, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            yield lambda *words: subprocess.check_output(words, text=True)
        finally:
            subprocess.run(["scancel", "--me"], check=False)
            subprocess.run([*tool, "stop", folder], check=True)
            time.sleep(1)


@pytest.mark.slurm
def test_an_array_gives_the_same_bytes_from_a_snapshot(slurm, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, folder = write(tmp_path, MEANS, name="a study.toml"), tmp_path / AWKWARD
    study = fs.Study.from_file(path)
    study.run(folder, shard="1/3", workers=1)
    submit = "submit", path, "--out", folder, "--shards", 3, "--time", "10", "--memory", "500M"
    slurm("scontrol", "update", "PartitionName=main", "State=DOWN")
    assert "Submitted 2 of 3" in cli(*submit, "--partition", "main", "--comment", "a b").out
    assert slurm("squeue", "-h", "-r", "-o", "%K %k").count("a b") == 3
    assert "nothing to submit" in cli(*submit).err

    (first,) = [
        job for job in slurm("squeue", "-h", "-r", "-o", "%i").split() if job.endswith("_0")
    ]
    slurm("scancel", first)
    assert "Submitted 1 of 3" in cli(*submit).out
    assert cli("status", folder, "--check").status == 3

    (tmp_path / "mine.py").write_text("raise SystemExit")
    path.unlink()
    slurm("scontrol", "update", "PartitionName=main", "State=UP")
    wait_until(lambda: not slurm("squeue", "-h"), "the queue was empty")
    assert (folder / "summary.csv").read_text() == study.run(workers=1)._csv()
    assert any("Coverage of mean" in log.read_text() for log in folder.glob("slurm/summary-*.log"))
    assert not list(tmp_path.rglob("pwned"))


@pytest.mark.slurm
def test_the_next_round_goes_on_from_what_a_warned_task_saved(slurm, cli, tmp_path):
    path, folder = write(tmp_path), tmp_path / "run"
    options = "--shards", 1, "--rounds", 2, "--replicates", 10**12
    assert cli("submit", path, "--out", folder, *options).status == 0
    stored = [0]
    for round_ in (1, 2):
        wait_until(lambda round_=round_: len(list(folder.glob("parts/*.part"))) == round_, "a save")
        (job,) = slurm("squeue", "-h", "-t", "RUNNING", "-o", "%i").split()
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda job=job: job not in slurm("squeue", "-h", "-o", "%i").split(), "its end")
        stored.append(fs.load(folder)._state.totals()[0])
    assert stored[0] < stored[1] < stored[2]
    assert all("resumes" in log.read_text() for log in folder.glob("slurm/task-*.log"))


def test_a_dry_run_prints_a_script_that_runs_a_shard(cli, tmp_path):
    folder = tmp_path / AWKWARD
    options = "--shards", 12, "--cpus", 4, "--account", 'a "b"', "--time", "1-00", "--dry-run"
    script = cli("submit", write(tmp_path), "--out", folder, *options).out
    for line in ("array=0-11", "cpus-per-task=4", r'account="a \"b\""', "signal=B:USR1@30"):
        assert f"#SBATCH --{line}\n" in script
    assert not folder.exists()
    echoing = script.replace("exec ", "printf '%s\\n' ").replace(">/dev/null", "")
    words = subprocess.check_output(
        ["bash", "-c", echoing], text=True, env={"SLURM_ARRAY_TASK_ID": "5"}
    )
    assert words.splitlines()[-4:] == ["--out", str(folder), "--shard", "5/12"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--time", "soon"], "--time cannot be"),
        (["--partition", "a\nrm x"], "line break"),
        (["--memory", "lots"], "--memory cannot be"),
        (["--array=1-2"], "fastsim sets --array"),
        (["--shards", 0], "--shards cannot be"),
        ([], "sbatch is not on the PATH"),
    ],
)
def test_a_bad_submission_writes_nothing(cli, tmp_path, monkeypatch, options, words):
    monkeypatch.setenv("PATH", "")
    done = cli("submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 2, *options)
    assert done.status == 2
    assert words in done.err
    assert not (tmp_path / "run").exists()


def test_slurms_ways_of_writing_times_and_tasks():
    times = {"90": 90, "2:30": 2.5, "1:30:00": 90, "1-2": 1560, "0-1:30": 90, "0-0:01:30": 1.5}
    assert {text: _minutes(text) for text in times} == times
    assert _ranges([0, 1, 2, 5, 7, 8]) == "0-2,5,7-8"
