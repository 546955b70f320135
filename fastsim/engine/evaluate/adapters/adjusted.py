"""Any method that tests several terms, with an adjustment for their number."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastsim.core import dunnett, multiplicity
from fastsim.core.arrays import Codes, Flags, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import ChiSquare, ChiSquareByReplicate, StudentT
from fastsim.core.errors import InputError, unknown
from fastsim.core.outcome import ABSENT, Outcome, Test, is_absent
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.core.term_tests import separately
from fastsim.engine.evaluate.validity import judge_test
from fastsim.engine.model.study import Component

# Comparing each statistic with each critical value is quicker than p-values up to here.
_MOST_COMPARED = 24
# In place of a p-value above every α. It is not 1, which is counted as a sign of a mistake.
_BEYOND = 1 - 2**-53
_WENT_TO_METHOD = (
    "'adjust' went to the method itself, which takes that option or **options, so fastsim has "
    "adjusted nothing. For that, let it take only options of other names"
)


class Adjusted(Method):
    """The terms' p-values are the adjusted ones, and that of the whole test is their least.

    Without `adjust`, a method that tests no single term is left as it is, and one that has a test
    of its own keeps that.
    """

    def __init__(self, method: Method, component: Component, alphas: Sequence[float]) -> None:
        self._hypotheses = hypotheses = component.hypotheses
        self._method, self._asked, self._sides = method, hypotheses.adjust, hypotheses.sides
        self._went_to_method = "adjust" in component.values
        self._how, self._alphas = hypotheses.adjust or "none", sorted(alphas, reverse=True)

    def analyse(self, block: Block, key: int) -> Outcome:
        if self._asked:
            outcome = separately(self._method, block, key, self._asked)
        else:
            outcome = self._method.analyse(block, key)
        if not getattr(outcome, "tests", None):
            return outcome
        self._choose(outcome)
        if self._went_to_method and len(outcome.tests) > 1:
            outcome.warnings = {**outcome.warnings, _WENT_TO_METHOD: _tested(outcome)}
        own, tests = None if self._asked else outcome.test, list(outcome.tests.values())
        if any(test.p_value is None and test.reference is None for test in tests):
            raise InputError("each of its 'tests' needs a p_value, or a statistic and a reference.")
        if len(tests) == 1 and self._asked:
            outcome.test = tests[0]
            return outcome
        parts = [judge_test(test) for test in tests]
        valid = np.array([np.ones(block.size, bool) if p.valid is None else p.valid for p in parts])
        compares = all(test.p_value is None for test in tests) and len(tests) <= _MOST_COMPARED
        with np.errstate(all="ignore"):
            if compares and block._most_alpha < 1:
                p_values = self._least_levels(outcome, valid)
            else:
                p_values = self._p_values(outcome, valid)
        outcome.tests = {
            term: Test(test.statistic, p_value=p, status=part.causes)
            for (term, test), p, part in zip(outcome.tests.items(), p_values, parts, strict=True)
        }
        outcome.test = _whole(own, p_values, valid, [part.causes for part in parts])
        return outcome

    def _choose(self, outcome: Outcome) -> None:
        """Keeps the tests that the study names, in its order."""
        names, covariance = list(outcome.tests), outcome._covariance
        chosen = self._hypotheses.chosen(names)
        if self._asked and (lacking := [term for term, own in chosen.items() if not own]):
            raise unknown("term with a p-value:", lacking[0], names)
        if kept := list(dict.fromkeys(name for own in chosen.values() for name in own)):
            outcome.tests, at = {k: outcome.tests[k] for k in kept}, list(map(names.index, kept))
            if covariance:
                outcome._covariance = lambda: covariance()[np.ix_(at, at)]

    def _p_values(self, outcome: Outcome, valid: Flags) -> Floats:
        plain = np.array([test._p_values() for test in outcome.tests.values()], float)
        absent = is_absent(plain)
        plain = np.where(valid | absent, plain, np.nan)
        differ = (absent != absent[0]).any()
        if differ and self._how in ("fixed-sequence", "dunnett"):
            raise InputError(
                f'"{self._how}" needs the same terms in every replicate. Return NaN as the '
                "p-value of one that cannot be tested."
            )
        if self._how != "dunnett":
            return multiplicity.adjusted(plain, self._how)
        assert outcome._covariance
        return dunnett.adjusted(plain, outcome._covariance(), self._sides)

    def _least_levels(self, outcome: Outcome, valid: Flags) -> Floats:
        """In place of p-values, which take longer than many a fit: the least α that rejects."""
        found = np.full(valid.shape, _BEYOND)
        decide = self._by_dunnett if self._how == "dunnett" else self._by_levels
        for alpha, rejected in zip(self._alphas, decide(outcome, valid), strict=True):
            np.minimum(found, alpha + ~rejected, out=found)
        return found if valid.all() else np.where(valid, found, np.nan)

    def _by_levels(self, outcome: Outcome, valid: Flags) -> Iterator[Flags]:
        tests = outcome.tests.values()
        for alpha in self._alphas:
            within = [
                valid & [test._rejects(level) for test in tests]
                for level in multiplicity.levels(self._how, len(tests), alpha)
            ]
            yield multiplicity.rejected(within, self._how)

    def _by_dunnett(self, outcome: Outcome, valid: Flags) -> Iterator[Flags]:
        assert outcome._covariance
        covariance = outcome._covariance()
        z = np.array([_as_z(test, self._sides) for test in outcome.tests.values()])
        for alpha in self._alphas:
            above, below = dunnett.bounds(covariance, valid, alpha, self._sides)
            found = valid & (z >= above)
            rows, unsure = np.nonzero(valid & (z >= below) & ~found)
            correlations = dunnett.correlation(covariance[:, :, unsure], valid[:, unsure])
            found[rows, unsure] = dunnett.tail(correlations, z[rows, unsure], self._sides) <= alpha
            yield found


def _tested(outcome: Outcome) -> Flags:
    return np.asarray(~is_absent(np.array([t._p_values() for t in outcome.tests.values()])).all(0))


def _as_z(test: Test, sides: int) -> Floats:
    """Of a test of one coefficient: large where it speaks for the alternative."""
    reference, statistic = test.reference, test.statistic
    assert statistic is not None
    if isinstance(reference, ChiSquare | ChiSquareByReplicate):
        return np.asarray(np.sqrt(statistic))
    if isinstance(reference, StudentT) and reference.df == np.inf:
        return reference.evidence(statistic)
    return dunnett.z_of(test._p_values(), sides)


def _whole(own: Test | None, p_values: Floats, valid: Flags, causes: list[Codes | None]) -> Test:
    """It fails only where every term does."""
    least, status = np.fmin.reduce(p_values), None
    if not (tested := valid.any(axis=0)).all():
        known = [codes for codes in causes if codes is not None]
        status = np.maximum.reduce(known) * ~tested
        least = np.where(tested, least, np.where(status == Status.OK.value, ABSENT, np.nan))
    if own is None or (own.p_value is None and own.reference is None):
        return Test(own.statistic if own else None, p_value=least, status=status)
    if own.p_value is not None:
        own.p_value = np.where(is_absent(own.p_value), least, own.p_value)
    return own
