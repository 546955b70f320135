"""The measures of one scenario's estimates, each against its own method's estimand."""

from collections.abc import Mapping

from fastsim.engine.model import keys
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import TRUTH, WIDTH, Need, Tally
from fastsim.engine.results.measures import Figure, Measures

# By measure: the figure, and the replicates that were attempted for it.
Found = dict[str, tuple[Figure, int]]


class Estimates:
    """With `stop`, trials that have interim looks end as they do at that α."""

    def __init__(
        self,
        study: ResolvedStudy,
        scenario: Scenario,
        tallies: Mapping[Need, Tally],
        stop: float | None = None,
    ) -> None:
        self._study, self._scenario, self._tallies = study, scenario, tallies
        if stop:
            own = {n._replace(stop=None): tally for n, tally in tallies.items() if n.stop == stop}
            self._tallies = {**tallies, **own}

    def _measures(self, method: str, versus: str | None = None, aspect: str = "") -> Measures:
        tally = self._tallies.get(Need(method, versus, aspect=aspect)) or Tally()
        return Measures(tally, self._scenario.neglected)

    def single(self, method: str, term: str) -> Found:
        tally, first = self._tallies[Need(method)], self._measures(method)
        truth = self._scenario.estimand(method, term).value
        is_changed = truth != self._scenario.truth.get(term)
        judged = self._measures(method, None, TRUTH) if is_changed else first
        estimate, se, limits, extra, error = (
            keys.part(word, term) for word in ("estimate", "se", "limits", "extra", "error")
        )
        found: Found = {}

        def add(measure: str, figure: Figure, source: Measures = first) -> None:
            found[measure] = figure, source.attempted

        if tally.has(estimate):
            add("mean", first.mean(estimate, estimate))
            if truth is not None:
                add("bias", first.mean(estimate, estimate, minus=truth))
                if "relative_bias" in self._study.measures:
                    add("relative_bias", found["bias"][0].in_percent_of(truth))
            add("empirical_se", first.empirical_se(term))
            if truth is not None and judged.attempted < first.attempted:
                add("mse", first.mse_from_sums(estimate, truth))
            elif truth is not None:
                add("mse", judged.mean(estimate, error), judged)
        elif tally.has(extra):
            add("mean", first.mean(extra, extra))
        if tally.has(se):
            add("model_se", first.model_se(term))
            if tally.has(estimate):
                add("relative_error_in_model_se", first.relative_error_in_model_se(term))
        if tally.has(limits) and truth is not None:
            add("coverage", judged.rate(limits), judged)
        if tally.has(limits) and WIDTH in self._study.aspects:
            widths = self._measures(method, None, WIDTH)
            add("interval_width", widths.width(term), widths)
        return found

    def paired(self, method: str, versus: str, term: str, other: str) -> Found:
        """Of a method's term less the `other` term of the method that it is compared to."""
        own, theirs = self._tallies[Need(method)], self._tallies[Need(versus)]
        a, b = (self._scenario.estimand(*each).value for each in ((method, term), (versus, other)))
        truths = None if a is None or b is None else (a, b)
        anew = self._measures(method, versus, TRUTH)
        first = self._measures(method, versus) if term == other else anew
        judged = first if a == b == self._scenario.truth.get(term) else anew
        pair, found = keys.pair(term, other), dict[str, tuple[Figure, int]]()
        estimate, limits, extra, error, width = (
            keys.part(word, pair) for word in ("estimate", "limits", "extra", "error", "width")
        )

        def shared(word: str) -> bool:
            return own.has(keys.part(word, term)) and theirs.has(keys.part(word, other))

        def add(measure: str, figure: Figure, source: Measures = first) -> None:
            found[measure] = figure, source.attempted

        if shared("estimate"):
            gap = truths[0] - truths[1] if truths else 0.0
            add("bias" if truths else "mean", first.mean_difference(estimate, minus=gap))
            if truths and judged.attempted < first.attempted:
                add("mse", first.mse_from_sums(estimate, *truths))
            elif truths:
                add("mse", judged.mean(estimate, error), judged)
            add("relative_precision", first.relative_precision(pair))
        elif shared("extra"):
            add("mean", first.mean_difference(extra))
        if shared("limits") and truths:
            add("coverage", judged.rate_difference(limits), judged)
        if shared("limits") and WIDTH in self._study.aspects:
            widths = self._measures(method, versus, WIDTH)
            add("interval_width", widths.mean(width, width), widths)
        return found
