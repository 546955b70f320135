"""How work is cut into blocks and where it runs. Clocks are simulated, so nothing here is timed."""

import json
import multiprocessing
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import fastsim as fs
from fastsim import family
from fastsim._kernels import draws
from fastsim.core.streams import digest, stream_key
from fastsim.engine.execute import chunks, pool, system
from tests.engine.studies import MEANS, study, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = family.Kind("samples", lambda arrays, constants: (arrays, {}), primary="x")


@pytest.fixture
def clock(monkeypatch):
    """Only what a test adds to `cpu` and `wall` passes on the workers."""
    time = SimpleNamespace(cpu=0.0, wall=0.0)
    monkeypatch.setattr(chunks, "thread_time", lambda: time.cpu)
    monkeypatch.setattr(chunks, "perf_counter", lambda: time.wall)
    return time


def blocks_drawn(clock, costs, replicates, slowdown=1, out=None):
    """The scenario and the size of each block, where a replicate of scenario k costs costs[k]."""
    drawn = []

    @dataclass(frozen=True, kw_only=True)
    class Timed(family.Generator):
        kind, replicate_bytes, version = SAMPLES, 8, 1
        k: int = family.parameter("the scenario")

        def draw(self, key, first, count):
            drawn.append((self.k, count))
            clock.cpu += count * costs[self.k]
            clock.wall += count * costs[self.k] * slowdown
            return family.Block(SAMPLES, first, {"x": np.zeros(count)})

    class Half(family.Method):
        kind = SAMPLES

        def analyse(self, block, key):
            return family.Outcome(family.Test(p_value=np.full(block.size, 0.5)))

    results = study(Half, Timed, replicates, vary={"k": range(len(costs))}).run(out, workers=1)
    assert set(results.summary().replicates) == {replicates}
    return drawn


@pytest.mark.parametrize("stored", [False, True])
def test_after_the_first_each_cheap_scenario_is_one_block(clock, tmp_path, stored):
    drawn = blocks_drawn(clock, [1e-7] * 300, 5000, out=tmp_path if stored else None)
    # For a folder, the first 8 replicates of some scenarios are drawn beforehand, as witnesses.
    assert drawn[0][1] == 1
    assert stored or drawn[0][0] == 0
    later = [(k, count) for k, count in drawn if k and count > 8 * stored]
    assert [k for k, _ in later] == list(range(1, 300))
    assert min(count for _, count in later) == 5000 - 8 * stored


def test_a_busy_machine_does_not_shrink_the_blocks(clock):
    quiet, busy = (blocks_drawn(clock, [2**-15] * 5, 20_000, slowdown) for slowdown in (1, 50))
    assert quiet == busy


def test_every_scenario_is_tried_before_a_slow_one_is_finished(clock):
    drawn = blocks_drawn(clock, [1e-3] * 6, 2000)
    before_the_last = drawn[: [k for k, _ in drawn].index(5)]
    assert sum(count for _, count in before_the_last) < 1000
    assert max(count for _, count in drawn) * 1e-3 < 0.1


def test_a_scenario_far_slower_than_its_neighbour_is_soon_cut_finer(clock):
    drawn = blocks_drawn(clock, [1e-5, 1e-3], 10_000)
    first, *later = (count for k, count in drawn if k == 1)
    assert first < 1500
    assert max(later) < 100


def test_a_method_that_waits_still_gets_short_chunks(clock, monkeypatch):
    def waiting(x):
        clock.wall += 0.1
        return 0.5

    lengths, run = [], chunks.Worker.run
    monkeypatch.setattr(
        chunks.Worker, "run", lambda *a: (lengths.append((r := run(*a)).wall_seconds), r)[1]
    )
    study(waiting, replicates=500).run(workers=1)
    assert max(lengths) < 3


@pytest.fixture
def teams(monkeypatch):
    """The backend and the workers of each call of joblib."""
    found, start = [], system.in_parallel
    monkeypatch.setattr(system, "in_parallel", lambda *a: (found.append(a[:2]), start(*a))[1])
    return found


def hurry(monkeypatch):
    """Any run is long enough for processes."""
    for name, seconds in {
        "PILOT_SECONDS": 1e-4,
        "START_SECONDS": 1e-6,
        "TURN_SECONDS": 1e-3,
    }.items():
        monkeypatch.setattr(pool, name, seconds)


def test_a_short_run_starts_no_processes(teams):
    fs.Study.from_file("step-detection").run(replicates=500, workers=64)
    assert "loky" not in dict(teams)


GRID = {
    "data": fs.generator("latent-shift"),
    "vary": {"n": range(4, 200, 13), "shift": [k / 10 for k in range(8)]},
    "methods": {"step": "step-test", "wald": fs.method("association-wald", term="mu")},
    "null": {"shift": 0},
    "compare_to": "step",
    "replicates": 1500,
    "seed": 1,
}


@pytest.mark.processes
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"size_adjusted": True},
        {"target_mcse": 0.013},
        {"replicates": 400_001, "vary": {"n": [9]}},
    ],
    ids=["wide", "kept", "target", "long"],
)
def test_processes_give_the_bytes_of_one_worker(teams, monkeypatch, tmp_path, settings):
    mine = fs.Study(**GRID | settings)
    alone = mine.run(workers=1)
    hurry(monkeypatch)
    for out in (None, tmp_path):
        shared = mine.run(out, workers=2)
        assert shared._csv() == alone._csv()
        assert shared.warnings().equals(alone.warnings())
    assert ("loky", 2) in teams
    assert fs.load(tmp_path)._csv() == alone._csv()


def test_a_class_from_this_process_stays_in_it(teams, monkeypatch):
    lock = threading.Lock()

    class Locked(family.Method):
        kind = family.TABLES

        def analyse(self, block, key):
            with lock:
                return family.Outcome(extras={"x": block.arrays["counts"][:, 0, 0]})

    hurry(monkeypatch)
    assert fs.Study(**GRID | {"methods": {"step": Locked}}).run(workers=2).complete
    assert "loky" not in dict(teams)


def test_a_process_that_may_have_no_children_starts_none(teams, monkeypatch):
    hurry(monkeypatch)
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert fs.Study(**GRID).run(workers=2).complete
    assert "loky" not in dict(teams)


@pytest.mark.processes
@pytest.mark.parametrize(("megabytes", "processes"), [(250, set()), (350, {2})])
def test_a_jobs_memory_limits_its_processes(teams, monkeypatch, megabytes, processes):
    hurry(monkeypatch)
    monkeypatch.setattr(pool, "usable_memory", lambda: megabytes * 1e6)
    assert fs.Study(**GRID).run(workers=16).complete
    assert {size for backend, size in teams if backend == "loky"} == processes


@pytest.mark.processes
def test_a_file_named_like_a_standard_module_does_not_stop_the_workers(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('not the standard module')")
    start = [sys.executable, "-P", "-m", "fastsim", "run", write(tmp_path, MEANS), "--workers", "2"]
    done = subprocess.run(start, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.returncode, "standard module" in done.stderr) == (0, False)


def test_records_cut_from_one_block_serve_any_shorter_run(tmp_path):
    mine = fs.Study(**GRID)
    mine.run(tmp_path, workers=1)
    files = list(tmp_path.glob("parts/*"))
    records = [r for file in files for r in json.loads(file.read_bytes().partition(b"\n")[2])]
    assert {*Counter((r[0], r[1]) for r in records).values()} == {(1500).bit_count()}
    for replicates in (1024, 1280, 1496):
        stored, fresh = (
            mine.run(out, replicates=replicates, workers=1) for out in (tmp_path, None)
        )
        assert stored._csv() == fresh._csv()
        assert stored.warnings().equals(fresh.warnings())
    assert list(tmp_path.glob("parts/*")) == files


def test_keys_from_joined_pieces_are_those_of_the_whole_values():
    values = {"b": [1.0, 2.5], "a b": 'é"', "a": {"z": 1, "y": None}, "default": 3}
    vary = {name: {"only": {name: value}} for name, value in values.items() if name != "b"}

    def draw(rng, default=3, **more):
        return 0

    mine = study(lambda x: 0.5, fs.generator(draw, b=values["b"]), vary=vary, truth={"t": 1.0})
    resolved = mine._definition.resolve()
    (scenario,) = resolved.scenarios
    del values["default"]
    assert scenario.id == digest("draw", values).hex()[:12]
    assert scenario.stream == stream_key(1, "draw", values)
    assert (
        scenario.key == digest(1, scenario.id, resolved.generator.version, {"t": 1}, "t").hex()[:16]
    )


@pytest.mark.parametrize(
    "totals", [(64, 100, 127, 65), (3, 2), (130, 170, 128, 171), (4095, 2800, 3000)]
)
def test_shared_tables_draw_what_a_totals_own_tables_draw(totals):
    p = np.array([[0.15, 0.05, 0.5, 0.3]])

    def own(n):
        # Tables of other rows push these out of the cache.
        for k in range(50):
            draws.MultinomialRows([4095], [[0.1 + k / 1000, 0.2, 0.3, 0.4]])
        return draws.MultinomialRows([n], p).draw(3, 0, 2000)

    expected = [own(n) for n in totals]
    for n, counts in zip(totals, expected, strict=True):
        np.testing.assert_array_equal(draws.MultinomialRows([n], p).draw(3, 0, 2000), counts)


def test_what_scenarios_share_does_not_leak_between_designs():
    """A list of n sets the number of Poisson groups, and so their true slope."""
    data = fs.generator("poisson", mean=1, ratio=4)
    mine = study("poisson-trend", data, vary={"n": [[5, 5], [5, 5, 5], [9, 9]]})
    slopes = [scenario.truth["score"] for scenario in mine._definition.scenarios]
    assert slopes == pytest.approx([np.log(4), np.log(2), np.log(4)])
