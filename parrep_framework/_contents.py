"""What a position of any type holds, part by part, each under the expression that names it."""

from __future__ import annotations

import contextlib
import copy
import decimal
import enum
import functools
import itertools
import numbers
import types
import zlib
from collections.abc import Callable, Iterator, Mapping, MutableSequence, Set
from typing import Any

import numpy as np

Changes = dict[str, dict[int, float]]
"""What to add, by the expression that names a number or an array, and by entry."""
_SHALLOW = 5
"""Below this depth no part is read twice, since parts may refer to each other."""
_MOST_LEAVES_READ_AGAIN = 256
PLAIN = {float, int, bool, str, bytes, np.float64, np.int64}


def leaves(
    position: Any, path: str = "x", skipped: Set[str] = frozenset()
) -> Iterator[tuple[str, Any]]:
    """Real numbers, real arrays, text and sets, and the class of each object that holds some."""
    seen: dict[int, Any] = {}  # it keeps them alive, so that no id is used again
    waiting = [(path, position, 0)]
    while waiting:
        path, value, depth = waiting.pop()
        if type(value) in PLAIN or _is_leaf(value := _simplified(value)):
            yield path, value
        elif value is None or path in skipped:
            continue
        elif depth < _SHALLOW or id(value) not in seen:
            if not isinstance(value, tuple):  # whether equal tuples are one is up to Python
                seen[id(value)] = value
            if type(value) not in (tuple, list, dict, np.ndarray):
                yield path, type(value)
            parts = [(path + name, part, depth + 1) for name, part in _parts(value)]
            waiting += reversed(parts)


def constants(start: Any) -> frozenset[str]:
    """Large parts that a `__deepcopy__` shares between copies, such as a lattice."""
    return frozenset(_shared(start, copy.deepcopy(start), "x", depth=0) if _is_large(start) else ())


def _is_large(value: Any) -> bool:
    return any(itertools.islice(leaves(value), _MOST_LEAVES_READ_AGAIN, None))


def _shared(value: Any, twin: Any, path: str, depth: int) -> Iterator[str]:
    if value is not twin and depth < 2:
        twins = dict(_parts(twin))
        for name, part in _parts(value):
            if _is_large(part):
                yield from _shared(part, twins.get(name), path + name, depth + 1)
    # Copies share a tuple because nothing can change it in place, but a step may replace it.
    elif value is twin and depth and not isinstance(value, tuple):
        yield path


def code_of_text(text: str | bytes) -> float:
    return float(zlib.crc32(text if isinstance(text, bytes) else ascii(text).encode()))


def digest(value: Any) -> int:
    """A hash of 32 bits that is the same in every process."""
    texts = []
    for path, leaf in leaves(value):
        if isinstance(leaf, Set):
            leaf = sorted(map(digest, leaf))
        elif isinstance(leaf, np.ndarray | np.generic):
            leaf = leaf.tolist()
        elif isinstance(leaf, int):
            leaf = hex(leaf)  # Python refuses to write a very long one in decimals
        texts.append((path, leaf.__name__ if isinstance(leaf, type) else leaf))
    return zlib.crc32(ascii(texts).encode())


def changed(value: Any, changes: Changes) -> Any:
    """A copy with those of the `changes` that can be made."""
    edits = {path: functools.partial(_shifted, shifts=by) for path, by in changes.items() if by}
    return edited(value, edits)


def _shifted(value: Any, shifts: dict[int, float]) -> Any:
    entries, amounts = [*shifts], [*shifts.values()]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        (value := value.copy()).put(entries, value.take(entries) + amounts)
        return value
    kind: Any = type(value)
    return kind(value + amounts[0]) if isinstance(value, numbers.Real) else value


def edited(value: Any, edits: Mapping[str, Callable[[Any], Any]], path: str = "x") -> Any:
    """A copy in which each part that `edits` names has been through its function, if it can be."""
    if path in edits:
        return edits[path](value)
    if not any(name.startswith((f"{path}.", f"{path}[")) for name in edits):
        return value
    parts = {name: edited(part, edits, path + name) for name, part in _parts(value)}
    if isinstance(value, complex | np.complexfloating):
        return type(value)(complex(*parts.values()))
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return parts[".real"] + 1j * parts[".imag"]
    if isinstance(value, tuple):
        return getattr(value, "_make", type(value))(parts.values())
    new, keys, attributes = copy.copy(value), dict(_keys(value)), _attributes(value)
    for name, part in parts.items():
        if name in keys:
            new[keys[name]] = part
        elif name[1:] in attributes:
            object.__setattr__(new, name[1:], part)  # which a frozen class allows
    return new


def _is_leaf(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, numbers.Real | np.bool_ | str | bytes | Set)


def _simplified(value: Any) -> Any:
    if type(value) is np.ndarray and _is_leaf(value):
        return value
    if isinstance(value, enum.Enum):
        return code_of_text(value.name or str(value.value))
    if isinstance(value, decimal.Decimal):
        return float(value)
    if (callable(value) or isinstance(value, types.ModuleType)) and hasattr(value, "__name__"):
        line = getattr(getattr(value, "__code__", None), "co_firstlineno", "")  # for lambdas
        return code_of_text(f"{value.__name__}{line}")
    if isinstance(value, np.void | np.datetime64 | np.timedelta64) or is_foreign_array(value):
        value = _as_array(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        return value.astype(np.int64)
    if isinstance(value, np.ndarray) and value.dtype.kind == "V" and not value.dtype.names:
        with contextlib.suppress(TypeError, ValueError):
            return value.astype(float)  # such as bfloat16
        return value.tobytes()
    return value


def is_foreign_array(value: Any) -> bool:
    """As those of JAX, PyTorch and pandas are."""
    is_array = hasattr(type(value), "__array__") and hasattr(type(value), "shape")
    return is_array and not isinstance(value, np.ndarray | np.generic)


def _as_array(value: Any) -> Any:
    with contextlib.suppress(Exception):
        return np.asarray(value)
    with contextlib.suppress(Exception):
        return np.asarray(value.detach().cpu())  # it is on a GPU, or records its gradient
    with contextlib.suppress(Exception):
        return np.array(value.tolist())
    return value  # such as a random key of JAX


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, complex | np.generic | np.ndarray) and np.iscomplexobj(value):
        yield from ((".real", value.real), (".imag", value.imag))
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        yield from zip((f".{name}" for name in value._fields), value, strict=True)
    elif isinstance(value, tuple | MutableSequence | Mapping | np.ndarray):
        yield from ((name, value[key]) for name, key in _keys(value))
        if isinstance(value, list | dict):  # a subclass may hold more
            yield from ((f".{name}", getattr(value, name)) for name in _attributes(value))
    elif (names := _attributes(value)) and not _has_own_pickling(type(value)):
        yield from ((f".{name}", getattr(value, name)) for name in names)
    else:
        yield from _pickled_parts(value)


def _keys(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        yield from ((f"[{_shown(key)}]", key) for key in value)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from ((f"[{name!r}]", name) for name in value.dtype.names)
    elif isinstance(value, np.ndarray):
        yield from ((f"[{index}]", key) for index, key in enumerate(np.ndindex(value.shape)))
    elif isinstance(value, tuple | MutableSequence):
        yield from ((f"[{index}]", index) for index in range(len(value)))


def _shown(key: Any) -> str:
    """An address, and the order of a set, differ from process to process."""
    text = repr(key.item() if isinstance(key, np.generic) else key)
    return f"<{digest(key)}>" if " at 0x" in text or "{" in text else text


def _attributes(value: Any) -> list[str]:
    slots = [
        name
        for kind in type(value).__mro__
        if "__slots__" in vars(kind)
        for name, member in _slots(kind)
        if isinstance(member, types.MemberDescriptorType) and hasattr(value, name)
    ]
    names = (*getattr(value, "__dict__", ()), *slots)
    return [name for name in names if not name.startswith("__")]


def _slots(kind: Any) -> Iterator[tuple[str, Any]]:
    for name in [kind.__slots__] if isinstance(kind.__slots__, str) else kind.__slots__:
        if name.startswith("__") and not name.endswith("__"):
            name = f"_{kind.__name__.lstrip('_')}{name}"
        yield name, vars(kind).get(name)


def _has_own_pickling(kind: type) -> bool:
    """Its attributes may then lead out of the position, as those of a logger do."""
    return any(
        getattr(kind, name) is not getattr(object, name) for name in ("__reduce__", "__reduce_ex__")
    )


def _pickled_parts(value: Any) -> Iterator[tuple[str, Any]]:
    """What a copy of it is made from."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return
    if isinstance(recipe, str):
        yield " by name", recipe
        return
    arguments, state = recipe[1], recipe[2] if len(recipe) > 2 else None
    yield from ((f"({index})", part) for index, part in enumerate(arguments))
    if isinstance(state, dict):
        yield from ((f".{name}", part) for name, part in state.items())
    else:
        yield "(state)", state
