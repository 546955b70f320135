"""The same bits on every path, in every block and from any array."""

import hashlib

import numpy as np
import pytest

from fastsim.core.block import Block
from fastsim.ordinal import _classical as classical
from fastsim.ordinal import _methods as methods
from fastsim.ordinal._generators import LatentShift, Multinomial, ProductMultinomial
from fastsim.ordinal._kind import TABLES

ROWS = [[0.25] * 4, [0.178, 0.224, 0.263, 0.336], [0.120, 0.188, 0.261, 0.431]]
# A change to a hash goes with a new revision of that generator or method.
GENERATORS = [
    (lambda: ProductMultinomial(n=[8, 300, 10**8], probabilities=ROWS, effect=0.9), "7b8e8adcac3c"),
    (lambda: Multinomial(n=50, probabilities=(np.array(ROWS) / 3).tolist()), "2d473624c95a"),
    (lambda: LatentShift(n=12, shift=0.3), "c2a5b59f5977"),
    (lambda: LatentShift(n=40, rows=5, shift=0.3, distribution="logistic"), "4927f2c3aa9f"),
    (lambda: LatentShift(n=9, rows=2, shift=0.3, distribution="exponential"), "8c53b028dd07"),
]
METHODS = [
    (methods.StepTest(), "1f9763f53830"),
    (methods.StepTest(odds_ratio="local"), "5bf57ac92bb5"),
    (methods.StepTest(zeros="none"), "7aafa11b56a6"),
    (methods.PermutationStepTest(permutations=19), "18d7e3bb0d39"),
    (methods.GoodnessOfFit(model="uniform", odds_ratio="local"), "46e95d8a77c3"),
    (methods.Wald(), "5fbdbf5efef4"),
    (classical.Pearson(), "9ece39c3a2fe"),
    (classical.LikelihoodRatio(), "9402c4cdfcfa"),
    (classical.LinearByLinear(), "e3c7ac5af89f"),
    (classical.KruskalWallis(), "28e299a82673"),
    (classical.JonckheereTerpstra(), "b70ccbbbb382"),
    (classical.CumulativeChiSquare(), "cc5095faac3d"),
]


def digest(arrays):
    """The sign and payload of a NaN differ between CPUs, and mean nothing."""
    values = np.concatenate([np.ravel(array).astype(float) for array in arrays])
    return hashlib.sha256(np.where(np.isnan(values), -1, values).tobytes()).hexdigest()[:12]


def columns(method, block):
    outcome = method.analyse(block, 7)
    test = outcome.test
    found = [test.statistic, test.status, *outcome.warnings.values()]
    found += [] if test.p_value is None else [test.p_value]
    found += [values for term in outcome.terms.values() for values in (term.estimate, term.se)]
    return np.array(found, dtype=float)


@pytest.mark.parametrize(("make", "pinned"), GENERATORS)
def test_generators_are_pinned(make, pinned, on_every_path):
    def content():
        generator = make()
        drawn = generator.draw(1, 2**32 - 9, 21).arrays["counts"]
        weights = generator.enumerate(5, 9).weights if generator.total_size < 999 else []
        return digest([drawn, weights, list(generator.truth.values())])

    assert (make().revision, set(on_every_path(content))) == (1, {pinned})


@pytest.mark.parametrize(("method", "pinned"), METHODS)
def test_methods_are_pinned(method, pinned, on_every_path):
    def content():
        return digest(columns(method, make().draw(1, 0, 21)) for make, _ in GENERATORS)

    assert (method.revision, set(on_every_path(content))) == (1, {pinned})


@pytest.mark.parametrize("shape", [(3, 4), (2, 3), (5, 4)])
@pytest.mark.parametrize("method", [method for method, _ in METHODS])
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
