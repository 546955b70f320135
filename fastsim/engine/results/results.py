"""What a run found: the public face of its tallies."""

import os
import shutil
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fastsim.core.errors import InputError, unknown
from fastsim.display.cautions import cautions_in
from fastsim.display.records import Record
from fastsim.display.tables import Grid, render
from fastsim.engine.define.settings import check_measures
from fastsim.engine.model import keys
from fastsim.engine.model.software import all_versions, mixed_versions, software
from fastsim.engine.model.summary import FAILURE_COLUMNS, SUMMARY_COLUMNS, WARNING_COLUMNS, Measured
from fastsim.engine.results.summary import Summary
from fastsim.engine.results.truth_notes import truth_notes
from fastsim.engine.store.files import replace_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState
from fastsim.report import tables
from fastsim.report.digest import Digest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FLOATS = ("alpha", "value", "mcse", "lower", "upper")


class Results:
    """Made by `Study.run` and by `fastsim.load`."""

    def __init__(self, state: RunState, measured: Mapping[str, Measured] | None = None) -> None:
        self._state, self._measured = state, dict(measured or {})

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
        from fastsim.engine.results.long_form import long_form

        if self._summary.kept is None:
            raise InputError(
                "this run kept no replicates. Set keep_replicates = true, and run it again."
            )
        return long_form(self._state.study, self._summary.kept)

    def table(
        self,
        measures: str | Sequence[str] | None = None,
        *,
        format: Literal["table", "markdown", "latex", "html"] = "table",
    ) -> str:
        """The summary pivoted as in a paper, rounded to what its Monte Carlo errors support."""
        wanted = [measures] if isinstance(measures, str) else measures
        check_measures(wanted or ())
        widths = {"table": shutil.get_terminal_size((120, 24)).columns, "latex": 90}
        if format not in (*widths, "markdown", "html"):
            raise unknown("format", format, [*widths, "markdown", "html"])
        grids = tables.all_tables(self._digest, wanted, widths.get(format))
        return render(grids, format)

    def plot(self, kind: str | None = None, **selection: Any) -> "Figure":
        """A Matplotlib figure; by default the one that fits the study best."""
        from fastsim.report.plots import plot

        return plot(self._digest, kind, **selection)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network."""
        from fastsim.report.page import page

        replace_file(Path(path), page(self._digest).encode())

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table(format="html")

    def _records(self, failures: bool = False) -> tuple[list[str], list[Record]]:
        """The columns and the records of the summary, or of the failures."""
        summary = self._summary
        if failures:
            return summary.columns(FAILURE_COLUMNS), summary.failures
        return summary.columns(SUMMARY_COLUMNS), summary.records

    def _status(self) -> tuple[list[Record], Grid, list[str]]:
        """What is done and what is missing, and notes on any damage that explains it."""
        from fastsim.engine.results.status import status

        damage = damage_notes([] if self.complete else self._state.damaged)
        return *status(self._state), damage + self._mixed_versions()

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
        content = self._csv().encode(errors="replace")
        if not (folder.summary.is_file() and folder.summary.read_bytes() == content):
            replace_file(folder.summary, content)

    def _cautions(self) -> list[str]:
        """What a reader of the results must be told."""
        study = self._state.study
        # Built-in code gives the same digits under any versions.
        own = study.generator.own or any(method.own for method in study.methods.values())
        versions = self._mixed_versions() if own else []
        if self.complete:
            truths = truth_notes(study, lambda: self._summary.records)
            return cautions_in(study.description) + truths + versions + self._unmeasured()
        done, aim = self._state.totals()
        partial = f"The run is partial: {done:,} of {aim:,} replicates are done."
        return [*damage_notes(self._state.damaged), *versions, partial]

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
        study, summary, kept = self._state.study, self._summary, self._summary.kept
        done, aim = self._state.totals()
        shared = Digest.__dataclass_fields__.keys() & study.__struct_fields__
        return Digest(
            **{name: getattr(study, name) for name in shared},
            done=done,
            aim=aim,
            records=summary.records,
            failures=summary.failures,
            warnings=summary.warnings,
            software=all_versions(self._state.writers) or software(),
            kept=(lambda scenario, method: kept.blocks(scenario, method)()) if kept else None,
        )


def damage_notes(damaged: Sequence[Path]) -> list[str]:
    return [f"{path} is truncated or corrupt; a run recomputes what it held." for path in damaged]
