"""The sets of columns that can describe a study, and the effect size that each gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import LARGEST_N
from fastsim.data.frames import counts, find_column, match_column, numbers, refuse_rows
from fastsim.meta._effects import balance_of, log_odds_ratio, standardised_difference

ROLES = (
    *("study", "type", "effect", "variance", "se", "n", "n1", "n2", "events1", "events2"),
    *("mean1", "sd1", "mean2", "sd2", "r", "t", "p", "sign"),
)
_METAFOR_NAMES = {
    "effect": "yi",
    "variance": "vi",
    "se": "sei",
    "n": "ni",
    "n1": "n1i",
    "n2": "n2i",
    "events1": "ai",
    "events2": "ci",
    "mean1": "m1i",
    "sd1": "sd1i",
    "mean2": "m2i",
    "sd2": "sd2i",
    "r": "ri",
}
ADVICE = (
    "Give effect with variance, se or n; or events1, n1, events2, n2; or mean1, sd1, n1, mean2, "
    "sd2, n2; or r and n; or t and n; or p, sign and n. Map other names as in "
    "--column effect=NAME, or columns={'effect': 'NAME'} in Python."
)


def find_roles(frame: pd.DataFrame, columns: Mapping[str, str]) -> dict[str, str]:
    """The column in each role. One that the user has mapped takes no other role by its name."""
    for role in columns:
        if role not in ROLES:
            raise unknown("column role", role, ROLES)
    found = {role: find_column(frame, name) for role, name in columns.items()}
    # A variance that is found by its name must not displace a standard error that was asked for.
    settled = {*found, *(["variance"] if "se" in found else [])}
    for role in ROLES:
        for name in () if role in settled else (role, _METAFOR_NAMES.get(role, role)):
            column = match_column(frame, name)
            if column is not None and column not in found.values():
                found.setdefault(role, column)
    return found


@dataclass(frozen=True)
class Rows:
    """Some rows of the data, read by role."""

    frame: pd.DataFrame
    roles: Mapping[str, str]
    imbalance: float

    def where(self, which: Flags) -> "Rows":
        return Rows(self.frame[which], self.roles, self.imbalance)

    def have(self, *roles: str) -> Flags:
        if not set(roles) <= set(self.roles):
            return np.zeros(len(self.frame), dtype=bool)
        present: Flags = self.frame[[self.roles[r] for r in roles]].notna().all(axis=1).to_numpy()
        return present

    def refuse(self, role: str, bad: Flags, cure: str) -> None:
        refuse_rows(self.frame, self.roles[role], bad, cure)

    def numbers(self, role: str) -> Floats:
        return numbers(self.frame, self.roles[role])

    def positive(self, role: str) -> Floats:
        values = self.numbers(role)
        self.refuse(role, values <= 0, "It must be above 0.")
        return values

    def counts(self, role: str) -> Floats:
        return counts(self.frame, self.roles[role]).astype(float)

    def sizes(self) -> tuple[Floats, Floats]:
        """The total size, which is NaN where none is given, and the balance of the arms."""
        n, balance = np.full(len(self.frame), np.nan), np.full(len(self.frame), 4 * self.imbalance)
        if (arms := self.have("n1", "n2")).any():
            rows = self.where(arms)
            n1, n2 = rows.positive("n1"), rows.positive("n2")
            for role, arm in ("n1", n1), ("n2", n2):
                rows.refuse(role, (arm < 1) | (arm > LARGEST_N), f"Use 1 to {LARGEST_N:,}.")
            rows.refuse("n1", n1 + n2 <= 3, "A study needs more than 3 subjects in all.")
            n[arms], balance[arms] = n1 + n2, balance_of(n1, n2)
        if (total := self.have("n") & ~arms).any():
            n[total] = self.where(total).numbers("n")
            self.refuse("n", n <= 3, "A study needs more than 3 subjects in all.")
            self.refuse("n", n > LARGEST_N, f"The limit is {LARGEST_N:,}.")
        return n, balance


# An effect, and its variance unless that follows from the study's size.
Read = tuple[Floats, Floats | None]


def _events(rows: Rows) -> Read:
    cells = {role: rows.counts(role) for role in ("events1", "n1", "events2", "n2")}
    for arm in "12":
        excess = cells[f"events{arm}"] > cells[f"n{arm}"]
        rows.refuse(f"events{arm}", excess, f"That is more than the arm's size, n{arm}.")
    return log_odds_ratio(**cells)[:2]


def _means(rows: Rows) -> Read:
    values = {role: rows.numbers(role) for role in ("mean1", "sd1", "n1", "mean2", "sd2", "n2")}
    for role in "sd1", "sd2":
        rows.refuse(role, values[role] < 0, "A standard deviation cannot be negative.")
    flat = [(values[f"sd{arm}"] == 0) | (values[f"n{arm}"] == 1) for arm in "12"]
    rows.refuse("sd1", flat[0] & flat[1], "At least one arm must vary.")
    return standardised_difference(**values), None


def _t(rows: Rows) -> Read:
    n, balance = rows.sizes()
    return rows.numbers("t") * np.sqrt(balance / n), None


def _p(rows: Rows) -> Read:
    p, (n, balance) = rows.numbers("p"), rows.sizes()
    rows.refuse("p", (p <= 0) | (p > 1), "A two-sided p-value is above 0 and at most 1.")
    signs = rows.frame[rows.roles["sign"]].astype(str).str.strip().str.replace("−", "-")
    sign = pd.to_numeric(signs.replace({"+": "1", "-": "-1"}), errors="coerce").to_numpy(float)
    rows.refuse("sign", np.abs(sign) != 1, "Use 1 or -1, or + or -.")
    return sign * np.abs(special.stdtrit(n - 2, p / 2)) * np.sqrt(balance / n), None


@dataclass(frozen=True)
class Layout:
    """`kind` is the type that `read` gives, and `shown` the one to convert it to by default.

    Both are empty where the `type` column says.
    """

    roles: tuple[str, ...]
    read: Callable[[Rows], Read]
    kind: str = ""
    shown: str = ""
    needs_size: bool = False

    def fits(self, rows: Rows) -> Flags:
        sized = rows.have("n") | rows.have("n1", "n2")
        return rows.have(*self.roles) & (sized | (not self.needs_size))


EVENTS = Layout(("events1", "n1", "events2", "n2"), _events, "lor", "lor")
# A row takes the first layout that it has all the values for.
LAYOUTS = (
    Layout(
        ("effect", "variance"), lambda rows: (rows.numbers("effect"), rows.positive("variance"))
    ),
    Layout(("effect", "se"), lambda rows: (rows.numbers("effect"), rows.positive("se") ** 2)),
    EVENTS,
    Layout(("mean1", "sd1", "n1", "mean2", "sd2", "n2"), _means, "d", "g"),
    Layout(("effect",), lambda rows: (rows.numbers("effect"), None), needs_size=True),
    Layout(("r",), lambda rows: (rows.numbers("r"), None), "r", "r", needs_size=True),
    Layout(("t",), _t, "d", "d", needs_size=True),
    Layout(("p", "sign"), _p, "d", "d", needs_size=True),
)


def no_layout(rows: Rows) -> InputError:
    """The error for data in which no row describes a study."""
    names = ["".join(filter(str.isalnum, name.casefold())) for name in rows.frame.columns]
    if any(name in ("x2", "χ2") or name.startswith(("chi2", "chisq")) for name in names):
        return InputError(
            "a chi-square and a size do not determine the log odds ratio. Give the four cells, as "
            "events1, n1, events2 and n2."
        )
    if "p" in rows.roles and "sign" not in rows.roles and "effect" not in rows.roles:
        return InputError("a two-sided p-value has no direction. Add a column 'sign' of 1 or -1.")
    listed = ", ".join(list(rows.frame.columns)[:30])
    return InputError(f"no row has the values of a study (the columns are {listed}). {ADVICE}")
