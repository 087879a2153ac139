"""Any position as a row of numbers, so that positions can be compared without observables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._contents import Changes, changed, code_of_text, constants, digest, leaves
from parrep_framework._engine.base import Engine

Floats = NDArray[np.float64]
Layout = list[list[Any]]
"""The expression for each part of a position, with its size or the name of its class."""
_GOLDEN = (5**0.5 - 1) / 2
_MOST_BITS = 63
"""A longer integer is taken for packed flags, of which a float would keep only the first."""
_MOST_COLUMNS = 256
_FEWEST_FOR_A_MEAN = 8
_GRAIN_OF_A_MEAN = 2.0**-30
_LARGEST = 1e60
"""Fourth powers of this do not overflow."""


class Coordinates:
    """The numbers in a position, laid out as they are in the start until `lay_out` is called.

    The last columns are a weighted sum of all that is laid out otherwise and, in a long position,
    the mean entry, which shows collective motions. A very long one is summed in blocks. Where a
    sampler names the functions that matter, their values take the place of the position. A periodic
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
        self._engine, self._watched, self._constants = engine, watched, constants(start)
        self._periods = dict(periods or {})
        self.lay_out(self.layout_of(start))

    def lay_out(self, layout: Layout) -> None:
        self._places: dict[str, slice] = {}
        self._classes: dict[str, str] = {}
        self.size = 0
        for path, held in layout:
            if isinstance(held, str):
                self._classes[path] = held
            elif path not in self._places:
                self._places[path] = slice(self.size, self.size + held)
                self.size += held
        self._own_size = self.size
        for entry in self._periods:
            name = "x" if self._own_size == 1 else f"x[{entry}]"
            self._places[f"the cosine of {name}"] = slice(self.size, self.size + 1)
            self.size += 1
        self._blocks = np.arange(0, self.size, 1 + self.size // _MOST_COLUMNS)
        is_summed = len(self._blocks) < self.size
        self._weights = _weights(self.size + 1) if is_summed else np.ones(self.size + 1)
        self.mean_column = len(self._blocks) + 1

    def layout_of(self, position: Any) -> Layout:
        """As the engine holds it: a list may stand for an array."""
        entries = self._entries(self._engine.decode(self._engine.encode([position]))[0])
        return [
            [path, v.__name__ if isinstance(v, type) else int(np.size(v))] for path, v in entries
        ]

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
                shift = shifts[column] / self._weights[entry]
                changes.setdefault(path, {})[entry - place.start] = shift
        return changed(position, changes)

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
                if not isinstance(values, type):
                    own = entries[:, self._places[path]]
                    is_shared = np.size(values) != own.size  # as a constant field is
                    own[:] = np.reshape(values, -1 if is_shared else own.shape)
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
        rows[:, :-1] = np.add.reduceat(
            entries * self._weights, np.append(self._blocks, self.size), axis=1
        )
        if self.size >= _FEWEST_FOR_A_MEAN:
            rows[:, -1] = _rounded_mean(entries)
        return rows

    def _entries(self, position: Any) -> Iterator[tuple[str, Any]]:
        if self._watched:
            return _entries([function(position) for function in self._watched], "observables")
        return _entries(position, "x", self._constants)

    def _fill(self, row: Floats, position: Any) -> None:
        missing = self._own_size
        for path, values in self._entries(position):
            if isinstance(values, type):
                if values.__name__ != self._classes.get(path):
                    row[-1] += _weight(path + values.__name__)
                continue
            place = self._places.get(path, slice(0, 0))
            size = 1 if isinstance(values, float) else values.size
            if place.stop - place.start == size:
                row[place] += values if isinstance(values, float) else np.asarray(values).ravel()
                missing -= size
            else:
                # With an offset, an entry counts even if it is 0.
                row[-1] += _weight(path) * np.sum((np.ravel(values) + _GOLDEN) * _weights(size))
        row[-1] -= missing


def _rounded_mean(entries: Floats) -> Floats:
    """By row. Unrounded, the mean of a conserved sum would wander with the rounding errors."""
    fraction, exponent = np.frexp(entries.mean(axis=1))
    mean = np.ldexp(np.round(fraction / _GRAIN_OF_A_MEAN) * _GRAIN_OF_A_MEAN, exponent)
    return np.where(abs(mean) > _GRAIN_OF_A_MEAN * abs(entries).max(axis=1), mean, 0.0)


def _weight(name: str) -> float:
    return 1 + code_of_text(name) / 2**32


def _weights(count: int) -> Floats:
    """From 1 to 2, and far apart for neighbours. A plain sum would not show a swap of entries."""
    return np.asarray(1 + np.arange(count) * _GOLDEN % 1)


def _entries(value: Any, root: str, skipped: Set[str] = frozenset()) -> Iterator[tuple[str, Any]]:
    """Floats, real arrays and classes, each with the expression that names it."""
    for path, leaf in leaves(value, root, skipped):
        if isinstance(leaf, np.ndarray | type):
            yield path, leaf
        elif isinstance(leaf, str | bytes):
            yield path, code_of_text(leaf)
            # One letter that changes often would hide all the others in the hash.
            yield f"the letters of {path}", _letters(leaf)
        elif isinstance(leaf, Set):
            numbers = [part for item in leaf for _, part in _entries(item, "")]
            # Sorted, since the order of a set differs from process to process.
            sums = sorted(float(np.sum(part)) for part in numbers if not isinstance(part, type))
            yield path, np.array([len(leaf), sum(sums), sum(map(digest, leaf)) / 2**32])
        else:
            yield path, float(max(-_LARGEST, min(_LARGEST, leaf)))
            if isinstance(leaf, int) and leaf.bit_length() > _MOST_BITS:
                packed = abs(leaf).to_bytes(leaf.bit_length() // 8 + 1, "little")
                yield f"the bits of {path}", np.unpackbits(np.frombuffer(packed, np.uint8))


def _letters(text: str | bytes) -> NDArray[Any]:
    return np.fromiter(text if isinstance(text, bytes) else map(ord, text), float)
