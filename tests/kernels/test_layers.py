import re
from pathlib import Path

SOURCES = Path(__file__).parents[2] / "csrc"
COMMON = ["base", "fit", "random"]


def test_a_c_file_includes_only_its_own_folder_and_the_common_ones_below_it():
    files = list(SOURCES.rglob("*.[ch]"))
    assert files
    for file in files:
        own = file.parent.name
        below = COMMON[: COMMON.index(own)] if own in COMMON else COMMON
        used = re.findall(r'^#include "(.+)/', file.read_text(encoding="utf-8"), re.MULTILINE)
        assert set(used) <= set(below), file
