"""How a fit read its data, and the rules of reading that all fits share.

A fit makes one `Reading`, tells it each thing that it does with the data, and hands it to its
`Fit`, which prints it and gives it in JSON under the key "reading":

    frame = as_frame(data)
    reading = Reading(frame)                  # Warnings go into `reading.warnings`.
    reading.use("response", "dead", "alive")
    reading.use("covariate", "dose", "sex")
    reading.default("weights", "each row counts once", "--weights", suspects)
    frame = reading.without_totals(frame, ["dead", "alive"])
    frame = reading.complete_rows(frame)
    codes, labels = reading.ordered(frame["pain"], "--categories")
    reading.list_categories("sex", ["f", "m"])
    return Fit(..., reading=reading, warnings=reading.warnings)

When the `Fit` is made, its warnings gain what the file's reader said of the columns in use, and
the warnings on unused columns. So all roles must be recorded by then.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.data import frames, source
from fastsim.data.margins import hints_at_total, is_total
from fastsim.data.order import Order, Source, ordered_categories, stated_order
from fastsim.data.sums import find_sums
from fastsim.display.tables import Grid, cell, level_name, name_places

_MOST_SHOWN, _LONGEST_LIST = 12, 300
_SOURCES: dict[Source, str] = {
    "option": "as asked",
    "declared": "as the column declares",
    "numbers": "by their numbers",
    "layout": "as laid out",
    "appearance": "as they first appear",
    "alphabet": "by the alphabet",
}


def option_name(flag: str) -> str:
    """Such as "--row-order (row_order= in Python)"."""
    return f"{flag} ({flag.lstrip('-').replace('-', '_')}= in Python)"


class Reading:
    """The record of one fit's reading. `to_dict` gives all of it."""

    def __init__(self, frame: pd.DataFrame, warnings: list[str] | None = None) -> None:
        self.warnings = [] if warnings is None else warnings
        # What was assumed but calls for no care. These are printed with the reading.
        self.notes: list[str] = []
        self._empty = frame.iloc[:0].copy()
        self._rows = len(frame)
        self._roles: dict[str, list[str]] = {}
        self._defaults: dict[str, str] = {}
        self._suspects: list[tuple[str, str, list[str]]] = []
        self._left_out: list[dict[str, Any]] = []
        self._strata: dict[str, Any] | None = None
        self._categories: dict[str, dict[str, Any]] = {}

    def state(self) -> dict[str, Any]:
        """The record as plain values, for a table that is read first and fitted later."""
        said = source.notes(self._empty, self.used), self.file_warnings()
        return vars(self) | {"_empty": [list(self._empty.columns), self._word, *said]}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Reading":
        columns, word, notes, warnings = state.pop("_empty")
        empty = pd.DataFrame(columns=columns).rename_axis(word)
        source.remember(empty, notes, warnings, {}, {})
        reading = cls(empty)
        vars(reading).update(state)
        return reading

    def use(self, role: str, *columns: str | None) -> None:
        """Record the columns that have a role. A None is passed over."""
        if named := [column for column in columns if column is not None]:
            self._roles[role] = list(dict.fromkeys([*self.columns_in(role), *named]))

    def columns_in(self, role: str) -> list[str]:
        return self._roles.get(role, [])

    @property
    def used(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._roles.values() for name in names))

    @property
    def unused(self) -> list[str]:
        used = set(self.used)
        return [name for name in self._empty.columns if name not in used]

    def default(
        self, role: str, meaning: str, flag: str = "", suspects: Sequence[str] = ()
    ) -> None:
        """Record that a role which changes the answer has no column, and what is assumed instead.

        `suspects` could have that role (see `measurements`). Any that stay unused are warned of.
        """
        self._defaults[role] = meaning
        self._suspects.append((role, flag, list(suspects)))

    def leave_out(self, frame: pd.DataFrame, which: Flags, reason: str) -> pd.DataFrame:
        """The frame without these rows, which are recorded. Any warning is the caller's to give."""
        if not which.any():
            return frame
        self._left_out.append({"reason": reason, "rows": frame.index[which].tolist()})
        return frame[~which]

    def complete_rows(
        self, frame: pd.DataFrame, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The rows with a value in these columns, by default all in use. Warns of the others."""
        columns = self.used if columns is None else list(dict.fromkeys(columns))
        complete = frames.complete_rows(frame, columns, self.warnings)
        if len(complete) < len(frame):
            self.leave_out(frame, frame[columns].isna().any(axis=1).to_numpy(), "missing values")
        return complete

    def without_totals(
        self,
        frame: pd.DataFrame,
        counts: Sequence[str],
        labels: Sequence[str] | None = None,
        flag: str | None = None,
    ) -> pd.DataFrame:
        """The frame without rows that hold the totals of the columns `counts`.

        `labels` are the columns that name a row: by default the others in use, and those of text.
        `flag` is the fit's option that keeps such rows, if it has one.
        Call this before `complete_rows`, since a total includes the incomplete rows.
        """
        if len(frame) < 3 or not counts:
            return frame
        if labels is None:
            text = [name for name in self.unused[:3] if frame[name].dtype.kind == "O"]
            labels = [name for name in [*self.used, *text] if name not in counts]
        values = np.column_stack([frames.numbers_or_nan(frame[name]) for name in counts])
        names = _RowLabels(frame, labels) if labels else None
        sums = find_sums(values, names)
        complete = ~np.isnan(values).any(axis=0)
        if not sums.totals and complete.any() and not complete.all():
            # A column with an empty cell need not add up to its total.
            without_gaps = find_sums(values[:, complete], names)
            sums = without_gaps if without_gaps.totals else sums
        if sums.doubtful:
            self.warnings.append(
                f"The sum of the other rows is on {self._name(frame, sums.doubtful)}, which was "
                "kept as data. If it is a total, label it Total or remove it."
            )
        if sums.by_chance:
            place = self._name(frame, sums.by_chance)
            self.notes.append(f"A sum of other rows is on {place}, which was kept as data.")
        if not sums.totals:
            if names is not None:
                self._warn_of_false_totals(frame, names)
            return frame
        cure = f" If they are data, set {option_name(flag)}." if flag else ""
        self.warnings.append(f"Left out the totals on {self._name(frame, sums.totals)}.{cure}")
        totals = np.isin(np.arange(len(frame)), sums.totals)
        # A word such as "All" has made a column of numbers one of objects.
        return self.leave_out(frame, totals, "totals").infer_objects()

    def _warn_of_false_totals(self, frame: pd.DataFrame, names: Sequence[str]) -> None:
        """The first or the last row may be called a total and yet not add up."""
        for k in (0, len(frame) - 1):
            label = names[k]
            is_alone = label not in (names[1], names[-2])
            if is_alone and is_total(label.partition("(")[0]) and label.casefold() != "all":
                self.warnings.append(
                    f"'{label}' on {self._name(frame, [k])} is not the sum of the other rows, and "
                    "was kept as data. If it is a total, remove it."
                )

    def check_total_column(self, frame: pd.DataFrame, counts: Sequence[str]) -> None:
        """Warn if one of several columns of counts is the sum of the others."""
        values = np.array([frames.numbers_or_nan(frame[name]) for name in counts])
        sums = find_sums(values, list(counts))
        self.warnings += [
            f"Column '{counts[k]}' is the sum of other columns of counts, but was taken as a "
            "category. If it holds totals, leave it out."
            for k in (*sums.totals, *sums.doubtful)
        ]

    def stratify(self, columns: Sequence[str], number: int) -> None:
        """Record the columns that make the strata, and how many there are."""
        self.use("strata", *columns)
        self._strata = {"columns": list(columns), "number": number} if columns else None

    def list_categories(
        self,
        name: str,
        labels: Sequence[str],
        source: Source | None = None,
        scores: Sequence[float] | Floats | None = None,
    ) -> None:
        """Record a variable's categories. `source` is given if the model depends on their order."""
        listed = None if scores is None else [float(score) for score in scores]
        self._categories[name] = {"labels": list(labels), "order": source, "scores": listed}

    def score(self, name: str, scores: Sequence[float] | Floats) -> None:
        """Add scores to categories that are already recorded."""
        self._categories[name]["scores"] = [float(score) for score in scores]

    def ordered(
        self, values: pd.Series, flag: str, given: Any = None, arranged: bool = False
    ) -> tuple[Ints, list[str]]:
        """Codes from 0 and labels, for a model that depends on the order of a column's categories.

        `given` is the user's order, which `flag` sets. `arranged` says that the order in which the
        labels first appear is the user's own, as `order.is_arranged` may find.
        """
        codes, labels, order = ordered_categories(values, arranged)
        if given is not None:
            order = stated_order(given, labels, flag)
        return np.argsort(order.places)[codes], self.arrange(str(values.name), labels, order, flag)

    def arrange(self, name: str, labels: Sequence[str], order: Order, flag: str) -> list[str]:
        """The labels in their order, which is recorded, and warned of if it is in doubt."""
        labels = [labels[k] for k in order.places]
        self.list_categories(name, labels, order.source)
        if order.doubt:
            self.warnings.append(
                f"The order of '{name}' is {_shown(labels, ' < ')}, which is {order.doubt}. The "
                f"model depends on it: if it is wrong, set {option_name(flag)}."
            )
        return labels

    def file_warnings(self) -> list[str]:
        covariates = self._roles.get("covariate", [])
        undeclared = [name for name in covariates if f"C({name})" not in self._categories]
        apt = source.warnings(self._empty, undeclared)
        found = source.warnings(self._empty, self.used)
        found = [text for text in found if text in apt or source.WITH_UNIT not in text]
        if abundances := set(self.columns_in("abundances")):
            apt = source.warnings(self._empty, [c for c in self.used if c not in abundances])
            found = [text for text in found if text in apt or source.FAR_FROM_OTHERS not in text]
        return found

    def messages(self) -> list[str]:
        """What the reader of the file said, then the warnings on the reading."""
        found = [*source.notes(self._empty, self.used), *self.file_warnings()]
        unused = set(self.unused)
        for role, flag, suspects in self._suspects:
            if names := [f"'{name}'" for name in suspects if name in unused]:
                found.append(
                    f"The numbers in {_shown(names)} were not used, and with no column for the "
                    f"{role}, {self._defaults[role]}. To give one, set {option_name(flag)}."
                )
        return [*found, *self.warnings]

    @property
    def _word(self) -> str:
        return frames.row_word(self._empty.index)

    def _name(self, frame: pd.DataFrame, places: Sequence[int]) -> str:
        return name_places(self._word, frame.index[list(places)])

    def to_dict(self) -> dict[str, Any]:
        """Rows are named by their line in the file, or else by the frame's index."""
        left_out = sum(len(each["rows"]) for each in self._left_out)
        return {
            "roles": {role: list(names) for role, names in self._roles.items()},
            "defaults": dict(self._defaults),
            "unused_columns": self.unused,
            "rows_read": self._rows,
            "rows_used": self._rows - left_out,
            "rows_left_out": self._left_out,
            "strata": self._strata,
            "categories": self._categories,
            "notes": [*source.notes(self._empty, self.used), *self.notes],
        }

    def grid(self) -> Grid:
        whole = self.to_dict()
        rows = [[role, _shown(names)] for role, names in self._roles.items() if role != "strata"]
        rows += [[role, f"no column: {meaning}"] for role, meaning in self._defaults.items()]
        if self._strata:
            rows.append(
                ["strata", f"{self._strata['number']:,}, by {_shown(self._strata['columns'])}"]
            )
        if self.unused:
            rows.append(["not used", _shown(self.unused)])
        rows.append([f"{self._word}s used", f"{whole['rows_used']:,} of {self._rows:,}"])
        for each in self._left_out:
            rows.append(["left out", f"{name_places(self._word, each['rows'])}: {each['reason']}"])
        for name, own in self._categories.items():
            if own["order"]:
                text = f"{_shown(own['labels'], ' < ')} ({_SOURCES[own['order']]})"
                rows.append([f"order of {name}", text])
            else:
                rows.append([f"categories of {name}", _shown(own["labels"])])
            if own["scores"]:
                rows.append([f"scores of {name}", _shown([cell(x) for x in own["scores"]])])
        return Grid("How the data were read", ["part", "reading"], rows, 2, self.notes)

    def __repr__(self) -> str:
        return self.grid().text()


def measurements(frame: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those of the columns that could hold counts, weights or exposures.

    They have numbers that vary, none negative. They are not flags, and do not number the rows.
    """
    found = []
    for name in columns:
        values = frames.numbers_or_nan(frame[name])
        values = values[~np.isnan(values)]
        if 2 * len(values) > len(frame) and values.min() >= 0 and not frames.is_numbering(values):
            is_flag = np.isin(values, (0, 1)).all()
            found += [name] * bool(values.min() < values.max() and not is_flag)
    return found


class _RowLabels(Sequence[str]):
    """Each row's label, made when it is asked for. A cell that suits a total stands for the row."""

    def __init__(self, frame: pd.DataFrame, columns: Sequence[str]) -> None:
        self._columns = [frame[name].to_numpy() for name in columns]

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, row: Any) -> Any:
        cells = [level_name(own[row]) for own in self._columns if not pd.isna(own[row])]
        words = [text for text in cells if len(text) > 1 and hints_at_total(text)]
        return words[0] if words else " ".join(cells)


def _shown(items: Sequence[str], between: str = ", ") -> str:
    """The first few, and fewer if they are as long as lineages or sequences."""
    lengths = np.cumsum([len(item) for item in items[:_MOST_SHOWN]])
    count = max(1, int(np.sum(lengths <= _LONGEST_LIST)))
    more = f" and {len(items) - count:,} more" if len(items) > count else ""
    return between.join(items[:count]) + more
