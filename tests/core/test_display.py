from fastsim.display.tables import Grid, cell


def test_text_lines_up_with_wide_characters():
    lines = Grid("", ["arm", "n"], [["対照", "5"], ["other", "12"]]).text().splitlines()
    assert lines == ["arm     n", "-----  --", "対照    5", "other  12"]


def test_latex_has_true_minus_signs_and_breaks_long_tables():
    row = ["a-1", "-0.5 (1e-3)"]
    short, long = (Grid("T", ["x", "y"], [row] * count).latex() for count in (2, 41))
    assert r"a-1 & $-$0.5 (1e-3) \\" in short
    assert ("longtable" in short, "longtable" in long, "tabular" in long) == (False, True, False)


def test_cells():
    values = [None, float("nan"), True, 3.0, 0.12345, 1.234e-7]
    assert list(map(cell, values)) == ["", "", "yes", "3", "0.1235", "1.23e-07"]
