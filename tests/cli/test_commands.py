import json
import os
import pty
import select
import signal
import subprocess
import sys

import pytest

from fastsim.report.tables import rounded
from tests.engine.studies import FASTSIM, MEANS, write
from tests.waiting import wait_until


def test_new_writes_a_study_that_runs_and_overwrites_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("new", "mine").status == 0
    assert "Rejection rate" in cli("run", "mine.toml", "--replicates", "1e2").out
    assert "exists already" in cli("new", "mine").err
    assert "write mine.toml" in cli("run", "mine").err
    assert cli("new", "copy", "--from", "step-detection").status == 0
    assert cli("run", "copy.toml").out == cli("run", "step-detection").out


def test_list_explains_every_parameter(cli):
    entries = json.loads(cli("list", "--format", "json").out)
    assert {entry["kind"] for entry in entries} == {"generator", "method", "study"}
    assert all(item["description"] for e in entries for item in [e, *e["parameters"]])
    assert "fit_level = 0.2" in cli("list", "step-test").out
    assert "step-detection" in cli("list").out


def test_info_names_the_version_and_the_path(cli):
    facts = json.loads(cli("info", "--format", "json").out)
    assert facts["simd"] in facts["simd_available"].split()
    assert facts["version"] in cli("--version").out


def test_json_is_strict_and_kept_replicates_can_be_exported(cli, tmp_path):
    path = write(tmp_path, "keep_replicates = true\n" + MEANS)
    done = cli("run", path, "--replicates", 1, "--format", "json", "--out", tmp_path / "run")
    records = json.loads(done.out, parse_constant=pytest.fail)
    assert any(record["value"] is None for record in records)
    lines = cli("summary", tmp_path / "run", "--replicates", "--format", "csv").out.splitlines()
    assert lines[0].startswith("scenario,mu,method,replicate,term,truth,estimate,se,lower,upper")
    assert len(lines) == 1 + 4


@pytest.mark.parametrize(
    "arguments",
    [
        ["rn"],
        ["run", "step-detecton"],
        ["run", "absent.toml"],
        ["run", "."],
        ["run", "step-detection", "--workers", "0"],
        ["run", "step-detection", "--replicates", "0"],
        ["run", "step-detection", "--replicates", "many"],
        ["run", "step-detection", "--seed", "-1"],
        ["run", "step-detection", "--shard", "0/2"],
        ["run", "step-detection", "--shard", "2/2", "--out", "x"],
        ["run", "step-detection", "--measure", "power"],
        ["summary", "absent"],
        ["status", "."],
        ["list", "nothing"],
    ],
    ids=" ".join,
)
def test_bad_arguments_exit_with_2(cli, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    done = cli(*arguments)
    assert (done.status, done.out, done.err.count("Error")) == (2, "", 1)
    assert not list(tmp_path.iterdir())


def test_the_main_job_imports_no_heavy_library():
    code = "import sys; from fastsim.cli.entry import run; run(['run', 'step-detection'])"
    code += "; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "fastsim.engine.execute.runner" in modules
    assert not modules & {"pandas", "scipy.stats", "matplotlib", "formulaic", "rich.console"}


def test_a_terminal_gets_a_progress_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    start = [*FASTSIM, "run", "step-detection", "--replicates", str(10**12)]
    with subprocess.Popen(start, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = bytearray()

        def has_a_bar():
            shown.extend(os.read(ours, 1000) if select.select([ours], [], [], 0)[0] else b"")
            return b" left" in shown

        wait_until(has_a_bar, "a bar was drawn", process)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    assert process.returncode == 130


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.04261, 0.00286, "0.0426 (0.0029)"),
        (0.5, 0.00996, "0.500 (0.010)"),
        (-0.00001, 0.02, "0.000 (0.020)"),
        (12345.6, 234.0, "12350 (230)"),
        (1.0, 0.0, "1 (0)"),
        (3.14159e-12, 2e-14, "3.142e-12 (2.0e-14)"),
        (None, None, "n/a"),
    ],
)
def test_figures_are_rounded_to_what_their_error_supports(value, mcse, text):
    assert rounded(value, mcse) == text
