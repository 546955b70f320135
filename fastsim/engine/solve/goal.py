"""Which power a search is for: of a method's test, of one term, or of all or any of its terms."""

from collections.abc import Mapping
from typing import NamedTuple

from fastsim.core.errors import InputError, unknown
from fastsim.engine.model import keys
from fastsim.engine.model.hypotheses import ERROR_RATES, POWERS, Hypotheses
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import FAMILY, Need, Tally

RATE = "rejection_rate"


class Goal(NamedTuple):
    measure: str = RATE
    term: str | None = None

    def check(self) -> None:
        if self.measure in ERROR_RATES:
            raise InputError(
                f"{self.measure} is no power, and does not rise with the sample size. Choose from: "
                f"{', '.join((RATE, *POWERS))}."
            )
        if self.measure not in (RATE, *POWERS):
            raise unknown("measure to solve for:", self.measure, (RATE, *POWERS))
        if self.term is not None and self.measure != RATE:
            raise InputError(f"{self.measure} is of all terms together. Leave out the term.")

    @property
    def is_plain(self) -> bool:
        return self == Goal()

    @property
    def under_null(self) -> "Goal":
        """What stands beside it as the size."""
        return Goal(term=self.term)

    def words(self, power: float) -> str:
        whose = f" for {self.term}" if self.term else ""
        which = {POWERS[0]: " to reject any", POWERS[1]: " to reject all"}.get(self.measure, "")
        return f"{power:g}{whose}{which}"

    def needs(self, level: Need) -> tuple[Need, ...]:
        return (level, level._replace(aspect=FAMILY)) if self.measure in POWERS else (level,)

    def hits(self, tallies: Mapping[Need, Tally], level: Need) -> int:
        part = (
            keys.part(self.measure)
            if self.measure in POWERS
            else keys.part("test", self.term or "")
        )
        return tallies[self.needs(level)[-1]].counts.get(keys.hits(part), 0)

    def check_terms(
        self, terms: list[str], scenario: Scenario, method: str, hypotheses: Hypotheses
    ) -> None:
        """Against those that the method is seen to test."""
        if not (terms or self.is_plain):
            raise no_terms(method)
        if self.term and self.term not in terms:
            raise unknown(f"term of '{method}':", self.term, terms)
        nulls = scenario.nulls(method, hypotheses, terms if self.measure in POWERS else ())
        if lacking := [term for term, is_null in nulls.items() if is_null is None]:
            raise InputError(
                f"{self.measure} needs to know which hypotheses are null, and '{lacking[0]}' has "
                f'no true value. State it under [truth], as in "{lacking[0]}" = 0.'
            )


def no_terms(method: str) -> InputError:
    return InputError(
        f"the method '{method}' does not test its terms one by one. Give it an `adjust`, such as "
        '"holm" or "none", or solve for its plain power.'
    )
