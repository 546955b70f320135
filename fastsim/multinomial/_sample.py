"""The counts and covariates of one real data set, once they are read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.formula import ModelMatrix
from fastsim.data.frames import row_word
from fastsim.data.reading import Reading
from fastsim.multinomial._aliases import Estimable
from fastsim.multinomial._layout import Columns
from fastsim.multinomial._model import Counts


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
        return {row_word(self.frame.index): self.frame.index.to_numpy()}


def columns_of(built: ModelMatrix) -> Columns:
    if not built.names:
        raise InputError("a formula has no terms. For none but the intercept, write '~ 1'.")
    return Columns(built.matrix, built.names, built.terms)
