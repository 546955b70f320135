"""Results of users' code never mix with those that it gave before something changed."""

import dataclasses
import json
import shutil
import threading
import time

import numpy as np
import pytest

import fastsim as fs
from fastsim.engine.execute import run as running
from fastsim.engine.store.folder import Folder
from tests.engine.studies import MEANS, MINE, TABLES, study, t_test, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
READS_A_FILE = MINE.replace(
    "SPREAD, n)", "float(open(__file__.replace('mine.py', 'spread.txt')).read()), n)"
)
REGISTERS = """\
HELPERS = {}
def register(function):
    HELPERS[function.__name__] = function
    return function
@register
def scale(x):
    return 2 * x
SETTINGS = {"shift": 0.0}
alias = SETTINGS
alias["shift"] = 0.25
def draw(rng, n, mu):
    return rng.normal(mu, 1, n)
def t_test(x):
    return {"estimate": HELPERS["scale"](x).mean()}
def noisy(x):
    return {"estimate": x[0] + SETTINGS["shift"]}
"""


class Outside:
    """What no fingerprint can see."""

    def __init__(self, path):
        self.path = path / "outside.txt"
        self.set(1)

    def set(self, value):
        self.path.write_text(repr(value))

    def __call__(self):
        return float(self.path.read_text())


@pytest.fixture
def outside(tmp_path):
    return Outside(tmp_path)


def with_spread(folder, spread, code=READS_A_FILE):
    (folder / "spread.txt").write_text(str(spread))
    return write(folder, MEANS, code)


def without_witnesses(folder):
    """As the first release left its folders."""
    for name in ("witnesses", "software"):
        shutil.rmtree(folder / name)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(
    "more", [[], ["--replicates", 900], ["--shard", "1/2", "--replicates", 900]]
)
def test_a_changed_data_file_is_refused(old, more, cli, tmp_path):
    path, out = with_spread(tmp_path, 1), tmp_path / "run"
    fs.Study.from_file(path).run(out, workers=1)
    if old:
        without_witnesses(out)
    before = {file: file.read_bytes() for file in out.rglob("*.*")}
    refused = cli("run", with_spread(tmp_path, 1.001), "--out", out, *more)
    assert refused.status == 2 and "'draw'" in refused.err and "--recompute" in refused.err
    assert {file: file.read_bytes() for file in out.rglob("*.*")} == before
    assert cli("run", with_spread(tmp_path, 1), "--out", out, *more).status == 0


@pytest.mark.parametrize(
    ("old", "new", "blamed", "spared"),
    [("2 * x", "3 * x", "t", "noisy"), ("= 0.25", "= 0.5", "noisy", "t")],
)
def test_what_the_source_does_not_show(old, new, blamed, spared, tmp_path):
    fs.Study.from_file(write(tmp_path, MEANS, REGISTERS)).run(tmp_path / "run", workers=1)
    changed = fs.Study.from_file(write(tmp_path, MEANS, REGISTERS.replace(old, new)))
    with pytest.raises(fs.InputError, match=f"method '{blamed}'.* in place of ") as refusal:
        changed.run(tmp_path / "run", workers=1)
    assert f"method '{spared}'" not in str(refusal.value)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("settings", [{}, {"keep_replicates": True}, {"target_mcse": 0.02}])
@pytest.mark.parametrize("in_generator", [False, True])
def test_recompute_replaces_the_results_for_good(in_generator, settings, old, outside, tmp_path):
    def draw(rng, n):
        return rng.normal(outside() if in_generator else 1, 1, n)

    def planned(sizes):
        methods = {"m": lambda x: t_test(x + (0 if in_generator else outside()))}
        return study(methods, draw, 300, vary={"n": sizes}, **settings)

    out = tmp_path / "run"
    planned([5, 9]).run(out, workers=1)
    if old:
        without_witnesses(out)
    for value in (0.5, 0.2):
        outside.set(value)
        planned([5]).run(out, workers=1, recompute=True)
        fresh = planned([5, 9]).run(workers=1)._csv()
        assert planned([5, 9]).run(out, workers=1)._csv() == fresh == fs.load(out)._csv()


def test_a_change_in_one_scenario_of_many(outside, tmp_path):
    def draw(rng, k):
        return rng.normal(0, outside() if k == 17 else 1, 5)

    planned = study(lambda x: {"reject": x[0] > 9}, draw, 40, vary={"k": list(range(30))})
    planned.run(tmp_path / "run", workers=1)
    outside.set(2)
    with pytest.raises(fs.InputError, match="another data set in replicate 0 of k=17"):
        planned.run(tmp_path / "run", workers=1)


def test_vectorized_code_and_classes_are_checked_too(outside, tmp_path):
    class Mine(fs.family.Method):
        kind = fs.family.TABLES

        def analyse(self, block, key):
            return fs.family.Outcome(extras={"corner": block.arrays["counts"][:, 0, 0] * outside()})

    data = fs.generator("latent-shift", n=20)
    whole = fs.vectorized(lambda x: {"estimate": x[:, 0, 0] * outside()})
    for k, method in enumerate([whole, dataclasses.dataclass(frozen=True, kw_only=True)(Mine)]):
        outside.set(1)
        study(method, data).run(tmp_path / str(k), workers=1)
        outside.set(2)
        with pytest.raises(fs.InputError, match="in place of"):
            study(method, data).run(tmp_path / str(k), workers=1)


def test_rounding_is_no_change(outside, tmp_path):
    planned = study(lambda x: t_test(x * outside()))
    planned.run(tmp_path / "run", workers=1)
    outside.set(1 + 1e-12)
    assert planned.run(tmp_path / "run", workers=1, replicates=300).complete


@pytest.mark.parametrize("old", [False, True])
def test_a_time_taken_is_no_change_and_hides_none(old, outside, tmp_path):
    planned = study(lambda x: {**t_test(x + outside()), "seconds": time.perf_counter() % 1e-3})
    planned.run(tmp_path / "run", workers=1)
    if old:
        without_witnesses(tmp_path / "run")
    assert planned.run(tmp_path / "run", workers=1, replicates=300).complete
    outside.set(2)
    with pytest.raises(fs.InputError, match="in place of"):
        planned.run(tmp_path / "run", workers=1)


def test_code_that_never_repeats_continues_with_a_warning(tmp_path):
    planned = study(t_test, lambda rng: np.random.default_rng().normal(size=5))
    planned.run(tmp_path, workers=1)
    with pytest.warns(UserWarning, match="gives other results each time"):
        assert planned.run(tmp_path, workers=1, replicates=300).complete


def test_a_declared_version_is_believed_with_a_warning(outside, tmp_path):
    planned = study(fs.declare(version=1)(lambda x: t_test(x + outside())))
    before = planned.run(tmp_path / "run", workers=1)._csv()
    outside.set(2)
    with pytest.warns(UserWarning, match="declared version is the same"):
        assert planned.run(tmp_path / "run", workers=1)._csv() == before


def test_code_that_only_failed_may_be_mended_freely(outside, tmp_path):
    planned = study(lambda x: t_test(x + outside()))
    outside.path.unlink()
    with pytest.raises(fs.RunError, match="FileNotFoundError"):
        planned.run(tmp_path / "run", workers=1)
    outside.set(1)
    assert planned.run(tmp_path / "run", workers=1).failures().empty


@pytest.mark.parametrize(("spread", "status"), [(1, 0), (2, 2)])
def test_shards_merge_only_if_their_code_agrees(spread, status, cli, tmp_path):
    for shard, value in enumerate([1, spread]):
        planned = fs.Study.from_file(with_spread(tmp_path, value))
        planned.run(tmp_path / str(shard), shard=(shard, 2), workers=1)
    (tmp_path / "mine.py").unlink()
    merged = cli("merge", tmp_path / "0", tmp_path / "1", "--out", tmp_path / "all")
    assert merged.status == status and (tmp_path / "all").exists() == (not status)
    assert ("another data set" in merged.err) == bool(status)


def test_after_an_upgrade_a_change_in_a_rare_replicate_shows(outside, monkeypatch, tmp_path):
    planned = study(
        lambda x: {"estimate": 100 + x[0] * (outside() if x[1] > 2.5 else 1)}, replicates=1000
    )
    planned.run(tmp_path / "run", workers=1)
    upgraded = running.software() | {"numpy": "9.1"}
    for module in ("execute.recheck", "store.folder"):
        monkeypatch.setattr(f"fastsim.engine.{module}.software", lambda study: upgraded)
    assert planned.run(tmp_path / "run", workers=1).complete
    outside.set(1.01)
    with pytest.raises(fs.InputError, match=r"(?s)other results in .* numpy \S+ and 9\.1"):
        planned.run(tmp_path / "run", workers=1)


def test_every_set_of_versions_is_recorded(cli, monkeypatch, tmp_path):
    planned, real = study(t_test), running.software()
    planned.run(tmp_path / "a", shard="0/3", workers=1)
    without_witnesses(tmp_path / "a")
    monkeypatch.setattr(running, "software", lambda study: real | {"numpy": "9.1"})
    planned.run(tmp_path / "a", shard="1/3", workers=1)
    monkeypatch.setattr(running, "software", lambda study: real | {"numpy": "9.2"})
    planned.run(tmp_path / "b", shard="2/3", workers=1)
    words = f"numpy {np.__version__} and 9.1 and 9.2"
    assert words in cli("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "all").out
    assert words in cli("status", tmp_path / "all").err
    stored = [json.loads(path.read_text()) for path in (tmp_path / "all" / "software").iterdir()]
    assert sorted(each["numpy"] for each in stored) == [np.__version__, "9.1", "9.2"]


def test_of_two_seeds_that_start_at_once_one_is_refused(tmp_path):
    planned = fs.Study.from_file(write(tmp_path, TABLES))
    for attempt in range(10):
        barrier, refused = threading.Barrier(2), []

        def start(seed, out=tmp_path / str(attempt), barrier=barrier, refused=refused):
            barrier.wait()
            try:
                planned.run(out, seed=seed, replicates=50, workers=1)
            except fs.InputError as error:
                refused.append(str(error))

        threads = [threading.Thread(target=start, args=[seed]) for seed in (1, 2)]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
        assert len(refused) == 1 and "the seed was" in refused[0]


def test_a_run_whose_folder_is_taken_over_does_not_succeed(monkeypatch, tmp_path):
    other = study(t_test, fs.generator(lambda rng: rng.random(5)))._definition.resolve()
    execute = running.Runner.execute
    monkeypatch.setattr(
        running.Runner, "execute", lambda *given: (Folder(tmp_path).claim(other), execute(*given))
    )
    with pytest.raises(fs.InputError, match="has taken over"):
        study(t_test).run(tmp_path, workers=1)


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "._run", ".gitkeep"])
def test_a_folder_with_only_a_file_managers_litter_is_empty(name, tmp_path):
    (tmp_path / name).write_bytes(b"\0")
    assert study(t_test).run(tmp_path, workers=1).complete
    (tmp_path / "parts" / "._a.part").write_bytes(b"\0")
    assert not Folder(tmp_path).open().damaged
