"""One variable of a model formula: a column, C(column), or arithmetic on columns.

Expressions are interpreted from their syntax tree, so a formula can run no code.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError, unknown
from fastsim.data.frames import categories, find_column, name_rows, numbers, refuse_rows
from fastsim.display.tables import level_name

_TYPOGRAPHY = str.maketrans("“”„‘’−～\u00a0\n\r\t", '"""\'\'-~    ')
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.BitAnd: np.logical_and,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")
# formulaic's transforms that remember a centre, a scale or knots.
_STATEFUL = ("center", "scale", "poly", "bs")
_CATEGORICAL = ("C", "factor", "relevel")
_TREATMENT = ("Treatment", "contr.treatment")
_FUNCTIONS = ("C", "I", *_ELEMENTWISE, *_STATEFUL)
_HIGHEST_DEGREE = 50


def plain_text(formula: str) -> str:
    """Without a word processor's quotes and dashes, and R's as.factor, which is no Python name."""
    parts = formula.split("`")
    parts[::2] = [
        part.translate(_TYPOGRAPHY).replace("as.factor(", "factor(") for part in parts[::2]
    ]
    return "`".join(parts)


def _dotted(node: ast.expr) -> str | None:
    """A name, which as in R may have dots in it."""
    if isinstance(node, ast.Attribute):
        head = _dotted(node.value)
        return head and f"{head}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class Variable:
    """After `learn`, `levels` is empty for numbers, and has the reference first for categories."""

    def __init__(self, frame: pd.DataFrame, text: str, is_name: bool) -> None:
        self.columns: list[str] = []
        self.levels: list[str] = []
        self.size = 1
        self._quoted: dict[str, str] = {}
        self._states: dict[ast.expr, dict[str, Any]] = {}
        self._declared = False
        self._reference: Any = None
        self._order: Any = None
        self.name = text
        source = f"`{text}`" if is_name else text
        self._tree = self._unwrapped(self._parsed(source))
        self._resolve(self._tree, frame)
        if not self.columns:
            raise InputError(f"{text} uses no column. Remove it from the formula.")
        if column := self._column(self._tree):
            spelled = find_column(frame, column)
            self.name = f"C({spelled})" if self._declared else spelled if is_name else text
        elif self._declared:
            self.name = f"C({self._shown(self._tree)})"

    def learn(self, frame: pd.DataFrame) -> None:
        """Fix the levels, or the number of columns, from the rows that a model is fitted to."""
        if self._declared or self._is_text(frame):
            self.levels = self._arranged(self._categories(frame)[1])
            self.size = len(self.levels)
        else:
            self.size = self.values(frame).shape[1]

    def names(self, whole: bool) -> list[str]:
        """Of its columns, with or without one for the reference level."""
        if self.levels and not whole:
            return [f"{self.name}[T.{level}]" for level in self.levels[1:]]
        parts = self.levels or (range(1, self.size + 1) if self.size > 1 else [])
        return [f"{self.name}[{part}]" for part in parts] or [self.name]

    def values(self, frame: pd.DataFrame) -> Any:
        """Indices into `levels`, or else a matrix of finite numbers."""
        if not self.levels:
            return self._numbers(frame)
        codes, labels = self._categories(frame)
        index = {level: k for k, level in enumerate(self.levels)}
        indices = np.array([index.get(label, -1) for label in labels])[codes]
        if (new := indices < 0).any():
            error = unknown(f"level of {self.name}", labels[codes[np.argmax(new)]], self.levels)
            raise InputError(f"{name_rows(frame, new)}: {error}")
        return indices

    def _parsed(self, source: str) -> ast.expr:
        def quote(found: re.Match[str]) -> str:
            if found[1] is None:
                return "**" if found[0] == "^" else found[0]
            key = f"_quoted_{len(self._quoted)}_"
            self._quoted[key] = found[1]
            return key

        try:
            python = re.sub(r"`([^`]*)`|'[^']*'|\"[^\"]*\"|\^", quote, source)
            return ast.parse(python.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise self._not_understood() from None

    def _not_understood(self) -> InputError:
        return InputError(
            f"{self.name} cannot be read. A term may use columns, numbers, + - * / ^, comparisons "
            f"and the functions {', '.join(_FUNCTIONS)}."
        )

    def _shown(self, node: ast.expr) -> str:
        return re.sub(r"_quoted_\d+_", lambda key: f"`{self._quoted[key[0]]}`", ast.unparse(node))

    def _column(self, node: ast.expr) -> str | None:
        name = _dotted(node)
        return self._quoted.get(name, name) if name else None

    def _unwrapped(self, node: ast.expr) -> ast.expr:
        """What is inside C(...), whose reference level and order are taken note of."""
        if not isinstance(node, ast.Call) or _dotted(node.func) not in _CATEGORICAL:
            return node
        options = {item.arg: item.value for item in node.keywords}
        if not 1 <= len(node.args) <= 2 or not {*options} <= {"reference", "ref", "base", "levels"}:
            raise InputError(f"{self.name} cannot be read. Write C(x), or C(x, reference='a').")
        self._declared = True
        if "levels" in options:
            self._order = self._constant(options.pop("levels"))
        for choice in [*node.args[1:], *options.values()]:
            self._reference = self._constant(choice)
        return self._unwrapped(node.args[0])

    def _constant(self, node: ast.expr) -> Any:
        """A level or a list of them. A shell strips quotes, so a bare word counts as text."""
        if isinstance(node, ast.Call) and _dotted(node.func) in _TREATMENT:
            inner = [*node.args, *(item.value for item in node.keywords)]
            return self._constant(inner[0]) if inner else None
        if isinstance(node, ast.Call) and _dotted(node.func) == "c":
            return [self._constant(item) for item in node.args]
        if isinstance(node, ast.List | ast.Tuple):
            return [self._constant(item) for item in node.elts]
        try:
            return self._column(node) or ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self._not_understood() from None

    def _resolve(self, node: ast.expr, frame: pd.DataFrame) -> None:
        """Check the syntax, and collect the columns."""
        if column := self._column(node):
            self.columns.append(find_column(frame, column))
        for operand in self._operands(node):
            self._resolve(operand, frame)

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        match node:
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return [operand]
            case ast.Call(_, [first, *more], options):
                if self._function(node) not in _STATEFUL and (more or options):
                    raise InputError(f"{self.name}: give {self._function(node)} one argument.")
                return [first]
            case ast.Constant(int() | float() | str()):
                return []
        if self._column(node):
            return []
        raise self._not_understood()

    def _function(self, node: ast.Call) -> str:
        name = (_dotted(node.func) or "").removeprefix("np.")
        if name in _CATEGORICAL:
            raise InputError(f"{self.name}: {name}() cannot be part of arithmetic. Use it alone.")
        if name not in _FUNCTIONS:
            raise unknown("function in the formula", name, _FUNCTIONS)
        return name

    def _is_text(self, frame: pd.DataFrame) -> bool:
        """Numbers with a few words among them are a slip, and are not taken for categories."""
        if not self._column(self._tree):
            return False
        column = self.columns[0]
        values = frame[column]
        if pd.api.types.is_numeric_dtype(values):
            return False
        if isinstance(values.dtype, pd.CategoricalDtype):
            return True
        words = pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
        if words.sum() * 2 > len(values) or values[words].nunique() > values[~words].nunique():
            return True
        cure = (
            f"Its other values are numbers: correct this one, or write C({column}) for categories."
        )
        refuse_rows(frame, column, words & values.notna().to_numpy(), cure)
        return False

    def _categories(self, frame: pd.DataFrame) -> tuple[Any, list[str]]:
        if name := self._column(self._tree):
            column = find_column(frame, name)
            refuse_rows(frame, column, frame[column].isna().to_numpy(), "Fill it in.")
            return categories(frame[column])
        return categories(pd.Series(self._numbers(frame)[:, 0]))

    def _arranged(self, labels: list[str]) -> list[str]:
        if len(labels) < 2:
            raise InputError(
                f"{self.name} has the one level '{labels[0]}'. Remove it from the formula."
            )
        first = self._order if isinstance(self._order, list) else []
        present = [label for label in map(level_name, first) if label in labels]
        if first and (left_out := [label for label in labels if label not in present]):
            raise InputError(f"{self.name}: `levels` lacks '{left_out[0]}'. List every level.")
        if self._reference is not None:
            wanted = level_name(self._reference)
            same = [label for label in labels if label.casefold() == wanted.casefold()]
            if not same:
                raise unknown(f"reference level of {self.name}", wanted, labels)
            present.insert(0, wanted if wanted in same else same[0])
        return list(dict.fromkeys([*present, *labels]))

    def _numbers(self, frame: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                result = self._evaluated(self._tree, frame)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError, RuntimeError) as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise InputError(f"{self.name} cannot be computed ({reason}). Correct it.") from None
        return self._finite(result.reshape(len(frame), -1), frame)

    def _finite(self, result: Any, frame: pd.DataFrame) -> Any:
        if (bad := ~np.isfinite(result.reshape(len(frame), -1)).all(axis=1)).any():
            first = frame.iloc[int(np.argmax(bad))]
            where = ", ".join(f"{c} = {first[find_column(frame, c)]}" for c in self.columns)
            raise InputError(
                f"{name_rows(frame, bad)}: {self.name} is not a finite number where {where}. "
                "Change the term, or leave such rows out."
            )
        return result

    def _evaluated(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        if name := self._column(node):
            return numbers(frame, find_column(frame, name))
        if isinstance(node, ast.Constant):
            return np.float64(node.value)  # type: ignore[arg-type]
        operands = self._operands(node)
        if isinstance(node, ast.Call):
            return self._called(node, self._evaluated(operands[0], frame), frame)
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [ast.Constant(str(level))]):
                codes, labels = categories(frame[find_column(frame, self._column(left) or "")])
                if node not in self._states and level not in labels:
                    raise unknown(f"level in {self.name}", level, labels)
                self._states[node] = {}
                return _OPERATORS[type(op)](np.array(labels)[codes], level).astype(float)
        sign = node.ops[0] if isinstance(node, ast.Compare) else node.op  # type: ignore[attr-defined]
        values = [self._evaluated(operand, frame) for operand in operands]
        return np.asarray(_OPERATORS[type(sign)](*values), dtype=float)

    def _called(self, node: ast.Call, values: Any, frame: pd.DataFrame) -> Any:
        name = self._function(node)
        if name not in _STATEFUL:
            return values if name == "I" else getattr(np, name)(values)
        from formulaic.transforms import TRANSFORMS

        more = [self._argument(item) for item in node.args[1:]]
        options = {str(item.arg): self._argument(item.value) for item in node.keywords}
        state = self._states.setdefault(node, {})
        result = TRANSFORMS[name](self._finite(values, frame), *more, **options, _state=state)
        result = getattr(result, "__wrapped__", result)
        return np.column_stack([*result.values()]) if isinstance(result, dict) else result

    def _argument(self, node: ast.expr) -> Any:
        value = self._constant(node)
        if isinstance(value, int) and value > _HIGHEST_DEGREE:
            raise InputError(f"{self.name}: the limit for a degree is {_HIGHEST_DEGREE}. Lower it.")
        return {"TRUE": True, "FALSE": False}.get(value, value) if isinstance(value, str) else value
