"""From a user's frame and formulas to counts and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import checked
from fastsim.data import frames
from fastsim.data.covariates import (
    codes_as_typed,
    default_frequency,
    report_covariates,
    with_codes_as_typed,
)
from fastsim.data.expressions import Quantity
from fastsim.data.formula import ModelMatrix, RightSide, split_formula
from fastsim.data.order import is_arranged, stated_order
from fastsim.data.reading import Reading, option_name
from fastsim.multinomial._aliases import Estimable
from fastsim.multinomial._model import MOST_CATEGORIES, Columns, Counts
from fastsim.multinomial._rare import with_shared_baseline, without_rare
from fastsim.multinomial._totals import column_of_trials, without_margins, without_total_rows

MOST_COUNTS = 20_000_000


@dataclass(eq=False, kw_only=True)
class Sample:
    """One row of `frame` and of `counts` for each unit."""

    frame: pd.DataFrame
    counts: Counts
    # Where rows of counts have weights, those. `counts` is already multiplied by them.
    weights: Floats | None = None
    labels: list[str]
    # Whether each row has one label, so that it is no litter, whatever its weight.
    labelled: bool
    right: str
    design: Estimable
    # The columns that the terms and the offset use.
    variables: list[str]
    dispersion_design: Estimable | None = None
    dispersion_variables: list[str] = field(default_factory=list)
    notes: list[str]
    reading: Reading
    # Whether a pattern or a table chose the categories, and not the user one by one.
    is_wholesale: bool
    # What a table of taxa says of a category, by its label.
    taxonomy: dict[str, str] = field(default_factory=dict)

    @property
    def sizes(self) -> Counts:
        return np.asarray(self.counts.sum(axis=1))

    @property
    def is_weighted(self) -> bool:
        """Whether the counts are not numbers of subjects, so that nothing could draw them."""
        return self.counts.dtype.kind == "f"

    @property
    def own_counts(self) -> Counts:
        """Without the weights of rows of counts."""
        return self.counts if self.weights is None else self.counts / self.weights[:, None]

    @property
    def has_single_outcomes(self) -> bool:
        counts = self.own_counts
        return self.labelled or bool(
            ((counts == 0) | (counts == 1)).all() and counts.sum() == len(counts)
        )

    def refuse_weights(self, what: str, cure: str) -> None:
        if self.is_weighted:
            raise InputError(
                f"{what} needs whole numbers of subjects: weights only on rows of one outcome or "
                f"proportion, and no fractions. {cure}"
            )

    @property
    def rows(self) -> dict[str, Any]:
        """A column that names each unit by its row, or line, in the data."""
        return {"line" if self.frame.index.name == "line" else "row": self.frame.index.to_numpy()}


def columns_of(built: ModelMatrix) -> Columns:
    if not built.names:
        raise InputError("a formula has no terms. For none but the intercept, write '~ 1'.")
    return Columns(built.matrix, built.names, built.terms)


class Reader:
    """The complete rows of the columns that a model uses, and their responses.

    `others` gives the column, or None, of each further role: "weights", "trials" or "unit".
    """

    is_wholesale = False
    _weights: Floats | None = None

    def __init__(
        self,
        data: Any,
        formula: str,
        dispersion: str | None,
        others: Mapping[str, str | None],
        keep_totals: bool,
    ) -> None:
        frame = frames.as_frame(data)
        left, self.right = split_formula(formula)
        if not left:
            raise InputError(
                f"the formula '{formula}' has no response. Put the columns of counts, or one of "
                "labels, before a '~': 'normal + malformed + dead ~ dose'. For many columns, or a "
                f"table of taxa, a multinomial fit has {option_name('--counts')} and --samples."
            )
        responses = [Quantity(frame, text) for text in left]
        self.response = [response.name for response in responses]
        if len(set(self.response)) < len(self.response):
            raise InputError(f"the formula '{formula}' names a response twice. Name each once.")
        self.is_computed = not all(response.is_column for response in responses)
        if self.is_computed and len(left) > 1 and not formula.lstrip().startswith("cbind"):
            raise InputError(
                f"the formula '{formula}' has arithmetic beside a '+' that lists columns. Write "
                "the responses as in 'cbind(dead, n - dead) ~ dose'."
            )
        self.reading = reading = Reading(frame)
        sources = list(dict.fromkeys(name for response in responses for name in response.columns))
        reading.use("response", *sources)
        self._find_roles(frame, dispersion, others)

        trials, weights = self.others.get("trials"), self.others.get("weights")
        has_counts = len(left) > 1 or trials
        counted = sources if has_counts or (weights and len(sources) > 1) else []
        counted = list(dict.fromkeys(filter(None, [*counted, trials if has_counts else weights])))
        if not checked("keep_totals", keep_totals, bool):
            if weights and counted == [weights]:
                labels = [name for name in reading.used if name != weights]
                frame = without_margins(frame, labels, weights, reading)
            frame = without_total_rows(frame, counted, reading)
        frame = reading.complete_rows(frame)
        if len(left) == 1 and not (trials or weights):
            default_frequency(frame, reading, "--weights")
        for response in responses:
            frame = response.added_to(frame)
        self.frame = with_codes_as_typed(frame, self._sides, reading)

    def _find_roles(
        self,
        frame: pd.DataFrame,
        dispersion: str | None,
        others: Mapping[str, str | None],
        taken: Sequence[str] = (),
    ) -> None:
        """A "." in a formula leaves out the columns that have a role, and those `taken`."""
        self.others = {
            role: name and frames.find_column(frame, name) for role, name in others.items()
        }
        for role, name in self.others.items():
            self.reading.use(role, name or None)
        taken = [*taken, *self.reading.used]
        self._sides = [RightSide(frame, self.right, taken, may_offset=True)]
        if dispersion is not None:
            self._sides.append(RightSide(frame, split_formula(dispersion)[1], taken))
        mean = self._sides[0]
        self.variables = list(dict.fromkeys([*mean.columns, *mean.offset_columns]))
        self.dispersion_variables = [] if dispersion is None else self._sides[1].columns
        self.reading.use("covariate", *mean.columns)
        self.reading.use("offset", *mean.offset_columns)
        self.reading.use("dispersion", *self.dispersion_variables)

    def count_columns(self) -> Ints:
        self._check_size(len(self.response))
        counts = np.column_stack([frames.counts(self.frame, name) for name in self.response])
        if len(self.response) > 2:
            self.reading.check_total_column(self.frame, self.response)
        elif len(self.response) == 2 and not self.is_computed:
            self._warn_of_trials()
        return counts

    def _warn_of_trials(self) -> None:
        if trials := column_of_trials(self.frame, self.response, self.reading):
            (events,) = set(self.response) - {trials}
            self.reading.warnings.append(
                f"Column '{trials}' may hold the totals, but was taken as the count of one "
                f"outcome. If it holds totals, fit the binomial '{events} ~ {self.right}' and name "
                f"it with {option_name('--trials')}."
            )

    @property
    def patterns(self) -> Ints:
        """A number for each row, which is the same where the covariates are."""
        if not self.variables:
            return np.zeros(len(self.frame), np.int64)
        return np.asarray(self.frame.groupby(self.variables, sort=False, observed=True).ngroup())

    @property
    def has_a_row_for_each_group(self) -> bool:
        """If so, a column of numbers is more likely a summary of each group than its outcome."""
        return bool(self.patterns.max() + 1 == len(self.frame))

    def labels(self) -> tuple[Ints, list[str]]:
        codes, labels = frames.categories(self.frame[self.response[0]])
        if len(labels) > MOST_CATEGORIES:
            raise InputError(
                f"column '{self.response[0]}' has {len(labels):,} different labels; the limit is "
                f"{MOST_CATEGORIES}. If it holds counts, join each category's column with '+'."
            )
        return codes, labels

    def indicators(self, codes: Ints, categories: int, weights: str | None) -> Counts:
        self._check_size(categories)
        each = frames.weights(self.frame, weights) if weights else np.ones(len(codes), np.int64)
        counts = np.zeros((len(codes), categories), each.dtype)
        counts[np.arange(len(codes)), codes] = each
        return counts

    def weighted(self, counts: Ints) -> Counts:
        """Rows of counts times any weights. Those of 0 and 1 only choose rows."""
        if not (column := self.others.get("weights")):
            return counts
        weights = frames.weights(self.frame, column)
        if weights.max() <= 1 and weights.dtype.kind == "i":
            return counts * weights[:, None]
        if (weights == counts.sum(axis=1)).all():
            self.reading.warnings.append(
                f"The weights in '{column}' are the rows' totals, which the counts already tell, "
                "so a row of n subjects counts as n². Unless that is meant, leave out "
                f"{option_name('--weights')}."
            )
        self._weights = weights.astype(float)
        return counts * self._weights[:, None]

    def _check_size(self, categories: int) -> None:
        if len(self.frame) * categories > MOST_COUNTS:
            raise InputError(
                f"{len(self.frame):,} rows of {categories} categories are past the limit of "
                f"{MOST_COUNTS:,} counts. Add up the rows that share their covariates."
            )

    def pooled(self, counts: Counts, unit: str) -> Counts:
        """Add up the rows of each unit. A name with other covariates is another unit."""
        if self._weights is not None:
            raise InputError(
                "rows of counts that have weights cannot be added up into units. Give each unit "
                f"one row with its weight, and leave out {option_name('--unit')}."
            )
        units = codes_as_typed(self.frame, unit, self.reading)
        covariates = dict.fromkeys([*self.variables, *self.dispersion_variables])
        keys = [column.array for column in (units, *(self.frame[name] for name in covariates))]
        group = self.frame.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
        first = np.unique(group, return_index=True)[1]
        self.reading.notes.append(f"The rows were added up into {len(first):,} units.")
        if len(first) > (names := units.nunique()):
            self.reading.warnings.append(
                f"Column '{unit}' has {names:,} values, but {len(first):,} units were made: rows "
                "that differ in their covariates count as different units."
            )
        totals = np.zeros((len(first), counts.shape[1]), counts.dtype)
        np.add.at(totals, group, counts)
        self.frame = self.frame.iloc[first]
        return totals

    def sample(self, counts: Counts, labels: list[str], labelled: bool) -> Sample:
        empty = counts.sum(axis=1) == 0
        weights, is_weighted = self.others.get("weights"), counts.dtype.kind == "f"
        if empty.all():
            what = f"count, or its weight in '{weights}'," if weights else "count"
            raise InputError(f"every {what} is 0. There is nothing to fit.")
        if is_weighted and weights:
            self.reading.notes.append(
                f"Each row's log-likelihood is multiplied by its '{weights}', and so are the "
                "counts in the tables. The errors are not those of a survey."
            )
        if empty.any():
            self.reading.warnings.append(
                f"Left out {empty.sum():,} of {len(empty):,} rows whose "
                f"{'weights or ' * bool(weights)}counts are all 0: "
                f"{frames.name_rows(self.frame, empty)}."
            )
        frame, counts = (
            self.reading.leave_out(self.frame, empty, "all counts are 0"),
            counts[~empty],
        )
        for label, seen in zip(labels, counts.max(axis=0), strict=True):
            if not seen:
                cure = "Leave it out, or merge it with another." * (len(labels) > 2)
                raise InputError(
                    f"empty category: '{label}' never occurs, so no estimate is finite. "
                    f"{cure or 'A fit needs both outcomes.'}"
                )
        built, *of_dispersion = (self._design(side, frame) for side in self._sides)
        return Sample(
            frame=frame,
            counts=counts,
            weights=None if self._weights is None else self._weights[~empty],
            labels=labels,
            labelled=labelled,
            right=self.right,
            design=built,
            variables=self.variables,
            dispersion_design=next(iter(of_dispersion), None),
            dispersion_variables=self.dispersion_variables,
            notes=built.notes,
            reading=self.reading,
            is_wholesale=self.is_wholesale,
        )

    def _design(self, side: RightSide, frame: pd.DataFrame) -> Estimable:
        built = Estimable.of(side.design(frame))
        report_covariates(frame, side, self.reading)
        if built.blank:
            self.reading.warnings.append(
                f"There is no estimate of {', '.join(built.blank)}: a combination of levels never "
                "occurs, or the columns before determine it. The degrees of freedom and the AIC "
                "do not count these."
            )
        return built


def find_label(what: str, label: object, labels: Sequence[str]) -> int:
    """Its place among the labels, whatever its letter case; 1.0 is 1."""
    text = frames.categories(pd.Series([label]))[1][:1] or [""]
    for candidates in (labels, [item.casefold() for item in labels]):
        for spelling in (text[0], text[0].strip().casefold()):
            if spelling in candidates:
                return list(candidates).index(spelling)
    raise unknown(what, label, labels)


def read_sample(
    reader: Reader,
    *,
    categories: Sequence[object] | None,
    baseline: object,
    ordered: bool,
    pool_rare: float | None,
) -> Sample:
    weights, unit = reader.others["weights"], reader.others["unit"]
    labelled, reading = len(reader.response) == 1, reader.reading
    name = reader.response[0] if labelled else "the response"
    if labelled:
        codes, labels = reader.labels()
        _check_labels(reader, weights)
        if ordered and categories is None:
            # The rows of a table are in an order that someone chose, and those of subjects are not.
            arranged = bool(weights) and is_arranged(codes, reader.patterns)
            codes, labels = reading.ordered(reader.frame[name], "--categories", None, arranged)
        counts = reader.indicators(codes, len(labels), weights)
    else:
        counts, labels = reader.weighted(reader.count_columns()), reader.response
    order = list(range(len(labels)))
    if categories is not None:
        order = stated_order(categories, labels, "'categories'").places
    if baseline is not None:
        if ordered:
            raise InputError("'baseline' is for the baseline link. Set the order in 'categories'.")
        first = find_label("baseline", baseline, labels)
        order.sort(key=lambda k: k != first)
    if len(labels) < 2:
        raise InputError(f"column '{name}' has only the label '{labels[0]}'. A fit needs two.")
    counts, labels = counts[:, order], [labels[k] for k in order]
    is_chosen = baseline is not None or categories is not None
    if pool_rare or (reader.is_wholesale and not ordered):
        counts, labels = without_rare(counts, labels, pool_rare or 0, baseline is not None, reading)
    if (reader.is_wholesale or len(labels) > MOST_CATEGORIES) and not (ordered or is_chosen):
        counts, labels = with_shared_baseline(counts, labels, reader.patterns, reading)
    if not (ordered and labelled and categories is None):
        reading.list_categories(name, labels, "option" if ordered else None)
    counts = reader.pooled(counts, unit) if unit else counts
    return reader.sample(counts, labels, labelled and not unit)


def _check_labels(reader: Reader, weights: str | None) -> None:
    column = reader.frame[reader.response[0]]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if unused := [str(c) for c in column.cat.categories.difference(column.unique())]:
            reader.reading.warnings.append(f"Left out each empty category: {', '.join(unused)}.")
    elif weights and holds_proportions(column) and reader.has_a_row_for_each_group:
        raise InputError(
            f"column '{column.name}' holds proportions, not labels. Fit the binomial, or give a "
            "column of counts for each category."
        )


def holds_proportions(column: pd.Series) -> bool:
    """Whether it has numbers from 0 to 1, and some between them."""
    values = frames.numbers_or_nan(column)
    return bool(((values >= 0) & (values <= 1)).all() and (values % 1).any())
