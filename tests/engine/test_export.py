"""`summary --replicates` streams what the data frame holds, and memory limits are met."""

import os
import re
import resource
import subprocess
import sys
import tracemalloc

import pytest

import fastsim as fs
from fastsim.cli.entry import run
from fastsim.cli.show import show_records
from fastsim.core import memory
from fastsim.display import streaming
from fastsim.engine.results import long_form
from tests.engine.studies import TABLES, study, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FORMS = "csv", "json", "table", "markdown", "latex"


def draw(rng, mu, a=None, b=None, status=None):
    return rng.normal(mu, 1, 8)


def fickle(x):
    if x[0] > 1.8:
        raise ValueError("no")
    terms = zip(["=e", 'd,"%s', "日本"], x[1:], strict=False)
    found = {name: {"estimate": value, "se": 1.0} for name, value in terms if value > 0.5}
    found |= {"statistic": x[6]} | ({"p_value": 0.5} if x[7] > 0.5 else {})
    return found | ({"a": 1e-9, "z%": -0.0} if x[3] > 1 else {})


def wide(x):
    return {"estimate": x.mean(), "lower": -1, "upper": float("inf") if x[0] > 0 else 1e20}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    scenarios = [
        {"mu": 0, "a": 1, "b": True, "status": "-x|*"},
        {"mu": 0.5, "a": 2.5, "b": False, "status": 3},
        {"mu": 2, "a": 3, "status": "日\n"},
    ]
    methods = {"f": fickle, "w": wide, "p": lambda x: 0.3}
    planned = study(methods, draw, 30, scenarios=scenarios, keep_replicates=True, truth=1)
    path = tmp_path_factory.mktemp("export")
    for k in (0, 1, 3):
        planned.run(path, shard=(k, 4), workers=1)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_the_stream_is_the_frame_as_records(form, folder, cli, capfd, monkeypatch):
    frame = fs.load(folder).replicates()
    monkeypatch.setattr(long_form, "_ROWS", 9)
    monkeypatch.setattr(streaming, "_ROWS", 5)
    for options, rows in [
        ([], frame),
        (["--method", "w", "--where", "mu=2"], frame.query("method == 'w' and mu == 2")),
        (["--term", "=e"], frame.query("term == '=e' or method == 'p'")),
        (["--term", "=e", "--method", "w"], frame[:0]),
    ]:
        streamed = cli("summary", folder, "--replicates", "--format", form, *options)
        show_records(list(frame), rows.to_dict("records"), form)
        assert streamed.out == capfd.readouterr().out


def test_a_numeric_factor_that_a_scenario_lacks_is_streamed_as_it_was_given(cli, tmp_path):
    """A frame's type for such a column depends on the version of pandas."""
    scenarios = [{"mu": 0, "a": 1}, {"mu": 0, "a": 2.5}, {"mu": 2}]
    planned = study({"w": wide}, draw, 1, scenarios=scenarios, keep_replicates=True)
    planned.run(tmp_path, workers=1)
    listed = cli("summary", tmp_path, "--replicates", "--format", "csv").out
    assert [line.split(",")[2] for line in listed.splitlines()] == ["a", "1", "2.5", ""]


def test_interim_looks_give_rows_for_each_alpha(cli, tmp_path):
    def kept(alpha, out=None):
        logrank = {"method": "logrank"}
        cox = {"method": "cox", "looks": [0.5, 1]}
        data = {"generator": "exponential-survival", "n": 60, "events": 100, "effect": 0.7}
        planned = study({"cox": cox, "fixed": logrank}, data, 40, alpha=alpha, keep_replicates=True)
        return planned.run(out, workers=1).replicates()

    both = kept([0.2, 0.01], tmp_path)
    assert both.query("method == 'fixed'").alpha.isna().all()
    for alpha in (0.2, 0.01):
        rows = both.query("method == 'cox' and alpha == @alpha").drop(columns="alpha")
        assert rows.to_csv(index=False) == kept(alpha).query("method == 'cox'").to_csv(index=False)
    assert both.groupby("alpha").look.mean().nunique() == 2
    listed = cli("summary", tmp_path, "--replicates", "--alpha", 0.01, "--format", "csv").out
    assert listed.count("\n") == 1 + len(both.query("alpha != 0.2"))


def test_the_memory_of_an_export_does_not_grow_with_the_replicates(tmp_path, monkeypatch):
    planned = fs.Study.from_file(write(tmp_path, "keep_replicates = true\n" + TABLES))
    monkeypatch.setattr("click.echo", lambda *given, **options: None)

    def peak(replicates):
        planned.run(tmp_path / "run", replicates=replicates, workers=1)
        tracemalloc.start()
        try:
            options = "--replicates", "--format", "csv", "--where", "n=20", "--method", "local"
            assert run(["summary", str(tmp_path / "run"), *options]) == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few, many = peak(4096), peak(8 * 4096)
    assert many - few < 2 * 7 * 4096 * 50


COMMAND = """
import atexit, fastsim.cli
atexit.register(lambda: print(open("/proc/self/status").read()))
fastsim.cli.main()
"""


def limited(megabytes, *arguments):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20, megabytes << 20))

    clean = {k: v for k, v in os.environ.items() if not k.startswith(("ARROW_", "OPENBLAS_"))}
    words = sys.executable, "-c", COMMAND, *arguments
    return subprocess.run(words, preexec_fn=limit, env=clean, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.processes
def test_a_limit_on_the_address_space_is_kept_or_named(data):
    fit = "fit", "cox", data / "veteran.csv", "--formula", "celltype"
    done = limited(2000, *fit)
    # That leaves 1.3 GB for the data, of which 2,000,000 rows take half.
    assert done.returncode == 0 and int(re.search(r"VmPeak:\s*(\d+)", done.stdout)[1]) < 700_000
    # Too little to map NumPy. With a little more, its OpenBLAS ends the process in its own words.
    refused = limited(40, *fit)
    assert refused.returncode == 1 and "Traceback" not in refused.stderr
    assert "ulimit allows this process only 42 MB" in refused.stderr


def test_arrow_keeps_its_own_allocator_where_there_is_no_limit(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(memory, "address_limit", lambda: None)
    memory.reserve_little(alone=True)
    assert not os.environ
    monkeypatch.setattr(memory, "address_limit", lambda: 2**31)
    memory.reserve_little()
    assert os.environ == {"ARROW_DEFAULT_MEMORY_POOL": "system"}
