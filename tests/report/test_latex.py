import re
import shutil
import subprocess

import pytest

import fastsim as fs
from fastsim.display.tables import Grid
from tests.report.studies import HOSTILE, results, run_quietly

AWKWARD = [*HOSTILE[:4], HOSTILE[5], 'a--b "c" !`d ~^&# λΔ≥τ²', "\\end{tabular}\\input{x}"]
SIZES = {"measures": "rejection_rate", "log_odds_ratio": 0}


def latex(name, **options):
    return results(name).table(format="latex", **options)


def test_it_is_one_float_with_only_what_was_asked_for():
    text = latex(
        "estimates", measures=["bias", "coverage"], method="breslow", digits=3, label="tab:a"
    )
    for command in (r"\begin{table}", r"\caption{", r"\label{tab:a}", r"\toprule"):
        assert text.count(command) == 1
    assert not re.search("efron|Rejection|Empirical|Failures", text)
    rows = [line.split(" & ") for line in text.splitlines() if re.search(r"\(0\.\d+\)", line)]
    # A level is written once for its group of rows.
    assert [row[0] for row in rows] == ["20", "", "", "80", "", ""] * 2
    summary = results("estimates").summary().query("method == 'breslow' and versus.isna()")
    values = [x for m in ("bias", "coverage") for x in summary.query(f"measure == '{m}'")["value"]]
    shown = [row[2].replace("$-$", "-").split()[0] for row in rows]
    assert shown == [f"{value:.3f}" for value in values]


def test_many_methods_keep_every_figure_under_its_own_titles():
    methods = {f"a-long-name-{k}": fs.method("step-test", fit_level=k / 10) for k in range(9)}
    study = fs.Study(
        data={"generator": "latent-shift"},
        vary={"distribution": ["logistic", "exponential"], "rows": [2, 3], "n": [10, 20, 40, 80]},
        methods=methods,
        compare_to="a-long-name-0",
        replicates=64,
        seed=1,
    )
    found, shown, paired = run_quietly(study), {}, False
    for line in found.table(format="latex", across="n", digits=3).splitlines():
        paired |= "less that of a-long-name-0" in line
        if title := re.search(r"distribution = (\w+), rows = (\d)", line):
            group = title[1], int(title[2])
        elif line.startswith("a-long"):
            method, *cells = line.replace("$-$", "-").split(" & ")
            for n, cell in zip([10, 20, 40, 80], cells, strict=True):
                shown[(*group, n, method, paired)] = float(re.match(r"[-.\d]+", cell)[0])
    rates = found.summary().query("measure == 'rejection_rate'")
    assert shown == {
        (r.distribution, r.rows, r.n, r.method, isinstance(r.versus, str)): round(r.value, 3)
        for r in rates.itertuples()
    }


def test_failures_are_marked_where_their_table_is_left_out():
    text = latex("fragile")
    share = results("fragile").summary()["failed"][0] / 2
    assert text.count(r"\dagger") == 2
    assert rf"at most {share:.3g}\% of them" in text


def test_a_layout_that_cannot_fit_is_refused():
    with pytest.raises(fs.InputError, match="too wide for a page"):
        latex("thousand", across="shift")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_it_compiles_and_stays_within_the_page(tmp_path, size):
    tables = [
        latex("one"),
        latex("curves"),
        latex("kinds", caption=" ".join(AWKWARD)),
        latex("many", measures="bias"),
        latex("many", **SIZES, digits=3, mcse=False),
        latex("many", **SIZES, odds_ratio="local", allocation="equal", across="method"),
        latex("many", ranking=True),
        latex("thousand", n=10),
        latex("hostile", measures="bias", method=HOSTILE[:4], effect=HOSTILE[:4]),
        Grid(
            AWKWARD[0], ["label", "x"], [[text * 9, "-1"] for text in AWKWARD], 1, AWKWARD
        ).latex(),
        Grid("Wide", list("abcdefghijklmnop"), [["0.12345"] * 16], 0).latex(),
    ]
    body = "\n\\clearpage\n".join(tables)
    start = rf"\documentclass[{size}]{{article}}\usepackage{{booktabs,longtable,graphicx}}"
    source = rf"{start}\begin{{document}}" + f"\n{body}\n" + r"\end{document}"
    (tmp_path / "a.tex").write_text(source, encoding="utf-8")
    # A long table learns its widths in the first pass.
    for _ in range(2):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "a.tex"]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull.*|Float too large.*", done.stdout)
    assert ["longtable}" in table for table in tables[:4]] == [False, True, False, True]
    assert ["resizebox" in table for table in tables].count(True) <= 2
