"""Words on the edges of a table that tell totals, counts and variables from categories.

The numbers decide where they can. A word only tips the balance between readings that both fit them.
"""

import re

_TOTAL = (
    r"(grand |row |column |col |sub-? ?)?(totals?|sums?)( \(?n\)?| général| general)?|all|σ|∑"
    r"|margin|summe|gesamt(summe|ergebnis)?|insgesamt|totale?|totaal|totalt|totaux|somme"
    r"|suma|soma|summa|итого|всего|計|合計|総計|小計|合计|总计|합계"
)
_SUMMARY = r"mean|average|median|overall|pooled|combined|sd|mittelwert|moyenne|平均"
_COUNT = r"n|counts?|freq\.?|frequency|frequencies|anzahl|häufigkeit|effectif|度数|人数|件数"
# These may as well be a subject's number or a measurement.
_PERHAPS_COUNT = r"#|number|num|weights?|cases|len"
_ASIDE = r"remarks?|notes?|comments?|percent(age)?|prop(ortion)?|%|備考"
_VARIABLE = (
    r"(.* )?(dose|dosage|dosis|group|rows?|level|year|age|arm|treatment|category|class|grade|stage"
    r"|score|status|week|month|day|time|id|label|name|study|exposure|concentration|用量|群)"
    r"(\s*[(\[].*)?|.*\\.*"
)


def _matches(pattern: str, text: object) -> bool:
    return bool(re.fullmatch(pattern, str(text).casefold().replace("_", " ").strip(" :")))


def is_total(text: object) -> bool:
    return _matches(_TOTAL, text)


def hints_at_total(label: str) -> bool:
    """Whether a label suits a total: it is empty, or "n", or has a word such as "all" in it."""
    words = re.findall(r"\w+", label.replace("_", " "))
    is_named = any(is_total(word) or is_summary(word) for word in [label, *words])
    is_named |= any(word.casefold() in ("summary", "model") for word in words)
    return not label.strip() or is_named or names_counts(label)


def is_summary(text: object) -> bool:
    return _matches(_SUMMARY, text)


def is_aside(text: object) -> bool:
    return _matches(_ASIDE, text)


def names_counts(text: object, surely: bool = False) -> bool:
    return _matches(_COUNT, text) or (not surely and _matches(_PERHAPS_COUNT, text))


def names_a_variable(text: object) -> bool:
    return _matches(_VARIABLE, text)


def are_alike(text: object, others: list[str]) -> bool:
    """Whether a label is one of a series, as "son 1" is with "son 2", and "a" with "b"."""

    def stem(item: object) -> str:
        return re.sub(r"[\d.]+|\b[a-z]\b", "#", str(item).casefold())

    return "#" in stem(text) and stem(text) in map(stem, others)
