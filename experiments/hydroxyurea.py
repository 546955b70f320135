"""Ochi's (1998) analysis of 90 mouse litters, table by table, beside his published figures.

Usage: python experiments/hydroxyurea.py [FOLDER]. With a folder, his six figures are drawn there.
The data are those of Chen et al. (1991).
"""

import json
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import fastsim as fs

DATA = Path(__file__).resolve().parents[1] / "tests" / "data"
LITTERS = fs.read_data(DATA / "hydroxyurea.csv")
PAPER = json.loads((DATA / "overdispersed-multinomial.json").read_text(encoding="utf-8"))
ESTIMATORS = {"multinomial": "mle", "dm": "dirichlet", "gee": "gee"}
FIGURES = [
    ("baseline/groups/multinomial", ["cook", "dfbeta", "residuals"]),
    ("cumulative/groups-parallel/dm", ["residuals", "cook", "dfbeta"]),
]


@cache
def fitted(name: str, covariance: str | None = None) -> fs.multinomial.MultinomialFit:
    """A model named link/design/estimator, with a last part if each dose has its own phi."""
    link, design, estimator, *by_dose = name.split("/")
    return fs.multinomial.fit_multinomial(
        LITTERS,
        f"normal + malformed + dead ~ {'C(dose)' if design.startswith('groups') else 'dose'}",
        link=link,
        parallel=design.endswith("parallel"),
        estimator=ESTIMATORS[estimator],
        dispersion="0 + C(dose)" if by_dose else None,
        covariance=covariance or ("blockwise-sandwich" if estimator == "gee" else None),
    )


def figures(name: str, key: str) -> pd.Series:
    """What the paper's tables call `key`, with a label for each number."""
    symbol, *rest = key.split("_")
    fit = fitted(name, "naive" if "naive" in rest else None)
    if symbol == "cov":
        order = PAPER["models"][name]["recomputed"]["cov_order"]
        matrix = fit.covariance.iloc[order, order]
        pairs = zip(*np.triu_indices(len(order)), strict=True)
        return pd.Series(
            {f"{matrix.index[i]}, {matrix.index[j]}": matrix.iat[i, j] for i, j in pairs}
        )
    if symbol in ("beta", "gamma"):
        table = fit.coefficients.set_index("term")["se" if rest else "estimate"]
        return table[table.index.str.contains("phi") == (symbol == "gamma")]
    if symbol == "phi":
        column = fit.tables["dispersion"]["se" if rest else "phi"]
        return column.rename(lambda dose: f"dose {dose}" if len(column) > 1 else "")
    tests = fit.tests.set_index("name")
    single = {**fit.values, **tests["statistic"].rename(str.lower), "loglik": fit.log_likelihood}
    return pd.Series({"": {**single, "df": tests["df"]["Pearson"]}[key]})


def model_rows(name: str) -> Iterator[tuple[str, str, float, float]]:
    for key, published in PAPER["models"][name]["published"].items():
        for (label, ours), theirs in zip(
            figures(name, key).items(), np.ravel(published), strict=True
        ):
            yield key, label, ours, theirs


def test_rows() -> Iterator[tuple[str, float, int, float, float | None, float | None]]:
    """The paper tests by likelihood ratio for the Dirichlet-multinomial, and by Wald for GEE."""
    for name, test in PAPER["tests"].items():
        if name == "lr/overdispersion":
            row = (
                fitted(test["full"])
                .tests.set_index("name")
                .loc["overdispersion (likelihood ratio)"]
            )
        else:
            contrast = PAPER["tests"][name.replace("lr/", "wald/")]["contrast"]
            row = fitted(test.get("full") or test["model"]).test(contrast).iloc[0]
        theirs = test["published"]
        yield (
            name,
            row["statistic"],
            int(row["df"]),
            row["p_value"],
            theirs.get("statistic"),
            theirs.get("p"),
        )


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.to_string(index=False, na_rep='', float_format='{:.4f}'.format)}\n")


def main(folder: str | None = None) -> None:
    totals = LITTERS.groupby("dose")[["normal", "malformed", "dead"]].sum()
    show("Table 1, by dose", totals.assign(litters=LITTERS["dose"].value_counts()).reset_index())
    for name, model in PAPER["models"].items():
        if "published" in model:
            table = pd.DataFrame(model_rows(name), columns=["figure", "of", "fastsim", "published"])
            place = "In the text" if model["table"] == "text" else f"Table {model['table']}"
            show(f"{place}: {name}", table)
    columns = ["test", "statistic", "df", "p", "published", "published p"]
    show("Tests", pd.DataFrame(test_rows(), columns=columns))
    print("Where the figures differ:", *PAPER["agreement"]["explanation"], sep="\n- ")
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        plots = (fitted(name).plot(kind) for name, kinds in FIGURES for kind in kinds)
        for number, figure in enumerate(plots, 1):
            figure.savefig(Path(folder) / f"figure-{number}.png", dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
