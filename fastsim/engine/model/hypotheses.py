"""What a method tests of each of its terms, and so which of its hypotheses are true."""

from collections.abc import Collection

from msgspec import Struct

ANY_POWER, ALL_POWER = POWERS = "any_power", "all_power"
FAMILYWISE, FALSE_DISCOVERY = ERROR_RATES = "familywise_error", "false_discovery_rate"
FAMILY_MEASURES = *POWERS, *ERROR_RATES

# A margin is usually rounded, as 0.262 is for a ratio of 1.3. A true value is on it if they differ
# by no more than this, and by no more than this share of the margin.
_MOST_ROUNDING, _MOST_SHARE = 5e-4, 5e-3


class Hypotheses(Struct, frozen=True, omit_defaults=True):
    """`ends` holds the margin, or both of an equivalence test. `sides` are those of a p-value.

    `terms` are those that the study names, in order, where the method itself cannot be told them.
    """

    adjust: str | None = None
    ends: tuple[float, ...] = (0.0,)
    alternative: str = "two-sided"
    sides: int = 2
    terms: tuple[str, ...] = ()

    def chosen(self, names: Collection[str]) -> dict[str, list[str]]:
        """For each of `terms`, the names that it stands for: its own, or those of its levels."""
        whole = " + ".join(self.terms)
        return {
            term: [name for name in names if name == term or name.startswith(f"{term}[")]
            for term in ([whole] if whole in names else self.terms)
        }

    def is_on(self, value: float) -> bool:
        return any(
            abs(value - end) <= min(_MOST_ROUNDING, _MOST_SHARE * abs(end)) + 1e-12
            for end in self.ends
        )

    def is_null(self, value: float) -> bool:
        """Whether a true value lies on the margin, or on its null side."""
        if self.is_on(value):
            return True
        if len(self.ends) == 2:
            return not self.ends[0] < value < self.ends[1]
        return self.alternative == ("greater" if value < self.ends[0] else "less")
