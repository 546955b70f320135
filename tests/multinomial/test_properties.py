"""Awkward data sets: each ends in a maximum or a named status, whatever shares its block."""

import numpy as np
import pytest
from scipy import optimize

from fastsim.core.status import Status
from fastsim.multinomial._kind import group_indicators
from fastsim.multinomial._model import COVARIANCES, Edge
from tests.multinomial import twin


def awkward(seed, replicates=13):
    """A random model, and sparse, lumpy, even or huge counts for it."""
    rng = np.random.default_rng(seed)
    k, units = rng.choice([2, 3, 3, 4, 7]), rng.choice([4, 9, 18, 30])
    x = np.arange(units) % 3 if rng.random() < 0.6 else rng.normal(size=units).round(1)
    estimator = ["mle", "dirichlet", "gee"][seed % 3]
    options = {"link": rng.choice(twin.LINKS).item(), "parallel": k > 2 and rng.random() < 0.5}
    if estimator != "mle":
        options["scale"] = "identity" if rng.random() < 0.3 else "logit"
        if x.dtype == int and rng.random() < 0.3:
            options["z"] = group_indicators(x[:, None] * 1.0)
    model = twin.model_of(x, int(k), estimator=estimator, **options)
    counts = np.empty((replicates, units, k), np.int64)
    for data in counts:
        p = np.exp(rng.normal(size=k) + np.outer(x, rng.normal(size=k)) * rng.choice([0, 0.5, 2]))
        shapes = p / p.sum(1, keepdims=True) * rng.choice([0.2, 3, 30, 1e6]) + 1e-3
        sizes = rng.integers(0, rng.choice([2, 4, 15, 15, 80, 10**6]), units)
        data[:] = rng.multinomial(sizes, [rng.dirichlet(row) for row in shapes])
    kinds = [
        kind for kind in COVARIANCES[estimator] if (estimator, kind) != ("dirichlet", "expected")
    ]
    return model, counts, rng.choice(kinds).item()


def everything(fits):
    parts = [
        fits.estimate,
        fits.covariance,
        fits.log_likelihood,
        fits.pearson,
        fits.status,
        fits.edge,
    ]
    return np.vstack([part.reshape(-1, len(fits.status)) for part in parts])


@pytest.mark.parametrize("seed", range(45))
def test_a_fit_depends_on_its_own_data_alone(seed, on_every_path):
    model, counts, kind = awkward(seed)
    first, *others = on_every_path(lambda: everything(model.fit(counts, kind, measure_fit=True)))
    strided = np.asfortranarray(np.repeat(counts[::-1], 2, axis=2))[:, :, ::2]
    strided.flags.writeable = False
    others.append(everything(model.fit(strided, kind, measure_fit=True))[:, ::-1])
    others.append(
        np.hstack([everything(model.fit(y[None], kind, measure_fit=True)) for y in counts])
    )
    for other in others:
        np.testing.assert_array_equal(other, first)


def is_separated(x, counts):
    """Whether some direction raises no unit's other categories above those it has."""
    k, rows = counts.shape[1], []
    for unit, y in zip(x, counts, strict=True):
        scores = np.kron(np.eye(k)[:, 1:], unit)
        rows += [scores[a] - scores[b] for a in np.flatnonzero(y) for b in range(k) if b != a]
    rows = np.array(rows)
    return -optimize.linprog(-rows.sum(0), -rows, np.zeros(len(rows)), bounds=(-1, 1)).fun > 1e-7


@pytest.mark.parametrize("seed", range(90))
def test_a_fit_is_right_or_has_a_true_status(seed):
    model, counts, kind = awkward(seed, replicates=6)
    fits = model.fit(counts, kind)
    for i, y in enumerate(counts):
        status, seen = Status(fits.status[i]), y.any(axis=1)
        assert (status == Status.EMPTY_CATEGORY) == (not y.any(axis=0).all())
        assert status not in (Status.NON_FINITE, Status.NOT_CONVERGED) or model.estimator == "gee"
        nominal = model.link in ("baseline", "adjacent") and not model.parallel
        if status in (Status.OK, Status.SEPARATION) and (nominal or model.categories == 2):
            assert (status == Status.SEPARATION) == is_separated(model.x.matrix, y)
        if status != Status.OK:
            continue
        slopes = model.slopes
        assert np.isfinite(fits.estimate[:slopes, i]).all()
        assert np.linalg.eigvalsh(fits.covariance[:slopes, :slopes, i]).min() > 0
        if model.estimator != "gee" and y.sum() < 2000 and fits.edge[i] == Edge.INSIDE:
            own = model.changed(x=type(model.x)(model.x.matrix[seen], model.x.names, model.x.terms))
            if model.z is not None:
                own = own.changed(z=type(model.z)(model.z.matrix[seen], model.z.names, {}))
            moves = np.random.default_rng(i).normal(size=(3, model.size)) * 1e-4
            with np.errstate(all="ignore"):
                best, *near = (
                    twin.log_likelihood(own, y[seen], fits.estimate[:, i] + move)
                    for move in (0, *moves, *-moves)
                )
            assert fits.log_likelihood[i] == pytest.approx(best, rel=1e-7)
            assert not any(value > best + 1e-9 for value in near)
