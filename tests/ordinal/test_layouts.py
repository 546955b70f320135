"""The same bits beside any other table, and from an array in any memory order."""

import numpy as np
import pytest

from fastsim.core.block import Block
from fastsim.ordinal import _classical as classical
from fastsim.ordinal import _methods as methods
from fastsim.ordinal._kind import TABLES

METHODS = [
    methods.StepTest(),
    methods.StepTest(odds_ratio="local"),
    methods.StepTest(zeros="none"),
    methods.PermutationStepTest(permutations=19),
    methods.GoodnessOfFit(model="uniform", odds_ratio="local"),
    methods.Wald(),
    classical.Pearson(),
    classical.LikelihoodRatio(),
    classical.LinearByLinear(),
    classical.KruskalWallis(),
    classical.JonckheereTerpstra(),
    classical.CumulativeChiSquare(),
]


def columns(method, block):
    outcome = method.analyse(block, 7)
    test = outcome.test
    found = [test.statistic, test.status, *outcome.warnings.values()]
    found += [] if test.p_value is None else [test.p_value]
    found += [values for term in outcome.terms.values() for values in (term.estimate, term.se)]
    return np.array(found, dtype=float)


@pytest.mark.parametrize("shape", [(3, 4), (2, 3), (5, 4)])
@pytest.mark.parametrize("method", METHODS)
def test_a_table_depends_on_neither_its_neighbours_nor_its_layout(method, shape):
    """Empty, sparse, ordinary and lopsided tables share registers. Each has a result or a cause."""
    rng = np.random.default_rng(1)
    sizes = rng.choice([0.05, 1, 5, 1e5, 1e11], (45, 1, 1))
    tables = rng.poisson(sizes ** rng.random((45, *shape)) * np.minimum(sizes, 1))
    whole = columns(method, Block(TABLES, 0, {"counts": tables}))
    assert (np.isfinite(whole[0]) == (whole[1] == 0)).all()
    alone = [columns(method, Block(TABLES, k, {"counts": tables[k : k + 1]})) for k in range(45)]
    np.testing.assert_array_equal(np.hstack(alone), whole)
    along_memory = np.ascontiguousarray(tables.transpose(1, 2, 0)).transpose(2, 0, 1)
    for layout in (
        along_memory,
        np.asfortranarray(tables),
        tables[::-1, ::-1].copy()[::-1, ::-1],
        np.repeat(tables, 2, axis=2)[:, :, ::2],
    ):
        np.testing.assert_array_equal(columns(method, Block(TABLES, 0, {"counts": layout})), whole)
