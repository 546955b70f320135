"""The four kinds of log odds ratio: those of a population, and the population that has them.

Populations decide what a seed draws, so they use fastsim's own functions, and ordered sums.
"""

from typing import Literal

import numpy as np

from fastsim._kernels import elementary
from fastsim.core.arrays import Floats

OddsRatio = Literal["cumulative", "local", "local-cumulative", "continuation"]

# Whether each kind pools the rows, the columns to the left of a cut, and those to its right.
_POOLED = {
    "cumulative": (True, True, True),
    "local": (False, False, False),
    "local-cumulative": (False, True, True),
    "continuation": (False, False, True),
}
_MOST_STEPS = 100


def log_odds_ratios(cells: Floats, kind: str) -> Floats:
    """Those of cells[..., row, column], at each cut. They are not finite where a part is empty."""
    by_rows, left, right = _POOLED[kind]
    corners = []
    for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        sums = cells[..., ::down, ::across]
        sums = sums.cumsum(axis=-2) if by_rows else sums
        sums = sums.cumsum(axis=-1) if (left if across == 1 else right) else sums
        corners.append(sums[..., :-1, :-1][..., ::down, ::across])
    a, b, c, d = elementary.log(np.array(corners))
    with np.errstate(invalid="ignore"):
        return np.asarray((a - b) - (c - d))


def _sum(values: Floats, axis: int = 0) -> Floats:
    return np.asarray(values.cumsum(axis=axis).take(-1, axis=axis))


def _tails(logit: Floats) -> tuple[Floats, Floats]:
    return 1 / (1 + elementary.exp(-logit)), 1 / (1 + elementary.exp(logit))


def _sides(shares: Floats) -> tuple[Floats, Floats]:
    """The sums before and after each cut."""
    return shares.cumsum()[:-1], shares[::-1].cumsum()[-2::-1]


def _shifted_logits(offsets: Floats, weights: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """The tails at the logits x[j] - offsets[i, j], whose weighted sums over i have these odds."""
    target = elementary.log(odds)
    low, high = target + offsets.min(axis=0), target + offsets.max(axis=0)
    x = (low + high) / 2
    for _ in range(_MOST_STEPS):
        below, above = _tails(x - offsets)
        left, right = _sum(weights * below), _sum(weights * above)
        gap = elementary.log(left / right) - target
        if (found := np.abs(gap) < 1e-14).all():
            break
        low, high = np.where(gap < 0, x, low), np.where(gap > 0, x, high)
        newton = x - gap / (_sum(weights * below * above) * (1 / left + 1 / right))
        x = np.where(found, x, np.where((low < newton) & (newton < high), newton, (low + high) / 2))
    return below, above


def _local_cumulative(shares: Floats, offsets: Floats) -> Floats:
    left, right = _sides(shares)
    below, above = _shifted_logits(offsets, np.ones(1), left / right)
    below = np.pad(below, ((0, 0), (1, 1)), constant_values=(0, 1))
    above = np.pad(above, ((0, 0), (1, 1)), constant_values=(1, 0))
    return np.asarray(below[:, 1:] * above[:, :-1] - below[:, :-1] * above[:, 1:])


def _continuation(shares: Floats, offsets: Floats) -> Floats:
    columns, reached = [], np.ones((len(offsets), 1))
    for j, odds in enumerate(shares[:-1] / _sides(shares)[1]):
        stop, go_on = _shifted_logits(offsets[:, j, None], reached, np.array([odds]))
        columns.append(reached * stop)
        reached = reached * go_on
    return np.hstack([*columns, reached])


def _solve(matrix: Floats, side: Floats) -> Floats:
    """A positive definite system, by Gauss-Jordan elimination."""
    both = np.column_stack([matrix, side])
    for k in range(len(both)):
        row = both[k] / both[k, k]
        both -= both[:, k, None] * row
        both[k] = row
    return both[:, -1]


def _local(shares: Floats, offsets: Floats) -> Floats:
    """Newton's method for the columns' effects, with ratios that are doubled up to their size."""
    logs = np.pad(offsets.cumsum(axis=1), ((0, 0), (1, 0)))
    logs -= _sum(logs) / len(logs)
    halvings = max(0, int(np.frexp(np.abs(logs).max())[1]) - 1)
    effects = np.zeros(len(shares))
    for stage in range(halvings, -1, -1):
        effects *= 2
        for _ in range(_MOST_STEPS):
            total = logs / 2**stage + effects
            cells = shares * elementary.exp(total - total.max(axis=1, keepdims=True))
            cells /= _sum(cells, axis=1)[:, None]
            margin = _sum(cells) / len(cells)
            if np.abs(margin / shares - 1).max() < (1e-3 if stage else 1e-14):
                break
            # The small excess on the diagonal stands in for a constraint on the effects' sum.
            products = _sum(cells[:, :, None] * cells[:, None, :]) / len(cells)
            step = _solve(np.diag(margin * (1 + 1e-10)) - products, shares - margin)
            effects += step / max(1.0, np.abs(step).max())
    return np.asarray(cells)


def _upper_left(rows: tuple[Floats, Floats], columns: tuple[Floats, Floats], at: Floats) -> Floats:
    """The root of Plackett's (1965) quadratic, in forms that lose no digits."""
    (up, down), (left, right) = rows, columns
    excess, rising = elementary.expm1(np.abs(at)), at >= 0
    near, far = np.where(rising, left, right), np.where(rising, right, left)
    lead = excess * (up * far - down * near)
    root = np.sqrt(1 + 2 * excess * (up * far + down * near) + lead * lead)
    along = 2 * (1 + excess) * up * near / (1 + excess * (up + near) + root)
    least = 2 * np.where(lead > 0, down * near, up * far) / (1 + np.abs(lead) + root)
    return np.where(rising, along, least + np.maximum(up * far - down * near, 0))


def _cumulative(shares: Floats, ratios: Floats) -> Floats:
    count = len(ratios) + 1
    up = np.arange(1, count)[:, None] / count
    quadrants = np.pad(_upper_left((up, up[::-1]), _sides(shares), ratios), 1)
    quadrants[-1, 1:], quadrants[1:-1, -1:] = shares.cumsum(), up
    return np.asarray(count * np.diff(np.diff(quadrants, axis=0), axis=1))


def rows_with_ratios(shares: Floats, ratios: Floats, kind: str) -> Floats:
    """Rows that sum to 1, whose mean is `shares`. Ratios that no table has give a negative cell."""
    if not ratios.any():
        return np.tile(shares, (len(ratios) + 1, 1))
    if kind == "cumulative":
        return _cumulative(shares, ratios)
    solver = {"local": _local, "local-cumulative": _local_cumulative, "continuation": _continuation}
    with np.errstate(all="ignore"):
        return solver[kind](shares, np.pad(ratios.cumsum(axis=0), ((1, 0), (0, 0))))
