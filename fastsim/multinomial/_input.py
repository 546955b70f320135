"""From a user's frame and formulas to counts and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError, unknown
from fastsim.data import frames
from fastsim.data.formula import ModelMatrix, design, formula_columns, split_formula
from fastsim.multinomial._model import MOST_CATEGORIES, Columns

MOST_COUNTS = 20_000_000


@dataclass(eq=False, kw_only=True)
class Sample:
    """One row of `frame` and of `counts` for each unit."""

    frame: pd.DataFrame
    counts: Ints
    labels: list[str]
    # Whether each row has one label, so that it is no litter, whatever its weight.
    labelled: bool
    right: str
    design: ModelMatrix
    variables: list[str]
    dispersion_design: ModelMatrix | None = None
    dispersion_variables: list[str] = field(default_factory=list)
    notes: list[str]
    warnings: list[str]

    @property
    def sizes(self) -> Ints:
        return np.asarray(self.counts.sum(axis=1))

    @property
    def rows(self) -> dict[str, Any]:
        """A column that names each unit by its row, or line, in the data."""
        return {"line" if self.frame.index.name == "line" else "row": self.frame.index.to_numpy()}


def columns_of(built: ModelMatrix) -> Columns:
    if not built.names:
        raise InputError("a formula has no terms. For none but the intercept, write '~ 1'.")
    return Columns(built.matrix, built.names, built.terms)


class Reader:
    """The complete rows of the columns that a model uses, and their responses."""

    def __init__(
        self, data: Any, formula: str, dispersion: str | None, others: Sequence[str | None]
    ) -> None:
        frame = frames.as_frame(data)
        left, self.right = split_formula(formula)
        if not left:
            raise InputError(
                f"the formula '{formula}' has no response. Put the columns of counts, or one of "
                "labels, before a '~': 'normal + malformed + dead ~ dose'."
            )
        self.response = [frames.find_column(frame, name) for name in left]
        if len(set(self.response)) < len(self.response):
            raise InputError(f"the formula '{formula}' names a response twice. Name each once.")
        self.dispersion = None if dispersion is None else split_formula(dispersion)[1]
        self.variables = formula_columns(frame, self.right)
        self.dispersion_variables = formula_columns(frame, self.dispersion or "1")
        self.others = [name and frames.find_column(frame, name) for name in others]
        used = [*self.variables, *self.dispersion_variables, *filter(None, self.others)]
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.frame = frames.complete_rows(frame, [*self.response, *used], self.warnings)

    def count_columns(self) -> Ints:
        self._check_size(len(self.response))
        return np.column_stack([frames.counts(self.frame, name) for name in self.response])

    def labels(self) -> tuple[Ints, list[str]]:
        codes, labels = frames.categories(self.frame[self.response[0]])
        if len(labels) > MOST_CATEGORIES:
            raise InputError(
                f"column '{self.response[0]}' has {len(labels):,} different labels; the limit is "
                f"{MOST_CATEGORIES}. If it holds counts, join each category's column with '+'."
            )
        return codes, labels

    def indicators(self, codes: Ints, categories: int, weights: str | None) -> Ints:
        self._check_size(categories)
        counts = np.zeros((len(codes), categories), np.int64)
        counts[np.arange(len(codes)), codes] = frames.counts(self.frame, weights) if weights else 1
        return counts

    def _check_size(self, categories: int) -> None:
        if len(self.frame) * categories > MOST_COUNTS:
            raise InputError(
                f"{len(self.frame):,} rows of {categories} categories are past the limit of "
                f"{MOST_COUNTS:,} counts. Add up the rows that share their covariates."
            )

    def pooled(self, counts: Ints, unit: str) -> Ints:
        """Add up the rows of each unit. A name with other covariates is another unit."""
        keys = list(dict.fromkeys([unit, *self.variables, *self.dispersion_variables]))
        group = self.frame.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
        first = np.unique(group, return_index=True)[1]
        if len(first) > (names := self.frame[unit].nunique()):
            self.warnings.append(
                f"Column '{unit}' has {names:,} values, but {len(first):,} units were made: rows "
                "that differ in their covariates count as different units."
            )
        totals = np.zeros((len(first), counts.shape[1]), np.int64)
        np.add.at(totals, group, counts)
        self.frame = self.frame.iloc[first]
        return totals

    def sample(self, counts: Ints, labels: list[str], labelled: bool) -> Sample:
        empty = counts.sum(axis=1) == 0
        if empty.all():
            raise InputError("every count is 0. There is nothing to fit.")
        if empty.any():
            self.warnings.append(
                f"Left out {empty.sum():,} of {len(empty):,} rows whose counts are all 0: "
                f"{frames.name_rows(self.frame, empty)}."
            )
        frame, counts = self.frame[~empty], counts[~empty]
        for label, seen in zip(labels, counts.max(axis=0), strict=True):
            if not seen:
                cure = "Leave it out, or merge it with another." * (len(labels) > 2)
                raise InputError(
                    f"empty category: '{label}' never occurs, so no estimate is finite. "
                    f"{cure or 'A fit needs both outcomes.'}"
                )
        built = design(frame, self.right)
        return Sample(
            frame=frame,
            counts=counts,
            labels=labels,
            labelled=labelled,
            right=self.right,
            design=built,
            variables=self.variables,
            dispersion_design=None if self.dispersion is None else design(frame, self.dispersion),
            dispersion_variables=self.dispersion_variables,
            notes=[*self.notes, *built.notes],
            warnings=self.warnings,
        )


def find_label(what: str, label: object, labels: Sequence[str]) -> int:
    """Its place among the labels, whatever its letter case; 1.0 is 1."""
    text = frames.categories(pd.Series([label]))[1][:1] or [""]
    for candidates in (labels, [item.casefold() for item in labels]):
        for spelling in (text[0], text[0].strip().casefold()):
            if spelling in candidates:
                return list(candidates).index(spelling)
    raise unknown(what, label, labels)


def read_sample(
    data: Any,
    formula: str,
    *,
    dispersion: str | None,
    categories: Sequence[object] | None,
    baseline: object,
    weights: str | None,
    unit: str | None,
    ordered: bool,
) -> Sample:
    reader = Reader(data, formula, dispersion, [weights, unit])
    weights, unit = reader.others
    labelled = len(reader.response) == 1
    if labelled:
        codes, labels = reader.labels()
        counts = reader.indicators(codes, len(labels), weights)
        _warn_of_labels(reader, labels, ordered and categories is None)
    elif weights:
        raise InputError("'weights' is for rows of one label each. Counts need none.")
    else:
        counts, labels = reader.count_columns(), reader.response
    order = list(range(len(labels)))
    if categories is not None:
        order = [find_label("or empty category", label, labels) for label in categories]
        if sorted(order) != list(range(len(labels))):
            raise InputError(f"'categories' must name each of these once: {', '.join(labels)}.")
    if baseline is not None:
        if ordered:
            raise InputError("'baseline' is for the baseline link. Set the order in 'categories'.")
        first = find_label("baseline", baseline, labels)
        order.sort(key=lambda k: k != first)
    if len(labels) < 2:
        raise InputError(
            f"column '{reader.response[0]}' has only the label '{labels[0]}'. A fit needs two."
        )
    counts = counts[:, order]
    counts = reader.pooled(counts, unit) if unit else counts
    return reader.sample(counts, [labels[k] for k in order], labelled and not unit)


def _warn_of_labels(reader: Reader, labels: list[str], order_matters: bool) -> None:
    column = reader.frame[reader.response[0]]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if unused := [str(c) for c in column.cat.categories.difference(column.unique())]:
            reader.warnings.append(f"Left out each empty category: {', '.join(unused)}.")
    elif order_matters and len(labels) > 2 and not pd.api.types.is_numeric_dtype(column):
        reader.warnings.append(
            f"The categories are taken in the order in which they first appear: "
            f"{' < '.join(labels)}. If that is not their order, set 'categories'."
        )
