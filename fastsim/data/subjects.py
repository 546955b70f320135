"""Data with one row for each subject, who has an arm, covariates and a stratum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import Arrays, Block, Parts
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import Positive, Probability, Size, parameter
from fastsim.core.protocols import Generator

Effect = Annotated[float, Meta(ge=-100, le=100)]
# What a user's generator may return once for all its data sets.
CONSTANTS = ("arms", "covariate_names")
MOST_STRATA = 100_000
# Within these, a fit with all its curves stays inside 2 GB.
MOST_SUBJECTS = 2_000_000
MOST_COLUMNS = 200
MOST_CELLS = 20_000_000


def check_size(subjects: int, columns: int) -> None:
    if subjects > MOST_SUBJECTS:
        raise InputError(
            f"there are {subjects:,} subjects; the limit is {MOST_SUBJECTS:,}. Use fewer."
        )
    if columns > MOST_COLUMNS or subjects * columns > MOST_CELLS:
        raise InputError(
            f"there are {columns:,} coefficients for {subjects:,} subjects; the limits are "
            f"{MOST_COLUMNS} coefficients and {MOST_CELLS:,} for the product. Use fewer "
            "covariates or groups."
        )


def arm_terms(arms: int) -> list[str]:
    """The contrasts with arm 0."""
    return ["arm"] if arms == 2 else [f"arm[{k}]" for k in range(1, arms)]


def is_taken(name: str) -> bool:
    """Whether a covariate of this name would be mistaken for another term."""
    return name in ("arm", "all", "shape") or name.startswith("arm[")


def covariate_terms(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"x{k + 1}" for k in range(count))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"'covariate_names' must hold {count} different names, one per covariate.")
    for name in names:
        if is_taken(name):
            raise InputError(f"'covariate_names' cannot hold '{name}', which is taken. Rename it.")
    return tuple(names)


def term_places(names: Sequence[str], wanted: str | list[str], arms: int) -> list[int]:
    """The places of some terms, where "arm" stands for all the arms and "all" for everything."""
    return sorted(places_as_listed(names, wanted, arms))


def places_as_listed(names: Sequence[str], wanted: str | Sequence[str], arms: int) -> list[int]:
    groups = {name: [name] for name in names} | {"all": list(names)}
    if arms > 2 and set(arm_terms(arms)) <= set(names):
        groups["arm"] = arm_terms(arms)
    found: dict[str, None] = {}
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if name not in groups:
            raise unknown("term", name, groups)
        found |= dict.fromkeys(groups[name])
    if not found:
        raise InputError("there is no term to fit or test. The data need an 'arm' or 'covariates'.")
    return [names.index(name) for name in found]


def one_each(name: str, value: Any, count: int, what: str) -> list[Any]:
    """A list of `count` values, from one for all or from such a list."""
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise InputError(f"'{name}' has {len(value)} values. Give one for each {what}: {count}.")
    return value


@dataclass(frozen=True, kw_only=True)
class SubjectDesign(Generator):
    """The subjects lie arm by arm, and within an arm stratum by stratum.

    A subclass draws their covariates and responses, and may describe `effect` on its own scale.
    """

    n: Size | list[Size] = parameter("the subjects in each arm, or a list with one size per arm")
    allocation: list[Positive] | None = parameter(
        "each arm's multiple of n, control first; by default [1, 1], and [1] for no arms", None
    )
    effect: Effect | list[Effect] = parameter(
        "the coefficient of the arm, or a list with one for each other arm", 0.0
    )
    covariate_effects: list[float] = parameter("the coefficient of each further covariate", [])
    covariates: list[Literal["normal"] | Probability] | None = parameter(
        'for each covariate "normal" (standard; the default) or the chance that it is 1, not 0',
        None,
    )
    covariate_rows: list[list[float]] | None = parameter(
        "rows of covariates, of which each subject draws one, in place of 'covariates'", None
    )
    covariate_names: list[str] | None = parameter("the covariates' terms; by default x1, ...", None)
    stratum_effects: list[Effect] = parameter("what each stratum adds to the linear predictor", [])
    stratum_shares: list[Positive] | None = parameter(
        "the strata's relative sizes within every arm; by default equal", None
    )

    def __post_init__(self) -> None:
        arms, covariates = len(self._sizes), len(self.covariate_effects)
        check_size(sum(self._sizes), arms - 1 + covariates)
        if arms == 1 and self.effect != 0:
            raise InputError("'effect' needs a second arm. Give 'allocation' two shares or more.")
        self._check_effect()
        self._check_covariates(covariates)
        one_each("stratum_shares", self.stratum_shares, len(self.stratum_effects), "stratum effect")
        if len(self.stratum_effects) > MOST_STRATA:
            raise InputError(f"there are too many strata; the limit is {MOST_STRATA:,}.")

    def _check_effect(self) -> None:
        one_each("effect", self.effect, len(self._sizes) - 1, "arm but the control")

    def _check_covariates(self, count: int) -> None:
        covariate_terms(self.covariate_names, count)
        one_each("covariates", self.covariates, count, "of 'covariate_effects'")
        if self.covariate_rows is None:
            return
        if self.covariates is not None:
            raise InputError("give 'covariates' or 'covariate_rows', not both.")
        if count == 0 or {len(row) for row in self.covariate_rows} != {count}:
            raise InputError(
                f"'covariate_rows' needs rows with one value per covariate effect: {count}."
            )

    @cached_property
    def _sizes(self) -> list[int]:
        if isinstance(self.n, list):
            if self.allocation is not None:
                raise InputError("'n' lists the arms' sizes, so leave out 'allocation'.")
            sizes = self.n
        else:
            shares = [1, 1] if self.allocation is None else self.allocation
            sizes = [max(1, int(min(self.n * share, 1e18) + 0.5)) for share in shares]
        if not sizes:
            raise InputError("'n' or 'allocation' is an empty list. Give a value for each arm.")
        return sizes

    @property
    def _effects(self) -> list[float]:
        """Of each arm, the control included."""
        return [0.0, *one_each("effect", self.effect, len(self._sizes) - 1, "other arm")]

    @cached_property
    def _constants(self) -> Mapping[str, Any]:
        sizes, names = self._sizes, covariate_terms(self.covariate_names, len(self._chances))
        constants: dict[str, Any] = {"arms": len(sizes), "covariate_names": names}
        constants["arm"] = np.repeat(np.arange(len(sizes)), sizes)
        constants["_truth"] = self.truth
        if self.stratum_effects:
            shares = self.stratum_shares or [1.0] * len(self.stratum_effects)
            constants["stratum"] = np.concatenate([_spread(shares, size) for size in sizes])
        return constants

    @property
    def _chances(self) -> list[float]:
        """Negative for a normal covariate."""
        laws = self.covariates or [-1.0] * len(self.covariate_effects)
        return [-1.0 if isinstance(law, str) else law for law in laws]

    @property
    def _table(self) -> Floats | None:
        return None if self.covariate_rows is None else np.array(self.covariate_rows, float)

    @property
    def _offset(self) -> Floats | None:
        """The effect of each subject's stratum."""
        if not self.stratum_effects:
            return None
        return np.asarray(np.array(self.stratum_effects, float)[self._constants["stratum"]])

    @property
    def total_size(self) -> float:
        return sum(self._sizes)

    @property
    def truth(self) -> Mapping[str, float]:
        names = covariate_terms(self.covariate_names, len(self.covariate_effects))
        terms = [*arm_terms(len(self._sizes)), *names]
        return dict(zip(terms, [*self._effects[1:], *self.covariate_effects], strict=True))


def _spread(shares: Sequence[float], size: int) -> Ints:
    """The stratum of each of an arm's subjects, in proportion to the shares."""
    ends = np.cumsum(shares, dtype=float)
    return np.asarray(np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1]), np.int64)


def numbers(arrays: Arrays, name: str) -> Array:
    array = np.asarray(arrays[name])
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"'{name}' must hold finite numbers, with none missing.")
    return array


def _count_arms(arm: Array, stated: Any) -> int:
    arms = max(2, int(arm.max()) + 1) if stated is None else stated
    unnumbered = stated is None and arms > 2 and arm.min(axis=1).max() > 0
    whole = isinstance(arms, int | np.integer) and (arm == np.floor(arm)).all()
    if not whole or unnumbered or arm.min() < 0 or arm.max() >= arms:
        raise InputError(
            "'arm' must number the arms 0, 1, ..., with 0 for the control. If an arm can be empty, "
            "also return their number as 'arms'."
        )
    return int(arms)


def check_shapes(arrays: Arrays, shape: tuple[int, ...], what: str, *others: str) -> None:
    """That a user's arrays have a row for each response. `what` is the word for those."""
    for name in (*others, "arm", "stratum", "covariates"):
        found = np.shape(arrays[name]) if name in arrays else shape
        if found[:2] != shape or len(found) > 2 + (name == "covariates"):
            raise InputError(f"'{name}' has shape {found[1:]}, for {shape[1]} {what}.")


def adopt_subjects(arrays: Arrays, constants: Mapping[str, Any], shape: tuple[int, ...]) -> Parts:
    """The block of a user's arrays that have passed `check_shapes`."""
    own = dict(arrays)
    x = np.empty((*shape, 0))
    if "covariates" in arrays:
        x = own["covariates"] = np.atleast_3d(numbers(arrays, "covariates")).astype(float)
    arms = 1
    if "arm" in arrays:
        arms = _count_arms(numbers(arrays, "arm"), constants.get("arms"))
    check_size(shape[1], arms - 1 + x.shape[2])
    if "stratum" in arrays:
        if own["stratum"].dtype.kind == "f":
            numbers(arrays, "stratum")
        own["_stratum"] = np.array([np.unique(s, return_inverse=True)[1] for s in own["stratum"]])
    names = covariate_terms(constants.get("covariate_names"), x.shape[2])
    return own, {**constants, "arms": arms, "covariate_names": names}


def stratum_of(block: Block) -> Array | None:
    found: Array | None = block.arrays.get("_stratum", block.constants.get("stratum"))
    return found


def arm_of(block: Block) -> Array:
    if block.constants["arms"] < 2:
        raise InputError("this method compares arms, and the data have only one.")
    return np.asarray(block.arrays["arm"] if "arm" in block.arrays else block.constants["arm"])


def columns_of(block: Block) -> dict[str, Array]:
    """An indicator for each arm but the first, then the covariates, by the names of their terms."""

    def indicators() -> dict[str, Array]:
        terms = arm_terms(block.constants["arms"])
        return {term: (arm_of(block) == k).astype(float) for k, term in enumerate(terms, 1)}

    once = block.memo if "arm" in block.arrays else block.prepare
    names = block.constants["covariate_names"]
    return {
        **once("survival arms", indicators),
        **{name: block.arrays["covariates"][:, :, k] for k, name in enumerate(names)},
    }
