"""Where a power curve, seen only through simulation, first reaches a target.

A coarse bracket comes first. A smooth curve is then crossed by a local probit regression, which
pools all nearby replicates. The power of a discrete test is not monotone in n, and such a line
would average its dips away, so there each candidate is judged by its own replicates.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist

from fastsim.core.distributions import ChiSquare
from fastsim.engine.model.moments import Z, wilson

_NORMAL = NormalDist()
# A candidate is looked at about ten times; by this many standard errors few of those looks mislead.
_DECISIVE = 3.0
_POINTS = 12
# Half the final window, in probits: about 10% of a sample size. The curvature of a usual power
# curve biases a line over it by a fifth of the answer's standard error.
_WINDOW = 0.15
_ROUGH_LEVEL = 0.002


@dataclass(frozen=True)
class Crossing:
    """With a 95% interval. No value means not reachable; no upper limit, that none was found."""

    value: float | None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class _Line:
    """Probit of power against the scale: it meets the target at `root`, give or take `se`."""

    root: float
    se: float
    slope: float
    sure_slope: bool
    rough: bool


@dataclass
class Search:
    """Power is taken to rise from `low` to `high`.

    `sample` brings each point up to so many replicates, and `counts` then holds its rejections and
    replicates. A point that `allows` refuses is never sampled.
    """

    sample: Callable[[Mapping[float, int]], None]
    counts: Mapping[float, tuple[float, int]]
    allows: Callable[[float], bool]
    target: float
    low: float
    high: float
    whole: bool
    discrete: bool
    tolerance: float

    def __post_init__(self) -> None:
        # For a z test, probit power rises by (z_alpha + z_power) / 2 for each unit of log n.
        self._probit = _NORMAL.inv_cdf(self.target)
        self._usual_slope = max(self._probit + Z, 1.0) / 2
        error = 0.4 * self.tolerance * self._usual_slope * _NORMAL.pdf(self._probit)
        self._replicates = math.ceil(self.target * (1 - self.target) / error**2)

    def find(self, start: float, step: float) -> Crossing:
        """From `start`, by doubling a whole number, or else by steps that double from `step`."""
        below, above = self._bracket(self._clipped(start), step)
        if above is None and self.whole and self._clipped(start) > self.low:
            # Power may also fall as a whole number grows, as with the categories of a table.
            below, above = self._bracket(self.low, step)
        if above is None:
            return Crossing(None)
        if below is None and not self.whole:
            return Crossing(above, above, above)
        below, above = self._narrowed(above if below is None else below, above)
        centre, half = (below + above) / 2, 0.75 * (above - below)
        if self.whole:
            half = max(half, 0.1 * centre)
        if not self.whole or (centre >= 40 and not self.discrete):
            line, half = self._regress(centre, half)
            if line and not line.rough and not self._may_reach_earlier(line, half):
                return self._crossing(line)
            centre = self._clipped(self._unscaled(line.root)) if line else centre
        return self._scan(centre, 0.3 * centre + 3 if self.whole else 3 * half)

    def _clipped(self, x: float) -> float:
        return min(max(round(x) if self.whole else x, self.low), self.high)

    def _scaled(self, x: float) -> float:
        return math.sqrt(x) if self.whole else x

    def _unscaled(self, t: float) -> float:
        return max(t, 0.0) ** 2 if self.whole else t

    def _side(self, x: float, z: float = _DECISIVE) -> int:
        """1 if the power is surely above the target, -1 if surely below, and 0 if undecided."""
        if x not in self.counts:
            return 0
        lower, upper = wilson(*self.counts[x], z)
        return (lower > self.target) - (upper < self.target)

    def _estimate(self, x: float) -> float:
        return self.counts[x][0] / self.counts[x][1]

    def _looks_above(self, x: float, least: int = 16) -> bool:
        if not self.allows(x):
            return False
        size = least
        while True:
            self.sample({x: size})
            if self._side(x) or size >= min(1024, self._replicates):
                return self._estimate(x) >= self.target
            size *= 4

    def _bracket(self, x: float, step: float) -> tuple[float | None, float | None]:
        rising = not self._looks_above(x)
        refused: float | None = None
        for _ in range(60):
            if refused is not None:
                following = self._clipped((x + refused) / 2)
                if following in (x, refused) or abs(refused - x) < 1e-4 * step:
                    break
            elif self.whole:
                following = self._clipped(2 * x if rising else x // 2)
            else:
                following, step = self._clipped(x + (step if rising else -step)), 2 * step
            if following == x:
                break
            if not self.allows(following) and (self.allows(x) or not rising):
                refused = following
            elif self._looks_above(following) == rising:
                return (x, following) if rising else (following, x)
            else:
                x = following
        if not rising:
            return None, x
        # Undecided at the far end: a closer look may yet find the target there.
        return (x, x) if x in self.counts and self._side(x) == 0 and self.whole else (x, None)

    def _narrowed(self, below: float, above: float) -> tuple[float, float]:
        def probit(x: float) -> float:
            hits, size = self.counts.get(x, (0, 1))
            return _NORMAL.inv_cdf((hits + 0.5) / (size + 1))

        for _ in range(60):
            middle = self._clipped((below + above) / 2)
            self.sample({x: 128 for x in (below, above) if self.allows(x)})
            close = above < 1.2 * below if self.whole else probit(above) - probit(below) < 0.6
            if close or middle in (below, above):
                break
            below, above = (below, middle) if self._looks_above(middle, 128) else (middle, above)
        return below, above

    def _regress(self, centre: float, half: float) -> tuple[_Line | None, float]:
        """Each stage centres its window on the last root, and spends more."""
        line, goal = None, self._replicates / 16
        for _ in range(16):
            reach = (half * (2 * k / (_POINTS - 1) - 1) for k in range(_POINTS))
            points = {x for offset in reach if self.allows(x := self._clipped(centre + offset))}
            have = sum(size for _, size in self._near(centre, half).values())
            more = math.ceil(max(goal - have, goal / 8) / max(len(points), 1))
            self.sample({x: self.counts.get(x, (0, 0))[1] + more for x in sorted(points)})
            line = self._fit(self._near(centre, half))
            if line is None or not line.sure_slope:
                if goal >= self._replicates:
                    return None, half
                goal, half = 2 * goal, min(1.5 * half, 0.6 * centre) if self.whole else 1.5 * half
                continue
            root = self._unscaled(line.root)
            error = self._unscaled(line.root + Z * line.se) - root
            centred = abs(root - centre) <= half / 2 or not self.low < root < self.high
            precise = not self.whole or error <= 0.85 * self.tolerance * root
            if goal >= self._replicates and (line.rough or (centred and precise)):
                break
            if goal >= 8 * self._replicates:
                break
            width = _WINDOW * (2 if goal < self._replicates / 8 else 1) / line.slope
            centre = self._clipped(min(max(root, centre - 2 * half), centre + 2 * half))
            wanted = self._unscaled(self._scaled(centre) + width) - centre
            half = min(max(wanted, half / 4), 3 * half, 0.5 * centre if self.whole else math.inf)
            goal = min(4 * goal, self._replicates) if goal < self._replicates else 1.5 * goal
        return (line if line and line.sure_slope else None), half

    def _near(self, centre: float, half: float) -> dict[float, tuple[float, int]]:
        return {x: c for x, c in self.counts.items() if abs(x - centre) <= 1.25 * half + self.whole}

    def _fit(self, counts: Mapping[float, tuple[float, int]]) -> _Line | None:
        """Probit regression by Fisher scoring, with Pearson's test of its fit."""
        if len(counts) < 4:
            return None
        scale = [self._scaled(x) for x in counts]
        fitted = [self._probit] * len(scale)
        for _ in range(8):
            weights, working, pearson = [], [], 0.0
            for eta, (hits, size) in zip(fitted, counts.values(), strict=True):
                eta = min(max(eta, -5.0), 5.0)
                p, density = _NORMAL.cdf(eta), _NORMAL.pdf(eta)
                weights.append(size * density**2 / (p * (1 - p)))
                working.append(eta + (hits / size - p) / density)
                pearson += (hits - size * p) ** 2 / (size * p * (1 - p))
            total = math.fsum(weights)
            middle, level = (_dot(weights, values) / total for values in (scale, working))
            centred = [t - middle for t in scale]
            spread = _dot(weights, (t * t for t in centred))
            if not spread:
                return None
            slope = _dot(weights, map(float.__mul__, centred, working)) / spread
            fitted = [level + slope * t for t in centred]
        if slope <= 0:
            return None
        shift = (self._probit - level) / slope
        se = math.sqrt(1 / total + shift**2 / spread) / slope
        rough = pearson > ChiSquare(len(scale) - 2).critical(_ROUGH_LEVEL)
        return _Line(middle + shift, se, slope, slope * math.sqrt(spread) > _DECISIVE, rough)

    def _crossing(self, line: _Line) -> Crossing:
        found = [self._unscaled(line.root + k * Z * line.se) for k in (0, -1, 1)]
        if found[0] > self.high:
            return Crossing(None)
        value, lower, upper = (max(math.ceil(x) if self.whole else x, self.low) for x in found)
        return Crossing(value, lower, upper)

    def _may_reach_earlier(self, line: _Line, half: float) -> bool:
        """Whether a smaller n may reach the target too, as power can fall back below the window."""
        if not self.whole:
            return False
        root = min(self._unscaled(line.root), self.high)
        sizes = range(int(max(0.7 * root, self.low)), int(root - half), self._whole_step(root))
        points: list[float] = [x for x in sizes if self.allows(x)]
        self._race(points, math.ceil(self._replicates / 8))
        return any(self._settled(x) >= 0 for x in points)

    def _whole_step(self, centre: float) -> int:
        """The step is odd, as power may differ between odd and even sample sizes."""
        return max(1, int(centre * self.tolerance / 2) - 1) | 1

    def _scan(self, centre: float, reach: float) -> Crossing:
        """Each candidate gets replicates until its side of the target is clear, or they run out."""
        step = self._whole_step(centre) if self.whole else max(reach / 40, 1e-12 * abs(centre))
        step = step or 1e-300
        count = math.ceil(reach / step)
        first, last = -count, count
        for _ in range(4):
            grid = (self._clipped(self._clipped(centre) + k * step) for k in range(first, last + 1))
            points = [x for x in dict.fromkeys(grid) if self.allows(x)]
            self._race(points, self._most)
            open_ = [x for x in points if self._settled(x) >= 0]
            above = [x for x in open_ if self._settled(x) > 0]
            # A smaller value may reach the target too, unless a good stretch clearly falls short.
            if open_ and points.index(open_[0]) < count // 3 and points[0] > self.low:
                first -= count
            elif not above and (not points or points[-1] < self.high):
                last += count
            else:
                break
        reaching = [x for x in open_ if x in self.counts and self._estimate(x) >= self.target]
        if not reaching:
            return Crossing(None)
        place = points.index(open_[0])
        lower = points[place - 1] + self.whole if place and step != 1 else open_[0]
        return Crossing(reaching[0], lower, above[0] if above else None)

    @property
    def _most(self) -> int:
        return math.ceil(1.5 * self._replicates)

    def _settled(self, x: float) -> int:
        return self._side(x, Z if self.counts.get(x, (0, 0))[1] >= self._most else _DECISIVE)

    def _race(self, points: list[float], most: int) -> None:
        size = 32
        while size < most:
            size = min(2 * size, most)
            sides = [self._settled(x) for x in points]
            end = sides.index(1) if 1 in sides else len(points)
            self.sample({x: size for x, side in zip(points[:end], sides, strict=False) if not side})


def _dot(a: Iterable[float], b: Iterable[float]) -> float:
    return math.fsum(x * y for x, y in zip(a, b, strict=True))
