"""The errors that users are meant to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the fault and the cure; the command exits with 2."""


class RunError(RuntimeError):
    """Work on good input could not be finished; the command exits with 1."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, a section or a field in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest one."""
    from difflib import get_close_matches

    names = [str(item) for item in known]
    by_lower = {item.lower(): item for item in names}
    near = get_close_matches(str(name).lower(), by_lower, n=1)
    near = near or [item for item in by_lower if item.startswith(str(name).lower() or " ")]
    hint = f" Did you mean '{by_lower[near[0]]}'?" if near else ""
    listed = ", ".join(names[:30]) + ", ..." * (len(names) > 30)
    choices = f" Choose from: {listed}." if names else " There are none to choose from."
    return InputError(f"unknown {what} '{name}'.{hint}{choices}")
