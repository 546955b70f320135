"""From the trend tests of a pilot's litters to a study."""

import numpy as np

from fastsim.binomial._litter_input import Litters
from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.plan import Draft, Evidence, tidy
from fastsim.multinomial._litter_tests import RaoScott, Williams
from fastsim.multinomial._plan import allocated, rounded, sizes_by_group

_LARGEST_PHI = 0.99


def _phi(litters: Litters) -> float:
    """The common correlation at which Pearson's χ² within the doses has its expected value."""
    events, members = (total[litters.doses.group] for total in litters.totals)
    y, n, p = litters.counts[:, 1], litters.counts.sum(axis=1), events / members
    own = (p > 0) & (p < 1)
    y, n, p, free = y[own], n[own], p[own], (1 - n / members)[own]
    if not (room := ((n - 1) * free).sum()):
        raise InputError(
            "the pilot cannot show how litters differ: that needs a dose with both outcomes and "
            "several litters of two or more. Write the study by hand, with a 'phi' from elsewhere."
        )
    excess = ((y - n * p) ** 2 / (n * p * (1 - p))).sum() - free.sum()
    return float(np.clip(excess / room, 0, _LARGEST_PHI))


def _possible_shares(p: Floats) -> tuple[float, float]:
    """The multiples of the differences from the control that keep all proportions inside 0 to 1."""
    gaps = p[p != p[0]] - p[0]
    ends = 0.999 * np.r_[-p[0] / gaps, (1 - p[0]) / gaps]
    return float(ends[ends < 0].max(initial=-np.inf)), float(ends[ends > 0].min(initial=np.inf))


def plan_litters(
    litters: Litters, rao_scott: RaoScott, williams: Williams, alpha: float, evidence: Evidence
) -> Draft:
    """Beta-binomial litters with the pilot's proportions, sizes and allocation."""
    (events, members), group, phi = litters.totals, litters.doses.group, _phi(litters)
    # No pilot can show that a proportion is 0 or 1.
    p = np.clip(events, 0.5, members - 0.5) / members
    doses, sizes = litters.doses.levels.tolist(), litters.counts.sum(axis=1)
    n, allocation = allocated(np.bincount(group))
    data = {"generator": "dirichlet-multinomial", "doses": doses, "control": {"dose": doses[0]}}
    data |= {"probabilities": rounded(np.column_stack([1 - p, p])), "phi": tidy(phi), **allocation}
    data |= {"sizes": sizes_by_group(sizes, group)}
    side = {"alternative": williams.alternative}
    scored = {"scores": rao_scott.scores, "least_design_effect": rao_scott.least_design_effect}
    design = [
        "n is the mean number of litters at a dose, with sizes drawn from the pilot's.",
        f"The litters are beta-binomial, with the pilot's proportions and phi = {phi:.3g}.",
        "The effect 1 is the pilot's, and at 0 every dose is like the control.",
    ]
    if ((events == 0) | (events == members)).any():
        design.append("A dose that lacks one of the outcomes is given half a member of it.")
    return Draft(
        study={
            "replicates": 2000,
            "seed": 1,
            "alpha": alpha,
            "measures": ["rejection_rate"],
            "null": {"effect": 0},
            "data": data | {"draw_sizes": True},
            "vary": {"n": [n], "effect": [0, 1]},
            "methods": {
                "rao-scott": {"method": "rao-scott", **side, **scored},
                "williams": {"method": "williams", **side, "transform": williams.transform},
            },
        },
        tested=f"a trend in {litters.sample.labels[1]} with {litters.name}",
        design=design,
        evidence=evidence,
        shares=_possible_shares(p),
    )
