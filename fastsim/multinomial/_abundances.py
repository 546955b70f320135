"""Counts of many categories, from columns that a pattern names or from a table of taxa."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError, located
from fastsim.core.parameters import LARGEST_N, Size, checked
from fastsim.data import frames, source
from fastsim.data.covariates import with_codes_as_typed
from fastsim.data.formula import split_formula
from fastsim.data.reading import Reading, option_name
from fastsim.display.tables import name_places
from fastsim.multinomial._joining import ROW_NUMBERS, Join, as_text, find_join, has_named_index
from fastsim.multinomial._model import Counts
from fastsim.multinomial._reader import Reader
from fastsim.multinomial._sample import Sample

_COUNTS, _DEPTH = option_name("--counts"), option_name("--depth")


@dataclass
class _Table:
    """values[unit, category], with NaN for an empty cell. `place` names a cell in its file."""

    values: Floats
    labels: list[str]
    place: Callable[[int, int], str]


def matching(names: Sequence[str], patterns: Sequence[str], what: str) -> Flags:
    """In any letter case. A pattern that is a name itself stands for that name."""
    found = np.zeros(len(names), bool)
    for pattern in patterns:
        for part in [pattern] if pattern in names else map(str.strip, pattern.split(",")):
            shape = re.escape(part) + r"\Z" if part in names else fnmatch.translate(part)
            own = [bool(match) for match in map(re.compile(shape, re.IGNORECASE).match, names)]
            if not any(own):
                raise InputError(
                    f"no {what} matches '{part}' in {_COUNTS}. They start with "
                    f"{', '.join(name[:30] for name in names[:5])}. Put a pattern in quotes, as in "
                    "'otu*', so that the shell leaves it as it is."
                )
            found |= own
    return found


def _of_text(frame: pd.DataFrame) -> list[str]:
    others = [name for name, kind in frame.dtypes.items() if kind.kind not in "iuf"]
    return [name for name in others if frames.is_text(frame[name])]


def _numbers(frame: pd.DataFrame, columns: list[str]) -> Floats:
    part = frame[columns]
    for name in [name for name, kind in part.dtypes.items() if kind.kind not in "iuf"]:
        values = frames.numbers_or_nan(frame[name])
        words = np.isnan(values) & frame[name].notna().to_numpy()
        frames.refuse_rows(frame, name, words, "Use a count.")
        part = part.assign(**{name: values})
    return np.array(part.to_numpy(float, na_value=np.nan))


def _cell(frame: pd.DataFrame, row: int, column: str) -> str:
    return f"{frames.name_rows(frame, np.arange(len(frame)) == row)}: column '{column}'"


def _by_columns(frame: pd.DataFrame, columns: list[str]) -> _Table:
    return _Table(_numbers(frame, columns), columns, lambda i, k: _cell(frame, i, columns[k]))


def _distinct(labels: list[str], frame: pd.DataFrame) -> list[str]:
    """A label that is missing, or that several taxa share, gets the number of its row."""
    times, word = Counter(labels), frames.row_word(frame.index)
    numbers = frame.index if word == "line" else range(1, len(frame) + 1)
    return [
        label if label and times[label] == 1 else f"{label or 'unnamed'} ({word} {number})"
        for label, number in zip(labels, numbers, strict=True)
    ]


class AbundanceReader(Reader):
    """The formula has only its right side. The counts are kept beside the frame of covariates."""

    is_wholesale = True

    def __init__(
        self,
        data: Any,
        formula: str,
        dispersion: str | None,
        others: Mapping[str, str | None],
        keep_totals: bool,
        *,
        patterns: Sequence[str],
        samples: Any,
        depth: Any,
    ) -> None:
        left, self.right = split_formula(formula)
        if left:
            option = _COUNTS if patterns else option_name("--samples")
            raise InputError(
                f"the formula names the counts, and so does {option}. Give only its right side: "
                f"'~ {self.right}'."
            )
        given, self._taxonomy = frames.as_frame(data), dict[str, str]()
        self._keep_totals = checked("keep_totals", keep_totals, bool)
        if isinstance(depth, str) and re.fullmatch(r"\d[\d.]*(e\+?\d+)?", depth, re.IGNORECASE):
            depth = pd.to_numeric(depth, errors="coerce")
        self._depth = depth if isinstance(depth, str) else checked("depth", depth, Size | None)
        others = {**others, "depth": depth if isinstance(depth, str) else None}
        if samples is None:
            frame, table = self._from_columns(given, patterns, dispersion, others)
        else:
            with located("the samples"):
                frame = frames.as_frame(samples)
            frame, table = self._from_table(given, frame, patterns, dispersion, others)
        table = self._without_sums(table)
        if len(table.labels) < 2:
            raise InputError(
                f"the counts have {len(table.labels)} categories of numbers, and a fit needs two. "
                f"Check {_COUNTS}."
            )
        self.response, self.frame = table.labels, frame
        self._check_size(len(table.labels))
        self._counts = self._complete(table)
        self.frame = with_codes_as_typed(self.frame, self._sides, self.reading)

    def _from_columns(
        self,
        frame: pd.DataFrame,
        patterns: Sequence[str],
        dispersion: str | None,
        others: Mapping[str, str | None],
    ) -> tuple[pd.DataFrame, _Table]:
        matched = list(frame.columns[matching(list(frame.columns), patterns, "column")])
        self.reading = reading = Reading(frame)
        self._find_roles(frame, dispersion, others, matched)
        aside = {*reading.used, *_of_text(frame[matched])}
        columns = [name for name in matched if name not in aside]
        reading.use("abundances", *columns)
        if not self._keep_totals:
            frame = reading.without_totals(frame, columns, flag="--keep-totals")
        return frame.drop(columns=columns), _by_columns(frame, columns)

    def _from_table(
        self,
        given: pd.DataFrame,
        samples: pd.DataFrame,
        patterns: Sequence[str],
        dispersion: str | None,
        others: Mapping[str, str | None],
    ) -> tuple[pd.DataFrame, _Table]:
        join = find_join(given, samples)
        self.reading = reading = Reading(samples)
        reading.use("sample", join.of_samples.column)
        with located("the samples"), source.explaining(samples):
            self._find_roles(samples, dispersion, others)
        if join.taxa_are_rows:
            table, extra = self._by_rows(given, join)
        else:
            aside = {join.of_table.column, *samples.columns, *_of_text(given)}
            columns = [name for name in given.columns if name not in aside]
            table = _by_columns(given.iloc[join.in_table], columns)
            extra = np.delete(np.array(join.of_table.values, object), join.in_table).tolist()
        if patterns:
            table = _keeping(table, matching(table.labels, patterns, "taxon"))
        said = [*source.notes(given), *source.warnings(given)]
        reading.warnings += [f"Table of taxa: {t}" for t in said if source.FAR_FROM_OTHERS not in t]
        return self._report(join, samples, extra, len(table.labels)), table

    def _by_rows(self, given: pd.DataFrame, join: Join) -> tuple[_Table, list[str]]:
        """With the other columns of numbers, which are samples that the other file lacks."""
        columns, words = list(given.columns[join.in_table]), _of_text(given)
        rest = [name for name in given.columns if name not in set(columns)]
        words = [name for name in words if name in rest]
        if has_named_index(given):
            labels = as_text(given.index)
        elif given.columns[0] in rest and source.row_numbers(given) is None:
            labels = as_text(source.as_typed(given, rest.pop(0)))
        else:
            labels = as_text(given[words[0]]) if words else [""] * len(given)
        labels = _distinct(labels, given)
        if ranks := [as_text(given[name]) for name in words if name in rest]:
            lineages = ("; ".join(filter(None, own)) for own in zip(*ranks, strict=True))
            self._taxonomy = dict(zip(labels, lineages, strict=True))
        table = _Table(_numbers(given, columns).T, labels, lambda i, k: _cell(given, k, columns[i]))
        return table, [name for name in rest if name not in words]

    def _report(
        self, join: Join, samples: pd.DataFrame, extra: list[str], taxa: int
    ) -> pd.DataFrame:
        """Says how the two were joined, and returns the samples that are in both."""
        reading = self.reading
        layout = "row" if join.taxa_are_rows else "column"
        how = (
            f"The table has a {layout} for each of {taxa:,} taxa. Its samples, in "
            f"{join.of_table.place}, are found in {join.of_samples.place} of the file of samples."
        )
        by_numbers = ROW_NUMBERS in (join.of_table.place, join.of_samples.place)
        reading.warnings += [f"{how} Check that these name the same samples."] * by_numbers
        reading.notes.append(f"{how} The lines and columns above are those of that file.")
        if extra:
            reading.warnings.append(
                f"Left out {len(extra):,} of the table's samples, which the file of samples "
                f"lacks: {_named(extra)}."
            )
        absent = ~np.isin(np.arange(len(samples)), join.in_samples)
        if names := [join.of_samples.values[k] for k in np.flatnonzero(absent)]:
            reading.warnings.append(
                f"Left out {len(names):,} of the {len(samples):,} samples, which the table lacks: "
                f"{_named(names)}."
            )
        return reading.leave_out(samples, absent, "not in the table of taxa")

    def _without_sums(self, table: _Table) -> _Table:
        """Without a total of all the categories, or the higher ranks of MetaPhlAn's lineages."""
        if self._keep_totals:
            return table
        above = {label.rpartition("|")[0] for label in table.labels}
        sums = np.array([label in above for label in table.labels], bool)
        values = np.nan_to_num(table.values)
        if len(table.labels) > 2 and len(values) > 2 and values.any() and not sums.any():
            sums = np.isclose(2 * values, values.sum(axis=1)[:, None], 1e-6, 0).all(axis=0)
        if names := [table.labels[k] for k in np.flatnonzero(sums)]:
            self.reading.warnings.append(
                f"Left out each category that is the sum of others: {_named(names)}. If they are "
                f"data, set {option_name('--keep-totals')}."
            )
        return _keeping(table, ~sums)

    def _complete(self, table: _Table) -> Ints:
        """The counts of the units that have them all, and all their covariates."""
        values, reading = table.values, self.reading
        if (bad := (values < 0) | (values > LARGEST_N)).any():
            raise _refusal(table, bad, f"A count is a whole number from 0 to {LARGEST_N:,}.")
        gaps = np.asarray(np.isnan(values).any(axis=1))
        if 2 * gaps.sum() > len(gaps):
            raise _refusal(table, np.isnan(values), "Write 0 where a category was not found.")
        if self._depth is None and (bad := values % 1 > 0).any():
            raise _refusal(table, bad, _cure_for_fractions(values[~gaps]))
        if gaps.any():
            reading.warnings.append(
                f"Left out {gaps.sum():,} of {len(gaps):,} rows for missing counts: "
                f"{frames.name_rows(self.frame, gaps)}."
            )
        frame = reading.leave_out(self.frame, gaps, "missing counts")
        roles = [name for name in reading.used if name in frame.columns]
        values = values[~gaps][frame[roles].notna().all(axis=1).to_numpy(bool)]
        self.frame = reading.complete_rows(frame, roles)
        if self._depth is not None:
            return self._from_shares(values)
        reading.warnings += _doubts(values, table.labels) if len(values) > 5 else []
        return np.asarray(values, np.int64)

    def _from_shares(self, values: Floats) -> Ints:
        column = self.others["depth"]
        depth: Any = frames.counts(self.frame, column)[:, None] if column else self._depth
        totals = values.sum(axis=1, keepdims=True)
        counts = np.rint(depth * values / np.where(totals > 0, totals, 1)).astype(np.int64)
        self.reading.warnings.append(
            "The counts are each sample's shares times "
            + (f"its '{column}'" if column else f"{depth:,}")
            + ", rounded. The results hold only if that is about its true number of reads."
        )
        return np.asarray(counts)

    def count_columns(self) -> Ints:
        return self._counts

    def sample(self, counts: Counts, labels: list[str], labelled: bool) -> Sample:
        return replace(super().sample(counts, labels, labelled), taxonomy=self._taxonomy)


def _keeping(table: _Table, wanted: Flags) -> _Table:
    kept = np.flatnonzero(wanted)
    labels = [table.labels[k] for k in kept]
    return _Table(table.values[:, kept], labels, lambda i, k: table.place(i, int(kept[k])))


def _refusal(table: _Table, bad: Flags, cure: str) -> InputError:
    unit, category = map(int, np.unravel_index(bad.argmax(), bad.shape))
    value = table.values[unit, category]
    shown = "no value" if np.isnan(value) else f"{value:g}"
    return InputError(f"{table.place(unit, category)} has {shown}. {cure}")


def _doubts(values: Floats, labels: list[str]) -> list[str]:
    """Whole numbers that may be no counts."""
    found, steps = [], np.diff(values, axis=0)
    for step, what in [(0, "is the same in every sample"), (1, "numbers the samples")]:
        regular = (steps == step).all(axis=0) & (values[-1] > 0)
        if names := [labels[k] for k in np.flatnonzero(regular)]:
            found.append(
                f"The count of {_named(names)} {what}. If that is no category, leave it out with "
                f"{_COUNTS}."
            )
    totals = values.sum(axis=1)
    if np.ptp(totals) and (abs(totals - 100) <= 5).all():
        found.append(
            "Each sample's counts add up to about 100. If they are percentages, export the counts, "
            f"or give each sample's reads with {_DEPTH}."
        )
    return found


def _cure_for_fractions(values: Floats) -> str:
    largest = values.sum(axis=1).max()
    kind = "proportions" if largest < 1.01 else "percentages" if largest < 101 else ""
    found = f"These look like relative abundances ({kind})" if kind else "These are not all counts"
    return (
        f"{found}, and the tests need counts. Export the counts before any normalisation, or give "
        f"each sample's reads with {_DEPTH}."
    )


def _named(names: Sequence[str]) -> str:
    return name_places("", [f"'{name}'" for name in names]).partition(" ")[2]
