"""What a run found: the public face of its tallies."""

import copy
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from msgspec import structs

from fastsim.core.errors import InputError, unknown
from fastsim.display.cautions import cautions_in
from fastsim.display.records import Record
from fastsim.display.tables import Grid, render
from fastsim.engine.define.catalog import about_built_in
from fastsim.engine.model import keys
from fastsim.engine.model.listing import Listing
from fastsim.engine.model.software import all_versions, mixed_versions, software
from fastsim.engine.model.summary import FAILURE_COLUMNS, SUMMARY_COLUMNS, WARNING_COLUMNS, Measured
from fastsim.engine.results.summary import Summary
from fastsim.engine.results.truth_notes import truth_notes
from fastsim.engine.store.files import update_file, write_output
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState
from fastsim.report import tables
from fastsim.report.cells import Rounding
from fastsim.report.digest import Digest
from fastsim.report.pivot import check_across
from fastsim.report.selection import Selection as Selection
from fastsim.report.selection import with_levels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fastsim.engine.results.long_form import LongForm
    from fastsim.report.frame import Drawn
    from fastsim.report.ranking import Ranking

_FILTERS = ("method", "term", "alpha", "where")
_TABLE_OPTIONS = ("measures", "format", "digits", "mcse", "across", "caption", "label", "paired")
_FORMATS = ("table", "latex", "markdown", "html")
_USUAL_ROUNDING = Rounding()
_NONE_KEPT = "this run kept no replicates. Set keep_replicates = true, and run it again."
_Names = str | Sequence[str] | None
_MOST_REFUSED = 10
_FLOATS = ("alpha", "value", "mcse", "lower", "upper")


class Results:
    """Made by `Study.run` and by `fastsim.load`."""

    def __init__(
        self,
        state: RunState,
        measured: Mapping[str, Measured] | None = None,
        listings: Sequence[Listing] = (),
    ) -> None:
        self._state, self._measured, self._listings = state, dict(measured or {}), list(listings)

    @cached_property
    def complete(self) -> bool:
        """Whether every replicate is done."""
        return self._state.complete

    def summary(self) -> "pd.DataFrame":
        """One row for each scenario, method, term, measure and level."""
        frame = self._frame(SUMMARY_COLUMNS, self._summary.records)
        return frame.astype(dict.fromkeys(_FLOATS, float))

    def failures(self) -> "pd.DataFrame":
        """Failed replicates by scenario, method and cause, with the first that showed each."""
        return self._frame(FAILURE_COLUMNS, self._summary.failures)

    def warnings(self) -> "pd.DataFrame":
        """Warnings by scenario and method. A warning fails nothing."""
        return self._frame(WARNING_COLUMNS, self._summary.warnings)

    def replicates(self) -> "pd.DataFrame":
        """One row for each replicate, method and term, where the study kept them."""
        return self._long_form().frame()

    def table(
        self,
        measures: _Names = None,
        *,
        format: Literal["table", "markdown", "latex", "html"] = "table",
        method: _Names = None,
        term: _Names = None,
        alpha: float | Sequence[float] | None = None,
        where: Mapping[str, Any] | None = None,
        paired: bool | None = None,
        digits: int | None = None,
        mcse: bool = True,
        across: str | None = None,
        caption: str | None = None,
        label: str | None = None,
        ranking: bool = False,
        better: str | float | None = None,
        **levels: Any,
    ) -> str:
        """The summary pivoted as in a paper, rounded to what its Monte Carlo errors support.

        Each filter takes one value or a list, and a factor is given as `n=20` or in `where`.
        docs/reports.md explains the other options.
        """
        where = with_levels(self._digest, where, levels, [*_FILTERS, *_TABLE_OPTIONS])
        selection = Selection(
            measures=measures, method=method, term=term, alpha=alpha, where=where, paired=paired
        )
        rounding = Rounding(digits, mcse)
        if format not in _FORMATS:
            raise unknown("format", format, _FORMATS)
        if format != "latex" and (caption, label) != (None, None):
            raise InputError("a caption and a label are for LaTeX. Choose the format latex.")
        if ranking:
            if across is not None:
                raise InputError("a ranking has a row for each method. Leave out across.")
            grid = self._ranking(selection, better).grid(rounding, short=format == "latex")
            if format != "latex":
                return render([grid], format)
            return replace(grid, title=caption or f"{grid.title}.").latex(label or "tab:ranking")
        if better is not None:
            raise InputError("better is an option of a ranking. Ask for one, or leave it out.")
        check_across(self._digest, across)
        if measures or selection.narrows:
            selection.check_matches(self._digest)
        return self._table(selection, format, rounding, across, caption, label)

    def ranking(
        self,
        measure: str | None = None,
        *,
        better: str | float | None = None,
        method: _Names = None,
        term: str | None = None,
        alpha: float | None = None,
        where: Mapping[str, Any] | None = None,
        **levels: Any,
    ) -> "pd.DataFrame":
        """One row for each method, by its mean rank across scenarios. `attrs["notes"]` explain it.

        `better` is "higher", "lower" or the number to be near, where the measure does not say.
        """
        import pandas as pd

        where = with_levels(self._digest, where, levels, [*_FILTERS, "measure", "better"])
        selection = Selection(measures=measure, method=method, term=term, alpha=alpha, where=where)
        found = self._ranking(selection, better)
        frame = pd.DataFrame(found.records)
        frame.attrs.update(complete=self.complete, title=found.title, notes=found.notes)
        return frame

    def plot(self, kind: str | None = None, **selection: Any) -> "Figure":
        """A Matplotlib figure; by default the one that fits the study best."""
        return self._drawn(kind, **selection).figure

    def report(self, path: str | os.PathLike[str], *, with_code: bool = False) -> None:
        """Write one HTML page that needs no network; `with_code`, it lists your own functions."""
        from fastsim.report.page import page

        cautions = self._unmeasured() if self.complete else []
        write_output(Path(path), page(self._digest, with_code, cautions).encode(errors="replace"))

    def with_measures(
        self, *functions: Callable[..., Any] | str, **named: Callable[..., Any] | str
    ) -> "Results":
        """These results with further measures of your own, from the kept replicates.

        A measure is named after its function, or by its keyword. Nothing is simulated or stored.
        """
        from fastsim.engine.define.listings import measure_listings
        from fastsim.engine.define.own_measures import read_measures
        from fastsim.engine.define.recipes import RecipeLoader
        from fastsim.engine.results.own_measures import measure

        study = self._state.study
        if not study.keep_replicates:
            raise InputError(_NONE_KEPT)
        names, own = read_measures([*functions, named], RecipeLoader(Path()), study.factors)
        if plain := [name for name in names if name not in own]:
            raise InputError(f"'{plain[0]}' is no function. Give one, or \"file.py:function\".")
        state = copy.copy(self._state)
        state.study = structs.replace(
            study,
            measures=study.measures and list(dict.fromkeys([*study.measures, *own])),
            own_measures=study.own_measures | {name: f.described for name, f in own.items()},
        )
        measured = {name: measure(state, name, function) for name, function in own.items()}
        added = [listing for listing in measure_listings(own) if listing not in self._listings]
        return Results(state, self._measured | measured, [*self._listings, *added])

    def _long_form(self) -> "LongForm":
        from fastsim.engine.results.long_form import LongForm

        if self._summary.kept is None:
            raise InputError(_NONE_KEPT)
        return LongForm(self._state.study, self._summary.kept)

    def _table(
        self,
        selection: Selection,
        form: str,
        rounding: Rounding = _USUAL_ROUNDING,
        across: str | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        if form == "latex":
            from fastsim.report.paper import paper_table

            return paper_table(self._digest, selection, rounding, across, caption, label)
        width = shutil.get_terminal_size((120, 24)).columns if form == "table" else None
        return render(tables.all_tables(self._digest, selection, rounding, across, width), form)

    def _ranking(self, selection: Selection, better: str | float | None) -> "Ranking":
        from fastsim.report.ranking import rank

        return rank(self._digest, selection, better)

    def _drawn(self, kind: str | None, /, **selection: Any) -> "Drawn":
        """A figure with its caption."""
        from fastsim.report.plots import plot

        return plot(self._digest, kind, **selection)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table(format="html")

    @property
    def _factors(self) -> list[str]:
        return self._state.study.factors

    def _records(self, failures: bool = False) -> tuple[list[str], list[Record]]:
        """The columns and the records of the summary, or of the failures."""
        summary = self._summary
        if failures:
            return summary.columns(FAILURE_COLUMNS), summary.failures
        return summary.columns(SUMMARY_COLUMNS), summary.records

    def _status(self) -> tuple[list[Record], Grid, list[str]]:
        """What is done and what is missing, and notes on any damage that explains it."""
        from fastsim.engine.results.status import status

        notes = file_notes(self._state, damage=not self.complete)
        return *status(self._state), notes + self._mixed_versions()

    def _mixed_versions(self) -> list[str]:
        text = mixed_versions(self._state.writers, "The results were computed with ")
        return [f"{text}."] if text else []

    def _frame(self, last: Sequence[str], records: list[Record]) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(records, columns=self._summary.columns(last))
        frame.attrs["complete"] = self.complete
        return frame

    def _csv(self) -> str:
        return self._summary.csv()

    def _store_summary(self, folder: Folder) -> None:
        update_file(folder.summary, self._csv().encode(errors="replace"))

    def _at_hand(self) -> "Results":
        """What a run prints. For a shard that is less than the folder holds."""
        return self

    def _cautions(self) -> list[str]:
        """What a reader of the results must be told."""
        study = self._state.study
        # Built-in code gives the same digits under any versions.
        own = study.generator.own or any(method.own for method in study.methods.values())
        versions = self._mixed_versions() if own else []
        if self.complete:
            truths = truth_notes(study, lambda: self._summary.records)
            return cautions_in(study.description) + truths + versions + self._unmeasured()
        return versions + self._partial()

    def _partial(self) -> list[str]:
        done, aim = self._state.totals()
        partial = f"The run is partial: {done:,} of {aim:,} replicates are done."
        return [*file_notes(self._state), partial]

    def _code_cautions(self) -> list[str]:
        """Where a listing of the user's code falls short of the code that ran."""
        from fastsim.report.code import own_code

        return own_code(self._digest).cautions

    def _unmeasured(self) -> list[str]:
        """Why any of the user's own measures has no rows in a complete run."""
        study, lines = self._state.study, []
        for name in study.own_measures:
            if study.exact:
                why = "an exact run keeps no replicates."
            elif name not in self._measured:
                why = (
                    "reading a folder runs no code. Run the study into this folder again, which "
                    "computes it from the kept replicates."
                )
            elif not any(self._measured[name].rows.values()):
                why = "it returned None, or no method has all that it takes."
            else:
                continue
            lines.append(f"The measure '{name}' has no values: {why}")
        return lines

    def _trouble_lines(self, failures: bool = True) -> list[str]:
        """What failed and what warned. If nothing did, the summary is not made to find that out."""
        state = self._state
        tallies = (t for records in state.ledger.units.values() for t in records.values())
        if not (
            any(summary.failures or summary.warnings for summary in state.finished.values())
            or any(keys.has_troubles(tally.firsts) for tally in tallies)
        ):
            return []
        lines = tables.failure_lines(self._summary.failures) if failures else []
        return lines + tables.warning_lines(self._summary.warnings)

    @cached_property
    def _summary(self) -> Summary:
        return Summary(self._state, self._measured.values())

    @cached_property
    def _digest(self) -> Digest:
        study, summary = self._state.study, self._summary
        # Their points have other weights than their replicates suggest.
        kept = None if len(study.shown) < len(study.scenarios) else summary.kept
        done, aim = self._state.totals()
        shared = (Digest.__dataclass_fields__.keys() & study.__struct_fields__) - {"scenarios"}
        return Digest(
            **{name: getattr(study, name) for name in shared},
            scenarios=study.shown,
            done=done,
            aim=aim,
            records=summary.records,
            failures=summary.failures,
            warnings=summary.warnings,
            listings=self._listings,
            about=about_built_in,
            software=all_versions(self._state.writers) or software(),
            kept=(lambda scenario, method: kept.blocks(scenario, method)()) if kept else None,
        )


def file_notes(state: RunState, damage: bool = True) -> list[str]:
    """On the files that did not count. A colleague's thousand parts make a few lines."""
    damaged = state.damaged if damage else []
    notes = [f"{path} is truncated or corrupt; a run recomputes what it held." for path in damaged]
    refused = [
        f"{path} cannot be read ({why}), so what it holds does not count as done."
        for path, why in state.unreadable.items()
    ]
    if refused:
        more = len(refused) - _MOST_REFUSED
        notes += refused[:_MOST_REFUSED] + [f"Nor can {more:,} more files."] * (more > 0)
        notes.append(
            "A run leaves such files alone, and computes what it lacks. To save that, their owner "
            "can give access, as by chmod -R g+rwX on the folder."
        )
    return notes
