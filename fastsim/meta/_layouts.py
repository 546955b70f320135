"""The sets of columns that can describe a study, and the effect size that each gives."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import LARGEST_N
from fastsim.data.frames import (
    counts,
    find_column,
    match_column,
    numbers,
    numbers_or_nan,
    refuse_rows,
)
from fastsim.meta._effects import balance_of, standardised_difference
from fastsim.meta._tables import Tables

ROLES = (
    *("study", "type", "effect", "variance", "se", "n", "n1", "n2", "events1", "events2"),
    *("mean1", "sd1", "mean2", "sd2", "r", "t", "p", "sign"),
    *("nonevents1", "nonevents2", "lower", "upper", "limits"),
)
# The roles that a row of totals adds up.
ADDITIVE = ("events1", "nonevents1", "n1", "events2", "nonevents2", "n2", "n")
_METAFOR_NAMES = {
    "effect": "yi",
    "variance": "vi",
    "se": "sei",
    "n": "ni",
    "n1": "n1i",
    "n2": "n2i",
    "events1": "ai",
    "events2": "ci",
    "nonevents1": "bi",
    "nonevents2": "di",
    "mean1": "m1i",
    "sd1": "sd1i",
    "mean2": "m2i",
    "sd2": "sd2i",
    "r": "ri",
}
# Other names of a table's cells: those of textbooks, of metadat's BCG trials, and of R's meta.
_CELL_NAMES = (
    {"events1": "a", "nonevents1": "b", "events2": "c", "nonevents2": "d"},
    {"events1": "tpos", "nonevents1": "tneg", "events2": "cpos", "nonevents2": "cneg"},
    {"events1": "event.e", "n1": "n.e", "events2": "event.c", "n2": "n.c"},
)
# These match a name in lower case, with all but its letters and digits removed.
RATIO = r"(a|adj|adjusted)?(hr|or|rr|irr|(hazard|odds|risk|rate|incidencerate)?ratio|relativerisk)"
_LIMIT = r"(95)?(ci|cl|conf)?(95)?({})(95)?(ci|cl|limit|bound)?(95)?"
_USUAL_NAMES = {
    "effect": RATIO + r"|[ws]?md|rd|(mean|risk)?diff(erence)?|estimate|(log|ln)(hr|or|rr)",
    "lower": _LIMIT.format("lower|low|lo|lb|ll|lcl|lci|start"),
    "upper": _LIMIT.format("upper|high|hi|ub|ul|ucl|uci|end"),
    "limits": r"95ci|ci95|(95)?confidenceinterval",
}
# Such as "0.55-0.92", "(-1.2 to 0.3)" and "[0.5; 2]".
_INTERVAL = r"^[(\[]?\s*(-?\d*\.?\d+)\s*(?:[-–—~;]|to|, |(?<=\.\d\d),)\s*(-?\d*\.?\d+)\s*[)\]]?$"
ADVICE = (
    "Give effect with variance, se, n, or lower and upper; or events1, n1, events2, n2; or "
    "events1, nonevents1, events2, nonevents2; or mean1, sd1, n1, mean2, sd2, n2; or r and n; or t "
    "and n; or p, sign and n. Map other names as in "
    "--column effect=NAME, or columns={'effect': 'NAME'} in Python."
)


def find_roles(
    frame: pd.DataFrame, columns: Mapping[str, str], needs_cells: bool = False
) -> dict[str, str]:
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
    for role in ("lower", "upper", "limits"):
        found |= _by_usual_name(frame, role, found)
    rows = Rows(frame, found).with_arm_sizes()
    is_open = (layout_of_each(rows) < 0).all()
    for names in _CELL_NAMES if is_open or (needs_cells and not EVENTS.fits(rows).any()) else ():
        cells = {role: match_column(frame, name) for role, name in names.items()}
        if all(cells.values()):
            return {role: str(name) for role, name in cells.items()} | found
    if is_open:
        found |= _by_usual_name(frame, "effect", found)
    return found


def is_named(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, "".join(filter(str.isalnum, name.casefold()))))


def _by_usual_name(frame: pd.DataFrame, role: str, found: Mapping[str, str]) -> dict[str, str]:
    """The one free column that has a usual name for a role which is still open."""
    free = [name for name in frame.columns if name not in found.values()]
    names = [name for name in free if is_named(_USUAL_NAMES[role], name)]
    return {role: names[0]} if len(names) == 1 and role not in found else {}


@dataclass(frozen=True)
class Rows:
    """Some rows of the data, read by role."""

    frame: pd.DataFrame
    roles: Mapping[str, str]
    imbalance: float = 1.0
    # How many standard errors each of the limits lies from its effect.
    reach: float = 1.96
    are_ratios: bool = False

    def where(self, which: Flags) -> "Rows":
        return replace(self, frame=self.frame[which])

    def with_arm_sizes(self) -> "Rows":
        """With a column for each arm's size, where the four cells are given in its place."""
        frame, roles = self.frame, dict(self.roles)
        for arm in "12":
            cells, size = (f"events{arm}", f"nonevents{arm}"), f"n{arm}"
            if (lacking := self.have(*cells) & ~self.have(size)).any():
                sizes = numbers_or_nan(frame[roles[size]]) if size in roles else lacking * np.nan
                sizes[lacking] = sum(self.where(lacking).counts(role) for role in cells)
                roles[size] = " + ".join(roles[role] for role in cells)
                frame = frame.assign(**{roles[size]: sizes})
        return replace(self, frame=frame, roles=roles)

    def with_limits(self) -> "Rows":
        """With a column for each limit, where one column of text holds both."""
        if "limits" not in self.roles or {"lower", "upper"} <= set(self.roles):
            return self
        name = self.roles["limits"]
        text = self.frame[name].astype(str).str.strip().str.replace("−", "-")
        ends = text.str.extract(_INTERVAL).to_numpy(dtype=object)
        # What cannot be split stays as it is, to be refused if it is used.
        ends = np.where(pd.isna(ends), self.frame[[name]].to_numpy(dtype=object), ends)
        roles = {role: f"{name} ({role})" for role in ("lower", "upper")}
        frame = self.frame.assign(**dict(zip(roles.values(), ends.T, strict=True)))
        return replace(self, frame=frame, roles={**self.roles, **roles})

    def effects(self, role: str = "effect") -> Floats:
        """The effects or their limits, on the scale on which they are pooled."""
        if not self.are_ratios:
            return self.numbers(role)
        values = self.numbers(role)
        self.refuse(
            role, values <= 0, "A ratio is above 0. For other effects, set --scale difference."
        )
        return np.log(values)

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

    def sizes(self, least: int = 3) -> tuple[Floats, Floats]:
        """The total size, which is NaN where none is given, and the balance of the arms.

        Two arms must have more than `least` subjects.
        """
        n, balance = np.full(len(self.frame), np.nan), np.full(len(self.frame), 4 * self.imbalance)
        if (arms := self.have("n1", "n2")).any():
            rows = self.where(arms)
            n1, n2 = rows.positive("n1"), rows.positive("n2")
            for role, arm in ("n1", n1), ("n2", n2):
                rows.refuse(role, (arm < 1) | (arm > LARGEST_N), f"Use 1 to {LARGEST_N:,}.")
            rows.refuse("n1", n1 + n2 <= least, "A study needs more than 3 subjects in all.")
            n[arms], balance[arms] = n1 + n2, balance_of(n1, n2)
        if (total := self.have("n") & ~arms).any():
            n[total] = self.where(total).numbers("n")
            self.refuse("n", n <= 3, "A study needs more than 3 subjects in all.")
            self.refuse("n", n > LARGEST_N, f"The limit is {LARGEST_N:,}.")
        return n, balance


# An effect, and its variance unless that follows from the study's size.
Read = tuple[Floats, Floats | None]


def tables_of(rows: Rows) -> Tables:
    cells = {role: rows.counts(role) for role in Tables._fields}
    for arm in "12":
        excess = cells[f"events{arm}"] > cells[f"n{arm}"]
        rows.refuse(f"events{arm}", excess, f"That is more than the arm's size, n{arm}.")
    return Tables.of(*cells.values())


def events(rows: Rows, kind: str = "lor") -> Read:
    effect, variance = tables_of(rows).effects(kind)
    return effect[0], variance[0]


def _means(rows: Rows) -> Read:
    values = {role: rows.numbers(role) for role in ("mean1", "sd1", "n1", "mean2", "sd2", "n2")}
    for role in "sd1", "sd2":
        rows.refuse(role, values[role] < 0, "A standard deviation cannot be negative.")
    flat = [(values[f"sd{arm}"] == 0) | (values[f"n{arm}"] == 1) for arm in "12"]
    rows.refuse("sd1", flat[0] & flat[1], "At least one arm must vary.")
    return standardised_difference(**values), None


def _limits(rows: Rows) -> Read:
    effect, lower, upper = (rows.effects(role) for role in LIMITS.roles)
    rows.refuse("upper", upper <= lower, "The upper limit must be above the lower one.")
    rows.refuse("effect", (effect < lower) | (effect > upper), "That is outside its limits.")
    return effect, np.square((upper - lower) / (2 * rows.reach))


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


EVENTS = Layout(Tables._fields, events, "lor", "lor")
LIMITS = Layout(("effect", "lower", "upper"), _limits)
# A row takes the first layout that it has all the values for.
LAYOUTS = (
    Layout(("effect", "variance"), lambda rows: (rows.effects(), rows.positive("variance"))),
    Layout(("effect", "se"), lambda rows: (rows.effects(), rows.positive("se") ** 2)),
    EVENTS,
    Layout(("mean1", "sd1", "n1", "mean2", "sd2", "n2"), _means, "d", "g"),
    Layout(("effect",), lambda rows: (rows.effects(), None), needs_size=True),
    Layout(("r",), lambda rows: (rows.numbers("r"), None), "r", "r", needs_size=True),
    Layout(("t",), _t, "d", "d", needs_size=True),
    Layout(("p", "sign"), _p, "d", "d", needs_size=True),
    LIMITS,
)


def layout_of_each(rows: Rows) -> Array:
    """Each row's place in LAYOUTS, or -1."""
    return np.select([each.fits(rows) for each in LAYOUTS], list(range(len(LAYOUTS))), -1)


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
