"""A study whose population has a table's margins and its fitted log odds ratios."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.hypotheses import control_among
from fastsim.data.plan import Draft, Evidence
from fastsim.ordinal._input import Observed
from fastsim.ordinal._methods import StepTest
from fastsim.ordinal._models import Model


def _with_cumulative_ratios(cells: Floats, ratios: Floats) -> Floats:
    """Each upper left quadrant solves a quadratic (Plackett 1965). Cells may come out negative."""
    quadrants = np.pad(cells.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    above, left, odds = quadrants[1:-1, -1:], quadrants[-1:, 1:-1], np.exp(ratios)
    middle = 1 + (odds - 1) * (above + left)
    root = np.sqrt(np.maximum(middle**2 - 4 * odds * (odds - 1) * above * left, 0))
    quadrants[1:-1, 1:-1] = 2 * odds * above * left / (middle + root)
    return np.diff(np.diff(quadrants, axis=0), axis=1)


def _with_local_ratios(cells: Floats, change: Floats) -> Floats:
    """Scaling rows and columns restores the margins, and leaves the ratios alone."""
    logs = np.pad(change.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    logs -= logs.mean(axis=0)
    moved: Floats = cells * np.exp(logs - logs.max(axis=1, keepdims=True))
    for _ in range(10_000):
        moved *= cells.sum(axis=0) / moved.sum(axis=0)
        scale = cells.sum(axis=1) / moved.sum(axis=1)
        moved *= scale[:, None]
        if np.abs(scale - 1).max() < 1e-12:
            break
    return moved


def _with_logits(first: Floats, ratios: Floats, kind: str) -> Floats:
    """The rows that follow from the first one's cumulative or continuation logits."""
    logits = first - np.pad(ratios.cumsum(axis=0), ((1, 0), (0, 0)))
    if kind == "local-cumulative":
        return np.asarray(np.diff(special.expit(logits), axis=1, prepend=0, append=1))
    beyond = special.expit(-logits).cumprod(axis=1)
    return np.asarray(-np.diff(beyond, axis=1, prepend=1, append=0))


def _logits(shares: Floats, kind: str) -> Floats:
    left = shares.cumsum() if kind == "local-cumulative" else shares
    with np.errstate(divide="ignore", invalid="ignore"):
        logits = np.log(left[:-1] / shares[::-1].cumsum()[-2::-1])
    return np.asarray(np.nan_to_num(logits, nan=0, posinf=700, neginf=-700))


def _with_logit_ratios(cells: Floats, ratios: Floats, kind: str) -> Floats:
    """Shifting all rows' logits together restores the margin, and leaves the ratios alone."""
    totals, wanted = cells.sum(axis=1, keepdims=True), _logits(cells.sum(axis=0), kind)
    first = wanted.copy()
    for _ in range(10_000):
        moved: Floats = totals * _with_logits(first, ratios, kind)
        first += wanted - _logits(moved.sum(axis=0), kind)
        if np.abs(moved.sum(axis=0) - cells.sum(axis=0)).max() < 1e-12:
            break
    return moved


def _with_first_row(cells: Floats, ratios: Floats, kind: str) -> Floats:
    """A population with these ratios, and with the first row and the row totals of `cells`."""
    totals, first = cells.sum(axis=1, keepdims=True), cells[0] / cells[0].sum()
    if kind in ("local-cumulative", "continuation"):
        return np.asarray(totals * _with_logits(_logits(first, kind), ratios, kind))
    if kind == "local":
        with np.errstate(divide="ignore"):
            logs = np.log(first) + np.pad(ratios.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        return np.asarray(totals * special.softmax(logs, axis=1))
    # The first row of ratios compares that row with all the others, and so gives the margin.
    left = np.minimum(first.cumsum()[:-1], 1)
    rest = special.expit(special.logit(left) - ratios[0])
    margin = np.diff(np.r_[0, totals[0] * left + (1 - totals[0]) * rest, 1])
    return _with_cumulative_ratios(totals * margin, ratios)


def _without(model: Model, contrasts: Floats, ratios: Floats) -> Floats:
    """The nearest ratios of the model in which these contrasts of its parameters are 0."""
    free = model.design @ linalg.null_space(contrasts)
    return np.asarray(free @ np.linalg.lstsq(free, ratios.ravel(), rcond=None)[0]).reshape(
        ratios.shape
    )


def contrasts_of(model: Model) -> dict[str, Floats]:
    """What a plan can test, by name."""
    return model.hypotheses | {name: row[None] for name, row in model.terms.items()}


def _listed(cells: Floats) -> list[list[float]]:
    return [[float(f"{p:.8g}") for p in row] for row in cells]


class _TableDraft(Draft):
    """A table's `effect` ends at 1, so for a prior that stands for more than the fitted one."""

    def _add_prior(self) -> str:
        data = self.study["data"]
        fitted = np.array(data["probabilities"])
        null = np.array(data.get("null_probabilities", np.outer(fitted.sum(1), fitted.sum(0))))
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(null > fitted, null / (null - fitted), np.inf).min()
            most = float(f"{min(reach * 0.995, 1 + 3 / np.sqrt(self.evidence.statistic)):.3g}")
        most = most if most > 1 else 1.0
        data["probabilities"] = _listed(np.maximum(null + most * (fitted - null), 0))
        data["null_probabilities"] = _listed(null)
        self.shares, self.level_at = (0, most), lambda share: share / most
        self.design[0] = self.design[0].replace("At effect 1 ", f"At effect {1 / most:.3g} ")
        return super()._add_prior()


@dataclass(frozen=True)
class Pilot:
    """`sample` and `fitted` are the log odds ratios at the cuts of the table."""

    table: Observed
    sample: Floats
    fitted: Floats
    model: Model
    test: StepTest

    @property
    def _fixed_rows(self) -> bool:
        return self.test.sampling != "multinomial"

    def _moved(self, ratios: Floats) -> Floats:
        """The table's margins, with these ratios."""
        counts = self.table.counts
        kind, _, _, zero, added = self.test.rule(*counts.shape)
        cells = np.where(counts == 0, zero, counts) + added
        if self._fixed_rows:
            cells /= cells.sum(axis=1, keepdims=True)
        cells /= cells.sum()
        if kind == "cumulative":
            return _with_cumulative_ratios(cells, ratios)
        if kind != "local":
            return _with_logit_ratios(cells, ratios, kind)
        if np.isfinite(self.sample).all():
            return _with_local_ratios(cells, ratios - self.sample)
        # Maximum likelihood has a fit where the sample has an infinite ratio.
        margins = np.outer(cells.sum(axis=1), np.maximum(cells.sum(axis=0), 1e-300))
        return _with_local_ratios(margins, ratios)

    def _null(self, population: Floats, term: str) -> tuple[Floats | None, str]:
        """The population at effect 0 unless it is the generator's own, and what that keeps."""
        labels, whole = self.table.rows, term == "association"
        ratios = _without(self.model, contrasts_of(self.model)[term], self.fitted)
        control = control_among(labels, self.table.row_name)
        if not self._fixed_rows:
            return None if whole else self._moved(ratios), "The margins are"
        if whole:
            null = np.tile(population[control], (len(labels), 1))
            if np.count_nonzero(population[control] > 1e-12) < len(population[control]):
                totals = self.table.counts.sum(axis=1)
                return np.tile(totals @ population, (len(labels), 1)), "The margins are"
        elif control == len(labels) - 1:
            null = _with_first_row(population[::-1], -ratios[::-1], self.test.odds_ratio)[::-1]
        else:
            control, null = 0, _with_first_row(population, ratios, self.test.odds_ratio)
        return null, f"The control (row {labels[control]}) is"

    def _listed(self, cells: Floats) -> list[list[float]]:
        cells = np.maximum(cells, 0)
        cells /= cells.sum(axis=1 if self._fixed_rows else None, keepdims=True)
        return _listed(cells)

    def _methods(self, term: str) -> dict[str, Any]:
        defaults, model = vars(StepTest()), self.model
        options = {
            name: value for name, value in vars(self.test).items() if value != defaults[name]
        }
        options = {**options, "odds_ratio": self.test.odds_ratio}
        del options["sampling"]
        step = {"step": {"method": "step-test", **options}}
        for name in ["fit_level", *["zeros", "zero_constant"] * (self.test.estimator == "ml")]:
            options.pop(name, None)
        wald = {"method": "association-wald", "model": model.name, **options}
        if term == "association":
            return step if model.effects is None else {**step, "wald": wald}
        if model.effects is None:
            del wald["model"]
            wald["design"] = model.design.tolist()
            term = f"x{[*model.terms].index(term) + 1}" if term in model.terms else term
        return {"wald": {**wald, "term": term}}

    def drafted(self, term: str, evidence: Evidence, alpha: float) -> Draft:
        population = self._moved(self.fitted)
        kept = np.maximum(population, 0)
        null, held = self._null(kept / kept.sum(), term)
        design = [
            f"At effect 1 the population has the pilot table's margins and the "
            f"{self.test.odds_ratio} log odds ratios of the {self.model.name} model. At effect 0 "
            + ("there is no association." if term == "association" else f"they lack {term}."),
            f"{held} the same at every level of the effect.",
        ]
        if negative := np.count_nonzero(population < -1e-12):
            design.append(f"Cells that those ratios would make negative ({negative}) are set to 0.")
        totals = self.table.counts.sum(axis=1)
        n = round(totals.mean()) if self._fixed_rows else int(totals.sum())
        data: dict[str, Any] = {"generator": self.test.sampling, "n": n}
        if self._fixed_rows and (totals != n).any():
            data["allocation"] = [float(f"{total / n:.{len(str(total)) + 3}g}") for total in totals]
        data["probabilities"] = self._listed(population)
        if null is not None:
            if not null.min() > -1e-12:
                raise InputError(
                    f"no table has the fitted ratios without {term}, so a study cannot be made. "
                    "Plan for the whole association, or fit local odds ratios."
                )
            data["null_probabilities"] = self._listed(null)
        return _TableDraft(
            study={
                "replicates": 10_000,
                "seed": 1,
                "alpha": alpha,
                "null": {"effect": 0},
                "measures": ["rejection_rate"],
                "data": data,
                "vary": {"effect": [0, 1]},
                "methods": self._methods(term),
            },
            tested="the association of a pilot table" if term == "association" else term,
            design=design,
            evidence=evidence,
        )
