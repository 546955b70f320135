import json

import pytest

import fastsim as fs
from tests.engine.studies import MEANS, TABLES, command, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_replay_gives_what_the_run_saw(cli, tmp_path):
    path = write(tmp_path, "keep_replicates = true\n" + TABLES)
    kept = fs.Study.from_file(path).run().replicates().query("n == 40 and shift == 0.5")
    options = "--where", "n=40", "--where", "shift=0.5", "--replicate", 777, "--format", "json"
    found = json.loads(cli("replay", path, *options).out)
    assert [sum(row) for row in found["data"]] == [40] * 3
    p_values = [outcome["p_value"] for outcome in found["outcomes"].values()]
    assert p_values == kept[kept.replicate == 777].p_value.tolist()


def test_any_replicate_comes_at_once(tmp_path):
    found = fs.Study.from_file(write(tmp_path, MEANS)).replay({"mu": 0}, replicate=10**14)
    assert found.outcomes["t"]["terms"]["mean"]["estimate"] == found.data.mean()


def test_a_failure_can_be_replayed_and_debugged(tmp_path):
    path = write(tmp_path, MEANS)
    failure = next(fs.Study.from_file(path).run(workers=1).failures().itertuples())
    options = "--where", f"scenario={failure.scenario}", "--replicate", failure.first_replicate
    done = command("replay", path, *options, "--pdb", input="p bool(x[0] > 2)\ncontinue\n")
    assert "(Pdb) True" in done.stdout + done.stderr
    assert "exception (ValueError)" in done.stdout
    assert "too large" in done.stdout


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("n=20", "Give a level of shift"),
        ("n=21", "20, 40"),
        ("m=20", "unknown factor"),
        ("n", "FACTOR=LEVEL"),
    ],
)
def test_a_scenario_must_be_singled_out(cli, tmp_path, where, words):
    done = cli("replay", write(tmp_path), "--where", where, "--replicate", 0)
    assert done.status == 2
    assert words in done.err
