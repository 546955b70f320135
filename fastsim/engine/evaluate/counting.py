"""From the methods' answers on one block to tallies."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import cast

import numpy as np

from fastsim._kernels import exact
from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.outcome import is_absent
from fastsim.core.status import Fault, Status
from fastsim.engine.evaluate.columns import Columns
from fastsim.engine.evaluate.family import Decision, decisions, family_outcomes
from fastsim.engine.evaluate.validity import FIELDS_OF, LARGEST, Part, both, judge
from fastsim.engine.model import keys
from fastsim.engine.model.matching import changed_pairs, changed_terms
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import CUTS, FAMILY, TRUTH, WIDTH, Need, Tally
from fastsim.engine.model.terms import counterparts

_VALID_TEST, _TEST_HITS = keys.valid(keys.TEST), keys.hits(keys.TEST)
_JUDGED = "estimate", "limits"


class Counter:
    """Tallies one block, whose first replicate is `first`.

    There is one tally for each need and each of the `ranges`, which are given by the indexes of the
    block. The arrays that they are made from are computed once, for the whole block.
    """

    def __init__(
        self,
        study: ResolvedStudy,
        answers: Mapping[str, Columns],
        first: int,
        ranges: Sequence[slice],
        scenario: Scenario,
        weights: Floats | None = None,
    ) -> None:
        self.answers, self.first, self.ranges, self.scenario = answers, first, ranges, scenario
        self.study = study
        self.weights = None if weights is None else np.ascontiguousarray(weights)
        self.parts = {method: judge(columns) for method, columns in answers.items()}
        self._rejections: dict[tuple[str, float], Flags] = {}
        self._decisions: dict[tuple[str, float], dict[str, Decision]] = {}
        # The tallies of the need in hand, each with its range.
        self._open: list[tuple[Tally, slice]] = []
        # Sums are taken together at the end. Each pair of arrays is summed once, and is known by
        # its identity, so the arrays are held until then.
        self._held: list[Floats | None] = []
        self._factors: dict[tuple[int, int, int], tuple[Floats, Floats | None]] = {}
        self._owed: list[tuple[Tally, str, tuple[int, int, int]]] = []
        # Where trials have interim looks, each α after the first has answers of its own.
        self._at_stops: dict[object, Counter] = {
            alpha: Counter(
                study, {k: c.at(alpha) for k, c in answers.items()}, first, ranges, scenario
            )
            for alpha in dict.fromkeys(a for columns in answers.values() for a in columns.stops)
        }

    def tallies(self, needs: Iterable[Need]) -> list[dict[Need, Tally]]:
        """Those of each range."""
        if not self._at_stops:
            return self._tallies(needs)
        counters = {need: self._at_stops.get(need.stop or need.level, self) for need in needs}
        found: list[dict[Need, Tally]] = [{} for _ in self.ranges]
        for counter in dict.fromkeys(counters.values()):
            own = counter._tallies([need for need in counters if counters[need] is counter])
            found = [known | more for known, more in zip(found, own, strict=True)]
        return found

    def _tallies(self, needs: Iterable[Need]) -> list[dict[Need, Tally]]:
        found: list[dict[Need, Tally]] = [{} for _ in self.ranges]
        aspects = {TRUTH: self._truth, WIDTH: self._width, CUTS: self._cuts, FAMILY: self._family}
        with np.errstate(all="ignore"):
            for need in needs:
                self._open = [(Tally(), where) for where in self.ranges]
                for tallies, (tally, _) in zip(found, self._open, strict=True):
                    tallies[need] = tally
                self._count(keys.ATTEMPTED, None)
                if need.aspect:
                    aspects[need.aspect](need)
                elif need.accepts_failures:
                    pair = need.method, cast(str, need.versus)
                    flags = (self._rejects(method, cast(float, need.level)) for method in pair)
                    self._discordant(keys.TEST, next(flags), next(flags), None)
                    self._single_terms(need)
                elif need.level is not None:
                    self._level(need.method, need.versus, cast(float, need.level))
                    self._single_terms(need)
                elif need.versus is not None:
                    self._pair(need.method, need.versus)
                else:
                    self._failures(need.method)
                    self._terms(need.method)
        if self._owed:
            sums = dict(zip(self._factors, exact.sums([*self._factors.values()]), strict=True))
            for tally, name, key in self._owed:
                tally.sums[name] = sums[key]
        return found

    def _sum(self, name: str, x: Floats, y: Floats | None = None) -> None:
        self._held += x, y
        for tally, where in self._open:
            key = id(x), id(y), where.start
            self._factors[key] = x[where], None if y is None else y[where]
            self._owed.append((tally, name, key))

    def _count(self, name: str, flags: Flags | None) -> None:
        for tally, where in self._open:
            count = where.stop - where.start if flags is None else np.count_nonzero(flags[where])
            tally.counts[name] = int(count)
        if self.weights is not None:
            self._sum(name, self.weights if flags is None else self.weights * flags)

    def _flag(self, name: str, flags: Flags, faults: Mapping[int, Fault] | None = None) -> None:
        """A count that is left out where it is zero, with the first replicate that it counts."""
        for tally, where in self._open:
            if count := int(np.count_nonzero(within := flags[where])):
                tally.counts[name] = count
                index = where.start + int(within.argmax())
                tally.firsts[name] = self.first + index, faults[index].message if faults else ""
        if self.weights is not None and flags.any():
            self._count(keys.weighed(name), flags)

    def _moments(self, quantity: str, x: Floats, valid: Flags | None) -> Floats:
        """The sums of x and of its square. Returns x with zeros where it is not valid."""
        if valid is not None:
            x = np.where(valid, x, 0.0)
        self._sum(keys.total(quantity), x, self.weights)
        self._product(keys.squares(quantity), x, x)
        return x

    def _product(self, name: str, x: Floats, y: Floats) -> None:
        self._sum(name, x if self.weights is None else x * self.weights, y)

    def _rejects(self, method: str, alpha: float) -> Flags:
        if ("test", "") not in self.parts[method]:
            return np.zeros(self.answers[method].size, bool)
        if (method, alpha) not in self._rejections:
            flags, part = self.answers[method].rejects(alpha), self.parts[method]["test", ""]
            self._rejections[method, alpha] = _only(flags, part.valid)
        return self._rejections[method, alpha]

    def _level(self, method: str, versus: str | None, alpha: float) -> None:
        test = self.parts[method].get(("test", ""))
        if test and versus is None:
            self._count(_VALID_TEST, test.valid)
            self._count(_TEST_HITS, self._rejects(method, alpha))
            self._stops(self.answers[method], test.valid)
            for floor, held in self.answers[method].floors.items():
                if text := floor.warning(alpha):
                    self._flag(keys.warning(text), _only(held, test.valid))
        elif test and versus and (other := self.parts[versus].get(("test", ""))):
            flags = self._rejects(method, alpha), self._rejects(versus, alpha)
            self._discordant(keys.TEST, *flags, both(test.valid, other.valid))

    def _decided(self, method: str, need: Need) -> dict[str, Decision]:
        key = method, cast(float, need.level)
        if key not in self._decisions:
            self._decisions[key] = decisions(self.answers[method], self.parts[method], key[1])
        return self._decisions[key]

    def _single_terms(self, need: Need) -> None:
        own = self._decided(need.method, need)
        if need.versus is None:
            for term, (tested, rejected) in own.items():
                self._count(keys.valid(keys.part("test", term)), tested)
                self._count(keys.hits(keys.part("test", term)), rejected)
        elif own | (theirs := self._decided(need.versus, need)):
            never = Decision(*np.zeros((2, self.answers[need.method].size), bool))
            for term in own | theirs:
                a, b = own.get(term, never), theirs.get(term, never)
                valid = None if need.accepts_failures else both(a.tested, b.tested)
                self._discordant(keys.part("test", term), a.rejected, b.rejected, valid)

    def _family(self, need: Need) -> None:
        if not any(self._decided(method, need) for method in filter(None, need[:2])):
            return
        found: list[tuple[Flags | None, dict[str, Array]]] = []
        for method in filter(None, need[:2]):
            decided = self._decided(method, need)
            nulls = self.scenario.nulls(method, self.study.methods[method].hypotheses, decided)
            found.append(family_outcomes(decided, nulls, self.answers[method].size))
        valid = None if need.accepts_failures else both(found[0][0], found[-1][0])
        for measure, x in found[0][1].items():
            part, y = keys.part(measure), found[-1][1][measure]
            if x.dtype == bool and need.versus:
                self._discordant(part, x, y, valid)
                continue
            self._count(keys.valid(part), valid)
            if x.dtype == bool:
                self._count(keys.hits(part), _only(x, valid))
            else:
                self._moments(part, x - y if need.versus else x, valid)

    def _stops(self, columns: Columns, valid: Flags | None) -> None:
        """The trials that stop at each look, for each reason. A count of zero is left out."""
        if (last := columns.values.get(("further", keys.LOOK))) is None:
            return
        for reason in (keys.EFFICACY, keys.FUTILITY):
            stopped = _only(columns.values["further", reason] == 1, valid)
            for tally, where in self._open:
                counts = np.bincount(last[where][stopped[where]].astype(int)).tolist()
                tally.counts |= {keys.stops(reason, k): n for k, n in enumerate(counts) if n}

    def _discordant(self, part: str, a: Flags, b: Flags, valid: Flags | None) -> None:
        self._count(keys.valid(part), valid)
        self._count(keys.gains(part), _only(a > b, valid))
        self._count(keys.losses(part), _only(a < b, valid))

    def _against(self, word: str, term: str, part: Part, truth: float) -> None:
        if word == "estimate":
            error = part.values[0] - truth
            self._moments(keys.part("error", term), np.square(error, out=error), part.valid)
        if word == "limits":
            self._count(keys.hits(keys.part(word, term)), _only(_covers(part, truth), part.valid))

    def _terms(self, method: str) -> None:
        parts = self.parts[method]
        for place, ((word, term), part) in enumerate(parts.items()):
            name, x = keys.part(word, term), part.values[0]
            self._count(keys.valid(name), part.valid)
            if (word, term) == ("test", ""):
                continue
            self._order(method, word, term, place)
            if word in ("estimate", "extra"):
                self._moments(name, x, part.valid)
            if term in self.scenario.truth:
                self._against(word, term, part, self.scenario.truth[term])
            if word == "se":
                variance = x * x
                self._moments(name, variance, part.valid)
                if estimate := parts.get(("estimate", term)):
                    valid = both(part.valid, estimate.valid)
                    self._count(keys.valid(keys.part("joint", term)), valid)
                    self._moments(keys.joint(name), variance, valid)
                    self._moments(
                        keys.joint(keys.part("estimate", term)), estimate.values[0], valid
                    )
        for term, level in self.answers[method].levels.items():
            for tally, _ in self._open:
                tally.firsts[keys.level(term)] = 0, repr(level)

    def _order(self, method: str, word: str, term: str, place: int) -> None:
        """Terms rank by the replicate that first has them, then by their place in it."""
        values, name = self.answers[method].values, keys.order(term)
        fields = FIELDS_OF.get(word, (word,))
        for whole in (values[field, term] for field in fields if (field, term) in values):
            for tally, where in self._open:
                x = whole[where]
                index = 0 if x[0] == x[0] else int(is_absent(x).argmin())
                if x[index] == x[index] or not is_absent(x)[index]:
                    first = self.first + where.start + index, f"{place:06}"
                    tally.firsts[name] = min(first, tally.firsts.get(name, first))

    def _pair(self, method: str, versus: str) -> None:
        for (word, term), a in self.parts[method].items():
            if b := self.parts[versus].get((word, term)):
                truth = self.scenario.truth.get(term)
                self._compare(word, term, a, b, truth, truth)

    def _compare(
        self, word: str, term: str, a: Part, b: Part, own: float | None, other: float | None
    ) -> None:
        """The same part of two methods, each with its true value."""
        name, valid = keys.part(word, term), both(a.valid, b.valid)
        if word == "limits" and own is not None and other is not None:
            self._discordant(name, _covers(a, own), _covers(b, other), valid)
        elif word in ("estimate", "extra"):
            self._count(keys.valid(name), valid)
            x = self._moments(name, a.values[0], valid)
            y = self._moments(keys.versus(name), b.values[0], valid)
            self._product(keys.products(name), x, y)
            if word == "estimate" and own is not None and other is not None:
                gap = (x - own) ** 2 - (y - other) ** 2
                self._moments(keys.part("error", term), gap, None if own == other else valid)

    def _estimated(self, method: str) -> list[str]:
        return list(dict.fromkeys(term for word, term in self.parts[method] if word in _JUDGED))

    def _truth(self, need: Need) -> None:
        method, versus, scenario = need.method, need.versus, self.scenario
        parts, terms = self.parts[method], self._estimated(method)
        if versus is None:
            changed = changed_terms(scenario, method, terms)
            for (term, truth), word in product(changed.items(), _JUDGED):
                if part := parts.get((word, term)):
                    self._count(keys.valid(keys.part(word, term)), part.valid)
                    self._against(word, term, part, truth)
        elif terms:
            pairs = changed_pairs(scenario, method, versus, terms, self._estimated(versus))
            for (term, other), word in product(pairs.items(), _JUDGED):
                if (a := parts.get((word, term))) and (b := self.parts[versus].get((word, other))):
                    truths = scenario.estimand(method, term), scenario.estimand(versus, other)
                    self._compare(word, keys.pair(term, other), a, b, *(t.value for t in truths))

    def _averaged(self, name: str, x: Floats) -> None:
        """Over the replicates in which it is finite."""
        valid = abs(x) <= LARGEST
        self._count(keys.valid(name), valid)
        self._moments(name, x, valid)

    def _widths(self, method: str) -> dict[str, Floats]:
        return {
            term: np.where(True if part.valid is None else part.valid, part.values[1], np.nan)
            - part.values[0]
            for (word, term), part in self.parts[method].items()
            if word == "limits"
        }

    def _width(self, need: Need) -> None:
        widths = self._widths(need.method)
        if need.versus is not None:
            theirs = self._widths(need.versus)
            pairs = counterparts(self._estimated(need.method), self._estimated(need.versus))
            both_have = ((a, b) for a, b in pairs.items() if a in widths and b in theirs)
            widths = {keys.pair(a, b): widths[a] - theirs[b] for a, b in both_have}
        for term, x in widths.items():
            self._averaged(keys.part("width", term), x)

    def _cuts(self, need: Need) -> None:
        for measure in (keys.RIGHT_CUTS, keys.WRONG_CUT):
            name = "further", keys.at_level(measure, cast(float, need.level))
            x = self.answers[need.method].values.get(name)
            y = 0.0 if need.versus is None else self.answers[need.versus].values.get(name)
            if x is not None and y is not None:
                self._averaged(keys.part(measure), x - y)

    def _failures(self, method: str) -> None:
        columns = self.answers[method]
        lost: dict[str, Flags] = defaultdict(lambda: np.zeros(columns.size, bool))
        for index, fault in columns.lost.items():
            lost[keys.Failure(keys.ALL, fault.cause).key][index] = True
        for name, flags in lost.items():
            self._flag(name, flags, columns.lost)
        for (word, term), part in self.parts[method].items():
            if part.causes is not None:
                for code in (np.flatnonzero(np.bincount(part.causes)[1:]) + 1).tolist():
                    self._flag(
                        keys.Failure(word, Status(code).label, term).key, part.causes == code
                    )
        p_value = columns.values.get(("p_value", ""))
        if p_value is not None and ("further", keys.LOOK) not in columns.values:
            self._flag(keys.WHOLE, (p_value == 0) | (p_value == 1))
        for text, flags in columns.warnings.items():
            self._flag(keys.warning(text), flags)


def _covers(limits: Part, truth: float) -> Flags:
    lower, upper = limits.values
    return (lower <= truth) & (upper >= truth)


def _only(flags: Flags, valid: Flags | None) -> Flags:
    return flags if valid is None else flags & valid
