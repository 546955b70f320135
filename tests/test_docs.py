"""Runs the manual: each page's Python blocks, and its `$ fastsim` and `$ Rscript` lines, in order,
in one folder."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def runs_something(page):
    return re.search(r"^(```python|\$ fastsim)", page.read_text(), re.MULTILINE)


def with_its_needs(page):
    marks = [pytest.mark.r] * ('```r title="' in page.read_text())
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", [*map(with_its_needs, filter(runs_something, PAGES))])
def test_the_code_on_a_page_runs(page, cli, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    for file in data.glob("*.csv"):
        shutil.copy(file, tmp_path)
    namespace = {"__name__": "page"}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, f"<{page.name}>", "exec"), namespace)
        elif language == "console":
            for command, shown in re.findall(
                r"^\$ (.*)\n((?:[^$].*\n|\n)*)", text.replace("\\\n", ""), re.M
            ):
                program, *arguments = shlex.split(command, comments=True)
                if program == "fastsim":
                    into = arguments[-1] if arguments[-2:-1] == [">"] else None
                    done = cli(*arguments[: -2 if into else None])
                    assert done.status == 0, done.err
                    if into:
                        Path(into).write_text(done.out)
                    output = done.out + done.err
                elif program == "Rscript":
                    output = subprocess.check_output([program, *arguments], text=True)
                else:
                    continue
                printed = {line.rstrip() for line in output.splitlines()}
                assert set(shown.splitlines()) - {"", "..."} <= printed, output


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_the_links_of_a_page_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), (file, anchor)
    assert page.name == "README.md" or str(page.relative_to(ROOT)) in PAGES[0].read_text()
