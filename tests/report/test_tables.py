"""Filters, digits, shared terms and the sources of true values."""

import csv
import io
import json

import pytest

import fastsim as fs
from fastsim.report.shared_terms import shared_terms
from tests.report.studies import STUDIES, results, run_quietly


def markdown_rows(text):
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| ")]
    return [row for row in rows if not row[0].endswith(("--", "--:"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("estimates") / "run"
    run_quietly(STUDIES["estimates"](), out=path)
    return path


def test_filters_and_digits_leave_just_those_figures():
    found = results("curves")
    text = found.table(
        method="step", alpha=0.01, n=40, shift=[0.2, 0.6], digits=2, format="markdown"
    )
    query = (
        "method == 'step' and versus.isna() and alpha == 0.01 and n == 40 and shift in (0.2, 0.6)"
    )
    rows = found.summary().query(query)
    expected = [[str(r.shift), f"{r.value:.2f} ({r.mcse:.2f})"] for r in rows.itertuples()]
    assert markdown_rows(text) == [["shift", "step"], *expected]
    assert "(n = 40)" in text
    assert "Failures" not in text


def test_a_paired_column_needs_both_its_methods_unless_it_is_asked_for():
    def header(**filters):
        text = results("estimates").table("bias", format="markdown", **filters)
        return markdown_rows(text)[0][2:]

    assert header() == ["efron", "breslow", "breslow − efron"]
    assert header(method="breslow") == ["breslow"]
    assert header(paired=False) == ["efron", "breslow"]
    assert header(method="breslow", paired=True) == ["breslow − efron"]


def test_a_factor_may_head_the_columns():
    found = results("estimates")
    text = found.table(
        "bias", across="effect", digits=4, mcse=False, paired=False, format="markdown"
    )
    header, *rows = markdown_rows(text)
    bias = found.summary().query("measure == 'bias' and versus.isna()")
    wide = bias.pivot(index=["n", "method"], columns="effect", values="value")
    assert header == ["n", "method", "effect = 0", "effect = 0.5", "effect = 1"]
    assert {(int(n), method): values for n, method, *values in rows} == {
        key: [f"{x:.4f}" for x in row] for key, row in wide.iterrows()
    }
    bound = float(text.partition("are at most ")[2].split()[0].rstrip("."))
    assert bias["mcse"].max() <= bound < 1.1 * bias["mcse"].max()


def test_an_error_too_small_for_the_digits_is_not_shown_as_zero():
    assert "(<0.1)" in results("one").table(digits=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 21}, "unknown level of n '21'.*Choose from: 20, 80"),
        ({"efect": 0}, "Did you mean 'effect'"),
        ({"where": {"m": 1}}, "unknown factor 'm'"),
        ({"where": "n=20"}, "Map factors to levels"),
        ({"method": ["efron", "breslo"]}, "Did you mean 'breslow'"),
        ({"term": "age"}, "unknown term 'age'"),
        ({"alpha": 0.1}, "Choose from: 0.05"),
        ({"measures": "size_adjusted_power"}, "nothing matches measure = size_adjusted_power"),
        ({"measures": "relative_bias"}, "no relative_bias. Add it to the study's `measures`"),
        ({"method": "efron", "paired": True}, "nothing matches method = efron"),
        ({"digits": -1}, "digits cannot be -1"),
        ({"digits": 2.5}, "digits cannot be 2.5"),
        ({"across": "rows"}, "unknown factor for across"),
        ({"caption": "A"}, "for LaTeX"),
        ({"format": "latex", "label": "a}b"}, "the label cannot be"),
        ({"better": "lower"}, "an option of a ranking"),
    ],
)
def test_a_filter_that_matches_nothing_is_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        results("estimates").table(**options)


def test_the_command_filters_every_form(cli, folder):
    filters = "--where", "n=20,effect=0.50,1", "--method", "breslow"
    shown = cli("summary", folder, *filters, "--measure", "bias", "--digits", 3).out
    same = results("estimates").table("bias", n=20, effect=[0.5, 1], method="breslow", digits=3)
    assert shown == same + "\n"
    for more in ([], ["--replicates"]):
        text = cli("summary", folder, *filters, *more, "--format", "csv").out
        rows = list(csv.DictReader(io.StringIO(text)))
        cells = {(row["n"], float(row["effect"]), row["method"]) for row in rows}
        assert cells == {("20", 0.5, "breslow"), ("20", 1, "breslow")}
    records = json.loads(cli("summary", folder, "--alpha", 0.05, "--format", "json").out)
    assert {record["measure"] for record in records} == {"rejection_rate"}


@pytest.mark.parametrize(
    "arguments",
    ["--where n", "--where n=3 --format csv", "--term x --failures", "--digits 2 --format json"],
)
def test_the_command_refuses_bad_filters(cli, folder, arguments):
    done = cli("summary", folder, *arguments.split())
    assert (done.status, done.out, done.err.count("Error")) == (2, "", 1)


def test_the_name_of_a_method_selects_its_variants():
    found = results("steps")
    assert found.table(method="step") == found.table()


def test_estimates_with_different_terms_share_a_table_that_gives_each_source():
    found = results("kinds")
    text = found.table("bias", format="markdown")
    header, *rows = markdown_rows(text)
    assert header == ["n", "cumulative", "local", "cumulative − local"]
    assert [[cell.endswith("*") for cell in row[1:3]] for row in rows] == [[False, True]] * 2
    for part in (
        "Bias of mu",
        "unmarked, the generator's own",
        "large-sample",
        "local:mu for local",
    ):
        assert part in text
    assert found.table("bias", term="mu") == found.table("bias")
    alone = found.table("bias", term="local:mu")
    assert "Bias of local:mu" in alone
    assert "Each true value is the method's large-sample value" in alone
    assert "true value" not in found.table("interval_width").lower()


@pytest.mark.parametrize(
    ("methods", "names"),
    [
        (["a:mu a:r1", "b:mu"], ["mu", "a:r1", "mu"]),
        (["slope", "dose"], ["slope or dose"] * 2),
        # The only terms of two methods stay apart where a third has both.
        (["mu", "tau2", "mu tau2"], ["mu", "tau2", "mu", "tau2"]),
        (["a:mu", "b:mu", "mu a:mu"], ["a:mu", "mu", "mu", "a:mu"]),
    ],
)
def test_no_method_has_two_terms_under_one_name(methods, names):
    records = [
        {"method": str(k), "term": term, "measure": "empirical_se"}
        for k, terms in enumerate(methods)
        for term in terms.split()
    ]
    assert list(shared_terms(records).values()) == names
