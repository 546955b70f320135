"""A trial's conditional effects, and which of them an analysis estimates.

An odds ratio is not collapsible: a model that leaves out something that acts on the outcome
estimates a value nearer to 0.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

_NOT_PROPORTIONAL = "the arms' odds are not proportional"
_OUT_OF_ORDER = "the merged categories are not in the order of the outcome"
_OMITS = "the analysis leaves out {}, and an odds ratio depends on what is adjusted for"

Merge = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Effects:
    """Each term's log odds ratio at each cut. It is NaN at a cut that the model does not have."""

    arms: Mapping[str, Sequence[float]]
    covariates: Mapping[str, Sequence[float]]
    strata_differ: bool
    # Whether the covariates are independent of each other, as they are of the arms.
    independent: bool

    def merged(self, merge: Merge) -> "Effects":
        """Categories that are listed from the top down turn every sign."""
        rising = sorted(merge, key=list)
        whole = [k for group in rising for k in group] == list(range(sum(map(len, merge))))
        sign = 1 if list(merge) == rising else -1 if list(merge) == rising[::-1] else math.nan
        cuts = [group[-1] for group in rising[:-1]]

        def at_cuts(terms: Mapping[str, Sequence[float]]) -> dict[str, Sequence[float]]:
            if whole and not math.isnan(sign):
                return {term: [sign * x[k] + 0.0 for k in cuts] for term, x in terms.items()}
            return {term: [math.nan if any(x) else 0.0] * len(cuts) for term, x in terms.items()}

        return replace(self, arms=at_cuts(self.arms), covariates=at_cuts(self.covariates))

    def estimated(self, fitted: Collection[str], stratified: bool) -> dict[str, float | str] | None:
        """Each fitted term's value, or why it has none. None if the expected counts tell them."""
        every = {**self.arms, **self.covariates}
        omitted = [term for term, x in every.items() if term not in fitted and any(x)]
        omitted += ["the strata"] * (self.strata_differ and not stratified)
        unordered = any(math.isnan(x[0]) for x in every.values())
        common = all(effect == x[0] for x in every.values() for effect in x[1:])
        if common and not unordered and not omitted:
            return {term: every[term][0] for term in fitted}
        if common and self.covariates.keys().isdisjoint(fitted):
            return None
        why = _OMITS.format(", ".join(omitted)) if common else _NOT_PROPORTIONAL
        pools_arms = not self.arms.keys().isdisjoint(omitted)

        def stays_null(term: str) -> bool:
            """By symmetry: nothing that the model misses goes with this term."""
            return not any(every[term]) and (
                not pools_arms if term in self.arms else self.independent
            )

        return {t: 0.0 if stays_null(t) else _OUT_OF_ORDER if unordered else why for t in fitted}
