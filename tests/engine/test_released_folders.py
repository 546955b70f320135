"""Run folders of release 4a746cf open, resume and extend, and its bundled studies print the same.

tests/data/released/make.py made the folders. They are read here as docs/run-folder.md describes.
"""

import hashlib
import io
import json
import lzma
import shutil
import struct
from collections import Counter

import pandas as pd
import pytest
import tomli_w

import fastsim as fs
from tests.data.released.make import HERE, SHORT_RUN, STUDIES, run

pytestmark = pytest.mark.filterwarnings("ignore:The run is partial")
MARK = "stored by the release"
BUNDLED = json.loads((HERE / "bundled.json").read_text())
ROW = ["scenario", "method", "versus", "term", "measure", "alpha"]
# Where the release took a generator's value of the same name for a method's estimand.
JUDGED = "measure in ['bias', 'mse', 'coverage']"
CORRECTED = {
    "car-ordinal": f"male == 'top-only' and {JUDGED}",
    "step-against-classical": f"method == 'uniform' and {JUDGED}",
}
# These hold methods that have been revised since. Their results stand, but cannot be added to.
REVISED = ["estimates", "litters", "functions"]
each_folder = pytest.mark.parametrize("name", [name for name in STUDIES if name not in REVISED])


def copied(name, tmp_path, *, partial=False):
    left_out = shutil.ignore_patterns("summary.csv", *["second.*"] * partial)
    return shutil.copytree(HERE / name, tmp_path / "run", ignore=left_out)


def records(path):
    """Those of a part, or the headers of kept frames: scenario, need, start, size and the rest."""
    content = path.read_bytes()
    if path.suffix == ".part":
        return json.loads(content.partition(b"\n")[2])
    headers = []
    while content:
        header, data, _ = struct.unpack_from("<III", content)
        headers.append(json.loads(content[12 : 12 + header]))
        content = content[12 + header + data :]
    return headers


def covered(paths):
    return {
        (scenario, need, replicate)
        for path in paths
        for scenario, need, start, size, *_ in records(path)
        for replicate in range(start, start + size)
    }


def mark(folder):
    """Gives every stored replicate a warning, which one that is computed anew would lack."""
    for path in folder.glob("parts/*.part"):
        rows = records(path)
        for _, need, start, size, counts, _, firsts in rows:
            if need.endswith("//"):
                counts[f"warning|{MARK}"], firsts[f"warning|{MARK}"] = size, [start, MARK]
        body = json.dumps(rows).encode()
        checksum = hashlib.sha256(body).hexdigest().encode()
        path.write_bytes(b"fastsim part sha256 " + checksum + b"\n" + body)


def marked(results):
    found = results.warnings().query("warning == @MARK")
    return Counter({(row["scenario"], row["method"]): row["count"] for _, row in found.iterrows()})


def check_continued(name, folder, changes=None):
    """The run gives a fresh run's bytes, from the stored records, and adds only the others."""
    mark(folder)
    old_files = set(folder.glob("parts/*"))
    stored, marks = covered(old_files), marked(fs.load(folder))
    results = run(name, folder, changes)

    fresh_folder = folder.with_name("fresh")
    fresh = run(name, fresh_folder, changes)
    assert (folder / "summary.csv").read_bytes() == (fresh_folder / "summary.csv").read_bytes()
    found, expected = results.failures(), fresh.failures()
    if "probability" in found:
        # The release did not weigh failures, so some of their probabilities are unknown.
        expected["probability"] = expected["probability"].where(found["probability"].notna())
    pd.testing.assert_frame_equal(found, expected)
    if name == "kept":
        # The last digits of a stored p-value or limit are those of the SciPy that made it.
        pd.testing.assert_frame_equal(results.replicates(), fresh.replicates(), rtol=1e-12, atol=0)

    added = covered(set(folder.glob("parts/*")) - old_files)
    assert added and not added & stored
    assert marks and marked(results) >= marks


@pytest.mark.parametrize("name", STUDIES)
def test_a_folder_opens_with_the_summary_that_the_release_wrote(name, cli, tmp_path):
    folder = copied(name, tmp_path)
    assert cli("status", folder, "--check").status == 0
    assert (
        cli("summary", folder, "--format", "csv").out == (HERE / name / "summary.csv").read_text()
    )


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "functions"])
def test_a_complete_folder_needs_no_work(name, tmp_path):
    folder = copied(name, tmp_path)
    before = {path: path.read_bytes() for path in folder.glob("parts/*")}
    assert run(name, folder).complete
    assert {path: path.read_bytes() for path in folder.glob("parts/*")} == before
    assert (folder / "summary.csv").read_bytes() == (HERE / name / "summary.csv").read_bytes()


@pytest.mark.parametrize("name", REVISED)
def test_a_revised_method_is_not_continued_but_can_be_recomputed(name, tmp_path):
    folder = copied(name, tmp_path, partial=True)
    with pytest.raises(fs.InputError, match="was revision 1, and this release") as refusal:
        run(name, folder)
    assert "function" not in str(refusal.value).replace(str(tmp_path), "")
    assert run(name, folder, recompute=True)._csv() == run(name)._csv()


def test_the_results_of_a_revised_method_stand_with_a_warning(cli, tmp_path):
    (file := tmp_path / "study.toml").write_text(tomli_w.dumps(STUDIES["litters"]["stored"]))
    done = cli("run", file, "--out", copied("litters", tmp_path))
    assert done.status == 0 and "Computed 0 replicates" in done.err
    assert "'multinomial-regression' at revision 1, and this release has" in done.err


@each_folder
def test_a_partial_folder_resumes(name, tmp_path):
    folder = copied(name, tmp_path, partial=True)
    assert not fs.load(folder).complete
    check_continued(name, folder)
    assert (folder / "summary.csv").read_bytes() == (HERE / name / "summary.csv").read_bytes()


@each_folder
@pytest.mark.parametrize("change", ["replicates", "level", "method"])
def test_a_folder_extends(name, change, tmp_path):
    study = STUDIES[name]
    if change != "replicates":
        changes = study[change]
    elif name == "exact":
        changes = {"alpha": [0.05, 0.1]}
    else:
        changes = {"replicates": study["stored"]["replicates"] * 3 // 2 + 1}
    check_continued(name, copied(name, tmp_path), changes)


@pytest.mark.parametrize("name", ["kept", "script"])
def test_the_command_computes_only_what_is_missing(name, cli, tmp_path):
    study, folder = STUDIES[name]["stored"], copied(name, tmp_path)
    shutil.copy(HERE / "script.py", tmp_path)
    (file := tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    options = ["--replicates", study["replicates"] + 5, "--workers", 1, "--format", "csv"]
    extended = cli("run", file, "--out", folder, *options)
    (levels,) = study["vary"].values()
    assert f"Computed {5 * len(levels)} replicates" in extended.err
    assert extended.out == cli("run", file, *options).out


def test_an_edited_function_is_still_refused(cli, tmp_path):
    script = (HERE / "script.py").read_text()
    (tmp_path / "script.py").write_text(script.replace("1 / 12", "1 / 10"))
    (file := tmp_path / "study.toml").write_text(tomli_w.dumps(STUDIES["script"]["stored"]))
    refused = cli("run", file, "--out", copied("script", tmp_path))
    assert refused.status == 2 and "method 'pooled': the function" in refused.err


@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_study_prints_what_the_release_printed(name, cli):
    """Byte for byte, unless printed/ has the release's output. Then rows may have been added, last
    digits may follow a new revision, and a corrected result may differ."""
    printed, path = cli("run", name, *SHORT_RUN).out.encode(), HERE / f"printed/{name}.csv.xz"
    released = lzma.decompress(path.read_bytes()) if path.exists() else printed
    assert hashlib.sha256(released).hexdigest() == BUNDLED[name]
    was, now = (pd.read_csv(io.BytesIO(text)).set_index(ROW) for text in (released, printed))
    was = was.query(f"not ({CORRECTED[name]})") if name in CORRECTED else was
    pd.testing.assert_frame_equal(now.reindex(was.index), was, rtol=1e-5, atol=1e-7)
