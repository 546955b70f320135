"""One variable of a model formula: a column, C(column), or arithmetic on columns."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats, Ints
from fastsim.core.errors import InputError, unknown
from fastsim.data.expressions import CATEGORICAL, Expression, holds_dates
from fastsim.data.frames import categories, find_column, name_rows, refuse_rows
from fastsim.display.tables import level_name

_TREATMENT = ("Treatment", "contr.treatment")


class Variable:
    """After `learn`, `levels` is empty for numbers, and has the reference first for categories.

    As in R, a variable of true and false is categorical. Its one contrast has the bare `name`.
    """

    def __init__(self, frame: pd.DataFrame, expression: Expression) -> None:
        self.levels: list[str] = []
        self.size = 1
        self.is_declared = self.is_logical = False
        self._expression, self.name = expression, expression.name
        self._reference: Any = None
        self._order: Any = None
        self._by_position = False
        self._tree = self._unwrapped(expression.tree)
        expression.bind(self._tree, frame)
        self.columns = expression.columns
        self.is_column = expression.column(self._tree) is not None
        inner = self.columns[0] if self.is_column else expression.shown(self._tree)
        if self.is_declared:
            self.name = f"C({inner})"
        elif self.is_column:
            self.name = inner

    def learn(self, frame: pd.DataFrame) -> None:
        """Fix the levels, or the number of columns, from the rows that a model is fitted to."""
        if self.is_declared or self._is_text(frame):
            self.levels = self._arranged(self._categories(frame)[1])
        elif self._expression.is_logical(self._tree, frame):
            self.is_logical, self.levels = True, ["False", "True"]
        self.size = len(self.levels) or self.numbers(frame).shape[1]

    def column_name(self, place: int, is_contrast: bool) -> str:
        if is_contrast:
            return self.name if self.is_logical else f"{self.name}[T.{self.levels[place]}]"
        if self.levels:
            return f"{self.name}[{self.levels[place]}]"
        return f"{self.name}[{place + 1}]" if self.size > 1 else self.name

    def numbers(self, frame: pd.DataFrame) -> Floats:
        return self._expression.values(self._tree, frame)

    def is_log_of_zero(self, frame: pd.DataFrame) -> Flags:
        """For each row. `numbers` refuses such rows."""
        if self.is_declared:
            return np.zeros(len(frame), bool)
        values = self._expression.unchecked(self._tree, frame).reshape(len(frame), -1)
        return np.asarray(np.isneginf(values).any(axis=1))

    def codes(self, frame: pd.DataFrame) -> Ints:
        """Indices into `levels`."""
        if self.is_logical:
            return np.asarray(self._number(frame) != 0, np.int64)
        codes, labels = self._categories(frame)
        index = {level: k for k, level in enumerate(self.levels)}
        indices = np.array([index.get(label, -1) for label in labels])[codes]
        if (new := indices < 0).any():
            error = unknown(f"level of {self.name}", labels[codes[np.argmax(new)]], self.levels)
            raise InputError(f"{name_rows(frame, new)}: {error}")
        return indices

    def _number(self, frame: pd.DataFrame) -> Floats:
        values = self.numbers(frame)
        if values.shape[1] > 1:
            raise InputError(f"{self.name} gives several columns, so it cannot be categorical.")
        return values[:, 0]

    def _unwrapped(self, node: ast.expr) -> ast.expr:
        """What is inside C(...), whose reference level and order are recorded."""
        function = self._expression.function(node)
        if not isinstance(node, ast.Call) or function not in CATEGORICAL:
            return node
        options = self._expression.keywords(node)
        if not 1 <= len(node.args) <= 2 or not {*options} <= {"reference", "ref", "base", "levels"}:
            raise InputError(f"{self.name} cannot be read. Write C(x), or C(x, reference='a').")
        inner, self.is_declared = self._unwrapped(node.args[0]), True
        if "levels" in options:
            self._order = self._choice(options.pop("levels"))
        for choice in map(self._choice, [*node.args[1:], *options.values()]):
            if isinstance(choice, list) and function == "factor":
                self._order = choice
            else:
                self._reference = choice
                self._by_position = function == "relevel" and type(choice) is int
        return inner

    def _choice(self, node: ast.expr) -> Any:
        if self._expression.column(node) in _TREATMENT:
            return None
        if isinstance(node, ast.Call) and self._expression.function(node) in _TREATMENT:
            inner = [*node.args, *(item.value for item in node.keywords)]
            return self._expression.constant(inner[-1]) if inner else None
        return self._expression.constant(node)

    def _is_text(self, frame: pd.DataFrame) -> bool:
        """Numbers with a few words among them are a slip, and are not taken for categories."""
        column = self.columns[0]
        values = frame[column]
        if not self.is_column or values.dtype.kind in "biufm" or holds_dates(values):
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

    def _categories(self, frame: pd.DataFrame) -> tuple[Ints, list[str]]:
        if not self.is_column:
            return categories(pd.Series(self._number(frame)))
        column = find_column(frame, self.columns[0])
        refuse_rows(frame, column, frame[column].isna().to_numpy(), "Fill it in.")
        values = frame[column]
        return categories(values.astype(str) if values.dtype.kind == "M" else values)

    def _arranged(self, labels: list[str]) -> list[str]:
        if len(labels) < 2:
            raise InputError(
                f"{self.name} has the one level '{labels[0]}'. Remove it from the formula."
            )
        if self._order is not None:
            if not isinstance(self._order, list):
                raise InputError(f"{self.name}: give `levels` as a list, such as c('a', 'b').")
            present = [label for label in map(level_name, self._order) if label in labels]
            if left_out := [label for label in labels if label not in present]:
                raise InputError(f"{self.name}: `levels` lacks '{left_out[0]}'. List every level.")
            labels = list(dict.fromkeys(present))
        if self._reference is None:
            return labels
        wanted = level_name(self._reference)
        if self._by_position and labels[self._reference - 1 : self._reference] != [wanted]:
            raise InputError(
                f"{self._expression.name}: in R, a number there is a place among the levels and "
                f"not a level. Write C(x, reference={wanted}) for the level {wanted}."
            )
        same = [label for label in labels if label.casefold() == wanted.casefold()]
        if not same:
            raise unknown(f"reference level of {self.name}", wanted, labels)
        return list(dict.fromkeys([wanted if wanted in same else same[0], *labels]))
