"""A label stays text in every form of output."""

import csv
import io
import re
import warnings
from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from markdown_it import MarkdownIt

from fastsim.display.records import as_csv
from tests.report.studies import HOSTILE, results

PRINTABLE = [label.replace("\x1b", " ") for label in HOSTILE]


def cells_of(markup):
    tree = ElementTree.fromstring(f"<page>{markup}</page>")
    assert not {element.tag for element in tree.iter()} & {"script", "em", "a", "code"}
    return {"".join(cell.itertext()) for cell in tree.iter() if cell.tag in ("th", "td")}


def test_terminal():
    text = results("hostile").table()
    assert "\x1b" not in text
    assert all(label in text for label in PRINTABLE)


def test_notebook():
    assert set(PRINTABLE) <= cells_of(results("hostile")._repr_html_())


def test_markdown():
    markup = MarkdownIt().enable("table").render(results("hostile").table(format="markdown"))
    assert set(PRINTABLE) <= cells_of(markup)


def test_latex():
    text = results("hostile").table(format="latex")
    for written in (
        r"50\%\_\$x\$",
        "{[}bold{]}",
        r"\textless{}script",
        "対照群",
        r"\textbackslash{}",
    ):
        assert written in text
    body = "\n".join(line for line in text.splitlines() if not line.startswith("%"))
    assert not re.search(r"(?<!\\)[%_#]|\x1b|\\frac", body)


def test_spreadsheet():
    labels = {row["method"] for row in csv.DictReader(io.StringIO(results("hostile")._csv()))}
    assert labels == {"'=1+1" if label == "=1+1" else label for label in HOSTILE}
    rows = [{"@a": value} for value in ("+A1", "-A1", " =A1", "-1.5", -2)]
    assert as_csv(["@a"], rows).splitlines() == ["'@a", "'+A1", "'-A1", "' =A1", "-1.5", "-2"]


@pytest.mark.parametrize(
    ("kind", "selection"),
    [("power", {"x": "n"}), ("bias", {"n": 20, "effect": HOSTILE[1]}), ("size", {})],
)
def test_plots(kind, selection):
    image = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        results("hostile").plot(kind, **selection).savefig(image, format="svg")
    tree = ElementTree.fromstring(image.getvalue())
    assert set(PRINTABLE) <= {text.text for text in tree.iterfind(".//{*}text")}


def test_a_fit(cli, tmp_path):
    rows = [
        ["arm", *HOSTILE[:3]],
        *([label, 9 + k, 8, 7 - k] for k, label in enumerate(HOSTILE[3:])),
    ]
    with (tmp_path / "t.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    answer = cli("fit", "association", tmp_path / "t.csv", "--plot", tmp_path / "t.svg")
    assert answer.status == 0
    assert "\x1b" not in answer.out + answer.err
    assert all(label in answer.out for label in PRINTABLE)
    assert ElementTree.parse(tmp_path / "t.svg").getroot().tag.endswith("svg")
