"""Against a real Slurm of one node, on loopback."""

import os
import re
import shlex
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import fastsim as fs
from tests.engine.schedulers import AWKWARD, BACKSLASH, logs, output, plain_bytes, require
from tests.engine.studies import FASTSIM, MEANS, write
from tests.waiting import wait_until

pytestmark = [pytest.mark.slurm, pytest.mark.filterwarnings("ignore::UserWarning")]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@pytest.fixture(scope="module")
def cluster():
    require(["slurmctld", "slurmd", "munged", "sbatch"], "slurmctld, slurmd, slurm-client, munge")
    tool = ["bash", Path(__file__).with_name("local-slurm")]
    with tempfile.TemporaryDirectory() as folder:
        try:
            start = [*tool, "start", folder, free_port(), free_port()]
            subprocess.run(start, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            yield Path(folder)
        finally:
            subprocess.run([*tool, "stop", folder], check=True)
            time.sleep(1)


@pytest.fixture
def slurm(cluster, monkeypatch):
    """Returns a function that runs Slurm's commands. Jobs in the partition `short` only wait."""
    monkeypatch.setenv("SLURM_CONF", f"{cluster}/slurm.conf")
    yield output
    (cluster / "room").unlink(missing_ok=True)
    output("scancel", "--me")
    output("scontrol", "update", "PartitionName=main", "State=UP")
    wait_until(lambda: not queue("%i"), "the queue was empty")


def queue(fields):
    """A line for each job, in the order of submission."""
    clean = {"SLURM_CONF": os.environ["SLURM_CONF"], "PATH": os.environ["PATH"]}
    words = ["squeue", "--all", "--noheader", "--sort=i", f"--format={fields}"]
    return subprocess.check_output(words, text=True, env=clean).splitlines()


@pytest.fixture
def submit(cli, tmp_path):
    words = "submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 3
    return lambda *more: cli(*words, *more)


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


def test_attached_options_reach_sbatch(slurm, submit):
    assert submit("-Achem", "-pshort", "--at-once", 2).status == 0
    assert queue("%a %P %K") == ["chem short 0-2%2", "chem short N/A"]


def test_variables_give_defaults_but_beat_no_option(slurm, submit, monkeypatch, tmp_path):
    variables = {"TIMELIMIT": "1", "MEM_PER_CPU": "7", "PARTITION": "short", "ACCOUNT": "other"}
    variables |= {"JOB_NAME": "x", "ARRAY_INX": "5-6", "ERROR": "/lost", "NO_REQUEUE": "1"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    assert submit("--time", "2:00:00", "--memory", "300M", "--account", "mine").status == 0
    assert queue("%l %m %a %P %K") == [f"2:00:00 300M mine short {k}" for k in ("0-2", "N/A")]
    shown = slurm("scontrol", "show", "job", queue("%A")[0])
    for field in ("JobName=fastsim-", "Requeue=1", f"StdErr={tmp_path}/run/slurm/task-"):
        assert field in shown


@pytest.mark.parametrize(
    "variable",
    ["SQUEUE_STATES=R", "SQUEUE_PARTITION=main", "SQUEUE_FORMAT2=name", "LOGNAME=daemon"],
)
def test_no_variable_hides_a_queued_task(slurm, submit, monkeypatch, variable):
    submit("-pshort")
    monkeypatch.setenv(*variable.split("="))
    assert "nothing to submit" in submit("-pshort").err
    assert len(queue("%i")) == 2


def test_a_hidden_partition_hides_no_queued_task(slurm, submit, monkeypatch, tmp_path):
    # Root sees every partition, so the commands run as an ordinary user.
    (tmp_path / "bin").mkdir()
    for program in ("sbatch", "squeue"):
        user = "setpriv --reuid=1 --regid=1 --clear-groups"
        user += " --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
        (tmp_path / "bin" / program).write_text(f'#!/bin/sh\nexec {user} /usr/bin/{program} "$@"\n')
        (tmp_path / "bin" / program).chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
        patch.setattr(os, "getuid", lambda: 1)
        assert submit("-pshort").status == 0
        assert not slurm("squeue", "-h")
        assert "nothing to submit" in submit("-pshort").err
    slurm("scancel", "--user=1")


def test_the_summary_follows_the_last_round_that_the_site_took(slurm, submit, cluster):
    (cluster / "room").write_text("3")
    done = submit("-pshort", "--rounds", 3)
    array, summary = queue("%F")
    assert done.status == 1
    assert f"as job {array}; job {summary} writes the summary" in done.err
    assert "round 2 of 3 was not submitted" in done.err
    assert "QOSMaxSubmitJobPerUserLimit" in done.err
    assert queue("%E")[1].startswith(f"afterany:{array}_")


def test_a_refused_summary_job_comes_with_the_next_submission(slurm, submit, cluster):
    (cluster / "room").write_text("2")
    done = submit("-pshort")
    (array,) = queue("%F")
    assert f"as job {array}.\n" in done.err
    assert "the summary job was not submitted" in done.err
    (cluster / "room").unlink()
    assert "writes the summary" in submit("-pshort").out
    assert queue("%E")[1].startswith(f"afterany:{array}_")


def test_a_second_array_keeps_to_the_throttle(slurm, submit):
    submit("-pshort", "--at-once", 1)
    first = queue("%F")[0]
    slurm("scancel", f"{first}_1")
    assert "Submitted 1 of 3" in submit("-pshort", "--at-once", 1).out
    assert any(line.startswith(f"1%1 afterany:{first}_") for line in queue("%K %E"))


def test_setup_lines_run_and_are_logged_under_a_backslash(slurm, cli, tmp_path):
    path, folder = write(tmp_path), tmp_path / BACKSLASH
    setup = "--setup", 'export WHO="$UNSET"me', "--setup", 'echo "it is $WHO"'
    assert cli("submit", path, "--out", folder, "--shards", 1, *setup).status == 0
    wait_until(lambda: not queue("%i"), "the queue was empty")
    assert (folder / "summary.csv").read_text() == plain_bytes(path)
    assert re.search("(?s)it is me.*Computed 4,000", logs(folder, "task"))
    assert "it is me" in logs(folder, "summary")


def test_the_tasks_of_srun_share_a_run(slurm, tmp_path):
    path, folder = write(tmp_path), tmp_path / "run"
    words = ["srun", "-n2", "--overcommit", *FASTSIM, "run", path, "--format", "csv"]
    done = subprocess.run([*words, "--out", folder], capture_output=True, text=True, timeout=300)
    assert (
        re.findall(r"Computed ([1-9]\S*) .* on (\d+) worker", done.stderr) == [("2,000", "1")] * 2
    )
    assert done.stdout == (folder / "summary.csv").read_text() == plain_bytes(path)


def test_a_batch_script_with_several_tasks_is_one_process(slurm, tmp_path):
    path, log = write(tmp_path), tmp_path / "log"
    command = shlex.join([*FASTSIM, "run", str(path), "--out", str(tmp_path / "run")])
    slurm("sbatch", "-n2", "--overcommit", f"--output={log}", f"--wrap={command}")
    wait_until(lambda: not queue("%i"), "the queue was empty")
    assert log.read_text().startswith("Computed 4,000")
