"""`fastsim fit cox`, `fit kaplan-meier` and `fit parametric-survival`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fastsim.cli.fits.common import (
    bootstrap_option,
    fit_command,
    formula_term_option,
    level_option,
    seed_option,
    term_option,
)
from fastsim.core.errors import InputError

if TYPE_CHECKING:
    from fastsim.data.fit import Fit

F = TypeVar("F", bound=Callable[..., Any])

_FORMULA = "The covariates, such as 'age + C(celltype)'. It may have an offset(...)."
_WEIGHTS = "How much each row counts. Fractions are allowed."


def _column(flag: str, description: str, **settings: Any) -> Callable[[F], F]:
    return click.option(flag, metavar="COLUMN", show_default=True, help=description, **settings)


def _outcome_options(function: F) -> F:
    click.option(
        "--event-value", metavar="VALUE", help="What marks an event, if it is not 1 or true."
    )(function)
    _column("--event", "Whether each time is an event or censored.", default="status")(function)
    _column(
        "--time",
        "The time to the event or to censoring; or a difference of dates, as 'end - start'.",
        default="time",
    )(function)
    return function


def _regression_options(function: F) -> F:
    for option in (seed_option, bootstrap_option, level_option):
        option(function)
    click.option("--rank-subsets", is_flag=True, help="Rank the subsets of the terms by AIC.")(
        function
    )
    return formula_term_option(function)


def _subject(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f"--at '{text}' cannot be read. Write it as 'age=60,arm=placebo'.")
    return {name.strip(): value.strip() for name, _, value in pairs}


@fit_command
@_outcome_options
@_column(
    "--start", "The time after which a row is at risk: for late entry, or changing covariates."
)
@click.option("--formula", required=True, help=_FORMULA)
@_column("--weights", _WEIGHTS)
@_column("--cluster", "Give robust errors, which let the rows with one value of it be dependent.")
@click.option(
    "--robust/--no-robust",
    default=None,
    help="Whether errors are robust. By default they are with --cluster or fractional weights.",
)
@click.option(
    "--ties",
    metavar="[breslow|efron|discrete|marginal]",
    default="efron",
    show_default=True,
    help="The likelihood for tied events. R's exact is discrete; SAS's is marginal.",
)
@_column("--strata", "Each of its values has its own baseline. Can be repeated.", multiple=True)
@click.option(
    "--at",
    metavar="NAME=VALUE,...",
    multiple=True,
    help="Give the survival curve of a subject with these covariates. Can be repeated.",
)
@click.option(
    "--test-proportional", is_flag=True, help="Test that hazards are proportional, term by term."
)
@click.option(
    "--transform",
    type=click.Choice(["km", "rank", "identity", "log"]),
    help="Run that test, and draw --plot-kind schoenfeld, on this scale of time; km by default.",
)
@click.option(
    "--by-event-time",
    is_flag=True,
    help="List each event time, with the covariates of its events and of those at risk.",
)
@_regression_options
def cox(data: Any, at: tuple[str, ...], **options: Any) -> "Fit":
    """Cox regression, with Breslow's, Efron's or either exact likelihood for ties."""
    from fastsim.survival import fit_cox

    return fit_cox(data, at=[_subject(text) for text in at] or None, **options)


@fit_command
@_outcome_options
@_column("--group", "One curve for each of its values. Can be repeated.", multiple=True)
@_column("--strata", "Compare the groups within its values. Can be repeated.", multiple=True)
@click.option("--times", metavar="T,T,...", help="Read the curves off at these times.")
@term_option(
    "Test this column of --group within the values of the others. Can be repeated. --study-out "
    "plans for the first."
)
@click.option(
    "--weights",
    metavar="[fleming-harrington|gehan|tarone-ware|modest]",
    multiple=True,
    help="Add the log-rank test with these weights. Can be repeated.",
)
@click.option("--rho", metavar="R,R,...", help="Add tests with the weights S^rho (1 - S)^gamma.")
@click.option("--gamma", metavar="G,G,...", help="One for each --rho. Either is 0 by default.")
@click.option(
    "--floor", default=0.5, show_default=True, help="The modest weight is 1 / max(S, floor)."
)
@click.option(
    "--maxcombo",
    is_flag=True,
    help="Combine the weighted tests; by default G(0, 0), G(0, 1), G(1, 0) and G(1, 1).",
)
@click.option("--rmst", type=float, metavar="T", help="Compare the mean survival up to this time.")
@level_option
def kaplan_meier(data: Any, **options: Any) -> "Fit":
    """Kaplan-Meier curves, medians, log-rank tests and restricted means."""
    from fastsim.survival import fit_kaplan_meier

    for name, example in [("times", "30,90,180"), ("rho", "0,1"), ("gamma", "0,1")]:
        text = options[name] or ""
        try:
            options[name] = [float(part) for part in text.replace(",", " ").split()]
        except ValueError:
            raise InputError(f"--{name} '{text}' cannot be read. Write it as {example}.") from None
    return fit_kaplan_meier(data, **options)


@fit_command
@_outcome_options
@click.option("--formula", default="1", help=_FORMULA)
@click.option(
    "--baseline",
    type=click.Choice(["exponential", "weibull", "lognormal", "power-normal"]),
    default="weibull",
    show_default=True,
    help="The law of the baseline's times.",
)
@_column("--weights", _WEIGHTS)
@_regression_options
def parametric_survival(data: Any, **options: Any) -> "Fit":
    """Proportional hazards with an exponential, Weibull, lognormal or power-normal baseline."""
    from fastsim.survival import fit_parametric_survival

    return fit_parametric_survival(data, **options)
