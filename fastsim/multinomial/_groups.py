"""The groups of a simulated design: their sizes, covariates, probabilities and true terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import LARGEST_N
from fastsim.core.sharing import shared_across_n
from fastsim.data.constants import INTERCEPT
from fastsim.display.tables import level_name
from fastsim.multinomial._kind import MOST_COLUMNS, reference_name
from fastsim.multinomial._layout import coefficient_names, product
from fastsim.multinomial._model import MOST_SHARES

MOST_GROUPS = 100_000


def per_group(name: str, value: float | Sequence[float], groups: int) -> Floats:
    if isinstance(value, Sequence) and len(value) != groups:
        raise InputError(
            f"'{name}' has {len(value)} values, and there are {groups} groups. Give one for each."
        )
    return np.broadcast_to(np.asarray(value, dtype=float), groups)


def _mean(rows: Floats) -> Floats:
    return np.asarray(rows.cumsum(axis=0)[-1] / len(rows))


@dataclass(frozen=True, kw_only=True)
class Groups:
    """From a generator's parameters of these names, which it checks."""

    n: int | Sequence[int]
    allocation: Sequence[float] | None
    doses: Sequence[float] | None
    covariates: Mapping[str, Sequence[float]] | None
    link: str
    intercepts: Sequence[float] | None
    slope: float | Sequence[float]
    coefficients: Mapping[str, float | Sequence[float]] | None
    probabilities: Sequence[Sequence[float]] | None
    effect: float
    control: Mapping[str, float] | None

    def __post_init__(self) -> None:
        if self.doses is not None and self.covariates is not None:
            raise InputError("'doses' and 'covariates' are both set. Make dose one of the latter.")
        if self.probabilities is not None and (self.intercepts or self.slope or self.coefficients):
            raise InputError(
                "'probabilities' is set beside an intercept or a slope. Give the probabilities or "
                "the coefficients, not both."
            )
        if self.probabilities is not None and not self.probabilities:
            raise InputError("'probabilities' is empty. Give them for each group.")
        if self.probabilities is None and not self.intercepts:
            raise InputError("the model is missing. Set the intercept, or set 'probabilities'.")
        if self.control is not None and not self.control:
            raise InputError("'control' is empty. Name a covariate, as in control = { dose = 0 }.")
        for name in self.control or ():
            if name not in self.names:
                raise unknown("covariate in 'control'", name, self.names)
        if self.sizes.max() > LARGEST_N:
            raise InputError(f"'n' times 'allocation' is past the limit of {LARGEST_N:,}.")
        if len(self.p) != len(self.x):
            raise InputError(
                f"'probabilities' has {len(self.p)} groups, and the covariates have {len(self.x)}. "
                "Give both for each group."
            )

    @property
    def names(self) -> list[str]:
        return ["dose"] if self.covariates is None else list(self.covariates)

    @shared_across_n
    def x(self) -> Floats:
        """A row for each group."""
        doses = self.doses or range(len(self.probabilities) if self.probabilities else 3)
        columns = [doses] if self.covariates is None else list(self.covariates.values())
        if len({len(column) for column in columns}) != 1 or not columns[0]:
            raise InputError("each of 'covariates' needs one value for each group.")
        if INTERCEPT in self.names:
            raise InputError(f"'covariates' cannot hold '{INTERCEPT}', which every model has.")
        if len(columns[0]) > MOST_GROUPS:
            raise InputError(f"there are {len(columns[0]):,} groups; the limit is {MOST_GROUPS:,}.")
        return np.array(columns, dtype=float).T

    @cached_property
    def sizes(self) -> Ints:
        """n times each group's share, rounded, and at least 1."""
        n = per_group("n", self.n, len(self.x))
        share = per_group("allocation", self.allocation or 1, len(self.x))
        return np.clip(np.floor(n * share + 0.5), 1, 2 * LARGEST_N).astype(np.int64)

    @shared_across_n
    def _coefficients(self) -> Floats:
        """The intercepts, then a row of slopes for each covariate, with `effect` applied."""
        assert self.intercepts
        given = dict(self.coefficients or {})
        if self.slope:
            if self.names[0] in given:
                raise InputError(f"'slope' and 'coefficients' both set '{self.names[0]}'. Use one.")
            given[self.names[0]] = self.slope
        r = len(self.intercepts)
        slopes = np.zeros((len(self.names), r))
        for name, value in given.items():
            if name not in self.names:
                raise unknown("covariate in 'coefficients'", name, self.names)
            if isinstance(value, Sequence) and len(value) != r:
                raise InputError(
                    f"'{name}' has {len(value)} slopes, and there are {r} intercepts. Give one for "
                    "each, or a single number for all."
                )
            slopes[self.names.index(name)] = value
        centre, scale = _mean(self.x), np.full((len(slopes), 1), float(self.effect))
        if self.control:
            centre = np.array([self.control.get(name, 0.0) for name in self.names])
            scale[[name not in self.control for name in self.names]] = 1
        lost = (1 - self.effect) * product(centre[None], slopes)
        return np.vstack([self.intercepts + lost, scale * slopes])

    @shared_across_n
    def predictors(self) -> Floats:
        if self.probabilities is not None:
            return kernel.predictors(self.link, self.p)
        return np.asarray(self._coefficients[0] + product(self.x, self._coefficients[1:]))

    @shared_across_n
    def p(self) -> Floats:
        """A row of probabilities for each group."""
        lengths = {len(row) for row in self.probabilities or [[0, *(self.intercepts or [])]]}
        if len(lengths) != 1 or not 2 <= max(lengths) <= MOST_SHARES:
            raise InputError(
                f"every group needs the same number of categories, from 2 to {MOST_SHARES:,}."
            )
        if self.probabilities is not None:
            return self._given_probabilities()
        with np.errstate(all="ignore"):
            if not np.isfinite(self.predictors).all():
                raise InputError("a predictor overflows. Use smaller coefficients or covariates.")
        p = kernel.probabilities(self.link, self.predictors)
        if p.min() < 0:
            raise InputError(
                f"the {self.link} curves cross in group {p.min(axis=1).argmin() + 1}. The "
                "predictors are those of upper tails, so the intercepts must fall from first to "
                "last, and the slopes must keep them in that order."
            )
        return p

    def _given_probabilities(self) -> Floats:
        p = np.array(self.probabilities, dtype=float)
        totals = p.cumsum(axis=1)[:, -1:]
        if abs(totals - 1).max() > 0.005:
            row = int(abs(totals - 1).argmax())
            raise InputError(
                f"row {row + 1} of 'probabilities' sums to {totals[row, 0]:g}. Make it sum to 1."
            )
        p /= totals
        centre = self._control_probabilities(p) if self.control else _mean(p)
        if self.effect != 1:
            p = centre + self.effect * (p - centre)
        if p.min() < 0:
            raise InputError(f"'effect' = {self.effect:g} makes a probability negative. Lower it.")
        return p

    def _control_probabilities(self, p: Floats) -> Floats:
        wanted = [(self.control or {}).get(name, np.nan) for name in self.names]
        own = [row for row, x in zip(p, self.x.tolist(), strict=False) if x == wanted]
        if not own:
            raise InputError(
                "beside 'probabilities', 'control' must describe one of the groups. Give it that "
                f"group's value of each covariate: {', '.join(self.names)}."
            )
        return _mean(np.array(own))

    @shared_across_n
    def truth(self) -> dict[str, float]:
        """The terms of a trend and of groups, parallel or not, where they describe the model."""
        if self.probabilities is None:
            terms = dict(zip([INTERCEPT, *self.names], self._coefficients, strict=True))
            lowest = self.x.min(axis=0)
            terms[reference_name(self.x)] = (
                self._coefficients[0] + product(lowest[None], self._coefficients[1:])[0]
            )
            for name, values, low in zip(self.names, self.x.T, lowest, strict=True):
                for level in np.unique(values)[1:MOST_COLUMNS]:
                    terms[f"{name}[T.{level_name(level)}]"] = (level - low) * terms[name]
        else:
            terms = self._terms_of_probabilities()
        truth: dict[str, float] = {}
        for name, values in terms.items():
            truth.update(zip(coefficient_names(name, len(values)), values.tolist(), strict=True))
            if np.ptp(values) < 1e-12 and name not in (INTERCEPT, reference_name(self.x)):
                truth[name] = float(values[0])
        return truth

    def _terms_of_probabilities(self) -> dict[str, Floats]:
        order = np.argsort(self.x[:, 0])
        doses, name = self.x[order, 0], self.names[0]
        if len(self.names) > 1 or len(doses) < 2 or len(set(doses)) < len(doses):
            return {}
        if self.link == "probit" or self.p.min() == 0:
            flat = not np.ptp(self.p, axis=0).any()
            return {name: np.zeros(self.p.shape[1] - 1)} if flat else {}
        first, *others = self.predictors[order]
        rises = np.array(others) - first
        terms = {f"{name}[T.{level_name(v)}]": r for v, r in zip(doses[1:], rises, strict=True)}
        terms[reference_name(self.x)] = first
        slopes = rises / (doses[1:, None] - doses[0])
        if np.ptp(slopes, axis=0).max() < 1e-12:
            terms.update({name: slopes[-1], INTERCEPT: first - doses[0] * slopes[-1]})
        return terms
