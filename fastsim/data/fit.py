"""A model fitted to real data: the one shape that every family returns."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsim.core import dunnett, multiplicity
from fastsim.core.arrays import Floats
from fastsim.core.distributions import ChiSquare, FisherF, StudentT, interval_factor
from fastsim.core.errors import InputError, unknown
from fastsim.core.floors import Floor, Resampled
from fastsim.core.parameters import MOST_DRAWS, checked
from fastsim.data.nesting import Likelihood, likelihood_ratio
from fastsim.data.plan import Draft
from fastsim.data.reading import Reading
from fastsim.display.cautions import cautions_in
from fastsim.display.tables import Grid, cell, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 60
_ADJUSTED = "adjusted_p_value"


@dataclass(eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates, tests and the family's own tables.

    `coefficients` has the columns term, estimate, se, statistic, p_value, lower and upper, and
    `tests` has name, statistic, df and p_value; a family may add more. `values` holds single
    numbers and words, and `tables` further data frames. `status` is "ok", or names what is wrong.
    `notes` state the model and its conventions; `warnings` say what calls for care.
    `reading` says how the data were read: each column's role, the rows left out, and so on.
    """

    title: str
    coefficients: pd.DataFrame
    tests: pd.DataFrame
    log_likelihood: float | None = None
    converged: bool = True
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    reading: Reading | None = None

    # Tables that are too long or too detailed to print. They are in `tables` and in the JSON.
    _unprinted: ClassVar[tuple[str, ...]] = ()
    # Tables that the CSV form has too, if the fit has them.
    _in_csv: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.reading is not None:
            self.warnings[:] = dict.fromkeys([*self.reading.messages(), *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        """Everything, as strict JSON values: a number that is missing or infinite is None."""
        first = ["title", "coefficients", "tests", "log_likelihood", "converged", "status"]
        own = {name: getattr(self, name) for name in [*first, "warnings", "notes"]}
        if self.reading is not None:
            own["reading"] = self.reading.to_dict()
        return {name: plain(item) for name, item in {**own, **self.values, **self.tables}.items()}

    def plot(self, kind: str | None = None) -> "Figure":
        """One of the family's plots as a Matplotlib figure; by default its main one."""
        from fastsim.display.plotting import new_figure

        plots = self._plots()
        name = next(iter(plots), "") if kind is None else kind
        if name not in plots:
            raise unknown("plot", name, plots)
        with new_figure() as figure:
            plots[name](figure)
        return figure

    def adjusted(self, adjust: multiplicity.Adjust) -> Self:
        """A copy whose coefficients have `adjusted_p_value`, for the number of hypotheses.

        These are the Wald tests of the coefficients in the fit's `term`, or else of all slopes.
        """
        how, rows = checked("adjust", adjust, multiplicity.Adjust), self._hypotheses()
        p_values = self.coefficients["p_value"].to_numpy(float)[rows, None]
        if np.isnan(p_values).all():
            raise InputError(
                "this fit has no coefficient with a p-value, so there is nothing to adjust. Leave "
                "out 'adjust', or fit a regression."
            )
        if how == "dunnett" and len(rows) > 1:
            covariance = self._covariance()[np.ix_(rows, rows)][:, :, None]
            found = dunnett.adjusted(p_values, covariance, 2)
        else:
            found = multiplicity.adjusted(p_values, "none" if how == "dunnett" else how)
        fit, column = copy.copy(self), np.full(len(self.coefficients), np.nan)
        column[rows] = found[:, 0]
        fit.coefficients = self.coefficients.drop(columns=_ADJUSTED, errors="ignore")
        fit.coefficients.insert(list(fit.coefficients).index("p_value") + 1, _ADJUSTED, column)
        tested = f"{len(rows):,} coefficient{'s' * (len(rows) > 1)}"
        note = f"{_ADJUSTED} is for the Wald tests of {tested}, {multiplicity.IN_WORDS[how]}."
        fit.notes = [*(text for text in self.notes if not text.startswith(_ADJUSTED)), note]
        return fit

    def _hypotheses(self) -> list[int]:
        """The rows of `coefficients` that an adjustment is for, in their order."""
        return [k for k, term in enumerate(self.coefficients["term"]) if term != "Intercept"]

    def _covariance(self) -> Floats:
        """Of all the coefficients."""
        raise InputError('"dunnett" needs a covariance, and this fit has none. Use "holm".')

    def compare(self, other: "Fit") -> pd.DataFrame:
        """The likelihood-ratio test of two fits to the same data, one nested in the other.

        Either may be the larger. Fits that are not nested, or not of the same rows, are refused.
        """
        if not isinstance(other, Fit):
            raise InputError(f"a fit is compared with another fit, not a {type(other).__name__}.")
        ratio = likelihood_ratio(self._likelihood(), other._likelihood())
        name = "likelihood ratio" if ratio.scale_df == math.inf else "scaled likelihood ratio"
        test = scaled_test(name, ratio.statistic, ratio.df, ratio.scale, ratio.scale_df)
        if ratio.on_edge:
            test |= {"name": f"{name} at a bound", "p_value": ratio.p_value_on_edge}
        return table_of_tests([test])

    def _likelihood(self) -> Likelihood:
        raise InputError(
            f"this fit ({self.title}) has no likelihood to compare. Use its own tests, "
            "such as that of --term."
        )

    def plan(self, *, prior: bool = False) -> dict[str, Any]:
        """A study whose generator is this fit, with its null: `fastsim.Study(**fit.plan())`.

        It tests the fit's `term`. Its description states the hypothesis, the share of the effect
        that remains without the pilot's noise, and any warnings, which are also issued here.
        With `prior`, the effect has the pilot's uncertainty as its prior.
        """
        return self._planned(self._draft(), prior)

    def _planned(self, draft: Draft, prior: bool = False) -> dict[str, Any]:
        study = draft.finished(self.warnings, prior).study
        if cautions := cautions_in(study["description"]):
            warnings.warn("\n".join(cautions), stacklevel=3)
        return study

    def _draft(self) -> Draft:
        raise InputError(f"a study cannot be made from this fit ({self.title}).")

    def _draft_for_file(self) -> Draft:
        """What --study-out writes."""
        return self._draft()

    def _plots(self) -> Mapping[str, Callable[["Figure"], None]]:
        """Functions that draw on an empty figure, by name, the main one first."""
        return {}

    def _grids(self) -> list[Grid]:
        """What is printed."""
        frames = {"coefficients": self.coefficients, "tests": self.tests, **self.tables}
        values = {"log_likelihood": self.log_likelihood, **self.values}
        rows = [[name, cell(plain(v))] for name, v in values.items() if cell(plain(v))]
        if self.status != "ok":
            rows.insert(0, ["status", self.status])
        return [
            Grid(self.title, notes=self.notes),
            *([self.reading.grid()] if self.reading else []),
            *(
                frame_grid(name.replace("_", " ").capitalize(), frame)
                for name, frame in frames.items()
                if len(frame) and name not in self._unprinted
            ),
            *([Grid("Fit", ["quantity", "value"], rows)] if rows else []),
        ]

    def _rendered(self, form: str) -> str:
        cautions = [Grid("Warnings", notes=self.warnings)] if self.warnings else []
        return render([*self._grids(), *cautions], form)

    def __repr__(self) -> str:
        return self._rendered("text")

    def _repr_html_(self) -> str:
        return self._rendered("html")


def plain(value: Any) -> Any:
    """As strict JSON values; a data frame becomes a list of records."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)


def frame_grid(title: str, frame: pd.DataFrame, notes: Sequence[str] = ()) -> Grid:
    """The first rows of a data frame. Its leading columns of text are the labels."""
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    rows = [
        [cell(None if value is pd.NA else value) for value in row]
        for row in frame.head(_ROWS_SHOWN).astype(object).itertuples(index=False)
    ]
    hidden = len(frame) - len(rows)
    notes = [f"{hidden:,} more rows are in the JSON form."] * bool(hidden) + list(notes)
    return Grid(title, [str(name) for name in frame], rows, [*numeric, True].index(True), notes)


def coefficient_table(
    terms: Sequence[str],
    estimate: ArrayLike,
    se: ArrayLike,
    level: float = 0.95,
    df: float = math.inf,
) -> pd.DataFrame:
    """Two-sided Wald tests and limits, against the normal distribution or Student's t."""
    centre, error = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    with np.errstate(all="ignore"):
        statistic = np.where(error > 0, centre / error, np.nan)
        reach = interval_factor(level, df) * error
        columns = {"estimate": centre, "se": error, "statistic": statistic}
        columns["p_value"] = StudentT(df).p_value(statistic)
        return pd.DataFrame(
            {"term": list(terms), **columns, "lower": centre - reach, "upper": centre + reach}
        )


def ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    """The coefficients and their limits, exponentiated."""
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["estimate", "lower", "upper"]])
    return pd.concat([coefficients[["term"]], ratios], axis=1).reset_index(drop=True)


def chi_square_test(name: str, statistic: float, df: int) -> dict[str, Any]:
    """One record for `table_of_tests`."""
    p_value = float(ChiSquare(df).p_value(np.array(float(statistic))))
    return {"name": name, "statistic": float(statistic), "df": df, "p_value": p_value}


def scaled_test(
    name: str, statistic: float, df: int, scale: float, scale_df: float
) -> dict[str, Any]:
    """The F test of a chi-square over an estimated scale; the chi-square test if that is known."""
    if scale_df == math.inf or not df:
        return chi_square_test(name, statistic, df)
    ratio = float(statistic) / df / scale
    p_value = float(FisherF(df, scale_df).p_value(np.array(ratio)))
    return {"name": name, "statistic": ratio, "df": df, "p_value": p_value, "scale_df": scale_df}


def table_of_tests(records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Records may leave out `df`, and may have further keys."""
    frame = pd.DataFrame(list(records))
    first = ["name", "statistic", "df", "p_value"]
    frame = frame.reindex(columns=[*first, *(name for name in frame if name not in first)])
    whole = {name: "Int64" for name in ("df", "scale_df", "bootstrap_failed") if name in frame}
    return frame.astype({"statistic": float, "p_value": float, **whole})


def resampled_p_value(observed: float, resampled: Floats) -> tuple[float, int]:
    """(1 + hits) / (1 + valid), and how many resamples failed, which are those given as NaN.

    A resample that equals the observed statistic to within rounding is a hit.
    """
    valid = resampled[~np.isnan(resampled)]
    hits = np.count_nonzero(valid >= observed - 1e-9 * max(1.0, abs(observed)))
    defined = len(valid) > 0 and not math.isnan(observed)
    return float(1 + hits) / (1 + len(valid)) if defined else math.nan, len(resampled) - len(valid)


def bootstrap_record(observed: float, resampled: Floats) -> dict[str, Any]:
    """What a bootstrap adds to a test's record."""
    p_value, failed = resampled_p_value(observed, resampled)
    return {"bootstrap_p_value": p_value, "bootstrap_failed": failed}


def sentence(phrase: str) -> str:
    """A study's warning as one of a fit."""
    return f"{phrase[0].upper()}{phrase[1:]}."


def floor_warnings(floor: Floor, alpha: float) -> list[str]:
    return [sentence(text)] if (text := floor.warning(round(alpha, 15))) else []


def bootstrap_warnings(bootstrap: int, level: float) -> list[str]:
    """A fit with a confidence level is taken to test at its complement."""
    floor = Resampled.of("'bootstrap'", bootstrap, MOST_DRAWS)
    return floor_warnings(floor, 1 - level) if bootstrap else []
