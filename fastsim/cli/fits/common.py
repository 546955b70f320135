"""What every `fastsim fit` command shares: reading the file, printing, plots and study files."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click

from fastsim.cli.fits.against import against_option, with_comparison
from fastsim.cli.output import emit, format_option, say
from fastsim.core.errors import InputError, located
from fastsim.core.multiplicity import Adjust
from fastsim.display.records import as_csv, as_json
from fastsim.display.tables import render

if TYPE_CHECKING:
    from fastsim.data.fit import Fit
    from fastsim.data.plan import Plan

F = TypeVar("F", bound=Callable[..., Any])
Reader = Callable[[Path, dict[str, Any], dict[str, Any]], Any]

_FILE = click.Path(path_type=Path, dir_okay=False)
_SHARED = [
    format_option,
    click.option("--plot", type=_FILE, help="Write a plot: a .png, .svg or .pdf file."),
    click.option("--plot-kind", metavar="NAME", help="Which plot, where the model has several."),
    click.option("--study-out", type=_FILE, help="Write a study whose generator is this fit."),
    click.option(
        "--prior", is_flag=True, help="In that study, give the effect the pilot's uncertainty."
    ),
    click.option(
        "--adjust",
        type=click.Choice(get_args(Adjust)),
        help="Add p-values that are adjusted for the number of slopes, or of those in --term.",
    ),
    against_option,
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", help="The text encoding, if it is not recognised."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if unclear."),
    click.option(
        "--missing",
        metavar="CODE",
        multiple=True,
        help="A code for a missing value, as in 999, or age=999 for one column. Can be repeated.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether 04/05/2018 has the day or the month first, if unclear.",
    ),
    click.option(
        "--codes",
        metavar="COLUMN",
        multiple=True,
        help="Read this column's numbers, and not its value labels. Can be repeated.",
    ),
    click.option(
        "--keep-totals", is_flag=True, help="Keep what looks like a total or a summary as data."
    ),
]
_NOT_ADJUSTED = 'Plan: It has one test. For a test of each term, add adjust = "{}" to its method.'
_READING = ("sheet", "encoding", "decimal", "missing", "date_order", "codes")

level_option = click.option(
    "--level", type=float, default=0.95, show_default=True, help="The confidence level."
)
seed_option = click.option(
    "--seed", type=int, default=1, show_default=True, help="The seed of any resampling."
)


def term_option(description: str) -> Callable[[F], F]:
    return click.option("--term", metavar="TERM", multiple=True, help=description)


formula_term_option = term_option(
    "Test this term given the others; 'a + b' tests two together. Can be repeated. "
    "--study-out plans for the first."
)
bootstrap_option = click.option(
    "--bootstrap",
    type=int,
    default=0,
    metavar="N",
    help="Calibrate the likelihood-ratio tests with N data sets drawn under each null.",
)


def read_rows(file: Path, reading: dict[str, Any], options: dict[str, Any]) -> Any:
    """The file as columns. `reading` has the reader's options, and `options` those of the fit."""
    from fastsim.io import read_data

    return read_data(file, keep_totals=options["keep_totals"], **reading)


def fit_command(function: Callable[..., "Fit"], reader: Reader = read_rows) -> click.Command:
    """Make a command of `function(data, keep_totals, **options)`, which bears its own options."""
    own = getattr(function, "__click_params__", [])

    @functools.wraps(function, updated=())
    def command(
        file: Path,
        form: str,
        plot: Path | None,
        plot_kind: str | None,
        study_out: Path | None,
        prior: bool,
        adjust: Adjust | None,
        against: tuple[str, ...],
        **options: Any,
    ) -> None:
        from fastsim.data import source

        _check_outputs(plot, plot_kind, study_out)
        if prior and not study_out:
            raise InputError("--prior is for the study that a fit writes. Add --study-out FILE.")
        data = reader(file, {name: options.pop(name) for name in _READING}, options)
        with located(file), source.explaining(data):
            fit = function(data, **options)
            fit = with_comparison(fit, function, data, options, against) if against else fit
            fit = fit.adjusted(adjust) if adjust else fit
            figure = fit.plot(plot_kind) if plot else None
            plan = fit._draft_for_file().finished(fit.warnings, prior) if study_out else None
        # The files come first and the notes come anyway, as a reader such as `head` may hang up.
        if plot and figure:
            figure.savefig(plot, dpi=200)
        notes = [f"Note: {warning}" for warning in fit.warnings]
        if study_out and plan:
            notes += [_NOT_ADJUSTED.format(adjust)] * bool(adjust)
            notes += _write_study(study_out, plan)
        try:
            _print(fit, form)
        finally:
            for note in notes:
                say(note)

    for option in reversed(_SHARED):
        option(command)
    command.__click_params__ += own  # type: ignore[attr-defined]
    return click.command()(click.argument("file", type=_FILE)(command))


def _check_outputs(plot: Path | None, plot_kind: str | None, study_out: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: end the name in .png, .svg or .pdf.")
    if plot_kind and not plot:
        raise InputError("--plot-kind needs a file to write to. Add --plot FILE.")
    if study_out and study_out.exists():
        raise InputError(f"--study-out {study_out}: the file exists. Remove it, or name another.")
    for path in filter(None, (plot, study_out)):
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Make it first.")


def _print(fit: "Fit", form: str) -> None:
    if form == "json":
        emit(as_json(fit.to_dict()))
    elif form == "csv":
        whole = fit.to_dict()
        further = [name for name in fit.tables if name in fit._in_csv or not len(fit.coefficients)]
        rows = [
            {"table": name, **record}
            for name in ("coefficients", "tests", *further)
            for record in whole[name]
        ]
        emit(as_csv(list(dict.fromkeys(name for row in rows for name in row)), rows))
    else:
        emit(render(fit._grids(), form))


def _write_study(path: Path, plan: "Plan") -> list[str]:
    """Returns what the user must know of it, beyond the warnings of the fit."""
    from fastsim.display.toml_text import as_toml

    path.write_text(as_toml(plan.study), encoding="utf-8")
    return [
        *(f"Plan: {line}" for line in plan.statements),
        *(f"Warning: {text}" for text in plan.own_warnings),
        f"Wrote {path}. Next: fastsim run {path}, or fastsim solve {path} --for n --power 0.8",
    ]
