import contextlib
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fastsim.core.errors import InputError
from fastsim.io import read_data, read_records, read_table, read_toml
from tests.conftest import DATA
from tests.io.forms import FORMS, columns, rows_of, text, workbook

LARGE = "arm,time,count\nlow,1234.5,12000\nhigh,-17.25,800\nlow,1.125,2500000\nmid,3,1500\n"
NARROW = "dose,count\n0.5,3\n1.5,4\n2.5,12\n3.5,9\n4,20\n"
# Nothing in these tells 7.345 from 7345, so the reader asks.
UNCLEAR = {"simulated-taxa.csv": ["thousands-points"], "bcg.csv": ["thousands", "thousands-points"]}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_every_data_set(saved, form):
    for clean in [*sorted(DATA.glob("*.csv")), saved(LARGE, "large.csv"), saved(NARROW, "two.csv")]:
        file = saved(FORMS[form](rows_of(clean)))
        if form in UNCLEAR.get(clean.name, ()):
            with pytest.raises(InputError, match="Give --decimal"):
                read_data(file)
            continue
        frame = read_data(file)
        expected = pd.read_csv(clean)
        assert columns(frame) == columns(expected), clean.name


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        *[("cp1252", [word, "b"]) for word in ("café", "Ärzte", "it’s", "5 µg", "a–b", "Größe")],
        ("cp1252", ["élevé", "modéré", "“x”"]),
        *[("cp932", pair) for pair in (["男", "女"], ["A群", "B群"], ["プラセボ", "高用量"])],
        ("cp932", ["ﾌﾟﾗｾﾎﾞ", "ｼﾞﾂﾔｸ"]),
        ("utf-16-le", ["対照", "治療"]),
    ],
)
def test_encodings_are_recognised(saved, encoding, labels):
    content = text([["arm", "n"], *([label, "1"] for label in labels)]).encode(encoding)
    assert list(read_data(saved(content))["arm"]) == labels


def test_other_encodings_are_queried_and_can_be_named(saved):
    path = saved("arm,n\nконтроль,1\nлечение,2\n".encode("cp1251"))
    assert "--encoding" in read_data(path).attrs["notes"][0]
    assert read_data(path, encoding="cp1251")["arm"][2] == "контроль"
    with pytest.raises(InputError, match="line 2 is not utf-8"):
        read_data(path, encoding="utf-8")
    with pytest.raises(InputError, match="unknown encoding"):
        read_data(path, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("count\n1\n2\n", {"count": [1, 2]}, None),
        ("count\n1\n2\n\n3\n", {"count": [1, 2, 3]}, "empty line 4"),
        ("arm,5,10\nx,7,8\ny,9,3\n", {"arm": ["x", "y"], "5": [7, 9], "10": [8, 3]}, None),
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}, None),
        ("Counts by month\n\ncount\n1\n2\n", {"count": [1, 2]}, None),
        ("a   b\n  1   2.5\n 10   NA\n", {"a": [1, 10], "b": [2.5, None]}, None),
        ("# a,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}, None),
        ("# seed,7\n# n,2\na,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}, "above the table"),
        ("# seed 7\n" * 400 + "a b\n1 2\n3 4\n", {"a": [1, 3], "b": [2, 4]}, None),
        ("#x,y\n#1,1\na,b\np,q\nr,s\n", {"a": ["p", "r"], "b": ["q", "s"]}, None),
        ("#a,b\n(mg),(g)\n1,2\n3,4\n", {"#a": [1, 3], "b": [2, 4]}, "units"),
        (
            "#\tb\n#1\t2\n#2\t4\nUnpublished\nPreliminary",
            {"#": ["#1", "#2"], "b": [2, 4]},
            "lines 4, 5",
        ),
        (
            "id,Drug,,Placebo,\n,r,n,r,n\n1,2,3,4,5\n",
            {"id": [1], "Drug r": [2], "Drug n": [3], "Placebo r": [4], "Placebo n": [5]},
            None,
        ),
        ("#,b\n1,2\n3,4\n", {"#": [1, 3], "b": [2, 4]}, None),
        ("id,b\n#1,2\n#2,NA\n#3,4\n", {"id": ["#1", "#2", "#3"], "b": [2, None, 4]}, None),
        ("a,b\nNA,NA\n1,2\n.,-\n3,4", {"a": [None, 1, None, 3], "b": [None, 2, None, 4]}, None),
        ("a,b\n-,1\nnone,2\nNA,3\n", {"a": ["-", "none", None], "b": [1, 2, 3]}, None),
        ("a,b\nWAHR,1\nfalse,2\n,3\n", {"a": [True, False, None], "b": [1, 2, 3]}, None),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}, None),
        ("a,b\n1,x\noops,y\n3,z\n", {"a": [1, "oops", 3], "b": ["x", "y", "z"]}, None),
        ("a,b\noops,x\n1,y\n3,z\n", {"a": ["oops", 1, 3], "b": ["x", "y", "z"]}, None),
        ("a,b\n<5,<5\n1,2\n3,4\n5,6", {"a": ["<5", 1, 3, 5], "b": ["<5", 2, 4, 6]}, None),
        ("a,b\n1,2\n3,4\nx,y\n5,6\n", {"a": [1, 3, "x", 5], "b": [2, 4, "y", 6]}, None),
        ("a,b\n1,2\nx,y\n3,4\n5,6\n", {"a": [1, "x", 3, 5], "b": [2, "y", 4, 6]}, None),
        ("a;b\nx, y;1,5\nz, w;2\n", {"a": ["x, y", "z, w"], "b": [1.5, 2]}, None),
        ("a,b\nx;y,1.5\nz;w,2\n", {"a": ["x;y", "z;w"], "b": [1.5, 2]}, None),
        ('"a\nb",c\n1,2\n3,4\n', {"a b": [1, 3], "c": [2, 4]}, None),
        ("dose,0,1\n5,7,8\n6,9,3\n", {"dose": [5, 6], "0": [7, 9], "1": [8, 3]}, None),
        (",Arm,\nid,m,s\n1,2,3\n4,5,6", {"id": [1, 4], "m": [2, 5], "s": [3, 6]}, None),
        ('"",a\nx,1\ny,2\n', {"row_name": ["x", "y"], "a": [1, 2]}, None),
        ("a;b\n1.234;0,5\n12;1\n", {"a": [1234, 12], "b": [0.5, 1]}, None),
        ("a;b\n1,234;0,5\n12;1\n", {"a": [1.234, 12], "b": [0.5, 1]}, None),
        ("a,b\n1.234,1\n12,2\n", {"a": [1.234, 12], "b": [1, 2]}, None),
        ("a,b\n'=1+1,1\n[bold],2\n", {"a": ["=1+1", "[bold]"], "b": [1, 2]}, None),
        ('a,b\n"1,234",1\n12,2\n', {"a": [1234, 12], "b": [1, 2]}, "1,234 was read as 1234"),
        ("a,b\n5%,1\n7.5 %,2\n", {"a": [0.05, 0.075], "b": [1, 2]}, "5% is read as 0.05"),
        ("a,b\n1,2\n3\n5,6\n", {"a": [1, 3, 5], "b": [2, None, 6]}, "Too few cells on line 3"),
        ("a,b\nx,1\ny,2\nTotal,3\n", {"a": ["x", "y"], "b": [1, 2]}, "totals on line 4"),
        ("a,b\n1,1\n2,2\n合計,3\n", {"a": [1, 2], "b": [1, 2]}, "totals on line 4"),
        ("a,b\n1,1\n2,5\n3,2\n4,2\n,10", {"a": [1, 2, 3, 4, None], "b": [1, 5, 2, 2, 10]}, None),
        ("a,b\nMale,1\nmale,2\nmale,2", {"a": ["male"] * 3, "b": [1, 2, 2]}, "read as 'male'"),
        ("a,b\nAA,1\nAa,2\n", {"a": ["AA", "Aa"], "b": [1, 2]}, "two categories"),
        (
            "a,b\ntotal,1\npartial,2\ntotal,3\n",
            {"a": ["total", "partial", "total"], "b": [1, 2, 3]},
            None,
        ),
        (
            "a,b\nw,1\nx,2\nSubtotal,3\ny,4\nz,5\nSubtotal,9\nTotal,12\n",
            {"a": list("wxyz"), "b": [1, 2, 4, 5]},
            "lines 4, 7, 8",
        ),
    ],
)
def test_what_is_read_and_said(saved, content, expected, note):
    frame = read_data(saved(content))
    assert columns(frame) == expected
    assert note in " ".join(frame.attrs["notes"]) if note else frame.attrs["notes"] == []


def test_the_index_has_the_lines_of_the_file(saved):
    frame = read_data(saved('Title\n\na,b\n"x\ny",1\n\nz,2\n'))
    assert (frame.index.name, list(frame.index)) == ("line", [4, 7])
    book = read_data(saved(workbook({"s": [[], ["", "a", "b"], [], ["", "1", "2"]]})))
    assert list(book.index) == [4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of data below line 1"),
        ("1,2\n3,4\n", "line 1 has values where column names should be"),
        ("x,5,9\ny,3,4\n", "line 1 has values where column names should be"),
        ("a,b\n1,2\n1,5,3\n", "line 3 has 3 cells, but line 1 has 2 names"),
        ("dose,n\n1,5,20\n2,5,30\n", "line 2 has 3 cells"),
        ("study,effect\nAbe,0,5\nBo,1,2\n", "line 2 has 3 cells"),
        ('a,b\n"x,1\ny,2\n', "line 2: a quote"),
        ('a,b\n"x,1\n"y",2\nz,3\n', "line 2: a quote"),
        ("a,a\n1,2\n3,4\n", "line 1: two columns are called 'a'"),
        (
            "a;b\n12;1\n1.234;2\n",
            r"line 3: '1.234' in column 'a' may be 1234 or 1.234. .*--decimal",
        ),
        ("a\tb\n12\t1\n1,234\t2\n", "line 3: '1,234'"),
        ("a,b\nx,1\ny,2\nTotal,4\n", "line 4 is called 'Total', but is not the sum"),
        ("a,b\nx,0.1\ny,0.2\nOverall,0.16\n", "line 4 is called 'Overall'"),
        ("<html><table>", "web page"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)), "not plain text"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
    ],
)
def test_what_is_refused(saved, content, message):
    with pytest.raises(InputError, match=rf"file\.csv: .*{message}"):
        read_data(saved(content))


def test_the_decimal_mark_can_be_named(saved):
    path = saved("a;b\n12;1\n1.234;2\n")
    assert list(read_data(path, decimal=",")["a"]) == [12, 1234]
    assert list(read_data(path, decimal=".")["a"]) == [12, 1.234]


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_data(tmp_path)


def test_sheets(saved):
    one, two = [["a"], ["1.234"], ["12"]], [["b"], ["3"], ["4"]]
    path = saved(workbook({"One": one, "Two": two}))
    assert columns(read_data(path)) == {"a": [1.234, 12]}
    assert "not 'Two'" in read_data(path).attrs["notes"][0]
    assert columns(read_data(path, sheet="two")) == columns(read_data(path, 2)) == {"b": [3, 4]}
    with pytest.raises(InputError, match="unknown sheet 'Tow'"):
        read_data(path, sheet="Tow")


def test_limits(saved, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_data(tmp_path / "huge.csv")
    for content in ("1\n" * 2_000_001, "1," * 30_000):
        with pytest.raises(InputError, match="the limits are 2,000,000 rows"):
            read_data(saved(content))
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows of 16,384 columns"):
        read_data(tmp_path / "far.xlsx")


def test_a_workbook_that_unpacks_past_the_limit(saved, monkeypatch):
    monkeypatch.setattr("fastsim.io._sheet.LARGEST_UNPACKED", 1_000_000)
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(1_000_001))
    with pytest.raises(InputError, match="unpacked"):
        read_data(saved(out.getvalue()))


def test_records_are_plain_values(saved):
    path = saved("n;shift;link;on\n20;0,5;logit;TRUE\nlarge;;2;false\nsmall;1e-3;x;\n")
    records = read_records(path)
    assert [list(map(repr, record.values())) for record in records] == [
        ["20", "0.5", "'logit'", "True"],
        ["'large'", "None", "2", "False"],
        ["'small'", "0.001", "'x'", "None"],
    ]


@pytest.mark.parametrize("word", ["x", "a b", "m[k=1]", "", "NA", "True", "faux", "1e3", "007"])
def test_tidy_and_untidy_records_agree(saved, data, word):
    for rows in (rows_of(data / "step-study.csv"), [["a", "b"], ["1", "y"], ["-2.50", word]]):
        tidy = read_records(saved(text(rows)))
        assert repr(tidy) == repr(read_records(saved(FORMS["title-semicolons"](rows))))


def test_a_study_loads_no_heavy_library(saved):
    code = (
        f"import sys, fastsim.io as io; io.read_records({str(DATA / 'step-study.csv')!r}); "
        f"io.read_toml({str(saved('a = 1'))!r}); "
        "print({'pandas', 'numpy', 'fastsim.io._layout'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


_CELLS = [
    "",
    "1",
    "2",
    "0",
    "-3",
    "1.5",
    "1,5",
    "1.234",
    "1e999",
    "a",
    "b",
    "Total",
    "NA",
    '"',
    "#",
]
_CELLS += ["x:", "(mg)", "n", "dose", "TRUE", "5%", "9" * 30, "=", "[", "日"]


@settings(derandomize=True, max_examples=400, deadline=None, suppress_health_check=HealthCheck)
@given(
    st.integers(1, 5).flatmap(
        lambda n: st.lists(
            st.lists(st.sampled_from(_CELLS), min_size=n - 1, max_size=n), max_size=6
        )
    ),
    st.sampled_from(",;\t "),
)
def test_any_file_is_read_or_refused_with_a_message(saved, rows, delimiter):
    path = saved("\n".join(map(delimiter.join, rows)))
    for reader in (read_data, read_records, read_table, read_toml):
        with contextlib.suppress(InputError):
            assert reader(path) is not None


def test_random_frames_survive_every_form(saved):
    rng = np.random.default_rng(5)
    for form in [*FORMS] * 3:
        size = int(rng.integers(3, 12))
        kinds = {
            "real": lambda size=size: [f"{x:.2f}" for x in rng.normal(0, 3000, size)],
            "count": lambda size=size: [str(x) for x in rng.integers(0, 900, size)],
            "label": lambda size=size: list(rng.choice(["a b", "x, y", "low", "g1"], size)),
        }
        picked = rng.permutation(["real", *rng.choice(list(kinds), rng.integers(1, 5))])
        rows = list(
            map(list, zip(*([f"{k}{j}", *kinds[k]()] for j, k in enumerate(picked)), strict=True))
        )
        expected = pd.read_csv(io.StringIO(text(rows)))
        assert columns(read_data(saved(FORMS[form](rows)))) == columns(expected), (form, rows)


@pytest.mark.parametrize("name", ["pilot.xls", "pilot.ods"])
def test_older_and_open_workbooks(name):
    wanted = {"dose": [1.234, 2.5, 0.001], "arm": ["対照", "low", "low"], "killed": [6, None, 13]}
    assert columns(read_data(DATA / name)) == wanted


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("#SampleID\tarm\n#q2:types\tcategorical\nA1\ta\nA2\tb\n", ["#SampleID", "arm"], 2),
        (
            "# From biom\n#OTU ID,9,4,taxonomy\nt,1,2,k; p\nu,3,4,k; q\n",
            ["#OTU ID", "9", "4", "taxonomy"],
            2,
        ),
        ('"","arm"\n"1","a"\n"2","b"\n"3","a"\n', ["arm"], 3),
        (",31,7,12\nt,1,2,3\nu,4,5,6\n", ["row_name", "31", "7", "12"], 2),
        (
            "study arm,sex,\nlow,f,x\nlow,m,x\nhigh,f,x\nhigh,m,x\n",
            ["study arm", "sex", "column_3"],
            4,
        ),
    ],
)
def test_headers_as_qiime_and_r_write_them(saved, content, names, rows):
    frame = read_data(saved(content))
    assert (list(frame), len(frame)) == (names, rows)


@pytest.mark.parametrize("content", [",a,f\n7,b,f\n9,a,m\n", ",5,6,7\n3.5,4,1,2\n8,1,3,9\n"])
def test_a_first_row_of_data_with_a_gap_is_no_header(saved, content):
    with pytest.raises(InputError, match="values where column names should be"):
        read_data(saved(content))
