"""`fastsim fit meta`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from fastsim.cli.fits.common import fit_command, level_option, read_rows, seed_option, term_option
from fastsim.core.errors import InputError

if TYPE_CHECKING:
    from fastsim.data.fit import Fit


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


class _Effect(click.Choice[str]):
    """The fit knows the other spellings, such as RR."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        return str(value)


def _read(file: Path, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    """A last row such as "Overall" is no sum, and the fit knows it by its pooled result."""
    return read_rows(file, reading | {"_keep_summaries": True}, options)


@functools.partial(fit_command, reader=_read)
@click.option(
    "--tau2",
    type=_choice("fixed", "dl", "pm", "reml"),
    default="reml",
    show_default=True,
    help="A fixed effect, or the estimator of the variance between studies.",
)
@click.option("--knapp-hartung", is_flag=True, help="Rescale the standard error, and test by t.")
@click.option("--knapp-hartung-floor", is_flag=True, help="The same, but never shrink the error.")
@click.option(
    "--effect",
    type=_Effect(["d", "g", "lor", "r", "z", "lrr", "rd"]),
    help="The type to convert to and pool: lor is the log odds ratio, lrr the log risk ratio, rd "
    "the risk difference, and r a correlation. With no `type` column, also that of the effects "
    "given.",
)
@click.option(
    "--pooling",
    type=_choice("inverse-variance", "mantel-haenszel", "peto"),
    default="inverse-variance",
    show_default=True,
    help="The last two pool two-by-two tables for a common effect, and suit rare events.",
)
@click.option(
    "--moderators", metavar="FORMULA", help="Fit a meta-regression, as in 'dose + C(design)'."
)
@click.option("--subgroup", metavar="COLUMN", help="Compare the groups in this column.")
@click.option(
    "--subgroup-weights",
    type=_choice("fixed", "overall", "pooled", "separate"),
    help="Which tau2 that comparison uses.  [default: pooled, or fixed with --tau2 fixed]",
)
@click.option(
    "--subgroup-tau2",
    type=_choice("dl", "pm", "reml"),
    help="The estimator of that tau2.  [default: dl]",
)
@click.option(
    "--prediction",
    type=_choice("metafor", "higgins"),
    default="metafor",
    show_default=True,
    help="The prediction interval's quantile: that of the test, or t on k - 2 df.",
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=NAME",
    help="Read a column of another name, as in effect=smd. May be repeated.",
)
@click.option(
    "--scale",
    type=_choice("ratio", "difference"),
    help="Pool the logs of the effects given, or the effects as they are.  [default: by the "
    "column's name and the limits]",
)
@click.option(
    "--limits-level",
    type=float,
    default=0.95,
    show_default=True,
    help="The confidence level of the columns lower and upper.",
)
@click.option(
    "--imbalance",
    type=float,
    default=1.187,
    show_default=True,
    help="The mean of n^2 / (4 n1 n2), for rows without arm sizes; 1 means equal arms.",
)
@click.option(
    "--hedges",
    type=_choice("approximate", "exact"),
    default="approximate",
    show_default=True,
    help="The correction in g; exact also takes metafor's variance.",
)
@click.option(
    "--drop-double-zero",
    is_flag=True,
    help="Leave out tables with no events, or only events, in both arms.",
)
@term_option(
    "What --study-out tests: effect (the default), or the column of --subgroup. With --moderators, "
    "test this term given the others; can be repeated."
)
@level_option
@click.option(
    "--bootstrap",
    type=int,
    default=0,
    metavar="N",
    help="Calibrate the test of the pooled effect, or those of the moderators, with N data sets "
    "drawn under its null.",
)
@seed_option
def meta(data: Any, columns: tuple[str, ...], **options: Any) -> "Fit":
    """Pool the effects of studies, one in each row of FILE.

    A row has effect with variance, se, lower and upper, or n (and type); or events1, n1, events2,
    n2; or the four cells ai, bi, ci, di; or mean1, sd1, n1, mean2, sd2, n2; or r, t, or p and sign,
    with n. The plots are forest and funnel; --moderators adds moderator, and one by the name of
    each moderator's column.
    """
    from fastsim.meta import fit_meta

    mapped: dict[str, str] = {}
    for pair in columns:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not name or role in mapped:
            raise InputError(f"--column {pair}: give each role once, as in --column effect=smd.")
        mapped[role] = name
    if click.get_current_context().get_parameter_source("tau2") is ParameterSource.DEFAULT:
        del options["tau2"]
    return fit_meta(data, columns=mapped, **options)
