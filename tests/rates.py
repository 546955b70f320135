"""Simulated rates against known ones, with a tolerance in Monte Carlo errors."""

import math

import pytest

# A right rate is further than this from its value once in 16,000 times.
ERRORS = 4


def near(rate, replicates):
    """Equals any share of this many replicates that is within four Monte Carlo errors of a rate."""
    return pytest.approx(rate, abs=ERRORS * math.sqrt(rate * (1 - rate) / replicates))
