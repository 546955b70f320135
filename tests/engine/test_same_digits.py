import csv
import io
import os

import joblib
import pytest

import fastsim as fs
from fastsim._kernels import simd
from fastsim.engine.define.study_file import bundled
from fastsim.engine.evaluate import evaluator
from tests.engine.studies import MEANS, TABLES, command, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_main_job_matches_the_precise_rates(cli, data):
    done = cli("run", "step-detection", "--replicates", 4_000_000, "--format", "csv")
    rows = [row for row in csv.DictReader(io.StringIO(done.out)) if not row["versus"]]
    found = {(r["probabilities"], r["n"], r["method"]): r for r in rows}
    precise = list(csv.DictReader((data / "step-study.csv").read_text().splitlines()))
    assert len(found) == len(precise) == 18
    for known in precise:
        ours = found[known["probabilities"], known["n"], known["method"]]
        assert abs(float(ours["value"]) - float(known["precise"])) < 4 * float(ours["mcse"])


def test_any_workers_and_any_simd_path_print_the_same_bytes():
    def output(workers, path):
        options = "--replicates", 300_001, "--format", "csv", "--workers", workers
        done = command("run", "step-detection", *options, env=os.environ | {"FASTSIM_SIMD": path})
        assert f"({path})" in done.stderr
        return done.stdout

    runs = [(1, "baseline"), *zip((2, 3, 5), simd.available(), strict=False)]
    assert len({output(*settings) for settings in runs}) == 1


@pytest.mark.parametrize("name", bundled())
def test_bundled_studies_depend_on_neither_blocks_nor_paths(name, monkeypatch, on_every_path):
    study = fs.Study.from_file(name)
    expected = study.run(replicates=21, workers=2)._csv()
    monkeypatch.setattr(evaluator, "LARGEST_BLOCK", 3)
    assert set(on_every_path(lambda: study.run(replicates=21, workers=1)._csv())) == {expected}


def test_own_code_is_the_same_on_every_backend(tmp_path):
    study = fs.Study.from_file(write(tmp_path, MEANS))
    with joblib.parallel_config(backend="threading", n_jobs=3):
        threads = study.run(replicates=3000)
    runs = [threads, *(study.run(replicates=3000, workers=workers) for workers in (1, 2))]
    assert len({(results._csv(), results.failures().to_csv()) for results in runs}) == 1


def test_more_scenarios_and_methods_change_no_other_row(cli, tmp_path):
    wider = TABLES.replace("[20, 40]", "[30, 40.0, 20]").replace(
        "seed", "alpha = [0.1, 0.05]\nseed"
    )
    wider = wider.replace(
        "[methods.cum", '[methods.extra]\nmethod = "pearson-chi-square"\n[methods.cum'
    )
    wider = wider.replace("rows = 3", 'distribution = "normal"\nrows = 3')
    few, many = (
        set(cli("run", write(tmp_path, text), "--format", "csv").out.splitlines())
        for text in (TABLES, wider)
    )
    assert len(few) == 13
    assert few < many


def test_a_levels_name_is_no_part_of_its_stream(tmp_path):
    named = TABLES.replace(
        "shift = [0, 0.5]", "[vary.effect]\nnone = { shift = 0 }\nsome = { shift = 0.5 }"
    )
    a, b = (fs.Study.from_file(write(tmp_path, text)).run().summary() for text in (TABLES, named))
    assert a.drop(columns="shift").equals(b.drop(columns="effect"))


def test_the_seed_matters(tmp_path):
    study = fs.Study.from_file(write(tmp_path))
    assert study.run(seed=2)._csv() != study.run()._csv() == study.run(seed=1)._csv()
