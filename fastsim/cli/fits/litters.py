"""`fastsim fit litter-trend`."""

from typing import TYPE_CHECKING, Any

import click

from fastsim.cli.fits.common import fit_command, term_option
from fastsim.cli.fits.multinomial import unit_option

if TYPE_CHECKING:
    from fastsim.data.fit import Fit


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between them, as in 0,1,2.") from None


@fit_command
@click.option(
    "--formula",
    required=True,
    help="The affected and the other members of each litter, and the dose: 'dead + alive ~ dose' "
    "or 'cbind(malformed + dead, normal) ~ dose'.",
)
@click.option(
    "--event-value", metavar="LABEL", help="The column of the affected, if not the first."
)
@click.option(
    "--trials", metavar="COLUMN", help="The litter sizes, if one column has the affected."
)
@click.option("--weights", metavar="COLUMN", help="The litter sizes, if a column has proportions.")
@unit_option
@click.option("--dose-order", metavar="A,B,...", help="The doses' labels, from the control up.")
@click.option(
    "--scores",
    type=_numbers,
    metavar="X,Y,...",
    help="The doses' scores in Rao and Scott's test.  [default: the doses]",
)
@click.option(
    "--alternative",
    type=click.Choice(["two-sided", "greater", "less"]),
    default="two-sided",
    show_default=True,
    help="greater tests for a share of the affected that rises with dose.",
)
@click.option(
    "--least-design-effect",
    type=float,
    default=1.0,
    show_default=True,
    help="A smaller design effect is raised to this.",
)
@click.option(
    "--transform",
    type=click.Choice(["none", "arcsine"]),
    default="none",
    show_default=True,
    help="Of each litter's proportion, for Williams's test.",
)
@term_option("What --study-out tests. The dose is the only term.")
@click.option(
    "--level",
    type=float,
    default=0.95,
    show_default=True,
    help="Williams's step-down, and a study, test at 1 minus this.",
)
def litter_trend(data: Any, **options: Any) -> "Fit":
    """Rao and Scott's and Williams's tests of a trend with dose in litters.

    FILE has a row for each litter, or with --unit for each fetus. The lowest dose is the control.
    """
    from fastsim.binomial import fit_litter_trend

    return fit_litter_trend(data, **options)
