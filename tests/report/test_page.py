import html
import re

import pytest

import fastsim as fs
from fastsim.engine.define.study_file import bundled
from fastsim.report.cells import aligned
from tests.report.studies import HOSTILE, results, run_quietly

PHONE, PAPER = 360, 672  # In CSS pixels; the second is A4 within the page's margins.


def check_in_browser(browser, path):
    for width, media in ((1100, "screen"), (PHONE, "screen"), (PAPER, "print")):
        visit = browser.open(path, width, media)
        assert (visit.requests, visit.complaints) == ([], [])
        assert browser.evaluate("document.documentElement.scrollWidth") <= width, media
        # No picture is broken, or shrunk until its text is too small.
        scales = browser.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")
        assert scales
        assert min(scales) > 0.7, media


@pytest.mark.long
@pytest.mark.browser
@pytest.mark.parametrize("name", list(bundled()))
def test_bundled_study_in_a_browser(browser, tmp_path, name):
    run_quietly(fs.Study.from_file(name), replicates=16).report(tmp_path / "report.html")
    check_in_browser(browser, tmp_path / "report.html")


@pytest.mark.browser
@pytest.mark.parametrize(
    "name",
    [
        "one",
        "curves",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("thousand", "many")),
    ],
)
def test_any_size_in_a_browser(browser, tmp_path, name):
    results(name).report(tmp_path / "report.html")
    check_in_browser(browser, tmp_path / "report.html")
    assert browser.printed().startswith(b"%PDF")
    rows = browser.evaluate("document.querySelector('#tables tbody').rows.length")
    assert rows == results(name).summary()["scenario"].nunique()


@pytest.mark.browser
def test_labels_stay_text_in_a_browser(browser, tmp_path):
    results("hostile").report(tmp_path / "report.html")
    check_in_browser(browser, tmp_path / "report.html")
    assert browser.evaluate("document.scripts.length") == 0
    assert browser.evaluate("document.title") == HOSTILE[0]
    cells = browser.evaluate("[...document.querySelectorAll('th')].map(th => th.textContent)")
    assert set(HOSTILE[:5]) <= set(cells)


@pytest.mark.browser
def test_the_browser_notices_requests_and_errors(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<img src='absent.png'><script>nonsense()</script>")
    visit = browser.open(tmp_path / "bad.html")
    assert visit.requests == [(tmp_path / "absent.png").as_uri()]
    assert any("nonsense" in complaint for complaint in visit.complaints)


def test_the_command_writes_a_page_that_reproduces_the_run(cli, tmp_path):
    folder = tmp_path / "run"
    first = cli("run", "step-detection", "--replicates", 100, "--seed", 7, "--out", folder)
    assert (first.status, cli("report", folder).status) == (0, 0)
    page = (folder / "report.html").read_text(encoding="utf-8")
    for part in ("Size at α", "Power at α", "Difference in", ">published<", "No replicate failed"):
        assert part in page
    study = html.unescape(re.search(r"<pre[^>]*>(.*)</pre>", page, re.DOTALL)[1])
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    again = cli("run", tmp_path / "study.toml", "--format", "csv")
    assert again.out == cli("summary", folder, "--format", "csv").out
    assert cli("report", folder, "--output", tmp_path / "b" / "a.html").status == 0
    assert (tmp_path / "b" / "a.html").read_text(encoding="utf-8") == page


def test_the_command_refuses_what_it_cannot_do(cli, tmp_path):
    assert cli("report", tmp_path).status == 2
    answer = cli("report", tmp_path, "--output", tmp_path / "a.pdf")
    assert (answer.status, ".html" in answer.err) == (2, True)


def test_a_partial_run_says_so(cli, tmp_path):
    cli("run", "step-detection", "--replicates", 64, "--shard", "0/2", "--out", tmp_path / "run")
    answer = cli("report", tmp_path / "run")
    assert (answer.status, "partial" in answer.err) == (0, True)
    assert 'class="partial"' in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_figures_line_up_at_the_point():
    cells = aligned(["-0.0123 (0.0040)", "L 0.53 (0.11)", "n/a", ""])
    two = "\N{FIGURE SPACE}" * 2
    assert cells == ["−0.0123 (0.0040)", f"L 0.53{two} (0.11){two}", "n/a", ""]


def test_failures_are_listed_and_noted_under_the_plots(tmp_path):
    results("fragile").report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;too many&lt;/b&gt;" in page
    assert "Failed replicates are left out: up to" in page
    assert "functions of its own" in page
