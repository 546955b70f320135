"""The cases of the ordinal family."""

import numpy as np

import fastsim as fs
from fastsim.ordinal._plan import _with_cumulative_ratios
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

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
ML = {"estimator": "ml"}
LR = {**ML, "test": "likelihood-ratio"}
MULTIPLICATIVE = {**ML, "odds_ratio": "local", "model": "multiplicative"}


def uniform(kind):
    return fs.generator("association", n=10**5, odds_ratio=kind, log_odds_ratio=0.5)


def ratios(kind, rows, columns):
    """Large tables whose log odds ratios of this kind follow the row-column model, as here."""
    at = 0.3 + np.add.outer([-rows, rows], [-columns, 0, columns])
    if kind == "cumulative":
        cells = _with_cumulative_ratios(np.full((3, 4), 1 / 12), at)
    else:
        cells = np.exp(np.pad(at.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0))))
    cells /= cells.sum(axis=1, keepdims=True)
    return fs.generator("product-multinomial", n=10**5, probabilities=cells.tolist())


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
    ("generator", "association"): Entry(
        Draws("4b8e2c35ab61", "302d6f02ce2b", n=12, log_odds_ratio=0.5),
        Draws(
            "4c9f94b7f3fa", "a65ff1671622", n=3, odds_ratio="local",
            log_odds_ratio=[[3, 0], [0, -1]],
        ),
        Draws(
            "d3d70840dcfd", "8466f004151d", n=40, rows=4, odds_ratio="local-cumulative",
            log_odds_ratio=-0.3, allocation=[1, 2, 1, 3],
        ),
        Draws(
            "36c285492681", "0a64b451b9a0", n=[9, 10**6], rows=2, odds_ratio="continuation",
            log_odds_ratio=1, column_shares=[0.5, 0.3, 0.2],
        ),
        revision=1,
    ),
    ("method", "step-test"): Entry(
        Pin("ff63da07afa5", TABLES),
        Pin("1adb9ebca37e", TABLES, odds_ratio="local"),
        Pin("9047f8e31763", TABLES, zeros="none"),
        Pin("3a32ddfd70f4", TABLES, zeros="add", sampling="multinomial", fit_level=0.5),
        Pin("84f80b3b884f", TABLES, zero_constant=0.1, sampling="product-multinomial"),
        Pin("5c59a5b9d480", TABLES, odds_ratio="local-cumulative"),
        Pin("39355ebd5932", TABLES, odds_ratio="continuation", estimator="ml"),
        Pin("ad9a4c00cc36", TABLES, estimator="ml"),
        Size(NULL_TABLE, limit=0.0449),
        Size(NULL_TABLE, limit=0.0729, odds_ratio="local", estimator="ml", **SLOW),
        Size(NULL_TABLE, limit=0.0729, odds_ratio="local"),
        revision=1,
    ),
    ("method", "permutation-step-test"): Entry(
        Pin("67bc46ebfa5c", TABLES, permutations=19),
        Pin("affc935d870b", TABLE, permutations=19, odds_ratio="local", estimator="ml"),
        Size(fs.generator("latent-shift", n=200), odds_ratio="local", permutations=19, **SLOW),
        revision=1,
    ),
    ("method", "association-goodness-of-fit"): Entry(
        Pin("7267f90b8ab7", TABLES),
        Pin("788928e4db23", TABLES, model="uniform", odds_ratio="local"),
        Pin("6056d87799cb", TABLES, model="independence"),
        Pin("455024438716", TABLE, design=[[1, k] for k in range(6)]),
        Pin("f23dd9aa7a3f", TABLES, odds_ratio="continuation"),
        Pin("8007bbac8cfd", TABLES, odds_ratio="local-cumulative", **ML, test="deviance"),
        Pin("8efe908c6338", TABLES, model="row", **ML, test="pearson"),
        Pin("e2ea38aa8d3b", TABLES, **MULTIPLICATIVE, test="likelihood-ratio"),
        Size(NULL_CELLS, **ML, **SLOW),
        Size(uniform("local"), **MULTIPLICATIVE, **SLOW),
        Size(uniform("continuation"), odds_ratio="continuation", model="uniform"),
        Size(NULL_ROWS),
        Size(NULL_CELLS, model="uniform", odds_ratio="local"),
        Size(uniform("cumulative"), model="uniform"),
        revision=1,
    ),
    ("method", "association-wald"): Entry(
        Pin("c16241d09354", TABLES),
        Pin("8f3068819189", TABLES, model="uniform", alternative="greater", level=0.9),
        Pin("759962c68ed9", TABLES, model="column", term="beta[2]", alternative="less"),
        Pin("3d7464cbb439", TABLE, model="row", term="row-effects"),
        Pin("cb079c1c7b38", SQUARE, term="symmetry", odds_ratio="local"),
        Pin("82d5512a7559", TABLES, model="uniform", odds_ratio="local", **ML),
        Pin("4a0dd1d1add1", TABLES, model="uniform", **LR, alternative="greater"),
        Pin("c1e5968beb7c", TABLES, term="beta[2]", odds_ratio="local-cumulative", **LR),
        Pin("d87aa4674425", TABLES, term="phi", **MULTIPLICATIVE),
        Pin("f5e22dd92222", TABLES, model="uniform", margin=[-0.2, 0.9]),
        Pin("46c94eee33af", TABLES, term="beta[2]", margin=0.3, **LR),
        Pin("3d56de56b388", TABLE, term="alpha[1]", odds_ratio="local", margin=-0.3, **LR),
        Size(uniform("cumulative"), model="uniform", margin=0.5, alternative="less"),
        Size(ratios("cumulative", 0.05, 0.1), term="beta[3]", margin=0.1, **LR, **SLOW),
        Size(uniform("local"), odds_ratio="local", term="mu", margin=[0.5, 1], **LR, **SLOW),
        Size(NULL_ROWS, term="column-effects", odds_ratio="continuation", **LR, **SLOW),
        Size(NULL_ROWS),
        Size(NULL_CELLS, term="column-effects", odds_ratio="local"),
        Size(NULL_TABLE, model="uniform", alternative="greater"),
        Covers(ratios("cumulative", 0.05, 0.1)),
        Covers(ratios("local", 0.05, 0.1), odds_ratio="local"),
        Covers(ratios("cumulative", 0.05, 0), model="row"),
        Covers(ratios("local", 0, 0.1), model="column", odds_ratio="local"),
        Covers(ratios("cumulative", 0, 0), model="uniform"),
        Covers(ratios("cumulative", 0.05, 0.1), **ML),
        Covers(uniform("local-cumulative"), odds_ratio="local-cumulative"),
        Covers(uniform("continuation"), odds_ratio="continuation", **ML),
        # Scores that rise by 1 have the sums of squares 2 and 5.
        Covers(uniform("local"), term="phi", **MULTIPLICATIVE, truth={"local:phi": 0.5 * 10**0.5}),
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
}
# fmt: on
