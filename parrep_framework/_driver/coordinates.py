"""Any position as a row of numbers, so that positions can be compared without observables."""

from __future__ import annotations

import copy
import enum
import numbers
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine.base import Engine

Floats = NDArray[np.float64]
Changes = dict[str, dict[int, float]]
"""What to add, by the expression that names a number or an array, and by entry."""
_DEEPEST = 5
_MOST_COLUMNS = 256
_FEWEST_FOR_A_MEAN = 8
_LARGEST = 1e60
"""Fourth powers of this do not overflow."""


class Coordinates:
    """The numbers in a position, laid out as they are in the start.

    The last columns are the sum of all entries that the start lacks and, in a long position, the
    mean entry, which shows collective motions. A very long one is summed in blocks. Where a sampler
    names the functions that matter, their values take the place of the position. A periodic
    coordinate gives way to its sine and cosine, which do not jump where it wraps round.
    """

    def __init__(
        self,
        engine: Engine,
        start: Any,
        watched: Sequence[Callable[[Any], Any]] = (),
        periods: Mapping[int, float] | None = None,
    ) -> None:
        """`periods` are by entry of the flattened position."""
        self._engine, self._watched = engine, watched
        self._places: dict[str, slice] = {}
        self.size = 0
        # As the engine holds it: a start that is a list may stand for positions that are arrays.
        for path, values in self._entries(engine.decode(engine.encode([start]))[0]):
            self._places[path] = slice(self.size, self.size + np.size(values))
            self.size += np.size(values)
        self._own_size, self._periods = self.size, dict(periods or {})
        for entry in self._periods:
            name = "x" if self._own_size == 1 else f"x[{entry}]"
            self._places[f"the cosine of {name}"] = slice(self.size, self.size + 1)
            self.size += 1
        self._blocks = np.arange(0, self.size, 1 + self.size // _MOST_COLUMNS)
        self.mean_column = len(self._blocks) + 1

    def name(self, column: int) -> str:
        if column >= len(self._blocks):
            return "its entries as a whole"
        path, place = self._place_of(entry := int(self._blocks[column]))
        name = path if place.stop - place.start == 1 else f"{path}[{entry - place.start}]"
        return name if len(self._blocks) == self.size else f"the entries from {name}"

    def moved(self, position: Any, columns: Sequence[int], shifts: Floats) -> Any:
        """`position` with `shifts[column]` added, for those `columns` that stand for one number."""
        changes: Changes = {}
        for column in columns:
            if (entry := self._entry_of(column)) is not None:
                path, place = self._place_of(entry)
                changes.setdefault(path, {})[entry - place.start] = shifts[column]
        return _changed(position, "x", changes)

    def _entry_of(self, column: int) -> int | None:
        """In a block, that is a number beside an array, such as the time beside the spins."""
        width = 1 + self.size // _MOST_COLUMNS
        entries = [*range(column * width, min(self._own_size, (column + 1) * width))]
        if len(entries) > 1:
            entries = [one for one in entries if slice(one, one + 1) in self._places.values()]
        return entries[0] if len(entries) == 1 and entries[0] not in self._periods else None

    def _place_of(self, entry: int) -> tuple[str, slice]:
        return next(item for item in self._places.items() if entry < item[1].stop)

    def of(self, positions: NDArray[Any]) -> Floats:
        """One row for each of `positions`, which are in the engine's form."""
        engine, entries = self._engine, np.zeros((len(positions), self.size + 1))
        stacked = None if self._watched else engine.stacked(positions)
        if isinstance(stacked, np.ndarray):
            entries[:, : self._own_size] = stacked.reshape(len(entries), self._own_size)
        elif stacked is not None:
            for path, values in self._entries(stacked):
                own = entries[:, self._places[path]]
                own[:] = values if isinstance(values, float) else values.reshape(own.shape)
        else:
            copies = engine.decode(positions) if self._watched else engine.column(positions)
            for row, position in zip(entries, copies, strict=True):
                self._fill(row, position)
        for cosine, (entry, period) in enumerate(self._periods.items(), self._own_size):
            angles = entries[:, entry] * (2 * np.pi / period)
            entries[:, entry], entries[:, cosine] = np.sin(angles), np.cos(angles)
        if not (abs(entries) <= _LARGEST).all():
            entries = np.nan_to_num(entries).clip(-_LARGEST, _LARGEST)
        rows = np.zeros((len(entries), self.mean_column + 1))
        rows[:, :-1] = np.add.reduceat(entries, np.append(self._blocks, self.size), axis=1)
        if self.size >= _FEWEST_FOR_A_MEAN:
            rows[:, -1] = entries.mean(axis=1)
        return rows

    def _entries(self, position: Any) -> Iterator[tuple[str, Any]]:
        if self._watched:
            return _entries([function(position) for function in self._watched], "observables", 0)
        return _entries(position, "x", 0)

    def _fill(self, row: Floats, position: Any) -> None:
        for path, values in self._entries(position):
            place = self._places.get(path, slice(0, 0))
            size = 1 if isinstance(values, float) else values.size
            if place.stop - place.start == size:
                row[place] = values if isinstance(values, float) else values.ravel()
            else:
                row[-1] += np.sum(values)


def _entries(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Floats and real arrays, each with the expression that names it."""
    if isinstance(value, enum.Enum):
        value = value.name
    if isinstance(value, numbers.Real | np.bool_):
        yield path, float(max(-_LARGEST, min(_LARGEST, value)))
    elif isinstance(value, str | bytes):
        yield path, float(zlib.crc32(value if isinstance(value, bytes) else ascii(value).encode()))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield path, value
    elif isinstance(value, Set):
        # Sorted, since the order of a set differs from process to process.
        sums = [float(np.sum(part)) for item in value for _, part in _entries(item, "", depth + 1)]
        yield path, np.array([len(value), sum(sorted(sums))])
    elif depth < _DEEPEST and not callable(value):
        for name, part in _parts(value):
            yield from _entries(part, path + name, depth + 1)


def _changed(value: Any, path: str, changes: Changes) -> Any:
    shifts = [*changes.get(path, {}).values()]
    if shifts and isinstance(value, np.ndarray) and not value.dtype.hasobject:
        (value := value.copy()).put([*changes[path]], value.take([*changes[path]]) + shifts)
        return value
    if shifts:
        kind: Any = type(value)
        return kind(value + shifts[0]) if isinstance(value, numbers.Real) else value
    if not any(name.startswith((f"{path}.", f"{path}[")) for name in changes):
        return value
    parts = {name: _changed(part, path + name, changes) for name, part in _parts(value)}
    if isinstance(value, complex | np.complexfloating):
        return type(value)(complex(*parts.values()))
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))(parts.values())
    changed = copy.copy(value)
    if isinstance(value, Mapping | np.ndarray):
        keys = value if isinstance(value, Mapping) else np.ndindex(value.shape)
        for key, part in zip(keys, parts.values(), strict=True):
            changed[key] = part
    else:
        for name, part in parts.items():
            object.__setattr__(changed, name[1:], part)  # which a frozen class allows
    return changed


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, complex | np.complexfloating):
        yield from ((".real", value.real), (".imag", value.imag))
    elif isinstance(value, Mapping):
        yield from ((f"[{key!r}]", part) for key, part in value.items())
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        yield from zip((f".{name}" for name in value._fields), value, strict=True)
    elif isinstance(value, tuple | list | np.ndarray):
        parts = value.ravel() if isinstance(value, np.ndarray) else value
        yield from ((f"[{index}]", part) for index, part in enumerate(parts))
    else:
        slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
        for name in (*getattr(value, "__dict__", ()), *slots):
            if not name.startswith("__"):
                yield f".{name}", getattr(value, name, None)
