"""The terms that a user chooses to test, and the control group that they are measured from."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import checked
from fastsim.data.formula import INTERCEPT, ModelMatrix
from fastsim.data.frames import NO_WORDS, YES_WORDS
from fastsim.data.reading import option_name
from fastsim.data.variables import Variable
from fastsim.display.tables import level_name

_CONTROL = re.compile(
    r"((negative|vehicle|solvent|untreated)[\W_]*)?(controls?|ctrl)([\W_]*(group|arm))?"
    r"|placebo|vehicle|sham|untreated|unexposed|(usual|standard([\W_]*of)?)[\W_]*care",
    re.IGNORECASE,
)
# A number with more values than this was measured, and not set like a dose.
_MOST_DOSES = 10


def chosen_terms(term: Any, known: Collection[str]) -> list[list[str]]:
    """The names in each hypothesis of the option `term`, where "a + b" has two.

    Letter case does not matter, and "arm" stands for "C(arm)".
    """
    given = checked("term", term, str | list[str] | None)
    loose = {_loosely(name): name for name in known}
    found = []
    for text in [given] if isinstance(given, str) else given or []:
        # A plus within brackets or backticks is part of a name.
        pieces = re.findall(r"(?:`[^`]*`|\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)|[^+])+", text)
        parts = [text] if text in known else [piece.strip() for piece in pieces] or [text]
        names = [part if part in known else loose.get(_loosely(part), part) for part in parts]
        for name in names:
            if name not in known:
                raise unknown("term", name, known)
        found.append(list(dict.fromkeys(names)))
    return found


def single_term(term: Any, known: Collection[str]) -> str | None:
    """For a fit that tests one of its hypotheses at a time."""
    names = list(dict.fromkeys(name for own in chosen_terms(term, known) for name in own))
    if len(names) > 1:
        raise InputError(
            f"{option_name('--term')} names {', '.join(names)}, which this fit cannot test "
            "together. Name one of them."
        )
    return names[0] if names else None


def _loosely(name: str) -> str:
    bare = re.sub(r"\bC\(([^(),]*)[^()]*\)", r"\1", name.replace("`", ""))
    return bare.replace(" ", "").casefold()


def _known(design: ModelMatrix) -> dict[str, list[int]]:
    known = {name: [k] for k, name in enumerate(design.names)} | design.terms
    known.pop(INTERCEPT, None)
    return known


def columns_as_named(hypotheses: Iterable[str], design: ModelMatrix) -> list[int]:
    """Those of `chosen_columns`, in the order in which their terms were named."""
    known = _known(design)
    named = (name for names in chosen_terms([*hypotheses], known) for name in names)
    return list(dict.fromkeys(column for name in named for column in known[name]))


def chosen_columns(term: Any, design: ModelMatrix) -> dict[str, list[int]]:
    """The columns of each hypothesis, which names terms or single columns."""
    known = _known(design)
    return {
        " + ".join(names): sorted({k for name in names for k in known[name]})
        for names in chosen_terms(term, known)
    }


def contrast_from(
    stated: Any, names: Sequence[str], of_term: Callable[[str], Sequence[int]]
) -> Floats:
    """The independent rows of a hypothesis that sums of the named coefficients are all 0.

    It is stated by terms, mappings of names to weights, or rows of weights. `of_term` gives the
    places of a term's coefficients.
    """

    def rows(item: Any) -> Floats:
        if isinstance(item, str):
            return np.eye(len(names))[[names.index(item)] if item in names else [*of_term(item)]]
        return weights_from(item, names)[None]

    try:
        if isinstance(stated, pd.DataFrame):
            stated = [row for _, row in stated.iterrows()]
        items = [stated] if isinstance(stated, str | Mapping | pd.Series) else list(stated)
        is_row = items and np.isscalar(items[0]) and not isinstance(items[0], str)
        contrast = np.vstack([rows(item) for item in ([items] if is_row else items)])
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            "a hypothesis is a term, a mapping of coefficients to weights, a row of up to "
            f"{len(names)} weights, or a list of those."
        ) from None
    if not np.isfinite(contrast).all() or not contrast.any():
        raise InputError("the contrast needs finite weights, not all of them 0.")
    independent: list[Floats] = []
    for row in contrast:
        if np.linalg.matrix_rank([*independent, row]) > len(independent):
            independent.append(row)
    return np.array(independent)


def weights_from(given: Any, names: Sequence[str]) -> Floats:
    """One number for each coefficient, from a mapping or a row. Any that is left out is 0."""
    row = np.zeros(len(names))
    if isinstance(given, Mapping) or (
        isinstance(given, pd.Series) and given.index.dtype.kind == "O"
    ):
        for name, weight in given.items():
            if name not in names:
                raise unknown("coefficient", str(name), names)
            row[names.index(name)] = weight
    else:
        row[: len(given)] = given
    return row


def control_among(labels: Sequence[str], column: str = "") -> int:
    """The place of the first label that names a control, or else 0.

    If the `column` has such a name, and its labels are a no and a yes, the yes is the control.
    """
    words = [label.strip().casefold() for label in labels]
    is_flag = len(words) == 2 and words[0] in NO_WORDS and words[1] in YES_WORDS
    if is_flag and _CONTROL.fullmatch(column.strip()):
        return 1
    return next((k for k, word in enumerate(words) if _CONTROL.fullmatch(word)), 0)


def tests_them_all(terms: Sequence[str], example: str) -> str:
    """The warning of a plan for which no term was chosen."""
    return (
        f"The plan tests all of {', '.join(terms)} together, so any one of them can give it its "
        f"power. To plan for one, such as {example}, name it with {option_name('--term')}."
    )


def only_the_first(chosen: Sequence[str]) -> list[str]:
    """The warning of a plan for which several hypotheses were chosen, if they were."""
    text = "The plan tests only the first term that was named, {}. For both, write '{} + {}'."
    return [text.format(chosen[0], *chosen[:2])] if len(chosen) > 1 else []


@dataclass(frozen=True)
class Target:
    """What the plan of a regression tests: the first chosen hypothesis, or else all slopes.

    `control` has a value for each of `columns`, at which the plan's effect changes nothing.
    """

    columns: list[int]
    words: str
    control: Floats
    control_note: str
    warnings: list[str]

    @classmethod
    def of(
        cls, design: ModelMatrix, frame: pd.DataFrame, chosen: Mapping[str, list[int]]
    ) -> "Target":
        terms = {name: own for name, own in design.terms.items() if name != INTERCEPT}
        if not terms:
            raise InputError("a study needs an effect to test. Add a covariate to the formula.")
        every = " + ".join(terms), sorted(k for own in terms.values() for k in own)
        label, columns = next(iter(chosen.items()), every)
        touched = [name for name, own in terms.items() if set(own) & set(columns)]
        others = [name for name in terms if name not in touched]
        warnings = only_the_first(list(chosen)) + list(_within(design, touched, others))
        if not chosen and len(terms) > 1:
            warnings.append(tests_them_all(list(terms), touched[0]))
        variables = dict.fromkeys(v for name in touched for v in design.variables[name])
        rows, where = _control_rows(frame, list(variables))
        note = f"The control ({', '.join(where)}) is the same" if where else ""
        return cls(
            columns,
            f"the effect of {label}" + f", adjusted for {', '.join(others)}" * bool(others),
            design.matrix[:, columns][rows].mean(axis=0),
            f"{note or 'A subject at the means is the same'} at every level of the effect.",
            warnings,
        )


def _within(design: ModelMatrix, tested: list[str], others: list[str]) -> Iterator[str]:
    for name in tested:
        if outer := [o for o in others if set(design.variables[name]) < set(design.variables[o])]:
            yield (
                f"{name} is also in {', '.join(outer)}, so the plan tests it only where the other "
                "variables there are 0 or at their reference levels. For its whole effect, name "
                f"the term '{' + '.join([name, *outer])}'."
            )


def _control_rows(frame: pd.DataFrame, variables: Sequence[Variable]) -> tuple[Flags, list[str]]:
    """The rows at each factor's control level and at each lowest dose, and these in words."""
    rows, where = np.ones(len(frame), bool), {}
    for variable in variables:
        for name, level, own in _control_levels(frame, variable):
            if name not in where and (rows & own).any():
                rows, where[name] = rows & own, f"{name} = {level}"
    return rows, list(where.values())


def _control_levels(frame: pd.DataFrame, variable: Variable) -> Iterator[tuple[str, str, Flags]]:
    if variable.levels:
        name = variable.columns[0] if variable.is_column else variable.name
        place = control_among(variable.levels, name)
        yield name, variable.levels[place], variable.codes(frame) == place
        return
    for name in variable.columns:
        if frame[name].dtype.kind in "biuf":
            values = frame[name].to_numpy(float)
            doses, counts = np.unique(values, return_counts=True)
            if len(doses) <= _MOST_DOSES or (doses[0] == 0 and counts[0] > 1):
                control = doses[control_among([*map(level_name, doses[:_MOST_DOSES])], name)]
                yield name, f"{control:g}", values == control
