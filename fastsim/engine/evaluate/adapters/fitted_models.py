"""A fitted statsmodels result, as the mapping that a user's method might have returned."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from fastsim.engine.model.hypotheses import Hypotheses

_INTERCEPTS = ("const", "Intercept")


class Wanted(NamedTuple):
    """`term` names an estimate that has no name, and is `chosen` if it is the method's option."""

    term: str
    chosen: bool = False
    level: float = 0.95
    tested: Hypotheses = Hypotheses()

    @property
    def adjust(self) -> str | None:
        return self.tested.adjust


def is_fitted_model(result: Any) -> bool:
    return hasattr(result, "params") and hasattr(result, "conf_int")


def as_mapping(result: Any, wanted: Wanted) -> dict[str, Any]:
    """Each coefficient is a term. The test is of the wanted one, or of the only slope; with
    `adjust` there is one for each."""
    estimates = np.asarray(result.params, float)
    if estimates.ndim != 1:
        raise TypeError("the result has a table of coefficients. Return those that you want.")
    names = _names(result, len(estimates), wanted.term)
    limits = np.asarray(result.conf_int(1 - wanted.level), float).T
    fields = {"estimate": estimates, "se": result.bse, "lower": limits[0], "upper": limits[1]}
    found: dict[str, Any] = {
        field: dict(zip(names, np.asarray(values, float), strict=True))
        for field, values in fields.items()
    }
    search = getattr(result, "mle_retvals", None) or {}
    found["converged"] = getattr(result, "converged", search.get("converged", True))
    slopes = [name for name in names if name not in _INTERCEPTS] or names
    if wanted.adjust:
        # The adjustment picks those that the study names.
        tested = names if wanted.tested.terms else slopes
        places = [names.index(name) for name in tested]
        found["p_value"] = dict(zip(tested, np.asarray(result.pvalues, float)[places], strict=True))
        if wanted.adjust == "dunnett":
            found["covariance"] = np.asarray(result.cov_params(), float)[np.ix_(places, places)]
    elif wanted.chosen and wanted.term not in names:
        raise TypeError(f"the result has no term '{wanted.term}'. Choose from: {', '.join(names)}.")
    elif wanted.term in names or len(slopes) == 1:
        place = names.index(wanted.term if wanted.term in names else slopes[0])
        found["p_value"] = np.asarray(result.pvalues, float)[place]
        found["statistic"] = estimates[place] / np.asarray(result.bse, float)[place]
    else:
        warnings.warn(
            f"the result has several slopes ({', '.join(slopes)}), so none is tested. Name one "
            "with the method's option 'term', or test each with 'adjust'",
            stacklevel=1,
        )
    return found


def _names(result: Any, count: int, unnamed: str) -> list[str]:
    names = list(getattr(result.params, "keys", list)())
    names = names or getattr(getattr(result, "model", None), "exog_names", None) or []
    if len(names) == count:
        return list(map(str, names))
    return [unnamed] if count == 1 else [f"{unnamed}[{k}]" for k in range(count)]
