"""From a user's frame and formula to litters in ordered dose groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsim.binomial._input import read_sample
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.data.formula import split_formula
from fastsim.data.frames import categories
from fastsim.data.hypotheses import control_among
from fastsim.data.order import is_arranged, leading_numbers
from fastsim.data.reading import option_name
from fastsim.multinomial._litter_tests import Doses
from fastsim.multinomial._sample import Sample


@dataclass(frozen=True, eq=False)
class Litters:
    """`name` is the dose's column. `labels` and `scores` are by dose, the control first."""

    sample: Sample
    name: str
    doses: Doses
    labels: list[Any]
    scores: Floats

    @property
    def counts(self) -> Ints:
        return np.asarray(self.sample.counts, np.int64)

    @property
    def totals(self) -> tuple[Ints, Ints]:
        """The events and the members at each dose."""
        totals = np.zeros((len(self.labels), 2), np.int64)
        np.add.at(totals, self.doses.group, self.counts)
        return totals[:, 1], totals.sum(axis=1)


def read_litters(
    data: Any,
    formula: str,
    event: object,
    trials: str | None,
    weights: str | None,
    unit: str | None,
    order: Sequence[object] | None,
    keep_totals: bool,
) -> Litters:
    if len(left := split_formula(formula)[0]) > 2:
        raise InputError(
            f"these tests are of one proportion, and the formula has {len(left)} columns. "
            "Add up the affected, and then the others: 'cbind(malformed + dead, normal) ~ dose'."
        )
    sample = read_sample(data, formula, event, trials, weights, unit, keep_totals)
    sample.refuse_weights("a test of litters", "Give each litter's own counts.")
    if sample.labelled:
        raise InputError(
            "these tests compare litters, and each row has one outcome. Give each litter a row "
            f"with its counts, or name the column of litters with {option_name('--unit')}."
        )
    if len(sample.variables) != 1 or sample.design.offset is not None:
        raise InputError(
            f"these tests take the dose alone, and the formula has '~ {sample.right}'. Write it as "
            "'dead + alive ~ dose'. To adjust for other covariates, fit a regression."
        )
    (name,) = sample.variables
    column, design = sample.frame[name], sample.design
    if order is None and column.dtype.kind in "iuf":
        doses = Doses.of(column.to_numpy(float))
        labels = [int(dose) if dose.is_integer() else dose for dose in doses.levels.tolist()]
        litters = Litters(sample, name, doses, labels, doses.levels)
    else:
        litters = _by_labels(sample, name, order)
    x = design.matrix[np.unique(litters.doses.group, return_index=True)[1]]
    x = x[:, int(design.has_intercept) :]
    # Indicators of the doses, as from C(dose), say no more than their column does.
    if (design.notes or x.shape[1] == len(x)) and len(np.unique(x, axis=0)) == len(x):
        return litters
    if x.shape[1] == 1 and (np.diff(x[:, 0]) > 0).all():
        return replace(litters, scores=x[:, 0])
    if x.shape[1] == 1 and np.array_equal(design.matrix[:, -1], column):
        return litters
    raise InputError(
        "these tests take the dose, or one function that rises with it such as log(dose + 1), "
        f"and the formula has '~ {sample.right}'. Write '~ {name}', and give any other scores "
        f"with {option_name('--scores')}. To join or reorder doses, make a column of them."
    )


def _by_labels(sample: Sample, name: str, order: Sequence[object] | None) -> Litters:
    """Labels such as "10 mg/kg" are scored by their numbers, and others by their places."""
    column = sample.frame[name]
    codes, labels = categories(column)
    arranged = is_arranged(codes) and not leading_numbers(labels)
    codes, labels = sample.reading.ordered(column, "--dose-order", order, arranged)
    if order is None and (control := control_among(labels)):
        raise InputError(
            f"the first dose is the control, and the order of '{name}' starts with '{labels[0]}', "
            f"not '{labels[control]}'. List the doses with {option_name('--dose-order')}."
        )
    numbers = np.array(leading_numbers(labels))
    has_numbers = len(numbers) and (np.diff(numbers) > 0).all()
    doses = Doses.of(numbers[codes] if has_numbers else codes.astype(float))
    return Litters(sample, name, doses, labels, doses.levels)
