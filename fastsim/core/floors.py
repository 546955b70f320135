"""The least α at which a test works, and what to tell a user who asks for a smaller one."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Floor:
    least: float
    reason: str

    def warning(self, alpha: float) -> str | None:
        return f"at α = {alpha:g} {self._why(alpha)}" if alpha < self.least else None

    def _why(self, alpha: float) -> str:
        return self.reason


@dataclass(frozen=True)
class Resampled(Floor):
    """A p-value that is at least `weight` / (1 + resamples). `reason` names the option."""

    resamples: int
    most: int
    weight: float

    @classmethod
    def of(cls, option: str, resamples: int, most: int, weight: float = 1.0) -> "Resampled":
        return cls(weight / (1 + resamples), option, resamples, most, weight)

    def _why(self, alpha: float) -> str:
        needed = math.ceil(round(self.weight / alpha, 6)) - 1
        cure = f"It needs {self.reason} of at least {needed:,}, and better ten times as many"
        if needed > self.most:
            cure = (
                f"It would need {self.reason} of {needed:,}, and the limit is {self.most:,}, so "
                "use a test that does not resample"
            )
        return (
            f"the test can never reject, as {self.resamples:,} resamples give no p-value below "
            f"{self.least:.2g}. {cure}"
        )
