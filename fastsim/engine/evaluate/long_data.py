"""Data sets of any form as the rows of one long table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.engine.evaluate.adapters.objects import stretches
from fastsim.engine.evaluate.rows import COVARIATES, as_columns, stacked

# What says how many levels a column has, or names columns. The table shows that itself.
_IMPLIED = ("arms", "categories", "covariate_names")
# The columns that number the replicates, and the cells of a table.
PLACES = ("replicate", "row", "column")


def long_rows(block: Block) -> Iterator[dict[str, Array]]:
    """Columns that start with `replicate`. One that could not be drawn has a row with no others."""
    for start, stop, data in _stacks(block):
        columns = {} if data is None else _flat(data)
        # A data set with no rows keeps its place too.
        columns = columns if all(x.size for x in columns.values()) else {}
        size = stop - start, max((x.shape[1] for x in columns.values()), default=1)
        found = {"replicate": np.arange(block.first + start, block.first + stop)[:, None]}
        for name, x in columns.items():
            found[f"{name}_data" if name in ("scenario", "replicate") else name] = x
        yield {name: np.broadcast_to(x, size).ravel() for name, x in found.items()}


def _stacks(block: Block) -> Iterator[tuple[int, int, dict[str, Any] | None]]:
    """The start and stop of data sets of one shape, and their arrays with the replicates first."""
    lost = block._lost
    if (whole := stacked(block)) is None:
        for k in range(block.size):
            yield k, k + 1, None if k in lost else _as_stack(block.for_user(k))
        return
    whole = whole if isinstance(whole, dict) else {block.kind.primary: whole}
    for start, stop in stretches(block):
        data = {name: x[start:stop] if name in block.arrays else x for name, x in whole.items()}
        yield start, stop, None if start in lost else data


def _as_stack(data: Any) -> dict[str, Any]:
    """One data set of any form, as a stack of one."""
    if hasattr(data, "_asdict"):
        data = data._asdict()
    elif isinstance(data, tuple | list) and any(isinstance(item, np.ndarray) for item in data):
        data = {f"value_{k}": item for k, item in enumerate(data)}
    elif not (isinstance(data, Mapping) or hasattr(data, "columns")):
        data = {"value": data}
    names = list(getattr(data, "columns", data))
    listings = {listing for matrix, listing in COVARIATES.items() if matrix in names}
    return {
        str(name): data[name] if name in listings else _array(name, data[name])[None]
        for name in names
    }


def _array(name: str, value: Any) -> Array:
    try:
        x = np.asarray(value)
        if x.dtype.kind in "biuf":
            return x
        if x.dtype.kind in "USM":
            return x.astype(str).astype(object)
        if hasattr(value, "isna"):
            x = np.where(value.isna(), None, x)  # type: ignore[call-overload]
        if all(isinstance(item, str | None) for item in x.flat) and x.ndim:
            return x
        if x.dtype == object:
            return x.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the generator's '{name}' is a {type(value).__name__} that makes no column. Return arrays "
        "of numbers or of text: one, or several in a dict, a tuple or a data frame."
    )


def _flat(data: Mapping[str, Any]) -> dict[str, Array]:
    """Each column by replicate and row. Either axis has length 1 where the value is shared."""
    columns, others = as_columns(data)
    single = {
        name: np.reshape(x, (-1, 1)) if isinstance(x, np.ndarray) else _array(name, x).reshape(1, 1)
        for name, x in others.items()
        if name not in _IMPLIED and (isinstance(x, np.ndarray) or not np.ndim(x))
    }
    if len(data) == 1 == len(columns) and (x := next(iter(columns.values()))).ndim > 2:
        # A table has a row for each cell.
        axes = [*PLACES[1:], *(f"axis_{k}" for k in range(2, x.ndim - 1))]
        places = np.indices(x.shape[1:]).reshape(len(axes), 1, -1)
        name = "count" if "counts" in columns else next(iter(columns))
        return dict(zip(axes, places, strict=True)) | {name: x.reshape(len(x), -1)}
    rows, found = max((x.shape[1] for x in columns.values()), default=1), {}
    for name, x in columns.items():
        if x.shape[1] < rows:
            blank = np.full(
                (len(x), rows - x.shape[1], *x.shape[2:]), None if x.dtype == object else np.nan
            )
            x = np.concatenate([x, blank], axis=1)
        for place in np.ndindex(x.shape[2:]):
            found["_".join(map(str, (name, *place)))] = x[:, :, *place]
    return found | single
