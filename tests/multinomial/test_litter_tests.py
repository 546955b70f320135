"""Rao and Scott's and Williams's tests against plain code, published values and simulation."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import fastsim as fs
from fastsim.core.block import Block
from fastsim.core.status import Status
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._litter_tests import ONE_LITTER_EACH, UNDEFINED
from fastsim.multinomial._williams_law import TBar
from tests.catalog.digits import made
from tests.rates import near

DOSE = np.array([5, 0, 1, 0, 20, 5, 1, 0, 20, 0, 5, 1, 20, 20, 0.0])
THREE = fs.generator("dirichlet-multinomial", n=4, sizes=9, intercepts=[-1, -1], phi=0.1)


def analysed(name, counts, dose=DOSE, **options):
    block = Block(UNITS, 0, *UNITS.adopt({"counts": np.array(counts)}, {"dose": dose}))
    return made("method", fs.method(name, **options)).analyse(block, 0)


def litters(count=40):
    """Unsorted and unequal. One litter in twenty has no members."""
    random = np.random.default_rng(3)
    n = random.integers(2, 14, (count, len(DOSE))) * (random.random((count, len(DOSE))) > 0.05)
    y = random.binomial(n, random.beta(1, 4, n.shape))
    return np.stack([n - y, y], axis=2)


def groups_of(counts):
    own = [counts[(dose == DOSE) & counts.any(axis=1)] for dose in np.unique(DOSE)]
    return [(group[:, 1], group.sum(axis=1)) for group in own]


def rao_scott(counts, scores, least):
    x, n = [], []
    for events, sizes in groups_of(counts):
        p, m, effect = events.sum() / sizes.sum(), len(sizes), 1
        if np.ptp(events / sizes):
            variance = m / (m - 1) * ((events - sizes * p) ** 2).sum() / sizes.sum() ** 2
            effect = max(variance * sizes.sum() / (p * (1 - p)), least)
        x, n = [*x, events.sum() / effect], [*n, sizes.sum() / effect]
    p, centred = sum(x) / sum(n), scores - np.average(scores, weights=n)
    return x @ centred / np.sqrt(p * (1 - p) * (n @ centred**2))


def williams(counts, sign, transform):
    """By pooling adjacent violators."""
    values, pools = [sign * transform(y / n) for y, n in groups_of(counts)], []
    for own in values[1:]:
        pools.append(own)
        while len(pools) > 1 and pools[-2].mean() > pools[-1].mean():
            pools[-2:] = [np.concatenate(pools[-2:])]
    sizes = tuple(map(len, values))
    df = sum(sizes) - len(sizes)
    variance = sum(len(own) * own.var() for own in values) / df
    t = (pools[-1].mean() - values[0].mean()) / np.sqrt(variance * (1 / sizes[0] + 1 / sizes[-1]))
    return t, TBar(sizes, df).p_value(t)


@pytest.mark.parametrize("options", [{}, {"scores": [0, 1, 2, 3], "least_design_effect": 0}])
def test_rao_and_scotts_statistic(options):
    scores, least = options.get("scores", np.unique(DOSE)), options.get("least_design_effect", 1)
    expected = [rao_scott(counts, np.array(scores), least) for counts in litters()]
    found = analysed("rao-scott", litters(), alternative="greater", **options).test
    assert found.statistic == pytest.approx(expected, abs=1e-12)
    assert found._p_values() == pytest.approx(stats.norm.sf(expected))


@pytest.mark.parametrize("transform", ["none", "arcsine"])
def test_williamss_statistic_and_each_replicates_own_law(transform):
    scale = (lambda p: np.arcsin(np.sqrt(p))) if transform == "arcsine" else np.asarray
    up, down = (np.array([williams(c, sign, scale) for c in litters()]).T for sign in (1, -1))
    expected = {
        "greater": up,
        "less": [-down[0], down[1]],
        "two-sided": [
            np.where(up[0] >= down[0], up[0], -down[0]),
            np.minimum(2 * np.minimum(up[1], down[1]), 1),
        ],
    }
    for side, (statistic, p_value) in expected.items():
        found = analysed("williams", litters(), alternative=side, transform=transform).test
        assert found.statistic == pytest.approx(statistic, abs=1e-12)
        assert found._p_values() == pytest.approx(p_value)
        assert (found._rejects(0.3) == (p_value <= 0.3)).all()


@pytest.mark.parametrize(
    ("df", "published", "tolerance"),
    [
        # Williams's 5% points for 1, 2, ... doses in equal groups: recalled, not read from print.
        (5, [2.02, 2.14, 2.19, 2.21, 2.22, 2.23], 0.005),
        (10**9, [1.645, 1.716, 1.739, 1.750, 1.756], 0.0005),
        # As R's PMCMRplus prints them from his 1972 table.
        (12, [1.782, 1.873], 0.0005),
    ],
)
def test_the_published_critical_values(df, published, tolerance):
    found = [TBar((4,) * (k + 2), df).critical(0.05) for k in range(len(published))]
    assert found == pytest.approx(published, abs=tolerance)


@pytest.mark.parametrize(("sizes", "df"), [((23, 20, 47), 87), ((2, 9, 1), 2)])
def test_the_tail_for_two_doses_is_that_of_a_bivariate_t(sizes, df):
    control, low, high = sizes
    ratio = np.sqrt((1 / control + 1 / (low + high)) / (1 / control + 1 / high))

    def either(s, t):
        # The two numerators have the correlation `ratio`, so one of Owen's two terms is 0.
        wedge = special.owens_t(t * s, np.sqrt(1 - ratio**2) / ratio)
        return (stats.norm.sf(t * s) + stats.norm.sf(t * s / ratio)) / 2 + wedge

    s = np.linspace(1e-9, 5, 20_001)
    density = stats.chi(df, scale=df**-0.5).pdf(s)
    for t in (0.2, 1.7, 4, 9):
        expected = integrate.simpson(either(s, t) * density, x=s)
        assert TBar(sizes, df).p_value(np.array(t)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("sizes", [(3, 30, 2, 11, 1), (40, 1, 2, 3, 5, 8, 13)])
def test_the_tail_for_unequal_groups_against_simulation(sizes):
    random, n, df, draws = np.random.default_rng(1), np.array(sizes), 6, 200_000
    means = random.normal(size=(draws, len(n))) / np.sqrt(n)
    top = ((means * n)[:, :0:-1].cumsum(axis=1) / n[:0:-1].cumsum()).max(axis=1)
    t = (top - means[:, 0]) / np.sqrt(random.chisquare(df, draws) / df * (1 / n[0] + 1 / n[-1]))
    for bound in (-1.0, 0.0, 0.5, 2.0, 4.0):
        assert np.mean(t >= bound) == near(float(TBar(sizes, df).p_value(np.array(bound))), draws)


def test_data_without_a_test_get_a_status():
    none, alike = [[5, 0]] * 4, [[2, 1], [4, 2], [1, 2], [3, 6]]
    lost = [[0, 0], [0, 0], [1, 2], [3, 1]]
    data, dose = [none, alike, lost], [0, 0, 1, 1]
    found = analysed("rao-scott", data, dose)
    assert list(found.test.status) == [Status.NO_VARIATION, Status.OK, Status.UNIDENTIFIED]
    assert found.warnings[UNDEFINED].all()
    found = analysed("williams", data, dose).test
    assert list(found.status) == [Status.NO_VARIATION] * 2 + [Status.UNIDENTIFIED]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_on_binomial_groups_one_is_cochran_and_armitages_and_the_other_fails():
    data = fs.generator("binomial-groups", n=30, doses=[0, 1, 3], intercept=-1, slope=0.3)
    methods = {name: fs.method(name) for name in ("rao-scott", "williams", "linear-by-linear")}
    results = fs.Study(data=data, methods=methods, replicates=20, seed=1, keep_replicates=True).run(
        workers=1
    )
    z = results.replicates().pivot(index="replicate", columns="method", values="statistic")
    assert list(z["rao-scott"]) == pytest.approx(list(z["linear-by-linear"] * (90 / 89) ** 0.5))
    assert z["williams"].isna().all() and ONE_LITTER_EACH in results.warnings().to_csv()


@pytest.mark.parametrize(
    ("data", "method", "message"),
    [
        (THREE, fs.method("williams"), r"merge_categories = \[\[0\], \[1, 2\]\]"),
        (THREE | {"intercepts": [0]}, fs.method("rao-scott", scores=[0, 1]), "there are 3 doses"),
        (THREE, fs.method("rao-scott", scores=[1, 1, 1]), "no two that differ"),
        (THREE | {"intercepts": [0], "doses": [1, 1]}, fs.method("williams"), "two or more doses"),
        (THREE | {"intercepts": [0], "doses": [*range(51)]}, fs.method("williams"), "limit"),
        (THREE | {"intercepts": [0]}, fs.method("williams", adjust="holm"), "one by one"),
        (
            THREE | {"intercepts": [0], "covariates": {"a": [0, 1], "b": [1, 0]}},
            fs.method("rao-scott"),
            "the covariates a, b",
        ),
    ],
)
def test_refusals(data, method, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Study(data=data, methods={"m": method}, replicates=5, seed=1).run(workers=1)
