"""From a user's frame and formulas to counts and covariates."""

from collections.abc import Sequence

import pandas as pd

from fastsim.core.errors import InputError, unknown
from fastsim.data import frames
from fastsim.data.order import is_arranged, stated_order
from fastsim.multinomial._model import MOST_CATEGORIES
from fastsim.multinomial._rare import with_shared_baseline, without_rare
from fastsim.multinomial._reader import Reader
from fastsim.multinomial._sample import Sample


def find_label(what: str, label: object, labels: Sequence[str]) -> int:
    """Its place among the labels, whatever its letter case; 1.0 is 1."""
    text = frames.categories(pd.Series([label]))[1][:1] or [""]
    for candidates in (labels, [item.casefold() for item in labels]):
        for spelling in (text[0], text[0].strip().casefold()):
            if spelling in candidates:
                return list(candidates).index(spelling)
    raise unknown(what, label, labels)


def read_sample(
    reader: Reader,
    *,
    categories: Sequence[object] | None,
    baseline: object,
    ordered: bool,
    pool_rare: float | None,
) -> Sample:
    weights = reader.others["weights"]
    labelled, reading = len(reader.response) == 1, reader.reading
    name = reader.response[0] if labelled else "the response"
    if labelled:
        codes, labels = reader.labels()
        _check_labels(reader, weights)
        if ordered and categories is None:
            # The rows of a table are in an order that someone chose, and those of subjects are not.
            arranged = bool(weights) and is_arranged(codes, reader.patterns)
            codes, labels = reading.ordered(reader.frame[name], "--categories", None, arranged)
        counts = reader.indicators(codes, len(labels), weights)
    else:
        counts, labels = reader.weighted(reader.count_columns()), reader.response
    order = list(range(len(labels)))
    if categories is not None:
        order = stated_order(categories, labels, "'categories'").places
    if baseline is not None:
        if ordered:
            raise InputError("'baseline' is for the baseline link. Set the order in 'categories'.")
        first = find_label("baseline", baseline, labels)
        order.sort(key=lambda k: k != first)
    if len(labels) < 2:
        raise InputError(f"column '{name}' has only the label '{labels[0]}'. A fit needs two.")
    counts, labels = counts[:, order], [labels[k] for k in order]
    is_chosen = baseline is not None or categories is not None
    if pool_rare or (reader.is_wholesale and not ordered):
        counts, labels = without_rare(counts, labels, pool_rare or 0, baseline is not None, reading)
    if (reader.is_wholesale or len(labels) > MOST_CATEGORIES) and not (ordered or is_chosen):
        counts, labels = with_shared_baseline(counts, labels, reader.patterns, reading)
    if not (ordered and labelled and categories is None):
        reading.list_categories(name, labels, "option" if ordered else None)
    return reader.sample(counts, labels, labelled)


def _check_labels(reader: Reader, weights: str | None) -> None:
    column = reader.frame[reader.response[0]]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if unused := [str(c) for c in column.cat.categories.difference(column.unique())]:
            reader.reading.warnings.append(f"Left out each empty category: {', '.join(unused)}.")
    elif weights and holds_proportions(column) and reader.has_a_row_for_each_group:
        raise InputError(
            f"column '{column.name}' holds proportions, not labels. Fit the binomial, or give a "
            "column of counts for each category."
        )


def holds_proportions(column: pd.Series) -> bool:
    """Whether it has numbers from 0 to 1, and some between them."""
    values = frames.numbers_or_nan(column)
    return bool(((values >= 0) & (values <= 1)).all() and (values % 1).any())
