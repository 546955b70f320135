"""Model formulas: from "y ~ age + C(arm)" and a data frame to a design matrix.

formulaic parses the algebra of terms. The columns are built here, so that their number is known
before any is allocated, and so that categories keep the order of `core.frames.categories`.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.frames import as_frame, name_rows
from fastsim.data.variables import Variable, plain_text

INTERCEPT = "Intercept"
MOST_COLUMNS = 1_000
MOST_CELLS = 100_000_000
_LONGEST = 20_000
_MOST_CROSSINGS = 100_000

# Variables whose columns are multiplied together, each with whether it keeps its reference level.
_Product = tuple[tuple[Variable, bool], ...]


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A design matrix, with one name for each column. The intercept, if any, is the first.

    `terms` maps each term of the formula, "Intercept" included, to the indices of its columns.
    `notes` state the reference levels.
    """

    matrix: Floats
    names: list[str]
    terms: dict[str, list[int]]
    has_intercept: bool
    notes: list[str]
    _products: Sequence[_Product] = field(repr=False)

    def for_rows(self, frame: Any) -> Floats:
        """The same columns for other rows, with the levels, centres and knots of the first ones."""
        return _matrix(self._products, as_frame(frame))


def split_formula(formula: str) -> tuple[list[str], str]:
    """The columns left of "~", and the text right of it: "a + b ~ x" gives (["a", "b"], "x").

    R's cbind(a, b) means a + b. Without a "~", all of the formula is its right side.
    """
    *left, right = _split(_checked(formula), "~")
    if len(left) > 1:
        raise InputError(f"the formula '{formula}' has more than one '~'. Write it as 'y ~ a + b'.")
    if not right:
        raise InputError(f"the formula '{formula}' has no terms. For none, write 'y ~ 1'.")
    if not left or not left[0]:
        return [], right
    bound = re.fullmatch(r"cbind\s*\((.*)\)", left[0])
    names = _split(bound[1], ",") if bound else _split(left[0], "+")
    if not all(names):
        raise InputError(f"the formula '{formula}' lacks a column name before '~'. Add it.")
    return [name.strip("`") for name in names], right


def formula_columns(frame: pd.DataFrame, rhs: str) -> list[str]:
    """The columns that the right side of a formula uses, as the frame spells them."""
    terms = _terms(frame, rhs)
    return list(dict.fromkeys(name for term in terms for v in term for name in v.columns))


def design(frame: pd.DataFrame, rhs: str) -> ModelMatrix:
    """The design matrix of the right side of a formula. No row may lack a value that it uses."""
    terms = _terms(frame, rhs)
    for variable in dict.fromkeys(itertools.chain(*terms)):
        variable.learn(frame)
    spanned: set[frozenset[Variable]] = set()
    by_term = {_term_name(term): _products(term, spanned) for term in terms}
    products = list(itertools.chain(*by_term.values()))
    _check_size(products, len(frame))
    names: list[str] = []
    columns = {}
    for term, own in by_term.items():
        added = [name for product in own for name in _names(product)]
        columns[term] = list(range(len(names), len(names) + len(added)))
        names += added
    contrasted = (v for product in products for v, whole in product if v.levels and not whole)
    notes = [
        f"The reference level of {v.name} is {v.levels[0]}." for v in dict.fromkeys(contrasted)
    ]
    return ModelMatrix(_matrix(products, frame), names, columns, () in terms, notes, products)


def _checked(formula: str) -> str:
    if not isinstance(formula, str):
        raise InputError(f"the formula is {formula!r}. Give it as text, such as 'y ~ age + arm'.")
    if len(formula) > _LONGEST:
        raise InputError(f"the formula is too long. The limit is {_LONGEST:,} characters.")
    return plain_text(formula)


def _split(text: str, sign: str) -> list[str]:
    """At each sign that is outside backticks."""
    return [
        part.strip() for part in re.split(rf"{re.escape(sign)}(?=(?:[^`]*`[^`]*`)*[^`]*$)", text)
    ]


def _terms(frame: pd.DataFrame, rhs: str) -> list[tuple[Variable, ...]]:
    """Each term as its variables, the lowest order first. The intercept has none."""
    variables: dict[str, Variable] = {}
    terms: dict[frozenset[Variable], tuple[Variable, ...]] = {}
    for factors in _parse(_checked(rhs)):
        found = (Variable(frame, text, is_name) for text, is_name in factors)
        term = tuple(dict.fromkeys(variables.setdefault(v.name, v) for v in found))
        terms.setdefault(frozenset(term), term)
    return list(terms.values())


def _parse(rhs: str) -> list[list[tuple[str, bool]]]:
    """For each term, the text of each factor and whether it is a bare name."""
    from formulaic import Formula

    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "x", rhs)
    cure = "Write terms such as 'age + C(arm) + log(dose)', and odd column names in `backticks`."
    if "~" in bare or "|" in bare or not bare.strip():
        raise InputError(f"'{rhs}' is not the right side of a formula. {cure}")
    if re.search(r"(^|[\s+(*:])\.($|[\s+)*:^-])", bare):
        raise InputError(f"the formula '{rhs}' has a '.' for all other columns. Name each of them.")
    _check_algebra(bare)
    try:
        terms = list(Formula(rhs))
    except Exception as error:  # The parser lets through several of Python's own errors.
        reason = (str(error).strip().splitlines() or ["bad syntax"])[0].rstrip(".")
        raise InputError(f"the formula '{rhs}' cannot be read ({reason}). {cure}") from None
    parsed = []
    for term in terms:
        kinds = [(factor.expr, factor.eval_method.value) for factor in term.factors]
        if any(kind == "literal" and text != "1" for text, kind in kinds):
            raise InputError(f"the term '{term}' has a number. Put arithmetic in I(), as I(2 * x).")
        parsed.append([(text, kind == "lookup") for text, kind in kinds if kind != "literal"])
    return parsed


def _check_algebra(bare: str) -> None:
    """Refuse crossings whose expansion alone would take minutes, and R's trap of x^2."""
    outer = bare
    while (flat := re.sub(r"[\w.]+\([^()]*\)|\{[^{}]*\}", "x", outer)) != outer:
        outer = flat
    if power := re.search(r"(\w+)\s*(\^|\*\*)\s*(\d+)", outer):
        raise InputError(
            f"in a formula, ^ crosses terms and does not raise to a power. Write I(x^{power[3]})."
        )
    powers = [int(found[:3]) for found in re.findall(r"(?:\^|\*\*)\s*(\d+)", outer)]
    crossed = max(part.count("*") for part in outer.split("+"))
    if crossed > 10 or (outer.count("+") + 1) ** min(max(powers, default=1), 20) > _MOST_CROSSINGS:
        raise InputError(
            f"the formula crosses too many terms; the limit is {MOST_COLUMNS:,} columns. "
            "Use fewer interactions."
        )


def _term_name(term: Sequence[Variable]) -> str:
    return ":".join(variable.name for variable in term) or INTERCEPT


def _products(term: Sequence[Variable], spanned: set[frozenset[Variable]]) -> list[_Product]:
    """The columns that a term adds to those before it, so that the matrix has full rank.

    With all its levels, a categorical variable spans a constant and its contrasts. So a term spans
    one piece for each subset of its categorical variables. Pieces that an earlier term gave are
    dropped, and two that differ by one variable are joined by giving it its reference level back.
    """
    categorical = [variable for variable in term if variable.levels]
    if len(categorical) > math.log2(MOST_COLUMNS):
        raise InputError(
            f"the term {_term_name(term)} needs more than the limit of {MOST_COLUMNS:,} columns. "
            "Cross fewer variables."
        )
    pieces: list[dict[Variable, bool]] = []
    for size in range(len(categorical) + 1):
        for subset in itertools.combinations(categorical, size):
            piece = {v: False for v in term if v in subset or not v.levels}
            if frozenset(piece) not in spanned:
                spanned.add(frozenset(piece))
                pieces.append(_joined(piece, pieces))
    return [tuple(piece.items()) for piece in pieces]


def _joined(
    piece: dict[Variable, bool], earlier: list[dict[Variable, bool]]
) -> dict[Variable, bool]:
    for variable in reversed(piece):
        rest = {other: whole for other, whole in piece.items() if other is not variable}
        if variable.levels and not piece[variable] and rest in earlier:
            earlier.remove(rest)
            return _joined({**piece, variable: True}, earlier)
    return piece


def _width(product: _Product) -> int:
    return math.prod(len(variable.names(whole)) for variable, whole in product)


def _check_size(products: Sequence[_Product], rows: int) -> None:
    width = sum(map(_width, products))
    if width <= MOST_COLUMNS and width * rows <= MOST_CELLS:
        return
    variables = (variable for product in products for variable, _ in product)
    widest = max(variables, key=lambda variable: len(variable.levels))
    hint = f" {widest.name} has {len(widest.levels):,} levels." if widest.levels else ""
    raise InputError(
        f"the formula makes {width:,} columns of {rows:,} rows; the limits are {MOST_COLUMNS:,} "
        f"columns and {MOST_CELLS:,} cells.{hint} Use fewer terms or levels."
    )


def _combinations(choices: Sequence[Sequence[Any]]) -> Iterator[tuple[Any, ...]]:
    """With the first choice changing fastest, as in R."""
    return (items[::-1] for items in itertools.product(*choices[::-1]))


def _names(product: _Product) -> list[str]:
    choices = [variable.names(whole) for variable, whole in product]
    return [":".join(parts) or INTERCEPT for parts in _combinations(choices)]


def _matrix(products: Sequence[_Product], frame: pd.DataFrame) -> Floats:
    variables = dict.fromkeys(variable for product in products for variable, _ in product)
    values = {variable: variable.values(frame) for variable in variables}
    matrix = np.ones((len(frame), sum(map(_width, products))))
    columns = iter(matrix.T)
    for product in products:
        choices = [range(0 if whole or not v.levels else 1, v.size) for v, whole in product]
        for name, picks in zip(_names(product), _combinations(choices), strict=True):
            column = next(columns)
            with np.errstate(all="ignore"):
                for (v, _), pick in zip(product, picks, strict=True):
                    column *= values[v] == pick if v.levels else values[v][:, pick]
            if (bad := ~np.isfinite(column)).any():
                raise InputError(f"{name_rows(frame, bad)}: {name} overflows. Rescale its columns.")
    return matrix
