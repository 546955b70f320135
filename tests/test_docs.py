"""Runs the manual: each page's Python blocks, and its `$ fastsim` and `$ Rscript` lines, in order,
in one folder. The output that a page shows must be what those lines print."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def runs_something(page):
    return re.search(r"^(```python|\$ fastsim)", page.read_text(), re.MULTILINE)


def with_its_needs(page):
    marks = [pytest.mark.r] * ('```r title="' in page.read_text())
    return pytest.param(page, marks=marks, id=name(page))


def lines(text):
    return "".join(f"\n{line.rstrip()}" for line in text.splitlines() if line.strip())


def is_shown_rightly(shown, output):
    """The shown lines are printed, in this order, with others between them only at a `...`."""
    parts = (re.escape(part) + "$" for part in lines(shown).split("\n...") if part)
    return re.search(".*?".join(parts), lines(output), re.MULTILINE | re.DOTALL) is not None


def test_shown_output_must_keep_its_lines_and_their_order():
    printed = "size\n0.05\n\npower\n0.80 \n"
    for shown in ["", "size\n0.05\npower\n", "...\n0.05\n...\n0.80\n...\n"]:
        assert is_shown_rightly(shown, printed)
    for shown in ["size\n0.80\n", "power\n...\n0.05\n", "power\n0.8\n", "ower\n", "0.05\n0.05\n"]:
        assert not is_shown_rightly(shown, printed)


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
            for command, shown in COMMAND.findall(text):
                program, *arguments = shlex.split(command.replace("\\\n", ""), comments=True)
                if program == "fastsim":
                    assert arguments[0] != "submit" or "--dry-run" in arguments
                    into = arguments[-1] if arguments[-2:-1] == [">"] else None
                    done = cli(*arguments[: -2 if into else None])
                    assert done.status == 0, done.err
                    if into:
                        Path(into).write_text(done.out)
                    output = done.out + done.err
                elif program == "Rscript":
                    output = subprocess.check_output([program, *arguments], text=True)
                else:
                    output = ""  # Other programs are not run, so no output of theirs may be shown.
                assert is_shown_rightly(shown, output), f"$ {command}\n{output}"


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guides/*.md")), ids=name)
def test_a_guide_shows_output_and_only_where_that_is_checked(page):
    blocks = BLOCK.findall(page.read_text())
    assert all(title or language in ("console", "python") for language, title, _ in blocks)
    sessions = [text for language, _, text in blocks if language == "console"]
    assert all(text.startswith("$ ") for text in sessions)
    assert any(shown.strip(".\n") for text in sessions for _, shown in COMMAND.findall(text))


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_of_a_page_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), (file, anchor)
    assert page.name == "README.md" or f"](docs/{name(page)})" in PAGES[0].read_text()
