"""Arithmetic on columns, as R reads it: "log(dose + 1)", "n - dead" or "age > 60 & sex == 'f'".

An expression is interpreted from its syntax tree, and is never given to Python's eval, so it can
run no code.
"""

import ast
import datetime
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, unknown
from fastsim.data.frames import (
    categories,
    find_column,
    match_column,
    name_rows,
    numbers,
    refuse_rows,
)

_TYPOGRAPHY = str.maketrans("“”„‘’−～\u00a0\n\r\t", '"""\'\'-~    ')
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.And: lambda *sides: functools.reduce(np.logical_and, sides),
    ast.Or: lambda *sides: functools.reduce(np.logical_or, sides),
    ast.Not: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# Python's own ^, & and | bind otherwise than R's. These bind as R's do.
_R_SIGNS = {"^": "**", "&": " and ", "|": " or ", "!": " not "}
_QUOTED = r"'[^']*'|\"[^\"]*\""
_NAME = r"(?<![\w.])(?:[^\W\d]|\.(?!\d))[\w.]*"
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")
# formulaic's transforms that remember a centre, a scale or knots, with their arguments in order.
_STATEFUL = {
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
}
_FUNCTIONS = ("C", "I", *_ELEMENTWISE, *_STATEFUL)
CATEGORICAL = ("C", "factor", "as.factor", "relevel")
_HIGHEST_DEGREE = 50
_DEEPEST = 100
# Dates whose order of day and month is unclear are refused, rather than taken for categories.
_ANY_DATE = re.compile(r"(\d{4}([-/])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(19|20)\d\d)([ T]\d.*)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")


def plain_text(formula: str) -> str:
    """Without a word processor's quotes and dashes."""
    parts = formula.split("`")
    parts[::2] = [part.translate(_TYPOGRAPHY) for part in parts[::2]]
    return "`".join(parts)


def holds_dates(values: pd.Series) -> bool:
    """Whether a column holds dates, or mostly text such as 2024-01-31 or 31/01/2024."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.CategoricalDtype):
        return bool(values.dtype.kind == "M")
    cells = values.dropna().iloc[:100].tolist()
    dates = sum(isinstance(x, datetime.date) or bool(_ANY_DATE.fullmatch(str(x))) for x in cells)
    return 2 * dates > len(cells)


def numbers_or_days(frame: pd.DataFrame, column: str) -> Floats:
    """A column of finite numbers. A duration is in days, and a date in days since 1970, as in R."""
    values = frame[column]
    if holds_dates(values):
        dates = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
        refuse_rows(frame, column, dates.isna().to_numpy(), "Use a date such as 2024-01-31.")
        values = pd.Series(dates.dt.tz_localize(None).to_numpy() - np.datetime64(0, "s"))
    if values.dtype.kind != "m":
        return numbers(frame, column)
    refuse_rows(frame, column, values.isna().to_numpy(), "Fill it in.")
    return np.asarray(values.to_numpy() / np.timedelta64(1, "D"), float)


def _tree(coded: str) -> ast.expr:
    python = re.sub(rf"{_QUOTED}|!=|[\^&|!]", lambda sign: _R_SIGNS.get(sign[0], sign[0]), coded)
    return ast.parse(python.strip(), mode="eval").body


class Expression:
    """The text is parsed at once. `bind` then checks a part of `tree`, which `values` computes."""

    def __init__(self, text: str) -> None:
        self.name = text
        self.columns: list[str] = []
        self._words: list[str] = []
        self._states: dict[ast.expr, dict[str, Any]] = {}
        # Each name becomes a key, since R's names may hold dots and be Python's keywords.
        coded = re.sub(rf"{_QUOTED}|`[^`]*`|{_NAME}", self._key, text).strip()
        if "#" in re.sub(_QUOTED, "", coded):
            raise self.not_understood()
        try:
            self.tree = _tree(coded)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.not_understood() from None
        self.name = self._spelled(self._tidied(coded))

    def _key(self, found: re.Match[str]) -> str:
        if found[0][0] in "'\"":
            return found[0]
        self._words.append(found[0])
        return f"_{len(self._words) - 1}_"

    def _spelled(self, coded: str) -> str:
        return re.sub(
            rf"{_QUOTED}|\b_(\d+)_\b",
            lambda key: self._words[int(key[1])] if key[1] else key[0],
            coded,
        )

    def _tidied(self, coded: str) -> str:
        """With Python's spacing, unless Python would drop a bracket that R needs."""
        try:
            tidy = ast.unparse(ast.parse(coded, mode="eval"))
            return tidy if ast.dump(_tree(tidy)) == ast.dump(self.tree) else coded
        except (SyntaxError, RecursionError):
            return coded

    def shown(self, node: ast.expr) -> str:
        text = ast.unparse(node)
        signs = {" and ": " & ", " or ": " | ", "not ": "!"}
        return self._spelled(
            re.sub(rf"{_QUOTED}| and | or |not ", lambda sign: signs.get(sign[0], sign[0]), text)
        )

    def not_understood(self) -> InputError:
        return InputError(
            f"{self.name} cannot be read. A term may use columns, numbers, + - * / ^, comparisons, "
            f"& | ! and the functions {', '.join(_FUNCTIONS)}."
        )

    def column(self, node: ast.expr) -> str | None:
        """The name, if the node is one."""
        word = self._word(node)
        return None if word is None or word in _TRUTHS else word.strip("`")

    def _word(self, node: ast.expr) -> str | None:
        return self._spelled(node.id) if isinstance(node, ast.Name) else None

    def function(self, node: ast.expr) -> str | None:
        """The name of the function, if the node is a call."""
        name = self.column(node.func) if isinstance(node, ast.Call) else None
        return name and name.removeprefix("np.")

    def keywords(self, node: ast.Call) -> dict[str, ast.expr]:
        return {self._spelled(item.arg or "**"): item.value for item in node.keywords}

    def constant(self, node: ast.expr) -> Any:
        """A value or a list of them. A shell strips quotes, so a bare word counts as text."""
        if isinstance(node, ast.Call) and self.function(node) == "c":
            return [self.constant(item) for item in node.args]
        if isinstance(node, ast.List | ast.Tuple):
            return [self.constant(item) for item in node.elts]
        if word := self._word(node):
            return _TRUTHS.get(word, word.strip("`"))
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self.not_understood() from None

    def is_logical(self, node: ast.expr, frame: pd.DataFrame) -> bool:
        """Whether R would give true and false for the node."""
        if isinstance(node, ast.Call) and self.function(node) == "I":
            return self.is_logical(node.args[0], frame)
        if name := self.column(node):
            return bool(frame[find_column(frame, name)].dtype.kind == "b")
        is_negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return is_negated or isinstance(node, ast.Compare | ast.BoolOp)

    def bind(self, node: ast.expr, frame: pd.DataFrame) -> None:
        """Check the syntax, and list the `columns` that it uses as the frame spells them."""
        pending = [(node, 0)]
        while pending:
            part, depth = pending.pop()
            if depth > _DEEPEST:
                raise InputError(f"{self.name[:40]}... is nested more than {_DEEPEST} deep.")
            if (name := self.column(part)) and find_column(frame, name) not in self.columns:
                self.columns.append(find_column(frame, name))
            pending += [(operand, depth + 1) for operand in reversed(self._operands(part))]
        if not self.columns:
            raise InputError(f"{self.name} uses no column. Remove it from the formula.")

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return [left, right]
            case ast.BoolOp(_, sides):
                return sides
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return [operand]
            case ast.Call(ast.Name(), [first, *more], options):
                name = self.function(node)
                if name in CATEGORICAL:
                    raise InputError(
                        f"{self.name}: {name}() cannot be part of arithmetic. Use it alone."
                    )
                if name not in _FUNCTIONS:
                    raise unknown("function in the formula", name, _FUNCTIONS)
                if name not in _STATEFUL and (more or options):
                    raise InputError(f"{self.name}: give {name} one argument.")
                return [first]
            case ast.Constant(int() | float() | str()) | ast.Name():
                return []
        raise self.not_understood()

    def values(self, node: ast.expr, frame: pd.DataFrame) -> Floats:
        """A matrix of finite numbers. The first call fixes any centres and knots."""
        return self._finite(self.unchecked(node, frame), frame).reshape(len(frame), -1)

    def unchecked(self, node: ast.expr, frame: pd.DataFrame) -> Floats:
        """The same, with any that are not finite."""
        try:
            with np.errstate(all="ignore"):
                return self._evaluated(node, frame)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError, RuntimeError) as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise InputError(f"{self.name} cannot be computed ({reason}). Correct it.") from None

    def _finite(self, result: Floats, frame: pd.DataFrame) -> Floats:
        bad = np.asarray(~np.isfinite(result.reshape(len(frame), -1)).all(axis=1))
        if bad.any():
            first = frame.iloc[int(np.argmax(bad))]
            where = ", ".join(f"{c} = {first[find_column(frame, c)]}" for c in self.columns)
            raise InputError(
                f"{name_rows(frame, bad)}: {self.name} is not a finite number where {where}. "
                "Change the term, or leave such rows out."
            )
        return result

    def _evaluated(self, node: ast.expr, frame: pd.DataFrame) -> Floats:
        """A single number, or a matrix with a row for each of the frame's."""
        if name := self.column(node):
            return numbers_or_days(frame, find_column(frame, name))[:, None]
        if isinstance(node, ast.Constant | ast.Name):
            value = self.constant(node)
            if isinstance(value, str) and _ISO_DATE.fullmatch(value):
                value = numbers_or_days(pd.DataFrame({value: [value]}), value)[0]
            return np.asarray(value, float)
        if (matches := self._matches(node, frame)) is not None:
            return matches
        values = [self._evaluated(operand, frame) for operand in self._operands(node)]
        if isinstance(node, ast.Call):
            return self._called(node, values[0], frame)
        sign = node.ops[0] if isinstance(node, ast.Compare) else node.op  # type: ignore[attr-defined]
        result = np.asarray(_OPERATORS[type(sign)](*values), float)
        # A comparison would turn the NaN of log(-1) into a plain false.
        return np.where(functools.reduce(np.logical_or, map(np.isnan, values)), np.nan, result)

    def _matches(self, node: ast.expr, frame: pd.DataFrame) -> Floats | None:
        """The values of a comparison such as arm == "high", if the node is one."""
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [ast.Constant(str(level))]):
                name = self.column(left)
                if name is None or holds_dates(values := frame[find_column(frame, name)]):
                    return None
                codes, labels = categories(values)
                if node not in self._states and level not in labels:
                    raise unknown(f"level in {self.name}", level, labels)
                self._states[node] = {}
                same = np.array([label == level for label in labels])[codes, None]
                return np.asarray(same == isinstance(op, ast.Eq), float)
        return None

    def _called(self, node: ast.Call, values: Floats, frame: pd.DataFrame) -> Floats:
        name = str(self.function(node))
        if name not in _STATEFUL:
            return values if name == "I" else np.asarray(getattr(np, name)(values))
        from formulaic.transforms import TRANSFORMS

        x, options = self._finite(values, frame), self._options(node, _STATEFUL[name])
        if name in ("poly", "bs"):
            x = x.reshape(len(frame))
        is_orthogonal = name == "poly" and not options.get("raw") and node not in self._states
        if is_orthogonal and options.get("degree", 1) >= (distinct := len(np.unique(x))):
            raise InputError(
                f"{self.name}: the degree must be below the number of different values, "
                f"{distinct}. Lower it."
            )
        result = TRANSFORMS[name](x, **options, _state=self._states.setdefault(node, {}))
        result = getattr(result, "__wrapped__", result)
        return np.column_stack([*result.values()]) if isinstance(result, dict) else result

    def _options(self, node: ast.Call, in_order: tuple[str, ...]) -> dict[str, Any]:
        """The arguments of a transform after the first, as formulaic takes them."""
        given = dict(zip(in_order, node.args[1:], strict=False)) | self.keywords(node)
        if len(given) < len(node.args) - 1 + len(node.keywords):
            raise InputError(f"{self.name} has too many arguments. Remove one.")
        options = {}
        for key, item in given.items():
            value = self.constant(item)
            if isinstance(value, str) and key != "extrapolation":
                if value not in ("T", "F", "None", "NULL"):
                    raise InputError(f"{self.name}: '{value}' is not a number, TRUE or FALSE.")
                value = {"T": True, "F": False}.get(value)
            if key in ("degree", "df") and value is not None:
                if not isinstance(value, int) or not 0 < value <= _HIGHEST_DEGREE:
                    raise InputError(
                        f"{self.name}: '{key}' is a whole number from 1 to the limit of "
                        f"{_HIGHEST_DEGREE}. Correct it."
                    )
            elif key == "knots" and value is not None:
                value = sorted(np.ravel(value).tolist())
            options[key] = value
        return options


class Quantity:
    """One number for each row: a column, or else arithmetic on columns such as "end - start"."""

    def __init__(self, frame: pd.DataFrame, text: str) -> None:
        is_name = match_column(frame, text) or not re.search(r"[-−+*/(<>=`]", text)
        self._expression = None if is_name else Expression(plain_text(text))
        if self._expression is None:
            self.name = find_column(frame, text)
            self.columns = [self.name]
        else:
            self._expression.bind(self._expression.tree, frame)
            self.name, self.columns = text, self._expression.columns

    @property
    def is_column(self) -> bool:
        return self._expression is None

    def added_to(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with a column called `name`, so that errors can name it like any other."""
        if self._expression is None:
            return frame
        values = self._expression.values(self._expression.tree, frame)
        if values.shape[1] > 1:
            raise InputError(f"{self.name} gives several columns, and one is needed.")
        frame = frame.copy(deep=False)
        frame[self.name] = values[:, 0]
        return frame
