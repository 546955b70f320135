"""The cases of every generator and method. A new entry of the catalog adds its own to `CASES`.

A generator's `Draws` and a method's `Pin` hold the hash of all that it makes with some parameters.
A failing test prints the hash that it found. Those of revision 1 were taken from release 4a746cf.
A method's hashes change only together with its revision, and a released generator's never do.
"""

import math

import numpy as np
from scipy import special

import fastsim as fs
from fastsim.ordinal._plan import _with_cumulative_ratios


class Draws:
    """A generator's hashes: of its data sets, and of its true values."""

    def __init__(self, digits, truth, /, **parameters):
        self.digits, self.truth, self.values = digits, truth, parameters


class Pin:
    """A method's hash, on the data sets of one generator or of a list of them."""

    def __init__(self, digits, data, /, **options):
        self.digits, self.values = digits, options
        self.data = data if isinstance(data, list) else [data]


class Size:
    """A method on large data sets under its null, where it rejects 5% of them.

    A test that has another size even in the limit states it as `limit`. Those below come from
    2 × 10⁷ draws, in NumPy, of the normal law that the table tends to.
    """

    def __init__(self, data, /, *, limit=0.05, replicates=100_000, **options):
        self.data, self.limit, self.replicates, self.values = data, limit, replicates, options


class Covers:
    """A method on large data sets of its own model, where each term's limits and error are right.

    `truth` has the true values that the generator does not know.
    """

    def __init__(self, data, /, *, truth=None, replicates=4000, **options):
        self.data, self.truth, self.replicates, self.values = data, truth, replicates, options


class Entry:
    def __init__(self, *cases, revision):
        self.cases, self.revision = cases, revision


ROWS = [[0.25] * 4, [0.178, 0.224, 0.263, 0.336], [0.120, 0.188, 0.261, 0.431]]
CELLS = [[p / 3 for p in row] for row in ROWS]
TABLES = [
    fs.generator("product-multinomial", n=[8, 300, 10**8], probabilities=ROWS, effect=0.9),
    fs.generator("multinomial", n=50, probabilities=CELLS),
    fs.generator("latent-shift", n=12, shift=0.3),
    fs.generator("latent-shift", n=40, rows=5, shift=0.3, distribution="logistic"),
    fs.generator("latent-shift", n=9, rows=2, shift=0.3, distribution="exponential"),
]
TABLE = TABLES[2]
SQUARE = fs.generator("latent-shift", n=30, rows=4, shift=0.2)
NULL_TABLE = fs.generator("latent-shift", n=10**5)
NULL_ROWS = fs.generator("product-multinomial", n=10**5, probabilities=ROWS, effect=0)
NULL_CELLS = fs.generator("multinomial", n=10**6, probabilities=CELLS, effect=0)

UNITS = {"n": 8, "sizes": [8, 12, 16], "link": "cumulative", "intercepts": [-0.2, -1.2]}
LITTER = {**UNITS, "slope": 0.3, "phi": 0.15}
LITTERS = [
    fs.generator("dirichlet-multinomial", **LITTER | {"sizes": [9, 90]}),
    fs.generator("dirichlet-multinomial", n=3, sizes=5, intercepts=[-1, -2], slope=0.3, phi=0.05),
]
LARGE_UNITS = {"n": 1, "sizes": 10**5, "intercepts": [-0.2, -1.2]}
NULL_UNITS = fs.generator("dirichlet-multinomial", **LARGE_UNITS)
LINEAR_UNITS = fs.generator("dirichlet-multinomial", **LARGE_UNITS, slope=0.3)
MANY_UNITS = {"n": 250, "sizes": 6, "doses": [0, 1], "intercepts": [-0.5]}
NULL_LITTERS = fs.generator("dirichlet-multinomial", **MANY_UNITS, phi=0.2)
NULL_MIXTURE = fs.generator("logistic-normal", **MANY_UNITS, sd=0.8)

DOSES = {"n": [9, 20, 5000], "intercept": -0.5, "slope": 0.4}
GROUPS = [
    fs.generator("binomial-groups", **DOSES),
    fs.generator("binomial-groups", n=3, doses=[0, 1, 2, 4], intercept=-2, slope=0.6),
]
NULL_GROUPS = fs.generator("binomial-groups", n=10**5, intercept=-0.5)
LINEAR_GROUPS = fs.generator("binomial-groups", n=10**5, intercept=-0.5, slope=0.4)

EFFECTS = {"effect": 0.3, "tau2": 0.05, "subgroups": [1, 2]}
STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2, 0.03], n=7, **EFFECTS)
NULL_STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2, 0.03], n=8, subgroups=[1, 2])
MANY_STUDIES = fs.generator(
    "meta-effects", variances=[0.01, 0.2, 0.03], n=400, tau2=0.1, subgroups=[1, 2]
)
NULL_MEANS = fs.generator("meta-two-arm-means", n=[10**5, 10**6], studies=6)
NULL_EVENTS = fs.generator("meta-two-arm-events", n=[10**5, 10**6], studies=6, control_risk=0.2)

FEW_EVENTS = {"n": [4, 5, 3], "mean": 0.2, "ratio": 2, "observations": True}
SPARSE = fs.generator("poisson", **FEW_EVENTS)
IRRATIONAL = fs.generator("poisson", n=4, mean=0.5, scores=[0, 1, math.pi, math.e**2])
NULL_COUNTS = fs.generator("poisson", n=[3000, 5000, 2000, 4000], mean=10)
NULL_SINGLES = fs.generator("poisson", n=5, groups=3, mean=1000, observations=True)
NULL_OVERDISPERSED = fs.generator(
    "negative-binomial", n=100, groups=3, mean=20, dispersion=3, observations=True
)

TRIAL = {
    "n": 45,
    "allocation": [1, 2, 3.5],
    "effect": [0.5, -0.3],
    "covariate_effects": [0.4, -0.7],
    "covariates": ["normal", 0.3],
    "stratum_effects": [0, 1],
    "stratum_shares": [1, 2],
    "accrual": 4,
    "follow_up": 1,
}
PIECES = {"breaks": [0.3, 1], "hazard": [2, 0, 0.5]}
PERIODS = {"hazard": [0.3, 0.1, 0, 0.5, 0.6, 0.6]}
TWO_ARMS = [
    fs.generator("exponential-survival", n=20, effect=1, covariate_effects=[0.3], dropout=0.3),
    fs.generator("exponential-survival", n=4, horizon=0.3),
]
TRIALS = [fs.generator("exponential-survival", **TRIAL, width=0.25), *TWO_ARMS]
NULL_TRIAL = fs.generator("exponential-survival", n=200, horizon=1)
NULL_WEIBULL = fs.generator("weibull-survival", n=200, shape=1.5, horizon=1)
NULL_PIECES = fs.generator("piecewise-survival", n=500, allocation=[1, 1, 1], horizon=2, **PIECES)
NULL_PERIODS = fs.generator("discrete-survival", n=200, hazard=0.1, periods=3)
SLOW = {"replicates": 15_000}


def ratios(kind, rows, columns):
    """Large tables whose log odds ratios of this kind follow the row-column model, as here."""
    at = 0.3 + np.add.outer([-rows, rows], [-columns, 0, columns])
    if kind == "cumulative":
        cells = _with_cumulative_ratios(np.full((3, 4), 1 / 12), at)
    else:
        cells = np.exp(np.pad(at.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0))))
    cells /= cells.sum(axis=1, keepdims=True)
    return fs.generator("product-multinomial", n=10**5, probabilities=cells.tolist())


def large_units(link, **more):
    values = LARGE_UNITS | {"link": link, "slope": 0.3} | more
    return fs.generator("dirichlet-multinomial", **values)


def lognormal_times(rng):
    """Proportional hazards about a subject at the means, whose time is standard lognormal."""
    arm = np.arange(400) % 2
    survival = rng.random(400) ** np.exp(-0.4 * (arm - 0.5))
    return {"time": np.exp(-special.ndtri(survival)), "status": np.ones(400, int), "arm": arm}


# With rare categories the equation of φ depends much on the other coefficients.
RARE_LITTERS = large_units("baseline", n=900, sizes=[8, 12], intercepts=[-2, -2.5], phi=0.2)
LITTERS_BY_DOSE = large_units("cumulative", n=600, sizes=8, doses=[0, 1], phi=[0.1, 0.3])
WITH_PHI = {"phi_errors": True, "replicates": 1500}
ALL_TERMS = {"report_intercepts": True}
LARGE_STUDIES = fs.generator("meta-effects", variances=[0.01, 0.2], n=500, effect=0.3, tau2=0.1)
EFFECTIVE = {"n": 300, "effect": 0.4, "covariate_effects": [0.3], "horizon": 1.5}
LARGE_TRIAL = fs.generator("exponential-survival", **EFFECTIVE)

# fmt: off
CASES = {
    ("generator", "product-multinomial"): Entry(
        Draws("5e543d039504", "65ed3a6846ac", n=[8, 300, 10**8], probabilities=ROWS, effect=0.9),
        Draws("0ae8b7bf5f86", "f937ffe7199e", n=2, probabilities=ROWS, allocation=[1, 2, 1.5]),
        Draws(
            "b6416417d4ed", "9ed8d474bf21", n=9, probabilities=ROWS, effect=0.5,
            null_probabilities=[ROWS[0]] * 3,
        ),
        revision=1,
    ),
    ("generator", "multinomial"): Entry(
        Draws("0a308dee349b", "d984658c622b", n=50, probabilities=CELLS),
        Draws("54f58f0b0021", "8e6c468284aa", n=5, probabilities=CELLS, effect=0.5),
        Draws(
            "47b6e98d08f9", "fc88a695abfa", n=30, probabilities=CELLS, effect=0.5,
            null_probabilities=CELLS[::-1],
        ),
        revision=1,
    ),
    ("generator", "latent-shift"): Entry(
        Draws("4e465b425fbc", "ea042161021c", n=12, shift=0.3),
        Draws("4546214ddff9", "640520fd3bda", n=40, rows=5, shift=0.3, distribution="logistic"),
        Draws("009dee988dec", "e3b0c44298fc", n=9, rows=2, shift=0.3, distribution="exponential"),
        Draws(
            "f7bc85c54a75", "8d83efe5aa9a", n=3, cuts=[-1, 0.5], shift=[0, 1, 0.2],
            allocation=[2, 1, 1],
        ),
        Draws("e3a3b9c6c11e", "903479534456", n=700, columns=7, shift=0.1),
        revision=1,
    ),
    ("method", "step-test"): Entry(
        Pin("ff63da07afa5", TABLES),
        Pin("1adb9ebca37e", TABLES, odds_ratio="local"),
        Pin("9047f8e31763", TABLES, zeros="none"),
        Pin("3a32ddfd70f4", TABLES, zeros="add", sampling="multinomial", fit_level=0.5),
        Pin("84f80b3b884f", TABLES, zero_constant=0.1, sampling="product-multinomial"),
        Size(NULL_TABLE, limit=0.0449),
        Size(NULL_TABLE, limit=0.0729, odds_ratio="local"),
        revision=1,
    ),
    ("method", "permutation-step-test"): Entry(
        Pin("67bc46ebfa5c", TABLES, permutations=19),
        Size(fs.generator("latent-shift", n=200), odds_ratio="local", permutations=19, **SLOW),
        revision=1,
    ),
    ("method", "association-goodness-of-fit"): Entry(
        Pin("7267f90b8ab7", TABLES),
        Pin("788928e4db23", TABLES, model="uniform", odds_ratio="local"),
        Pin("6056d87799cb", TABLES, model="independence"),
        Pin("455024438716", TABLE, design=[[1, k] for k in range(6)]),
        Size(NULL_ROWS),
        Size(NULL_CELLS, model="uniform", odds_ratio="local"),
        revision=1,
    ),
    ("method", "association-wald"): Entry(
        Pin("c16241d09354", TABLES),
        Pin("8f3068819189", TABLES, model="uniform", alternative="greater", level=0.9),
        Pin("759962c68ed9", TABLES, model="column", term="beta[2]", alternative="less"),
        Pin("3d7464cbb439", TABLE, model="row", term="row-effects"),
        Pin("cb079c1c7b38", SQUARE, term="symmetry", odds_ratio="local"),
        Size(NULL_ROWS),
        Size(NULL_CELLS, term="column-effects", odds_ratio="local"),
        Size(NULL_TABLE, model="uniform", alternative="greater"),
        Covers(ratios("cumulative", 0.05, 0.1)),
        Covers(ratios("local", 0.05, 0.1), odds_ratio="local"),
        Covers(ratios("cumulative", 0.05, 0), model="row"),
        Covers(ratios("local", 0, 0.1), model="column", odds_ratio="local"),
        Covers(ratios("cumulative", 0, 0), model="uniform"),
        revision=1,
    ),
    ("method", "pearson-chi-square"): Entry(
        Pin("c915f374a8ca", TABLES), Size(NULL_ROWS), revision=1,
    ),
    ("method", "likelihood-ratio-chi-square"): Entry(
        Pin("5364900ff55d", TABLES), Size(NULL_CELLS), revision=1
    ),
    ("method", "linear-by-linear"): Entry(
        Pin("b0f8b057f7a7", TABLES),
        Pin("60dca90a5783", TABLE, row_scores=[0, 1, 5], alternative="greater"),
        Pin("459c48097b4b", TABLE, column_scores=[1, 2, 4, 8], alternative="less"),
        Size(NULL_ROWS),
        revision=1,
    ),
    ("method", "kruskal-wallis"): Entry(Pin("5f047e5911ef", TABLES), Size(NULL_ROWS), revision=1),
    ("method", "jonckheere-terpstra"): Entry(
        Pin("07ba00b1fb3a", TABLES),
        Pin("8e2d28aa52dd", TABLE, alternative="greater"),
        Pin("018754a66f6c", TABLE, alternative="less"),
        Size(NULL_ROWS),
        revision=1,
    ),
    ("method", "cumulative-chi-square"): Entry(
        Pin("89b6459a8994", TABLES),
        Pin("5e21f8fef002", TABLES, ordered="columns"),
        Size(NULL_TABLE, limit=0.0491),
        Size(NULL_TABLE, limit=0.0505, ordered="columns"),
        revision=1,
    ),
    ("generator", "dirichlet-multinomial"): Entry(
        Draws("3ddbf8a3f0b8", "ec711501bc21", **LITTER, draw_sizes=True),
        Draws("637f04e689f6", "155aaf0ba60d", **LITTER | {"sizes": 300, "phi": [0.1, 0, -1e-4]}),
        Draws(
            "ab047c961d92", "032c0f7e6b97", **LITTER | {"link": "adjacent"}, doses=[0, 3],
            allocation=[2, 1],
        ),
        Draws(
            "c27514482780", "8b94838163e6", n=4, sizes=7, link="continuation", probabilities=ROWS,
            effect=0.5,
        ),
        Draws(
            "a593ab61460d", "7824dff06f2f", n=2, sizes=[[3], [4, 5], [6]], link="cloglog",
            intercepts=[0, -1], covariates={"a": [0, 1, 2], "b": [1, 0, 1]},
            coefficients={"a": 0.2, "b": [0.1, -0.1]},
        ),
        revision=1,
    ),
    ("generator", "logistic-normal"): Entry(
        Draws("ace9c34a6785", "d5e5f3a47c1b", **UNITS, sd=0.8),
        Draws(
            "002d64e02d19", "e3b0c44298fc", n=3, sizes=200, intercepts=[0, 1], slope=[0.2, -0.2],
            sd=2,
        ),
        revision=1,
    ),
    ("method", "multinomial-regression"): Entry(
        Pin("45b42c83ac28", LITTERS),
        Pin("5e19ef9433eb", LITTERS, link="cloglog", test="score"),
        Pin("a29295728572", LITTERS, link="adjacent", test="wald", covariance="observed"),
        Pin("54d2fa381fac", LITTERS, test="deviance", coding="groups", report_intercepts=True),
        Pin("24477c1c016d", LITTERS, test="wald", term="dose(2)", covariance="expected", level=0.9),
        Pin("05927789de32", LITTERS, test="score", term="dose(1)", alternative="less"),
        Pin("d5e784d909b8", LITTERS, test="likelihood-ratio", parallel=True, alternative="greater"),
        Pin("736473760efe", LITTERS, hypothesis="parallel", link="cumulative", test="score"),
        Pin("98249dbd8178", LITTERS, hypothesis="linearity"),
        Pin("6eb94fffa466", LITTERS, estimator="dirichlet", link="cumulative", parallel=True),
        Pin(
            "d00b336c926a", LITTERS, estimator="dirichlet", hypothesis="overdispersion",
            phi_errors=True,
        ),
        Pin(
            "b07afe9ec791", LITTERS, estimator="dirichlet", hypothesis="equal-dispersion",
            test="wald",
        ),
        Pin("33dfeb696fd5", LITTERS, estimator="dirichlet", test="wald", covariance="linearised"),
        Pin("8e9d1c2434e3", LITTERS, estimator="gee", link="continuation", dispersion="groups"),
        Pin("e21add6ff03f", LITTERS, estimator="gee", covariance="corrected-sandwich"),
        Pin("7dee0aeee7c3", LITTERS, estimator="gee", covariance="naive", test="pearson"),
        Pin(
            "323d1629f538", LITTERS, estimator="gee", covariance="blockwise-sandwich",
            hypothesis="overdispersion", dispersion_scale="identity",
        ),
        Pin(
            "f341070f3f2c", LITTERS, estimator="gee", covariance="sandwich",
            hypothesis="overdispersion", dispersion_scale="identity",
        ),
        Pin(
            "a36e96651831", LITTERS, estimator="gee", covariance="corrected-sandwich",
            phi_errors=True,
        ),
        Size(NULL_UNITS),
        Size(NULL_UNITS, test="score", link="adjacent"),
        Size(NULL_UNITS, test="wald", link="cumulative", parallel=True, alternative="less"),
        Size(LINEAR_UNITS, test="deviance"),
        Size(LINEAR_UNITS, hypothesis="parallel"),
        Size(LINEAR_UNITS, hypothesis="linearity", test="wald"),
        Size(NULL_LITTERS, estimator="dirichlet", **SLOW),
        Size(NULL_LITTERS, estimator="dirichlet", hypothesis="equal-dispersion", **SLOW),
        Size(NULL_MIXTURE, estimator="gee", **SLOW),
        Covers(large_units("baseline"), **ALL_TERMS),
        Covers(large_units("adjacent"), link="adjacent", coding="groups", covariance="observed"),
        Covers(large_units("continuation"), link="continuation", covariance="expected"),
        Covers(large_units("cloglog"), link="cloglog", parallel=True, **ALL_TERMS),
        Covers(RARE_LITTERS, estimator="dirichlet", covariance="linearised", **WITH_PHI),
        Covers(RARE_LITTERS, estimator="gee", covariance="sandwich", **WITH_PHI),
        Covers(RARE_LITTERS, estimator="gee", covariance="corrected-sandwich", **WITH_PHI),
        Covers(
            LITTERS_BY_DOSE, estimator="gee", link="cumulative", dispersion="groups",
            dispersion_scale="identity", **WITH_PHI,
        ),
        Covers(
            LITTERS_BY_DOSE, estimator="dirichlet", link="cumulative", dispersion="groups",
            covariance="expected", **WITH_PHI,
        ),
        # These two are right for the slopes alone, and warn where φ's error is asked for.
        Covers(RARE_LITTERS, estimator="gee", covariance="naive", replicates=1500),
        Covers(RARE_LITTERS, estimator="gee", covariance="blockwise-sandwich", replicates=1500),
        revision=2,
    ),
    ("generator", "binomial-groups"): Entry(
        Draws("d553c5b4aebc", "346f78c31b0b", **DOSES),
        Draws("33e3f365f069", "346f78c31b0b", **DOSES, link="probit"),
        Draws("bc5382cb5a61", "346f78c31b0b", **DOSES, link="cloglog"),
        Draws(
            "daf903f363c3", "1178d9d27f88", n=4, doses=[0, 2], allocation=[1, 3],
            probabilities=[0.2, 0.7], effect=0.5,
        ),
        Draws(
            "8c5fe0cfb3d4", "fb93b6e5a6fa", n=6, intercept=0, covariates={"age": [1, 2, 4]},
            coefficients={"age": 0.3},
        ),
        Draws("be2e8367ae40", "37e286a5f8d4", **DOSES, effect=0.4, control={"dose": 0}),
        revision=1,
    ),
    ("method", "binomial-regression"): Entry(
        Pin("9f3bf50bf420", GROUPS),
        Pin("764938dc7b03", GROUPS, link="probit"),
        Pin("062977854599", GROUPS, link="cloglog"),
        Pin("d9125e6fcd86", GROUPS, test="wald", link="probit", covariance="observed"),
        Pin("e86e32fb42fc", GROUPS, test="wald", coding="groups"),
        Pin("fcc09c967804", GROUPS, test="score", alternative="greater"),
        Pin("63f36abb475c", GROUPS, test="score", hypothesis="linearity"),
        Pin("5afea27e4dc1", GROUPS, test="deviance"),
        Pin("8692ccbeba66", GROUPS, test="pearson"),
        Size(NULL_GROUPS),
        Size(NULL_GROUPS, test="wald", link="cloglog"),
        Size(NULL_GROUPS, test="score", link="probit", alternative="greater"),
        Size(LINEAR_GROUPS, test="pearson"),
        Size(LINEAR_GROUPS, hypothesis="linearity"),
        Covers(LINEAR_GROUPS, **ALL_TERMS),
        Covers(LINEAR_GROUPS | {"link": "probit"}, link="probit", covariance="observed"),
        Covers(LINEAR_GROUPS | {"link": "cloglog"}, link="cloglog", coding="groups"),
        revision=2,
    ),
    ("generator", "meta-effects"): Entry(
        Draws("e3dd647f3268", "7be4d649da4c", variances=[0.01, 0.2, 0.03], n=7, **EFFECTS),
        Draws("03065bba8d7d", "e3b0c44298fc", variances=[0.1, 2], subgroups=[1, 2], shift=0.4),
        revision=1,
    ),
    ("generator", "meta-two-arm-means"): Entry(
        Draws("f6622e56cf6b", "7be4d649da4c", n=[2, 8], studies=5, hedges="exact", **EFFECTS),
        Draws("89e695e7a21e", "adc091ca42d5", n=[30, 400], allocation=[2, 1], effect_type="d"),
        revision=1,
    ),
    ("generator", "meta-two-arm-events"): Entry(
        Draws("b3fb0bf8b4d1", "7be4d649da4c", n=60, studies=5, control_risk=0.15, **EFFECTS),
        revision=1,
    ),
    ("method", "meta-pooled"): Entry(
        Pin("44a22cb11ec8", STUDIES, tau2="fixed"),
        Pin("9d8254b2b03f", STUDIES, tau2="dl", knapp_hartung=True),
        Pin("214868ea3a39", STUDIES, tau2="pm"),
        Pin("62c10c7109e2", STUDIES, knapp_hartung_floor=True),
        Pin("8f55f3c5e3d9", STUDIES, alternative="greater", level=0.9),
        Pin("66698847f006", STUDIES, alternative="less", knapp_hartung=True),
        Size(NULL_MEANS, tau2="fixed"),
        Size(NULL_EVENTS, tau2="fixed", alternative="less"),
        Size(MANY_STUDIES, **SLOW),
        Size(MANY_STUDIES, tau2="dl", knapp_hartung=True, **SLOW),
        Covers(LARGE_STUDIES),
        Covers(LARGE_STUDIES, tau2="dl", knapp_hartung=True),
        Covers(LARGE_STUDIES, tau2="pm"),
        Covers(LARGE_STUDIES | {"tau2": 0}, tau2="fixed"),
        revision=1,
    ),
    ("method", "meta-heterogeneity"): Entry(
        Pin("29d2cd1e0523", STUDIES, limits=True),
        Pin("8fc903979e02", STUDIES, tau2="dl"),
        Pin("fcfc08d24533", STUDIES, tau2="pm", level=0.9),
        Size(NULL_STUDIES, tau2="dl"),
        *(Covers(LARGE_STUDIES, tau2=name, limits=True) for name in ("dl", "pm", "reml")),
        revision=1,
    ),
    ("method", "meta-subgroups"): Entry(
        Pin("31bce97358e0", STUDIES),
        Pin("bdbd1af5b43c", STUDIES, weights="fixed"),
        Pin("ba4c36c10cb5", STUDIES, weights="separate"),
        Pin("434413fb64d7", STUDIES, weights="overall"),
        Size(NULL_STUDIES, weights="fixed"),
        Size(MANY_STUDIES, **SLOW),
        revision=1,
    ),
    ("method", "meta-egger"): Entry(
        Pin("4ea830350045", STUDIES),
        Pin("99763723e6b7", STUDIES, alternative="greater"),
        Pin("ca2bb288dd2d", STUDIES, alternative="less"),
        Size(NULL_STUDIES),
        revision=1,
    ),
    ("generator", "poisson"): Entry(
        Draws("26255919ea50", "347f29aa3513", **FEW_EVENTS),
        Draws("a92e5ceb73cf", "e3b0c44298fc", n=1, mean=[0, 3, 12, 1e9]),
        Draws(
            "763e732c3d93", "e3b0c44298fc", n=2, mean=0.5, ratio=3, shape="linear",
            scores=[0, 1, 4],
        ),
        Draws(
            "047ac73dcf5a", "e3b0c44298fc", n=2, mean=5, ratio=3, shape="convex",
            allocation=[1, 2, 1],
        ),
        Draws("73f7307a390d", "e3b0c44298fc", n=2, mean=5, ratio=0.5, shape="step", groups=4),
        revision=1,
    ),
    ("generator", "negative-binomial"): Entry(
        Draws("7c6201a42be3", "fd1a407f4dfc", n=9, groups=3, mean=2, dispersion=1.5),
        Draws("c331260fe96f", "fd1a407f4dfc", n=[1, 10**6], mean=50, size=0.3),
        Draws("add36bfc774a", "fed1749b3bd8", n=2, groups=2, mean=1, ratio=2, size=3),
        Draws("1030abbe17e7", "347f29aa3513", **FEW_EVENTS, dispersion=2),
        revision=1,
    ),
    ("method", "poisson-trend"): Entry(
        Pin("a7230d0dcd6b", SPARSE),
        Pin("570ba61b3e52", SPARSE, test="square-roots", adjusted=True),
        Pin("00bb95ffa1d8", SPARSE, alternative="greater"),
        Pin("f01160a25af9", SPARSE, alternative="less"),
        Size(NULL_COUNTS),
        Size(NULL_COUNTS, test="square-roots", alternative="greater"),
        Size(NULL_OVERDISPERSED, adjusted=True, **SLOW),
        revision=1,
    ),
    ("method", "poisson-exact-trend"): Entry(
        Pin("280713f09e63", SPARSE),
        Pin("d1793308424e", IRRATIONAL, resamples=21, mid_p=True),
        Pin("69622462a9b4", SPARSE, two_sided="doubled"),
        Pin("91449e2f25e6", SPARSE, alternative="greater"),
        Pin("dbad84f99225", SPARSE, alternative="less", mid_p=True),
        Size(fs.generator("poisson", n=[30, 50, 20], mean=2), mid_p=True),
        revision=1,
    ),
    ("method", "poisson-regression"): Entry(
        Pin("ce948f906252", SPARSE),
        Pin("64e0c8079a96", IRRATIONAL, test="wald"),
        Pin("62264aa459ec", SPARSE, test="wald", alternative="less"),
        Pin("164d5618d184", SPARSE, test="score", alternative="greater", level=0.9),
        Size(NULL_COUNTS),
        Size(NULL_COUNTS, test="wald"),
        Size(NULL_COUNTS, test="score", alternative="less"),
        Covers(NULL_COUNTS | {"ratio": 1.5}),
        revision=1,
    ),
    ("method", "poisson-homogeneity"): Entry(
        Pin("182f00a43f01", SPARSE), Size(NULL_COUNTS), revision=1,
    ),
    ("method", "poisson-departure"): Entry(
        Pin("b431f9ccc238", SPARSE), Size(NULL_COUNTS), revision=1,
    ),
    ("method", "poisson-dispersion"): Entry(
        Pin("9906c6ef7cc0", SPARSE), Size(NULL_SINGLES), revision=1,
    ),
    ("generator", "exponential-survival"): Entry(
        Draws("0789243f3769", "82340efe735c", **TRIAL, censored=0.5),
        Draws(
            "be3bb801f4d6", "e74390aa3f3e", n=9, hazard=2, hazard_ratio=0.7, dropout=[0.1, 0.4],
            horizon=1, width=0.1,
        ),
        Draws(
            "8f134c5f8726", "2b62e8953919", n=9, covariate_effects=[0.1, 0.2],
            covariate_rows=[[1, 2], [3, 4], [5, 7]], covariate_names=["age", "stage"],
        ),
        revision=1,
    ),
    ("generator", "weibull-survival"): Entry(
        Draws("9a5362a80455", "32ee597f7722", **TRIAL, shape=1.7, censored=0.5),
        Draws("69adcf495986", "a85e2e246ca2", n=9, shape=0.5, hazard=3),
        revision=1,
    ),
    ("generator", "piecewise-survival"): Entry(
        Draws("21a06950b40c", "f353ffa2cc9d", **TRIAL, **PIECES, censored=0.5),
        Draws("5bc8400c201d", "e3b0c44298fc", n=9, breaks=[0.5], effect=-1, effect_profile=[0, 1]),
        revision=1,
    ),
    ("generator", "discrete-survival"): Entry(
        Draws("e7a411e76da9", "c4703b010f9b", **TRIAL, **PERIODS, censored=0.5),
        Draws("453744f1afb4", "94e3adf72f06", n=9, hazard=0.2, periods=4, effect=0.5),
        revision=1,
    ),
    ("method", "cox"): Entry(
        Pin("98e4be59bc51", TRIALS),
        Pin("530820a2482e", TRIALS, ties="breslow"),
        Pin("1657bd3aa37e", TRIALS, ties="discrete"),
        Pin("c669a95b7002", TRIALS, ties="marginal"),
        Pin("4196ab141b51", TRIALS, test="wald"),
        Pin("aa6323cdb010", TRIALS, test="score", term="all", level=0.9),
        Pin(
            "7c136a35a817", TRIALS[:2], test="score", term="x1", alternative="less",
            stratified=False,
        ),
        Pin("28dcc37dafab", TWO_ARMS, test="score", model="arm", alternative="greater"),
        Pin("f0259597f1d5", TWO_ARMS, test="wald", alternative="less"),
        Pin("a358b029ee0b", TWO_ARMS, alternative="less"),
        Size(NULL_TRIAL, **SLOW),
        Size(NULL_WEIBULL, test="wald", alternative="less", **SLOW),
        Size(NULL_PERIODS, test="score", ties="discrete", **SLOW),
        Covers(LARGE_TRIAL | {"allocation": [1, 1, 1], "stratum_effects": [0, 1]}),
        Covers(LARGE_TRIAL, ties="breslow"),
        Covers(LARGE_TRIAL | {"width": 0.1}, ties="marginal", replicates=1500),
        Covers(NULL_PERIODS | {"effect": 0.4, "n": 500}, ties="discrete", replicates=1500),
        revision=1,
    ),
    ("method", "parametric-survival"): Entry(
        Pin("c11960774655", TRIALS),
        Pin("38d35cba6a87", TRIALS, baseline="exponential"),
        Pin("5cdbbf1d0138", TRIALS, baseline="lognormal"),
        Pin("5d579477aeca", TRIALS, baseline="exponential", test="score"),
        Pin("197858e201a8", TRIALS, test="wald"),
        Pin("f7e48bfc5898", TWO_ARMS, test="score", alternative="less"),
        Size(NULL_WEIBULL, **SLOW),
        Size(NULL_TRIAL, baseline="exponential", test="score", **SLOW),
        Covers(fs.generator("weibull-survival", **EFFECTIVE, shape=1.5)),
        Covers(LARGE_TRIAL, baseline="exponential"),
        Covers(fs.generator(lognormal_times), baseline="lognormal", truth={"arm": 0.4}),
        revision=2,
    ),
    ("method", "logrank"): Entry(
        Pin("eea01d4f2b4b", TRIALS),
        Pin("577f803746db", TRIALS, stratified=False),
        Pin("c3ef7081f5f6", TWO_ARMS, alternative="less", level=0.9),
        Pin("62b4080adc52", TWO_ARMS, alternative="greater"),
        Size(NULL_PIECES, replicates=10_000),
        # Peto's estimate is consistent only near no effect.
        Covers(NULL_TRIAL | {"effect": 0.1, "n": 500}),
        revision=1,
    ),
    ("method", "kaplan-meier"): Entry(
        Pin("2ef4de7775aa", TRIALS, at=1),
        Pin("9329506766f3", TWO_ARMS, at=0.25, alternative="less", level=0.9),
        Pin("fc004ef82ab3", TWO_ARMS, at=0.25, alternative="greater"),
        Size(NULL_PIECES, at=1.5, replicates=10_000),
        Covers(
            NULL_TRIAL | {"effect": math.log(2), "n": 500, "dropout": 0.5}, at=0.5,
            truth={"survival[0]": math.exp(-0.5), "survival[1]": math.exp(-1)},
        ),
        revision=1,
    ),
    ("method", "cox-efficiency"): Entry(
        Pin("a865bf1eda4a", fs.generator("exponential-survival", n=20, effect=1)), revision=1
    ),
}
# fmt: on
