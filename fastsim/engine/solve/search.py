"""Where a power curve, seen only through simulation, first reaches a target.

A coarse bracket comes first. A smooth curve is then crossed by a local probit regression, which
pools all nearby replicates. The power of a discrete test is not monotone in n, and such a line
would average its dips away, so there each candidate is judged by its own replicates.

The answer is refined in stages, each with twice the replicates of the last. The tolerance decides
only at which stage to stop, so a looser search is the beginning of a tighter one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import NormalDist

from fastsim.engine.model.moments import Z
from fastsim.engine.solve.bracket import DECISIVE, Bracket
from fastsim.engine.solve.probit import Line, Probit

_NORMAL = NormalDist()
# In a window; and the same under a prior, where each is many scenarios.
_POINTS, _POINTS_WITH_PRIOR = 12, 4
# The tolerance of the first stage.
_LOOSEST = 0.16
# Half the window, in probits, at a tolerance of 1%: about 10% of a sample size. The curvature of a
# usual power curve biases a line over it by a fifth of the answer's standard error. That share
# stays the same at other tolerances, as the window goes with their root.
_WINDOW = 0.15


@dataclass(frozen=True)
class Crossing:
    """With a 95% interval. No value means not reachable; no upper limit, that none was found."""

    value: float | None
    lower: float | None = None
    upper: float | None = None


@dataclass
class Search(Bracket):
    """`expect` is told, from time to time, about how many replicates `counts` will hold at last.

    The p-values of a test that `resamples` have ties, and yet its power is smooth. So is an
    average over a prior, for which `gain` tells how many independent replicates each one at some
    points is worth.
    """

    discrete: bool
    tolerance: float
    expect: Callable[[float], None] = lambda replicates: None
    resamples: bool = False
    gain: Callable[[Iterable[float]], float] | None = None

    def __post_init__(self) -> None:
        self._probit = _NORMAL.inv_cdf(self.target)
        # The tolerance of the stage in hand.
        self._aim = _LOOSEST
        # Whether the answer is so vague because a long stretch has about the power of the target.
        self.is_flat = False
        # A prior flattens the curve, so a stage starts with the multiple that the last one took.
        self._multiple = 1.0

    def _needed(self, tolerance: float) -> int:
        # For a z test, probit power rises by (z_alpha + z_power) / 2 for each unit of log n.
        error = 0.4 * tolerance * max(self._probit + Z, 1.0) / 2 * _NORMAL.pdf(self._probit)
        return math.ceil(self.target * (1 - self.target) / error**2)

    @property
    def _replicates(self) -> int:
        return self._needed(self._aim)

    @property
    def _spent(self) -> int:
        return sum(size for _, size in self.counts.values())

    def find(self, start: float, step: float) -> Crossing:
        """From `start`, by doubling a whole number, or else by steps that double from `step`."""
        last = max(0, math.ceil(2 * math.log2(_LOOSEST / self.tolerance) - 1e-9))
        needed = self._needed(_LOOSEST) * 2**last
        self.expect(needed)
        below, above = self._bracket(start, step)
        if above is None:
            return Crossing(None)
        if below is None and (not self.whole or self._side(above) > 0):
            return Crossing(above, above, above)
        self.discrete = self.discrete or any(map(self._has_ties, (below, above)))
        below, above = self._narrowed(above if below is None else below, above)
        self._centre, self._half = (below + above) / 2, 0.75 * (above - below)
        if self.whole:
            self._half = max(self._half, 0.4 * self._centre)
        for stage in range(last + 1):
            self._aim, before = _LOOSEST / 2 ** (stage / 2), self._spent
            found = self._refined(start, step)
            if found.value is not None:
                self._centre = self._clipped(found.value)
            # Candidates that are judged one by one take several times what a line does.
            multiple = min(max(2 * (self._spent - before) / self._replicates, 1), 1 + stage)
            self.expect(self._spent + multiple * (needed - self._replicates))
        return found

    def _refined(self, start: float, step: float) -> Crossing:
        self.is_flat = False
        if self.whole and (self._centre < 40 or self.discrete):
            return self._scan()
        line = self._regress()
        may_dip = not self.gain
        if line is None or not line.sure_slope:
            scans = line and line.rough and self.whole and may_dip
            return self._scan() if scans else self._halve(start, step)
        if may_dip and (line.rough or self._may_reach_earlier(line)):
            return self._scan() if self.whole else self._halve(start, step)
        return self._crossing(line)

    def _has_ties(self, x: float | None) -> bool:
        """Whether the test is seen to be discrete. Any test may tie at its extremes."""
        found = [p for p in self.p_values.get(x or 0, []) if not math.isnan(p)]
        inner = [p for p in found if min(found) < p < max(found)]
        return not self.resamples and len(inner) - len(set(inner)) >= 3

    def _scaled(self, x: float) -> float:
        return math.sqrt(x) if self.whole else x

    def _unscaled(self, t: float) -> float:
        return max(t, 0.0) ** 2 if self.whole else t

    def _narrowed(self, below: float, above: float) -> tuple[float, float]:
        def probit(x: float) -> float:
            hits, size = self.counts.get(x, (0, 1))
            return _NORMAL.inv_cdf((hits + 0.5) / (size + 1))

        for _ in range(60):
            middle = self._clipped((below + above) / 2)
            self.sample({x: 64 for x in (below, above) if self.allows(x)})
            close = above < 1.4 * below if self.whole else probit(above) - probit(below) < 1
            if close or middle in (below, above):
                break
            below, above = (below, middle) if self._looks_above(middle, 64) else (middle, above)
        return below, above

    def _regress(self) -> Line | None:
        """The window follows the root, until that is in its middle and precise enough."""
        goal, misses = self._multiple * self._replicates, 0
        count = _POINTS_WITH_PRIOR if self.gain else _POINTS
        for attempt in range(12):
            centre, half = self._centre, self._half
            reach = (half * (2 * k / (count - 1) - 1) for k in range(count))
            points = {x for offset in reach if self.allows(x := self._clipped(centre + offset))}
            have = sum(size for _, size in self._near(centre, half).values())
            more = math.ceil(max(goal - have, goal / 8) / max(len(points), 1))
            self.sample({x: self.counts.get(x, (0, 0))[1] + more for x in sorted(points)})
            line = self._fit(centre, half)
            if line is None or not line.sure_slope:
                if (misses := misses + 1) == 2:
                    self._half = half / 1.5 if attempt == 1 else half
                    return line
                goal, self._half = 1.5 * goal, self._bounded(1.5 * half)
                continue
            root = self._unscaled(line.root)
            self._centre = self._clipped(min(max(root, centre - 2 * half), centre + 2 * half))
            width = _WINDOW * math.sqrt(self._aim / 0.01) / line.slope
            wanted = self._unscaled(self._scaled(self._centre) + width) - self._centre
            # The next stage's window is a little narrower than this one's.
            self._half = self._bounded(min(max(0.84 * wanted, half / 4), 3 * half))
            error = self._unscaled(line.root + Z * line.se) - root
            outside = root - 2 * error > self.high or root + 2 * error < self.low
            centred = abs(root - centre) <= half / 2 or self._centre == centre
            precise = not self.whole or error <= 0.85 * self._aim * root
            if line.rough or (centred and (precise or outside)) or goal >= 8 * self._replicates:
                break
            goal *= 1.5 if centred else 1
        self._multiple = min(goal / self._replicates, 8) if self.gain else 1.0
        return line

    def _bounded(self, half: float) -> float:
        """A curve that rises slowly with n also bends, so its window may be little wider."""
        return (
            min(half, min(0.6, 1.6 * math.sqrt(self._aim)) * self._centre) if self.whole else half
        )

    def _near(self, centre: float, half: float) -> dict[float, tuple[float, int]]:
        return {x: c for x, c in self.counts.items() if abs(x - centre) <= 1.25 * half + self.whole}

    def _fit(self, centre: float, half: float) -> Line | None:
        """A bend shows far sooner in the wider windows of the earlier stages. An average over a
        prior always has one, as it flattens toward its limit."""

        def fitted(half: float) -> Probit:
            near = self._near(centre, half)
            k = self.gain(near) if self.gain else 1
            counts = {self._scaled(x): (k * hits, k * size) for x, (hits, size) in near.items()}
            return Probit(counts, self._probit)

        line = fitted(half).straight()
        if line is None or (line.rough and not self.gain) or self._aim == _LOOSEST:
            return line
        widest = half * math.sqrt(_LOOSEST / self._aim)
        wide = fitted(min(widest, 0.5 * centre) if self.whole else widest)
        bent = wide.bent(always=bool(self.gain))
        return bent if bent and bent.sure_slope else line

    def _crossing(self, line: Line) -> Crossing:
        found = [self._unscaled(line.root + k * Z * line.se) for k in (0, -1, 1)]
        if found[0] > self.high:
            return Crossing(None)
        value, lower, upper = (max(math.ceil(x) if self.whole else x, self.low) for x in found)
        return Crossing(value, lower, upper)

    def _may_reach_earlier(self, line: Line) -> bool:
        """Whether a smaller n may reach the target too, as power can fall back below the window."""
        if not self.whole:
            return False
        root = min(self._unscaled(line.root), self.high)
        step = self._whole_step(1.5 * root)
        first = math.ceil(max(0.7 * root, self.low) / step) * step
        end = root - 1.2 * self._half
        points: list[float] = [x for x in range(first, int(end), step) if self.allows(x)]
        self._race(points, max(1024, self._replicates // 8))
        return any(self._side(x) >= 0 for x in points)

    def _whole_step(self, centre: float) -> int:
        """A power of 3. So it is odd, as power may differ between odd and even sample sizes, and
        the candidates of one stage are among those of the next."""
        return int(3 ** math.floor(math.log(max(0.75 * centre * self._aim, 1), 3)))

    def _scan(self) -> Crossing:
        """Each candidate gets replicates until its side of the target is clear, or they run out."""
        step = self._whole_step(self._centre)
        count, middle = math.ceil((0.3 * self._centre + 3) / step), round(self._centre / step)
        first, last = middle - count, middle + count
        for _ in range(4):
            grid = (self._clipped(k * step) for k in range(first, last + 1))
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
        lower = points[place - 1] + 1 if place and step != 1 else open_[0]
        return Crossing(reaching[0], lower, above[0] if above else None)

    @property
    def _most(self) -> int:
        return math.ceil(1.5 * self._replicates)

    def _settled(self, x: float) -> int:
        return self._side(x, Z if self.counts.get(x, (0, 0))[1] >= self._most else DECISIVE)

    def _race(self, points: list[float], most: int) -> None:
        """It ends early on a flat curve, where nearly every candidate would go all the way."""
        size = 32
        while size < most:
            size = min(2 * size, most)
            sides = [self._settled(x) for x in points]
            end = sides.index(1) if 1 in sides else len(points)
            open_ = [x for x, side in zip(points[:end], sides, strict=False) if not side]
            if len(open_) * size > 24 * most:
                return
            self.sample(dict.fromkeys(open_, size))

    def _halve(self, start: float, step: float) -> Crossing:
        """Where no line fits, as the curve is flat or jumps: bisection, until it is undecided."""
        self._closest = max(self._closest, self._replicates // 4)
        below, above = self._bracket(start, step)
        if above is None:
            return Crossing(None)
        undecided = 0
        while below is not None and undecided < 2 and above - below > self._aim * step / 16:
            if (middle := self._clipped((below + above) / 2)) in (below, above):
                break
            below, above = (below, middle) if self._looks_above(middle, 64) else (middle, above)
            undecided += middle in self.counts and not self._side(middle)
        if self._estimate(above) < self.target:
            return Crossing(None)
        self.is_flat = self.whole and not self._side(above)
        short = [x + self.whole for x in self.counts if x < above and self._side(x) < 0]
        enough = [x for x in self.counts if x >= above and self._side(x) > 0]
        return Crossing(above, max(short, default=self.low), min(enough, default=None))
