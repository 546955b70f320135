"""The rows, responses and designs that the binomial and multinomial fits read alike."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data import frames
from fastsim.data.covariates import (
    codes_as_typed,
    default_frequency,
    report_covariates,
    with_codes_as_typed,
)
from fastsim.data.expressions import Quantity
from fastsim.data.formula import RightSide, split_formula
from fastsim.data.reading import Reading, option_name
from fastsim.multinomial._aliases import Estimable
from fastsim.multinomial._model import MOST_CATEGORIES, Counts
from fastsim.multinomial._sample import Sample
from fastsim.multinomial._totals import column_of_trials, without_margins, without_total_rows

MOST_COUNTS = 20_000_000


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
        if random := re.search(r"\(\s*1\s*\|[^()]*\)", self.right):
            raise InputError(
                f"a formula has no random effects such as '{random[0]}'. The logistic-normal "
                f"estimator gives one to each row of counts, or to each {option_name('--unit')}, "
                "provided that no covariate varies within a unit."
            )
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
        others = {role: checked(role, name, str | None) for role, name in others.items()}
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

    def _pooled(self, counts: Counts, unit: str) -> Counts:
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
                "that differ in their covariates count as different units. That is right if each "
                "group numbers its units anew. If such rows are of one unit, the fit wrongly takes "
                "them for independent: leave out the covariates that vary within a unit."
            )
        totals = np.zeros((len(first), counts.shape[1]), counts.dtype)
        np.add.at(totals, group, counts)
        self.frame = self.frame.iloc[first]
        return totals

    def sample(self, counts: Counts, labels: list[str], labelled: bool) -> Sample:
        if unit := self.others.get("unit"):
            counts, labelled = self._pooled(counts, unit), False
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
