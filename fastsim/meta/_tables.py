"""Two-by-two tables, for many meta-analyses at once: arrays are (replicates, studies)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Codes, Flags, Floats
from fastsim.core.errors import InputError

TableEffect = Literal["lor", "lrr", "rd"]
Pooling = Literal["inverse-variance", "mantel-haenszel", "peto"]

POOLINGS = {"mantel-haenszel": "Mantel–Haenszel", "peto": "Peto"}


@dataclass(frozen=True)
class Common:
    """The effect that all tables share. `q` and `informative` are there if they were asked for.

    Q compares the tables' own effects with `estimate`. It is over the `informative` tables, which
    are those with both events and non-events.
    """

    status: Codes
    estimate: Floats
    se: Floats
    q: Floats | None = None
    informative: Floats | None = None


class Tables(NamedTuple):
    """A `measure` is a type of effect, or "peto"."""

    events1: Floats
    n1: Floats
    events2: Floats
    n2: Floats

    @classmethod
    def of(cls, *cells: Array) -> "Tables":
        """Sizes may be given once for all replicates."""
        shape = np.atleast_2d(cells[0]).shape
        return cls(*(np.broadcast_to(np.asarray(each, float), shape) for each in cells))

    @classmethod
    def given(cls, arrays: Mapping[str, Any]) -> "Tables":
        """From a user's generator. A NaN passes, and fails its replicate."""
        try:
            cells = [np.array(arrays[name], dtype=float) for name in cls._fields]
            cells[1::2] = [n[:, None] if n.ndim == 1 else n for n in cells[1::2]]
            tables = cls.of(*cells)
        except (TypeError, ValueError):
            cells = []
        if not cells or not cells[0].ndim == cells[2].ndim == 2 or not cells[0].size:
            raise InputError(
                "'events1' and 'events2' must each have one number for each study, and 'n1' and "
                "'n2' one for each study or one for all."
            )
        for arm, events, n in ("1", *tables[:2]), ("2", *tables[2:]):
            if (bad := (n < 1) | (events < 0) | (events > n)).any():
                raise InputError(
                    f"'events{arm}' holds {events[bad][0]:g} where 'n{arm}' is {n[bad][0]:g}. An "
                    "arm needs a subject, and its events run from 0 to its size."
                )
        return tables

    @property
    def are_informative(self) -> Flags:
        events = self.events1 + self.events2
        return (events > 0) & (events < self.n1 + self.n2)

    def take(self, studies: Array) -> "Tables":
        return Tables(*(cells[:, studies] for cells in self))

    def effects(self, measure: str) -> tuple[Floats, Floats]:
        return kernel.table_effects(*self, measure)

    def pool(self, measure: str, with_q: bool = False) -> Common:
        rows, status = kernel.pool_tables(*self, measure, with_q)
        return Common(status, *rows)


def measure_of(pooling: str, effect: str | None) -> str:
    """What the kernel pools, for a pooling other than by inverse variance."""
    if pooling == "peto" and effect not in (None, "lor"):
        raise InputError(
            f"Peto's method pools odds ratios, and 'effect' is {effect}. Leave out 'effect', or "
            "for a risk ratio or difference set 'pooling' to mantel-haenszel."
        )
    if effect not in (None, "lor", "lrr", "rd"):
        raise InputError(
            f"the Mantel–Haenszel method pools tables, and 'effect' is {effect}. Set 'effect' to "
            "lor, lrr or rd, or leave out 'pooling'."
        )
    return "peto" if pooling == "peto" else effect or "lor"


def common_effect_only(pooling: str, option: str) -> InputError:
    return InputError(
        f"{POOLINGS[pooling]} pooling estimates one effect that all studies share, so '{option}' "
        f"does not apply. Leave out '{option}'; or leave out 'pooling' to pool by inverse variance."
    )
