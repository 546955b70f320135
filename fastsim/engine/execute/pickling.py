"""Pickles in which users' code does the same in another process as in this one."""

import contextlib
import functools
import io
import pickle
import sys
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

from fastsim.core.errors import InputError, RunError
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


def dumps(value: Any) -> bytes:
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()


def outcome_of(function: Callable[..., Any], *arguments: Any) -> bytes:
    """What a call returns or raises, for `value_of` in another process."""
    try:
        return dumps((function(*arguments), None))
    except BaseException as error:
        text = "".join(traceback.format_exception(error))
        if not isinstance(error, InputError | RunError):
            error.add_note(f"In a worker process:\n{text}")
        with contextlib.suppress(Exception):
            pickle.loads(sent := dumps((None, error)))
            return sent
        return dumps((None, RuntimeError(text)))


def value_of(outcome: bytes) -> Any:
    value, error = pickle.loads(outcome)
    if error is not None:
        raise error
    return value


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
        return dumps(value)
    except Exception:
        pass
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return dumps(value)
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
