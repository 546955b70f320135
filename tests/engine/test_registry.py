import os

from tests.engine.studies import TABLES, command, write

FAMILY = """\
from dataclasses import dataclass
from fastsim.family import Method, Outcome
from fastsim.engine.define.registry import look_up

GENERATORS = {}
METHODS = {"corner": "extra_family:Corner"}

@dataclass(frozen=True, kw_only=True)
class Corner(Method):
    "The first count."
    kind = look_up("generator", "latent-shift").kind

    def analyse(self, block, key):
        return Outcome(extras={"count": block.for_user(slice(None))[:, 0, 0]})
"""


def test_another_package_adds_a_family_by_an_entry_point(tmp_path):
    (tmp_path / "extra_family.py").write_text(FAMILY)
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fastsim.families]\nextra = extra_family\n")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    study = write(tmp_path, TABLES + '[methods.mine]\nmethod = "corner"\n')
    assert "Mean of count" in command("run", study, env=os.environ | {"PYTHONPATH": path}).stdout
