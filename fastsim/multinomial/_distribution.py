"""The Dirichlet-multinomial distribution, in terms of its probabilities and φ."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.core.streams import stream_key
from fastsim.data.constants import whole_numbers

MOST_CELLS = 2_000_000
MOST_DRAWN_CELLS = 200_000_000
# With a negative φ, large units are drawn member by member.
LARGEST_SIZE_FOR_NEGATIVE_PHI = 10_000


def check_phi(p: Floats, phi: Floats, sizes: Ints) -> None:
    """Each row's φ must keep every probability of a unit of its size positive."""
    least = p.min(axis=1)
    bad = ~(phi < 1) | ((phi < 0) & ~((1 - phi) * least + (sizes - 1) * phi > 0) & (sizes > 1))
    if bad.any():
        row = int(bad.argmax())
        bound = -least[row] / max(sizes[row] - 1 - least[row], 1)
        raise InputError(
            f"'phi' cannot be {phi[row]:g}. For a unit of {sizes[row]:,} whose smallest "
            f"probability is {least[row]:.3g}, it must be above {bound + 0:.3g} and below 1."
        )


def check_drawn_phi(p: Floats, phi: Floats, sizes: Ints) -> None:
    check_phi(p, phi, sizes)
    if ((phi < 0) & (sizes > LARGEST_SIZE_FOR_NEGATIVE_PHI)).any():
        raise InputError(
            f"with a negative 'phi', the limit on a unit's size is "
            f"{LARGEST_SIZE_FOR_NEGATIVE_PHI:,}. Use smaller units, or phi = 0."
        )


def _units(
    shape: tuple[int, ...], probabilities: ArrayLike, phi: ArrayLike
) -> tuple[tuple[int, ...], Floats, Floats]:
    """The shape of the units, and their probabilities and φ with one row for each."""
    try:
        p, dispersion = np.asarray(probabilities, dtype=float), np.asarray(phi, dtype=float)
        shape = np.broadcast_shapes(shape, p.shape[:-1], dispersion.shape)
    except (TypeError, ValueError):
        raise InputError(
            "the arguments must be numbers, in shapes that broadcast over the units, with the "
            "categories on the last axis."
        ) from None
    if p.ndim == 0 or p.shape[-1] < 2 or not ((p >= 0).all() and (abs(p.sum(-1) - 1) < 1e-6).all()):
        raise InputError("each unit needs two or more probabilities, none negative, that sum to 1.")
    p = np.broadcast_to(p / p.cumsum(axis=-1)[..., -1:], (*shape, p.shape[-1]))
    return shape, p.reshape(-1, p.shape[-1]), np.broadcast_to(dispersion, shape).ravel()


def log_coefficient(counts: Ints) -> Floats:
    """The logarithm of each row's multinomial coefficient."""
    return np.asarray(special.gammaln(counts.sum(-1) + 1.0) - special.gammaln(counts + 1.0).sum(-1))


def log_pmf(counts: ArrayLike, probabilities: ArrayLike, phi: ArrayLike = 0.0) -> Floats:
    """The log-probability of counts, with the categories on the last axis.

    φ is the correlation between two members of a unit: 0 gives the multinomial. It may be negative,
    down to -p / (n - 1 - p) for the smallest probability p. The arguments broadcast over units.
    """
    y = whole_numbers("counts", np.atleast_1d(counts))
    shape, p, dispersion = _units(y.shape[:-1], probabilities, phi)
    if y.shape[-1] != p.shape[1]:
        raise InputError(f"there are {y.shape[-1]} counts for {p.shape[1]} probabilities.")
    y = np.broadcast_to(y, (*shape, p.shape[1])).reshape(p.shape)
    check_phi(p, dispersion, y.sum(axis=1))
    value = kernel.log_kernel(y, p, dispersion) + log_coefficient(y) if len(y) else np.empty(0)
    return value.reshape(shape)[()]


def sample(
    sizes: ArrayLike,
    probabilities: ArrayLike,
    phi: ArrayLike = 0.0,
    *,
    replicates: int | None = None,
    seed: int = 1,
) -> Ints:
    """Counts for units of these sizes, with the categories on the last axis.

    The arguments broadcast as in `log_pmf`. `replicates` adds a first axis of that length.
    """
    n = whole_numbers("sizes", sizes)
    shape, p, dispersion = _units(n.shape, probabilities, phi)
    count = 1 if replicates is None else checked("replicates", replicates, int)
    if count < 1 or not 0 < p.size <= MOST_CELLS or count * p.size > MOST_DRAWN_CELLS:
        raise InputError(
            f"{count:,} replicates of {p.size:,} counts cannot be drawn. Ask for at least one of "
            f"each; the limits are {MOST_CELLS:,} counts in a replicate and {MOST_DRAWN_CELLS:,} "
            "in all."
        )
    n = np.broadcast_to(n, shape).ravel()
    check_drawn_phi(p, dispersion, n)
    key = stream_key(checked("seed", seed, int), "dirichlet-multinomial sample")
    counts = each_unit(n, p, dispersion).draw(key, 0, count).reshape(count, *shape, p.shape[1])
    return np.ascontiguousarray(counts[0] if replicates is None else counts)


def each_unit(sizes: Ints, p: Floats, phi: Floats) -> kernel.Units:
    """A sampler of units that each have their own size and distribution."""
    ones = np.ones(len(sizes), np.int64)
    return kernel.Units(ones, sizes, ones, p, phi)
