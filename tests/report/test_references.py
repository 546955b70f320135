import io

import matplotlib as mpl
import pytest

import fastsim as fs
from fastsim.engine.define.study_file import bundled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("step-detection", "published"),
        ("partial-likelihood-efficiency", "theory"),
        ("poisson-trend", "theory"),
        *((name, "independent") for name in ("beetle-tests", "overdispersion", "car-nominal")),
        *((name, "independent") for name in ("meta-analysis", "tied-events")),
    ],
)
def test_only_what_was_published_is_headed_so(name, heading):
    table = fs.Study.from_file(name).run(replicates=4, workers=1).table(format="markdown")
    assert f" {heading} |" in table
    assert ("published" in table + bundled()[name].read_text()) == (heading == "published")


def test_a_plot_names_its_reference_whatever_the_users_matplotlibrc():
    results = fs.Study.from_file("car-nominal").run(replicates=50, workers=1)
    theirs = {"text.usetex": True, "axes.formatter.use_mathtext": True, "svg.fonttype": "none"}
    with mpl.rc_context(theirs):
        figure, picture = results.plot(), io.StringIO()
        figure.savefig(picture, format="svg", bbox_inches="tight")
        for form in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=form)
    assert ">independent<" in picture.getvalue()
    assert "mathdefault" not in picture.getvalue()
