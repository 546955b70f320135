"""The report's account of the design, and the code that it lists."""

import html
import importlib.util
import re
import shutil
import sys

import pytest
from scipy.stats import norm

import fastsim as fs
from fastsim.report import page
from tests.report.studies import results, run_quietly

SCRIPT = """\
import numpy as np

import fastsim as fs

SPREAD = 2.0
UNUSED = "a private note"


def centre(x, power=1):
    return np.mean(x) ** power  # </pre><script>


def true_mean(mu):
    return {"mean": mu}


@fs.declare(truth=true_mean)
def draw(rng, mu):
    return rng.normal(mu, SPREAD, 5)


def mean(x):
    return {"estimate": centre(x)}
"""
STUDY = """
replicates = 8
seed = 1
data = { generator = "mine.py:draw", mu = 1 }
methods.m = { method = "mine.py:mean" }
"""


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """They take most of a report's time, and other tests draw them."""
    monkeypatch.setattr(page, "gallery", lambda digest: ([], False))


def reported(found, path, **options):
    found.report(path / "report.html", **options)
    return (path / "report.html").read_text(encoding="utf-8")


def code_of(text):
    return html.unescape(text.partition('<section id="code">')[2])


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def run(study, **options):
    return run_quietly(fs.Study.from_file(study), out=study.parent / "run", **options)


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "live.py").write_text(SCRIPT)
    spec = importlib.util.spec_from_file_location("live", tmp_path / "live.py")
    monkeypatch.setitem(sys.modules, "live", importlib.util.module_from_spec(spec))
    spec.loader.exec_module(sys.modules["live"])
    return sys.modules["live"]


def test_the_design_follows_ademp_and_gives_each_estimand_with_its_source(tmp_path):
    found = results("kinds")
    text = html.unescape(reported(found, tmp_path))
    assert re.findall(r'<h3 id="\w+">(.)', text) == list("ADEMP")
    truth = found.replicates().query("method == 'local'")["truth"].iloc[0]
    estimands = text.partition('id="estimands"')[2].partition('id="methods"')[0]
    assert re.findall(r"<td>(.*?)</td>", estimands) == ["0.5", f"{truth:.5g} *"]
    assert "* the method's large-sample value" in estimands
    assert "The bias as a percentage of the true value." in text
    assert "Tables with fixed row totals" in text


def test_the_listing_is_the_code_that_ran_and_runs_again(cli, study, tmp_path):
    summary = run(study).summary()
    (tmp_path / "mine.py").write_text("raise SystemExit('edited since')")
    assert "def draw" not in reported(fs.load(tmp_path / "run"), tmp_path)
    assert cli("report", tmp_path / "run", "--with-code").err == ""
    text = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in text
    assert "private note" not in text
    listing = html.unescape(re.findall(r"<pre[^>]*>(.*?)</pre>", text, re.DOTALL)[-1])
    (tmp_path / "mine.py").write_text(listing)
    assert run_quietly(fs.Study.from_file(study)).summary().equals(summary)


def test_only_the_code_of_the_folders_results_is_listed(study, tmp_path):
    run(study)
    (tmp_path / "mine.py").write_text(SCRIPT.replace("np.mean", "np.median"))
    run(study, recompute=True)
    code = code_of(reported(fs.load(tmp_path / "run"), tmp_path, with_code=True))
    assert ("np.median" in code, "np.mean" in code) == (True, False)


def test_an_edit_under_a_declared_version_is_told_of(study, tmp_path):
    study.write_text(STUDY.replace(':mean"', ':mean", version = 1'))
    run(study)
    (tmp_path / "mine.py").write_text(SCRIPT.replace("np.mean", "np.average"))
    assert "np.average" not in code_of(reported(run(study), tmp_path, with_code=True))
    code = code_of(reported(run(study, replicates=16), tmp_path, with_code=True))
    assert all(part in code for part in ("np.average", "np.mean", "it was edited between runs"))


def test_a_folder_without_source_says_so_and_can_gain_it(cli, study, tmp_path):
    run(study)
    shutil.rmtree(tmp_path / "run" / "code")
    assert (
        "mean (method m): the run holds no source"
        in cli("report", tmp_path / "run", "--with-code").err
    )
    code = code_of(reported(run(study), tmp_path, with_code=True))
    assert "def mean" in code
    assert "stored after replicates had been computed" in code


def test_live_functions_are_listed_with_their_helpers(module, tmp_path):
    study = fs.Study(
        data=fs.generator(module.draw, mu=1),
        methods={"m": module.mean, "first": lambda x: {"estimate": x[0]}},
        truth=lambda mu: {"mean": mu + 0},
        replicates=8,
        seed=1,
    )
    code = code_of(reported(run_quietly(study), tmp_path, with_code=True))
    for part in ("def draw", "def centre", "def true_mean", "SPREAD = 2.0", "import numpy as np"):
        assert part in code
    assert '# For method first\nlambda x: {"estimate": x[0]}\n' in code
    assert '# For truth\nlambda mu: {"mean": mu + 0}' in code
    assert 'class="partial"' not in code


def test_closures_of_one_function_are_listed_apart(tmp_path):
    def shifted(by):
        return lambda x: norm.sf(x + by)

    methods = {"one": shifted(1), "two": shifted(2)}
    study = fs.Study(data=lambda rng: rng.normal(), methods=methods, replicates=8, seed=1)
    code = code_of(reported(run_quietly(study), tmp_path, with_code=True))
    first, second = re.findall(r"<pre[^>]*>(.*?)</pre>", code, re.DOTALL)
    assert ("by = 1" in first, "by = 2" in first, "by = 2" in second) == (True, False, True)
    assert "from scipy.stats import norm" in first


@pytest.mark.parametrize("edit", [("np.mean", "np.median"), ("power=1", "power=2")])
def test_a_file_that_was_edited_since_its_import_is_not_passed_off(module, tmp_path, edit):
    (tmp_path / "live.py").write_text(SCRIPT.replace(*edit))
    study = fs.Study(
        data=fs.generator(module.draw, mu=1), methods={"m": module.mean}, replicates=8, seed=1
    )
    code = code_of(reported(run_quietly(study), tmp_path, with_code=True))
    assert edit[1] not in code
    assert "The source of centre is not shown" in code
