"""A method on data of another kind, and a step test that also tells which cuts it finds."""

from collections.abc import Sequence

import numpy as np

from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.outcome import Outcome
from fastsim.core.protocols import Method
from fastsim.engine.define.routes import Route
from fastsim.engine.model import keys
from fastsim.engine.model.terms import cut_term


class Converted(Method):
    def __init__(self, method: Method, route: Route) -> None:
        self._method, self._route = method, route

    def analyse(self, block: Block, key: int) -> Outcome:
        return self._method.analyse(self._route(block), key)


class FindingCuts(Method):
    """At each α, the share of the true `steps` that are found, and whether another cut is."""

    def __init__(self, method: Method, steps: Sequence[str], alphas: Sequence[float]) -> None:
        self._method, self._steps, self._alphas = method, steps, alphas

    def analyse(self, block: Block, key: int) -> Outcome:
        outcome, p_values = self._method.analyse(block, key), self._method._cut_p_values(block, key)
        cuts = [cut_term(i, j) for i, j in np.ndindex(p_values.shape[1:])]
        if beyond := [step for step in self._steps if step not in cuts]:
            raise InputError(
                f"the truth names {beyond[0]}, and this table's cuts end at {cuts[-1]}. Count its "
                "row and its column from 1."
            )
        right, p_values = np.isin(cuts, self._steps), p_values.reshape(block.size, -1)
        failed, further = np.isnan(p_values).any(axis=1), {}
        for alpha in self._alphas:
            found = p_values <= alpha
            if right.any():
                further[keys.RIGHT_CUTS, alpha] = found[:, right].sum(axis=1) / right.sum()
            if not right.all():
                further[keys.WRONG_CUT, alpha] = found[:, ~right].any(axis=1)
        outcome._further = {
            keys.at_level(*name): np.where(failed, np.nan, x) for name, x in further.items()
        }
        return outcome
