import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    return subprocess.check_output(list(map(str, command)), text=True, **options)


@pytest.mark.packaging
@pytest.mark.r
@pytest.mark.parametrize("form", ["wheel", "git"])
def test_each_way_of_installing_runs_the_main_job_elsewhere(form, tmp_path, cli):
    """From the last commit, as a user would get it. The wheel is built from the sdist."""
    source = f"git+file://{ROOT}"
    if form != "git":
        call("git", "clone", "--quiet", ROOT, tmp_path / "clone")
        call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", tmp_path / "clone")
        (source,) = (tmp_path / "dist").glob("*.whl")
    venv.create(tmp_path / "venv", with_pip=True)
    call(tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", source)
    fastsim, elsewhere = tmp_path / "venv/bin/fastsim", {"cwd": tmp_path / "venv"}
    printed = call(fastsim, "run", "step-detection", "--format", "csv", "--out", "run", **elsewhere)
    assert printed == cli("run", "step-detection", "--format", "csv").out
    call(fastsim, "report", "run", **elsewhere)
    call(fastsim, "new", "mine", **elsewhere)
    assert "Rejection rate" in call(fastsim, "run", "mine.toml", **elsewhere)
    (tmp_path / "venv/mine.R").write_text("test <- function(x) chisq.test(x)")
    with (tmp_path / "venv/mine.toml").open("a") as study:
        study.write('[methods.in-r]\nmethod = "mine.R:test"\n')
    assert "in-r" in call(fastsim, "run", "mine.toml", "--replicates", 100, **elsewhere)
    assert list((tmp_path / "venv").glob("lib/*/site-packages/fastsim/py.typed"))
