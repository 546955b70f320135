import functools
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastsim as fs
from fastsim.engine.define.fingerprint import of_object, of_script
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.define.scripts import Script, Source

CODE = """\
import numpy as np
LIMIT = 2
TABLE = {}
TABLE["a"] = 1
CUT = [1]
def configure(value):
    global SCALE
    SCALE = value
configure(4)
def helper(x):
    x[CUT[0]:] += SCALE
    return x * LIMIT + TABLE["a"]
def test(x):
    return np.exp(helper(x))
def other(x):
    return 0.5
"""


def of_text(text):
    return of_script(Script(Source("mine.py", text), {}, {}), "test")


def of_executed(text):
    namespace = {"__name__": "notebook"}
    exec(text, namespace)
    return of_object(namespace["test"])


@pytest.mark.parametrize("fingerprint", [of_text, of_executed])
@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("np.exp", "np.log", True),
        ("x * LIMIT", "x / LIMIT", True),
        ("LIMIT = 2", "LIMIT = 3", True),
        ('TABLE["a"] = 1', 'TABLE["a"] = 2', True),
        ("import numpy as np", "import math as np", True),
        ("CUT = [1]", "CUT = [2]", True),
        ("configure(4)", "configure(5)", True),
        ("return 0.5", "return 0.6", False),
        ("def test(x):", "\n\n# A comment.\ndef test( x ):", False),
        ("import numpy as np", "import os, numpy as np\ndef new(x): return os.sep", False),
    ],
)
def test_only_what_a_function_uses_counts(fingerprint, old, new, matters):
    assert (fingerprint(CODE) != fingerprint(CODE.replace(old, new))) == matters


def test_values_that_are_closed_over_or_bound_count():
    def make(value):
        return lambda x: x + value

    class Scaled:
        def __init__(self, value):
            self.value = value

        def __call__(self, x):
            return x * self.value

    for maker in (make, Scaled, lambda value: functools.partial(np.add, value)):
        for a, b in [(1, 2), (np.zeros(3), np.ones(3)), (stats.norm(0), stats.norm(1))]:
            assert of_object(maker(a)) == of_object(maker(a)) != of_object(maker(b))


def test_a_functions_own_cache_and_counters_do_not_count():
    calls, cache, total = [], {}, 0

    def busy(x):
        nonlocal total
        total += 1
        calls.append(x)
        cache[x] = x

    before = of_object(busy)
    busy(1)
    assert of_object(busy) == before


def test_a_module_from_another_folder_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (script := tmp_path / "study/mine.py").parent.mkdir()
    script.write_text("import far_helper\ndef test(x): return far_helper.LIMIT\n")
    found = set()
    for limit in (1, 2):
        (tmp_path / "far_helper.py").write_text(f"LIMIT = {limit}\n")
        found.add(of_script(Script.read(script), "test"))
    assert len(found) == 2


def test_a_declared_version_stands_in_for_the_source():
    a, b, c = (
        FunctionRecipe("method", fs.declare(version=version)(function)).version
        for version, function in [(1, lambda x: 0.1), (1, lambda x: 0.2), (2, lambda x: 0.2)]
    )
    assert a == b != c


def test_fingerprints_are_the_same_under_every_python():
    """These were taken under 3.11, 3.13 and 3.15. An array's hash follows pickle's protocol."""
    from tests.data import fingerprinted

    script = Script.read(Path(fingerprinted.__file__))
    found = [of_script(script, name) for name in ("quoted", "classes")]
    assert found == ["b1507ee56559", "92d243660860"]
    with_array = {4: "264576f29c98", 5: "0f3f6b756674"}[pickle.DEFAULT_PROTOCOL]
    assert " ".join(map(of_object, fingerprinted.LIVE)) == (
        f"{with_array} f84c83df4e99 4fc9128ee207 e1e139dcd6e8 9b76ff551ac8 06cecbe38423 "
        f"d8894a350234 {with_array}"
    )


def test_a_folder_with_the_first_releases_fingerprints_continues(tmp_path, monkeypatch):
    def planned(method):
        return fs.Study(data=lambda rng: rng.random(), methods={"m": method}, replicates=50, seed=1)

    same, other = (lambda x: x), (lambda x: 1 - x)
    with monkeypatch.context() as patch:
        own = FunctionRecipe._fingerprint
        patch.setattr(FunctionRecipe, "_fingerprint", lambda self, first_release: own(self, True))
        planned(same).run(tmp_path, workers=1)
    parts = set(tmp_path.glob("parts/*"))
    assert (
        planned(same).run(tmp_path, workers=1).complete and set(tmp_path.glob("parts/*")) == parts
    )
    with pytest.raises(fs.InputError, match="the function '<lambda>' changed"):
        planned(other).run(tmp_path, workers=1)
