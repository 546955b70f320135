"""`fastsim fit poisson` and `fit poisson-trend`."""

from typing import TYPE_CHECKING, Any

import click

from fastsim.cli.fits.common import (
    bootstrap_option,
    fit_command,
    formula_term_option,
    level_option,
    seed_option,
    term_option,
)

if TYPE_CHECKING:
    from fastsim.data.fit import Fit


@fit_command
@click.option(
    "--formula", required=True, help="Counts and covariates, as 'cases ~ arm + offset(log(years))'."
)
@click.option(
    "--estimator",
    type=click.Choice(["mle", "quasi"]),
    default="mle",
    show_default=True,
    help="With quasi, the variances are scaled by the dispersion.",
)
@click.option("--weights", metavar="COLUMN", help="How much each row counts; it may be a fraction.")
@formula_term_option
@level_option
@bootstrap_option
@seed_option
def poisson(data: Any, **options: Any) -> "Fit":
    """Poisson or quasi-Poisson regression, for counts and rates."""
    from fastsim.poisson import fit_poisson

    return fit_poisson(data, **options)


@fit_command
@click.option("--count", metavar="COLUMN", help="The counts, if not called count.")
@click.option("--score", metavar="COLUMN", help="The groups' scores, if not called score.")
@click.option("--n", metavar="COLUMN", help="The sizes or exposures, if not called n; or none.")
@click.option("--group", metavar="COLUMN", help="Each observation's group, if not called group.")
@click.option(
    "--resamples",
    type=int,
    metavar="N",
    help="Random tables, where the exact test's law is out of reach.  [default: 9999]",
)
@term_option("What --study-out tests. The score is the only term.")
@level_option
@bootstrap_option
@seed_option
def poisson_trend(data: Any, **options: Any) -> "Fit":
    """Test for a trend in the means of ordered Poisson groups.

    A row of FILE is a group's total count, with its score and its size n where there are such
    columns. Or it is one observation, and rows share a score or a group.
    """
    from fastsim.poisson import fit_poisson_trend

    return fit_poisson_trend(data, **options)
