"""Users' code gets distinct, repeatable random numbers from whatever source, on any workers."""

import copy
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim.engine.evaluate.adapters.streams import Stream
from tests.engine.studies import command, row, run, study, write

SCRIPT = """\
import functools, random
import numpy as np
from numpy.random import normal
from scipy import stats
import fastsim as fs

np.random.seed(0)
random.seed(0)
np.seterr(divide="raise")
OWN, FROZEN = np.random.default_rng(1), stats.norm()

@functools.cache
def factorial(k):
    return k * factorial(k - 1) if k else 1

def draw(rng, law=FROZEN):
    return [np.random.rand(), normal(), random.random(), OWN.random(), law.rvs(), FROZEN.rvs()]

def test(x):
    noise = np.random.rand() * factorial(3)
    np.random.seed(1)
    random.seed(1)
    np.log(np.float64(x[0] > 0.1))
    return {"estimate": [*x, noise]}

if __name__ == "__main__":
    vary = {"law": {"a": stats.expon(), "b": stats.uniform()}}
    study = fs.Study(
        data=draw, vary=vary, methods={"m": test}, replicates=300, seed=1, keep_replicates=True
    )
    one, two = (study.run(workers=k).replicates() for k in (1, 2))
    assert one.equals(two) and one["estimate"].dropna().is_unique
    print((one["status"] == "exception").mean())
    assert np.random.rand() == np.random.RandomState(0).rand()
"""
STUDY = """\
replicates = 300
seed = 1
data.generator = "mine.py:draw"
methods.m.method = "mine.py:test"
"""


@pytest.mark.processes
def test_a_script_gives_the_same_on_one_worker_and_on_two(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert 0.05 < float(done.stdout) < 0.15


@pytest.mark.processes
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_shards_of_a_study_file_give_the_same_as_one_run(tmp_path):
    code = SCRIPT.replace("np.random.seed(0)", "X = np.random.rand()").replace(
        "* factorial(3)", "+ X"
    )
    path = write(tmp_path, STUDY, code)
    assert (
        command("run", path, "--out", tmp_path / "run", "--shard", "1/2", "--workers", 1).returncode
        == 0
    )
    with np.errstate(divide="warn"):
        planned = fs.Study.from_file(path)
        planned.run(tmp_path / "run", shard="0/2", workers=1)
        whole = planned.run(workers=1)._csv()
    assert whole == (tmp_path / "run" / "summary.csv").read_text()


@pytest.mark.processes
def test_workers_follow_the_callers_directory(monkeypatch, tmp_path):
    for value in ("0.25", "0.75"):
        (tmp_path / value).mkdir()
        (tmp_path / value / "p.txt").write_text(value)
        monkeypatch.chdir(tmp_path / value)
        results = study(lambda x: {"p": np.loadtxt("p.txt")}, replicates=8).run(workers=2)
        assert row(results, "mean")["value"] == float(value)


def test_a_block_of_vectorized_code_is_seeded_too():
    draw = fs.vectorized(block_size=16)(lambda rng, size: np.random.normal(size=size))
    method = fs.vectorized(block_size=16)(lambda x: {"estimate": x + np.random.normal(size=len(x))})
    planned = study(method, draw, keep_replicates=True)
    first, second = (planned.run(workers=1).replicates()["estimate"] for _ in range(2))
    assert first.equals(second) and first.is_unique
    assert planned.replay(replicate=37).outcomes["m"]["terms"]["estimate"]["estimate"] == first[37]


def test_a_normal_number_that_the_caller_left_waiting_is_not_used():
    found = []
    for seed in (1, 2):
        np.random.seed(seed)
        np.random.normal()
        found.append(run(lambda x: {"estimate": x}, lambda rng: np.random.normal())._csv())
        assert np.random.normal() == np.random.RandomState(seed).normal(size=2)[1]
    assert found[0] == found[1]


def test_code_that_seeds_from_rng_draws_what_it_always_did():
    def draw(rng):
        np.random.seed(seed := rng.integers(2**32))
        return np.random.normal() - np.random.RandomState(seed).normal()

    assert row(run(lambda x: {"estimate": abs(x)}, draw), "mean")["value"] == 0


def test_code_that_leaves_the_shared_streams_alone_is_never_seeded_or_called_twice(monkeypatch):
    calls = []
    monkeypatch.delattr("fastsim.engine.evaluate.adapters.streams._seed_all")
    before = random.getstate()
    run(lambda x: 0.5, lambda rng: calls.append(1) or rng.random())
    assert len(calls) == 200 and random.getstate() == before


def test_the_stream_is_numpys_philox():
    rng = Stream(12345).at(7)
    plain = np.random.Philox(key=12345, counter=[0, 0, 7, 0])
    assert rng.random(9).tolist() == np.random.Generator(plain).random(9).tolist()
    plain.state = rng.bit_generator.state
    twins = [np.random.Generator(plain), copy.deepcopy(rng), pickle.loads(pickle.dumps(rng)), rng]
    assert len({twin.random() for twin in twins}) == 1


def test_spawned_and_jumped_streams_are_repeatable_and_apart_from_all_others():
    def draws(rng):
        jumped = [np.random.Generator(rng.bit_generator.jumped(k)) for k in (1, 2)]
        children = [*rng.spawn(2), *rng.spawn(1), *jumped]
        children += [child.spawn(1)[0] for child in children]
        sobol = stats.qmc.Sobol(1, seed=rng).random().item()
        return [sobol, *(each.random() for each in (rng, *children))]

    found = [draws(Stream(key).at(k)) for key in (1, 2) for k in range(4)]
    assert len(np.unique(found)) == np.size(found)
    stream = Stream(1)
    assert [draws(stream.at(k)) for k in (3, 0, 0)] == [found[3], found[0], found[0]]


def reseeding(rng):
    np.random.seed(42)
    return np.random.normal(size=3)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: np.random.default_rng(42).normal(size=3),
        reseeding,
        fs.vectorized(block_size=8)(lambda rng, size: np.random.default_rng(1).random((size, 3))),
    ],
)
def test_the_same_data_set_again_and_again_is_warned_of(draw):
    with pytest.warns(UserWarning, match="the same data set came again and again"):
        run(lambda x: {"estimate": x[0]}, draw)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.binomial(1, 1e-9, 3),
        lambda rng: rng.spawn(1)[0].binomial(1, 1e-9, 3),
        lambda rng: np.random.binomial(1, 1e-9, 3),
    ],
)
def test_equal_data_sets_by_chance_are_not(draw):
    assert run(lambda x: {"estimate": x[0]}, draw).warnings().empty
