"""The type of each row's effect, and the type that is pooled, from the names that users give."""

from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Flags
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data.frames import name_rows
from fastsim.meta._effects import NAMES, OF_RISKS, EffectType
from fastsim.meta._layouts import EVENTS, LAYOUTS, Rows, is_named
from fastsim.meta._ratios import type_of_ratios

# These match a word in lower case, with all but its letters and digits removed.
_ODDS, _RISK = "(or|oddsratios?)", "(rr|riskratios?|relativerisks?)"
_SPELLINGS = {
    "lor": f"(l|ln|log)?{_ODDS}|logodds",
    "lrr": f"(l|ln|log)?{_RISK}",
    "rd": "a?rd|(absolute)?riskdiff(erences?)?",
    "d": "d|cohens?d",
    "g": "g|hedges?g",
    "r": "r|cor|corr|correlation",
    "z": "z|zcor|fishers?z",
}
# The names of columns that hold something else.
_OTHERS = {
    "lrr": f"(l|ln|log|a|adj|adjusted)?({_ODDS}|hr|hazardratio)|{_SPELLINGS['rd']}|[ws]?md",
    "rd": f"(l|ln|log|a|adj|adjusted)?({_ODDS}|{_RISK}|hr|hazardratio)|smd",
}
_NO_TYPES = {
    "(l|ln|log)?(hr|irr|(hazard|rate|incidencerate)ratio)": "Leave out 'effect', and set 'scale' "
    "to ratio for ratios, or to difference for their logarithms.",
    "w?md|meandiff(erence)?": "Leave out 'effect', and give each difference with its 'se'.",
    "smd": "Use g for Hedges' g, or d for Cohen's d.",
    "peto|petoor|mh|mantelhaenszel": "Set 'pooling' to peto or mantel-haenszel.",
}


def effect_type(word: Any) -> str:
    """From any usual spelling, such as RR for lrr."""
    for pattern, cure in _NO_TYPES.items():
        if is_named(pattern, str(word)):
            raise InputError(f"unknown effect '{word}'. {cure}")
    found = (kind for kind, pattern in _SPELLINGS.items() if is_named(pattern, str(word)))
    return str(checked("effect", next(found, word), EffectType))


def names_a_ratio(word: Any) -> bool:
    """Whether a spelling is that of a ratio itself, and not of its logarithm."""
    return is_named(f"{_ODDS}|{_RISK}", str(word))


def types_of(rows: Rows, layout: Array, effect: str | None, notes: list[str]) -> tuple[Array, str]:
    """The type that each row is read as, and the one that all are converted to."""
    kinds = np.array([each.kind for each in LAYOUTS], dtype=object)[layout]
    shown = np.array([each.shown for each in LAYOUTS], dtype=object)[layout]
    if (stated := kinds == "").any():
        kinds[stated] = shown[stated] = _stated_types(rows, stated, effect, notes)
    tables = layout == LAYOUTS.index(EVENTS)
    if effect is None and len(others := set(shown[~tables])) == 1 and others <= set(OF_RISKS):
        (effect,) = others
    if effect in OF_RISKS:
        kinds[tables] = effect
    if effect is None and len(set(shown)) > 1:
        effect = "g"
        notes.append("The types differ, so all are converted to g; 'effect' chooses another.")
    effect = effect or shown[0]
    for own in dict.fromkeys(kinds):
        if own != effect and {own, effect} & set(OF_RISKS):
            raise InputError(
                f"{name_rows(rows.frame, kinds == own)}: an effect of type {own} cannot be "
                f"converted to {effect}, as a risk ratio or difference depends on the risks. Give "
                "each study's events1, n1, events2 and n2, or pool only rows of one type."
            )
    return kinds, effect


def _stated_types(rows: Rows, stated: Flags, effect: str | None, notes: list[str]) -> Any:
    """Of the rows that give their effect."""
    if "type" in rows.roles:
        words = rows.frame[rows.roles["type"]].astype(str).str.strip().str.lower()
        cure = (
            "The type of an effect is d, g, lor, r or z; or lrr for a log risk ratio, or rd for a "
            "risk difference. Rename a column that means another thing."
        )
        rows.refuse("type", stated & ~words.isin(list(NAMES)).to_numpy(), cure)
        if rows.are_ratios:
            are_logs = words.isin(["lor", "lrr"]).to_numpy()
            rows.refuse("type", stated & ~are_logs, "That type is no log ratio.")
        return words.to_numpy()[stated]
    name = rows.roles["effect"]
    if effect in OF_RISKS and is_named(_OTHERS[effect], name):
        raise InputError(
            f"by its name, column '{name}' does not hold a {NAMES[effect].removeprefix('log ')}, "
            "and only tables convert to one. Leave out --effect, or give each study's events1, n1, "
            "events2 and n2."
        )
    if rows.are_ratios and (kind := type_of_ratios(name, effect)):
        return kind
    if effect:
        notes.append(f"With no column 'type', the effects given are taken to be {NAMES[effect]}.")
    elif not stated.all():
        raise InputError(
            f"{name_rows(rows.frame, stated)}: an effect of no type cannot be pooled with those "
            "computed for the other rows. Add a column 'type', or set 'effect' (--effect)."
        )
    return effect or ""
