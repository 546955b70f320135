import pandas as pd
import pytest

from fastsim.core.errors import InputError
from fastsim.io import read_table
from tests.conftest import DATA
from tests.io.forms import FORMS, rows_of, text

LARGE = "arm,none,mild,severe\nplacebo,5000,1245,8\nlow,28,12174,84\nhigh,11,78,2110\n"
COUNTS = [[12, 7, 3], [8, 9, 6], [2, 5, 14]]


def with_totals(rows, name="Total"):
    body = [[*row, str(sum(map(int, row[1:])))] for row in rows[1:]]
    sums = [str(sum(map(int, column))) for column in list(zip(*body, strict=True))[1:]]
    return [[*rows[0], name], *body, [name, *sums]]


def long_form(rows):
    cells = [[r[0], name, n] for r in rows[1:] for name, n in zip(rows[0][1:], r[1:], strict=True)]
    return [["group", "answer", "Freq"], *cells]


@pytest.mark.parametrize("layout", [list, with_totals, long_form])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_every_table(saved, form, layout):
    for clean in (DATA / "mobility.csv", DATA / "pain-relief.csv", saved(LARGE, "large.csv")):
        table = read_table(saved(FORMS[form](layout(rows_of(clean)))))
        assert table.to_dict("split") == pd.read_csv(clean, index_col=0).to_dict("split")


@pytest.mark.parametrize(
    ("content", "rows", "columns", "note"),
    [
        ("12,7,3/8,9,6/2,5,14", "row 1", "column 1", None),
        ("12 7 3/8 9 6/2 5 14", "row 1", "column 1", None),
        ("Counts//12;7;3/8;9;6/2;5;14", "row 1", "column 1", None),
        ("z,12,7,3/y,8,9,6/x,2,5,14", "z", "column 1", None),
        ("c1,c2,c3/12,7,3/8,9,6/2,5,14", "row 1", "c1", None),
        ("none,mild,bad/12,7,3/8,9,6/2,5,14", "row 1", "none", "'none', as counts"),
        (",c,b,a/z,12,7,3/y,8,9,6/x,2,5,14", "z", "c", None),
        ("c,b,a/z,12,7,3/y,8,9,6/x,2,5,14", "z", "c", None),
        (",1,2,3/1,12,7,3/2,8,9,6/3,2,5,14", "1", "1", None),
        (",0,1,2/0,12,7,3/1,8,9,6/2,2,5,14", "0", "0", None),
        ("dose,1,2,3/0,12,7,3/10,8,9,6/50,2,5,14", "0", "1", "as the labels of the rows"),
        ("father,1,2,3/low,12,7,3/mid,8,9,6/top,2,5,14", "low", "1", "line 1 as the labels"),
        ("arm,0,1,2+/low,12,7,3/mid,8,9,6/top,2,5,14", "low", "0", None),
        ("father,c,b,a/1,12,7,3/2,8,9,6/3,2,5,14", "1", "c", "as the labels of the rows"),
        ("salt,c,b,a/0.5,12,7,3/1.5,8,9,6/2,2,5,14", "0.5", "c", "as the labels"),
        ("salt,c,b,a/0%,12,7,3/5%,8,9,6/9%,2,5,14", "0%", "c", None),
        ("c,b,a,arm/12,7,3,z/8,9,6,y/2,5,14,x", "z", "c", None),
        ("arm,c,b,a,Remarks/z,12,7,3,ok/y,8,9,6,/x,2,5,14,", "z", "c", "column 'Remarks'"),
        (",Pain,,/arm,c,b,a/z,12,7,3/y,8,9,6/x,2,5,14", "z", "c", None),
        ("pain,c,b,a/arm,,,/z,12,7,3/y,8,9,6/x,2,5,14", "z", "c", None),
        (
            ",,Pain,,,Total/,,c,b,a,/Arm,z,12,7,3,22/,y,8,9,6,23/,x,2,5,14,21/Total,,22,21,23,66",
            "z",
            "c",
            "column of totals",
        ),
        ("12,7,3,22/8,9,6,23/2,5,14,21/22,21,23,66", "row 1", "column 1", "row of totals"),
        (",c,b,a,Sum/z,12,7,3,22/y,8,9,6,23/x,2,5,14,21", "z", "c", "column of totals"),
        (",c,b,a,n/z,12,7,3,22/y,8,9,6,23/x,2,5,14,21", "z", "c", "column of totals"),
        (",c,b,a/z,12,7,3/y,8,9,6/x,2,5,14/合計,22,21,23", "z", "c", "row of totals"),
        (",c,b,a/z,12,7,3/y,8,9,6/x,2,5,14/,22,21,23", "z", "c", "row of totals"),
        (
            ",c,b,a,Total/z,12,7,3,22/y,8,9,6,23/x,2,5,14,21/Total,22,21,23,",
            "z",
            "c",
            "row of totals",
        ),
        (
            ",c,b,a,Yht/z,12,7,3,22/y,8,9,6,23/x,2,5,14,21/Yht,22,21,23,66",
            "z",
            "c",
            "row of totals",
        ),
        ("arm,1,2,3,Total/z,12,7,3,22/y,8,9,6,23/x,2,5,14,21", "z", "1", "column of totals"),
        (",c,b,a/Total,22,21,23/z,12,7,3/y,8,9,6/x,2,5,14", "z", "c", "row of totals"),
        (",Total,c,b,a/z,22,12,7,3/y,23,8,9,6/x,21,2,5,14", "z", "c", "column of totals"),
        (",c,b,a/z,12,7,3/y,8,9,6/x,2,5,14/All arms,22,21,23", "z", "c", "row of totals"),
        ("i,j,n/z,c,12/,b,7/,a,3/y,c,8/,b,9/,a,6/x,c,2/,b,5/,a,14", "z", "c", "label above"),
        ("arm,none,some,all/z,12,7,3/y,8,9,6/x,2,5,14", "z", "none", None),
        ("i,j,k/1,1,12/1,2,7/1,3,3/2,1,8/2,2,9/2,3,6/3,1,2/3,2,5/3,3,14", "1", "1", "one cell"),
        ("n,i,j/14,3,3/7,1,2/3,1,3/8,2,1/9,2,2/6,2,3/2,3,1/5,3,2/12,1,1", "1", "1", "one cell"),
        ("z,c,12/z,b,7/z,a,3/y,c,8/y,b,9/y,a,6/x,c,2/x,b,5/x,a,14", "z", "c", "z, y, x"),
    ],
)
def test_layouts(saved, content, rows, columns, note):
    table = read_table(saved(content.replace("/", "\n")))
    assert table.to_numpy().tolist() == COUNTS
    assert (table.index[0], table.columns[0]) == (rows, columns)
    assert note in " ".join(table.attrs["notes"]) if note else table.attrs["notes"] == []


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2/3,4", [[1, 2], [3, 4]]),
        ("Counts/5,6/7,8", [[5, 6], [7, 8]]),
        ("id,dose,pain,count/1,a,x,5/2,a,y,6/3,b,x,7/4,b,y,8", [[5, 6], [7, 8]]),
        ("a,1,2,3/b,4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("a,10,20/b,30,40/c,5,6", [[10, 20], [30, 40], [5, 6]]),
        ("yes,no/10,20/30,40", [[10, 20], [30, 40]]),
        ("10,10,20/20,20,40/5,6,11", [[10, 10, 20], [20, 20, 40], [5, 6, 11]]),
        (",a,b,Total/x,,3,3/y,2,1,3", [[0, 3], [2, 1]]),
        (",a,b/x,1,2/y,3,4/Subtotal,4,6/z,1,1/Total,5,7", [[1, 2], [3, 4], [1, 1]]),
        ("5,5,5/5,5,5/5,5,5/5,5,5", [[5, 5, 5]] * 4),
    ],
)
def test_small_tables(saved, content, expected):
    assert read_table(saved(content.replace("/", "\n"))).to_numpy().tolist() == expected


def test_a_cell_left_out_of_the_long_form_does_not_move_its_category(saved):
    table = read_table(saved("arm,pain,n\nz,none,4\nz,bad,1\ny,none,2\ny,mild,3\ny,bad,5\n"))
    assert table.to_dict("split") == {
        "index": ["z", "y"],
        "columns": ["none", "mild", "bad"],
        "data": [[4, 0, 1], [2, 3, 5]],
    }


@pytest.mark.parametrize("labels", [("zyx", "cba"), ("123", "012"), ("zyx", "012")])
def test_one_line_for_each_subject(saved, labels):
    down, across = labels
    cells = [(down[i], across[j], COUNTS[i][j]) for i in range(3) for j in range(3)]
    rows = [["arm", "pain"], *([a, b] for a, b, n in cells for _ in range(n)), ["NA", across[0]]]
    table = read_table(saved(text(rows)))
    assert table.to_dict("split") == {"index": [*down], "columns": [*across], "data": COUNTS}
    assert "Left out 1 of 67 rows" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,Total/x,1,2,3/y,3,4,8", "line 3: the counts add up to 7, not 8"),
        (",a,b/x,1,2/y,3,4/Total,4,7", "line 4: column 'b' adds up to 6, not 7"),
        (",a,b/x,1,2/y,3,4/Total,4,6/Percent,40,60", "line 4: column 'a' adds up to 44, not 4"),
        (",a,b/x,1,/y,3,4", "line 2: column 'b' has no value. Write 0"),
        (",a,b/x,1,2/y,-3,4", "line 3: column 'a' has -3"),
        (",a,b/x,1,2.5/y,3,4", "line 2: column 'b' has 2.5"),
        (",a,b/x,0.125,0.875/y,0.500,0.500", "column 'a' has 0.125"),
        (",a,b/x,10%,90%/y,30%,70%", "column 'a' has '10%'"),
        (",a,b,c/x,1,2,3/y,3,four,5/z,1,1,1", "line 3: column 'b' has 'four'"),
        ("1,2,3/4,5/6,7,8", "line 2: column 'column 3' has no value"),
        ("1,2,3/4,5,6,7/6,7,8", "line 2 has 4 cells"),
        (",a,b,c/x,1,2,3/x,3,4,5", "line 3: the label 'x' comes again"),
        (",a,a/x,1,2/y,3,4", "line 1: the label 'a' comes twice"),
        (",a,b/x,1,2", "1 by 2"),
        ("salt,a,b/0,1,2/10,3,4/50,5,6", "'salt', may hold counts or the labels"),
    ],
)
def test_what_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content.replace("/", "\n")))
