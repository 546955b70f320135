"""From the methods' answers on one block to tallies."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from fastsim._kernels import exact
from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.status import Status
from fastsim.engine.evaluate.columns import Columns, is_absent
from fastsim.engine.evaluate.validity import Part, both, judge
from fastsim.engine.model.tally import Need, Tally


class Counter:
    """Tallies one block, whose first replicate is `first`. What tallies share is computed once."""

    def __init__(
        self,
        answers: Mapping[str, Columns],
        first: int,
        truth: Mapping[str, float],
        weights: Floats | None = None,
    ) -> None:
        self.answers, self.first, self.truth = answers, first, truth
        self.weights = None if weights is None else np.ascontiguousarray(weights)
        self.size = next(iter(answers.values())).size
        self.parts = {method: judge(columns) for method, columns in answers.items()}
        self._rejections: dict[tuple[str, float], Flags] = {}
        self._products: dict[tuple[int, int], tuple[Floats, Floats | None]] = {}
        self._owed: list[tuple[Tally, str, tuple[int, int]]] = []

    def tallies(self, needs: Iterable[Need]) -> dict[Need, Tally]:
        found = {}
        with np.errstate(all="ignore"):
            for need in needs:
                tally = found[need] = Tally()
                self._count(tally, "attempted", None)
                if need.level is not None:
                    self._level(tally, need.method, need.versus, cast(float, need.level))
                elif need.versus is not None:
                    self._pair(tally, need.method, need.versus)
                else:
                    self._failures(tally, need.method)
                    self._terms(tally, need.method)
        if self._owed:
            sums = dict(zip(self._products, exact.sums([*self._products.values()]), strict=True))
            for tally, name, key in self._owed:
                tally.sums[name] = sums[key]
        return found

    def _sum(self, tally: Tally, name: str, x: Floats, y: Floats | None = None) -> None:
        """The arrays are held until all sums are taken, so their identities stay their own."""
        key = id(x), id(y)
        self._products[key] = x, y
        self._owed.append((tally, name, key))

    def _count(self, tally: Tally, name: str, flags: Flags | None) -> None:
        tally.counts[name] = self.size if flags is None else int(np.count_nonzero(flags))
        if self.weights is not None:
            chosen = self.weights if flags is None else self.weights.take(np.flatnonzero(flags))
            self._sum(tally, name, chosen)

    def _moments(self, tally: Tally, name: str, x: Floats, valid: Flags | None) -> Floats:
        """The sums of x and of its square. Returns x with zeros where it is not valid."""
        if valid is not None:
            x = np.where(valid, x, 0.0)
        self._sum(tally, f"sum|{name}", x, self.weights)
        self._product(tally, f"squares|{name}", x, x)
        return x

    def _product(self, tally: Tally, name: str, x: Floats, y: Floats) -> None:
        self._sum(tally, name, x if self.weights is None else x * self.weights, y)

    def _rejects(self, method: str, alpha: float) -> Flags:
        if (method, alpha) not in self._rejections:
            part, reference = self.parts[method]["test", ""], self.answers[method].reference
            (x,) = part.values
            flags = x <= alpha if reference is None else reference.rejects(x, alpha)
            self._rejections[method, alpha] = _only(flags, part.valid)
        return self._rejections[method, alpha]

    def _level(self, tally: Tally, method: str, versus: str | None, alpha: float) -> None:
        test = self.parts[method].get(("test", ""))
        if test and versus is None:
            self._count(tally, "valid|test|", test.valid)
            self._count(tally, "hits|test|", self._rejects(method, alpha))
        elif test and versus and (other := self.parts[versus].get(("test", ""))):
            flags = self._rejects(method, alpha), self._rejects(versus, alpha)
            self._discordant(tally, "test|", *flags, both(test.valid, other.valid))

    def _discordant(self, tally: Tally, name: str, a: Flags, b: Flags, valid: Flags | None) -> None:
        self._count(tally, f"valid|{name}", valid)
        self._count(tally, f"gains|{name}", _only(a > b, valid))
        self._count(tally, f"losses|{name}", _only(a < b, valid))

    def _covers(self, limits: Part, term: str) -> Flags:
        lower, upper = limits.values
        return (lower <= self.truth[term]) & (upper >= self.truth[term])

    def _terms(self, tally: Tally, method: str) -> None:
        parts = self.parts[method]
        for (kind, term), part in parts.items():
            name, x = f"{kind}|{term}", part.values[0]
            self._count(tally, f"valid|{name}", part.valid)
            if kind in ("estimate", "extra"):
                self._moments(tally, name, x, part.valid)
            if kind == "estimate" and term in self.truth:
                error = x - self.truth[term]
                self._moments(tally, f"error|{term}", np.square(error, out=error), part.valid)
            if kind == "limits" and term in self.truth:
                self._count(tally, f"hits|{name}", _only(self._covers(part, term), part.valid))
            if kind == "se":
                variance = x * x
                self._moments(tally, name, variance, part.valid)
                if estimate := parts.get(("estimate", term)):
                    valid = both(part.valid, estimate.valid)
                    self._count(tally, f"valid|joint|{term}", valid)
                    self._moments(tally, f"joint se|{term}", variance, valid)
                    self._moments(tally, f"joint estimate|{term}", estimate.values[0], valid)
        for term, level in self.answers[method].levels.items():
            tally.firsts[f"level|{term}"] = 0, repr(level)
        self._order(tally, method)

    def _order(self, tally: Tally, method: str) -> None:
        """Terms rank by the replicate that first has them, then by their place in it."""
        values = self.answers[method].values
        for place, (kind, term) in enumerate(self.parts[method]):
            fields = {"test": (), "limits": ("lower", "upper")}.get(kind, (kind,))
            for x in (values[name, term] for name in fields if (name, term) in values):
                index = 0 if x[0] == x[0] else int(is_absent(x).argmin())
                if x[index] == x[index] or not is_absent(x)[index]:
                    first = self.first + index, f"{place:06}"
                    name = f"order|{term}"
                    tally.firsts[name] = min(first, tally.firsts.get(name, first))

    def _pair(self, tally: Tally, method: str, versus: str) -> None:
        for (kind, term), a in self.parts[method].items():
            if (b := self.parts[versus].get((kind, term))) is None:
                continue
            name, valid = f"{kind}|{term}", both(a.valid, b.valid)
            if kind == "limits" and term in self.truth:
                self._discordant(tally, name, self._covers(a, term), self._covers(b, term), valid)
            elif kind in ("estimate", "extra"):
                self._count(tally, f"valid|{name}", valid)
                x = self._moments(tally, name, a.values[0], valid)
                y = self._moments(tally, f"versus {name}", b.values[0], valid)
                self._product(tally, f"products|{name}", x, y)
                if kind == "estimate" and term in self.truth:
                    gap = (x - self.truth[term]) ** 2 - (y - self.truth[term]) ** 2
                    self._moments(tally, f"error|{term}", gap, None)

    def _failures(self, tally: Tally, method: str) -> None:
        columns = self.answers[method]
        for index, fault in sorted(columns.lost.items()):
            name = f"failed|all|{fault.cause}|"
            tally.counts[name] = tally.counts.get(name, 0) + 1
            tally.firsts.setdefault(name, (self.first + index, fault.message))
        for (kind, term), part in self.parts[method].items():
            if part.causes is not None:
                for code in (np.flatnonzero(np.bincount(part.causes)[1:]) + 1).tolist():
                    name = f"failed|{kind}|{Status(code).label}|{term}"
                    self._flag(tally, name, part.causes == code)
        for text, flags in columns.warnings.items():
            self._flag(tally, f"warning|{text}", flags)

    def _flag(self, tally: Tally, name: str, flags: Flags) -> None:
        if count := int(np.count_nonzero(flags)):
            tally.counts[name] = count
            tally.firsts[name] = self.first + int(flags.argmax()), ""

    def kept(self, method: str) -> dict[str, Array]:
        """Columns named "field|term", NaN wherever a value counts toward no measure."""
        columns = self.answers[method]
        resolved = Columns(self.size, dict(columns.values), reference=columns.reference).resolve()
        lost = np.zeros(self.size, np.uint8)
        lost[list(columns.lost)] = [fault.status for fault in columns.lost.values()]
        kept: dict[str, Array] = {"lost|": lost}
        for name in ("statistic", "p_value", "evidence"):
            if (name, "") in resolved.values:
                kept[f"{name}|"] = resolved.values[name, ""]
        for (kind, term), part in self.parts[method].items():
            names = {"test": ("p_value",), "limits": ("lower", "upper")}.get(kind, (kind,))
            values = (kept["p_value|"],) if kind == "test" else part.values
            for name, x in zip(names, values, strict=True):
                kept[f"{name}|{term}"] = (
                    x if part.valid is None else np.where(part.valid, x, np.nan)
                )
            if part.causes is not None:
                kept[f"status|{term}"] = np.maximum(kept.get(f"status|{term}", 0), part.causes)
        if "p_value|" in kept:
            given = resolved.values["p_value", ""]
            evidence = np.where(np.isnan(kept["p_value|"]), np.nan, kept.get("evidence|", -given))
            kept["evidence|"] = np.where(is_absent(given), kept.get("statistic|", np.nan), evidence)
        elif "statistic|" in kept:
            kept["evidence|"] = kept["statistic|"]
        return kept


def _only(flags: Flags, valid: Flags | None) -> Flags:
    return flags if valid is None else flags & valid
