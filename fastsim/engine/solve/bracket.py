"""Two points between which a power curve reaches a target, or why there are none.

A replicate may cost a thousand times more at the far end of a range than at its start. So each
point gets only the replicates that tell its side of the target, and a walk ends where it is plain
that going on is of no use.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import median

from fastsim.engine.model.moments import wilson

# A point is looked at about ten times; by this many standard errors few of those looks mislead.
DECISIVE = 3.0
FIRST_LOOK = 16
# No sound test has this power by chance, so from here on more data would soon give it all.
_EARNED_POWER = 0.4

Ends = tuple[float | None, float | None]


class Obstacle(Enum):
    # The p-values tend to 1.
    WRONG_SIDE = auto()
    # The power is well above any size, and 16 times the data add little to it.
    PLATEAU = auto()


@dataclass
class Bracket:
    """Power is taken to rise from `low` to `high`, which move in where a range turns out to end.

    `sample` brings each point up to so many replicates, and `counts` then holds its rejections and
    replicates. A point that `allows` refuses is never sampled. `p_values` has the first few of each
    point that began with no more than a FIRST_LOOK.
    """

    sample: Callable[[Mapping[float, int]], None]
    counts: Mapping[float, tuple[float, int]]
    allows: Callable[[float], bool]
    target: float
    low: float
    high: float
    whole: bool
    p_values: Mapping[float, Sequence[float]] = field(default_factory=dict, kw_only=True)
    obstacle: Obstacle | None = field(default=None, init=False)
    # Where the power is highest, if it falls from there and never reaches the target.
    summit: float | None = field(default=None, init=False)
    # The most replicates that a look at one point may take.
    _closest: int = field(default=256, init=False)

    def _bracket(self, start: float, step: float) -> Ends:
        """From `start`, by doubling a whole number, or else by steps that double from `step`.

        With no point below, the target is reached at `low`. With none above, it is not reached.
        """
        start = self._clipped(start)
        if self.whole:
            doubled = (self._clipped(start * 2**k) for k in range(1, 40))
            start = next(filter(self.allows, [start, *self._halves(start), *doubled]), start)
        below, above = self._walk(start, step)
        if above is not None:
            return below, above
        return self._smaller(start) if self.whole else self._summit()

    def _clipped(self, x: float) -> float:
        return min(max(round(x) if self.whole else x, self.low), self.high)

    def _side(self, x: float, z: float = DECISIVE) -> int:
        """1 if the power is surely above the target, -1 if surely below, and 0 if undecided."""
        if x not in self.counts:
            return 0
        lower, upper = wilson(*self.counts[x], z)
        return (lower > self.target) - (upper < self.target)

    def _estimate(self, x: float) -> float:
        return self.counts[x][0] / self.counts[x][1]

    def _looks_above(self, x: float, size: int = FIRST_LOOK) -> bool:
        if not self.allows(x):
            return False
        # So many replicates with no rejection are as decisive as any other look.
        if (
            (few := max(4, math.ceil(math.log(0.002) / math.log1p(-self.target))))
            < size
            == FIRST_LOOK
        ):
            self.sample({x: few})
            if not self.counts[x][0]:
                return False
        while True:
            self.sample({x: size})
            if self._side(x) or size >= self._closest:
                return self._estimate(x) >= self.target
            size = min(4 * size, self._closest)

    def _walk(self, x: float, step: float) -> Ends:
        rising, before, self.obstacle = not self._looks_above(x), x, None
        refused: float | None = None
        for _ in range(60):
            if rising and (obstacle := self._obstacle(x)):
                self.obstacle = obstacle
                return x, None
            if self.whole:
                following = self._within_range(x, 2 * x if rising else x // 2)
            elif refused is None:
                following, step = self._clipped(x + (step if rising else -step)), 2 * step
            else:
                following = (x + refused) / 2 if abs(refused - x) >= 1e-4 * step else x
            if following == x:
                break
            if not self.allows(following) and self.allows(x):
                refused = following
            elif self._looks_above(following) == rising:
                return (x, following) if rising else (following, x)
            else:
                before, x = x, following
        if not rising:
            return None, x
        # Undecided at the far end: a closer look may yet find the target there.
        is_open = x in self.counts and not self._side(x) and (self.whole or before < x)
        return (before, x) if is_open else (x, None)

    def _within_range(self, x: float, wanted: float) -> float:
        """The whole number nearest to `wanted`, on the way there from x, that is allowed."""
        wanted = self._clipped(wanted)
        if self.allows(wanted) or not self.allows(x):
            return wanted
        while abs(wanted - x) > 1:
            middle = (x + wanted) // 2
            x, wanted = (middle, wanted) if self.allows(middle) else (x, middle)
        self.low, self.high = (self.low, x) if wanted > x else (x, self.high)
        return x

    def _halves(self, x: float) -> Iterator[float]:
        while (half := self._within_range(x, x // 2)) != x:
            yield (x := half)

    def _obstacle(self, x: float) -> Obstacle | None:
        if self._turns_away(x):
            return Obstacle.WRONG_SIDE
        return Obstacle.PLATEAU if self.whole and self._levels_off(x) else None

    def _turns_away(self, x: float) -> bool:
        """A discrete test has p-values of 1 too, but then it has them nearer to `low` as well."""
        if not all(p > 0.99 for p in self.p_values.get(x, [0])):
            return False
        for k in range(1, 8):
            nearer = self._clipped(self.low + (x - self.low) / 4**k)
            if self.allows(nearer):
                self.sample({nearer: FIRST_LOOK})
                found = [p for p in self.p_values.get(nearer, []) if not math.isnan(p)]
                if len(found) >= 4 and median(found) < 0.9 and not self._side(nearer) > 0:
                    return True
        return False

    def _levels_off(self, x: float) -> bool:
        if (earlier := x // 16) not in self.counts or self._estimate(earlier) < _EARNED_POWER / 2:
            return False
        self.sample({earlier: 512})
        if self._estimate(earlier) < _EARNED_POWER:
            return False
        self.sample({x: 512})
        return self._estimate(x) + max(self._estimate(x) - self._estimate(earlier), 0) < self.target

    def _smaller(self, start: float) -> Ends:
        """Power may also fall as a whole number grows, as with the categories of a table."""
        found = next(filter(self._looks_above, self._halves(start)), None)
        if found is None and self.counts:
            self._note_summit(max(self.counts, key=lambda x: wilson(*self.counts[x])[0]))
        return (start, None) if found is None else self._walk(found, 1)

    def _summit(self) -> Ends:
        """Power may rise and fall between the points so far, as an equivalence test's does."""
        for _ in range(6):
            points = sorted(x for x in {self.low, *self.counts} if self.low <= x <= self.high)
            seen = [x for x in points if x in self.counts]
            best = max(reversed(seen), key=self._estimate, default=points[-1])
            if best == points[-1] or not self.counts[best][0]:
                return best, None
            place = points.index(best)
            before, after = points[max(place - 1, 0)], points[place + 1]
            for x in ((before + best) / 2, best, (best + after) / 2):
                if self._looks_above(x, 256) and self.low < x:
                    return self._last_short_of(x), x
        if self.low < best and not self._side(best):
            return self._last_short_of(best), best
        self._note_summit(best)
        return best, None

    def _last_short_of(self, x: float) -> float:
        return max((y for y in self.counts if y < x and self._side(y) < 0), default=self.low)

    def _note_summit(self, best: float) -> None:
        least, most = wilson(*self.counts[best])[0], wilson(*self.counts[max(self.counts)])[1]
        self.summit = best if least > max(most, _EARNED_POWER / 4) else None
