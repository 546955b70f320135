"""What a run found: the public face of its tallies."""

import os
import shutil
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from fastsim.core.errors import InputError, unknown
from fastsim.display.records import Record, as_csv
from fastsim.display.tables import render
from fastsim.engine.define.settings import SUMMARY_COLUMNS, check_measures
from fastsim.engine.execute.machine import software
from fastsim.engine.model.study import leading_columns
from fastsim.engine.results.summary import FAILURE_COLUMNS, WARNING_COLUMNS, Summary
from fastsim.engine.store.files import replace_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import Work
from fastsim.report import tables
from fastsim.report.digest import Digest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FLOATS = ("alpha", "value", "mcse", "lower", "upper")


class Results:
    """Made by `Study.run` and by `fastsim.load`."""

    def __init__(self, work: Work) -> None:
        self._work = work

    @cached_property
    def complete(self) -> bool:
        """Whether every replicate is done."""
        return self._work.complete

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

        if not self._work.design.keep_replicates:
            raise InputError(
                "this run kept no replicates. Set keep_replicates = true, and run it again."
            )
        return long_form(self._work.design, self._summary)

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

    def _columns(self, last: Sequence[str]) -> list[str]:
        return [*leading_columns(self._work.design.scenarios[0], last), *last]

    def _frame(self, last: Sequence[str], records: list[Record]) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(records, columns=self._columns(last))
        frame.attrs["complete"] = self.complete
        return frame

    def _csv(self) -> str:
        return as_csv(self._columns(SUMMARY_COLUMNS), self._summary.records)

    def _store_summary(self, folder: Folder) -> None:
        content = self._csv().encode(errors="replace")
        if not (folder.summary.is_file() and folder.summary.read_bytes() == content):
            replace_file(folder.summary, content)

    def _cautions(self) -> list[str]:
        """What a reader of the results must be told."""
        if self.complete:
            return self._idle_truths()
        done, aim = self._work.totals()
        partial = f"The run is partial: {done:,} of {aim:,} replicates are done."
        return [*damage_notes(self._work.damaged), partial]

    def _idle_truths(self) -> list[str]:
        """A mistyped term would make bias and coverage vanish without a word."""
        stated = self._work.design.definition.get("truth")
        if not isinstance(stated, dict):
            return []
        terms = dict.fromkeys(r["term"] for r in self._summary.records if r["term"])
        return [f"[truth]: {unknown('term', t, terms)}" for t in stated if terms and t not in terms]

    @property
    def _has_troubles(self) -> bool:
        """Whether anything failed or warned, found without making the summary."""
        tallies = (t for records in self._work.ledger.units.values() for t in records.values())
        return any(name.startswith(("failed|", "warning|")) for t in tallies for name in t.firsts)

    @cached_property
    def _summary(self) -> Summary:
        return Summary(self._work)

    @cached_property
    def _digest(self) -> Digest:
        design, summary = self._work.design, self._summary
        by_id = {scenario.id: scenario for scenario in design.scenarios}
        done, aim = self._work.totals()
        shared = Digest.__dataclass_fields__.keys() & design.__struct_fields__
        values = {name: getattr(design, name) for name in shared}
        values["generator"] = msgspec.structs.asdict(design.generator)
        values["methods"] = {k: msgspec.structs.asdict(m) for k, m in design.methods.items()}
        values["scenarios"] = [msgspec.structs.asdict(s) for s in design.scenarios]

        def kept(scenario: str, method: str) -> Any:
            return summary.blocks(by_id[scenario], method)()

        return Digest(
            **values,
            done=done,
            aim=aim,
            records=summary.records,
            failures=summary.failures,
            warnings=summary.warnings,
            software=self._work.software or software(),
            kept=kept if design.keep_replicates else None,
        )


def damage_notes(damaged: Sequence[Path]) -> list[str]:
    return [f"{path} is truncated or corrupt; a run recomputes what it held." for path in damaged]


def load(folder: str | os.PathLike[str]) -> Results:
    """The results in a run folder. A run that is partial, or still going, gives a warning."""
    results = Results(Folder(folder).open())
    for caution in results._cautions():
        warnings.warn(caution, stacklevel=2)
    return results
