"""Whole runs with R: workers, folders, snapshots, hangs and crashes, and the end of R."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

import fastsim as fs
from fastsim.engine.define.r_scripts import RFile
from fastsim.engine.define.study_file import snapshot
from tests.engine.studies import FASTSIM
from tests.waiting import is_alive, wait_until

pytestmark = [
    pytest.mark.r,
    pytest.mark.processes,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

STUDY = """\
replicates = 300
seed = 1
data = { generator = "code/mine.R:draw", n = 8 }
vary.mu = [0, 0.5]
truth.mean = "mu"
methods.t.method = "code/mine.R:test"
methods.other = { method = "other.R:test", label = "é" }
"""
MINE = """\
source("helpers.R")
offset <- runif(1)
draw <- function(n, mu) rnorm(n, mu, spread())
# The usual test.
test <- function(x) {
  cat(Sys.getpid(), "\\n", file = "pids", append = TRUE)
  if (x[1] > 2) print("noise")
  if (x[2] > 2.6) system("echo noise")
  if (x[3] > 2.6) sink(tempfile())
  if (x[4] > 2.6) closeAllConnections()
  if (x[5] > 1.5) stop("à ", offset)
  t.test(x)
}
if (sys.nframe() == 0) quit(status = 3)
"""
# It has other meanings for the same names. It is saved as on Windows.
OTHER = """\ufeffspread <- function() 0\r
test <- function(x, label) if (label == "é" && nchar(label) == 1) runif(1) + spread()\r
"""


@pytest.fixture
def path(folder):
    (folder / "code").mkdir()
    files = {"code/mine.R": MINE, "code/helpers.R": "spread <- function() 1\n", "other.R": OTHER}
    for name, text in (files | {"study.toml": STUDY}).items():
        (folder / name).write_bytes(text.encode())
    return folder / "study.toml"


def pids():
    return {*map(int, Path("pids").read_text().split())} if Path("pids").exists() else set()


def test_the_same_bytes_come_from_any_workers_shards_and_locale(path):
    study = fs.Study.from_file(path)
    one = study.run("one", workers=1)
    assert len(pids()) == 1 and "à 0.89" in one.failures().message[0]
    study.run("two", workers=2)
    assert not any(map(is_alive, pids()))
    study.run("shards", shard="0/2", workers=1)
    command = [*FASTSIM, "run", path, "--out", path.parent / "shards", "--shard", "1/2"]
    elsewhere = {"cwd": "/", "env": os.environ | {"LC_ALL": "C"}, "capture_output": True}
    done = subprocess.run([*command, "--workers", "1", "--format", "csv"], check=True, **elsewhere)
    assert b"noise" in done.stderr
    assert (
        done.stdout == Path("one/summary.csv").read_bytes() == Path("two/summary.csv").read_bytes()
    )
    assert fs.load("shards").failures().equals(one.failures())


def test_a_folder_notices_changed_code_and_no_other_edit(path, cli):
    def run_after(file, old, new, replicates):
        Path(file).write_text(Path(file).read_text().replace(old, new))
        return fs.Study.from_file(path).run("run", workers=1, replicates=replicates)

    Path("spread.txt").write_text("1\n")
    reading = "k <- scan('spread.txt')\nspread <- function() if (k > 9) MASS::mvrnorm() else k"
    run_after("code/helpers.R", "spread <- function() 1", reading, 20)
    software = json.loads(Path("run/manifest.json").read_text())["software"]
    versions = ["Rscript", "-e", 'cat(format(getRversion()), packageDescription("MASS")$Version)']
    assert f"{software['R']} {software['R package MASS']}" == subprocess.check_output(
        versions, text=True
    )
    harmless = "library(stats4)\nnew <- function(x) 1\ndraw = function(n,\n   mu) # A comment.\n"
    assert run_after("code/mine.R", "draw <- function(n, mu)", harmless, 30).complete
    assert cli("report", "run", "--with-code").status == 0
    page = Path("run/report.html").read_text()
    assert all(text in page for text in ("# The usual test.", "MASS::mvrnorm", "R package MASS"))
    with pytest.raises(fs.InputError, match="another data set"):
        run_after("spread.txt", "1", "2", 40)
    Path("spread.txt").write_text("1\n")
    with pytest.raises(fs.InputError, match="generator"):
        run_after("code/helpers.R", "k > 9", "k > 8", 40)


def test_a_snapshot_needs_none_of_the_files(path):
    Path("other.R").write_text("test <- function(x, label) { source('late.R', local = TRUE); p }")
    Path("late.R").write_text("p <- 0.25")
    study = fs.Study.from_file(path)
    expected, definition = study.replay({"mu": 0}).outcomes, study._definition
    Path("a.snapshot.json").write_bytes(snapshot(definition.stated, definition.loader))
    for file in Path().glob("**/*.R"):
        file.unlink()
    assert fs.Study.from_file("a.snapshot.json").replay({"mu": 0}).outcomes == expected
    assert expected["other"]["p_value"] == 0.25


def test_dask_gives_the_same_and_leaves_no_r(path):
    distributed = pytest.importorskip("distributed")
    study = fs.Study.from_file(path)
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        there = study.run(scheduler=cluster.scheduler_address).summary()
        assert pids() and not any(map(is_alive, pids()))
    assert there.equals(study.run(workers=1).summary())


TROUBLE = """
draw <- function() runif(1)
test <- function(u, at, how) {
  if (abs(u - at) < 1e-12) {
    cat(Sys.getpid(), "\\n", file = "pids", append = TRUE)
    switch(how, quit = quit("no"), hang = repeat {}, kill = tools::pskill(Sys.getpid(), 9))
  }
  u
}
"""


@pytest.fixture
def troubled(study):
    """Makes a study in which R ends or hangs in replicate 23, and in no other."""
    at = study(TROUBLE, ":draw", {"u": lambda u: u}).replay(replicate=23).data

    def make(how, **keys):
        methods = {"r": fs.method(":test", at=at, how=how), "u": fs.method(":test", at=2, how=how)}
        return study(TROUBLE, ":draw", methods, 50, **keys)

    return make


@pytest.mark.parametrize(
    ("how", "keys", "cause"),
    [
        ("hang", {"time_limit": 0.5}, "time limit (0.5 s)"),
        ("kill", {"on_crash": "count"}, "crash (SIGKILL)"),
    ],
)
def test_a_hang_or_a_crash_fails_one_replicate(troubled, how, keys, cause):
    results = troubled(how, **keys, keep_replicates=True).run(workers=1)
    found = results.replicates().pivot(index="replicate", columns="method", values="p_value")
    assert found.r.equals(found.u.mask(found.index == 23))
    assert results.failures().cause.tolist() == [cause]
    wait_until(lambda: not any(map(is_alive, pids())), "R had ended")


def test_quitting_stops_the_run_and_names_the_replicate(troubled):
    with pytest.raises(
        fs.RunError, match=r"\(exit status 0\) in replicate 23 .* in 'test'.*on_crash"
    ):
        troubled("quit").run(workers=1)


@pytest.mark.parametrize(
    ("command", "number"),
    [("run", signal.SIGKILL), ("replay", signal.SIGKILL), ("replay", signal.SIGINT)],
)
def test_a_busy_r_ends_with_fastsim(folder, command, number):
    busy = 'test <- function(x) { cat(Sys.getpid(), "\\n", file = "pids"); repeat {} }'
    Path("mine.R").write_text(busy)
    Path("study.toml").write_text(
        'replicates = 9\nseed = 1\nmethods.r.method = "mine.R:test"\n'
        'data = { generator = "exponential-survival", n = 5 }\n'
    )
    (temporary := folder.parent / "temporary").mkdir()
    arguments = [*FASTSIM, command, "study.toml", *["--workers", "1"] * (command == "run")]
    with subprocess.Popen(arguments, env=os.environ | {"TMPDIR": str(temporary)}) as process:
        wait_until(pids, "R was at work", process)
        process.send_signal(number)
    wait_until(lambda: not any(map(is_alive, pids())), "R had ended")
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("code", "method", "words"),
    [
        (
            "tests <- function(d) 1",
            ":test",
            "unknown function in mine.R: 'test'. Did you mean 'tests'",
        ),
        ("\nlibrary(nosuch)", ":test", "mine.R, line 2: the R package 'nosuch' is not installed"),
        (
            "f <- function() nosuch::g()\ntest <- function(d) f()",
            ":test",
            "'nosuch' is not installed",
        ),
        ("test <- function(d) stats::t.tset(d)", ":test", "'t.tset' is not an exported object"),
        ("test <- function(d) {\n  1 2\n}", ":test", "mine.R:2:5: unexpected numeric constant"),
        ("source('gone.R')", ":test", "there is no file gone.R"),
        (
            "f <- function() source(file.path('R', 'b.R'))\ntest <- function(d) f()",
            ":test",
            "line 1: 'f' sources a file by a computed path.*at the top level",
        ),
        ("quit(status = 4)", ":test", r"R ended \(exit status 4\) while it loaded"),
        ("test <- function(d, B) 1", ":test", "'B' is missing"),
        ("test <- function(d, B = 1) 1", {"method": ":test", "b": 2}, "Did you mean 'B'"),
        ("test <- function(d, f) 1", {"method": ":test", "f": len}, "R cannot be given"),
        ("", "gone.R:test", "there is no file gone.R"),
        ("", "mine.R", "file.R:function"),
    ],
)
def test_a_fault_in_the_code_is_one_error_before_any_work(study, code, method, words):
    with pytest.raises(fs.InputError, match=rf"(?s)\[methods.r\].*{words}"):
        study(code, lambda rng: 1, {"r": method})


def test_without_r_there_is_one_error(study, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(fs.InputError, match="there is no Rscript on the PATH"):
        study("test <- function(d) 1", lambda rng: 1, {"r": ":test"})


IDIOMS = """
suppressMessages(require(MASS))
for (each in "stats4") library(each, quietly = TRUE, character.only = TRUE)
source("sub/outer.R", chdir = TRUE)
c <- t <- 3
coef.mine <- function(object, ...) base::c(slope = inner())
vcov.mine <- function(object, ...) matrix(4)
unused <- function() nosuch::f()
test <- function(d, k) {
  if (missing(k) && requireNamespace("nosuch", quietly = TRUE)) nosuch::f()
  structure(list(), class = "mine")
}
"""


def test_the_idioms_of_r_files(study):
    Path("sub").mkdir()
    Path("sub/outer.R").write_text('source("inner.R")')
    Path("sub/inner.R").write_text("inner <- function() FROM_PROFILE")
    Path(".Rprofile").write_text("FROM_PROFILE <- 1.5\n")
    made = study(IDIOMS, lambda rng: 1, {"r": ":test"})
    slope = made.replay().outcomes["r"]["terms"]["slope"]
    assert (slope["estimate"], slope["se"]) == (1.5, 2)
    edited = study(IDIOMS.replace("matrix(4)", "matrix(9)"), lambda rng: 1, {"r": ":test"})
    assert made._definition.methods["r"].version != edited._definition.methods["r"].version


# Each line is a file with the function `test`. Those that are True depend on the number 0.01.
EDITS = {
    "a <- K <- 0.01; test <- function(x) K": True,
    "old <- options(K = 0.01); test <- function(x) getOption('K')": True,
    "init <- function() K <<- 0.01; ok <- init(); test <- function(x) K": True,
    "if (interactive()) K <- 1 else K <- 0.01; test <- function(x) K": True,
    "if (sys.nframe() == 0) { f(1) } else { K <- 0.01 }; test <- function(x) K": True,
    "f <- function() 0.01; test <- function(x, h) match.fun(h)()": True,
    "f1 <- function() 0.01; test <- function(x) get(paste0('f', 1))()": True,
    "f <- function() 0.01; test <- function(x, h) do.call(h, list())": True,
    "f <- function(x) 0.01; test <- function(x, h) base::sapply(x, h)": True,
    "f <- function(x) 0.01; test <- function(x, h) sapply(FUN = h, x)": True,
    "f <- function(x) x^0.01; test <- function(d) lm(as.formula('y ~ f(x)'), d)": True,
    "vcov.lm <- function(fit) 0.01; test <- function(d) lm(y ~ x, d)": True,
    "f <- function() 0.01; test <- function(x) do.call(rbind, lapply(x, function(y) y))": False,
    "test.new <- function() 0.01; test <- function(x) sapply(x, mean)": False,
    "if (interactive()) nosuch::f(0.01) else K <- 1; test <- function(x) K": False,
}


def fingerprint(study, code):
    return study(code, lambda rng: 1, {"r": ":test"})._definition.methods["r"].version


@pytest.mark.parametrize(("code", "counts"), EDITS.items())
def test_only_what_is_inert_is_left_out_of_the_fingerprint(folder, code, counts):
    Path("mine.R").write_text(code)
    with contextlib.closing(RFile(Path("mine.R"), folder, None)) as file:
        statements = file.describe("test").statements
    assert any("double 0.01" in each.tokens for each in statements) == counts


def test_the_fingerprint_covers_files_however_they_are_sourced(study):
    code = """
    base::source("a.R")
    sys.source(file.path(".", "b.R"), environment())
    test <- function(x) { base::sys.source("c.R", environment()); a + b + c }
    """
    for name in "abc":
        Path(f"{name}.R").write_text(f"{name} <- 0.125")
    made = study(code, lambda rng: 1, {"r": ":test"})
    seen = {made._definition.methods["r"].version}
    for name in "abc":
        Path(f"{name}.R").write_text(f"{name} <- 0.25")
        seen.add(fingerprint(study, code))
    assert len(seen) == 4 and made.replay().outcomes["r"]["p_value"] == 0.375


def test_a_call_reads_no_code_that_the_study_does_not_hold(study):
    Path("early.R").write_text("p <- 0.25")
    Path("late.R").write_text("p <- 0.5")
    code = """
    load_all <- function(names) for (name in names) source(paste0(name, ".R"))
    load_all("early")
    early <- function(x) p
    late <- function(x) { lapply(paste0("late", ".R"), source); p }
    """
    found = study(code, lambda rng: 1, {"early": ":early", "late": ":late"}).replay().outcomes
    assert found["early"]["p_value"] == 0.25
    assert "source late.R at the top level" in found["late"]["error"]
