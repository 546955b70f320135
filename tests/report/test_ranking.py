import json
import math

import numpy as np
import pytest
from scipy import special

import fastsim as fs
from tests.report.studies import results, run_quietly


@fs.vectorized
def draw(rng, size, mu, n):
    return rng.normal(mu, 1, (size, n))


@fs.vectorized
def z_test(x, share=1.0, inflated=1.0):
    used = x[:, : int(share * x.shape[1])]
    return {"p_value": special.ndtr(-inflated * used.mean(axis=1) * math.sqrt(used.shape[1]))}


def ranked(**more):
    methods = {
        "half": fs.method(z_test, share=0.5),
        "liberal": fs.method(z_test, inflated=1.5),
        "all": z_test,
        "twin": fs.method(z_test, inflated=1.0001),
    }
    vary = {"mu": [0, 0.3, 0.4], "n": [20, 40]}
    return run_quietly(
        fs.Study(data=draw, vary=vary, methods=methods, replicates=4096, seed=1, **more)
    )


def test_mean_ranks_are_those_of_the_summary():
    found = results("many")
    ranking = found.ranking("bias", log_odds_ratio=0.3).set_index("method")
    rows = found.summary().query("measure == 'bias' and log_odds_ratio == 0.3")
    distance = rows.pivot(index="scenario", columns="method", values="value").abs()
    behind = distance.sub(distance.min(axis=1), axis=0)
    for column, expected in (
        ("mean_rank", distance.rank(axis=1).mean()),
        ("mean", distance.mean()),
        ("largest_shortfall", behind.max()),
        ("mcse", np.sqrt((rows["mcse"] ** 2).groupby(rows["method"]).sum()) / 30),
    ):
        np.testing.assert_allclose(ranking[column], expected[ranking.index])
    assert ranking["mean_rank"].is_monotonic_increasing
    assert ranking.eval("rank_lower <= mean_rank <= rank_upper").all()
    assert any("estimate different things" in note for note in ranking.attrs["notes"])


def test_a_liberal_test_comes_last_and_noise_decides_nothing():
    found = ranked(null={"mu": 0})
    ranking = found.ranking().set_index("method")
    assert list(ranking.index[2:]) == ["half", "liberal"]
    assert ranking["mean"].idxmax() == "liberal"
    columns = ["rank_lower", "rank_upper", "best", "exceeds_size"]
    assert ranking.loc[["all", "twin", "half", "liberal"], columns].to_numpy().tolist() == [
        [1, 2, 4, 0],
        [1, 2, 4, 0],
        [3, 3, 0, 0],
        [4, 4, 0, 4],
    ]
    assert "ranked last" in found.table(ranking=True)
    ranks, counts = found.plot("ranking").axes
    assert [label.get_text() for label in ranks.get_yticklabels()] == list(ranking.index)
    assert [bar.get_width() for bar in counts.containers[2]] == [0, 0, 0, 4]
    assert list(found.ranking(mu=0)["method"])[-1] == "liberal"


def test_adjusted_power_keeps_the_rank_and_tells_of_the_size():
    ranking = ranked(null={"mu": 0}, size_adjusted=True).ranking().set_index("method")
    assert "size-adjusted power" in ranking.attrs["title"]
    assert ranking.loc["liberal", ["mean_rank", "best", "exceeds_size"]].tolist() == [2, 4, 4]


def test_without_a_null_it_says_that_size_is_not_checked():
    assert "size is not checked" in ranked().table(ranking=True)


def test_the_command_gives_a_ranking_and_its_figure(cli, tmp_path):
    cli("run", "step-detection", "--replicates", 500, "--out", tmp_path)
    records = json.loads(cli("summary", tmp_path, "--ranking", "--format", "json").out)
    assert records == fs.load(tmp_path).ranking().to_dict("records")
    done = cli("plot", tmp_path, "ranking", "-o", tmp_path / "a.pdf")
    assert done.out.startswith("Methods ranked by power at α = 0.05, over 6 scenarios")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "mean"}, "Say which is better"),
        ({"measure": "mean", "better": "best"}, "better cannot be"),
        ({"method": "efron"}, "Rank two or more"),
        ({"measure": ["bias", "mse"]}, "by one measure"),
    ],
)
def test_errors(options, message):
    with pytest.raises(fs.InputError, match=message):
        results("estimates").ranking(**options)
