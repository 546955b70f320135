"""The parts of docs/r.md that need more than Debian's R. tests/test_docs.py runs the rest."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsim as fs
from tests.test_docs import BLOCK, ROOT


@pytest.mark.simdesign
def test_the_simdesign_study_and_its_twin_agree(folder):
    for _, title, text in BLOCK.findall((ROOT / "docs/r.md").read_text()):
        if title:
            Path(title).write_text(text.replace("500", "4000"))
    code = 'source("simdesign.R"); write.csv(results[1:4], "theirs.csv", row.names = FALSE)'
    subprocess.run(["Rscript", "-e", code], check=True)
    theirs = pd.read_csv("theirs.csv").melt(["sd", "shift"], var_name="method", value_name="rate")
    ours = fs.Study.from_file("twin.toml").run(workers=1).summary()
    both = theirs.merge(ours[ours.measure == "rejection_rate"])
    assert len(both) == 8 and (abs(both.rate - both.value) < 4 * np.sqrt(2) * both.mcse).all()
