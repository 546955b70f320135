"""Pickles in which users' code does the same in another process as in this one."""

import functools
import io
import pickle
import sys
from typing import Any

import cloudpickle

from fastsim.core.errors import InputError
from fastsim.core.shared_streams import GLOBAL, global_stream
from fastsim.engine.define.scripts import is_users

_CACHED = type(functools.cache(len))
_GLOBAL_NAMES = {id(stream): name for name, stream in GLOBAL.items()}


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A frozen SciPy distribution holds `np.random`'s stream, and a copy would escape seeding.
        if name := _GLOBAL_NAMES.get(id(value)):
            return global_stream, (name,)
        # These would go by a name that a worker cannot import, or fail on their lock.
        if isinstance(value, _CACHED) and is_users(getattr(value, "__module__", None)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dumps(value: Any) -> bytes:
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()


class Packed:
    """Arrives in another process as the value itself, whatever pickler the back end has."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> Any:
        return pickle.loads, (_dumps(self.value),)


def with_users_modules(value: Any) -> bytes:
    """Those go by value, as a worker may be unable to import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered
        and getattr(module, "__dict__", {}).get("__name__") == name
        and str(vars(module).get("__file__")).endswith(".py")
        and is_users(name)
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return _dumps(value)
    except Exception:
        pass
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return _dumps(value)
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to worker processes ({error}). Open files and "
            "locks inside the function, or run with workers=1."
        ) from error


def loaded(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"a worker process cannot load the study's functions ({error}). Make that object "
            "inside the function, or in a module that workers can import, or run with workers=1."
        ) from None
