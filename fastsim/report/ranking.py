"""Methods ranked across scenarios, with what Monte Carlo error and an excess of size leave open."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Floats
from fastsim.core.errors import InputError
from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.model.bradley import BANDS
from fastsim.engine.model.hypotheses import POWERS
from fastsim.engine.model.moments import Z
from fastsim.report import estimands
from fastsim.report.cells import Rounding, rounded
from fastsim.report.digest import Digest, is_null
from fastsim.report.pivot import key_of
from fastsim.report.selection import Selection, listed
from fastsim.report.views import View, leading

_RANKS = ("mean_rank", "rank_lower", "rank_upper")
_PREFERRED = ("size_adjusted_power", "rejection_rate", "mse", "coverage", "empirical_se")
# A test exceeds its size where all of the 95% interval for that lies above this many times α.
_MOST_SIZE = BANDS["stringent"][1]
_POWERS = ("rejection_rate", "size_adjusted_power", "right_cuts_found", *POWERS)


@dataclass(frozen=True)
class Ranking:
    """A record for each method, the best first. Where `demotes`, an excess of size cost rank."""

    view: View
    title: str
    mean_heading: str
    records: list[Record]
    notes: list[str]
    demotes: bool

    def grid(self, rounding: Rounding, short: bool = False) -> Grid:
        def mean(r: Record) -> str:
            error = None if self.view.digest.exact else r["mcse"]
            text = rounded(r["mean"], error, rounding.digits)
            return text if rounding.mcse else text.partition(" ")[0]

        def shortfall(r: Record) -> str:
            value, digits = r["largest_shortfall"], rounding.digits
            return f"{value:#.2g}".rstrip(".") if digits is None else f"{value:.{digits}f}"

        columns: dict[str, Any] = {
            "method": lambda r: self.view.name(r["method"]) if short else r["method"],
            "mean rank": lambda r: f"{r['mean_rank']:.1f}",
            "range": lambda r: f"{r['rank_lower']:.1f}–{r['rank_upper']:.1f}",
            "best": lambda r: f"{r['best']:,}",
            "exceeds size": lambda r: "" if r["exceeds_size"] is None else f"{r['exceeds_size']:,}",
            self.mean_heading: mean,
            "largest shortfall": shortfall,
            "failed, up to": lambda r: f"{100 * r['most_failed']:.2g}%" if r["most_failed"] else "",
        }
        cells = {name: [*map(text, self.records)] for name, text in columns.items()}
        cells = {name: texts for name, texts in cells.items() if any(texts)}
        if self.view.digest.exact:
            del cells["range"]
        key = (
            "“best” counts the scenarios in which no method is clearly better, and a shortfall is "
            "the distance behind a scenario's leader."
        )
        rows = list(zip(*cells.values(), strict=True))
        return Grid(self.title, [*cells], rows, 1, [self.notes[0], key, *self.notes[1:]])


def rank(digest: Digest, selection: Selection, better: str | float | None = None) -> Ranking:
    """`better` is "higher", "lower" or the value to be near. By default it is the measure's own."""
    view, left_out = _view(digest, selection)
    shown = np.array([view.figures(view.scenarios, method) for method in view.methods])
    values = shown[:, 0]
    # Wilson's interval gives an error to a rate of 0 or 1 too.
    errors = np.nan_to_num((shown[:, 2] - shown[:, 1]) / (2 * Z), nan=np.inf)
    loss, aim = _losses(view, values, better)
    exceeds, checked = _exceeding(view)
    demotes = view.key[0] != "size_adjusted_power" and bool(exceeds.any())
    out = exceeds & demotes
    ranks = np.zeros((3, *loss.shape))
    paired = _paired_errors(view) if aim in ("higher", "lower") else {}
    for k in range(len(view.methods)):
        spread = np.hypot(errors[k], errors)
        for other, known in paired.get(k, {}).items():
            spread[other] = np.where(np.isnan(known), spread[other], known)
        ranks[:, k] = _ranks(loss[k] - loss, Z * spread, out[k], out, k)
    leader = np.where(out & ~out.all(axis=0), np.inf, loss).min(axis=0)
    records = [
        {
            "method": method,
            **dict(zip(_RANKS, ranks[:, k].mean(axis=1).tolist(), strict=True)),
            "scenarios": len(view.scenarios),
            "best": int((~out[k] & (ranks[1, k] < 1.5) | _shares_lead(loss, out, k)).sum()),
            "exceeds_size": int(exceeds[k].sum()) if checked[k].any() else None,
            "mean": float((values if aim in ("higher", "lower") else loss)[k].mean()),
            "mcse": _error_of_mean(view, method),
            "largest_shortfall": float(max(0.0, (loss[k] - leader).max())),
            # In an exact run, a count of data sets says nothing of their weight.
            "most_failed": None if digest.exact else view.only([method]).most_failed,
        }
        for k, method in enumerate(view.methods)
    ]
    records.sort(key=lambda record: record["mean_rank"])
    count, quantity = len(view.scenarios), view.quantity
    name = quantity if view.key[0] in digest.own_measures else quantity[0].lower() + quantity[1:]
    title = f"Methods ranked by {name}, over {count:,} scenario{'s' * (count > 1)}"
    title += f" ({view.fixed})" * bool(view.fixed)
    notes = _notes(view, aim, left_out, checked, exceeds)
    heading = "mean" if aim in ("higher", "lower") else "mean distance"
    return Ranking(view, title, heading, records, notes, demotes)


def _view(digest: Digest, selection: Selection) -> tuple[View, int]:
    """The scenarios in which every method has a value, and how many others there are."""
    if selection.paired:
        raise InputError("a ranking is of the methods themselves. Leave out `paired`.")
    for name in ("measures", "term", "alpha"):
        if len(listed(getattr(selection, name))) > 1:
            raise InputError(f"a ranking is by one {name.rstrip('s')}. Select one.")
    selection = replace(selection, paired=False)
    selection.check_matches(digest)
    records = [record for record in selection.records(digest) if record["value"] is not None]
    if not records:
        raise InputError("this run has no values yet by which to rank its methods.")
    view = View.of(digest, leading(digest, records, _preferred(digest)))
    if len(view.methods) < 2:
        raise InputError(f"only '{view.methods[0]}' has {view.key[0]} here. Rank two or more.")
    scenarios = view.scenarios
    if view.key[0] in _POWERS and not view.is_size:
        scenarios = [s for s in scenarios if not any(is_null(s, [m]) for m in view.methods)]
    table = np.array([view.figures(scenarios, method)[0] for method in view.methods])
    ids = {s.id for s, gap in zip(scenarios, np.isnan(table).any(axis=0), strict=True) if not gap}
    if not ids:
        raise InputError(
            f"in no scenario do all these methods have {view.key[0]}, under one hypothesis. Select "
            "the methods that can be compared."
        )
    cells = [record for (scenario, _), record in view.cells.items() if scenario in ids]
    return View.of(digest, cells), len(scenarios) - len(ids)


def _preferred(digest: Digest) -> list[str]:
    """The study's first measure that can be ranked, but adjusted power before the plain."""
    chosen = [name for name in digest.measures if digest.measure(name).better]
    return [_PREFERRED[0]] * (chosen[:1] == [_PREFERRED[1]]) + [*chosen, *_PREFERRED]


def _losses(view: View, values: Floats, better: Any) -> tuple[Floats, str]:
    """Values of which the lower is the better, and the aim in words."""
    if better is None:
        better = "target" if view.is_size else view.digest.measure(view.key[0]).better
        if better is None:
            raise InputError(
                f"{view.key[0]} has no better or worse of its own. Say which is better: higher, "
                "lower, or the number that it should be near (--better, or better= in Python)."
            )
        if better == "target":
            targets = np.array([[view.target(method)] for method in view.methods], float)
            return np.abs(values - targets), " or ".join(f"{t:g}" for t in view.targets())
    if better in ("higher", "lower"):
        return -values if better == "higher" else values, better
    try:
        target = float(better)
    except (TypeError, ValueError):
        target = np.nan
    if not np.isfinite(target):
        raise InputError(f"better cannot be {better!r}. Use higher, lower, or a number to be near.")
    return np.abs(values - target), f"{target:g}"


def _ranks(behind: Floats, reach: Floats, is_out: Array, out: Array, own: int) -> Floats:
    """One method's rank in each scenario, and the best and the worst that the errors allow.

    `behind` is how far it is behind each method. Equal values, and two methods that are both out,
    count as half ahead of each other.
    """
    ahead = [0.5 + 0.5 * np.sign(behind + side) for side in (0, -reach, reach)]
    found = np.where(is_out | out, 0.5 + 0.5 * (1.0 * is_out - out), ahead)
    return np.asarray(1 + np.delete(found, own, axis=1).sum(axis=1))


def _shares_lead(loss: Floats, out: Array, k: int) -> Array:
    return np.asarray(~out[k] & (loss[k] <= np.where(out, np.inf, loss).min(axis=0)))


def _paired_errors(view: View) -> dict[int, dict[int, Floats]]:
    """By the places of two methods. Other pairs are taken to be independent."""
    digest, places = view.digest, {method: k for k, method in enumerate(view.methods)}
    columns = {scenario.id: k for k, scenario in enumerate(view.scenarios)}
    found: dict[int, dict[int, Floats]] = {}
    for r in digest.records:
        is_here = r["versus"] in places and r["method"] in places and r["scenario"] in columns
        # With failures, the pair's replicates are not those of the two values.
        if is_here and r["mcse"] and not r["failed"] and key_of(digest, r) == view.key:
            a, b = places[r["method"]], places[r["versus"]]
            row = found.setdefault(a, {}).setdefault(b, np.full(len(columns), np.nan))
            row[columns[r["scenario"]]] = r["mcse"]
            found.setdefault(b, {})[a] = row
    return found


def _exceeding(view: View) -> tuple[Array, Array]:
    """By method and scenario: whether its size is too high in the matching null, and is known."""
    alpha = view.key[2]
    sizes = {
        (r["scenario"], r["method"]): r["lower"]
        for r in view.digest.records
        if view.key[0] in _POWERS and not view.is_size
        if (r["measure"], r["alpha"], r["versus"], r["term"])
        == ("rejection_rate", alpha, None, None)
    }
    least = np.array(
        [[sizes.get((s.null_for(m), m)) for s in view.scenarios] for m in view.methods], float
    )
    return least > round(_MOST_SIZE * (alpha or 0), 15), ~np.isnan(least)


def _error_of_mean(view: View, method: str) -> float | None:
    """Scenarios are independent, but for adjusted powers that share a null: those errors add."""
    errors: dict[str | None, float] = {}
    for s in view.scenarios:
        group = s.null_for(method) if view.key[0] == "size_adjusted_power" else s.id
        if (error := view.cells[s.id, method]["mcse"]) is None:
            return None
        errors[group] = errors.get(group, 0.0) + error
    return float(np.linalg.norm([*errors.values()])) / len(view.scenarios)


def _notes(view: View, aim: str, left_out: int, checked: Array, exceeds: Array) -> list[str]:
    digest, (measure, _, alpha) = view.digest, view.key
    best = {"higher": "highest", "lower": "lowest"}.get(aim, f"nearest to {aim}")
    notes = [f"In each scenario, rank 1 is the {best}."]
    if not digest.exact:
        notes[0] += (
            f" The range is that of the mean rank if every difference within {Z:.2f} Monte Carlo "
            "errors goes for the method, or against it; methods whose ranges overlap may be in "
            "either order."
        )
    if checked.any():
        what = "that" if digest.exact else "the 95% interval for that"
        fate = "Its power is adjusted, so it keeps its rank, but it cannot be used as it is."
        if measure != "size_adjusted_power":
            fate = "It is then ranked last, whatever its power."
        notes.append(
            f"A test exceeds its size where {what}, in the matching null "
            f"scenario, lies above {_MOST_SIZE * (alpha or 0):.4g}. "
            + (fate if exceeds.any() else "None does.")
        )
    if measure in _POWERS and not view.is_size and not checked.all():
        where = "In some scenarios the size" if checked.any() else "The size"
        notes.append(
            f"{where} is not checked, for want of a null scenario: a liberal test ranks too high."
        )
    if view.most_failed and not digest.counts_failures(measure):
        notes.append("Values are conditional on success, which may flatter a method that fails.")
    if left_out:
        notes.append(f"Scenarios left out, as some method has no value there: {left_out:,}.")
    if digest.measure(measure).has_units and _estimands_differ(view):
        notes.append("These methods estimate different things, so their scales differ.")
    notes += filter(None, [estimands.Sources(digest, view.cells.values()).sentence()])
    if not digest.complete:
        notes.append(f"PARTIAL: {digest.done:,} of {digest.aim:,} replicates are done.")
    return notes


def _estimands_differ(view: View) -> bool:
    truths = np.array(
        [
            [view.digest.estimand(view.cells[s.id, method]).value for s in view.scenarios]
            for method in view.methods
        ],
        float,
    )
    return not np.allclose(truths, truths[0], atol=1e-9, equal_nan=True)
