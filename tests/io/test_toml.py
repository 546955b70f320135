import re
import tomllib

import pytest

from fastsim.core.errors import InputError
from fastsim.io import read_toml

STUDY = """title = "Größe, it’s “large” – or not"   # it's a "comment"
replicates = 5e3
null = { shift = 0, link = "logit" }

[vary]
shift = [-0.5, 0]
link = ["logit", 'probit']

[methods."my test"]
method = "step-test"
"""
TITLE, REST = STUDY.split("\n", 1)


def curly(text):
    return re.sub(r"'(\w+)'", r"‘\1’", re.sub(r'"([^"]*)"', r"“\1”", text))


@pytest.mark.parametrize(
    "content",
    [
        *(STUDY.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(STUDY.replace("\n", end) for end in ("\r\n", "\r")),
        f"{TITLE}\n{curly(REST)}",
        TITLE + "\n" + REST.replace('"step-test"', '“step-test"').replace('"my test"', "„my test“"),
        STUDY.replace(" = ", "\u00a0=\u3000"),
        STUDY.replace(" = ", " ＝ "),
        STUDY.replace("-0.5", "−0.5"),
        f"```toml\n{STUDY}```\n",
    ],
)
def test_forms(saved, content):
    assert read_toml(saved(content)) == tomllib.loads(STUDY)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("method = step-test", "Put text in double quotes"),
        ('method = "step-test', "Close the quotes"),
        ("alpha = 0,05", "decimals with a point"),
        ("alpha = .05", "digit on each side"),
        ("alpha = 5%", "proportion"),
        ("replicates = 10,000", "10_000"),
        ("n = 20, 40, 60", "square brackets"),
        ("n = c(20, 40)", "square brackets"),
        ("n = [20 40]", "commas"),
        ("n = [20, 40", "End it with ]"),
        ("p = [1/3, 2/3]", "no arithmetic"),
        ("parallel = True", "lower case"),
        ("n: 20", "name = value"),
        ("n =", "Give it a value"),
        ("seed = 2", "Keep one"),
        ("[methods.my test]", "Quote a name"),
        ("[methods.対照]", "double quotes"),
        ("[data", "Close the bracket"),
        (r'file = "C:\Users\me.csv"', "write / for"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cure(saved, line, cure):
    with pytest.raises(InputError, match=rf"(?s)study\.toml: line 2: .*{re.escape(cure)}"):
        read_toml(saved(f"seed = 1\n{line}\nlast = 1\n", "study.toml"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * 5_000_001, "limit of 5 MB"),
        ("a = " + "[" * 5000, "nested"),
        ("a = " + "1" * 5000, "long"),
        ("b = 1\n" + "a." * 40_000 + "a = 1", "line 2: a key is nested past the limit of 32"),
        ("[" + "'a' . " * 40_000 + "a]", "line 1: a key is nested"),
        ("b = {" + "“a”." * 40_000 + "a = 1}", "line 1: a key is nested"),
        ("[data]\nmine = " + "[" * 300 + "]" * 300, "data.mine: the value is nested"),
        ("[data]\nmine = " + "{a = " * 200 + "1" + "}" * 200, "data.mine.a: the value is nested"),
        ("[" + "a." * 20 + "a]\n" + "b." * 20 + "b = 1", "a.a.a: the value is nested"),
    ],
    ids=["size", "depth", "digits", "key", "section", "curly-key", "list", "table", "both"],
)
def test_limits(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_toml(saved(content))


def test_dots_in_text_and_in_numbers_are_no_key(saved):
    dots = "a." * 100
    content = (
        f"a = '{dots}' # {dots}\nb = \"\\\"{dots}\"\nc = '''it's\n{dots}'''\n"
        f'd = """"\n{dots}"""\ne = {[0.5] * 100}\n{"f." * 31}f = 1\n'
    )
    assert read_toml(saved(content)) == tomllib.loads(content)
