"""Decorators with which a user's function says more about itself."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast, overload

from fastsim.core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
Truth = Mapping[str, float | str] | float | Callable[..., Mapping[str, float] | float]

# Part of the streams of vectorized functions, so it never changes.
_BLOCK_SIZE = 4096


def declare(*, truth: Truth | None = None, version: str | int | None = None) -> Callable[[F], F]:
    """Declare a generator's true values, or any function's version.

    `truth` maps each term to a number or to the name of a parameter; or it is a function of any of
    the parameters that returns such numbers. With a `version`, a run folder goes by that and not by
    the function's source, so you can edit the code without recomputing.
    """
    given = {"truth": truth, "version": version}
    return lambda function: _marked(function, **{k: v for k, v in given.items() if v is not None})


@overload
def vectorized(function: F, /) -> F: ...
@overload
def vectorized(*, block_size: int = ...) -> Callable[[F], F]: ...
def vectorized(function: F | None = None, /, *, block_size: int = _BLOCK_SIZE) -> Any:
    """Mark a function that makes or takes many data sets at once, with the replicate first.

    A generator is called as `draw(rng, size, **parameters)`, and a method as `test(data,
    **options)`. Both always see whole blocks of `block_size` replicates, each with its own stream,
    so another block size gives other random numbers.
    """
    if not isinstance(block_size, int) or not 1 <= block_size <= 2**20:
        raise InputError(
            f"block_size cannot be {block_size!r}. Use a whole number up to {2**20:,}."
        )
    mark = functools.partial(_marked, _fastsim_block_size=block_size)
    return mark if function is None else mark(function)


def _marked(function: F, **marks: Any) -> F:
    """A wrapper bears the marks, so that one function can be marked in several ways."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    vars(wrapper).update(marks, _fastsim_inner=getattr(function, "_fastsim_inner", function))
    return cast(F, wrapper)
