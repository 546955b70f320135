"""Reading data files as people save them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastsim.io._data import read_data
    from fastsim.io._records import read_records
    from fastsim.io._table import read_table
    from fastsim.io._toml import read_toml

__all__ = ["read_data", "read_records", "read_table", "read_toml"]


def __getattr__(name: str) -> Any:
    """Each reader is imported when it is used, as a study must not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}._{name.removeprefix('read_')}"), name)
