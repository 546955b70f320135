"""`fastsim fit multinomial`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fastsim.cli.fits.common import (
    bootstrap_option,
    fit_command,
    formula_term_option,
    level_option,
    read_rows,
    seed_option,
)

if TYPE_CHECKING:
    from fastsim.data.fit import Fit

weights_option = click.option(
    "--weights",
    metavar="COLUMN",
    help="Multiplies each row's log-likelihood: how many subjects a row of one outcome stands "
    "for. It may be fractional.",
)
unit_option = click.option(
    "--unit", metavar="COLUMN", help="Add up the rows of each litter or other unit."
)
nodes_option = click.option(
    "--nodes",
    type=int,
    metavar="N",
    help="Of the logistic-normal estimator's quadrature; 1 is Laplace's method. By default as many "
    "as six digits need.",
)


def _read(file: Path, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    """Beside a file of samples, the options for covariates go to that, and --sheet does not."""
    if options["samples"]:
        options["samples"] = read_rows(options["samples"], reading | {"sheet": None}, options)
        reading = {name: reading[name] for name in ("sheet", "encoding", "decimal")}
    return read_rows(file, reading, options)


@functools.partial(fit_command, reader=_read)
@click.option(
    "--formula",
    required=True,
    help="Counts, as 'normal + malformed + dead ~ C(dose)', or labels, as 'outcome ~ dose'. With "
    "--counts or --samples, only the right side, as '~ group'.",
)
@click.option(
    "--counts",
    metavar="PATTERN",
    multiple=True,
    help="The columns of counts, as 'otu*' in quotes. Can be repeated.",
)
@click.option(
    "--samples",
    type=click.Path(path_type=Path, dir_okay=False),
    help="A file with the covariates of each sample. FILE is then a table of taxa by samples.",
)
@click.option(
    "--depth",
    metavar="N",
    help="Where the table has relative abundances, each sample's reads: a number, or a column.",
)
@click.option(
    "--pool-rare",
    type=float,
    is_flag=False,
    flag_value=0.001,
    metavar="[SHARE]",
    help="Pool the categories that have less than this share of all counts; alone, 0.001.",
)
@click.option(
    "--permutations",
    type=int,
    metavar="N",
    help="Of the composition test; 0 leaves it out. By default 999 with --counts, --samples or "
    "20 categories.",
)
@click.option(
    "--estimator",
    type=click.Choice(["mle", "quasi", "dirichlet", "gee", "logistic-normal"]),
    default="mle",
    show_default=True,
    help="Multinomial maximum likelihood; or for overdispersion a constant scale, the "
    "Dirichlet-multinomial, GEE, or a normal effect of each unit.",
)
@nodes_option
@click.option(
    "--link",
    type=click.Choice(["baseline", "cumulative", "adjacent", "continuation", "cloglog"]),
    default="baseline",
    show_default=True,
    help="All but the baseline link take the categories as ordered.",
)
@click.option("--parallel", is_flag=True, help="Give all predictors the same slopes.")
@click.option("--separate", is_flag=True, help="Fit each cumulative logit on its own.")
@click.option("--dispersion", metavar="FORMULA", help="The covariates of phi, as 'C(dose)'.")
@click.option(
    "--dispersion-scale",
    type=click.Choice(["logit", "identity"]),
    default="logit",
    show_default=True,
    help="On the identity scale phi may be negative.",
)
@click.option(
    "--covariance",
    metavar="NAME",
    help="With the default first: expected or observed for mle and quasi; linearised, observed or "
    "expected for dirichlet; sandwich, corrected-sandwich, naive or blockwise-sandwich for gee.",
)
@click.option("--categories", metavar="A,B,C", help="The order of the categories.")
@click.option("--baseline", metavar="LABEL", help="The baseline category; by default the first.")
@weights_option
@unit_option
@formula_term_option
@level_option
@bootstrap_option
@seed_option
def multinomial(data: Any, **options: Any) -> "Fit":
    """Regression on counts in categories, overdispersed or not."""
    from fastsim.multinomial import fit_multinomial

    return fit_multinomial(data, **options)
