"""A study described by its aims, data, estimands, methods and performance measures (ADEMP)."""

from collections.abc import Mapping
from typing import Any

from fastsim.display.tables import Grid
from fastsim.engine.model.study import Component
from fastsim.report import estimands
from fastsim.report.digest import Digest, is_null
from fastsim.report.pivot import groups
from fastsim.report.selection import level_text

_MOST_LEVELS = 40
_LONGEST_VALUE = 400


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shown_measures(digest: Digest) -> list[str]:
    return list(dict.fromkeys(key[0] for key in groups(digest)))


def aims(digest: Digest) -> str:
    """What the design itself says of them. The study's description gives the rest."""
    names = [digest.measure(name).title for name in shown_measures(digest)]
    names = [name if name in digest.own_measures else name[0].lower() + name[1:] for name in names]
    by = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    verb = "compares" if len(digest.methods) > 1 else "evaluates"
    text = f"The study {verb} {_counted(len(digest.methods), 'method')}" + f" by {by}" * bool(by)
    text += f", in {_counted(len(digest.scenarios), 'scenario')}"
    return text + f" that vary {', '.join(digest.factors)}" * (len(digest.scenarios) > 1) + "."


def _value(value: Any) -> str:
    """Rounded for reading. The study file at the end of the page has every digit."""
    if isinstance(value, Mapping):
        return "{" + _settings(value) + "}"
    if isinstance(value, list | tuple):
        text = "[" + ", ".join(map(_value, value[:_LONGEST_VALUE])) + "]"
        return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + " …"
    return f"{value:.6g}" if isinstance(value, float) else level_text(value)


def _settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in settings.items())


def _options(stated: Any, part: Component) -> str:
    """Those that the study states, which may be defaults, and all that are not defaults."""
    stated = stated if isinstance(stated, Mapping) else {}
    options = {k: v for k, v in stated.items() if k not in ("generator", "method", "vary")}
    settings = dict(part.settings)
    if part.looks:
        # The study's levels are given elsewhere.
        plan = {k: v for k, v in settings.pop("looks").items() if k != "alpha"}
        settings |= {
            "looks": plan.pop("at"),
            **{k: v for k, v in plan.items() if k not in settings},
        }
    return _settings(options | settings)


def _about(digest: Digest, role: str, part: Component) -> str:
    return "The study's own code." if part.own else digest.about(role, part.name)


def mechanisms(digest: Digest) -> list[Grid]:
    generator = digest.generator
    about = _about(digest, "generator", generator)
    rows = [["Generator", generator.name + f": {about}" * bool(about)]]
    if fixed := _options(digest.definition.get("data"), generator):
        rows.append(["Fixed parameters", fixed])
    for name in digest.definition.get("prior") or ():
        rows.append([f"Prior of {name}", _value(digest.scenarios[-1].parameters[name])])
    combinations = 1
    for name in digest.factors:
        levels = list(dict.fromkeys(level_text(s.labels[name]) for s in digest.scenarios))
        more = f" and {len(levels) - _MOST_LEVELS:,} more" * (len(levels) > _MOST_LEVELS)
        rows.append([f"Factor {name}", ", ".join(levels[:_MOST_LEVELS]) + more])
        combinations *= len(levels)
    if len(digest.factors) > 1:
        share = (
            "every one"
            if combinations == len(digest.scenarios)
            else f"some of the {combinations:,}"
        )
        rows.append(["Scenarios", f"{len(digest.scenarios):,} combinations of levels: {share}"])
    named = [
        [name, str(label), _settings(value) if isinstance(value, Mapping) else _value(value)]
        for name, levels in digest.definition.get("vary", {}).items()
        if isinstance(levels, Mapping)
        for label, value in levels.items()
    ]
    grids = [Grid("Data", ["part", "value"], rows, 2)]
    return grids + [Grid("Named levels", ["factor", "level", "value"], named, 3)] * bool(named)


def targets(digest: Digest) -> list[str]:
    """The null hypotheses of the tests, and the estimates that have no true value."""
    lines, tested = [], dict.fromkeys(r["method"] for r in digest.records if r["alpha"])
    nulls: dict[tuple[str, int], list[str]] = {}
    for method in tested:
        stated = digest.definition.get("methods", {})
        section = stated.get(method, stated.get(method.partition("[")[0]))
        has_own = method in digest.scenarios[0].method_nulls and isinstance(section, Mapping)
        null = section.get("null") if has_own else digest.definition.get("null")
        conditions = null if isinstance(null, list) else [null]
        text = "; or ".join(_settings(each) for each in conditions if isinstance(each, Mapping))
        count = sum(is_null(scenario, [method]) for scenario in digest.scenarios)
        nulls.setdefault((text, count), []).append(method)
    for (text, count), methods in nulls.items():
        whose = "the tests" if len(nulls) == 1 else ", ".join(methods)
        if count:
            which = f", those with {text}" * bool(text)
            lines.append(
                f"The null hypothesis of {whose} holds in {_counted(count, 'scenario')}{which}."
            )
        else:
            lines.append(
                f"The study names no scenario in which the null hypothesis of {whose} holds."
            )
    lines += estimands.lacking_truth(digest, digest.records)
    terms = {r["term"]: None for r in estimands.estimated(digest, digest.records)}
    for record in estimands.estimated(digest, digest.records):
        if (estimand := digest.estimand(record)).source != "none" or estimand.why:
            terms.pop(record["term"], None)
    if terms:
        lines.append(f"No true value is known for {', '.join(terms)}, so no bias or coverage is.")
    return lines


def methods(digest: Digest) -> Grid:
    stated = digest.definition.get("methods", {})
    rows = [
        [label, method.name, _options(stated.get(label), method) or "the defaults"]
        for label, method in digest.methods.items()
    ]
    about = {m.name: _about(digest, "method", m) for m in digest.methods.values()}
    notes = [f"{name}: {text}" for name, text in about.items() if text]
    title = "Methods, all applied to the same data sets"
    return Grid(title, ["label", "method", "options"], rows, 3, notes)


def performance(digest: Digest) -> Grid:
    measures = {name: digest.measure(name) for name in shown_measures(digest)}
    rows = [[measure.title, measure.meaning] for measure in measures.values()]
    notes = []
    if any(record["alpha"] for record in digest.records):
        notes.append(f"Tests are judged at α = {', '.join(f'{a:g}' for a in digest.alpha)}.")
    if versus := digest.definition.get("compare_to"):
        notes.append(f"Each other method is paired with {versus}, on the data sets valid for both.")
    if not digest.exact:
        notes.append("Every figure has its Monte Carlo standard error.")
    if not digest.own_measures.keys().isdisjoint(measures):
        notes.append(
            "That of the study's own measure is from a bootstrap of the replicates, unless its "
            "function gives one."
        )
    return Grid("Measures", ["measure", "definition"], rows, 2, [" ".join(notes)] * bool(notes))
