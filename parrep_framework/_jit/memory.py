"""The types and operations with which the scheduler and the relay reach memory.

`translate` gives them their meaning. None of them runs as Python.
"""

from __future__ import annotations

from typing import Any, Generic, TypeVar

Entry = TypeVar("Entry", int, float)


class Pointer(Generic[Entry]):
    """The address of 64-bit entries. Indices are not checked, and do not wrap round."""

    def __getitem__(self, index: int) -> Entry:
        raise NotImplementedError

    def __setitem__(self, index: int, value: Entry) -> None:
        raise NotImplementedError

    def __add__(self, entries: int) -> Pointer[Entry]:
        raise NotImplementedError


class Frame:
    """Words that `_engine.frames` has packed, and that stay the same throughout a call.

    A subclass annotates them in order. A field is a number, a `Pointer` or another `Frame`.
    """


class IntVector(Frame):
    start: Pointer[int]
    length: int


class FloatVector(Frame):
    start: Pointer[float]
    length: int


class IntRows(Frame):
    start: Pointer[int]
    length: int
    width: int

    def __getitem__(self, row: int) -> Pointer[int]:
        return self.start + row * self.width


class FloatRows(Frame):
    start: Pointer[float]
    length: int
    width: int

    def __getitem__(self, row: int) -> Pointer[float]:
        return self.start + row * self.width


def as_floats(words: Pointer[int]) -> Pointer[float]:
    raise NotImplementedError


def address_of(words: Pointer[int]) -> int:
    raise NotImplementedError


def float_with_bits(word: int) -> float:
    raise NotImplementedError


def unsigned_shift(word: int, bits: int) -> int:
    """A shift to the right that fills with zeros."""
    raise NotImplementedError


def lowest_set_bit(word: int) -> int:
    raise NotImplementedError


def copy(target: Pointer[Any], source: Pointer[Any], entries: int) -> None:
    """The two must be the same, or not overlap."""
    raise NotImplementedError


def load_shared(word: Pointer[int]) -> int:
    """A word that another thread may write."""
    raise NotImplementedError


def exchanged(word: Pointer[int], old: int, new: int) -> bool:
    """Whether a word was `old` and is now `new`. A thread that sees it sees all earlier writes."""
    raise NotImplementedError


def call_routine(address: int, a: int, b: int, c: int, d: int) -> int:
    """The result of the `machine_code.PROTOTYPE` at `address`, or -1 if it raised."""
    raise NotImplementedError


def vector_range(stop: int) -> range:
    """`range(stop)` for a loop that is worth the time that vectorising it takes."""
    raise NotImplementedError
