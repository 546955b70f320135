"""`fastsim fit binomial`."""

from typing import TYPE_CHECKING, Any

import click

from fastsim.cli.fits.common import (
    bootstrap_option,
    fit_command,
    formula_term_option,
    level_option,
    seed_option,
)
from fastsim.cli.fits.multinomial import nodes_option, unit_option, weights_option

if TYPE_CHECKING:
    from fastsim.data.fit import Fit


@fit_command
@click.option(
    "--formula",
    required=True,
    help="Counts, the events first, as 'killed + survived ~ dose' or 'cbind(killed, n - killed) ~ "
    "dose'; outcomes, as 'low ~ age'; or proportions, with --weights.",
)
@click.option(
    "--estimator",
    type=click.Choice(["mle", "quasi", "logistic-normal"]),
    default="mle",
    show_default=True,
    help="Binomial maximum likelihood; or for overdispersion a constant scale, or a normal effect "
    "of each row.",
)
@nodes_option
@click.option(
    "--link",
    type=click.Choice(["logit", "probit", "cloglog"]),
    default="logit",
    show_default=True,
    help="The scale on which the model is linear.",
)
@click.option("--event-value", metavar="LABEL", help="The outcome, or column, that is the event.")
@click.option("--trials", metavar="COLUMN", help="The totals, if one column counts the events.")
@weights_option
@unit_option
@click.option("--covariance", metavar="NAME", help="The information: expected (default), observed.")
@formula_term_option
@level_option
@bootstrap_option
@seed_option
def binomial(data: Any, **options: Any) -> "Fit":
    """Logit, probit or complementary log-log regression."""
    from fastsim.binomial import fit_binomial

    return fit_binomial(data, **options)
