"""The likelihood-ratio test of two fits, once it is certain that one is nested in the other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsim._kernels.multinomial import orthogonalise
from fastsim.core.arrays import Floats, Ints
from fastsim.core.distributions import ChiSquare
from fastsim.core.errors import InputError
from fastsim.data.frames import row_word
from fastsim.display.tables import name_places

# A column lies in a span if no more than this share of it is left outside.
_ROUNDING = 1e-7
# A larger model may fall short of a smaller one by this much, for the tolerance of its search.
_SHORTFALL = 1e-5


class Span(NamedTuple):
    """The predictors that a model allows: `offset` plus any combination of the columns `x`."""

    x: Floats
    offset: Floats | None = None

    @classmethod
    def within(cls, strata: Ints, x: Floats, offset: Floats | None) -> "Span":
        """Where each stratum has a constant that is no parameter."""
        both = pd.DataFrame(np.column_stack([x, np.zeros(len(x)) if offset is None else offset]))
        both = both - both.groupby(strata).transform("first")
        values = (both - both.groupby(strata).transform("mean")).to_numpy()
        return cls(values[:, :-1], values[:, -1])

    def holds(self, other: "Span") -> bool:
        own, given = (0.0 if span.offset is None else span.offset for span in (self, other))
        wanted = np.column_stack([other.x, np.broadcast_to(given - own, len(self.x))])
        basis = orthogonalise(self.x)[0]
        left = wanted - basis @ (basis.T @ wanted / len(basis))
        # Against its spread, since a date's size would hide all that it varies by.
        allowed = _ROUNDING * wanted.std(axis=0) + 1e-11 * abs(wanted).max(axis=0)
        allowed[-1] += 1e-11
        return bool((np.sqrt(np.square(left).mean(axis=0)) <= allowed).all())


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """What a fit maximised. The keys of the mappings are words for messages.

    Two fits must have the same `model` and `data`, in the same `rows`. Each of the smaller one's
    `spans` must lie in the larger one's, and its `law` must be the larger one's or among that one's
    `special_cases`. These say whether the case puts one parameter on the edge of its range.
    """

    model: str
    data: Mapping[str, Any]
    rows: pd.Index | None = None
    value: float
    parameters: int
    spans: Mapping[str, Span]
    law: str = ""
    special_cases: Mapping[str, bool] = field(default_factory=dict)
    # Of a quasi-likelihood: the dispersion, and its degrees of freedom.
    scale: float = 1.0
    scale_df: float = math.inf


class Ratio(NamedTuple):
    """Twice the gain in log-likelihood, with the larger fit's scale."""

    statistic: float
    df: int
    scale: float
    scale_df: float
    on_edge: bool

    @property
    def p_value_on_edge(self) -> float:
        """Half the time the parameter is estimated on its edge, and adds no degree of freedom."""
        statistic = np.array(self.statistic)
        fewer = ChiSquare(self.df - 1).p_value(statistic) if self.df > 1 else statistic <= 1e-8
        return float(fewer + ChiSquare(self.df).p_value(statistic)) / 2


def likelihood_ratio(first: Likelihood, second: Likelihood) -> Ratio:
    """Of two fits in either order."""
    if first.model != second.model:
        raise InputError(
            f"one fit is {first.model}, and the other is {second.model}. Their likelihoods cannot "
            "be compared: fit both in the same way."
        )
    _check_data(first, second)
    small, large = sorted((first, second), key=lambda fit: fit.parameters)
    if small.law != large.law and small.law not in large.special_cases:
        raise InputError(_not_nested(f"{small.law} is no special case of {large.law}"))
    for name, span in small.spans.items():
        if not large.spans[name].holds(span):
            if large.spans[name]._replace(offset=span.offset).holds(span):
                raise InputError(
                    "neither fit is nested in the other, as their offsets differ. Give both "
                    "formulas the same offset()."
                )
            raise InputError(_not_nested(f"the larger one lacks some of the other's {name}"))
    if small.parameters == large.parameters:
        raise InputError("the two fits are of the same model. Drop a term from one of them.")
    if math.isnan(gain := large.value - small.value):
        raise InputError("one of the two fits failed. See its warnings, and fit a simpler model.")
    if gain < -_SHORTFALL - 1e-11 * abs(small.value):
        raise InputError(
            "the larger model has the lower likelihood, so its search missed the maximum. Fit a "
            "simpler model."
        )
    df, on_edge = large.parameters - small.parameters, large.special_cases.get(small.law, False)
    return Ratio(2 * max(gain, 0.0), df, large.scale, large.scale_df, on_edge)


def _not_nested(why: str) -> str:
    return f"neither fit is nested in the other: {why}. Compare them by their AIC instead."


def _check_data(first: Likelihood, second: Likelihood) -> None:
    for name, own in first.data.items():
        other = second.data[name]
        if np.shape(own) == np.shape(other) and np.array_equal(own, other):
            continue
        if (
            first.rows is not None
            and second.rows is not None
            and len(first.rows) != len(second.rows)
        ):
            apart = first.rows.symmetric_difference(second.rows, sort=False)
            raise InputError(
                f"one fit uses {len(first.rows):,} rows, and the other {len(second.rows):,}"
                + f" (see {name_places(row_word(first.rows), apart)})" * bool(len(apart))
                + ". Fit both to the same rows: leave out those with a missing value in either "
                "model, or with --against give the larger model first."
            )
        raise InputError(f"the two fits differ in their {name}. Fit both to the same ones.")
