"""Model formulas: from "y ~ age + C(arm)" and a data frame to a design matrix.

formulaic builds the matrix. It would give a variable's text to Python's eval, so it sees only
keys, whose values `variables` computes.
"""

import ast
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.constants import INTERCEPT as INTERCEPT
from fastsim.data.expressions import Expression, plain_text
from fastsim.data.frames import as_frame, find_column, name_rows
from fastsim.data.terms import MOST_COLUMNS, expand
from fastsim.data.variables import Variable

MOST_CELLS = 100_000_000
_LONGEST = 20_000
# formulaic holds a matrix several times over, so it gets this many cells at a time.
_BLOCK_CELLS = 4_000_000

_Term = tuple[Variable, ...]


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A design matrix, with one name for each column. The intercept, if any, is the first.

    `terms` maps each term of the formula, "Intercept" included, to the indices of its columns.
    `variables` maps each term to its variables. `offset` is the sum of the formula's offsets, or
    None if it has none.
    """

    matrix: Floats
    names: list[str]
    terms: dict[str, list[int]]
    variables: dict[str, _Term] = field(repr=False)
    # They state the reference levels.
    notes: list[str]
    offset: Floats | None = None
    offsets: Sequence[Variable] = field(default=(), repr=False)

    @property
    def has_intercept(self) -> bool:
        return () in self.variables.values()

    @property
    def slopes(self) -> list[int]:
        """The indices of all columns but the intercept."""
        return list(range(self.has_intercept, len(self.names)))

    def for_rows(self, frame: Any) -> Floats:
        """The same columns for other rows, with the levels, centres and knots of the first ones."""
        return _built(list(self.variables.values()), as_frame(frame)).matrix

    def offset_for(self, frame: Any) -> Floats | None:
        """The offset of other rows."""
        return _offset(self.offsets, as_frame(frame))


def split_formula(formula: str) -> tuple[list[str], str]:
    """The responses left of "~", and the text right of it: "a + b ~ x" gives (["a", "b"], "x").

    R's cbind(a, b) means a + b. Without a "~", all of the formula is its right side.
    """
    *left, right = _split(_checked(formula), "~")
    if len(left) > 1:
        raise InputError(f"the formula '{formula}' has more than one '~'. Write it as 'y ~ a + b'.")
    if not right:
        raise InputError(f"the formula '{formula}' has no terms. For none, write 'y ~ 1'.")
    if not left or not left[0]:
        return [], right
    # A single response holds categories already, so R's factor() around it adds nothing.
    left[0] = re.sub(r"^(?:as\.)?factor\(\s*([\w.]+|`[^`]*`)\s*\)$", r"\1", left[0])
    bound = re.fullmatch(r"cbind\s*\((.*)\)", left[0])
    names = _split(bound[1], ",") if bound else _split(left[0], "+")
    if not all(names):
        raise InputError(f"the formula '{formula}' lacks a column name before '~'. Add it.")
    return [re.sub(r"^`([^`]*)`$", r"\1", name) for name in names], right


def _checked(formula: str) -> str:
    if not isinstance(formula, str):
        raise InputError(f"the formula is {formula!r}. Give it as text, such as 'y ~ age + arm'.")
    if len(formula) > _LONGEST:
        raise InputError(f"the formula is too long. The limit is {_LONGEST:,} characters.")
    return plain_text(formula)


def _split(text: str, sign: str) -> list[str]:
    """At each sign that is outside backticks and brackets."""
    parts, depth = [""], 0
    for piece in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        if piece == sign and depth <= 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


class RightSide:
    """The terms of a formula, checked against a frame's columns.

    `taken` are the columns with other roles, which "." leaves out. If `may_stratify`, the columns
    of any strata() are listed in `strata`. `columns` are those that the terms use. If `may_offset`,
    the formula may have offset(), and `offset_columns` are those that it uses.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        text: str,
        taken: Collection[str] = (),
        may_stratify: bool = False,
        may_offset: bool = False,
    ) -> None:
        self._frame, self._taken = frame, taken
        self._may_stratify, self._may_offset = may_stratify, may_offset
        self._offsets: dict[str, Variable] = {}
        self._variables: dict[str, Variable] = {}
        self._strata: dict[str, list[str]] = {}
        with _hint_of_backticks(text := _checked(text), frame):
            found = expand(text, self._register, self._others)
        self.has_intercept = found.has_intercept
        self.strata: list[str] = []
        self._terms: list[_Term] = []
        self.offsets: list[Variable] = []
        for term in found.terms:
            if self._offsets.keys() & term:
                if len(term) > 1:
                    raise InputError(
                        f"the term {':'.join(term)} crosses an offset, which has no coefficient. "
                        "Add it by itself, as in 'a * b + offset(log(years))'."
                    )
                self.offsets.append(self._offsets[term[0]])
            elif not self._strata.keys() & term:
                self._terms.append(tuple(self._variables[name] for name in term))
            elif len(term) == 1:
                self.strata += self._strata[term[0]]
            else:
                raise InputError(
                    f"the term {':'.join(term)} crosses strata(). For a slope in each stratum, "
                    "write 'strata(site) + x:C(site)'."
                )
        if len(self._terms) > MOST_COLUMNS:
            raise InputError(
                f"the formula has too many terms, {len(self._terms):,}; the limit is "
                f"{MOST_COLUMNS:,} columns. Use fewer."
            )
        self.variables = list(dict.fromkeys(itertools.chain(*self._terms)))
        self.columns, self.offset_columns = map(_columns_of, (self.variables, self.offsets))

    def _register(self, text: str) -> str:
        expression = Expression(text)
        call = expression.tree
        if isinstance(call, ast.Call) and expression.function(call) == "strata":
            if not self._may_stratify:
                raise InputError(f"{text} is for Cox regression. Here, write C() for its groups.")
            names = [expression.column(item) for item in call.args]
            if call.keywords or not names or not all(names):
                raise InputError(f"{text} cannot be read. Name its columns: strata(site, sex).")
            columns = [find_column(self._frame, str(name)) for name in names]
            self._strata[name := f"strata({', '.join(columns)})"] = columns
            return name
        if isinstance(call, ast.Call) and expression.function(call) == "offset":
            if not self._may_offset:
                raise InputError(f"{text} has no place in this formula. Remove it.")
            if call.keywords or len(call.args) != 1:
                raise InputError(f"{text} cannot be read. Write it as offset(log(years)).")
            inner = Variable(self._frame, Expression(expression.shown(call.args[0])))
            self._offsets[name := f"offset({inner.name})"] = inner
            return name
        if isinstance(call, ast.Call) and expression.function(call) == "cluster":
            raise InputError(
                f"{text} is no term. In Cox regression, name its column with --cluster."
            )
        variable = Variable(self._frame, expression)
        first = self._variables.setdefault(variable.name, variable)
        if first.columns != variable.columns or variable.name == INTERCEPT:
            raise InputError(f"two terms would be called {variable.name}. Rename the column.")
        return variable.name

    def _others(self, spelled: set[str]) -> list[str]:
        """A column with another role counts if the formula names it, as in ". - time"."""
        roles = [self._taken, *self._strata.values(), _columns_of(self._offsets.values())]
        taken = set(itertools.chain(*roles)) - spelled
        columns = [name for name in self._frame.columns if name not in taken]
        if not 0 < len(columns) <= MOST_COLUMNS:
            raise InputError(
                f"'.' stands for {len(columns):,} columns; it needs from 1 to {MOST_COLUMNS:,}."
            )
        if odd := [name for name in columns if "`" in name or not name]:
            raise InputError(f"'.' includes the column '{odd[0]}', which no formula can name.")
        return [self._register(f"`{name}`") for name in columns]

    def design(self, frame: pd.DataFrame, has_intercept: bool | None = None) -> ModelMatrix:
        """Of the rows that are to be fitted, none of which may lack a value that the terms use."""
        for variable in self.variables:
            variable.learn(frame)
        has_intercept = self.has_intercept if has_intercept is None else has_intercept
        terms = [()] * has_intercept + self._terms
        _check_size(terms, len(frame))
        _check_margins(terms)
        built = _built(terms, frame)
        if not self.offsets:
            return built
        note = f"The offset is {' + '.join(v.name for v in self.offsets)}."
        offset, notes = self.offset(frame), [*built.notes, note]
        return replace(built, notes=notes, offset=offset, offsets=self.offsets)

    def offset(self, frame: pd.DataFrame) -> Floats | None:
        return _offset(self.offsets, frame)


def _columns_of(variables: Iterable[Variable]) -> list[str]:
    return list(dict.fromkeys(name for v in variables for name in v.columns))


def _offset(offsets: Sequence[Variable], frame: pd.DataFrame) -> Floats | None:
    total = np.zeros(len(frame))
    for variable in offsets:
        if variable.is_declared or (values := variable.numbers(frame)).shape[1] > 1:
            raise InputError(f"offset({variable.name}) must be one number for each row.")
        total += values[:, 0]
    return total if offsets else None


@contextmanager
def _hint_of_backticks(text: str, frame: pd.DataFrame) -> Iterator[None]:
    """If a formula fails, and has a column's name that reads as several, blame that name."""
    try:
        yield
    except InputError as error:
        bare = re.sub(r"`[^`]*`", " ", text).casefold()
        for name in frame.columns:
            if name.casefold() in bare and re.search(r"\w[^\w.]|[^\w.]\w", name):
                raise InputError(
                    f"{error} If the column '{name}' is meant, put it in backticks: `{name}`."
                ) from None
        raise


def _term_name(term: _Term) -> str:
    return ":".join(variable.name for variable in term) or INTERCEPT


def _width(terms: Sequence[_Term]) -> int:
    """A term spans the contrasts of each subset of its categorical variables. Terms share these."""
    pieces: set[frozenset[Variable]] = set()
    for term in terms:
        choices = [[(v,), ()] if v.levels else [(v,)] for v in term]
        if math.prod(map(len, choices)) > MOST_COLUMNS:
            raise InputError(
                f"the term {_term_name(term)} needs more than the limit of {MOST_COLUMNS:,} "
                "columns. Cross fewer variables."
            )
        pieces.update(frozenset(sum(each, ())) for each in itertools.product(*choices))
    return sum(math.prod(v.size - bool(v.levels) for v in piece) for piece in pieces)


def _check_size(terms: Sequence[_Term], rows: int) -> None:
    width = _width(terms)
    if width <= MOST_COLUMNS and width * rows <= MOST_CELLS:
        return
    widest = max(itertools.chain(*terms), key=lambda variable: len(variable.levels))
    hint = f" {widest.name} has {len(widest.levels):,} levels." if widest.levels else ""
    raise InputError(
        f"the formula makes {width:,} columns of {rows:,} rows; the limits are {MOST_COLUMNS:,} "
        f"columns and {MOST_CELLS:,} cells.{hint} Use fewer terms or levels."
    )


def _check_margins(terms: Sequence[_Term]) -> None:
    """Refuse the formulas, such as x:z + x:g, for which R builds a smaller model than formulaic.

    R leaves out the reference level of g if x is part of any earlier term. That loses a column
    unless the earlier term spans x, which it does if its other variables are categorical.
    """
    sets = [set(term) for term in terms]
    factors = [(k, v) for k, term in enumerate(terms) for v in term if v.levels]
    # With no intercept, R gives the first of them all its levels.
    for k, factor in factors[() not in terms :]:
        if len(term := terms[k]) > 1:
            margin = sets[k] - {factor}
            extras = [earlier - margin for earlier in sets[:k] if margin <= earlier]
            if extras and not any(all(v.levels for v in extra) for extra in extras):
                lower = _term_name(tuple(v for v in term if v in margin))
                raise InputError(
                    f"the formula has {_term_name(term)} without {lower}, and R would drop a "
                    f"column of it here. Add the term {lower}."
                )


def _built(terms: Sequence[_Term], frame: pd.DataFrame) -> ModelMatrix:
    import formulaic

    variables = list(dict.fromkeys(itertools.chain(*terms)))
    keys = {variable: f"v{k}" for k, variable in enumerate(variables)}
    values = {keys[v]: _factor(v, frame) if v.levels else v.numbers(frame) for v in variables}
    spec: Any = formulaic.Formula([":".join(map(keys.__getitem__, term)) or "1" for term in terms])
    matrix = np.empty((len(frame), _width(terms)))
    step = _BLOCK_CELLS // max(1, matrix.shape[1])
    for start in range(0, len(frame), step):
        block, rows = matrix[start : start + step], slice(start, start + step)
        context = {key: _rows(own, rows) for key, own in values.items()}
        with np.errstate(all="ignore"):
            part = formulaic.model_matrix(
                spec,
                pd.DataFrame(index=range(len(block))),
                context=context,
                output="numpy",
                na_action="ignore",
            )
        block[:] = part

    columns = list(part.model_spec.column_names)
    names = [_column_name(column, variables) for column in columns]
    if (bad := ~np.isfinite(matrix)).any():
        k = int(bad.any(axis=0).argmax())
        raise InputError(
            f"{name_rows(frame, bad[:, k])}: {names[k]} overflows. Rescale its columns."
        )
    contrasted = (variables[int(k)] for k in re.findall(r"v(\d+)\[T\.", " ".join(columns)))
    places = part.model_spec.term_indices.values()
    return ModelMatrix(
        matrix,
        names,
        {_term_name(term): list(own) for term, own in zip(terms, places, strict=True)},
        {_term_name(term): term for term in terms},
        [
            f"The reference level of {v.name} is {v.levels[0]}."
            for v in dict.fromkeys(contrasted)
            if not v.is_logical
        ],
    )


def _factor(variable: Variable, frame: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical.from_codes(variable.codes(frame), range(variable.size))


def _rows(values: Any, rows: slice) -> Any:
    """A variable as formulaic takes it: a series of categories, or numbered columns."""
    if isinstance(values, pd.Categorical):
        return pd.Series(values[rows])
    return dict(enumerate(values[rows].T))


def _column_name(column: str, variables: Sequence[Variable]) -> str:
    """From formulaic's name for it, such as "v0[T.2]:v1[0]"."""
    return re.sub(
        r"v(\d+)\[(T\.)?(\d+)\]",
        lambda part: variables[int(part[1])].column_name(int(part[3]), bool(part[2])),
        column,
    )
