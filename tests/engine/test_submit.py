"""Submissions that need no real scheduler. PBS, LSF and Slurm's other clusters are played by
stand-ins that answer as the manuals say."""

import os
import re
import shutil
import subprocess

import pytest

import fastsim as fs
from fastsim.engine.execute.schedulers.resources import Resources, seconds_in
from fastsim.engine.execute.schedulers.scheduler import runs
from tests.engine.schedulers import AWKWARD, BACKSLASH, logs, plain_bytes
from tests.engine.studies import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Makes a program from a line of shell, in which $n counts its calls. Returns a function that
    lists the arguments of each call."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def make(name, line):
        counting = 'echo "$*" >>"$0.calls"; n=$(grep -c "" "$0.calls")'
        (folder / name).write_text(f"#!/bin/bash\n{counting}\n{line}\n")
        (folder / name).chmod(0o755)
        return lambda: (folder / f"{name}.calls").read_text().splitlines()

    return make


def job_name(script):
    return re.search(r"fastsim-\w{8}-\w{8}", script.read_text())[0]


def run_script(script, **variables):
    subprocess.run(["bash", script], check=True, env=os.environ | variables, timeout=300)


@pytest.mark.parametrize(
    ("system", "prefix", "directives"),
    [
        (
            "pbs",
            "#PBS",
            "-J 1-9%2|-l select=1:ncpus=4:mem=1024mb|-l walltime=26:00:30|-q long|-A chem|-j oe|"
            "-S /bin/bash|-V|-r y|-N NAME|-o DIR/",
        ),
        (
            "lsf",
            "#BSUB",
            '-J "NAME[1-9]%2"|-n 4|-R "span[hosts=1] rusage[mem=1024MB]"|-M 1024MB|-W 26:01|'
            "-q long|-P chem|-wa USR1|-wt 1|-r|-o DIR/task-%J-%I.log",
        ),
    ],
    ids=["pbs", "lsf"],
)
def test_the_directives_are_those_of_the_manual(cli, tmp_path, system, prefix, directives):
    words = "--shards 9 --at-once 2 --cpus 4 --memory 1G --time 1-2:00:30 --partition long"
    words += f" --account chem --system {system} --dry-run"
    script = cli("submit", write(tmp_path), "--out", tmp_path / "run", *words.split()).out
    script = re.sub(
        r"fastsim-\w{8}-\w{8}", "NAME", script.replace(f"{tmp_path}/run/{system}", "DIR")
    )
    assert script.startswith("#!/bin/bash\n")
    assert set(re.findall(f"(?m)^{prefix} (.*)", script)) == set(directives.split("|"))


def test_pbs_gets_what_is_neither_done_nor_queued(cli, tmp_path, stand_in):
    path, folder = write(tmp_path), tmp_path / BACKSLASH
    fs.Study.from_file(path).run(folder, shard="1/3", workers=1)
    submit = "submit", path, "--out", folder, "--shards", 3, "--system", "pbs", "--time", "1:00:00"
    calls = stand_in("qsub", 'grep -q "^#PBS -J" "${@: -1}" && echo "$n[].pbs" || echo $n.pbs')
    stand_in("qselect", "true")
    assert (
        "2 of 3 shards as job 1[].pbs, then 2[].pbs; job 3.pbs" in cli(*submit, "--rounds", 2).out
    )
    assert [call.split()[1] for call in calls()[1:]] == [f"depend=afterany:{k}[].pbs" for k in "12"]
    script = folder / "pbs/array.pbs"
    first = shutil.copy(script, tmp_path)

    # The second task is shard 2, so shard 0 is left. One task is no array.
    stand_in("qselect", '[[ $* = *summary ]] || echo "2[2].pbs"')
    assert "1 of 3 shards as job 4.pbs" in cli(*submit).out
    assert calls()[-1].startswith("-W depend=afterany:4.pbs:2[].pbs ")
    stand_in("qselect", '[[ $* = *summary ]] && echo 5.pbs || echo "2[2].pbs 4.pbs"')
    assert "nothing to submit" in cli(*submit).err

    run_script(first, PBS_JOBID="2[2].pbs", PBS_ARRAY_INDEX="2")
    run_script(script, PBS_JOBID="4.pbs")
    assert (folder / "summary.csv").read_text() == plain_bytes(path)
    assert logs(folder, "task").count("Computed") == 2


def test_a_pbs_script_warns_its_own_task(cli, tmp_path):
    words = "--shards 1 --system pbs --time 2:00:00 --dry-run"
    script = cli("submit", write(tmp_path), "--out", tmp_path / "run", *words.split()).out
    (timer,) = re.findall(r"exec (timeout .*) 7170 ", script)
    waiting = 'trap "exit 130" USR1; while :; do sleep 0.1; done'
    assert subprocess.run([*timer.split(), "2", "bash", "-c", waiting]).returncode == 130


def test_lsf_gets_what_is_neither_done_nor_queued(cli, tmp_path, stand_in):
    path, folder = write(tmp_path), tmp_path / "run"
    submit = "submit", path, "--out", folder, "--shards", 2, "--system", "lsf"
    calls = stand_in("bsub", 'cat >"$0.$n"; echo "Job <$n> is submitted to queue <normal>."')
    stand_in("bjobs", "echo No unfinished job found >&2; exit 255")
    assert "2 of 2 shards as job 1; job 2" in cli(*submit, "-G", "chem").out
    name = job_name(tmp_path / "bin/bsub.1")
    stand_in("bjobs", f"echo '1 1 RUN {name}[1]\n1 2 EXIT {name}[2]\n7 2 PEND another job[2]'")
    assert "1 of 2 shards as job 3; job 4" in cli(*submit).out
    assert calls() == ["-G chem", "-w ended(1) -G chem", "", "-w ended(3) && ended(1)"]
    for job in "134":
        run_script(tmp_path / f"bin/bsub.{job}", LSB_JOBINDEX="1")
    assert (folder / "summary.csv").read_text() == plain_bytes(path)


@pytest.mark.parametrize("choice", [["--clusters=a,b"], ["-M", "a,b"], ["-Mall"], []])
def test_jobs_stay_on_the_cluster_that_slurm_chose(cli, tmp_path, stand_in, monkeypatch, choice):
    submit = "submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 1
    calls = stand_in("sbatch", 'echo "$n;b"')
    stand_in("squeue", "true")
    with monkeypatch.context() as patch:
        patch.setenv("SBATCH_CLUSTERS", "c" if choice else "a,b")
        assert cli(*submit, "--rounds", 2, *choice).status == 0
    for job in (1, 2):
        assert f"--dependency=afterany:{job} --clusters=b " in calls()[job]
    name = job_name(tmp_path / "run/slurm/array.sbatch")
    listing = f"CLUSTER: b\nID TASK STATE NAME\n2 0 PENDING {name}\n3 N/A PENDING {name}-summary"
    stand_in("squeue", f"[[ $* != *--clusters=b ]] || echo '{listing}'")
    assert "nothing to submit" in cli(*submit).err


def test_an_answer_with_no_job_is_no_success(cli, tmp_path, stand_in):
    stand_in("sbatch", "echo Usage")
    stand_in("squeue", "true")
    done = cli("submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 1, "--usage")
    assert (done.status, done.out) == (1, "")
    assert "sbatch gave no job id" in done.err


def test_only_a_whole_word_asks_for_help(cli, tmp_path):
    assert cli("submit", "-h").out.startswith("Usage")
    words = "--out", tmp_path / "run", "--shards", 2, "--dry-run"
    passed = ["-Achem", "-pshort", "-lh_vmem=1G", "-h"]
    assert str(passed) in cli("submit", write(tmp_path), *words, *passed[:3], "--", "-h").out
    assert "Name that before" in cli("submit", "-Achem", write(tmp_path), *words).err


@pytest.mark.parametrize(("words", "limit"), [(["--time", 2], "60"), (["-t2"], "60"), ([], "2")])
def test_a_short_job_gets_no_early_warning(cli, tmp_path, monkeypatch, words, limit):
    monkeypatch.setenv("SBATCH_TIMELIMIT", limit)
    done = cli(
        "submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 2, "--dry-run", *words
    )
    assert "--array" in done.out
    assert "--signal" not in done.out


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
        (["--dep=afterok:1"], "fastsim sets --dep"),
        (["--system", "pbs", "-W", "depend=afterok:1"], "fastsim sets depend"),
        (["--system", "sge", "-t", "1-2"], "fastsim sets -t"),
        (["--system", "sge", "--account", "a#b"], "--account cannot be"),
        (["--system", "lsf", "-J", "mine"], "fastsim sets -J"),
        (["--system", "lsf", "--time", "2:00"], "Write HH:MM:SS"),
        (["--system", "condor"], "'slurm', 'pbs', 'sge', 'lsf'"),
        (["--at-once", 0], "--at-once"),
        ([], "sbatch is not on the PATH"),
        (["--system", "lsf"], "bsub is not on the PATH"),
    ],
)
def test_a_bad_submission_writes_nothing(cli, tmp_path, monkeypatch, options, words):
    monkeypatch.setenv("PATH", "")
    done = cli("submit", write(tmp_path), "--out", tmp_path / "run", "--shards", 2, *options)
    assert done.status == 2
    assert words in done.err
    assert not (tmp_path / "run").exists()


def test_ways_of_writing_times_sizes_and_tasks():
    minutes = {"90": 90, "2:30": 2.5, "1:30:00": 90, "1-2": 1560, "0-1:30": 90, "0-0:01:30": 1.5}
    assert {text: seconds_in(text) / 60 for text in minutes} == minutes
    sizes = {"500": 500, "2g": 2048, "1500KB": 2, "1T": 2**20, "0": 0}
    assert {text: Resources(memory=text).megabytes for text in sizes} == sizes
    assert runs([0, 1, 2, 5, 7, 8]) == [(0, 2), (5, 5), (7, 8)]
