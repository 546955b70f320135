import functools
import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsim as fs
from tests.engine.studies import MEANS, MINE, command, draw, row, run, study, t_test, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLES = fs.generator("product-multinomial", n=30, probabilities=[[0.25] * 4] * 3)


def test_a_scipy_result_gives_its_p_value():
    methods = {"scipy": lambda x: stats.ttest_1samp(x, 0), "own": t_test}
    kept = run(methods, replicates=20, keep_replicates=True).replicates()
    p = kept.pivot(index="replicate", columns="method", values="p_value")
    np.testing.assert_allclose(p.scipy, p.own, rtol=1e-10)


@pytest.mark.parametrize(
    "method",
    [
        lambda x: {"estimate": {"a": x[0], "b": x[1]}, "se": {"a": 1, "b": 2}},
        lambda x: {"a": {"estimate": x[0], "se": 1}, "b": {"estimate": x[1], "se": 2}},
        lambda x: {"estimate": pd.Series(x[:2], ["a", "b"]), "se": pd.Series({"a": 1, "b": 2})},
        fs.vectorized(lambda x: {"estimate": {"a": x[:, 0], "b": x[:, 1]}, "se": {"a": 1, "b": 2}}),
    ],
)
def test_several_terms_in_any_of_their_forms(method):
    results = run(method, replicates=30, truth={"a": 0, "b": 1})
    plain = run(lambda x: {"estimate": x[1]}, replicates=30, truth=1)
    assert row(results, "bias", term="b")["value"] == row(plain, "bias")["value"]
    assert [row(results, "model_se", term=term)["value"] for term in "ab"] == [1, 2]


def test_a_generator_declares_its_truth():
    for truth in ({"mean": "mu"}, lambda mu: {"mean": mu}):
        results = run(t_test, fs.declare(truth=truth)(draw), vary={"mu": [2.5]})
        assert row(results, "mean")["value"] - row(results, "bias", term="mean")[
            "value"
        ] == pytest.approx(2.5)


def test_each_replicate_and_each_method_has_a_stream_of_its_own():
    def noise(x, rng):
        return {"drawn": x[0], "own": rng.normal()}

    kept = run({"a": noise, "b": noise}, replicates=300, keep_replicates=True).replicates()
    assert kept.drawn.nunique() == 300
    assert len({*kept.own, *kept.drawn}) == 900
    assert stats.kstest(kept.own, "norm").pvalue > 1e-4


def test_half_used_random_words_do_not_reach_the_next_replicate():
    mine = study(
        lambda x: {"estimate": x}, lambda rng: rng.random(dtype="float32"), keep_replicates=True
    )
    assert mine.run(workers=1).replicates().estimate[77] == mine.replay({}, 77).data


@pytest.mark.parametrize(
    "data", [draw, TABLES, fs.vectorized(lambda rng, size: rng.normal(size=(size, 3)))]
)
@pytest.mark.parametrize("wrap", [lambda f: f, fs.vectorized])
def test_a_method_cannot_change_what_the_next_one_sees(data, wrap):
    def vandal(x):
        x *= 0
        return np.full(len(x), 0.5) if wrap is fs.vectorized else 0.5

    def witness(x):
        return {"first": float(np.ravel(x)[0])}

    together = run({"vandal": wrap(vandal), "witness": witness}, data)
    assert together.failures().empty
    assert row(together, "mean") == row(run({"witness": witness}, data), "mean")


def test_nested_data_and_reused_buffers_are_safe_too():
    buffer, answer = np.zeros(2), {}

    def reusing(rng):
        buffer[:] = rng.normal(size=2)
        return {"frame": pd.DataFrame({"x": buffer}), "list": [buffer]}

    def vandal(data):
        answer["estimate"] = data["list"][0][0]
        data["frame"]["x"] = data["list"][0][:] = 0
        return answer

    methods = {"vandal": vandal, "witness": lambda data: {"estimate": data["frame"].x[0]}}
    kept = run(methods, reusing, replicates=40, keep_replicates=True).replicates()
    assert kept.estimate.nunique() == 40
    assert list(kept.estimate[:40]) == list(kept.estimate[40:])


def test_own_methods_take_built_in_tables_and_agree_with_the_built_in_test():
    def pearson(table):
        assert (table.shape, table.dtype.kind) == ((3, 4), "i")
        return stats.chi2_contingency(table)

    results = run({"own": pearson, "built": "pearson-chi-square"}, TABLES, compare_to="built")
    difference = row(results, "rejection_rate", "built")
    assert (difference["value"], difference["mcse"], difference["failed"]) == (0, 0, 0)


@pytest.mark.parametrize("form", ["array", "list", "vectorized", "ragged"])
def test_built_in_methods_take_own_tables(form):
    def table(rng):
        columns = rng.integers(3, 6) if form == "ragged" else 4
        counts = rng.multinomial(60, np.full(columns, 1 / columns), 3)
        return counts.tolist() if form == "list" else counts

    whole = fs.vectorized(lambda rng, size: rng.multinomial(60, [0.25] * 4, (size, 3)))
    methods = {
        "own": lambda t: stats.chi2_contingency(t),
        "built": "pearson-chi-square",
        "step": "step-test",
    }
    results = run(
        methods, whole if form == "vectorized" else table, replicates=60, keep_replicates=True
    )
    p = results.replicates().pivot(index="replicate", columns="method", values="p_value")
    np.testing.assert_allclose(p.built, p.own, rtol=1e-9)
    assert p.step.between(0, 1).all()


def test_a_table_that_a_built_in_cannot_take_fails_alone():
    def table(rng):
        return rng.multinomial(60, [0.25] * 4, 3) * (-1 if rng.random() < 0.1 else 1)

    results = run({"step": "step-test", "sign": lambda t: {"bad": t.min() < 0}}, table)
    assert (
        results.failures()["count"].sum()
        == round(200 * row(results, "mean", term="bad")["value"])
        > 0
    )


def test_vectorized_functions_extend_and_replay():
    data = fs.vectorized(block_size=100)(lambda rng, size: (rng.normal(size=(size, 4)), "label"))
    methods = {
        "whole": fs.vectorized(block_size=64)(
            lambda d, rng: {"estimate": d[0][:, 0] + rng.random(len(d[0]))}
        ),
        "single": lambda d: {"estimate": d[0][0]},
    }
    mine = study(methods, data, replicates=450, keep_replicates=True)
    long, short = (mine.run(replicates=n, workers=1).replicates() for n in (450, 130))
    assert long[long.replicate < 130].estimate.tolist() == short.estimate.tolist()
    again = mine.replay({}, 333)
    found = [again.outcomes[name]["terms"]["estimate"]["estimate"] for name in methods]
    assert found == long[long.replicate == 333].estimate.tolist()
    assert (again.data[0][0], again.data[1]) == (found[1], "label")


def test_a_vectorized_method_that_raises_loses_only_the_replicates_at_fault():
    def picky(x):
        if (x[..., 0] > 2).any():
            raise ValueError("too large")
        return {"estimate": x[..., 0]}

    a, b = (run(method, replicates=500) for method in (picky, fs.vectorized(picky)))
    assert a._csv() == b._csv()
    assert 0 < row(a, "mean")["failed"] < 30


def test_failures_are_counted_by_cause_and_cost_no_other_method():
    def moody(x):
        k = int(abs(x[0]) * 1e6) % 10
        if k == 0:
            raise ZeroDivisionError(f"at {x[0]}")
        return {1: np.nan, 2: 1.5, 3: {"p_value": 0.5, "converged": False}, 4: None}.get(k, 0.5)

    methods = {"moody": moody, "kind": lambda x: {"k": int(abs(x[0]) * 1e6) % 10}, "t": t_test}
    with pytest.warns(UserWarning, match="moody failed in"):
        results = study(methods, keep_replicates=True).run(workers=1)
    k = results.replicates().query("method == 'kind'").set_index("replicate").k
    causes = ["exception (ZeroDivisionError)", "non-finite output", "invalid p-value"]
    causes += ["not converged", "exception (TypeError)"]
    failures = results.failures().set_index("cause")
    assert len(failures) == 5
    for code, cause in enumerate(causes):
        assert failures["count"][cause] == (k == code).sum()
        assert failures.first_replicate[cause] == (k == code).idxmax()
    assert row(results, "rejection_rate", method="moody")["failed"] == (k < 5).sum()
    assert row(results, "rejection_rate", method="t")["failed"] == 0
    assert f"[{(k >= 5).sum()}]" in results.table()


def test_a_failed_draw_fails_every_method_and_is_not_redrawn():
    def fragile(rng):
        if (x := rng.normal(size=5))[0] > 1:
            raise RuntimeError("no data")
        return x

    results = run({"a": t_test, "b": fs.vectorized(lambda x: {"estimate": x[:, 0]})}, fragile)
    failures = results.failures()
    assert list(failures.cause) == ["generation failed (RuntimeError)"] * 2
    assert failures["count"].nunique() == 1


def test_warnings_are_counted_and_printed_once(cli, tmp_path):
    noise = "    warnings.warn(f'odd {abs(x[0]):.2f}')\n    print('chatter')\n"
    code = "import warnings\n" + MINE.replace("def t_test(x):\n", f"def t_test(x):\n{noise}")
    done = cli(
        "run", write(tmp_path, MEANS, code), "--replicates", 60, "--workers", 1, "--format", "csv"
    )
    assert done.err.count("odd") == 1
    assert "t warned in 120 replicates of 2 scenarios" in done.err
    assert "chatter" not in done.out


def test_numpys_warnings_are_counted_by_replicate():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = run(lambda x: {"root": np.sqrt(x[0]), "negative": x[0] < 0})
    assert results.warnings()["count"].sum() == row(results, "mean", term="root")["failed"] > 0


def test_a_method_that_only_fails_stops_the_run_with_its_traceback(cli, tmp_path):
    path = write(tmp_path, MEANS, MINE.replace("mean, se = x.mean()", "mean, se = x.maen()"))
    done = cli("run", path, "--replicates", 10**9, "--out", tmp_path / "run", "--workers", 1)
    assert done.status == 1
    assert "the method 't' failed on all" in done.err
    assert 'mine.py", line' in done.err
    assert "x.maen()" in done.err
    # The folder does not hold the corrected function against its author.
    assert cli("run", write(tmp_path, MEANS), "--out", tmp_path / "run", "--workers", 1).status == 0


def test_a_decision_is_not_taken_for_a_p_value():
    with pytest.raises(fs.RunError, match="Return a p-value"):
        run(lambda x: x[0] > 0)


def test_a_method_may_fail_throughout_one_scenario():
    results = run(lambda x: 1 / (len(x) - 2) / 10, vary={"n": [2, 5]})
    assert [row(results, "rejection_rate", n=n)["failed"] for n in (2, 5)] == [200, 0]


def test_closures_lambdas_and_partials_give_the_same_bytes_in_worker_processes():
    def scaled(factor):
        return lambda x, rng: {"estimate": factor * x.mean() + rng.random()}

    methods = {
        "closure": scaled(2),
        "partial": functools.partial(stats.ttest_1samp, popmean=0),
        "t": t_test,
    }
    mine = study(
        methods,
        vary={"law": {"normal": stats.norm(), "skewed": stats.expon(-1)}},
        data=lambda rng, law: law.rvs(8, random_state=rng),
        compare_to="t",
    )
    assert mine.run(workers=2)._csv() == mine.run(workers=1)._csv()


def test_workers_are_processes_with_one_blas_thread():
    def where(x):
        return {"pid": os.getpid(), "threads": int(os.environ["OPENBLAS_NUM_THREADS"])}

    kept = study(where, keep_replicates=True).run(workers=2).replicates()
    assert os.getpid() not in set(kept.pid)
    assert set(kept.threads) == {1}


def test_a_function_that_cannot_be_sent_gets_a_clear_error():
    lock = threading.Lock()
    with pytest.raises(fs.InputError, match="workers=1"):
        study(lambda x: float(lock.locked())).run(workers=2)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.processes
def test_a_dead_worker_is_traced_to_its_replicate(tmp_path, workers):
    path = write(tmp_path, MEANS.replace("seed", "keep_replicates = true\nseed"))
    kept = fs.Study.from_file(path).run(workers=1).replicates()
    fatal = kept.query("method == 't' and mu == 0.5 and replicate == 421").estimate.item()
    code = MINE.replace(
        "    p = 2", f"    if mean == {fatal!r}:\n        __import__('os').abort()\n    p = 2"
    )
    done = command("run", write(tmp_path, MEANS, code), "--workers", workers)
    assert done.returncode == 1
    assert "replicate 421 of the scenario mu=0.5" in done.stderr


def test_a_script_may_import_the_modules_beside_it(tmp_path):
    for spread in (1.0, 2.0):
        folder = tmp_path / str(spread)
        (folder / "tools").mkdir(parents=True)
        (folder / "tools" / "__init__.py").write_text("from .inner import SPREAD\n")
        (folder / "tools" / "inner.py").write_text(f"SPREAD = {spread}\n")
        path = write(folder, MEANS, MINE.replace("SPREAD = 1.0", "from tools import SPREAD"))
        mine = fs.Study.from_file(path)
        (folder / "tools" / "inner.py").unlink()
        found = row(mine.run(workers=2), "model_se", mu=0, method="t")
        assert found["value"] == pytest.approx(spread / 12**0.5, abs=4 * found["mcse"])


def test_outputs_that_come_and_go_are_the_same_however_the_run_is_cut(tmp_path):
    def fickle(x):
        names = [name for name, value in zip("edcba", x, strict=False) if value > 1.5]
        outputs = {name: {"estimate": x[5]} for name in names}
        outputs |= {"statistic": x[6]} | ({"p_value": 0.5} if x[7] > 1.5 else {})
        return outputs | ({"estimate": x[8]} if x[9] > 0 else {"se": 1.0})

    mine = study({"a": fickle, "b": fickle}, replicates=100, compare_to="a", truth={"a": 0, "c": 0})
    whole = mine.run(workers=1)
    for k in range(100):
        singly = mine.run(tmp_path, shard=(k, 100), workers=1)
    assert singly._csv() == whole._csv()
    assert singly.failures().equals(whole.failures())


def test_a_result_object_that_is_used_again_is_read_at_once():
    class Model:
        array = np.zeros(2)

        def fit(self, x):
            self.estimate = x[0]
            return self

        def fill(self, x):
            self.array[:] = x[:2]
            return {"estimate": self.array}

    results = run({"fit": Model().fit, "fill": Model().fill, "plain": lambda x: {"estimate": x[0]}})
    spreads = results.summary().query("measure == 'empirical_se' and term != 'estimate[1]'")
    assert (len(spreads), spreads.value.nunique()) == (3, 1)


def test_a_masked_or_enormous_value_is_a_failure():
    methods = {
        "masked": lambda x: np.ma.masked if x[0] > 0 else 0.5,
        "block": fs.vectorized(lambda x: np.ma.masked_where(x[:, 0] > 0, np.full(len(x), 0.5))),
        "huge": lambda x: {"p_value": 0.5, "estimate": 10**400 if x[0] > 0 else 1},
    }
    rates = run(methods).summary().query("measure == 'rejection_rate'")
    assert set(rates.value) == {0}
    assert rates.failed.nunique() == 1
    assert 70 < rates.failed.iloc[0] < 130


def test_a_constant_as_long_as_the_block_is_not_cut_up():
    data = fs.vectorized(block_size=8)(lambda rng, size: (np.arange(8), rng.random((size, 8))))
    assert row(run(lambda d: {"total": d[0].sum()}, data), "mean")["value"] == 28


def test_a_call_cannot_change_the_options_of_the_next():
    method = fs.method(lambda x, seen: seen.append(1) or {"calls": len(seen)}, seen=[])
    assert row(run({"m": method}), "mean")["value"] == 1


def test_a_mistyped_true_value_is_pointed_out():
    with pytest.warns(UserWarning, match="unknown term 'maen'. Did you mean 'mean'"):
        run(lambda x: {"mean": {"estimate": x[0]}}, truth={"maen": 0})


def test_a_sole_method_that_spoils_its_block_and_raises_is_retried_on_sound_data():
    def spoiling(x):
        first, x[:] = x[:, 0].copy(), 0
        if (first > 2).any():
            raise ValueError("too large")
        return {"estimate": first}

    data = fs.vectorized(block_size=128)(lambda rng, size: rng.normal(size=(size, 2)))
    method = fs.vectorized(block_size=128)(spoiling)
    alone, beside = run({"m": method}, data), run({"m": method, "other": lambda x: 0.5}, data)
    assert row(alone, "mean") == row(beside, "mean")
    assert 0 < row(alone, "mean")["failed"] < 20
