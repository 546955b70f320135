"""Generators and methods that others write as classes, and packages that add to fastsim."""

import json
import os
import shutil
import sys
import types

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim import family
from tests.engine.studies import TABLES, command, row, run, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLASSES = """\
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from fastsim import family

OFFSET = 0

@dataclass(frozen=True, kw_only=True)
class Corner(family.Method):
    "The first count."
    kind = family.TABLES
    scale: float = family.parameter("a multiple", 1.0)

    @cached_property
    def factor(self):
        return 1 * self.scale

    @property
    def shift(self):
        return OFFSET + 0

    def analyse(self, block, key):
        count = block.arrays["counts"][:, 0, 0] * self.factor + self.shift
        return family.Outcome(extras={"count": count})

@dataclass(frozen=True, kw_only=True)
class Coins(family.Generator):
    kind = family.TABLES
    n: int = family.parameter("the largest count")
    replicate_bytes = 32

    def draw(self, key, first, count):
        u = family.draw_continuous("uniform", key, first, count, 4).reshape(count, 2, 2)
        return family.Block(self.kind, first, {"counts": (u * self.n + 1).astype(np.int64)})

def unrelated():
    return 1
"""
WITH_CLASS = TABLES + '[methods.mine]\nmethod = "mine.py:Corner"\n'
EDITS = [
    ("[:, 0, 0]", "[:, 0, 1]"),
    ("1 * self.scale", "2 * self.scale"),
    ("OFFSET + 0", "OFFSET + 1"),
    ("OFFSET = 0", "OFFSET = 1"),
    ('"a multiple", 1.0', '"a multiple", 2.0'),
]


def live(code, monkeypatch):
    module = types.ModuleType("users_classes")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code, vars(module))
    return module


def study_of(module, **settings):
    data = fs.generator(module.Coins, n=9)
    return fs.Study(data=data, methods={"m": module.Corner}, replicates=300, seed=1, **settings)


def test_a_class_in_a_file_sees_what_a_function_sees(cli, tmp_path):
    text = WITH_CLASS + 'scale = 2\n[methods.plain]\nmethod = "mine.py:corner"\n'
    code = CLASSES + "def corner(table):\n    return {'count': 2 * table[0, 0]}\n"
    results = fs.Study.from_file(write(tmp_path, text, code)).run(workers=2)
    means = results.summary().query("measure == 'mean' and versus.isna()")
    assert means.groupby("scenario").value.nunique().tolist() == [1] * 4
    assert set(means.method) == {"mine", "plain"}


@pytest.mark.parametrize(("old", "new"), EDITS)
def test_an_edited_class_in_a_file_gets_no_old_results(cli, tmp_path, old, new):
    def go(code, *options):
        return cli("run", write(tmp_path, WITH_CLASS, code), "--format", "csv", *options)

    out = "--out", tmp_path / "run"
    before = go(CLASSES, *out).out
    assert "Computed 0 " in go(CLASSES.replace("return 1\n", "return 2\n"), *out).err
    edited = CLASSES.replace(old, new)
    assert "the class 'Corner' changed" in go(edited, *out).err
    assert go(edited, *out, "--recompute").out == go(edited).out != before


@pytest.mark.parametrize(("old", "new"), [*EDITS, ("self.n + 1", "self.n + 2")])
def test_an_edited_class_in_python_gets_no_old_results(tmp_path, monkeypatch, old, new):
    study_of(live(CLASSES, monkeypatch)).run(tmp_path)
    assert study_of(live("# A comment.\n" + CLASSES, monkeypatch)).run(tmp_path).complete
    with pytest.raises(fs.InputError, match=r"the class '\w+' changed"):
        study_of(live(CLASSES.replace(old, new), monkeypatch)).run(tmp_path)


def test_a_declared_version_stands_in_for_the_source_of_a_class(cli, tmp_path):
    for old, new in [("", ""), EDITS[0]]:
        path = write(tmp_path, WITH_CLASS + "version = 3\n", CLASSES.replace(old, new))
        done = cli("run", path, "--out", tmp_path / "run")
    assert "Computed 0 " in done.err


def test_a_released_folder_of_classes_continues_and_then_notices_edits(data, tmp_path, monkeypatch):
    """Release 4a746cf made the folder, from `study_of` with the kind that it did not export."""
    folder = shutil.copytree(data / "released-classes", tmp_path / "run")
    module = live(CLASSES, monkeypatch)
    assert fs.load(folder)._csv() == study_of(module).run()._csv()
    with pytest.warns(UserWarning, match="no fingerprint of the class 'Corner'"):
        study_of(module).run(folder)
    assert len(list(folder.glob("parts/*"))) == 1
    assert (
        study_of(module).run(folder, replicates=512)._csv()
        == study_of(module).run(replicates=512)._csv()
    )
    (added,) = {*folder.glob("parts/*")} - {
        folder / "parts" / p.name for p in data.glob("released-classes/parts/*")
    }
    assert min(record[2] for record in json.loads(added.read_bytes().partition(b"\n")[2])) == 300
    with pytest.raises(fs.InputError, match="the class 'Corner' changed"):
        study_of(live(CLASSES.replace(*EDITS[0]), monkeypatch)).run(folder)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("    kind = family.TABLES\n    scale", "    scale", "Add a line such as kind ="),
        ("TABLES\n    scale", "SURVIVAL\n    scale", "analyses survival times"),
        ("Corner(family.Method)", "Corner(family.Generator)", "'Corner' is not a method"),
        ("[:, 0, 0]", "[:1, 0, 0]", "one value for each replicate"),
        ('family.Outcome(extras={"count": count})', "count", "Return a fastsim.family.Outcome"),
    ],
)
def test_a_faulty_class_gets_a_clear_error(cli, tmp_path, old, new, words):
    done = cli("run", write(tmp_path, WITH_CLASS, CLASSES.replace(old, new)))
    assert done.status == 2
    assert words in done.err


KINDS = {
    "TABLES": (fs.generator("latent-shift", n=9), "counts"),
    "UNITS": (fs.generator("dirichlet-multinomial", n=3, sizes=5, intercepts=[0]), "counts"),
    "GROUPS": (fs.generator("binomial-groups", n=9, intercept=0), "events"),
    "SURVIVAL": (fs.generator("exponential-survival", n=5), "time"),
    "STUDY_EFFECTS": (fs.generator("meta-effects", variances=[1, 2, 3]), "effect"),
    "GROUP_COUNTS": (fs.generator("poisson", n=3, mean=[1, 2, 3]), "count"),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_class_takes_each_built_in_kind(name):
    data, array = KINDS[name]

    class First(family.Method):
        kind = getattr(family, name)

        def analyse(self, block, key):
            return family.Outcome(extras={"x": block.arrays[array].reshape(block.size, -1)[:, 0]})

    def first(data):
        return {"x": np.ravel(data if name == "TABLES" else data[array])[0]}

    results = run({"class": First, "function": first}, data)
    a, b = (row(results, "mean", method=method)["value"] for method in ("class", "function"))
    assert a == b != 0


def test_a_reference_of_ones_own_decides_as_its_p_values_do():
    class Exponential(family.Reference):
        def p_value(self, statistic):
            return stats.expon.sf(statistic)

        def critical(self, alpha):
            return stats.expon.isf(alpha)

    class Time(family.Method):
        kind = family.SURVIVAL

        def analyse(self, block, key):
            return family.Outcome(family.Test(block.arrays["time"][:, 0], Exponential()))

    results = run(Time, KINDS["SURVIVAL"][0], replicates=2000, keep_replicates=True)
    assert (
        row(results, "rejection_rate")["value"] == (results.replicates().p_value <= 0.05).mean() > 0
    )


def test_a_package_adds_a_method_and_a_fit_by_entry_points(tmp_path):
    extra = (
        'GENERATORS, METHODS = {}, {"corner": "extra:Corner"}\n'
        "import click\n@click.command()\ndef hello():\n    print('fitted')\n"
    )
    (tmp_path / "extra.py").write_text(CLASSES + extra)
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[fastsim.families]\nextra = extra\n"
        "[fastsim.fits]\nhello = extra:hello\ncox = extra:hello\n"
    )
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": path}
    study = write(tmp_path, TABLES + '[methods.mine]\nmethod = "corner"\n')
    assert "Mean of count" in command("run", study, env=env).stdout
    assert command("fit", "hello", env=env).stdout == "fitted\n"
    assert "--ties" in command("fit", "cox", "--help", env=env).stdout
