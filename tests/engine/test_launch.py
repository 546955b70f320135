"""`fastsim run` as one of several tasks. Those of a real srun are in test_slurm.py."""

import os
import re
import subprocess

import pytest

import fastsim as fs
from fastsim.engine.execute import launched
from tests.engine.schedulers import plain_bytes, require
from tests.engine.studies import FASTSIM, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STEP = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 1, "SLURM_SRUN_COMM_PORT": 4000}


@pytest.fixture
def run_with(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(launched, "_START_SECONDS", 0)

    def run(variables, *words):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        return cli("run", write(tmp_path), "--format", "csv", *words)

    return run


@pytest.mark.processes
@pytest.mark.parametrize(
    "mpirun",
    [["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"], ["mpirun.mpich"]],
    ids=["openmpi", "mpich"],
)
def test_the_tasks_of_mpirun_share_a_run(tmp_path, mpirun):
    require([mpirun[0], "ip"], "openmpi-bin, mpich and iproute2", own_network=True)
    path, folder = write(tmp_path), tmp_path / "run"
    # mpirun listens on every interface, so it gets a network that has only loopback.
    alone = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    words = [*alone, *mpirun, "-n", "2", *FASTSIM, "run", path, "--out", folder, "--format", "csv"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True)
    computed = re.findall(r"Computed ([1-9]\S*) .* on (\d+) worker", done.stderr)
    assert [count for count, _ in computed] == ["2,000"] * 2
    assert sum(int(workers) for _, workers in computed) <= max(2, os.cpu_count())
    assert done.stdout == (folder / "summary.csv").read_text() == plain_bytes(path)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(
    ("variables", "words", "computed"),
    [
        ({"SLURM_NTASKS": 4, "SLURM_PROCID": 0}, [], "4,000"),
        (STEP | {"SLURM_PTY_PORT": 4001}, [], "4,000"),
        (STEP, ["--shard", "0/2"], "2,000"),
    ],
    ids=["a batch script", "a terminal", "a shard of the user's"],
)
def test_a_released_script_computes_what_it_did(run_with, tmp_path, variables, words, computed):
    done = run_with(variables, "--out", tmp_path / "run", *words)
    assert done.err.startswith(f"Computed {computed} ")
    assert done.err.count("Computed") == 1


def test_a_task_with_a_folder_to_itself_completes_it(run_with, tmp_path):
    done = run_with(STEP, "--out", tmp_path / "run")
    assert re.findall(r"Computed (\S+)", done.err) == ["1,000", "3,000"]
    assert done.out == plain_bytes(tmp_path / "study.toml")


@pytest.mark.parametrize("seconds", [0, 1000], ids=["after a long shard", "after a short one"])
def test_a_task_that_comes_and_goes_unseen_has_printed_the_results(
    run_with, tmp_path, monkeypatch, seconds
):
    def leave(mark):
        is_last = leave_now(mark)
        fs.Study.from_file(tmp_path / "study.toml").run(tmp_path / "run", workers=1)
        return is_last

    leave_now = launched._leave
    monkeypatch.setattr(launched, "_leave", leave)
    monkeypatch.setattr(launched, "_START_SECONDS", seconds)
    done = run_with(STEP, "--out", tmp_path / "run")
    assert (done.status, done.out) == (0, "")


@pytest.mark.parametrize("seconds", [0, 1], ids=["after a long shard", "after a short one"])
def test_the_last_task_has_the_results_of_one_that_ended_just_before(
    tmp_path, monkeypatch, seconds
):
    def run(tell, shard=None):
        own = study.run(tmp_path / "run", shard=shard, workers=1)
        study.run(tmp_path / "run", workers=1)
        return own

    study = fs.Study.from_file(write(tmp_path))
    monkeypatch.setattr(launched, "_START_SECONDS", seconds)
    for name, value in STEP.items():
        monkeypatch.setenv(name, str(value))
    found = launched.run_as_launched(run, tmp_path / "run", None, print)
    assert found and found._csv() == plain_bytes(tmp_path / "study.toml")


def test_the_summary_of_a_larger_study_is_no_sign_of_another_task(run_with, tmp_path, monkeypatch):
    monkeypatch.setattr(launched, "_START_SECONDS", 1)
    run_with({}, "--out", tmp_path / "run", "--replicates", 100_000)
    assert run_with(STEP, "--out", tmp_path / "run").out == plain_bytes(tmp_path / "study.toml")


def test_ranks_that_are_set_by_hand_do_their_shards_alone(run_with, tmp_path):
    for rank in (0, 1):
        variables = {"OMPI_COMM_WORLD_RANK": rank, "OMPI_COMM_WORLD_SIZE": 2}
        done = run_with(variables, "--out", tmp_path / "run")
        assert re.findall(r"Computed (\S+)", done.err) == ["2,000"]
    assert done.out == plain_bytes(tmp_path / "study.toml")


def test_tasks_without_a_folder_say_that_they_repeat_each_other(run_with, tmp_path):
    done = run_with(STEP)
    assert "one of 4 tasks, and each computes its whole study. With --out" in done.err
    assert done.out == plain_bytes(tmp_path / "study.toml")
