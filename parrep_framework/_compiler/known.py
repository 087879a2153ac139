"""Work on known values, which Python itself does while the step is translated."""

from __future__ import annotations

import sys
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parrep_framework._compiler import arrays
from parrep_framework._compiler.errors import Raises, side_effect
from parrep_framework._compiler.trace import cells, trace
from parrep_framework._compiler.values import (
    Either,
    Indexed,
    Partial,
    Ref,
    Symbolic,
    fixed,
    is_fixed,
    is_known,
    like,
    plain,
)

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", *sys.stdlib_module_names} - {"__main__"}


def is_concrete(value: Any) -> bool:
    """Whether it is known, but for being a list or dict that the step has made."""
    if isinstance(value, Ref) and value.cls in (list, dict):
        return not isinstance(cells()[value], Either) and is_concrete(cells()[value])
    if isinstance(value, tuple):
        return all(map(is_concrete, value))
    if isinstance(value, Indexed):
        return value.known is not None
    return is_known(value)


def concrete(value: Any) -> Any:
    if isinstance(value, Ref):
        content = concrete(cells()[value])
        return list(content) if value.cls is list else content.as_dict()
    if isinstance(value, Indexed):
        return value.known
    return like(value, map(concrete, value)) if isinstance(value, tuple) else plain(value)


def evaluate(
    function: Callable[..., Any], /, *args: Any, as_it_is: bool = False, **keywords: Any
) -> Any:
    """Call a function without side effects. Unless `as_it_is`, an array that it gives is new."""
    given = concrete(args)
    if any(isinstance(argument, Iterator) for argument in given):
        raise side_effect("uses up an iterator that outlives the step")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = function(*given, **{key: concrete(value) for key, value in keywords.items()})
    except Exception as error:
        raise Raises(f"raises {type(error).__name__}: {error}") from None
    if args and all(map(is_fixed, args)):
        result = fixed(result)
    if as_it_is or not isinstance(result, np.ndarray):
        return result
    inputs = _arrays_in((given, getattr(function, "__self__", None)))
    return result if any(np.may_share_memory(result, old) for old in inputs) else _made(result)


def _made(array: Any) -> Any:
    now = trace()
    if now.site not in now.written_sites:
        now.made_at[id(array)] = array, now.site
        return array
    if array.size and (array == array.flat[0]).all():
        return arrays.build(array.shape, lambda _: array.flat[0], array.dtype.type)
    return arrays.copy(arrays.of_known(array))


def _arrays_in(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _arrays_in(item)


def package_of(value: Any) -> str:
    return str(getattr(value, "__module__", None)).partition(".")[0]


def is_users(function: Any) -> bool:
    """Whether it is Python code to translate, and not a library's."""
    if not isinstance(function, types.FunctionType):
        return False
    return package_of(function) not in _LIBRARIES or function.__code__.co_filename.startswith("<")


def class_attribute(cls: type, name: str, after: type | None = None) -> Any:
    """As it stands in the class, with no descriptor called. None if there is none."""
    line = cls.__mro__[cls.__mro__.index(after) + 1 :] if after else cls.__mro__
    return next((vars(base)[name] for base in line if name in vars(base)), None)


def user_method(value: Any, name: str) -> Partial | None:
    if isinstance(value, Symbolic) and not isinstance(value, Ref):
        return None
    function = class_attribute(value.cls if isinstance(value, Ref) else type(value), name)
    return Partial(function, value) if is_users(function) else None
