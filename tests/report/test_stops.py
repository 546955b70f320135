"""The table and the plots of interim looks."""

import functools
import io

import numpy as np
import pytest

import fastsim as fs
from fastsim.core.errors import InputError
from tests.report.studies import results

COX = fs.method("cox", alternative="less")


@functools.cache
def trials():
    return fs.Study(
        data=fs.generator("exponential-survival", n=60, hazard=0.1, accrual=12, events=80),
        vary={"hazard_ratio": [1, 0.5]},
        methods={
            "fixed": COX,
            "late": COX | {"looks": [0.5, 0.75, 1], "futility": [0.5, 1]},
            "early": COX | {"looks": [0.25, 1], "bounds": [np.inf, 2]},
        },
        alpha=[0.025, 0.01],
        replicates=400,
        seed=1,
    ).run(workers=1)


def rates(measure, alpha=0.025):
    query = "measure == @measure and alpha == @alpha and method == 'late' and hazard_ratio == 0.5"
    return trials().summary().query(query)["value"].tolist()


def test_the_summary_has_a_row_for_each_look():
    table = trials().table(digits=3, mcse=False).partition("Trials that stop at α = 0.025\n")[2]
    rows = [line.split() for line in table.partition("\n\n")[0].splitlines()]
    efficacy, futility = (f"{rates(f'{r}_stop_rate')[0]:.3f}" for r in ("efficacy", "futility"))
    assert ["0.5", "late", "1", "0.5", "2.9626", "0.00153", efficacy, futility] in rows
    assert ["1", "early", "1", "0.25", "none", "none", "0.000"] in rows


def test_a_fixed_design_stands_beside_the_estimates_at_each_alpha():
    for alpha in (0.025, 0.01):
        for name in ("Bias of arm", "Mean of events"):
            header = trials().table().partition(f"{name} at α = {alpha}\n")[2].partition("\n")[0]
            assert header.split() == ["hazard_ratio", "fixed", "late", "early"]
    assert len(trials().ranking("mse", alpha=0.01)) == 3


def test_the_plot_of_bounds():
    (axes,) = trials().plot("bounds", method="late").axes
    fixed, efficacy, futility = (line.get_ydata() for line in axes.lines)
    assert fixed == pytest.approx([1.96, 1.96], abs=1e-4)
    assert efficacy == pytest.approx([2.9626, 2.3590, 2.0141], abs=1e-4)
    assert futility == pytest.approx([0, np.nan], nan_ok=True)


def test_the_plot_of_stops_stacks_the_summarys_shares():
    figure = trials().plot("stops", method="late", hazard_ratio=0.5, alpha=0.01, inches=3.4)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    _, *bars = figure.axes[0].patches
    expected = [*rates("efficacy_stop_rate", 0.01), *np.negative(rates("futility_stop_rate", 0.01))]
    assert [bar.get_width() for bar in bars] == pytest.approx(expected)
    assert bars[2].get_x() + bars[2].get_width() == pytest.approx(rates("rejection_rate", 0.01)[0])


def test_the_report_has_both_plots_and_the_bias(tmp_path):
    trials().report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for caption in ("Bounds at α = 0.01", "Where trials stop at α = 0.025", "Bias of arm"):
        assert f"</b> {caption}" in page
    assert "looks = [0.5, 0.75, 1], futility = [0.5, 1]" in page


@pytest.mark.parametrize("kind", ["bounds", "stops"])
def test_a_plot_says_what_it_needs(kind):
    with pytest.raises(InputError, match="needs a method with `looks`"):
        results("curves").plot(kind)
    with pytest.raises(InputError, match="has no option term"):
        trials().plot(kind, term="arm")
