"""The cases of every generator and method. A new entry adds its own to its family's.

A generator's `Draws` and a method's `Pin` hold the hash of all that it makes with some parameters.
A failing test prints the hash that it found. Those of revision 1 were taken from release 4a746cf.
A method's hashes change only together with its revision, and a released generator's never do.
"""

from tests.catalog.cases import (
    binomial,
    litters,
    meta,
    multinomial,
    ordinal,
    ordinal_trials,
    poisson,
    survival,
)

FAMILIES = (ordinal, ordinal_trials, multinomial, litters, binomial, meta, poisson, survival)
CASES = {name: entry for family in FAMILIES for name, entry in family.CASES.items()}
