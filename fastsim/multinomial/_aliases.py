"""Interactions that the data cannot estimate, as when one combination of levels never occurs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats
from fastsim.data.formula import ModelMatrix
from fastsim.multinomial._layout import distinct_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimable(ModelMatrix):
    """A design matrix without the columns named in `blank`, which the columns before them span."""

    blank: list[str]
    _kept: list[int] = field(repr=False)
    # Its product with a row of all the columns is 0 if that row's predictor can be estimated.
    _relations: Floats = field(repr=False)

    @classmethod
    def of(cls, whole: ModelMatrix) -> "Estimable":
        """Columns outside interactions all stay, so that a collinear one can be refused."""
        crossed = [k for t, own in whole.terms.items() if len(whole.variables[t]) > 1 for k in own]
        lost: list[int] = []
        relations = np.empty((len(whole.names), 0))
        if crossed:
            _, forward, back = kernel.orthogonalise(whole.matrix[distinct_rows(whole.matrix)[0]])
            lost = [k for k in crossed if back[k, k] == 0]
            relations = np.eye(len(back))[:, lost] - forward @ back[:, lost]
        kept = [k for k in range(len(whole.names)) if k not in lost]
        terms = {t: [kept.index(k) for k in own if k in kept] for t, own in whole.terms.items()}
        return cls(
            np.ascontiguousarray(whole.matrix[:, kept]) if lost else whole.matrix,
            [whole.names[k] for k in kept],
            {term: own for term, own in terms.items() if own},
            whole.variables,
            whole.notes,
            whole.offset,
            whole.offsets,
            blank=[whole.names[k] for k in lost],
            _kept=kept,
            _relations=relations,
        )

    def for_rows(self, frame: Any) -> Floats:
        """A row is NaN if its predictor depends on a blank coefficient."""
        x = super().for_rows(frame)
        slack = 1e-8 * (1 + abs(x) @ abs(self._relations))
        x[(abs(x @ self._relations) > slack).any(axis=1)] = np.nan
        return np.ascontiguousarray(x[:, self._kept])
