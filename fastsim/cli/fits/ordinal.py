"""`fastsim fit association`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fastsim.cli.fits.common import fit_command, level_option, read_rows, seed_option, term_option

if TYPE_CHECKING:
    from fastsim.data.fit import Fit

F = TypeVar("F", bound=Callable[..., Any])


def _choice(flag: str, names: list[str], description: str) -> Callable[[F], F]:
    """An option whose default is the first of its names."""
    return click.option(
        flag, type=click.Choice(names), default=names[0], show_default=True, help=description
    )


def _read(file: Path, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    """A file whose columns the user names is read as it stands, so that no layout is guessed."""
    from fastsim.io import read_table

    given = {name: value for name, value in (reading | options).items() if value}
    if given.keys() & {"rows", "columns", "count", "keep_totals", "date_order", "codes"}:
        return read_rows(file, reading, options)
    return read_table(file, **{name: reading[name] for name in given.keys() & reading})


@functools.partial(fit_command, reader=_read)
@click.option(
    "--rows", metavar="COLUMN", help="The categories of the rows, or the labels of a table's rows."
)
@click.option(
    "--columns",
    metavar="COLUMN",
    help="The categories of the columns, or a table's columns of counts, separated by commas.",
)
@click.option(
    "--count", metavar="COLUMN", help="The count of each line's cell, or none for one subject."
)
@click.option("--row-order", metavar="A,B,...", help="The rows' labels, from lowest to highest.")
@click.option("--column-order", metavar="A,B,...", help="The same for the columns.")
@click.option(
    "--row-scores",
    metavar="X,Y,...",
    help="The rows' scores in the linear-by-linear test.  [default: 1,2,...]",
)
@click.option("--column-scores", metavar="X,Y,...", help="The same for the columns.")
@_choice(
    "--odds-ratio",
    ["cumulative", "local", "local-cumulative", "continuation"],
    "Whole quadrants; the four cells at a cut; two rows, each split at the cut; or in two rows, "
    "the column before the cut against all later ones.",
)
@_choice("--estimator", ["wls", "ml"], "Weighted least squares, or maximum likelihood.")
@_choice(
    "--model",
    ["row-column", "independence", "uniform", "row", "column", "saturated", "multiplicative"],
    "The model for the log odds ratios.",
)
@click.option(
    "--design",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Your own design in place of --model: a column for each term, a line for each cut.",
)
@_choice(
    "--sampling", ["product-multinomial", "multinomial"], "Fixed row totals, or a fixed total."
)
@_choice("--zeros", ["replace", "add", "none"], "Replace zero cells, add to all cells, or neither.")
@click.option(
    "--zero-constant",
    type=float,
    help="By default 1/columns to replace (1/cells if multinomial), and 0.5 to add.",
)
@click.option(
    "--fit-level",
    type=float,
    default=0.2,
    show_default=True,
    help="The step test takes the row-column model's z's if its p-value is at least this.",
)
@click.option(
    "--alpha", type=float, default=0.05, show_default=True, help="The level of the step test."
)
@click.option(
    "--permutations",
    type=int,
    default=0,
    metavar="N",
    help="Calibrate the step test with N random tables that have the same margins.",
)
@term_option(
    "What --study-out tests: association (the default), row-effects, column-effects, symmetry, or "
    "a coefficient such as mu."
)
@seed_option
@level_option
def association(data: Any, design: Path | None, **options: Any) -> "Fit":
    """Log odds ratios, their models and their steps in a doubly ordered table.

    FILE has the table, or a line for each cell with its count, or a line for each subject.
    """
    from fastsim.io import read_data
    from fastsim.ordinal import fit_association

    return fit_association(data, design=read_data(design) if design else None, **options)
